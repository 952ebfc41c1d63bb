"""The compiled loops over small complex matrices that a half crystal and an interface need.

Importing this module imports numba, which is slow.
"""

import numpy as np
from numba.extending import register_jitable

from mbo.numerics.arrays import Array
from mbo.numerics.compiled import compiled

_MOST_DOUBLINGS = 64  # no wave with any damping that a double can hold crosses 2⁶⁴ layers
_NEGLIGIBLE = 1e-15  # once the product of the two hoppings is this small, they change nothing but rounding


@register_jitable(fastmath={"contract"}, error_model="numpy")
def _invert(matrix: Array, inverse: Array, real: Array, imag: Array, pivots: Array) -> None:
    """Write a matrix's inverse into `inverse`, by Gauss–Jordan elimination with row pivoting.

    LAPACK takes several times longer on such small matrices. The last three arguments are work space, in
    which real and imaginary parts are kept apart so that the inner loop is vectorised.
    """
    size = len(matrix)
    for row in range(size):
        for column in range(size):
            real[row, column], imag[row, column] = matrix[row, column].real, matrix[row, column].imag
    for step in range(size):
        pivot, largest = step, 0.0
        for row in range(step, size):
            square = real[row, step] ** 2 + imag[row, step] ** 2
            if square > largest:
                pivot, largest = row, square
        pivots[step] = pivot
        x, y = real[pivot, step] / largest, -imag[pivot, step] / largest
        real[pivot, step], imag[pivot, step] = 1.0, 0.0
        for column in range(size):
            a, b = real[pivot, column], imag[pivot, column]
            real[pivot, column], imag[pivot, column] = real[step, column], imag[step, column]
            real[step, column], imag[step, column] = a * x - b * y, a * y + b * x
        for row in range(size):
            if row != step:
                x, y = real[row, step], imag[row, step]
                real[row, step], imag[row, step] = 0.0, 0.0
                for column in range(size):
                    a, b = real[step, column], imag[step, column]
                    real[row, column] -= a * x - b * y
                    imag[row, column] -= a * y + b * x
    for row in range(size):
        for column in range(size):
            inverse[row, column] = complex(real[row, column], imag[row, column])
    for step in range(size - 1, -1, -1):
        pivot = pivots[step]
        if pivot != step:
            for row in range(size):
                inverse[row, step], inverse[row, pivot] = inverse[row, pivot], inverse[row, step]


@compiled
def inverses(matrices: Array) -> Array:
    """Return the inverses of complex matrices (point, n, n), and NaN for those that are singular."""
    size = matrices.shape[1]
    result = np.empty_like(matrices)
    real, imag, pivots = np.empty((size, size)), np.empty((size, size)), np.empty(size, np.int64)
    for point in range(len(matrices)):
        _invert(matrices[point], result[point], real, imag, pivots)
    return result


@compiled
def decimate(diagonal: Array, hopping: Array, ends: int) -> Array:
    """Return the surface Green functions of half crystals, by eliminating every other layer again and again.

    This is the method of López Sancho, López Sancho and Rubio, J. Phys. F 15, 851 (1985).

    Parameters
    ----------
    diagonal, hopping : (point, n, n)
        The blocks A and H, complex, contiguous and scaled to the order of 1. A must include some damping.
    ends
        1 for the half crystal into which H leads, or 2 for the opposite half as well.

    Returns
    -------
    (end, point, n, n)
    """
    count, size = diagonal.shape[:2]
    green = np.empty((ends, count, size, size), np.complex128)
    real, imag, pivots = np.empty((size, size)), np.empty((size, size)), np.empty(size, np.int64)
    bulk, surface = np.empty((size, size), np.complex128), np.empty((size, size), np.complex128)
    inverse = np.empty((size, size), np.complex128)
    # The hoppings inwards and outwards are kept stacked and side by side, so that two products do a step.
    stacked, beside = np.empty((2 * size, size), np.complex128), np.empty((size, 2 * size), np.complex128)
    solved, products = np.empty_like(beside), np.empty((2 * size, 2 * size), np.complex128)
    for point in range(count):
        for row in range(size):
            for column in range(size):
                bulk[row, column] = surface[row, column] = diagonal[point, row, column]
                stacked[row, column] = beside[row, column] = hopping[point, row, column]
                outwards = hopping[point, column, row].conjugate()
                stacked[size + row, column] = beside[row, size + column] = outwards
        for _ in range(_MOST_DOUBLINGS):
            _invert(bulk, inverse, real, imag, pivots)
            np.dot(inverse, beside, solved)
            np.dot(stacked, solved, products)
            inward_norm = outward_norm = 0.0
            for row in range(size):
                for column in range(size):
                    surface[row, column] -= products[row, size + column]
                    bulk[row, column] -= products[row, size + column] + products[size + row, column]
                    inwards, outwards = products[row, column], products[size + row, size + column]
                    stacked[row, column] = beside[row, column] = inwards
                    stacked[size + row, column] = beside[row, size + column] = outwards
                    inward_norm += abs(inwards.real) + abs(inwards.imag)
                    outward_norm += abs(outwards.real) + abs(outwards.imag)
            if not inward_norm * outward_norm > _NEGLIGIBLE:
                break
        _invert(surface, green[0, point], real, imag, pivots)
        if ends == 2:
            _invert(diagonal[point] + bulk - surface, green[1, point], real, imag, pivots)
    return green
