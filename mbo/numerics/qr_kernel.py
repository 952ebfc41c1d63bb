"""The compiled QR algorithm for many small real matrices, on which LAPACK spends most of its time starting.

The steps are the usual ones (Golub and Van Loan, Matrix Computations, chapter 7): balancing, the Hessenberg
form, Francis's double shifts down to the real Schur form T = ZᵀAZ, and back substitution for the vectors.
There is no remedy for a hard matrix. It gets NaN, and `eigenbasis.py` hands it to LAPACK.
"""

import numpy as np
from numba.extending import register_jitable

from mbo.numerics.arrays import EPSILON, Array
from mbo.numerics.compiled import compiled
from mbo.numerics.inverse_kernel import invert

_MOST_SWEEPS = 20  # for one eigenvalue or pair. Two or three are usual.
_UNDERFLOWING = 1e-280  # A smaller sum of squares has lost digits, and is nothing beside a matrix of size 1.
_UNBALANCED = 4.0  # Scaling by 2 helps once a row is this many times as large as its column.

_step = register_jitable(fastmath={"contract"}, error_model="numpy", forceinline=True)


@compiled
def diagonalise(matrices: Array, values: Array, right: Array, left: Array) -> None:
    """Fill in the eigenvalues of each matrix, its right eigenvectors of unit length, and their inverse.

    Parameters
    ----------
    matrices : (point, row, column)
    values : (point, a)
        An eigenvalue with Im > 0 is directly followed by its conjugate.
    right, left : (point, row, a) and (point, a, row)
        If these are empty, only the eigenvalues are found.
    """
    count, n, _ = matrices.shape
    schur, basis, vectors = np.empty((n, n)), np.empty((n if right.size else 0, n)), np.empty((n, n))
    scales, work, column = np.empty(n), np.empty(n), np.empty(n, np.complex128)
    roots, pivots = np.empty(n, np.complex128), np.empty(n, np.int64)
    for point in range(count):
        size = 0.0
        for i in range(n):
            for j in range(n):
                size = max(size, abs(matrices[point, i, j]))
        for i in range(n):
            for j in range(n):
                schur[i, j] = matrices[point, i, j] / size
        _balance(schur, scales)
        for i in range(len(basis)):
            for j in range(n):
                basis[i, j] = scales[i] * (i == j)
        _to_hessenberg(schur, basis, work)
        _to_schur(schur, basis, roots)
        for a in range(n):
            values[point, a] = roots[a] * size
        if not right.size:
            continue
        for a in range(n):
            if roots[a].imag >= 0:
                _eigenvector(schur, basis, roots, a, column, vectors)
        for a in range(n):
            first, sign = a - (roots[a].imag < 0), np.sign(roots[a].imag)
            for i in range(n):
                right[point, i, a] = complex(vectors[i, first], sign * vectors[i, first + (sign != 0)])
        invert(vectors, pivots)
        for a in range(n):
            first, sign = a - (roots[a].imag < 0), np.sign(roots[a].imag)
            share = 0.5 if sign else 1.0
            for i in range(n):
                imaginary = -sign * vectors[first + (sign != 0), i]
                left[point, a, i] = complex(share * vectors[first, i], share * imaginary)


@_step
def _balance(matrix: Array, scales: Array) -> None:
    """Scale rows and columns by powers of 2 until each row is about as large as its column."""
    n, is_balanced = len(matrix), False
    for i in range(n):
        scales[i] = 1.0
    while not is_balanced:
        is_balanced = True
        for i in range(n):
            row = column = 0.0
            for j in range(n):
                row, column = row + abs(matrix[i, j]), column + abs(matrix[j, i])
            if row > _UNBALANCED * column > 0 or column > _UNBALANCED * row > 0:
                factor, is_balanced = 2.0 if row > column else 0.5, False
                scales[i] *= factor
                for j in range(n):
                    matrix[i, j] /= factor
                    matrix[j, i] *= factor


@_step
def _to_hessenberg(matrix: Array, basis: Array, normal: Array) -> None:
    """Clear all below the first subdiagonal, by one reflection for each column."""
    n = len(matrix)
    for k in range(1, n - 1):
        below = 0.0
        for i in range(k + 1, n):
            normal[i] = matrix[i, k - 1]
            below += normal[i] ** 2
        if below > _UNDERFLOWING:
            length = np.copysign(np.sqrt(below + matrix[k, k - 1] ** 2), matrix[k, k - 1])
            normal[k] = matrix[k, k - 1] + length
            weight = 1 / (length * normal[k])
            _reflect_rows(matrix.T, normal, weight, k)
            _reflect_rows(matrix, normal, weight, k)
            _reflect_rows(basis, normal, weight, k)
        for i in range(k + 1, n):
            matrix[i, k - 1] = 0.0


@_step
def _reflect_rows(rows: Array, normal: Array, weight: float, start: int) -> None:
    for i in range(len(rows)):
        along = 0.0
        for j in range(start, len(normal)):
            along += rows[i, j] * normal[j]
        for j in range(start, len(normal)):
            rows[i, j] -= weight * along * normal[j]


