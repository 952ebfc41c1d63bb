"""Tick labels in plain text, because parsing each as mathematics would take a third of a figure's time."""

import re
from typing import Any

import numpy as np
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import (
    AutoLocator,
    FuncFormatter,
    LogLocator,
    MaxNLocator,
    NullFormatter,
    NullLocator,
    ScalarFormatter,
)

from mbo.figures.style import printed_length

_PREFIXES = {-3: "m", -6: "µ", -9: "n", -12: "p", -15: "f", -18: "a"}
_FLAT = 1e-6  # values that vary by less than this share are a constant, whose rounding would fill the panel
_AROUND_A_CONSTANT = np.array([0.95, 1.05])  # the range that is shown instead, over that constant
_NARROW = 1e-3  # an axis that spans less than this share of its values takes few, slanted labels
_FEWEST_DECADES = 0.5  # a shorter logarithmic axis may hold no round multiple of a power of ten
_PLAIN_FROM, _PLAIN_TO = 5e-3, 1e5  # outside this range, the labels of a linear axis would be too long
_MOST_INTERVALS = 6  # between the ticks of a linear axis. More add clutter, and each takes time to draw
_LETTER_WIDTH = 0.062  # inches, on average in the font of a label
_RAISED = str.maketrans("0123456789-−", "⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁻", "+")


def raised(exponent: object) -> str:
    """Return an exponent in superscript characters."""
    return str(exponent).translate(_RAISED)


def in_powers_of_ten(text: str) -> str:
    """Rewrite 2e-05 as 2×10⁻⁵, and 1e-05 as 10⁻⁵."""
    text = re.sub(r"e([-−+]?)0*(\d+)", lambda match: f"×10{raised(match[1] + match[2])}", text)
    return re.sub(r"^1×", "", text)


def distinct_digits(values: Any) -> int:
    """Return the fewest significant digits, and at least 4, with which different values read differently."""
    different = np.unique(values)
    if len(different) < 2:
        return 4
    closest = np.argmin(np.diff(different) / np.fmax(abs(different[1:]), abs(different[:-1])))
    low, high = different[closest : closest + 2]
    return next((digits for digits in range(4, 17) if f"{low:.{digits}g}" != f"{high:.{digits}g}"), 17)


class _Linear(ScalarFormatter):
    """A formatter that labels the ticks in units of 10^exponent."""

    def __init__(self, exponent: int) -> None:
        super().__init__(useOffset=False, useMathText=False)
        self.unit = 10.0**exponent
        self.set_scientific(False)

    def set_locs(self, locs: Any) -> None:
        super().set_locs(list(np.asarray(locs) / self.unit))

    def __call__(self, x: float, pos: int | None = None) -> str:
        return super().__call__(x / self.unit, pos)


def use_plain_ticks(figure: Figure) -> None:
    """Give every axis of a finished figure short tick labels in plain text."""
    for drawn in (drawn for panel in figure.axes for drawn in (*panel.collections, *panel.images)):
        if drawn.colorbar and _is_flat(drawn.norm.vmin, drawn.norm.vmax):
            low, high = sorted(drawn.norm.vmax * _AROUND_A_CONSTANT)
            drawn.set_norm(Normalize(low, high))
    for axis in (axis for panel in figure.axes for axis in (panel.xaxis, panel.yaxis)):
        _format(axis)
    for panel in figure.axes:
        _fit_the_label(panel, panel.get_position().height * figure.get_figheight())


def _fit_the_label(panel: Any, inches: float) -> None:
    """Give the unit a line of its own if the label would be longer than the panel is high."""
    label = panel.get_ylabel()
    if _LETTER_WIDTH * printed_length(label) > inches:
        panel.yaxis.label.set_text(re.sub(r" (\([^()]*\))$", r"\n\1", label))


def _is_flat(low: Any, high: Any) -> bool:
    return low is not None and bool(abs(high - low) < _FLAT * abs(high))


def _format(axis: Any) -> None:
    """Choose the ticks of an axis and their labels, unless those are names.

    A logarithmic axis that is too short to look like one is labelled as a linear axis is, with as many
    digits as tell its ticks apart.
    """
    is_logarithmic = axis.get_scale() in ("log", "symlog")
    if not (is_logarithmic or isinstance(axis.get_major_formatter(), ScalarFormatter)):
        return
    low, high = sorted(axis.get_view_interval())
    if _is_flat(low, high):
        low, high = sorted(high * _AROUND_A_CONSTANT)
        getattr(axis.axes, f"set_{axis.axis_name}lim")(low, high)
    is_short = low * high > 0 and abs(np.log10(high / low)) < _FEWEST_DECADES
    if is_logarithmic and not is_short:
        if axis.get_scale() == "log":
            _logarithmic(axis)
        return
    if is_logarithmic:
        axis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
        axis.set_minor_locator(NullLocator())
    if axis.axis_name == "x" and high - low < _NARROW * abs(high):
        axis.set_major_locator(MaxNLocator(3, steps=[1, 2, 5, 10]))
        axis.set_tick_params(labelrotation=45)
    if isinstance(axis.get_major_locator(), AutoLocator) and axis.get_tick_space() > _MOST_INTERVALS:
        axis.get_major_locator().set_params(nbins=_MOST_INTERVALS)
    _linear(axis)


def _linear(axis: Any) -> None:
    """Format a linear axis. A power of ten goes into its label, where nothing can cover it."""
    low, high = axis.get_view_interval()
    size, exponent = max(abs(low), abs(high)), 0
    if 0 < size < _PLAIN_FROM or size >= _PLAIN_TO:
        exponent = 3 * int(np.floor(np.log10(2 * size) / 3))
    axis.set_major_formatter(_Linear(exponent))
    if exponent and (text := axis.get_label_text()):
        axis.label.set_text(_with_power(text, exponent))


def _with_power(label: str, exponent: int) -> str:
    """Put a power of ten into a label, as a prefix of the watt or else as a factor."""
    if not (parts := re.fullmatch(r"(.*\s)\(([^()]*(?:\([^()]*\))?)\)", label, re.DOTALL)):
        return f"{label} / 10{raised(exponent)}"
    if re.fullmatch(r"W(\b.*)?", parts[2]) and exponent in _PREFIXES:
        return f"{parts[1]}({_PREFIXES[exponent]}{parts[2]})"
    return f"{parts[1]}(10{raised(exponent)} {parts[2]})"


def _logarithmic(axis: Any) -> None:
    """Format a logarithmic axis, with ticks that suit the number of its decades."""
    low, high = sorted(axis.get_view_interval())
    decades, plain = np.log10(high / low), low > 5e-4 and high < 2e4
    axis.set_major_formatter(
        FuncFormatter(lambda value, _: f"{value:g}" if plain else in_powers_of_ten(f"{value:.0e}"))
    )
    axis.set_minor_formatter(NullFormatter())
    if decades < 2:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    if decades > 4:
        axis.set_minor_locator(NullLocator())
