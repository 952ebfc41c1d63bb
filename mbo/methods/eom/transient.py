"""The EOM at any time, in closed form: no time is reached by way of an earlier one.

    ⟨ξ_a ξ_b⟩(t) = e_a e_b ⟨ξ_a ξ_b⟩(0)
                 + Σ_α (kicks_a η_α kicks_b) (e_a p_b + e_b p_a − m_a − m_b) / (λ_a + λ_b)

where e_a = exp(λ_a t), and m and p are the `Convolutions` of bath α. This solves the paper's Eq. (A15).
"""

from dataclasses import dataclass
from math import prod

import numpy as np

from mbo.methods.embedding.decomposed_model import DecomposedModel
from mbo.methods.embedding.expansion import Expansion
from mbo.methods.embedding.propagator import carried, summed_propagator
from mbo.methods.eom.convolutions import Convolutions, convolve, resonant_half
from mbo.methods.eom.steady import Moments
from mbo.model.exponentials import partners
from mbo.numerics.arrays import EPSILON, Array, merge_axes, outer, real_product, split_axis, stack, symmetric

_CANCELLING = 1e3
_ROUNDINGS = 10  # about so many enter each term of a current


@dataclass(frozen=True)
class Snapshots:
    """Time is the first axis after the batch."""

    propagator: Array  # T(t), with dark oscillators in place of the motions adrift
    covariance: Array  # T W(0) Tᵀ + noise_covariance
    noise_covariance: Array  # what the baths' noise has added to W
    currents: Array
    interaction_energies: Array
    heats: Array
    force_covariances: list[Array]  # ½⟨{BᵀF_α, δxᵀ}⟩
    decays: Array  # e_a


