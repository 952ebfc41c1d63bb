"""The moments of a static model at any time, in closed form. No time is reached by way of an earlier one.

The system starts in a product state with its baths, as in the paper's Eq. (A10). In the notation of
kernels.py, the amplitudes of its motion then have the moments

    ⟨ξ_a ξ_b⟩(t) = e_a e_b ⟨ξ_a ξ_b⟩(0) + Σ_α K_αab (e_a p_αb + e_b p_αa − m_αa − m_αb).

These are taken in the real form of real_form.py, and exchanges.py finds the baths' currents and heats from
them. Working arrays have the time as their last axis, which makes the loops long for a small model.

The *contacts* are an orthonormal basis of the directions that baths couple to. A *free motion* is a zero
mode, which no spring holds. Equation numbers are those of the paper by Tong and others that docs/method.md
cites.
"""

from dataclasses import dataclass
from itertools import accumulate
from math import prod

import numpy as np

from mbo.methods.embedding.expansion import for_each_part
from mbo.methods.embedding.propagator import (
    constant_times,
    decays_at,
    product_in_time,
    sum_over_terms,
    summed_propagator,
)
from mbo.methods.eom.convolutions import convolve_into, resonant_half
from mbo.methods.eom.exchanges import Exchanges
from mbo.methods.eom.real_form import FROM_TWINS, TO_REAL_FORM, RealForm, real_rows
from mbo.methods.eom.steady import Lyapunov
from mbo.numerics.arrays import (
    EPSILON,
    Array,
    broadcast_shapes,
    merge_axes,
    outer,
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


@dataclass(frozen=True)
class Snapshots:
    """The state of a static model at several times. Time is the first axis after the batch."""

    propagator: Array  # T(t), with stand-in oscillators in place of the undamped free motions
    memory_propagator: Array  # f_α exp(𝔸t), which takes x(0) to the forces: (time, part × contact, 2n)
    covariance: Array  # W(t) = T W(0) Tᵀ + noise_covariance
    noise_covariance: Array  # what the baths' noise has added to W, which is symmetric but for rounding
    currents: Array  # (time, part of a bath), like the next two
    interaction_energies: Array
    heats: Array
    noise_force_covariances: Array  # what the noise has added to ½⟨{F_α, δxᵀ}⟩: (time, part, contact, 2n)


class Transient:
    """The way of a static model from a product state towards its steady state.

    Parameters
    ----------
    steady
        The steady state of the model, with the expansion of its motion, whose terms the axes a and b count.
    mean : (..., 2n)
        The mean of x = (Q, P) at t = 0.
    covariance : (..., 2n, 2n)
        Its covariance W(0).
    """

    def __init__(self, steady: Lyapunov, mean: Array, covariance: Array) -> None:
        self.steady, self.decomposed, self.expansion = steady, steady.decomposed, steady.expansion
        sources = self.expansion.sources
        self.initial_covariance = covariance
        self.initial_mean = mean
        amplitudes = (sources @ mean[..., None])[..., 0]  # ⟨ξ_a⟩(0)
        at_start = sources @ covariance @ sources.mT + outer(amplitudes, amplitudes)
        self.real_form = RealForm(self.expansion.exponents)
        self.exchanges = Exchanges(steady, self.real_form, at_start)
        # The rows of all parts are stacked, so that one product serves them all.
        self.memory_forces = merge_axes(self.expansion.memory_forces, 2, 1)  # (part × contact, a)
        self.transforms = stack(steady.transforms, -2)  # r̂_α(−λ_a): (part, a)
        # This is the batch shape of the model, its temperatures and the initial state together.
        self.batch_shape = broadcast_shapes(at_start.shape[:-2], self.transforms.shape[:-2])

        excitations = for_each_part(steady.coupled_inputs, steady.noise_inputs.mT)  # (part, a, b)
        kernels = excitations * steady.inverse_sums[..., None, :, :]
        self.resonant = self._resonant_pairs(excitations)
        for part, (first, second, resonant_excitations) in self.resonant.items():
            kernels[..., part, first, second] *= resonant_excitations == 0  # `_resonant_half` adds these.
        self.kernels = self.real_form.of_kernels(kernels)

    @property
    def cost_of_a_time(self) -> int:
        """The number of elements that each time adds to the second moments of the amplitudes."""
        return prod(self.batch_shape) * self.expansion.exponents.shape[-1] ** 2

    @property
    def current_rounding(self) -> Array:
        """The rounding error of the steady currents, by which each heat drifts in a unit of time."""
        terms = np.abs(self.exchanges.heat_from_forms * self.transforms[..., None, :, :])
        return np.asarray(_ROUNDINGS * EPSILON * terms.sum(axis=(-3, -2, -1)))

    def at(self, times: Array) -> Snapshots:
        """Return the state at the `times`, which have one axis and are in inverse units of energy."""
        expansion, (at_zero,) = self.expansion, (times == 0).nonzero()
        decays = decays_at(expansion.exponents, times)  # e_a: (Re or Im, a, time)
        real_decays = decays[..., 0, :, :] + decays[..., 1, :, :]
        forward, backward, accumulated, half, spread = self._working_arrays(len(times))
        noises = self._integrate(forward, backward, accumulated, times, decays)
        # The force of the noise has the moments ½⟨{F_α^B, xᵀ}⟩ = Σ_a η_α b_a m_αa shapes_a.
        inputs = FROM_TWINS * self.steady.coupled_inputs.mT
        own_noise = sum_over_terms(inputs, forward, expansion.shapes.mT[..., None, :, :])
        self._find_half(half, spread, times, decays, backward, forward)
        np.add(half, half.swapaxes(-3, -2), out=spread)  # This is what the noise adds to ⟨h_a h_b⟩.
        spread[..., at_zero] = 0
        noise_covariance, noise_in_memory = self._projected(spread)
        exchanges = self.exchanges.of_the_noise(real_decays, spread, noises, forward, accumulated)
        # Fresh memory is slow to come by, so large arrays make room for the next ones.
        del half, spread, backward, forward, accumulated
        currents, energies, heats = self.exchanges.by_kind(
            exchanges + self.exchanges.of_the_start(real_decays)
        )
        energies[..., at_zero, :] = heats[..., at_zero, :] = 0

        # W(0) is carried by T(t) and not term by term, where the rounding of a large variance would
        # swamp a small one.
        propagator = summed_propagator(expansion, times, decays)
        return Snapshots(
            propagator=propagator,
            memory_propagator=sum_over_terms(self.memory_forces, decays, expansion.sources),
            covariance=symmetric(
                product_in_time(propagator, self._with_start(propagator)) + noise_covariance
            ),
            noise_covariance=noise_covariance,
            currents=currents,
            interaction_energies=energies,
            heats=heats,
            noise_force_covariances=own_noise.swapaxes(-4, -3) - self._by_part(noise_in_memory),
        )

    def force_moment(self, now: Snapshots, mean: Array) -> Array:
        """Return ½⟨{F, xᵀ}⟩ as (..., time, 2n, 2n), where F is the force of all baths but the loss channels.

        `now` is the result of `at`, and `mean` is that of x at the same times.
        """
        with_start = self._with_start(now.propagator) + outer(self.initial_mean[..., None, :], mean)
        of_the_start = self._by_part(product_in_time(now.memory_propagator, with_start))
        total = self.steady.total_force(now.noise_force_covariances - of_the_start)
        return np.broadcast_to(total, broadcast_shapes(total.shape, now.covariance.shape))

    def _with_start(self, propagator: Array) -> Array:
        """Return W(0) Tᵀ, the covariance of x(0) with x(t), with the axes (..., time, 2n, 2n)."""
        return constant_times(self.initial_covariance, propagator.mT)

    def _by_part(self, matrices: Array) -> Array:
        """Split the rows (part × contact) of some matrices into those two axes."""
        return matrices.reshape(*matrices.shape[:-2], len(self.steady.parts), -1, matrices.shape[-1])

    def _working_arrays(self, times: int) -> list[Array]:
        """Return room for the three results of `_integrate`, and for two arrays (..., a, b, time).

        They share one block, which the allocator keeps for its next use. It hands several smaller ones back.
        """
        parts, terms = self.transforms.shape[-2:]
        batch = broadcast_shapes(self.kernels.shape[:-3], self.transforms.shape[:-2])
        leading = [(parts, 2), (parts, 2), (parts,), (terms,), (terms,)]
        shapes = [(*batch, *axes, terms, times) for axes in leading]
        ends = list(accumulate(map(prod, shapes), initial=0))
        block = np.empty(ends[-1])
        return [block[start:end].reshape(shape) for start, end, shape in zip(ends, ends[1:], shapes)]

    def _integrate(
        self, forward: Array, backward: Array, accumulated: Array, times: Array, decays: Array
    ) -> Array:
        """Integrate each part's noise against the `decays`, and return the noises r_α as (..., part, time).

        `forward` and `backward` (..., part, 2, b, time) receive the twin pairs of m_αb and p_αb, and
        `accumulated` (..., part, b, time) the real form of ∫m_αb dt.
        """
        exponents, noises = self.expansion.exponents, []
        for part, (noise, is_white) in enumerate(zip(self.decomposed.noises, self.decomposed.is_white)):
            own = forward[..., part, 1, :, :], backward[..., part, 1, :, :], accumulated[..., part, :, :]
            noises.append(convolve_into(own, TO_REAL_FORM, noise, exponents, times, decays, is_white))
            for twins in forward[..., part, :, :, :], backward[..., part, :, :, :]:
                self.real_form.of_conjugates(twins[..., 1:, :, :], -2, out=twins[..., :1, :, :])
        return stack(noises, -2)

    def _find_half(
        self, half: Array, spare: Array, times: Array, decays: Array, backward: Array, forward: Array
    ) -> None:
        """Fill `half` (..., b, a, time) with the real form of Σ_α K_αab (e_a p_αb − m_αb).

        The array `spare` has the same shape, and is overwritten.
        """
        backward, forward = (merge_axes(each, 2, 1, 1).swapaxes(-3, -2) for each in (backward, forward))
        np.matmul(self.kernels, backward, out=half)
        self.real_form.of_conjugates(half, -2, out=spare)
        half *= decays[..., :1, :, :]
        spare *= decays[..., 1:, :, :]
        half += spare
        half -= np.matmul(self.kernels, forward, out=spare)
        if self.resonant:
            half += self._resonant_half(times, half.shape)

    def _projected(self, spread: Array) -> tuple[Array, Array]:
        """Return what the noise adds to the covariances of x, and of the memory's forces, with x."""
        shapes, forces = real_rows(self.expansion.shapes), real_rows(self.memory_forces)
        with_x = split_axis(shapes @ merge_axes(spread, 1, 2), *spread.shape[-2:])  # ⟨δx δh_b⟩: (2n, b, time)
        of_x, of_memory = ((rows[..., None, :, :] @ with_x).swapaxes(-3, -1) for rows in (shapes, forces))
        return of_x, of_memory

    def _resonant_pairs(self, excitations: Array) -> dict[int, tuple[Array, Array, Array]]:
        """Return the a, the b and the excitation of the pairs that a part drives but that are hardly damped.

        They are those of a bound state, and those of motions that are free or nearly so. The keys of the
        result are the parts that have such pairs.
        """
        sizes, gaps = np.abs(self.expansion.exponents), np.abs(self.steady.sums)
        is_narrow, is_free = gaps < _NARROW * sizes[..., None], self.expansion.is_free
        pairs: dict[int, tuple[Array, Array, Array]] = {}
        has_undamped = is_narrow.any() or is_free.any()
        for part, noise in enumerate(self.decomposed.noises):
            is_slow = sizes < _SLOW * np.abs(noise.rates).min()
            if not (has_undamped or is_slow.any()):
                continue
            excitation = excitations[..., part, :, :]
            strength = np.abs(self.transforms[..., part, :]).reshape(-1, sizes.shape[-1]).max(axis=0)
            is_resonant = is_narrow | outer(is_slow, is_slow)
            is_resonant = is_resonant & (np.abs(excitation) * strength[:, None] > _CANCELLING * gaps)
            is_resonant = is_resonant | is_resonant.mT | outer(is_free, is_free)
            first, second = np.nonzero(is_resonant.reshape(-1, *gaps.shape[-2:]).any(axis=0))
            if len(first):
                pairs[part] = first, second, (excitation * is_resonant)[..., first, second]
        return pairs

    def _resonant_half(self, times: Array, shape: tuple[int, ...]) -> Array:
        """Return the share of the resonant pairs in the real form of half_ab, as (..., a, b, time)."""
        half, exponents = np.zeros(shape, complex), self.expansion.exponents
        for part, (first, second, excitations) in self.resonant.items():
            noise = self.decomposed.noises[part]
            exact = resonant_half(noise, exponents[..., first], exponents[..., second], times)
            half[..., first, second, :] += exact.mT * excitations[..., None]
        return self.real_form.of_moments(half)
