"""The steady results as a CSV file: a row for each point and bath, with units in the header."""

import csv
import io
from math import prod

import numpy as np

from mbo.files import atomic
from mbo.numerics.arrays import Array, diagonal
from mbo.reports.product import Product
from mbo.study.regions import blocks_of, largest_block, shape_of

_FLUCTUATIONS = ("conductance", "current_noise", "third_cumulant", "uncertainty_ratio")


def write(product: Product) -> None:
    results, (path,) = product.results(), product.outputs
    first = next(iter(results.values()))
    study = first.layout.study
    columns = {f"steady_current_{method}": (result, "steady_current") for method, result in results.items()}
    columns |= {name: (results["landauer"], name) for name in _FLUCTUATIONS if "landauer" in results}
    header = [f"{name} [{grid.unit}]" for name, grid in study.grids.items()] + [
        "bath",
        "status",
    ]
    header += [
        f"{title} [{result.layout.attributes(name)['units']}]" for title, (result, name) in columns.items()
    ]
    labels = [
        np.array([f"{value!r}," for value in values.tolist()], object) for values in study.sweep.values()
    ]
    baths = np.array([f"{_cell(bath)}," for bath in study.baths], object)
    statuses = np.array(first.layout.words("status"), object)
    block = largest_block(
        study.shape, list(range(len(study.shape))), lambda shape: prod(shape) * len(baths) <= 50_000
    )
    row = "%s%s" + ",%.12g" * len(columns) + "\n"
    with atomic(path) as temporary, temporary.open("w", encoding="utf-8") as file:
        file.write(",".join(header) + "\n")
        for region in blocks_of(study.shape, block):
            start = np.array("", object)
            for axis in (*(label[part] for label, part in zip(labels, region)), baths):
                start = start[..., None] + axis
            status = np.broadcast_to(
                statuses[first.read("status", region)[..., None]], (*shape_of(region), len(baths))
            )
            numbers = (
                _own(name, result.read(name, region)).ravel().tolist() for result, name in columns.values()
            )
            file.writelines(map(row.__mod__, zip(start.ravel().tolist(), status.ravel().tolist(), *numbers)))


def _own(name: str, values: Array) -> Array:
    return diagonal(values) if name == "conductance" else values


def _cell(text: str) -> str:
    """Quoted as needed, and never read as a formula by a spreadsheet."""
    line = io.StringIO()
    csv.writer(line, lineterminator="").writerow([f"'{text}" if text.lstrip()[0] in "=+-@" else text])
    return line.getvalue()
