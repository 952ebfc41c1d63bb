"""The EOM's solver for a periodic drive: its stability, the limit cycle, and the way there.

Each point of a batch needs its own number of harmonics, so the points are solved one by one. The *variants*
of a point differ from it only in their temperatures or initial states, and share its Floquet solution.

EOM stands for the equations of motion.
"""

from dataclasses import replace
from functools import partial
from math import prod

import numpy as np

from mbo.methods.embedding.accuracy import current_bounds, relative_response_error
from mbo.methods.eom.floquet.flows import Flows
from mbo.methods.eom.floquet.moments import DrivenMoments
from mbo.methods.eom.floquet.motion import DrivenEquations
from mbo.methods.eom.history import energies, without_divergences
from mbo.methods.method import Request
from mbo.methods.observables.machine import operation
from mbo.model import Model
from mbo.model.drive import PeriodicDrive, cycle_phases
from mbo.model.exponentials import Exponentials
from mbo.numerics.arrays import Array, max_abs, outer, slices_by_cost
from mbo.numerics.flat import OnePoint, point_by_point

MARGINAL_GROWTH = 1e-12  # A growth rate below this share of the highest frequency is rounding.
_WORKING_ELEMENTS = 1 << 19  # Times are taken in slices of 8 MB, to bound the memory.
_ROUNDING = 1e-13  # Rounding leaves this share of the energy that goes in and out within a period.
_MARGIN = 10  # Estimated errors are widened by this factor, since they give only the order of magnitude.
_OF_THE_CYCLE = ("steady_covariance", "cycle_mean", "cycle_covariance", "cycle_power", "cycle_heat_current")


def stability(model: Model, whole: tuple[int, ...]) -> dict[str, Array]:
    """Tell whether a periodic drive makes the motion grow.

    Parameters
    ----------
    model
        A model with a periodic drive, whose baths have their responses as sums of exponentials.
    whole
        The shape of the batch, with the axes along which only temperatures or states vary.

    Returns
    -------
    dict
        The `growth_rate`, which is the largest real part of a Floquet exponent and an energy, whether the
        harmonics `converged`, and whether a force `is_resonant` with a mode. All have the shape `whole`.
    """
    equations = DrivenEquations(model)

    def solve(point: OnePoint) -> dict[str, Array]:
        motion = equations.motion_at(point)
        return {
            "growth_rate": np.array(motion.growth_rate),
            "converged": np.array(motion.converged),
            "is_resonant": np.array(motion.is_forced_at_resonance),
        }

    return point_by_point(equations.batch_shape, whole, solve)


def propagator(
    model: Model, whole: tuple[int, ...], times: Array, wanted: Array, horizon: float | None = None
) -> Array:
    """Return the propagator T(t, 0) under a periodic drive, which takes x(0) to x(t) if no force acts.

    Parameters
    ----------
    model, whole
        The arguments of `stability`.
    times : (time)
        The times, in inverse units of energy.
    wanted : (...)
        Whether each point is to be solved. The others are NaN.
    horizon
        The last time, which must be given if the motion may grow.

    Returns
    -------
    (..., time, 2n, 2n)
    """
    equations, size = DrivenEquations(model), 2 * model.modes

    def solve(point: OnePoint) -> dict[str, Array]:
        matrices = np.full((len(times), size, size), np.nan)
        if point.variants(wanted, 0).any():
            motion = equations.motion_at(point, horizon=horizon)
            for span in slices_by_cost(len(times), motion.sources.size, _WORKING_ELEMENTS):
                rows = motion.rows(motion.drive.frequency * times[span])[:, :size]
                decays = np.exp(times[span, None, None] * motion.exponents)
                matrices[span] = (rows * decays @ motion.sources[:, :size]).real
        return {"propagator": matrices[(None,) * len(whole)]}

    return point_by_point(equations.batch_shape, whole, solve)["propagator"]


