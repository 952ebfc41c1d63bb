"""Checks a transient: the means by a second method, W(t) by a matrix exponential, and the first law.

A *free motion* is a zero mode, which no spring holds.
"""

import numpy as np

from mbo.methods.comparison.matrix_exponential import snapshot
from mbo.methods.comparison.outcome import (
    DECOMPOSITION_MARGIN,
    ERROR_MARGIN,
    MOMENT_TOLERANCE,
    Findings,
    Outcome,
)
from mbo.methods.comparison.steady_covariances import gap_of_covariances
from mbo.methods.embedding.decomposed_model import DecomposedModel
from mbo.methods.method import LARGEST_ERROR, Request
from mbo.methods.observables.energies import mode_energies
from mbo.model import Model
from mbo.model.hamiltonian import LocalMatrix
from mbo.model.protocol import Protocol
from mbo.numerics.arrays import Array, concatenate, diagonal, max_abs, outer, safe_divide, stack

_DIED_OUT = 1e-9  # a propagator this small leaves W(t) at its steady value, far within the tolerance
# This share of a thermal variance is negligible. A classical system that starts at rest has variances that
# grow from 0 as t³, and no sum of exponentials gives those to a relative accuracy.
NEGLIGIBLE_VARIANCE = 1e-7


def compare_histories(
    outcomes: list[Outcome], model: Model, request: Request, bath_error: Array, findings: Findings
) -> None:
    """Record the gaps and checks of every method that provides a transient.

    Parameters
    ----------
    outcomes
        All the methods that are compared.
    model
        The model, with its baths decomposed.
    request
        The times, the checked times and the initial state.
    bath_error : (...)
        The largest relative error of the baths' decomposition.
    findings
        Gains the measures and the checks.
    """
    assert request.initial is not None and request.times is not None
    mean, spread = request.initial.moments()
    has_no_start = np.array(False)
    if request.starts_steady:
        stored = next(own for own in outcomes if own.has("start_mean"))
        mean, spread = stored.read("start_mean"), stored.read("start_covariance")
        has_no_start = np.asarray(np.isnan(mean).any(axis=-1))
    # After a kick W(t) is the steady covariance at every time, and is held to that of another method.
    is_kick = request.starts_steady and model.time_dependence is None
    checked = np.searchsorted(request.times, request.checked_times)
    for solver in (own for own in outcomes if own.provides("mean")):
        for other in (own for own in outcomes if own.provides("propagator")):
            gap = _gap_of_responses(solver, other, checked, mean, model.system.fock_scale, is_kick)
            error = solver.error("mean") + other.error("propagator")
            findings.record_gap("response_discrepancy", gap)
            allowed = MOMENT_TOLERANCE + DECOMPOSITION_MARGIN * bath_error + ERROR_MARGIN * error
            findings.record_check("response", (gap <= allowed) | has_no_start)
        # Under a drive there is no matrix exponential, and time_dependent.py checks all but the start.
        positions = np.union1d(
            np.flatnonzero(request.times == 0), checked[: len(checked) * (not model.time_dependence)]
        )
        if len(positions) and not is_kick:
            _check_covariance(solver, model, request.times, positions, spread, findings)
        if solver.has("heat"):
            imbalance = _imbalance(solver, model, request.times, mean, spread)
            is_unknown = model.has_quantum_white_noise | has_no_start
            findings.record_check("first_law", (imbalance <= LARGEST_ERROR) | is_unknown)


def _gap_of_responses(
    solver: Outcome, other: Outcome, checked: Array, start: Array, scale: Array, is_kick: bool
) -> Array:
    """Return how far χ(t) and the means are from the `other` method's propagator, in natural units."""
    n = start.shape[-1] // 2
    exact = other.read("propagator") * outer(1 / scale, scale)[..., None, :, :]
    is_known = np.isfinite(exact)
    # A soft mode swings farther than an isolated oscillator would, so the propagator may set the scale.
    size, gap = np.maximum(1, max_abs(np.where(is_known, exact, 0), 3)), np.zeros(())
    if solver.has("checked_response_function"):
        response = (
            solver.read("checked_response_function")
            * outer(1 / scale[..., :n], scale[..., n:])[..., None, :, :]
        )
        gap = max_abs(np.where(is_known[..., :n, n:], response - exact[..., :n, n:], 0), 3) / size
    if not is_known.all(axis=(-3, -2, -1)).any():
        return gap
    start, means = start / scale, solver.read("mean")[..., checked, :] / scale[..., None, :]
    miss = max_abs(means - (exact @ start[..., None, :, None])[..., 0], 2)
    gap = np.maximum(gap, miss / np.where(start.any(axis=-1), size * max_abs(start), 1))
    if solver.has("covariance") and other.provides("steady_covariance"):
        settled = gap_of_covariances(
            solver.read("covariance")[..., -1, :, :], other.read("steady_covariance")
        )
        gap = np.fmax(gap, np.where(is_kick | (max_abs(exact[..., -1, :, :], 2) < _DIED_OUT), settled, 0))
    return np.asarray(gap)


