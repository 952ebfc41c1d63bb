"""The variances and the flows of energy over one period of a drive."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from mbo.figures import points
from mbo.figures.points import Data
from mbo.figures.selection import MOST_BATHS
from mbo.figures.style import BESIDE, MOST_MODES, bath_colours, label, legend, literal, panels, zero_line
from mbo.numerics.arrays import Array, diagonal

_DRAWN_PHASES = 1024  # about one for each pixel
_UNSEEN = 1e-3  # a harmonic below this share of a curve's swing is thinner than its line
_ROUNDING = 1e-9  # a harmonic below this share of a curve's size is noise, even if the curve is constant


def cycle(data: Data) -> Figure:
    """Draw the variances and the flows of energy over one period, where the drive's power is largest."""
    eom = data["eom"]
    if "cycle_curves" in data:
        point, curves = points.sampled_point(data, "cycle_curves"), data["cycle_curves"]
        variance, current, power = (curves[f"curve_{name}"] for name in ("variance", "heat_current", "power"))
        variances = variance.values
    else:
        point = points.highest(abs(eom["steady_power"]), points.swept(eom))
        current, power = eom["cycle_heat_current"].isel(point), eom["cycle_power"].isel(point)
        variances = diagonal(eom["cycle_covariance"].isel(point).values)[:, : eom.sizes["quadrature"] // 2]
    figure, (upper, lower) = panels(2, sharex=True, height=2.0)
    modes, colours = variances.shape[1], bath_colours(points.temperatures_at(data, point))
    baths = points.spread(len(colours), MOST_BATHS)
    resolved = [
        draw_periodic(upper, variances[:, mode], label=points.mode_name(eom, mode))
        for mode in points.spread(modes, MOST_MODES)
    ]
    for number in baths:
        name = f"from {literal(current['bath'].values[number], 16)}"
        resolved.append(draw_periodic(lower, current.values[:, number], color=colours[number], label=name))
    resolved.append(draw_periodic(lower, power.values, color="black", label="from the drive"))
    upper.set_ylabel(r"$\langle \delta Q^2 \rangle$")
    lower.set(xlabel="time / period", ylabel=label("flow of energy", power), xlim=(0, 1))
    zero_line(lower)
    for axes in (upper, lower):
        legend(axes, **BESIDE)
    figure.set_figwidth(figure.get_figwidth() + 1)
    remarks = [
        points.one_of(eom, point),
        points.some_of(min(modes, MOST_MODES), modes, "modes"),
        points.some_of(len(baths), len(colours), "baths"),
    ]
    points.entitle(figure, eom, point, *remarks, subject="limit cycle")
    if not all(resolved):
        advice = "" if "cycle_curves" in data else ". Add cycle_curves to stages"
        upper.set_title(f"dots: {power.size} phases miss the detail{advice}", fontsize=7.5, color="0.3")
    return figure


def draw_periodic(axes: Any, samples: Array, **look: Any) -> bool:
    """Draw one period of a curve from evenly spaced samples, and tell whether they resolve it.

    They do if the upper quarter of the harmonics that they can hold is empty. The curve is then their Fourier
    series. Otherwise higher harmonics are folded into it, and only the samples are drawn, as dots.
    """
    count = len(samples)
    amplitudes = np.fft.rfft(samples) / count
    negligible = _UNSEEN * np.ptp(samples) + _ROUNDING * np.abs(samples).max()
    if np.abs(amplitudes[3 * count // 8 :]).max() > negligible:
        axes.plot(np.arange(count) / count, samples, ".", markersize=3, **look)
        return False
    drawn = max(count, _DRAWN_PHASES)
    curve = np.fft.irfft(amplitudes, drawn) * drawn
    axes.plot(np.linspace(0, 1, drawn + 1), np.append(curve, curve[0]), linewidth=1, **look)
    return True
