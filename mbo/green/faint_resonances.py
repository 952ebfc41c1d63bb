"""Resonances between two baths that carry too little heat to be worth resolving.

Alone, a resonance has 𝒯 = 4Γ₁Γ₂ / (δ² + (Γ₁ + Γ₂)²), whose area is below 2π√(Γ₁Γ₂). Its tails show that
product: within a panel of width w, the area is below 2w√𝒯 at the nearer end.
"""

import numpy as np

from mbo.green.dressed import Green
from mbo.model.statistics import occupation
from mbo.numerics import stacks
from mbo.numerics.arrays import Array, slices_by_cost

_SHARE = 0.1  # of the tolerance, for all of them together


class FaintResonances:
    """They are judged by the conductance, at temperatures that span those of the baths."""

    def __init__(self, green: Green, coldest: float, hottest: float) -> None:
        self.green = green
        self.trials = np.geomspace(
            coldest, hottest, 1 if green.classical else 2 + int(np.log(hottest / coldest))
        )
        self.found = np.zeros((green.points, len(self.trials)))  # what the resolved panels carry at least
        self.skipped = np.zeros(self.found.shape)

    @property
    def share(self) -> Array:
        """A bound on what was skipped, over what was found: (point)."""
        return np.asarray((self.skipped / (self.found + 1e-300)).max(axis=-1))

    def phase_and_amplitude(self, owner: Array, omega: Array) -> Array:
        """That of det G and √𝒯, side by side."""
        found = [np.empty((0, 2))]
        for part in slices_by_cost(len(owner), self.green.cost_of_a_node, 1 << 18):
            (first, second), green, phase = self.green.with_phase(owner[part], omega[part, None])
            passed = stacks.product(first.factor.swapaxes(0, 1), stacks.product(green, second.factor))
            square = 4 * first.strength * second.strength * (np.abs(passed) ** 2).sum(axis=(0, 1))
            found.append(np.hstack([phase, np.sqrt(square.clip(0))]))
        return np.concatenate(found)

    def among(self, owner: Array, edges: Array, amplitudes: Array, turn: Array, turning: Array) -> Array:
        """Marks the panels that hold one faint resonance. `edges` and `amplitudes` are (panel, end)."""
        width, omega = edges[:, 1] - edges[:, 0], edges.clip(1e-3 * edges[:, 1:])
        n = occupation(omega, self.trials[None], self.green.classical)  # (panel, trial, end)
        weights = width[:, None, None] * omega[:, None] ** 2 * n * (n + (not self.green.classical))
        least = weights.min(axis=-1) * amplitudes.min(axis=-1, keepdims=True) ** 2
        np.add.at(self.found, owner[~turning], np.nan_to_num(least[~turning]))
        bound = 2 * weights.max(axis=-1) * amplitudes.max(axis=-1, keepdims=True)
        allowed = _SHARE * self.green.tolerance * self.found[owner] / self.green.modes**0.5
        faint = turning & (turn < 1.5 * np.pi) & (bound <= allowed).all(axis=-1)
        np.add.at(self.skipped, owner[faint], bound[faint])
        return np.asarray(faint)
