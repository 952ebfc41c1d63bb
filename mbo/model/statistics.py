"""How a bath's oscillators are occupied."""

import numpy as np

from mbo.numerics.arrays import Array, safe_divide


def occupation(omega: Array, temperatures: Array, classical: bool) -> Array:
    """n(ω), with the axes (row, temperature, node).

    Classically it is T/ω, and the 1 drops out of 1 + n and of 1 + 2n.
    """
    if not temperatures.any():
        return np.zeros(np.broadcast_shapes(temperatures[..., None].shape, omega[:, None].shape))
    return temperatures[..., None] / omega[:, None] if classical else _bose(omega, temperatures)


def _bose(omega: Array, temperatures: Array) -> Array:
    """exp is several times faster than expm1."""
    with np.errstate(over="ignore", divide="ignore"):
        exponents = omega[:, None] * (1 / temperatures)[..., None]
        classical = exponents[..., 0] < 0.02
        exact = np.expm1(exponents[classical])
        np.exp(exponents, out=exponents)
    exponents -= 1
    exponents[classical] = exact
    return np.reciprocal(exponents, out=exponents)


def inverse_thermal_factor(omega: Array, temperature: Array, classical: bool) -> Array:
    """1 / (1 + 2n): tanh(ω/2T), or classically ω/2T. Classical noise at T = 0 vanishes, and so does this."""
    if classical:
        return safe_divide(omega, 2 * temperature)
    return np.asarray(np.tanh(safe_divide(omega, 2 * temperature, np.inf)))
