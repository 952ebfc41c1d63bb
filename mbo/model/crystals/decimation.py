"""The compiled decimation of a half crystal, whose small complex blocks come at many wave vectors at once.

Importing this module imports numba, which is slow.
"""

import numpy as np

from mbo.numerics.arrays import Array
from mbo.numerics.compiled import compiled
from mbo.numerics.inverse_kernel import invert

_MOST_DOUBLINGS = 64  # no wave with any damping that a double can hold crosses 2⁶⁴ layers
_NEGLIGIBLE = 1e-15  # once the product of the two hoppings is this small, they change nothing but rounding


@compiled
def decimate(diagonal: Array, hopping: Array) -> Array:
    """Return the inverse Green functions of crystal surfaces, by eliminating every other layer over and over.

    This is the method of López Sancho, López Sancho and Rubio, J. Phys. F 15, 851 (1985).

    Parameters
    ----------
    diagonal, hopping : (point, n, n)
        The blocks A and H, complex, contiguous and scaled to the order of 1. A must include some damping.

    Returns
    -------
    (2, point, n, n)
        The inverse g⁻¹ for the half crystal into which H leads, and that for the opposite half.
    """
    count, size = diagonal.shape[:2]
    surfaces, pivots = np.empty((2, count, size, size), np.complex128), np.empty(size, np.int64)
    bulk, inverse = np.empty((size, size), np.complex128), np.empty((size, size), np.complex128)
    # The hoppings inwards and outwards are kept stacked and side by side, so that two products do a step.
    stacked, beside = np.empty((2 * size, size), np.complex128), np.empty((size, 2 * size), np.complex128)
    solved = np.empty((size, 2 * size), np.complex128)
    products = np.empty((2 * size, 2 * size), np.complex128)
    for point in range(count):
        surface = surfaces[0, point]
        for row in range(size):
            for column in range(size):
                bulk[row, column] = inverse[row, column] = surface[row, column] = diagonal[point, row, column]
                stacked[row, column] = beside[row, column] = hopping[point, row, column]
                outwards = hopping[point, column, row].conjugate()
                stacked[size + row, column] = beside[row, size + column] = outwards
        for _ in range(_MOST_DOUBLINGS):
            invert(inverse, pivots)
            np.dot(inverse, beside, solved)
            np.dot(stacked, solved, products)
            inward_norm = outward_norm = 0.0
            for row in range(size):
                for column in range(size):
                    surface[row, column] -= products[row, size + column]
                    bulk[row, column] -= products[row, size + column] + products[size + row, column]
                    inverse[row, column] = bulk[row, column]
                    inwards, outwards = products[row, column], products[size + row, size + column]
                    stacked[row, column] = beside[row, column] = inwards
                    stacked[size + row, column] = beside[row, size + column] = outwards
                    inward_norm += abs(inwards.real) + abs(inwards.imag)
                    outward_norm += abs(outwards.real) + abs(outwards.imag)
            if not inward_norm * outward_norm > _NEGLIGIBLE:
                break
        for row in range(size):
            for column in range(size):
                from_behind = bulk[row, column] - surface[row, column]
                surfaces[1, point, row, column] = diagonal[point, row, column] + from_behind
    return surfaces
