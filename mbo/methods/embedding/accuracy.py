"""The steady state that EOM and DIF each give, and bounds on the errors of its currents.

A net current is the difference of gross flows of the size Φ Ω (n + ½) into and out of each bath. Rounding and
any breach of detailed balance act on all of that, zero-point motion included, and make up the *floor*. A
fitted spectrum keeps detailed balance, so its error acts only on the difference in n between the baths.

The *contacts* are an orthonormal basis of the directions that baths couple to. A *free motion* is a zero
mode, which no spring holds. In H_S = ½ PᵀΩP + ½ QᵀVQ, the diagonal Ω acts as the inverse mass. Φ = Im Σ is a
bath's spectral density. DIF is the discrete imaginary-frequency method. EOM stands for the equations of
motion.
"""

from dataclasses import dataclass
from functools import reduce
from typing import Self

import numpy as np

from mbo.methods.embedding.decomposed_model import DecomposedModel
from mbo.model import Model
from mbo.model.bath import ScalarBath
from mbo.numerics.arrays import EPSILON, Array, concatenate, max_abs, safe_divide

CLOSURE = 1e-7  # This is the largest relative residual that DIF may leave in its own equations.
_ROUNDING = 1e-12  # Rounding leaves about this share of a gross flow, if a bath has few and slow terms.
# These are shares of the lowest site frequency. So far below the other modes, the free motions act alone.
_SLOW_FREQUENCIES = np.geomspace(1e-11, 1e-2, 64)
_DIGITS_OF_A_SHAPE = 9  # Amplitudes are rounded, so that the first of several equivalent modes is named.


@dataclass(frozen=True)
class Undamped:
    """The lowest mode that never relaxes, at each point of the batch.

    Attributes
    ----------
    frequency, site : (...)
        Its frequency, and the oscillator that moves most in it, counted from 1. Both are NaN if none exists.
    damping_error : (...)
        The relative error in the damping of the narrow and slow poles that do relax.
    """

    frequency: Array
    site: Array
    damping_error: Array

    @classmethod
    def lowest(cls, is_undamped: Array, frequencies: Array, shapes: Array, damping_error: Array) -> Self:
        """Pick the lowest undamped mode from some candidates.

        Parameters
        ----------
        is_undamped, frequencies : (..., candidate)
            Whether each candidate never relaxes, and its frequency.
        shapes : (..., mode, candidate)
            The displacements Q of each.
        damping_error : (...)
            The attribute of that name.
        """
        if not is_undamped.any():
            missing = np.full(is_undamped.shape[:-1], np.nan)
            return cls(missing, missing, damping_error)
        frequencies = np.where(is_undamped, frequencies, np.inf)
        lowest, exists = frequencies.argmin(axis=-1), is_undamped.any(axis=-1)
        sites = np.broadcast_to(_largest_site(shapes.mT), frequencies.shape)
        site = np.take_along_axis(sites, lowest[..., None], -1)[..., 0]
        frequency = np.where(exists, frequencies.min(axis=-1), np.nan)
        return cls(frequency, np.where(exists, site, np.nan), damping_error)

    def with_free_motion(self, shape: Array) -> "Undamped":
        """Add a free motion that never relaxes, at the points where its `shape` (..., mode) is not zero."""
        exists = shape.any(axis=-1)
        site = np.where(exists, _largest_site(shape), self.site)
        return Undamped(np.where(exists, 0.0, self.frequency), site, self.damping_error)

    def blank(self, values: Array, core: int) -> Array:
        """Return `values`, which have `core` axes after the batch, with NaN wherever a mode never relaxes."""
        exists = np.isfinite(self.frequency)
        if not exists.any():
            return values
        missing = complex(np.nan, np.nan) if np.iscomplexobj(values) else np.nan
        return np.where(exists[(..., *[None] * core)], missing, values)


def _largest_site(shapes: Array) -> Array:
    return np.asarray(np.abs(shapes).round(_DIGITS_OF_A_SHAPE).argmax(axis=-1) + 1)


def steady_state_of(
    model: Model, decomposed: DecomposedModel, currents: Array, covariance: Array, undamped: Undamped
) -> dict[str, Array]:
    """Complete a method's steady state with its error bounds, and set the moments without a limit to NaN.

    Parameters
    ----------
    model, decomposed
        The model, and the form in which the method took it.
    currents : (..., part)
        The heat current out of each part of a bath.
    covariance : (..., 2n, 2n)
        The covariance as the method found it.
    undamped
        The lowest oscillation that never relaxes. Free motions that never do are added here.

    Returns
    -------
    dict
        The variables under the names that the stages store. Currents and their errors are energies squared.
    """
    if model.free.diffusing.size:
        undamped = undamped.with_free_motion(model.ballistic_motion)
    if model.free.undamped.size:
        undamped = undamped.with_free_motion(model.free.undamped[..., 0])
    floor, fit_error = current_bounds(model, decomposed)
    return {
        "steady_current": decomposed.by_bath(currents),
        "steady_covariance": model.without_diverging(undamped.blank(covariance, 2)),
        "current_floor": floor,
        "current_fit_error": fit_error,
        "undamped_frequency": undamped.frequency,
        "undamped_mode": undamped.site,
        "damping_error": undamped.damping_error,
    }


