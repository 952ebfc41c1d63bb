"""The section of the dataset `transport_curves` for an interface: its transmission, and G(T) per area."""

import numpy as np

from mbo.datasets.cost import Cost
from mbo.datasets.declaration import Stage
from mbo.datasets.reading import Inputs
from mbo.datasets.scales import own_size
from mbo.datasets.stored_sums import combined_sums, in_order_of_baths
from mbo.datasets.variables import Dimension, amended, declare, diagnostic, unswept
from mbo.numerics.arrays import Array, max_abs


def _compute(inputs: Inputs) -> dict[str, Array]:
    # A slab's other curves are at its largest current, and all must be at one point.
    flow = "steady_current" if inputs.study.has_a_model else "steady_flux"
    position, there = inputs.at_largest(max_abs(inputs.results["landauer"].everywhere(flow)))
    ((_, result),) = combined_sums(there)
    return {
        "sampled_point": np.array(float(position)),
        "interface_frequency": result.frequencies,
        "interface_transmission": result.transmission,
        "interface_transmission_error": result.transmission_error,
        "crystal_transmission": in_order_of_baths(result.modes.T, inputs.study, -1),
        "interface_temperature": result.curve_temperatures,
        "interface_conductance": result.curve_conductance,
        "interface_conductance_error": result.curve_error,
        "diffuse_mismatch_conductance": result.diffuse_mismatch,
        "radiation_limit": result.radiation_limit,
    }


_CONDUCTANCE = ("interface_trial", "conductance_per_area")

SECTION = Stage(
    reads=("model", "wave_vectors", "landauer"),
    variables=amended(
        amended(
            declare("sampled_point", "", "number", "position of the point in the flattened sweep"),
            declare("interface_frequency", "bin", "energy", "frequency"),
            declare("interface_transmission", "bin", "number", "transmission of one cell, averaged over k"),
            declare("crystal_transmission", "bin bath", "number", "the same for the perfect crystal"),
            declare("interface_temperature", "interface_trial", "temperature", "temperature of both halves"),
            declare("interface_conductance", *_CONDUCTANCE, "conductance per area"),
            declare("diffuse_mismatch_conductance", *_CONDUCTANCE, "that of the diffuse-mismatch model"),
            declare("radiation_limit", *_CONDUCTANCE, "the most that an elastic interface can conduct"),
            scale=own_size,
        ),
        diagnostic("interface_transmission_error", "bin", "number", "error of the transmission"),
        diagnostic("interface_conductance_error", *_CONDUCTANCE, "error of the conductance"),
        swept=unswept,
    ),
    dimensions={"bin": Dimension(size=64), "interface_trial": Dimension(size=48)},
    cost=lambda size, block: Cost(0.01, 1e6),
    compute=_compute,
    needs_a_model=False,
)
