"""The steady state of a static model: one Lyapunov equation, solved term by term of the expansion.

In the notation of kernels.py, the amplitudes have the steady moments

    ⟨ξ_a ξ_b⟩ = −Σ_α K_αab [r̂_α(−λ_a) + r̂_α(−λ_b)].

The baths couple to the coordinates q = Cᵀx, and bath α exerts the force F_α = F_α^B − f_α ξ. Its interaction
energy ⟨q · F_α⟩ and its heat current J_α = ⟨q · dF_α/dt⟩, the paper's Eq. (26), are therefore each a
quadratic form Σ_ab A_ab ⟨ξ_a ξ_b⟩, plus a term that is linear in the noise.

The *contacts* are an orthonormal basis of the directions that baths couple to. A *free motion* is a zero
mode, which no spring holds. Equation numbers are those of the paper by Tong and others that docs/method.md
cites.
"""

from collections.abc import Callable
from functools import reduce

import numpy as np

from mbo.methods.embedding.decomposed_model import DecomposedModel
from mbo.methods.embedding.expansion import Expansion
from mbo.methods.eom.kernels import NoiseKernels
from mbo.methods.observables.thermodynamics import DARK
from mbo.numerics.arrays import (
    Array,
    matrix_vector_product,
    outer,
    real_product,
    stack,
    symmetric,
)


class Moments(NoiseKernels):
    """The quadratic forms that the steady state and the transient of a static model have in common."""

    def __init__(self, decomposed: DecomposedModel, expansion: Expansion) -> None:
        self.decomposed, self.expansion = decomposed, expansion
        exponents = expansion.exponents
        undamped_below = DARK / 10 * np.abs(exponents)[..., None]
        # Two free motions have no steady moment, and no finite observable has a share of it.
        if expansion.is_free.any():
            undamped_below = np.where(outer(expansion.is_free, expansion.is_free), np.inf, undamped_below)
        super().__init__(
            exponents, expansion.noise_inputs, decomposed.couplings, decomposed.steady_noises, undamped_below
        )
        self.kernels = [self.kernel(part) for part in self.parts]
        self.lagging_forces = [self._lagging_force(part) for part in self.parts]

    def holds_interaction(self, part: int) -> Array:
        """Tell whether the interaction counts as the bath's energy, since apart the two are not finite.

        A loss channel is such a bath. The power of its force is the rate at which it changes ⟨H_S + Σ H_SB⟩.
        """
        return np.asarray(self.decomposed.free.exist | self.decomposed.is_white[part])

    def with_noise(self, rows: Array, part: int) -> Array:
        """Return the w_a with ⟨(rows ξ) · F_α^B⟩ = Σ_a w_a m_αa, for rows with the axes (contact, a)."""
        return np.asarray(np.einsum("...ac,...ca->...a", self.coupled_inputs[part], rows))

    def force_form(self, part: int, derivative: int) -> Array:
        """Return the symmetric form of q · (d/dt)^derivative of the memory force −f_α ξ."""
        rates = self.expansion.exponents[..., None] ** derivative
        return -symmetric((rates * self.expansion.memory_forces[part].mT) @ self.expansion.contact_shapes)

    def _lagging_force(self, part: int) -> Array:
        """Return the rows of f_α ξ − φ̂_α(0) q, the part of the memory force that no free motion exerts."""
        expansion, static = self.expansion, self.decomposed.statics[part]
        lagging = expansion.memory_forces[part]
        if static.any():
            lagging = lagging - static @ expansion.contact_shapes
        return lagging * ~expansion.is_free[..., None, :] if expansion.is_free.any() else lagging

    def against_noise(self, part: int) -> list[Array]:
        """Return, for each noise β, the w_a of the power Σ_a w_a m_βa that the lagging force gains by it."""
        rows = self.decomposed.commutator.T @ self.lagging_forces[part]
        return [self.with_noise(rows, source) for source in self.parts]

    def total_force(self, of_part: Callable[[int], Array]) -> Array:
        """Add up a matrix (..., contact, 2n) of each part but the loss channels, as (..., 2n, 2n)."""
        contacts, skipped = self.decomposed.phase_space_contacts, self.decomposed.markovian_drifts
        terms = (contacts @ of_part(part) for part in self.parts if part not in skipped)
        return np.asarray(sum(terms, np.zeros((len(contacts),) * 2)))

    def power_form(self, part: int) -> Array:
        """Return the symmetric form of the power that the lagging force delivers to the system."""
        return symmetric(self.lagging_forces[part].mT @ self.expansion.contact_velocities)


