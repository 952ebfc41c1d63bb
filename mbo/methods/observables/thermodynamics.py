"""The test for equilibrium between baths, and the entropy that heat produces in them."""

import numpy as np

from mbo.numerics.arrays import Array, safe_divide

DARK = 1e-16  # a mode whose decay rate is less than this share of its frequency never relaxes
FLOOR_MARGIN = 10  # the floor of a current is an estimate, so rounding may reach this many times it
_SAME_TEMPERATURE = 1e-12  # converting units can leave equal temperatures apart by up to this share


def in_equilibrium(temperatures: Array) -> Array:
    """Tell, for each point of the batch, whether the temperatures (..., bath) are all the same."""
    by_bath = temperatures.T.copy()  # NumPy reduces slowly along a short last axis.
    hottest = by_bath.max(axis=0)
    return np.asarray(hottest - by_bath.min(axis=0) <= _SAME_TEMPERATURE * hottest).T


def entropy_production(heats: Array, temperatures: Array, rounding: Array | float = 0.0) -> Array:
    """Return the entropy that the baths gain, −Σ_α heat_α / T_α, or its rate if the heats are currents.

    A bath at T = 0 that takes up heat makes it infinite. So that the sign of a rounding error cannot decide
    this, heat within `rounding` counts as none wherever a bath is at T = 0.

    Parameters
    ----------
    heats : (..., bath)
        The heat, or the current, out of each bath.
    temperatures : (..., bath)
        The baths' temperatures.
    rounding : (..., bath), or anything that broadcasts to it
        The absolute error of `heats`.

    Returns
    -------
    (...)
        The entropy in units of k_B, or its rate. It is NaN where a heat is.
    """
    finite = -np.einsum("...a,...a->...", heats, safe_divide(1.0, temperatures))
    if temperatures.all():
        return np.asarray(finite)
    is_cold, is_rounding = temperatures == 0, np.abs(heats) <= rounding
    is_idle = is_cold.any(axis=-1) & is_rounding.all(axis=-1)
    heats_a_cold_bath = (is_cold & (heats < 0) & ~is_rounding).any(axis=-1)
    return np.where(heats_a_cold_bath, np.inf, np.where(is_idle, 0.0, finite))
