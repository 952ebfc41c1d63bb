"""The state of the system: its local temperatures, its equilibrium, and its entanglement."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mbo.figures import points
from mbo.figures.points import Data
from mbo.figures.selection import MOST_BATHS
from mbo.figures.style import (
    COLOURS,
    axis_label,
    bath_colours,
    dotted,
    key,
    label,
    legend_beside,
    line_style,
    literal,
    marks,
    panels,
    spans_decades,
    zero_line,
)
from mbo.methods.observables.gaussian import LARGEST_DETERMINANT_ERROR, determinant_error, signed_negativity
from mbo.numerics.arrays import Array, diagonal

_GREYS = ("0.7", "0.5", "0.28", "0")  # one for each curve of a family
_MOST_MARKED_MODES = 50  # more markers along a profile would merge
_UNENTANGLED = 1e-9  # a smaller negativity is rounding
_PEAK_WEIGHT = 1e6  # pairs are ranked by their peak negativity, and their mean only breaks ties
_MISSING_NEGATIVITY = -10  # a NaN counts as far from entangled


def _members(dataset: xr.Dataset, name: str | None) -> list[points.Point]:
    """Return up to four ascending values of a swept name, for a family of curves with one for each."""
    if name is None:
        return [{}]
    order = np.argsort(dataset[name].values)
    return [{name: int(order[position])} for position in points.spread(len(order), len(_GREYS))]


def _mark_the_modes(axes: Any, dataset: xr.Dataset, fewest: int = 2) -> None:
    """Put ticks at whole numbers along the horizontal axis, or the names of up to six modes."""
    if names := points.study_of(dataset).names:
        modes = np.array(points.spread(len(names), 6))
        axes.set_xticks(modes + 1, [literal(names[mode], 10) for mode in modes])
    else:
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=fewest))


def temperature_profile(data: Data) -> Figure:
    """Draw the local temperature of each mode, with each bath's temperature on the modes that it touches."""
    fourier, model = data["fourier"], data["model"]
    point = points.first_stable(fourier, "relative_error")  # Every solved point has an error estimate.
    family = points.study_of(fourier).swept_length or next(iter(points.varied(fourier)), None)
    choices = _members(fourier, family)
    baths = points.spread(model.sizes["bath"], MOST_BATHS)
    colours = bath_colours(points.temperatures_at(data, points.without(point, family)))
    figure, (axes,) = panels(height=2.8)
    keys = []
    for choice, grey in zip(choices, _GREYS[-len(choices) :]):
        profile = fourier["local_temperature"].isel(point | choice)
        style, size = ("o-", 5) if profile.size < _MOST_MARKED_MODES else ("-", 3)
        caption = points.words(fourier, choice)
        keys += axes.plot(profile["mode"], profile, style, markersize=2.5, color=grey, label=caption)
        here = model.isel(point | choice, missing_dims="ignore")
        supports, temperatures = here["support"].values, here["bath_temperature"].values
        for colour, support, temperature in zip(colours, supports, temperatures):
            axes.plot(support, [temperature] * len(support), "D", color=colour, zorder=1, markersize=size)
    keys = (keys if family else []) + [
        key(
            f"bath {literal(model['bath'].values[bath], longest=20)}", colours[bath], marker="D", linestyle=""
        )
        for bath in baths
    ]
    axes.set(xlabel="mode", ylabel=label("local temperature", profile))
    _mark_the_modes(axes, fourier)
    legend_beside(figure, keys)
    remarks = [points.some_of(len(choices), fourier.sizes[family], "profiles")] if family else []
    remarks.append(f"{len(baths)} of {len(colours)} baths named" if len(baths) < len(colours) else "")
    points.entitle(figure, fourier, points.without(point, family), *remarks)
    return figure


def equilibrium(data: Data) -> Figure:
    """Draw the first mode's variances, the energy and the heat capacity along the longest sweep.

    With no sweep, draw the variances mode by mode.
    """
    fourier = data["fourier"]
    point = points.first_stable(fourier, "internal_energy")
    # The longest sweep is the horizontal axis, and the next gives a family of curves. Either may be absent.
    varied = iter(points.varied(fourier))
    x_name, family = next(varied, None), next(varied, None)
    covariance, n = fourier["steady_covariance"], fourier.sizes["mode"]
    if fourier["internal_energy"].isnull().all() and covariance.isel(point).isnull().all():
        return _why_no_steady_state(data, point)
    if x_name is None:
        figure, (axes,) = panels()
        for variances, letter, marker in zip(
            np.split(diagonal(covariance.isel(point).values), 2), "QP", "os"
        ):
            axes.plot(
                fourier["mode"], variances, marker, fillstyle="none", label=rf"$\langle {letter}^2 \rangle$"
            )
        axes.set(
            xlabel="mode", ylabel="steady variance", ylim=(0, 1.2 * axes.get_ylim()[1]), xlim=(0.5, n + 0.5)
        )
        _mark_the_modes(axes, fourier, fewest=1)
        legend_beside(figure, axes.get_lines())
        return figure
    shown = {
        r"$\langle Q_1^2 \rangle$": covariance.isel(quadrature=0, quadrature2=0),
        r"$\langle P_1^2 \rangle$": covariance.isel(quadrature=n, quadrature2=n),
        "energy": fourier["internal_energy"],
        "heat capacity": fourier["heat_capacity"],
    }
    shown = {quantity: values for quantity, values in shown.items() if values.notnull().any()}
    figure, all_axes = panels(*((2, 2) if len(shown) == 4 else (1, len(shown))), height=2.1, sharex=True)
    for axes, (quantity, values) in zip(all_axes, shown.items()):
        lines = [points.line_through(values, point | choice, x_name) for choice in _members(fourier, family)]
        for line, choice in zip(lines, _members(fourier, family)):
            axes.plot(line[x_name], line, dotted(line[x_name]), label=points.words(fourier, choice))
        points.along(axes, fourier[x_name])
        axes.set(ylabel=label(quantity, values), yscale="log" if spans_decades(lines) else "linear")
        if not axes.get_subplotspec().is_last_row():
            axes.set_xlabel("")
    if family:
        legend_beside(figure, all_axes[0].get_lines())
    remarks = (
        points.some_of(1, n, "modes' variances"),
        points.some_of(len(_GREYS), fourier.sizes[family], "curves") if family else "",
    )
    points.entitle(figure, fourier, points.without(point, x_name, family), *remarks)
    return figure


