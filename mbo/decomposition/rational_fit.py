"""Poles for a scalar spectrum that has none of its own, ŝ(−iω) ≈ Σ_j A_j / (γ_j − iω).

The response is first fitted over all frequencies, and that fit is cached. It is then refined where the
model at hand feels its error, which `focus` tells.
"""

from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from mbo.decomposition.focus import Focus
from mbo.decomposition.vector_fitting import MAX_TERMS, Fit, VectorFit
from mbo.model.exponentials import Exponentials
from mbo.model.spectra.kinds import Ohmic
from mbo.model.spectra.spectrum import Spectrum
from mbo.numerics.arrays import Array

# Parts of a sub-ohmic bath below this share of the peak frequency are lumped together, which keeps ŝ(0).
_SLOWEST = 1e-10
_WEAKEST = 1e-3  # a spectrum that is weak in the band is fitted closer in proportion, down to this factor
_MOST_SAMPLES = 2500  # a fit starts from about this many frequencies at most, which bounds its time
_STRETCH = 0.12  # errors may cancel within this stretch of ln ω, as a table's noise does, and not beyond
_HEAVIEST = 1e7  # a larger weight would leave the other frequencies too few digits
# The friction of a fit is corrected at this share of its first frequency, where no pole of it can reach. That
# may cost so many times the error that is `enough`, which is still half the tolerance.
_FAR_BELOW_THE_GRID, _PRICE_OF_THE_FRICTION = 1e-3, 2.5
_MOST_REFINED_TERMS = 250  # refining may go beyond `MAX_TERMS`, since its poles are known to be needed
_LOOSEST_TARGET = 1e-4  # by default, even a rough table is refined until the results are this accurate
_MOST_STALLS = 4  # refining ends after so many steps in a row that gain less than 30%
_SPOILED = 1e-2  # a refined fit is refused if it adds an error of this share of the peak anywhere
_HARMLESS_SIZE = 1e3  # terms that are this much larger than the peak cost only three digits by cancelling
# The error aimed at for an undamped mode, over the peak. Its phase must last for a million periods.
_AT_UNDAMPED = 1e-10
# The error is checked decades past the spectrum on both sides, where ŝ follows its asymptotic power laws.
# These are the factors on its first edge, on its peak and on its last frequency at which the checks end.
_BELOW_THE_EDGES, _BELOW_THE_PEAK, _ABOVE_THE_END = 1e-4, 1e-3, 1e3


def fit_spectrum(
    shape: Spectrum, tolerance: float | None, band: tuple[float, float], focus: Focus | None, weight: float
) -> Fit:
    """Fit the response of a spectrum that has no batch.

    Parameters
    ----------
    shape : Spectrum
        The spectrum to fit.
    tolerance : float or None
        The error allowed, over the peak of the spectrum. None stands for the default of its kind.
    band : (float, float)
        The range of the system's frequencies. A spectrum that is weak there is fitted more closely.
    focus : Focus or None
        Where the model feels the bath in which this spectrum is a term.
    weight : float
        The weight of the term in that bath.
    """
    peak = shape.spectral_density(np.array([shape.dispersion().scale])).max()
    in_band = shape.spectral_density(np.geomspace(*band, 200)).max()
    # If the band lies in a gap, a closer fit everywhere is wasted: the focus knows the modes to be met there.
    weakness = 1.0 if in_band == 0 and focus is not None else max(in_band / peak, _WEAKEST)
    aim = (tolerance or shape.aim) / 2 * 10 ** np.ceil(np.log10(min(weakness, 1)))
    kind: type = type(shape)
    key = (kind, shape.identity(), aim, (tolerance or shape.tolerance) / 5)
    fitting, poles = _fitted(*key)
    if focus is None:
        return fitting.result(poles)
    if (key, weight) not in focus.fits:
        target = tolerance or min(10 * shape.tolerance, _LOOSEST_TARGET)
        focus.fits[key, weight] = fitting.refined(poles, focus, weight, target)
    return focus.fits[key, weight]


def fit_ohmic(
    shape: Spectrum, tolerance: float | None, band: tuple[float, float], focus: Focus | None, weight: float
) -> Fit:
    """Do as `fit_spectrum`, but rescale the fit at the cutoff 1, so that all cutoffs share one fit."""
    assert isinstance(shape, Ohmic)
    unit, cutoff = shape.at_unit_scale()
    scaled_band = (band[0] / cutoff.item(), band[1] / cutoff.item())
    fit = fit_spectrum(unit, tolerance, scaled_band, focus and focus.at_unit_scale, weight)
    return replace(fit, poles=fit.poles.in_units_of(1 / cutoff.item()))


