"""The steady state of a system whose free motions feel little or no friction.

A free motion is a pole at 0, and its velocity is a pole at −friction/mass. If the friction is weak or
super-ohmic the two all but meet, and sums over them lose every digit. But no current depends on where the
system is along a free motion. So the position is made to decay, which moves its pole away and leaves all
other poles, and all moments that do not involve that position, exactly as they were.
"""

from dataclasses import dataclass

import numpy as np

from mbo.methods.embedding.decomposed_model import DecomposedModel
from mbo.methods.embedding.expansion import Expansion, expand
from mbo.methods.eom.steady import Lyapunov
from mbo.numerics.arrays import Array, concatenate, real_product, safe_divide

_ILL_CONDITIONED = 300.0  # the currents lose about 1e-14 times its square, which is then 1e-9


@dataclass(frozen=True)
class SteadyMoments:
    currents: Array  # (part of a bath)
    covariance: Array  # (2n, 2n)
    interaction_energies: Array  # (part of a bath)
    condition: Array  # of the expansion that gave the currents


def steady_moments(network: DecomposedModel, expansion: Expansion) -> SteadyMoments:
    """Solve the Lyapunov equation, in the comoving frame wherever a free motion spoils the `expansion`."""
    lyapunov = Lyapunov(network, expansion)
    currents, covariance, condition = lyapunov.currents(), lyapunov.covariance(), expansion.condition
    spoiled = (condition > _ILL_CONDITIONED) & (network.free.diffusing_count > 0)
    if spoiled.any():
        comoving = Lyapunov(network, expand(network, comoving=True))
        invariant = concatenate([~network.free.is_diffusing, np.ones(network.modes, bool)])
        has_a_limit = (invariant[..., :, None] | invariant[..., None, :]) & spoiled[..., None, None]
        lag = _moments_with_the_lag(comoving)
        currents = np.where(spoiled[..., None], comoving.currents(), currents)
        covariance = np.where(has_a_limit, comoving.covariance() + lag + lag.mT, covariance)
        condition = np.where(spoiled, comoving.expansion.condition, condition)
    return SteadyMoments(currents, covariance, lyapunov.interaction_energies(), condition)


def _moments_with_the_lag(comoving: Lyapunov) -> Array:
    """Return the covariance of x with the distance by which the comoving frame has moved, as (..., 2n, 2n).

    That distance is κ ∫X dt, where X = Σ_b h_b ξ_b is the position in the frame and κ its rate of decay. By
    the equation of motion, λ_b ∫ξ_b dt is ξ_b less the amplitude of a pole at 0 that gets the same kicks.
    """
    expansion, free, n = comoving.expansion, comoving.network.free, comoving.network.modes
    inverse_exponents = safe_divide(1.0, expansion.exponents)
    positions = (free.diffusing / free.frequencies[..., None]).mT @ expansion.shapes[..., :n, :]
    distances = free.stand_in_frequency[..., None, None] * positions * inverse_exponents[..., None, :]
    moments = comoving.correlation(expansion.shapes, distances)
    for felt, transform, noise in zip(comoving.felt, comoving.transforms, comoving.network.steady_noises):
        weights = (transform + noise.laplace(np.zeros(1))) * inverse_exponents
        kicked = (expansion.shapes * weights[..., None, :]) @ felt
        moments = moments + real_product(kicked, distances @ expansion.kicks)
    return concatenate([moments @ free.diffusing.mT, np.zeros((2 * n, n))], 2)
