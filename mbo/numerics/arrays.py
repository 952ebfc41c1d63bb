"""Helpers for arrays whose leading axes are a batch.

The axes that follow the batch are the *core*: one for a vector, and two for a matrix.
"""

from collections.abc import Callable
from functools import lru_cache
from itertools import accumulate
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
EPSILON = float(np.finfo(float).eps)
CACHED_ELEMENTS = 1 << 16  # a working array of so many doubles, half a megabyte, stays in the cache
# NumPy reduces slowly along a short axis. With at most so many elements in each of at least so many rows,
# a transposed copy is up to ten times faster. With long rows it is slower.
_SHORT_ROW, _MANY_ROWS = 32, 200


@lru_cache(maxsize=1024)
def broadcast_shapes(*shapes: tuple[int, ...]) -> tuple[int, ...]:
    """Return `np.broadcast_shapes`, which takes longer than most operations on a small model's arrays."""
    return np.broadcast_shapes(*shapes)


def concatenate(arrays: list[Array], core: int = 1) -> Array:
    """Concatenate along the last axis, broadcasting all but the last `core` axes."""
    if len(batches := {array.shape[:-core] for array in arrays}) > 1:
        batch = broadcast_shapes(*batches)
        arrays = [_with_batch(array, batch, core) for array in arrays]
    return np.concatenate(arrays, axis=-1)


def _with_batch(array: Array, batch: tuple[int, ...], core: int) -> Array:
    return array if array.shape[:-core] == batch else np.broadcast_to(array, batch + array.shape[-core:])


def stack(arrays: list[Array], axis: int = -1) -> Array:
    """Stack arrays along a new axis, after broadcasting them to one shape."""
    arrays = list(map(np.asarray, arrays))
    shape = broadcast_shapes(*{array.shape for array in arrays})
    axis %= len(shape) + 1
    stacked = np.empty((*shape[:axis], len(arrays), *shape[axis:]), np.result_type(*arrays))
    for position, array in enumerate(arrays):
        index: tuple[slice | int, ...] = (slice(None),) * axis + (position,)
        stacked[index] = array
    return stacked


def diagonal(matrices: Array) -> Array:
    """Return a read-only view (..., n) of the diagonals of matrices (..., n, n)."""
    return matrices.diagonal(axis1=-2, axis2=-1)


def diagonal_matrix(values: Array) -> Array:
    """Return the matrices (..., n, n) that have the values (..., n) on their diagonals."""
    return values[..., None] * np.eye(values.shape[-1])


def symmetric(matrices: Array) -> Array:
    """Return the symmetric part (A + Aᵀ)/2 of each matrix."""
    return (matrices + matrices.mT) * 0.5


def outer(left: Array, right: Array) -> Array:
    """Return the outer products (..., m, n) of vectors (..., m) and (..., n)."""
    return left[..., :, None] * right[..., None, :]


def max_abs(values: Array, core: int = 1) -> Array:
    """Return the largest magnitude over the last `core` axes, or 0 if they are empty."""
    leading = values.shape[: values.ndim - core]
    rows = prod(leading)
    if rows >= _MANY_ROWS and 0 < values.size <= _SHORT_ROW * rows:
        return np.abs(values.reshape(rows, -1).T, order="C").max(axis=0).reshape(leading)
    return np.maximum.reduce(np.abs(values), tuple(range(-core, 0)), initial=0.0)


def safe_divide(numerator: Array | float, denominator: Array, otherwise: float = 0.0) -> Array:
    """Return numerator / denominator, and `otherwise` where the denominator is zero."""
    usable = denominator != 0
    if np.count_nonzero(usable) == np.size(usable):
        return np.asarray(numerator / denominator)
    return np.where(usable, numerator / np.where(usable, denominator, 1), otherwise)


def symplectic_form(modes: int) -> Array:
    """Return σ = [[0, 1], [−1, 0]] in blocks of the size `modes`, for which [x_a, x_b] = iσ_ab."""
    return np.eye(2 * modes, k=modes) - np.eye(2 * modes, k=-modes)


