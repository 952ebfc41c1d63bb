"""The curves of a plot that a study lists, in one panel for each unit.

Colours tell the curves of one quantity apart, and dashes and markers tell the quantities of a panel apart.
"""

from textwrap import fill
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from mbo.figures import points
from mbo.figures.chosen_series import (
    Series,
    described,
    linear_within,
    mark_flagged,
    member_name,
    members,
)
from mbo.figures.chosen_values import FLAG
from mbo.figures.style import (
    COLOURS,
    FEW_VALUES,
    axis_label,
    bath_colours,
    categories,
    is_categorical,
    key,
    label,
    legend_beside,
    line_style,
    literal,
    panels,
)
from mbo.numerics.arrays import Array
from mbo.study.block import Block
from mbo.study.plot import LEGEND_ENTRIES, Plot, ResultAxis

_MARKERS = "osDvP*"  # one for each quantity of a panel
_MOST_NAMED_POINTS = 12  # more names beside the points of a curve would cover each other
_LABEL_WIDTH = 26  # letters, which fit along a stacked panel
_EDGE = 0.03  # the height within a panel at which a missing value is marked


def draw_curves(series: list[Series], across: Series | None, plot: Plot) -> tuple[Figure, list[str]]:
    """Return a figure of the quantities, and the remarks for its title.

    They are drawn against the result `across`, or against the plot's dimension if that is None.
    """
    (dim,), remarks = plot.dims, list[str]()
    figure, all_axes = panels(len(plot.panels), height=2.9 if len(plot.panels) == 1 else 1.9, sharex=True)
    guide = across or next(one for one in series if dim in one.values.dims)
    legend: dict[str, Line2D] = {}
    for axes, axis in zip(all_axes, plot.panels):
        in_panel = [one for one in series if any(one.quantity is quantity for quantity in axis.quantities)]
        panel = _Panel(axes, guide, plot)
        has_a_family = any(set(one.values.dims) - {dim} for one in in_panel)
        for number, one in enumerate(in_panel):
            colour = "black" if has_a_family else COLOURS[series.index(one)]
            panel.draw(one, number, is_alone=len(in_panel) == 1, colour=colour)
        panel.finish(in_panel, axis, remarks)
        legend |= panel.legend
    if plot.against:
        _scale(all_axes[-1], "x", plot.against, guide.values.values, remarks)
        all_axes[-1].set_xlabel(guide.label(plot.against.label))
        remarks.append(f"along {guide.label(None, dim)}")
    else:
        guide.finish_axis(all_axes[-1], "x", dim)
    if legend:
        legend_beside(figure, list(legend.values()))
    return figure, remarks


