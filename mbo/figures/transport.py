"""A study's steady currents, their fluctuations and their spectrum.

A *varied* name is a swept name that has several values, other than the realisations of an ensemble.
"""

from itertools import cycle
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from mbo.figures import points, single_point
from mbo.figures.points import Data
from mbo.figures.selection import MOST_BATHS
from mbo.figures.style import (
    LOG_FLOOR,
    axis_label,
    bath_colours,
    categories,
    dotted,
    is_categorical,
    key,
    label,
    legend_beside,
    literal,
    panels,
    spans_decades,
    zero_line,
)
from mbo.methods.registry import best_methods_for, method_named
from mbo.study.sweep.entries import REALISATION

_VISIBLE = 2e-3  # a spectral current below this share of its peak cannot be told from 0 in the plot

# The methods' markers, which stay visible on top of each other, since the methods should agree.
_MARKERS: list[dict[str, Any]] = [
    {"marker": ".", "markersize": 3},
    {"marker": "o", "markersize": 6, "fillstyle": "none", "markeredgewidth": 0.7},
    *({"marker": shape, "fillstyle": "none", "markeredgewidth": 0.7} for shape in "x+sD^v"),
]


def _markers(data: Data) -> dict[str, dict[str, Any]]:
    """Return the marker of each method whose current is in the data, with the best method first."""
    styles = zip(best_methods_for("steady_current"), cycle(_MARKERS))
    return {method: marker for method, marker in styles if method in data}


def _peak_and_baths(data: Data, best: xr.Dataset) -> tuple[points.Point, list[int], list[Any]]:
    """Return the point of the largest current, the baths to show, and the colours of all baths."""
    point = points.highest(abs(best["steady_current"]), points.swept(best))
    temperatures = points.temperatures_at(data, {})
    is_driven = "steady_power" in best  # then two baths do not mirror each other
    shown = points.spread(len(temperatures), MOST_BATHS) if is_driven else points.shown_baths(temperatures)
    return point, shown, bath_colours(temperatures)


def _out_of(dataset: xr.Dataset, baths: list[int]) -> str:
    name = literal(dataset["bath"].values[baths[0]], longest=16)
    return f"out of {name}" if len(baths) == 1 else "out of the bath"


def _bath_keys(dataset: xr.Dataset, baths: list[int], colours: list[Any]) -> list[Line2D]:
    keys = [key(literal(dataset["bath"].values[number], longest=20), colours[number]) for number in baths]
    return keys if len(keys) > 1 else []


def _left_out(baths: list[int], colours: list[Any]) -> str:
    return points.some_of(len(baths), len(colours), "baths") if len(colours) > 2 else ""


def currents(data: Data) -> Figure:
    """Draw the steady currents by each method, along each varied name, or as bars if there is none."""
    markers = _markers(data)
    methods = list(markers)
    best = data[methods[0]]
    point, baths, colours = _peak_and_baths(data, best)
    keys = [
        key(method_named(method).title.removeprefix("the "), "black", linestyle="", **marker)
        for method, marker in markers.items()
    ]
    if not points.varied(best):
        return single_point.currents(data, methods, point)
    figure, by_name = points.sweep_panels(best)
    for name, axes in by_name.items():
        is_joined = not is_categorical(best[name])
        marked = points.spread(best.sizes[name], 21) if is_joined else None
        for method in methods:
            lines = points.line_through(data[method]["steady_current"], point, name).isel(bath=baths).load()
            if method == methods[0] and spans_decades(lines):
                axes.set_yscale("log")
                # The best method sets the range, since the others may show only their numerical error.
                axes.set_ylim(float(lines.min()) / 2, 2 * float(lines.max()))
            style = markers[method] | {"linestyle": "-" if method == methods[0] and is_joined else ""}
            for number, line in zip(baths, lines.transpose("bath", ...)):
                axes.plot(line[name], line, markevery=marked, color=colours[number], **style)
        axes.set_ylabel(label(f"current {_out_of(best, baths)}", best["steady_current"]))
        if others := points.without(point, name):
            axes.set_title(points.words(best, others), loc="right")
        if float(lines.min()) <= 0:
            zero_line(axes)
    legend_beside(figure, keys + _bath_keys(best, baths, colours))
    points.entitle(figure, best, {}, _left_out(baths, colours))
    return figure


