"""Populations and Wigner functions, at the study's first stable point."""

import numpy as np
from matplotlib.colors import CenteredNorm
from matplotlib.figure import Figure

from mbo.figures.points import Data, entitle, first_stable, mode_name, one_of
from mbo.figures.style import BESIDE, MOST_CURVES, PAGE, label, legend, marks, panels, unit_of
from mbo.methods.density.wigner import reduced_to_mode, wigner_function


def populations(data: Data) -> Figure:
    """Draw the populations of each mode's most occupied levels against time."""
    point = first_stable(data["density"], "lost_population")
    population = data["density"]["population"].isel(point).load()
    figure, all_axes = panels(population.sizes["mode"], sharex=True, height=2.3)
    for axes, levels in zip(all_axes, population.transpose("mode", ...)):
        for level in np.sort(np.argsort(-levels.max("time").values)[:MOST_CURVES]):
            axes.plot(
                levels["time"], levels.isel(level=level), label=f"$n$ = {level}", **marks(levels["time"])
            )
        axes.set_ylabel(f"population, {mode_name(data['density'], levels['mode'].item() - 1)}")
        legend(axes, **BESIDE)
    all_axes[-1].set_xlabel(label("$t$", population["time"]))
    entitle(figure, data["density"], point, one_of(data["density"], point))
    return figure


def wigner(data: Data) -> Figure:
    """Draw the Wigner function of each mode at up to four times."""
    point = first_stable(data["density"], "lost_population")
    density = data["density"].isel(point)
    modes, count = density.sizes["mode"], density.sizes["time"]
    # Coherence goes first, so early times get more of the panels.
    moments = range(count) if count <= 4 else sorted({0, max(1, count // 40), max(2, count // 6), count - 1})
    density = density.isel(time=list(moments))
    matrices = (density["density_matrix_real"] + 1j * density["density_matrix_imag"]).values
    reach = 2.5 + np.sqrt(2 * abs(float((density["population"] * density["level"]).sum("level").max())))
    grid = np.linspace(-reach, reach, 141)
    figure, all_axes = panels(
        modes, len(moments), width=PAGE * (len(moments) + 1) / 5, height=1.75, sharex=True, sharey=True
    )
    norm = CenteredNorm(halfrange=1 / np.pi)
    for (mode, moment), axes in zip(np.ndindex(modes, len(moments)), all_axes):
        values = wigner_function(reduced_to_mode(matrices[moment], mode, modes), grid, grid[:, None])
        image = axes.imshow(values, origin="lower", extent=(-reach, reach) * 2, cmap="RdBu_r", norm=norm)
        axes.set(xlabel="$q$", ylabel=f"$p$, {mode_name(density, mode)}" if modes > 1 else "$p$")
        axes.label_outer()
        if mode == 0:
            axes.set_title(f"$t$ = {density['time'].values[moment]:.4g} {unit_of(density['time'])}")
    figure.colorbar(image, ax=list(all_axes), label="$W(q, p)$", shrink=0.8)
    entitle(figure, data["density"], point, one_of(data["density"], point))
    return figure
