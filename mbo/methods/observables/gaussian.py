"""The purity, entropy and entanglement of a Gaussian state, from its covariance W = ½⟨{δx, δxᵀ}⟩.

The order is x = (Q1…Qn, P1…Pn), with [Q, P] = i. The units have ħ = k_B = 1.
"""

import numpy as np

from mbo.numerics.arrays import EPSILON, Array, diagonal, outer, safe_divide, symplectic_form

LARGEST_DETERMINANT_ERROR = 1e-3  # beyond this, the purity, the entropy and the negativity are not given
_EMPTY = 1e-12  # an occupation below this is rounding, whose logarithm would pass for a temperature
_TINY = 1e-300  # stands for an occupation of 0, at which n ln n vanishes


def thermal_variance(frequency: Array, temperature: Array) -> Array:
    """Return n + ½ = ½ coth(ω/2T), the variance of each quadrature of a thermal oscillator."""
    return np.asarray(0.5 / np.tanh(safe_divide(frequency, 2 * temperature, np.inf)))


def uncertainty_margin(covariance: Array, classical: bool = False) -> Array:
    """Return how far a covariance is from violating the uncertainty relation W + iσ/2 ≥ 0.

    Parameters
    ----------
    covariance : (..., 2n, 2n)
        The covariance matrix W.
    classical : bool
        Whether to leave σ out, so that W need only be positive.

    Returns
    -------
    (...)
        The lowest eigenvalue of that matrix, scaled to a unit diagonal. No state has it below 0. It is NaN
        where W is not finite.
    """
    scale = safe_divide(1.0, np.sqrt(np.abs(diagonal(covariance))), 1.0)
    commutators = (not classical) * symplectic_form(covariance.shape[-1] // 2)
    matrix = (covariance + 0.5j * commutators) * outer(scale, scale)
    known = np.asarray(np.isfinite(covariance).all(axis=(-2, -1)))
    return np.where(known, np.linalg.eigvalsh(np.where(known[..., None, None], matrix, 0))[..., 0], np.nan)


def determinant_error(covariance: Array) -> Array:
    """Return the relative error that rounding the elements of W leaves in its determinant, from 0 to 1.

    The purity, the entropy and the negativity have about the same error. It is large for a state that is
    strongly squeezed along a direction that mixes quadratures. A W with a variance of 0 has none.
    """
    narrowest = uncertainty_margin(covariance, classical=True)
    is_singular = (diagonal(covariance) == 0).any(axis=-1)
    return np.where(is_singular, 0, EPSILON / np.maximum(narrowest, EPSILON))


def symplectic_eigenvalues(covariance: Array) -> Array:
    """Return the values ν ≥ ½ of Williamson's normal form, which are the moduli of the eigenvalues of σW.

    Parameters
    ----------
    covariance : (..., 2n, 2n)
        The covariance matrix W.

    Returns
    -------
    (..., n)
        The values in descending order. They are NaN where W is not finite or not positive.
    """
    n = covariance.shape[-1] // 2
    known = np.asarray(np.isfinite(covariance).all(axis=(-2, -1)))
    covariance = np.where(known[..., None, None], covariance, np.eye(2 * n))
    try:
        root = np.linalg.cholesky(covariance)
    except np.linalg.LinAlgError:  # a poor fit can leave a covariance that is no state's
        weights, directions = np.linalg.eigh(covariance)
        root, known = directions * np.sqrt(np.abs(weights))[..., None, :], known & (weights[..., 0] > 0)
    half = root[..., :n, :].mT @ root[..., n:, :]
    return np.where(known[..., None], np.linalg.svd(half - half.mT, compute_uv=False)[..., ::2], np.nan)


def purity(symplectic: Array) -> Array:
    """Return the purity tr ρ² = Π 1/(2ν), from the symplectic eigenvalues ν along the last axis."""
    return np.asarray(np.prod(0.5 / np.maximum(symplectic, 0.5), axis=-1))


def entropy(symplectic: Array) -> Array:
    """Return von Neumann's entropy Σ [(n + 1) ln(n + 1) − n ln n], with n = ν − ½ along the last axis."""
    quanta = np.maximum(symplectic - 0.5, _TINY)
    return np.asarray((np.log1p(quanta) + quanta * np.log1p(1 / quanta)).sum(axis=-1))


def classical_entropy(symplectic: Array) -> Array:
    """Return Gibbs's entropy Σ (1 + ln ν) for cells of the size h, with ν along the last axis."""
    with np.errstate(divide="ignore"):
        return np.asarray((1 + np.log(symplectic)).sum(axis=-1))


def effective_temperature(frequency: Array, occupation: Array) -> Array:
    """Return T = ω / ln(1 + 1/n), at which an isolated oscillator has the occupation n."""
    empty = occupation < _EMPTY
    return np.where(empty, 0.0, frequency / np.log1p(1 / np.where(empty, 1, occupation)))


def logarithmic_negativity(covariance: Array) -> Array:
    """Return the entanglement max(0, −ln 2ν̃) of each pair of modes, as `signed_negativity` defines it."""
    return np.asarray(np.maximum(0, signed_negativity(covariance)))


def signed_negativity(covariance: Array) -> Array:
    """Return −ln 2ν̃ for each pair of modes, which is positive if the pair is entangled.

    Here ν̃ is the pair's lower symplectic eigenvalue after the momentum of one mode is reversed.

    Parameters
    ----------
    covariance : (..., 2n, 2n)
        The covariance matrix W.

    Returns
    -------
    (..., mode, mode2)
        The value for each pair. On the diagonal it is −ln 2, which means no entanglement.
    """
    first, second, aligned, opposed = standard_form(covariance)
    plus, minus = opposed + aligned, opposed - aligned
    determinant = np.abs((first * second - plus**2) * (first * second - minus**2))
    mixed = (first * plus + second * minus) * (first * minus + second * plus)
    spread = (first**2 - second**2) ** 2 + 4 * mixed
    upper = (first**2 + second**2 + 2 * plus * minus + np.sqrt(np.abs(spread))) / 2
    itself = np.eye(plus.shape[-1], dtype=bool)
    lower = np.where(itself, 1, determinant / np.where(itself, 1, upper))
    return np.asarray(-np.log(4 * lower) / 2 + 0 * first)


def standard_form(covariance: Array) -> tuple[Array, Array, Array, Array]:
    """Return the four numbers a, b, s and d that local operations leave of the state of each pair of modes.

    The two modes then have the covariances diag(a, a) and diag(b, b), and diag(s + d, s − d) between them. A
    beam splitter makes s ≥ 0, and two-mode squeezing d ≥ 0. All four broadcast to (..., mode, mode2).
    """
    n = covariance.shape[-1] // 2
    qq, qp = np.split(covariance[..., :n, :], 2, axis=-1)
    pq, pp = np.split(covariance[..., n:, :], 2, axis=-1)
    # Each mode is brought to a multiple of the unit matrix, so that no large terms cancel.
    local = np.sqrt(np.abs(diagonal(qq) * diagonal(pp) - diagonal(qp) ** 2))
    to_q, lean = np.sqrt(np.abs(local / diagonal(qq))), diagonal(qp) / diagonal(qq)
    row, column = lean[..., :, None], lean[..., None, :]
    a, b = qq * outer(to_q, to_q), (qp - column * qq) * outer(to_q, 1 / to_q)
    c, d = b.mT, (pp - row * qp - column * pq + row * column * qq) / outer(to_q, to_q)
    # Local rotations bring the block between two modes to a diagonal, which gives the invariants.
    aligned, opposed = np.hypot(a + d, b - c) / 2, np.hypot(a - d, b + c) / 2
    return local[..., :, None], local[..., None, :], aligned, opposed


def normal_form(covariance: Array, classical: bool) -> tuple[Array, Array]:
    """Return Williamson's normal form, as the complex basis B with B†WB = 1 and B†(iσ/2)B = diag(λ).

    Parameters
    ----------
    covariance : (..., 2n, 2n)
        The covariance matrix W.
    classical : bool
        Whether the quadratures commute, so that λ = 0.

    Returns
    -------
    ratios : (..., 2n)
        The values λ = ±1/2ν in ascending order. They are NaN where W is not finite or not positive.
    basis : (..., 2n, 2n)
        The matrix B.
    """
    size = covariance.shape[-1]
    known = np.asarray(np.isfinite(covariance).all(axis=(-2, -1)))
    try:
        root = np.linalg.cholesky(np.where(known[..., None, None], covariance, np.eye(size)))
    except np.linalg.LinAlgError:
        known = uncertainty_margin(covariance, classical=True) > size**2 * EPSILON
        root = np.linalg.cholesky(np.where(known[..., None, None], covariance, np.eye(size)))
    whitening = np.linalg.inv(root).mT
    if classical:
        return np.where(known[..., None], np.zeros(size), np.nan), whitening
    ratios, rotation = np.linalg.eigh(0.5j * (whitening.mT @ symplectic_form(size // 2) @ whitening))
    return np.where(known[..., None], ratios, np.nan), whitening @ rotation
