"""The position, residue and width of a pole that is too narrow to integrate, from four samples around it.

Near such a pole, G = R / (ω_b − ω − iΓ) plus a smooth background, where the residue R is Hermitian. Each
bath's density D_α = G Φ_α G† is there a Lorentzian, whose tails R Γ_α / (ω − ω_b)² show that bath's share Γ_α
of the half width Γ. The samples lie on both sides of the pole, at the edges of its window and inside it, and
the difference between the two distances removes the background.

A *node* is a frequency at which a quadrature samples, a *row* is a set of nodes that belong to one model of
the batch, and `owner` says to which. Φ = Im Σ is a bath's spectral density.
"""

import numpy as np

from mbo.green.dressed import Green
from mbo.green.first_panels import Panels
from mbo.green.narrow_poles import WINDOW
from mbo.methods.fourier.coordinates import Coordinates
from mbo.methods.observables.thermodynamics import DARK
from mbo.numerics import stacks
from mbo.numerics.arrays import EPSILON, Array, safe_divide
from mbo.numerics.flat import select_points

_INSIDE = 0.03  # The inner samples lie at this share of the window, which is still far outside the pole.
_INNER_MINUS_OUTER = np.array([-1, -1, 1, 1])
# A normal mode with less than this share of its norm on the checked modes does not show in their results.
_LEAST_SHARE = 1e-6
_FREQUENCY_ROUNDING = 2 * EPSILON  # A pole's frequency is rounded once in G, and again in the phase ωt.


class Resonances:
    """The narrow `poles` of `cut_out_narrow_poles`, described by samples of G and of the densities.

    The `amplitudes` are the Y with Y Y† = Σ_α D_α at the `sample_frequencies`, and have the axes (coordinate,
    channel, pole, sample). In that product each channel counts with its entry of `signs` (channel).

    Attributes
    ----------
    frequency, detuning, spread : (pole)
        The window's centre, ω_b less that centre, and the uncertainty of ω_b, which is large if several
        poles share the window.
    decay : (pole)
        The half width Γ, which is 0 for a mode that never relaxes.
    residue : (pole, coordinate, coordinate2)
        The residue R between the checked coordinates.
    share : (pole)
        The share of the mode's norm on those coordinates, or 0 if that is negligible.
    area : (pole)
        The integral of Γ / ((ω − ω_b)² + Γ²) over the window, which is at most π.
    weights : (pole, sample)
        The weights by which the samples of D_α sum to its integral over the window.
    """

    def __init__(
        self, green: Green, coordinates: Coordinates, poles: Panels, amplitudes: Array, signs: Array
    ) -> None:
        self.frequency = poles.middle
        omega = sample_frequencies(poles)
        half_window = (omega[:, 1] - omega[:, 0]) / 2
        around = stacks.to_back(green.between(coordinates.checked, poles.owner, omega))
        hermitian = (around + around.conj().mT) / 2
        self.residue, detuning, self.spread = _locate(omega - self.frequency[:, None], hermitian)

        # A normal mode has the norm tr(−K′R) = ±1, with −K′ = p ω^(p−1) N and the sign of its energy.
        # The same trace of the tails is ±Γ.
        slope = coordinates.power * self.frequency ** (coordinates.power - 1)
        tail_weights = _INNER_MINUS_OUTER * half_window[:, None] ** 2 / (2 * (_INSIDE**-2 - 1))
        norms = sum(
            sign * coordinates.inertial_norms(poles.owner, amplitudes[:, signs == sign]) for sign in (1, -1)
        )
        leaks = slope * (norms * tail_weights).sum(axis=-1)
        inertia = select_points(coordinates.checked_inertia, poles.owner)
        share = slope * (inertia * self.residue.mT).real.sum(axis=(1, 2))
        is_seen = np.abs(share) > _LEAST_SHARE
        self.share, self.detuning = np.abs(share) * is_seen, detuning * is_seen
        # Dividing by the share is right for several poles in one window too.
        checked_leak = leaks[coordinates.checked].sum(axis=0)
        decay = np.where(is_seen, safe_divide(checked_leak, share), np.abs(leaks.sum(axis=0)))
        self.decay = np.where(decay > DARK * self.frequency, decay, 0)
        self.area = 2 * np.arctan2(half_window, self.decay)
        self.weights = tail_weights * safe_divide(self.area, self.decay)[:, None]

    def waves(self, times: Array) -> Array:
        """Return the integral of the Lorentzian times exp(iωt), with the axes (pole, time)."""
        # The detuning has its own factor, since it would be rounded away in a sum with the frequency.
        phases = np.exp(1j * self.frequency[:, None] * times) * np.exp(1j * self.detuning[:, None] * times)
        return np.asarray(self.area[:, None] * np.exp(-self.decay[:, None] * times) * phases)

    def phase_error(self, times: Array) -> Array:
        """Return the relative error of χ(t). It grows as the error of ω_b times t, while the mode swings."""
        blur = (self.spread + _FREQUENCY_ROUNDING * self.frequency)[:, None] * times
        worst = (np.exp(-self.decay[:, None] * times) * blur.clip(max=1)).max(axis=-1)
        return np.asarray(self.share.clip(max=1) * worst)


def sample_frequencies(poles: Panels) -> Array:
    """Return the frequencies (pole, 4) below and above each pole, at the window's edges and then inside."""
    return np.asarray(poles.middle[:, None] * (1 + WINDOW * np.array([-1, 1, -_INSIDE, _INSIDE])))


def _locate(offsets: Array, green: Array) -> tuple[Array, Array, Array]:
    """Return a narrow pole's residue R, its distance δ from the window's centre, and the spread of δ.

    Bisection finds the pole only to 1e-13, which would spoil the phase of χ(t) after 10⁷ periods. At the
    offset x from the centre, G = −R/x − Rδ/x² + a background, and two pairs of samples separate the three.
    If the window holds several poles, then Rδ is a matrix of its own and δ has a spread.

    Parameters
    ----------
    offsets : (pole, 4)
        The samples' x.
    green : (pole, 4, coordinate, coordinate2)
        The Hermitian part of G at those samples.
    """
    x, signs = offsets[..., None, None], _INNER_MINUS_OUTER[:, None, None]
    residue = (green[:, 0] - green[:, 1]) / (1 / x[:, 1] - 1 / x[:, 0])
    rest = green + residue[:, None] / x
    moment = -(rest * signs).sum(axis=1) / (signs / x**2).sum(axis=1)  # Rδ
    size = (np.abs(residue) ** 2).sum(axis=(1, 2))
    detuning = safe_divide((moment * residue.conj()).real.sum(axis=(1, 2)), size)
    misfit = (np.abs(moment - detuning[:, None, None] * residue) ** 2).sum(axis=(1, 2))
    return residue, detuning, np.sqrt(safe_divide(misfit, size))
