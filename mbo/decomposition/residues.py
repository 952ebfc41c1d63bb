"""A bath as two sums of exponentials, the response φ(t) and the noise r(t) = Re c(t), with their errors.

    φ(t) = Σ_j A_j e^(−γ_j t),        s(ω) = Σ_j A_j ω / (γ_j² + ω²)
    r(t) = (1/π) ∫₀^∞ s(ω) coth(ω/2T) cos ωt dω

With ω coth(ω/2T) in the rational form K(ω) of `thermal`, the last integral is a sum of residues. The noise
thus has a term for each rate γ_j of the response, and one for each node ν_k of K, as in Eq. (36).

A *free motion* is a zero mode, which no spring holds. Equation numbers are those of the paper by Tong and
others that docs/method.md cites.
"""

from dataclasses import dataclass, replace

import numpy as np

from mbo.decomposition.electrode_poles import electrode_poles
from mbo.decomposition.focus import Focus
from mbo.decomposition.lead_fit import fit_lead
from mbo.decomposition.prony import prony_fit
from mbo.decomposition.rational_fit import fit_ohmic, fit_spectrum
from mbo.decomposition.thermal import ThermalFactor, thermal_factor
from mbo.model.bath import Bath
from mbo.model.electrode import Electrode
from mbo.model.exponentials import Decomposition, Exponentials
from mbo.model.leads.lead import Lead
from mbo.model.spectra.kinds import Ohmic
from mbo.model.spectra.spectrum import Spectrum
from mbo.model.statistics import inverse_thermal_factor
from mbo.numerics.arrays import Array, concatenate, max_abs, safe_divide

_PRONY_TOLERANCE = 1e-8  # Prony's method loses about half of the digits
_THERMAL_TOLERANCE = 1e-10  # the default for the noise, which matches that of the spectra with exact poles
# Currents are small differences of zero-point terms, and thermal terms are cheap. So the thermal factor aims
# this many times below the tolerance, but not below what rounding lets it reach.
_THERMAL_MARGIN, _CLOSEST_THERMAL_AIM = 300, 2e-15
_SLOWEST_FITTED = 1e-3  # the poles of a fit that lie this far below the band carry next to no weight
# With φ(0) = 0 a spectrum falls as ω⁻³, and otherwise it has a Drude tail. Below these shares of the largest
# amplitude, φ(0) is taken for rounding, and for the error of a fit.
_NO_TAIL, _FAINT_TAIL = 1e-9, 1e-4
# White noise is cut off this far above the band, where it changes no finite moment by more than rounding
# does. The quantum error goes as the inverse square, and the classical one as the inverse.
_WHITE_CUTOFF, _CLASSICAL_WHITE_CUTOFF = 1e5, 1e14
# A free motion feels the noise down to ω = 1/t. The thermal factor then holds this far below the band, which
# serves until rounding takes over. It costs terms only in a bath that is colder than the band.
_DIFFUSIVE_REACH = 1e-6
# Errors are checked at these steps in ln ω across the band, and at these factors outside it.
_STEPS, _OUTSIDE = np.linspace(0, 1, 96), np.geomspace(11, 1e7, 24)


@dataclass(frozen=True)
class DecompositionSettings:
    """The settings tell a bath's decomposition about the rest of the model, and how accurate to be."""

    band: tuple[float, float]  # the range of the system's frequencies, from `band_around`
    method: str = "auto"  # "prony" shortens the noise of a scalar bath
    tolerance: float | None = None  # over the peak of the spectrum; None stands for each kind's default
    classical: bool = False
    hottest: float = 0.0  # the highest temperature of any bath
    diffuses: bool = False  # whether the system has a free motion, which feels the slowest noise


def band_around(lowest: float, highest: float) -> tuple[float, float]:
    """Return the band for a system whose own frequencies have these extremes.

    It is wider than they are, since bonds and baths soften the lowest mode, and damping broadens every one.
    """
    return float(lowest) / 4, 2 * float(highest)


