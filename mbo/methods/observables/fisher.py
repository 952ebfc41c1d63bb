"""The Fisher information that a Gaussian state holds about a temperature, which moves only its covariance.

    F = ½ vec(W′)ᵀ (W ⊗ W − ¼ σ ⊗ σ)⁻¹ vec(W′),        W′ = ∂W/∂T

is the quantum Fisher information: A. Monras, arXiv:1303.3682. Without σ it is the classical one. In
Williamson's basis B, with the ratios λ = ±1/2ν, it is the sum ½ Σ_jk |(B†W′B)_jk|² / (1 − λ_j λ_k).
The denominators vanish for a pure state, so a state that is nearly pure magnifies the error of W.
"""

import numpy as np

from mbo.methods.observables.gaussian import normal_form
from mbo.numerics.arrays import Array, diagonal, safe_divide

LARGEST_ERROR = 1e-3  # A value with a larger relative error is not given.
# A mode whose mixedness is lost in the error of W adds about (ω/T²) ∂n/∂T. Past this ω/T, n is below 1e-43.
_LARGEST_EXPONENT = 100


def fisher_information(
    covariance: Array, slopes: Array, temperatures: Array, error: Array, classical: bool
) -> Array:
    """Return the Fisher information about each bath's temperature, in 1/energy².

    Parameters
    ----------
    covariance : (..., 2n, 2n)
        The covariance matrix W.
    slopes : (..., bath, 2n, 2n)
        Its derivatives by the temperatures.
    temperatures : (..., bath)
        The temperatures, as energies.
    error : (...)
        The relative error of the elements of W.
    classical : bool
        Whether the statistics are classical.

    Returns
    -------
    (..., bath)
        The information. It is NaN where the error of W could change it by more than `LARGEST_ERROR`.
    """
    ratios, basis = normal_form(covariance, classical)
    blur = blur_of_ratios(covariance, basis, error)[..., None, None]
    gaps = 1 - ratios[..., :, None] * ratios[..., None, :]
    weights = 1 / (2 * np.maximum(gaps, blur))
    rotated = basis.conj().mT[..., None, :, :] @ slopes @ basis[..., None, :, :]
    squares = rotated.real**2 + rotated.imag**2
    information = np.einsum("...bjk,...jk->...b", squares, weights)
    uncertainty = np.einsum("...bjk,...jk->...b", squares, 2 * blur * weights**2)
    unresolved = (np.abs(diagonal(rotated)) * diagonal(gaps < blur)[..., None, :]).sum(axis=-1)
    uncertainty = uncertainty + unresolved * safe_divide(_LARGEST_EXPONENT, temperatures)
    return np.where(uncertainty <= LARGEST_ERROR * information, information, np.nan)


def blur_of_ratios(covariance: Array, basis: Array, error: Array) -> Array:
    """Return the error of 1 − λ² that a relative error of the elements of W leaves. Squeezing raises it."""
    gain = (np.abs(basis) ** 2 * np.abs(diagonal(covariance))[..., None]).sum(axis=-2).max(axis=-1)
    return np.asarray(2 * error * np.where(np.isfinite(gain), gain, 1))
