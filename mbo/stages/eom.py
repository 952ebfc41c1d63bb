"""The dataset `eom`: moments, energies, currents and coefficients from the equations of motion.

Variables
---------
current_error
    The error to expect in a steady current. It follows from `current_floor` and `current_fit_error`, or is
    measured where a fit could matter.
interaction_energy
    The energy of the coupling to the bath, Σ_u ⟨Q_u F_u⟩, where F is that bath's force.
heat_current
    The heat current out of the bath.
heat
    The heat that the bath has given up since t = 0. It is the exact integral of `heat_current`, however
    coarse the times are.
energy
    The system's energy ⟨H_S⟩, with any drive.
mode_energy
    The terms of ⟨H_S⟩ that involve this mode alone, with any counter-term and without a drive. In a
    mechanical model they are ½ Ω_u ⟨P_u²⟩ + ½ V_uu ⟨Q_u²⟩.
rounding_error
    The relative error that rounding may leave in the moments.
growth_error
    At an [unstable point](study.md#models-with-no-steady-state), the largest relative error of the variables
    in time. It is 1 where they overflow, and NaN at a stable point.
eigenbasis_condition
    The conditioning of the sum over poles. The larger it is, the more digits are lost to rounding.
normal_mode_energy
    The energy in each normal mode of H_S. These add up to `energy`, and are NaN where `normal_mode_frequency`
    is.
frequency_shift
    The coefficient Γ̃ of [the exact master equation](information.md#the-exact-master-equation).
friction
    The coefficient Γ of that equation.
anomalous_diffusion
    The coefficient ζ of that equation.
diffusion
    The coefficient ζ̃ of that equation.
coefficients_trusted
    False where T(t) is so nearly singular that the four coefficients are NaN.
force_moment
    The moment ½⟨{F, xᵀ}⟩, where F is the force of all baths but the loss channels. The bond currents need it.
checked_response_function
    The response function χ(t), for the comparison with `fourier`.
transient_error
    The relative error that builds up by the last time, in the phase of a long-lived resonance, in the spread
    of a slow motion, or in a heat. A ⟨Q²⟩ whose spread is off by more than 1e-3 is NaN.
vibration_energy
    The energy E in each [normal mode of the structure](junctions.md#relaxation-and-lifetimes), without
    counter-terms. A rigid motion has only its kinetic energy.
vibration_occupation
    The quanta in that mode, E/ħω − ½, or classically E/ħω. It is NaN for a rigid motion.
atom_kinetic_temperature
    ⅔ of the atom's kinetic energy, over k_B. Unless the study is classical it includes the zero-point motion,
    and so lies above the baths' temperature.
never_relaxes
    True if an undamped mode leaves the point without a limit cycle.
power
    The power ⟨∂H/∂t⟩ that the drive or the protocol puts in.
work
    The work that it has done since t = 0.
harmonics
    The number of harmonics of the motion that were kept. It is 0 for a [slow drive](drives.md#slow-drives),
    which is followed in steps.
floquet_error
    The amplitude in the last of those harmonics, or for a slow drive the error of its steps.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mbo.datasets.correlated_start import with_steady_start
from mbo.datasets.cost import Cost, Size
from mbo.datasets.declaration import APPROXIMATION, Excuses, Notice, Upstream
from mbo.datasets.divergences import divergences, lacks_only_diverging_elements
from mbo.datasets.method_stage import MACHINE, request_for, shared_variables, stage_of
from mbo.datasets.product_start import start_notes, start_warnings
from mbo.datasets.protocol_results import (
    OF_PROTOCOLS,
    protocol_cost,
    protocol_excuses,
    protocol_warnings,
    solve_protocol,
)
from mbo.datasets.reading import Inputs, Result, padded
from mbo.datasets.steady_state import FLOORS_IN_A_BOUND, STEADY_STATE, solve_with_error, steady_warnings
from mbo.datasets.stored_model import read_decomposed, read_model
from mbo.datasets.stored_vibrations import follows_vibrations
from mbo.datasets.unstable_points import at_unstable_points, has_only_a_transient, instability_warnings
from mbo.datasets.variables import (
    MATRIX,
    amended,
    declare,
    diagnostic,
    has_no_protocol,
    has_protocol,
    has_steady_values,
    is_driven,
    is_not_mechanical,
    is_periodic,
    is_static,
    is_time_dependent,
    only_if,
    reserved,
    stores_matrices,
)
from mbo.methods.eom.drive_routes import solve_unstable
from mbo.methods.eom.eom_method import METHOD
from mbo.methods.method import LARGEST_ERROR
from mbo.model import Model
from mbo.model.loss import LossChannel
from mbo.model.normal_modes import symplectic_modes
from mbo.numerics.arrays import Array, max_abs, safe_divide
from mbo.study.study import Study
from mbo.study.sweep.regions import Shape

# Rounding is usually near 1e-14, and the harmonics of a drive are cut near 1e-7. Far more is worth a warning.
_ROUNDING_LIMIT, _TRUNCATION_LIMIT = 1e-8, 1e-6
_FIRST_LAW_LIMIT = 1e-5  # of the heat and work. It is ten times what cut harmonics may cost unannounced
# The time-local coefficients, with the paper's symbols for them.
_COEFFICIENTS = {
    "frequency_shift": "Gamma-tilde",
    "friction": "Gamma",
    "anomalous_diffusion": "zeta",
    "diffusion": "zeta-tilde",
}


def _compute(inputs: Inputs) -> dict[str, Array]:
    if has_protocol(inputs.study):
        return solve_protocol(METHOD, inputs)
    values = solve_with_error(METHOD, inputs, with_atoms=_has_atoms(inputs))
    values, n = _with_unstable_points(inputs, values), inputs.block.modes
    # A bath has a force on Q or on P, so one half of its coefficients' rows is 0. A loss channel has both,
    # which these variables cannot hold, and its master equation is the one that the study states.
    is_loss = np.array([isinstance(bath, LossChannel) for bath in inputs.block.baths], bool)[:, None, None]
    for name in _COEFFICIENTS.keys() & values.keys():
        if values[name].shape[-2] > n:
            values[name] = np.where(is_loss, np.nan, values[name][..., :n, :] + values[name][..., n:, :])
    if _has_atoms(inputs):
        values |= _of_a_structure(inputs, values)
    return values


def _has_atoms(inputs: Inputs) -> bool:
    return inputs.times is not None and follows_vibrations(inputs.study)


def _of_a_structure(inputs: Inputs, values: dict[str, Array]) -> dict[str, Array]:
    """Return the quanta in each vibration and the kinetic temperature of each atom, in time."""
    most, energies = inputs.study.modes, values["vibration_energy"]
    frequencies = inputs.read("model", "vibration_frequency")[..., None, : inputs.block.modes]
    quanta = energies / np.where(frequencies > 0, frequencies, np.nan)
    by_atom = values["kinetic_energy"].reshape(*values["kinetic_energy"].shape[:-1], -1, 3)
    return {
        "vibration_energy": padded(energies, (most,)),
        "vibration_occupation": padded(quanta - (not inputs.study.classical) / 2, (most,)),
        "atom_kinetic_temperature": padded(2 * by_atom.mean(axis=-1), (most // 3,)),
    }


def _with_unstable_points(inputs: Inputs, values: dict[str, Array]) -> dict[str, Array]:
    """Put the true transient in place of a stand-in's at the unstable points, and add `growth_error`."""
    if inputs.times is None:
        return values
    values = values | {"growth_error": np.full(len(inputs.times), np.nan)}
    if (is_unstable := has_only_a_transient(inputs)).any():
        model = read_decomposed(inputs, in_time=True)
        request = request_for(inputs, model, with_atoms=_has_atoms(inputs))
        history = solve_unstable(model, replace(request, is_wanted=is_unstable))
        for name in history.keys() & values.keys():
            values[name] = at_unstable_points(inputs, history[name], values[name])
    return values


