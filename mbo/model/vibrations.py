"""The vibrations of a structure, which are its normal modes without any bath, in a basis that repeats.

An eigenvector is fixed only up to its sign, and those of one frequency only up to a rotation among them.
Rounding would make these choices differently on each machine, so they are made here by rule.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from mbo.model.system import DenseSystem
from mbo.numerics.arrays import Array, max_abs, outer

# Squared frequencies that differ by less than this share of the largest count as equal. It lies far above
# rounding, and below the square of 0.04 cm⁻¹ in a molecule that has a stretch of hydrogen.
DEGENERATE = 1e-10
_TIE = 1e-4  # Components that are this close count as equal, so that noise does not choose among them.


@dataclass(frozen=True)
class Vibrations:
    """The eigenvalues and eigenvectors of the mass-weighted Hessian √Ω V √Ω.

    Attributes
    ----------
    squares : (..., vibration)
        The ascending ω_a², with an exact 0 for a rigid motion.
    vectors : (..., mode, vibration)
        The orthonormal e_a. The largest component of each is positive, or the first of several such.
    levels : (..., vibration)
        A number that the vibrations of one frequency have in common.
    """

    squares: Array
    vectors: Array
    levels: Array

    @classmethod
    def of(cls, system: DenseSystem) -> Self:
        """Return the vibrations of a system."""
        root = np.sqrt(system.frequencies)
        squares, vectors = np.linalg.eigh(system.potential * outer(root, root))
        resolution = DEGENERATE * max_abs(squares)[..., None]
        squares = np.where(np.abs(squares) > resolution, squares, 0.0)
        levels = np.cumsum(np.diff(squares, prepend=squares[..., :1]) > resolution, axis=-1)
        for point in np.ndindex(levels.shape[:-1]):
            _turn_degenerate(vectors[point], levels[point])
        sizes = np.abs(vectors)
        largest = np.argmax(sizes >= (1 - _TIE) * sizes.max(axis=-2, keepdims=True), axis=-2, keepdims=True)
        return cls(squares, vectors * np.sign(np.take_along_axis(vectors, largest, axis=-2)), levels)

    @property
    def frequencies(self) -> Array:
        """The ω_a, with the axes (..., vibration). An imaginary one is given as negative."""
        return np.asarray(np.sign(self.squares) * np.sqrt(np.abs(self.squares)))

    def displacements(self, masses: Array) -> Array:
        """Return e_a / √m scaled to the length 1, as (..., vibration, atom, 3), for masses (..., mode)."""
        cartesian = self.vectors.mT / np.sqrt(masses)[..., None, :]
        cartesian = cartesian / np.linalg.norm(cartesian, axis=-1, keepdims=True)
        return np.asarray(cartesian.reshape(*cartesian.shape[:-1], -1, 3))


def _turn_degenerate(vectors: Array, levels: Array) -> None:
    """Turn the vectors of each frequency, in place, into those that diagonalise diag(√1, √2, √3, …).

    That matrix has no symmetry in common with a molecule, and so it tells all of them apart.
    """
    weights = np.sqrt(np.arange(1, len(vectors) + 1))
    for level in np.flatnonzero(np.bincount(levels) > 1):
        basis = vectors[:, levels == level]
        vectors[:, levels == level] = basis @ np.linalg.eigh(basis.T * weights @ basis)[1]
