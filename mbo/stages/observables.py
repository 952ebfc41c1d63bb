"""Thermodynamic and information measures of the EOM's moments."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from mbo.datasets.declaration import Cost, Notice, Size, Stage
from mbo.datasets.reading import Inputs, Result
from mbo.datasets.scales import estimate
from mbo.datasets.status import STATUS
from mbo.datasets.variables import Variable, Variables, declare, reserved, steady_and_in_time, stores_matrices
from mbo.methods.observables import gaussian
from mbo.methods.observables.energies import bond_currents, mode_energies
from mbo.methods.observables.thermodynamics import FLOOR_MARGIN, entropy_production
from mbo.model import Model
from mbo.model.drive import cycle_phases
from mbo.numerics.arrays import Array, diagonal, max_abs, outer
from mbo.stages.model import read_model
from mbo.study.study import Study
from mbo.study.sweep.regions import Shape

_HEAT_ROUNDING = 1e-12  # of the energies whose differences the heats are
_OF_THE_DETERMINANT = ("purity", "entropy", "logarithmic_negativity")


def compute(inputs: Inputs) -> dict[str, Array]:
    model = read_model(inputs)
    temperatures, axis = model.temperatures, len(inputs.block.shape)
    if model.drive:
        mean, phases = inputs.read("eom", "cycle_mean"), cycle_phases(model.drive.harmonics)
        steady = _measures(model, inputs.read("eom", "cycle_covariance"), mean, phases)
    else:
        steady = _measures(model, inputs.read("eom", "steady_covariance")[..., None, :, :], np.zeros(1))
    found = {f"steady_{name}": values.mean(axis) for name, values in steady.items()}
    currents, floor = (inputs.read("eom", name) for name in ("steady_current", "current_floor"))
    found["entropy_production_rate"] = entropy_production(
        currents, temperatures, FLOOR_MARGIN * floor[..., None]
    )
    if inputs.has("eom", "covariance"):
        mean, covariance = inputs.read("eom", "mean"), inputs.read("eom", "covariance")
        phases_then = model.drive.frequency[..., None] * np.asarray(inputs.times) if model.drive else None
        found |= _measures(model, covariance, mean, phases_then)
        found["determinant_error"] = gaussian.determinant_error(covariance)
        is_lost = found["determinant_error"] > gaussian.LARGEST_DETERMINANT_ERROR
        for name in found.keys() & _OF_THE_DETERMINANT:
            where = is_lost[(..., *[None] * (found[name].ndim - is_lost.ndim))]
            found[name] = np.where(where, np.nan, found[name])
        start = _entropy(
            model, gaussian.symplectic_eigenvalues(inputs.initial_state(model.system).moments()[1])
        )
        # No heat has flowed at t = 0, whatever rounding has left there.
        heats = np.where(np.asarray(inputs.times)[:, None] == 0, 0, inputs.read("eom", "heat"))
        rounding = _HEAT_ROUNDING * (np.abs(inputs.read("eom", "energy")) + max_abs(heats))
        of_baths = entropy_production(heats, temperatures[..., None, :], rounding[..., None])
        with np.errstate(invalid="ignore"):  # a classical state that starts as a point has the entropy −∞
            gained = found["entropy"] - start[..., None]
            found["entropy_production"] = gained + of_baths
    return found


def _measures(model: Model, covariance: Array, mean: Array, phases: Array | None = None) -> dict[str, Array]:
    """`phases` are those of a drive, at each time."""
    moments = covariance + outer(mean, mean)
    added = model.drive.at(phases)[0] if model.drive and phases is not None else np.zeros(())
    frequencies, omega = model.system.frequencies, model.system.site_frequencies[..., None, :]
    occupation = mode_energies(frequencies, model.system.stiffness, moments) / omega
    if model.classical:
        temperature = occupation * omega
    else:
        temperature = gaussian.effective_temperature(omega, occupation := occupation - 0.5)
    symplectic = gaussian.symplectic_eigenvalues(covariance)
    quantum = (
        {}
        if model.classical
        else {
            "purity": gaussian.purity(symplectic),
            "logarithmic_negativity": gaussian.logarithmic_negativity(covariance),
        }
    )
    return quantum | {
        "occupation": occupation,
        "effective_temperature": temperature,
        "kinetic_temperature": frequencies[..., None, :] * diagonal(moments)[..., model.modes :],
        "bond_current": bond_currents(model.system_for_energies, moments, added),
        "entropy": _entropy(model, symplectic),
    }


def _entropy(model: Model, symplectic: Array) -> Array:
    return (gaussian.classical_entropy if model.classical else gaussian.entropy)(symplectic)


def warnings(result: Result, upstream: dict[str, Result]) -> Iterator[Notice]:
    if "determinant_error" not in result.layout.variables:
        return
    error = result.everywhere("determinant_error")
    for _, place in result.first_of(error > gaussian.LARGEST_DETERMINANT_ERROR):
        yield (
            "squeezing",
            f"At some times the state is so strongly squeezed{place} that rounding in the covariance hides "
            "its narrow direction. The purity, the entropies and the negativity are NaN there.",
        )


def cost(size: Size, block: Shape) -> Cost:
    working = 300 * size.modes**2 * (1 + size.times * size.study.stores_matrices)
    return size.total(block, Cost(), Cost(2 * size.moments, working))


def _moments_fix_it(study: Study) -> bool:
    return study.stores_matrices and study.starts_gaussian


def _if_quantum(variables: Variables) -> Variables:
    def narrowed(variable: Variable) -> Variable:
        own = variable.applies
        return replace(variable, applies=lambda study: not study.classical and (own is None or own(study)))

    return {name: narrowed(variable) for name, variable in variables.items()}


_of_any_state = partial(steady_and_in_time, applies=stores_matrices)
_of_a_gaussian = partial(steady_and_in_time, applies=_moments_fix_it)

STAGE = Stage(
    reads=("model", "eom"),
    variables=reserved(
        STATUS,
        _of_any_state("occupation", "mode", "number", "occupation of the isolated oscillator's levels"),
        _of_any_state(
            "effective_temperature", "mode", "temperature", "temperature that gives the mode's occupation"
        ),
        _of_any_state(
            "kinetic_temperature", "mode", "temperature", "twice the kinetic energy, as a temperature"
        ),
        _of_any_state("bond_current", "mode mode2", "current", "energy current from mode to mode2"),
        _if_quantum(_of_a_gaussian("purity", "", "number", "purity")),
        _of_a_gaussian("entropy", "", "entropy", "von Neumann entropy"),
        _if_quantum(
            _of_a_gaussian(
                "logarithmic_negativity", "mode mode2", "number", "logarithmic negativity, to the base e"
            )
        ),
        declare(
            "entropy_production", "time", "entropy", "entropy produced since t = 0", applies=_moments_fix_it
        ),
        declare("entropy_production_rate", "", "conductance", "steady rate of entropy production"),
    )
    | declare(
        "determinant_error",
        "time",
        "number",
        "relative error that rounding leaves in the determinant of the covariance",
        scale=estimate,
        applies=_moments_fix_it,
    ),
    cost=cost,
    compute=compute,
    warnings=warnings,
)
