"""Sums over indices, and linear systems, for arrays whose *last* axes run over a long batch.

Small arrays are handled by vector operations along the batch, and large ones by BLAS and LAPACK.
"""

from math import prod

import numpy as np

from mbo.numerics.arrays import Array

_SMALL_SUM = 3000  # Up to so many terms for each member of the batch, copying it for BLAS does not pay.
_SMALL_ORDER, _LONG_BATCH = 32, 150  # The same holds for a linear system of this order, in so long a batch.
# A row needs a swap if its elements exceed its pivot by this factor, the usual bound of threshold pivoting.
_LARGEST_RATIO = 10.0


def batch_last(values: Array, axes: int = 1) -> Array:
    """Return a copy in which the first `axes` axes have become the last ones."""
    return np.ascontiguousarray(values.transpose(*range(axes, values.ndim), *range(axes)))


def batch_first(values: Array) -> Array:
    """Return a copy in which the last axis has become the first."""
    return np.ascontiguousarray(values.transpose(-1, *range(values.ndim - 1)))


def contract(subscripts: str, left: Array, right: Array) -> Array:
    """Do what `np.einsum` does with subscripts such as "ij,jk->ik", for arrays with a batch after those."""
    of_left, of_right, of_result = subscripts.replace("->", ",").split(",")
    sizes = dict(zip(of_left, left.shape)) | dict(zip(of_right, right.shape))
    is_large = prod(sizes.values()) > _SMALL_SUM
    return np.asarray(
        np.einsum(f"{of_left}...,{of_right}...->{of_result}...", left, right, optimize=is_large)
    )


def solve_augmented(systems: Array) -> Array:
    """Return the solutions x (n, column, batch) of A x = b, given [A b] with the axes (n, n + column, batch).

    This is fastest if A needs no row swaps, as when it is near the identity.
    """
    order = len(systems)
    if order > _SMALL_ORDER or systems.shape[-1] < _LONG_BATCH:
        return _by_lapack(systems)
    solutions, is_stable = _without_swaps(systems)
    if not is_stable.all():
        solutions[..., ~is_stable] = _by_lapack(systems[..., ~is_stable])
    return solutions


def _by_lapack(systems: Array) -> Array:
    matrices, sides = np.split(systems.transpose(2, 0, 1), [len(systems)], axis=-1)
    return np.linalg.solve(matrices, sides).transpose(1, 2, 0)


def _without_swaps(systems: Array) -> tuple[Array, Array]:
    """Return the solutions by Crout's elimination, and whether each system's pivots were large enough."""
    order, factors = len(systems), np.empty_like(systems)
    squared_norms = np.empty((order, systems.shape[-1]))  # of the rows of U
    with np.errstate(all="ignore"):
        for at in range(order):  # This gives a column of L, and a row of [U L⁻¹b]. The diagonal of U is 1.
            column, row = factors[at:, at], factors[at, at + 1 :]
            np.einsum("ikb,kb->ib", factors[at:, :at], factors[:at, at], out=column)
            np.subtract(systems[at:, at], column, out=column)
            np.einsum("kb,kjb->jb", factors[at, :at], factors[:at, at + 1 :], out=row)
            np.subtract(systems[at, at + 1 :], row, out=row)
            row *= 1 / column[0]
            np.einsum("jb,jb->b", row[: order - at - 1], row[: order - at - 1], out=squared_norms[at])
        solutions = factors[:, order:]
        for at in reversed(range(order - 1)):
            solutions[at] -= np.einsum("kb,kjb->jb", factors[at, at + 1 : order], solutions[at + 1 :])
    return solutions, squared_norms.max(axis=0) <= _LARGEST_RATIO**2
