"""Random numbers that are a function of (seed, stream, realisation, mode), and of nothing else.

They come from the raw bits of a counter-based generator, which NumPy keeps the same in every version.
"""

import numpy as np

from mbo.numerics.arrays import Array


def _fractions(seed: Array, stream: Array, realisation: Array, mode: Array) -> tuple[Array, Array]:
    """Two independent numbers in (0, 1)."""
    rows, row = np.unique(realisation, return_inverse=True)
    key, count = np.array([seed, stream], np.uint64), 2 * int(np.max(mode)) + 2
    bits = np.array([np.random.Philox(key=key, counter=[0, 0, 0, int(at)]).random_raw(count) for at in rows])
    fractions = ((bits >> np.uint64(12)) + 0.5) / 2.0**52
    row, column = row.reshape(realisation.shape), 2 * mode.astype(int)
    return fractions[row, column], fractions[row, column + 1]


def uniform(seed: Array, stream: Array, realisation: Array, mode: Array, low: Array, high: Array) -> Array:
    return np.where(low <= high, low + (high - low) * _fractions(seed, stream, realisation, mode)[0], np.nan)


def normal(seed: Array, stream: Array, realisation: Array, mode: Array, mean: Array, spread: Array) -> Array:
    """By the Box–Muller transform."""
    radial, angular = _fractions(seed, stream, realisation, mode)
    standard = np.sqrt(-2 * np.log(radial)) * np.cos(2 * np.pi * angular)
    return np.where(spread >= 0, mean + spread * standard, np.nan)


def choice(seed: Array, stream: Array, realisation: Array, mode: Array, *pairs: Array) -> Array:
    """`pairs` are each value followed by its weight."""
    values, weights = pairs[::2], pairs[1::2]
    left = _fractions(seed, stream, realisation, mode)[0] * sum(weights)
    chosen, valid = np.array(np.nan), np.array(True)
    for value, weight in zip(values, weights):
        chosen, left = np.where((left > 0) & (left <= weight), value, chosen), left - weight
        valid = valid & (weight >= 0)
    return np.where(valid, chosen, np.nan)
