"""Occupations, equilibrium and entropy production. Baths are the last axis."""

import numpy as np

from mbo.numerics.arrays import Array, ratio

DARK = 1e-16  # a mode whose decay rate is less than this share of its frequency never relaxes


def bose(omega: Array, temperatures: Array) -> Array:
    """n(ω), with the axes (row, temperature, node). exp is several times faster than expm1."""
    with np.errstate(over="ignore", divide="ignore"):
        exponents = omega[:, None] * (1 / temperatures)[..., None]
        classical = exponents[..., 0] < 0.02
        exact = np.expm1(exponents[classical])
        np.exp(exponents, out=exponents)
    exponents -= 1
    exponents[classical] = exact
    return np.reciprocal(exponents, out=exponents)


def in_equilibrium(temperatures: Array) -> Array:
    return np.asarray(np.ptp(temperatures, axis=-1) <= 1e-12 * temperatures.max(axis=-1))


def entropy_production(heats: Array, temperatures: Array) -> Array:
    """−Σ_α heat_α / T_α. It is infinite once a bath at T = 0 has taken up heat."""
    finite = -(heats * ratio(1.0, temperatures)).sum(axis=-1)
    return np.where(np.where(temperatures == 0, heats, 0).sum(axis=-1) < 0, np.inf, finite)