def ensemble(data: Data) -> Figure:
    """Draw the mean current of an ensemble along each varied name, or its histogram if there is none."""
    best = data[next(iter(_markers(data)))]
    point, (bath, *_), colours = _peak_and_baths(data, best)
    current = best["steady_current"].isel(bath=bath).load()
    mean = points.averaged(current)
    point = points.without(point, REALISATION)
    colour = colours[bath]
    words = label(f"current {_out_of(best, [bath])}", current)
    if points.varied(best):
        figure, by_name = points.sweep_panels(best)
        for name, axes in by_name.items():
            line = points.line_through(mean, point, name)
            axes.plot(line[name], line, dotted(line[name]), color=colour)
            points.draw_averages(axes, line[name], line, colour)
            axes.set(ylabel=words, yscale="log" if spans_decades(line) else "linear")
            axes.set_title(points.words(best, points.without(point, name)), loc="right")
    else:
        figure, (axes,) = panels()
        mean = mean.isel(point)
        axes.hist(current.isel(point).dropna(REALISATION), "sqrt", color=colour, alpha=0.4)
        error = mean["standard_error"]
        axes.axvspan(float(mean - error), float(mean + error), color="0.5", alpha=0.3)
        axes.axvline(float(mean), color=colour)
        axes.axvline(float(mean["geometric_mean"]), color=colour, linestyle="--")
        axes.set(xlabel=words, ylabel="realisations")
    keys = [key("mean ± standard error", colour), key("geometric mean", colour, linestyle="--")]
    if {is_categorical(best[name]) for name in points.varied(best)} == {True}:
        for entry, marker in zip(keys, "o_"):
            entry.set(marker=marker, linestyle="")
    legend_beside(figure, keys)
    figure.suptitle(f"{best.sizes[REALISATION]:,} realisations")
    return figure


def current_map(data: Data) -> Figure:
    """Draw the current out of the first bath as a colour map over the two longest sweeps."""
    best = data[next(iter(_markers(data)))]
    current = best["steady_current"].isel(bath=0)
    x, y = points.varied(best)[:2]
    others = points.without(points.highest(abs(current), points.swept(best)), x, y)
    plane = current.isel(others).load().sortby([x, y]).transpose(y, x)
    plane = plane.isel({name: points.spread(plane.sizes[name], 400) for name in (x, y)})
    figure, (axes,) = panels(height=3.2)
    axes.set_facecolor("0.8")  # unstable points
    cells = (points.edges(plane[name], points.is_geometric(plane[name])) for name in (x, y))
    mesh = axes.pcolormesh(*cells, plane, rasterized=True, **points.colour_scale(plane))
    points.along(axes, plane[x])
    axes.set(ylabel=axis_label(plane[y]), yscale="log" if points.is_geometric(plane[y]) else "linear")
    if is_categorical(plane[y]):
        categories(axes, plane[y].attrs["names"], "y")
    figure.colorbar(mesh, label=label(f"current {_out_of(best, [0])}", current))
    points.entitle(figure, best, others)
    return figure


def cumulants(data: Data) -> Figure:
    """Draw the first three cumulants of the heat, per unit of time, along the longest sweep."""
    landauer = data["landauer"]
    point, baths, colours = _peak_and_baths(data, landauer)
    name = next(iter(points.varied(landauer)), None)
    if name is None:
        return single_point.cumulants(data, point)
    shown = {"steady_current": "mean", "current_noise": "variance", "third_cumulant": "third cumulant"}
    figure, all_axes = panels(1, 3, height=2.3)
    for axes, (variable, words) in zip(all_axes, shown.items()):
        values = landauer[variable].isel(points.without(point, name)).isel(bath=baths).load()
        for number, line in zip(baths, values.sortby(name).transpose("bath", ...)):
            axes.plot(line[name], line, dotted(line[name]), color=colours[number])
        points.along(axes, landauer[name])
        axes.set_yscale("log" if spans_decades(values) else "linear")
        axes.set_ylabel(label(f"{words} / time", values))
    if len(baths) > 1:
        legend_beside(figure, _bath_keys(landauer, baths, colours))
    subject = f"cumulants of the heat {_out_of(landauer, baths)}"
    points.entitle(figure, landauer, points.without(point, name), _left_out(baths, colours), subject=subject)
    return figure


