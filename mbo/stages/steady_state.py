"""The variables and the warnings that the stages `eom` and `dif` share."""

from collections.abc import Iterator

import numpy as np

from mbo.methods.accuracy import SteadyState
from mbo.methods.thermodynamics import in_equilibrium
from mbo.numerics.arrays import Array, largest
from mbo.results.reading import Result
from mbo.results.scales import estimate
from mbo.results.status import STATUS
from mbo.results.variables import one, reserved

STEADY_STATE = reserved(
    STATUS,
    one("steady_current", "bath", "current", "steady heat current out of the bath"),
    one("steady_covariance", "quadrature quadrature2", "number", "steady covariance"),
    one(
        "current_floor", "", "current", "absolute floor of the steady currents of EOM and DIF", scale=estimate
    ),
    one(
        "current_fit_error",
        "",
        "current",
        "bound on the steady currents' error from fitted spectra",
        scale=estimate,
    ),
    one("undamped_frequency", "", "energy", "frequency of the lowest mode that never relaxes"),
    one("undamped_mode", "", "number", "mode on which it is largest"),
    one(
        "damping_error",
        "",
        "number",
        "relative error of the fitted spectra at the narrow resonances",
        scale=estimate,
    ),
)


def steady_variables(steady: SteadyState) -> dict[str, Array]:
    return {
        "steady_current": steady.currents,
        "steady_covariance": steady.covariance,
        "current_floor": steady.floor,
        "current_fit_error": steady.fit_error,
        "undamped_frequency": steady.undamped.frequency,
        "undamped_mode": steady.undamped.site,
        "damping_error": steady.undamped.damping_error,
    }


def steady_warnings(result: Result, model: Result) -> Iterator[str]:
    study = result.study
    unit = study.suffix(study.units["energy"].label)
    frequency = result.everywhere("undamped_frequency")
    for index, place in result.first_of(np.isfinite(frequency)):
        yield (
            f"A mode never relaxes{place}: "
            f"it has the frequency {frequency[index]:.4g}{unit} and is largest on mode "
            f"{result.everywhere('undamped_mode')[index]:.0f}. It is a dark mode, all but dark, "
            "or a bound state in a gap of the spectra. The steady "
            "state then depends on the initial one, so the steady covariance is NaN. "
            "Currents and transients hold."
        )
    error = result.everywhere("damping_error")
    for index, place in result.first_of(error > 0.01):
        yield (
            f"The fitted spectra are off by {error[index]:.0%} at a narrow resonance{place}. Its decay, and "
            "its share of the steady covariance, may be off by as much."
        )
    bound = result.everywhere("current_floor") + result.everywhere("current_fit_error")
    for _, place in result.first_of(
        ~in_equilibrium(model.everywhere("bath_temperature"))
        & (bound > 0.01 * largest(result.everywhere("steady_current")))
    ):
        yield (
            f"The steady current of EOM and DIF may be off by over 1%{place}: "
            "it lies near or below their floor or the "
            "error of the fit (current_floor, current_fit_error). Take it from the landauer stage, "
            "which has neither."
        )
