"""Stable poles for a sampled response, Σ(ω) ≈ Σ_j A_j / (γ_j − iω) with symmetric matrices A_j.

Vector fitting (Gustavsen and Semlyen, 1999) fits σ(ω) Σ(ω) and σ(ω) = 1 + Σ_j f_j / (γ_j − iω) with the same
rates γ_j, which is a linear problem, and takes the zeros of σ as better rates. New rates go where the error
is largest. All is done by least squares in real arithmetic, so noise is averaged and conjugate pairs stay
exact. The elements of the matrix share their rates, and a scalar response is the 1 × 1 case.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mbo.decomposition.passivity import passive_coefficients
from mbo.green.switching_sizes import ELEMENTS_AT_ONCE
from mbo.model.exponentials import Exponentials, paired, partners
from mbo.numerics.arrays import Array, slices_by_cost

MAX_TERMS = 160  # each term enlarges the equations of motion, and more seldom improve a fit
_RELOCATIONS = 3  # the rates need not settle, since they move again whenever new ones are added
_STATIC_WEIGHT = 100  # Σ(0) decides whether the model is stable, so its error counts for more
_PINNED_WEIGHT = 1e6  # the weight of a frequency that is to be met all but exactly
_RANK_CUTOFF = 1e-14  # directions of a least-squares problem that are weaker than this are rounding
_WIDTH_BEYOND_GRID = 0.03  # a pole above the last frequency is at least this share of its distance wide
_NARROWER_OFF_THE_AXIS = 0.1  # seen from a distance, even a narrow pole shows at several frequencies
# Passivity is checked across each pole, in units of its width, and on a grid that reaches far past all poles.
_ACROSS_A_POLE = np.linspace(-4, 4, 65)
_FAR_BELOW, _FAR_ABOVE, _FAR_POINTS = 1e-3, 1e2, 2000


@dataclass(frozen=True)
class Fit:
    """A fitted response, with its error in the units of the spectral density."""

    poles: Exponentials
    error: float  # the size of the fit less the exact response
    peak: float  # the height of the spectral density, against which the error is judged


class VectorFit:
    """A response to be fitted, whose frequencies and values are scaled to be of order 1.

    The amplitudes of its fits have the axes (element, term), for the elements of the upper triangle.

    Parameters
    ----------
    omega : (frequency,)
        The ascending frequencies at which the error is measured.
    exact : (frequency, site, site2)
        The response Σ(ω).
    static : (site, site2)
        The response Σ(0).
    aim : float
        The error that is aimed at. It sets the price of large amplitudes.
    weights : (frequency,)
        How much an error counts at each frequency.
    stride : int
        The fit starts from every `stride`-th frequency, and takes in others where it misses them.
    distances : (frequency,), optional
        The imaginary parts of the frequencies, if the response is known only off the real axis.
    """

    def __init__(
        self,
        omega: Array,
        exact: Array,
        static: Array,
        aim: float,
        weights: Array,
        stride: int = 1,
        distances: Array | None = None,
    ) -> None:
        first, second = np.triu_indices(len(static))
        self.exact, self.static = exact[:, first, second], static[first, second]
        self.omega, self.aim, self.weights = omega, aim, weights
        self.points = omega if distances is None else omega + 1j * distances
        self.samples = np.arange(0, len(omega), stride)

    def trials(self, rates: Array | None = None) -> Iterator[Exponentials]:
        """Yield ever longer fits without end, starting from `rates` or else from one conjugate pair."""
        rates = np.array([1 + 1j, 1 - 1j]) if rates is None else rates
        while True:
            for _ in range(_RELOCATIONS):
                rates = self._relocated(rates)
            poles = _from_coefficients(rates, _least_squares(*self._damped_rows(rates)))
            yield poles
            rates = self._extended(poles)

    def misses(self, poles: Exponentials) -> Array:
        """Return the fit less the exact response, with the axes (frequency, element)."""
        chunks = slices_by_cost(len(self.omega), poles.count, ELEMENTS_AT_ONCE)
        fitted = np.concatenate([poles.laplace(-1j * self.points[chunk]).T for chunk in chunks])
        return np.asarray(fitted - self.exact)

    def errors(self, poles: Exponentials) -> Array:
        """Return the largest error of any element at each frequency."""
        return np.asarray(np.abs(self.misses(poles)).max(axis=-1))

    def passive(self, poles: Exponentials, error: float) -> Exponentials:
        """Return the nearest fit with the same rates that has Im Σ ≥ 0, given the `error` of `poles`."""
        rates = poles.rates
        across = rates.imag[:, None] + rates.real[:, None] * _ACROSS_A_POLE
        highest = max(self.omega[-1], np.abs(rates).max())
        far = np.geomspace(self.omega[0] * _FAR_BELOW, highest * _FAR_ABOVE, _FAR_POINTS)
        omega = np.unique(np.concatenate([self.omega[self.samples], across[across > 0], far]))
        densities = _real_basis(rates, omega).imag
        return _from_coefficients(rates, passive_coefficients(*self._damped_rows(rates), densities, error))

    def pinned(self, poles: Exponentials, where: Array) -> Exponentials:
        """Return the nearest fit with the same rates that is all but exact at the frequencies `where`."""
        if not where.any():
            return poles
        pins = _PINNED_WEIGHT * _stacked(_real_basis(poles.rates, self.points[where]))
        return self._corrected(poles, pins, -_PINNED_WEIGHT * _stacked(self.misses(poles)[where]))

    def through(self, poles: Exponentials, omega: Array, density: Array, weight: float) -> Exponentials:
        """Return the nearest fit with the same rates whose spectral density at `omega` is near `density`."""
        misses = (poles.sine_transform(omega) - density).T
        return self._corrected(poles, weight * _real_basis(poles.rates, omega).imag, -weight * misses)

    def _corrected(self, poles: Exponentials, pins: Array, corrections: Array) -> Exponentials:
        """Change the coefficients as little as lets the rows `pins` change by the `corrections`."""
        basis, target = self._damped_rows(poles.rates)
        change = _least_squares(np.vstack([basis, pins]), np.vstack([np.zeros(target.shape), corrections]))
        amplitudes = poles.amplitudes + _from_coefficients(poles.rates, change).amplitudes
        return Exponentials(poles.rates, amplitudes)

    def _extended(self, poles: Exponentials) -> Array:
        """Return the rates with a new pair at each of the worst peaks of the error, and sample those."""
        errors = self.errors(poles) * self.weights
        worst = _highest_peaks(errors, 1 + poles.count // 10)
        self.samples = np.union1d(self.samples, np.clip(worst[:, None] + [-1, 0, 1], 0, len(errors) - 1))
        return paired(np.concatenate([poles.rates, *(self._pair_at(index, errors) for index in worst)]))

    def _pair_at(self, index: int, errors: Array) -> Array:
        """Return a conjugate pair of rates that is as wide as the error's peak at this index."""
        centre = self.omega[index]
        half_width = np.abs(self.omega - centre)[errors < errors[index] / 2].min(initial=np.inf)
        return np.asarray(min(half_width, centre) + centre * np.array([1j, -1j]))

    def _rows(self, rates: Array) -> tuple[Array, Array, Array]:
        """Return the weighted basis, the response and the weights, at ω = 0 and at the samples."""
        weights = np.append(_STATIC_WEIGHT, self.weights[self.samples])[:, None]
        basis = _real_basis(rates, np.append(0.0, self.points[self.samples]))
        return basis * weights, np.vstack([self.static, self.exact[self.samples]]), weights

    def _damped_rows(self, rates: Array) -> tuple[Array, Array]:
        """Return the real least-squares problem for the coefficients, as its matrix and its target.

        Its last rows put a price on large amplitudes, whose cancellation would cost the methods digits.
        """
        basis, response, weights = self._rows(rates)
        prices = np.diag(self.aim / 10 / rates.real)
        target = np.pad(_stacked(response * weights), [(0, len(rates)), (0, 0)])
        return np.vstack([_stacked(basis), prices]), target

    def _relocated(self, rates: Array) -> Array:
        """Return the zeros of σ as new rates, mirrored to be stable."""
        basis, response, weights = self._rows(rates)
        # Each element's amplitudes are projected out, and what is left fixes the common σ.
        span = np.linalg.qr(_stacked(basis))[0]
        triangles = []
        for element in response.T[..., None]:
            block = _stacked(element * np.hstack([-basis, weights]))
            triangles.append(np.linalg.qr(block - span @ (span.T @ block), "r"))
        rows = np.vstack(triangles)
        matrix = np.diag(rates.real) + _least_squares(rows[:, :-1], rows[:, -1:]).T
        matrix[np.arange(len(rates)), partners(rates)] += rates.imag
        zeros = np.linalg.eigvals(matrix).astype(complex)
        # A pole narrower than the grid could spike between two points unseen.
        spacing = np.interp(np.abs(zeros.imag), self.omega, np.gradient(self.omega))
        spacing = spacing * (_NARROWER_OFF_THE_AXIS if self.points.imag.any() else 1)
        narrowest = np.maximum(spacing, _WIDTH_BEYOND_GRID * (np.abs(zeros.imag) - self.omega[-1]))
        return paired(np.maximum(np.abs(zeros.real), narrowest) + 1j * zeros.imag)


