"""The variables, excuses and warnings of the steady state from decomposed baths, as EOM and DIF give it.

DIF is the discrete imaginary-frequency method. EOM stands for the equations of motion. Both find a current as
the difference of far larger flows, and so have an absolute error, which is called their *floor*.

Variables
---------
current_floor
    The absolute error that rounding and the expansion of the thermal factor leave in a current of `eom` or
    `dif`.
current_fit_error
    A bound on the further error that fitted spectra give a current.
undamped_frequency
    The lowest frequency of a motion that never relaxes, which is a dark mode or a bound state. It is NaN if
    there is none.
undamped_mode
    The mode on which that motion is largest.
damping_error
    The relative error of the fitted spectra at the system's narrow resonances.
"""

from collections.abc import Iterator

import numpy as np

from mbo.datasets.declaration import APPROXIMATION, Notice
from mbo.datasets.divergences import divergences, moves_only_rigidly
from mbo.datasets.method_stage import request_for, shared_variables
from mbo.datasets.reading import Inputs, Result
from mbo.datasets.status import STATUS
from mbo.datasets.stored_model import read_decomposed
from mbo.datasets.variables import (
    declare,
    diagnostic,
    has_steady_values,
    is_static,
    only_if,
    reserved,
)
from mbo.methods.landauer import transport
from mbo.methods.landauer.ports import port_currents
from mbo.methods.method import Method
from mbo.methods.observables.thermodynamics import in_equilibrium
from mbo.model import Model
from mbo.numerics.arrays import Array, max_abs, safe_divide

# A current that may be off by more than this share of the largest gets a warning. No smooth fit follows the
# kinks of a table or the band edges of a lead, so with those the limit is wider.
_LIMIT, _LIMIT_WITH_A_TABLE = 1e-4, 1e-3
_NEAR_THE_LIMIT = _LIMIT / 30  # Below this the bound is too small to matter, and is not worth an integral.
_EXACT_NOISE = 1e-11  # A thermal factor errs by less than this share of the peak, and a Prony fit does not.
_DAMPING_LIMIT = 0.01  # a fit always errs a little at narrow resonances, and less than this matters to nobody
FLOORS_IN_A_BOUND = 3  # the floor is a typical error, and the largest that were measured are about twice that

STEADY_STATE = reserved(
    STATUS,
    shared_variables("steady_current", "steady_covariance"),
    only_if(
        has_steady_values,
        diagnostic("current_floor", "", "current", "absolute floor of the steady currents of EOM and DIF"),
        diagnostic(
            "current_fit_error", "", "current", "bound on the steady currents' error from fitted spectra"
        ),
    ),
    only_if(
        is_static,
        declare(
            "undamped_frequency",
            "",
            "energy",
            "frequency of the lowest mode that never relaxes",
            may_be_nan=True,
        ),
        declare("undamped_mode", "", "number", "mode on which it is largest", may_be_nan=True),
        diagnostic(
            "damping_error", "", "number", "relative error of the fitted spectra at the narrow resonances"
        ),
    ),
) | only_if(is_static, shared_variables("current_error"))


def solve_with_error(method: Method, inputs: Inputs, with_atoms: bool = False) -> dict[str, Array]:
    """Run a method that takes decomposed baths, and add `current_error` if the model is static."""
    model = read_decomposed(inputs)
    values = method.solve(model, request_for(inputs, model, with_atoms=with_atoms))
    return values | {"current_error": _current_error(model, values)} if is_static(inputs.study) else values


def _current_error(model: Model, values: dict[str, Array]) -> Array:
    """Return the absolute error of the steady currents among a method's `values`.

    The bound on a fit's error is loose. So where it comes near the limit of a warning, the error is measured
    against Landauer's integral instead. That changes no current.
    """
    currents = values["steady_current"]
    bound = FLOORS_IN_A_BOUND * values["current_floor"] + values["current_fit_error"]
    fits = (part.decomposition for bath in model.baths for part in bath.exponentials)
    is_approximate = model.has_fitted_baths or any(
        (fit.noise_error > _EXACT_NOISE * fit.peak).any() for fit in fits
    )
    if not is_approximate:
        return np.asarray(bound)
    flows = ~in_equilibrium(model.temperatures) | model.has_loss
    if not (flows & (bound > _NEAR_THE_LIMIT * max_abs(currents))).any():
        return np.asarray(bound)
    if model.has_loss:
        ports = port_currents(model)
        return max_abs(currents - ports["steady_current"]) + max_abs(ports["quadrature_error"])
    exact = transport(model)
    return max_abs(currents - exact.currents) + max_abs(exact.error)


def steady_warnings(result: Result, model: Result) -> Iterator[Notice]:
    """Yield the warnings on the steady state of a static model, given the result of the model stage."""
    yield from divergences(model)
    yield from (("undamped", text) for text in _undamped_modes(result, model))
    study, error = result.study, result.everywhere("damping_error")
    for index, place in result.first_of(error > _DAMPING_LIMIT):
        yield (
            APPROXIMATION,
            f"The fitted spectra are off by {error[index]:.0%} at a narrow resonance or a slow "
            f"motion{place}. Its decay, and its share of the steady covariance, may be off by as much.",
        )
    has_table = study.has_leads or any(
        term.kind == "table" for bath in study.baths.values() for term in bath.terms
    )
    share = safe_divide(
        result.everywhere("current_error"), max_abs(result.everywhere("steady_current")), np.inf
    )
    is_doubtful = share > (_LIMIT_WITH_A_TABLE if has_table else _LIMIT)
    if study.has_loss:  # No temperature tells where nothing flows, as with one channel. The floor must.
        floor = FLOORS_IN_A_BOUND * result.everywhere("current_floor")
        is_doubtful &= max_abs(result.everywhere("steady_current")) > floor
    else:
        is_doubtful &= ~in_equilibrium(model.everywhere("bath_temperature"))
    for _, place in result.first_of(is_doubtful):
        worst = share[is_doubtful].max()
        amount = "over 1%" if worst > 0.01 else f"{worst:.0e} of itself"
        yield (
            APPROXIMATION,
            f"The steady current of EOM and DIF may be off by {amount}{place} (current_error). Either it is "
            "too small for them to resolve, or a fit to a bath is too rough. Take it from the landauer "
            "stage.",
        )


def _undamped_modes(result: Result, model: Result) -> Iterator[str]:
    frequency = result.everywhere("undamped_frequency")
    is_undamped = np.isfinite(frequency) & ~((frequency == 0) & moves_only_rigidly(model))
    if result.study.ensemble is not None and is_undamped.any():
        yield (
            f"{is_undamped.sum():,} of {is_undamped.size:,} points have a localised mode that never relaxes, "
            "as is usual with disorder. Their steady covariance is NaN, and their currents hold."
        )
        return
    for _, place in result.first_of(is_undamped & (frequency == 0)):
        yield (
            f"A free motion touches no bath{place}, as a turn about the axis through two contacts does, or "
            "only baths whose spectra fall faster than ω² towards ω = 0. It never relaxes, so the steady "
            "covariance is NaN."
        )
    for index, place in result.first_of(is_undamped & (frequency > 0)):
        quoted, mode = (
            result.study.quoted(frequency[index], "energy"),
            result.everywhere("undamped_mode")[index],
        )
        yield (
            f"A mode never relaxes{place}: it has the frequency {quoted} and is largest on mode {mode:.0f}. "
            "It is a dark mode, all but dark, or a bound state in a gap of the spectra. The steady state "
            "then depends on the initial one, so the steady covariance is NaN."
        )
