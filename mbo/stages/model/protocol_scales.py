"""Amends the model stage under a protocol, so that its range of frequencies covers every stroke.

The baths' exponentials are fitted over that range.
"""

from collections.abc import Iterator

import numpy as np

from mbo.datasets.cost import Cost, Size
from mbo.datasets.declaration import Notice
from mbo.datasets.reading import Inputs, Result
from mbo.model import Model
from mbo.numerics.arrays import Array
from mbo.stages.model import highest_frequency
from mbo.study.block import SAMPLED_SHARES
from mbo.study.sweep.regions import Shape

_INNER_SHARES = (0.15, 0.3, 0.5, 0.7, 0.85)  # A shape or an expression can have its extremes within a stroke.
# A stiffness that passes through 0 has no lowest frequency. So a stroke counts only down to this share of the
# lowest frequency at the end of any stroke.
_DEEPEST_DIP = 0.1


def amend(inputs: Inputs, values: dict[str, Array]) -> dict[str, Array]:
    """Return the lowest and the highest frequency that the system has at any time."""
    model = inputs.block.model
    assert model.protocol is not None
    lowest, highest = _range_of(model.frozen_at_start())
    dip, shares = np.array(np.inf), np.array([*_INNER_SHARES, 1])
    # A stroke that leaves the frequencies as they are gives them no axis for its shares.
    each_share = np.ones((len(shares), *[1] * len(model.batch_shape)))
    for stroke in range(model.protocol.strokes):
        lows, highs = (each_share * each for each in _range_of(model.frozen_at(stroke, shares)))
        # The last share is the stroke's end, and the others lie within it.
        lowest, dip = np.minimum(lowest, lows[-1]), np.minimum(dip, lows[:-1].min(axis=0))
        highest = np.maximum(highest, highs.max(axis=0))
    return {"lowest_frequency": np.clip(dip, _DEEPEST_DIP * lowest, lowest), "highest_frequency": highest}


def _range_of(frozen: Model) -> tuple[Array, Array]:
    """Return the lowest and the highest frequency. The rate of growth in an inverted potential is one too."""
    inversion = np.maximum(-frozen.system.diagonal[..., : frozen.modes], 0)
    growth = np.sqrt(inversion * frozen.system.inverse_masses).max(axis=-1)
    return frozen.system.site_frequencies.min(axis=-1), np.maximum(highest_frequency(frozen), growth)


def warnings(result: Result) -> Iterator[Notice]:
    """Yield nothing, since only the motion in time shows whether a protocol is stable."""
    yield from ()


def cost(size: Size, block: Shape) -> Cost:
    """Return the cost of building the Hamiltonian at the sampled shares of each stroke."""
    assert size.study.protocol is not None
    elements = len(SAMPLED_SHARES) * (2 * size.modes) ** 2
    strokes = len(size.study.protocol.strokes)
    each_model = Cost(strokes * (2e-5 + 5e-8 * elements), 50 * elements)
    return size.total(block, each_model, Cost()) + Cost(3e-3 * strokes)
