"""The steady results as a CSV file: a row for each point and bath, with units in the header."""

from dataclasses import replace
from math import prod

import numpy as np

from mbo.files import atomic
from mbo.numerics.arrays import Array, concatenate
from mbo.reports.columns import (
    approximation_columns,
    averaged_columns,
    derived_columns,
    per_area_columns,
    steady_columns,
)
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
    words = [group.words for group in columns for _ in group.titles]
    swept = [f"{name} [{study.shown_unit(name).label}]" for name in study.columns]
    header = [*swept, "bath", "status", *titles]
    labels = [np.full(size, "", object) for size in study.shape]
    for column, (dim, grid) in study.columns.items():
        texts = label_cells(grid.points(), study.shown_unit(column).factor)
        labels[list(study.grids).index(dim)] += np.array([f"{cell}," for cell in texts], object)
    baths = np.array([f"{csv_cell(bath)}," for bath in study.baths], object)
    statuses = np.array(first.layout.words("status"), object)
    with_status = [result for result in results.values() if "status" in result.layout.variables]
    block = largest_block(
        study.shape,
        list(range(len(study.shape))),
        lambda shape: prod(shape) * len(baths) * len(titles) <= _CELLS_AT_ONCE,
    )
    row = "%s%s" + "".join(",%s" if listed else ",%.12g" for listed in words) + "\n"
    with atomic(path) as temporary, temporary.open("w", encoding="utf-8") as file:
        file.write(",".join(header) + "\n")
        for region in blocks_of(study.shape, block):
            start = np.array("", object)
            for axis in (*(label[part] for label, part in zip(labels, region)), baths):
                start = start[..., None] + axis
            worst = np.maximum.reduce([result.read("status", region) for result in with_status])
            status = np.broadcast_to(statuses[worst[..., None]], (*shape_of(region), len(baths)))
            blocks = (group.read(region, display) for group in columns)
            numbers = concatenate(
                [np.broadcast_to(values, (*status.shape, values.shape[-1])) for values in blocks]
            )
            cells = [
                (np.array(listed)[values.astype(int)] if listed else values).tolist()
                for listed, values in zip(words, numbers.reshape(-1, len(titles)).T)
            ]
            file.writelines(map(row.__mod__, zip(start.ravel().tolist(), status.ravel().tolist(), *cells)))


def label_cells(values: Array, factor: float) -> list[str]:
    """Return the values of a swept name as cells, after multiplying numbers by the unit's factor."""
    if values.dtype.kind == "U":
        return [csv_cell(text) for text in values.tolist()]
    # A conversion must not turn 5 into 4.999999999999999.
    return list(map(repr, values.tolist() if factor == 1 else [float(f"{x:.14g}") for x in values * factor]))
