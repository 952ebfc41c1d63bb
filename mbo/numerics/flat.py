"""Ways to go through a batch whose points need different amounts of work.

A flat batch has one axis of points. Work on it is laid out in *rows*, such as the panels of a quadrature,
and an array `owner` names the point of each row. The *variants* of a point share its costly work, as the
temperatures of a sweep share one Green function.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from math import prod

import numpy as np

from mbo.numerics.arrays import Array, broadcast_shapes

_FEWEST_ROWS, _FEWEST_NODES = 64, 4  # with fewer, the search for equal rows costs more than it saves


@dataclass(frozen=True)
class FlatBatch:
    """A batch of the given `shape`, seen as one axis of points."""

    shape: tuple[int, ...]

    @property
    def points(self) -> int:
        """The number of points."""
        return prod(self.shape)

    def flat(self, values: Array, core: int = 0) -> Array:
        """Return the array with one axis before its last `core`. That has length 1 if it has no batch."""
        core_shape = values.shape[values.ndim - core :]
        if values.size == prod(core_shape):
            return values.reshape(1, *core_shape)
        return np.broadcast_to(values, self.shape + core_shape).reshape(-1, *core_shape)


def select_points(values: Array, owner: Array) -> Array:
    """Return each row's part of a flat array, or the array itself if all points share it."""
    return values if len(values) == 1 else values[owner]


def once_for_like_rows(function: Callable[[Array], Array], rows: Array) -> Array:
    """Apply a function to the nodes (row, node) of panels, but only once to rows that are equal."""
    if (repeats := repeated_rows(rows)) is None:
        return function(rows)
    examples, index = repeats
    return function(rows[examples]).take(index, axis=0)


def repeated_rows(rows: Array) -> tuple[Array, Array] | None:
    """Return what `distinct_values` does, for whole rows (row, node), or None if too few of them are equal.

    The rows are the nodes of panels, which points mostly share. A panel is known by its first and last node.
    """
    if len(rows) < _FEWEST_ROWS or rows.shape[1] < _FEWEST_NODES:
        return None
    examples, index = distinct_values(rows[:, 0])
    pays = 2 * len(examples) < len(rows) and (rows[examples, -1][index] == rows[:, -1]).all()
    return (examples, index) if pays else None


def distinct_values(values: Array) -> tuple[Array, Array]:
    """Return one position for each distinct value in ascending order, and each value's number among them.

    This is `np.unique` with both of its indices, without the stable sort that makes that slow.
    """
    ascending = np.sort(values)
    distinct = np.concatenate([ascending[:1], ascending[1:][ascending[1:] != ascending[:-1]]])
    index, examples = distinct.searchsorted(values), np.zeros(len(distinct), int)
    examples[index] = np.arange(len(values))
    return examples, index


@dataclass(frozen=True)
class SharedAxes:
    """The batch `whole`, seen as (point, variant). Variants lie along the axes that `points` lacks."""

    points: tuple[int, ...]
    whole: tuple[int, ...]

    @classmethod
    def of(cls, points: tuple[int, ...], variants: tuple[int, ...]) -> "SharedAxes":
        """Combine the batch shape of the costly work with that of the variants."""
        whole = broadcast_shapes(points, variants)
        return cls((1,) * (len(whole) - len(points)) + points, whole)

    @cached_property
    def _order(self) -> list[int]:
        return sorted(range(len(self.whole)), key=lambda axis: self.points[axis] == 1)

    def table(self, values: Array, core: int = 0) -> Array:
        """Return the values with the leading axes (point, variant), and only one variant if all are alike.

        The last `core` axes are no batch, and stay last.
        """
        core_shape = values.shape[values.ndim - core :]
        table = np.empty(self.whole + core_shape, values.dtype)
        table[...] = values
        table = table.transpose(*self._order, *range(-core, 0)).reshape(prod(self.points), -1, *core_shape)
        return table[:, :1] if table.shape[1] > 1 and (table == table[:, :1]).all() else table

    def restored(self, table: Array) -> Array:
        """Turn the leading axes (point, variant) of a table back into the batch's axes."""
        core, order, points = table.shape[2:], self._order, prod(self.points)
        shape = (points, prod(self.whole) // points, *core)
        table = table if table.shape == shape else np.broadcast_to(table, shape)
        unfolded = table.reshape(tuple(self.whole[axis] for axis in order) + core)
        return unfolded.transpose(*map(order.index, range(len(order))), *range(len(order), unfolded.ndim))


@dataclass(frozen=True)
class OnePoint:
    """The point at `index` in a batch of `shape`, which is solved alone. Its variants stay a batch."""

    shape: tuple[int, ...]
    index: tuple[int, ...]

    def variants(self, values: Array, core: int) -> Array:
        """Return the part of an array that belongs to this point. The last `core` axes are no batch."""
        leading = range(-1, core - values.ndim - 1, -1)
        for axis in (axis for axis in leading if -axis <= len(self.shape) and self.shape[axis] > 1):
            values = values.take([self.index[axis] % values.shape[axis - core]], axis - core)
        return values

    def own(self, values: Array, core: int) -> Array:
        """Return this point's value of an array that all its variants share, with no batch axes."""
        return self.variants(values, core).reshape(values.shape[values.ndim - core :])


def point_by_point(
    shape: tuple[int, ...], whole: tuple[int, ...], solve: Callable[[OnePoint], dict[str, Array]]
) -> dict[str, Array]:
    """Solve each point of a batch alone, and gather the results.

    Parameters
    ----------
    shape, whole
        The batch shape of the points, and that of the points together with their variants.
    solve
        A function that returns real arrays by name. Their leading axes are those of `whole`, with length 1
        along the axes of the points.

    Returns
    -------
    dict
        The same arrays for the whole batch.
    """
    shape = (1,) * (len(whole) - len(shape)) + shape
    gathered: dict[str, Array] = {}
    for index in np.ndindex(shape):
        region = tuple(slice(at, at + 1) if size > 1 else slice(None) for at, size in zip(index, shape))
        for name, values in solve(OnePoint(shape, index)).items():
            if name not in gathered:
                gathered[name] = np.full(whole + values.shape[len(whole) :], np.nan)
            gathered[name][region] = values
    return gathered