def _real_basis(rates: Array, omega: Array) -> Array:
    """Return the combinations of 1/(γ − iω) and its conjugate partner that take real coefficients."""
    simple = 1 / (rates - 1j * omega[:, None])
    return ((1 - 1j) * simple + (1 + 1j) * simple[:, partners(rates)]) / 2


def _from_coefficients(rates: Array, coefficients: Array) -> Exponentials:
    """Return the fit that has these coefficients of `_real_basis`, given with the axes (term, element)."""
    return Exponentials(rates, ((1 - 1j) * coefficients + (1 + 1j) * coefficients[partners(rates)]).T / 2)


def _stacked(rows: Array) -> Array:
    return np.concatenate([rows.real, rows.imag])


def _least_squares(matrix: Array, target: Array) -> Array:
    from scipy.linalg import lstsq

    norms = np.linalg.norm(matrix, axis=0)
    solution = lstsq(matrix / norms, target, cond=_RANK_CUTOFF, lapack_driver="gelsy", check_finite=False)[0]
    return np.asarray(solution / norms[:, None])


def _highest_peaks(errors: Array, count: int) -> Array:
    padded = np.pad(errors, 1)
    peaks = np.flatnonzero((errors >= padded[:-2]) & (errors > padded[2:]))
    return peaks[np.argsort(-errors[peaks])[:count]]
