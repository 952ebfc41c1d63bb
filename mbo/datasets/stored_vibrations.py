"""The variables in which the model stage stores the normal modes of a structure.

Variables
---------
vibration_frequency
    The frequency of each [normal mode](junctions.md#normal-modes) of the structure without any bath. It is
    exactly 0 for a rigid motion.
vibration_vector
    The Cartesian displacements of the atoms in each normal mode, scaled to the length 1.
"""

from dataclasses import replace

import numpy as np

from mbo.datasets.reading import padded
from mbo.datasets.scales import Pair, natural_size
from mbo.datasets.variables import amended, declare, is_static, only_if
from mbo.model.system import DenseSystem
from mbo.model.vibrations import DEGENERATE, Vibrations
from mbo.numerics.arrays import Array, max_abs
from mbo.study.block import Block
from mbo.study.study import Study

# The vectors of so many modes take 18 MB and a second at each point. `mbo export` gives those of any size.
MOST_MODES = 1500
# Rounding mixes two vibrations by 1e-16 over their gap, which is a share of the largest ω². With a gap of
# this size that is still far below the tolerance of `mbo reproduce`.
_WIDE_GAP = 1e-4


def has_vibrations(study: Study) -> bool:
    """Tell whether the study has a small structure, whose normal modes are stored."""
    return study.structure is not None and study.modes <= MOST_MODES


def follows_vibrations(study: Study) -> bool:
    """Tell whether the study has a small structure and is static and is mechanical. Its modes then relax."""
    return has_vibrations(study) and study.is_mechanical and is_static(study)


def vibrations_of(block: Block) -> tuple[Array, Array]:
    """Return a structure's frequencies (..., vibration) and displacements (..., vibration, atom, 3)."""
    masses = block.study.system.masses_at(block.point, block.modes)
    assert isinstance(block.oscillators, DenseSystem) and masses is not None
    vibrations = Vibrations.of(block.oscillators)
    return vibrations.frequencies, vibrations.displacements(masses)


def vibration_values(block: Block) -> dict[str, Array]:
    """Return the `VIBRATIONS` of a block, padded with NaN to the size of the largest structure."""
    (frequencies, displacements), most = vibrations_of(block), block.study.modes
    return {
        "vibration_frequency": padded(frequencies, (most,)),
        "vibration_vector": padded(displacements, (most, most // 3, 3)),
    }


def _allowing_for_gaps(pair: Pair) -> float:
    """Compare vectors, each of which rounding turns the more, the closer the next frequency lies."""
    frequencies = pair.sibling("vibration_frequency").new
    squares = frequencies * np.abs(frequencies) / max_abs(frequencies)[..., None].clip(min=DEGENERATE) ** 2
    weights = np.ones_like(squares)
    for point in np.ndindex(squares.shape[:-1]):
        gaps = np.abs(squares[point][:, None] - squares[point])
        weights[point] = (
            np.where(gaps > DEGENERATE, gaps, np.inf).min(axis=-1).clip(max=_WIDE_GAP) / _WIDE_GAP
        )
    return natural_size(replace(pair, old=pair.new + (pair.old - pair.new) * weights[..., None, None]))


VIBRATIONS = only_if(
    has_vibrations,
    amended(
        declare("vibration_frequency", "vibration", "energy", "frequency of a normal mode of the structure"),
        declare(
            "vibration_vector",
            "vibration atom axis",
            "number",
            "Cartesian displacement in a normal mode",
            scale=_allowing_for_gaps,
        ),
        swept=lambda study: study.system.names,
    ),
)
