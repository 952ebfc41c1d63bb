"""The figure that holds a bath's decomposition against its exact spectrum and correlation function."""

import numpy as np
from matplotlib.figure import Figure

from mbo.figures.points import Data, entitle, some_of, study_of
from mbo.figures.selection import MOST_BATHS
from mbo.figures.style import (
    COLOURS,
    LOG_FLOOR,
    axis_label,
    label,
    legend,
    literal,
    note,
    panels,
    unit_of,
    zero_line,
)


def bath(data: Data, number: int) -> Figure:
    """Draw Φ(ω) and c(t) of the bath with this index, exact and decomposed, with the residuals below."""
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
        axes.plot(
            x, decomposed, color=colour, linestyle="--", linewidth=0.9, label=f"{prefix}decomposed", zorder=3
        )
        if np.isnan(exact).all():
            note(errors, "this bath has no exact c(t) here") if prefix == "Re, " else errors.set_yticks([])
            continue
        axes.plot(x, exact, color=colour, linewidth=2.6, alpha=0.4, label=f"{prefix}exact")
        size = np.abs(exact).max() or 1
        errors.semilogy(
            x, np.maximum(np.abs(decomposed - exact) / size, LOG_FLOOR), color=colour, linewidth=0.7
        )
    energy = unit_of(fit["coupling_trace"])
    squared = (
        energy.replace("-1", "-2")
        if energy.startswith("cm")
        else f"{energy}²"
        if energy.isalpha()
        else f"[{energy}]²"
    )
    spectrum.set(ylabel=rf"tr $\Phi(\omega)$ ({energy})", xlim=(0, float(omega.max())))
    correlation.set(ylabel=rf"tr $c(t)$ ({squared})", xlim=(0, float(time.max())))
    spectrum_error.set(xlabel=axis_label(omega), ylabel="|residual| / peak")
    correlation_error.set(xlabel=label("$t$", time), ylabel="|residual| / peak")
    for axes in (spectrum, correlation):
        legend(axes)
        zero_line(axes)
    form = study.baths[fit["bath"].item()]
    names = form.names | form.decomposition_names
    point = {name: 0 for name in study.grids if name in names}
    entitle(
        figure,
        data["model"],
        point,
        "the first point of the sweep" if point else "",
        some_of(MOST_BATHS, len(study.baths), "baths"),
        subject=f"bath {literal(fit['bath'].item())}",
    )
    return figure