def default_tolerance(spectrum: Spectrum, method: str) -> float:
    """Return the error, over the peak of the spectrum, that is allowed if a study names no tolerance."""
    tolerance = max(term.tolerance for _, term in spectrum.terms())
    return max(tolerance, _PRONY_TOLERANCE) if method == "prony" else tolerance


def decompose(
    spectrum: Spectrum, temperature: Array, settings: DecompositionSettings, focus: Focus | None = None
) -> Decomposition:
    """Decompose a batch of scalar baths into exponentials.

    Parameters
    ----------
    spectrum : Spectrum
        The spectral density s(ω), which may have a batch.
    temperature : (...)
        The temperature, as an energy.
    settings : DecompositionSettings
        The range of the system's frequencies, the statistics and the accuracy.
    focus : Focus, optional
        Where the model feels this bath, so that a fit can be closest there.

    Returns
    -------
    Decomposition
        The response and the noise per unit coupling, with the axes (..., term), and their errors.
    """
    if spectrum.friction().any():
        return _white(spectrum.friction(), temperature, settings)
    exact_poles = [term.poles() for _, term in spectrum.terms()]
    response, fit_error, fit_peak = _response(spectrum, exact_poles, settings, focus)
    decomposition, omega = _with_noise(response, fit_error, fit_peak, temperature, settings)
    rounding = _error_of_exact_poles(spectrum, exact_poles, omega)
    return replace(decomposition, response_error=fit_error + rounding)


def decompose_matrix(bath: Lead | Electrode, settings: DecompositionSettings) -> Decomposition:
    """Decompose a batch of leads or electrodes into the parts of `part_couplings`, which share their rates.

    The amplitudes of the result have the axes (..., part, term), and its rates (..., 1, term). Its
    errors and peak broadcast to (..., part).
    """
    if isinstance(bath, Lead):
        fits, which = [fit_lead(wire, settings.tolerance) for wire in bath.wires], bath.which
    else:
        assert bath.surface is not None
        distinct, which = np.unique(bath.springs.reshape(-1, 3), axis=0, return_inverse=True)
        fits = [electrode_poles(bath.surface, springs) for springs in distinct]
        which = which.reshape(bath.springs.shape[:-1])
    poles = Exponentials.batch_of([fit.poles for fit in fits], which)
    response = Exponentials(poles.rates[..., None, :], poles.amplitudes)
    error = np.array([fit.error for fit in fits])[which, None]
    peak = np.array([fit.peak for fit in fits])[which, None]
    settings = replace(settings, method="auto", tolerance=None)  # the tolerance is meant for the fit alone
    return _with_noise(response, error, peak, bath.temperature[..., None], settings, shares_rates=True)[0]


def _range_of(response: Exponentials, fit_error: Array, band: tuple[float, float]) -> tuple[Array, Array]:
    """Return the lowest and the highest frequency at which the thermal factor must hold."""
    used = response.amplitudes != 0
    sizes = np.abs(response.rates)
    low = np.minimum(band[0], np.where(used, sizes, np.inf).min(axis=-1))
    if fit_error.any():
        low = np.maximum(low, _SLOWEST_FITTED * band[0])
    high = np.maximum(band[1], max_abs(sizes * used))
    return low, high


def _with_noise(
    response: Exponentials,
    fit_error: Array,
    fit_peak: Array,
    temperature: Array,
    settings: DecompositionSettings,
    shares_rates: bool = False,
) -> tuple[Decomposition, Array]:
    """Complete a response with its noise, and return too the frequencies at which that was checked.

    With `shares_rates`, the last batch axis has one K(ω).
    """
    low, high = _range_of(response, fit_error, settings.band)
    tail = safe_divide(np.abs(response.amplitudes.sum(axis=-1)), max_abs(response.amplitudes))
    falloff = np.where(tail < _NO_TAIL, 3, np.where(tail < _FAINT_TAIL, 2, 1.5))
    if shares_rates:
        low, high, falloff = low.min(-1, keepdims=True), high.max(-1, keepdims=True), np.array(1.5)
    thermal_tolerance = settings.tolerance or _THERMAL_TOLERANCE
    if fit_error.any():  # a loose tolerance is then meant for the fit
        thermal_tolerance = min(thermal_tolerance, _THERMAL_TOLERANCE)
    aim = max(min(thermal_tolerance, 1) / _THERMAL_MARGIN, _CLOSEST_THERMAL_AIM)
    slowest = low * _DIFFUSIVE_REACH if settings.diffuses else low
    factor = thermal_factor(temperature, slowest, high, falloff, aim, settings.classical)
    noise = _noise_by_residues(response, factor.avoiding(response.rates))

    omega = _check_frequencies(response, low, high)
    density = response.sine_transform(omega)
    peak = np.maximum(fit_peak, density.max(axis=-1))
    check = _noise_check(omega, density, temperature, low, high, settings.classical)
    if settings.method == "prony":
        allowed = np.maximum((settings.tolerance or _PRONY_TOLERANCE) * peak / 2, fit_error / 10)
        noise = _prony(noise, check, allowed)
    return Decomposition(response, noise, fit_error, check.error(noise), peak), omega


