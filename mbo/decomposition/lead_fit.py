"""A lead's Σ(ω) as Σ_j R_j / (γ_j − iω), with symmetric matrices R_j and Im Σ ≥ 0.

All elements share their rates, which vector fitting moves for all of them at once. Passivity is then imposed
by cutting planes: each direction v and frequency where vᵀ Im Σ v dips below 0 becomes a linear constraint.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from mbo.decomposition.vector_fitting import (
    MAX_TERMS,
    Problem,
    from_coefficients,
    least_squares,
    real_basis,
    stacked_parts,
)
from mbo.model.exponentials import Exponentials
from mbo.model.leads.wire import Wire
from mbo.numerics.arrays import Array, max_abs, outer

TOLERANCE = 1e-3  # of the typical Im Σ, in the root mean square over the bands
_NEAREST = 1e-6  # that samples come to a band edge


@dataclass(frozen=True)
class LeadFit:
    response: Exponentials  # with the axis (part) before the terms, for `part_couplings`
    error: float  # of Σ, as `TOLERANCE` measures it
    peak: float  # a typical Im Σ, since at a band edge it may have no largest value


def part_couplings(sites: int) -> Array:
    """Matrices ≥ 0 that span the symmetric ones: e_i e_iᵀ, and (e_i + e_j)(e_i + e_j)ᵀ."""
    first, second = (np.eye(sites)[index] for index in np.triu_indices(sites))
    return outer(*[np.maximum(first, second)] * 2)


@lru_cache(maxsize=64)
def fit_lead(wire: Wire, tolerance: float | None) -> LeadFit:
    near = np.geomspace(_NEAREST, 0.1, 50)
    edges = np.outer(wire.edges / wire.top, np.concatenate([1 - near, 1 + near])).ravel()
    ladder = [np.geomspace(1e-4, 0.02, 40), np.linspace(0.02, 1.2, 500), np.geomspace(1.2, 1e3, 70)]
    omega = np.unique(np.concatenate([*ladder, edges]))
    exact = wire.self_energy(omega * wire.top)
    sizes, widths = max_abs(exact.imag, 2), np.gradient(omega)
    peak = float(np.sqrt(sizes) @ widths / widths[sizes > 1e-9 * sizes.max()].sum()) ** 2
    problem = _MatrixProblem(omega, exact / peak, wire.static / peak, (tolerance or TOLERANCE) / 30)
    poles = problem.passive(problem.fitted())
    couplings = part_couplings(len(wire.static))[(slice(None), *problem.elements)]
    amplitudes = np.linalg.solve(couplings.T, poles.amplitudes)
    return LeadFit(
        Exponentials(poles.rates * wire.top, amplitudes * wire.top * peak),
        peak * problem.mean_error(poles),
        peak,
    )


class _MatrixProblem(Problem):
    """Amplitudes have the axes (element, term), for the elements of the upper triangle."""

    def __init__(self, omega: Array, exact: Array, static: Array, aim: float) -> None:
        self.sites, self.elements = len(static), np.triu_indices(len(static))
        # Where Σ diverges, G vanishes, so there it is the relative error that counts.
        self.relative = 1 / (max_abs(exact, 2) / 3).clip(1)
        self.shares = np.gradient(omega) * (omega < 1.2) / 1.2
        # A current is an integral, so an error counts by the width over which it persists.
        weights = self.relative * np.sqrt(np.gradient(omega) / np.minimum(omega, 1) / 2e-3).clip(0.03, 1)
        super().__init__(omega, exact[(slice(None), *self.elements)], 0.0, aim, weights)
        self.samples, self.at_zero = np.arange(len(omega)), static[self.elements]

    def fitted(self) -> Exponentials:
        rates, trials = np.array([1 + 1j, 1 - 1j]), []
        while len(rates) < MAX_TERMS:
            trials.append(poles := self.improved(rates))
            if self.mean_error(poles) < self.aim:
                break
            rates = self.extended(poles)
        return min(trials, key=self.mean_error)

    def improved(self, rates: Array) -> Exponentials:
        for _ in range(3):
            rates = self._relocate(rates)
        rows, values = map(stacked_parts, self._damped_rows(rates))
        return self._with(rates, np.linalg.lstsq(rows, values)[0])

    def misses(self, poles: Exponentials) -> Array:
        return max_abs(poles.laplace(-1j * self.omega).T - self.exact)

    def mean_error(self, poles: Exponentials) -> float:
        return float(np.sqrt(self.shares @ (self.relative * self.misses(poles)) ** 2))

    def _with(self, rates: Array, coefficients: Array) -> Exponentials:
        return Exponentials(rates, from_coefficients(rates, coefficients).amplitudes.T)

    def _rows(self, rates: Array) -> tuple[Array, Array]:
        weights = np.append(100, self.weights)[:, None]
        return real_basis(rates, np.append(0.0, self.omega)) * weights, self._targets() * weights

    def _targets(self) -> Array:
        return np.vstack([self.at_zero, self.exact])

    def _damped_rows(self, rates: Array) -> tuple[Array, Array]:
        basis, target = self._rows(rates)
        return np.vstack([basis, np.diag(self.aim / 10 / rates.real)]), np.pad(
            target, [(0, len(rates)), (0, 0)]
        )

    def _relocate(self, rates: Array) -> Array:
        """Each element's own amplitudes are projected out, and what is left fixes the common denominator."""
        basis, target = self._rows(rates)
        own = np.linalg.qr(stacked_parts(basis))[0]
        rows = []
        for values, weighted in zip(self._targets().T, target.T):
            block = stacked_parts(np.column_stack([-values[:, None] * basis, weighted]))
            rows.append(np.linalg.qr(block - own @ (own.T @ block), "r"))
        rest = np.vstack(rows)
        return self._moved(rates, least_squares(rest[:, :-1], rest[:, -1]))

    def passive(self, poles: Exponentials) -> Exponentials:
        from scipy.linalg import solve_triangular
        from scipy.optimize import nnls

        rates, (first, second) = poles.rates, self.elements
        around = (rates.imag[:, None] + rates.real[:, None] * np.linspace(-4, 4, 65)).ravel()
        omega = np.unique(np.concatenate([self.omega, around[around > 0], np.geomspace(1e-6, 1e5, 2000)]))
        basis, target = map(stacked_parts, self._damped_rows(rates))
        norms = np.linalg.norm(basis, axis=0)
        orthogonal, triangle = np.linalg.qr(basis / norms)
        # With y = triangle × coefficients, this is a least-distance problem, whose dual is non-negative.
        density = solve_triangular(triangle, (real_basis(rates, omega).imag / norms).T, trans="T").T
        density /= np.linalg.norm(density, axis=1)[:, None]
        best, size = orthogonal.T @ target, self.mean_error(poles)  # (term, element)
        y, constraints = best, np.empty((0, best.size))
        for _ in range(40):
            matrices = np.zeros((len(omega), self.sites, self.sites))
            matrices[:, first, second] = matrices[:, second, first] = density @ y
            values, vectors = np.linalg.eigh(matrices)
            padded = np.pad(values, [(1, 1), (0, 0)], constant_values=np.inf)
            at, which = np.nonzero((values < 0) & (values <= padded[:-2]) & (values <= padded[2:]))
            if not len(at):
                break
            directions = vectors[at, :, which]
            along = directions[:, first] * directions[:, second] * (1 + (first != second))
            constraints = np.vstack([constraints, outer(density[at], along).reshape(len(at), -1)])
            # The margin covers the gaps between the frequencies.
            dual = np.vstack([constraints.T, 0.05 - constraints @ best.ravel() / size])
            goal = np.append(np.zeros(best.size), 1.0)
            try:
                multipliers = nnls(dual, goal, maxiter=100 * len(constraints))[0]
            except RuntimeError:
                break
            residual = dual @ multipliers - goal
            y = best - size * (residual[:-1] / residual[-1]).reshape(best.shape)
        return self._with(rates, solve_triangular(triangle, y) / norms[:, None])
