"""The look of every figure, and labels that carry their units."""

import re
from textwrap import fill
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from mbo.figures.editable import StyledFigure

COLUMN, PAGE = 3.4, 7.0  # widths in inches
COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555"]  # Okabe and Ito's
_COLD_TO_HOT = LinearSegmentedColormap.from_list("", ["#0050A0", "#56B4E9", "#8A7FB5", "#E69F00", "#C03000"])
_GREEK = "alpha|beta|gamma|delta|epsilon|eta|theta|kappa|lambda|mu|nu|xi|rho|sigma|tau|phi|chi|omega"
_GREEK += "|Gamma|Delta|Lambda|Omega"
_SYMBOL = re.compile(rf"({_GREEK}|[A-Za-z])(?:_([A-Za-z0-9_]{{1,20}})|([0-9]{{1,9}}))?")
_MOST_LEGEND_LINES = 12  # a longer legend would cover its panel
FEW_VALUES = 20  # a line through fewer values would pass for the curve between them
MOST_MODES = 4  # whose curves can be told apart in one panel, where they often overlap
MOST_CURVES = 6  # of any other kind that can be told apart in one panel
LOG_FLOOR = 1e-17  # a relative error of exactly 0 is drawn here on a logarithmic axis, just below rounding
BESIDE: dict[str, Any] = {"loc": "center left", "bbox_to_anchor": (1, 0.5), "ncols": 1}  # a legend's place
_MOST_DOTS = 30  # along a line, beyond which they would merge
_MOST_CATEGORIES = 24  # more names along an axis would overlap
_LETTERS_AN_INCH = 10  # of names side by side, with room between them
STYLE: dict[str, Any] = {
    "font.size": 8.5,
    "axes.titlesize": 8.5,
    "axes.titley": 1.0,  # No ticks are labelled above a panel, so its title needs no search for room.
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
    "text.hinting": "no_hinting",  # At this resolution it only costs time, and the PDF has none.
    "pdf.fonttype": 42,
    "ps.fonttype": 42,  # Without this, Matplotlib 3.11 embeds a PDF's font twice if any letter is not Latin.
}


def panels(
    rows: int = 1, columns: int = 1, width: float | None = None, height: float = 2.4, **sharing: Any
) -> tuple[Figure, Any]:
    """Return a figure and its axes as a flat array. `height` is that of one row, in inches."""
    figure = StyledFigure(
        figsize=(width or (1.4 * COLUMN if columns == 1 else PAGE), rows * height + 0.3), layout="constrained"
    )
    figure.style = STYLE
    return figure, figure.subplots(rows, columns, squeeze=False, **sharing).ravel()


def literal(text: object, longest: int = 30) -> str:
    """Return a user's text, shortened if need be, and escaped so that it is not read as mathematics."""
    text = str(text)
    return (text if len(text) <= longest else text[: longest - 1] + "…").replace("$", r"\$")


def printed_length(text: str) -> int:
    """Return about how many letters a label shows, without the markup of its mathematics."""
    return len(re.sub(r"\\[a-zA-Z]+|[$_^{}]", "", text))


def symbol(name: object) -> str:
    """Typeset a name: T_probe and V12 get a subscript, and gamma becomes Greek. Others stay as text."""
    if not (parts := _SYMBOL.fullmatch(str(name))):
        return literal(name)
    index = (parts[2] or parts[3] or "").replace("_", ",")
    return (
        "$" + "\\" * (parts[1] in _GREEK.split("|")) + parts[1] + rf"_\mathrm{{{index}}}" * bool(index) + "$"
    )


def name_of(coordinate: xr.DataArray) -> str:
    """Return the study's label for a coordinate, or else its symbol."""
    if "label" in coordinate.attrs:
        return literal(coordinate.attrs["label"], 200)
    if "is_swept" in coordinate.attrs:
        return symbol(coordinate.name)
    if "frequency" in str(coordinate.name):
        return r"$\omega/2\pi$" if coordinate.attrs["units"].endswith("Hz") else r"$\omega$"
    return "$t$" if "time" in str(coordinate.name) else literal(str(coordinate.name).replace("_", " "))


def axis_label(coordinate: xr.DataArray) -> str:
    """Return the name of a coordinate with its unit."""
    return label(name_of(coordinate), coordinate)


def unit_of(variable: xr.DataArray) -> str:
    """Return the unit of a variable, typeset, or an empty string if it has none."""
    unit = re.sub(r"\^(-?\d)", r"$^{\1}$", variable.attrs.get("units", "1"))
    unit = re.sub(r"\bu(?=(s|K|eV|W)\b)", "µ", unit)
    return "" if unit == "1" else unit.replace("hbar", "ħ").replace("k_B", r"$k_\mathrm{B}$")


def label(name: str, variable: xr.DataArray) -> str:
    """Return the name, followed by the variable's unit in brackets if it has one."""
    return f"{name} ({unit})" if (unit := unit_of(variable)) else name


