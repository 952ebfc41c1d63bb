"""The moments of the system and its memory y under a periodic drive, at any time and on the limit cycle.

The amplitudes of y = forced + Σ_a rows_a ξ_a have the same moments as without a drive. In the notation of
../kernels.py,

    ⟨δξ_a δξ_b⟩(t) = e_a e_b ⟨δξ_a δξ_b⟩(0) + Σ_α K_αab (e_a p_αb + e_b p_αa − m_αa − m_αb).

On the limit cycle e is 0, and m_αa is r̂_α(−λ_a). The leading axes "..." are the variants of one point, which
differ only in their temperatures or initial states.

The *contacts* are an orthonormal basis of the directions that baths couple to. A *variant* is one set of the
baths' temperatures for the same model.
"""

from dataclasses import dataclass
from math import prod

import numpy as np

from mbo.methods.embedding.decomposed_model import symplectic_product
from mbo.methods.embedding.propagator import as_complex, decays_at
from mbo.methods.eom.convolutions import Convolutions, convolve
from mbo.methods.eom.floquet.motion import Motion
from mbo.methods.eom.kernels import NoiseKernels
from mbo.model.exponentials import Exponentials
from mbo.numerics.arrays import EPSILON, Array, max_abs, real_product, symmetric

_UNDAMPED = 1e-14  # A sum of exponents below this share of the largest one is a rounded zero.
_TINY = 1e-300  # This keeps a divisor from being 0.


@dataclass(frozen=True)
class Instants:
    """The state at several times, or phases of the cycle. Lists run over the parts of the baths."""

    phases: Array  # ω_d t: (time)
    rows: Array  # (time, y, a)
    forced: Array  # the periodic part of ⟨y⟩: (time, y)
    fading: Array  # the rest of ⟨y⟩: (..., time, y)
    covariance: Array  # (..., time, y, y2)
    forward: list[Array]  # m_a: (..., time, a)
    forward_rates: list[Array]  # dm_a/dt = e_a r(t)
    times: Array | None = None  # None on the limit cycle, like the next
    integrals: list[Convolutions] | None = None


class DrivenMoments(NoiseKernels):
    """The moments of one Floquet `motion`, given the noise of each part of a bath."""

    def __init__(self, motion: Motion, noises: list[Exponentials]) -> None:
        self.motion, self.noises = motion, noises
        self.size = len(motion.contacts)  # This is 2n, the number of quadratures at the start of y.
        inputs = motion.sources[:, : self.size] @ symplectic_product(motion.contacts)
        undamped_below = _UNDAMPED * max_abs(motion.exponents)
        super().__init__(motion.exponents, inputs, motion.couplings, noises, undamped_below)

    def rounding_error(self) -> Array:
        """Estimate the relative rounding error of the covariance on the limit cycle."""
        sizes = np.abs(self.motion.shapes[:, : self.size]).max(axis=(0, 1))
        weights = (np.abs(self.kernel(part)) @ sizes for part in self.parts)
        largest = sum(max_abs(noise * sizes * weight) for noise, weight in zip(self.transforms, weights))
        cancellation = largest / (max_abs(self.mean_covariance(), 2) + _TINY)
        # An exponent is known to ε of the largest, and its real part divides the covariance.
        stiffness = max_abs(self.motion.exponents) / max(-self.motion.growth_rate, _TINY)
        return np.minimum(1, EPSILON * (cancellation + stiffness))

    def mean_covariance(self) -> Array:
        """Return the mean of x's covariance over a period, which is a sum over the orthonormal waves."""
        return np.asarray(self._steady_covariances(self.motion.shapes[:, : self.size]).sum(axis=-3))

    def on_the_cycle(self, phases: Array) -> Instants:
        """Return the state on the limit cycle, at the phases ω_d t."""
        rows, forced = self.motion.rows(phases), self.motion.forced_mean(phases)
        forward = [transform[..., None, :] for transform in self.transforms]
        covariance = self._steady_covariances(rows)
        return Instants(phases, rows, forced, 0 * forced, covariance, forward, [0 * m for m in forward])

    def _steady_covariances(self, rows: Array) -> Array:
        """Return the covariance (..., set, row, row2) of each set of `rows`, which are (set, row, a)."""
        half = np.zeros(())
        for part, transform in enumerate(self.transforms):
            with_kernel = (rows.reshape(-1, rows.shape[-1]) @ self.kernel(part)).reshape(rows.shape)
            if prod(transform.shape[:-1]) > rows.shape[1]:  # One product then serves all variants.
                pairs = (rows[:, :, None] * with_kernel[:, None]).reshape(-1, rows.shape[-1])
                flat = real_product(transform.reshape(-1, transform.shape[-1]), pairs)
                half = half - flat.reshape(*transform.shape[:-1], len(rows), rows.shape[1], -1)
            else:
                half = half - real_product(rows * transform[..., None, None, :], with_kernel)
        return half + half.mT

    def in_time(self, times: Array, mean: Array, covariance: Array) -> Instants:
        """Return the state at the `times`, from a product state in which x has this mean and covariance."""
        motion, phases = self.motion, self.motion.drive.frequency * times
        rows, decays = motion.rows(phases), as_complex(decays_at(motion.exponents, times))
        faded = rows * decays[:, None]
        propagator = real_product(faded, motion.sources.T)  # It takes y(0) to y(t).
        propagator[times == 0] = np.eye(len(motion.drift))
        from_x = propagator[..., : self.size]
        total = from_x @ covariance[..., None, :, :] @ from_x.mT
        integrals = [
            convolve(noise, motion.exponents, times, is_white)
            for noise, is_white in zip(self.noises, motion.is_white)
        ]
        for part, integral in enumerate(integrals):
            kernel = self.kernel(part)
            half = real_product(rows * integral.backward[..., None, :], faded @ kernel)
            half -= real_product(rows * integral.forward[..., None, :], rows @ kernel)
            half[..., times == 0, :, :] = 0
            total = total + 2 * symmetric(half)
        return Instants(
            phases=phases,
            rows=rows,
            forced=motion.forced_mean(phases),
            fading=(propagator @ self.initial_offset(mean)[..., None, :, None])[..., 0],
            covariance=total,
            forward=[integral.forward for integral in integrals],
            forward_rates=[integral.noise[..., None] * decays for integral in integrals],
            times=times,
            integrals=integrals,
        )

    def initial_offset(self, mean: Array) -> Array:
        """Return how far ⟨y(0)⟩ lies from the forced motion, if x starts with this `mean`."""
        start = self.motion.forced_mean(np.zeros(1))[0]
        return np.asarray(mean @ np.eye(self.size, len(start)) - start)
