"""A study's derived quantities as derived.csv, with a row for each value, and as lines of the summary."""

from collections.abc import Iterator
from itertools import product as combinations

import numpy as np

from mbo.datasets.layout import Layout
from mbo.datasets.reading import Result
from mbo.files import atomic
from mbo.reports.product import Product
from mbo.reports.table import label_cells
from mbo.reports.words import counted, where_all_are
from mbo.study.derived_form import FLAGS, flag_of
from mbo.study.display import Display
from mbo.study.units import Unit


def write(product: Product) -> None:
    """Write the table of derived quantities. A quantity leaves the cells of dimensions it lacks empty."""
    result, (path,), display = product.results()["derived"], product.outputs, product.display.as_asked()
    layout = result.layout
    header, labels = _labels(layout, display)
    with atomic(path) as temporary, temporary.open("w", encoding="utf-8") as file:
        file.write(",".join(["quantity", *header, "value", "unit", "flag"]) + "\n")
        for name in result.study.derived or {}:
            unit, dims = display.of_variable(name, layout.unit(name).label), layout.dims(name)
            order = [dims.index(dim) for dim in labels if dim in dims]
            values, flags = (
                result.everywhere(each).reshape([layout.length(dim) for dim in dims]).transpose(order).flat
                for each in (name, flag_of(name))
            )
            places = combinations(*(cells if dim in dims else [gap] for dim, (cells, gap) in labels.items()))
            file.writelines(
                f"{name},{''.join(place)}{value * unit.factor:.12g},{unit.label},{FLAGS[int(flag)]}\n"
                for place, value, flag in zip(places, values, flags)
            )


def _labels(layout: Layout, display: Display) -> tuple[list[str], dict[str, tuple[list[str], str]]]:
    """Return the coordinates' titles, and by dimension the cells of each position and the empty ones."""
    header, labels = [], {}
    for dim, coordinate in layout.coordinates.items():
        columns = {dim: coordinate} | {
            name: rest[1:] for name, rest in layout.case_columns.items() if rest[0] == dim
        }
        cells = []
        for name, (values, attributes) in columns.items():
            if name in layout.study.columns:
                unit = display.swept.get(name, Unit(attributes["units"], 1.0))
            else:
                unit = display.of_variable(name, attributes["units"])
            header.append(name if values.dtype.kind == "U" else f"{name} [{unit.label}]")
            cells.append(label_cells(values, unit.factor))
        labels[dim] = [",".join(row) + "," for row in zip(*cells)], "," * len(columns)
    return header, labels


def derived_lines(result: Result) -> Iterator[str]:
    """Yield a line on each derived quantity: its value or its range, and how many values are in doubt."""
    study = result.study
    yield f"Derived quantities{where_all_are('derived.csv')}:"
    for name in study.derived or {}:
        unit = study.display.of_variable(name, result.layout.unit(name).label)
        flags = result.everywhere(flag_of(name))
        low, high = (f"{end * unit.factor:.6g}" for end in result.range_of(name))
        text = (low if low == high else f"{low} to {high}") + study.suffix(unit.label)
        if dims := result.layout.dims(name):
            text += f", in {counted(flags.size, 'value')} along {', '.join(dims)}"
        counts = np.bincount(flags.astype(int).ravel(), minlength=len(FLAGS))
        doubts = [f"{count:,} " * bool(dims) + words for count, words in zip(counts[1:], FLAGS[1:]) if count]
        yield f"  {name} = {text}" + f" ({', '.join(doubts)})" * bool(doubts)
