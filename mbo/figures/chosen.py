"""A plot that a study lists under `plots`, and its numbers as a CSV file."""

from math import prod
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm, Normalize, SymLogNorm, TwoSlopeNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mbo.figures import points
from mbo.figures.saving import save
from mbo.figures.style import (
    axis_label,
    bath_colours,
    categories,
    label,
    legend_beside,
    line_style,
    literal,
    note,
    panels,
    unit_of,
)
from mbo.figures.ticks import use_plain_ticks
from mbo.files import atomic
from mbo.reports.product import Product
from mbo.reports.words import csv_cell
from mbo.study.block import Block
from mbo.study.plot import LEGEND_ENTRIES, VALUES, Plot
from mbo.study.sweep.entries import REALISATION

_DEEPEST_LOG = 1e-6  # a scale with both signs is linear below this share of the largest value, at the least


def write(product: Product) -> None:
    """Draw and save the product's plot, and write the numbers that it shows as a CSV file."""
    assert product.plot is not None
    plot = product.plot

    def draw(data: points.Data) -> Figure:
        values = _selected(data[plot.stage], plot)
        if plot.averaged:
            values = points.averaged(values)
        _write_table(values, product.outputs[-1])
        figure = _Drawing(values, plot, data[plot.stage]).figure()
        use_plain_ticks(figure)
        return figure

    save(product, draw)


def _selected(dataset: xr.Dataset, plot: Plot) -> xr.DataArray:
    """Return the values to plot, with the dimensions of x last.

    A dimension that has a single value left becomes a scalar coordinate.
    """
    values = dataset[plot.y].swap_dims(plot.columns)
    values = values.assign_coords(
        {dim: np.arange(1, size + 1) for dim, size in values.sizes.items() if dim not in values.coords}
    )
    values, kept = values.isel(plot.select).load(), [*plot.x, *([REALISATION] if plot.averaged else [])]
    for second, first in plot.diagonal.items():
        values = values.sel({second: values[first]}).drop_vars(second)
    values = values.squeeze([dim for dim, size in values.sizes.items() if size == 1 and dim not in kept])
    return values.transpose(..., *plot.x)


def _write_table(values: xr.DataArray, path: Path) -> None:
    """Write a row for each value, with a column for each coordinate and the units in the header."""

    def title(variable: xr.DataArray) -> str:
        unit = variable.attrs.get("units", "1")
        return csv_cell(str(variable.name) if unit == "1" else f"{variable.name} [{unit}]")

    def cells(variable: xr.DataArray) -> list[str]:
        texts = [
            csv_cell(cell) if isinstance(cell, str) else f"{cell:.15g}"
            for cell in variable.values.ravel().tolist()
        ]
        spread = xr.Variable(variable.dims, np.array(texts, object).reshape(variable.shape)).set_dims(
            values.sizes
        )
        return list(spread.values.ravel())

    others = [
        coordinate
        for name, coordinate in values.coords.items()
        if coordinate.ndim and name not in values.dims
    ]
    columns = [*(values[dim] for dim in values.dims), *others, values]
    with atomic(path) as temporary, temporary.open("w", encoding="utf-8") as file:
        file.write(",".join(map(title, columns)) + "\n")
        file.writelines(",".join(row) + "\n" for row in zip(*map(cells, columns)))


def _is_text(variable: xr.DataArray) -> bool:
    return variable.dtype.kind in "OUS"


def _within(ascending: Any, limits: list[float | None]) -> slice:
    """Return the slice within the limits, with one more value at each end so that curves reach the frame."""
    low, high = sorted(default if end is None else end for end, default in zip(limits, (-np.inf, np.inf)))
    return slice(max(0, np.searchsorted(ascending, low, "right") - 1), np.searchsorted(ascending, high) + 1)


