"""A matrix exponential as a sum of terms, exp(At) = Σ_a right_a exp(exponents_a t) left_a.

The eigenbasis is the fast path. It can be ill-conditioned in two ways, and a Schur form mends both.

- An eigenvalue is repeated and has all its eigenvectors, as with identical axes, but the eigensolver returns
  nearly parallel ones. They are replaced by an orthonormal basis of their space.
- Eigenvalues meet and their eigenvectors merge, as at critical damping. They are replaced by their invariant
  subspace, and a circle of simple poles around them. The circle is small beside their decay rate, so it holds
  at all times. Eigenvalues that meet at 0 have no decay rate, and their circle holds only up to a given time.
"""

from dataclasses import dataclass, replace

import numpy as np

from mbo.numerics.arrays import EPSILON, Array, max_abs, safe_inverse
from mbo.numerics.circles import lagrange_weights, unit_circle
from mbo.numerics.eigenbasis import eigenbasis, eigenvalues, term_sizes

_ILL_CONDITIONED = 150.0  # second moments lose the square of this
_CIRCLE_POLES, _CIRCLE_RADIUS = 20, 1 / 6  # of the decay rate; the error is radius^poles
_MEETING = 0.03  # eigenvalues meet within this share of their decay rate, which is well inside a circle
# The circle around 0 has the radius 1/horizon. In that unit, it takes in eigenvalues up to the first size,
# and its centre is moved to the second, so that no two of its poles add up to 0.
_NEAR_ZERO, _CENTRE_NEAR_ZERO = 0.5, -0.3
# Rounding splits a repeated eigenvalue by ε times its condition, in units of the matrix's largest element.
# So its copies are sought from the first of these distances to the last.
_SPLITTINGS = (1e-10, 1e-12, 1e-14)
# With more, the error of a circle would grow by the horizon. With less, its terms would be larger.
_DECAYS_BY_THE_HORIZON = 3.0
_ROUNDING = 200 * EPSILON  # of the largest element: what a Schur form leaves of an exact zero


@dataclass(frozen=True)
class Terms:
    """The terms of exp(At). Each exponent with Im > 0 is directly followed by its conjugate."""

    eigenvalues: Array
    exponents: Array  # (a): the eigenvalues again, or circles around those that meet
    right: Array  # (row, a)
    left: Array  # (a, input)
    condition: Array  # the largest element of any term
    encircles_zero: Array  # whether a circle stands in for the eigenvalues at 0


def exponential_terms(matrices: Array, inputs: int, horizon: float = np.inf) -> Terms:
    """Write exp(At) as a sum of simple exponentials, also where A has no basis of eigenvectors.

    Parameters
    ----------
    matrices : (..., row, row)
        Real matrices A.
    inputs
        How many columns of exp(At) are wanted, counted from the first.
    horizon
        The last time at which the sum must hold. Only a finite one lets eigenvalues that meet at 0 be mended.

    Returns
    -------
    Terms
        Points of the batch that need fewer terms than others are padded with terms of size 0.
    """
    values, right, left, sizes = eigenbasis(matrices, inputs)
    condition = np.array(max_abs(sizes))
    mended, encircles_zero, is_ill = {}, np.zeros(condition.shape, bool), condition > _ILL_CONDITIONED
    for point in map(tuple, np.argwhere(is_ill) if is_ill.any() else ()):
        subspaces = _InvariantSubspaces(matrices[point], values[point])
        around_zero = subspaces.cluster_at_zero(horizon)
        terms = _mended_terms(subspaces, right[point], sizes[point], inputs, around_zero)
        if (better := term_sizes(*terms[1:]).max()) < condition[point]:
            mended[point], condition[point] = terms, better
            encircles_zero[point] = bool(around_zero)
    if not mended:
        return Terms(values, values, right, left, condition, encircles_zero)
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
    return Terms(values, exponents, right, left, condition, encircles_zero)


def growing_terms(matrices: Array, inputs: int, horizon: float) -> Terms:
    """Return the terms of `exponential_terms` up to a finite `horizon`, for matrices that need not be stable.

    They are found for A − s, in which everything decays, so that eigenvalues that meet get a circle wherever
    they lie. Adding s to the exponents then gives exp(At).
    """
    growth = eigenvalues(matrices).real.max(axis=-1, keepdims=True).clip(0)
    rate = growth + _DECAYS_BY_THE_HORIZON / horizon
    terms = exponential_terms(matrices - rate[..., None] * np.eye(matrices.shape[-1]), inputs)
    return replace(terms, eigenvalues=terms.eigenvalues + rate, exponents=terms.exponents + rate)


@dataclass(frozen=True)
class _Cluster:
    """Eigenvalues that lie close together, and the space that belongs to them."""

    members: Array
    basis: Array  # (row, member): orthonormal, and real if the cluster lies on the real axis
    centre: complex
    offset: Array  # A − centre, in that basis
    radius: float  # of the circle that can stand in for the cluster

    @property
    def fits_a_circle(self) -> bool:
        """Tell whether the circle's error, (offset / decay rate)^poles, is only rounding."""
        if self.radius == 0:
            return False
        with np.errstate(all="ignore"):
            remainder = np.linalg.matrix_power(self.offset / self.centre.real, _CIRCLE_POLES)
            return bool(max_abs(remainder, 2) < _ROUNDING)


