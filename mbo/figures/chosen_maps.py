"""The colour maps of a plot that a study lists with two dimensions as `x`."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import LogNorm, Normalize, SymLogNorm, TwoSlopeNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from mbo.figures import points
from mbo.figures.chosen_series import Series, linear_within, mark_flagged, member_name, members
from mbo.figures.chosen_values import FLAG
from mbo.figures.style import legend_beside, panels
from mbo.study.plot import Plot, ResultAxis


def draw_maps(series: Series, plot: Plot) -> tuple[Figure, list[str]]:
    """Return a figure with a map for each member of the family, and the remarks for its title."""
    (x, y), (colours,), values = plot.dims, plot.panels, series.values
    family, remarks, marks = members(values, plot), list[str](), dict[object, Line2D]()
    columns = min(3, len(family)) if len(family) != 4 else 2
    figure, all_axes = panels(-(-len(family) // columns), columns, height=3.2 if len(family) == 1 else 2.3)
    scale = _colour_scale(series, colours, remarks)
    cells = [points.edges(series.positions(dim), dim in plot.log) for dim in (x, y)]
    cell_x, cell_y = np.meshgrid(*((edges[1:] + edges[:-1]) / 2 for edges in cells), indexing="ij")
    for axes, member in zip(all_axes, family):
        axes.set(facecolor="0.8", title=member_name(values, member))  # Grey shows where there is no value.
        mesh = axes.pcolormesh(*cells, values.isel(member).T, rasterized=True, **scale)
        if FLAG in values.coords:
            entries = mark_flagged(axes, cell_x, cell_y, values[FLAG].isel(member).values, size=3)
            marks |= {entry.get_label(): entry for entry in entries}
        series.finish_axis(axes, "x", x)
        series.finish_axis(axes, "y", y)
    for spare in all_axes[len(family) :]:
        spare.remove()
    bar = figure.colorbar(mesh, ax=list(all_axes[: len(family)]), label=series.label(colours.label))
    if series.words:
        bar.set_ticks(range(len(series.words)), labels=series.words)
    if marks:
        legend_beside(figure, list(marks.values()))
    return figure, remarks


def _colour_scale(series: Series, axis: ResultAxis, remarks: list[str]) -> dict[str, Any]:
    if count := len(series.words):
        return {"cmap": colormaps["viridis"].resampled(count), "norm": Normalize(-0.5, count - 0.5)}
    scale, (low, high) = points.colour_scale(series.values), axis.limits or (None, None)
    if axis.is_log:
        linear = linear_within(series.values.values, remarks)
        scale["norm"] = SymLogNorm(linear, vmin=low, vmax=high) if linear else LogNorm(low, high)
    elif low is not None and high is not None and low < 0 < high:
        scale = {"cmap": "RdBu_r", "norm": TwoSlopeNorm(0, low, high)}
    elif axis.limits:
        scale = {"cmap": "viridis", "norm": Normalize(low, high)}
    scale["norm"].autoscale_None(np.ma.masked_invalid(series.values.values))
    return scale