def _excuses(inputs: Inputs, values: dict[str, Array]) -> Excuses:
    if has_protocol(inputs.study):
        return protocol_excuses(inputs, values)
    is_lost = read_model(inputs).has_quantum_white_noise | (values.get("transient_error", 0) > LARGEST_ERROR)
    is_undamped = (
        values["never_relaxes"] if is_driven(inputs.study) else np.isfinite(values["undamped_frequency"])
    )
    has_no_limit = is_undamped | lacks_only_diverging_elements(inputs, values["steady_covariance"])
    is_singular = ~values.get("coefficients_trusted", np.ones(1, bool)).all(axis=-1)
    in_time = [name for name, variable in _VARIABLES.items() if "time" in variable.dims and name != "mean"]
    return {
        **dict.fromkeys(in_time, is_lost),
        **dict.fromkeys(_COEFFICIENTS, is_lost | is_singular | read_model(inputs).has_loss),
        "normal_mode_energy": is_lost | _lacks_normal_modes(read_model(inputs)),
        **dict.fromkeys(
            ("steady_interaction_energy", "cycle_mean", "cycle_heat_current", "cycle_power"), is_undamped
        ),
        **dict.fromkeys(("steady_covariance", "cycle_covariance", "steady_force_moment"), has_no_limit),
    }


