"""Stable, passive poles for a spectrum that has none of its own.

Vector fitting (Gustavsen and Semlyen, 1999) moves the poles, and new ones go where the error is largest.
It works by least squares in real arithmetic, so noise is averaged and conjugate pairs stay exact.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from mbo.model.exponentials import Exponentials, paired, partners
from mbo.model.spectrum import Spectrum
from mbo.numerics.arrays import Array, slabs

MAX_TERMS = 160
_SLOWEST = 1e-10  # of the peak frequency; slower parts of a sub-ohmic bath are lumped, keeping ŝ(0)
_MAX_SAMPLES = 2500


@dataclass(frozen=True)
class Fit:
    poles: Exponentials
    error: float  # max |ŝ_fit − ŝ|
    peak: float  # max s


def fit_spectrum(shape: Spectrum, tolerance: float | None, band: tuple[float, float]) -> Fit:
    """Fit an unbatched spectrum to `tolerance` of its peak, and closer if it is weak in the band."""
    peak = shape.spectral_density(np.array([shape.dispersion().scale])).max()
    weakness = max(shape.spectral_density(np.geomspace(*band, 200)).max() / peak, 1e-3)
    aim = (tolerance or shape.aim) / 2 * 10 ** np.ceil(np.log10(min(weakness, 1)))
    kind: type = type(shape)
    return _fit(kind, shape.identity(), aim, (tolerance or shape.tolerance) / 5)


@lru_cache(maxsize=512)
def _fit(kind: type, arguments: tuple[Any, ...], aim: float, enough: float) -> Fit:
    shape = kind(*arguments)
    scale, static = shape.dispersion().scale, float(shape.static_response())
    omega = _check_frequencies(shape, aim)
    exact = shape.response(omega)
    peak = float(exact.imag.max())
    problem = _Problem(omega / scale, exact / peak, static / peak, aim)
    poles = problem.search(enough, _roughness(shape, omega) / peak)
    # The lumped part is right to first order in its weight.
    lumped = abs(exact[0].real - static) ** 2 / static
    error = max(peak * float(problem.errors(poles).max()), lumped)
    return Fit(Exponentials(poles.rates * scale, poles.amplitudes * scale * peak), error, peak)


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


class _Problem:
    """The response to be fitted, with frequency and height scaled to its peak."""

    def __init__(self, omega: Array, exact: Array, static: float, aim: float) -> None:
        self.omega, self.exact, self.static, self.aim = omega, exact, static, aim
        self.spacing = np.gradient(omega)
        stride = max(3, len(omega) // _MAX_SAMPLES) | 1
        self.samples = np.arange(0, len(omega), stride)

    def search(self, enough: float, roughness: float) -> Exponentials:
        """Add poles until the aim is met, or the error is `enough` and all that is left is `roughness`."""
        rates, trials = np.array([1 + 1j, 1 - 1j]), []
        while True:
            for _ in range(3):
                rates = self._relocate(rates)
            poles = self._amplitudes(rates)
            errors = self.errors(poles)
            trials.append((float(np.sqrt(np.mean(errors**2))), poles))
            if errors.max() <= self.aim / 2 or (errors.max() <= enough and trials[-1][0] <= 1.5 * roughness):
                return self._passive(poles, errors.max())
            best = min(trials, key=lambda trial: trial[0])
            earlier = [rms for rms, tried in trials if 1.7 * tried.count + 8 <= len(rates)]
            if len(rates) >= MAX_TERMS or (earlier and best[0] > 0.75 * min(earlier)):
                return self._passive(best[1], self.errors(best[1]).max())
            worst = _highest_peaks(errors, 1 + len(rates) // 10)
            self.samples = np.union1d(self.samples, np.clip(worst[:, None] + [-1, 0, 1], 0, len(errors) - 1))
            rates = paired(np.concatenate([rates, *(self._pair_at(index, errors) for index in worst)]))

    def errors(self, poles: Exponentials) -> Array:
        parts = slabs(len(self.omega), poles.count, 1 << 18)
        return np.abs(np.concatenate([poles.laplace(-1j * self.omega[part]) for part in parts]) - self.exact)

    def _pair_at(self, index: int, errors: Array) -> Array:
        """A new pair of poles as wide as the error's peak."""
        elsewhere = np.abs(self.omega - self.omega[index])[errors < errors[index] / 2]
        return min(elsewhere.min(initial=np.inf), self.omega[index]) + self.omega[index] * np.array([1j, -1j])

    def _rows(self, rates: Array) -> tuple[Array, Array]:
        """The basis and the target at ω = 0 and at the samples."""
        basis = _basis(rates, np.append(0.0, self.omega[self.samples]))
        target = np.append(self.static, self.exact[self.samples])
        basis[0] *= 100  # ŝ(0) decides stability
        target[0] *= 100
        return basis, target

    def _damped_rows(self, rates: Array) -> tuple[Array, Array]:
        """The same, with a price on large amplitudes, whose cancellation would cost the solvers digits."""
        basis, target = self._rows(rates)
        return np.vstack([basis, np.diag(self.aim / 10 / rates.real)]), np.pad(target, (0, len(rates)))

    def _relocate(self, rates: Array) -> Array:
        basis, target = self._rows(rates)
        weighted = -np.append(self.static, target[1:])[:, None] * basis
        feedback = _least_squares(np.hstack([basis, weighted]), target)[len(rates) :]
        matrix = np.diag(rates.real) + feedback
        matrix[np.arange(len(rates)), partners(rates)] += rates.imag
        moved = np.linalg.eigvals(matrix).astype(complex)
        # A pole narrower than the grid could spike between two points unseen.
        narrowest = np.interp(np.abs(moved.imag), self.omega, self.spacing)
        narrowest = np.maximum(narrowest, 0.03 * (np.abs(moved.imag) - self.omega[-1]))
        return paired(np.maximum(np.abs(moved.real), narrowest) + 1j * moved.imag)

    def _amplitudes(self, rates: Array) -> Exponentials:
        return _exponentials(rates, _least_squares(*self._damped_rows(rates)))

    def _passive(self, poles: Exponentials, error: float) -> Exponentials:
        """The nearest amplitudes with s ≥ 0, without which a weakly damped mode could grow."""
        from scipy.linalg import solve_triangular
        from scipy.optimize import nnls

        rates = poles.rates
        around = rates.imag[:, None] + rates.real[:, None] * np.linspace(-4, 4, 33)
        far = np.geomspace(self.omega[0] / 1e3, max(self.omega[-1], np.abs(rates).max()) * 1e2, 1500)
        omega = np.unique(np.concatenate([self.omega[self.samples], around[around > 0], far]))
        if poles.sine_transform(omega).min() >= 0:
            return poles
        basis, target = (_split(values) for values in self._damped_rows(rates))
        norms = np.linalg.norm(basis, axis=0)
        orthogonal, triangle = np.linalg.qr(np.vstack([basis / norms, 1e-13 * np.eye(len(rates))]))
        best = orthogonal[: len(target)].T @ target
        # With y = triangle × coefficients, this is a least-distance problem, whose dual is non-negative.
        density = solve_triangular(triangle, (_basis(rates, omega).imag / norms).T, trans="T").T
        density /= np.linalg.norm(density, axis=1)[:, None]
        shortfall = 0.05 - density @ best / error  # the margin covers the gaps between the frequencies
        dual_matrix = np.vstack([density.T, shortfall])
        goal = np.append(np.zeros(len(rates)), 1.0)
        try:
            residual = dual_matrix @ nnls(dual_matrix, goal, maxiter=100 * len(omega))[0] - goal
        except RuntimeError:
            return poles  # the solvers warn if a mode then grows
        step = -error * residual[:-1] / residual[-1]
        return _exponentials(rates, solve_triangular(triangle, best + step) / norms)


def _basis(rates: Array, omega: Array) -> Array:
    """Combinations of 1/(γ − iω) and its partner that take real coefficients."""
    simple = 1 / (rates - 1j * omega[:, None])
    return ((1 - 1j) * simple + (1 + 1j) * simple[:, partners(rates)]) / 2


def _exponentials(rates: Array, coefficients: Array) -> Exponentials:
    return Exponentials(rates, ((1 - 1j) * coefficients + (1 + 1j) * coefficients[partners(rates)]) / 2)


def _split(values: Array) -> Array:
    return np.concatenate([values.real, values.imag])


def _least_squares(matrix: Array, target: Array) -> Array:
    from scipy.linalg import lstsq

    real = _split(matrix)
    norms = np.linalg.norm(real, axis=0)
    return (
        lstsq(real / norms, _split(target), cond=1e-14, lapack_driver="gelsy", check_finite=False)[0] / norms
    )


def _highest_peaks(errors: Array, count: int) -> Array:
    padded = np.pad(errors, 1)
    peaks = np.flatnonzero((errors >= padded[:-2]) & (errors > padded[2:]))
    return peaks[np.argsort(-errors[peaks])[:count]]
