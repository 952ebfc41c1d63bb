"""Random numbers that are a function of (seed, stream, realisation, mode), and of nothing else.

A value therefore does not depend on how a sweep is cut into tiles. The seed and the stream are single
numbers, and the other arguments broadcast. The values come from the raw bits of a counter-based generator,
which NumPy keeps the same in every version.
"""

from typing import Any

import numpy as np

from mbo.numerics.arrays import Array


def _fractions(seed: Array, stream: Array, realisation: Array, mode: Array) -> tuple[Array, Array]:
    """Return two independent numbers in (0, 1) for each realisation and mode."""
    rows, row = np.unique(realisation, return_inverse=True)
    # Each step of the counter gives four numbers, for two modes. The steps before the first mode are skipped.
    skipped = int(np.min(mode)) // 2
    column = 2 * mode.astype(int) - 4 * skipped
    generator = np.random.Philox(key=np.array([seed, stream], np.uint64))
    start: Any = generator.state  # resetting one generator is several times faster than making many
    counter = start["state"]["counter"] = [skipped, 0, 0, 0]
    bits = np.empty((len(rows), int(np.max(column)) + 2), np.uint64)
    for position, number in enumerate(rows.astype(int).tolist()):
        counter[3] = number
        generator.state = start
        bits[position] = generator.random_raw(bits.shape[1])
    fractions = ((bits >> np.uint64(12)) + 0.5) / 2.0**52
    row = row.reshape(realisation.shape)
    return fractions[row, column], fractions[row, column + 1]


def uniform(seed: Array, stream: Array, realisation: Array, mode: Array, low: Array, high: Array) -> Array:
    """Draw numbers evenly between `low` and `high`. They are NaN where those are in the wrong order."""
    return np.where(low <= high, low + (high - low) * _fractions(seed, stream, realisation, mode)[0], np.nan)


def normal(seed: Array, stream: Array, realisation: Array, mode: Array, mean: Array, spread: Array) -> Array:
    """Draw Gaussian numbers by the Box–Muller transform. They are NaN where the spread is negative."""
    radial, angular = _fractions(seed, stream, realisation, mode)
    standard = np.sqrt(-2 * np.log(radial)) * np.cos(2 * np.pi * angular)
    return np.where(spread >= 0, mean + spread * standard, np.nan)


def choice(seed: Array, stream: Array, realisation: Array, mode: Array, *pairs: Array) -> Array:
    """Draw one of several values. `pairs` lists each value followed by its weight, which must be ≥ 0."""
    values, weights = pairs[::2], pairs[1::2]
    remainder = _fractions(seed, stream, realisation, mode)[0] * sum(weights)
    chosen, valid = np.array(np.nan), np.array(True)
    for value, weight in zip(values, weights):
        chosen = np.where((remainder > 0) & (remainder <= weight), value, chosen)
        remainder = remainder - weight
        valid = valid & (weight >= 0)
    return np.where(valid, chosen, np.nan)
