"""A study's steady state against its swept names."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.colors import CenteredNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from mbo.figures import points
from mbo.figures.points import Data
from mbo.figures.style import COLOURS, label, legend, literal, note, panels, zero_line
from mbo.study.block import Block
from mbo.study.regions import point_at

_METHODS: dict[str, tuple[str, dict[str, Any]]] = {
    "landauer": ("Landauer", {"marker": ".", "markersize": 3}),
    "eom": ("EOM", {"marker": "o", "markersize": 6, "fillstyle": "none", "markeredgewidth": 0.7}),
    "dif": ("DIF", {"marker": "x", "markeredgewidth": 0.7}),
}
_CURRENT = "current out of the bath"


def currents(data: Data) -> Figure:
    methods = [method for method in _METHODS if method in data]
    best = data[methods[0]]
    point = points.highest(abs(best["steady_current"]), points.swept(best))
    baths = [literal(bath) for bath in best["bath"].values]
    keys = [
        Line2D([], [], color="black", linestyle="", label=_METHODS[method][0], **_METHODS[method][1])
        for method in methods
    ]
    if not points.varied(best):
        figure, (axes,) = panels()
        axes.bar(range(len(baths)), best["steady_current"].isel(point), color="0.85", width=0.5)
        for method in methods:
            axes.plot(
                data[method]["steady_current"].isel(point).values,
                linestyle="",
                color="black",
                **_METHODS[method][1],
            )
        axes.set_xticks(range(len(baths)), baths, rotation=90 * (len(baths) > 5))
        axes.set(xlabel="bath", ylabel=label(_CURRENT, best["steady_current"]))
        zero_line(axes)
    else:
        figure, by_name = points.sweep_panels(best)
        for name, axes in by_name.items():
            for method in methods:
                lines = points.line_through(data[method]["steady_current"], point, name)
                for number in range(len(baths)):
                    style = _METHODS[method][1] | {
                        "linestyle": "-" if method == methods[0] else "",
                        "color": COLOURS[number % len(COLOURS)],
                    }
                    axes.plot(
                        lines[name],
                        lines.isel(bath=number),
                        markevery=points.spread(lines.sizes[name], 21),
                        **style,
                    )
            _finish(axes, best, point, name, label(_CURRENT, best["steady_current"]))
        keys += [Line2D([], [], color=colour, label=f" {bath}") for bath, colour in zip(baths, COLOURS)]
    figure.legend(
        handles=keys,
        loc="outside upper center",
        ncols=min(len(keys), 6),
        columnspacing=1,
        handletextpad=0.3,
        handlelength=1.4,
    )
    return figure


def _finish(axes: Any, dataset: xr.Dataset, point: points.Point, name: str, quantity: str) -> None:
    axes.set_ylabel(quantity)
    if others := points.without(point, name):
        axes.set_title(points.words(dataset, others), loc="right")
    zero_line(axes)


def current_map(data: Data) -> Figure:
    best = next(data[method] for method in _METHODS if method in data)
    current = best["steady_current"].isel(bath=0)
    x, y = points.varied(best)[:2]
    others = points.without(points.highest(abs(current), points.swept(best)), x, y)
    plane = current.isel(others).load().sortby([x, y]).transpose(y, x)
    plane = plane.isel({name: points.spread(plane.sizes[name], 400) for name in (x, y)})
    figure, (axes,) = panels(height=3.2)
    axes.set_facecolor("0.8")  # unstable points
    signed = min(-float(plane.min()), float(plane.max())) > 0.02 * float(abs(plane).max())
    colours: dict[str, Any] = {"cmap": "RdBu_r", "norm": CenteredNorm()} if signed else {"cmap": "viridis"}
    mesh = axes.pcolormesh(_edges(plane[x]), _edges(plane[y]), plane, rasterized=True, **colours)
    points.along(axes, plane[x])
    axes.set(ylabel=label(literal(y), plane[y]), yscale="log" if points.is_geometric(plane[y]) else "linear")
    figure.colorbar(mesh, label=label(f"current out of {literal(current['bath'].item())}", current))
    points.entitle(figure, best, others)
    return figure


def _edges(coordinate: xr.DataArray) -> Any:
    values = coordinate.values
    middles = (
        np.sqrt(values[1:] * values[:-1])
        if points.is_geometric(coordinate)
        else (values[1:] + values[:-1]) / 2
    )
    return np.concatenate([values[:1], middles, values[-1:]])


def comparison(data: Data) -> Figure:
    compared = data["comparison"]
    figure, by_name = points.sweep_panels(compared)
    for name, axes in by_name.items():
        for variable, words, style in (
            ("discrepancy", "measured", ".-"),
            ("allowed_discrepancy", "allowed", "--"),
        ):
            worst = (
                compared[variable].max([dim for dim in compared[variable].dims if dim != name]).sortby(name)
            )
            axes.semilogy(worst[name], np.maximum(worst, 1e-17), style, linewidth=0.8, label=words)
        axes.set_ylabel("discrepancy / largest current")
        legend(axes)
    return figure


def temperature_profile(data: Data) -> Figure:
    observables, study = data["observables"], points.study_of(data["observables"])
    point = points.first_stable(observables, "steady_occupation")
    name = study.swept_length or next(iter(points.varied(observables)), None)
    choices = [{name: position} for position in points.spread(observables.sizes[name], 4)] if name else [{}]
    figure, all_axes = panels(1, 2, sharey=True, height=2.7)
    for axes, kind in zip(all_axes, ("effective", "kinetic")):
        for choice in choices:
            profile = observables[f"steady_{kind}_temperature"].isel(point | choice)
            style = "o-" if profile.size < 50 else "-"
            axes.plot(
                profile["mode"],
                profile,
                style,
                markersize=2.5,
                label=points.words(observables, choice) or None,
            )
        for bath, entry in list(study.baths.items())[:6]:
            if (temperature := entry.temperature) != name:
                temperature = (
                    Block(study, point_at(tuple(point.values()))).point.number(temperature).item()
                    if isinstance(temperature, str)
                    else temperature
                )
                axes.axhline(temperature, color="0.5", linestyle=":", linewidth=0.8)
                axes.annotate(
                    literal(bath),
                    (0.98, temperature),
                    (0, 2),
                    axes.get_yaxis_transform(),
                    "offset points",
                    ha="right",
                    color="0.35",
                )
        axes.set(
            xlabel="mode", title="from the occupation" if kind == "effective" else "from the kinetic energy"
        )
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.margins(y=0.1)
        if bool(profile.isnull().all()):
            note(axes, "NaN: unstable, or a mode never relaxes")
    all_axes[0].set_ylabel(label("temperature", profile))
    legend(all_axes[1], loc="center left", bbox_to_anchor=(1, 0.5))
    points.entitle(figure, observables, points.without(point, name))
    return figure


def negativity(data: Data) -> Figure:
    observables = data["observables"]
    pairs = observables["steady_logarithmic_negativity"]
    point = points.highest(pairs.isel(mode=0, mode2=1), points.swept(observables))
    figure, by_name = points.sweep_panels(observables)
    for name, axes in by_name.items():
        lines = points.line_through(pairs, point, name).load()
        strongest = np.triu(lines.fillna(0).max(name).values, 1)
        ranked = np.column_stack(
            np.unravel_index(np.argsort(-strongest, axis=None, kind="stable")[:5], strongest.shape)
        )
        for first, second in [pair for pair in ranked if strongest[tuple(pair)] > 1e-12] or [(0, 1)]:
            style = ".-" if lines.sizes[name] < 50 else "-"
            axes.plot(
                lines[name],
                lines.isel(mode=first, mode2=second),
                style,
                label=f"modes {first + 1} and {second + 1}",
            )
        if strongest.max() <= 1e-12:
            note(
                axes,
                "no pair of modes is entangled"
                if bool(lines.notnull().any())
                else "undefined: a mode never relaxes",
            )
            axes.set_ylim(-0.05, 1)
        else:
            legend(axes)
        _finish(axes, observables, point, name, "logarithmic negativity")
    return figure
