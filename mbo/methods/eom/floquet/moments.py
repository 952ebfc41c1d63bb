"""The moments of y under a drive, at any time and on the limit cycle.

    ⟨δξ_a δξ_b⟩(t) = e_a e_b ⟨δξ_a δξ_b⟩(0) + Σ_α kernel_ab (e_a p_b + e_b p_a − m_a − m_b)

as in ../eom/transient.py, with kernel_ab = kicks_a η_α kicks_b / (λ_a + λ_b). On the cycle e is 0.
"""

from dataclasses import dataclass
from math import prod

import numpy as np

from mbo.methods.eom.convolutions import Convolutions, convolve
from mbo.methods.eom.floquet.motion import Motion
from mbo.model.exponentials import Exponentials
from mbo.numerics.arrays import EPSILON, Array, max_abs, real_product, stack, symmetric


@dataclass(frozen=True)
class Instants:
    """After the variants comes the axis (time). Lists run over the parts of the baths."""

    phases: Array
    rows: Array  # (y, a)
    forced: Array  # the periodic part of ⟨y⟩
    fading: Array  # the rest of ⟨y⟩
    covariance: Array  # (y, y2)
    forward: list[Array]  # m_a
    fresh: list[Array]  # e_a r(t)
    times: Array | None = None
    integrals: list[Convolutions] | None = None


class DrivenMoments:
    def __init__(self, motion: Motion, noises: list[Exponentials]) -> None:
        self.motion, self.noises, self.n = motion, noises, len(motion.frequencies)
        self.kicks = motion.sources[:, self.n : 2 * self.n] @ motion.contacts
        self.felt = [self.kicks @ coupling for coupling in motion.couplings]  # (a, contact)
        self.inverse_sums = self.inverse_of_sums(0)
        self.transforms = [noise.laplace(-motion.exponents) for noise in noises]  # m_a on the cycle

    def inverse_of_sums(self, harmonic: int) -> Array:
        """1 / (λ_a + λ_b − imω_d), without the pairs that nothing damps, which nothing drives either."""
        exponents = self.motion.exponents
        sums = exponents[:, None] + exponents - 1j * harmonic * self.motion.drive.frequency
        damped = np.abs(sums) > 1e-14 * np.abs(exponents).max()
        return np.asarray(damped / np.where(damped, sums, 1))

    def excitation(self, part: int) -> Array:
        return np.asarray(self.felt[part] @ self.kicks.T)

    def kernel(self, part: int) -> Array:
        return self.excitation(part) * self.inverse_sums

    def rounding_error(self) -> Array:
        sizes = np.abs(self.motion.shapes[:, : 2 * self.n]).max(axis=(0, 1))
        errors = [
            max_abs(noise * sizes * (np.abs(self.kernel(part)) @ sizes))
            for part, noise in enumerate(self.transforms)
        ]
        # An exponent is known to ε of the largest, and its real part divides the covariance.
        slowest = max(-self.motion.growth_rate, 1e-300)
        spread = np.abs(self.motion.exponents).max() / slowest
        scale = max_abs(self.mean_covariance(), 2) + 1e-300
        return np.minimum(1, EPSILON * (stack(errors).sum(axis=-1) / scale + spread))

    def mean_covariance(self) -> Array:
        """Of x over a period. The basis is orthonormal, so that is a sum over it."""
        return np.asarray(self._steady(self.motion.shapes[:, : 2 * self.n]).sum(axis=-3))

    def on_the_cycle(self, phases: Array) -> Instants:
        rows, forced = self.motion.rows(phases), self.motion.forced_mean(phases)
        forward = [transform[..., None, :] for transform in self.transforms]
        return Instants(
            phases, rows, forced, 0 * forced, self._steady(rows), forward, [0 * m for m in forward]
        )

    def _steady(self, rows: Array) -> Array:
        """The covariance of each set of rows (set, row, a), for every variant."""
        half = np.zeros(())
        for part, noise in enumerate(self.transforms):
            pulled = (rows.reshape(-1, rows.shape[-1]) @ self.kernel(part)).reshape(rows.shape)
            if prod(noise.shape[:-1]) > rows.shape[1]:  # one product for all variants
                terms = (rows[:, :, None] * pulled[:, None]).reshape(-1, rows.shape[-1])
                own = real_product(noise.reshape(-1, noise.shape[-1]), terms)
                half = half - own.reshape(*noise.shape[:-1], len(rows), rows.shape[1], -1)
            else:
                half = half - real_product(rows * noise[..., None, None, :], pulled)
        return half + half.mT

    def in_time(self, times: Array, mean: Array, covariance: Array) -> Instants:
        """From a product state with these moments of x."""
        motion, phases = self.motion, self.motion.drive.frequency * times
        rows, decays = motion.rows(phases), np.exp(times[:, None] * motion.exponents)
        faded = rows * decays[:, None]
        carried = real_product(faded, motion.sources.T)  # from y(0) to y(t)
        carried[times == 0] = np.eye(len(motion.drift))
        from_x = carried[..., : 2 * self.n]
        total = from_x @ covariance[..., None, :, :] @ from_x.mT
        integrals = [
            convolve(noise, motion.exponents, times, decays, is_white)
            for noise, is_white in zip(self.noises, motion.is_white)
        ]
        for part, integral in enumerate(integrals):
            kernel = self.kernel(part)
            half = real_product(rows * integral.backward[..., None, :], faded @ kernel)
            half -= real_product(rows * integral.forward[..., None, :], rows @ kernel)
            half[..., times == 0, :, :] = 0
            total = total + 2 * symmetric(half)
        return Instants(
            phases,
            rows,
            motion.forced_mean(phases),
            (carried @ self.offset(mean)[..., None, :, None])[..., 0],
            total,
            [integral.forward for integral in integrals],
            [integral.noise[..., None] * decays for integral in integrals],
            times,
            integrals,
        )

    def offset(self, mean: Array) -> Array:
        """Of y(0) from the forced motion."""
        start = self.motion.forced_mean(np.zeros(1))[0]
        return np.asarray(mean @ np.eye(2 * self.n, len(start)) - start)