class Transient(Moments):
    """The axes a and b count the terms of the expansion.

    A bath's current, interaction energy and heat are each a quadratic form Σ_ab C_ab ⟨ξ_a ξ_b⟩, plus what
    its own noise adds. The axis `form` runs over these three for all baths.

    Forms and moments are kept for h = Re ξ + Im ξ, which holds a conjugate pair in two real numbers. Real
    products are four times cheaper.
    """

    def __init__(
        self, network: DecomposedModel, expansion: Expansion, mean: Array, covariance: Array
    ) -> None:
        super().__init__(network, expansion)
        self.baths = range(len(self.noises))
        self.start = (expansion.sources @ mean[..., None])[..., 0]  # ⟨ξ_a⟩(0)
        self.initial_covariance = covariance
        self.spread = expansion.sources @ covariance @ expansion.sources.mT  # ⟨δξ_a δξ_b⟩(0)
        self.kernels = [self.excitation(bath) * self.inverse_sums for bath in self.baths]  # (a, b)
        self.resonant = [self._resonant_pairs(bath) for bath in self.baths]
        for kernel, (first, second, excitations) in zip(self.kernels, self.resonant):
            kernel[..., first, second] *= excitations == 0

        self.held = [self.holds_interaction(bath)[..., None, None] for bath in self.baths]
        flows = [
            np.where(held, self.work(bath), self.pull(bath, 1)) if held.any() else self.pull(bath, 1)
            for bath, held in enumerate(self.held)
        ]
        interactions = [self.pull(bath, 0) * ~held for bath, held in enumerate(self.held)]
        # By the equation of motion, (λ_a + λ_b) ∫⟨ξ_a ξ_b⟩ dt is its change, less the integrated noise.
        heats = [flow * self.inverse_sums for flow in flows]
        forms = symmetric(stack(flows + interactions + heats, -3))
        self.partners = partners(expansion.exponents)
        self.forms = _in_real_terms(forms.conj(), self.partners[..., None, :], -1)  # (form, a, b)
        self.heat_from_noise = [  # for each noise: (bath that gives the heat, a)
            stack([-2 * (heat * excitation).sum(axis=-1) for heat in heats], -2)
            for excitation in map(self.excitation, self.baths)
        ]
        at_start = merge_axes(self.spread + outer(self.start, self.start), 2)[..., None, :]
        self.heat_offset = real_product(at_start, merge_axes(forms[..., -len(heats) :, :, :], 2))

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes(self.spread.shape[:-2], *(noise.shape[:-1] for noise in self.transforms))

    @property
    def cost_of_a_time(self) -> int:
        return prod(self.batch_shape) * self.spread.shape[-1] ** 2

    @property
    def current_rounding(self) -> Array:
        """The rounding error of the steady currents, by which each heat drifts in a unit of time."""
        terms = (
            (np.abs(weights) * np.abs(transform)[..., None, :]).sum(axis=(-2, -1))
            for weights, transform in zip(self.heat_from_noise, self.transforms)
        )
        return np.asarray(_ROUNDINGS * EPSILON * sum(terms))

    def at(self, times: Array) -> Snapshots:
        exponents = self.expansion.exponents
        decays = np.exp(times[:, None] * exponents[..., None, :])  # e_a: (time, a)
        integrals = [
            convolve(noise, exponents, times, decays, is_white=bool(part.friction.any()))
            for noise, part in zip(self.noises, self.network.decompositions)
        ]
        centre = decays * self.start[..., None, :]  # ⟨ξ_a⟩: (time, a)
        spread = self._spread_of_the_noise(times, decays, integrals)  # ⟨δh_a δh_b⟩: (time, a, b)
        spread[..., times == 0, :, :] = 0
        shapes = _real_rows(self.expansion.shapes)
        # ⟨δh_a δxᵀ⟩: (time, a, 2n). Times and terms are fused, for one large product.
        with_x = (merge_axes(spread, 2, 1) @ shapes.mT).reshape(*spread.shape[:-1], -1)
        noise_covariance = symmetric(shapes[..., None, :, :] @ with_x)

        # W(0) is carried by T(t) and not term by term, where the rounding of a large variance would
        # swamp a small one.
        propagator = summed_propagator(self.expansion, times)
        amplitudes = decays[..., None] * self.expansion.sources[..., None, :, :]
        amplitudes = amplitudes.real + amplitudes.imag  # from x(0) to h(t): (time, a, 2n)
        with_start = amplitudes @ self.initial_covariance[..., None, :, :]
        currents, energies, heats = self._exchanges(
            centre, spread + with_start @ amplitudes.mT, decays, integrals
        )
        energies[..., times == 0, :] = heats[..., times == 0, :] = 0
        return Snapshots(
            propagator=propagator,
            covariance=carried_covariance(propagator, self.initial_covariance) + noise_covariance,
            noise_covariance=noise_covariance,
            currents=currents,
            interaction_energies=energies,
            heats=heats,
            force_covariances=self._force_covariances(with_x + with_start @ propagator.mT, integrals),
            decays=decays,
        )

    def _spread_of_the_noise(self, times: Array, decays: Array, integrals: list[Convolutions]) -> Array:
        """Return the sum over baths in the formula above, as half_ab + half_ba with

        half_ab = Σ_α kernel_ab (e_a p_b − m_a)
        """

        # Time is the last axis here, (a, b, time): with few terms and many times, that makes the loops long.
        def of_a(values: Array) -> Array:
            return np.ascontiguousarray(values.mT)[..., :, None, :]

        def of_b(values: Array) -> Array:
            return np.ascontiguousarray(values.mT)[..., None, :, :]

        half = np.zeros((*self.batch_shape, *self.spread.shape[-2:], len(times)), complex)
        term = np.empty_like(half)
        for kernel, integral in zip(self.kernels, integrals):
            half += np.multiply(kernel[..., None], of_b(integral.backward), out=term)
        half *= of_a(decays)
        for kernel, integral in zip(self.kernels, integrals):
            half -= np.multiply(kernel[..., None], of_a(integral.forward), out=term)
        exponents = self.expansion.exponents
        for noise, (first, second, excitations) in zip(self.noises, self.resonant):
            if len(first):
                exact = resonant_half(noise, exponents[..., first], exponents[..., second], times)
                half[..., first, second, :] += exact.mT * excitations[..., None]
        whole = np.add(half, half.swapaxes(-3, -2), out=term)
        return np.ascontiguousarray(np.moveaxis(_in_real_terms(whole, self.partners, -2), -1, -3))

    def _exchanges(
        self, centre: Array, spread: Array, decays: Array, integrals: list[Convolutions]
    ) -> tuple[Array, Array, Array]:
        """Currents, interaction energies and heats, each with the axes (time, bath)."""
        values = merge_axes(spread, 2) @ merge_axes(self.forms, 2).mT  # (time, form)
        if self.start.any():
            values = values + self._forms_of_the_mean(centre.real + centre.imag)
        currents, energies, heats = np.split(values, 3, axis=-1)
        heats = heats - self.heat_offset
        for integral, weights in zip(integrals, self.heat_from_noise):
            heats = heats + real_product(integral.accumulated, weights)
        own = [self._own_noise(bath, decays, integrals[bath]) for bath in self.baths]
        own_currents, own_energies, own_heats = (stack(list(parts)) for parts in zip(*own))
        return currents + own_currents, energies + own_energies, heats + own_heats

    def _forms_of_the_mean(self, centre: Array) -> Array:
        """Σ_ab C_ab ⟨h_a⟩⟨h_b⟩, with the axes (time, form)."""
        side_by_side = merge_axes(self.forms.swapaxes(-3, -2), 1, 2)  # (a, form × b)
        pulled = split_axis(centre @ side_by_side, self.forms.shape[-3], -1)  # (time, form, b)
        return np.asarray(np.einsum("...fb,...b->...f", pulled, centre))

    def _force_covariances(self, with_x: Array, integrals: list[Convolutions]) -> list[Array]:
        """Return ½⟨{BᵀF_α, δxᵀ}⟩ of each bath, with the axes (time, contact, 2n), from ⟨δh_a δxᵀ⟩."""
        expansion, forces = self.expansion, []
        for force, felt, integral in zip(expansion.forces, self.felt, integrals):
            from_memory = _real_rows(force)[..., None, :, :] @ with_x
            from_noise = carried(felt.mT, integral.forward, expansion.shapes.mT)
            forces.append(-from_memory - from_noise)
        return forces

    def _resonant_pairs(self, bath: int) -> tuple[Array, Array, Array]:
        """Pairs that are strongly driven but hardly damped, and their excitation.

        They are those of a bound state, and those of motions that are free or nearly so.
        """
        lam, excitation = np.abs(self.expansion.exponents), self.excitation(bath)
        noise = np.abs(self.transforms[bath]).max(axis=tuple(range(self.transforms[bath].ndim - 1)))
        gaps = np.abs(self.sums)
        slow = lam < 1e-2 * np.abs(self.noises[bath].rates).min()
        found = ((gaps < 1e-4 * lam[..., None]) | outer(slow, slow)) & (
            np.abs(excitation) * noise[:, None] > _CANCELLING * gaps
        )
        found = found | outer(self.expansion.still, self.expansion.still)
        first, second = np.nonzero((found | found.mT).reshape(-1, *found.shape[-2:]).any(axis=0))
        return first, second, (excitation * (found | found.mT))[..., first, second]

    def _own_noise(self, bath: int, decays: Array, integral: Convolutions) -> tuple[Array, Array, Array]:
        """What the bath's own noise adds to its current, interaction energy and heat.

        ⟨Q · F^B⟩ = −Σ_a direct_a m_a,        ⟨Q · dF^B/dt⟩ = Σ_a direct_a (λ_a m_a − e_a r)
        """
        direct = self.direct[bath][..., None, :]
        turned = direct * self.expansion.exponents[..., None, :]
        apart = ~self.held[bath][..., 0]  # otherwise the current is −⟨dQ/dt · F^B⟩ = Σ_a direct_a λ_a m_a
        energy = -real_product(integral.forward, direct)[..., 0] * apart
        current = (
            real_product(integral.forward, turned)[..., 0]
            - apart * integral.noise * real_product(decays, direct)[..., 0]
        )
        return current, energy, real_product(integral.accumulated, turned)[..., 0] + energy


def carried_covariance(propagator: Array, covariance: Array) -> Array:
    """Return T(t) W(0) T(t)ᵀ, with the axes (time, 2n, 2n)."""
    return symmetric(propagator @ covariance[..., None, :, :] @ propagator.mT)


def _real_rows(rows: Array) -> Array:
    """Rows that act on h, from those that act on ξ."""
    return rows.real - rows.imag


def _in_real_terms(pairs: Array, partner: Array, axis: int) -> Array:
    """⟨h_a h_b⟩ = Im ⟨ξ_a ξ_b⟩ + Re ⟨ξ_a ξ_b′⟩, where b lies along `axis` and b′ is its conjugate."""
    flat = partner.reshape(-1, partner.shape[-1])
    if (flat == flat[0]).all():
        return pairs.imag + pairs.real.take(flat[0], axis)
    index = partner[..., None, :, None] if axis == -2 else partner[..., None, :]
    return pairs.imag + np.take_along_axis(pairs.real, index[(None,) * (pairs.ndim - index.ndim)], axis)
