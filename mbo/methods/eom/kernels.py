"""The kernels by which the baths' noise drives the motion, with or without a periodic drive.

Both the static and the Floquet solution write the motion as a sum of terms, whose amplitudes obey

    dξ_a/dt = λ_a ξ_a + b_a · Σ_α F_α^B,        ½⟨{F_α^B(t), F_α^B(0)ᵀ}⟩ = η_α r_α(t).

With e_a = exp(λ_a t), and the integrals m and p of convolutions.py, the second moments are

    ⟨ξ_a F_α^B⟩(t) = η_α b_a m_αa,
    ⟨ξ_a ξ_b⟩(t) = e_a e_b ⟨ξ_a ξ_b⟩(0) + Σ_α K_αab (e_a p_αb + e_b p_αa − m_αa − m_αb),

where the kernel is K_αab = b_a η_α b_b / (λ_a + λ_b). This solves the paper's Eq. (A15). At late times e
vanishes, and m_αa becomes the Laplace transform r̂_α(−λ_a). Only m and p know the temperatures, so all else is
shared along a sweep of them.

The *contacts* are an orthonormal basis of the directions that baths couple to. Equation numbers are those of
the paper by Tong and others that docs/method.md cites.
"""

from collections.abc import Sequence

import numpy as np

from mbo.methods.embedding.expansion import for_each_part
from mbo.model.exponentials import Exponentials
from mbo.numerics.arrays import Array, stack


class NoiseKernels:
    """The factors of the formulas above. The index α counts the parts of the baths.

    Parameters
    ----------
    exponents : (..., a)
        The exponents λ_a.
    noise_inputs : (..., a, contact)
        The vectors b_a.
    couplings : sequence of (..., contact, contact2)
        The matrices η_α.
    noises
        The noises r_α, from which the transforms are taken.
    undamped_below : (..., a, b)
        A pair with |λ_a + λ_b| up to this is left out. What nothing damps is not driven by any noise either,
        so this removes the only singularity of the kernel.
    """

    def __init__(
        self,
        exponents: Array,
        noise_inputs: Array,
        couplings: Sequence[Array],
        noises: Sequence[Exponentials],
        undamped_below: Array,
    ) -> None:
        self.noise_inputs, self._undamped_below = noise_inputs, undamped_below
        self.parts = range(len(couplings))
        self.sums = exponents[..., :, None] + exponents[..., None, :]
        self.inverse_sums = self.inverse_of(self.sums)
        stacked = stack(list(couplings), -3)
        self.coupled_inputs = for_each_part(stacked, noise_inputs.mT).mT  # η_α b_a: (part, a, contact)
        # The r̂_α(−λ_a) stay a list, since a sweep of one bath's temperature leaves the others small.
        self.transforms = [noise.laplace(-exponents) for noise in noises]

    def inverse_of(self, sums: Array) -> Array:
        """Return the reciprocals of sums of exponents (..., a, b), with 0 for the undamped pairs."""
        is_damped = np.abs(sums) > self._undamped_below
        return np.reciprocal(sums, out=np.zeros(is_damped.shape, sums.dtype), where=is_damped)

    def excitation(self, part: int) -> Array:
        """Return b_a η_α b_b, which says how strongly one part's noise drives the pair (a, b)."""
        return np.asarray(self.coupled_inputs[..., part, :, :] @ self.noise_inputs.mT)

    def kernel(self, part: int) -> Array:
        """Return K_αab of one part, with the axes (..., a, b)."""
        return self.excitation(part) * self.inverse_sums
