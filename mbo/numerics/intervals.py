"""Bounds on an expression over intervals of one of its names, and the search for narrow pulses by them.

Sampling can miss a pulse of any height, if it is narrow enough. Interval arithmetic cannot, since it bounds
each operation over all the values between two samples. Its bounds may be too wide, but they tighten as the
interval is halved.
"""

from collections.abc import Callable, Mapping
from functools import reduce

import numpy as np

from mbo.numerics.arithmetic import FUNCTIONS, Node, Operation, evaluate, names_of
from mbo.numerics.arrays import Array

Bounds = tuple[Array, Array]  # the lower and the upper

_MOST_HALVINGS = 36  # The ends of a shorter interval would be equal to a few digits.
# A formula whose terms nearly cancel has wide bounds everywhere. Its search ends with so many intervals.
_MOST_INTERVALS = 1 << 14


def _hull(*values: Array) -> Bounds:
    """Return the narrowest bounds that hold all the values."""
    return reduce(np.minimum, values), reduce(np.maximum, values)


def _rising(function: Callable[..., Array]) -> Callable[..., Bounds]:
    """Return the bounds of a function that rises with each of its operands."""
    return lambda *operands: (
        function(*(low for low, _ in operands)),
        function(*(high for _, high in operands)),
    )


def _product(left: Bounds, right: Bounds) -> Bounds:
    return _hull(*(np.nan_to_num(one * other, nan=0.0) for one in left for other in right))


def _unless_infinite(within: Bounds, has_a_pole: Array) -> Bounds:
    """Return the bounds `within`, or −∞ and ∞ for the intervals that hold a pole."""
    return np.where(has_a_pole, -np.inf, within[0]), np.where(has_a_pole, np.inf, within[1])


def _reciprocal(operand: Bounds) -> Bounds:
    low, high = operand
    return _unless_infinite((1 / high, 1 / low), (low <= 0) & (high >= 0))


def _magnitude(operand: Bounds) -> Bounds:
    low, high = operand
    return np.maximum(np.maximum(low, -high), 0), np.maximum(-low, high)


def _positive_part(operand: Bounds) -> Bounds:
    """Leave out the negative values, which only the width of the bounds has brought in."""
    return np.maximum(operand[0], 0), np.maximum(operand[1], 0)


def _power(base: Bounds, exponent: Bounds) -> Bounds:
    """Bound a power by its corners, and by its value at the base 0. Only a whole exponent allows a sign."""
    is_whole = (exponent[0] == exponent[1]) & (exponent[0] % 1 == 0)
    low, high = (np.where(is_whole, end, np.maximum(end, 0)) for end in base)
    within = _hull(*(one**other for one in (low, np.clip(0.0, low, high), high) for other in exponent))
    return _unless_infinite(within, (low < 0) & (high >= 0) & (exponent[0] < 0))


def _holds(operand: Bounds, phase: float, period: float) -> Array:
    """Tell whether an interval holds the phase, up to whole periods."""
    return np.asarray(np.ceil((operand[0] - phase) / period) <= np.floor((operand[1] - phase) / period))


def _cosine(operand: Bounds) -> Bounds:
    low, high = _hull(*map(np.cos, operand))
    has_a_trough, has_a_crest = _holds(operand, np.pi, 2 * np.pi), _holds(operand, 0, 2 * np.pi)
    return np.where(has_a_trough, -1, low), np.where(has_a_crest, 1, high)


_BOUNDS: dict[str, Callable[..., Bounds]] = {
    **{name: _rising(FUNCTIONS[name]) for name in ("exp", "sinh", "tanh", "atan", "min", "max")},
    "+": _rising(np.add),
    "-": lambda left, right: (left[0] - right[1], left[1] - right[0]),
    "negative": lambda operand: (-operand[1], -operand[0]),
    "*": _product,
    "/": lambda left, right: _product(left, _reciprocal(right)),
    "**": _power,
    "abs": _magnitude,
    "sqrt": lambda operand: _rising(np.sqrt)(_positive_part(operand)),
    "log": lambda operand: _rising(np.log)(_positive_part(operand)),
    "cosh": lambda operand: _rising(np.cosh)(_magnitude(operand)),
    "coth": lambda operand: _reciprocal(_rising(np.tanh)(operand)),
    "cos": _cosine,
    "sin": lambda operand: _cosine((operand[0] - np.pi / 2, operand[1] - np.pi / 2)),
    "tan": lambda operand: _unless_infinite(_rising(np.tan)(operand), _holds(operand, np.pi / 2, np.pi)),
}


def bounds(node: Node, values: Mapping[str, Array], name: str, interval: Bounds) -> Bounds:
    """Bound an expression while `name` runs over an interval, and the other names have their `values`."""
    if name not in names_of(node):
        return (evaluate(node, values),) * 2
    if not isinstance(node, Operation):
        return interval
    operands = [bounds(operand, values, name, interval) for operand in node.operands]
    with np.errstate(all="ignore"):
        # Any other operation only checks its first operand, and passes it on.
        return _BOUNDS[node.name](*operands) if node.name in _BOUNDS else operands[0]


def hidden_pulses(node: Node, values: Mapping[str, Array], name: str, grid: Array, least: float) -> Array:
    """Return values of `name` at which an expression has a pulse that its samples on a grid do not show.

    Parameters
    ----------
    node, name
        The expression, and the name that runs over the grid.
    values : (..., 1)
        The values of the other names. A pulse counts if any member of their batch has it.
    grid : (sample)
        Evenly spaced values of the name.
    least
        The height of the lowest pulse that counts, as a share of the range of the samples.
    """

    def at(places: Array) -> Array:
        return evaluate(node, {**values, name: places})

    def anywhere(is_true: Array) -> Array:
        return np.asarray(is_true.reshape(-1, is_true.shape[-1]).any(axis=0))

    if name not in names_of(node):
        return np.empty(0)
    samples, lows, highs = at(grid), grid[:-1], grid[1:]
    owners = np.arange(len(grid) - 1)  # Each interval remembers the step of the grid that it lies in.
    # A round peak or a kink between two samples shows in their second differences, and is no pulse.
    bends = np.abs(np.diff(samples, 2))
    bends = np.concatenate([bends[..., :1], bends, bends[..., -1:]], axis=-1)
    bends, extent = bends[..., :-1] + bends[..., 1:], np.ptp(samples, axis=-1, keepdims=True)
    slopes, pulses = np.diff(samples) / np.diff(grid), [np.empty(0)]
    with np.errstate(all="ignore"):
        for _ in range(_MOST_HALVINGS):
            middles, (lower, upper) = (lows + highs) / 2, _hull(at(lows), at(highs))
            straight = samples[..., owners] + slopes[..., owners] * (middles - grid[owners])
            stands_out = np.abs(at(middles) - straight) > least * extent + bends[..., owners]
            pulses.append(middles[anywhere(stands_out)])
            # An interval is searched further if the expression might go well beyond its values at the ends.
            margin = least / 2 * np.maximum(extent, np.maximum(-lower, upper)) + bends[..., owners]
            lowest, highest = bounds(node, values, name, (lows, highs))
            stays_within = (lowest >= lower - margin) & (highest <= upper + margin)
            is_open = anywhere(~stays_within & np.isfinite(margin))
            if not 0 < is_open.sum() <= _MOST_INTERVALS:
                break
            lows = np.append(lows[is_open], middles[is_open])
            highs = np.append(middles[is_open], highs[is_open])
            owners = np.tile(owners[is_open], 2)
    return np.sort(np.concatenate(pulses))
