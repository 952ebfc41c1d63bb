"""A lead's self-energy as a passive sum of poles, Σ(ω) ≈ Σ_j A_j / (γ_j − iω), with symmetric matrices A_j.

This file chooses the frequencies and the weights, and `vector_fitting` finds the poles. The A_j are then
expanded in fixed coupling matrices, so that the lead becomes a sum of scalar *parts* with common rates.
"""

from functools import lru_cache
from itertools import takewhile

import numpy as np

from mbo.decomposition.vector_fitting import MAX_TERMS, Fit, VectorFit
from mbo.model.electrode import Electrode
from mbo.model.exponentials import Exponentials
from mbo.model.leads.lead import Lead
from mbo.model.leads.wire import Wire
from mbo.numerics.arrays import Array, max_abs, outer

TOLERANCE = 1e-3  # the default error of Σ, in the root mean square over the bands and over the typical Im Σ
_AIM_SHARE = 1 / 30  # the fit aims this far below the tolerance, since passivity costs some accuracy
# The frequencies at which Σ is fitted, in units of the top of the highest band. They are evenly spaced up
# to a little above it, and crowd towards each band edge, where Σ has a root singularity.
_ABOVE_THE_BANDS = 1.2
_EVEN = np.linspace(0.02, _ABOVE_THE_BANDS, 500)
_GRID = np.concatenate([np.geomspace(1e-4, 0.02, 40), _EVEN, np.geomspace(_ABOVE_THE_BANDS, 1e3, 70)])
_FROM_AN_EDGE = np.geomspace(1e-6, 0.1, 50)
_FULL_SPACING = 2e-3  # a frequency has its full weight if the grid is as coarse there as its even part
_LEAST_WEIGHT = 0.03  # this keeps the fit from straying at the crowded frequencies next to an edge
_IN_A_GAP = 1e-9  # an Im Σ below this share of the largest is rounding


def part_couplings(sites: int) -> Array:
    """Return the matrices e_i e_iᵀ and (e_i + e_j)(e_i + e_j)ᵀ, with the axes (part, site, site2).

    They span the symmetric matrices, and each is positive semidefinite, as a bath's coupling must be.
    """
    first, second = (np.eye(sites)[index] for index in np.triu_indices(sites))
    vectors = np.maximum(first, second)
    return outer(vectors, vectors)


def in_parts(elements: Array, sites: int) -> Array:
    """Expand symmetric matrices, given by their upper triangles (element, term), in `part_couplings`."""
    first, second = np.triu_indices(sites)
    return np.linalg.solve(part_couplings(sites)[:, first, second].T, elements)


def couplings_of_parts(bath: Lead | Electrode) -> list[Array]:
    """Return the coupling (..., site, site2) of each part. All atoms of an electrode share their parts."""
    return [
        bath.on_sites(part) for part in part_couplings(len(bath.support) if isinstance(bath, Lead) else 3)
    ]


@lru_cache(maxsize=64)
def fit_lead(wire: Wire, tolerance: float | None) -> Fit:
    """Fit the self-energy of a wire to `tolerance`, or to `TOLERANCE` if that is None.

    The amplitudes have the axes (part, term), for the matrices of `part_couplings`. The error is the root
    mean square over the bands. The peak is a typical Im Σ, since at a band edge it may have no largest value.
    """
    near_edges = np.outer(wire.edges / wire.top, np.concatenate([1 - _FROM_AN_EDGE, 1 + _FROM_AN_EDGE]))
    omega = np.union1d(_GRID, near_edges)
    exact, spacing = wire.self_energy(omega * wire.top), np.gradient(omega)
    # The mean of the root stays finite even where Im Σ diverges at a band edge.
    sizes = max_abs(exact.imag, 2)
    peak = float(np.sqrt(sizes) @ spacing / spacing[sizes > _IN_A_GAP * sizes.max()].sum()) ** 2
    # Where Σ diverges, G vanishes, so there it is the relative error that counts.
    relative = 1 / (max_abs(exact / peak, 2) / 3).clip(1)
    # A current is an integral, so an error counts by the width over which it persists.
    weights = relative * np.sqrt(spacing / np.minimum(omega, 1) / _FULL_SPACING).clip(_LEAST_WEIGHT, 1)
    shares = spacing * (omega < _ABOVE_THE_BANDS) / _ABOVE_THE_BANDS
    fit = VectorFit(omega, exact / peak, wire.static / peak, (tolerance or TOLERANCE) * _AIM_SHARE, weights)

    def mean_error(poles: Exponentials) -> float:
        return float(np.sqrt(shares @ (relative * fit.errors(poles)) ** 2))

    trials = []
    for trial in takewhile(lambda trial: trial.count < MAX_TERMS, fit.trials()):
        trials.append(trial)
        if mean_error(trial) < fit.aim:
            break
    best = min(trials, key=mean_error)
    poles = fit.passive(best, mean_error(best))
    amplitudes = in_parts(poles.amplitudes, len(wire.static))
    response = Exponentials(poles.rates * wire.top, amplitudes * wire.top * peak)
    return Fit(response, peak * mean_error(poles), peak)