def legend(axes: Any, **options: Any) -> None:
    """Draw a panel's legend. Lines are named one by one, since matplotlib skips names that begin with _."""
    lines = [line for line in axes.get_lines() if not line.get_label().startswith("_child")]
    if 0 < len(lines) <= _MOST_LEGEND_LINES:
        options.setdefault("ncols", 1 + len(lines) // 5)
        for text, line in zip(axes.legend(lines, ["·"] * len(lines), **options).get_texts(), lines):
            text.set_text(line.get_label())


def key(text: str, colour: Any, **look: Any) -> Line2D:
    """Return an entry for a legend that stands for a kind of curve, and not for one that is drawn."""
    return Line2D([], [], label=text, color=colour, **look)


def is_categorical(coordinate: xr.DataArray) -> bool:
    """Tell whether a coordinate's values are names, between which nothing lies that a line could show."""
    return "names" in coordinate.attrs or coordinate.dtype.kind in "OUS"


def dotted(coordinate: xr.DataArray) -> str:
    """Return the format of a line along a sweep, with a dot at each point if there are few.

    Categories get markers and no line.
    """
    return "o" if is_categorical(coordinate) else ".-" if coordinate.size < _MOST_DOTS else "-"


def legend_beside(figure: Figure, handles: list[Any], title: str | None = None) -> None:
    """Draw a legend outside the panels, where it covers nothing. The figure grows by its width."""
    columns = -(-len(handles) // max(4, int(5 * (figure.get_figheight() - 0.7))))
    drawn = figure.legend(
        handles,
        ["·"] * len(handles),
        loc="outside right center",
        ncols=columns,
        title=title,
        handlelength=1.6,
        columnspacing=1,
    )
    for text, handle in zip(drawn.get_texts(), handles):
        text.set_text(handle.get_label())
    longest = max(printed_length(handle.get_label()) for handle in handles)
    figure.set_figwidth(figure.get_figwidth() + columns * (0.45 + 0.06 * longest))


def line_style(number: int) -> dict[str, Any]:
    """Return the colour and the dashes of the curve with this number, which are distinct for 42 curves."""
    dashes = ("-", "--", ":", "-.", (0, (5, 1, 1, 1, 1, 1)), (0, (8, 2)))
    return {
        "color": COLOURS[number % len(COLOURS)],
        "linestyle": dashes[number // len(COLOURS) % len(dashes)],
    }


def bath_colours(temperatures: Any) -> list[Any]:
    """Return a colour for each bath, from blue to red by rank of temperature. Equal ones differ in shade."""
    levels, rank = np.unique(temperatures, return_inverse=True)
    hues = _COLD_TO_HOT(rank / (len(levels) - 1))[:, :3] if len(levels) > 1 else np.full((len(rank), 3), 0.15)
    earlier = np.array(
        [np.sum(rank[:number] == level) / np.sum(rank == level) for number, level in enumerate(rank)]
    )
    return [tuple(colour) for colour in hues + (1 - hues) * 0.8 * earlier[:, None]]


def marks(coordinate: xr.DataArray) -> dict[str, Any]:
    """Return the style that marks each value of a coordinate, if it has too few for a smooth curve."""
    if is_categorical(coordinate):
        return {"marker": "o", "linestyle": ""}
    return {"marker": "o", "linestyle": ":"} if coordinate.size < FEW_VALUES else {}


def spans_decades(values: Any) -> bool:
    """Tell whether the values are positive, and a linear axis would press most of them against its end."""
    values = np.asarray(values, float)
    values = values[np.isfinite(values)]
    return bool(
        len(values) > 2
        and values.min() > 0
        and values.max() > 100 * values.min()
        and np.quantile(values, 0.3) < 0.05 * values.max()
    )


def zero_line(axes: Any) -> None:
    """Draw a faint line at 0, unless the vertical axis is logarithmic."""
    if axes.get_yscale() == "linear":
        axes.axhline(0, color="0.75", linewidth=0.6, zorder=0)


def note(axes: Any, text: str) -> None:
    """Write a remark in the middle of a panel, such as why it is empty."""
    inches = axes.get_position().width * axes.figure.get_figwidth()
    lines = fill(text, max(16, int(1.3 * _LETTERS_AN_INCH * inches)))
    axes.text(0.5, 0.6, lines, transform=axes.transAxes, ha="center", va="center", color="0.35")


def categories(axes: Any, names: Any, letter: str = "x") -> None:
    """Put names along the axis `letter`, turned upright if they would collide."""
    shown = list(range(0, len(names), -(-len(names) // _MOST_CATEGORIES)))
    labels = [literal(names[position], 20) for position in shown]
    inches = axes.get_position().width * axes.figure.get_figwidth()
    is_crowded = letter == "x" and len(shown) * max(map(len, labels)) > _LETTERS_AN_INCH * inches
    getattr(axes, f"set_{letter}ticks")(shown, labels, rotation=90 * is_crowded)
