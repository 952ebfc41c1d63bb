"""The thermal occupation of a bath's oscillators, in quantum and in classical statistics."""

import numpy as np

from mbo.numerics.arrays import Array, safe_divide
from mbo.numerics.flat import once_for_like_rows


def occupation(omega: Array, temperatures: Array, classical: bool) -> Array:
    """Return the Bose occupation n(ω) = 1 / (exp(ω/T) − 1), or its classical limit T/ω.

    Parameters
    ----------
    omega : (row, node)
        Frequencies above 0.
    temperatures : (row, temperature)
        The temperatures, as energies. They may be 0.
    classical : bool
        Whether to return T/ω. The caller must then also drop the 1 from 1 + n and from 1 + 2n.

    Returns
    -------
    (row, temperature, node)
    """
    if not np.count_nonzero(temperatures):
        return np.zeros(np.broadcast_shapes(temperatures[..., None].shape, omega[:, None].shape))
    if classical:
        return temperatures[..., None] / omega[:, None]
    with np.errstate(over="ignore", divide="ignore"):  # An infinite exponent gives n = 0, as it should.
        exponents = omega[:, None] * (1 / temperatures)[..., None]
        return np.asarray(np.reciprocal(np.expm1(exponents, out=exponents), out=exponents))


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


def inverse_thermal_factor(omega: Array, temperature: Array, classical: bool) -> Array:
    """Return 1 / (1 + 2n), which is tanh(ω/2T), or classically ω/2T.

    Classical noise vanishes at T = 0, and the result is then 0 as well. The arguments broadcast.
    """
    if classical:
        return safe_divide(omega, 2 * temperature)
    return np.asarray(np.tanh(safe_divide(omega, 2 * temperature, np.inf)))


def spanning_temperatures(coldest: float, hottest: float) -> Array:
    """Return temperatures less than a factor e apart. A quadrature that serves these serves all between."""
    steps = 1 + int(np.log(hottest / coldest))
    return np.asarray(coldest * (hottest / coldest) ** (np.arange(steps + 1) / steps))
