"""The fidelity F = (tr √(√ρ₁ ρ₂ √ρ₁))² between two Gaussian states, which is |⟨ψ₁|ψ₂⟩|² if they are pure.

With S = W₁ + W₂ and the difference δ of the means, the formula of Banchi, Braunstein and Pirandola
(Phys. Rev. Lett. 115, 260501) is

    F = exp(Σ_k arsinh s_k − ½ δᵀS⁻¹δ) / √det S.

They write s_k = √(w_k² − 1), which loses half the digits near a pure state. Here the s_k are found directly.
Let W = R ν Rᵀ be Williamson's form, B = R √(4ν² − 1) and C = ½ B₁ᵀS⁻¹B₂. Then the s_k² are the eigenvalues of
σᵀCσCᵀ, and a pure mode is a column of zeros in B.
"""

import numpy as np

from mbo.numerics.arrays import EPSILON, Array, blocks, concatenate, diagonal, outer, symplectic_form

_ROUNDING = 4 * EPSILON  # times the condition number of W, this is the error of ν
_LARGEST_DEFICIT = 1e-5  # a ν that is further below ½, or less certain, is no error of a solver to round off


def _williamson(covariance: Array) -> tuple[Array, Array, Array]:
    """Return ν (..., n), the matrix R, and the rounding error of ν. ν is 0 unless W is positive definite."""
    n = covariance.shape[-1] // 2
    covariance = np.where(np.isfinite(covariance).all(axis=(-2, -1), keepdims=True), covariance, 0)
    # Squeezing each mode until Q and P have one variance changes no ν, and improves the condition.
    on_q, on_p = np.split(np.where(diagonal(covariance) > 0, diagonal(covariance), 1), 2, axis=-1)
    scale = concatenate([on_q / on_p, on_p / on_q]) ** 0.25
    variances, axes = np.linalg.eigh(covariance / outer(scale, scale))
    is_positive = variances[..., :1] > 0
    variances = np.where(is_positive, variances, 1)
    root = axes * np.sqrt(variances)[..., None, :]
    values, vectors = np.linalg.eigh(1j * root.mT @ symplectic_form(n) @ root)
    values, vectors = np.maximum(values[..., n:], _ROUNDING), vectors[..., n:]
    vectors = scale[..., None] * (root @ vectors) * np.sqrt(2 / values)[..., None, :]
    error = _ROUNDING * np.sqrt(variances[..., -1:] / variances[..., :1]) * variances[..., -1:]
    return values * is_positive, np.concatenate([vectors.imag, vectors.real], axis=-1), error


def positivity_margin(covariance: Array) -> Array:
    """Return the least symplectic eigenvalue of each covariance (..., 2n, 2n), less ½.

    It is negative if no density matrix has this covariance, and −½ if a variance is negative. A value within
    rounding of zero is returned as zero.
    """
    values, _, error = _williamson(covariance)
    margin = values[..., 0] - 0.5
    margin = np.where(np.abs(margin) > error[..., 0], margin, 0)
    return np.where(np.isfinite(covariance).all(axis=(-2, -1)), margin, np.nan)


def _mixed_part(covariance: Array) -> tuple[Array, Array]:
    """Return B = R √(4ν² − 1), and whether the covariance is that of a state."""
    values, transform, error = _williamson(covariance)
    is_state = (values[..., 0] > 0.5 - _LARGEST_DEFICIT) & (error[..., 0] < _LARGEST_DEFICIT * values[..., 0])
    weights = np.sqrt(np.where((values - 0.5 > error) & is_state[..., None], 4 * values**2 - 1, 0))
    return transform * concatenate([weights, weights])[..., None, :], is_state


def fidelity(first: Array, second: Array, displacement: Array | None = None) -> Array:
    """Return the fidelity F = (tr √(√ρ₁ ρ₂ √ρ₁))² between Gaussian states. It is the square of QuTiP's.

    Parameters
    ----------
    first, second : (..., 2n, 2n)
        The symmetrised covariances, in which the vacuum has the variance ½.
    displacement : (..., 2n)
        The difference of the means, if there is one.

    Returns
    -------
    (...)
        F, or NaN where a covariance is NaN, is that of no state, or is too squeezed to be resolved.
    """
    size, sigma = first.shape[-1], symplectic_form(first.shape[-1] // 2)
    (left, is_state), (right, is_state_too) = _mixed_part(first), _mixed_part(second)
    is_valid = is_state & is_state_too
    total = np.where(is_valid[..., None, None], first + second, np.eye(size))
    overlap = left.mT @ np.linalg.solve(total, right) / 2
    # This matrix has each s_k twice with either sign, so no square root of a rounding error is taken.
    doubled = blocks([[0 * overlap, sigma.T @ overlap], [sigma @ overlap.mT, 0 * overlap]])
    exponent = np.arcsinh(np.abs(np.linalg.eigvals(doubled))).sum(axis=-1) / 4
    exponent = exponent - np.linalg.slogdet(total)[1] / 2
    if displacement is not None:
        weighted = np.linalg.solve(total, displacement[..., None])[..., 0]
        exponent = exponent - (displacement * weighted).sum(axis=-1) / 2
    return np.where(is_valid, np.exp(np.minimum(exponent, 0)), np.nan)
