"""The dataset `wave_vectors`: the independent parts of an interface's sum over k and ω.

This is nearly all the work on an interface. Each part has its own quasi-random points, so that separate jobs
can do the parts of one point of the sweep. All temperatures of one interface share the same points. The
stages `landauer` and `transport_curves` combine the parts.

Variables
---------
part_mean
    The two conductances and the flux, each times 2πA.
part_variance
    The variance of `part_mean`.
part_doubt
    What breaches of unitarity add to the error of `part_mean`.
part_disagreement
    The relative difference between the two routes to the self-energy.
part_points
    The number of points (k, ω) in the part.
part_area
    The area A of the cell in the plane, in Å².
part_classical
    1 if the statistics are classical, and 0 otherwise.
part_requested
    The interface's transmission at the study's `frequencies`, averaged over k.
part_requested_variance
    The variance of `part_requested`.
part_frequencies
    The frequency of each bin.
part_spectra
    The transmission of the interface and of each crystal in each bin, averaged over k.
part_spectra_variance
    The variance of `part_spectra`.
part_plotted_temperatures
    The temperatures at which the conductance is plotted.
part_plotted_conductance
    The conductance at those temperatures, times 2πA.
part_plotted_variance
    The variance of `part_plotted_conductance`.
part_thermal_edges
    The edges of bins of frequency that hold equal numbers of points.
part_thermal_spectra
    The transmissions, integrated over each of those bins.

Dimensions
----------
part
    The independent parts of the sum.
estimate
    The three quantities that are summed.
curve
    `interface`, `left crystal` and `right crystal`.
bin
    The bins of frequency in which the transmission is plotted.
interface_trial
    The temperatures at which the conductance is plotted.
thermal_edge
    The edges of the thermal bins.
thermal_bin
    Bins of frequency that hold equal numbers of points.
"""

from functools import lru_cache, partial

import numpy as np

from mbo.datasets.cost import Cost, Size
from mbo.datasets.declaration import Stage
from mbo.datasets.reading import Inputs
from mbo.datasets.scales import estimate, own_size
from mbo.datasets.stored_sums import PREFIX, regions_of_one_interface, shape_of_interfaces, sum_tolerance
from mbo.datasets.variables import Dimension, Variable, is_an_interface
from mbo.methods.landauer.interfaces import estimated_seconds, sample
from mbo.model.crystals.interface import Interface
from mbo.numerics.arrays import Array
from mbo.study.block import Block
from mbo.study.study import Study
from mbo.study.sweep.entries import names_in
from mbo.study.sweep.regions import Shape, point_at

# The dimensions after `part` and the meaning of each sum. Those along `estimate` differ between temperatures.
_SUMS = {
    "mean": ("estimate", "conductances and flux, times 2 pi and the area"),
    "variance": ("estimate", "variance of those"),
    "doubt": ("estimate", "what the breaches of unitarity add to their error"),
    "disagreement": ("", "relative difference of the two routes to the self-energy"),
    "points": ("", "number of points (k, omega)"),
    "area": ("", "area of the cell in the plane, in square angstroms"),
    "classical": ("", "1 if the statistics are classical"),
    "requested": ("frequency", "transmission at the study's frequencies, averaged over k"),
    "requested_variance": ("frequency", "variance of that"),
    "frequencies": ("bin", "frequency"),
    "spectra": ("curve bin", "transmission, averaged over k"),
    "spectra_variance": ("curve bin", "variance of that"),
    "plotted_temperatures": ("interface_trial", "temperature, as an energy"),
    "plotted_conductance": ("interface_trial", "conductance there, times 2 pi and the area"),
    "plotted_variance": ("interface_trial", "variance of that"),
    "thermal_edges": ("thermal_edge", "edge of a bin that holds an equal share of the points"),
    "thermal_spectra": ("curve thermal_bin", "integral of the transmission over such a bin"),
}
_ERRORS = ("variance", "doubt", "disagreement", "requested_variance", "spectra_variance", "plotted_variance")

_FEWEST_PARTS = 2  # These take no more points than one part would.
_MOST_PARTS = 32  # Each part must converge by itself, so that this many take about three times the points.
# A layer of so many coordinates is summed to this tolerance in about a second.
_QUICK_SIZE, _QUICK_TOLERANCE = 12, 0.01
# A slab's tolerance also governs its integrals at k = 0, and may be so small that the sum would take days.
_FINEST_FOR_A_SLAB = 1e-3
_SAMPLED_POINTS = 5  # The cost is the mean over so many points of the sweep, from its first to its last.
_SETUP_SECONDS = 0.03  # for each part to survey the bands and to take the second route


