"""exp(At) = Σ_a right_a exp(exponents_a t) left_a, accurate even where A has no basis of eigenvectors.

The eigenbasis is the fast path. Where it is ill-conditioned, the eigenvalues that meet are replaced by
their invariant subspace, from an ordered Schur form, and a circle of simple poles around them.
"""

from dataclasses import dataclass

import numpy as np

from mbo.numerics.arrays import Array, safe_inverse
from mbo.numerics.circles import lagrange_weights, unit_circle

_ILL_CONDITIONED = 150.0  # second moments lose the square of this
_CIRCLE_POLES, _CIRCLE_RADIUS = 20, 1 / 6  # of the decay rate; the error is radius^poles


@dataclass(frozen=True)
class Terms:
    """Each exponent with Im > 0 is directly followed by its conjugate."""

    eigenvalues: Array
    exponents: Array
    right: Array
    left: Array
    condition: Array


def exponential_terms(matrices: Array, inputs: int) -> Terms:
    """The terms for a batch of real matrices. `left` keeps only its first `inputs` columns."""
    values, right = (part.astype(complex) for part in np.linalg.eig(matrices))
    left = safe_inverse(right)[..., :inputs]
    sizes = _sizes(right, left)
    condition = np.array(sizes.max(axis=-1))
    mended = {}
    for point in map(tuple, np.argwhere(condition > _ILL_CONDITIONED)):
        terms = _with_circles(matrices[point], values[point], right[point], sizes[point], inputs)
        if (better := _sizes(*terms[1:]).max()) < condition[point]:
            mended[point], condition[point] = terms, better
    if not mended:
        return Terms(values, values, right, left, condition)
    extra = max(0, max(len(terms[0]) for terms in mended.values()) - values.shape[-1])
    spare = np.broadcast_to(-np.abs(values).max(axis=-1, keepdims=True), (*values.shape[:-1], extra))
    exponents = np.concatenate([values, spare], axis=-1)
    batch = [(0, 0)] * (values.ndim - 1)
    right, left = np.pad(right, [*batch, (0, 0), (0, extra)]), np.pad(left, [*batch, (0, extra), (0, 0)])
    for point, (new_exponents, new_right, new_left) in mended.items():
        count = len(new_exponents)
        exponents[point][:count], right[point][:, :count], left[point][:count] = (
            new_exponents,
            new_right,
            new_left,
        )
    return Terms(values, exponents, right, left, condition)


def _sizes(right: Array, left: Array) -> Array:
    return np.nan_to_num(np.abs(right).max(axis=-2) * np.abs(left).max(axis=-1), nan=np.inf)


def _with_circles(
    matrix: Array, values: Array, vectors: Array, sizes: Array, inputs: int
) -> tuple[Array, Array, Array]:
    from scipy.linalg import schur

    basis, groups = vectors.copy(), []
    for members, reach in _clusters(values, sizes):
        inside = values[members]
        _, subspace, count = schur(
            matrix + 0j, sort=lambda x, near=inside, r=reach: abs(x - near).min() < r / 2
        )
        if count == len(members):
            basis[:, members] = subspace[:, :count]
            groups.append(members)
    dual = safe_inverse(basis)
    simple = np.setdiff1d(np.arange(len(values)), np.concatenate([[], *groups]))
    parts = [(values[simple], basis[:, simple], dual[simple])]
    parts += [_circle(values[group], basis[:, group], dual[group], matrix) for group in groups]
    exponents = np.concatenate([part[0] for part in parts])
    right, left = np.hstack([part[1] for part in parts]), np.vstack([part[2][:, :inputs] for part in parts])
    # The lower half plane is rebuilt from the upper, so that conjugates are exact and adjacent.
    order = np.repeat(np.arange(len(exponents)), (np.sign(exponents.imag) + 1).astype(int))
    twin = np.append(False, order[1:] == order[:-1])
    exponents, right, left = exponents[order], right[:, order], left[order]
    exponents[twin], right[:, twin], left[twin] = (
        exponents[twin].conj(),
        right[:, twin].conj(),
        left[twin].conj(),
    )
    return exponents, right, left


def _clusters(values: Array, sizes: Array) -> list[tuple[Array, float]]:
    """The groups of close eigenvalues that hold an ill-conditioned one, each with its linking distance."""
    from scipy.sparse.csgraph import connected_components

    reach = 0.03 * np.abs(values.real) + 1e-9 * np.abs(values)
    labels = connected_components(np.abs(values[:, None] - values) < np.minimum(reach[:, None], reach))[1]
    doubtful = sizes > _ILL_CONDITIONED / 3
    doubtful |= np.isin(values, values[doubtful].conj())
    groups = [np.flatnonzero(labels == label) for label in np.unique(labels[doubtful])]
    return [(members, float(reach[members].min())) for members in groups if len(members) > 1]


def _circle(values: Array, basis: Array, dual: Array, matrix: Array) -> tuple[Array, Array, Array]:
    centre = values.mean()
    if values.imag.min() <= 0 <= values.imag.max():
        centre = centre.real
    offset = dual @ matrix @ basis - centre * np.eye(len(values))
    if np.abs(offset).max() < 1e-13 * abs(centre):  # a repeated eigenvalue with all its eigenvectors
        return np.full(len(values), centre, complex), basis, dual
    radius = _CIRCLE_RADIUS * max(abs(centre.real), 1e-12 * abs(centre))
    weights = lagrange_weights(offset / radius, _CIRCLE_POLES)
    exponents = np.repeat(centre + radius * unit_circle(_CIRCLE_POLES), len(values))
    return exponents, np.tile(basis, _CIRCLE_POLES), (weights @ dual).reshape(-1, len(matrix))
