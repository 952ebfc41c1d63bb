"""The system's own moments in a steady start, and the reason if a model has no such start.

A *free motion* is a zero mode, which no spring holds.
"""

import numpy as np

from mbo.methods.embedding.decomposed_model import DecomposedModel, symplectic_product
from mbo.methods.embedding.expansion import expand
from mbo.methods.embedding.memory import equations_of_motion
from mbo.methods.embedding.stability import stability
from mbo.methods.embedding.undamped import find_undamped
from mbo.methods.eom.steady import Lyapunov
from mbo.model import Model
from mbo.numerics.arrays import Array, safe_inverse

OBSTACLES = (
    "none",
    "no bath is coupled to the system",
    "nothing pins one of the system's motions",
    "the model is unstable",
    "a mode never relaxes",
)


def start_moments(model: Model, displacement: Array) -> tuple[Array, Array, Array]:
    """Return the moments of the system in the steady state of a model as it is before any protocol.

    Parameters
    ----------
    model
        A model with decomposed baths, which need not be stable.
    displacement : (..., 2n)
        What a kick adds to the mean of x = (Q, P).

    Returns
    -------
    mean : (..., 2n)
        The displacement, plus the point at which a protocol's first force holds the system.
    covariance : (..., 2n, 2n)
        The steady covariance. An element that quantum white noise makes infinite is NaN.
    obstacle : (...)
        A position in `OBSTACLES`. Unless it is 0, the moments are NaN.
    """
    frozen = model.frozen_at_start()
    is_isolated = sum(np.abs(bath.touch()).sum(axis=(-2, -1)) for bath in frozen.baths) == 0
    if frozen.has_loss:
        is_isolated = is_isolated & ~frozen.markovian_drift.matrix.any(axis=(-2, -1))
    is_stable = stability(frozen)[1]
    stable = frozen.replace_unstable_points(is_stable)
    decomposed = DecomposedModel.of(stable)
    expansion = expand(decomposed)
    is_undamped = np.isfinite(find_undamped(stable, decomposed, expansion).frequency)
    reasons = np.broadcast_arrays(is_isolated, frozen.free.exist, ~is_stable, is_undamped)
    obstacle = np.select(reasons, range(1, len(OBSTACLES)))

    mean, size = displacement, 2 * model.modes
    if model.protocol is not None and (force := model.protocol.at_ends[0].force[..., 0, :]).any():
        # The mean y of the system and the memory is at rest where 𝔸y = σf.
        compliance = safe_inverse(equations_of_motion(decomposed).drift)[..., :size, :size]
        mean = mean + (compliance @ symplectic_product(force[..., None]))[..., 0]
    covariance = stable.without_diverging(Lyapunov(decomposed, expansion).covariance())
    exists = obstacle == 0
    return (
        np.where(exists[..., None], mean, np.nan),
        np.where(exists[..., None, None], covariance, np.nan),
        obstacle,
    )
