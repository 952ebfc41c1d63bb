"""Tells a wire in a box of vacuum from a sheet or a crystal that repeats across the flow of heat."""

from itertools import product

import numpy as np

from mbo.numerics.arrays import Array
from mbo.study.systems.molecule import Molecule

_TOUCHING = 4.5  # In Å. Bonds and van der Waals contacts are shorter, and a layer of vacuum is thicker.
_NO_LENGTH = 1e-3  # In Å. A sum of lattice vectors that is shorter than this is 0, but for rounding.
_ALIGNED = 0.7  # The cosine above which a lattice vector points along the flow rather than across it.


def repeats_across_the_flow(molecule: Molecule, ends: list[Array]) -> bool:
    """Return whether a structure goes on without end in a direction in which no lead lies.

    `ends` holds the numbers, from 0, of the atoms that each lead touches.
    """
    periods = _periods_of_the_material(molecule)
    if len(periods) == 0:
        return False
    if np.linalg.matrix_rank(periods, tol=_NO_LENGTH) > 1:
        return True
    centre, period = molecule.positions.mean(axis=0), periods[0] / np.linalg.norm(periods[0])
    flows = [molecule.positions[atoms].mean(axis=0) - centre for atoms in ends]
    return not any(abs(flow @ period) >= _ALIGNED * np.linalg.norm(flow) for flow in flows)


def _periods_of_the_material(molecule: Molecule) -> Array:
    """Return the lattice vectors, as rows in Å, by which touching atoms lead from an atom to its image.

    It is not enough that atoms touch across a face of the cell, since a wire may simply lie on that face.
    """
    if not molecule.is_periodic:
        return np.zeros((0, 3))
    from scipy.spatial import KDTree

    cell, count = molecule.cell, len(molecule.positions)
    wrapped = molecule.positions - np.floor(molecule.positions @ np.linalg.pinv(cell)) @ cell
    shifts = np.array(list(product((-1, 0, 1), repeat=len(cell)))) @ cell
    images = (shifts[:, None] + wrapped).reshape(-1, 3)
    neighbours = KDTree(images).query_ball_point(wrapped, _TOUCHING)
    # Walk from atom to atom, and note the cell in which each is first met. Meeting it in another is a period.
    cell_of: dict[int, Array] = {}
    periods = []
    for start in range(count):
        waiting = [] if start in cell_of else [start]
        cell_of.setdefault(start, np.zeros(3))
        while waiting:
            atom = waiting.pop()
            for shift, neighbour in (divmod(image, count) for image in neighbours[atom]):
                reached = cell_of[atom] + shifts[shift]
                if neighbour not in cell_of:
                    cell_of[neighbour] = reached
                    waiting.append(neighbour)
                periods.append(reached - cell_of[neighbour])
    vectors = np.array(periods)
    return np.asarray(vectors[np.linalg.norm(vectors, axis=1) > _NO_LENGTH])
