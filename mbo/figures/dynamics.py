"""The figures against time and against frequency, each at one point of the sweep."""

from itertools import combinations, permutations
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from mbo.figures.points import (
    Data,
    Point,
    entitle,
    first_stable,
    if_unstable,
    mode_name,
    one_of,
    some_of,
    spread,
    temperatures_at,
)
from mbo.figures.relaxation import draw_atoms, draw_vibrations
from mbo.figures.selection import MOST_BATHS
from mbo.figures.style import (
    BESIDE,
    COLOURS,
    MOST_MODES,
    axis_label,
    bath_colours,
    label,
    legend,
    legend_beside,
    literal,
    marks,
    note,
    panels,
    zero_line,
)
from mbo.numerics.arrays import Array

_VISIBLE_ASYMMETRY = 1e-3  # curves that differ by less than this share of the peak look the same
_MOST_PAIRS = 4  # of baths, whose transmissions can be told apart in one panel


def transient(data: Data) -> Figure:
    """Draw the energies, the mean positions, the heat currents and the heats against time.

    A structure shows its vibrations and its atoms in place of the first two, since its coordinates diffuse.
    """
    point = first_stable(data["eom"], "steady_current")
    eom = data["eom"].isel(point)
    figure, (energy, position, current, heat) = panels(2, 2, sharex=True, height=2.2)
    time, style = eom["time"], marks(eom["time"])
    if "vibration_occupation" in eom:
        left_out = [draw_vibrations(energy, data, point), draw_atoms(position, data, point)]
    else:
        left_out = [_draw_modes(energy, position, data, point)]
    baths, colours = spread(eom.sizes["bath"], MOST_BATHS), bath_colours(temperatures_at(data, point))
    for number in baths:
        of_bath = eom.isel(bath=number)
        look = style | {"color": colours[number], "label": literal(of_bath["bath"].item(), 20)}
        current.plot(time, of_bath["heat_current"], linewidth=0.8, **look)
        heat.plot(time, of_bath["heat"], **look)
    current.set(xlabel=label("$t$", time), ylabel=label("current out of the bath", eom["heat_current"]))
    given = eom["heat"].attrs["long_name"].split()[0]  # "heat", or with loss channels "energy"
    heat.set(xlabel=label("$t$", time), ylabel=label(f"{given} given up", eom["heat"]))
    legend_beside(figure, heat.get_lines(), "bath")
    _cut_the_first_spike(current, time.values, eom["heat_current"].isel(bath=baths).values)
    zero_line(current)
    left_out.append(some_of(len(baths), len(colours), "baths"))
    entitle(
        figure, data["eom"], point, one_of(data["eom"], point), if_unstable(data["eom"], point), *left_out
    )
    return figure


def _draw_modes(energy: Any, position: Any, data: Data, point: Point) -> str:
    """Draw some modes' energies and mean positions, and return a remark on the others.

    If the system is not displaced, the interaction energies take the place of the positions.
    """
    eom = data["eom"].isel(point)
    time, style = eom["time"], marks(eom["time"])
    modes = int(eom["mode_energy"].isel(time=0).notnull().sum())
    displaced = bool(eom["mean"].fillna(0).any())
    for mode in spread(modes, MOST_MODES):
        look = style | {"linewidth": 0.8, "label": mode_name(eom, mode)}
        if modes > 1:
            energy.plot(time, eom["mode_energy"].isel(mode=mode), **look)
        if displaced:
            position.plot(time, eom["mean"].isel(quadrature=mode), **look)
    if modes <= 2 * MOST_MODES:
        energy.plot(time, eom["energy"], color="black", label="system", **style)
    else:
        energy.plot(time, eom["energy"] / modes, color="black", label=f"system / {modes}", **style)
    colours = bath_colours(temperatures_at(data, point))
    for number in () if displaced else spread(eom.sizes["bath"], MOST_BATHS):
        look = style | {"color": colours[number], "linewidth": 0.8}
        position.plot(time, eom["interaction_energy"].isel(bath=number), **look)
    energy.set_ylabel(label("energy", eom["energy"]))
    position.set_ylabel(r"$\langle Q \rangle$" if displaced else label("interaction energy", eom["energy"]))
    for axes in (energy, position) if displaced else (energy,):
        legend(
            axes, loc="lower center", bbox_to_anchor=(0.5, 0.98), ncols=3, columnspacing=1, handlelength=1.2
        )
    return some_of(min(modes, MOST_MODES), modes, "modes")


