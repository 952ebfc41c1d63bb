"""The initial state of a block of points, as the solvers take it."""

import numpy as np

from mbo.numerics.arrays import Array, diagonal_matrix, join, outer, symmetric
from mbo.solvers.gaussian import thermal_variance
from mbo.solvers.states import Cat, Fock, Gaussian, General, InitialState, State
from mbo.study.model import Model


def fock_scale(model: Model) -> Array:
    """x = scale × x′, where x′ has the vacuum variance ½ in the basis of the isolated oscillators."""
    length = (model.system[0] / model.stiffness) ** 0.25
    return join([length, 1 / length])


def initial_state(model: Model) -> InitialState:
    initial, point, n = model.study.resolved["initial"], model.point, model.modes
    scale = fock_scale(model)
    shift = join([point.per_mode(initial.get(name, {}), n) for name in ("position", "momentum")])
    state: State
    if "fock" in initial:
        state = Fock(point.per_mode(initial["fock"], n))
    elif "cat" in initial:
        state = Cat(point.per_mode(initial["cat"]["amplitude"], n), point.number(initial["cat"]["phase"]))
    elif given := initial.get("ket") or initial.get("density_matrix"):
        elements = np.asarray(given["real"]) + 1j * np.asarray(given["imag"])
        rho = outer(elements, elements.conj()) if elements.ndim == 1 else elements
        state = General(rho.reshape(2 * list(given["levels"])))
    elif "covariance" in initial:
        covariance = point.array(initial["covariance"])
        state = Gaussian(symmetric(covariance) / outer(scale, scale))
    else:
        given = initial.get("temperature", 0.0)
        temperature = point.number(given)[..., None] if np.isscalar(given) else point.per_mode(given, n)
        variance = thermal_variance(
            model.site_frequencies, temperature / model.study.units["temperature"].factor
        )
        state = Gaussian(diagonal_matrix(join([variance, variance])))
    return InitialState(state, shift, scale)
