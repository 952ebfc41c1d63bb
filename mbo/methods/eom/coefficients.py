"""The time-local coefficients of each bath, derived from the moments and never the other way round.

    [Γ̃_α Γ_α] = 𝔽_α exp(𝔸t) T(t)⁻¹,      [ζ_α ζ̃_α] = [Γ̃_α Γ_α] W − ½⟨{F_α, δxᵀ}⟩

The first is Eq. (19), and its sum over baths is Eq. (18). The second groups terms by whose force
they belong to, and not as the paper's Eq. (22) does.
"""

from dataclasses import dataclass

import numpy as np

from mbo.methods.embedding.propagator import carried
from mbo.methods.eom.transient import Snapshots, Transient
from mbo.numerics.arrays import EPSILON, Array, concatenate, max_abs, safe_inverse

_TRUSTED_ERROR = 3e-7


@dataclass(frozen=True)
class Coefficients:
    """The axes are (time, bath, mode, mode2). They are NaN at the times that are not `trusted`."""

    frequency_shift: Array
    friction: Array
    anomalous_diffusion: Array
    diffusion: Array
    trusted: Array


def coefficients(transient: Transient, times: Array, snapshots: Snapshots, bath_error: Array) -> Coefficients:
    """`bath_error` is the relative error of the decomposed response."""
    network, expansion = transient.network, transient.expansion
    sizes = max_abs(expansion.shapes.mT) * max_abs(expansion.sources)
    # The slowest decay is divided out, since it cancels and would underflow.
    slowest = np.where(sizes > 1e-14, expansion.exponents.real, -np.inf).max(axis=-1, keepdims=True)
    relative = expansion.exponents - slowest
    if (-slowest * times.max() < 100).all() and (relative.real <= 0).all():
        decays = snapshots.decays * np.exp(-slowest * times)[..., None]
    else:
        decays = np.exp(times[:, None] * (np.minimum(relative.real, 0) + 1j * relative.imag)[..., None, :])
    with np.errstate(all="ignore"):
        inverse = safe_inverse(carried(expansion.shapes, decays, expansion.sources))
        amplification = max_abs(inverse, 2)
        rounding = EPSILON * (np.abs(decays) @ sizes[..., None])[..., 0]
        trusted = rounding * amplification < _TRUSTED_ERROR
        # An approximate bath is right to an absolute error, which T⁻¹ magnifies as T decays.
        error = np.where(bath_error > 1e-14, bath_error, 1e-15 * expansion.has_circles)[..., None]
        trusted = trusted & (
            (error == 0) | (amplification * np.exp(-slowest * times) < np.maximum(30, error**-0.5))
        )
    inverse = np.where(trusted[..., None, None], inverse, np.nan)
    # The rows of all baths are stacked, for one product at each time.
    n, forces = network.modes, concatenate([force.mT for force in expansion.forces], 2).mT
    gain = carried(-forces, decays, expansion.sources) @ inverse
    noise = (
        gain @ snapshots.covariance - concatenate([force.mT for force in snapshots.force_covariances], 2).mT
    )
    gain, noise = (own.reshape(*own.shape[:-2], len(expansion.forces), -1, 2 * n) for own in (gain, noise))
    if not np.array_equal(network.contacts, np.eye(n)):
        gain, noise = network.contacts @ gain, network.contacts @ noise
    gain, noise = network.by_bath(gain, -3), network.by_bath(noise, -3)
    return Coefficients(gain[..., :n], gain[..., n:], noise[..., :n], noise[..., n:], trusted)
