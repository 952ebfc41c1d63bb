"""Poles for a spectrum that has none of its own: fitted over all frequencies, then refined for a model."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from mbo.decomposition.focus import Focus
from mbo.decomposition.vector_fitting import Problem
from mbo.model.exponentials import Exponentials
from mbo.model.spectra.kinds import Ohmic
from mbo.model.spectra.spectrum import Spectrum
from mbo.numerics.arrays import Array

_SLOWEST = 1e-10  # of the peak frequency; slower parts of a sub-ohmic bath are lumped, keeping ŝ(0)
_STRETCH = 0.12  # in ln ω. Errors may cancel within such a stretch, as a table's noise does, and not beyond
_HEAVIEST, _MOST_TERMS = 1e7, 250
_AT_UNDAMPED = 1e-10  # the error aimed at there, over the peak: a phase must last for a million periods


@dataclass(frozen=True)
class Fit:
    poles: Exponentials
    error: float  # max |ŝ_fit − ŝ|
    peak: float  # max s


def fit_spectrum(
    shape: Spectrum,
    tolerance: float | None,
    band: tuple[float, float],
    focus: Focus | None = None,
    weight: float = 1.0,
) -> Fit:
    """Fit an unbatched spectrum to `tolerance` of its peak, and closer if it is weak in the band.

    `focus` is that of a bath in which the spectrum is a term with this `weight`.
    """
    peak = shape.spectral_density(np.array([shape.dispersion().scale])).max()
    in_band = shape.spectral_density(np.geomspace(*band, 200)).max()
    # If the band lies in a gap, a closer fit everywhere is wasted: the focus knows the modes to be met there.
    weakness = 1.0 if in_band == 0 and focus is not None else max(in_band / peak, 1e-3)
    aim = (tolerance or shape.aim) / 2 * 10 ** np.ceil(np.log10(min(weakness, 1)))
    kind: type = type(shape)
    key = (kind, shape.identity(), aim, (tolerance or shape.tolerance) / 5)
    fitting, poles = _fitted(*key)
    if focus is None:
        return fitting.result(poles)
    if (key, weight) not in focus.fits:
        target = tolerance or min(10 * shape.tolerance, 1e-4)
        focus.fits[key, weight] = fitting.refined(poles, focus, weight, target)
    return focus.fits[key, weight]


def fit_ohmic(
    shape: Spectrum,
    tolerance: float | None,
    band: tuple[float, float],
    focus: Focus | None = None,
    weight: float = 1.0,
) -> Fit:
    """As `fit_spectrum`, from the fit at the cutoff 1."""
    assert isinstance(shape, Ohmic)
    unit, cutoff = shape.at_unit_scale()
    fit = fit_spectrum(
        unit,
        tolerance,
        (band[0] / cutoff.item(), band[1] / cutoff.item()),
        focus and focus.at_unit_scale,
        weight,
    )
    return replace(fit, poles=fit.poles.in_units_of(1 / cutoff.item()))


@lru_cache(maxsize=128)
def _fitted(
    kind: type, arguments: tuple[Any, ...], aim: float, enough: float
) -> tuple["_Fitting", Exponentials]:
    fitting = _Fitting(kind(*arguments), aim, enough)
    problem = fitting.problem(fitting.omega, fitting.exact)
    return fitting, problem.search(enough, _roughness(fitting.shape, fitting.omega) / fitting.peak)


class _Fitting:
    """Its poles have frequency and height scaled to the spectrum's peak."""

    def __init__(self, shape: Spectrum, aim: float, enough: float) -> None:
        self.shape, self.aim, self.enough = shape, aim, enough
        self.scale, self.static = shape.dispersion().scale, float(shape.static_response())
        self.omega = _check_frequencies(shape, aim)
        self.exact = shape.response(self.omega)
        self.peak = float(self.exact.imag.max())

    def problem(self, omega: Array, exact: Array, weights: Array | None = None) -> Problem:
        return Problem(omega / self.scale, exact / self.peak, self.static / self.peak, self.aim, weights)

    def result(self, poles: Exponentials) -> Fit:
        lumped = (
            abs(self.exact[0].real - self.static) ** 2 / self.static
        )  # right to first order in its weight
        error = max(self.peak * float(self.problem(self.omega, self.exact).errors(poles).max()), lumped)
        return Fit(
            Exponentials(poles.rates * self.scale, poles.amplitudes * self.scale * self.peak),
            error,
            self.peak,
        )

    def refined(self, poles: Exponentials, focus: Focus, weight: float, target: float) -> Fit:
        """Add poles where the model feels the error, until its results have converged to `target`."""
        undamped = np.unique(focus.undamped)
        omega = np.union1d(self.omega, undamped)
        exact = self.shape.response(omega) if len(undamped) else self.exact
        sensitivities, pinned = focus.on_grid(omega) * weight * self.peak, np.isin(omega, undamped)
        problem = self.problem(omega, exact, _weights(omega, sensitivities, focus.reach))
        stretches = np.flatnonzero(np.diff(np.floor(np.log(omega) / _STRETCH), prepend=-np.inf))
        overall = max(1.5 * float(problem.errors(poles).max()), self.enough)
        largest = max(3 * _size(poles), 1e3)

        def excess(trial: Exponentials) -> float:
            """Below 1 if the results have converged, and the fit is no worse elsewhere than it was."""
            misses = problem.misses(trial)
            if np.abs(misses).max() > max(overall, 1e-2) or _size(trial) > largest:
                return np.inf
            changes = np.abs(np.add.reduceat(sensitivities * misses.imag, stretches, axis=1)).sum(axis=1)
            at_undamped = np.log1p(np.abs(misses[pinned]).max(initial=0) / _AT_UNDAMPED)
            return float(max(changes.max(initial=0) / target + at_undamped, np.abs(misses).max() / overall))

        best = min((poles, problem.pinned(poles, pinned)), key=excess) if pinned.any() else poles
        least, rates, stalled = excess(best), poles.rates, 0
        while least > 1 and stalled < 4 and len(rates) <= _MOST_TERMS:
            trial = problem.improved(rates)
            score = excess(finished := problem.pinned(problem.passive(trial), pinned))
            # Lifting every dip to 0 can cost more than the dips do, once the damping is known to be right.
            if score > 1 and (plain := excess(dipping := problem.pinned(trial, pinned))) < min(3, score):
                finished, score = dipping, plain
            stalled = 0 if score < 0.7 * least else stalled + 1
            best, least = (finished, score) if score < least else (best, least)
            rates = problem.extended(trial)
        return self.result(best)