def solve_periodic(model: Model, request: Request) -> dict[str, Array]:
    """Return the limit cycle, its means and their errors, and the transient if the request has times."""
    equations = DrivenEquations(model)
    drive, times = equations.drive, request.times
    variables = point_by_point(equations.batch_shape, request.shape, partial(_at_point, equations, request))

    highest = model.system.site_frequencies.max(axis=-1) + drive.harmonics * drive.frequency
    never_relaxes = variables["never_relaxes"] = variables["growth_rate"] > -MARGINAL_GROWTH * highest
    variables["rounding_error"][never_relaxes] = 0
    for name in _OF_THE_CYCLE:
        variables[name][never_relaxes] = np.nan
    variables["steady_covariance"] = model.without_diverging(variables["steady_covariance"])
    cycle = np.where(model.diverging[..., None, :, :], np.nan, variables["cycle_covariance"])
    variables |= {"cycle_covariance": cycle, "cycle_start_covariance": cycle[..., 0, :, :]}
    if times is not None:
        mean = variables["mean"]
        variables |= energies(model, times, mean, variables["covariance"] + outer(mean, mean))
        variables = without_divergences(model, times, variables)

    currents, power = variables["steady_current"], variables["steady_power"]
    floor, fit_error = current_bounds(model, equations.decomposed)
    floor = floor + _floor_of_the_power(model, drive, variables["floquet_error"], variables["cycle_mean"])
    # A drive moves zero-point motion too, so a fit's error acts on more than the difference in n.
    all_flows = np.abs(currents).sum(axis=-1) + np.abs(power)
    fit_error = fit_error + _MARGIN * relative_response_error(equations.decomposed) * all_flows
    variables |= {"current_floor": floor, "current_fit_error": fit_error}
    # A loss channel's current need not be heat, so no flow is large enough to make the model a machine.
    error = np.full_like(floor, np.inf) if model.has_loss else _MARGIN * floor
    return variables | operation(currents, power, model.temperatures, error)


def limit_cycle(model: Model, phases: Array) -> dict[str, Array]:
    """Return the limit cycle of a single model, which must have one, at any phases.

    Parameters
    ----------
    model
        A model with a periodic drive and decomposed baths. Any axes of its batch have the length 1.
    phases : (phase)
        The values of ω_d t.

    Returns
    -------
    dict
        The `covariance` (phase, 2n, 2n), the `heat_current` (phase, bath) and the `power` (phase).
    """
    equations, cores = DrivenEquations(model), {"covariance": 3, "heat_current": 2, "power": 1}

    def solve(point: OnePoint) -> dict[str, Array]:
        moments = DrivenMoments(equations.motion_at(point), equations.decomposed.noises)
        flows, spans = (
            Flows(moments),
            slices_by_cost(len(phases), moments.motion.sources.size, _WORKING_ELEMENTS),
        )
        pieces = [flows.observed(moments.on_the_cycle(phases[span])) for span in spans]
        return {
            name: np.concatenate([piece[name] for piece in pieces], -core) for name, core in cores.items()
        }

    cycle = point_by_point(equations.batch_shape, equations.batch_shape, solve)
    cycle["covariance"] = np.where(model.diverging[..., None, :, :], np.nan, cycle["covariance"])
    return {name: cycle[name].reshape(cycle[name].shape[-core:]) for name, core in cores.items()}


def _floor_of_the_power(model: Model, drive: PeriodicDrive, truncation: Array, cycle_mean: Array) -> Array:
    """Return the error of the mean power, which is what remains of a far larger flow in and out."""
    swing = max_abs(np.nan_to_num(cycle_mean, nan=1), 2)
    moments = 1 + model.noise_temperature / model.system.site_frequencies.min(axis=-1) + swing**2
    exchanged = max_abs(drive.potentials, 3) * moments + max_abs(drive.forces, 2) * swing
    return np.asarray((_ROUNDING + truncation**2) * drive.harmonics * drive.frequency * exchanged)


