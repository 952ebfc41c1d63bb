"""The compiled inverse of small matrices, on which LAPACK takes several times longer.

Importing this module imports numba, which is slow. Numba renews a cached kernel only when that kernel's own
file changes. So after editing `invert`, delete the files *.nbi of the kernels that call it.
"""

import numpy as np
from numba.extending import register_jitable

from mbo.numerics.arrays import Array
from mbo.numerics.compiled import compiled


@register_jitable(fastmath={"contract"}, error_model="numpy")
def invert(matrix: Array, pivots: Array) -> None:
    """Invert a real or complex matrix in place, by Gauss–Jordan elimination with row swaps.

    This is for other kernels to call. `pivots` is work space, with one integer for each row.
    """
    size = len(matrix)
    for step in range(size):
        pivot, largest = step, 0.0
        for row in range(step, size):
            square = matrix[row, step].real ** 2 + matrix[row, step].imag ** 2
            if square > largest:
                pivot, largest = row, square
        pivots[step] = pivot
        factor = matrix[pivot, step].conjugate() * (1 / largest)
        matrix[pivot, step] = 1
        for column in range(size):
            element = matrix[pivot, column]
            matrix[pivot, column] = matrix[step, column]
            matrix[step, column] = factor * element
        for row in range(size):
            if row != step:
                factor = matrix[row, step]
                matrix[row, step] = 0
                for column in range(size):
                    matrix[row, column] -= factor * matrix[step, column]
    for step in range(size - 1, -1, -1):
        pivot = pivots[step]
        if pivot != step:
            for row in range(size):
                matrix[row, step], matrix[row, pivot] = matrix[row, pivot], matrix[row, step]


def inverses(matrices: Array) -> Array:
    """Return the inverses of complex matrices (..., n, n), and NaN for those that are singular."""
    flat = np.ascontiguousarray(matrices, complex).reshape(-1, *matrices.shape[-2:])
    return np.asarray(_inverses(flat)).reshape(matrices.shape)


@compiled
def _inverses(matrices: Array) -> Array:
    count, size = matrices.shape[:2]
    result, pivots = np.empty((count, size, size), np.complex128), np.empty(size, np.int64)
    for point in range(count):
        for row in range(size):
            for column in range(size):
                result[point, row, column] = matrices[point, row, column]
        invert(result[point], pivots)
    return result
