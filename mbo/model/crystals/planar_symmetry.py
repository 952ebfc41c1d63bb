"""Finds the rotations and mirrors of a stack of layers that keep every atom at its height."""

from collections.abc import Iterator
from itertools import product

import numpy as np

from mbo.numerics.arrays import Array

_SAME_PLACE = 1e-2  # In Å. This only proposes operations, since the force constants have the last word.
_SAME_METRIC = 1e-4  # Files give lattice vectors to five digits or more.
# Forces that differ by this share of the largest move a conductance far less than its sampling error does.
_SAME_FORCES = 1e-5


def planar_symmetries(
    cell: Array, positions: Array, kinds: Array, pairs: Array, offsets: Array, force_constants: Array
) -> tuple[Array, Array]:
    """Return the operations that map a slab and its force constants onto themselves.

    Parameters
    ----------
    cell : (2, axis)
        The lattice vectors of the plane in Å, as short as they can be.
    positions : (atom, axis)
        The atoms of one cell, in Å.
    kinds : (atom,)
        Labels, of which an operation must keep each atom's.
    pairs : (pair, 2)
    offsets : (pair, 2)
    force_constants : (pair, 3, 3)
        The forces between the first atom, and the second in the cell at that offset.

    Returns
    -------
    rotations : (operation, 2, 2)
        Whole numbers, which take a reduced wave vector to `rotation @ k`.
    images : (operation, atom)
        The atom onto which each atom is mapped.
    """
    normal = np.cross(*cell)
    frame = np.vstack([cell, normal / np.linalg.norm(normal)])
    rotations, images = [], []
    for turn in _lattice_symmetries(cell):
        cartesian = np.linalg.solve(frame, np.vstack([turn @ cell, frame[2]]))  # acts on rows
        for image, cells in _placements(positions @ cartesian, positions, kinds, frame):
            turned_offsets = offsets @ turn + cells[pairs[:, 1]] - cells[pairs[:, 0]]
            labels = np.vstack([np.hstack([pairs, offsets]), np.hstack([image[pairs], turned_offsets])])
            turned = cartesian.T @ force_constants @ cartesian
            labels -= labels.min(axis=0)  # One number for each pair sorts much faster than its row does.
            distinct, label = np.unique(
                np.ravel_multi_index(labels.T, labels.max(axis=0) + 1), return_inverse=True
            )
            differences = np.zeros((len(distinct), 3, 3))
            np.add.at(differences, label, np.concatenate([force_constants, -turned]))
            if np.abs(differences).max() <= _SAME_FORCES * np.abs(force_constants).max():
                rotations.append(turn)
                images.append(image)
                break
    return np.array(rotations), np.array(images)


def with_time_reversal(rotations: Array) -> Array:
    """Add k → −k to the operations (operation, 2, 2). It holds because force constants are real."""
    return np.unique(np.concatenate([rotations, -rotations]), axis=0)


def shortest_basis(cell: Array) -> Array:
    """Return the whole numbers (2, 2) that combine two vectors (2, axis) into the shortest basis."""
    basis = np.eye(2, dtype=int)
    while True:  # This is Lagrange's reduction, which ends since each step shortens a vector.
        basis = basis[np.argsort(np.linalg.norm(basis @ cell, axis=1), kind="stable")]
        short, long = basis @ cell
        overlap = short @ long / (short @ short)
        if abs(overlap) <= 0.5 + _SAME_METRIC:
            return basis
        basis[1] -= round(overlap) * basis[0]


def _lattice_symmetries(cell: Array) -> Array:
    """Return the matrices of whole numbers that keep the lengths of two vectors, and their angle."""
    turns = np.array(list(product((1, 0, -1), repeat=4))).reshape(-1, 2, 2)
    metric = cell @ cell.T
    return np.asarray(
        turns[np.abs(turns @ metric @ turns.mT - metric).max((1, 2)) < _SAME_METRIC * metric.max()]
    )


def _placements(turned: Array, positions: Array, kinds: Array, frame: Array) -> Iterator[tuple[Array, Array]]:
    """Yield the atom and the cell on which each turned atom lands, for each shift in the plane that fits."""
    heights = positions @ frame[2]
    is_alike = (kinds[:, None] == kinds) & (np.abs(heights[:, None] - heights) < _SAME_PLACE)
    in_plane = np.linalg.inv(frame)[:, :2]
    steps = (turned @ in_plane)[:, None] - positions @ in_plane
    for target in np.flatnonzero(is_alike[0]):
        shifted = steps - steps[0, target]
        cells = np.round(shifted)
        fits = is_alike & (np.linalg.norm((shifted - cells) @ frame[:2], axis=-1) < _SAME_PLACE)
        if (fits.sum(axis=1) == 1).all():
            yield fits.argmax(axis=1), cells[fits].astype(int)
