"""The steady state of a system whose free motions feel little or no friction.

A free motion is a pole at 0, and its velocity is a pole at −friction/mass. If the friction is weak or
super-ohmic the two all but meet, and sums over them lose every digit. But no current depends on where the
system is along a free motion. So the position is measured in a frame that follows it. That makes it decay,
which moves its pole away. All other poles, and all moments without that position, stay exactly as they were.

A *free motion* is a zero mode, which no spring holds.
"""

import numpy as np

from mbo.methods.embedding.expansion import expand
from mbo.methods.eom.steady import Lyapunov
from mbo.numerics.arrays import Array, concatenate, real_product, safe_divide

_ILL_CONDITIONED = 300.0  # The currents lose about 1e-14 times the square of this, which is 1e-9.


def steady_moments(lyapunov: Lyapunov) -> tuple[Array, Array, Array, Array]:
    """Solve the Lyapunov equation, in the comoving frame wherever a free motion spoils its expansion.

    Returns
    -------
    currents, interaction_energies : (..., part of a bath)
        The heat current out of each part, and ⟨q · F_α⟩.
    covariance : (..., 2n, 2n)
        The covariance, before any moment that diverges is set to NaN.
    condition : (...)
        The largest term of the expansion that gave the currents.
    """
    decomposed, expansion, free = lyapunov.decomposed, lyapunov.expansion, lyapunov.decomposed.free
    currents, covariance, condition = lyapunov.currents(), lyapunov.covariance(), expansion.condition
    is_spoiled = (condition > _ILL_CONDITIONED) & (free.diffusing_count > 0)
    if is_spoiled.any():
        comoving = Lyapunov(decomposed, expand(decomposed, comoving=True))
        is_invariant = concatenate([~free.is_diffusing, np.ones(decomposed.modes, bool)])
        has_a_limit = (is_invariant[..., :, None] | is_invariant[..., None, :]) & is_spoiled[..., None, None]
        with_frame = _covariance_with_the_frame(comoving)
        currents = np.where(is_spoiled[..., None], comoving.currents(), currents)
        covariance = np.where(has_a_limit, comoving.covariance() + with_frame + with_frame.mT, covariance)
        condition = np.where(is_spoiled, comoving.expansion.condition, condition)
    return currents, lyapunov.interaction_energies(), covariance, condition


def _covariance_with_the_frame(comoving: Lyapunov) -> Array:
    """Return the covariance of x with the distance by which the comoving frame has moved, as (..., 2n, 2n).

    That distance is κ ∫X dt, where X = Σ_b h_b ξ_b is the position in the frame and κ its rate of decay. By
    the equation of motion, λ_b ∫ξ_b dt is ξ_b less the amplitude of a pole at 0 that gets the same noise.
    """
    expansion, decomposed = comoving.expansion, comoving.decomposed
    free, n = decomposed.free, decomposed.modes
    inverse_exponents = safe_divide(1.0, expansion.exponents)
    positions = (free.diffusing / free.frequencies[..., None]).mT @ expansion.shapes[..., :n, :]
    distances = free.stand_in_frequency[..., None, None] * positions * inverse_exponents[..., None, :]
    moments = comoving.correlation(expansion.shapes, distances)
    for part, (transform, noise) in enumerate(zip(comoving.transforms, decomposed.steady_noises)):
        weights = (transform + noise.laplace(np.zeros(1))) * inverse_exponents
        driven = (expansion.shapes * weights[..., None, :]) @ comoving.coupled_inputs[..., part, :, :]
        moments = moments + real_product(driven, distances @ expansion.noise_inputs)
    return concatenate([moments @ free.diffusing.mT, np.zeros((2 * n, n))], 2)