class Lyapunov(Moments):
    """The steady moments of a decomposed model, from the expansion of its motion."""

    def correlation(self, left: Array, right: Array) -> Array:
        """Return the steady covariance of two sets of variables.

        Parameters
        ----------
        left : (..., row, a)
            The rows that give the first set from the amplitudes, as left ξ.
        right : (..., column, a)
            The rows that give the second set.

        Returns
        -------
        (..., row, column)
            The symmetrised moments Σ_ab left_a ⟨ξ_a ξ_b⟩ right_b.
        """
        return self._half(left, right) + self._half(right, left).mT

    def covariance(self) -> Array:
        """Return the steady covariance of x = (Q, P), with the axes (..., 2n, 2n)."""
        half = self._half(self.expansion.shapes, self.expansion.shapes)
        return half + half.mT

    def force_moment(self) -> Array:
        """Return ½⟨{F, xᵀ}⟩ as (..., 2n, 2n), where F is the force of all baths but the loss channels."""
        return self.total_force(self.force_covariance)

    def force_covariance(self, part: int) -> Array:
        """Return ½⟨{F_α, xᵀ}⟩ of one part of a bath, with the axes (..., contact, 2n)."""
        shapes = self.expansion.shapes
        of_noise = real_product(self.coupled_inputs[part].mT * self.transforms[part][..., None, :], shapes)
        return of_noise - self.correlation(self.expansion.memory_forces[part], shapes)

    def _half(self, left: Array, right: Array) -> Array:
        terms = (left @ kernel * noise[..., None, :] for kernel, noise in zip(self.kernels, self.transforms))
        return -real_product(reduce(np.add, terms), right)

    def currents(self) -> Array:
        """Return the heat current out of each part of a bath, with the axes (..., part), in energy squared.

        In a steady state J_α equals the power −⟨dq/dt · (F_α + φ̂_α(0) q)⟩, which is finite with free motions
        too. Where contacts do not commute, dq/dt holds the noise CᵀσC Σ_β F_β^B of every bath.
        """
        commutator, rows = self.decomposed.commutator, []
        for part in self.parts:
            weights = self._weights(self.power_form(part))
            weights[part] = weights[part] - self.with_noise(self.expansion.contact_velocities, part)
            if commutator.any():
                weights = [weight + gain for weight, gain in zip(weights, self.against_noise(part))]
            rows.append(weights)
        return self._summed_over_noises(rows)

    def interaction_energies(self) -> Array:
        """Return ⟨q · F_α⟩ with the axes (..., part). It is 0 where it counts as the bath's energy."""
        is_held, rows = stack([self.holds_interaction(part) for part in self.parts]), []
        if is_held.all():
            return np.zeros((*self.expansion.condition.shape, len(self.parts)))
        for part in self.parts:
            weights = self._weights(self.force_form(part, 0))
            weights[part] = weights[part] + self.with_noise(self.expansion.contact_shapes, part)
            rows.append(weights)
        return np.where(is_held, 0, self._summed_over_noises(rows))

    def _weights(self, form: Array) -> list[Array]:
        """Return, for each part β, the factors of r̂_β(−λ_a) in the steady value of a symmetric form."""
        return [-2 * np.einsum("...ab,...ab->...a", form, kernel) for kernel in self.kernels]

    def _summed_over_noises(self, rows: list[list[Array]]) -> Array:
        """Return, for each row, the sum over the parts β of its weights times the transforms r̂_β(−λ_a)."""
        by_noise = zip(zip(*rows), self.transforms)
        terms = (
            matrix_vector_product(stack(list(weights), -2), transform) for weights, transform in by_noise
        )
        return np.asarray(reduce(np.add, terms).real)
