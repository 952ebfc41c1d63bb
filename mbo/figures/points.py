"""Chooses and names the points of a sweep that a figure shows.

Every dimension of the sweep is *swept*. Those that can be the axis of a plot are also *varied*: they have
several values, and are not the realisations of an ensemble.
"""

from math import prod
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.colors import CenteredNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mbo.figures.selection import MOST_BATHS
from mbo.figures.style import axis_label, categories, is_categorical, literal, name_of, panels, unit_of
from mbo.figures.ticks import distinct_digits, in_powers_of_ten
from mbo.numerics.averages import Averages
from mbo.study.study import Study
from mbo.study.sweep.entries import REALISATION

Data = dict[str, xr.Dataset]  # the datasets that a figure is drawn from, by stage
Point = dict[str, int]  # a position along each of some swept names
_VALUES_A_LINE = 3  # of a title. More would be wider than a figure of one panel


def study_of(dataset: xr.Dataset) -> Study:
    """Return a dataset's study with the units that are shown, which `saving.drawn` has attached to it."""
    study: Study = dataset.attrs["resolved_study"]
    return study


def mode_name(dataset: xr.Dataset, mode: int, prefix: str = "mode ") -> str:
    """Return the name of a mode, which counts from 0. If it has none, return its number after `prefix`."""
    names = study_of(dataset).names
    return literal(names[mode], 20) if names else f"{prefix}{mode + 1}"


def swept(dataset: xr.Dataset) -> list[str]:
    """Return the names of all the dimensions of the sweep."""
    return list(dataset.attrs["swept"])


def varied(dataset: xr.Dataset) -> list[str]:
    """Return the swept names that have several values, longest first, without the realisations."""
    names = (name for name in dataset.attrs["axes"] if dataset.sizes[name] > 1)
    return sorted(names, key=lambda name: -dataset.sizes[name])


def averaged(values: xr.DataArray) -> xr.DataArray:
    """Return the mean over the realisations, with the other averages as its coordinates."""
    averages = Averages.of(values.values.astype(float), values.dims.index(REALISATION))
    mean = values.isel({REALISATION: 0}, drop=True).copy(data=averages.mean)
    unit = {"units": values.attrs.get("units", "1")}
    return mean.assign_coords(
        realisations=(mean.dims, averages.count),
        standard_error=(mean.dims, averages.standard_error, unit),
        geometric_mean=(mean.dims, averages.geometric_mean, unit),
    )


def draw_averages(axes: Any, x: Any, mean: xr.DataArray, colour: Any) -> None:
    """Draw the standard error as a band, and the geometric mean dashed, for a result of `averaged`.

    Categories get an error bar and a dash each.
    """
    error = mean["standard_error"].values
    if is_categorical(mean[mean.dims[0]]):
        axes.errorbar(x, mean.values, error, fmt="none", color=colour, linewidth=0.8)
        axes.plot(x, mean["geometric_mean"].values, "_", color=colour, markersize=10)
        return
    axes.fill_between(x, mean.values - error, mean.values + error, color=colour, alpha=0.25, linewidth=0)
    axes.plot(x, mean["geometric_mean"].values, "--", color=colour, linewidth=0.8)


def highest(score: xr.DataArray, names: list[str]) -> Point:
    """Return the point along `names` at which `score` is largest, over any other dimensions that it has."""
    score = score.fillna(-np.inf).max([dim for dim in score.dims if dim not in names])
    index = np.unravel_index(score.values.argmax(), score.shape)
    return {str(dim): int(position) for dim, position in zip(score.dims, index)}


def first_stable(dataset: xr.Dataset, variable: str) -> Point:
    """Return the first point of the sweep at which the variable is not NaN, as it is at unstable points."""
    names = swept(dataset)
    first_entry = dataset[variable].isel({dim: 0 for dim in dataset[variable].dims if dim not in names})
    return highest(first_entry.notnull() * 1.0, names)


def sampled_point(data: Data, stage: str = "transport_curves") -> Point:
    """Return the point of the sweep at which a stage computed its curves."""
    model = data["model"]
    names = swept(model)
    index = np.unravel_index(int(data[stage]["sampled_point"]), [model.sizes[name] for name in names])
    return dict(zip(names, map(int, index)))


def without(point: Point, *names: str | None) -> Point:
    """Return the point without these names, so that it selects whole lines along them."""
    return {name: position for name, position in point.items() if name not in names}


def value_of(coordinate: xr.DataArray, position: int) -> str:
    """Return one value of a coordinate as text, such as "T = 300 K". Natural units are left out."""
    value = coordinate.values[position]
    value = coordinate.attrs["names"][value] if "names" in coordinate.attrs else value
    if isinstance(value, str):
        return literal(value)
    unit = "" if "E" in coordinate.attrs.get("units", "").replace("E_h", "") else unit_of(coordinate)
    digits = distinct_digits(coordinate.values)
    rounded = in_powers_of_ten(f"{value:.{digits}g}").replace("-", "−")
    number = value if coordinate.dtype.kind == "i" else rounded
    return f"{name_of(coordinate)} = {number} {unit}".strip()


