"""Thermodynamic and information measures of the EOM's moments."""

import numpy as np

from mbo.numerics.arrays import Array, diagonal, outer, stack
from mbo.pipeline.results import Inputs
from mbo.solvers import gaussian
from mbo.solvers.energies import bond_currents, mode_energies
from mbo.solvers.thermodynamics import entropy_production
from mbo.study.model import Model
from mbo.study.states import initial_state


def compute(model: Model, inputs: Inputs) -> dict[str, Array]:
    temperatures, steady = stack(model.temperatures), inputs.read("eom", "steady_covariance")[..., None, :, :]
    found = {
        f"steady_{name}": values.squeeze(len(model.shape))
        for name, values in _measures(model, steady, steady).items()
    }
    found["entropy_production_rate"] = entropy_production(inputs.read("eom", "steady_current"), temperatures)
    if inputs.has("eom", "covariance"):
        mean, covariance = inputs.read("eom", "mean"), inputs.read("eom", "covariance")
        found |= _measures(model, covariance, covariance + outer(mean, mean))
        start = gaussian.entropy(gaussian.symplectic_eigenvalues(initial_state(model).moments()[1]))
        # At t = 0 the heat is rounding, which a bath at T = 0 would turn into an infinite entropy.
        heats = np.where(np.asarray(model.study.axis("times"))[:, None] == 0, 0, inputs.read("eom", "heat"))
        found["entropy_production"] = (
            found["entropy"] - start[..., None] + entropy_production(heats, temperatures[..., None, :])
        )
    return found


def _measures(model: Model, covariance: Array, moments: Array) -> dict[str, Array]:
    frequencies, omega = model.system[0], model.site_frequencies[..., None, :]
    occupation = mode_energies(frequencies, model.stiffness, moments) / omega - 0.5
    symplectic = gaussian.symplectic_eigenvalues(covariance)
    return {
        "occupation": occupation,
        "effective_temperature": gaussian.effective_temperature(omega, occupation),
        "kinetic_temperature": frequencies[..., None, :] * diagonal(moments)[..., model.modes :],
        "bond_current": bond_currents(model.network, moments),
        "purity": gaussian.purity(symplectic),
        "entropy": gaussian.entropy(symplectic),
        "logarithmic_negativity": gaussian.logarithmic_negativity(covariance),
    }
