"""The joint steady state of system and baths, from which a protocol may start.

The system's covariance alone is not stationary, because the system is correlated with its baths. The state
therefore holds the covariance 𝕎 of y = (x, z), with the memory variables z, and the correlation N_k of y with
each exponential term of the baths' noise. Where the directions 𝔹_k take that term into the motion of y,

    0 = (𝔸 − γ_k) N_k + 𝔹_k R_k,        0 = 𝔸𝕎 + 𝕎𝔸ᵀ + Σ_k (𝔹_k N_kᵀ + N_k 𝔹_kᵀ).
"""

import numpy as np

from mbo.methods.observables.thermodynamics import DARK
from mbo.numerics.arrays import Array, symmetric

_MARGINAL = 1e-14  # of the fastest pole. A slower decay is within some tens of rounding errors of none.


def steady_start(drift: Array, inputs: Array, directions: Array, rates: Array) -> tuple[Array, Array]:
    """Return the steady 𝕎 and N_k of one model. They are NaN unless every motion decays.

    Parameters
    ----------
    drift : (y, y2)
        The real matrix 𝔸.
    inputs : (k, y, contact)
        The complex 𝔹_k R_k, where R_k is the amplitude of the term. They include the bath's switch.
    directions : (k, y, contact)
        The real 𝔹_k, with the switch too.
    rates : (k)
        The complex rates γ_k.

    Returns
    -------
    covariance : (y, y2)
    correlations : (k, y, contact)
    """
    from scipy.linalg import solve_continuous_lyapunov

    if not _relaxes(drift):
        return np.full(drift.shape, np.nan), np.full(inputs.shape, np.nan, complex)
    correlations = np.linalg.solve(rates[:, None, None] * np.eye(len(drift)) - drift, inputs)
    driven = np.einsum("kyc,kzc->yz", directions, correlations).real
    return symmetric(solve_continuous_lyapunov(drift, -driven - driven.T)), correlations


def steady_mean(drift: Array, push: Array) -> Array:
    """Return the mean of y at which dy/dt = 𝔸y + push vanishes. It is NaN unless every motion decays.

    The `drift` 𝔸 has the axes (y, y2). A force f, which adds −f · x to H_S, has the `push` (−σf, 0).
    """
    return np.linalg.solve(drift, -push) if _relaxes(drift) else np.full(push.shape, np.nan)


def _relaxes(drift: Array) -> bool:
    if not np.isfinite(drift).all():
        return False
    poles = np.linalg.eigvals(drift)
    return bool((-poles.real > DARK * np.abs(poles.imag) + _MARGINAL * np.abs(poles).max()).all())
