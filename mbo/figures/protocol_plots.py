"""The figures of a protocol: its course in time, its strokes' heat and work, and its limit cycle."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from mbo.datasets.reading import mode_positions
from mbo.figures import points
from mbo.figures.points import Data, Point
from mbo.figures.selection import MOST_BATHS
from mbo.figures.style import (
    BESIDE,
    MOST_CURVES,
    bath_colours,
    categories,
    key,
    label,
    legend,
    legend_beside,
    line_style,
    literal,
    marks,
    note,
    panels,
    symbol,
    zero_line,
)
from mbo.numerics.arrays import Array, diagonal, outer
from mbo.study.block import Block
from mbo.study.sweep.regions import point_at

_DRAWN_TIMES = 2000  # more than one for each pixel
_MOST_MARKED = 60  # More strokes than this would merge into a grey band.
_NARROWEST_NAMED = 0.012  # of the axis, for each letter of a stroke's name
_ON_SYSTEM, _SWITCHING = "#009E73", "#CC79A7"


def protocol(data: Data) -> Figure:
    """Draw the controls, the energies, the heats and the work against time, with the strokes marked."""
    point = _shown_point(data["eom"], "work")
    eom, study = data["eom"].isel(point).sortby("time"), points.study_of(data["eom"])
    figure, (control, energy, *heats, work) = panels(
        3 if study.is_closed else 4, width=6, sharex=True, height=1.4
    )
    time, style = eom["time"], marks(eom["time"])
    _draw_controls(control, data["eom"], point, float(time.min()), float(time.max()))
    energy.plot(time, eom["energy"], color="black", label="system", **style)
    for number, name, colour in _baths(data, point):
        look = style | {"color": colour}
        coupling = eom["interaction_energy"].isel(bath=number)
        energy.plot(time, coupling, label=f"coupling to {name}", **{"linestyle": "--"} | look)
        heats[0].plot(time, eom["heat"].isel(bath=number), label=f"from {name}", **look)
    switching = eom["switching_work"].sum("bath", skipna=False)
    work.plot(time, eom["work"] - switching, color=_ON_SYSTEM, label="on the system", **style)
    if switching.fillna(0).any():
        work.plot(time, switching, color=_SWITCHING, label="of switching", **style)
        work.plot(time, eom["work"], color="black", label="total", **style)
    energy.set_ylabel(label("energy", eom["energy"]))
    for heat in heats:
        heat.set_ylabel(label("energy given" if study.has_loss else "heat", eom["heat"]))
    work.set(xlabel=label("$t$", time), ylabel=label("work", eom["work"]))
    assert study.protocol is not None
    too_many = _mark_strokes(figure, eom, float(time.min()), float(time.max()), study.protocol.repeat)
    no_limit = "there is no limit cycle" * bool("steady_power" in eom and eom["steady_power"].isnull())
    remarks = points.one_of(data["eom"], point), no_limit, _baths_left_out(eom), too_many
    points.entitle(figure, data["eom"], point, *remarks)
    return figure


def strokes(data: Data) -> Figure:
    """Draw the heat from each bath and the two kinds of work as bars, for each stroke."""
    point = _shown_point(data["eom"], "stroke_work")
    eom = data["eom"].isel(point)
    switching = eom["stroke_switching_work"].sum("bath", skipna=False)
    given = "energy" if points.study_of(eom).has_loss else "heat"
    bars = [
        (f"{given} from {name}", colour, eom["stroke_heat"].isel(bath=number))
        for number, name, colour in _baths(data, point)
    ]
    bars.append(("work on the system", _ON_SYSTEM, eom["stroke_work"] - switching))
    bars += [("work of switching", _SWITCHING, switching)] * bool(switching.fillna(0).any())
    figure, (axes,) = panels()
    places, width = np.arange(eom.sizes["stroke"]), 0.8 / len(bars)
    for number, (_, colour, values) in enumerate(bars):
        axes.bar(places - 0.4 + (number + 0.5) * width, values, width, color=colour)
    for place in places[1::2]:
        axes.axvspan(place - 0.5, place + 0.5, color="0.94", linewidth=0, zorder=-1)
    categories(axes, eom["stroke"].values)
    axes.set(
        xlabel="stroke", ylabel=label("energy put in", eom["stroke_work"]), xlim=(-0.5, len(places) - 0.5)
    )
    zero_line(axes)
    legend_beside(figure, [key(name, colour, linewidth=5) for name, colour, _ in bars])
    remarks = points.one_of(data["eom"], point), _baths_left_out(eom)
    points.entitle(figure, data["eom"], point, *remarks, subject="limit cycle" * ("steady_power" in eom))
    return figure


def period(data: Data) -> Figure:
    """Draw the controls, the energy and the flows of energy over one period of a protocol's limit cycle."""
    point = _shown_point(data["eom"], "stroke_work")
    eom = data["eom"].isel(point)
    figure, (control, energy, flow) = panels(3, width=6, sharex=True, height=1.5)
    length = float(eom["stroke_end"][-1])
    time = np.arange(eom.sizes["phase"]) / eom.sizes["phase"] * length
    _draw_controls(control, data["eom"], point, 0, length)
    energy.plot(time, _working_medium(data["eom"], point).energy, color="black")
    for number, name, colour in _baths(data, point):
        flow.plot(time, eom["cycle_heat_current"].isel(bath=number), color=colour, label=f"from {name}")
    flow.plot(time, eom["cycle_power"], color=_ON_SYSTEM, label="power put in")
    energy.set_ylabel(label(r"$\langle H_\mathrm{S} \rangle$", eom["stroke_work"]))
    flow.set(xlabel=label("$t$", eom["stroke_end"]), ylabel=label("flow of energy", eom["cycle_power"]))
    too_many = _mark_strokes(figure, eom, 0, length, repeats=False)
    remarks = points.one_of(data["eom"], point), _baths_left_out(eom), too_many
    points.entitle(figure, data["eom"], point, *remarks, subject="limit cycle")
    return figure


