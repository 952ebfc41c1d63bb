"""Rectangular blocks of a sweep."""

from collections.abc import Callable, Iterator
from itertools import product

Region = tuple[slice, ...]
Shape = tuple[int, ...]


def whole(shape: Shape) -> Region:
    return tuple(slice(0, size) for size in shape)


def point_at(index: tuple[int, ...]) -> Region:
    return tuple(slice(position, position + 1) for position in index)


def shape_of(region: Region) -> Shape:
    return tuple(part.stop - part.start for part in region)


def blocks_of(shape: Shape, block: Shape, touching: Region | None = None) -> Iterator[Region]:
    """The blocks that cover a sweep, or only those that meet the region `touching`."""
    spans = zip(touching or whole(shape), block, shape)
    return product(
        *(
            [
                slice(start, min(start + step, size))
                for start in range(span.start // step * step, span.stop, step)
            ]
            for span, step, size in spans
        )
    )


def largest_block(
    shape: Shape, order: list[int], fits: Callable[[Shape], bool], unit: Shape | None = None
) -> Shape:
    """Shrink the axes in `order`, one after another, until a block fits. Sizes are multiples of `unit`."""
    block, unit = list(shape), unit or (1,) * len(shape)
    for axis in order:
        if fits(tuple(block)):
            break
        units = -(-block[axis] // unit[axis])
        low, high = 1, units
        while high - low > 1:
            block[axis] = (middle := (low + high) // 2) * unit[axis]
            low, high = (middle, high) if fits(tuple(block)) else (low, middle)
        pieces = -(-units // low)
        block[axis] = min(shape[axis], -(-units // pieces) * unit[axis])
    return tuple(block)
