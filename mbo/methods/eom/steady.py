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

from functools import cached_property, reduce

import numpy as np

from mbo.methods.embedding.decomposed_model import DecomposedModel
from mbo.methods.embedding.expansion import Expansion, for_each_part
from mbo.methods.eom.kernels import NoiseKernels
from mbo.methods.eom.real_form import on_real_and_imaginary
from mbo.methods.observables.thermodynamics import DARK
from mbo.numerics.arrays import (
    Array,
    matrix_vector_product,
    merge_axes,
    outer,
    real_product,
    split_axis,
    stack,
)
from mbo.numerics.mixed_products import real_and_imaginary, real_times


class Lyapunov(NoiseKernels):
    """The steady moments of a decomposed model, from the expansion of its motion.

    A quadratic form has the axes (..., part, a, b), and is symmetric. What is linear in the noise is written
    as Σ_βa (v_αa · η_β b_a) m_βa, and the vectors v, with the axes (..., part, a, contact), are its *drives*.

    Attributes
    ----------
    holds_interaction : (..., part)
        Whether the interaction counts as the bath's energy, since apart the two are not finite. A loss
        channel is such a bath. The power of its force is the rate at which it changes ⟨H_S + Σ H_SB⟩.
    """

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
        self.holds_interaction = decomposed.free.exist[..., None] | decomposed.is_white

    def with_noise(self, rows: Array) -> Array:
        """Return the w_αa with ⟨(rows ξ) · F_α^B⟩ = Σ_a w_αa m_αa, for rows with the axes (contact, a)."""
        return np.asarray((self.coupled_inputs.mT * rows[..., None, :, :]).sum(axis=-2))

    def force_forms(self, derivative: int) -> Array:
        """Return the forms of q · (d/dt)^derivative of each memory force −f_α ξ."""
        forces = self.expansion.memory_forces * self.expansion.exponents[..., None, None, :] ** derivative
        return _forms_of_products(forces, -self.expansion.contact_shapes)

    def power_forms(self) -> Array:
        """Return the forms of the power that each lagging force delivers to the system."""
        return _forms_of_products(self._lagging_forces, self.expansion.contact_velocities)

    def against_noise(self) -> Array:
        """Return the drives of the power that each lagging force gains where the noises move q."""
        return real_times(self.decomposed.commutator.T, self._lagging_forces).mT

    def drives_of(self, divided_forms: Array) -> Array:
        """Return the drives of the steady value of each form A_α, given A_αab / (λ_a + λ_b)."""
        return for_each_part(divided_forms, -2 * self.noise_inputs)

    def weights(self, drives: Array) -> Array:
        """Return the factors v_αa · η_β b_a of m_βa, as (..., part α, part β, a), for the drives v."""
        by_term = drives.swapaxes(-3, -2) @ self.coupled_inputs.swapaxes(-3, -2).mT
        return np.asarray(by_term.swapaxes(-3, -2).mT)

    def total_force(self, by_part: Array) -> Array:
        """Add up matrices (..., part, contact, 2n) over all parts but the loss channels, as (..., 2n, 2n)."""
        kept = [part for part in self.parts if part not in self.decomposed.markovian_drifts]
        return np.asarray(self.decomposed.phase_space_contacts @ by_part[..., kept, :, :].sum(axis=-3))

    @cached_property
    def _lagging_forces(self) -> Array:
        """The rows of f_α ξ − φ̂_α(0) q, which is the part of a memory force that no free motion exerts."""
        expansion, statics = self.expansion, stack(self.decomposed.statics, -3)
        lagging = expansion.memory_forces
        if statics.any():
            lagging = lagging - statics @ expansion.contact_shapes[..., None, :, :]
        return lagging * ~expansion.is_free[..., None, None, :] if expansion.is_free.any() else lagging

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
        if len(self.decomposed.markovian_drifts) == len(self.parts):
            return np.zeros((2 * self.decomposed.modes,) * 2)
        return self.total_force(self.force_covariances())

    def force_covariances(self) -> Array:
        """Return ½⟨{F_α, xᵀ}⟩ of each part of a bath, with the axes (..., part, contact, 2n)."""
        shapes, forces = self.expansion.shapes, self.expansion.memory_forces
        driven = self.coupled_inputs.mT * stack(self.transforms, -2)[..., None, :]
        of_noise = real_product(merge_axes(driven, 2, 1), shapes)
        total = of_noise - self.correlation(merge_axes(forces, 2, 1), shapes)
        return total.reshape(*total.shape[:-2], *forces.shape[-3:-1], total.shape[-1])

    def _half(self, left: Array, right: Array) -> Array:
        """Return −Σ_αab left_a K_αab r̂_α(−λ_b) right_b, with the axes (..., row, column)."""
        driven = (-left @ self.kernel(part) for part in self.parts)
        rows, columns = left.shape[-2], right.shape[-2]
        variants = max(transform.size for transform in self.transforms) // self.expansion.exponents.size
        if variants <= columns:
            terms = (each * transform[..., None, :] for each, transform in zip(driven, self.transforms))
            return real_product(reduce(np.add, terms), right)
        # Along a sweep of temperatures it is less work to pair the rows with the columns first.
        pairs = [merge_axes(each[..., None, :] * right[..., None, :, :], 2, 1) for each in driven]
        return split_axis(self._summed_over_noises(pairs), rows, columns)

    def currents(self) -> Array:
        """Return the heat current out of each part of a bath, with the axes (..., part), in energy squared.

        In a steady state J_α equals the power −⟨dq/dt · (F_α + φ̂_α(0) q)⟩, which is finite with free motions
        too. Where contacts do not commute, dq/dt holds the noise CᵀσC Σ_β F_β^B of every bath.
        """
        drives = self._steady_drives(self.power_forms())
        if self.decomposed.commutator.any():
            drives = drives + self.against_noise()
        return self._steady_values(drives, -self.with_noise(self.expansion.contact_velocities))

    def interaction_energies(self) -> Array:
        """Return ⟨q · F_α⟩ with the axes (..., part). It is 0 where it counts as the bath's energy."""
        if self.holds_interaction.all():
            return np.zeros((*self.expansion.condition.shape, len(self.parts)))
        drives = self._steady_drives(self.force_forms(0))
        energies = self._steady_values(drives, self.with_noise(self.expansion.contact_shapes))
        return np.where(self.holds_interaction, 0, energies)

    def _steady_drives(self, forms: Array) -> Array:
        """Return the drives of forms, which are large and are therefore overwritten."""
        forms *= self.inverse_sums[..., None, :, :]
        return self.drives_of(forms)

    def _steady_values(self, drives: Array, of_own_noise: Array) -> Array:
        """Return the late value (..., part) for some drives, with further factors (part, a) of each m_αa."""
        weights = self.weights(drives)
        for part in self.parts:
            weights[..., part, part, :] += of_own_noise[..., part, :]
        return self._summed_over_noises([weights[..., part, :] for part in self.parts])

    def _summed_over_noises(self, weights: list[Array]) -> Array:
        """Return Re Σ_βa w_βa r̂_β(−λ_a) as (..., row), given the weights (..., row, a) of each part β."""
        terms = (
            matrix_vector_product(on_real_and_imaginary(rows), real_and_imaginary(transform))
            for rows, transform in zip(weights, self.transforms)
        )
        return np.asarray(reduce(np.add, terms))


def _forms_of_products(forces: Array, rows: Array) -> Array:
    """Return the forms of (forces_α ξ) · (rows ξ), from (..., part, contact, a) and (..., contact, b).

    The antisymmetric part must go at once. For a bound state its rounding error would swamp the rest.
    """
    halves = for_each_part(forces.mT, rows / 2)
    return np.asarray(halves + halves.mT)
