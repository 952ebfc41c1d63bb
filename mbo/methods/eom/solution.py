"""All that the EOM gives for a model."""

from dataclasses import dataclass

import numpy as np

from mbo.methods.accuracy import SteadyState, relative_response_error, steady_state_of
from mbo.methods.eom.coefficients import coefficients
from mbo.methods.eom.energies import mode_energies, normal_mode_energies, system_energy
from mbo.methods.eom.steady import Lyapunov
from mbo.methods.eom.transient import Transient
from mbo.methods.network import Network
from mbo.methods.response.expansion import Expansion, expand
from mbo.methods.response.undamped import find_undamped
from mbo.model import Model
from mbo.model.states import InitialState
from mbo.numerics.arrays import EPSILON, Array, diagonal, largest, outer, slabs


@dataclass(frozen=True)
class Solution:
    steady: SteadyState
    steady_interaction_energy: Array  # (bath)
    eigenbasis_condition: Array
    rounding_error: Array
    expansion: Expansion
    history: dict[str, Array]  # by the names of `_observed`, with time as the first axis after the batch


def solve(
    model: Model, initial: InitialState | None = None, times: Array | None = None, matrices: bool = True
) -> Solution:
    """The steady state, and the way there from `initial`. `matrices` adds W(t) and the coefficients."""
    network = Network.of(model)
    expansion = expand(network)
    lyapunov, undamped = Lyapunov(network, expansion), find_undamped(model, network, expansion)
    steady = steady_state_of(model, network, lyapunov.currents(), lyapunov.covariance(), undamped)
    interaction = undamped.blank(network.by_bath(lyapunov.interaction_energies()), 1)
    del lyapunov  # as large as the transient
    history = {}
    if initial is not None and times is not None:
        history = _history(Transient(network, expansion, *initial.moments()), times, matrices)
    stiffness = largest(expansion.exponents) / model.system.site_frequencies.min(axis=-1)
    rounding = EPSILON * (expansion.condition**2 + 20 * stiffness)
    return Solution(steady, interaction, expansion.condition, rounding, expansion, history)


def _history(transient: Transient, times: Array, matrices: bool) -> dict[str, Array]:
    history, axis = dict[str, Array](), len(transient.batch_shape)
    for part in slabs(len(times), transient.cost_of_a_time, 1 << 17):
        for name, values in _observed(transient, times[part], matrices).items():
            if name not in history:
                shape = (*values.shape[:axis], len(times), *values.shape[axis + 1 :])
                history[name] = np.empty(shape, values.dtype)
            history[name][(*[slice(None)] * axis, part)] = values
    return history


def _observed(transient: Transient, times: Array, matrices: bool) -> dict[str, Array]:
    network, now = transient.network, transient.at(times)
    moments = now.covariance + outer(now.mean, now.mean)
    found = {
        "mean": now.mean,
        "heat_current": network.by_bath(now.currents),
        "heat": network.by_bath(now.heats),
        "interaction_energy": network.by_bath(now.interaction_energies),
        "energy": system_energy(network.system, moments),
        "mode_energy": mode_energies(network.frequencies, diagonal(network.potential), moments),
        "normal_mode_energy": normal_mode_energies(network.system, moments),
    }
    if matrices:
        local = coefficients(transient, times, now, relative_response_error(network))
        found |= {"covariance": now.covariance} | vars(local)
        found["coefficients_trusted"] = found.pop("trusted")
    return found
