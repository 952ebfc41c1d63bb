"""Finds distances and neighbours in a periodic structure, and the directions in which it goes on.

A `cell` is the lattice vectors of the periodic directions alone, with the axes (direction, axis), in Å.
The `positions` of the atoms have the axes (atom, axis), also in Å.
"""

from itertools import product

import numpy as np

from mbo.numerics.arrays import Array

# Atoms nearer than this, in Å, touch. It is longer than bonds and van der Waals contacts, and shorter than
# the vacuum that is put between a structure and its images.
CONTACT_DISTANCE = 4.5
_NO_LENGTH = 1e-3  # In Å. A sum of lattice vectors that is shorter than this is 0, but for rounding.
_ALIGNED = 0.7  # The cosine above which a lattice vector points along the flow rather than across it.


def nearest_images(separations: Array, cell: Array) -> Array:
    """Shift each separation, of shape (..., axis), by the lattice vector that makes it shortest."""
    if not cell.any():
        return separations
    reduced = separations - np.round(separations @ np.linalg.pinv(cell)) @ cell
    nearest = reduced
    for steps in product((-1, 0, 1), repeat=len(cell)):  # in a skewed cell, rounding alone can miss it
        image = reduced + np.array(steps) @ cell
        is_nearer = (image**2).sum(axis=-1) < (nearest**2).sum(axis=-1)
        nearest = np.where(is_nearer[..., None], image, nearest)
    return nearest


def unwrapped(positions: Array, cell: Array) -> Array:
    """Move atoms by lattice vectors, so that a molecule across the cell's boundary is in one piece."""
    from scipy.sparse.csgraph import breadth_first_order, minimum_spanning_tree

    if not cell.any():
        return positions
    steps = nearest_images(positions - positions[:, None], cell)
    # SciPy takes a length of 0 for a missing edge, and a constant does not change the tree.
    tree = minimum_spanning_tree(np.linalg.norm(steps, axis=-1) + 1)
    order, parents = breadth_first_order(tree, 0, directed=False)
    joined = positions.copy()
    for atom in order[1:]:
        joined[atom] = joined[parents[atom]] + steps[parents[atom], atom]
    return joined


def bonded_directions(positions: Array, cell: Array) -> list[int]:
    """Return the rows of `cell` along which the structure touches its own images. The rest are vacuum."""
    from scipy.spatial import KDTree

    joined = unwrapped(positions, cell)
    bonded = np.zeros(len(cell), bool)
    atoms = KDTree(joined)
    for steps in product((-1, 0, 1), repeat=len(cell)):
        if atoms.query(joined + np.array(steps) @ cell)[0].min() < CONTACT_DISTANCE:
            bonded |= np.array(steps, bool)
    return list(np.flatnonzero(bonded & cell.any(axis=1)).tolist())


def repeats_across_the_flow(positions: Array, cell: Array, ends: list[Array]) -> bool:
    """Return whether a structure goes on without end in a direction in which no lead lies.

    `ends` holds the numbers, from 0, of the atoms that each lead touches.
    """
    periods = _periods_of_the_material(positions, cell)
    if len(periods) == 0:
        return False
    if np.linalg.matrix_rank(periods, tol=_NO_LENGTH) > 1:
        return True
    centre, period = positions.mean(axis=0), periods[0] / np.linalg.norm(periods[0])
    flows = [positions[atoms].mean(axis=0) - centre for atoms in ends]
    return not any(abs(flow @ period) >= _ALIGNED * np.linalg.norm(flow) for flow in flows)


def periodic_dimensions(positions: Array, cell: Array) -> int:
    """Return the number of directions in which a structure goes on without end, such as 2 for a sheet."""
    periods = _periods_of_the_material(positions, cell)
    return int(np.linalg.matrix_rank(periods, tol=_NO_LENGTH)) if len(periods) else 0


def _periods_of_the_material(positions: Array, cell: Array) -> Array:
    """Return the lattice vectors, as rows in Å, by which touching atoms lead from an atom to its image.

    It is not enough that atoms touch across a face of the cell, since a wire may simply lie on that face.
    """
    if len(cell) == 0:
        return np.zeros((0, 3))
    from scipy.spatial import KDTree

    count = len(positions)
    wrapped = positions - np.floor(positions @ np.linalg.pinv(cell)) @ cell
    shifts = np.array(list(product((-1, 0, 1), repeat=len(cell)))) @ cell
    images = (shifts[:, None] + wrapped).reshape(-1, 3)
    neighbours = KDTree(images).query_ball_point(wrapped, CONTACT_DISTANCE)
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
