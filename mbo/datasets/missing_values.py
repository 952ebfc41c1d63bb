"""The reasons for which a stage may store NaN at a point whose status is ok.

Each has its own warning or note, or is the variable's documented way to say "none". Any other NaN is a fault
of ours: the engine then gives the point a status, and the stage a warning.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from mbo.datasets.reading import Inputs
from mbo.methods.observables.gaussian import LARGEST_DETERMINANT_ERROR, uncertainty_margin
from mbo.numerics.arrays import Array

# For each variable that may hold NaN, whether it may at each point.
Excuses = dict[str, Any]

_FLAT = 1e-12  # a classical state that is this narrow in some direction has no entropy
_COEFFICIENTS = ("frequency_shift", "friction", "anomalous_diffusion", "diffusion")
_OF_SECOND_MOMENTS = (
    *("covariance", "heat_current", "heat", "energy", "mode_energy", "normal_mode_energy"),
    *("interaction_energy", "power", "work"),
)
_OF_THE_CYCLE = ("cycle_mean", "cycle_covariance", "cycle_power", "cycle_heat_current")
_OF_MACHINES: Excuses = {"performance": True, "carnot_performance": True}  # a model that only heats has none


def _has_quantum_white_noise(inputs: Inputs) -> bool:
    terms = (term for bath in inputs.study.baths.values() for term in bath.terms)
    return not inputs.study.classical and any(term.kind == "white" for term in terms)


def _diverges(inputs: Inputs) -> Array:
    """Return whether ⟨Q²⟩ or ⟨P²⟩ has no steady value."""
    return np.asarray((inputs.read("model", "free_motions") > 0) | _has_quantum_white_noise(inputs))


def _of_the_response(inputs: Inputs, found: dict[str, Array]) -> Excuses:
    on_a_pole: Any = False
    if inputs.frequencies is not None:  # the susceptibility is infinite there
        poles, omega = found["pole"][..., None], np.abs(inputs.frequencies)
        on_a_pole = (np.abs(poles - 1j * omega) <= 1e-9 * omega).any(axis=(-2, -1))
    return {"pole": True, "susceptibility": on_a_pole}


def _of_a_steady_state(inputs: Inputs, found: dict[str, Array]) -> Excuses:
    has_no_limit = np.isfinite(found["undamped_frequency"]) | _diverges(inputs)
    return {
        **dict.fromkeys(("undamped_frequency", "undamped_mode"), True),
        **dict.fromkeys(("steady_covariance", "steady_interaction_energy", "correlation"), has_no_limit),
    }


def _of_the_eom(inputs: Inputs, found: dict[str, Array]) -> Excuses:
    is_lost = _has_quantum_white_noise(inputs) | (found.get("transient_error", np.zeros(())) > 1e-3)
    in_time: Excuses = dict.fromkeys(_OF_SECOND_MOMENTS, is_lost)
    if inputs.study.drive:
        is_undamped = inputs.read("model", "growth_rate") > -1e-12 * inputs.read("model", "highest_frequency")
        cycle = dict.fromkeys(("steady_covariance", *_OF_THE_CYCLE), is_undamped | _diverges(inputs))
        return in_time | cycle | _OF_MACHINES
    is_singular = ~found.get("coefficients_trusted", np.ones(1, bool)).all(axis=-1)
    return in_time | dict.fromkeys(_COEFFICIENTS, is_lost | is_singular) | _of_a_steady_state(inputs, found)


def _of_dif(inputs: Inputs, found: dict[str, Array]) -> Excuses:
    return _of_a_steady_state(inputs, found) | {"closure_residual": found["closure_from_eom"]}


def _of_landauer(inputs: Inputs, found: dict[str, Array]) -> Excuses:
    return {"uncertainty_ratio": True} | _OF_MACHINES  # that ratio is 0/0 where no heat flows


def _of_fourier(inputs: Inputs, found: dict[str, Array]) -> Excuses:
    is_partial = inputs.block.modes > 64  # then only the modes that baths touch have their integrals
    has_no_limit = found["never_relaxes"] | _diverges(inputs)
    return {
        **dict.fromkeys(("steady_covariance", "cycle_start_covariance"), has_no_limit | is_partial),
        **dict.fromkeys(("propagator", "response_function"), is_partial),
        **dict.fromkeys(("local_temperature", "atom_temperature", "atom_current"), True),
        **dict.fromkeys(("internal_energy", "heat_capacity"), True),
    }


def _of_the_observables(inputs: Inputs, found: dict[str, Array]) -> Excuses:
    def is_missing(name: str) -> Array:
        if not inputs.has("eom", name):
            return np.array(False)
        values = inputs.read("eom", name)
        return np.asarray(np.isnan(values).any(axis=tuple(range(len(inputs.block.shape), values.ndim))))

    steady, in_time = is_missing("steady_covariance"), is_missing("covariance")
    in_time = in_time | (found.get("determinant_error", np.zeros(1)) > LARGEST_DETERMINANT_ERROR).any(axis=-1)
    if "determinant_error" in found:
        in_time = in_time | (found["determinant_error"] > LARGEST_DETERMINANT_ERROR).any(axis=-1)
    excuses: Excuses = {name: steady if name.startswith("steady_") else in_time for name in found}
    if inputs.study.classical and inputs.has("eom", "covariance"):
        is_a_point = ~(uncertainty_margin(inputs.read("eom", "covariance"), True) > _FLAT).all(axis=-1)
        excuses |= dict.fromkeys(("entropy", "entropy_production"), in_time | is_a_point)
    return excuses


def _of_the_density(inputs: Inputs, found: dict[str, Array]) -> Excuses:
    return dict.fromkeys(found, np.isnan(inputs.read("eom", "covariance")).any(axis=(-3, -2, -1)))


EXCUSES: dict[str, Callable[[Inputs, dict[str, Array]], Excuses]] = {
    "response": _of_the_response,
    "eom": _of_the_eom,
    "dif": _of_dif,
    "landauer": _of_landauer,
    "fourier": _of_fourier,
    "comparison": lambda inputs, found: dict.fromkeys(found, True),  # NaN marks a gap that does not apply
    "observables": _of_the_observables,
    "density": _of_the_density,
}
