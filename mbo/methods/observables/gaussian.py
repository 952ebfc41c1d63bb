"""What a covariance matrix says of a state. The order is Q1…Qn, P1…Pn."""

import numpy as np

from mbo.numerics.arrays import EPSILON, Array, diagonal, outer, safe_divide

LARGEST_DETERMINANT_ERROR = 1e-3  # beyond this, the purity, the entropy and the negativity are not given


def symplectic_form(modes: int) -> Array:
    return np.eye(2 * modes, k=modes) - np.eye(2 * modes, k=-modes)


def thermal_variance(frequency: Array, temperature: Array) -> Array:
    """n + ½."""
    return np.asarray(0.5 / np.tanh(safe_divide(frequency, 2 * temperature, np.inf)))


def uncertainty_margin(covariance: Array, classical: bool = False) -> Array:
    """The lowest eigenvalue of W + iσ/2, scaled to a unit diagonal. No state has it below 0."""
    scale = safe_divide(1.0, np.sqrt(np.abs(diagonal(covariance))), 1.0)
    matrix = (covariance + 0.5j * (not classical) * symplectic_form(covariance.shape[-1] // 2)) * outer(
        scale, scale
    )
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
    """The n values ν ≥ ½ of Williamson's normal form."""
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
    return np.asarray(np.prod(0.5 / np.maximum(symplectic, 0.5), axis=-1))


def entropy(symplectic: Array) -> Array:
    """Σ (n + 1) ln(n + 1) − n ln n, with n = ν − ½."""
    quanta = np.maximum(symplectic - 0.5, 1e-300)
    return np.asarray((np.log1p(quanta) + quanta * np.log1p(1 / quanta)).sum(axis=-1))


def classical_entropy(symplectic: Array) -> Array:
    """Gibbs's, with cells of the size h: Σ (1 + ln ν)."""
    with np.errstate(divide="ignore"):
        return np.asarray((1 + np.log(symplectic)).sum(axis=-1))


def effective_temperature(frequency: Array, occupation: Array) -> Array:
    """The temperature at which an isolated oscillator has this occupation."""
    # Below this an occupation is rounding, whose logarithm would pass for a temperature.
    empty = occupation < 1e-12
    return np.where(empty, 0.0, frequency / np.log1p(1 / np.where(empty, 1, occupation)))


def logarithmic_negativity(covariance: Array) -> Array:
    return np.asarray(np.maximum(0, signed_negativity(covariance)))


def signed_negativity(covariance: Array) -> Array:
    """−ln 2ν̃ for each pair of modes, where ν̃ is the lower symplectic value after transposing one."""
    n = covariance.shape[-1] // 2
    qq, qp, pq, pp = (
        covariance[..., :n, :n],
        covariance[..., :n, n:],
        covariance[..., n:, :n],
        covariance[..., n:, n:],
    )
    # Each mode is brought to a multiple of the unit matrix, so that no large terms cancel.
    local = np.sqrt(np.abs(diagonal(qq) * diagonal(pp) - diagonal(qp) ** 2))
    to_q, lean = np.sqrt(np.abs(local / diagonal(qq))), diagonal(qp) / diagonal(qq)
    row, column = lean[..., :, None], lean[..., None, :]
    a, b = qq * outer(to_q, to_q), (qp - column * qq) * outer(to_q, 1 / to_q)
    c, d = b.mT, (pp - row * qp - column * pq + row * column * qq) / outer(to_q, to_q)
    aligned, opposed = np.hypot(a + d, b - c) / 2, np.hypot(a - d, b + c) / 2
    first, second = local[..., :, None], local[..., None, :]
    plus, minus = opposed + aligned, opposed - aligned
    determinant = np.abs((first * second - plus**2) * (first * second - minus**2))
    spread = (first**2 - second**2) ** 2 + 4 * (first * plus + second * minus) * (
        first * minus + second * plus
    )
    upper = (first**2 + second**2 + 2 * plus * minus + np.sqrt(np.abs(spread))) / 2
    itself = np.eye(n, dtype=bool)
    lower = np.where(itself, 1, determinant / np.where(itself, 1, upper))
    return np.asarray(-np.log(4 * lower) / 2 + 0 * first)
