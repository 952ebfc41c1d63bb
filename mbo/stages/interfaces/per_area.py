"""The section of the dataset `landauer` for an interface: its conductance and its heat flux, per area.

Variables
---------
conductance_per_area
    The derivative of the flux out of `bath` by the temperature of `bath2`.
steady_flux
    The heat current out of the bath, per area of the interface.
mean_transmission
    The transmission of one cell of the plane, averaged over k. The study's `tolerance` does not govern its
    error.
transmission
    For a crystal, this is `mean_transmission` from `bath2` into `bath`. A slab has its value at k = 0 here.
conductance_per_area_error
    The error of `conductance_per_area`.
flux_error
    The error of `steady_flux`.
mean_transmission_error
    The error of `mean_transmission`.
sum_error
    The largest relative error of the fluxes and conductances. A warning comes if it exceeds `tolerance`,
    which is 0.01 by default.
summed_points
    The number of points (k, ω) in the sum.
self_energy_error
    The difference between two routes to the self-energy of the halves.
unitarity_error
    The departure of the scattering matrix from a unitary one.
"""

from collections.abc import Iterator

import numpy as np

from mbo.datasets.cost import Cost
from mbo.datasets.declaration import Notice, Stage, Upstream
from mbo.datasets.reading import Inputs, Result
from mbo.datasets.scales import own_size
from mbo.datasets.status import STATUS
from mbo.datasets.stored_sums import combined_sums, in_order_of_baths, sum_tolerance
from mbo.datasets.variables import amended, declare, diagnostic
from mbo.methods.landauer.interfaces import InterfaceConductance
from mbo.numerics.arrays import Array
from mbo.study.study import Study

# The damping in the decimation moves the checks by up to about 1e-5, through the points at a band edge.
CHECK_LIMIT = 1e-3
# The checks of the sum, each with the words for its failure.
CHECKS = {
    "self_energy": "the two routes to the self-energy differ by {:.0e}",
    "unitarity": "scattering departs from unitarity by {:.0e}",
}
SUM_ERROR = diagnostic("sum_error", "", "number", "largest relative error of the sum over k")

_VARIABLES = amended(
    amended(
        declare(
            "conductance_per_area",
            "bath bath2",
            "conductance_per_area",
            "derivative of bath's flux by bath2's temperature",
        ),
        declare("steady_flux", "bath", "flux", "steady heat flux out of the bath"),
        declare("transmission", "frequency bath bath2", "number", "transmission"),
        declare("mean_transmission", "frequency", "number", "transmission of one cell, averaged over k"),
        scale=own_size,
    ),
    diagnostic(
        "conductance_per_area_error", "bath bath2", "conductance_per_area", "error of the conductance"
    ),
    diagnostic("flux_error", "bath", "flux", "error of the flux"),
    diagnostic("mean_transmission_error", "frequency", "number", "error of the mean transmission"),
    SUM_ERROR,
    diagnostic("summed_points", "", "number", "number of points (k, omega) in the sum"),
    *(diagnostic(f"{check}_error", "", "number", f"error of the check of {check}") for check in CHECKS),
)


def _values_of(result: InterfaceConductance, study: Study) -> dict[str, Array]:
    return {
        "conductance_per_area": in_order_of_baths(result.conductance, study, -1, -2),
        "conductance_per_area_error": in_order_of_baths(result.conductance_error, study, -1, -2),
        "steady_flux": in_order_of_baths(result.flux, study, -1) + 0.0,  # This turns −0 into 0.
        "flux_error": in_order_of_baths(result.flux_error, study, -1),
        "transmission": result.requested_transmission[:, None, None] * (1 - np.eye(2)),
        "mean_transmission": result.requested_transmission,
        "mean_transmission_error": result.requested_error,
        "sum_error": result.relative_error,
        "summed_points": np.array(float(result.points)),
        "self_energy_error": np.array(result.self_energy_error),
        "unitarity_error": result.unitarity_error,
    }


def _compute(inputs: Inputs) -> dict[str, Array]:
    arrays: dict[str, Array] = {}
    for region, result in combined_sums(inputs):
        for name, values in _values_of(result, inputs.study).items():
            dims = _VARIABLES[name].dims
            if "frequency" in dims and inputs.frequencies is None:
                continue
            if name not in arrays:
                arrays[name] = np.empty(inputs.block.shape + values.shape[values.ndim - len(dims) :])
            arrays[name][region] = values
    return arrays


def unconverged_sums(result: Result) -> Iterator[str]:
    """Yield the sentence on the first point of a result whose `sum_error` is above the tolerance, if any."""
    errors, tolerance = result.everywhere("sum_error"), sum_tolerance(result.study)
    for index, place in result.first_of(errors > tolerance):
        yield (
            f"The sum over k is good only to {min(1, errors[index]):.1e} of itself{place}, which misses the "
            f"tolerance of {tolerance:g}. Quote the conductance with its error, conductance_per_area_error."
        )


def _warnings(result: Result, upstream: Upstream) -> Iterator[Notice]:
    yield from (("wave_vectors", text) for text in unconverged_sums(result))
    for check, failure in CHECKS.items():
        errors = result.everywhere(f"{check}_error")
        for index, place in result.first_of(errors > CHECK_LIMIT):
            yield "wave_vectors", f"The sum over k is in doubt{place}: {failure.format(errors[index])}."


def _notes(result: Result, upstream: Upstream) -> Iterator[str]:
    if result.study.has_a_model:
        yield (
            "The structure repeats in a plane. Only conductance_per_area, steady_flux and mean_transmission "
            "are summed over k. All other results, and any verdict, are of one cell at k = 0."
        )
    if result.study.frequencies is not None:
        yield (
            "The tolerance governs the conductance and the flux. The transmission at single frequencies is "
            "rougher: see mean_transmission_error."
        )


SECTION = Stage(
    reads=("model", "wave_vectors"),
    keys=("frequencies",),
    variables=STATUS | _VARIABLES,
    cost=lambda size, block: size.total(block, Cost(1e-3), Cost(1e-6, 4e3 + 50 * size.frequencies)),
    compute=_compute,
    warnings=_warnings,
    notes=_notes,
    needs_a_model=False,
)
