"""The error that the decomposed noise builds up along a motion that is free, or nearly so.

A rational thermal factor holds only down to some frequency, but by the time t a slow motion has felt the
noise down to ω = 1/t. If the cosine transform of the noise is off by δS(ω), then a variance is off by

    δ⟨Q_u²⟩(t) = (2/π) Σ_α ∫₀^∞ dω δS_α(ω) g_u η_α g_u†,
    g_u = Σ_a shapes_ua b_a ∫₀ᵗ exp((λ_a + iω)τ) dτ,

in the notation of kernels.py. This module bounds that integral, with the sum taken over the slow terms.
"""

import numpy as np

from mbo.methods.embedding.decomposed_model import DecomposedModel, parts_of
from mbo.methods.embedding.expansion import Expansion
from mbo.methods.eom.convolutions import integrated_exponential
from mbo.model import Model
from mbo.model.exponentials import Decomposition
from mbo.model.statistics import inverse_thermal_factor
from mbo.numerics.arrays import Array, safe_divide

_SLOW = 1e-2  # The decomposition's own check covers all above this share of the lowest site frequency.
_STEP = 0.5  # This step in ln ω is fine enough for an estimate.
_FLAT_BELOW = 1e-2  # Below this share of 1/t, g is constant, so lower frequencies add next to nothing.


def variance_error(model: Model, decomposed: DecomposedModel, expansion: Expansion, times: Array) -> Array:
    """Estimate the absolute error that the baths' noise at low frequencies leaves in each ⟨Q²⟩.

    Returns
    -------
    (..., time, mode)
        The error, which is 0 at early times and in a model with no slow motion.
    """
    edge = _SLOW * model.system.site_frequencies.min()
    is_slow = np.abs(expansion.exponents) < edge
    if not (is_slow.any() and (is_late := times * edge > 1).any()):
        return np.zeros((len(times), model.modes))
    terms = np.flatnonzero(is_slow.reshape(-1, is_slow.shape[-1]).any(axis=0))
    exponents = expansion.exponents[..., None, terms]
    shapes = (expansion.shapes[..., : model.modes, terms] * is_slow[..., None, terms])[..., None, :, :]
    inputs = expansion.noise_inputs[..., terms, :]
    temperatures = [bath.temperature for bath in model.baths for _ in parts_of(bath)]
    approximated = [  # The noise of a loss channel is exact.
        (decomposed.decompositions[part], temperatures[part], inputs @ coupling @ inputs.conj().mT)
        for part, coupling in enumerate(decomposed.couplings)
        if part not in decomposed.markovian_drifts
    ]
    if not approximated:
        return np.zeros((len(times), model.modes))
    pair_errors = np.zeros(())  # This becomes the error of ⟨ξ_a ξ_b*⟩, with the axes (time, a, b).
    for omega in np.exp(np.arange(np.log(edge), np.log(_FLAT_BELOW / times.max()), -_STEP)):
        false_excitation = sum(
            _noise_error(part, temperature, omega, model.classical)[..., None] * excitation
            for part, temperature, excitation in approximated
        )
        responses = integrated_exponential(exponents + 1j * omega, times[is_late, None])
        weights = omega * np.asarray(false_excitation)[..., None, :, :]
        pair_errors = pair_errors + weights * responses[..., None] * responses[..., None, :].conj()
    at_late_times = 2 / np.pi * _STEP * np.abs((shapes @ pair_errors * shapes.conj()).sum(axis=-1))
    error = np.zeros((*at_late_times.shape[:-2], len(times), model.modes))
    error[..., is_late, :] = at_late_times
    return error


def _noise_error(part: Decomposition, temperature: Array, frequency: float, classical: bool) -> Array:
    """Return |δS(ω)|, by the fluctuation-dissipation theorem, with a last axis of length 1."""
    omega = np.array([frequency])
    density = part.response.sine_transform(omega) + part.friction[..., None] * omega
    exact = safe_divide(density / 2, inverse_thermal_factor(omega, temperature[..., None], classical))
    return np.asarray(np.abs(part.noise.cosine_transform(omega) - exact))
