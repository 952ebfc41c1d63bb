"""All that the EOM gives for a model."""

from dataclasses import dataclass

import numpy as np

from mbo.methods.embedding.accuracy import SteadyState, relative_response_error, steady_state_of
from mbo.methods.embedding.decomposed_model import DecomposedModel
from mbo.methods.embedding.epochs import epochs
from mbo.methods.embedding.expansion import Expansion, expand
from mbo.methods.embedding.undamped import drift_of_poles, find_undamped
from mbo.methods.eom.coefficients import coefficients
from mbo.methods.eom.comoving import steady_moments
from mbo.methods.eom.slow_noise import variance_error
from mbo.methods.eom.transient import Transient, carried_covariance
from mbo.methods.observables.energies import mode_energies, normal_mode_energies, system_energy
from mbo.model import Model
from mbo.model.states import InitialState
from mbo.numerics.arrays import (
    EPSILON,
    Array,
    concatenate,
    diagonal,
    max_abs,
    outer,
    safe_divide,
    slices_by_cost,
    stack,
)

LARGEST_ERROR = 1e-3  # a transient that may be off by more than this gets a warning, and a variance is NaN


@dataclass(frozen=True)
class Solution:
    steady: SteadyState
    steady_interaction_energy: Array  # (bath)
    eigenbasis_condition: Array
    rounding_error: Array
    network: DecomposedModel
    expansion: Expansion
    history: dict[str, Array]  # by the names of `_observed`, with time as the first axis after the batch


def solve(
    model: Model, initial: InitialState | None = None, times: Array | None = None, matrices: bool = True
) -> Solution:
    """The steady state, and the way there from `initial`. `matrices` adds W(t) and the coefficients."""
    network = DecomposedModel.of(model)
    expansion = expand(network)
    moments, undamped = steady_moments(network, expansion), find_undamped(model, network, expansion)
    steady = steady_state_of(model, network, moments.currents, moments.covariance, undamped)
    interaction = undamped.blank(network.by_bath(moments.interaction_energies), 1)
    history = {}
    if initial is not None and times is not None:
        history = _history(model, initial, network, expansion, times, matrices)
    stiffness = max_abs(expansion.exponents) / model.system.site_frequencies.min(axis=-1)
    rounding = EPSILON * (moments.condition**2 + 20 * stiffness)  # a transient has its own estimate
    return Solution(steady, interaction, expansion.condition, rounding, network, expansion, history)


def _history(
    model: Model,
    initial: InitialState,
    network: DecomposedModel,
    expansion: Expansion,
    times: Array,
    matrices: bool,
) -> dict[str, Array]:
    """Return all that `_observed` gives at the `times`, and the estimate of its relative error."""
    history, error = dict[str, Array](), np.zeros(())
    for span, accurate in epochs(network, expansion, times):
        transient, last = Transient(network, accurate, *initial.moments()), times[span][-1]
        axis = len(transient.batch_shape)
        for slab in slices_by_cost(span.stop - span.start, transient.cost_of_a_time, 1 << 17):
            part = slice(span.start + slab.start, span.start + slab.stop)
            observed = _observed(model, initial, transient, times[part], matrices)
            error = np.maximum(error, observed.pop("error").max(axis=-1))
            if slab.stop - slab.start == len(times):
                history = observed
                break
            for name, values in observed.items():
                if name not in history:
                    shape = (*values.shape[:axis], len(times), *values.shape[axis + 1 :])
                    history[name] = np.empty(shape, values.dtype)
                history[name][(*[slice(None)] * axis, part)] = values
        error = np.maximum(error, drift_of_poles(model, accurate, last) + EPSILON * accurate.condition**2)
    return history | {"transient_error": error}


def _observed(
    model: Model, initial: InitialState, transient: Transient, times: Array, matrices: bool
) -> dict[str, Array]:
    network, now, system = transient.network, transient.at(times), model.system_for_energies
    (start, spread), propagator, covariance = initial.moments(), now.propagator, now.covariance
    if model.free.undamped.size:
        propagator = propagator + model.free.free_flight(times)
        covariance = carried_covariance(propagator, spread) + now.noise_covariance
    mean = (propagator @ start[..., None, :, None])[..., 0]
    moments = covariance + outer(mean, mean)
    variances = np.abs(diagonal(covariance)[..., : model.modes])
    of_variances = safe_divide(variance_error(model, network, transient.expansion, times), variances)
    found = {
        "heat_current": network.by_bath(now.currents),
        "heat": network.by_bath(now.heats),
        "interaction_energy": network.by_bath(now.interaction_energies),
        "energy": system_energy(system, moments),
        "mode_energy": mode_energies(system.frequencies, system.diagonal, moments),
        "normal_mode_energy": normal_mode_energies(system, moments),
    }
    energy_scale = max_abs(found["heat"]) + max_abs(found["mode_energy"])
    of_heats = safe_divide(transient.current_rounding[..., None] * times, energy_scale)
    error = np.maximum(of_variances.max(axis=-1), of_heats)
    of_the_means = {"mean": mean}
    if matrices:
        if (is_lost := of_variances > LARGEST_ERROR).any():
            is_lost = concatenate([is_lost, np.zeros_like(is_lost)])  # the momenta do not spread
            covariance = np.where(outer(is_lost, is_lost), np.nan, covariance)
        local = coefficients(transient, times, now, relative_response_error(network))
        found |= {
            "covariance": covariance,
            "anomalous_diffusion": local.anomalous_diffusion,
            "diffusion": local.diffusion,
        }
        of_the_means |= {
            "frequency_shift": local.frequency_shift,
            "friction": local.friction,
            "coefficients_trusted": local.trusted,
        }
    # Switched on at t = 0, quantum white noise gives every second moment the logarithm of its cutoff.
    if (jolted := model.has_quantum_white_noise[..., None] & (times > 0)).any():
        axes = len(transient.batch_shape) + 1
        found = {
            name: np.where(jolted[(..., *[None] * (values.ndim - axes))], np.nan, values)
            for name, values in found.items()
        }
    # The heat current of such a bath has no finite value even at t = 0, where the noise sets in.
    if model.has_quantum_white_noise.any():
        frictions = stack([max_abs(friction, 2) for friction in network.frictions])
        is_white = network.by_bath(frictions) > 0
        found["heat_current"] = np.where(is_white[..., None, :], np.nan, found["heat_current"])
    return found | of_the_means | {"error": np.where(jolted, 0, error)}
