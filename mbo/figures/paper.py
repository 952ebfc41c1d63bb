"""The paper's figures, and the discrepancy of the methods across its Fig. 4.

DIF is the discrete imaginary-frequency method. EOM stands for the equations of motion.
"""

from collections.abc import Callable
from itertools import combinations

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from mbo.figures.points import Data
from mbo.figures.saving import save
from mbo.figures.schematic import schematic
from mbo.figures.style import COLOURS, COLUMN, PAGE, label, legend, panels, unit_of, zero_line
from mbo.reports.product import Product

_BOND_COLOURS = ("black", "red")
_NAMES = {"eom": "EOM", "dif": "DIF", "landauer": "Landauer"}
_RIGHT_TEMPERATURE = r"$T_\mathrm{R}$"


def _bonds(dataset: xr.Dataset) -> list[tuple[float, str, str]]:
    """Return the value of V₁₂, the colour and the label for each of the paper's two bonds."""
    bonds = dataset["V12"]
    return [
        (bond, colour, f"$V_{{12}}$ = {bond:g} {unit_of(bonds)}")
        for bond, colour in zip(bonds.values, _BOND_COLOURS)
    ]


def energies(data: Data) -> Figure:
    """Draw Fig. 2: the energies of the system, of its sites and of its normal modes against time."""
    eom = data["eom"]
    figure, (whole, early) = panels(1, 2, height=2.5, width_ratios=[2, 1], sharey=True)
    curves = {
        r"$E_\mathrm{S}$": (eom["energy"], "black", "-"),
        "$E_1$": (eom["mode_energy"].sel(mode=1), COLOURS[0], "-"),
        "$E_2$": (eom["mode_energy"].sel(mode=2), COLOURS[4], "--"),
        "$E_+$": (eom["normal_mode_energy"].sel(normal_mode=2), "red", "-"),
        "$E_-$": (eom["normal_mode_energy"].sel(normal_mode=1), COLOURS[2], "-"),
    }
    for axes, stop, tag in ((whole, float(eom["time"][-1]), "(a)"), (early, 40, "(b) the first 40 fs")):
        for name, (energy, colour, dashes) in curves.items():
            axes.plot(eom["time"], energy, color=colour, linestyle=dashes, linewidth=0.8, label=name)
        axes.set(xlabel=label("$t$", eom["time"]), xlim=(0, stop))
        axes.set_title(tag, loc="left")
    whole.set(ylabel=label("energy", eom["energy"]), ylim=(0, None))
    legend(whole, ncols=1)
    return figure


def spectra(data: Data) -> Figure:
    """Draw Fig. 3: the real and imaginary parts of the correlation spectrum C̃(ω), for both bonds."""
    dif = data["dif"]
    elements = [(1, 1), (2, 2), (1, 2)]
    figure, all_axes = panels(2, len(elements), width=PAGE, height=1.9, sharex=True, sharey="row")
    for row, part, word in zip(all_axes.reshape(2, -1), ("real", "imag"), ("Re", "Im")):
        for axes, (first, second) in zip(row, elements):
            for bond, colour, name in _bonds(dif):
                element = dif[f"correlation_{part}"].sel(V12=bond, mode=first, mode2=second)
                axes.plot(dif["frequency"], 1e3 * element, color=colour, linewidth=0.9, label=name)
            axes.text(
                0.05, 0.93, rf"{word} $\tilde{{C}}_{{{first}{second}}}$", transform=axes.transAxes, va="top"
            )
            axes.set(
                xlabel=label(r"$\omega$", dif["frequency"]),
                ylabel=rf"{word} $\tilde{{C}}$ ($10^{{-3}}$ {unit_of(element)})",
            )
            axes.margins(x=0)
            axes.label_outer()
            zero_line(axes)
    figure.legend(*all_axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=2)
    return figure


def currents(data: Data) -> Figure:
    """Draw Fig. 4: the steady current against the right bath's temperature, by the EOM and by DIF."""
    figure, (axes,) = panels(width=COLUMN, height=2.4)
    for bond, colour, name in _bonds(data["eom"]):
        eom, dif = (1e9 * data[method]["steady_current"].sel(V12=bond, bath="L") for method in ("eom", "dif"))
        axes.plot(eom["T_R"], eom, color=colour, label=name)
        axes.plot(dif["T_R"][::5], dif[::5], "x", color=colour, markeredgewidth=0.8)
    keys = [
        Line2D([], [], color="0.4", label="EOM"),
        Line2D([], [], color="0.4", marker="x", linestyle="", label="DIF"),
    ]
    axes.legend(handles=[*axes.get_legend_handles_labels()[0], *keys], loc="lower left")
    axes.set(xlabel=label(_RIGHT_TEMPERATURE, eom["T_R"]), ylabel=r"$J_\mathrm{L}$ (nW)", xlim=(0, 500))
    zero_line(axes)
    return figure


def discrepancy(data: Data) -> Figure:
    """Draw the differences between the methods' currents across Fig. 4, over the largest current."""
    current = data["comparison"]["steady_current"].sel(bath="L")
    figure, all_axes = panels(2, width=COLUMN, height=1.6, sharex=True, sharey=True)
    for axes, (bond, _, name) in zip(all_axes, _bonds(data["comparison"])):
        curve = current.sel(V12=bond)
        for first, second in combinations(_NAMES, 2):
            gap = abs(curve.sel({"method": first}) - curve.sel({"method": second})) / abs(curve).max()
            axes.semilogy(
                curve["T_R"],
                np.where(gap > 0, gap, np.nan),
                ".",
                markersize=2.5,
                label=f"{_NAMES[first]} − {_NAMES[second]}",
            )
        axes.text(0.04, 0.92, name, transform=axes.transAxes, va="top")
        axes.set(ylabel=r"$|\Delta J_\mathrm{L}|\ /\ \max |J_\mathrm{L}|$", xlim=(0, 500))
    all_axes[0].set_ylim(top=30 * all_axes[0].get_ylim()[1])
    all_axes[-1].set_xlabel(label(_RIGHT_TEMPERATURE, current["T_R"]))
    figure.legend(
        *all_axes[0].get_legend_handles_labels(),
        loc="outside upper center",
        ncols=3,
        fontsize=7,
        columnspacing=0.4,
        handletextpad=-0.2,
        markerscale=2,
    )
    return figure


DRAWERS: dict[str, Callable[..., Figure]] = {
    "fig1": schematic,
    "fig2": energies,
    "fig3": spectra,
    "fig4": currents,
    "fig5": discrepancy,
}


def write(product: Product) -> None:
    """Draw and save the figure that the product's file name asks for, such as "fig2"."""
    save(product, DRAWERS[product.outputs[0].stem])