def _aim(study: Study) -> float:
    """Return the relative error at which the sum stops."""
    return max(sum_tolerance(study), _FINEST_FOR_A_SLAB * study.has_a_model)


@lru_cache(maxsize=16)
def _parts(study: Study) -> int:
    """Return the number of parts, which grows as the square root of the work.

    The parts decide which points are summed, and so the values. That is why their number does not follow from
    the estimate of cost, which may be tuned without changing any result.
    """
    if not is_an_interface(study):
        return 1
    size = len(Block.at_first_point(study).interfaces[0][0].left.masses)
    work = (size / _QUICK_SIZE) ** 3 * (_QUICK_TOLERANCE / _aim(study)) ** 1.5
    return int(np.clip(round(np.sqrt(work)), _FEWEST_PARTS, _MOST_PARTS))


def _names_in_temperatures(study: Study) -> set[str]:
    return set(names_in([bath.temperature for bath in study.baths.values()])) - study.model_names


def _compute(inputs: Inputs) -> dict[str, Array]:
    block, study = inputs.block, inputs.study
    interfaces, which = block.interfaces
    which = np.broadcast_to(which, block.shape)
    temperatures = np.broadcast_to(block.temperatures[..., study.sides], (*block.shape, 2))
    sample_part = partial(
        sample,
        tolerance=_aim(study),
        parts=_parts(study),
        classical=study.classical,
        frequencies=inputs.frequencies,
    )
    arrays: dict[str, Array] = {}
    for region in regions_of_one_interface(block):
        interface = interfaces[which[region].flat[0]]
        parts = [sample_part(interface, temperatures[region], part=part) for part in inputs.parts]
        for name, (dims, _) in _SUMS.items():
            is_for_each_point = dims == "estimate"
            values = np.stack([part[name] for part in parts], len(block.shape) * is_for_each_point)
            if name not in arrays:
                leading = block.shape if is_for_each_point else shape_of_interfaces(block)
                arrays[name] = np.empty(leading + values.shape[-1 - len(dims.split()) :])
            arrays[name][region] = values
    return {PREFIX + name: values for name, values in arrays.items() if values.size}


@lru_cache(maxsize=16)
def _sampled_interfaces(study: Study) -> list[Interface]:
    shares = np.linspace(0, 1, _SAMPLED_POINTS)
    indices = {tuple(round(share * (size - 1)) for size in study.shape) for share in shares}
    return [Block(study, point_at(index)).interfaces[0][0] for index in sorted(indices)]


def _cost(size: Size, block: Shape) -> Cost:
    study, seconds, widest = size.study, [], 0
    for interface in _sampled_interfaces(study):
        width = max(len(layer.masses) for layer in (interface.left, *interface.middle, interface.right))
        layers, parts = len(interface.middle), _parts(study)
        summing = estimated_seconds(width, layers, _aim(study), parts)
        # Each requested frequency takes about a thirtieth of the points of a sum to 1%.
        summing += size.frequencies * estimated_seconds(width, layers) / 30
        seconds.append(summing / parts + _SETUP_SECONDS)
        widest = max(widest, width)
    work = size.total(block, Cost(float(np.mean(seconds)), 1e4), Cost(1e-6, 2e3))
    return work + Cost(memory=1e8 + 1e4 * widest**2)


def _obstacle(study: Study) -> str | None:
    if is_an_interface(study):
        return None
    return (
        "only a crystal, or a static periodic slab between two leads, has a sum over wave vectors. "
        "Remove this stage."
    )


def _variable(name: str, dims: str, meaning: str) -> Variable:
    swept = None if dims == "estimate" else lambda study: study.model_names
    scale = estimate if name in _ERRORS else own_size
    return Variable(("part", *dims.split()), "number", meaning, scale=scale, swept=swept)


STAGE = Stage(
    reads=("model",),
    keys=("frequencies",),
    variables={PREFIX + name: _variable(name, *entry) for name, entry in _SUMS.items()},
    dimensions={
        "part": Dimension("part of the sum", lambda study: range(1, _parts(study) + 1)),
        "estimate": Dimension(
            "what is summed", lambda study: ["left conductance", "right conductance", "flux"]
        ),
        "curve": Dimension("what transmits", lambda study: ["interface", "left crystal", "right crystal"]),
        "bin": Dimension(size=64),
        "interface_trial": Dimension(size=48),
        "thermal_edge": Dimension(size=65),
        "thermal_bin": Dimension(size=64),
    },
    cost=_cost,
    compute=_compute,
    obstacle=_obstacle,
    needs_a_model=False,
    joint_names=_names_in_temperatures,
    parts=_parts,
    large_matrices=False,
)
