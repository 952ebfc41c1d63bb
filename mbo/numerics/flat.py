"""A batch as one axis of points, for work in which points need different numbers of rows.

`owner` then names the point of each row.
"""

from collections.abc import Callable
from dataclasses import dataclass
from math import prod

import numpy as np

from mbo.numerics.arrays import Array


@dataclass(frozen=True)
class FlatBatch:
    shape: tuple[int, ...]

    @property
    def points(self) -> int:
        return prod(self.shape)

    def flat(self, values: Array, core: int = 0) -> Array:
        """With one axis before the last `core`, of length 1 if all points are alike."""
        own = values.shape[values.ndim - core :]
        if values.size == prod(own):
            return values.reshape(1, *own)
        return np.broadcast_to(values, self.shape + own).reshape(-1, *own)


def select_points(values: Array, owner: Array) -> Array:
    return values if len(values) == 1 else values[owner]


def once_for_like_rows(function: Callable[[Array], Array], rows: Array) -> Array:
    """For the nodes of panels, which points mostly share. A panel is known by its first and last node."""
    if len(rows) < 128 or rows.shape[1] < 4:
        return function(rows)
    _, first, index = np.unique(rows[:, 0], return_index=True, return_inverse=True)
    pays = 2 * len(first) < len(rows) and (rows[first, -1][index] == rows[:, -1]).all()
    return function(rows[first]).take(index, axis=0) if pays else function(rows)


@dataclass(frozen=True)
class SharedAxes:
    """A batch as (point, variant), where a point's variants lie along the axes that `points` lacks."""

    points: tuple[int, ...]
    whole: tuple[int, ...]

    @classmethod
    def of(cls, points: tuple[int, ...], variants: tuple[int, ...]) -> "SharedAxes":
        whole = np.broadcast_shapes(points, variants)
        return cls((1,) * (len(whole) - len(points)) + points, whole)

    @property
    def _order(self) -> list[int]:
        return sorted(range(len(self.whole)), key=lambda axis: self.points[axis] == 1)

    def table(self, values: Array) -> Array:
        """With the axes (point, variant), and one variant if all are alike."""
        table = np.broadcast_to(values, self.whole).transpose(self._order).reshape(prod(self.points), -1)
        return table[:, :1] if (table == table[:, :1]).all() else table

    def restored(self, table: Array) -> Array:
        """From the axes (point, variant, ...) back to the batch."""
        core, order, points = table.shape[2:], self._order, prod(self.points)
        table = np.broadcast_to(table, (points, prod(self.whole) // points, *core))
        return np.moveaxis(
            table.reshape(tuple(self.whole[axis] for axis in order) + core), range(len(order)), order
        )


@dataclass(frozen=True)
class OnePoint:
    """A point of a batch, for work that shares nothing with the next. Its variants stay a batch."""

    shape: tuple[int, ...]
    index: tuple[int, ...]

    def variants(self, values: Array, core: int) -> Array:
        """The part of an array that belongs to this point."""
        leading = range(-1, core - values.ndim - 1, -1)
        for axis in (axis for axis in leading if -axis <= len(self.shape) and self.shape[axis] > 1):
            values = values.take([self.index[axis] % values.shape[axis - core]], axis - core)
        return values

    def own(self, values: Array, core: int) -> Array:
        """Of an array that its variants share, with no batch."""
        return self.variants(values, core).reshape(values.shape[values.ndim - core :])


def point_by_point(
    shape: tuple[int, ...], whole: tuple[int, ...], solve: Callable[[OnePoint], dict[str, Array]]
) -> dict[str, Array]:
    """`solve` gives arrays whose leading axes are those of `whole`, with the variants of one point."""
    shape, found = (1,) * (len(whole) - len(shape)) + shape, dict[str, Array]()
    for index in np.ndindex(shape):
        region = tuple(slice(at, at + 1) if size > 1 else slice(None) for at, size in zip(index, shape))
        for name, values in solve(OnePoint(shape, index)).items():
            if name not in found:
                found[name] = np.full(whole + values.shape[len(whole) :], np.nan)
            found[name][region] = values
    return found
