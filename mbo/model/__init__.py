"""What every method takes: H = H_S + Σ_αu Q_u F_αu + Σ_α h_α, the paper's `Hspq` and `2`.

ħ = k_B = 1. The leading axes of every array are a batch of models, with length 1 where they are alike.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mbo.model.bath import Bath, range_of
from mbo.model.system import Local, System, Weakness
from mbo.numerics.arrays import Array, stack


@dataclass(frozen=True, eq=False)
class Model:
    system: System  # without the counter-terms
    baths: tuple[Bath, ...]
    classical: bool = False  # whether the baths have T/ω in place of n + ½

    @property
    def modes(self) -> int:
        return self.system.modes

    @property
    def temperatures(self) -> Array:
        """With the axis (bath)."""
        return stack([bath.temperature for bath in self.baths])

    @property
    def batch_shape(self) -> tuple[int, ...]:
        """Of all that moves the poles, which temperatures do not."""
        return np.broadcast_shapes(self.system.batch_shape, *(bath.batch_shape for bath in self.baths))

    @cached_property
    def support(self) -> Array:
        """The modes that some bath touches, from 0."""
        return np.unique(np.concatenate([bath.support for bath in self.baths]))

    @cached_property
    def contacts(self) -> Array:
        """An orthonormal basis B, with the axes (mode, contact), of the directions that baths couple to.

        A chain with a bath on each end has two contacts, however long it is.
        """
        reach = Local.total([Local(bath.support, bath.reach()) for bath in self.baths], self.support)
        directions = range_of([reach.matrix])
        basis = np.zeros((self.modes, directions.shape[1]))
        basis[self.support] = directions
        return basis

    def static_self_energy(self, countered: bool) -> Local:
        """Σ_α Σ_α(0) over the baths that have a counter-term, or over those that have none."""
        baths = [bath for bath in self.baths if bath.counterterm == countered]
        return Local.total([Local(bath.support, bath.static_self_energy()) for bath in baths], self.support)

    @cached_property
    def countered(self) -> System:
        """H_S as the equations of motion have it, with the counter-terms."""
        if not any(bath.counterterm for bath in self.baths):
            return self.system
        return self.system.stiffened(self.static_self_energy(countered=True))

    @cached_property
    def stable(self) -> Array:
        return np.asarray(self.system.is_stable(self.static_self_energy(countered=False)))

    @cached_property
    def weakness(self) -> Weakness:
        return self.system.weakness(self.static_self_energy(countered=False))

    def harmless_unless(self, stable: Array) -> "Model":
        """With some stable system at the other points, so that the batch goes through."""
        if stable.all():
            return self
        return replace(self, system=self.system.harmless_unless(stable, self.static_self_energy(False)))
