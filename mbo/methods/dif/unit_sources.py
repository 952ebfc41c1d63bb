"""A long sweep of temperatures, from the answers to a few unit sources. The closure is linear."""

from dataclasses import dataclass
from math import prod

import numpy as np

from mbo.methods.dif.closure import Closure, Source
from mbo.numerics.arrays import Array, concatenate, merge_axes, once_per_matrix, split_axis


@dataclass(frozen=True)
class Mixture:
    weights: Array | None  # of each unit source. The answers to those have it as their first axis

    def of(self, answers: Array, core: int) -> Array:
        if self.weights is None:
            return answers
        columns = np.moveaxis(merge_axes(answers, core), 0, -1)
        return split_axis(once_per_matrix(np.matmul, columns, self.weights), *answers.shape[-core:])

    def worst(self, residuals: Array) -> Array:
        return residuals if self.weights is None else residuals.max(axis=0)


def in_unit_sources(closure: Closure, source: Source) -> tuple[Source, Mixture]:
    """The source stays as it is unless its points far outnumber the systems."""
    real = source.laplace.real + source.laplace.imag
    weights = concatenate([merge_axes(part, 2) for part in (source.value, source.slope, real)])
    if prod(weights.shape[:-1]) < 3 * (count := weights.shape[-1]) * prod(closure.batch_shape):
        return source, Mixture(None)
    n, m = closure.k.shape[-2:]
    units = np.eye(count).reshape(count, *[1] * (weights.ndim - 1), -1, m)
    value, slope, laplace = np.split(units, [n, 2 * n], axis=-2)
    laplace = closure.from_real() @ laplace if np.iscomplexobj(closure.gamma) else laplace
    return Source(value, slope, laplace), Mixture(weights)
