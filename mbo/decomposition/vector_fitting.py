"""Stable, passive poles for a sampled response.

Vector fitting (Gustavsen and Semlyen, 1999) moves the poles, and new ones go where the error is largest.
It works by least squares in real arithmetic, so noise is averaged and conjugate pairs stay exact.
"""

import numpy as np

from mbo.model.exponentials import Exponentials, paired, partners
from mbo.numerics.arrays import Array, slices_by_cost

MAX_TERMS = 160
_MAX_SAMPLES = 2500
_PINNED = 1e6  # the weight of a frequency that is to be met exactly


class Problem:
    """A response to be fitted, with frequency and height scaled to its peak. Its errors count with
    `weights`.
    """

    def __init__(
        self, omega: Array, exact: Array, static: float, aim: float, weights: Array | None = None
    ) -> None:
        self.omega, self.exact, self.static, self.aim = omega, exact, static, aim
        self.weights, self.spacing = np.ones(len(omega)) if weights is None else weights, np.gradient(omega)
        stride = max(3, len(omega) // _MAX_SAMPLES) | 1
        self.samples = np.arange(0, len(omega), stride)

    def search(self, enough: float, roughness: float) -> Exponentials:
        """Add poles until the aim is met, or the error is `enough` and all that is left is `roughness`."""
        rates, trials = np.array([1 + 1j, 1 - 1j]), []
        while True:
            errors = self.errors(poles := self.improved(rates))
            trials.append((float(np.sqrt(np.mean(errors**2))), poles))
            if errors.max() <= self.aim / 2 or (errors.max() <= enough and trials[-1][0] <= 1.5 * roughness):
                return self.passive(poles)
            best = min(trials, key=lambda trial: trial[0])
            earlier = [rms for rms, tried in trials if 1.7 * tried.count + 8 <= poles.count]
            if poles.count >= MAX_TERMS or (earlier and best[0] > 0.75 * min(earlier)):
                return self.passive(best[1])
            rates = self.extended(poles)

    def improved(self, rates: Array) -> Exponentials:
        for _ in range(3):
            rates = self._relocate(rates)
        return from_coefficients(rates, least_squares(*self._damped_rows(rates)))

    def pinned(self, poles: Exponentials, where: Array) -> Exponentials:
        """The nearest amplitudes that meet the response all but exactly at some frequencies."""
        if not where.any():
            return poles
        basis, _ = self._damped_rows(poles.rates)
        rows = np.vstack([basis, _PINNED * real_basis(poles.rates, self.omega[where])])
        change = least_squares(rows, np.append(np.zeros(len(basis)), -_PINNED * self.misses(poles)[where]))
        return Exponentials(poles.rates, poles.amplitudes + from_coefficients(poles.rates, change).amplitudes)

    def extended(self, poles: Exponentials) -> Array:
        """The rates, with new ones where the weighted error is largest."""
        errors = self.errors(poles) * self.weights
        worst = _highest_peaks(errors, 1 + poles.count // 10)
        self.samples = np.union1d(self.samples, np.clip(worst[:, None] + [-1, 0, 1], 0, len(errors) - 1))
        return paired(np.concatenate([poles.rates, *(self._pair_at(index, errors) for index in worst)]))

    def misses(self, poles: Exponentials) -> Array:
        parts = slices_by_cost(len(self.omega), poles.count, 1 << 18)
        return np.asarray(
            np.concatenate([poles.laplace(-1j * self.omega[part]) for part in parts]) - self.exact
        )

    def errors(self, poles: Exponentials) -> Array:
        return np.abs(self.misses(poles))

    def _pair_at(self, index: int, errors: Array) -> Array:
        """A new pair of poles as wide as the error's peak."""
        elsewhere = np.abs(self.omega - self.omega[index])[errors < errors[index] / 2]
        return min(elsewhere.min(initial=np.inf), self.omega[index]) + self.omega[index] * np.array([1j, -1j])

    def _rows(self, rates: Array) -> tuple[Array, Array]:
        """The basis and the target at ω = 0 and at the samples."""
        weights = np.append(100, self.weights[self.samples])  # ŝ(0) decides stability
        return real_basis(rates, np.append(0.0, self.omega[self.samples])) * weights[
            :, None
        ], self._targets() * weights

    def _targets(self) -> Array:
        return np.append(self.static, self.exact[self.samples])

    def _damped_rows(self, rates: Array) -> tuple[Array, Array]:
        """The same, with a price on large amplitudes, whose cancellation would cost the solvers digits."""
        basis, target = self._rows(rates)
        return np.vstack([basis, np.diag(self.aim / 10 / rates.real)]), np.pad(target, (0, len(rates)))

    def _relocate(self, rates: Array) -> Array:
        basis, target = self._rows(rates)
        weighted = -self._targets()[:, None] * basis
        feedback = least_squares(np.hstack([basis, weighted]), target)[len(rates) :]
        return self._moved(rates, feedback)

    def _moved(self, rates: Array, feedback: Array) -> Array:
        matrix = np.diag(rates.real) + feedback
        matrix[np.arange(len(rates)), partners(rates)] += rates.imag
        moved = np.linalg.eigvals(matrix).astype(complex)
        # A pole narrower than the grid could spike between two points unseen.
        narrowest = np.interp(np.abs(moved.imag), self.omega, self.spacing)
        narrowest = np.maximum(narrowest, 0.03 * (np.abs(moved.imag) - self.omega[-1]))
        return paired(np.maximum(np.abs(moved.real), narrowest) + 1j * moved.imag)

    def passive(self, poles: Exponentials) -> Exponentials:
        """The nearest amplitudes with s ≥ 0, without which a weakly damped mode could grow."""
        from scipy.linalg import solve_triangular
        from scipy.optimize import nnls

        rates = poles.rates
        around = rates.imag[:, None] + rates.real[:, None] * np.linspace(-4, 4, 33)
        far = np.geomspace(self.omega[0] / 1e3, max(self.omega[-1], np.abs(rates).max()) * 1e2, 1500)
        omega = np.unique(np.concatenate([self.omega[self.samples], around[around > 0], far]))
        if poles.sine_transform(omega).min() >= 0:
            return poles
        error = self.errors(poles).max()
        basis, target = (stacked_parts(values) for values in self._damped_rows(rates))
        norms = np.linalg.norm(basis, axis=0)
        orthogonal, triangle = np.linalg.qr(np.vstack([basis / norms, 1e-13 * np.eye(len(rates))]))
        best = orthogonal[: len(target)].T @ target
        # With y = triangle × coefficients, this is a least-distance problem, whose dual is non-negative.
        density = solve_triangular(triangle, (real_basis(rates, omega).imag / norms).T, trans="T").T
        density /= np.linalg.norm(density, axis=1)[:, None]
        shortfall = 0.05 - density @ best / error  # the margin covers the gaps between the frequencies
        dual_matrix = np.vstack([density.T, shortfall])
        goal = np.append(np.zeros(len(rates)), 1.0)
        try:
            residual = dual_matrix @ nnls(dual_matrix, goal, maxiter=100 * len(omega))[0] - goal
        except RuntimeError:
            return poles  # the solvers warn if a mode then grows
        step = -error * residual[:-1] / residual[-1]
        return from_coefficients(rates, solve_triangular(triangle, best + step) / norms)


def real_basis(rates: Array, omega: Array) -> Array:
    """Combinations of 1/(γ − iω) and its partner that take real coefficients."""
    simple = 1 / (rates - 1j * omega[:, None])
    return ((1 - 1j) * simple + (1 + 1j) * simple[:, partners(rates)]) / 2


def from_coefficients(rates: Array, coefficients: Array) -> Exponentials:
    return Exponentials(rates, ((1 - 1j) * coefficients + (1 + 1j) * coefficients[partners(rates)]) / 2)


def stacked_parts(values: Array) -> Array:
    return np.concatenate([values.real, values.imag])


def least_squares(matrix: Array, target: Array) -> Array:
    from scipy.linalg import lstsq

    real = stacked_parts(matrix)
    norms = np.linalg.norm(real, axis=0)
    return (
        lstsq(real / norms, stacked_parts(target), cond=1e-14, lapack_driver="gelsy", check_finite=False)[0]
        / norms
    )


def _highest_peaks(errors: Array, count: int) -> Array:
    padded = np.pad(errors, 1)
    peaks = np.flatnonzero((errors >= padded[:-2]) & (errors > padded[2:]))
    return peaks[np.argsort(-errors[peaks])[:count]]