def _white(friction: Array, temperature: Array, settings: DecompositionSettings) -> Decomposition:
    """Decompose a bath with no memory.

    Its friction is exact. Its noise is that of a Drude bath, with one cutoff for all white baths.
    """
    low, high = map(np.asarray, settings.band)
    reach = _CLASSICAL_WHITE_CUTOFF if settings.classical else _WHITE_CUTOFF
    cutoff = np.maximum(high, np.sqrt(high * settings.hottest)) * reach
    drude = Exponentials(np.array([cutoff + 0j]), friction[..., None] * cutoff**2 + 0j)
    aim = _THERMAL_TOLERANCE / _THERMAL_MARGIN
    factor = thermal_factor(temperature, low, cutoff, np.asarray(2.0), aim, settings.classical)
    noise = _noise_by_residues(drude, factor.avoiding(drude.rates))
    omega = np.geomspace(low / 100, high, 96)
    check = _noise_check(omega, friction[..., None] * omega, temperature, low, high, settings.classical)
    no_memory = Exponentials(np.ones(1, complex), np.zeros(1, complex))
    return Decomposition(no_memory, noise, np.zeros(()), check.error(noise), friction * high, friction)


def noise_discrepancy(bath: Bath, omega: Array, classical: bool) -> Array:
    """Return how far a bath's decomposed noise is from the exact Φ coth(ω/2T).

    Parameters
    ----------
    bath : Bath
        A bath with its exponentials.
    omega : (..., frequency)
        The frequencies at which the two are compared.
    classical : bool
        Whether 2T/ω takes the place of coth(ω/2T).

    Returns
    -------
    (...)
        The largest error of the Φ(ω) that the noise implies, over the peak of Φ.
    """
    tanh = inverse_thermal_factor(omega, bath.temperature[..., None], classical)
    miss, size = -np.nan_to_num(bath.self_energy(omega).imag) * (tanh > 0)[..., None, None], np.zeros(())
    for part in bath.exponentials:
        density = 2 * part.decomposition.noise.cosine_transform(omega) * tanh
        miss = miss + density[..., None, None] * part.coupling[..., None, :, :]
        size = np.maximum(size, part.decomposition.peak * max_abs(part.coupling, 2))
    return safe_divide(max_abs(miss, 3), size)


def _response(
    spectrum: Spectrum,
    exact_poles: list[Exponentials | None],
    settings: DecompositionSettings,
    focus: Focus | None,
) -> tuple[Exponentials, Array, Array]:
    """Return φ(t), from each term's exact poles or else a fit, with the error and the peak of the fits."""
    parts, error, peak = [], np.zeros(()), np.zeros(())
    for (weight, term), poles in zip(spectrum.terms(), exact_poles):
        if poles is None:
            shapes, index = term.distinct()
            # A bound state pins a fit to one frequency, which differs from cutoff to cutoff.
            is_alone = len(list(spectrum.terms())) == 1 and not (focus and focus.undamped)
            fit = fit_ohmic if isinstance(term, Ohmic) and is_alone else fit_spectrum
            fits = [
                fit(shape, settings.tolerance, settings.band, focus, float(weight.max())) for shape in shapes
            ]
            poles = Exponentials.batch_of([one.poles for one in fits], index)
            error = error + weight * np.array([one.error for one in fits])[index]
            peak = np.maximum(peak, weight * np.array([one.peak for one in fits])[index])
        parts.append(poles.scaled(weight))
    return Exponentials.sum_of(parts), error, peak