class _InvariantSubspaces:
    """The clusters of one matrix. They all come from one Schur form, which is reordered for each."""

    def __init__(self, matrix: Array, values: Array) -> None:
        from scipy.linalg import rsf2csf, schur

        self.matrix, self.values = matrix, values
        self._schur = rsf2csf(*schur(matrix))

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
                clusters.append(_Cluster(members + 1, *mirror, cluster.radius))
        return clusters

    def cluster_at_zero(self, horizon: float) -> list[_Cluster]:
        """Return the cluster of eigenvalues that hardly act before the `horizon`, if there are several."""
        members = np.flatnonzero(np.abs(self.values) < _NEAR_ZERO / horizon)
        selected = np.abs(self._schur[0].diagonal()) < _NEAR_ZERO / horizon
        if len(members) < 2 or selected.sum() != len(members):
            return []
        basis, centre = self._basis(selected, is_real=True), _CENTRE_NEAR_ZERO / horizon
        offset = basis.T @ self.matrix @ basis - centre * np.eye(len(members))
        return [_Cluster(members, basis, complex(centre), offset, 1 / horizon)]

    def _cluster(self, members: Array, reach: float) -> _Cluster | None:
        """Return the cluster of these eigenvalues, or None if the Schur form has another number there."""
        inside, count = self.values[members], len(members)
        selected = np.abs(self._schur[0].diagonal()[:, None] - inside).min(axis=1) < reach / 2
        if selected.sum() != count:
            return None
        basis = self._basis(selected, is_real=inside.imag.min() <= 0)
        block = basis.conj().T @ (self.matrix @ basis)
        centre = block.trace() / count
        offset = block - centre * np.eye(count)
        return _Cluster(members, basis, complex(centre), offset, _CIRCLE_RADIUS * abs(centre.real))

    def _basis(self, selected: Array, is_real: bool) -> Array:
        """Return an orthonormal basis for the `selected` eigenvalues of the Schur form."""
        from scipy.linalg.lapack import ztrsen

        count = selected.sum()
        basis = ztrsen(selected, *self._schur, job="N")[1][:, :count]
        if is_real:  # the space is real, but the Schur vectors are not, and a real exponent needs a real term
            basis = np.linalg.svd(np.hstack([basis.real, basis.imag]), full_matrices=False)[0][:, :count]
        return np.asarray(basis)


def _mended_terms(
    subspaces: _InvariantSubspaces, vectors: Array, sizes: Array, inputs: int, around_zero: list[_Cluster]
) -> tuple[Array, Array, Array]:
    """Return the exponents, `right` and `left` of one matrix whose eigenbasis is ill-conditioned."""
    values, scale = subspaces.values, np.abs(subspaces.matrix).max()
    exponents, basis = values.copy(), vectors.copy()

    def doubtful(sizes: Array) -> Array:
        large = sizes > _ILL_CONDITIONED / 3
        return np.asarray(large | np.isin(values, values[large].conj()))

    def is_repeated(cluster: _Cluster) -> bool:
        """Tell whether the cluster is one repeated eigenvalue with all its eigenvectors."""
        return bool(max_abs(cluster.offset, 2) < _ROUNDING * scale)

    suspects, repeated = doubtful(sizes), np.zeros(len(values), bool)
    for splitting in _SPLITTINGS:
        for cluster in subspaces.clusters(np.full(len(values), splitting * scale), suspects & ~repeated):
            if is_repeated(cluster):
                exponents[cluster.members], basis[:, cluster.members] = cluster.centre, cluster.basis
                repeated[cluster.members] = True
    if repeated.any():
        sizes = term_sizes(basis, safe_inverse(basis)[:, :inputs])

    meeting = subspaces.clusters(_MEETING * np.abs(values.real), doubtful(sizes))
    meeting = [cluster for cluster in meeting if cluster.fits_a_circle and not is_repeated(cluster)]
    simple, encircled = np.ones(len(values), bool), []
    for cluster in around_zero + meeting:
        if simple[cluster.members].all():
            basis[:, cluster.members], simple[cluster.members] = cluster.basis, False
            encircled.append(cluster)
    dual = safe_inverse(basis)[:, :inputs]
    parts = [(exponents[simple], basis[:, simple], dual[simple])]
    parts += [_circle(cluster, dual[cluster.members]) for cluster in encircled]
    all_exponents, rights, lefts = zip(*parts)
    return _in_conjugate_pairs(np.concatenate(all_exponents), np.hstack(rights), np.vstack(lefts))


def _circle(cluster: _Cluster, dual: Array) -> tuple[Array, Array, Array]:
    """Return the exponents, `right` and `left` of the circle of poles that stands in for a cluster."""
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