def negativity(data: Data) -> Figure:
    """Draw −ln 2ν̃ for the most entangled pairs of modes, along the sweep and against time.

    Here ν̃ is the least symplectic eigenvalue of the pair's partially transposed covariance, which is below ½
    if the pair is entangled. The sign is kept, so that it also shows how far a pair is from being entangled.
    """
    eom = data["eom"]
    point = points.first_stable(eom, "steady_current")
    x_name = next(iter(points.varied(eom)), None)
    curves: list[tuple[xr.DataArray, str]] = []
    if x_name and (line := points.line_through(eom["steady_covariance"], point, x_name)).notnull().any():
        curves.append((line.isel({x_name: points.spread(line.sizes[x_name], 300)}), "steady"))
    if "covariance" in eom and points.study_of(eom).starts_gaussian:
        title = f"at {points.words(eom, {x_name: point[x_name]})}" if x_name else ""
        history = eom["covariance"].isel(point).isel(time=points.spread(eom.sizes["time"], 2000))
        is_lost = determinant_error(history.values) > LARGEST_DETERMINANT_ERROR
        curves.append((history.where(xr.DataArray(~is_lost, dims="time")), title))
    if not curves:
        return _why_no_steady_state(data, point)
    signed = [signed_negativity(covariance.values) for covariance, _ in curves]
    pairs = _nearest_to_entangled(signed)
    figure, all_axes = panels(1, len(curves), height=2.6)
    for axes, (covariance, title), values in zip(all_axes, curves, signed):
        x = covariance[covariance.dims[0]]
        for number, (first, second) in enumerate(pairs):
            style: dict[str, Any] = line_style(number) | marks(x)
            pair = f"{points.mode_name(eom, first, 'modes ')} and {points.mode_name(eom, second, '')}"
            axes.plot(x, values[:, first, second], label=pair, **style)
        points.along(axes, x) if x.name == x_name else axes.set_xlabel(axis_label(x))
        axes.set(title=title, ylabel=r"$-\ln 2\tilde{\nu}$")
        zero_line(axes)
    legend_beside(figure, all_axes[0].get_lines()[: len(pairs)])
    n = signed[0].shape[-1]
    points.entitle(
        figure,
        eom,
        points.without(point, x_name),
        points.some_of(len(pairs), n * (n - 1) // 2, "pairs"),
        points.if_unstable(eom, point),
        subject="logarithmic negativity (where above 0)",
    )
    return figure


def _nearest_to_entangled(signed: list[Array]) -> list[tuple[int, int]]:
    """Return the four pairs of modes that are most entangled, or else come nearest to it."""
    values = np.concatenate(signed)
    # A product state starts at 0 for every pair, so the mean decides between those that never rise above it.
    peak = np.fmax.reduce(values).clip(min=_UNENTANGLED)
    score = _PEAK_WEIGHT * peak + np.nan_to_num(values, nan=_MISSING_NEGATIVITY).mean(axis=0)
    first, second = np.triu_indices(len(score), 1)
    best = np.argsort(-np.nan_to_num(score[first, second], nan=-np.inf), kind="stable")[:4]
    return list(zip(first[best], second[best]))


def _why_no_steady_state(data: Data, point: points.Point) -> Figure:
    """Draw the poles, which show why no steady covariance exists, or else the modes' frequencies."""
    figure, (axes,) = panels()
    if "response" in data:
        poles = data["response"].isel(point)
        axes.plot(abs(poles["pole_imag"]), -poles["pole_real"], "x", color=COLOURS[0])
        axes.set(
            xlabel=label("frequency of a motion", poles["pole_imag"]),
            ylabel=label("its decay rate", poles["pole_real"]),
        )
        zero_line(axes)
    else:
        model = data["model"].isel(point, missing_dims="ignore")
        axes.plot(model["mode"], model["mode_frequency"], "o")
        axes.set(xlabel="mode", ylabel=label("frequency", model["mode_frequency"]))
    points.entitle(figure, data["model"], point, "no steady covariance: a motion never relaxes")
    return figure
