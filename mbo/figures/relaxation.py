"""How a structure relaxes: its vibrations and its atoms against time, and the vibrations' lifetimes."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from mbo.figures import points
from mbo.figures.points import Data, Point
from mbo.figures.style import (
    COLOURS,
    MOST_CURVES,
    axis_label,
    label,
    legend,
    marks,
    note,
    panels,
    unit_of,
    zero_line,
)
from mbo.numerics.arrays import Array
from mbo.study.block import Block
from mbo.study.sweep.regions import point_at

_FLAT = 1e-6  # An axis spans at least this share of its quantity's size, so that rounding stays flat.
_ONE_EXPONENTIAL = (0.8, 1.2)  # A lifetime whose weight lies outside this range gets an open marker.


def draw_vibrations(axes: Any, data: Data, point: Point) -> str:
    """Draw the quanta of the vibrations whose energies change most, and return a remark on the others."""
    eom = data["eom"].isel(point)
    quanta, energies = eom["vibration_occupation"], eom["vibration_energy"]
    frequencies = data["model"]["vibration_frequency"].isel(point, missing_dims="ignore")
    vibrates = quanta.notnull().any("time")
    for number in _most_changing(energies.where(vibrates)):
        name = f"{number + 1}: {float(frequencies[number]):.4g} {unit_of(frequencies)}"
        axes.plot(eom["time"], quanta.isel(vibration=number), label=name, **marks(eom["time"]))
    axes.set_ylabel("quanta in a normal mode")
    _finish(axes, _FLAT)
    return points.some_of(MOST_CURVES, int(vibrates.sum()), "vibrations")


def draw_atoms(axes: Any, data: Data, point: Point) -> str:
    """Draw the atoms whose kinetic temperatures change most, and return a remark on the others.

    The changes are drawn, since the zero-point motion of a light atom would dwarf them.
    """
    study, eom = points.study_of(data["eom"]), data["eom"].isel(point)
    assert study.structure is not None
    index = tuple(point.get(name, 0) for name in study.grids)
    molecule = study.structure.molecule_at(Block(study, point_at(index)).point)
    temperatures = eom["atom_kinetic_temperature"]
    changes = temperatures - temperatures.isel(time=0)
    for atom in _most_changing(temperatures):
        look = marks(eom["time"]) | {"linewidth": 0.8, "label": molecule.label(atom)}
        axes.plot(eom["time"], changes.isel(atom=atom), **look)
    axes.set_ylabel(label("change in kinetic temperature", temperatures))
    zero_line(axes)
    _finish(axes, _FLAT * float(temperatures.fillna(0).max()))
    return points.some_of(MOST_CURVES, len(molecule.elements), "atoms")


def _most_changing(values: xr.DataArray) -> Array:
    """Return the positions of the curves (time, curve) that span the widest ranges, the widest first."""
    spans = np.fmax.reduce(values.values, axis=0) - np.fmin.reduce(values.values, axis=0)
    return np.argsort(-spans, kind="stable")[: min(MOST_CURVES, int(np.isfinite(spans).sum()))]


def _finish(axes: Any, least_span: float) -> None:
    low, high = axes.get_ylim()
    if high - low < least_span:
        axes.set_ylim((low + high - least_span) / 2, (low + high + least_span) / 2)
    legend(axes, loc="lower center", bbox_to_anchor=(0.5, 0.98), ncols=3, columnspacing=0.8, handlelength=1)


def lifetimes(data: Data) -> Figure:
    """Draw the lifetime of each vibration against its frequency."""
    point = points.first_stable(data["response"], "pole_real")
    response = data["response"].isel(point)
    frequencies = data["model"]["vibration_frequency"].isel(point, missing_dims="ignore")
    lifetime, weight = response["vibration_lifetime"], response["lifetime_weight"].values
    is_finite = np.isfinite(lifetime.values)
    is_plain = (weight >= _ONE_EXPONENTIAL[0]) & (weight <= _ONE_EXPONENTIAL[1])
    figure, (axes,) = panels(height=2.7)
    for chosen, filling in ((is_finite & is_plain, "full"), (is_finite & ~is_plain, "none")):
        axes.plot(frequencies[chosen], lifetime[chosen], "o", color=COLOURS[0], fillstyle=filling)
    if is_finite.any():
        axes.set_yscale("log")
    else:
        note(axes, "No vibration has a finite lifetime.")
    axes.set(xlabel=axis_label(frequencies), ylabel=label("lifetime", lifetime), xlim=(0, None))
    undamped = int(np.isinf(lifetime).sum())
    remarks = (
        points.one_of(data["response"], point),
        "open: not one exponential" * bool((is_finite & ~is_plain).any()),
        f"{undamped} undamped, and not shown" * bool(undamped),
    )
    points.entitle(figure, data["response"], point, *remarks)
    return figure