def _lacks_normal_modes(model: Model) -> Array:
    if model.is_mechanical:
        return np.array(False)
    return np.asarray(np.isnan(symplectic_modes(model.system_for_energies)[0]).any(axis=-1))


def _warnings(result: Result, upstream: Upstream) -> Iterator[Notice]:
    yield from instability_warnings(result, upstream["model"])
    yield from start_warnings(result.study)
    if has_protocol(result.study):
        yield from protocol_warnings(result)
        return
    yield from _warnings_on_growth(result)
    if is_driven(result.study):
        yield from divergences(upstream["model"])
        yield from _warnings_on_the_cycle(result)
        if result.study.times:
            yield from _warnings_on_the_first_law(result)
        return
    if not result.study.is_closed:
        yield from steady_warnings(result, upstream["model"])
    drift = result.everywhere("transient_error") if result.study.times else np.zeros(())
    for index, place in result.first_of(drift > LARGEST_ERROR):
        yield (
            APPROXIMATION,
            f"Late times may be off by {min(1, drift[index]):.1%}{place}, because a small error builds up in "
            "a long-lived resonance, a slow motion or a heat. Where that spoils the spread of a slow motion, "
            "its ⟨Q²⟩ is NaN. End the times earlier. If a spectrum is fitted, the fourier stage has the "
            "exact χ(t) at a few times.",
        )
    error = result.everywhere("rounding_error")
    for index, place in result.first_of(error > _ROUNDING_LIMIT):
        yield (
            "rounding",
            f"Several poles meet, or lie very far apart{place}, so rounding may leave the EOM a relative "
            f"error of {error[index]:.0e}.",
        )


def _notes(result: Result, upstream: Upstream) -> Iterator[str]:
    yield from start_notes(result.study)
    if is_driven(result.study) and Size(result.study).has_too_many_sidebands:
        yield (
            "The drive is so slow that its sidebands would take minutes, so landauer, fourier and the "
            "comparison run only if stages lists them. Without them no second method confirms the result."
        )
    if result.study.is_closed and has_steady_values(result.study):
        advice = " Add times for its transient." * (result.study.times is None)
        yield f"With no bath nothing relaxes, so the steady covariance and all that needs it are NaN.{advice}"


def _warnings_on_growth(result: Result) -> Iterator[Notice]:
    if result.study.times is None:
        return
    for index, place in result.first_of(result.everywhere("growth_error") > LARGEST_ERROR):
        time = result.study.quoted(result.study.times.points()[index[-1]], "time")
        yield (
            "growth",
            f"The motion grows so far{place} that from t = {time} on its error exceeds {LARGEST_ERROR:.1%} "
            "(growth_error). What has overflowed or been lost to rounding is NaN. End the times earlier.",
        )


