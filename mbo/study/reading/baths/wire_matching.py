"""Finds three layers of a perfect wire that look like the end of a junction, and how they are turned.

The wire may list its atoms in any order, and may lie anywhere and in any direction. Positions are in Å.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np

from mbo.numerics.arrays import Array
from mbo.study.systems.molecule import Molecule
from mbo.study.systems.periodic_cell import unwrapped

SAME_PLACE = 0.1  # In Å. Relaxing a wire moves its atoms by less, and no two atoms are so close.
_ROUGH_PLACE = 3 * SAME_PLACE  # A frame from three atoms, each of which may be off, places the rest so well.
_IMAGES = range(-2, 3)  # These cells hold three layers, even if the wire's own cell is too short for them.


@dataclass(frozen=True)
class Match:
    """Three successive layers of a wire.

    Attributes
    ----------
    atoms : (3, atom)
        The wire's atoms, from 0, in the order of the junction's layer. The last layer is the outermost.
    rotation : (3, 3)
        The orthogonal matrix that takes a vector of the junction to that of the wire.
    """

    atoms: Array
    rotation: Array


def best_match(wire: Molecule, elements: list[str], inner: Array, outer: Array) -> Match | None:
    """Return the layers that need the least rotation and lie nearest to the wire's middle, or None.

    `inner` and `outer` (atom, 3) are the junction's last two layers, and `elements` are those of one layer.
    In a periodic cell that is shorter than three layers, an atom appears more than once in the result.
    """
    from scipy.spatial import KDTree

    period = (outer - inner).mean(axis=0)
    pattern = (inner + outer + period) / 2 + np.arange(-1, 2)[:, None, None] * period
    pattern = (pattern - pattern[1, 0]).reshape(-1, 3)
    joined, symbols = unwrapped(wire.positions, wire.cell), np.array(wire.elements)
    shifts = np.array([*product(_IMAGES, repeat=len(wire.cell))]) @ wire.cell
    images = KDTree((shifts[:, None] + joined).reshape(-1, 3))
    best, best_rank = None, (np.inf, np.inf)
    for origin in joined[symbols == elements[0]]:
        near = images.data[images.query_ball_point(origin, np.linalg.norm(pattern, axis=1).max() + 1)]
        for rough in _rotations(pattern, period, near - origin):
            distances, matched = images.query(origin + pattern @ rough.T, distance_upper_bound=_ROUGH_PLACE)
            if np.isinf(distances).any() or (symbols[matched % len(joined)] != elements * 3).any():
                continue
            places = images.data[matched]
            rotation, misfit = _refined(rough, pattern, places)
            off_centre = float(np.linalg.norm(places.mean(axis=0) - joined.mean(axis=0)))
            # The trace is ±3 for the identity and the inversion, which leave every force constant as it is.
            rank = (-round(abs(np.trace(rotation)), 1), off_centre)
            if misfit < SAME_PLACE and rank < best_rank:
                best, best_rank = Match((matched % len(joined)).reshape(3, -1), rotation), rank
    return best


def _rotations(pattern: Array, period: Array, near: Array) -> Iterator[Array]:
    """Yield the orthogonal matrices that take the period, and the atom furthest aside, onto `near` atoms."""
    from scipy.spatial.transform import Rotation

    def at_distance(centre: Array, vector: Array) -> Array:
        return np.asarray(
            np.abs(np.linalg.norm(near - centre, axis=1) - np.linalg.norm(vector)) < 2 * SAME_PLACE
        )

    axis = period / np.linalg.norm(period)
    asides = np.linalg.norm(np.cross(pattern, axis), axis=1)
    furthest = pattern[asides.argmax()]
    for step in near[at_distance(np.zeros(3), period)]:
        if asides.max() < SAME_PLACE:  # Atoms on a line fix no turn about it, so the least one is taken.
            sign = 1 if step @ axis >= 0 else -1
            yield sign * Rotation.align_vectors([sign * step], [axis])[0].as_matrix()
            continue
        for image in near[at_distance(np.zeros(3), furthest) & at_distance(step, furthest - period)]:
            if np.linalg.norm(np.cross(step, image)) > SAME_PLACE**2:
                for handedness in (1, -1):
                    yield _frame(step, image) * [1, 1, handedness] @ _frame(period, furthest).T


def _frame(first: Array, second: Array) -> Array:
    """Return orthonormal columns, of which one lies along `first` and the next in its plane with `second`."""
    normal = np.cross(first, second)
    axes = np.column_stack([first, np.cross(normal, first), normal])
    return np.asarray(axes / np.linalg.norm(axes, axis=0))


def _refined(rough: Array, pattern: Array, places: Array) -> tuple[Array, float]:
    """Return the rotation that fits all atoms best, by Kabsch's method, and the largest distance left."""
    pattern, places = pattern - pattern.mean(axis=0), places - places.mean(axis=0)
    # The second term keeps the rough rotation where the atoms leave a choice, as on a line or in a plane.
    left, _, right = np.linalg.svd(places.T @ pattern + SAME_PLACE**2 * rough)
    rotation = left @ right
    return rotation, float(np.linalg.norm(pattern @ rotation.T - places, axis=1).max())
