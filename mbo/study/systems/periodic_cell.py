"""Finds distances and neighbours in a periodic structure.

A `cell` is the lattice vectors of the periodic directions alone, with the axes (direction, axis), in Å.
"""

from itertools import product

import numpy as np

from mbo.numerics.arrays import Array

# Atoms nearer than this, in Å, touch. It is longer than bonds and van der Waals contacts, and shorter than
# the vacuum that is put between a structure and its images.
CONTACT_DISTANCE = 4.5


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
