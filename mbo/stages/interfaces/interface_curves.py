"""The section of the dataset `transport_curves` for an interface: its transmission, and G(T) per area.

Variables
---------
interface_frequency
    The frequency of each bin.
interface_transmission
    The transmission of one cell of the plane, averaged over k.
crystal_transmission
    That transmission, M, for each half as a perfect crystal.
interface_temperature
    Temperatures that reach from the T³ law to saturation.
interface_conductance
    The conductance per area, with both halves at `interface_temperature`.
diffuse_mismatch_conductance
    The conductance of the diffuse-mismatch model, whose transmission is M₁M₂/(M₁ + M₂).
radiation_limit
    The most that an elastic interface can conduct, with the transmission min(M₁, M₂).
interface_transmission_error
    The error of `interface_transmission`.
interface_conductance_error
    The error of `interface_conductance`.

Dimensions
----------
bin
    The bins of frequency in which the transmission is averaged.
interface_trial
    The temperatures at which the conductance is sampled.
"""

from mbo.datasets.cost import Cost
from mbo.datasets.declaration import Stage
from mbo.datasets.reading import Inputs
from mbo.datasets.sampled_point import SAMPLED_POINT, sampled_at
from mbo.datasets.scales import own_size
from mbo.datasets.stored_sums import combined_sums, in_order_of_baths
from mbo.datasets.variables import Dimension, amended, declare, diagnostic, unswept
from mbo.numerics.arrays import Array, max_abs


def _compute(inputs: Inputs) -> dict[str, Array]:
    # A slab's other curves are at its largest current, and all must be at one point.
    flow = "steady_current" if inputs.study.has_a_model else "steady_flux"
    position, there = inputs.at_largest(max_abs(inputs.results["landauer"].everywhere(flow)))
    ((_, result),) = combined_sums(there)
    return sampled_at(position) | {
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
            SAMPLED_POINT,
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
