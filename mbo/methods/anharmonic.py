"""Quartic terms in the self-consistent harmonic approximation.

    Σ_d ¼ λ_d (d · Q)⁴    becomes the shift    Σ_d 3 λ_d ⟨(d · Q)²⟩ d dᵀ    of V

It is exact to first order in λ. It has no scattering, so it fails once a mode moves by more than its width.

A *free motion* is a zero mode, which no spring holds. Φ = Im Σ is a bath's spectral density.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from mbo.methods.fourier.variances import variances
from mbo.model import Model
from mbo.model.hamiltonian import LocalMatrix
from mbo.model.system import DenseSystem
from mbo.numerics.arrays import Array, max_abs, safe_divide

_CONVERGED = 1e-10  # the relative change of the stiffness at which it is far below any error of the method
_MOST_STEPS = 60  # the iteration converges about as the secant method does, so it has failed by then
_STRIDES = 0.1, 1.5  # a step takes between these shares of the miss, so that it neither stalls nor overshoots
_LOWEST_SQUARE = 1e-12  # a free motion is given this share of the highest ω², so that it has a width
_UNMOVED = 1e-10  # a mode that moves by less than this share of the largest shift has only moved by rounding


@dataclass(frozen=True)
class QuarticTerms:
    """The terms Σ_d ¼ λ_d (d · Q)⁴ of the potential, each with a strength λ_d and a direction d."""

    strengths: Array  # λ_d: (direction)
    directions: Array  # (mode, direction)

    def shift(self, stiffness: Array) -> Array:
        """Return the shift Σ_d stiffness_d d dᵀ of V, with the axes (..., mode, mode2)."""
        return np.asarray((self.directions * stiffness[..., None, :]) @ self.directions.mT)


def self_consistent(
    model: Model, terms: QuarticTerms, settle: Callable[[Model], tuple[Model, Array]]
) -> tuple[Model, Array, Array]:
    """Iterate the stiffness 3 λ_d ⟨(d · Q)²⟩ of each quartic term until the steady state reproduces it.

    Parameters
    ----------
    model : Model
        The model without its quartic terms.
    terms : QuarticTerms
        Those terms.
    settle : callable
        It takes a harmonic model, and returns it with the temperatures of any probe baths adjusted, and
        whether those converged.

    Returns
    -------
    harmonic : Model
        The harmonic model that stands for the anharmonic one.
    shift : (..., mode, mode2)
        What was added to its V.
    converged : (...)
        Whether both the stiffness and the probes converged.
    """
    shapes = (model.temperatures.shape[:-1], terms.strengths.shape[:-1], terms.directions.shape[:-2])
    ones = np.ones((*np.broadcast_shapes(model.batch_shape, *shapes), 1))
    stiffness = 1.5 * terms.strengths * (terms.directions**2).sum(axis=-2) * ones  # as in the ground state
    stride, last_miss = ones / 2, np.zeros(stiffness.shape)
    is_lost = np.array(False)  # where a variance diverges, so that there is nothing to converge to
    for step in range(_MOST_STEPS):
        shift = terms.shift(stiffness)
        system = model.mechanical_system.dense().stiffened(LocalMatrix(np.arange(model.modes), shift))
        harmonic, settled = settle(replace(model, system=system))
        wanted = np.where(terms.strengths > 0, 3 * terms.strengths * variances(harmonic, terms.directions), 0)
        is_lost = is_lost | np.isnan(wanted).any(axis=-1)
        miss = np.where(is_lost[..., None], 0, wanted - stiffness)
        converged = max_abs(miss) <= _CONVERGED * max_abs(stiffness)
        if converged.all():
            break
        if step:  # Aitken's relaxation, which is the secant method for one term
            change = miss - last_miss
            secant = -stride * safe_divide(np.vecdot(last_miss, change), np.vecdot(change, change))[..., None]
            stride = np.where(secant > 0, secant, stride).clip(*_STRIDES)
        moved = np.maximum(stiffness + stride * miss, stiffness / 10)
        stiffness, last_miss = np.where(converged[..., None], stiffness, moved), miss
    return harmonic, shift, converged & settled & ~is_lost


def shift_over_width(harmonic: Model, shift: Array) -> Array:
    """Return the largest δω / Γ of the normal modes, which must be small for the approximation to hold.

    A mode with the shape R moves by δω = RᵀδV R / 2ω, and has the full width Γ = RᵀΦR / ω. The arguments are
    the first two results of `self_consistent`, and the result has the shape of their batch.
    """
    system = harmonic.mechanical_system.dense()
    relaxed = system.potential - harmonic.net_softening.dense(harmonic.modes)
    squares, shapes = DenseSystem(system.frequencies, relaxed).normal_modes
    omega = np.sqrt(squares.clip(_LOWEST_SQUARE * squares.max(axis=-1, keepdims=True)))
    moved, damped = (shapes * (shift @ shapes)).sum(axis=-2) / 2, np.zeros(())
    for bath in harmonic.baths:
        on_sites, density = shapes[..., bath.support, :], bath.self_energy(omega).imag
        damped = damped + np.einsum("...sa,...ast,...ta->...a", on_sites, density, on_sites)
    has_moved = moved > _UNMOVED * max_abs(moved)[..., None]
    return np.where(has_moved, safe_divide(moved, damped, np.inf), 0).max(axis=-1)
