"""A bath that ties atoms by springs to the surface of a half crystal.

Each atom has a half crystal of its own. With κ the spring and g(ω) the Green function of the surface atom at
its other end, the atom gains the stiffness κ (1 + gκ)⁻¹. That is written as a counter-term and a self-energy,

    κ (1 + gκ)⁻¹ = κ − Σ(ω),        Σ(ω) = κ (1 + gκ)⁻¹ gκ,

so that Σ vanishes at high frequency as every bath's does. In three dimensions g(0) is finite. So Σ(0) falls
short of the counter-term κ, and the electrode pins the atom.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from mbo.errors import ModelError
from mbo.model.bath import Bath, Rearrangement
from mbo.model.exponentials import Exponentials
from mbo.numerics.arrays import Array, diagonal_matrix, max_abs, outer, safe_divide, symmetric


@dataclass(frozen=True, eq=False)
class Surface:
    """The Green function of a surface atom as a sum of poles, g(ω) = Σ_j A_j / (γ_j − iω).

    Attributes
    ----------
    poles
        The rates γ_j, and the amplitudes A_j as (3, 3, term) in the surface's axes. The third is the normal.
    top
        The highest frequency of the half crystal.
    """

    poles: Exponentials
    top: float

    def green(self, omega: Array) -> Array:
        """Return g as (..., 3, 3) at real frequencies (...). Im g keeps its digits as ω tends to 0.

        Above `top` the faint tails of the poles are left out of Im g, so that a mode there is a bound state.
        """
        rates, amplitudes = self.poles.rates, self.poles.amplitudes.reshape(9, -1).T
        inverses = 1 / (omega[..., None] ** 2 + rates**2)
        real, slope = (inverses @ (amplitudes * rates[:, None])).real, (inverses @ amplitudes).real
        within = np.where(np.abs(omega) < self.top, omega, 0)
        return np.asarray(real + 1j * within[..., None] * slope).reshape(*omega.shape, 3, 3)

    def self_energy(self, springs: Array, omega: Array) -> Array:
        """Return Σ as (..., node, 3, 3), for springs (..., 3) along the axes and ω (..., node)."""
        roots = outer(np.sqrt(springs), np.sqrt(springs))[..., None, :, :]
        scaled = self.green(omega) * roots
        return np.asarray(np.linalg.solve(np.eye(3) + scaled, scaled) * roots)


@dataclass(frozen=True, eq=False, kw_only=True)
class Electrode(Bath):
    """A bath of half crystals, one for each atom that it touches. Its sites are their x, y and z in turn.

    Attributes
    ----------
    surface
        The surface. It is None until it has been computed, and counts as rigid until then. That leaves the
        same motions free, and makes no stable model unstable.
    axes : (3, 3)
        The surface's axes as rows, in those of the system.
    springs : (..., 3)
        The spring constants along the surface's axes.
    scale : (..., site)
        The Cartesian displacement q of each site per unit of its Q, which is 1/√(mΩ).
    """

    surface: Surface | None
    axes: Array
    springs: Array
    scale: Array
    counterterm: bool = True

    def on_sites(self, tensors: Array) -> Array:
        """Give each atom a tensor (..., 3, 3) in the surface's axes, as a matrix between the sites' Q."""
        return np.asarray(self._for_each_atom(tensors) * outer(self.scale, self.scale))

    def _for_each_atom(self, tensors: Array) -> Array:
        turned = self.axes.T @ tensors @ self.axes
        return np.kron(np.eye(len(self.support) // 3), symmetric(turned))

    def self_energy(self, omega: Array) -> Array:
        """Return Σ(ω), with the axes (..., node, site, site2)."""
        if self.surface is None:
            raise ModelError("The electrode's surface has not been computed. Run the model stage first.")
        cartesian = self._for_each_atom(self.surface.self_energy(self.springs, omega))
        return np.asarray(cartesian * outer(self.scale, self.scale)[..., None, :, :])

    def static_self_energy(self) -> Array:
        """Return Σ(0), with the axes (..., site, site2)."""
        if self.surface is None:
            return 0 * self.counterterm_matrix()
        return self.self_energy(np.zeros(1))[..., 0, :, :].real

    def counterterm_matrix(self) -> Array:
        """Return the springs κ, with the axes (..., site, site2)."""
        return self.on_sites(diagonal_matrix(self.springs))

    def net_softening(self) -> Array:
        """Return Σ(0) − κ, which is negative since the electrode pins its atoms."""
        return np.asarray(self.static_self_energy() - self.counterterm_matrix())

    def touch(self) -> Array:
        """Return the springs at unit size."""
        springs = self.counterterm_matrix()
        return np.asarray(springs * safe_divide(1.0, max_abs(springs, 2))[..., None, None])

    def landmarks(self) -> Array:
        """Return the frequencies of the poles of g, which crowd where the surface's spectrum has features."""
        if self.surface is None:
            return super().landmarks()
        return np.union1d(np.abs(self.surface.poles.rates), self.surface.top)

    def reach(self) -> Array:
        """Return the sum of the springs over the batch, with each point at unit size."""
        return np.asarray(self.touch().reshape(-1, *[len(self.support)] * 2).sum(axis=0))

    @property
    def batch_shape(self) -> tuple[int, ...]:
        """The batch shape of the springs and the scales."""
        return np.broadcast_shapes(self.springs.shape[:-1], self.scale.shape[:-1])

    def rearranged(self, change: Rearrangement) -> Self:
        """Return the same electrode with `change` applied to its batch axes."""
        return replace(self, springs=change(self.springs, 1), scale=change(self.scale, 1))

    def _with_strength(self, factor: Array) -> Self:
        return replace(self, scale=self.scale * np.sqrt(factor)[..., None])


def with_surfaces(baths: Iterable[Bath], surfaces: Mapping[int, Surface]) -> tuple[Bath, ...]:
    """Return the baths with a surface for each electrode, which `surfaces` gives by its place among them."""
    return tuple(
        replace(bath, surface=surfaces.get(number)) if isinstance(bath, Electrode) else bath
        for number, bath in enumerate(baths)
    )
