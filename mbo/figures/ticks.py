"""Tick labels in plain text. Parsing each as mathematics takes a third of a figure's time."""

import re
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import (
    FuncFormatter,
    LogLocator,
    MaxNLocator,
    NullFormatter,
    NullLocator,
    ScalarFormatter,
)

_RAISED = str.maketrans("0123456789-−", "⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁻", "+")


def raised(exponent: object) -> str:
    return str(exponent).translate(_RAISED)


def in_powers_of_ten(text: str) -> str:
    """2e-05 as 2×10⁻⁵, and 1e-05 as 10⁻⁵."""
    text = re.sub(r"e([-−+]?)0*(\d+)", lambda match: f"×10{raised(match[1] + match[2])}", text)
    return re.sub(r"^1×", "", text)


class _Linear(ScalarFormatter):
    def get_offset(self) -> str:
        return f"×{in_powers_of_ten(offset)}" if (offset := super().get_offset()) else ""


def use_plain_ticks(figure: Figure) -> None:
    for axis in (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)):
        if axis.get_scale() == "log":
            _logarithmic(axis)
        elif type(axis.get_major_formatter()) is ScalarFormatter:
            axis.set_major_formatter(_Linear(useMathText=False))


def _logarithmic(axis: Any) -> None:
    low, high = sorted(axis.get_view_interval())
    decades, plain = np.log10(high / low), low > 5e-4 and high < 2e4
    axis.set_major_formatter(
        FuncFormatter(lambda value, _: f"{value:g}" if plain else in_powers_of_ten(f"{value:.0e}"))
    )
    axis.set_minor_formatter(NullFormatter())
    if decades < 0.5:
        axis.set_major_locator(MaxNLocator(4))
        axis.set_major_formatter(_Linear(useMathText=False))
    elif decades < 2:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    if not 0.5 <= decades <= 4:
        axis.set_minor_locator(NullLocator())
