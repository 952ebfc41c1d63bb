"""The dataset `observables`: thermodynamic and information measures of the EOM's moments.

EOM stands for the equations of motion.

Variables
---------
occupation
    The mean number of quanta in the mode, counted in the levels of the isolated oscillator.
effective_temperature
    The temperature at which the isolated oscillator would have that occupation. It is NaN for a mode whose
    frequency is not positive.
kinetic_temperature
    Ω_u ⟨P_u²⟩/k_B, with the zero-point motion. In general it is ⟨(∂H_S/∂P_u)²⟩ over the coefficient of ½P_u²,
    which follows the velocity in a magnetic field. It is NaN where that coefficient is not positive.
bond_current
    The energy current from `mode` to `mode2`, where a bond's energy is shared by its two ends. In a steady
    state, the currents out of a mode add up to what its baths put in.
entropy
    The von Neumann entropy of the system. It is NaN for a classical state that has no spread in some
    direction.
purity
    The purity tr ρ² of the system.
logarithmic_negativity
    The entanglement of each pair of modes, as the logarithmic negativity to the base e.
entropy_production
    The entropy that has been produced since t = 0, ΔS − Σ heat/T. It is infinite if a bath at T = 0 takes up
    more heat than rounding explains.
entropy_production_rate
    The rate of entropy production in the steady state.
mutual_information
    The [mutual information](information.md#correlations) of each pair of modes, in nats.
discord
    The Gaussian discord of each pair, where `mode2` is the one that is measured.
group_negativity
    The logarithmic negativity between each pair of groups.
determinant_error
    The relative error that rounding leaves in det W, which is large in a strongly squeezed state. Above 1e-3,
    the purity, the entropies and the measures of correlation are NaN.

Dimensions
----------
group
    The names of the study's `groups` of modes.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mbo.datasets.correlated_start import moments_at_start
from mbo.datasets.cost import Cost, Size
from mbo.datasets.declaration import Excuses, Notice, Stage, Upstream
from mbo.datasets.layout import stored_phases
from mbo.datasets.reading import Inputs, Result
from mbo.datasets.status import STATUS
from mbo.datasets.stored_model import read_model
from mbo.datasets.variables import (
    Condition,
    Dimension,
    Variables,
    carries_heat,
    declare,
    diagnostic,
    has_gaussian_states_in_time,
    has_no_protocol,
    has_protocol,
    has_steady_values,
    is_cycle,
    is_time_dependent,
    only_if,
    reserved,
    stores_matrices,
)
from mbo.methods.observables import gaussian
from mbo.methods.observables.correlations import group_negativity, pair_correlations
from mbo.methods.observables.energies import bond_currents, kinetic_temperatures, velocity_moments
from mbo.methods.observables.thermodynamics import FLOOR_MARGIN, entropy_production
from mbo.model import Model
from mbo.model.hamiltonian import LocalMatrix
from mbo.model.loss import LossChannel
from mbo.model.protocol import Controls
from mbo.numerics.arrays import Array, diagonal, max_abs, outer
from mbo.study.study import Study
from mbo.study.sweep.entries import modes_named
from mbo.study.sweep.regions import Shape

_HEAT_ROUNDING = 1e-12  # of the energies whose differences the heats are
_FLAT = 1e-12  # a classical state that is this narrow in some direction has no entropy
_OF_THE_DETERMINANT = (
    "purity",
    "entropy",
    "logarithmic_negativity",
    "mutual_information",
    "discord",
    "group_negativity",
)
# A mode with no positive frequency has no temperature, and a bond's current may need the force of a bath.
_NOT_OF_EVERY_HAMILTONIAN = ("effective_temperature", "kinetic_temperature", "bond_current")


def _compute(inputs: Inputs) -> dict[str, Array]:
    model = read_model(inputs)
    values = _in_the_long_run(inputs, model) if has_steady_values(inputs.study) else {}
    if not inputs.has("eom", "covariance"):
        return values
    with np.errstate(all="ignore"):  # An unstable point's moments may be singular, or near overflow.
        return values | _in_time(inputs, read_model(inputs, in_time=True))


def _in_the_long_run(inputs: Inputs, model: Model) -> dict[str, Array]:
    """Return the measures of the steady state, their means under a drive, or their course over a cycle."""
    if model.time_dependence is None:
        covariance = inputs.read("eom", "steady_covariance")[..., None, :, :]
        forces = None if model.is_mechanical else inputs.read("eom", "steady_force_moment")[..., None, :, :]
        measures = _measures(inputs.study, model, covariance, np.zeros(1), forces)
    else:
        times = (
            np.asarray(model.time_dependence.period)[..., None] * stored_phases(inputs.study) / (2 * np.pi)
        )
        covariance, mean = inputs.read("eom", "cycle_covariance"), inputs.read("eom", "cycle_mean")
        measures = _measures(inputs.study, model, covariance, mean, times=times)
    if model.protocol:  # Strokes have kinks and jumps, so a mean over the stored phases would be inexact.
        values = {f"cycle_{name}": measure for name, measure in measures.items()}
    else:
        values = {
            f"steady_{name}": measure.mean(len(inputs.block.shape)) for name, measure in measures.items()
        }
    rounding = FLOOR_MARGIN * inputs.read("eom", "current_floor")[..., None]
    rate = entropy_production(inputs.read("eom", "steady_current"), model.temperatures, rounding)
    return values | {"entropy_production_rate": rate}


def _in_time(inputs: Inputs, model: Model) -> dict[str, Array]:
    times, covariance = np.asarray(inputs.times), inputs.read("eom", "covariance")
    forces = inputs.read("eom", "force_moment") if inputs.has("eom", "force_moment") else None
    values = _measures(inputs.study, model, covariance, inputs.read("eom", "mean"), forces, times)
    values["determinant_error"] = gaussian.determinant_error(covariance)
    is_lost = values["determinant_error"] > gaussian.LARGEST_DETERMINANT_ERROR
    for name in values.keys() & _OF_THE_DETERMINANT:
        values[name] = np.where(
            is_lost[(..., *[None] * (values[name].ndim - is_lost.ndim))], np.nan, values[name]
        )
    at_start = _entropy(model, gaussian.symplectic_eigenvalues(moments_at_start(inputs, model.system)[1]))
    # No heat has flowed at t = 0, whatever rounding has left there.
    heats = np.where(times[:, None] == 0, 0, inputs.read("eom", "heat"))
    rounding = _HEAT_ROUNDING * (np.abs(inputs.read("eom", "energy")) + max_abs(heats))
    if inputs.study.starts_steady and inputs.has("eom", "current_floor"):
        # The steady currents flow from t = 0, and their error adds up in the heats.
        rounding = rounding + FLOOR_MARGIN * inputs.read("eom", "current_floor")[..., None] * times
    temperatures = model.temperatures[..., None, :]
    of_baths = entropy_production(heats, temperatures, rounding[..., None])
    if inputs.study.starts_steady:  # Correlated with the system, even a bath at T = 0 has energy to give up.
        cools_a_cold_bath = ((temperatures == 0) & (heats > rounding[..., None])).any(axis=-1)
        of_baths = np.where(cools_a_cold_bath & np.isfinite(of_baths), -np.inf, of_baths)
    with np.errstate(invalid="ignore"):  # a classical state that starts as a point has the entropy −∞
        return values | {"entropy_production": values["entropy"] - at_start[..., None] + of_baths}


def _measures(
    study: Study,
    model: Model,
    covariance: Array,
    mean: Array,
    forces: Array | None = None,
    times: Array | None = None,
) -> dict[str, Array]:
    """Return all that the moments at some times say of the state.

    `forces` is the EOM's `force_moment` if it has one, and `times` are needed if the model changes.
    """
    moments, system = covariance + outer(mean, mean), model.system
    controls = _controls(model, times)
    # The levels of a mode that has no positive frequency, as in a rotating frame, define no temperature.
    omega, diagonals = system.site_frequencies[..., None, :], system.isolated_diagonal[..., None, :]
    occupation = quanta = _occupation(moments, system.fock_scale[..., None, :], model.classical)
    if model.protocol and controls:  # A temperature refers to the levels that a mode has at that moment.
        on_q, on_p = np.split(diagonals + diagonal(controls.change), 2, axis=-1)
        on_q, on_p = (np.where((on_q > 0) & (on_p > 0), part, np.nan) for part in (on_q, on_p))
        omega, length = np.sqrt(on_q * on_p), (on_p / on_q) ** 0.25
        quanta = _occupation(moments, np.concatenate([length, 1 / length], axis=-1), model.classical)
    else:
        omega = np.where(diagonals[..., model.modes :] > 0, omega, np.nan)
    symplectic = gaussian.symplectic_eigenvalues(covariance)
    measures = {
        "occupation": occupation,
        **_flows(model, moments, mean, forces, controls),
        "entropy": _entropy(model, symplectic),
        **pair_correlations(covariance, model.classical),
    }
    if study.groups:
        groups = [
            [mode for one in ranges for mode in modes_named(one, model.modes)]
            for ranges in study.groups.values()
        ]
        measures["group_negativity"] = group_negativity(covariance, groups)
    if model.classical:
        return measures | {"effective_temperature": quanta * omega}
    return measures | {
        "effective_temperature": gaussian.effective_temperature(omega, quanta),
        "purity": gaussian.purity(symplectic),
        "logarithmic_negativity": gaussian.logarithmic_negativity(covariance),
    }


def _occupation(moments: Array, scale: Array, classical: bool) -> Array:
    """Return the quanta (..., mode) in the levels of oscillators whose ground states have this `scale`."""
    on_q, on_p = np.split(diagonal(moments) / scale**2, 2, axis=-1)
    return np.asarray((on_q + on_p - (not classical)) / 2)


def _controls(model: Model, times: Array | None) -> Controls | None:
    """Return what a drive or a protocol sets at these times, or None for a static model."""
    if model.time_dependence is None or times is None:
        return None
    if model.protocol:
        return model.protocol.controls_at(times)
    return Controls(*model.time_dependence.at(times), np.ones((1, len(model.baths))))


def _flows(
    model: Model, moments: Array, mean: Array, forces: Array | None, controls: Controls | None
) -> dict[str, Array]:
    """Return the measures that involve velocities, which are the bond currents and the kinetic energies."""
    size = 2 * model.modes
    if forces is None:  # Only a bond on the conjugate of what a bath touches needs them, and it is then NaN.
        forces = np.zeros((size, size))
        for bath in (bath for bath in model.baths if not isinstance(bath, LossChannel)):
            forces[bath.support] = np.nan
    matrix = model.system_for_energies.matrix[..., None, :, :]
    relaxed = (model.system.matrix - model.net_softening.dense(size))[..., None, :, :]
    drift = model.markovian_drift.dense(size)[..., None, :, :]
    if controls is not None:
        forces = forces - outer(controls.force, mean)
        matrix, relaxed = matrix + controls.change, relaxed + controls.change
        for bath, switch in zip(model.baths, np.moveaxis(controls.switches, -1, 0)):
            if (excess := switch[..., None, None] ** 2 - 1).any():  # The model holds the full couplings.
                counterterm, softening, loss = (
                    excess * LocalMatrix(bath.support, term).dense(size)[..., None, :, :]
                    for term in (bath.counterterm_matrix(), bath.net_softening(), bath.markovian_drift())
                )
                matrix, relaxed, drift = matrix + counterterm, relaxed - softening, drift + loss
        # Along a free motion the counter-terms count as the baths' energy, as in `system_for_energies`.
        matrix = np.where(model.free.exist[..., None, None, None], relaxed, matrix)
    return {
        "kinetic_temperature": kinetic_temperatures(relaxed, moments),
        "bond_current": bond_currents(matrix, velocity_moments(matrix, drift, forces, moments)),
    }


def _entropy(model: Model, symplectic: Array) -> Array:
    return (gaussian.classical_entropy if model.classical else gaussian.entropy)(symplectic)


def _excuses(inputs: Inputs, values: dict[str, Array]) -> Excuses:
    """Excuse what rests on a moment that the EOM has left NaN, or on a determinant that is lost."""
    steady = in_time = np.array(False)
    if has_steady_values(inputs.study):
        steady_covariance = inputs.read("eom", "steady_covariance")
        steady = np.asarray(np.isnan(steady_covariance).any(axis=(-2, -1)))
        if inputs.study.classical:  # With no noise, the state shrinks to a point, whose entropy is −∞.
            steady = steady | (gaussian.uncertainty_margin(steady_covariance, classical=True) <= _FLAT)
    if inputs.has("eom", "covariance"):
        covariance = inputs.read("eom", "covariance")
        is_lost = np.isnan(covariance).any(axis=(-2, -1)) | (
            values["determinant_error"] > gaussian.LARGEST_DETERMINANT_ERROR
        )
        if inputs.study.classical:
            is_lost = is_lost | (gaussian.uncertainty_margin(covariance, classical=True) <= _FLAT)
        in_time = np.asarray(is_lost.any(axis=-1))
    excuses = {
        name: np.asarray(steady) if name.startswith(("steady_", "cycle_")) else in_time for name in values
    }
    study = inputs.study
    if is_cycle(study):
        excuses["entropy_production_rate"] = np.asarray(steady)
    if not study.is_mechanical or has_protocol(study) or (study.drive and study.drive.in_phase_space):
        excuses |= {name: np.array(True) for name in values if name.endswith(_NOT_OF_EVERY_HAMILTONIAN)}
    return excuses


def _warnings(result: Result, upstream: Upstream) -> Iterator[Notice]:
    variables = result.layout.variables
    prefixes = [prefix for prefix in ("steady_", "cycle_", "") if f"{prefix}bond_current" in variables]
    for prefix in prefixes[:1] if is_time_dependent(result.study) else ():
        is_solved = np.isfinite(result.everywhere(f"{prefix}occupation")).all(axis=-1)
        is_missing = np.isnan(result.everywhere(f"{prefix}bond_current")).any(axis=(-2, -1))
        for _, place in result.first_of(np.asarray(is_solved & is_missing)):
            yield (
                "bond_current",
                f"Some bond currents are NaN{place}. They need the force of a bath with memory, which is not "
                f"kept under a {'drive' if result.study.drive else 'protocol'}. The currents of the baths "
                "are not affected.",
            )
    if "determinant_error" not in variables:
        return
    error = result.everywhere("determinant_error")
    for _, place in result.first_of(error > gaussian.LARGEST_DETERMINANT_ERROR):
        yield (
            "squeezing",
            f"At some times the state is so strongly squeezed{place} that rounding in the covariance hides "
            "its narrow direction. The purity, the entropies and the measures of correlation are NaN there.",
        )


def _notes(result: Result, upstream: Upstream) -> Iterator[str]:
    if result.study.starts_steady and "entropy_production" in result.layout.variables:
        yield (
            "From a steady start, entropy_production = ΔS − Σ heat/T may be negative, and stay so, because "
            "the correlations with the baths can be used up."
        )


def _is_quantum(study: Study) -> bool:
    """Tell whether the study is not classical."""
    return not study.classical


def _has_groups(study: Study) -> bool:
    """Tell whether the study has `groups`."""
    return bool(study.groups)


def _steady_and_in_time(
    name: str, dims: str, quantity: str, words: str, condition: Condition = stores_matrices
) -> Variables:
    in_time = only_if(condition, declare(name, f"time {dims}", quantity, words))
    steady = only_if(has_no_protocol, declare(f"steady_{name}", dims, quantity, f"steady {words}"))
    return steady | in_time


def _with_cycles(variables: Variables) -> Variables:
    """Give each steady measure a twin over the phases of a cycle of strokes, which stands in for it there."""
    twins = {
        name.replace("steady_", "cycle_"): replace(
            variable,
            dims=("phase", *variable.dims),
            long_name=f"{variable.long_name.removeprefix('steady ')}, on the limit cycle",
            conditions=tuple(is_cycle if each is has_no_protocol else each for each in variable.conditions),
            reserved=False,
        )
        for name, variable in variables.items()
        if has_no_protocol in variable.conditions
    }
    return variables | twins


def _cost(size: Size, block: Shape) -> Cost:
    # The entropies, the flows and the pairs each go over the covariances once, as does each group.
    passes = 3 + len(size.study.groups or ())
    return size.total(block, Cost(), Cost(passes * size.moments.seconds, 3 * size.moments.memory))


STAGE = Stage(
    reads=("model", "eom"),
    keys=("groups",),
    variables=_with_cycles(
        reserved(
            STATUS,
            _steady_and_in_time(
                "occupation", "mode", "number", "occupation of the isolated oscillator's levels"
            ),
            _steady_and_in_time(
                "effective_temperature", "mode", "temperature", "temperature that gives the mode's occupation"
            ),
            _steady_and_in_time(
                "kinetic_temperature", "mode", "temperature", "twice the kinetic energy, as a temperature"
            ),
            _steady_and_in_time("bond_current", "mode mode2", "current", "energy current from mode to mode2"),
            _steady_and_in_time("entropy", "", "entropy", "von Neumann entropy", has_gaussian_states_in_time),
            only_if(
                _is_quantum,
                _steady_and_in_time("purity", "", "number", "purity", has_gaussian_states_in_time),
                _steady_and_in_time(
                    "logarithmic_negativity",
                    "mode mode2",
                    "number",
                    "logarithmic negativity, to the base e",
                    has_gaussian_states_in_time,
                ),
            ),
            only_if(
                carries_heat,
                only_if(
                    has_gaussian_states_in_time,
                    declare("entropy_production", "time", "entropy", "entropy produced since t = 0"),
                ),
            ),
            only_if(
                carries_heat,
                only_if(
                    has_steady_values,
                    declare(
                        "entropy_production_rate", "", "conductance", "steady rate of entropy production"
                    ),
                ),
            ),
        )
        | _steady_and_in_time(
            "mutual_information",
            "mode mode2",
            "number",
            "mutual information, in nats",
            has_gaussian_states_in_time,
        )
        | only_if(
            _is_quantum,
            _steady_and_in_time(
                "discord",
                "mode mode2",
                "number",
                "Gaussian discord, with mode2 measured",
                has_gaussian_states_in_time,
            ),
        )
        | only_if(
            _has_groups,
            _steady_and_in_time(
                "group_negativity",
                "group group2",
                "number",
                "logarithmic negativity between groups",
                has_gaussian_states_in_time,
            ),
        )
        | only_if(
            has_gaussian_states_in_time,
            diagnostic("determinant_error", "time", "number", "relative rounding error of det W"),
        )
    ),
    dimensions={"group": Dimension("name of the group of modes", lambda study: list(study.groups or ()))},
    cost=_cost,
    compute=_compute,
    follows_growth=True,
    excuses=_excuses,
    warnings=_warnings,
    notes=_notes,
)
