"""Averages over the realisations of an ensemble."""

from dataclasses import dataclass

import numpy as np

from mbo.numerics.arrays import Array, safe_divide


@dataclass(frozen=True)
class Averages:
    """The statistics of a quantity over the realisations that have a value, of which there are `count`."""

    mean: Array
    standard_error: Array
    geometric_mean: Array  # with the values' sign; NaN if they have both
    count: Array

    @classmethod
    def of(cls, values: Array, axis: int) -> "Averages":
        """Average along the `axis` of the realisations, leaving out values that are not finite."""
        known = np.isfinite(values)
        values, count = np.where(known, values, 0), known.sum(axis)
        mean = safe_divide(values.sum(axis), count, np.nan)
        squares = (known * (values - np.expand_dims(mean, axis)) ** 2).sum(axis)
        with np.errstate(divide="ignore"):
            logarithm = np.log(np.abs(np.where(known, values, 1))).sum(axis) / count.clip(1)
        is_mixed = (values > 0).any(axis) & (values < 0).any(axis)
        geometric = np.where(is_mixed, np.nan, np.sign(mean) * np.exp(logarithm))
        return cls(mean, np.sqrt(safe_divide(squares, count * (count - 1.0), np.nan)), geometric, count)


NAMES = ("mean", "standard_error", "geometric_mean")
