"""The EOM's solver for a model that does not depend on time: the steady state, and the way there.

EOM stands for the equations of motion.
"""

from dataclasses import replace

import numpy as np

from mbo.methods.embedding.accuracy import relative_response_error, steady_state_of
from mbo.methods.embedding.decomposed_model import DecomposedModel
from mbo.methods.embedding.epochs import epochs, over_epochs
from mbo.methods.embedding.expansion import expand
from mbo.methods.embedding.propagator import response_function
from mbo.methods.embedding.undamped import drift_of_poles, find_undamped
from mbo.methods.eom.coefficients import coefficients
from mbo.methods.eom.comoving import steady_moments
from mbo.methods.eom.history import energies, has_diverged, without_divergences
from mbo.methods.eom.kick import Kick
from mbo.methods.eom.slow_noise import variance_error
from mbo.methods.eom.steady import Lyapunov
from mbo.methods.eom.transient import Transient
from mbo.methods.method import LARGEST_ERROR, Request
from mbo.methods.observables.energies import kinetic_energies, normal_mode_energies
from mbo.model import Model
from mbo.model.thermal_state import NormalModes
from mbo.numerics.arrays import (
    EPSILON,
    Array,
    diagonal,
    max_abs,
    outer,
    safe_divide,
    slices_by_cost,
    symmetric,
)

_ROUNDINGS_OF_A_POLE = 20  # The moments carry about so many roundings of the fastest pole.
_WORKING_ELEMENTS = 1 << 17  # Times are taken in slices of 1 MB, which stay in the processor's cache.


def solve_static(model: Model, request: Request) -> dict[str, Array]:
    """Return the steady state and its errors, and the transient if the request has times."""
    decomposed = DecomposedModel.of(model)
    expansion = expand(decomposed)
    lyapunov = Lyapunov(decomposed, expansion)
    currents, interactions, covariance, condition = steady_moments(lyapunov)
    undamped = find_undamped(model, decomposed, expansion)
    stiffness = max_abs(expansion.exponents) / model.system.site_frequencies.min(axis=-1)
    variables = steady_state_of(model, decomposed, currents, covariance, undamped) | {
        "steady_interaction_energy": undamped.blank(decomposed.by_bath(interactions), 1),
        "eigenbasis_condition": expansion.condition,
        "rounding_error": EPSILON * (condition**2 + _ROUNDINGS_OF_A_POLE * stiffness),
    }
    if not model.is_mechanical:
        variables["steady_force_moment"] = undamped.blank(lyapunov.force_moment(), 2)
    if len(request.checked_times):
        response = over_epochs(response_function, decomposed, expansion, request.checked_times)
        variables["checked_response_function"] = response
    return variables if request.times is None else variables | _history(model, request, lyapunov)


def shifted_histories(
    model: Model, request: Request, horizon: float, shifts: Array
) -> list[dict[str, Array]]:
    """Return the variables in time with each of the `shifts` added to all exponents, for unbounded.py."""
    assert request.times is not None and request.initial is not None
    times, (mean, covariance) = request.times, request.initial.moments()
    decomposed = DecomposedModel.of(model)
    expansion, histories = expand(decomposed, horizon, may_grow=True), []
    vibrations = _vibrations(model, request)
    for shift in shifts:
        shifted = replace(expansion, exponents=expansion.exponents + shift)
        transient, pieces = Transient(Lyapunov(decomposed, shifted), mean, covariance), []
        for span in slices_by_cost(len(times), transient.cost_of_a_time, _WORKING_ELEMENTS):
            observed, errors = _observed(model, transient, mean, times[span], True, vibrations)
            pieces.append(observed | {"growth_error": errors})
        axis = len(transient.batch_shape)
        histories.append(
            {name: np.concatenate([piece[name] for piece in pieces], axis) for name in pieces[0]}
        )
    return histories


