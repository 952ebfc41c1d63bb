"""A study against time and against frequency, at its first stable point."""

from itertools import combinations, islice
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from mbo.figures.points import Data, entitle, first_stable, spread
from mbo.figures.style import COLOURS, label, legend, literal, note, panels, zero_line

_MOST_MODES = 4


def marks(coordinate: xr.DataArray) -> dict[str, Any]:
    """A line through a few values would pass for the curve between them."""
    return {"marker": "o", "linestyle": ":"} if coordinate.size < 20 else {}


def transient(data: Data) -> Figure:
    point = first_stable(data["eom"], "steady_current")
    eom = data["eom"].isel(point)
    figure, (energy, position, current, heat) = panels(2, 2, sharex=True, height=2.2)
    time, style = eom["time"], marks(eom["time"])
    modes = int(eom["mode_energy"].isel(time=0).notnull().sum())
    displaced = bool(eom["mean"].fillna(0).any())
    for mode in spread(modes, _MOST_MODES):
        if modes > 1:
            energy.plot(
                time, eom["mode_energy"].isel(mode=mode), linewidth=0.8, label=f"mode {mode + 1}", **style
            )
        if displaced:
            position.plot(
                time, eom["mean"].isel(quadrature=mode), linewidth=0.8, label=f"mode {mode + 1}", **style
            )
    if modes <= 2 * _MOST_MODES:
        energy.plot(time, eom["energy"], color="black", label="system", **style)
    else:
        energy.plot(time, eom["energy"] / modes, color="black", label=f"system / {modes}", **style)
    for bath in eom["bath"].values:
        current.plot(time, eom["heat_current"].sel(bath=bath), linewidth=0.8, label=literal(bath), **style)
        heat.plot(time, eom["heat"].sel(bath=bath), label=literal(bath), **style)
        if not displaced:
            position.plot(
                time, eom["interaction_energy"].sel(bath=bath), linewidth=0.8, label=literal(bath), **style
            )
    energy.set_ylabel(label("energy", eom["energy"]))
    position.set_ylabel(r"$\langle Q \rangle$" if displaced else label("interaction energy", eom["energy"]))
    current.set(xlabel=label("$t$", time), ylabel=label("current out of the bath", eom["heat_current"]))
    heat.set(xlabel=label("$t$", time), ylabel=label("heat given up", eom["heat"]))
    for axes in (energy, position, current, heat):
        legend(
            axes, loc="lower center", bbox_to_anchor=(0.5, 0.98), ncols=3, columnspacing=1, handlelength=1.2
        )
    zero_line(current)
    entitle(figure, data["eom"], point)
    return figure


def spectra(data: Data) -> Figure:
    stage, first = next(iter(data.items()))
    point = first_stable(first, "pole_real" if stage == "response" else "steady_current")
    shown = {
        "dif": ("correlation_real", r"Re $\tilde{C}_{uu}(\omega)$"),
        "response": ("susceptibility_imag", r"Im $\tilde{\chi}_{uu}(\omega)$"),
        "landauer": ("transmission", "transmission"),
    }
    stages = [
        stage for stage in data if stage != "landauer" or first.sizes.get("bath", 2) > 1 or len(data) == 1
    ]
    figure, all_axes = panels(len(stages), sharex=True, height=1.9)
    for stage, axes in zip(stages, all_axes):
        values = data[stage][shown[stage][0]].isel(point).sortby("frequency")
        axes.set_prop_cycle(
            color=COLOURS[:4], linestyle=["-", "-", "--", "--"]
        )  # symmetric models have equal curves
        omega, style = values["frequency"], marks(values["frequency"])
        if stage == "landauer":
            for one, other in islice(combinations(values["bath"].values, 2), 4):
                axes.plot(
                    omega,
                    values.sel(bath=one, bath2=other),
                    label=f"{literal(one)} – {literal(other)}",
                    **style,
                )
        else:
            modes = int(np.isfinite(values.isel(frequency=-1, mode2=0)).sum())
            for mode in spread(modes, _MOST_MODES):
                axes.plot(omega, values.isel(mode=mode, mode2=mode), label=f"$u$ = {mode + 1}", **style)
            if not modes:
                note(axes, "undefined: a mode never relaxes")
        axes.set_ylabel(label(shown[stage][1], values))
        legend(axes)
    all_axes[-1].set_xlabel(label(r"$\omega$", first["frequency"]))
    entitle(figure, first, point)
    return figure
