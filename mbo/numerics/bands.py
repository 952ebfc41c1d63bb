"""Symmetric band matrices, stored with the axes (row, offset) and zeros past the last column."""

import numpy as np

from mbo.numerics.arrays import EPSILON, Array


def of_matrix(matrix: Array, count: int) -> Array:
    rows = np.arange(n := matrix.shape[-1])[:, None]
    columns = rows + np.arange(count)
    return np.where(columns < n, matrix[..., rows, columns.clip(max=n - 1)], 0)


def to_matrix(band: Array) -> Array:
    n, count = band.shape[-2:]
    rows, offsets = np.nonzero(np.arange(n)[:, None] + np.arange(count) < n)
    matrix = np.zeros((*band.shape[:-1], n))
    matrix[..., rows, rows + offsets] = matrix[..., rows + offsets, rows] = band[..., rows, offsets]
    return matrix


def scaled(band: Array, scale: Array) -> Array:
    """Rows and columns alike."""
    n, count = band.shape[-2:]
    return np.asarray(
        band * scale[..., None] * scale[..., (np.arange(n)[:, None] + np.arange(count)).clip(max=n - 1)]
    )


def product(band: Array, vectors: Array) -> Array:
    total = band[..., :1] * vectors
    for offset in range(1, band.shape[-1]):
        total[..., :-offset, :] += band[..., :-offset, offset, None] * vectors[..., offset:, :]
        total[..., offset:, :] += band[..., :-offset, offset, None] * vectors[..., :-offset, :]
    return np.asarray(total)


def solve(band: Array, vectors: Array, size: float) -> Array:
    """Solve A x = b with row swaps, for one real or complex matrix that need not be definite.

    `size` is that of the terms that were added up to give A. A pivot of exactly 0 is replaced by their
    rounding error. If b has no part along the null vector, then x is right in every other direction.
    """
    from scipy.linalg import get_lapack_funcs

    width = band.shape[1] - 1
    above = [np.roll(band[:, offset], offset) for offset in range(width, 0, -1)]
    storage = np.vstack([np.zeros((width, len(band))), *above, band.T])  # swaps fill the first rows
    factorise, substitute = get_lapack_funcs(("gbtrf", "gbtrs"), (storage, vectors))
    factors, swaps, _ = factorise(storage, width, width)
    pivots = factors[2 * width]
    pivots[pivots == 0] = EPSILON * size
    return np.asarray(substitute(factors, width, width, vectors, swaps)[0])


def components(band: Array) -> Array:
    """Label the rows of one matrix, so that rows share a label if nonzero elements connect them."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    rows, offsets = np.nonzero(band)
    graph = coo_array((np.ones(len(rows)), (rows, rows + offsets)), shape=(len(band), len(band)))
    return np.asarray(connected_components(graph, directed=False)[1])


def exceeds(band: Array, value: float) -> bool:
    """Whether all eigenvalues of one matrix do."""
    return _factor(band, value) is not None


def null_space(band: Array, margin: float) -> Array:
    """The eigenvectors within `margin` of 0, of a matrix that exceeds −margin."""
    count = 4
    while True:
        values, vectors = _lowest(band, -2 * margin, count)
        if values[-1] > margin or count >= len(band):
            return np.asarray(vectors[:, values <= margin])
        count = min(4 * count, len(band))


def lowest_vector(band: Array) -> Array:
    below, above = -2 * np.abs(band).sum(axis=1).max() * band.shape[1] - 1, band[:, 0].min()
    for _ in range(45):
        middle = (below + above) / 2
        below, above = (middle, above) if exceeds(band, middle) else (below, middle)
    return np.asarray(_lowest(band, below, 1)[1][:, 0])


def _factor(band: Array, shift: float) -> Array | None:
    from scipy.linalg import lapack

    factor, failed = lapack.dpbtrf((band - shift * np.eye(1, band.shape[1])).T, lower=1)
    return None if failed else factor


def _lowest(band: Array, shift: float, count: int) -> tuple[Array, Array]:
    """By inverse iteration from a shift just below them."""
    from scipy.linalg import cho_solve_banded

    factor, vectors = _factor(band, shift), np.random.RandomState(0).normal(size=(len(band), count))
    for _ in range(6):
        vectors = np.linalg.qr(cho_solve_banded((factor, True), vectors))[0]
    values, turned = np.linalg.eigh(vectors.T @ product(band, vectors))
    return values, vectors @ turned
