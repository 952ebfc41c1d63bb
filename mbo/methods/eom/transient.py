"""The moments of a static model at any time, in closed form. No time is reached by way of an earlier one.

The system starts in a product state with its baths, as in the paper's Eq. (A10). In the notation of
kernels.py, the amplitudes of its motion then have the moments

    ⟨ξ_a ξ_b⟩(t) = e_a e_b ⟨ξ_a ξ_b⟩(0) + Σ_α K_αab (e_a p_αb + e_b p_αa − m_αa − m_αb).

A bath's current, interaction energy and heat are each a quadratic form of these (see steady.py), plus what
its own noise adds.

The *contacts* are an orthonormal basis of the directions that baths couple to. A *free motion* is a zero
mode, which no spring holds. Equation numbers are those of the paper by Tong and others that docs/method.md
cites.
"""

from dataclasses import dataclass
from math import prod

import numpy as np

from mbo.methods.embedding.decomposed_model import DecomposedModel
from mbo.methods.embedding.expansion import Expansion
from mbo.methods.embedding.propagator import decays_at, sum_over_terms, summed_propagator
from mbo.methods.eom.convolutions import Convolutions, convolve, resonant_half
from mbo.methods.eom.steady import Moments
from mbo.model.exponentials import partners
from mbo.numerics.arrays import (
    EPSILON,
    Array,
    merge_axes,
    outer,
    real_product,
    slices_by_cost,
    split_axis,
    stack,
    symmetric,
)

_ROUNDINGS = 10  # About so many rounding errors enter each term of a current.
# A pair needs the slower formula of `resonant_half` only if the plain one would cancel terms of this size.
_CANCELLING = 1e3
# That can happen if |λ_a + λ_b| is below the first share of |λ_a|, or if both exponents are below the second
# share of the slowest rate of the noise.
_NARROW = 1e-4
_SLOW = 1e-2
_WORKING_ELEMENTS = 1 << 14  # Several working arrays of this size stay in the processor's cache together.


@dataclass(frozen=True)
class Snapshots:
    """The state of a static model at several times. Time is the first axis after the batch."""

    propagator: Array  # T(t), with stand-in oscillators in place of the undamped free motions
    covariance: Array  # W(t) = T W(0) Tᵀ + noise_covariance
    noise_covariance: Array  # what the baths' noise has added to W, which is symmetric but for rounding
    currents: Array  # (time, part of a bath), like the next two
    interaction_energies: Array
    heats: Array
    force_covariances: Array  # ½⟨{F_α, δxᵀ}⟩: (time, part, contact, 2n)
    decays: Array  # e_a: (time, a)


