"""Resonances between two baths that carry too little heat to be worth resolving.

A long disordered chain has thousands of them. Alone, a resonance with the widths Γ₁ and Γ₂ transmits
𝒯 = 4Γ₁Γ₂ / (δ² + (Γ₁ + Γ₂)²) at the detuning δ, and the area under that is below 2π√(Γ₁Γ₂). Its tails show
this product: within a panel of width w, the area is below 2w√𝒯, with 𝒯 taken at the nearer end.

A *node* is a frequency at which a quadrature samples, a *row* is a set of nodes that belong to one model of
the batch, and `owner` says to which.
"""

import numpy as np

from mbo.green.dressed import Green
from mbo.model.statistics import occupation, spanning_temperatures
from mbo.numerics import stacks
from mbo.numerics.arrays import Array

_SHARE_OF_TOLERANCE = 0.1  # All skipped resonances together may use this much, which leaves most to the rest.
_ONE_POLE = 1.5 * np.pi  # The phase turns by π for each pole, so a smaller turn means at most one.
_NEAR_ZERO = 1e-3  # A panel's end at ω = 0, where n diverges, is moved to this share of its other end.
_TINY = 1e-300  # This keeps 0/0 out of the share where nothing is transmitted.


class FaintResonances:
    """A judge of resonances, which also keeps account of those that it has let pass.

    They are judged by their share of the conductance ∫ dω 𝒯 ω² n(1 + n), at trial temperatures that lie at
    most a factor of e apart between `coldest` and `hottest`.
    """

    def __init__(self, green: Green, coldest: float, hottest: float) -> None:
        self.green = green
        self.trials = np.array([coldest]) if green.classical else spanning_temperatures(coldest, hottest)
        self.resolved = np.zeros((green.points, len(self.trials)))  # what the resolved panels carry at least
        self.skipped = np.zeros((green.points, len(self.trials)))  # what the skipped resonances carry at most

    @property
    def share(self) -> Array:
        """A bound on the relative error that skipping has caused, with the axis (point)."""
        return np.asarray((self.skipped / (self.resolved + _TINY)).max(axis=-1))

    def phase_and_amplitude(self, owner: Array, omega: Array) -> Array:
        """Return the phase of det G and √𝒯 along a new last axis, for frequencies (row, node)."""
        (first, second), green, phase = self.green.with_phase(owner, omega)
        amplitude = stacks.product(first.factor.swapaxes(0, 1), stacks.product(green, second.factor))
        transmission = 4 * first.strength * second.strength * (np.abs(amplitude) ** 2).sum(axis=(0, 1))
        return np.stack([phase, np.sqrt(transmission.clip(0))], axis=-1)

    def pick(self, owner: Array, ends: Array, amplitudes: Array, turn: Array, is_unresolved: Array) -> Array:
        """Mark the unresolved panels that hold just one faint resonance, and add all panels to the account.

        Parameters
        ----------
        owner : (panel)
            The point of the batch that each panel belongs to.
        ends, amplitudes : (panel, 2)
            The frequencies at the two ends of each panel, and √𝒯 there.
        turn : (panel)
            The angle by which the phase of det G turns across each panel.
        is_unresolved : (panel)
            Whether the panel would otherwise be bisected.
        """
        width = ends[:, 1] - ends[:, 0]
        omega = ends.clip(_NEAR_ZERO * ends[:, 1:])
        n = occupation(omega, self.trials[None], self.green.classical)  # (panel, trial, end)
        weights = width[:, None, None] * omega[:, None] ** 2 * n * (n + (not self.green.classical))
        at_least = weights.min(axis=-1) * amplitudes.min(axis=-1, keepdims=True) ** 2
        np.add.at(self.resolved, owner[~is_unresolved], np.nan_to_num(at_least[~is_unresolved]))
        at_most = 2 * weights.max(axis=-1) * amplitudes.max(axis=-1, keepdims=True)
        # The resonances spread over many decades, so only few of them come near what each is allowed.
        allowed = _SHARE_OF_TOLERANCE * self.green.tolerance * self.resolved[owner] / self.green.modes**0.5
        is_faint = is_unresolved & (turn < _ONE_POLE) & (at_most <= allowed).all(axis=-1)
        np.add.at(self.skipped, owner[is_faint], at_most[is_faint])
        return np.asarray(is_faint)
