"""Whether a model that does not depend on time has a steady state, from the eigenvalues of the drift 𝔸.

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
from mbo.numerics.arrays import Array, max_abs, safe_divide, safe_inverse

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
    size = 2 * model.modes
    poles, vectors = np.linalg.eig(equations_of_motion(DecomposedModel.of(model)).drift)
    shapes, fastest = vectors[..., :size, :], max_abs(poles)[..., None]
    with np.errstate(over="ignore", invalid="ignore"):
        sizes = np.nan_to_num(max_abs(shapes.mT) * max_abs(safe_inverse(vectors)[..., :size]), nan=np.inf)
    rates = np.where(np.abs(poles.real) <= _MARGINAL * fastest, 0.0, poles.real)
    rates = np.where(sizes > _UNSEEN, rates, -np.inf)
    touched = safe_divide(along_shapes(_touch(model), shapes), along_shapes(np.eye(size), shapes))
    is_dark = (touched < _UNTOUCHED) & (np.abs(poles.imag) > _AT_REST * fastest) & (sizes < _MERGED)
    return rates.max(axis=-1), np.asarray(((rates < 0) | ((rates == 0) & is_dark)).all(axis=-1))


def _touch(model: Model) -> Array:
    """Return a matrix (..., 2n, 2n) of unit size, whose range holds the directions in which baths act."""
    parts = [
        LocalMatrix(
            bath.support, -np.sign(bath.markovian_drift()) if isinstance(bath, LossChannel) else bath.touch()
        )
        for bath in model.baths
    ]
    return LocalMatrix.total(parts, np.arange(2 * model.modes)).matrix