def slices_by_cost(count: int, cost_each: int, budget: int) -> list[slice]:
    """Cut range(count) into slices that each cost about `budget`."""
    step = max(1, budget // max(1, cost_each))
    return [slice(start, min(start + step, count)) for start in range(0, count, step)]


def safe_inverse(matrices: Array) -> Array:
    """Return the inverse of each matrix, and NaN for those that are singular."""
    try:
        return np.linalg.inv(matrices)
    except np.linalg.LinAlgError:
        singular = (np.linalg.slogdet(matrices)[0] == 0)[..., None, None]
        regular = np.where(singular, np.eye(matrices.shape[-1]), matrices)
        return np.where(singular, np.nan, np.linalg.inv(regular))


def once_per_matrix(operation: Callable[[Array, Array], Array], matrices: Array, vectors: Array) -> Array:
    """Apply a product or a solve once to all the vectors of a batch that meet the same matrix.

    Parameters
    ----------
    operation
        A function of matrices and columns, such as `np.matmul` or `np.linalg.solve`.
    matrices : (..., m, n)
    vectors : (..., n)
        Their batches broadcast. The axes along which the matrices are alike become columns.

    Returns
    -------
    (..., m)
    """
    batch = broadcast_shapes(matrices.shape[:-2], vectors.shape[:-1])
    matrix_batch = (1,) * (len(batch) + 2 - matrices.ndim) + matrices.shape[:-2]
    folded = [axis for axis, size in enumerate(matrix_batch) if size == 1]
    ends = list(range(-len(folded), 0))
    columns = np.moveaxis(np.broadcast_to(vectors, (*batch, vectors.shape[-1])), folded, ends)
    kept = tuple(size for size in matrix_batch if size != 1)
    columns = columns.reshape(*kept, vectors.shape[-1], -1)
    result = operation(matrices.reshape(kept + matrices.shape[-2:]), columns)
    return np.moveaxis(result.reshape(*result.shape[:-1], *(batch[axis] for axis in folded)), ends, folded)


def matrix_vector_product(matrices: Array, vectors: Array) -> Array:
    """Return the products (..., m) of matrices (..., m, n) and vectors (..., n), whose batches broadcast.

    On a grid, where every matrix meets every vector, they are all one large product.
    """
    batch = broadcast_shapes(matrices.shape[:-2], vectors.shape[:-1])
    of_matrices, of_vectors = (
        (1,) * (len(batch) - len(shape)) + shape for shape in (matrices.shape[:-2], vectors.shape[:-1])
    )
    if prod(of_matrices) == prod(batch):
        return (matrices @ vectors[..., None])[..., 0]
    if prod(of_matrices) * prod(of_vectors) != prod(batch):
        return once_per_matrix(np.matmul, matrices, vectors)
    *_, rows, size = matrices.shape
    columns = matrices.reshape(prod(of_matrices) * rows, size).T
    vectors = vectors.reshape(prod(of_vectors), size)
    if columns.dtype == complex and not vectors.imag.any():  # A real product takes half the time.
        products = (vectors.real.copy() @ np.ascontiguousarray(columns).view(float)).view(complex)
    else:
        products = vectors @ columns
    interleaved = [axis + start for axis in range(len(batch)) for start in (0, len(batch))]
    return products.reshape(*of_vectors, *of_matrices, rows).transpose(*interleaved, -1).reshape(*batch, rows)


def blocks(rows: list[list[Array]]) -> Array:
    """Assemble block matrices over the last two axes, as np.block does, with the batch axes broadcast."""
    batch = broadcast_shapes(*(block.shape[:-2] for row in rows for block in row))
    return np.concatenate(
        [np.concatenate([_with_batch(block, batch, 2) for block in row], -1) for row in rows], -2
    )


def merge_axes(values: Array, *sizes: int) -> Array:
    """Fuse the last axes in groups of these sizes. The sizes 2, 1 turn (..., a, b, c) into (..., ab, c)."""
    return values.reshape(_merged_shape(values.shape, sizes))


@lru_cache(maxsize=1024)
def _merged_shape(shape: tuple[int, ...], sizes: tuple[int, ...]) -> tuple[int, ...]:
    start = len(shape) - sum(sizes)
    ends = [start + end for end in accumulate(sizes)]
    return (*shape[:start], *(prod(shape[end - size : end]) for end, size in zip(ends, sizes)))


def split_axis(values: Array, *shape: int) -> Array:
    """Split the last axis into several."""
    return values.reshape(*values.shape[:-1], *shape)


def real_product(left: Array, right: Array) -> Array:
    """Return Re(left @ right.mT) for complex matrices, at half the cost of the complex product."""
    return np.ascontiguousarray(left, complex).view(float) @ np.conjugate(right, order="C").view(float).mT
