"""A crystal's primitive cell, and its force constants in real space."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from mbo.numerics.arrays import Array


@dataclass(frozen=True, eq=False, kw_only=True)
class Crystal:
    """A harmonic crystal. Each pair of atoms is listed in both orders, and each atom also with itself."""

    cell: Array
    """The primitive lattice vectors, as rows in Å."""
    unit_cell: Array
    """The vectors that a direction such as [1, 1, 0] refers to, as rows in Å."""
    elements: list[str]
    """The element of each atom of the primitive cell."""
    positions: Array
    """The Cartesian positions of those atoms in Å, with the axes (atom, axis)."""
    masses: Array
    """The mass of each of those atoms."""
    pairs: Array
    """The two atoms of each pair, counted from 0, with the axes (pair, 2)."""
    offsets: Array
    """The cell of each pair's second atom, in whole primitive vectors, with the axes (pair, 3)."""
    force_constants: Array
    """The energy's second derivative by the displacements of a pair's atoms, with the axes (pair, 3, 3)."""

    @property
    def separations(self) -> Array:
        """The vector from each pair's first atom to its second, in Å, with the axes (pair, axis)."""
        first, second = self.positions[self.pairs.T]
        return np.asarray(second + self.offsets @ self.cell - first)

    def in_units(self, stiffness: float, mass: float = 1.0) -> Self:
        """Return the crystal with its force constants divided by `stiffness`, and its masses by `mass`."""
        return replace(self, force_constants=self.force_constants / stiffness, masses=self.masses / mass)

    def squared_frequencies(self, q: Array, masses: Array | None = None) -> Array:
        """Return the eigenvalues ω² of the dynamical matrix, Σ Φ(R) exp(2πi q·R) / √(m m').

        Parameters
        ----------
        q : (..., 3)
            Wave vectors, in units of the primitive cell's reciprocal vectors.
        masses : (atom,), optional
            Masses to take in place of the crystal's own.

        Returns
        -------
        (..., band)
            The squared frequencies in ascending order. Those of imaginary bands are negative.
        """
        count = len(self.elements)
        offsets, term = np.unique(self.offsets, axis=0, return_inverse=True)
        matrices = np.zeros((len(offsets), count, count, 3, 3))
        np.add.at(matrices, (term, *self.pairs.T), self.force_constants)
        phases = np.exp(2j * np.pi * np.asarray(q) @ offsets.T)
        stiffness = np.tensordot(phases, matrices.swapaxes(2, 3).reshape(-1, 3 * count, 3 * count), axes=1)
        roots = np.sqrt(self.masses if masses is None else masses).repeat(3)
        return np.linalg.eigvalsh(stiffness / np.outer(roots, roots))
