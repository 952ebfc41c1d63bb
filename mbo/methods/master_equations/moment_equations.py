"""Solves d⟨x⟩/dt = A⟨x⟩ and dW/dt = AW + WAᵀ + D, in the steady state and in time.

Nothing here diagonalises A, because the local equation has exceptional points at ordinary parameters.
"""

from dataclasses import dataclass

import numpy as np

from mbo.methods.master_equations.generators import Generator
from mbo.numerics.arrays import Array, max_abs, outer, symmetric

# These two are decay rates, as shares of the largest element of A.
_UNDAMPED = 1e-13  # some hundreds of rounding errors, which a rate of zero can carry
_RESOLVED = 1e-10  # at a lower rate, rounding would leave the steady covariance fewer than six digits
_DECOUPLED = 1e-9  # an undamped mode with less than this share in a current is taken to have none
_CURRENT_ROUNDING = 1e-14  # of |M| |A| |W|, which is the size of the terms that cancel in the energy balance
_TAYLOR_TERMS = 18  # 1/18! is below rounding, and no step is longer than the fastest motion


@dataclass(frozen=True)
class SteadyState:
    """The steady state of a master equation.

    Attributes
    ----------
    covariance : (..., 2n, 2n)
        It is NaN unless every mode relaxes.
    currents : (..., bath)
        tr(H_S 𝒟_α ρ). They are NaN if a mode grows, or if they depend on a mode that never relaxes.
    current_error : (...)
        Their absolute error from rounding.
    """

    covariance: Array
    currents: Array
    current_error: Array


def steady_state(generator: Generator, scale: Array) -> SteadyState:
    """Return the steady state. `scale` (..., 2n) is the typical size of each quadrature."""
    sizes, ratios = outer(scale, scale), outer(1 / scale, scale)
    # The current is tr(weights W) + tr(M D_α)/2.
    weights = symmetric(generator.hamiltonian[..., None, :, :] @ generator.drifts) * sizes[..., None, :, :]
    drift, diffusion = np.broadcast_arrays(generator.drift * ratios, generator.diffusion / sizes)
    batch = drift.shape[:-2]
    weights = np.broadcast_to(weights, batch + weights.shape[-3:])
    covariance, relaxes = np.empty(drift.shape), np.empty(batch, bool)
    for point in np.ndindex(batch):
        covariance[point], relaxes[point] = _solve_lyapunov(drift[point], diffusion[point], weights[point])
    heating = np.einsum("...ij,...aij->...a", generator.hamiltonian, generator.diffusions) / 2
    terms = max_abs(generator.hamiltonian * sizes, 2) * max_abs(drift, 2) * max_abs(covariance, 2)
    return SteadyState(
        np.where(relaxes[..., None, None], covariance * sizes, np.nan),
        np.einsum("...aij,...ij->...a", weights, covariance) + heating,
        _CURRENT_ROUNDING * terms,
    )


def _solve_lyapunov(drift: Array, diffusion: Array, weights: Array) -> tuple[Array, bool]:
    """Return a W with AW + WAᵀ + D = 0 that gives the right currents, and whether it is the only solution.

    The block between undamped modes is set to zero. If the currents would feel that, all of W is NaN.
    """
    from scipy.linalg import lapack, schur

    size, failure = np.abs(drift).max(), (np.full(drift.shape, np.nan), False)
    try:
        triangle, basis, count = schur(drift, sort=lambda real, imag: real >= -_UNDAMPED * size)
    except np.linalg.LinAlgError:  # a rate lies on the threshold, so the modes cannot be sorted
        return failure
    slowest, undamped, damped = -triangle.diagonal().max(), slice(count), slice(count, None)
    share = np.abs(basis[:, undamped].T @ weights @ basis[:, undamped]).max(initial=0)
    if slowest < -_UNDAMPED * size or share > _DECOUPLED * np.abs(weights).max(initial=0):
        return failure
    solution = np.zeros(drift.shape)
    if count < len(drift):
        known = -basis.T @ diffusion @ basis[:, damped]
        columns, factor, _ = lapack.dtrsyl(triangle, triangle[damped, damped], known, tranb="T")
        solution[:, damped] = columns / factor
        solution[damped, undamped] = solution[undamped, damped].T
    return symmetric(basis @ solution @ basis.T), bool(slowest > _RESOLVED * size)


def evolve(generator: Generator, mean: Array, covariance: Array, times: Array) -> tuple[Array, Array]:
    """Return the means (..., time, 2n) and the covariances (..., time, 2n, 2n).

    `mean` (..., 2n) and `covariance` (..., 2n, 2n) are those at t = 0, and the `times` ascend. A moment that
    has outgrown the range of floats is NaN.
    """
    drift, diffusion = generator.drift, generator.diffusion
    intervals, which = np.unique(np.diff(times, prepend=0), return_inverse=True)
    means, covariances = [], []
    with np.errstate(over="ignore", invalid="ignore"):
        steps = [_step(drift, diffusion, interval) for interval in intervals]
        for propagator, noise in (steps[number] for number in which):
            mean = (propagator @ mean[..., None])[..., 0]
            covariance = symmetric(propagator @ covariance @ propagator.mT + noise)
            means.append(mean)
            covariances.append(covariance)
    return _finite(np.stack(means, axis=-2)), _finite(np.stack(covariances, axis=-3))


def _finite(values: Array) -> Array:
    return np.where(np.isfinite(values), values, np.nan)


def _step(drift: Array, diffusion: Array, interval: float) -> tuple[Array, Array]:
    """Return E(t) = exp(At) and ∫₀^t E D Eᵀ ds, from the series for a short time that is then doubled."""
    rate = 2 * np.abs(drift).sum(axis=-1).max()
    doublings = int(np.ceil(np.log2(max(rate * interval, 1))))
    short = interval / 2.0**doublings
    propagator = power = np.eye(drift.shape[-1])
    noise = term = diffusion * short
    for order in range(1, _TAYLOR_TERMS):
        power = drift @ power * (short / order)
        term = 2 * symmetric(drift @ term) * (short / (order + 1))
        propagator, noise = propagator + power, noise + term
    for _ in range(doublings):
        propagator, noise = propagator @ propagator, noise + propagator @ noise @ propagator.mT
    return propagator, noise
