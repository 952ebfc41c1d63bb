"""The part of a state that results are made of, and on which energies and flows depend.

Every energy and every flow of energy has a quadrature x as a factor. The other factor is one of the variables
y, or the noise, which enters only through two sums over each channel, Σ_k N_k and Σ_k γ_k N_k. So a *reading*
of the state has one row for each quadrature, and the columns y, then those sums, and then a constant. An
*observable* is a matrix of the same shape, and its value is the sum of their products.

These matrices are small and many, so their batch axes come last.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mbo.numerics.arrays import Array


@dataclass(frozen=True)
class Reading:
    """The reading of a state, or of a sum of states."""

    mean: Array  # (x, ...)
    covariance: Array  # (x, x2, ...)
    matrix: Array  # (x, column, ...)

    @classmethod
    def of(cls, covariance: Array, mean_products: Array, sums: Array, count: Array) -> "Reading":
        """Join the rows (x, y, ...) of 𝕎 and of ⟨y⟩⟨y⟩ᵀ, the sums (x, sum, ...) and the number of states."""
        x, size, *batch = covariance.shape
        matrix = np.empty((x, size + sums.shape[1] + 1, *batch))
        np.add(covariance, mean_products, out=matrix[:, :size])
        matrix[:, size:-1], matrix[:, -1] = sums, count
        # The mean is its own product with the constant 1.
        return cls(mean_products[:, -1], covariance[:, :x], matrix)

    def __getitem__(self, index: Any) -> "Reading":
        return Reading(self.mean[index], self.covariance[index], self.matrix[index])

    def __call__(self, observables: Array) -> Array:
        """Return the values (quantity, ...) of some observables (quantity, x, column, ...)."""
        return np.asarray(np.einsum("qxc...,xc...->q...", observables, self.matrix))

    def size_of_terms(self, observable: Array) -> Array:
        """Return the sum (...) of the magnitudes of the terms in one observable's value."""
        return np.asarray(np.einsum("xc...,xc...->...", np.abs(observable), np.abs(self.matrix)))