def _history(model: Model, request: Request, lyapunov: Lyapunov) -> dict[str, Array]:
    """Return all that `_observed` gives at the requested times, and the estimate of its relative error."""
    assert request.times is not None and request.initial is not None
    times, (mean, covariance) = request.times, request.initial.moments()
    history, error = dict[str, Array](), np.zeros(())
    vibrations = _vibrations(model, request)
    for epoch, accurate in epochs(lyapunov.decomposed, lyapunov.expansion, times):
        steady = lyapunov if accurate is lyapunov.expansion else Lyapunov(lyapunov.decomposed, accurate)
        transient = Kick(steady, mean) if request.starts_steady else Transient(steady, mean, covariance)
        axis = len(transient.batch_shape)
        for piece in slices_by_cost(epoch.stop - epoch.start, transient.cost_of_a_time, _WORKING_ELEMENTS):
            span = slice(epoch.start + piece.start, epoch.start + piece.stop)
            observed, errors = _observed(
                model, transient, mean, times[span], request.with_matrices, vibrations
            )
            error = np.maximum(error, errors.max(axis=-1))
            if span.stop - span.start == len(times):  # A single piece needs no copy.
                history = observed
                break
            # The pieces are copied into place, since joining them at the end would double the memory.
            for name, values in observed.items():
                if name not in history:
                    shape = (*values.shape[:axis], len(times), *values.shape[axis + 1 :])
                    history[name] = np.empty(shape, values.dtype)
                history[name][(*[slice(None)] * axis, span)] = values
        drift = drift_of_poles(model, accurate, times[epoch][-1])
        error = np.maximum(error, drift + EPSILON * accurate.condition**2)
    return history | {"transient_error": error}


def _vibrations(model: Model, request: Request) -> NormalModes | None:
    """Return the normal modes of a structure, or None if the request is not for atoms."""
    return NormalModes.of_structure(model.mechanical_system.dense()) if request.with_atoms else None


def _observed(
    model: Model,
    transient: Transient,
    initial_mean: Array,
    times: Array,
    with_matrices: bool,
    vibrations: NormalModes | None,
) -> tuple[dict[str, Array], Array]:
    """Return the variables at some times by name, and their relative error with the axes (..., time)."""
    decomposed, now = transient.decomposed, transient.at(times)
    propagator, covariance = now.propagator, now.covariance
    if model.free.undamped.size:
        propagator = propagator + model.free.free_flight(times)
        from_start = propagator @ transient.initial_covariance[..., None, :, :] @ propagator.mT
        covariance = symmetric(from_start + now.noise_covariance)
    mean = np.einsum("...tij,...j->...ti", propagator, initial_mean)
    moments = covariance + outer(mean, mean)
    observed = energies(model, times, mean, moments) | {
        "mean": mean,
        "heat_current": decomposed.by_bath(now.currents),
        "heat": decomposed.by_bath(now.heats),
        "interaction_energy": decomposed.by_bath(now.interaction_energies),
        "normal_mode_energy": normal_mode_energies(model.system_for_energies, moments),
    }
    if vibrations is not None:
        observed["vibration_energy"] = vibrations.energies(moments)
        observed["kinetic_energy"] = kinetic_energies(model.system, moments)
    energy_scale = max_abs(observed["heat"]) + max_abs(observed["mode_energy"])
    error = safe_divide(transient.current_rounding[..., None] * times, energy_scale)
    variance_errors = variance_error(model, decomposed, transient.expansion, times)
    if variance_errors.any():
        variance_errors = safe_divide(variance_errors, np.abs(diagonal(covariance)[..., : model.modes]))
        error = np.maximum(error, max_abs(variance_errors))
    if model.has_quantum_white_noise.any():
        error = np.where(has_diverged(model, times), 0, error)
    if with_matrices:
        is_lost = variance_errors > LARGEST_ERROR
        if is_lost.any():
            is_lost = np.concatenate([is_lost, np.zeros_like(is_lost)], -1)  # The momenta do not spread.
            covariance = np.where(outer(is_lost, is_lost), np.nan, covariance)
        if not model.is_mechanical:
            observed["force_moment"] = transient.force_moment(now, mean)
        observed |= vars(coefficients(transient, times, now, relative_response_error(decomposed)))
        observed |= {"covariance": covariance, "coefficients_trusted": observed.pop("trusted")}
    return without_divergences(model, times, observed), error