def _cut_the_first_spike(axes: Any, times: Array, currents: Array) -> None:
    """Scale the axis to the later currents, if switching the coupling on gives one that dwarfs them."""
    later = currents[times > times[0] + 0.02 * np.ptp(times)]
    if len(later) < 20 or not np.ptp(currents) > 3 * np.ptp(later) > 0:
        return
    low, high = min(later.min(), 0), max(later.max(), 0)
    axes.set_ylim(low - 0.3 * (high - low), high + 0.3 * (high - low))
    axes.set_title("the peak near $t$ = 0 is cut off", fontsize=7.5, color="0.3")


def spectra(data: Data) -> Figure:
    """Draw the correlation spectrum, the susceptibility and the transmission, if they were computed."""
    stage, first = next(iter(data.items()))
    point = first_stable(first, "pole_real" if stage == "response" else "steady_current")
    shown = {
        "dif": ("correlation_real", r"Re $\tilde{C}_{uu}(\omega)$"),
        "response": ("susceptibility_imag", r"Im $\tilde{\chi}_{uu}(\omega)$"),
        "landauer": ("transmission", "transmission"),
    }
    computed = {
        name: data[name][variable].isel(point) for name, (variable, _) in shown.items() if name in data
    }
    stages = [name for name, values in computed.items() if _has_a_spectrum(values)] or [stage]
    left_out = set()
    figure, all_axes = panels(len(stages), sharex=True, height=1.9)
    for stage, axes in zip(stages, all_axes):
        values = computed[stage].sortby("frequency")
        # Some curves are dashed, since symmetric models have equal ones.
        axes.set_prop_cycle(color=COLOURS[:4], linestyle=["-", "-", "--", "--"])
        omega, style = values["frequency"], marks(values["frequency"])
        if stage == "landauer":
            pairs, link = _strongest_pairs(values)
            for one, other in pairs[:_MOST_PAIRS]:
                pair = f"{literal(one, 12)} {link} {literal(other, 12)}"
                axes.plot(omega, values.sel(bath=one, bath2=other), label=pair, **style)
            left_out.add(some_of(_MOST_PAIRS, len(pairs), "pairs of baths"))
        else:
            modes = int(np.isfinite(values.isel(frequency=-1, mode2=0)).sum())
            for mode in spread(modes, MOST_MODES):
                axes.plot(
                    omega, values.isel(mode=mode, mode2=mode), label=mode_name(first, mode, "$u$ = "), **style
                )
            left_out.add(some_of(MOST_MODES, modes, "modes"))
            if not modes:
                note(axes, "undefined: a mode never relaxes")
        axes.set_ylabel(label(shown[stage][1], values))
        legend(axes, **BESIDE)
    figure.set_figwidth(figure.get_figwidth() + 0.8)
    all_axes[-1].set_xlabel(axis_label(first["frequency"]))
    entitle(figure, first, point, one_of(first, point), *sorted(left_out))
    return figure


def _has_a_spectrum(values: xr.DataArray) -> bool:
    """Tell whether there is a curve to draw. There is none if a mode never relaxes, or for a lone bath."""
    first = values.isel({dim: 0 for dim in values.dims if dim != "frequency"})
    return values.sizes.get("bath", 2) > 1 and bool(first.notnull().any())


def _strongest_pairs(transmission: xr.DataArray) -> tuple[list[tuple[str, str]], str]:
    """Return the pairs of baths by falling transmission, and the sign that joins their names.

    If the transmission depends on the direction, each pair comes in both orders, joined by an arrow.
    """
    table = transmission.transpose(..., "bath", "bath2").fillna(0).values
    is_directed = np.abs(table - table.mT).max() > _VISIBLE_ASYMMETRY * table.max()
    total = transmission.sum("frequency").to_pandas()
    pairs = list((permutations if is_directed else combinations)(total.index, 2)) or [(total.index[0],) * 2]
    return sorted(pairs, key=lambda pair: -total.loc[pair]), "←" if is_directed else "–"
