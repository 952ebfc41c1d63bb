"""A semi-infinite wire as a bath, with its Cartesian self-energy converted to the dimensionless Q."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from mbo.model.bath import Bath, Rearrangement
from mbo.model.leads.wire import Wire
from mbo.model.validation import require_real, require_shape
from mbo.numerics.arrays import Array, outer

MOST_FITTED_SITES = 6  # a lead on more sites is *multichannel*: a rational fit of its Σ is too costly


@dataclass(frozen=True, eq=False, kw_only=True)
class Lead(Bath):
    """A bath that is a semi-infinite wire, or a batch of them.

    Attributes
    ----------
    wires : tuple of Wire
        The distinct wires of the batch.
    which : (...)
        The index of each point's wire.
    scale : (..., site)
        The Cartesian displacement q of each site per unit of its Q, which is 1/√(mΩ).
    """

    wires: tuple[Wire, ...]
    which: Array
    scale: Array

    def _check_coupling(self, name: str) -> None:
        require_real(f"The scale of {name}", self.scale)
        require_shape(f"The scale of {name}", self.scale, len(self.support))
        for wire in self.wires:
            require_shape(f"The contact of {name}", wire.contact, len(self.support), len(wire.onsite))

    @property
    def is_multichannel(self) -> bool:
        """Tell whether the lead touches too many sites for its self-energy to be fitted."""
        return len(self.support) > MOST_FITTED_SITES

    def self_energy(self, omega: Array) -> Array:
        """Return Σ(ω), with the axes (..., node, site, site2)."""
        omega, which = np.broadcast_arrays(omega, self.which[..., None])
        cartesian = np.empty((*omega.shape, len(self.support), len(self.support)), complex)
        for number in np.unique(which):
            cartesian[which == number] = self.wires[number].self_energy(omega[which == number])
        return cartesian * outer(self.scale, self.scale)[..., None, :, :]

    def static_self_energy(self) -> Array:
        """Return Σ(0), with the axes (..., site, site2)."""
        return self._of_each_point([wire.static for wire in self.wires])

    def softening(self) -> tuple[Array, float]:
        """Return each point's `Wire.softening`, and the share of a stiffness that may be negative."""
        return self._of_each_point([wire.softening for wire in self.wires]), Wire.softening_precision

    def static_precision(self) -> float:
        """Return the relative precision of Σ(0) in the wire where it is worst."""
        return max(wire.static_precision for wire in self.wires)

    def _of_each_point(self, matrices: list[Array]) -> Array:
        """Give each point its wire's Cartesian matrix, converted to the dimensionless Q."""
        return self.on_sites(np.array(matrices)[self.which])

    def on_sites(self, matrices: Array) -> Array:
        """Convert Cartesian matrices (..., site, site2) to the dimensionless Q."""
        return np.asarray(matrices * outer(self.scale, self.scale))

    def band_edges(self) -> Array:
        """Return the band edges of all the wires that are in use."""
        return np.unique(np.concatenate([self.wires[number].edges for number in np.unique(self.which)]))

    @property
    def batch_shape(self) -> tuple[int, ...]:
        """The batch shape of the wires and the scales."""
        return np.broadcast_shapes(self.which.shape, self.scale.shape[:-1])

    def rearranged(self, change: Rearrangement) -> Self:
        """Return the same lead with `change` applied to its batch axes."""
        return replace(self, which=change(self.which, 0), scale=change(self.scale, 1))

    def _with_strength(self, factor: Array) -> Self:
        return replace(self, scale=self.scale * np.sqrt(factor)[..., None])