def _warnings_on_the_first_law(result: Result) -> Iterator[Notice]:
    """Warn where heat and work do not add up to the change in energy between the stored times.

    Their integrals divide by sums of Floquet exponents, which nearly vanish if a mode is hardly damped. Only
    stored values enter here. The comparison stage checks the same law from the initial state and the moments.
    """
    work, heat, energy = (result.everywhere(name) for name in ("work", "heat", "energy"))
    balance = energy + (result.everywhere("interaction_energy") - heat).sum(axis=-1) - work
    scale = max_abs(work) + max_abs(heat, 2) + _FIRST_LAW_LIMIT * max_abs(energy)
    error = safe_divide(np.ptp(balance, axis=-1), scale)
    for index, place in result.first_of(error > _FIRST_LAW_LIMIT):
        yield (
            "rounding",
            f"Heat and work in time are good only to about {error[index]:.0e}{place}, by the first law. If a "
            "mode is hardly damped, a protocol of the same shape computes them by steps in time instead.",
        )


def _warnings_on_the_cycle(result: Result) -> Iterator[Notice]:
    for _, place in result.first_of(result.everywhere("never_relaxes") & (not result.study.is_closed)):
        yield (
            "undamped",
            f"A mode never relaxes{place}, so there is no limit cycle, and its variables are NaN.",
        )
    error = result.everywhere("rounding_error") + result.everywhere("floquet_error")
    for index, place in result.first_of(
        error > max(_TRUNCATION_LIMIT, np.sqrt(result.study.tolerance or 0) / 10)
    ):
        yield (
            "rounding",
            f"The EOM is good only to about {error[index]:.0e}{place}: see floquet_error and rounding_error.",
        )
    bound = FLOORS_IN_A_BOUND * result.everywhere("current_floor") + result.everywhere("current_fit_error")
    share = safe_divide(bound, max_abs(result.everywhere("steady_current")))  # 0 if nothing is coupled
    for _, place in result.first_of(share > LARGEST_ERROR):
        yield (
            APPROXIMATION,
            f"The EOM's mean currents may be off by over 1e-3 of the largest{place}. Either they are too "
            "small for it to resolve, or a fit to a bath is too rough. Take them from the landauer stage.",
        )


def _has_times(study: Study) -> bool:
    """Tell whether the study has `times`."""
    return bool(study.times)


def _cost(size: Size, block: Shape) -> Cost:
    if has_protocol(size.study):
        return protocol_cost(size, block)
    order, noise, has_times = size.order, size.noise_terms, bool(size.times)
    if is_driven(size.study):
        terms = size.floquet_terms
        each_time = size.baths * (1e-9 * order * terms**2 + 1e-7 * size.sidebands * terms)
        each_point = Cost(2e-8 * terms * noise + size.times * each_time, 3000 * order**2 + 50 * terms * noise)
        return (
            size.floquet(block, 2 + 2 * has_times)
            + size.total(block, Cost(), each_point)
            + Cost(0, 1e8 * has_times)
        )
    # Each bath has vectors on the contacts for every pole, and they meet every other pole and bath.
    vectors = size.baths * order * size.contacts
    each_model = size.expansion + Cost(3e-9 * vectors * (order + size.baths), 80 * vectors)
    each_time = 1e-6 + 2e-8 * size.baths * order**2 + 4e-10 * order**3
    noise //= 1 + 15 * size.shares_rates(block)
    seconds = 4e-9 * order * noise + 2e-10 * order**3 + size.times * each_time
    memory = 16 * order * (noise + 6 * size.modes) + has_times * (150 + 50 * size.baths) * order**2
    return size.total(block, each_model, Cost(seconds, memory))