def loop(data: Data) -> Figure:
    """Draw the limit cycle as the system's energy against a mode's frequency, or else against a control."""
    point = _shown_point(data["eom"], "stroke_work")
    eom, medium = data["eom"].isel(point), _working_medium(data["eom"], point)
    figure, (axes,) = panels(height=2.8)
    swings = np.nan_to_num(np.ptp(medium.frequencies, axis=0))  # NaN where a mode is not bound throughout
    if swings.any() or "cycle_control" not in eom:
        mode = int(swings.argmax())
        x, name = medium.frequencies[:, mode], points.mode_name(eom, mode)
        axes.set_xlabel(label(rf"$\hbar\omega$ of {name}", eom["stroke_work"]))
        unseen = medium.sudden_switches  # They change neither the frequency nor the energy.
    else:
        x, unseen = eom["cycle_control"].isel(parameter=0).values, set()
        axes.set_xlabel(symbol(eom["parameter"].values[0]))
    path = np.stack([x, medium.energy], axis=-1)
    axes.plot(*np.vstack([path, path[:1]]).T, ":", color="0.5", linewidth=0.8)  # It spans the sudden changes.
    for number, stroke in enumerate(np.unique(medium.strokes)):
        phases = _phases_drawn(medium.strokes, stroke, eom.sizes["stroke"], unseen)
        part, look = path[phases], line_style(number)
        axes.plot(*part.T, label=literal(eom["stroke"].values[stroke], 20), **look)
        if len(part) > 1 and np.isfinite(part).all():
            # The arrow sits on the longest step, since the energy may waver elsewhere.
            step = int(np.linalg.norm(np.diff(part, axis=0), axis=1).argmax())
            arrow = {"arrowstyle": "-|>", "color": look["color"], "shrinkA": 0, "shrinkB": 0}
            axes.annotate("", part[step + 1], part[step], arrowprops=arrow)
    axes.set_ylabel(label(r"$\langle H_\mathrm{S} \rangle$", eom["stroke_work"]))
    legend(axes, title="stroke", **BESIDE)
    points.entitle(figure, data["eom"], point, points.one_of(data["eom"], point), subject="limit cycle")
    return figure


def _phases_drawn(under_way: Array, stroke: int, count: int, unseen: set[int]) -> Array:
    """Return the phases of one of `count` strokes, and the next phase too, so that the strokes' lines meet.

    The next phase is left out if another stroke comes before it, such as a sudden change, unless that stroke
    is among those `unseen`, which do not move the point that is drawn.
    """
    phases = np.flatnonzero(under_way == stroke)
    following = (phases[-1] + 1) % len(under_way)
    passed = (stroke + 1 + np.arange((under_way[following] - stroke - 1) % count)) % count
    return np.append(phases, following) if unseen.issuperset(passed) else phases


def _shown_point(eom: xr.Dataset, variable: str) -> Point:
    """Return the point at which a cycle gives out the most power, or else the first that has the variable."""
    if "steady_power" in eom and (eom["steady_power"] < 0).any():
        return points.highest(-eom["steady_power"], points.swept(eom))
    return points.first_stable(eom, variable)


def _baths(data: Data, point: Point) -> list[tuple[int, str, Any]]:
    """Return the number, the name and the colour of each bath that is shown."""
    if points.study_of(data["eom"]).is_closed:
        return []
    colours, names = bath_colours(points.temperatures_at(data, point)), data["eom"]["bath"].values
    return [(bath, literal(names[bath], 16), colours[bath]) for bath in points.spread(len(names), MOST_BATHS)]


def _baths_left_out(eom: xr.Dataset) -> str:
    return points.some_of(MOST_BATHS, eom.sizes["bath"], "baths")


def _block_at(eom: xr.Dataset, point: Point) -> Block:
    return Block(points.study_of(eom), point_at(tuple(point[name] for name in points.swept(eom))))


