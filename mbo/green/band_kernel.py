"""The elimination of `BandGreen`, compiled. Its inner loops run over frequencies, and so are vectorised."""

import numpy as np

from mbo.numerics.arrays import Array
from mbo.numerics.compiled import compiled

_AT_ONCE = 128
# A pivot of this share of V_uu counts as a multiplier of 1. One that is lost in rounding then counts as
# a large one, even where no bond follows it.
_SMALL_PIVOT = 1e-8


@compiled
def eliminated(
    band: Array, inertia: Array, contacts: Array, reached: Array, squares: Array
) -> tuple[Array, Array, Array]:
    """For one system: g (contact, contact2, frequency), the negative pivots, and the largest multiplier.

    Only the first `reached[place]` contacts have touched the band up to a place. g is left upper triangular.
    """
    (modes, width), count = band.shape, contacts.shape[1]
    green, negative, growth = (
        np.zeros((count, count, len(squares))),
        np.zeros(len(squares)),
        np.zeros(len(squares)),
    )
    for start in range(0, len(squares), _AT_ONCE):
        x = squares[start : start + _AT_ONCE].copy()
        size = len(x)
        # What the rows so far add to the next few, which take turns in the first axis.
        rows, loads = np.zeros((width, width, size)), np.zeros((width, count, size))
        total, inverse, factor = np.zeros((count, count, size)), np.empty(size), np.empty(size)
        below, worst = np.zeros(size), np.zeros(size)
        for place in range(modes):
            own, active = place % width, reached[place]
            stiffness, mass = band[place, 0], inertia[place]
            for at in range(size):
                pivot = rows[own, 0, at] + (stiffness - mass * x[at])
                inverse[at] = 1 / (pivot if pivot != 0 else 1e-17 * stiffness + 1e-100)
                below[at] += 1.0 if pivot < 0 else 0.0
                worst[at] = max(worst[at], _SMALL_PIVOT * abs(stiffness * inverse[at]))
            for offset in range(1, width):
                bond = band[place, offset]
                for at in range(size):
                    rows[own, offset, at] += bond
            for contact in range(active):
                touch = contacts[place, contact]
                for at in range(size):  # numbers on the point of underflow are very slow
                    load = loads[own, contact, at] + touch
                    loads[own, contact, at] = load if abs(load) > 1e-120 else 0.0
            for contact in range(active):
                for at in range(size):
                    factor[at] = loads[own, contact, at] * inverse[at]
                for other in range(contact, active):
                    for at in range(size):
                        total[contact, other, at] += factor[at] * loads[own, other, at]
            for offset in range(1, width):
                later = (place + offset) % width
                for at in range(size):
                    factor[at] = rows[own, offset, at] * inverse[at]
                    worst[at] = max(worst[at], abs(factor[at]))
                for beyond in range(width - offset):
                    for at in range(size):
                        rows[later, beyond, at] -= factor[at] * rows[own, offset + beyond, at]
                for contact in range(active):
                    for at in range(size):
                        loads[later, contact, at] -= factor[at] * loads[own, contact, at]
            rows[own], loads[own, :active] = 0.0, 0.0
        green[:, :, start : start + size] = total
        negative[start : start + size], growth[start : start + size] = below, worst
    return green, negative, growth