_OF_EVERY_MODEL = reserved(
    shared_variables("mean", "covariance"),
    declare("interaction_energy", "time bath", "energy", "energy of interaction with the bath"),
    declare("heat_current", "time bath", "current", "heat current out of the bath"),
    declare("heat", "time bath", "energy", "heat that the bath has given up"),
    declare("energy", "time", "energy", "energy of the system"),
    declare("mode_energy", "time mode", "energy", "energy of a mode"),
)
_OF_EXPANSIONS = amended(
    reserved(
        diagnostic("rounding_error", "", "number", "estimate of the relative rounding error of the moments")
    ),
    diagnostic("growth_error", "time", "number", "relative error at an unstable point", may_be_nan=True),
)
_OF_STATIC_MODELS = amended(
    reserved(
        diagnostic("eigenbasis_condition", "", "number", "largest term of the expansion of exp(At)"),
        declare("steady_interaction_energy", "bath", "energy", "steady energy of interaction with the bath"),
        declare("normal_mode_energy", "time normal_mode", "energy", "energy of a normal mode"),
        only_if(
            stores_matrices,
            *(
                declare(name, "time bath mode mode2", "energy", f"coefficient {symbol}")
                for name, symbol in _COEFFICIENTS.items()
            ),
            declare(
                "coefficients_trusted",
                "time",
                "flag",
                "false where T(t) is too near singular for coefficients",
            ),
        ),
    ),
    only_if(
        is_not_mechanical,
        declare("steady_force_moment", MATRIX, "energy", "steady moment of the baths' force with x"),
        only_if(
            stores_matrices,
            declare("force_moment", f"time {MATRIX}", "energy", "moment of the baths' force with x"),
        ),
    ),
    declare("checked_response_function", "checked_time mode mode2", "number", "response function chi(t)"),
    only_if(
        _has_times,
        diagnostic("transient_error", "", "number", "relative error that builds up by the last time"),
    ),
)
_OF_STRUCTURES = amended(
    declare("vibration_energy", "time vibration", "energy", "energy of a normal mode of the structure"),
    declare("vibration_occupation", "time vibration", "number", "quanta in a normal mode of the structure"),
    declare("atom_kinetic_temperature", "time atom", "temperature", "2/3 of an atom's kinetic energy"),
    may_be_nan=True,  # A free motion has no quanta, and a smaller molecule of a sweep has fewer atoms.
)
_OF_LIMIT_CYCLES = amended(
    shared_variables("steady_power"),
    MACHINE,
    declare("cycle_mean", "phase quadrature", "number", "mean on the limit cycle"),
    declare("cycle_covariance", "phase quadrature quadrature2", "number", "covariance on the limit cycle"),
    declare("cycle_heat_current", "phase bath", "current", "heat current on the limit cycle"),
    declare("cycle_power", "phase", "current", "power on the limit cycle"),
    diagnostic("never_relaxes", "", "flag", "true if an undamped mode leaves no limit cycle"),
)
_OF_WORK = amended(
    declare("power", "time", "current", "power that the drive puts in"),
    declare("work", "time", "energy", "work that the drive has done"),
)
_OF_HARMONICS = amended(
    diagnostic("harmonics", "", "number", "number of harmonics of the motion"),
    diagnostic("floquet_error", "", "number", "amplitude in the last harmonics, or error of the steps"),
)
_VARIABLES = (
    STEADY_STATE
    | _OF_EVERY_MODEL
    | only_if(has_no_protocol, _OF_EXPANSIONS)
    | only_if(is_static, _OF_STATIC_MODELS)
    | only_if(follows_vibrations, _OF_STRUCTURES)
    | only_if(is_periodic, _OF_LIMIT_CYCLES)
    | only_if(is_time_dependent, _OF_WORK)
    | only_if(is_driven, _OF_HARMONICS)
    | only_if(has_protocol, OF_PROTOCOLS)
)

_STAGE = stage_of(
    METHOD,
    variables=_VARIABLES,
    cost=_cost,
    compute=_compute,
    follows_growth=True,
    excuses=_excuses,
    warnings=_warnings,
    notes=_notes,
)
STAGE = with_steady_start(_STAGE)
