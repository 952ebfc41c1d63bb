"""Linear algebra on many small matrices, stored with the two matrix axes *first*.

With the batch last, a 2 × 2 inverse is a dozen long vector operations and not one LAPACK call a matrix.
"""

from contextlib import suppress

import numpy as np

from mbo.numerics.arrays import EPSILON, Array, merge_axes, outer, safe_inverse


def to_front(matrices: Array) -> Array:
    return matrices.transpose(-2, -1, *range(matrices.ndim - 2))


def to_back(matrices: Array) -> Array:
    return matrices.transpose(*range(2, matrices.ndim), 0, 1)


def product(left: Array, right: Array) -> Array:
    if not 0 < left.shape[1] <= 3:
        return to_front(np.ascontiguousarray(to_back(left)) @ np.ascontiguousarray(to_back(right)))
    total = left[:, 0, None] * right[None, 0]
    for inner in range(1, left.shape[1]):
        total += left[:, inner, None] * right[None, inner]
    return total


def weighted_squares(k: Array, weights: Array) -> Array:
    """kᵀ diag(w) k for each row w of `weights`. Both are given with their batch axes first."""
    if (size := k.shape[-1]) > 4:
        return to_front((k.mT[..., None, :, :] * weights[..., None, :]) @ k[..., None, :, :])
    flat = weights @ merge_axes(outer(k, k), 2)
    return np.ascontiguousarray(to_front(flat.reshape(*flat.shape[:-1], size, size)))


def minus_from_identity(matrices: Array) -> Array:
    difference = -matrices
    for index in range(len(matrices)):
        difference[index, index] += 1
    return difference


def trace(matrices: Array) -> Array:
    return np.asarray(sum(matrices[index, index] for index in range(len(matrices))))


def trace_of_product(left: Array, right: Array) -> Array:
    return np.asarray(np.einsum("ij...,ji...->...", left, right).real)


def inverse(matrices: Array) -> Array:
    if len(matrices) == 1:
        return 1 / matrices
    if len(matrices) != 2:
        return to_front(safe_inverse(to_back(matrices)))
    (a, b), (c, d) = matrices
    adjugate = np.array([[d, -b], [-c, a]])
    adjugate *= 1 / (a * d - b * c)
    return adjugate


def solve(matrices: Array, right: Array) -> Array:
    if len(matrices) > 2:
        with suppress(np.linalg.LinAlgError):
            return to_front(np.linalg.solve(to_back(matrices), to_back(right)))
    return product(inverse(matrices), right)


def largest(matrices: Array) -> Array:
    """Return the largest real or imaginary part of each matrix, in magnitude."""
    return np.asarray(np.maximum(np.abs(matrices.real), np.abs(matrices.imag)).max(axis=(0, 1)))


def pivoted_solve(matrices: Array, right: Array, size: Array) -> Array:
    """Solve A x = b by elimination with row swaps, even where A is singular.

    If b has no part along a null vector of A, then x is right in every other direction.

    Parameters
    ----------
    matrices : (n, n, ...)
        The matrices A.
    right : (n, column, ...)
        The right-hand sides b.
    size : (...)
        The size of the terms that were added up to give A. A singular matrix gets their rounding error
        on its diagonal, as a negative imaginary part.
    """
    matrices, right = to_back(matrices), to_back(right)
    try:
        return to_front(np.linalg.solve(matrices, right))
    except np.linalg.LinAlgError:
        rounding = 4 * EPSILON * size * (np.linalg.slogdet(matrices)[0] == 0)
        regular = matrices - 1j * rounding[..., None, None] * np.eye(matrices.shape[-1])
        return to_front(np.linalg.solve(regular, right))


def dissipative_phase(matrices: Array) -> Array:
    """Return −arg det of matrices A with (A − A†)/2i ≤ 0, free of any 2π ambiguity.

    Every pivot of such a matrix lies in the lower half plane, so each adds an angle in [0, π].
    """
    if (half := len(matrices) // 2) > 4:
        corner, side = matrices[:half, :half], matrices[:half, half:]
        rest = matrices[half:, half:] - product(matrices[half:, :half], product(inverse(corner), side))
        return dissipative_phase(corner) + dissipative_phase(rest)
    phase = np.zeros(matrices.shape[2:])
    while len(matrices):
        pivot = np.where(matrices[0, 0] == 0, 1e-100, matrices[0, 0])
        phase += np.arctan2(np.abs(pivot.imag), pivot.real)
        matrices = matrices[1:, 1:] - matrices[1:, :1] * (matrices[:1, 1:] / pivot)
    return phase
