"""Modes that never relax: a dark mode, which no bath touches, or a bound state in a gap of the spectra."""

import numpy as np

from mbo.methods.embedding.accuracy import Undamped
from mbo.methods.embedding.decomposed_model import DecomposedModel
from mbo.methods.embedding.expansion import Expansion, load_of
from mbo.methods.observables.thermodynamics import DARK
from mbo.model import Model
from mbo.model.bath import Bath, ScalarBath
from mbo.numerics.arrays import EPSILON, Array, max_abs, safe_divide


def find_undamped(model: Model, network: DecomposedModel, expansion: Expansion) -> Undamped:
    """A fit damps a bound state a little. It is known by the exact spectra, which do not."""
    omega, decay = np.abs(expansion.exponents.imag), -expansion.exponents.real
    narrow = (omega > 0) & (decay < 0.05 * omega) & (expansion.weights > 1e-3)
    mismatch = _mismatch(model, expansion, narrow) if model.has_fitted_baths else np.zeros(omega.shape)
    found = narrow & ((decay < DARK * omega) | (mismatch > 0.9))
    felt = (mismatch * expansion.weights.clip(max=1) * ~found).max(axis=-1)
    felt = np.maximum(felt, _error_of_slow_motions(model, expansion))
    return Undamped.lowest(found, omega, expansion.shapes[..., : network.modes, :], felt)


def _error_of_slow_motions(model: Model, expansion: Expansion) -> Array:
    """Rounding in the rate of a nearly free motion, and a fit's error in the friction on a slow one."""
    sizes, n = np.abs(expansion.exponents), model.modes
    # Each term's share of the static susceptibility, and so of ⟨Q²⟩.
    static = max_abs(expansion.shapes[..., :n, :].mT) * max_abs(expansion.sources[..., n:]) / sizes
    static = np.where(expansion.still, 0, static)
    matters, lowest = static > 1e-3 * max_abs(static)[..., None], model.system.site_frequencies.min()
    error = 10 * EPSILON * max_abs(sizes) / np.where(matters, sizes, np.inf).min(axis=-1)
    slow = expansion.still | (matters & (sizes < 1e-2 * lowest))
    # A velocity that never relaxes leaves no steady covariance for a fit's friction to spoil.
    slow = slow & ~model.ballistic_motion.any(axis=-1, keepdims=True)
    if not (model.has_fitted_baths and slow.any()):
        return np.asarray(error)
    omega = sizes.clip(1e-7 * lowest, lowest)
    for bath in model.baths:
        shapes, fitted = expansion.shapes[..., bath.support, :] * slow[..., None, :], np.zeros(())
        exact = _felt(bath, shapes, omega).imag
        for part in bath.exponentials:
            fit = part.decomposition
            density = fit.response.sine_transform(omega) + fit.friction[..., None] * omega
            fitted = fitted + load_of(part.coupling, shapes) * density
        error = np.maximum(error, max_abs(safe_divide(fitted - exact, np.maximum(exact, np.abs(fitted)))))
    return np.asarray(error)


def _mismatch(model: Model, expansion: Expansion, narrow: Array) -> Array:
    """How far the fitted damping of each narrow pole is from the exact one, from 0 to about 1."""
    poles = expansion.exponents
    poles = np.where(narrow, poles.real - 1j * np.abs(poles.imag), -1j * np.abs(poles))
    miss = exact_sum = fitted_sum = shift = stray = np.zeros(())
    for bath in model.baths:
        shapes = expansion.shapes[..., bath.support, :]  # q: (site, term)
        exact, fitted, at_pole = _felt(bath, shapes, -poles.imag), np.zeros(()), np.zeros(())
        for part in bath.exponentials:
            load, response = load_of(part.coupling, shapes), part.decomposition.response
            friction = part.decomposition.friction[..., None]
            fitted = fitted + load * (response.sine_transform(-poles.imag) - friction * poles.imag)
            inverse = safe_divide(1.0, poles[..., None] + response.rates[..., None, :])
            at_pole = at_pole + load * (response.sum_terms(inverse) - friction * poles)
        miss = miss + np.abs(exact.imag - fitted)
        exact_sum, fitted_sum = exact_sum + exact.imag, fitted_sum + np.abs(fitted)
        shift, stray = shift + np.abs(exact), stray + np.abs(at_pole - exact)
    # A fit puts poles of its own at a table's edge. They belong to no motion of the exact model.
    return np.asarray(narrow * (stray < 0.1 * shift) * safe_divide(miss, np.maximum(exact_sum, fitted_sum)))


def _felt(bath: Bath, shapes: Array, omega: Array) -> Array:
    """q†Σ(ω)q of each term, at its own frequency."""
    if isinstance(bath, ScalarBath):
        return load_of(bath.coupling, shapes) * bath.spectrum.along_frequency().response(omega)
    return np.asarray(np.einsum("...sa,...ast,...ta->...a", shapes.conj(), bath.self_energy(omega), shapes))


def drift_of_poles(model: Model, expansion: Expansion, last: float) -> Array:
    """Estimate the relative error in the motion's amplitude, up to the time `last`, from misplaced poles.

    An error δλ in a pole grows to δλ t for as long as its term lives. Both a fit and rounding cause one.
    """
    lifetime = np.minimum(last, safe_divide(1.0, np.e * np.abs(expansion.exponents.real), np.inf))
    shift = EPSILON * max_abs(expansion.exponents)[..., None] * ~expansion.still
    rounding = (expansion.weights.clip(max=1) * np.minimum(2, shift * lifetime)).max(axis=-1)
    return np.asarray(rounding + _drift_of_fitted_poles(model, expansion, last))


def _drift_of_fitted_poles(model: Model, expansion: Expansion, last: float) -> Array:
    """How far the narrow poles of a fit drift from the exact ones up to the time `last`, in amplitude."""
    omega, decay = np.abs(expansion.exponents.imag), -expansion.exponents.real
    narrow = (omega > 0) & (decay < 0.05 * omega)
    if not model.has_fitted_baths or not narrow.any():
        return np.zeros(())
    omega, miss = np.where(narrow, omega, np.abs(expansion.exponents)), np.zeros(())
    for bath in model.baths:
        shapes = expansion.shapes[..., bath.support, :]
        fitted = (
            load_of(part.coupling, shapes)
            * (
                part.decomposition.response.laplace(-1j * omega)
                + 1j * omega * part.decomposition.friction[..., None]
            )
            for part in bath.exponentials
        )
        miss = miss + sum(fitted) - _felt(bath, shapes, omega)
    # δω = −q†δΣq / (2ω q†Ω⁻¹q), for the share of the pole that lies in the system.
    inertia = (
        np.abs(expansion.shapes[..., : model.modes, :]) ** 2 / model.system.frequencies[..., None]
    ).sum(axis=-2)
    share = expansion.weights.clip(max=1)
    drift = share * safe_divide(miss, 2 * omega * inertia)
    lifetime = np.minimum(last, safe_divide(1.0, (decay - drift.imag.clip(0)).clip(0) * np.e, np.inf))
    return np.asarray((narrow * share * np.minimum(2, np.abs(drift) * lifetime)).max(axis=-1))
