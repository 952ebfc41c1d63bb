"""Equilibrium and entropy production. Baths are the last axis."""

import numpy as np

from mbo.numerics.arrays import Array, ratio

DARK = 1e-16  # a mode whose decay rate is less than this share of its frequency never relaxes


def in_equilibrium(temperatures: Array) -> Array:
    return np.asarray(np.ptp(temperatures, axis=-1) <= 1e-12 * temperatures.max(axis=-1))


def entropy_production(heats: Array, temperatures: Array) -> Array:
    """−Σ_α heat_α / T_α. It is infinite once a bath at T = 0 has taken up heat."""
    finite = -np.einsum("...a,...a->...", heats, ratio(1.0, temperatures))
    if temperatures.all():
        return np.asarray(finite)
    return np.where(np.where(temperatures == 0, heats, 0).sum(axis=-1) < 0, np.inf, finite)
