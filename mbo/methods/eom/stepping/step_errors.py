"""The errors of single steps, measured on *probes*, which are states with the leading axes (probe, step).

The `equations` have one row for each step. Each error is the largest over the probes.
"""

import numpy as np

from mbo.methods.eom.stepping.collocation import LOBATTO
from mbo.methods.eom.stepping.readings import Reading
from mbo.methods.eom.stepping.spans import State, Transfer
from mbo.methods.eom.stepping.steps import Passage, Steps
from mbo.methods.eom.stepping.switched_equations import SwitchedEquations
from mbo.numerics.arrays import Array, max_abs, safe_divide

_WIDEST_ANGLE = 6.0  # A step over more radians damps an oscillation, and so might its halves, in agreement.
_BOUNDING_POWER = 8  # The norm of this power of 𝔸 bounds its poles closely, and costs only three squarings.
_SMALL = 1e-3  # A mean or a spread below this share of the largest spread is judged as if it had that size.
_START_MIDDLE_END = [0, LOBATTO.degree // 2, -1]  # These nodes of a step stand for all.


def turn_too_far(equations: SwitchedEquations, steps: Steps) -> Array:
    """Tell which steps span so wide an angle of some oscillation that their errors cannot be estimated."""
    drifts = equations.drift(steps.samples[:, _START_MIDDLE_END])[:-1, :-1]
    drifts = np.ascontiguousarray((steps.lengths / _WIDEST_ANGLE * drifts).transpose(3, 2, 0, 1))
    # The norm of a power bounds the poles, and spares most steps their eigenvalues.
    bounds = max_abs(np.abs(np.linalg.matrix_power(drifts, _BOUNDING_POWER)) @ np.ones(drifts.shape[-1]))
    turns = np.zeros(len(steps), bool)
    for node in range(drifts.shape[1]):
        if (is_doubtful := ~(bounds[:, node] <= 1) & ~turns).any():
            poles = np.linalg.eigvals(drifts[is_doubtful, node])
            turns[is_doubtful] = ((-poles.real < np.abs(poles.imag)) & (np.abs(poles) > 1)).any(axis=-1)
    return turns


def map_errors(
    equations: SwitchedEquations, steps: Steps, maps: Transfer, halves: Transfer, probes: State
) -> Array:
    """Return the relative difference between the `maps` of steps and those of their `halves`, in pairs."""
    first, coarse = equations.read(probes), equations.read(maps(probes))
    fine = equations.read(halves[1::2](halves[::2](probes)))
    energies = equations.energies(steps.samples[:, _START_MIDDLE_END])
    # The scales are the spreads for the covariance, the swing for the means, and an energy for the rest.
    variances = [np.abs(np.einsum("xx...->x...", each.covariance)) for each in (first, fine)]
    spreads = np.sqrt(np.maximum(*variances))
    least = _SMALL * _largest(spreads)
    spreads, swing = spreads + least, np.maximum(_largest(first.mean), _largest(fine.mean)) + least
    of_interactions = _largest(coarse(energies[:-1, ..., -1, :]) - fine(energies[:-1, ..., -1, :]))
    errors = [
        _largest(_largest(safe_divide(coarse.covariance - fine.covariance, spreads[:, None] * spreads))),
        safe_divide(_largest(coarse.mean - fine.mean), swing),
        safe_divide(of_interactions, _energy_scale(energies, first, fine)),
    ]
    return _over_probes(np.max(errors, axis=0))


def imbalances(equations: SwitchedEquations, steps: Steps, passage: Passage) -> tuple[Array, Array]:
    """Return by how much heat and work miss the change of energy, as an energy and as a relative error."""
    energies = equations.energies(steps.samples[:, _START_MIDDLE_END])
    changes = passage.last(energies[..., -1, :]) - passage.first(energies[..., 0, :])
    misses = np.abs(changes.sum(axis=0) - passage.flows.sum(axis=0))
    scale = _energy_scale(energies, passage.first, passage.last) + _largest(passage.flows)
    return _over_probes(misses), _over_probes(safe_divide(misses, scale))


def _over_probes(errors: Array) -> Array:
    """Return the largest error. A probe that is NaN or has overflowed says nothing."""
    return np.asarray(np.where(np.isfinite(errors), errors, 0).max(axis=0))


def _largest(values: Array) -> Array:
    return np.asarray(np.abs(values).max(axis=0))


def _energy_scale(energies: Array, first: Reading, last: Reading) -> Array:
    """Return the size of the terms of ⟨H_S⟩ in some steps, plus that of the largest interaction energy.

    The `energies` are the observables at some nodes of the steps, of which the last is their end.
    """
    of_the_system = np.abs(energies[-1]).max(axis=-2)
    terms = (first.size_of_terms(of_the_system) + last.size_of_terms(of_the_system)) / 2
    return np.asarray(terms + _largest(last(energies[:-1, ..., -1, :])))
