"""Choosing and naming the points of a sweep that a figure shows."""

import textwrap
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mbo.figures.style import label, literal, panels, unit_of
from mbo.study.study import Study

Data = dict[str, xr.Dataset]
Point = dict[str, int]


def study_of(dataset: xr.Dataset) -> Study:
    return Study.from_json(dataset.attrs["study"])


def swept(dataset: xr.Dataset) -> list[str]:
    return list(study_of(dataset).sweep)


def varied(dataset: xr.Dataset) -> list[str]:
    """The swept names with several values, longest first."""
    return sorted(
        (name for name in swept(dataset) if dataset.sizes[name] > 1), key=lambda name: -dataset.sizes[name]
    )


def highest(score: xr.DataArray, names: list[str]) -> Point:
    """The point at which `score` is largest, over any other dimensions that it has."""
    score = score.fillna(-np.inf).max([dim for dim in score.dims if dim not in names])
    return {
        str(dim): int(position)
        for dim, position in zip(score.dims, np.unravel_index(score.values.argmax(), score.shape))
    }


def first_stable(dataset: xr.Dataset, variable: str) -> Point:
    names = swept(dataset)
    return highest(
        dataset[variable].isel({dim: 0 for dim in dataset[variable].dims if dim not in names}).notnull()
        * 1.0,
        names,
    )


def without(point: Point, *names: str | None) -> Point:
    return {name: position for name, position in point.items() if name not in names}


def words(dataset: xr.Dataset, point: Point) -> str:
    natural = dataset.attrs["units"] == "natural"
    return ", ".join(
        (
            f"{literal(name)} = {dataset[name].values[position]:.4g} "
            f"{'' if natural else unit_of(dataset[name])}"
        ).strip()
        for name, position in point.items()
    )


def entitle(figure: Figure, dataset: xr.Dataset, point: Point) -> None:
    if point:
        figure.suptitle(textwrap.fill(f"at {words(dataset, point)}", 110, break_long_words=False))


def spread(count: int, most: int) -> list[int]:
    """At most so many positions, with both ends."""
    return sorted({round(position) for position in np.linspace(0, count - 1, min(count, most))})


def sweep_panels(dataset: xr.Dataset) -> tuple[Figure, dict[str, Any]]:
    """A panel for each varied name, with that name along it."""
    names = varied(dataset)
    figure, axes = panels(-(-len(names) // 2), min(2, len(names)), height=2.7)
    for spare in axes[len(names) :]:
        spare.remove()
    for name, panel in zip(names, axes):
        along(panel, dataset[name])
    return figure, dict(zip(names, axes))


def along(axes: Any, coordinate: xr.DataArray) -> None:
    axes.set_xlabel(label(literal(coordinate.name), coordinate))
    ends = float(coordinate.min()), float(coordinate.max())
    axes.update_datalim([(end, 0) for end in ends], updatey=False)  # also where the values are NaN
    if is_geometric(coordinate):
        axes.set_xscale("log")
    elif coordinate.dtype.kind == "i":
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))


def is_geometric(coordinate: xr.DataArray) -> bool:
    values = np.sort(coordinate.values)
    return bool(
        len(values) > 2
        and values[0] > 0
        and values[-1] > 30 * values[0]
        and np.median(values) < 0.25 * values[-1]
    )


def line_through(variable: xr.DataArray, point: Point, name: str) -> xr.DataArray:
    return variable.isel(without(point, name)).sortby(name)
