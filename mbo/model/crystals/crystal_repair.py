"""Mends a crystal's force constants, and looks for imaginary bands."""

from dataclasses import replace
from itertools import product

import numpy as np

from mbo.model.crystals.crystal import Crystal
from mbo.numerics.arrays import Array

_MESHES = (6, 8)  # Between them they hold the halves, thirds and quarters, where bands usually go soft.
_NEAR_GAMMA = (0.02, 0.06)  # A negative elastic constant shows only this close to q = 0.


def with_sum_rule(crystal: Crystal) -> Crystal:
    """Return the crystal with Φ(i, j) = Φ(j, i)ᵀ and Σ_j Φ(i, j) = 0, so that a rigid shift costs nothing.

    Each atom's own block takes up the symmetric part of what is missing. It could not take the antisymmetric
    part and stay Hermitian, so that is spread over the pairs in proportion to their strength. Forces
    therefore reach no further than before, and the crystal keeps its symmetry.
    """
    count = len(crystal.elements)
    own = np.hstack([np.arange(count).repeat(2).reshape(-1, 2), np.zeros((count, 3), int)])
    forth = np.hstack([crystal.pairs, crystal.offsets])
    back = np.hstack([crystal.pairs[:, ::-1], -crystal.offsets])
    labels, label = np.unique(np.vstack([own, forth, back]), axis=0, return_inverse=True)
    constants = np.zeros((len(labels), 3, 3))
    np.add.at(constants, label[count:], np.vstack([crystal.force_constants, crystal.force_constants.mT]) / 2)
    first, second = labels[:, :2].T

    def net_forces() -> Array:
        sums = np.zeros((count, 3, 3))
        np.add.at(sums, first, constants)
        return sums

    # The change w_ij (λ_i − λ_j), with antisymmetric λ, keeps Φ(i, j) = Φ(j, i)ᵀ. λ obeys Poisson's law.
    strengths = np.linalg.norm(constants, axis=(1, 2)) * (first != second)
    weights = np.zeros((count, count))
    np.add.at(weights, (first, second), strengths)
    laplacian = np.diag(weights.sum(axis=1)) - weights
    antisymmetric = (net_forces() - net_forces().mT) / 2
    potentials = np.linalg.lstsq(laplacian, antisymmetric.reshape(count, 9), rcond=1e-12)[0].reshape(-1, 3, 3)
    constants -= strengths[:, None, None] * (potentials[first] - potentials[second])
    constants[label[:count]] -= (net_forces() + net_forces().mT) / 2
    return replace(crystal, pairs=labels[:, :2], offsets=labels[:, 2:], force_constants=constants)


def band_extremes(crystal: Crystal) -> tuple[float, float, Array]:
    """Return the lowest and the highest ω² on a mesh of wave vectors, and the reduced q of the lowest."""
    meshes = [
        np.array(list(product(range(size), range(size), range(size // 2 + 1)))) / size for size in _MESHES
    ]
    directions = np.array(list(product((-1, 0, 1), (-1, 0, 1), (0, 1))))
    q = np.vstack([*meshes, *(length * directions for length in _NEAR_GAMMA)])
    squares = np.vstack(
        [crystal.squared_frequencies(some) for some in np.array_split(q, len(crystal.masses))]
    )
    return float(squares.min()), float(squares.max()), q[squares[:, 0].argmin()]
