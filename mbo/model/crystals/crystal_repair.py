"""Mends a crystal's force constants, and looks for imaginary bands."""

from dataclasses import replace
from itertools import product

import numpy as np

from mbo.model.crystals.crystal import Crystal
from mbo.numerics.arrays import Array, symmetric

# Files round force constants at about this share of the largest. Weaker pairs would only thicken the layers.
NEGLIGIBLE = 1e-7
NOTABLE_EDGE = 0.05  # In supercells of the usual size, the `edge_force` is a few percent or less.
UNSTABLE = 0.05  # Interpolating a stable crystal gives imaginary frequencies below this share of the highest.

_EDGE = 0.45  # Beyond this share of a supercell's shortest vector, an atom's images are about as near.
# Each pair of meshes holds the halves, thirds and quarters, where bands usually go soft.
_FINE_MESHES, _COARSE_MESHES = (6, 8), (3, 4)
_LARGE_CELL = 12  # A cell of more atoms has a small Brillouin zone, for which the coarse meshes do.
_NEAR_GAMMA = (0.02, 0.06)  # A negative elastic constant shows only this close to q = 0.
_RANK_CUTOFF = 1e-12  # A Laplacian's eigenvalue below this share of the largest is the rounding of a zero.
_MESH_PIECES = 10  # The mesh is diagonalised in this many pieces, which bounds the memory.


def net_forces(crystal: Crystal) -> Array:
    """Return Σ_j Φ(i, j), with the axes (atom, 3, 3). The acoustic sum rule says that it is 0."""
    sums = np.zeros((len(crystal.masses), 3, 3))
    np.add.at(sums, crystal.pairs[:, 0], crystal.force_constants)
    return sums


def with_sum_rule(crystal: Crystal, pull: Array | float = 0.0) -> Crystal:
    """Return the crystal with Φ(i, j) = Φ(j, i)ᵀ and Σ_j Φ(i, j) = 0, so that a rigid shift costs nothing.

    `pull` (atom, 3, 3) is the part of the sum that comes from atoms outside, as when a slab is tied to a half
    crystal.
    """
    count = len(crystal.elements)
    own = np.hstack([np.arange(count).repeat(2).reshape(-1, 2), np.zeros((count, 3), int)])
    forth = np.hstack([crystal.pairs, crystal.offsets])
    back = np.hstack([crystal.pairs[:, ::-1], -crystal.offsets])
    labels, label = np.unique(np.vstack([own, forth, back]), axis=0, return_inverse=True)
    constants = np.zeros((len(labels), 3, 3))
    np.add.at(constants, label[count:], np.vstack([crystal.force_constants, crystal.force_constants.mT]) / 2)
    mended = replace(crystal, pairs=labels[:, :2], offsets=labels[:, 2:], force_constants=constants)
    of_pairs, of_atoms = sum_rule_changes(mended.pairs, constants, net_forces(mended) + pull)
    constants += of_pairs
    constants[label[:count]] += of_atoms
    return mended


def sum_rule_changes(pairs: Array, force_constants: Array, miss: Array) -> tuple[Array, Array]:
    """Return the changes of the pairs' force constants, and of each atom's own, that cancel some net forces.

    Each atom's own block takes up the symmetric part of its net force. It could not take the antisymmetric
    part and stay Hermitian, so that is spread over the pairs like a current in a network of resistors. A pair
    of the strength w changes by w (λ_j − λ_i), where the antisymmetric potentials λ obey Poisson's law. This
    keeps Φ(i, j) = Φ(j, i)ᵀ and the crystal's symmetry, and forces reach no further than before.

    Parameters
    ----------
    pairs : (pair, 2)
        The atoms i and j. Each pair is listed in both orders.
    force_constants : (pair, 3, 3)
        The blocks Φ(i, j).
    miss : (atom, 3, 3)
        The net forces Σ_j Φ(i, j) that are to be cancelled.

    Returns
    -------
    of_pairs, of_atoms : (pair, 3, 3) and (atom, 3, 3)
        What is to be added to each Φ(i, j), and to each Φ(i, i).
    """
    count, (first, second) = len(miss), pairs.T
    strengths = np.linalg.norm(force_constants, axis=(1, 2)) * (first != second)
    weights = np.zeros((count, count))
    np.add.at(weights, (first, second), strengths)
    laplacian = np.diag(weights.sum(axis=1)) - weights
    antisymmetric = (miss - miss.mT) / 2
    potentials = np.linalg.lstsq(laplacian, antisymmetric.reshape(count, 9), rcond=_RANK_CUTOFF)[0]
    potentials = potentials.reshape(-1, 3, 3)
    return strengths[:, None, None] * (potentials[second] - potentials[first]), -symmetric(miss)


def edge_force(crystal: Crystal, supercell: Array) -> float:
    """Return the largest force constant at the edge of a supercell, as a share of the largest of all.

    `supercell` holds its two or three lattice vectors in Å. The images of a pair in it count as one, since
    a calculation in that supercell gives only their sum.
    """
    steps = np.array([step for step in product(range(-2, 3), repeat=len(supercell)) if any(step)])
    width = np.linalg.norm(steps @ supercell, axis=1).min()
    in_supercells = crystal.offsets @ crystal.cell @ np.linalg.pinv(supercell)
    labels = np.hstack([crystal.pairs, (in_supercells.round(6) % 1).round(5)])
    distinct, label = np.unique(labels, axis=0, return_inverse=True)
    sums = np.zeros((len(distinct), 3, 3))
    np.add.at(sums, label, crystal.force_constants)
    strengths = np.linalg.norm(sums, ord=2, axis=(1, 2))[label]
    at_the_edge = np.linalg.norm(crystal.separations, axis=1) > _EDGE * width
    return float(strengths[at_the_edge].max(initial=0) / strengths.max())


def band_extremes(crystal: Crystal) -> tuple[float, float, Array]:
    """Return the lowest and the highest ω² on a mesh of wave vectors, and the reduced q of the lowest."""
    sizes = _COARSE_MESHES if len(crystal.masses) > _LARGE_CELL else _FINE_MESHES
    meshes = [
        np.array(list(product(range(size), range(size), range(size // 2 + 1)))) / size for size in sizes
    ]
    directions = np.array(list(product((-1, 0, 1), (-1, 0, 1), (0, 1))))
    q = np.vstack([*meshes, *(length * directions for length in _NEAR_GAMMA)])
    squares = np.vstack([crystal.squared_frequencies(some) for some in np.array_split(q, _MESH_PIECES)])
    return float(squares.min()), float(squares.max()), q[squares[:, 0].argmin()]
