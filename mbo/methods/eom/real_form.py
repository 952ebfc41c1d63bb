"""The amplitudes of the poles as real numbers, with which products are four times cheaper.

The complex amplitudes ξ_a of a real motion come in conjugate pairs, and a′ stands for the conjugate of the
term a. The real numbers h_a = Re ξ_a + Im ξ_a hold the same information, since

    Re ξ_a = (h_a + h_a′) / 2,        Im ξ_a = (h_a − h_a′) / 2.

A *twin pair* holds h_a′ and then h_a, which are the real and the imaginary part of (1 + i) ξ_a.
"""

import numpy as np

from mbo.model.exponentials import partners
from mbo.numerics.arrays import Array

TO_REAL_FORM = 1 - 1j  # The real part of this times ξ is h.
FROM_TWINS = (1 - 1j) / 2  # This times h′ + ih is ξ.


class RealForm:
    """A translator from ξ to h, for the terms whose `exponents` have the axes (..., a)."""

    def __init__(self, exponents: Array) -> None:
        self._partners = partners(exponents)
        flat = self._partners.reshape(-1, exponents.shape[-1])
        if (flat == flat[0]).all():  # All points pair their terms alike, so one index serves.
            self._partners = flat[0]

    def of_forms(self, forms: Array) -> Array:
        """Return the quadratic forms (..., form, a, b) that act on h as the given ones act on ξ."""
        return np.asarray(self.of_conjugates(forms.real, -1) - forms.imag)

    def of_moments(self, moments: Array) -> Array:
        """Return ⟨h_a h_b⟩ = Im ⟨ξ_a ξ_b⟩ + Re ⟨ξ_a ξ_b′⟩. Both have the axes (..., a, b, time)."""
        return np.asarray(moments.imag + self.of_conjugates(moments.real, -2))

    def of_kernels(self, kernels: Array) -> Array:
        """Return the real matrices that give U_ba = Σ_α Im K_αab p_αb + Re K_αa′b p_αb.

        The real form of the moments e_a Σ_α K_αab p_αb is then Re e_a U_ba + Im e_a U_ba′.

        Parameters
        ----------
        kernels : (..., part, a, b)
            The K_αab, which are symmetric in a and b.

        Returns
        -------
        (..., b, a, part × 2)
            The last axis meets the twin pairs of the p_αb.
        """
        kernels = kernels.swapaxes(-3, -1)
        return on_real_and_imaginary(FROM_TWINS * (self.of_conjugates(kernels, -2) - 1j * kernels))

    def of_conjugates(self, values: Array, axis: int, out: Array | None = None) -> Array:
        """Exchange each term along `axis` with its conjugate. `values` has three axes after the batch."""
        if self._partners.ndim == 1:
            return values.take(self._partners, axis, out, "clip")  # The default mode would buffer `out`.
        index = self._partners[..., None, None, :].swapaxes(axis, -1)
        exchanged = np.take_along_axis(values, index[(None,) * (values.ndim - index.ndim)], axis)
        return exchanged if out is None else np.positive(exchanged, out=out)


def real_rows(rows: Array) -> Array:
    """Return the rows (..., a) that act on h as the given ones act on ξ."""
    return rows.real - rows.imag


def on_real_and_imaginary(rows: Array) -> Array:
    """Return the real rows (..., j × 2) that give Re Σ_j rows_j z_j from Re z_j and Im z_j in turn."""
    return np.asarray(np.conjugate(rows, order="C").view(float))
