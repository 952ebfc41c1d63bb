"""The look of every figure, and labels that carry their units."""

import re
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure

COLUMN, PAGE = 3.4, 7.0  # widths in inches
COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555"]  # Okabe and Ito's
_COLD_TO_HOT = LinearSegmentedColormap.from_list("", ["#0050A0", "#56B4E9", "#8A7FB5", "#E69F00", "#C03000"])
_GREEK = [
    "alpha",
    "beta",
    "gamma",
    "delta",
    "epsilon",
    "eta",
    "theta",
    "kappa",
    "lambda",
    "mu",
    "nu",
    "xi",
    "rho",
    "sigma",
    "tau",
    "phi",
    "chi",
    "omega",
    "Gamma",
    "Delta",
    "Lambda",
    "Omega",
]
_SYMBOL = re.compile(rf"({'|'.join(_GREEK)}|[A-Za-z])(?:_([A-Za-z0-9_]{{1,20}})|([0-9]{{1,9}}))?")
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


def symbol(name: object) -> str:
    """T_probe and V12 with a subscript, and gamma in Greek. Only letters and digits become mathematics."""
    if not (parts := _SYMBOL.fullmatch(str(name))):
        return literal(name)
    index = (parts[2] or parts[3] or "").replace("_", ",")
    return "$" + "\\" * (parts[1] in _GREEK) + parts[1] + rf"_\mathrm{{{index}}}" * bool(index) + "$"


def name_of(coordinate: xr.DataArray) -> str:
    """The study's label for a coordinate, or else its symbol."""
    if "label" in coordinate.attrs:
        return literal(coordinate.attrs["label"], 200)
    if "is_swept" in coordinate.attrs:
        return symbol(coordinate.name)
    if "frequency" in str(coordinate.name):
        return r"$\omega/2\pi$" if coordinate.attrs["units"].endswith("Hz") else r"$\omega$"
    return "$t$" if "time" in str(coordinate.name) else literal(str(coordinate.name).replace("_", " "))


def axis_label(coordinate: xr.DataArray) -> str:
    return label(name_of(coordinate), coordinate)


def unit_of(variable: xr.DataArray) -> str:
    unit = re.sub(r"\^(-?\d)", r"$^{\1}$", variable.attrs.get("units", "1"))
    unit = re.sub(r"\bu(?=(s|K|eV|W)\b)", "µ", unit)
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


def legend_beside(figure: Figure, handles: list[Any], title: str | None = None) -> None:
    """Outside the panels, where it covers nothing. The figure grows by its width."""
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
    longest = max(len(re.sub(r"\\[a-zA-Z]+|[$_^{}]", "", handle.get_label())) for handle in handles)
    figure.set_figwidth(figure.get_figwidth() + columns * (0.45 + 0.06 * longest))


def line_style(number: int) -> dict[str, Any]:
    """Distinct for 42 curves."""
    dashes = ("-", "--", ":", "-.", (0, (5, 1, 1, 1, 1, 1)), (0, (8, 2)))
    return {
        "color": COLOURS[number % len(COLOURS)],
        "linestyle": dashes[number // len(COLOURS) % len(dashes)],
    }


def bath_colours(temperatures: Any) -> list[Any]:
    """From blue to red by the rank of each temperature. Equal ones differ in shade, within one hue."""
    levels, rank = np.unique(temperatures, return_inverse=True)
    hues = _COLD_TO_HOT(rank / (len(levels) - 1))[:, :3] if len(levels) > 1 else np.full((len(rank), 3), 0.15)
    earlier = np.array(
        [np.sum(rank[:number] == own) / np.sum(rank == own) for number, own in enumerate(rank)]
    )
    return [tuple(colour) for colour in hues + (1 - hues) * 0.8 * earlier[:, None]]


def marks(coordinate: xr.DataArray) -> dict[str, Any]:
    """A line through a few values would pass for the curve between them."""
    return {"marker": "o", "linestyle": ":"} if coordinate.size < 20 else {}


def spans_decades(values: Any) -> bool:
    """Whether a linear axis would press most of these values, all above 0, against its end."""
    values = np.asarray(values, float)
    values = values[np.isfinite(values)]
    return bool(
        len(values) > 2
        and values.min() > 0
        and values.max() > 100 * values.min()
        and np.quantile(values, 0.3) < 0.05 * values.max()
    )


def zero_line(axes: Any) -> None:
    if axes.get_yscale() == "linear":
        axes.axhline(0, color="0.75", linewidth=0.6, zorder=0)


def note(axes: Any, text: str) -> None:
    axes.text(0.5, 0.6, text, transform=axes.transAxes, ha="center", color="0.35")


def categories(axes: Any, names: Any, letter: str = "x") -> None:
    """Names along an axis, turned if they would collide."""
    shown = list(range(0, len(names), -(-len(names) // 24)))
    labels = [literal(names[position], 20) for position in shown]
    axes.category_labels = getattr(axes, "category_labels", []) + labels  # for the check of the glyphs
    is_crowded = letter == "x" and len(shown) * max(map(len, labels)) > 20
    getattr(axes, f"set_{letter}ticks")(shown, labels, rotation=90 * is_crowded)