def _draw_controls(axes: Any, eom: xr.Dataset, point: Point, first: float, last: float) -> None:
    """Draw the changed parameters from the stored study, since the stored times may miss whole strokes."""
    block, times = _block_at(eom, point), np.linspace(first, last, _DRAWN_TIMES)
    study, schedule = block.study, block.model.protocol
    assert study.protocol is not None
    assert schedule is not None
    factor = study.units["time"].factor * study.display.of("time", study.units).factor
    if schedule.repeats and (last - first) / factor > _MOST_MARKED * schedule.length.item():
        note(axes, "too many cycles to draw: see the figure period")
        return
    under_way, shares = (each.ravel() for each in schedule.locate(times / factor))
    courses = {name: np.empty(len(times)) for name in study.protocol.changed or ()}
    for stroke in np.unique(under_way):
        nodes = under_way == stroke
        for name, course in study.protocol.values(block.point, stroke, shares[nodes]).items():
            courses[name][nodes] = np.ravel(course)
    names = list(courses)
    for order, number in enumerate(points.spread(len(names), MOST_CURVES)):
        look = line_style(order + 2)  # The first two colours would pass for those of baths.
        axes.plot(times, courses[names[number]], label=symbol(names[number]), **look)
    axes.set_ylabel("controls" if len(names) <= MOST_CURVES else f"{MOST_CURVES} of {len(names)} controls")


def _mark_strokes(figure: Figure, eom: xr.Dataset, first: float, last: float, repeats: bool) -> str:
    """Give each panel its legend and a line where each stroke ends, and name the strokes above the first.

    Return a remark for the title if there are too many strokes to mark, and otherwise an empty string.
    """
    for axes in figure.axes:
        legend(axes, **BESIDE)
    ends, names = eom["stroke_end"].values, eom["stroke"].values
    if not np.isfinite(ends).all():
        return ""
    passes = np.arange(first // ends[-1], last // ends[-1] + 1)[:_MOST_MARKED] if repeats else np.zeros(1)
    if len(passes) * len(ends) >= _MOST_MARKED:
        return "too many strokes to mark"
    edges = (passes[:, None] * ends[-1] + np.append(0, ends)).ravel()
    for axes in figure.axes:
        for edge in np.unique(edges[(first <= edges) & (edges <= last)]):
            axes.axvline(edge, color="0.8", linewidth=0.6, zorder=0)
    top = figure.axes[0]
    for edges_of_pass in edges.reshape(len(passes), -1).clip(first, last):
        for name, start, end in zip(names, edges_of_pass, edges_of_pass[1:]):
            if end - start > _NARROWEST_NAMED * len(text := literal(name, 20)) * (last - first):
                place: dict[str, Any] = {
                    "transform": top.get_xaxis_transform(),
                    "ha": "center",
                    "va": "bottom",
                }
                top.text((start + end) / 2, 1.02, text, fontsize=7.5, color="0.3", **place)
    return ""


@dataclass(frozen=True)
class _Medium:
    """The system at each phase of the limit cycle. Energies are in the unit shown, without counter-terms."""

    strokes: Array  # (phase): the number of the stroke that is under way
    energy: Array  # (phase)
    frequencies: Array  # (phase, mode): √(M_QQ M_PP), or NaN if that is not real
    sudden_switches: set[int]  # the strokes that take no time and leave H_S as it is


def _working_medium(dataset: xr.Dataset, point: Point) -> _Medium:
    """Return ⟨H_S⟩ = ½ tr M⟨xxᵀ⟩ − f·⟨x⟩ and the modes' frequencies, from the stored moments and study."""
    study, eom = points.study_of(dataset), dataset.isel(point)
    model = _block_at(dataset, point).model
    schedule, size, count = model.protocol, 2 * model.modes, eom.sizes["phase"]
    assert schedule is not None
    times = np.arange(count) / count * schedule.length.item()
    change, force, _ = schedule.controls_at(times)
    matrices, forces = (
        (model.system.matrix[..., None, :, :] + change).reshape(count, size, size),
        force.reshape(count, size),
    )
    under_way = schedule.locate(times)[0].ravel()
    kept = mode_positions("quadrature", model.modes, study.modes)
    mean = eom["cycle_mean"].values[:, kept]
    moments = eom["cycle_covariance"].values[:, kept[:, None], kept] + outer(mean, mean)
    energy = (matrices * moments).sum(axis=(1, 2)) / 2 - (forces * mean).sum(axis=1)
    squares = diagonal(matrices)[:, : model.modes] * diagonal(matrices)[:, model.modes :]
    factor = study.units["energy"].factor * study.display.of("energy", study.units).factor
    frequencies = np.sqrt(np.where(squares >= 0, squares, np.nan))
    sudden_switches = {
        stroke
        for stroke, (duration, ends) in enumerate(zip(schedule.durations.ravel(), schedule.at_ends))
        if duration == 0 and not np.ptp(ends.change, axis=-3).any() and not np.ptp(ends.force, axis=-2).any()
    }
    return _Medium(under_way, energy * factor, frequencies * factor, sudden_switches)
