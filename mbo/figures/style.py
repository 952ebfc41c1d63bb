"""The look of every figure, and labels that carry their units."""

import re
from typing import Any

import xarray as xr
from matplotlib.figure import Figure

COLUMN, PAGE = 3.4, 7.0  # widths in inches
COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555"]  # Okabe and Ito's
STYLE: dict[str, Any] = {
    "font.size": 8.5,
    "axes.titlesize": 8.5,
    "figure.titlesize": 9,
    "axes.prop_cycle": f"cycler(color={[colour[1:] for colour in COLOURS]})",
    "axes.formatter.use_mathtext": True,
    "axes.formatter.limits": (-3, 5),
    "axes.formatter.useoffset": False,
    "lines.linewidth": 1.2,
    "lines.markersize": 4,
    "legend.frameon": False,
    "legend.fontsize": 8,
    "xtick.direction": "in",
    "ytick.direction": "in",
    "xtick.top": True,
    "ytick.right": True,
    "savefig.dpi": 250,
    "pdf.fonttype": 42,
}


def panels(
    rows: int = 1, columns: int = 1, width: float | None = None, height: float = 2.4, **sharing: Any
) -> tuple[Figure, Any]:
    """A figure and its axes as a flat array. `height` is that of a row."""
    figure = Figure(
        figsize=(width or (1.4 * COLUMN if columns == 1 else PAGE), rows * height + 0.3), layout="constrained"
    )
    return figure, figure.subplots(rows, columns, squeeze=False, **sharing).ravel()


def literal(text: object, longest: int = 30) -> str:
    """A user's name, which must not be read as mathematics."""
    text = str(text)
    return (text if len(text) <= longest else text[: longest - 1] + "…").replace("$", r"\$")


def unit_of(variable: xr.DataArray) -> str:
    unit = re.sub(r"\^(-?\d)", r"$^{\1}$", variable.attrs["units"])
    return "" if unit == "1" else unit.replace("hbar", "ħ").replace("k_B", r"$k_\mathrm{B}$")


def label(name: str, variable: xr.DataArray) -> str:
    return f"{name} ({unit})" if (unit := unit_of(variable)) else name


def legend(axes: Any, **options: Any) -> None:
    """Lines are named one by one, since matplotlib would skip a name that begins with _."""
    lines = [line for line in axes.get_lines() if not line.get_label().startswith("_child")]
    if 0 < len(lines) <= 12:
        options.setdefault("ncols", 1 + len(lines) // 5)
        for text, line in zip(axes.legend(lines, ["·"] * len(lines), **options).get_texts(), lines):
            text.set_text(line.get_label())


def zero_line(axes: Any) -> None:
    axes.axhline(0, color="0.75", linewidth=0.6, zorder=0)


def note(axes: Any, text: str) -> None:
    axes.text(0.5, 0.6, text, transform=axes.transAxes, ha="center", color="0.35")