def relative_response_error(decomposed: DecomposedModel) -> Array:
    """Return the largest error of any decomposed response over its spectrum's peak, with the axes (...)."""
    errors = [safe_divide(part.response_error, part.peak) for part in decomposed.decompositions]
    return np.asarray(reduce(np.maximum, errors))


def current_bounds(model: Model, decomposed: DecomposedModel) -> tuple[Array, Array]:
    """Bound the absolute error of the steady currents, as the top of this module explains.

    Returns
    -------
    floor, fit_error : (...)
        The error from rounding and from the decomposed noise, and what the fits of the spectra may add.
    """
    hottest, coldest = model.noise_temperature, model.temperatures.min(axis=-1)
    floor = (hottest - coldest) * _conductance_of_false_springs(decomposed)
    fit_error = (hottest - coldest) * _conductance_of_false_friction(model)
    contacts, vacuum = decomposed.phase_space_contacts, float(not model.classical)
    # A force on Q does work in proportion to the coefficient of P² in H_S, and the other way round.
    conjugate_coefficients = concatenate(list(model.system.isolated_oscillators[::-1]))
    frequencies = concatenate([model.system.site_frequencies] * 2)
    for number, (coupling, part) in enumerate(zip(decomposed.couplings, decomposed.decompositions)):
        if number in decomposed.markovian_drifts:  # The flow for each quantum goes with κ, and not with D.
            coupling = -2 * decomposed.markovian_drifts[number]
        shares = ((contacts @ coupling) * contacts).sum(axis=-1) * conjugate_coefficients
        flow_per_quantum = shares.sum(axis=-1)
        inverse_frequency = safe_divide(flow_per_quantum, (shares * frequencies).sum(axis=-1))
        hot, cold = hottest * inverse_frequency, coldest * inverse_frequency
        # Many terms, or very fast ones, make the equations stiff. The weights of the two are empirical.
        terms = (part.response.amplitudes != 0).sum(axis=-1)
        rounding = _ROUNDING * (0.8 + terms / 10 + max_abs(part.response.rates) * inverse_frequency / 30)
        floor = floor + flow_per_quantum * (vacuum / 2 + hot) * (rounding * part.peak + 2 * part.noise_error)
        excess_quanta = hot - cold if model.classical else hot**2 / (1 + hot) - cold**2 / (1 + cold)
        if model.has_loss:  # A loss channel has no detailed balance, so it moves zero-point motion too.
            excess_quanta = vacuum + hot
        fit_error = fit_error + flow_per_quantum * excess_quanta * 2 * part.response_error
    return floor, fit_error


def _conductance_of_false_friction(model: Model) -> Array:
    """Estimate the current that the fits' errors send through free motions, per unit of temperature.

    A free motion has G = −1/[ω² + Σ(ω) − Σ(0)], and an error δΦ changes its transmission by 4 δΦ Φ |G|².
    Where the true friction is super-ohmic, even a tiny δΦ is all of Φ, and the change is of order 1.
    """
    if not (model.free.diffusing.size and model.has_fitted_baths):
        return np.zeros(())
    omega = _SLOW_FREQUENCIES * model.system.site_frequencies.min()
    inverse_green, miss = omega**2, np.zeros(())
    for bath in model.baths:
        shapes = model.free.diffusing[..., bath.support, :]
        for part in bath.exponentials:
            fit = part.decomposition
            strength = (shapes * (part.coupling @ shapes)).sum(axis=-2)[..., None]  # (motion, 1)
            change = fit.response.laplace(-1j * omega) - fit.response.laplace(np.zeros(1))
            change = change + 1j * omega * fit.friction[..., None]
            inverse_green = inverse_green + strength * change[..., None, :]
            if isinstance(bath, ScalarBath):
                exact = bath.spectrum.along_frequency().spectral_density(omega)
                miss = miss + strength * np.abs(change.imag - exact)[..., None, :]
    transmission = (4 * miss * (np.abs(inverse_green.imag) + miss) / np.abs(inverse_green) ** 2).clip(max=1)
    return np.asarray(transmission.sum(axis=-2) @ np.gradient(omega) / (2 * np.pi))


def _conductance_of_false_springs(decomposed: DecomposedModel) -> Array:
    """Return the conductance that rounding in V can add to or take from the free motions.

    Rounding pins a free motion at a squared frequency ω₀² of about ε times the highest. With the friction
    rate γ the motion conducts at most γ, and the pin changes the share ω₀²/(ω₀² + γ²) of that.
    """
    if not decomposed.free.diffusing.size:
        return np.zeros(())
    friction = decomposed.friction + sum(
        coupling * (response.amplitudes / response.rates**2).sum(axis=-1).real[..., None, None]
        for coupling, response in zip(decomposed.couplings, decomposed.responses)
    )
    on_contacts = decomposed.contacts.T @ decomposed.free.diffusing
    rates = np.abs(np.linalg.eigvalsh(on_contacts.mT @ friction @ on_contacts))
    pin = EPSILON * (decomposed.system.site_frequencies**2).max(axis=-1, keepdims=True)
    return np.asarray((rates * pin / (pin + rates**2)).sum(axis=-1))