@lru_cache(maxsize=128)
def _fitted(
    kind: type, arguments: tuple[Any, ...], aim: float, enough: float
) -> tuple["_Fitting", Exponentials]:
    """Return the fit over all frequencies. The spectrum comes as its class and arguments, which hash."""
    fitting = _Fitting(kind(*arguments), aim, enough)
    return fitting, fitting.search()


class _Fitting:
    """A spectrum sampled for fitting. Its poles have frequency and height scaled to the spectrum's peak.

    The fit aims at the error `aim`, but `enough` will do for a table that is too rough for that.
    """

    def __init__(self, shape: Spectrum, aim: float, enough: float) -> None:
        self.shape, self.aim, self.enough = shape, aim, enough
        self.scale, self.static = shape.dispersion().scale, float(shape.static_response())
        self.omega = _check_frequencies(shape, aim)
        self.exact = shape.response(self.omega)
        self.peak = float(self.exact.imag.max())

    def vector_fit(self, omega: Array, exact: Array, weights: Array | None = None) -> VectorFit:
        """Pose the response at these frequencies as a 1 × 1 matrix in scaled units."""
        stride = max(3, len(omega) // _MOST_SAMPLES) | 1  # an odd stride samples all places between two rows
        weights = np.ones(len(omega)) if weights is None else weights
        static = np.array([[self.static / self.peak]])
        response = exact[:, None, None] / self.peak
        return VectorFit(omega / self.scale, response, static, self.aim, weights, stride)

    def search(self) -> Exponentials:
        """Add poles until the aim is met, only a table's roughness is left, or more poles stop helping."""
        fit = self.vector_fit(self.omega, self.exact)
        roughness = _roughness(self.shape, self.omega) / self.peak
        history = []
        for poles in fit.trials():
            errors = fit.errors(poles)
            rms = float(np.sqrt(np.mean(errors**2)))
            if errors.max() <= self.aim / 2 or (errors.max() <= self.enough and rms <= 1.5 * roughness):
                best = poles
                break
            history.append((rms, poles))
            least, best = min(history, key=lambda trial: trial[0])
            # The search has stalled if nearly twice the poles have not cut the error by a quarter.
            much_shorter = [error for error, trial in history if 1.7 * trial.count + 8 <= poles.count]
            if poles.count >= MAX_TERMS or least > 0.75 * min(much_shorter, default=np.inf):
                break
        return fit.passive(best, fit.errors(best).max())

    def result(self, poles: Exponentials) -> Fit:
        """Return scaled poles in the units of the spectrum, with their error."""
        # The part of the spectrum below the first frequency is lumped, which is right to first order.
        lumped = abs(self.exact[0].real - self.static) ** 2 / self.static
        error = self.peak * float(self.vector_fit(self.omega, self.exact).errors(poles).max())
        unscaled = Exponentials(poles.rates * self.scale, poles.amplitudes[0] * self.scale * self.peak)
        return Fit(unscaled, max(error, lumped), self.peak)

    def refined(self, poles: Exponentials, focus: Focus, weight: float, target: float) -> Fit:
        """Add poles where the model feels the error, until its results have converged to `target`."""
        undamped = np.unique(focus.undamped)
        omega = np.union1d(self.omega, undamped)
        exact = self.shape.response(omega) if len(undamped) else self.exact
        sensitivities = focus.on_grid(omega) * weight * self.peak
        pinned = np.isin(omega, undamped)
        fit = self.vector_fit(omega, exact, _weights(omega, sensitivities, focus.reach))
        stretches = np.flatnonzero(np.diff(np.floor(np.log(omega) / _STRETCH), prepend=-np.inf))
        overall = max(1.5 * float(fit.errors(poles).max()), self.enough)
        largest = max(3 * _size(poles), _HARMLESS_SIZE)

        def excess(trial: Exponentials) -> float:
            """Return less than 1 if the results have converged and the fit is no worse elsewhere."""
            misses = fit.misses(trial)[:, 0]
            if np.abs(misses).max() > max(overall, _SPOILED) or _size(trial) > largest:
                return np.inf
            changes = np.abs(np.add.reduceat(sensitivities * misses.imag, stretches, axis=1)).sum(axis=1)
            at_undamped = np.log1p(np.abs(misses[pinned]).max(initial=0) / _AT_UNDAMPED)
            return float(max(changes.max(initial=0) / target + at_undamped, np.abs(misses).max() / overall))

        best = min((poles, fit.pinned(poles, pinned)), key=excess) if pinned.any() else poles
        least, stalls, trials = excess(best), 0, fit.trials(poles.rates)
        while least > 1 and stalls < _MOST_STALLS:
            trial = next(trials)
            if trial.count > _MOST_REFINED_TERMS:
                break
            candidate = fit.pinned(fit.passive(trial, fit.errors(trial).max()), pinned)
            score = excess(candidate)
            # Lifting every dip to 0 can cost more than the dips do, once the damping is known to be right.
            if score > 1:
                with_dips = fit.pinned(trial, pinned)
                score_with_dips = excess(with_dips)
                if score_with_dips < min(3, score):
                    candidate, score = with_dips, score_with_dips
            stalls = 0 if score < 0.7 * least else stalls + 1
            if score < least:
                best, least = candidate, score
        if fit.weights[0] == _HEAVIEST and not pinned.any():
            best = self._with_true_friction(fit, best)
        return self.result(best)

    def _with_true_friction(self, fit: VectorFit, poles: Exponentials) -> Exponentials:
        """Correct the fit's friction far below its grid, unless that costs too much elsewhere.

        All that the model feels below the grid counts at its first point. For a free motion with next to no
        friction that is very much, and a slow pole can make the fit right at that point but wrong below it.
        """
        omega = _FAR_BELOW_THE_GRID * self.omega[:1]
        density = self.shape.spectral_density(omega) / self.peak
        corrected = fit.through(poles, omega / self.scale, density, _HEAVIEST)
        allowed = max(fit.errors(poles).max(), _PRICE_OF_THE_FRICTION * self.enough)
        return corrected if fit.errors(corrected).max() <= allowed else poles


def _size(poles: Exponentials) -> float:
    """Return the summed heights of the terms, whose cancellation costs the methods digits."""
    return float((np.abs(poles.amplitudes) / poles.rates.real).sum())


def _weights(omega: Array, sensitivities: Array, reach: float) -> Array:
    """Return how much more than at the peak an error counts, if it persists over `reach` in ln ω."""
    running = np.pad(np.cumsum(sensitivities, axis=1), [(0, 0), (1, 0)])
    first = np.searchsorted(omega, omega * np.exp(-reach))
    last = np.searchsorted(omega, omega * np.exp(reach), "right")
    return np.asarray((3 * (running[:, last] - running[:, first]).max(axis=0, initial=0)).clip(1, _HEAVIEST))


def _check_frequencies(shape: Spectrum, aim: float) -> Array:
    """Return frequencies that show every feature of the spectrum, at which the error is measured."""
    scale, edges = shape.dispersion().scale, shape.dispersion().edges
    density = shape.spectral_density(edges[1:])
    present = edges[1:][density > aim * density.max() / 10]
    lowest = max(_SLOWEST * scale, min(present[0], _BELOW_THE_EDGES * edges[1]))
    highest = _ABOVE_THE_END * present[-1]
    rows = len(shape.kinks())
    if rows:  # a smooth fit misses a table most at its rows, and a short one's are sharp
        near = 0.5 ** np.arange(2, min(12, 2 + 200 // rows))
        steps = np.concatenate([[0, 0.5], near, 1 - near])
    else:
        lowest = max(lowest, min(present[0], _BELOW_THE_PEAK * scale))
        steps = np.arange(0.03, 1, 1 / 16)
    between = (edges[:-1, None] + np.diff(edges)[:, None] * steps).ravel()
    beyond = edges[-1] * (1 + np.geomspace((edges[-1] - edges[-2]) / edges[-1] / 2, 1, 40))
    ladder = np.geomspace(lowest, highest, int(16 * np.log(highest / lowest)))
    omega = np.unique(np.concatenate([between, beyond, ladder]))
    return omega[(omega >= lowest) & (omega <= highest)]


def _roughness(shape: Spectrum, omega: Array) -> float:
    """Return how far, in the root mean square, the straight pieces of a table lie from a smooth curve."""
    kinks = shape.kinks()
    if len(kinks) < 3:
        return 0.0
    sag = np.abs(np.diff(shape.spectral_density(kinks), 2)) / 8
    return float(np.sqrt(np.mean(np.interp(omega, kinks[1:-1], sag, right=0) ** 2)))
