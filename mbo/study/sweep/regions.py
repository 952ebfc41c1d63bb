"""Rectangular blocks of a sweep. A region has one slice for each dimension, with its start and stop."""

from collections.abc import Callable, Iterable, Iterator
from itertools import product
from math import ceil

Region = tuple[slice, ...]
Shape = tuple[int, ...]


def whole(shape: Shape) -> Region:
    """Return the region that covers a sweep of this shape."""
    return tuple(slice(0, size) for size in shape)


def point_at(index: tuple[int, ...]) -> Region:
    """Return the region that holds only the point with this index."""
    return tuple(slice(position, position + 1) for position in index)


def shape_of(region: Region) -> Shape:
    """Return the number of points along each dimension of a region."""
    return tuple(span.stop - span.start for span in region)


def blocks_of(shape: Shape, block: Shape, touching: Region | None = None) -> Iterator[Region]:
    """Return the regions of the shape `block` that cover a sweep, or those that meet `touching`."""

    def pieces(span: slice, step: int, size: int) -> list[slice]:
        first = span.start // step * step
        return [slice(start, min(start + step, size)) for start in range(first, span.stop, step)]

    return product(*map(pieces, touching or whole(shape), block, shape))


def largest_block(
    shape: Shape, order: list[int], fits: Callable[[Shape], bool], unit: Shape | None = None
) -> Shape:
    """Return the shape of a block that fits, and that cuts the sweep into nearly equal pieces.

    Parameters
    ----------
    shape
        The shape of the whole sweep.
    order
        The axes that may be shortened. Each is shortened as far as it can be before the next is touched.
    fits
        Tells whether a block of some shape is small enough.
    unit
        The length along each axis of which the block's must be a multiple. By default it is 1.
    """
    block, unit = list(shape), unit or (1,) * len(shape)
    for axis in order:
        if fits(tuple(block)):
            break
        units = ceil(block[axis] / unit[axis])
        low, high = 1, units
        while high - low > 1:
            middle = (low + high) // 2
            block[axis] = middle * unit[axis]
            low, high = (middle, high) if fits(tuple(block)) else (low, middle)
        pieces = ceil(units / low)
        block[axis] = min(shape[axis], ceil(units / pieces) * unit[axis])
    return tuple(block)


def index_in_sweep(index: Iterable[int], region: Region) -> tuple[int, ...]:
    """Return where a point of a region lies in the whole sweep. Any further axes of `index` are dropped."""
    return tuple(span.start + position for span, position in zip(region, index))


def shifted(block: Region, frame: Region) -> Region:
    """Return where a block lies in the whole sweep, if its positions count from the start of `frame`."""
    return tuple(slice(part.start + by.start, part.stop + by.start) for part, by in zip(block, frame))
