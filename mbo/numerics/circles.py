"""Simple poles on a circle that stand in for a multiple, or nearly multiple, pole.

For f analytic near c, f(c + N) = Σ_m f(c + x_m) ℓ_m(N), up to (radius / reach of f)^count, where ℓ_m
are the Lagrange polynomials of the points x_m of a circle. N may be a defective matrix. So every
formula written for simple poles also holds where poles meet, and loses no digits there.
"""

import numpy as np

from mbo.numerics.arrays import Array


def unit_circle(count: int) -> Array:
    """Return an even number of equally spaced points off the real axis, each followed by its conjugate."""
    upper = np.exp(1j * np.pi * np.arange(1, count, 2) / count)
    return np.column_stack([upper, upper.conj()]).ravel()


def lagrange_weights(offset: Array, count: int) -> Array:
    """Return the Lagrange polynomials ℓ_m of the points of `unit_circle(count)`, evaluated at matrices.

    Parameters
    ----------
    offset : (..., k, k)
        The matrices N, in units of the circle's radius.
    count : int
        The number of points on the circle.

    Returns
    -------
    (..., count, k, k)
    """
    powers = np.stack([np.linalg.matrix_power(offset, power) for power in range(count)], axis=-3)
    fourier = unit_circle(count)[:, None] ** -np.arange(count) / count
    return np.einsum("mp,...pij->...mij", fourier, powers)
