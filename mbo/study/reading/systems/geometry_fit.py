"""Tests whether a geometry is the one at which a Hessian was computed.

Turning a structure as a whole only turns the force f_i on each atom. That is the rotational sum rule,

    Σ_j H_ij (a × (r_j − r_i)) = −a × f_i    for every axis a.

The right side is an antisymmetric matrix in a and the force's component. So the symmetric part of the left
side vanishes for the right geometry, even if it was not optimised.
"""

import numpy as np

from mbo.numerics.arrays import Array, max_abs, symmetric
from mbo.study.systems.molecule import Molecule
from mbo.study.systems.periodic_cell import nearest_images

# Real files miss the rule by up to 0.003, and a geometry that is turned by one degree by about 0.01.
MISFIT = 0.01
_NOISE_MARGIN = 3  # a noisy Hessian may miss this rule by so many times its other errors
_HELD = 0.02  # an atom that misses the translational rule by this share is tied to something outside
_SHORTEST_PERIOD = 10.0  # Å. In a shorter cell, one block of the Hessian sums the forces of several images


def misfits(molecule: Molecule) -> Array:
    """Return by how much each atom misses the rotational sum rule, beyond the Hessian's own noise.

    Returns
    -------
    (atom,)
        The misfit over the typical size of the sum's terms. It is 0 where the rule says nothing.
    """
    hessian, positions, cell = molecule.hessian, molecule.positions, molecule.cell
    count = len(positions)
    periods = np.linalg.norm(cell[molecule.bonded_directions()], axis=1) if len(cell) else np.zeros(0)
    blocks = symmetric(hessian).reshape(count, 3, count, 3)
    separations = nearest_images(positions - positions[:, None], cell)
    strengths = np.linalg.norm(blocks, axis=(1, 3))
    typical = np.linalg.norm(strengths * np.linalg.norm(separations, axis=-1)) / np.sqrt(count)
    if not typical or (periods < _SHORTEST_PERIOD).any():
        return np.zeros(count)
    turned = [np.einsum("ibjc,ijc->ib", blocks, np.cross(axis, separations)) for axis in np.eye(3)]
    missed = np.linalg.norm(symmetric(np.stack(turned, axis=-1)), axis=(1, 2)) / typical
    # The translational sum rule, Σ_j H_ij = 0, holds for any geometry, so what it misses measures noise.
    drift = np.linalg.norm(blocks.sum(axis=2), axis=(1, 2))
    is_free = drift < _HELD * strengths.diagonal()
    noise = max_abs(hessian - hessian.T, 2) / max_abs(hessian, 2) + drift / strengths.max()
    return np.asarray((missed - _NOISE_MARGIN * noise).clip(min=0) * is_free)
