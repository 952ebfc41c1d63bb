"""Linear algebra on many small matrices, stored with the two matrix axes *first*.

With the batch last, all the 2 × 2 inverses take a dozen long vector operations, in place of one LAPACK call
for each matrix. Larger matrices are turned round and handed to BLAS or LAPACK.
"""

from contextlib import suppress
from math import prod

import numpy as np

from mbo.numerics.arrays import EPSILON, Array, merge_axes, outer, safe_inverse
from mbo.numerics.mixed_products import real_times

# Up to these orders, vector operations along the batch beat a matrix routine for each matrix.
_SMALL_PRODUCT, _SMALL_SQUARES, _SMALL_ELIMINATION = 3, 4, 9
_SMALL_INVERSE, _LONG_BATCH = 4, 500  # The same holds for a stable inverse, if the batch is so long.
LARGE_BLOCK = 24  # From this order on, leaving out a block of a product repays the further calls.
_TINY_PIVOT = 1e-100  # stands in for a pivot of exactly 0, and its inverse squared does not overflow


def to_front(matrices: Array) -> Array:
    """Return a view of matrices (..., m, n) with the axes (m, n, ...)."""
    return matrices.transpose(-2, -1, *range(matrices.ndim - 2))


def to_back(matrices: Array) -> Array:
    """Return a view of matrices (m, n, ...) with the axes (..., m, n)."""
    return matrices.transpose(*range(2, matrices.ndim), 0, 1)


def product(left: Array, right: Array) -> Array:
    """Return the products (m, n, ...) of matrices (m, k, ...) and (k, n, ...)."""
    if _is_one_real_matrix(left, right):
        return _shared_product(left.reshape(left.shape[:2]), right[None]).reshape(len(left), *right.shape[1:])
    if _is_one_real_matrix(right, left):
        return _shared_product(right.reshape(right.shape[:2]).T, left).reshape(len(left), -1, *left.shape[2:])
    is_small = left.shape[1] <= _SMALL_PRODUCT or len(left) * prod(right.shape[:2]) <= _SMALL_PRODUCT**3
    if not (left.shape[1] and is_small):
        left, right = np.ascontiguousarray(to_back(left)), np.ascontiguousarray(to_back(right))
        return to_front(real_times(left, right) if left.dtype == float else left @ right)
    total = left[:, 0, None] * right[None, 0]
    for inner in range(1, left.shape[1]):
        total += left[:, inner, None] * right[None, inner]
    return total


def sandwich(left: Array, matrices: Array, right: Array) -> Array:
    """Return Lᵀ M R with the axes (m, n, ...), for L (j, m, ...), M (j, k, ...) and R (k, n, ...)."""
    are_shared = _is_one_real_matrix(left, matrices) and _is_one_real_matrix(right, matrices)
    if not are_shared or left.size * right.size > _SMALL_PRODUCT**4:
        return product(product(left.swapaxes(0, 1), matrices), right)
    # The Kronecker product of L and R needs only one pass over the batch.
    weights = (left[:, None, :, None] * right[:, None]).reshape(len(left) * len(right), -1)
    elements = real_times(weights.T, matrices.reshape(len(weights), -1))
    return elements.reshape(left.shape[1], right.shape[1], *matrices.shape[2:])


def product_with_blocks(left: Array, right: Array, blocks: list[slice]) -> Array:
    """Return `product`, for complex matrices on the right that are 0 outside their diagonal `blocks`."""
    if len(blocks) == 1:
        return product(left, right)
    left, right = np.ascontiguousarray(to_back(left)), np.ascontiguousarray(to_back(right), complex)
    products = np.empty(np.broadcast_shapes(left.shape, right.shape), complex)
    for block in blocks:  # A real left side takes the real and imaginary parts as columns of their own.
        factor, columns = right[..., block, block].view(left.dtype), products[..., block].view(left.dtype)
        np.matmul(left[..., block], factor, out=columns)
    return to_front(products)


def _is_one_real_matrix(matrices: Array, others: Array) -> bool:
    """Tell whether one real matrix meets a whole batch of `others`, which is stored in the usual order."""
    is_one = 0 < matrices.size == len(matrices) * matrices.shape[1] and matrices.ndim == others.ndim
    return is_one and matrices.dtype == float and others.size > 0 and others.flags.c_contiguous


def _shared_product(matrix: Array, others: Array) -> Array:
    """Apply a real matrix to the second axis of `others` in long products, and flatten the later axes."""
    return real_times(matrix, others.reshape(*others.shape[:2], -1))


def weighted_squares(k: Array, weights: Array) -> Array:
    """Return kᵀ diag(w) k for each row w of the weights.

    Parameters
    ----------
    k : (..., term, n)
    weights : (..., node, term)
        Unlike the result, both have their batch axes first.

    Returns
    -------
    (n, n, ..., node)
    """
    size = k.shape[-1]
    # The outer products of k's rows are worth forming if they take less room than the weighted copies of k.
    if size > _SMALL_SQUARES and k.size > weights.size:
        return to_front(_symmetric_product(k.mT[..., None, :, :] * weights[..., None, :], k[..., None, :, :]))
    flat = weights @ merge_axes(outer(k, k), 2)
    squares = to_front(flat.reshape(*flat.shape[:-1], size, size))
    return squares if size > _SMALL_SQUARES else np.ascontiguousarray(squares)