def shifted_histories(
    model: Model, request: Request, horizon: float, shifts: Array
) -> list[dict[str, Array]]:
    """Return the variables in time with each of the `shifts` added to all exponents, for ../unbounded.py."""
    assert request.times is not None
    equations, times, axes = DrivenEquations(model), request.times, len(request.shape)

    def solve(point: OnePoint) -> dict[str, Array]:
        is_wanted = bool(point.variants(request.is_wanted, 0).any())
        motion, noises = equations.motion_at(point, is_wanted, horizon), _noises(equations, request, point)
        shifted = map(motion.shifted, shifts)
        histories = [_in_time(Flows(DrivenMoments(each, noises)), request, point) for each in shifted]
        stacked = {name: np.stack([history[name] for history in histories], -1) for name in histories[0]}
        error = motion.truncation if motion.converged else 1.0
        return stacked | {"growth_error": np.full((*[1] * axes, len(times), len(shifts)), error)}

    stacked, histories = point_by_point(equations.batch_shape, request.shape, solve), []
    for number in range(len(shifts)):
        history = {name: values[..., number] for name, values in stacked.items()}
        mean = history["mean"]
        history |= energies(model, times, mean, history["covariance"] + outer(mean, mean))
        histories.append(without_divergences(model, times, history))
    return histories


def _variants(request: Request, point: OnePoint, values: Array, core: int) -> Array:
    """Return the variants of one point, with all the axes of the batch and then `core` further ones."""
    variants = point.variants(values, core)
    return variants[(None,) * (len(request.shape) + core - variants.ndim)]


def _noises(equations: DrivenEquations, request: Request, point: OnePoint) -> list[Exponentials]:
    variants_of = partial(_variants, request, point)
    return [
        replace(noise, rates=variants_of(noise.rates, 1), amplitudes=variants_of(noise.amplitudes, 1))
        for noise in equations.decomposed.noises
    ]


def _at_point(equations: DrivenEquations, request: Request, point: OnePoint) -> dict[str, Array]:
    """Return the variables of one point. Those that its variants change have the batch's axes first."""
    # A point whose result will be thrown away is solved without its drive, so that the batch goes through.
    motion = equations.motion_at(point, is_driven=bool(point.variants(request.is_wanted, 0).any()))
    moments = DrivenMoments(motion, _noises(equations, request, point))
    flows = Flows(moments)
    means, cycle = flows.means(), moments.on_the_cycle(cycle_phases(motion.drive.harmonics))
    variables = {
        "steady_current": means[..., :-1],
        "steady_power": means[..., -1],
        "steady_covariance": moments.mean_covariance(),
        "floquet_error": np.array(motion.truncation),
        "growth_rate": np.array(motion.growth_rate),
        "harmonics": np.array(motion.harmonics),
        "rounding_error": moments.rounding_error(),
    }
    variables |= {f"cycle_{name}": values for name, values in flows.observed(cycle).items()}
    return variables if request.times is None else variables | _in_time(flows, request, point)


def _in_time(flows: Flows, request: Request, point: OnePoint) -> dict[str, Array]:
    """Return the variables of one point at the requested times."""
    assert request.times is not None and request.initial is not None
    moments, motion, times, axes = flows.moments, flows.motion, request.times, len(request.shape)
    mean, covariance = request.initial.moments()
    mean, covariance = _variants(request, point, mean, 1), _variants(request, point, covariance, 2)
    of_noises = (transform.shape[:-1] for transform in moments.transforms)
    count = prod(np.broadcast_shapes(*of_noises, mean.shape[:-1], covariance.shape[:-2]))
    pieces = []
    for span in slices_by_cost(len(times), count * motion.sources.size, _WORKING_ELEMENTS):
        now = moments.in_time(times[span], mean, covariance)
        observed = flows.observed(now)
        integrals = flows.integrals(now, mean, covariance)
        # The heat is the work of the bath's force, plus the change in the interaction energy.
        heat = (integrals[..., :-1] + observed["interaction_energy"]) * (times[span, None] > 0)
        pieces.append(observed | {"heat": heat, "work": integrals[..., -1]})
    return {name: np.concatenate([piece[name] for piece in pieces], axes) for name in pieces[0]}
