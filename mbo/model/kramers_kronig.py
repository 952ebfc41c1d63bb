"""The real part of a bath's response, from any spectral density that can be evaluated."""

from collections.abc import Callable

import numpy as np

from mbo.numerics.arrays import Array, ratio, slabs
from mbo.numerics.panels import gauss, resolve

_RULE = gauss(16)
_DECADES = 16  # searched either side of the centre
_PROBES_PER_DECADE = 2000


class ImproperSpectrum(ValueError):
    """A function that is not a spectral density."""


class Dispersion:
    """Re ŝ(−iω) = (2/π) P∫₀^∞ x s(x) / (x² − ω²) dx, on panels that resolve s."""

    def __init__(self, density: Callable[[Array], Array], centre: float) -> None:
        self.density = density
        probes = centre * np.logspace(-_DECADES, _DECADES, 2 * _DECADES * _PROBES_PER_DECADE + 1)
        values = _checked_values(density, probes)
        self.scale = float(probes[values.argmax()])
        present = probes[values > 1e-16 * values.max()]
        lowest, highest = max(present[0] / 2, 1e-14 * self.scale), min(present[-1] * 2, probes[-1])
        octaves = np.geomspace(lowest, highest, int(np.log2(highest / lowest)) + 2)
        start = np.unique(np.concatenate([octaves, _around_narrow_peaks(probes, values)]))
        self.edges = resolve(density, start, _RULE, 1e-13)
        self.landmarks = np.setdiff1d(self.edges, octaves)[::2]
        self.nodes = _RULE.nodes(self.edges[:-1], self.edges[1:]).ravel()
        self.weights = _RULE.node_weights(self.edges[:-1], self.edges[1:]).ravel() * 2 / np.pi
        self.moments = self.nodes * density(self.nodes)
        # Past either end s is a power of ω, and that part of ∫ s/ω is added in closed form.
        self.below = _power_tail(density, lowest, 0.5, values.max(), "vanish as ω → 0")
        self.above = _power_tail(density, highest, 2.0, values.max(), "decay as ω → ∞")
        self.static = float(self.weights @ (self.moments / self.nodes**2)) + self.below + self.above

    def real_part(self, omega: Array) -> Array:
        # Taking ω s(ω) from the numerator removes the pole. Its principal value is added back exactly.
        density, real = self.density(omega), np.empty(len(omega))
        for part in slabs(len(omega), len(self.nodes), 1 << 16):
            at = omega[part, None]
            gaps = (self.nodes - at) * (self.nodes + at)
            gaps[gaps == 0] = np.inf
            real[part] = ((self.moments - at * density[part, None]) / gaps) @ self.weights
        low, high = self.edges[[0, -1]]
        ends = np.abs(ratio((high - omega) * (low + omega), (high + omega) * (low - omega), 1))
        tails = self.above * (omega < high) + self.below * (omega < low)
        return real + density * np.log(np.maximum(ends, 1e-300)) / np.pi + tails


def _checked_values(density: Callable[[Array], Array], probes: Array) -> Array:
    with np.errstate(all="ignore"):
        values = np.asarray(density(probes), float)
    finite = np.isfinite(values)
    peak = values[finite].max(initial=0.0)
    if peak <= 0:
        raise ImproperSpectrum("it is nowhere positive")
    # Overflow far out in a tail that has already vanished does no harm.
    bordering = finite & ~(np.roll(finite, 1) & np.roll(finite, -1))
    if (harmful := bordering & (values > 1e-9 * peak)).any():
        raise ImproperSpectrum(f"it is not finite {_where(probes, int(harmful.argmax()))}")
    values = np.where(finite, values, 0.0)
    if values.min() < -1e-14 * peak:
        raise ImproperSpectrum(f"it is negative {_where(probes, int(np.argmax(values < -1e-14 * peak)))}")
    return values


def _where(probes: Array, index: int) -> str:
    return (
        "as ω → 0" if index < 2 else "as ω → ∞" if index > len(probes) - 3 else f"at ω = {probes[index]:.4g}"
    )


def _around_narrow_peaks(probes: Array, values: Array) -> Array:
    middle = values[1:-1]
    sharp = (middle > values[:-2]) & (middle >= values[2:]) & (values[:-2] + values[2:] < 1.999 * middle)
    centres = probes[1:-1][sharp & (middle > 1e-100 * values.max())][:500]
    steps = 1e-3 * 3.0 ** np.arange(6)
    return np.outer(centres, 1 + np.concatenate([[0], steps, -steps])).ravel()


def _power_tail(density: Callable[[Array], Array], end: float, step: float, peak: float, duty: str) -> float:
    inner, outer = density(np.array([end / step, end]))
    if not outer > 1e-15 * peak:
        return 0.0
    power = np.log2(inner / outer)
    if not power > 0.01:
        raise ImproperSpectrum(f"it must {duty}")
    return float(2 / np.pi * outer / power)