class _Panel:
    """One panel in the making, with the entries that it adds to the legend.

    The `guide` gives the horizontal positions: its values if the plot is against a result, and otherwise its
    coordinate.
    """

    def __init__(self, axes: Any, guide: Series, plot: Plot) -> None:
        self.axes, self.guide, self.plot, self.dim = axes, guide, plot, plot.dims[0]
        self.legend: dict[str, Line2D] = {}
        self.marks: list[Line2D] = []
        self.colour_bars: set[str] = set()

    def draw(self, series: Series, number: int, is_alone: bool, colour: str) -> None:
        """Draw the curves of a quantity that follows `number` others. A lone curve has `colour`."""
        values = series.values
        is_level = self.dim not in values.dims
        x = (
            self.guide.values
            if self.plot.against
            else (self.guide if is_level else series).positions(self.dim)
        )
        flags = values.coords.get(FLAG, xr.DataArray(0)).variable
        if self.plot.against and FLAG in x.coords:
            flags = flags.where(flags > 0, x[FLAG].variable)
        values, x = (array.transpose(..., self.dim) for array in xr.broadcast(values, x))
        flags = flags.set_dims(values.sizes)
        family = members(values, self.plot)
        looks, bar = _looks(values, series)
        for member, look in zip(family, looks):
            if not member:
                look["color"] = colour
            if number and look.get("linestyle", "-") == "-":
                look["linestyle"] = line_style(number * len(COLOURS))["linestyle"]
            curve, across = values.isel(member), x.isel(member).values
            line = self._line(across, curve, look, number, is_level)
            if series.quantity.averaged and not self.plot.against and not is_level:
                points.draw_averages(self.axes, across, curve, line.get_color())
            self._mark(across, curve.values, flags.isel(member).values)
            if self.plot.against and not number and (len(family) == 1 or is_categorical(curve[self.dim])):
                self._name_points(across, curve)
            name = ", ".join(filter(None, [series.name * (not is_alone), member_name(values, member)]))
            if name and not bar:
                line.set_label(name)
                self.legend[name] = line
        if bar and not is_alone:
            look = {"linestyle": line.get_linestyle(), "marker": line.get_marker()}
            self.legend[series.name] = key(series.name, "0.3", **look)
        if bar and (dim := str(values.dims[0])) not in self.colour_bars:
            self.colour_bars.add(dim)
            self.axes.figure.colorbar(bar, ax=self.axes, label=axis_label(values[dim]))

    def _line(
        self, x: Array, curve: xr.DataArray, look: dict[str, Any], number: int, is_level: bool
    ) -> Line2D:
        """Draw one curve. A quantity that lacks the plot's dimension is a level line across the panel."""
        if is_level and curve.notnull().any():
            return self.axes.axhline(curve.values[0], **look)
        if is_categorical(curve[self.dim]):
            look |= {"marker": _MARKERS[number], "linestyle": ""}
        elif curve.size < FEW_VALUES:
            look |= {"marker": _MARKERS[number], "markersize": 3}
        if number:  # An open marker leaves an equal value of the first quantity visible.
            look |= {"markerfacecolor": "none", "markersize": 5, "markeredgewidth": 0.7}
        return self.axes.plot(x, curve.values, **look)[0]

    def _mark(self, x: Array, y: Array, flags: Array) -> None:
        """Mark the flagged values. Those that are missing are marked along the lower edge."""
        self.marks += mark_flagged(self.axes, x, y, flags, size=7.5)
        edge = np.where(np.isnan(y), _EDGE, np.nan)
        self.marks += mark_flagged(self.axes, x, edge, flags, transform=self.axes.get_xaxis_transform())

    def _name_points(self, x: Array, curve: xr.DataArray) -> None:
        """Write the dimension's value beside the two ends of a curve, or beside each of a few categories."""
        known = np.flatnonzero(np.isfinite(x) & np.isfinite(curve.values)).tolist()
        names_all = is_categorical(curve[self.dim]) and len(known) <= _MOST_NAMED_POINTS
        for position in known if names_all else dict.fromkeys(known[:1] + known[-1:]):
            is_right = x[position] > (x[known].min() + x[known].max()) / 2
            self.axes.annotate(
                described(curve[self.dim], position),
                (x[position], curve.values[position]),
                (-5 if is_right else 5, 3),
                textcoords="offset points",
                ha="right" if is_right else "left",
                fontsize=7,
                color="0.3",
            )
        self.axes.margins(y=0.08)

    def finish(self, series: list[Series], axis: ResultAxis, remarks: list[str]) -> None:
        """Draw the constants, and give the vertical axis its scale and its label."""
        for number, level in enumerate(axis.levels):
            dashes = line_style((2 + number) * len(COLOURS))["linestyle"]
            name = literal(level.label, 60)
            self.legend[name] = self.axes.axhline(level.value, color="black", linestyle=dashes, label=name)
            self.axes.update_datalim([(0, level.value)], updatex=False)
        self.legend |= {str(mark.get_label()): mark for mark in self.marks}
        shown = [one.values.values.ravel() for one in series] + [[level.value for level in axis.levels]]
        _scale(self.axes, "y", axis, np.concatenate(shown), remarks)
        first = series[0]
        is_too_long = len(self.plot.panels) > 1 and len(first.name) > _LABEL_WIDTH
        if axis.label is None and (len(series) > 1 or is_too_long):
            names = dict.fromkeys(
                one.quantity.label or one.quantity.variable.replace("_", " ") for one in series
            )
            self.axes.set_ylabel(label(fill(literal(", ".join(names), 90), _LABEL_WIDTH), first.values))
        else:
            self.axes.set_ylabel(first.label(axis.label))
        if first.words:
            categories(self.axes, first.words, "y")


def _scale(axes: Any, letter: str, axis: ResultAxis, values: Array, remarks: list[str]) -> None:
    """Give the axis `letter`, which shows these values of results, its scale and its limits."""
    if axis.is_log:
        if linear := linear_within(values, remarks):
            getattr(axes, f"set_{letter}scale")("symlog", linthresh=linear)
        else:
            getattr(axes, f"set_{letter}scale")("log", nonpositive="mask")
    ends = [(end, end) for end in axis.limits or () if end is not None]
    axes.update_datalim(ends, updatex=letter == "x", updatey=letter == "y")  # for the margin of a free end
    axes.autoscale_view()
    if axis.limits:
        axes.set(**{f"{letter}lim": axis.limits})


def _looks(values: xr.DataArray, series: Series) -> tuple[list[dict[str, Any]], ScalarMappable | None]:
    """Return the style of each curve of a quantity, and a colour bar if there are too many for a legend."""
    family, baths = values.dims[:-1], series.study.baths
    if family == ("bath",) and not any(
        isinstance(bath.temperature, str) or bath.is_probe for bath in baths.values()
    ):
        temperatures = Block.at_first_point(series.study).model.temperatures.ravel()
        colours = dict(zip(baths, bath_colours(temperatures)))
        return [{"color": colours[name]} for name in values["bath"].values], None
    if len(family) != 1 or is_categorical(coordinate := values[family[0]]):
        return [line_style(number) for number in range(len(members(values, series.plot)))], None
    if coordinate.size <= LEGEND_ENTRIES:
        shades = 0.88 * np.argsort(np.argsort(coordinate.values)) / (coordinate.size - 1)
        return [{"color": colormaps["viridis"](shade)} for shade in shades], None
    norm = LogNorm if points.is_geometric(coordinate) else Normalize
    bar = ScalarMappable(norm(coordinate.values.min(), coordinate.values.max()), "viridis")
    return [{"color": colour, "linewidth": 0.8} for colour in bar.to_rgba(coordinate.values)], bar
