"""Solves only the new points of a sweep that has changed, and joins them to those of an earlier result.

The values along each dimension are put in a *working order*, with those that are kept first. However the new
values are scattered among the old, the new points then fill at most one rectangle for each dimension, and
are solved in batches as large as those of a fresh run.

A *selection* gives a vector of positions for each dimension, and stands for all their combinations.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from mbo.datasets.declaration import Stage, Upstream
from mbo.datasets.layout import PER_MODE, Layout
from mbo.datasets.reading import Result, mode_positions, padded
from mbo.numerics.arrays import Array
from mbo.pipeline.engine import compute
from mbo.results.matching import reordered
from mbo.study.sweep.regions import Region, Shape, blocks_of, largest_block, point_at, shape_of, whole

Selection = list[Array]
Arrays = dict[str, Array]
_BLOCK_BYTES = 3e7  # of a dataset, that are read or put together at once


def is_point_by_point(stage: Stage) -> bool:
    """Tell whether a stage's values at a point follow from that point's model and upstream values alone."""
    return not (stage.first_point_only or stage.whole_sweep or stage.fitted_to_sweep)


def can_hold(layout: Layout, earlier: Layout) -> bool:
    """Tell whether the points of an earlier dataset fit a layout, with no more change than in their padding.

    A sweep of lengths can change the labels of dimensions, such as the number of channels. Only along the
    modes is it known how the shorter chains are padded.
    """
    if [*map(layout.dims, layout.variables)] != [*map(earlier.dims, earlier.variables)]:
        return False
    dims = {layout.stored(dim) for variable in layout.variables.values() for dim in variable.dims}
    labelled = (dims & layout.coordinates.keys()) - {*map(layout.stored, PER_MODE)}
    return all(np.array_equal(layout.coordinates[dim][0], earlier.coordinates[dim][0]) for dim in labelled)


def block_shape(layout: Layout) -> Shape:
    """Return the shape of the blocks in which a dataset is read and put together."""
    shape = layout.study.shape
    return largest_block(shape, list(range(len(shape))), lambda block: layout.size(block) <= _BLOCK_BYTES)


class Growth:
    """The division of a stage's sweep into the points that are kept and those that are new.

    `is_kept` says, for each dimension, which of its values are kept. A point is kept if all its values are.
    """

    def __init__(self, stage: Stage, layout: Layout, is_kept: list[Array]) -> None:
        self.stage, self.layout, self.is_kept = stage, layout, is_kept
        self.orders = [np.argsort(~flags, kind="stable") for flags in is_kept]

    def new_regions(self) -> list[Region]:
        """Return rectangles, in the working order, that hold each new point once."""
        everything = whole(self.layout.study.shape)
        kept = whole(tuple(int(flags.sum()) for flags in self.is_kept))
        regions = (
            (*kept[:axis], slice(kept[axis].stop, span.stop), *everything[axis + 1 :])
            for axis, span in enumerate(everything)
        )
        return [region for region in regions if all(shape_of(region))]

    def selection(self, region: Region) -> Selection:
        """Return the positions in the study's own sweep of a region in the working order."""
        return [order[span] for order, span in zip(self.orders, region)]

    @cached_property
    def _working_layout(self) -> Layout:
        return replace(self.layout, study=reordered(self.layout.study, self.orders))

    def compute(self, region: Region, upstream: Upstream, parts: range | None = None) -> Arrays:
        """Compute the stage at just the points of a region in the working order, as `engine.compute` does."""
        views: Upstream = {name: _InWorkingOrder(result, self) for name, result in upstream.items()}
        return compute(self.stage, self._working_layout, region, views, only_region=True, parts=parts)


class _InWorkingOrder(Result):
    """An upstream result, as it is seen by a stage whose sweep is in the working order."""

    def __init__(self, result: Result, growth: Growth) -> None:
        super().__init__(result.layout, result.warnings)
        self.result, self.growth = result, growth

    def read(self, name: str, region: Region) -> Array:
        return read_at(self.result, name, self.growth.selection(region))


def read_at(result: Result, name: str, selection: Selection) -> Array:
    """Return a variable at a selection of points, with the axes and units of `Result.read`."""
    layout, values = result.layout, None
    selection = [where if has else np.zeros(1, int) for where, has in zip(selection, layout.swept(name))]
    span = tuple(slice(int(where.min()), int(where.max()) + 1) for where in selection)
    for block in blocks_of(layout.study.shape, block_shape(layout), span):
        inside = _inside(selection, block)
        if not all(map(len, inside)):
            continue
        wanted = [where[part] for where, part in zip(selection, inside)]
        box = result.read(name, tuple(slice(int(where.min()), int(where.max()) + 1) for where in wanted))
        if values is None:
            values = np.empty((*map(len, selection), *box.shape[len(selection) :]), box.dtype)
        values[np.ix_(*inside)] = box[np.ix_(*(where - where.min() for where in wanted))]
    assert values is not None
    return values


