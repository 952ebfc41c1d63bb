"""The thermal occupation of a bath's oscillators, in quantum and in classical statistics."""

import numpy as np

from mbo.numerics.arrays import Array, safe_divide
from mbo.numerics.flat import once_for_like_rows

_SMALL_EXPONENT = 0.02  # below this ω/T, exp − 1 loses over 50 rounding errors, so expm1 must be used


def occupation(omega: Array, temperatures: Array, classical: bool) -> Array:
    """Return the Bose occupation n(ω) = 1 / (exp(ω/T) − 1), or its classical limit T/ω.

    Parameters
    ----------
    omega : (row, node)
        Frequencies above 0, which ascend along each row.
    temperatures : (row, temperature)
        The temperatures, as energies. They may be 0.
    classical : bool
        Whether to return T/ω. The caller must then also drop the 1 from 1 + n and from 1 + 2n.

    Returns
    -------
    (row, temperature, node)
    """
    if not temperatures.any():
        return np.zeros(np.broadcast_shapes(temperatures[..., None].shape, omega[:, None].shape))
    return temperatures[..., None] / omega[:, None] if classical else _bose(omega, temperatures)


def occupation_by_row(omega: Array, table: Array, owner: Array, classical: bool) -> Array:
    """Return the `occupation` at the temperatures `table` (point, temperature) of each row's `owner` (row).

    If all points have the same temperatures, then rows with the same frequencies share the work.
    """
    if len(table) == 1 or (table == table[0]).all():
        return once_for_like_rows(lambda rows: occupation(rows, table[:1], classical), omega)
    return occupation(omega, table[owner], classical)


def occupation_slope(omega: Array, temperatures: Array, occupations: Array, classical: bool) -> Array:
    """Return ∂n/∂T = n (1 + n) ω/T², or classically 1/ω, given the arguments and result of `occupation`."""
    if classical:
        return np.broadcast_to(1 / omega[:, None], occupations.shape)
    slope = occupations + 1
    slope *= occupations
    slope *= omega[:, None]
    slope *= safe_divide(1.0, temperatures**2)[..., None]
    return slope


def _bose(omega: Array, temperatures: Array) -> Array:
    """Return the Bose occupation. It uses exp where it can, which is several times faster than expm1."""
    with np.errstate(over="ignore", divide="ignore"):
        exponents = omega[:, None] * (1 / temperatures)[..., None]
        is_hot = exponents[..., 0] < _SMALL_EXPONENT
        exact = np.expm1(exponents[is_hot])
        np.exp(exponents, out=exponents)
    exponents -= 1
    exponents[is_hot] = exact
    return np.reciprocal(exponents, out=exponents)


def inverse_thermal_factor(omega: Array, temperature: Array, classical: bool) -> Array:
    """Return 1 / (1 + 2n), which is tanh(ω/2T), or classically ω/2T.

    Classical noise vanishes at T = 0, and the result is then 0 as well. The arguments broadcast.
    """
    if classical:
        return safe_divide(omega, 2 * temperature)
    return np.asarray(np.tanh(safe_divide(omega, 2 * temperature, np.inf)))


def spanning_temperatures(coldest: float, hottest: float) -> Array:
    """Return temperatures less than a factor e apart. A quadrature that serves these serves all between."""
    return np.geomspace(coldest, hottest, 2 + int(np.log(hottest / coldest)))