def _error_of_exact_poles(spectrum: Spectrum, exact_poles: list[Exponentials | None], omega: Array) -> Array:
    """Return the rounding error of the terms that have poles, against their own formulas for ŝ."""
    error = np.zeros(())
    for (weight, term), poles in zip(spectrum.terms(), exact_poles):
        if poles is not None:
            miss = poles.laplace(-1j * omega) - term.along_frequency().response(omega)
            error = error + weight * max_abs(miss)
    return error


def _noise_by_residues(response: Exponentials, factor: ThermalFactor) -> Exponentials:
    """Return the noise r(t), from the poles of K(ω) Σ_j A_j / (γ_j² + ω²).

    K is used at the γ_j too, never the exact cotangent, since only then do the two kinds of term cancel.
    """
    gamma, nu = response.rates, factor.nodes
    inverse_gaps = safe_divide(1.0, gamma[..., :, None] ** 2 - nu[..., None, :] ** 2)
    at_gamma = factor.constant[..., None] + gamma**2 * (inverse_gaps @ factor.weights[..., None])[..., 0]
    at_nu = -factor.weights * nu / 2 * (response.amplitudes[..., None, :] @ inverse_gaps)[..., 0, :]
    of_response = Exponentials(gamma, response.amplitudes * at_gamma / (2 * gamma))
    return Exponentials.sum_of([of_response, Exponentials(nu + 0j, at_nu)])


def _check_frequencies(response: Exponentials, low: Array, high: Array) -> Array:
    """Return a grid that is dense over the band, reaches far outside it, and meets every resonance."""
    inside = low[..., None] / 10 * (100 * high / low)[..., None] ** _STEPS
    resonances = np.abs(response.rates.imag) + response.rates.real * np.sign(response.rates.imag) / 2
    resonances = np.where(response.amplitudes != 0, np.maximum(resonances, low[..., None]), low[..., None])
    return concatenate([low[..., None] / _OUTSIDE, inside, high[..., None] * _OUTSIDE, resonances])


@dataclass(frozen=True)
class _NoiseCheck:
    """The fluctuation–dissipation theorem on a grid, 2 tanh(ω/2T) ∫₀^∞ r(t) cos ωt dt = s(ω)."""

    omega: Array
    density: Array
    tanh: Array
    weight: Array

    def error(self, noise: Exponentials) -> Array:
        """Return the largest weighted violation of the theorem by this noise, in the units of s(ω)."""
        transform = noise.cosine_transform(self.omega)
        return max_abs(self.weight * (2 * transform * self.tanh - self.density))


def _noise_check(
    omega: Array, density: Array, temperature: Array, low: Array, high: Array, classical: bool
) -> _NoiseCheck:
    """Return the check against s(ω) = `density`, for a system whose frequencies lie from `low` to `high`."""
    # Far below the band an error covers little spectrum, and far above it the system cannot follow.
    weight = omega / (omega + low[..., None]) / np.sqrt(1 + omega / high[..., None])
    tanh = inverse_thermal_factor(omega, temperature[..., None], classical)
    return _NoiseCheck(omega, density, tanh, weight * (tanh > 0))


def _prony(noise: Exponentials, check: _NoiseCheck, tolerance: Array) -> Exponentials:
    """Shorten the noise at each point of the batch, as far as the check stays within `tolerance`."""
    batch = noise.rates.shape[:-1]
    grids = [np.broadcast_to(values, batch + values.shape[-1:]) for values in vars(check).values()]
    fits = []
    for point in np.ndindex(batch):
        error_of = _NoiseCheck(*(values[point] for values in grids)).error
        signal = Exponentials(noise.rates[point], noise.amplitudes[point])
        fits.append(prony_fit(signal, error_of, float(np.broadcast_to(tolerance, batch)[point])))
    return Exponentials.batch_of(fits, np.arange(len(fits)).reshape(batch))
