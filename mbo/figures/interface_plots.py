"""The transmission of an interface, and its conductance per area beside the usual estimates."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from mbo.figures import points
from mbo.figures.points import Data
from mbo.figures.style import (
    COLOURS,
    axis_label,
    bath_colours,
    dotted,
    key,
    label,
    legend_beside,
    literal,
    panels,
    spans_decades,
)
from mbo.study.sweep.entries import REALISATION

_CONDUCTANCE = "conductance per area"


def transmission(data: Data) -> Figure:
    """Draw the transmission, averaged over the wave vectors, beside that of each perfect crystal."""
    curves = data["transport_curves"]
    figure, (axes,) = panels(height=2.7)
    omega = curves["interface_frequency"]
    for number, name in enumerate(curves["bath"].values):
        axes.plot(
            omega,
            curves["crystal_transmission"].isel(bath=number),
            color=COLOURS[number],
            linestyle=("-", "--")[number],  # so that both show where the crystals are the same
            linewidth=0.9,
            label=f"{literal(name, 20)} alone",
        )
    _draw_with_error(axes, omega, curves, "interface_transmission")
    axes.set(xlabel=axis_label(omega), ylabel="transmission per cell, mean over $k$")
    return _finished(figure, axes, data)


def conductance(data: Data) -> Figure:
    """Draw the conductance per area against temperature, with diffuse mismatch and the radiation limit."""
    curves = data["transport_curves"]
    figure, (axes,) = panels(height=2.7)
    temperature, exact = curves["interface_temperature"], curves["interface_conductance"]
    axes.plot(temperature, curves["radiation_limit"], ":", color=COLOURS[3], label="radiation limit")
    mismatch = curves["diffuse_mismatch_conductance"]
    axes.plot(temperature, mismatch, "--", color=COLOURS[2], label="diffuse mismatch")
    _draw_with_error(axes, temperature, curves, "interface_conductance")
    axes.set(xlabel=label("temperature", temperature), ylabel=label(_CONDUCTANCE, exact))
    return _finished(figure, axes, data)


def _draw_with_error(axes: Any, x: xr.DataArray, curves: xr.Dataset, name: str) -> None:
    """Draw a curve of the interface, with the error of its sum over k as a band."""
    values, error = curves[name].values, curves[f"{name}_error"].values
    axes.fill_between(x.values, values - error, values + error, color="black", alpha=0.25, linewidth=0)
    axes.plot(x, values, color="black", linewidth=1.6, zorder=1.5, label="interface")  # under the others


def _finished(figure: Figure, axes: Any, data: Data) -> Figure:
    """Start both axes at 0, and add the legend and the point of the sweep that the curves belong to."""
    axes.margins(x=0)
    axes.set_xlim(left=0)
    axes.set_ylim(bottom=0)
    legend_beside(figure, axes.get_lines())
    names = points.study_of(data["transport_curves"]).model_names
    point = {name: position for name, position in points.sampled_point(data).items() if name in names}
    points.entitle(figure, data["model"], point, points.one_of(data["model"], point))
    return figure


def conductance_along_sweep(data: Data) -> Figure:
    """Draw the conductance per area along each varied name, with its error. An ensemble is averaged.

    Halves that differ in temperature get a curve each, which is the linear conductance at that temperature.
    """
    landauer = data["landauer"]
    is_level = bool((data["model"]["bath_temperature"].diff("bath").fillna(0) == 0).all())
    colours = ["black"] if is_level else bath_colours(points.temperatures_at(data, {}))
    curves = [_with_error(landauer, bath) for bath in range(len(colours))]
    point = points.highest(curves[0], list(map(str, curves[0].dims)))
    figure, by_name = points.sweep_panels(landauer)
    for name, axes in by_name.items():
        for curve, colour in zip(curves, colours):
            line = points.line_through(curve, point, name)
            look = {"fmt": dotted(line[name]), "color": colour, "elinewidth": 0.8, "capsize": 2, "ms": 6}
            axes.errorbar(line[name].values, line.values, line["error"].values, **look)
        axes.set_yscale("log" if spans_decades(line) else "linear")
        axes.set_ylabel(label(_CONDUCTANCE, landauer["conductance_per_area"]))
        axes.set_title(points.words(landauer, points.without(point, name)), loc="right")
    if not is_level:
        keys = [key(literal(name, 20), colour) for name, colour in zip(landauer["bath"].values, colours)]
        legend_beside(figure, keys, "at $T$ of")
    if points.study_of(landauer).ensemble:
        figure.suptitle(f"mean of {landauer.sizes[REALISATION]:,} realisations")
    return figure


def _with_error(landauer: xr.Dataset, bath: int) -> xr.DataArray:
    """Return the conductance at a bath's temperature, with its error as the coordinate `error`."""
    values, error = (
        landauer[name].isel(bath=bath, bath2=bath).load()
        for name in ("conductance_per_area", "conductance_per_area_error")
    )
    if points.study_of(landauer).ensemble:
        values = points.averaged(values)
        error = xr.apply_ufunc(np.hypot, error.mean(REALISATION), values["standard_error"].fillna(0))
    return values.assign_coords(error=(values.dims, error.transpose(*values.dims).values))
