"""A bath, exact against decomposed."""

import numpy as np
from matplotlib.figure import Figure

from mbo.figures.points import Data, study_of
from mbo.figures.style import COLOURS, label, legend, literal, panels, unit_of, zero_line


def bath(data: Data, number: int) -> Figure:
    fit, study = data["bath_fit"].isel(bath=number), study_of(data["bath_fit"])
    figure, (spectrum, correlation, spectrum_error, correlation_error) = panels(
        2, 2, height=1.9, sharex="col", height_ratios=[2, 1]
    )
    strength, omega, time = float(fit["coupling_trace"]), fit["sample_frequency"], fit["sample_time"]
    curves = [(spectrum, spectrum_error, omega, "spectrum", "")]
    curves += [
        (correlation, correlation_error, time, f"correlation_{part}", name)
        for part, name in (("real", "Re, "), ("imag", "Im, "))
    ]
    for (axes, errors, x, name, prefix), colour in zip(curves, (COLOURS[0], *COLOURS)):
        exact, decomposed = (strength * fit[f"{which}_{name}"].values for which in ("exact", "decomposed"))
        axes.plot(x, exact, color=colour, linewidth=2.6, alpha=0.4, label=f"{prefix}exact")
        axes.plot(x, decomposed, color=colour, linestyle="--", linewidth=0.9, label=f"{prefix}decomposed")
        size = np.abs(exact).max() or 1
        errors.semilogy(x, np.maximum(np.abs(decomposed - exact) / size, 1e-17), color=colour, linewidth=0.7)
    energy = unit_of(omega)
    spectrum.set(ylabel=rf"tr $\Phi(\omega)$ ({energy})", xlim=(0, float(omega.max())))
    correlation.set(
        ylabel=rf"tr $c(t)$ ({'E$^2$' if energy == 'E' else 'cm$^{-2}$'})", xlim=(0, float(time.max()))
    )
    spectrum_error.set(xlabel=label(r"$\omega$", omega), ylabel="|residual| / peak")
    correlation_error.set(xlabel=label("$t$", time), ylabel="|residual| / peak")
    for axes in (spectrum, correlation):
        legend(axes)
        zero_line(axes)
    form = study.baths[fit["bath"].item()]
    where = study.describe([0] * len(study.shape), form.names | form.decomposition_names)
    figure.suptitle(f"bath {literal(fit['bath'].item())}{literal(where, 90)}")
    return figure
