"""The lifetime of each normal mode of H_S, from the poles of the damped motion.

After a kick to the normal mode a alone, its momentum is a sum over the poles, p_a(t) = Σ_k w_ak exp(λ_k t),
with Σ_k w_ak = 1. The mode's own pole is the one of the largest weight, and the energy in that motion falls
by the factor e in the lifetime

    τ_a = −1 / (2 Re λ).

For weak damping this is the golden rule, 1/τ_a = Σ_α R_aᵀ Φ_α(ω_a) R_a / ω_a, where R_a is the mode's shape.

A *free motion* is a zero mode, which no spring holds.
"""

import numpy as np

from mbo.methods.embedding.expansion import Expansion
from mbo.methods.embedding.undamped import exact_decay_rates
from mbo.methods.observables.thermodynamics import DARK
from mbo.model import Model
from mbo.model.thermal_state import NormalModes
from mbo.numerics.arrays import Array, safe_divide

# Poles that are closer than this share of their decay rate, or than this share of their size, act as one.
_WITHIN_THE_LINE, _WITHIN_ROUNDING = 0.1, 1e-9


def lifetimes(model: Model, expansion: Expansion, modes: NormalModes) -> tuple[Array, Array]:
    """Return the lifetimes of the normal modes, and how much of each mode decays with its lifetime.

    Parameters
    ----------
    model
        A static model, with its baths as sums of exponentials.
    expansion
        Its motion as a sum over poles.
    modes
        The normal modes of its system.

    Returns
    -------
    lifetimes : (..., normal mode)
        The τ_a in inverse energy, by ascending frequency. A mode that nothing damps has inf. One that does
        not oscillate, since it is free or overdamped, has NaN.
    weights : (..., normal mode)
        The weight of the mode's pole together with its conjugate, which is near 1 for a single exponential.
    """
    of_terms = (modes.to_momenta @ expansion.shapes) * (expansion.sources @ modes.of_momenta).mT
    # Where poles meet, the terms lie on a circle around them, and each counts for the pole nearest to it.
    poles = np.where(np.isnan(expansion.poles), np.inf, expansion.poles)
    nearest = np.abs(expansion.exponents[..., :, None] - poles[..., None, :]).argmin(axis=-1)
    of_poles = of_terms @ (nearest[..., None] == np.arange(poles.shape[-1]))
    of_poles = of_poles * (1 + np.sign(poles.imag))[..., None, :]  # A pole stands for its conjugate too.
    own = np.abs(of_poles).argmax(axis=-1)
    pole = np.take_along_axis(poles, own, axis=-1)
    reach = _WITHIN_THE_LINE * np.abs(pole.real) + _WITHIN_ROUNDING * np.abs(pole)
    weights = np.abs((of_poles * (np.abs(poles[..., None, :] - pole[..., None]) <= reach[..., None])).sum(-1))

    term = np.abs(expansion.exponents[..., None, :] - pole[..., None]).argmin(axis=-1)
    correction = exact_decay_rates(model, expansion) + expansion.exponents.real
    decay = np.take_along_axis(correction, term, axis=-1) - pole.real
    lifetime = np.where(decay > DARK * pole.imag, safe_divide(0.5, decay), np.inf)
    oscillates = (np.abs(modes.frequencies) > 0) & (pole.imag > _WITHIN_ROUNDING * np.abs(pole))
    return np.where(oscillates, lifetime, np.nan), np.where(oscillates, weights, np.nan)
