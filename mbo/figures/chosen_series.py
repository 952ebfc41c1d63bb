"""What the curves and the maps of `plots` share: values ready to draw, their axes and their marks."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from mbo.figures import points
from mbo.figures.chosen_values import FLAG
from mbo.figures.style import axis_label, categories, is_categorical, key, label, literal, unit_of
from mbo.numerics.arrays import Array
from mbo.study.plot import Plot, Quantity
from mbo.study.study import Study

_DEEPEST_LOG = 1e-6  # a scale with both signs is linear below this share of the largest value, at the least
_LONGEST_NAME = 32  # letters of a variable's description. A longer one gives way to its name
_MOST_EQUAL_MARKS = 12  # on a quantity that has no unmarked value
# The marker and the legend's words for each flag of a derived value.
_MARKS = {
    1: ("o", "rests on an unconfirmed point"),
    2: ("x", "rests on a point with no result"),
    3: ("^", "optimum at the edge of its range"),
}


class Series:
    """The values of one quantity, in ascending order along the plot's dimensions and within their limits.

    Values that are text, such as the verdict, become their positions in `words`.
    """

    def __init__(self, values: xr.DataArray, quantity: Quantity, plot: Plot, study: Study) -> None:
        self.quantity, self.plot, self.study, self.words = quantity, plot, study, list[str]()
        if values.dtype.kind in "OUSb":
            known, places = np.unique(values.values.astype(str), return_inverse=True)
            values, self.words = values.copy(data=places.reshape(values.shape)), known.tolist()
        for dim in (dim for dim in plot.dims if dim in values.dims and values[dim].dtype.kind not in "OUS"):
            values = values if is_categorical(values[dim]) and dim not in plot.limits else values.sortby(dim)
            if dim in plot.log:
                values = values.isel({dim: values[dim].values > 0})
            if dim in plot.limits:  # What lies outside must not set the scale of the rest.
                values = values.isel({dim: _within(values[dim], plot.limits[dim])})
        self.values, self.remarks = values.where(np.isfinite(values)), list[str]()
        if FLAG in values.coords:
            self._summarise_flags()

    def _summarise_flags(self) -> None:
        """Give one remark in place of many equal marks, which would hide the values and single out none."""
        flags, is_known = self.values[FLAG], self.values.notnull().values
        kinds = np.unique(flags.values[is_known]).tolist()
        if len(kinds) == 1 and kinds[0] in _MARKS and is_known.sum() > _MOST_EQUAL_MARKS:
            self.remarks.append(f"every value of {self.name}: {_MARKS[kinds[0]][1]}")
            self.values = self.values.assign_coords({FLAG: flags.variable.where(~is_known, 0)})

    @property
    def name(self) -> str:
        """The user's words for the quantity, or else its description or its name."""
        name = self.values.attrs.get("long_name", "")
        # A formula describes a derived variable, but the user knows it by its name.
        is_own = self.quantity.stage == "derived" or self.quantity.name != self.quantity.variable
        if is_own or not 0 < len(name) <= _LONGEST_NAME:
            name = self.quantity.name.replace("_", " ")
        return literal(self.quantity.label or name, 60)

    def label(self, text: str | None, dim: str | None = None) -> str:
        """Return the label of the values or of a dimension, with the user's `text` if there is one."""
        variable = self.values[dim] if dim else self.values
        if text is None:
            return axis_label(variable) if dim else label(self.name, variable)
        text = literal(text, 200)
        has_the_unit = text.endswith((f"({unit_of(variable)})", f"({variable.attrs.get('units')})"))
        return text if self.study.units.natural or has_the_unit else label(text, variable)

    def positions(self, dim: str) -> xr.DataArray:
        """Return where the values lie on the axis of a dimension. Categories lie at 0, 1, 2 and so on."""
        coordinate = self.values[dim]
        return (
            xr.DataArray(np.arange(coordinate.size), dims=dim) if is_categorical(coordinate) else coordinate
        )

    def finish_axis(self, axes: Any, letter: str, dim: str) -> None:
        """Give the axis `letter` the label, the scale and the limits of a dimension."""
        coordinate, names = self.values[dim], self.values[dim].attrs.get("names")
        axes.set(**{f"{letter}label": self.label(self.plot.labels.get(dim), dim)})
        if dim in self.plot.log:
            axes.set(**{f"{letter}scale": "log"})
        elif is_categorical(coordinate):
            labels = coordinate.values.tolist()
            categories(axes, [names[value] for value in labels] if names else labels, letter)
            axes.set(**{f"{letter}lim": (-0.5, len(labels) - 0.5)})
        elif coordinate.dtype.kind == "i":
            getattr(axes, f"{letter}axis").set_major_locator(MaxNLocator(integer=True))
        if dim in self.plot.limits and not names:
            axes.set(**{f"{letter}lim": self.plot.limits[dim]})


def _within(coordinate: xr.DataArray, limits: list[float | None]) -> slice:
    """Return the slice within the limits, with one more value at each end so that curves reach the frame."""
    low, high = sorted(default if end is None else end for end, default in zip(limits, (-np.inf, np.inf)))
    ascending = coordinate.values
    start, stop = max(0, np.searchsorted(ascending, low, "right") - 1), np.searchsorted(ascending, high) + 1
    if (
        is_categorical(coordinate) and ((ascending >= low) & (ascending <= high)).any()
    ):  # No line joins these.
        start, stop = np.searchsorted(ascending, low), np.searchsorted(ascending, high, "right")
    return slice(start, stop)


def members(values: xr.DataArray, plot: Plot) -> list[dict[str, int]]:
    """Return the position of each curve or map along the dimensions that are not the plot's own."""
    family = {str(dim): size for dim, size in values.sizes.items() if dim not in plot.dims}
    return [dict(zip(family, index)) for index in np.ndindex(*family.values())]


def member_name(values: xr.DataArray, member: dict[str, int]) -> str:
    """Return the words that tell one curve or map from the others."""
    return ", ".join(described(values[dim], position) for dim, position in member.items())


def described(coordinate: xr.DataArray, position: int) -> str:
    """Return one value of a coordinate as text, such as "T = 300 K" or "bath hot"."""
    text = points.value_of(coordinate, position)
    return f"{coordinate.name} {text}" if coordinate.name in ("bath", "bath2") else text


def linear_within(values: Array, remarks: list[str]) -> float | None:
    """Return the size below which a logarithmic scale must be linear, or None if it need not be.

    Zeros alone do not call for a linear part. They are left out, and `remarks` gains a line that says so.
    """
    sizes = np.abs(values[np.abs(values) > 0])
    if not len(sizes):
        return 1.0
    if (values < 0).any():
        return float(10 ** np.floor(np.log10(max(sizes.min(), _DEEPEST_LOG * sizes.max()))))
    if zeros := int((values == 0).sum()):
        remarks.append(f"{zeros:,} value{'s' * (zeros > 1)} of 0 not shown")
    return None


def mark_flagged(axes: Any, x: Array, y: Array, flags: Array, size: float = 6, **more: Any) -> list[Line2D]:
    """Mark the points whose flag is set, and return an entry for the legend for each kind of mark."""
    entries = []
    for flag, (marker, words) in _MARKS.items():
        if (is_marked := (flags == flag) & np.isfinite(x) & np.isfinite(y)).any():
            look = {"marker": marker, "linestyle": "", "markerfacecolor": "none", "markeredgewidth": 0.7}
            axes.plot(x[is_marked], y[is_marked], color="black", markersize=size, **look, **more)
            entries.append(key(words, "black", markersize=6, **look))
    return entries
