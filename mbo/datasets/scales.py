"""How far a stored variable lies from a fresh one, on scales that do not magnify rounding."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from mbo.numerics.arrays import Array, safe_divide

TOLERANCE = 1e-9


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


def own_size(pair: Pair, least: float = 1e-300) -> float:
    """The largest difference at any point, over the variable's size at that point."""
    size = np.abs(pair.new).max(axis=tuple(range(pair.swept_axes, pair.new.ndim)), keepdims=True)
    return float((np.abs(pair.new - pair.old) / (size + least)).max())


def by_reciprocals(pair: Pair) -> float:
    """Compare the reciprocals of a ratio whose denominator may be rounding, as a probe's current is."""
    return own_size(replace(pair, old=safe_divide(1.0, pair.old), new=safe_divide(1.0, pair.new)))


def natural_size(pair: Pair) -> float:
    """The same for a difference of larger terms, whose rounding it keeps however small it is."""
    omega = pair.frequency
    least = {
        "number": 0.1,
        "entropy": 0.1,
        "energy": 1e-3 * omega,
        "current": 1e-4 * omega**2,
        "conductance": 1e-3 * omega,
    }
    return own_size(pair, least.get(pair.quantity, 1e-250))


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


def estimate(pair: Pair) -> float:
    """An estimate of error changes with the machine, and whenever we learn to estimate better."""
    return 0.0
