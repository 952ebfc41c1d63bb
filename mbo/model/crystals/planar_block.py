"""The force constants between two layers that are periodic in a plane, as a function of the wave vector."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from mbo.numerics.arrays import Array


@dataclass(frozen=True, eq=False)
class PlanarBlock:
    """The forces between one cell of a layer and all cells of the same layer, or of the next one.

    Rows and columns are the x, y and z of each atom in turn.
    """

    matrices: Array
    """The real force constants, with the axes (term, row, column)."""
    offsets: Array
    """The cell of each term's columns, in whole lattice vectors of the plane, with the axes (term, 2)."""

    @classmethod
    def of_pairs(cls, shape: tuple[int, int], pairs: Array, offsets: Array, force_constants: Array) -> Self:
        """Gather the force constants of pairs of atoms into one matrix for each offset.

        Parameters
        ----------
        shape
            The numbers of atoms of the rows and of the columns.
        pairs : (pair, 2)
            The atom of the rows and the atom of the columns, each counted from 0 in its own layer.
        offsets : (pair, 2)
            The cell of the second atom.
        force_constants : (pair, 3, 3)
        """
        distinct, term = np.unique(offsets, axis=0, return_inverse=True)
        matrices = np.zeros((len(distinct), *shape, 3, 3))
        np.add.at(matrices, (term, *pairs.T), force_constants)
        return cls(matrices.swapaxes(2, 3).reshape(len(distinct), 3 * shape[0], 3 * shape[1]), distinct)

    def at(self, k: Array) -> Array:
        """Return Σ matrix exp(2πi k·offset) as (..., row, column), for reduced wave vectors k as (..., 2)."""
        return np.tensordot(np.exp(2j * np.pi * np.asarray(k) @ self.offsets.T), self.matrices, axes=1)
