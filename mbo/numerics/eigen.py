"""A matrix exponential as a sum of terms, exp(At) = Σ_a right_a exp(exponents_a t) left_a.

The eigenbasis is the fast path. It can be ill-conditioned in two ways, and a Schur form mends both.

- An eigenvalue is repeated and has all its eigenvectors, as with identical axes, but the eigensolver returns
  nearly parallel ones. They are replaced by an orthonormal basis of their space.
- Eigenvalues meet and their eigenvectors merge, as at critical damping. They are replaced by their invariant
  subspace, and a circle of simple poles around them.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mbo.numerics.arrays import EPSILON, Array, largest, safe_inverse
from mbo.numerics.circles import lagrange_weights, unit_circle

_ILL_CONDITIONED = 150.0  # second moments lose the square of this
_CIRCLE_POLES, _CIRCLE_RADIUS = 20, 1 / 6  # of the decay rate; the error is radius^poles
_MEETING = 0.03  # eigenvalues meet within this share of their decay rate, which is well inside a circle
# Rounding splits a repeated eigenvalue by ε times its condition, in units of the matrix's largest element.
# So its copies are sought from the first of these distances to the last.
_SPLITTINGS = (1e-14, 1e-12, 1e-10)
_ROUNDING = 200 * EPSILON  # of the largest element: what a Schur form leaves of an exact zero


@dataclass(frozen=True)
class Terms:
    """The terms of exp(At). Each exponent with Im > 0 is directly followed by its conjugate."""

    eigenvalues: Array
    exponents: Array  # (a): the eigenvalues again, or circles around those that meet
    right: Array  # (row, a)
    left: Array  # (a, input)
    condition: Array  # the largest element of any term


def exponential_terms(matrices: Array, inputs: int) -> Terms:
    """Write exp(At) as a sum of simple exponentials, also where A has no basis of eigenvectors.

    Parameters
    ----------
    matrices : (..., row, row)
        Real matrices A.
    inputs
        How many columns of exp(At) are wanted, counted from the first.

    Returns
    -------
    Terms
        Points of the batch that need fewer terms than others are padded with terms of size 0.
    """
    values, right = (part.astype(complex) for part in np.linalg.eig(matrices))
    left = safe_inverse(right)[..., :inputs]
    sizes = _sizes(right, left)
    condition = np.array(sizes.max(axis=-1))
    mended = {}
    for point in map(tuple, np.argwhere(condition > _ILL_CONDITIONED)):
        terms = _mended_terms(matrices[point], values[point], right[point], sizes[point], inputs)
        if (better := _sizes(*terms[1:]).max()) < condition[point]:
            mended[point], condition[point] = terms, better
    if not mended:
        return Terms(values, values, right, left, condition)
    extra = max(len(terms[0]) for terms in mended.values()) - values.shape[-1]
    spare = np.broadcast_to(-np.abs(values).max(axis=-1, keepdims=True), (*values.shape[:-1], extra))
    exponents = np.concatenate([values, spare], axis=-1)
    batch = [(0, 0)] * (values.ndim - 1)
    right, left = np.pad(right, [*batch, (0, 0), (0, extra)]), np.pad(left, [*batch, (0, extra), (0, 0)])
    for point, (new_exponents, new_right, new_left) in mended.items():
        count = len(new_exponents)
        exponents[point][:count] = new_exponents
        right[point][:, :count], left[point][:count] = new_right, new_left
        if count == values.shape[-1]:  # with no circle, the exponents are the eigenvalues
            values[point] = new_exponents
    return Terms(values, exponents, right, left, condition)


def _sizes(right: Array, left: Array) -> Array:
    """Return the largest element of each term, which is infinite if the basis is singular."""
    with np.errstate(over="ignore"):
        return np.nan_to_num(np.abs(right).max(axis=-2) * np.abs(left).max(axis=-1), nan=np.inf)


@dataclass(frozen=True)
class _Cluster:
    """Eigenvalues that lie close together, and the space that belongs to them."""

    members: Array
    basis: Array  # (row, member): orthonormal, and real if the cluster lies on the real axis
    centre: complex
    offset: Array  # A − centre, in that basis

    @property
    def radius(self) -> float:
        """The radius of the circle that can stand in for the cluster."""
        return _CIRCLE_RADIUS * abs(self.centre.real)

    @property
    def fits_a_circle(self) -> bool:
        """Whether the circle's error, (offset / decay rate)^poles, is no more than rounding."""
        if self.radius == 0:
            return False
        with np.errstate(all="ignore"):
            remainder = np.linalg.matrix_power(self.offset / self.centre.real, _CIRCLE_POLES)
            return bool(largest(remainder, 2) < _ROUNDING)


