"""Moments, energies, currents and coefficients from the equations of motion."""

from collections.abc import Iterator

import numpy as np

from mbo.numerics.arrays import EPSILON, Array, diagonal, largest, outer, slabs
from mbo.pipeline.results import Inputs, Result, everywhere, first_of
from mbo.pipeline.stages.common import read_baths, relative_response_error, steady_variables, steady_warnings
from mbo.solvers.coefficients import coefficients
from mbo.solvers.energies import mode_energies, normal_mode_energies, system_energy
from mbo.solvers.expansion import expand
from mbo.solvers.steady import SteadyState
from mbo.solvers.transient import Transient
from mbo.solvers.undamped import find_undamped
from mbo.study.model import Model
from mbo.study.states import initial_state


def compute(model: Model, inputs: Inputs) -> dict[str, Array]:
    network, baths = model.network, read_baths(inputs)
    responses, noises = [bath.response for bath in baths], [bath.noise for bath in baths]
    expansion = expand(network, responses)
    steady, undamped = (
        SteadyState(network, expansion, noises),
        find_undamped(network, expansion, model.spectra, responses),
    )
    found = steady_variables(model, baths, steady.currents(), steady.covariance(), undamped)
    found["steady_interaction_energy"] = undamped.blank(steady.interaction_energies(), 1)
    found["eigenbasis_condition"] = expansion.condition
    stiffness = largest(expansion.exponents) / model.site_frequencies.min(axis=-1)
    found["rounding_error"] = EPSILON * (expansion.condition**2 + 20 * stiffness)
    if (times := model.study.axis("times")) is None:
        return found
    del steady
    transient = Transient(network, expansion, noises, *initial_state(model).moments())
    times, leading = times / model.study.units["time"].factor, len(model.shape)
    bath_error = relative_response_error(baths)
    for part in slabs(len(times), transient.cost_of_a_time, 1 << 17):
        for name, values in _at(transient, times[part], bath_error, model.study.stores_matrices).items():
            if name not in found:
                found[name] = np.empty(
                    (*values.shape[:leading], len(times), *values.shape[leading + 1 :]), values.dtype
                )
            found[name][(*[slice(None)] * leading, part)] = values
    return found


def _at(transient: Transient, times: Array, bath_error: Array, matrices: bool) -> dict[str, Array]:
    network, now = transient.network, transient.at(times)
    moments = now.covariance + outer(now.mean, now.mean)
    found = {
        "mean": now.mean,
        "heat_current": now.currents,
        "heat": now.heats,
        "interaction_energy": now.interaction_energies,
        "energy": system_energy(network, moments),
        "mode_energy": mode_energies(network.frequencies, diagonal(network.potential), moments),
        "normal_mode_energy": normal_mode_energies(network, moments),
    }
    if matrices:
        found |= {"covariance": now.covariance} | vars(coefficients(transient, times, now, bath_error))
        found["coefficients_trusted"] = found.pop("trusted")
    return found


def warnings(result: Result) -> Iterator[str]:
    yield from steady_warnings(result)
    error = everywhere(result, "rounding_error")
    for index, place in first_of(result, error > 1e-8):
        yield (
            f"Several poles meet, or lie very far apart{place}, "
            f"so rounding may leave the EOM a relative error of {error[index]:.0e}."
        )
