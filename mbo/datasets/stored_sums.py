"""Reads the parts of the sum over k from the result of the stage `wave_vectors`, and combines them.

A *block* is a rectangle of *points*, each of which is one set of values of the study's sweep.
"""

from collections.abc import Iterator

import numpy as np

from mbo.datasets.reading import Inputs
from mbo.methods.landauer.interfaces import InterfaceConductance, combine
from mbo.numerics.arrays import Array
from mbo.study.block import Block
from mbo.study.study import Study
from mbo.study.sweep.regions import Region, Shape, blocks_of

PREFIX = "part_"  # of each stored sum, before the name that the method gives it
_DEFAULT_TOLERANCE = 0.01  # Force constants are seldom known better than this.


def sum_tolerance(study: Study) -> float:
    """Return the relative error that the sum over k is to reach."""
    return study.tolerance or _DEFAULT_TOLERANCE


def shape_of_interfaces(block: Block) -> Shape:
    """Return the shape of a block, with the length 1 along the names that do not change the interface."""
    names = block.study.model_names
    return tuple(size if name in names else 1 for name, size in zip(block.study.grids, block.shape))


def regions_of_one_interface(block: Block) -> Iterator[Region]:
    """Return the rectangles of a block, counted from its corner, whose points differ only in temperatures."""
    shape = tuple(size // count for size, count in zip(block.shape, shape_of_interfaces(block)))
    return blocks_of(block.shape, shape)


def in_order_of_baths(values: Array, study: Study, *axes: int) -> Array:
    """Reorder axes that run from the left half to the right one, so that they follow the study's baths."""
    for axis in axes:
        values = values.take(np.argsort(study.sides), axis)
    return values


def combined_sums(inputs: Inputs) -> Iterator[tuple[Region, InterfaceConductance]]:
    """Yield each of `regions_of_one_interface` with its finished sum, whose leading axes are the region's."""
    layout, swept_axes = inputs.results["wave_vectors"].layout, len(inputs.block.shape)
    stored = {name: inputs.read("wave_vectors", name) for name in layout.variables}
    for region in regions_of_one_interface(inputs.block):
        sums = {}
        for name, values in stored.items():
            values = values[tuple(span if has else slice(1) for span, has in zip(region, layout.swept(name)))]
            values = np.moveaxis(values, swept_axes, 0)
            if layout.variables[name].swept is not None:  # All temperatures of the region share it.
                values = values.squeeze(tuple(range(1, swept_axes + 1)))
            sums[name.removeprefix(PREFIX)] = values
        yield region, combine([dict(zip(sums, part)) for part in zip(*sums.values())])