def _sampled(data: Data) -> tuple[xr.Dataset, points.Point, list[int], list[Any]]:
    """Return the transport curves, their point of the sweep, the baths to show, and all baths' colours."""
    point = points.sampled_point(data)
    temperatures = points.temperatures_at(data, point)
    return data["transport_curves"], point, points.shown_baths(temperatures), bath_colours(temperatures)


def spectral_current(data: Data) -> Figure:
    """Draw the heat current per unit of frequency, and its running integral."""
    curves, point, baths, colours = _sampled(data)
    figure, (density, running) = panels(2, sharex=True, height=1.8)
    omega = curves["curve_frequency"]
    sizes = abs(curves["spectral_current"]).max("bath")
    visible = omega.where(sizes >= _VISIBLE * sizes.max())
    low, high = float(visible.min()), float(visible.max())
    margin = 0.2 * (high - low)  # Heat that flows within one octave is shown close up, with this margin.
    limits = (low - margin, high + margin) if high > low > high / 2 else (0, float(omega.max()))
    shown = {"spectral_current": "spectral current", "running_current": "its running integral"}
    for axes, (variable, words) in zip((density, running), shown.items()):
        for number in baths:
            axes.plot(omega, curves[variable].isel(bath=number), color=colours[number])
        axes.set(ylabel=label(words, curves[variable]), xlim=limits)
        zero_line(axes)
    running.set_xlabel(axis_label(omega))
    if len(baths) > 1:
        legend_beside(figure, _bath_keys(curves, baths, colours))
    remarks = points.one_of(data["model"], point), _left_out(baths, colours)
    points.entitle(figure, data["model"], point, *remarks, subject=f"heat {_out_of(curves, baths)}")
    return figure


def _wants_a_linear_axis(curves: xr.Dataset) -> bool:
    """Tell whether the conductance is that of a molecule, or else rises between 0 K and room temperature.

    That of trapped ions or of a circuit has done all its rising within the first step of such an axis.
    """
    if "even_conductance" not in curves:
        return False
    total = curves["even_conductance"].sum("bath").values
    return points.study_of(curves).structure is not None or bool(total[1] < total[-1] / 2)


def conductance(data: Data) -> Figure:
    """Draw the linear conductance from a bath to all others against their common temperature."""
    curves, point, baths, _ = _sampled(data)
    colours = bath_colours(points.temperatures_at(data, {}))
    figure, (axes,) = panels(height=2.7)
    is_linear = _wants_a_linear_axis(curves)
    temperature = curves["even_temperature" if is_linear else "curve_temperature"]
    values = curves["even_conductance" if is_linear else "linear_conductance"].isel(bath=baths)
    for number, line in zip(baths, values.transpose("bath", ...)):
        width = 2.4 - 1.6 * (number + 1) / len(colours)  # so that equal curves all show
        axes.plot(temperature, line, color=colours[number] if len(baths) > 1 else "black", linewidth=width)
    axes.set_xscale("linear" if is_linear else "log")
    axes.set_xlabel(label("temperature of all baths", temperature))
    axes.set(ylabel=label("conductance", values), ylim=(0, 1.05 * float(values.fillna(0).max()) or None))
    axes.margins(x=0)
    if len(baths) > 1:
        legend_beside(figure, _bath_keys(curves, baths, colours), "to the rest from")
    names = points.study_of(curves).model_names
    point = {name: position for name, position in point.items() if name in names}
    points.entitle(
        figure, data["model"], point, points.one_of(data["model"], point), _left_out(baths, colours)
    )
    return figure


def comparison(data: Data) -> Figure:
    """Draw the measured and the allowed discrepancy between the methods, along each varied name."""
    compared = data["comparison"]
    figure, by_name = points.sweep_panels(compared)
    curves = {"discrepancy": "measured", "allowed_discrepancy": "allowed"}
    for name, axes in by_name.items():
        styles = ("o", "_") if is_categorical(compared[name]) else (".-", "--")
        for (variable, words), style in zip(curves.items(), styles):
            others = [dim for dim in compared[variable].dims if dim != name]
            worst = compared[variable].max(others).sortby(name)
            axes.semilogy(worst[name], np.maximum(worst, LOG_FLOOR), style, linewidth=0.8, label=words)
        axes.set_ylabel("discrepancy / largest current")
    legend_beside(figure, axes.get_lines())
    return figure
