"""The currents and their cumulants in a study without a sweep, as bars with their values written out."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from mbo.figures import points
from mbo.figures.points import Data
from mbo.figures.selection import MOST_BATHS
from mbo.figures.style import PAGE, bath_colours, label, literal, panels, unit_of
from mbo.figures.ticks import in_powers_of_ten
from mbo.methods.registry import method_named

_ROW = 0.22  # inches for each bar
_MOST_DIGITS = 15  # a double holds no more
_UNCERTAINTY_BOUND = 2  # in k_B: the least noise × entropy production / current² of a classical steady state


def currents(data: Data, methods: list[str], point: points.Point) -> Figure:
    """Draw each bath's current by each method, with its value and its estimated error."""
    best = data[methods[0]]["steady_current"]
    baths, colours = _baths(data)
    figure, (axes,) = panels(width=PAGE, height=0.6 + _ROW * (len(methods) + 0.5) * len(baths))
    rows, names, texts = [], [], []
    for place, method in enumerate(methods):
        here = data[method].isel(point)
        values = here["steady_current"].values[baths]
        errors = np.broadcast_to(_error_of_the_current(here, method), best.sizes["bath"])[baths]
        positions = place + (len(methods) + 0.5) * np.arange(len(baths))
        axes.barh(positions, values, color=colours, xerr=errors, error_kw={"linewidth": 0.8})
        title = method_named(method).title.removeprefix("the ")
        rows += list(positions)
        names += [f"{literal(name, 20)}, {title}" for name in best["bath"].values[baths]]
        texts += [with_error(value, error) for value, error in zip(values, errors)]
    _name_the_rows(axes, rows, names)
    _write_beside(axes, rows, texts)
    axes.set_xlabel(label("current out of the bath", best))
    axes.text(1.02, 1.02, label("value ± estimated error", best), transform=axes.transAxes, va="bottom")
    points.entitle(figure, data["model"], point, points.some_of(len(baths), best.sizes["bath"], "baths"))
    return figure


def cumulants(data: Data, point: points.Point) -> Figure:
    """Draw each bath's first three cumulants, and its uncertainty ratio beside the bound on that."""
    landauer = data["landauer"].isel(point)
    baths, colours = _baths(data)
    shown = {
        "steady_current": "mean / time",
        "current_noise": "variance / time",
        "third_cumulant": "third cumulant / time",
        "uncertainty_ratio": "uncertainty ratio",
    }
    figure, all_axes = panels(2, 2, height=0.9 + _ROW * len(baths))
    rows = list(range(len(baths)))
    for axes, (variable, words) in zip(all_axes, shown.items()):
        values = landauer[variable].isel(bath=baths)
        axes.barh(rows, values, color=colours)
        _name_the_rows(axes, rows, [literal(name, 20) for name in values["bath"].values])
        _write_beside(axes, rows, [_written(value, 4, unit_of(values)) for value in values.values])
        axes.margins(x=0.15)
        axes.set_xlabel(label(words, values))
        axes.locator_params("x", nbins=4)
    all_axes[-1].axvline(_UNCERTAINTY_BOUND, color="black", linestyle="--", linewidth=0.8)
    all_axes[-1].set_title("dashed: the thermodynamic bound", fontsize=7.5, color="0.3")
    left_out = points.some_of(len(baths), landauer.sizes["bath"], "baths")
    points.entitle(figure, data["model"], point, left_out, subject="cumulants of the heat out of each bath")
    return figure


def with_error(value: float, error: float) -> str:
    """Return "value ± error", where the value has no digit below the first of the error."""
    if not (np.isfinite(value) and np.isfinite(error)):
        return _written(value, 4)
    digits = _MOST_DIGITS
    if value and error:
        digits = 1 + int(np.floor(np.log10(abs(value))) - np.floor(np.log10(error)))
    return f"{_written(value, int(np.clip(digits, 1, _MOST_DIGITS)))} ± {_written(error, 1)}"


def _written(value: float, digits: int, unit: str = "") -> str:
    if not np.isfinite(value):
        return "no value"
    text = f"{value:#.{digits}g}".replace(".e", "e").removesuffix(".") if value else "0"
    return f"{in_powers_of_ten(text).replace('-', '−')} {unit}".strip()


def _error_of_the_current(dataset: xr.Dataset, method: str) -> Any:
    """Return the measured error of a method's currents, or else the sum of the bounds that it stores."""
    if "current_error" in dataset:
        return dataset["current_error"].values
    names = {*method_named(method).provides["steady_current"], "current_fit_error"}
    return sum(dataset[name].values for name in sorted(names) if name in dataset)


def _baths(data: Data) -> tuple[list[int], list[Any]]:
    """Return the baths to show, and their colours."""
    colours = bath_colours(points.temperatures_at(data, {}))
    baths = points.spread(len(colours), MOST_BATHS)
    return baths, [colours[number] for number in baths]


def _name_the_rows(axes: Any, rows: list[Any], names: list[str]) -> None:
    axes.set_yticks(rows, names)
    axes.set_ylim(max(rows) + 0.7, -0.7)
    axes.tick_params("y", length=0)
    axes.axvline(0, color="0.4", linewidth=0.6)


def _write_beside(axes: Any, rows: list[Any], texts: list[str]) -> None:
    for row, text in zip(rows, texts):
        axes.text(1.02, row, text, transform=axes.get_yaxis_transform(), va="center")
