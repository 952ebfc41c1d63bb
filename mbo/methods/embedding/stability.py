"""The stability of a model that does not depend on time, from the eigenvalues of the drift 𝔸.

In a rotating frame M need not be positive, and a loss channel can make even a positive M unstable. Only the
eigenvalues λ of 𝔸, with its memory variables, then tell. A bath with memory takes energy away, so it damps a
mode of positive frequency and amplifies one of negative frequency.

An eigenvalue with Re λ = 0 is *marginal*. Its moments still grow, as a power of t, if noise drives it or if
its eigenvector has merged with another. Both happen at the threshold of an instability.
"""

import numpy as np

from mbo.methods.embedding.decomposed_model import DecomposedModel
from mbo.methods.embedding.expansion import along_shapes
from mbo.methods.embedding.memory import equations_of_motion
from mbo.model import Model
from mbo.model.hamiltonian import LocalMatrix
from mbo.model.loss import LossChannel
from mbo.numerics.arrays import Array, max_abs, safe_divide
from mbo.numerics.eigenbasis import eigenbasis, eigenvalues, term_sizes

_MARGINAL = 1e-13  # of the fastest eigenvalue. A smaller real part is some hundreds of rounding errors.
# Rounding splits two merged eigenvalues by 1e-8 of the fastest, and leaves terms of the size 1e8.
_AT_REST = 1e-7
_MERGED = 1e6
_UNSEEN = 1e-12  # A term with a smaller share in the system's motion is memory that nothing reads.
_UNTOUCHED = 1e-8  # A mode with less than this share of its weight where baths act is dark.


def stability(model: Model) -> tuple[Array, Array]:
    """Return how fast the motion of a static model grows, and whether its moments stay bounded.

    Parameters
    ----------
    model
        A model whose baths have their responses as sums of exponentials.

    Returns
    -------
    growth_rate : (...)
        The largest real part of an eigenvalue of 𝔸, an energy. It is exactly 0 if that is marginal.
    is_stable : (...)
        Whether every motion decays, or else is an oscillation that no bath touches.
    """
    size, drift = 2 * model.modes, equations_of_motion(DecomposedModel.of(model)).drift
    # The eigenvectors are needed only to tell unread memory, and to judge a marginal motion. So they are
    # skipped if there is no memory and no rate is 0.
    if drift.shape[-1] == size and (rates := _rates_of(eigenvalues(drift))).all():
        growth_rate = rates.max(axis=-1)
        return growth_rate, np.asarray(growth_rate < 0)
    poles, right, left, _ = eigenbasis(drift, size)
    shapes, fastest = right[..., :size, :], max_abs(poles)[..., None]
    sizes = term_sizes(shapes, left)
    rates = np.where(sizes > _UNSEEN, _rates_of(poles), -np.inf)
    touched = safe_divide(along_shapes(_touch(model), shapes), along_shapes(np.eye(size), shapes))
    is_dark = (touched < _UNTOUCHED) & (np.abs(poles.imag) > _AT_REST * fastest) & (sizes < _MERGED)
    return rates.max(axis=-1), np.asarray(((rates < 0) | ((rates == 0) & is_dark)).all(axis=-1))


def _rates_of(poles: Array) -> Array:
    """Return the real parts of the poles, with an exact 0 for each that is marginal."""
    return np.where(np.abs(poles.real) <= _MARGINAL * max_abs(poles)[..., None], 0.0, poles.real)


def _touch(model: Model) -> Array:
    """Return a matrix (..., 2n, 2n) of unit size, whose range holds the directions in which baths act."""
    parts = [
        LocalMatrix(
            bath.support, -np.sign(bath.markovian_drift()) if isinstance(bath, LossChannel) else bath.touch()
        )
        for bath in model.baths
    ]
    return LocalMatrix.total(parts, np.arange(2 * model.modes)).matrix