def _inside(selection: Selection, block: Region) -> Selection:
    """Return which entries of a selection lie in a block."""
    return [np.flatnonzero((span.start <= at) & (at < span.stop)) for at, span in zip(selection, block)]


def earlier_values(layout: Layout, earlier: Result, selection: Selection) -> Arrays:
    """Return every variable of an earlier result at a selection of its points, as `layout` would hold it.

    The longest chain in a sweep of lengths sets the padding along the modes, and the list of statuses.
    """
    arrays, modes, old_modes = {}, layout.study.modes, earlier.study.modes
    fewer = min(modes, old_modes)
    for name, variable in layout.variables.items():
        values = read_at(earlier, name, selection)
        if (old_words := earlier.layout.words(name)) != layout.words(name):
            numbers = {word: number for number, word in enumerate(layout.words(name))}
            translation = np.zeros(len(old_words), values.dtype)
            for used in np.unique(values):
                translation[used] = numbers[old_words[used]]
            values = translation[values]
        for axis, dim in enumerate(variable.dims, len(selection)):
            if dim in PER_MODE and modes != old_modes:
                own = np.moveaxis(values, axis, 0)[mode_positions(dim, fewer, old_modes)]
                resized = np.full((PER_MODE[dim] * modes, *own.shape[1:]), np.nan)
                resized[mode_positions(dim, fewer, modes)] = own
                values = np.moveaxis(resized, 0, axis)
        arrays[name] = values
    return arrays


def earlier_cores(layout: Layout, earlier: Result) -> dict[str, Shape]:
    """Return the shape of each variable after its swept axes, as `earlier_values` gives it."""
    first = point_at((0,) * len(layout.study.shape))
    return {
        name: tuple(
            PER_MODE[dim] * layout.study.modes if dim in PER_MODE else length
            for dim, length in zip(variable.dims, earlier.read(name, first).shape[len(first) :])
        )
        for name, variable in layout.variables.items()
    }


def put(layout: Layout, target: Arrays, selection: Selection, arrays: Mapping[str, Array]) -> None:
    """Write the variables of some points into larger arrays, padding whichever has fewer poles."""
    for name in layout.variables:
        values, axes = arrays[name], len(selection)
        core = tuple(map(max, values.shape[axes:], target[name].shape[axes:]))
        where = (at if has else np.zeros(1, int) for at, has in zip(selection, layout.swept(name)))
        target[name] = padded(target[name], core)
        target[name][np.ix_(*where)] = padded(values, core)


def joined(
    growth: Growth,
    earlier: Result,
    positions: Selection,
    solved: list[tuple[Region, Callable[[], Arrays]]],
) -> Iterator[tuple[Region, Arrays]]:
    """Yield blocks that cover the sweep, each filled with its new points and its kept ones.

    Parameters
    ----------
    growth
        Which points are kept.
    earlier, positions
        The result that has them, and the position in its sweep of each value of the present one.
    solved
        Regions in the working order that cover the new points, each with a function that gives its variables.
    """
    layout, kept = growth.layout, [np.flatnonzero(flags) for flags in growth.is_kept]

    def pieces(block: Region) -> Iterator[tuple[Selection, Arrays]]:
        for region, load in solved:
            selection = growth.selection(region)
            if all(map(len, inside := _inside(selection, block))):
                arrays = load()
                part = {name: _taken(layout, name, arrays[name], inside) for name in layout.variables}
                yield [where[at] for where, at in zip(selection, inside)], part
        selection = [where[at] for where, at in zip(kept, _inside(kept, block))]
        if all(map(len, selection)):
            there = [where[at] for where, at in zip(positions, selection)]
            yield selection, earlier_values(layout, earlier, there)

    for block in blocks_of(layout.study.shape, block_shape(layout)):
        filled: Arrays = {}
        for selection, arrays in pieces(block):
            filled = filled or {
                name: np.zeros(layout.leading(name, shape_of(block)) + part.shape[len(block) :], part.dtype)
                for name, part in arrays.items()
            }
            put(layout, filled, [where - span.start for where, span in zip(selection, block)], arrays)
        yield block, filled


def _taken(layout: Layout, name: str, values: Array, selection: Selection) -> Array:
    where = (at if has else np.zeros(1, int) for at, has in zip(selection, layout.swept(name)))
    return np.asarray(values[np.ix_(*where)])
