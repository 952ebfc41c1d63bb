"""A long sweep of temperatures, solved by superposition.

Temperatures enter the closure only through its source, and the closure is linear. So it is solved once for
each component of the source, and each point of the sweep is a weighted sum of those answers.
"""

from dataclasses import dataclass
from math import prod

import numpy as np

from mbo.methods.dif.closure import Closure, Source
from mbo.numerics.arrays import Array, concatenate, merge_axes, once_per_matrix, split_axis

_LEAST_GAIN = 3  # mixing the answers has a cost too, so it must save this factor in the number of sources


@dataclass(frozen=True)
class Mixture:
    """The weights with which the unit sources add up to the source of each point."""

    weights: Array | None  # (..., unit source), or None if the real sources were solved for

    def of(self, answers: Array, core: int) -> Array:
        """Superpose answers, whose first axis is the unit source and whose last `core` axes are no batch."""
        if self.weights is None:
            return answers
        columns = np.moveaxis(merge_axes(answers, core), 0, -1)
        return split_axis(once_per_matrix(np.matmul, columns, self.weights), *answers.shape[-core:])

    def worst(self, residuals: Array) -> Array:
        """Return the largest residual among the unit sources."""
        return residuals if self.weights is None else residuals.max(axis=0)


def in_unit_sources(closure: Closure, source: Source) -> tuple[Source, Mixture]:
    """Return the sources to solve for, and the mixture that gives the answers to `source` from theirs.

    The source stays as it is unless its points far outnumber the systems.
    """
    weights = concatenate([merge_axes(values, 2) for values in source.real_blocks()])
    count = weights.shape[-1]
    if prod(weights.shape[:-1]) < _LEAST_GAIN * count * prod(closure.batch_shape):
        return source, Mixture(None)
    n, m = closure.k.shape[-2:]
    units = np.eye(count).reshape(count, *[1] * (weights.ndim - 1), -1, m)
    value, slope, laplace = np.split(units, [n, 2 * n], axis=-2)
    return Source(value, slope, closure.from_real(laplace)), Mixture(weights)
