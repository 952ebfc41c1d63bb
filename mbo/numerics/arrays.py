"""Helpers for arrays whose leading axes are a batch."""

from collections.abc import Callable
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
EPSILON = float(np.finfo(float).eps)


def concatenate(arrays: list[Array], core: int = 1) -> Array:
    """Concatenate along the last axis, broadcasting all but the last `core` axes."""
    batch = np.broadcast_shapes(*(array.shape[:-core] for array in arrays))
    return np.concatenate([_with_batch(array, batch, core) for array in arrays], axis=-1)


def _with_batch(array: Array, batch: tuple[int, ...], core: int) -> Array:
    return array if array.shape[:-core] == batch else np.broadcast_to(array, batch + array.shape[-core:])


def stack(arrays: list[Array], axis: int = -1) -> Array:
    return np.stack(np.broadcast_arrays(*arrays), axis=axis)


def diagonal(matrices: Array) -> Array:
    return np.diagonal(matrices, axis1=-2, axis2=-1)


def diagonal_matrix(values: Array) -> Array:
    return values[..., None] * np.eye(values.shape[-1])


def symmetric(matrices: Array) -> Array:
    return (matrices + matrices.mT) / 2


def outer(left: Array, right: Array) -> Array:
    return left[..., :, None] * right[..., None, :]


def max_abs(values: Array, core: int = 1) -> Array:
    """The largest magnitude over the last `core` axes."""
    leading = values.shape[: values.ndim - core]
    if 0 < values.size <= 32 * prod(leading) and prod(leading) >= 200:  # NumPy is slow along a short axis
        return np.abs(values.reshape(prod(leading), -1).T, order="C").max(axis=0).reshape(leading)
    return np.abs(values).max(axis=tuple(range(-core, 0)), initial=0.0)


def safe_divide(numerator: Array | float, denominator: Array, otherwise: float = 0.0) -> Array:
    """numerator / denominator, and `otherwise` where the denominator is zero."""
    usable = denominator != 0
    return np.where(usable, numerator / np.where(usable, denominator, 1), otherwise)


def slices_by_cost(count: int, cost_each: int, budget: int) -> list[slice]:
    """Cut range(count) into slices that each cost about `budget`."""
    step = max(1, budget // max(1, cost_each))
    return [slice(start, min(start + step, count)) for start in range(0, count, step)]


def safe_inverse(matrices: Array) -> Array:
    """The inverse, and NaN for those of the batch that are singular."""
    try:
        return np.linalg.inv(matrices)
    except np.linalg.LinAlgError:
        singular = (np.linalg.slogdet(matrices)[0] == 0)[..., None, None]
        return np.where(
            singular, np.nan, np.linalg.inv(np.where(singular, np.eye(matrices.shape[-1]), matrices))
        )


def once_per_matrix(operation: Callable[[Array, Array], Array], matrices: Array, vectors: Array) -> Array:
    """A product or a solve, done once for all the vectors of a batch that meet the same matrix."""
    batch = np.broadcast_shapes(matrices.shape[:-2], vectors.shape[:-1])
    own = (1,) * (len(batch) + 2 - matrices.ndim) + matrices.shape[:-2]
    folded = [axis for axis, size in enumerate(own) if size == 1]
    ends = list(range(-len(folded), 0))
    columns = np.moveaxis(np.broadcast_to(vectors, (*batch, vectors.shape[-1])), folded, ends)
    kept = tuple(size for size in own if size != 1)
    result = operation(
        matrices.reshape(kept + matrices.shape[-2:]), columns.reshape(*kept, vectors.shape[-1], -1)
    )
    return np.moveaxis(result.reshape(*result.shape[:-1], *(batch[axis] for axis in folded)), ends, folded)


def blocks(rows: list[list[Array]]) -> Array:
    """np.block over the last two axes, with the batch axes broadcast."""
    batch = np.broadcast_shapes(*(block.shape[:-2] for row in rows for block in row))
    return np.block([[_with_batch(block, batch, 2) for block in row] for row in rows])


def merge_axes(values: Array, *sizes: int) -> Array:
    """Reshape the last axes, fusing neighbours in groups of the given sizes."""
    start = values.ndim - sum(sizes)
    ends = start + np.cumsum(sizes)
    return values.reshape(
        *values.shape[:start], *(prod(values.shape[end - size : end]) for end, size in zip(ends, sizes))
    )


def split_axis(values: Array, *shape: int) -> Array:
    """Split the last axis into several."""
    return values.reshape(*values.shape[:-1], *shape)


def real_product(left: Array, right: Array) -> Array:
    """Re(left @ right.mT) of complex matrices, at half the cost of the complex product."""
    return np.ascontiguousarray(left, complex).view(float) @ np.conjugate(right, order="C").view(float).mT