def _check_covariance(
    solver: Outcome, model: Model, times: Array, positions: Array, spread: Array, findings: Findings
) -> None:
    """Hold W(t) to a matrix exponential at some positions among the times, given W(0) as `spread`."""
    decomposed = DecomposedModel.of(model)
    snapshots = [snapshot(decomposed, time) for time in times[positions]]
    exact = stack([now.propagator @ spread @ now.propagator.mT + now.noise for now in snapshots], -3)
    if solver.has("covariance"):
        thermal = model.noise_temperature[..., None] / model.system.site_frequencies
        typical = concatenate([thermal, thermal]) * model.system.fock_scale**2 + diagonal(spread)
        negligible = NEGLIGIBLE_VARIANCE * typical[..., None, :] * (times[positions, None] > 0)
        deviations = np.sqrt(np.abs(diagonal(exact)) + negligible)
        misses = np.abs(solver.read("covariance")[..., positions, :, :] - exact)
        gap = np.fmax.reduce(misses * safe_divide(1.0, outer(deviations, deviations), 1.0), axis=(-3, -2, -1))
    elif solver.has("mode_energy"):  # without the matrices, the modes' energies show W(t)
        means = solver.read("mean")[..., positions, :]
        energies = mode_energies(model.system_for_energies, exact + outer(means, means))
        misses = max_abs(solver.read("mode_energy")[..., positions, :] - energies)
        gap = np.fmax.reduce(safe_divide(misses, max_abs(energies, 2)[..., None]), axis=-1)
    else:
        return
    error = sum(
        map(solver.largest, solver.method.provides.get("covariance", ())), snapshots[-1].rounding_error
    )
    findings.record_gap("transient_discrepancy", gap)
    findings.record_check("transient", ~(gap > MOMENT_TOLERANCE + ERROR_MARGIN * error))


def _imbalance(solver: Outcome, model: Model, times: Array, mean: Array, spread: Array) -> Array:
    """Return how far the heats and the work are from the change of energy, over the largest of them."""
    energy, heats = solver.read("energy"), solver.read("heat")
    if solver.has("covariance"):  # the energy is taken from it anew, so that it is checked at every time
        from_moments = system_energy(model, times, solver.read("mean"), solver.read("covariance"))
        # The ⟨Q²⟩ of a free motion may be unknown, and the stored energy then stays.
        energy = np.where(np.isnan(from_moments), energy, from_moments)
    at_start = system_energy(model, np.zeros(1), mean[..., None, :], spread[..., None, :, :])
    if solver.has("start_mean") and model.time_dependence is None:
        # A kick leaves the interaction as it is, since the mean force of each bath is 0.
        at_start = at_start + solver.read("steady_interaction_energy").sum(axis=-1, keepdims=True)
    gained = energy + solver.read("interaction_energy").sum(axis=-1) - at_start
    supplied = heats.sum(axis=-1) + (solver.read("work") if solver.has("work") else 0)
    return safe_divide(max_abs(gained - supplied), max_abs(energy) + max_abs(heats, 2))


def system_energy(model: Model, times: Array, means: Array, covariances: Array) -> Array:
    """Return ⟨H_S(t)⟩ = ½ tr[M(t) ⟨x xᵀ⟩] − f(t) · ⟨x⟩, from moments with the axis (time)."""
    moments = covariances + outer(means, means)
    moments = moments[(None,) * (len(model.batch_shape) + 3 - moments.ndim)]
    energy = np.moveaxis(model.system_for_energies.energy(np.moveaxis(moments, -3, 0)), 0, -1)
    if model.time_dependence is None:
        return energy
    change, force = model.time_dependence.at(times)
    if isinstance(model.time_dependence, Protocol):  # A counter-term goes as the square of its bath's switch.
        switches = model.time_dependence.controls_at(times).switches
        for number, bath in enumerate(model.baths):
            counterterm = LocalMatrix(bath.support, bath.counterterm_matrix())
            share = switches[..., number, None, None] ** 2 - 1
            change = change + share * counterterm.dense(2 * model.modes)[..., None, :, :]
    return np.asarray(energy + (change * moments).sum(axis=(-2, -1)) / 2 - (force * means).sum(axis=-1))
