"""Helpers for arrays whose leading axes are a batch."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
EPSILON = float(np.finfo(float).eps)


def join(arrays: list[Array], core: int = 1) -> Array:
    """Concatenate along the last axis, broadcasting all but the last `core` axes."""
    batch = np.broadcast_shapes(*(array.shape[:-core] for array in arrays))
    return np.concatenate([np.broadcast_to(array, batch + array.shape[-core:]) for array in arrays], axis=-1)


def stack(arrays: list[Array], axis: int = -1) -> Array:
    return np.stack(np.broadcast_arrays(*arrays), axis=axis)


def diagonal(matrices: Array) -> Array:
    return np.diagonal(matrices, axis1=-2, axis2=-1)


def diagonal_matrix(values: Array) -> Array:
    return values[..., None] * np.eye(values.shape[-1])


def outer(left: Array, right: Array) -> Array:
    return left[..., :, None] * right[..., None, :]


def largest(values: Array, core: int = 1) -> Array:
    """The largest magnitude over the last `core` axes."""
    return np.abs(values).max(axis=tuple(range(-core, 0)), initial=0.0)


def ratio(numerator: Array | float, denominator: Array, otherwise: float = 0.0) -> Array:
    """numerator / denominator, and `otherwise` where the denominator is zero."""
    usable = denominator != 0
    return np.where(usable, numerator / np.where(usable, denominator, 1), otherwise)


def slabs(count: int, cost_each: int, budget: int) -> list[slice]:
    """Cut range(count) into slices that each cost about `budget`."""
    step = max(1, budget // max(1, cost_each))
    return [slice(start, min(start + step, count)) for start in range(0, count, step)]


def real_product(left: Array, right: Array) -> Array:
    """Re(left @ right.mT) of complex matrices, at half the cost of the complex product."""
    return np.ascontiguousarray(left, complex).view(float) @ np.conjugate(right, order="C").view(float).mT
