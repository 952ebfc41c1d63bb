"""A periodic drive: V(t) = V + Σ_m (V_m e^(−imω_d t) + c.c.), and H_S gains −f(t) · Q with f likewise."""

from dataclasses import dataclass

import numpy as np

from mbo.model.bath import Rearrangement
from mbo.numerics.arrays import Array


@dataclass(frozen=True, eq=False)
class Drive:
    frequency: Array  # ω_d
    potentials: Array  # V_m for m = 1, 2…: (harmonic, mode, mode2)
    forces: Array  # f_m: (harmonic, mode)

    @property
    def harmonics(self) -> int:
        return self.potentials.shape[-3]

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes(self.frequency.shape, self.potentials.shape[:-3], self.forces.shape[:-2])

    def rearranged(self, change: Rearrangement) -> "Drive":
        return Drive(change(self.frequency, 0), change(self.potentials, 3), change(self.forces, 2))

    def at(self, phases: Array, derivative: int = 0) -> tuple[Array, Array]:
        """V(t) − V and f(t), or a derivative by t. `phases` are ω_d t, with the last axis (time)."""
        orders = -1j * np.arange(1, self.harmonics + 1)
        waves = (
            2 * np.exp(phases[..., None] * orders) * (self.frequency[..., None, None] * orders) ** derivative
        )
        return np.einsum("...tm,...muv->...tuv", waves, self.potentials).real, (waves @ self.forces).real


def cycle_phases(harmonics: int) -> Array:
    """The ω_d t at which the limit cycle is stored."""
    return np.linspace(0, 2 * np.pi, 32 * harmonics, endpoint=False)
