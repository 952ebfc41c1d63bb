"""Measures how far a stored variable lies from a fresh one, on scales that do not magnify rounding.

Each variable declares one of these functions as its `Scale`, and `mbo reproduce` holds it to `TOLERANCE`.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from mbo.numerics.arrays import Array, safe_divide

TOLERANCE = 1e-9  # above the rounding by which processors differ, and below any change that matters
_THREE_DIGITS = 1e-3
# Floors that only keep 0/0 away. The larger one also ignores values that are close to underflow.
_TINY = 1e-300
_NEAR_UNDERFLOW = 1e-250


@dataclass(frozen=True)
class Pair:
    """One variable, as stored and as computed now, in the solvers' units and with 0 for NaN."""

    name: str
    quantity: str
    old: Array
    new: Array
    swept_axes: int
    frequency: float  # a typical one of the system
    sibling: Callable[[str], "Pair"]  # another variable of the stage


Scale = Callable[[Pair], float]


def own_size(pair: Pair, least: float = _TINY) -> float:
    """Return max|new − old| / (max|new| + least) within one point, at the point where it is largest."""
    size = np.abs(pair.new).max(axis=tuple(range(pair.swept_axes, pair.new.ndim)), keepdims=True)
    return float((np.abs(pair.new - pair.old) / (size + least)).max())


def by_reciprocals(pair: Pair) -> float:
    """Compare the reciprocals of a ratio whose denominator may be rounding, as a probe's current is."""
    return own_size(replace(pair, old=safe_divide(1.0, pair.old), new=safe_divide(1.0, pair.new)))


def natural_size(pair: Pair) -> float:
    """Compare a difference of larger terms, which keeps their rounding however small it is.

    This is `own_size` with a floor, which is a small share of the quantity's typical size in this system.
    """
    omega = pair.frequency
    least = {
        "number": 0.1,
        "entropy": 0.1,
        "energy": 1e-3 * omega,
        "current": 1e-4 * omega**2,
        "conductance": 1e-3 * omega,
    }
    return own_size(pair, least.get(pair.quantity, _NEAR_UNDERFLOW))


def as_a_set(pair: Pair) -> float:
    """Compare one part of a list of complex numbers, such as poles, whose order means nothing.

    Poles are stored by their real parts. Where those are equal, rounding decides the order, and so it
    changes from one processor to another. Each stored number is therefore paired with a fresh one such
    that the distances are least.
    """
    from scipy.optimize import linear_sum_assignment

    name = pair.name.rpartition("_")[0]
    real, imaginary = pair.sibling(f"{name}_real"), pair.sibling(f"{name}_imag")
    if max(natural_size(real), natural_size(imaginary)) <= TOLERANCE:  # they are in the same order
        return natural_size(pair)
    old, new = real.old + 1j * imaginary.old, real.new + 1j * imaginary.new
    partners = np.empty(old.shape, int)
    for point in np.ndindex(old.shape[:-1]):
        _, partners[point] = linear_sum_assignment(np.abs(new[point][:, None] - old[point]))
    return natural_size(replace(pair, old=np.take_along_axis(pair.old, partners, axis=-1)))


def to_stated_accuracy(pair: Pair) -> float:
    """Compare a value that magnifies rounding, and is given wherever it has three digits, to those digits."""
    return own_size(pair) * TOLERANCE / _THREE_DIGITS


def estimate(pair: Pair) -> float:
    """Accept any estimate of an error, since it changes with the machine and with better ways to estimate."""
    return 0.0
