"""How far a stored variable lies from a fresh one, on scales that do not magnify rounding."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mbo.numerics.arrays import Array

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


def estimate(pair: Pair) -> float:
    """An estimate of error changes with the machine, and whenever we learn to estimate better."""
    return 0.0
