"""The Lyapunov equation of a matrix in real Schur form, as the method of Bartels and Stewart needs it.

LAPACK's triangular solver works element by element, and is slow once the matrices outgrow the processor's
cache. Halving the problem recursively (Jonsson and Kågström, 2002) leaves it only small blocks,
and turns the rest into matrix products.
"""

import numpy as np

from mbo.numerics.arrays import Array, symmetric

_BLOCK = 48  # the order up to which LAPACK's solver is as fast as halving again


def triangular_lyapunov(triangle: Array, known: Array) -> Array:
    """Return the symmetric X with T X + X Tᵀ = C.

    Parameters
    ----------
    triangle : (order, order)
        The matrix T, in real Schur form.
    known : (order, order)
        The real and symmetric right-hand side C.
    """
    if len(triangle) <= _BLOCK:
        return symmetric(_triangular_sylvester(triangle, triangle, known))
    top, bottom = _halves(triangle)
    link = triangle[top, bottom]
    last = triangular_lyapunov(triangle[bottom, bottom], known[bottom, bottom])
    remainder = known[top, bottom] - link @ last
    mixed = _triangular_sylvester(triangle[top, top], triangle[bottom, bottom], remainder)
    passed_on = link @ mixed.T
    first = triangular_lyapunov(triangle[top, top], known[top, top] - passed_on - passed_on.T)
    return np.block([[first, mixed], [mixed.T, last]])


def _triangular_sylvester(left: Array, right: Array, known: Array) -> Array:
    """Return the X with left X + X rightᵀ = known, for two matrices in real Schur form."""
    from scipy.linalg import lapack

    if max(known.shape) <= _BLOCK:
        solution, scale, _ = lapack.dtrsyl(left, right, known, tranb="T")
        return np.asarray(solution / scale)
    if len(left) < len(right):
        return _triangular_sylvester(right, left, known.T).T
    top, bottom = _halves(left)
    last = _triangular_sylvester(left[bottom, bottom], right, known[bottom])
    first = _triangular_sylvester(left[top, top], right, known[top] - left[top, bottom] @ last)
    return np.vstack([first, last])


def _halves(triangle: Array) -> tuple[slice, slice]:
    """Cut a real Schur form near its middle, but not through the 2 × 2 block of a conjugate pair."""
    middle = len(triangle) // 2
    middle += int(triangle[middle, middle - 1] != 0)
    return slice(middle), slice(middle, None)
