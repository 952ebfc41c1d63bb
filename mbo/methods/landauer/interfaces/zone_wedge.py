"""The irreducible wedge of the Brillouin zone in the plane, with polar coordinates on it."""

from dataclasses import dataclass
from itertools import product
from typing import Self

import numpy as np

from mbo.model.crystals.planar_symmetry import shortest_basis
from mbo.numerics.arrays import Array

_ON_NO_MIRROR = np.array([1.0, 0.1 * np.pi])  # mirrors lie along rational directions, and this is not one
_ROUNDING = 1e-9  # a triangle with less than this share of the zone is an artefact of clipping


@dataclass(frozen=True, eq=False)
class Wedge:
    """A sector of the zone around k = 0, whose images under the rotations cover the zone once."""

    corners: Array
    """The reduced wave vectors along its rim, with the axes (corner, 2)."""
    shares: Array
    """The share of its area that lies before the ray to each corner, from 0 to 1."""

    @classmethod
    def of(cls, cell: Array, rotations: Array) -> Self:
        """Return the wedge for the lattice vectors (2, axis), and the rotations (operation, 2, 2)."""
        # Averaged over the group, the metric is kept exactly, even if the cell has only a few digits.
        metric = (rotations.mT @ np.linalg.inv(cell @ cell.T) @ rotations).mean(axis=0)
        basis = shortest_basis(np.linalg.cholesky(metric))
        polygon = 2.0 * np.array([[1, 1], [-1, 1], [-1, -1], [1, -1]]) @ basis
        for neighbour in np.array(list(product((-1, 0, 1), repeat=2))) @ basis:
            polygon = _clip(polygon, metric @ neighbour, neighbour @ metric @ neighbour / 2)
        # The wedge holds the points that are nearer to one direction than to any of its images.
        for image in rotations @ _ON_NO_MIRROR:
            polygon = _clip(polygon, metric @ (image - _ON_NO_MIRROR), 0.0)

        # Each edge spans a triangle with k = 0. Those with no area are the wedge's two sides.
        ends = np.roll(polygon, -1, axis=0)
        areas = np.abs(polygon[:, 0] * ends[:, 1] - polygon[:, 1] * ends[:, 0]) / 2
        order = np.roll(np.arange(len(areas)), -_side(polygon, areas))
        rim = order[areas[order] > _ROUNDING]
        shares = np.cumsum([0, *areas[rim]])
        return cls(np.vstack([polygon[rim], ends[rim[-1]]]), shares / shares[-1])

    def rim(self, share: Array) -> Array:
        """Return the points (..., 2) of the rim whose rays cut off these shares (...) of the area."""
        return np.stack([np.interp(share, self.shares, axis) for axis in self.corners.T], axis=-1)


def _side(polygon: Array, areas: Array) -> int:
    """Return an edge that lies on a side of the wedge, or 0 if the wedge is the whole zone."""
    lengths = np.linalg.norm(np.roll(polygon, -1, axis=0) - polygon, axis=1)
    return int(np.argmax(np.where(areas > _ROUNDING, 0, lengths)))


def _clip(polygon: Array, normal: Array, limit: float) -> Array:
    """Return the corners of the part of a convex polygon in which k·normal ≤ limit."""
    excess = polygon @ normal - limit
    corners = []
    for start, end, before, after in zip(polygon, np.roll(polygon, -1, axis=0), excess, np.roll(excess, -1)):
        if before <= 0:
            corners.append(start)
        if before * after < 0:
            corners.append(start + (end - start) * before / (before - after))
    return np.array(corners)
