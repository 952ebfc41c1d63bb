"""The variables and the warnings that the stages `eom` and `dif` share."""

from collections.abc import Iterator

import numpy as np

from mbo.datasets.declaration import Notice
from mbo.datasets.divergences import divergences, moves_only_rigidly
from mbo.datasets.reading import Result
from mbo.datasets.scales import estimate
from mbo.datasets.status import STATUS
from mbo.datasets.variables import declare, reserved
from mbo.methods.embedding.accuracy import SteadyState
from mbo.methods.landauer import transport
from mbo.methods.observables.thermodynamics import in_equilibrium
from mbo.model import Model
from mbo.numerics.arrays import Array, max_abs, safe_divide
from mbo.stages.decomposition import DECOMPOSITION

STEADY_STATE = reserved(
    STATUS,
    declare("steady_current", "bath", "current", "steady heat current out of the bath"),
    declare("steady_covariance", "quadrature quadrature2", "number", "steady covariance"),
    declare(
        "current_floor", "", "current", "absolute floor of the steady currents of EOM and DIF", scale=estimate
    ),
    declare(
        "current_fit_error",
        "",
        "current",
        "bound on the steady currents' error from fitted spectra",
        scale=estimate,
    ),
    declare("undamped_frequency", "", "energy", "frequency of the lowest mode that never relaxes"),
    declare("undamped_mode", "", "number", "mode on which it is largest"),
    declare(
        "damping_error",
        "",
        "number",
        "relative error of the fitted spectra at the narrow resonances",
        scale=estimate,
    ),
) | declare("current_error", "", "current", "estimated error of the steady currents", scale=estimate)
_LIMIT, _LIMIT_WITH_A_TABLE = 1e-4, 1e-3  # of the largest current. A larger error gets a warning


def steady_variables(model: Model, steady: SteadyState) -> dict[str, Array]:
    return {
        "current_error": _current_error(model, steady),
        "steady_current": steady.currents,
        "steady_covariance": steady.covariance,
        "current_floor": steady.floor,
        "current_fit_error": steady.fit_error,
        "undamped_frequency": steady.undamped.frequency,
        "undamped_mode": steady.undamped.site,
        "damping_error": steady.undamped.damping_error,
    }


def _current_error(model: Model, steady: SteadyState) -> Array:
    """The bounds on a fit's error are loose, so where it could matter it is measured."""
    bound = 3 * steady.floor + steady.fit_error
    matters = ~in_equilibrium(model.temperatures) & (bound > _LIMIT / 30 * max_abs(steady.currents))
    parts = (part.decomposition for bath in model.baths for part in bath.exponentials)
    is_approximate = model.has_fitted_baths or any(
        (part.noise_error > 1e-11 * part.peak).any() for part in parts
    )
    if not (is_approximate and matters.any()):
        return bound
    exact = transport(model)
    return max_abs(steady.currents - exact.currents) + max_abs(exact.error)


def steady_warnings(result: Result, model: Result) -> Iterator[Notice]:
    yield from divergences(model)
    study, frequency = result.study, result.everywhere("undamped_frequency")
    undamped = np.isfinite(frequency) & ~((frequency == 0) & moves_only_rigidly(model))
    if study.ensemble is not None and undamped.any():
        yield (
            "undamped",
            f"{undamped.sum():,} of {undamped.size:,} points have a localised mode that never relaxes, as is "
            "usual with disorder. Their steady covariance is NaN, and their currents hold.",
        )
    undamped = undamped & (study.ensemble is None)
    for _, place in result.first_of(undamped & (frequency == 0)):
        yield (
            "undamped",
            f"A free motion touches no bath{place}, as a turn about the axis through two contacts "
            "does, or only baths whose spectra fall faster than ω² towards ω = 0. "
            "It never relaxes, so the steady covariance is NaN.",
        )
    for index, place in result.first_of(undamped & (frequency > 0)):
        yield (
            "undamped",
            (
                f"A mode never relaxes{place}: it has the frequency "
                f"{study.quoted(frequency[index], 'energy')} and is "
                f"largest on mode {result.everywhere('undamped_mode')[index]:.0f}. It is a dark mode, all "
                "but dark, "
                "or a bound state in a gap of the spectra. The steady state then depends on the initial one, "
                "so the steady covariance is NaN."
            ),
        )
    error = result.everywhere("damping_error")
    for index, place in result.first_of(error > 0.01):
        yield (
            DECOMPOSITION,
            (
                f"The fitted spectra are off by {error[index]:.0%} at a narrow resonance or a "
                f"slow motion{place}. Its "
                "decay, and "
                "its share of the steady covariance, may be off by as much."
            ),
        )
    has_table = study.has_leads or any(
        term.kind == "table" for bath in study.baths.values() for term in bath.terms
    )
    share = safe_divide(
        result.everywhere("current_error"), max_abs(result.everywhere("steady_current")), np.inf
    )
    doubtful = ~in_equilibrium(model.everywhere("bath_temperature")) & (
        share > (_LIMIT_WITH_A_TABLE if has_table else _LIMIT)
    )
    for _, place in result.first_of(doubtful):
        worst = share[doubtful].max()
        yield (
            DECOMPOSITION,
            (
                "The steady current of EOM and DIF may be off by "
                f"{'over 1%' if worst > 0.01 else f'{worst:.0e} of itself'}"
                f"{place}, through their floor or a fit (current_error). Take it from the landauer stage."
            ),
        )
