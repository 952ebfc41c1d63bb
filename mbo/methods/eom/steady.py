"""The EOM's steady state: one Lyapunov equation, solved term by term of the expansion.

    ⟨ξ_a ξ_b⟩ = −Σ_α (kicks_a η_α kicks_b) [r̂_α(−λ_a) + r̂_α(−λ_b)] / (λ_a + λ_b)

Only r̂ knows the temperatures, so everything else is shared along a sweep of them.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from mbo.methods.embedding.decomposed_model import DecomposedModel
from mbo.methods.embedding.expansion import Expansion
from mbo.methods.observables.thermodynamics import DARK
from mbo.numerics.arrays import Array, concatenate, once_per_matrix, outer, real_product, stack, symmetric


class Moments:
    """What the steady state and the transient have in common."""

    def __init__(self, network: DecomposedModel, expansion: Expansion) -> None:
        self.network, self.expansion, self.noises = network, expansion, network.noises
        exponents, kicks = expansion.exponents, expansion.kicks
        self.sums = exponents[..., :, None] + exponents[..., None, :]
        # A dark pair is never driven, so leaving it out removes the only singularity.
        damped = np.abs(self.sums) > DARK / 10 * np.abs(exponents)[..., None]
        # Two free motions have no steady moment, and no finite observable has a share of it.
        damped &= ~outer(expansion.still, expansion.still)
        self.inverse_sums = damped / np.where(damped, self.sums, 1)
        self.felt = [kicks @ coupling for coupling in network.couplings]  # (a, contact)
        self.direct = [(felt * expansion.probes.mT).sum(axis=-1) for felt in self.felt]  # (a)
        self.transforms = [noise.laplace(-exponents) for noise in network.steady_noises]  # r̂(−λ_a)

    def holds_interaction(self, bath: int) -> Array:
        """Whether the interaction counts as the bath's energy, since apart the two have no finite value."""
        return np.asarray(self.network.free.exist | self.network.decompositions[bath].friction.any())

    def excitation(self, bath: int) -> Array:
        """kicks_a η_α kicks_b: how strongly the bath's noise drives the pair (a, b)."""
        return self.felt[bath] @ self.expansion.kicks.mT

    def pull(self, bath: int, power: int) -> Array:
        """The symmetric C with Σ C_ab ξ_a ξ_b = Q · (d/dt)^power of the bath's memory force."""
        rates = self.expansion.exponents[..., None] ** power
        product = (rates * self.expansion.forces[bath].mT) @ self.expansion.probes
        return -symmetric(product)

    def work(self, bath: int) -> Array:
        """The same for dQ/dt · the force beyond the static one, which a free motion does not feel."""
        expansion = self.expansion
        lagging = expansion.forces[bath] - self.network.statics[bath] @ expansion.probes
        lagging = lagging * ~expansion.still[..., None, :]
        return symmetric(lagging.mT @ self.velocities)

    @cached_property
    def velocities(self) -> Array:
        """Return Bᵀ dQ/dt = BᵀΩP of each term, with the axes (contact, a). A free motion has none."""
        network, expansion = self.network, self.expansion
        momenta = expansion.shapes[..., network.modes :, :] * ~expansion.still[..., None, :]
        return np.asarray(network.contacts.T @ (network.frequencies[..., None] * momenta))


class Lyapunov(Moments):
    @cached_property
    def _kernels(self) -> list[Array]:
        return [-self.excitation(bath) * self.inverse_sums for bath in range(len(self.noises))]

    def correlation(self, left: Array, right: Array) -> Array:
        """The covariance of left ξ with right ξ."""
        return self._half(left, right) + self._half(right, left).mT

    def covariance(self) -> Array:
        half = self._half(self.expansion.shapes, self.expansion.shapes)
        return half + half.mT

    def _half(self, left: Array, right: Array) -> Array:
        weighted = sum(
            (left @ kernel) * noise[..., None, :] for kernel, noise in zip(self._kernels, self.transforms)
        )
        return real_product(np.asarray(weighted), right)

    def currents(self) -> Array:
        """J_α = ⟨Q · dF_α/dt⟩, the paper's Eq. (26).

        In a steady state that is the power −⟨dQ/dt · (F_α + φ̂_α(0) Q)⟩, which holds with free motions too.
        """
        direct = [-(felt * self.velocities.mT).sum(axis=-1) for felt in self.felt]
        return self._force_moment(self.work, direct)

    def interaction_energies(self) -> Array:
        """⟨Q · F_α⟩."""
        held = stack([self.holds_interaction(bath) for bath in range(len(self.noises))])
        return np.where(held, 0, self._force_moment(lambda bath: self.pull(bath, 0), self.direct))

    def _force_moment(self, form: Callable[[int], Array], directs: list[Array]) -> Array:
        """Add the moment of each bath's memory force, given by its `form`, to that of its own noise."""
        rows = []
        for bath, direct in enumerate(directs):
            pull = form(bath)
            weights = [2 * np.einsum("...ab,...ab->...a", pull, kernel) for kernel in self._kernels]
            weights[bath] = weights[bath] - direct
            rows.append(concatenate(weights))
        return once_per_matrix(np.matmul, stack(rows, -2), concatenate(self.transforms)).real
