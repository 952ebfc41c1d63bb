"""The steady results as a CSV file: a row for each point and bath, with units in the header."""

from dataclasses import replace
from math import prod

import numpy as np

from mbo.files import atomic
from mbo.numerics.arrays import Array
from mbo.reports.columns import (
    approximation_columns,
    averaged_columns,
    derived_columns,
    per_area_columns,
    steady_columns,
)
from mbo.reports.number_text import joined, number_cells, text_cells
from mbo.reports.product import Product
from mbo.reports.words import csv_cell
from mbo.study.sweep.regions import blocks_of, largest_block, shape_of

_CELLS_AT_ONCE = 400_000  # the table is written in blocks, so that a large sweep needs little memory


def write(product: Product) -> None:
    """Write the table of a study's steady results from its stored datasets."""
    results, (path,) = product.results(), product.outputs
    first, display = next(iter(results.values())), product.display.as_asked()
    study = replace(first.study, display=display)
    columns = steady_columns(results) + per_area_columns(results)
    columns += averaged_columns(results) + approximation_columns(results)
    columns += derived_columns(results, [title for group in columns for title in group.titles])
    titles = [
        title if group.words else f"{title} [{group.unit(display).label}]"
        for group in columns
        for title in group.titles
    ]
    swept = [f"{name} [{study.shown_unit(name).label}]" for name in study.columns]
    header = [*swept, "bath", "status", *titles]
    labels = [np.full(size, "", object) for size in study.shape]
    for column, (dim, grid) in study.columns.items():
        texts = label_cells(grid.points(), study.shown_unit(column).factor)
        labels[list(study.grids).index(dim)] += np.array([f"{cell}," for cell in texts], object)
    baths = text_cells(f"{csv_cell(bath)}," for bath in study.baths)
    statuses = text_cells(first.layout.words("status"))
    with_status = [result for result in results.values() if "status" in result.layout.variables]
    block = largest_block(
        study.shape,
        list(range(len(study.shape))),
        lambda shape: prod(shape) * len(baths) * len(titles) <= _CELLS_AT_ONCE,
    )
    with atomic(path) as temporary, temporary.open("wb") as file:
        file.write(f"{','.join(header)}\n".encode())
        for region in blocks_of(study.shape, block):
            # The cells have the axes (*swept names, bath, byte).
            cells = [
                np.expand_dims(text_cells(label[part]), tuple(range(1, len(region) - axis + 1)))
                for axis, (label, part) in enumerate(zip(labels, region))
            ]
            worst = np.maximum.reduce([result.read("status", region) for result in with_status])
            cells += [baths, statuses[np.broadcast_to(worst, shape_of(region))[..., None]]]
            cells += [_cells_of(group.read(region, display), group.words) for group in columns]
            file.write(joined([*cells, text_cells(["\n"])]))


def _cells_of(values: Array, words: tuple[str, ...]) -> Array:
    """Return values (..., column) as one cell for each row. If there are `words`, they stand for those."""
    cells = text_cells(f",{word}" for word in words)[values.astype(int)] if words else number_cells(values)
    return cells.reshape(*values.shape[:-1], -1)


def label_cells(values: Array, factor: float) -> list[str]:
    """Return the values of a swept name as cells, after multiplying numbers by the unit's factor."""
    if values.dtype.kind == "U":
        return [csv_cell(text) for text in values.tolist()]
    # A conversion must not turn 5 into 4.999999999999999.
    return list(map(repr, values.tolist() if factor == 1 else [float(f"{x:.14g}") for x in values * factor]))
