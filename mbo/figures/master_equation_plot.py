"""The master equations beside the exact result."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from mbo.figures import points
from mbo.figures.points import Data
from mbo.figures.style import (
    COLOURS,
    axis_label,
    categories,
    dotted,
    is_categorical,
    key,
    label,
    legend_beside,
    literal,
    panels,
    spans_decades,
)

_LOOKS: dict[str, dict[str, Any]] = {
    "exact": {"color": "black", "linestyle": "-", "linewidth": 1.6},
    "local": {"color": COLOURS[0], "linestyle": "--"},
    "global": {"color": COLOURS[1], "linestyle": "-."},
    "redfield": {"color": COLOURS[2], "linestyle": ":"},
}
_NAMES = {"redfield": "Redfield"}
_ROUNDING = 1e-14  # an infidelity below this is not drawn, since it would only stretch the logarithmic axis
_FIRST_VARIANCE = {"quadrature": 0, "quadrature2": 0}

Curves = dict[str, xr.DataArray]  # by the kind of master equation, or "exact"


def approximations(data: Data) -> Figure:
    """Draw a quantity and 1 − fidelity, in the steady state along the longest sweep, and against time."""
    approximate, exact = data["approximations"], data["eom"]
    study = points.study_of(approximate)
    point = points.highest(abs(exact["steady_current"]), points.swept(exact))
    x_name = next(iter(points.varied(exact)), None)

    def curves(name: str, **selection: int) -> Curves:
        values = approximate[name]
        dim = values.dims[len(point)]  # It is `approximation`, unless the study sweeps that name.
        by_kind = {"exact": exact[name]} if name in exact else {}
        by_kind |= {str(kind): values.sel({dim: kind}) for kind in values[dim].values}
        return {kind: each.isel(selection) for kind, each in by_kind.items()}

    def steady(name: str, **selection: int) -> Curves:
        return {
            kind: points.line_through(each, point, x_name) if x_name else each.isel(point)
            for kind, each in curves(name, **selection).items()
        }

    if study.is_in_equilibrium:
        shown = [(r"steady $\langle Q_1^2 \rangle$", steady("steady_covariance", **_FIRST_VARIANCE))]
    else:
        bath = int(np.argmax(points.temperatures_at(data, point)))
        name = literal(exact["bath"].values[bath], longest=16)
        shown = [(f"current out of {name}", steady("steady_current", bath=bath))]
    shown.append(("1 − steady fidelity", _infidelity(steady("steady_fidelity"))))
    if "covariance" in approximate:
        shown.append(("variance of $Q_1$", curves("covariance", **point, **_FIRST_VARIANCE)))
    if "fidelity" in approximate:
        shown.append(("1 − fidelity", _infidelity(curves("fidelity", **point))))
    figure, all_axes = panels(-(-len(shown) // 2), 2)
    for axes, (quantity, lines) in zip(all_axes, shown):
        _draw(axes, quantity, lines, x_name)
    for axes in all_axes[2 : len(shown)]:
        axes.set_title(f"at {points.words(exact, {x_name: point[x_name]})}" if x_name else "")
    for spare in all_axes[len(shown) :]:
        spare.remove()
    legend_beside(figure, [_key(kind) for kind in shown[0][1]])
    shift = "with" if study.approximations and study.approximations.lamb_shift else "without"
    points.entitle(
        figure, exact, points.without(point, x_name), subject=f"master equations {shift} Lamb shifts"
    )
    return figure


def _key(kind: str) -> Any:
    look = dict(_LOOKS[kind])
    return key(_NAMES.get(kind, kind), look.pop("color"), **look)


def _infidelity(fidelities: Curves) -> Curves:
    return {
        kind: (1 - each).where(1 - each > _ROUNDING, 0).where(each.notnull())
        for kind, each in fidelities.items()
    }


def _draw(axes: Any, quantity: str, lines: Curves, x_name: str | None) -> None:
    """Draw one panel, with a curve for each equation, or a dot if nothing varies."""
    first = next(iter(lines.values()))
    values = np.concatenate([np.ravel(line) for line in lines.values()])
    is_log = (values > 0).any() if "fidelity" in quantity else spans_decades(values)
    for position, (kind, line) in enumerate(lines.items()):
        line = line.where(line > 0) if is_log else line
        if not line.dims:
            axes.plot([position], [float(line)], "o", color=_LOOKS[kind]["color"])
            continue
        x = line[line.dims[0]]
        marker = dotted(x).rstrip("-")
        axes.plot(x, line, marker=marker, **_LOOKS[kind] | ({"linestyle": ""} if is_categorical(x) else {}))
    if not first.dims:
        categories(axes, [_NAMES.get(kind, kind) for kind in lines])
        axes.set_xlim(-0.5, len(lines) - 0.5)
    elif first.dims[0] == x_name:
        points.along(axes, first[x_name])
    else:
        axes.set_xlabel(axis_label(first[first.dims[0]]))
    axes.set(ylabel=label(quantity, first), yscale="log" if is_log else "linear")
