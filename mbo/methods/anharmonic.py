"""Quartic terms in the self-consistent harmonic approximation.

    Σ_d ¼ λ_d (d · Q)⁴    becomes the shift    Σ_d 3 λ_d ⟨(d · Q)²⟩ d dᵀ    of V

It is exact to first order in λ. It has no scattering, so it fails once a mode moves by more than its width.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from mbo.methods.fourier.variances import variances
from mbo.model import Model
from mbo.model.system import DenseSystem, LocalMatrix
from mbo.numerics.arrays import Array, max_abs, safe_divide

_MOST_STEPS, _CONVERGED = 60, 1e-10


@dataclass(frozen=True)
class QuarticTerms:
    strengths: Array  # λ_d: (direction)
    directions: Array  # (mode, direction)

    def shift(self, stiffness: Array) -> Array:
        return np.asarray((self.directions * stiffness[..., None, :]) @ self.directions.mT)


def shifted(model: Model, shift: Array) -> Model:
    return replace(model, system=model.system.dense().stiffened(LocalMatrix(np.arange(model.modes), shift)))


def self_consistent(
    model: Model, terms: QuarticTerms, settle: Callable[[Model], tuple[Model, Array]]
) -> tuple[Model, Array, Array]:
    """The harmonic model that results, the shift, and whether they converged. `settle` adjusts any probes."""
    shapes = (model.temperatures.shape[:-1], terms.strengths.shape[:-1], terms.directions.shape[:-2])
    ones = np.ones((*np.broadcast_shapes(model.batch_shape, *shapes), 1))
    stiffness = 1.5 * terms.strengths * (terms.directions**2).sum(axis=-2) * ones  # as in the ground state
    stride, last, is_lost = ones / 2, np.zeros(stiffness.shape), np.array(False)
    for step in range(_MOST_STEPS):
        harmonic, settled = settle(shifted(model, shift := terms.shift(stiffness)))
        wanted = np.where(terms.strengths > 0, 3 * terms.strengths * variances(harmonic, terms.directions), 0)
        is_lost = is_lost | np.isnan(wanted).any(axis=-1)
        miss = np.where(is_lost[..., None], 0, wanted - stiffness)
        converged = max_abs(miss) <= _CONVERGED * max_abs(stiffness)
        if converged.all():
            break
        if step:  # Aitken's relaxation, which is the secant method for one term
            change = miss - last
            secant = -stride * safe_divide((last * change).sum(axis=-1), (change**2).sum(axis=-1))[..., None]
            stride = np.where(secant > 0, secant, stride).clip(0.1, 1.5)
        moved = np.maximum(stiffness + stride * miss, stiffness / 10)
        stiffness, last = np.where(converged[..., None], stiffness, moved), miss
    return harmonic, shift, converged & settled & ~is_lost


def shift_over_width(harmonic: Model, shift: Array) -> Array:
    """The largest δω_a / Γ_a of the normal modes, with δω = RᵀδV R / 2ω and the full width Γ = RᵀΦR / ω."""
    relaxed = harmonic.system.dense().potential - harmonic.static_self_energy(False).dense(harmonic.modes)
    squares, shapes = DenseSystem(harmonic.system.frequencies, relaxed).normal_modes
    omega = np.sqrt(squares.clip(1e-12 * squares.max(axis=-1, keepdims=True)))
    moved, damped = (shapes * (shift @ shapes)).sum(axis=-2) / 2, np.zeros(())
    for bath in harmonic.baths:
        own = shapes[..., bath.support, :]
        damped = damped + np.einsum("...sa,...ast,...ta->...a", own, bath.self_energy(omega).imag, own)
    return np.where(moved > 1e-10 * max_abs(moved)[..., None], safe_divide(moved, damped, np.inf), 0).max(
        axis=-1
    )
