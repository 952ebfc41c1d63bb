"""A spectral density that oscillates out to high frequencies, such as s(ω) = (1 + cos ωτ) × Drude.

A delay τ between two oscillators gives such a factor, and no number of panels could resolve it. A smooth step
switches on the tail u = step × s, and a filter in ω splits that into its local mean and its fringes:

    mean(ω) = ∫ dy u(ω + y) g(y) sin(τ_c y) / πy,        fringes = u − mean

Here g is a Gaussian, and the cut τ_c lies below every delay. Then s − fringes is smooth at high frequency,
and is transformed on panels. The fringes have no slow part, so their Kramers–Kronig transform is local:

    Re ŝ_fringes(ω) = P∫ dy u(ω + y) g(y) cos(τ_c y) / πy

Both integrands hold only a band of delays, for which the midpoint rule is exact.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mbo.numerics.arrays import CACHED_ELEMENTS, Array, slices_by_cost
from mbo.numerics.panels import Rule

Density = Callable[[Array], Array]

_REACH = 8  # standard deviations, beyond which a Gaussian is below rounding
_PANELS_AN_OCTAVE = 256  # an octave oscillates if most of so many panels are still rough
_FEWEST_OCTAVES = 3  # fewer oscillating octaves can simply be resolved
_SAMPLES = 1 << 15  # in which the delays are sought
_WIDEST_BAND = 50  # the longest delay over the shortest, to which the filter's cost is proportional


@dataclass(frozen=True)
class OscillatingTail:
    """The fringes of a `density` whose delays lie between `shortest` and `longest`."""

    density: Density
    shortest: float
    longest: float

    @classmethod
    def of(cls, density: Density, octaves: Array, rule: Rule, negligible: float) -> "OscillatingTail | None":
        """Return the tail, or None if s does not oscillate with a band of delays over several `octaves`.

        Wiggles of s below the height `negligible` are ignored.
        """
        edges = np.linspace(octaves[:-1], octaves[1:], _PANELS_AN_OCTAVE + 1, axis=-1)
        sampled = edges[:, :-1:16].ravel(), edges[:, 1::16].ravel()  # a sixteenth of the panels tells enough
        is_rough = rule.integrate(density(rule.nodes(*sampled)))[1] > negligible
        oscillating = octaves[:-1][is_rough.reshape(len(edges), -1).mean(axis=-1) > 0.5]
        if len(oscillating) < _FEWEST_OCTAVES:
            return None
        # The delays are the lines in the Fourier transform of a stretch that holds hundreds of periods.
        omega, step = np.linspace(oscillating[0], 3 * oscillating[0], _SAMPLES, retstep=True)
        window = np.exp(-(np.linspace(-_REACH, _REACH, _SAMPLES) ** 2) / 2)
        is_present = np.abs(np.fft.rfft(density(omega) * window)) / window.sum() > 10 * negligible
        is_present[: is_present.argmin()] = False  # the line at 0, which is the mean
        delays = 2 * np.pi * np.fft.rfftfreq(_SAMPLES, step)[is_present]
        if not len(delays) or delays[-1] > _WIDEST_BAND * delays[0]:
            return None
        return cls(density, float(delays[0]), float(delays[-1]))

    @property
    def width(self) -> float:
        """The standard deviation of g and of the step, at which the filter passes none of the delays."""
        return 2 * _REACH / self.shortest

    @property
    def start(self) -> float:
        """The frequency below which there are no fringes. It keeps the filter clear of ω ≤ 0."""
        return (_REACH + 1) * self.width

    def without_fringes(self, omega: Array) -> Array:
        """Return s − fringes, which is s at low frequency and its local mean at high frequency."""
        below = self.density(omega) * (1 - self._step(omega))
        return np.asarray(below + self._filtered(omega, np.sin))

    def real_part(self, omega: Array) -> Array:
        """Return the Kramers–Kronig transform of the fringes."""
        return self._filtered(omega, np.cos)

    def _step(self, omega: Array) -> Array:
        from scipy.special import ndtr

        return np.asarray(ndtr((omega - self.start) / self.width - 2 * _REACH))

    @cached_property
    def _offsets(self) -> Array:
        """The midpoints y. The step and the filter each widen the band by up to `shortest`."""
        spacing = 2 * np.pi / (self.longest + 2 * self.shortest)
        count = int(_REACH * self.width / spacing) + 1
        return np.asarray((np.arange(-count, count) + 0.5) * spacing)

    def _filtered(self, omega: Array, wave: Density) -> Array:
        y = self._offsets
        gaussian = np.exp(-((y / self.width) ** 2) / 2)
        weights = (y[1] - y[0]) * gaussian * wave(self.shortest / 2 * y) / (np.pi * y)
        in_the_tail = omega > self.start
        centres = omega[in_the_tail]
        sums = np.empty(len(centres))
        for part in slices_by_cost(len(centres), len(y), CACHED_ELEMENTS):
            around = centres[part, None] + y
            values = self.density(around)
            if around.min() < self.start + 3 * _REACH * self.width:  # past that, the step is 1
                values = values * self._step(around)
            sums[part] = values @ weights
        filtered = np.zeros(omega.shape)
        filtered[in_the_tail] = sums
        return filtered
