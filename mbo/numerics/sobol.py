"""Scrambled Sobol sequences in up to three dimensions.

They are those of `scipy.stats.qmc.Sobol`, whose import alone takes as long as a third of a sum over an
interface. A coordinate of the point i is the exclusive or of the *direction numbers* that the binary digits
of i's Gray code pick. Scrambling multiplies their digits by a random triangular matrix, and adds a random
shift, both modulo 2 (Matoušek, J. Complexity 14, 527 (1998)).
"""

import numpy as np

from mbo.numerics.arrays import Array

_BITS = 30  # the binary digits of a coordinate, which allow 2³⁰ points
_PLACES = 1 << np.arange(_BITS)[::-1]  # the value of each digit, from the leading one


class Sobol:
    """A sequence of points in the unit cube, each uniformly distributed, and together far more even."""

    def __init__(self, dimension: int, random: np.random.Generator) -> None:
        (random,) = random.spawn(1)
        self._shift = random.integers(2, size=(dimension, _BITS), dtype=np.uint32) @ _PLACES[::-1]
        mixing = np.tril(random.integers(2, size=(dimension, _BITS, _BITS), dtype=np.uint32), -1)
        digits = _direction_numbers()[:dimension, :, None] // _PLACES % 2  # (dimension, number, digit)
        self._directions = (digits + digits @ mixing.mT) % 2 @ _PLACES
        self._count = 0

    def next_points(self, count: int) -> Array:
        """Return the next points, with the axes (point, dimension)."""
        indices = self._count + np.arange(count)
        self._count += count
        gray_codes, points = indices ^ (indices >> 1), np.tile(self._shift, (count, 1))
        for digit in range(self._count.bit_length()):
            points ^= (gray_codes[:, None] >> digit & 1) * self._directions[:, digit]
        return np.asarray(points / 2**_BITS)


def _direction_numbers() -> Array:
    """Return Sobol's numbers (dimension, number), from the polynomials 1, x + 1 and x² + x + 1."""
    second, third = [1, 3], [1, 3]
    while len(second) < _BITS:
        second.append(2 * second[-1] ^ second[-1])
        third.append(2 * third[-1] ^ 4 * third[-2] ^ third[-2])
    return np.asarray(np.array([[1] * _BITS, second, third]) * _PLACES)
