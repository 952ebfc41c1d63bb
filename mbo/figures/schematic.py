"""The paper's Fig. 1, a schematic of the modes, the bonds and the baths of a study."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Circle, FancyBboxPatch

from mbo.figures.points import Data, study_of
from mbo.figures.style import COLOURS, COLUMN, literal, unit_of
from mbo.model.hamiltonian import LocalMatrix
from mbo.numerics.arrays import diagonal
from mbo.study.block import Block

_BATH_X, _RADIUS = 2.25, 0.33  # the distance of the baths from the middle, and the radius of a mode's circle


def schematic(data: Data) -> Figure:
    """Draw the modes in a column, joined by springs, with the baths on alternate sides."""
    study = study_of(data["response"])
    model = Block.at_first_point(study).model
    n, unit = model.modes, unit_of(data["response"]["pole_real"])
    frequencies, potential = (
        model.mechanical_system.frequencies.reshape(n),
        model.mechanical_system.dense().potential.reshape(n, n),
    )
    heights = 1.7 * ((n - 1) / 2 - np.arange(n))
    top = heights[0] + 0.85
    figure = Figure(figsize=(COLUMN, COLUMN * (2 * top + 0.3) / 5.9))
    axes = figure.add_axes((0, 0, 1, 1), xlim=(-2.95, 2.95), ylim=(-top - 0.3, top), aspect="equal")
    axes.axis("off")
    centred: dict[str, Any] = {"ha": "center", "va": "center"}
    for mode, y in enumerate(heights):
        axes.add_patch(Circle((0, y), _RADIUS, facecolor="0.93", edgecolor="black", zorder=3))
        axes.text(0, y, f"$Q_{{{mode + 1}}}$", fontsize=10, zorder=4, **centred)
        axes.text(0, y + np.copysign(0.55, y), rf"$\Omega_{{{mode + 1}}}$ = {frequencies[mode]:g}", **centred)
        if mode and potential[mode - 1, mode]:
            along = np.linspace(0, 1, 200)
            coil = 0.09 * np.sin(12 * np.pi * np.clip(1.4 * along - 0.2, 0, 1))
            axes.plot(coil, y + _RADIUS + (1.7 - 2 * _RADIUS) * along, color="black", linewidth=0.9)
            axes.text(
                0.17, y + 0.85, f"$V_{{{mode}{mode + 1}}}$ = {potential[mode - 1, mode]:g}", va="center"
            )
    couplings = [LocalMatrix(bath.support, bath.static_self_energy()).dense(n) for bath in model.baths]
    strongest, per_side = max(eta.max() for eta in couplings), -(-len(study.baths) // 2)
    for number, (name, eta, temperature) in enumerate(
        zip(study.baths, couplings, model.temperatures.ravel())
    ):
        side, colour, size = (-1, 1)[number % 2], COLOURS[number % len(COLOURS)], 2 * top / per_side
        middle = top - size * (number // 2 + 0.5)
        axes.add_patch(
            FancyBboxPatch(
                (side * _BATH_X - 0.5, middle - size / 2 + 0.35),
                1,
                size - 0.7,
                "round,pad=0.12",
                color=colour,
                alpha=0.18,
            )
        )
        degrees = (
            f"{temperature.item() * study.units['temperature'].factor:g} {study.units['temperature'].label}"
        )
        axes.text(side * _BATH_X, middle, f"bath {literal(name)}\n\n{degrees}", **centred)
        for mode, (y, strength) in enumerate(zip(heights, diagonal(eta).ravel())):
            if strength:
                edge, end = (
                    side * (_BATH_X - 0.62),
                    np.clip(y, middle - size / 2 + 0.35, middle + size / 2 - 0.35),
                )
                axes.plot(
                    [side * _RADIUS, edge],
                    [y, end],
                    color=colour,
                    linewidth=3 * strength / strongest,
                    solid_capstyle="butt",
                )
                axes.text(
                    (side * _RADIUS + edge) / 2,
                    (y + end) / 2 + 0.2,
                    rf"$\eta_{{{mode + 1}}}$ = {strength:g}",
                    color=colour,
                    **centred,
                )
    axes.text(0, -top - 0.1, rf"$\Omega$, $V$ and $\eta$ in {unit}", fontsize=7.5, color="0.3", **centred)
    return figure