class _InvariantSubspaces:
    """The clusters of one matrix. They all come from one Schur form, which is reordered for each."""

    def __init__(self, matrix: Array, values: Array) -> None:
        self.matrix, self.values = matrix, values

    @cached_property
    def _schur(self) -> tuple[Array, Array]:
        from scipy.linalg import rsf2csf, schur

        triangle, vectors = rsf2csf(*schur(self.matrix))
        return triangle, vectors

    def clusters(self, reach: Array, doubtful: Array) -> list[_Cluster]:
        """Link eigenvalues within `reach` of each other, and return the groups that hold a doubtful one."""
        from scipy.sparse.csgraph import connected_components

        values = self.values
        _, labels = connected_components(np.abs(values[:, None] - values) < np.minimum(reach[:, None], reach))
        clusters = []
        for label in np.unique(labels[doubtful]):
            members = np.flatnonzero(labels == label)
            if len(members) == 1 or values[members].imag.max() < 0:
                continue
            if (cluster := self._cluster(members, reach[members].min())) is None:
                continue
            clusters.append(cluster)
            if cluster.centre.imag:  # each conjugate directly follows its eigenvalue
                mirror = cluster.basis.conj(), cluster.centre.conjugate(), cluster.offset.conj()
                clusters.append(_Cluster(members + 1, *mirror))
        return clusters

    def _cluster(self, members: Array, reach: float) -> _Cluster | None:
        """Return None if the Schur form has another number of eigenvalues there."""
        from scipy.linalg.lapack import ztrsen

        (triangle, vectors), inside, count = self._schur, self.values[members], len(members)
        selected = np.abs(triangle.diagonal()[:, None] - inside).min(axis=1) < reach / 2
        if selected.sum() != count:
            return None
        basis = ztrsen(selected, triangle, vectors, job="N")[1][:, :count]
        if inside.imag.min() <= 0:
            # The space is real, but the Schur vectors are not. A real exponent needs a real term.
            basis = np.linalg.svd(np.hstack([basis.real, basis.imag]), full_matrices=False)[0][:, :count]
        block = basis.conj().T @ (self.matrix @ basis)
        centre = block.trace() / count
        return _Cluster(members, basis, complex(centre), block - centre * np.eye(count))


def _mended_terms(
    matrix: Array, values: Array, vectors: Array, sizes: Array, inputs: int
) -> tuple[Array, Array, Array]:
    """Return the exponents, `right` and `left` of one matrix whose eigenbasis is ill-conditioned."""
    subspaces, scale = _InvariantSubspaces(matrix, values), np.abs(matrix).max()
    exponents, basis = values.copy(), vectors.copy()

    def doubtful(sizes: Array) -> Array:
        large = sizes > _ILL_CONDITIONED / 3
        return np.asarray(large | np.isin(values, values[large].conj()))

    suspects, repeated = doubtful(sizes), np.zeros(len(values), bool)
    for splitting in reversed(_SPLITTINGS):
        for cluster in subspaces.clusters(np.full(len(values), splitting * scale), suspects & ~repeated):
            if largest(cluster.offset, 2) < _ROUNDING * scale:
                exponents[cluster.members], basis[:, cluster.members] = cluster.centre, cluster.basis
                repeated[cluster.members] = True
    if repeated.any():
        sizes = _sizes(basis, safe_inverse(basis)[:, :inputs])

    meeting = subspaces.clusters(_MEETING * np.abs(values.real), doubtful(sizes))
    meeting = [cluster for cluster in meeting if cluster.fits_a_circle and _needs_a_circle(cluster, scale)]
    simple = np.ones(len(values), bool)
    for cluster in meeting:
        basis[:, cluster.members], simple[cluster.members] = cluster.basis, False
    dual = safe_inverse(basis)[:, :inputs]
    parts = [(exponents[simple], basis[:, simple], dual[simple])]
    parts += [_circle(cluster, dual[cluster.members]) for cluster in meeting]
    all_exponents, rights, lefts = zip(*parts)
    return _in_conjugate_pairs(np.concatenate(all_exponents), np.hstack(rights), np.vstack(lefts))


def _needs_a_circle(cluster: _Cluster, scale: float) -> bool:
    return bool(largest(cluster.offset, 2) >= _ROUNDING * scale)


def _circle(cluster: _Cluster, dual: Array) -> tuple[Array, Array, Array]:
    weights = lagrange_weights(cluster.offset / cluster.radius, _CIRCLE_POLES)
    exponents = np.repeat(cluster.centre + cluster.radius * unit_circle(_CIRCLE_POLES), len(dual))
    return exponents, np.tile(cluster.basis, _CIRCLE_POLES), (weights @ dual).reshape(-1, dual.shape[-1])


def _in_conjugate_pairs(exponents: Array, right: Array, left: Array) -> tuple[Array, Array, Array]:
    """Rebuild the lower half plane from the upper, so that conjugates are exact and adjacent."""
    order = np.repeat(np.arange(len(exponents)), (np.sign(exponents.imag) + 1).astype(int))
    twin = np.append(False, order[1:] == order[:-1])
    exponents, right, left = exponents[order], right[:, order], left[order]
    exponents[twin], right[:, twin] = exponents[twin].conj(), right[:, twin].conj()
    left[twin] = left[twin].conj()
    left[exponents.imag == 0] = left[exponents.imag == 0].real
    return exponents, right, left