class Transient(Moments):
    """The way of a static model from a product state towards its steady state.

    The axes a and b count the terms of the expansion, and the axis `form` runs over the currents, interaction
    energies and heats of all parts of the baths. Forms and moments are kept for h = Re ξ + Im ξ, which holds
    a conjugate pair in two real numbers, because real products are four times cheaper.

    Parameters
    ----------
    decomposed, expansion
        The model, and its motion as a sum over poles.
    mean : (..., 2n)
        The mean of x = (Q, P) at t = 0.
    covariance : (..., 2n, 2n)
        Its covariance W(0).
    """

    def __init__(
        self, decomposed: DecomposedModel, expansion: Expansion, mean: Array, covariance: Array
    ) -> None:
        super().__init__(decomposed, expansion)
        self.initial_covariance = covariance
        self.initial_amplitudes = (expansion.sources @ mean[..., None])[..., 0]  # ⟨ξ_a⟩(0)
        self.resonant = [self._resonant_pairs(part) for part in self.parts]
        # The resonant pairs are taken out of the kernels, since `_resonant_half` adds them.
        for kernel, (first, second, excitations) in zip(self.kernels, self.resonant):
            kernel[..., first, second] *= excitations == 0

        # A bath that holds its interaction gives up the power of its force, and any other ⟨q · dF/dt⟩.
        self.is_held = [self.holds_interaction(part)[..., None, None] for part in self.parts]
        currents = [self.force_form(part, 1) for part in self.parts]
        for part, is_held in enumerate(self.is_held):
            if is_held.any():
                currents[part] = np.where(is_held, self.power_form(part), currents[part])
        interactions = [self.force_form(part, 0) * ~self.is_held[part] for part in self.parts]
        # By the equation of motion, (λ_a + λ_b) ∫⟨ξ_a ξ_b⟩ dt is its change, less the integrated noise.
        heats = [current * self.inverse_sums for current in currents]
        forms = symmetric(stack(currents + interactions + heats, -3))
        # The rows of all parts are stacked, so that one product serves them all.
        self.memory_forces = merge_axes(stack(list(expansion.memory_forces), -3), 2, 1)  # (part × contact, a)
        self.partners = partners(expansion.exponents)
        self.real_kernels = _real_kernels(stack(self.kernels), self.partners)
        self.forms = _in_real_terms(forms.conj(), self.partners[..., None, :], -1)  # (form, a, b)
        self.heat_from_noise = [  # for each noise: (part that gives the heat, a)
            stack([-2 * (heat * excitation).sum(axis=-1) for heat in heats], -2)
            for excitation in map(self.excitation, self.parts)
        ]
        at_start = expansion.sources @ covariance @ expansion.sources.mT
        at_start = at_start + outer(self.initial_amplitudes, self.initial_amplitudes)  # ⟨ξ_a ξ_b⟩(0)
        weighted = forms * at_start[..., None, :, :]
        self.forms_of_decays = _in_real_terms(weighted.conj(), self.partners[..., None, :], -1)
        self.heat_offset = weighted[..., None, -len(heats) :, :, :].real.sum(axis=(-2, -1))
        of_noises = (transform.shape[:-1] for transform in self.transforms)
        # This is the batch shape of the model, its temperatures and the initial state together.
        self.batch_shape = np.broadcast_shapes(at_start.shape[:-2], *of_noises)

    @property
    def cost_of_a_time(self) -> int:
        """The number of elements that each time adds to the largest working array."""
        return prod(self.batch_shape) * self.sums.shape[-1] ** 2

    @property
    def current_rounding(self) -> Array:
        """The rounding error of the steady currents, by which each heat drifts in a unit of time."""
        pairs = zip(self.heat_from_noise, self.transforms)
        terms = (np.abs(weights * transform[..., None, :]).sum(axis=(-2, -1)) for weights, transform in pairs)
        return np.asarray(_ROUNDINGS * EPSILON * sum(terms))

    def at(self, times: Array) -> Snapshots:
        """Return the state at the `times`, which have one axis and are in inverse units of energy."""
        exponents = self.expansion.exponents
        decays = decays_at(exponents, times)  # e_a: (time, a)
        integrals = [
            convolve(noise, exponents, times, decays, is_white)
            for noise, is_white in zip(self.decomposed.noises, self.decomposed.is_white)
        ]
        spread = self._spread_of_the_noise(times, decays, integrals)  # ⟨δh_a δh_b⟩: (a, b, time)
        spread[..., times == 0] = 0
        currents, energies, heats = self._exchanges(spread, decays, integrals)
        energies[..., times == 0, :] = heats[..., times == 0, :] = 0
        forward = [integral.forward for integral in integrals]
        del integrals
        shapes = _real_rows(self.expansion.shapes)
        with_x = merge_axes(spread, 1, 2).mT @ shapes.mT
        with_x = with_x.reshape(*with_x.shape[:-2], spread.shape[-2], -1)  # ⟨δh_a δxᵀ⟩: (a, time × 2n)
        del spread  # Fresh memory is slow to come by, so the largest array makes room for the next ones.
        noise_covariance, noise_in_memory = (
            split_axis(rows @ with_x, len(times), -1).swapaxes(-3, -2)
            for rows in (shapes, _real_rows(self.memory_forces))
        )
        del with_x

        # W(0) is carried by T(t) and not term by term, where the rounding of a large variance would
        # swamp a small one.
        propagator = summed_propagator(self.expansion, times, decays)
        with_start = at_each_time(propagator, self.initial_covariance).mT.copy()  # W(0) Tᵀ
        return Snapshots(
            propagator=propagator,
            covariance=symmetric(propagator @ with_start + noise_covariance),
            noise_covariance=noise_covariance,
            currents=currents,
            interaction_energies=energies,
            heats=heats,
            force_covariances=self._force_covariances(noise_in_memory, with_start, decays, forward),
            decays=decays,
        )

    def force_moment(self, now: Snapshots, mean: Array) -> Array:
        """Return ½⟨{F, xᵀ}⟩ as (..., time, 2n, 2n), where F is the force of all baths but the loss channels.

        `now` is the result of `at`, and `mean` is that of x at the same times.
        """
        amplitudes = now.decays * self.initial_amplitudes[..., None, :]
        forces = self.expansion.memory_forces
        total = self.total_force(
            lambda part: (
                now.force_covariances[..., part, :, :] - outer(real_product(amplitudes, forces[part]), mean)
            )
        )
        return np.broadcast_to(total, np.broadcast_shapes(total.shape, now.covariance.shape))

    def _spread_of_the_noise(self, times: Array, decays: Array, integrals: list[Convolutions]) -> Array:
        """Return what the noise adds to ⟨δh_a δh_b⟩, from half_ab = Σ_α K_αab (e_a p_αb − m_αb).

        With a′ for the conjugate of the term a, the real form of half_ab is Im half_ab + Re half_a′b.
        """
        # Time is the last axis here, (b, a, time): with few terms and many times, that makes the loops long.
        real, imaginary = (part.mT.copy()[..., None, :, :] for part in (decays.real, decays.imag))
        # With e = Re e + i Im e, the real form of e_a K_ab p_b is Re e_a (plain p) + Im e_a (swapped p).
        plain, swapped = self.real_kernels
        batch = np.broadcast_shapes(plain.shape[:-3], *(part.forward.shape[:-2] for part in integrals))
        terms = decays.shape[-1]
        half = np.empty((*batch, terms, terms, len(times)))
        spans = slices_by_cost(terms, half.size // terms, _WORKING_ELEMENTS)
        for span in spans:
            rows = np.s_[..., span, :, :]
            backward = _as_rows([integral.backward[..., span] for integral in integrals])
            block = np.matmul(plain[rows], backward, out=half[rows])
            block *= real
            scratch = swapped[rows] @ backward
            block += np.multiply(scratch, imaginary, out=scratch)
            forward = _as_rows([integral.forward[..., span] for integral in integrals])
            block -= np.matmul(plain[rows], forward, out=scratch)
        if any(len(first) for first, _, _ in self.resonant):
            half += self._resonant_half(times, half.shape)
        for span in spans:  # The transpose is added in place, since fresh memory is slow to come by.
            rest = slice(span.start, None)
            both = half[..., span, rest, :] + half[..., rest, span, :].swapaxes(-3, -2)
            half[..., span, rest, :], half[..., rest, span, :] = both, both.swapaxes(-3, -2)
        return half

    def _resonant_half(self, times: Array, shape: tuple[int, ...]) -> Array:
        """Return the share of the resonant pairs in the real form of half_ab, as (..., a, b, time)."""
        half, exponents = np.zeros(shape, complex), self.expansion.exponents
        for noise, (first, second, excitations) in zip(self.decomposed.noises, self.resonant):
            if len(first):
                exact = resonant_half(noise, exponents[..., first], exponents[..., second], times)
                half[..., first, second, :] += exact.mT * excitations[..., None]
        return _in_real_terms(half, self.partners, -2)

    def _exchanges(
        self, spread: Array, decays: Array, integrals: list[Convolutions]
    ) -> tuple[Array, Array, Array]:
        """Return the currents, interaction energies and heats, each with the axes (time, part)."""
        values = merge_axes(self.forms, 2) @ merge_axes(spread, 2, 1)  # (form, time)
        currents, energies, heats = np.split(values + self._forms_of_the_start(decays).mT, 3, axis=-2)
        heats = heats - self.heat_offset.mT
        for integral, weights in zip(integrals, self.heat_from_noise):
            heats = heats + _weighted_sums(weights, integral.accumulated)
        if self.decomposed.markovian_drifts:  # The noise moves q against the force of each loss channel.
            gains = [self.against_noise(part) for part in self.parts]
            for source, integral in enumerate(integrals):
                rows = [gain[source] * is_held[..., 0] for gain, is_held in zip(gains, self.is_held)]
                currents = currents + _weighted_sums(stack(rows, -2), integral.forward)
                heats = heats + _weighted_sums(stack(rows, -2), integral.accumulated)
        by_part = [self._own_noise(part, decays, integrals[part]) for part in self.parts]
        noise_currents, noise_energies, noise_heats = (stack(list(terms), -2) for terms in zip(*by_part))
        return (currents + noise_currents).mT, (energies + noise_energies).mT, (heats + noise_heats).mT

    def _forms_of_the_start(self, decays: Array) -> Array:
        """Return Σ_ab A_ab e_a e_b ⟨ξ_a ξ_b⟩(0) for each form A, with the axes (time, form)."""
        real_decays = (decays.real + decays.imag).mT.copy()  # Time is last, to make the loops long.
        gradients = merge_axes(self.forms_of_decays, 2, 1) @ real_decays
        gradients = gradients.reshape(*gradients.shape[:-2], -1, *real_decays.shape[-2:])  # (form, a, time)
        return np.asarray(np.einsum("...fat,...at->...ft", gradients, real_decays).mT)

    def _force_covariances(
        self, noise_in_memory: Array, with_start: Array, decays: Array, forward: list[Array]
    ) -> Array:
        """Return ½⟨{F_α, δxᵀ}⟩ as (time, part, contact, 2n).

        `noise_in_memory` is what the noise adds to the covariance of the memory's forces with x,
        `with_start` is W(0) Tᵀ, and `forward` holds the integrals m of each part.
        """
        expansion = self.expansion
        of_memory = sum_over_terms(self.memory_forces, decays, expansion.sources) @ with_start
        of_memory = of_memory + noise_in_memory
        of_noise = [
            sum_over_terms(inputs.mT, integral, expansion.shapes.mT)
            for inputs, integral in zip(self.coupled_inputs, forward)
        ]
        by_part = of_memory.reshape(*of_memory.shape[:-2], len(self.parts), *of_noise[0].shape[-2:])
        return np.asarray(stack(of_noise, -3) - by_part)

    def _resonant_pairs(self, part: int) -> tuple[Array, Array, Array]:
        """Return the indices a and b of the pairs that are driven but hardly damped, and their excitation.

        They are those of a bound state, and those of motions that are free or nearly so.
        """
        sizes, gaps = np.abs(self.expansion.exponents), np.abs(self.sums)
        excitation = self.excitation(part)
        noise = np.abs(self.transforms[part]).reshape(-1, sizes.shape[-1]).max(axis=0)
        is_slow = sizes < _SLOW * np.abs(self.decomposed.noises[part].rates).min()
        is_resonant = (gaps < _NARROW * sizes[..., None]) | outer(is_slow, is_slow)
        is_resonant = is_resonant & (np.abs(excitation) * noise[:, None] > _CANCELLING * gaps)
        is_resonant = is_resonant | is_resonant.mT | outer(self.expansion.is_free, self.expansion.is_free)
        first, second = np.nonzero(is_resonant.reshape(-1, *gaps.shape[-2:]).any(axis=0))
        return first, second, (excitation * is_resonant)[..., first, second]

    def _own_noise(self, part: int, decays: Array, integral: Convolutions) -> tuple[Array, Array, Array]:
        """Return what a part's own noise adds to its current, interaction energy and heat.

        These follow from ⟨q · F^B⟩ = Σ_a w_a m_a and ⟨q · dF^B/dt⟩ = Σ_a w_a (e_a r − λ_a m_a). If the bath
        holds its interaction, the current is −⟨dq/dt · F^B⟩ = −Σ_a w_a λ_a m_a instead.
        """
        weights = self.with_noise(self.expansion.contact_shapes, part)[..., None, :]
        of_power = -weights * self.expansion.exponents[..., None, :]
        is_apart = ~self.is_held[part][..., 0]
        energy = real_product(integral.forward, weights)[..., 0] * is_apart
        energy_rate = integral.noise * real_product(decays, weights)[..., 0] * is_apart
        current = real_product(integral.forward, of_power)[..., 0] + energy_rate
        return current, energy, real_product(integral.accumulated, of_power)[..., 0] + energy


def propagated_covariance(propagator: Array, covariance: Array) -> Array:
    """Return T(t) W(0) T(t)ᵀ, with the axes (..., time, 2n, 2n)."""
    return symmetric(propagator @ covariance[..., None, :, :] @ propagator.mT)


def at_each_time(matrices: Array, right: Array) -> Array:
    """Multiply matrices (..., time, m, k) by one (..., k, n), as one large product."""
    fused = merge_axes(matrices, 2, 1) @ right
    return fused.reshape(*fused.shape[:-2], *matrices.shape[-3:-1], right.shape[-1])


def _weighted_sums(weights: Array, terms: Array) -> Array:
    """Return Re Σ_a weights_a terms_a as (..., row, time), from (..., row, a) and (..., time, a)."""
    return np.conjugate(weights, order="C").view(float) @ np.ascontiguousarray(terms).view(float).mT


def _real_kernels(kernels: Array, partner: Array) -> list[Array]:
    """Return the real matrices (..., b, a, 2 × part) that give Im K_ab p + Re K_a′b p from Re p and Im p.

    The `kernels` have the axes (..., a, b, part), and are symmetric. The second result has a and a′ swapped.
    """
    index = partner[..., None, :, None]
    twins = np.take_along_axis(kernels, index[(None,) * (kernels.ndim - index.ndim)], -2)
    return [
        np.conjugate(pair, order="C").view(float) for pair in (twins - 1j * kernels, kernels - 1j * twins)
    ]


def _as_rows(integrals: list[Array]) -> Array:
    """Join the parts' integrals (..., time, b) as (..., b, 2 × part, time), with Re and Im in turn."""
    return np.moveaxis(np.ascontiguousarray(stack(integrals)).view(float), -3, -1)


def _real_rows(rows: Array) -> Array:
    """Return the rows that act on h = Re ξ + Im ξ as the given ones act on ξ."""
    return rows.real - rows.imag


def _in_real_terms(pairs: Array, partner: Array, axis: int) -> Array:
    """Return ⟨h_a h_b⟩ = Im ⟨ξ_a ξ_b⟩ + Re ⟨ξ_a ξ_b′⟩, where b lies along `axis` and b′ is its conjugate."""
    flat = partner.reshape(-1, partner.shape[-1])
    if (flat == flat[0]).all():  # All points pair their terms alike, so one index serves, which is faster.
        return pairs.imag + pairs.real.take(flat[0], axis)
    index = partner[..., None, :, None] if axis == -2 else partner[..., None, :]
    return pairs.imag + np.take_along_axis(pairs.real, index[(None,) * (pairs.ndim - index.ndim)], axis)
