"""A lead's Σ(ω) as Σ_j R_j / (γ_j − iω), with symmetric matrices R_j and Im Σ ≥ 0.

All elements have the same singularities, so the rates come from the fit of one generic combination of them.
The least rational spectrum that covers the dips of the lowest eigenvalue is then added to the diagonal.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from mbo.decomposition.vector_fitting import Problem
from mbo.model.exponentials import Exponentials
from mbo.model.wire import Wire
from mbo.numerics.arrays import Array, largest, outer

TOLERANCE, _AIM = 1e-2, 1e-3  # of the peak. The largest errors lie at the band edges, over hardly any width


@dataclass(frozen=True)
class LeadFit:
    response: Exponentials  # with the axis (part) before the terms, for `part_couplings`
    error: float  # max |Σ_fit − Σ|
    peak: float  # max |Im Σ|


def part_couplings(sites: int) -> Array:
    """Matrices ≥ 0 that span the symmetric ones: e_i e_iᵀ, and (e_i + e_j)(e_i + e_j)ᵀ."""
    first, second = (np.eye(sites)[index] for index in np.triu_indices(sites))
    return outer(*[np.maximum(first, second)] * 2)


@lru_cache(maxsize=64)
def fit_lead(wire: Wire, tolerance: float | None) -> LeadFit:
    aim, omega = tolerance / 10 if tolerance else _AIM, _frequencies(wire, tolerance or TOLERANCE)
    exact = wire.self_energy(omega * wire.top)
    peak, sites = float(largest(exact.imag, 3)), len(wire.static)
    exact, static = exact / peak, wire.static / peak
    mixing = np.cos(np.arange(1, sites + 1)[:, None] * np.arange(1, sites + 1) * 0.7)
    mixing = np.eye(sites) + mixing @ mixing.T / sites
    mixing /= np.trace(mixing)
    # A current is an integral, so an error counts by the width over which it persists.
    weights = np.sqrt(np.gradient(omega) / np.minimum(omega, 1) / 1e-4).clip(1, 10)

    def problem(values: Array, at_zero: float) -> Problem:
        return Problem(omega, values, at_zero, aim / 10, weights)

    rates = problem((exact * mixing).sum(axis=(1, 2)), (static * mixing).sum()).search(aim, np.inf).rates
    residues = np.zeros((len(rates), sites, sites), complex)
    for i, j in zip(*np.triu_indices(sites)):
        residues[:, i, j] = residues[:, j, i] = (
            problem(exact[:, i, j], static[i, j]).through(rates).amplitudes
        )

    def fitted(at: Array) -> Array:
        return np.tensordot(1 / (rates - 1j * at[:, None]), residues, 1)

    lift = problem(0 * exact[:, 0, 0], 0.0)
    dips = -np.linalg.eigvalsh(fitted(dense := lift.everywhere(rates)).imag)[:, 0]
    if dips.max() > 0:
        added = lift.above(Exponentials(rates, 0 * rates), dense, dips, float(dips.max()))
        residues += added.amplitudes[:, None, None] * np.eye(sites)
    couplings = part_couplings(sites).reshape(-1, sites**2)
    amplitudes = np.linalg.pinv(couplings.T) @ residues.reshape(len(rates), -1).T
    response = Exponentials(rates * wire.top, amplitudes * wire.top * peak)
    return LeadFit(response, peak * float(largest(fitted(omega) - exact, 3)), peak)


def _frequencies(wire: Wire, tolerance: float) -> Array:
    """Over the top frequency. They crowd at each band edge, as far as a root there exceeds the tolerance."""
    near = np.geomspace(tolerance**2 / 100, 0.1, 60)
    edges = np.outer(wire.edges / wire.top, np.concatenate([1 - near, 1 + near])).ravel()
    ladder = np.concatenate(
        [np.geomspace(1e-4, 0.02, 60), np.linspace(0.02, 1.2, 700), np.geomspace(1.2, 1e3, 90)]
    )
    return np.unique(np.append(ladder, edges))