def _size(poles: Exponentials) -> float:
    """Of the terms, whose cancellation costs the solvers digits."""
    return float((np.abs(poles.amplitudes) / poles.rates.real).sum())


def _weights(omega: Array, sensitivities: Array, reach: float) -> Array:
    """How much more than at the peak an error counts, if it persists within `reach` of each frequency."""
    running = np.pad(np.cumsum(sensitivities, axis=1), [(0, 0), (1, 0)])
    first = np.searchsorted(omega, omega * np.exp(-reach))
    last = np.searchsorted(omega, omega * np.exp(reach), "right")
    return np.asarray((3 * (running[:, last] - running[:, first]).max(axis=0, initial=0)).clip(1, _HEAVIEST))


def _check_frequencies(shape: Spectrum, aim: float) -> Array:
    """Frequencies that show every feature of the spectrum, at which the error is measured."""
    scale, edges = shape.dispersion().scale, shape.dispersion().edges
    density = shape.spectral_density(edges[1:])
    present = edges[1:][density > aim * density.max() / 10]
    lowest, highest = max(_SLOWEST * scale, min(present[0], 1e-4 * edges[1])), 1e3 * present[-1]
    if not len(shape.kinks()):
        lowest = max(lowest, min(present[0], 1e-3 * scale))
    steps = np.arange(0.03, 1, 1 / 16)
    if rows := len(
        shape.kinks()
    ):  # a smooth fit misses a table most at its rows, and a short one's are sharp
        near = 0.5 ** np.arange(2, min(12, 2 + 200 // rows))
        steps = np.concatenate([[0, 0.5], near, 1 - near])
    between = (edges[:-1, None] + np.diff(edges)[:, None] * steps).ravel()
    beyond = edges[-1] * (1 + np.geomspace((edges[-1] - edges[-2]) / edges[-1] / 2, 1, 40))
    ladder = np.geomspace(lowest, highest, int(16 * np.log(highest / lowest)))
    omega = np.unique(np.concatenate([between, beyond, ladder]))
    return omega[(omega >= lowest) & (omega <= highest)]


def _roughness(shape: Spectrum, omega: Array) -> float:
    """How far, in the root mean square, the straight pieces of a table lie from a smooth curve."""
    kinks = shape.kinks()
    if len(kinks) < 3:
        return 0.0
    sag = np.abs(np.diff(shape.spectral_density(kinks), 2)) / 8
    return float(np.sqrt(np.mean(np.interp(omega, kinks[1:-1], sag, right=0) ** 2)))
