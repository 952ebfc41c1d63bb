"""A semi-infinite wire as a bath."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from mbo.model.bath import Bath, Rearrangement
from mbo.model.leads.wire import Wire
from mbo.numerics.arrays import Array, outer

MOST_FITTED_SITES = 6  # a lead on more modes is *rich*


@dataclass(frozen=True, eq=False, kw_only=True)
class Lead(Bath):
    wires: tuple[Wire, ...]  # the different ones of the batch
    which: Array  # each point's
    scale: Array  # q/Q of each site

    @property
    def is_multichannel(self) -> bool:
        return len(self.support) > MOST_FITTED_SITES

    def self_energy(self, omega: Array) -> Array:
        omega, which = np.broadcast_arrays(omega, self.which[..., None])
        found = np.empty((*omega.shape, len(self.support), len(self.support)), complex)
        for number in np.unique(which):
            found[which == number] = self.wires[number].self_energy(omega[which == number])
        return found * outer(self.scale, self.scale)[..., None, :, :]

    def static_self_energy(self) -> Array:
        return self._of_each_point([wire.static for wire in self.wires])

    def softening(self) -> tuple[Array, float]:
        return self._of_each_point([wire.softening for wire in self.wires]), Wire.softening_precision

    def static_precision(self) -> float:
        return max(wire.static_precision for wire in self.wires)

    def _of_each_point(self, matrices: list[Array]) -> Array:
        return np.asarray(np.array(matrices)[self.which] * outer(self.scale, self.scale))

    def band_edges(self) -> Array:
        return np.unique(np.concatenate([self.wires[number].edges for number in np.unique(self.which)]))

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes(self.which.shape, self.scale.shape[:-1])

    def rearranged(self, change: Rearrangement) -> Self:
        return replace(self, which=change(self.which, 0), scale=change(self.scale, 1))