@_step
def _to_schur(h: Array, basis: Array, roots: Array) -> None:
    """Bring a Hessenberg matrix to its real Schur form, and read off the eigenvalues from the bottom up."""
    last, sweeps = len(h) - 1, 0
    while last >= 0:
        first = last
        while first and abs(h[first, first - 1]) > EPSILON * (
            abs(h[first - 1, first - 1]) + abs(h[first, first])
        ):
            first -= 1
        if first:
            h[first, first - 1] = 0.0
        if first == last:
            roots[last], last, sweeps = h[last, last], last - 1, 0
            continue
        a, b, c, d = h[last - 1, last - 1], h[last - 1, last], h[last, last - 1], h[last, last]
        half_gap = (a - d) / 2
        discriminant = half_gap**2 + b * c
        if first == last - 1 and discriminant < 0:
            roots[first] = complex((a + d) / 2, np.sqrt(-discriminant))
            roots[last], last, sweeps = roots[first].conjugate(), last - 2, 0
        elif first == last - 1:  # Two real eigenvalues are parted by turning onto the eigenvector of one.
            along = half_gap + np.copysign(np.sqrt(discriminant), half_gap)
            _reflect(h, basis, first, last, along, c, 0.0)
            h[last, first] = 0.0
        elif sweeps < _MOST_SWEEPS:
            _sweep(h, basis, first, last)
            sweeps += 1
        else:
            for i in range(len(h)):
                roots[i] = np.nan
            return


@_step
def _sweep(h: Array, basis: Array, first: int, last: int) -> None:
    """Make one QR step on the rows from `first` to `last`, shifted by the last 2 × 2 block's eigenvalues."""
    upper, lower = h[last - 1, last - 1] - h[first, first], h[last, last] - h[first, first]
    below = h[first + 1, first]
    x = upper * lower - h[last - 1, last] * h[last, last - 1] + h[first, first + 1] * below
    y = below * (h[first + 1, first + 1] - h[first, first] - upper - lower)
    z = below * h[first + 2, first + 1]
    for k in range(first, last):
        if k > first:
            x, y, z = h[k, k - 1], h[k + 1, k - 1], h[k + 2, k - 1] if k + 1 < last else 0.0
        _reflect(h, basis, k, last, x, y, z)
        if k > first:
            h[k + 1, k - 1] = h[min(k + 2, last), k - 1] = 0.0


@_step
def _reflect(h: Array, basis: Array, k: int, last: int, x: float, y: float, z: float) -> None:
    """Apply the reflection that turns (x, y, z), in the places from k on, onto the axis k."""
    squares = x * x + y * y + z * z
    if not squares > _UNDERFLOWING:
        return
    length = np.copysign(np.sqrt(squares), x)
    x += length
    weight = 1 / (length * x)
    i, j, m = np.uintp(k), np.uintp(k + 1), np.uintp(min(k + 2, last))  # Unsigned indices need no checks.
    for column in range(np.uintp(max(k - 1, 0)), np.uintp(len(h))):
        p, q, r = h[i, column], h[j, column], h[m, column]
        along = weight * (x * p + y * q + z * r)
        h[m, column], h[j, column], h[i, column] = r - along * z, q - along * y, p - along * x
    for rows, count in ((h, min(k + 3, last) + 1), (basis, len(basis))):
        for row in range(np.uintp(count)):
            p, q, r = rows[row, i], rows[row, j], rows[row, m]
            along = weight * (x * p + y * q + z * r)
            rows[row, m], rows[row, j], rows[row, i] = r - along * z, q - along * y, p - along * x


@_step
def _reciprocal(z: complex) -> complex:
    scale = 1 / (z.real**2 + z.imag**2)
    return complex(z.real * scale, -z.imag * scale)


@_step
def _eigenvector(schur: Array, basis: Array, roots: Array, a: int, x: Array, vectors: Array) -> None:
    """Put an eigenvector's real part in the column a of `vectors`, and any imaginary part in the next."""
    n, root = len(schur), roots[a]
    end = a + 1 + (root.imag > 0)
    if root.imag > 0:
        x[a], x[a + 1] = schur[a, a + 1], complex((schur[a + 1, a + 1] - schur[a, a]) / 2, root.imag)
    else:
        x[a] = 1.0
    row = a - 1
    while row >= 0:
        top = row - (roots[row].imag < 0)
        e = f = 0j
        for j in range(row + 1, end):
            e, f = e - schur[top, j] * x[j], f - schur[row, j] * x[j]
        if top == row:
            x[row] = f * _reciprocal(schur[row, row] - root)
        else:  # The block of a conjugate pair is solved by elimination, with the larger pivot.
            p, q = schur[top, top] - root, complex(schur[top, row])
            r, s = complex(schur[row, top]), schur[row, row] - root
            if abs(p.real) + abs(p.imag) < abs(r.real):
                p, q, e, r, s, f = r, s, f, p, q, e
            pivot = _reciprocal(p)
            x[row] = (f - r * pivot * e) * _reciprocal(s - r * pivot * q)
            x[top] = (e - q * x[row]) * pivot
        row = top - 1
    squares = 0.0
    for i in range(n):
        real = imaginary = 0.0
        for j in range(end):
            real, imaginary = real + basis[i, j] * x[j].real, imaginary + basis[i, j] * x[j].imag
        vectors[i, end - 1], vectors[i, a] = imaginary, real
        squares += real**2 + imaginary**2
    scale = 1 / np.sqrt(squares)
    for i in range(n):
        for j in range(a, end):
            vectors[i, j] *= scale