def _symmetric_product(left: Array, right: Array) -> Array:
    """Return products that are known to be symmetric, batch first. A large one's lower corner is copied."""
    half = right.shape[-1] // 2
    if half < LARGE_BLOCK:
        return np.asarray(left @ right)
    products = np.empty((*left.shape[:-1], right.shape[-1]), np.result_type(left, right))
    np.matmul(left[..., :half, :], right, out=products[..., :half, :])
    np.matmul(left[..., half:, :], right[..., half:], out=products[..., half:, half:])
    products[..., half:, :half] = products[..., :half, half:].mT
    return products


def minus_from_identity(matrices: Array) -> Array:
    """Return 1 − A for each square matrix."""
    difference = -matrices
    for index in range(len(matrices)):
        difference[index, index] += 1
    return difference


def trace(matrices: Array) -> Array:
    """Return the trace of each matrix."""
    return np.asarray(sum((matrices[index, index] for index in range(1, len(matrices))), matrices[0, 0]))


def trace_of_product(left: Array, right: Array) -> Array:
    """Return Re tr(AB) for each pair of matrices."""
    return np.asarray(np.einsum("ij...,ji...->...", left, right).real)


def squared_norm(matrices: Array) -> Array:
    """Return tr AA†, the sum of the squared magnitudes of the elements, for each complex matrix."""
    parts = np.ascontiguousarray(matrices, complex).reshape(-1, prod(matrices.shape[2:])).view(float)
    squares = np.einsum("ij,ij->j", parts, parts)
    return np.asarray(squares[::2] + squares[1::2]).reshape(matrices.shape[2:])


def inverse(matrices: Array) -> Array:
    """Return the inverse of each matrix. That of a singular one is not finite."""
    if len(matrices) == 1:
        return 1 / matrices
    if len(matrices) != 2:
        return to_front(safe_inverse(to_back(matrices)))
    (a, b), (c, d) = matrices
    scale = np.reciprocal(a * d - b * c)
    inverses = np.empty(matrices.shape, scale.dtype)
    np.multiply(d, scale, out=inverses[0, 0, ...])
    np.multiply(a, scale, out=inverses[1, 1, ...])
    scale = -scale
    np.multiply(b, scale, out=inverses[0, 1, ...])
    np.multiply(c, scale, out=inverses[1, 0, ...])
    return inverses


def pivoted_inverse(matrices: Array) -> Array:
    """Return the inverse of each real matrix, by stable elimination. A singular one's is not finite."""
    size = len(matrices)
    if size > _SMALL_INVERSE or prod(matrices.shape[2:]) < _LONG_BATCH:
        return to_front(safe_inverse(to_back(matrices)))
    rows = np.zeros((size, 2 * size, *matrices.shape[2:]))  # [A 1], which becomes [U L⁻¹]
    rows[:, :size] = matrices
    for step in range(size):
        rows[step, size + step] = 1
    for step in range(size):
        top, others = rows[step, step:], rows[step + 1 :, step:]
        # Swapping rows along a batch is slow. Adding the others with the right signs makes the pivot the sum
        # of its column's magnitudes, which keeps every multiplier below 1 just as well.
        if len(others):
            top += np.einsum("i...,ij...->j...", np.sign(others[:, 0]) * np.copysign(1, top[0]), others)
        top[1:] /= top[0]
        others[:, 1:] -= others[:, :1] * top[1:]
    for step in reversed(range(1, size)):
        rows[:step, size:] -= rows[:step, step, None] * rows[step, size:]
    return rows[:, size:]


def solve(matrices: Array, right: Array) -> Array:
    """Solve A x = b for matrices (n, n, ...) and right-hand sides (n, column, ...)."""
    if len(matrices) > 2:
        with suppress(np.linalg.LinAlgError):
            return to_front(np.linalg.solve(to_back(matrices), to_back(right)))
    return product(inverse(matrices), right)


def largest(matrices: Array) -> Array:
    """Return the largest real or imaginary part of each matrix, in magnitude."""
    by_matrix = to_back(matrices)
    # Large matrices are each stored in one piece, and need no temporary arrays.
    if len(matrices) > _SMALL_ELIMINATION and by_matrix.flags.c_contiguous and by_matrix.dtype == complex:
        parts = by_matrix.view(float)
        return np.asarray(np.maximum(parts.max(axis=(-2, -1)), -parts.min(axis=(-2, -1))))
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
    """Return −arg det A, free of any ambiguity by 2π, for matrices whose anti-Hermitian part is ≤ 0.

    Every pivot of such a matrix lies in the lower half plane, so each adds an angle in [0, π].
    """
    if len(matrices) > _SMALL_ELIMINATION:
        half = len(matrices) // 2
        corner, side = matrices[:half, :half], matrices[:half, half:]
        rest = matrices[half:, half:] - product(matrices[half:, :half], product(inverse(corner), side))
        return dissipative_phase(corner) + dissipative_phase(rest)
    pivots = np.empty((len(matrices), *matrices.shape[2:]), matrices.dtype)
    for step in range(len(pivots) - 1):
        pivots[step] = np.where(matrices[0, 0], matrices[0, 0], _TINY_PIVOT)
        matrices = matrices[1:, 1:] - matrices[1:, :1] * (matrices[:1, 1:] / pivots[step])
    pivots[-1] = matrices[0, 0]
    return np.asarray(np.arctan2(np.abs(pivots.imag), pivots.real).sum(axis=0))
