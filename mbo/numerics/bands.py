"""Symmetric band matrices.

A band has the axes (..., row, offset), and holds the element A[row, row + offset]. Places past the last
column hold zeros.
"""

from collections.abc import Iterator

import numpy as np

from mbo.numerics.arrays import EPSILON, Array

_LOST_PIVOT = 16 * EPSILON  # below this share of a matrix's size, a pivot is only rounding error
_SMALL = 32  # rows, up to which a full diagonalisation is faster than inverse iteration
_BISECTIONS = 45  # they narrow the bracket of the lowest eigenvalue to 3e-14 of its first width
_INVERSE_ITERATIONS = 6  # from a shift that close, each one gains several digits


def of_matrix(matrix: Array, count: int) -> Array:
    """Return the band of the first `count` diagonals of symmetric matrices (..., n, n)."""
    n = matrix.shape[-1]
    band = np.zeros((*matrix.shape[:-1], count), matrix.dtype)
    for offset in range(min(count, n)):
        band[..., : n - offset, offset] = matrix.diagonal(offset, -2, -1)
    return band


def to_matrix(band: Array) -> Array:
    """Return the full matrices (..., n, n) of real bands."""
    n, count = band.shape[-2:]
    rows, offsets = np.nonzero(np.arange(n)[:, None] + np.arange(count) < n)
    matrix = np.zeros((*band.shape[:-1], n))
    matrix[..., rows, rows + offsets] = matrix[..., rows + offsets, rows] = band[..., rows, offsets]
    return matrix


def scaled(band: Array, scale: Array) -> Array:
    """Return the band of D A D, where D is the diagonal matrix of `scale` (..., row)."""
    n, count = band.shape[-2:]
    columns = (np.arange(n)[:, None] + np.arange(count)).clip(max=n - 1)
    return np.asarray(band * scale[..., None] * scale[..., columns])


def product(band: Array, vectors: Array) -> Array:
    """Return A times the columns of `vectors` (..., row, column)."""
    total = band[..., :1] * vectors
    for offset in range(1, band.shape[-1]):
        total[..., :-offset, :] += band[..., :-offset, offset, None] * vectors[..., offset:, :]
        total[..., offset:, :] += band[..., :-offset, offset, None] * vectors[..., :-offset, :]
    return np.asarray(total)


def solve(band: Array, vectors: Array, size: float) -> Array:
    """Solve A x = b with row swaps, for one real or complex matrix that need not be definite.

    `size` is that of the terms that were added up to give A. If A is singular within their rounding, the
    diagonal is raised by a little more than that. All null vectors then have eigenvalues of one sign, whose
    huge terms in x cannot cancel. If b has no part along them, x is right in every other direction.
    """
    from scipy.linalg import get_lapack_funcs

    width = band.shape[1] - 1
    above = [np.roll(band[:, offset], offset) for offset in range(width, 0, -1)]
    storage = np.vstack([np.zeros((width, len(band))), *above, band.T])  # swaps fill the first rows
    factorise, substitute = get_lapack_funcs(("gbtrf", "gbtrs"), (storage, vectors))
    factors, swaps, _ = factorise(storage, width, width)
    if np.abs(factors[2 * width]).min() < _LOST_PIVOT * size:
        storage[2 * width] += 4 * _LOST_PIVOT * size
        factors, swaps, _ = factorise(storage, width, width)
        factors[2 * width, factors[2 * width] == 0] = EPSILON * size
    return np.asarray(substitute(factors, width, width, vectors, swaps)[0])


def components(band: Array) -> Array:
    """Label the rows of one matrix, so that rows share a label if nonzero elements connect them."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    rows, offsets = np.nonzero(band)
    graph = coo_array((np.ones(len(rows)), (rows, rows + offsets)), shape=(len(band), len(band)))
    return np.asarray(connected_components(graph, directed=False)[1])


def exceeds(band: Array, value: float) -> bool:
    """Tell whether all eigenvalues of one matrix exceed `value`."""
    return _factor(band, value) is not None


def null_space(band: Array, margin: float) -> Array:
    """Return the eigenvectors within `margin` of 0, as columns, of a matrix that exceeds −margin.

    Parts of the matrix that nothing connects are solved apart, since a diluted lattice has very many.
    """
    parts = [(rows, _connected_null_space(part, margin)) for rows, part in _connected_parts(band)]
    null, column = np.zeros((len(band), sum(vectors.shape[1] for _, vectors in parts))), 0
    for rows, vectors in parts:
        null[rows, column : column + vectors.shape[1]] = vectors
        column += vectors.shape[1]
    return null


def nullity(band: Array, margin: float) -> int:
    """Count the columns of `null_space`, without the memory that they would take."""
    return sum(_connected_null_space(part, margin).shape[1] for _, part in _connected_parts(band))


def _connected_parts(band: Array) -> Iterator[tuple[Array, Array]]:
    """Yield the rows of each connected part of a matrix, and the band between them."""
    labels = components(band)
    for rows in np.split(np.argsort(labels, kind="stable"), np.bincount(labels).cumsum()[:-1]):
        first, offsets = np.nonzero(band[rows])
        second = np.searchsorted(rows, rows[first] + offsets)
        part = np.zeros((len(rows), 1 + (second - first).max(initial=0)))
        part[first, second - first] = band[rows[first], offsets]
        yield rows, part


def _connected_null_space(band: Array, margin: float) -> Array:
    """Return the null vectors of one connected matrix, seeking more until one of them is not null."""
    if len(band) <= _SMALL:
        values, vectors = np.linalg.eigh(to_matrix(band))
        return np.asarray(vectors[:, values <= margin])
    count = 4
    while True:
        values, vectors = _lowest(band, -2 * margin, count)
        if values[-1] > margin or count >= len(band):
            return np.asarray(vectors[:, values <= margin])
        count = min(4 * count, len(band))


def lowest_vector(band: Array) -> Array:
    """Return the eigenvector of the lowest eigenvalue of one matrix, which bisection brackets."""
    below, above = -2 * np.abs(band).sum(axis=1).max() * band.shape[1] - 1, band[:, 0].min()
    for _ in range(_BISECTIONS):
        middle = (below + above) / 2
        below, above = (middle, above) if exceeds(band, middle) else (below, middle)
    return np.asarray(_lowest(band, below, 1)[1][:, 0])


def _factor(band: Array, shift: float) -> Array | None:
    """Return the Cholesky factor of A − shift, or None if that is not positive definite."""
    from scipy.linalg import lapack

    factor, failed = lapack.dpbtrf((band - shift * np.eye(1, band.shape[1])).T, lower=1)
    return None if failed else factor


def _lowest(band: Array, shift: float, count: int) -> tuple[Array, Array]:
    """Return the `count` lowest eigenvalues and their vectors, by inverse iteration from a lower shift."""
    from scipy.linalg import cho_solve_banded

    factor, vectors = _factor(band, shift), np.random.RandomState(0).normal(size=(len(band), count))
    for _ in range(_INVERSE_ITERATIONS):
        vectors = np.linalg.qr(cho_solve_banded((factor, True), vectors))[0]
    values, turned = np.linalg.eigh(vectors.T @ product(band, vectors))
    return values, vectors @ turned