def words(dataset: xr.Dataset, point: Point) -> str:
    """Return the values of the swept names at a point, as one line of text."""
    return ", ".join(value_of(dataset[name], position) for name, position in point.items())


def title_lines(values: list[str]) -> list[str]:
    """Join the texts of some values into lines that fit above a figure."""
    starts = range(0, len(values), _VALUES_A_LINE)
    return [", ".join(values[start : start + _VALUES_A_LINE]) for start in starts]


def entitle(figure: Figure, dataset: xr.Dataset, point: Point, *remarks: str, subject: str = "") -> None:
    """Give the figure a title that says which point of the sweep is shown, and what is left out."""
    values = [value_of(dataset[name], position) for name, position in point.items()]
    lines = title_lines(values)
    where = " ".join(filter(None, [subject, "at" if lines else "", ",\n".join(lines)]))
    if title := "\n".join(filter(None, [where, "; ".join(filter(None, remarks))])):
        figure.suptitle(title)
        figure.set_figheight(figure.get_figheight() + 0.15 * title.count("\n"))


def one_of(dataset: xr.Dataset, point: Point) -> str:
    """Return the remark that only one point of the sweep is shown, or nothing if there is only one."""
    count = prod(dataset.sizes[name] for name in point)
    return f"one of the sweep's {count:,} points" if count > 1 else ""


def if_unstable(eom: xr.Dataset, point: Point) -> str:
    """Return the remark that the transient at a point leads to no steady state, or nothing if it does."""
    grows = "growth_error" in eom and bool(eom["growth_error"].isel(point).notnull().any())
    return "unstable: there is no steady state" if grows else ""


def some_of(shown: int, count: int, nouns: str) -> str:
    """Return a remark such as "4 of 9 modes shown", or nothing if all are shown."""
    return f"{shown} of {count:,} {nouns} shown" if shown < count else ""


def temperatures_at(data: Data, point: Point) -> Any:
    """Return the baths' temperatures at a point, averaged along any swept name that the point lacks."""
    temperature = data["model"]["bath_temperature"].isel(point)
    return temperature.mean([dim for dim in temperature.dims if dim != "bath"]).fillna(0).values


def shown_baths(temperatures: Any) -> list[int]:
    """Return the baths to show. Two mirror each other in the steady state, so the hotter stands for both."""
    if len(temperatures) == 2:
        return [int(np.argmax(temperatures))]
    return spread(len(temperatures), MOST_BATHS)


def spread(count: int, most: int) -> list[int]:
    """Return at most `most` evenly spread positions among `count`, including both ends."""
    return sorted({round(position) for position in np.linspace(0, count - 1, min(count, most))})


def sweep_panels(dataset: xr.Dataset) -> tuple[Figure, dict[str, Any]]:
    """Return a figure with a panel for each varied name, and those panels by name."""
    names = varied(dataset)
    figure, axes = panels(-(-len(names) // 2), min(2, len(names)), height=2.7)
    for spare in axes[len(names) :]:
        spare.remove()
    for name, panel in zip(names, axes):
        along(panel, dataset[name])
    return figure, dict(zip(names, axes))


def along(axes: Any, coordinate: xr.DataArray) -> None:
    """Label and scale the horizontal axis for a swept coordinate."""
    axes.set_xlabel(axis_label(coordinate))
    ends = float(coordinate.min()), float(coordinate.max())
    axes.update_datalim([(end, 0) for end in ends], updatey=False)  # also where the values are NaN
    if "names" in coordinate.attrs:
        categories(axes, coordinate.attrs["names"])
        axes.set_xlim(ends[0] - 0.5, ends[1] + 0.5)
    elif is_geometric(coordinate):
        axes.set_xscale("log")
    elif coordinate.dtype.kind == "i":
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))


def is_geometric(coordinate: xr.DataArray) -> bool:
    """Tell whether a coordinate's values are so spread that they want a logarithmic axis."""
    values = np.sort(coordinate.values)
    return bool(
        len(values) > 2
        and values[0] > 0
        and values[-1] > 10 * values[0]
        and np.median(values) < 0.3 * values[-1]
    )


def line_through(variable: xr.DataArray, point: Point, name: str) -> xr.DataArray:
    """Return the variable along one swept name, in ascending order, with the others fixed at the point."""
    return variable.isel(without(point, name)).sortby(name)


def edges(coordinate: xr.DataArray, is_log: bool) -> Any:
    """Return the edges of the cells of a colour map that has one cell for each value of the coordinate."""
    values = coordinate.values
    middles = np.sqrt(values[1:] * values[:-1]) if is_log else (values[1:] + values[:-1]) / 2
    margin = 0.5 * (coordinate.dtype.kind == "i" and not is_log)
    return np.concatenate([values[:1] - margin, middles, values[-1:] + margin])


def colour_scale(values: xr.DataArray) -> dict[str, Any]:
    """Return the colour map and its norm for some values, centred on 0 if both signs matter."""
    signed = min(-float(values.min()), float(values.max())) > 0.02 * float(abs(values).max())
    return {"cmap": "RdBu_r", "norm": CenteredNorm()} if signed else {"cmap": "viridis", "norm": Normalize()}