class _Drawing:
    """A plot in the making: curves if it has one x, or colour maps if it has two.

    The dimensions that are not along x form the `family`, and each of its `members` gets a curve or a map.
    Values that are text are drawn as their positions in `words`.
    """

    def __init__(self, values: xr.DataArray, plot: Plot, dataset: xr.Dataset) -> None:
        self.plot, self.study, self.words = plot, points.study_of(dataset), list[str]()
        if _is_text(values) or values.dtype == bool:  # such as the verdict
            known, positions = np.unique(values.values.astype(str), return_inverse=True)
            values, self.words = values.copy(data=positions.reshape(values.shape)), known.tolist()
        values = values.sortby([dim for dim in plot.x if not _is_text(values[dim])])
        for dim in set(plot.log) - {VALUES}:
            values = values.isel({dim: values[dim].values > 0})
        for dim in set(plot.limits) - {VALUES}:  # what lies outside must not set the scale of the rest
            values = (
                values
                if _is_text(values[dim])
                else values.isel({dim: _within(values[dim].values, plot.limits[dim])})
            )
        self.values = values.where(np.isfinite(values))
        self.family = [str(dim) for dim in values.dims if dim not in plot.x]
        self.members = [
            dict(zip(self.family, index)) for index in np.ndindex(values.shape[: len(self.family)])
        ]
        self.remarks = [f"mean of {dataset.sizes[REALISATION]:,} realisations"] if plot.averaged else []

    def figure(self) -> Figure:
        """Draw the plot, with a title that says which values are held fixed."""
        figure = self._maps() if len(self.plot.x) == 2 else self._curves()
        if self.values.isnull().all():
            note(figure.axes[0], "every value is NaN: see the summary")
        fixed = [
            _described(coordinate.expand_dims("one"), 0)
            for coordinate in self.values.coords.values()
            if not coordinate.ndim
        ]
        lines = (
            [literal(self.plot.title, 200)]
            if self.plot.title
            else [", ".join(fixed[at : at + 3]) for at in range(0, len(fixed), 3)]
        )
        if title := "\n".join(lines + self.remarks):
            figure.suptitle(title)
        return figure

    def _label(self, axis: str) -> str:
        """Return the label of a dimension, or that of the values if the name is empty."""
        variable = self.values[axis] if axis else self.values
        if axis not in self.plot.labels:
            name = variable.attrs.get("long_name", "")
            name = name if len(name) <= 32 else str(variable.name).replace("_", " ")
            return axis_label(variable) if axis else label(literal(name, 60), variable)
        text = literal(self.plot.labels[axis], 200)
        has_the_unit = text.endswith((f"({unit_of(variable)})", f"({variable.attrs.get('units')})"))
        return text if self.study.units.natural or has_the_unit else label(text, variable)

    def _name(self, member: dict[str, int]) -> str:
        return ", ".join(_described(self.values[dim], position) for dim, position in member.items())

    def _positions(self, dim: str) -> xr.DataArray:
        coordinate = self.values[dim]
        return xr.DataArray(np.arange(coordinate.size)) if _is_text(coordinate) else coordinate

    def _finish(self, axes: Any, letter: str, dim: str) -> None:
        """Give the axis `letter` the label, the scale and the limits of a dimension."""
        axis, coordinate = getattr(axes, f"{letter}axis"), self.values[dim]
        axes.set(**{f"{letter}label": self._label(dim)})
        if dim in self.plot.log:
            axes.set(**{f"{letter}scale": "log"})
        elif _is_text(coordinate):
            categories(axes, coordinate.values, letter)
        elif coordinate.dtype.kind == "i":
            axis.set_major_locator(MaxNLocator(integer=True))
        if dim in self.plot.limits:
            axes.set(**{f"{letter}lim": self.plot.limits[dim]})

    def _linear_within(self) -> float | None:
        """Return the size below which a logarithmic scale must be linear, or None if it need not be.

        A plain logarithmic scale would hide negative values without a word. Hidden zeros get a remark.
        """
        sizes = np.abs(self.values.values[np.abs(self.values.values) > 0])
        if len(sizes) and not (self.values < 0).any():
            if zeros := int((self.values == 0).sum()):
                self.remarks.append(f"{zeros:,} value{'s' * (zeros > 1)} of 0 not shown")
            return None
        return (
            float(10 ** np.floor(np.log10(max(sizes.min(), _DEEPEST_LOG * sizes.max()))))
            if len(sizes)
            else 1.0
        )

    def _curves(self) -> Figure:
        (x,) = self.plot.x
        figure, (axes,) = panels(height=2.9)
        looks, bar = self._looks()
        is_text, positions = _is_text(self.values[x]), self._positions(x)
        for member, look in zip(self.members, looks):
            look |= {"marker": "o", "markersize": 3} if positions.size < 20 or is_text else {}
            axes.plot(
                positions,
                self.values.isel(member),
                label=self._name(member),
                **look | ({"linestyle": ""} if is_text else {}),
            )
        curves = list(axes.get_lines())
        if self.plot.averaged:
            self.remarks[0] += " ± standard error; dashed: geometric mean"
            for member, curve in zip(self.members, curves):
                points.draw_averages(axes, positions, self.values.isel(member), curve.get_color())
        if VALUES in self.plot.log:
            linear = self._linear_within()
            if linear:
                axes.set_yscale("symlog", linthresh=linear)
            else:
                axes.set_yscale("log", nonpositive="mask")
        self._finish(axes, "x", x)
        if (ends := self.plot.limits.get(VALUES)) and None in ends:  # the free end gets a margin of the whole
            axes.update_datalim([(0, end) for end in ends if end is not None], updatex=False)
            axes.autoscale_view()
        axes.set(ylabel=self._label(VALUES), ylim=ends)
        if self.words:
            categories(axes, self.words, "y")
        if bar:
            figure.colorbar(bar, ax=axes, label=axis_label(self.values[self.family[0]]))
        elif self.family:
            legend_beside(figure, curves)
        return figure

    def _looks(self) -> tuple[list[dict[str, Any]], ScalarMappable | None]:
        """Return the style of each curve, and a colour bar if there are too many for a legend."""
        if self.family == ["bath"]:
            temperatures = Block.at_first_point(self.study).model.temperatures.ravel()
            if not any(
                isinstance(bath.temperature, str) or bath.is_probe for bath in self.study.baths.values()
            ):
                colours = dict(zip(self.study.baths, bath_colours(temperatures)))
                return [{"color": colours[name]} for name in self.values["bath"].values], None
        if len(self.family) != 1 or _is_text(coordinate := self.values[self.family[0]]):
            return [line_style(number) for number in range(len(self.members))], None
        if coordinate.size <= LEGEND_ENTRIES:
            shades = 0.88 * np.argsort(np.argsort(coordinate.values)) / (coordinate.size - 1)
            return [{"color": colormaps["viridis"](shade)} for shade in shades], None
        norm = (LogNorm if points.is_geometric(coordinate) else Normalize)(
            coordinate.values.min(), coordinate.values.max()
        )
        bar = ScalarMappable(norm, "viridis")
        return [{"color": colour, "linewidth": 0.8} for colour in bar.to_rgba(coordinate.values)], bar

    def _maps(self) -> Figure:
        x, y = self.plot.x
        columns = min(3, len(self.members)) if len(self.members) != 4 else 2
        rows = -(-len(self.members) // columns)
        figure, all_axes = panels(rows, columns, height=3.2 if prod((rows, columns)) == 1 else 2.3)
        scale = self._colour_scale()
        cells = [points.edges(self._positions(dim), dim in self.plot.log) for dim in (x, y)]
        for axes, member in zip(all_axes, self.members):
            axes.set(facecolor="0.8", title=self._name(member))  # grey shows where there is no value
            mesh = axes.pcolormesh(*cells, self.values.isel(member).T, rasterized=True, **scale)
            self._finish(axes, "x", x)
            self._finish(axes, "y", y)
        for spare in all_axes[len(self.members) :]:
            spare.remove()
        bar = figure.colorbar(mesh, ax=list(all_axes[: len(self.members)]), label=self._label(VALUES))
        if self.words:
            bar.set_ticks(range(len(self.words)), labels=self.words)
        return figure

    def _colour_scale(self) -> dict[str, Any]:
        if self.words:
            return {
                "cmap": colormaps["viridis"].resampled(len(self.words)),
                "norm": Normalize(-0.5, len(self.words) - 0.5),
            }
        scale, (low, high) = points.colour_scale(self.values), self.plot.limits.get(VALUES, (None, None))
        if VALUES in self.plot.log:
            linear = self._linear_within()
            scale["norm"] = SymLogNorm(linear, vmin=low, vmax=high) if linear else LogNorm(low, high)
        elif VALUES in self.plot.limits:
            is_centred = low is not None and high is not None and low < 0 < high
            scale = (
                {"cmap": "RdBu_r", "norm": TwoSlopeNorm(0, low, high)}
                if is_centred
                else {"cmap": "viridis", "norm": Normalize(low, high)}
            )
        scale["norm"].autoscale_None(np.ma.masked_invalid(self.values.values))
        return scale


def _described(coordinate: xr.DataArray, position: int) -> str:
    text = points.value_of(coordinate, position)
    return f"{coordinate.name} {text}" if coordinate.name in ("bath", "bath2") else text
