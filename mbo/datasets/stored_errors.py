"""The errors that the methods estimate for themselves, as the verdict takes them.

Methods can agree and still be wrong, through what they share. So a point is confirmed only if none of them
doubts its own result.
"""

from collections.abc import Iterator

import numpy as np

from mbo.datasets.reading import Inputs, Result
from mbo.datasets.scales import estimate
from mbo.datasets.variables import declare
from mbo.methods.comparison.agreement import CONFIRMED
from mbo.methods.observables.thermodynamics import in_equilibrium
from mbo.numerics.arrays import Array, max_abs, safe_divide, stack

# Each is a stage and one of its variables. An error of a current counts over the largest current.
_ERRORS = (
    "decomposition decomposition_error",
    "eom current_error",
    "eom damping_error",
    "eom rounding_error",
    "eom transient_error",
    "eom floquet_error",
    "dif current_error",
    "dif closure_residual",
    "landauer quadrature_error",
    "landauer power_error",
    "landauer transmission_error",
    "landauer self_energy_error",
    "landauer unitarity_error",
    "fourier relative_error",
)

STORED_ERROR = declare(
    "largest_stored_error", "", "number", "largest relative error that a stage estimates", scale=estimate
) | declare(
    "source_of_stored_error",
    "",
    "words",
    "stage and variable that hold that error",
    words=lambda study: _ERRORS,
    scale=estimate,
)


def largest_stored_error(inputs: Inputs) -> dict[str, Array]:
    """Return the largest relative error that any stage has stored at each point, and where it stands."""
    errors = np.nan_to_num(stack([_relative(inputs, *source.split()) for source in _ERRORS]))
    return {"largest_stored_error": errors.max(axis=-1), "source_of_stored_error": errors.argmax(axis=-1)}


def _relative(inputs: Inputs, stage: str, name: str) -> Array:
    if stage not in inputs.results or not inputs.has(stage, name):
        return np.zeros(())
    variable = inputs.results[stage].layout.variables[name]
    error = max_abs(inputs.read(stage, name), len(variable.dims))
    if variable.quantity != "current":
        return error
    flow = max_abs(inputs.read("landauer", "steady_current"))
    if inputs.study.drive:  # a drive that does nothing leaves flows that are 0 within their error
        return np.where(flow > 10 * inputs.read("eom", "current_floor"), safe_divide(error, flow), 0)
    return np.where(in_equilibrium(inputs.read("model", "bath_temperature")), 0, safe_divide(error, flow))


def doubt_from_stored_errors(comparison: Result, unconfirmed: Array) -> Iterator[str]:
    """Name the stored error that keeps some of the `unconfirmed` points from being confirmed."""
    errors = comparison.everywhere("largest_stored_error")
    for index, place in comparison.first_of(unconfirmed & (errors > CONFIRMED)):
        stage, name = _ERRORS[comparison.everywhere("source_of_stored_error")[index]].split()
        yield (
            f"Unconfirmed{place}: the {stage} stage puts its own relative error at "
            f"{min(1, errors[index]):.1e} ({name})."
        )
