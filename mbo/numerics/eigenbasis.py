"""The eigenvalues and eigenvectors of a stack of real matrices.

NumPy calls LAPACK once for each matrix, and for a small one the call costs more than the work. So a long
stack of small matrices goes to the compiled loops of `qr_kernel.py`, and LAPACK gets those that are hard.
"""

from math import prod

import numpy as np

from mbo.numerics.arrays import Array, max_abs, safe_inverse

# Loading the compiled kernel takes some tenths of a second, which only a large sweep repays. From about
# this order on, LAPACK is nearly as fast.
_WORTH_COMPILING, _SMALL_ORDER = 2000, 16
# LAPACK takes over where a term of the eigenbasis is outside these sizes. Above them eigenvalues meet. Below
# them a variable is uncoupled, and LAPACK keeps its zeros exact.
_ORDINARY_SIZES = 1e-10, 1e2


def eigenvalues(matrices: Array) -> Array:
    """Return the complex eigenvalues (..., a) of real matrices."""
    if not _is_for_the_kernel(matrices):
        return np.linalg.eigvals(matrices).astype(complex)
    values, _, _ = _by_the_kernel(matrices, with_vectors=False)
    if (is_hard := np.isnan(values).any(axis=-1)).any():
        values[is_hard] = np.linalg.eigvals(matrices[is_hard])
    return values


def eigenbasis(matrices: Array, inputs: int) -> tuple[Array, Array, Array, Array]:
    """Write real matrices as Σ_a right_a values_a left_a.

    Parameters
    ----------
    matrices : (..., row, row)
    inputs
        How many columns of `left` are wanted, counted from the first.

    Returns
    -------
    values : (..., a)
        The complex eigenvalues. One with Im > 0 is directly followed by its conjugate.
    right, left : (..., row, a) and (..., a, input)
        The eigenvectors of unit length, and their inverse, which is NaN if they are no basis.
    sizes : (..., a)
        The `term_sizes`.
    """
    if not _is_for_the_kernel(matrices):
        return _by_lapack(matrices, inputs)
    values, right, left = _by_the_kernel(matrices, with_vectors=True)
    sizes, (least, most) = term_sizes(right, left[..., :inputs]), _ORDINARY_SIZES
    basis = values, right, left[..., :inputs], sizes
    if (is_hard := ~((least < sizes) & (sizes < most) & np.isfinite(values)).all(axis=-1)).any():
        for part, by_lapack in zip(basis, _by_lapack(matrices[is_hard], inputs)):
            part[is_hard] = by_lapack
    return basis


def term_sizes(right: Array, left: Array) -> Array:
    """Return the largest element of each term right_a left_a, which is infinite if the basis is singular."""
    with np.errstate(over="ignore", invalid="ignore"):
        sizes = max_abs(right.mT) * max_abs(left)
    return np.where(np.isnan(sizes), np.inf, sizes)


def _by_lapack(matrices: Array, inputs: int) -> tuple[Array, Array, Array, Array]:
    values, right = (part.astype(complex, copy=False) for part in np.linalg.eig(matrices))
    left = _dual_rows(values, right, inputs)
    return values, right, left, term_sizes(right, left)


def _dual_rows(values: Array, vectors: Array, inputs: int) -> Array:
    """Return the first `inputs` columns of the inverse of a real matrix's eigenvectors.

    A conjugate pair a ∓ ib is inverted as the real columns a and b, which takes a third of the time. If their
    dual rows are α and β, those of the pair are (α ± iβ)/2.
    """
    is_upper, is_lower = values.imag > 0, values.imag < 0
    columns = np.where(is_lower[..., None, :], vectors.imag, vectors.real)
    dual = safe_inverse(columns)[..., :inputs].astype(complex)
    alpha, beta = dual.real[is_upper] / 2, dual.real[is_lower] / 2
    dual.real[is_upper] = dual.real[is_lower] = alpha
    dual.imag[is_upper], dual.imag[is_lower] = beta, -beta
    return dual


def _is_for_the_kernel(matrices: Array) -> bool:
    is_long = prod(matrices.shape[:-2]) >= _WORTH_COMPILING and matrices.shape[-1] <= _SMALL_ORDER
    return is_long and bool(np.isfinite(matrices).all())


def _by_the_kernel(matrices: Array, with_vectors: bool) -> tuple[Array, Array, Array]:
    from mbo.numerics.qr_kernel import diagonalise  # numba is slow to import

    *batch, order, _ = matrices.shape
    rows = order * with_vectors
    values = np.empty((prod(batch), order), complex)
    right, left = (np.empty((len(values), rows, rows), complex) for _ in range(2))
    diagonalise(np.ascontiguousarray(matrices, float).reshape(-1, order, order), values, right, left)
    return values.reshape(*batch, order), right.reshape(*batch, rows, rows), left.reshape(*batch, rows, rows)
