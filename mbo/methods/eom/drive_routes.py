"""Sends each point of a periodic drive down the cheaper of two routes: harmonics, or steps in time.

A slow drive is solved as a protocol, a cycle of one stroke. `DriveEffort.prefers_steps` chooses the route
from the point's own model, so the choice does not depend on the rest of the batch. Harmonics solve the other
points, and leave out the drive where steps replace their results.
"""

from dataclasses import replace

import numpy as np

from mbo.methods.drive_effort import DriveEffort
from mbo.methods.eom import floquet
from mbo.methods.eom.history import energies
from mbo.methods.eom.stepping import growth_in_steps, solve_in_steps
from mbo.methods.eom.unbounded import solve_unbounded
from mbo.methods.method import LARGEST_ERROR, Request
from mbo.model import Model
from mbo.model.drive import PeriodicDrive, cycle_phases
from mbo.model.protocol import Controls, Protocol
from mbo.model.states import Gaussian, InitialState
from mbo.numerics.arrays import Array, max_abs, outer, stack

_MARGIN = 10  # A growth within so many errors of the steps is that of an undamped mode, which is 0.


def _drive_of(model: Model) -> PeriodicDrive:
    assert model.drive is not None
    return model.drive


def _takes_steps(model: Model) -> Array:
    """Tell which points (...) of a driven model are solved by steps in time."""
    parts = [part for bath in model.baths for part in bath.exponentials]
    memories = sum(
        part.decomposition.response.count * part.coupling.any(axis=-1).sum(axis=-1) for part in parts
    )
    can_step = not model.friction.matrix.any()
    return DriveEffort.of(model.system, _drive_of(model), 2 * model.modes + memories, can_step).prefers_steps


def _as_a_cycle(model: Model) -> Model:
    """Return the same model, with its drive stated as a protocol that repeats one stroke."""
    drive = _drive_of(model)
    by_phase = replace(drive.general(), frequency=np.ones(()))

    def controls(stroke: int, shares: Array) -> Controls:
        return Controls(*by_phase.at_phases(2 * np.pi * shares), np.ones((len(shares), len(model.baths))))

    return replace(
        model, time_dependence=Protocol(np.asarray(drive.period)[..., None], controls, repeats=True)
    )


def _in_steps(model: Model, request: Request, is_slow: Array) -> dict[str, Array]:
    """Solve the slow points in steps, with the energies as a drive defines them. The others are NaN."""
    drive = _drive_of(model)
    values = solve_in_steps(_as_a_cycle(model), replace(request, is_wanted=is_slow))
    if request.times is not None:
        moments = values["covariance"] + outer(values["mean"], values["mean"])
        values |= energies(model, request.times, values["mean"], moments)
        values["power"] = _power(drive, drive.frequency[..., None] * request.times, values["mean"], moments)
    moments = values["cycle_covariance"] + outer(values["cycle_mean"], values["cycle_mean"])
    return values | {"cycle_power": _power(drive, request.phases, values["cycle_mean"], moments)}


def _power(drive: PeriodicDrive, phases: Array, mean: Array, moments: Array) -> Array:
    """Return ⟨∂H/∂t⟩ at the phases from the drive's exact derivative, which steps only interpolate."""
    change, force = drive.general().at_phases(phases, derivative=1)
    return np.asarray((change * moments).sum(axis=(-2, -1)) / 2 - (force * mean).sum(axis=-1))


def _merged(is_slow: Array, stepped: dict[str, Array], others: dict[str, Array]) -> dict[str, Array]:
    """Return the `others` with the `stepped` values at the slow points. `is_slow` has all batch axes."""
    return others | {
        name: np.where(is_slow[(..., *[None] * (values.ndim - is_slow.ndim))], values, others[name])
        for name, values in stepped.items()
        if name in others
    }


def _split(model: Model, shape: tuple[int, ...], wanted: Array) -> tuple[Array, Array]:
    """Return the wanted points that take steps, with the whole shape, and those that take harmonics."""
    takes_steps = _takes_steps(model)
    return np.broadcast_to(takes_steps & wanted, shape), np.asarray(~takes_steps & wanted)


def stability(model: Model, whole: tuple[int, ...]) -> dict[str, Array]:
    """Tell whether a periodic drive makes the motion grow, as `floquet.stability` describes."""
    is_slow, drive = _takes_steps(model), _drive_of(model)
    if not is_slow.any():
        return floquet.stability(model, whole)
    is_kept = ~is_slow[..., None, None]
    of_others = replace(
        drive, potentials=drive.potentials * is_kept[..., None], forces=drive.forces * is_kept
    )
    others = floquet.stability(replace(model, time_dependence=of_others), whole)
    shape = np.broadcast_shapes((1,) * len(whole), model.batch_shape)
    # Temperatures do not move the exponents, so one set of them serves all.
    baths = tuple(replace(bath, temperature=np.zeros(())) for bath in model.baths)
    cycle = growth_in_steps(_as_a_cycle(replace(model, baths=baths)), Request(shape, is_slow))
    is_marginal = np.abs(cycle["growth_rate"]) * drive.period < _MARGIN * cycle["step_error"]
    stepped = {
        "growth_rate": np.where(is_marginal & cycle["never_relaxes"], 0, cycle["growth_rate"]),
        "converged": cycle["step_error"] <= LARGEST_ERROR,
    }
    return _merged(np.broadcast_to(is_slow, whole), stepped, others)


def propagator(
    model: Model, whole: tuple[int, ...], times: Array, wanted: Array, horizon: float | None = None
) -> Array:
    """Return the propagator T(t, 0) with the axes (..., time, 2n, 2n), as `floquet.propagator` describes."""
    is_slow, is_fast = _split(model, whole, wanted)
    matrices = floquet.propagator(model, whole, times, is_fast, horizon)
    if not is_slow.any():
        return matrices
    size = 2 * model.modes
    # The steps must suit every column of the propagator, so the start has a mean in every direction.
    start = InitialState(Gaussian(np.eye(size) / 2), np.ones(size), np.ones(size))
    request = Request(whole, is_slow, start, times)
    return np.where(
        is_slow[..., None, None, None], _in_steps(model, request, is_slow)["propagator"], matrices
    )


def solve_driven(model: Model, request: Request) -> dict[str, Array]:
    """Return the limit cycle and any transient. Steps give no `harmonics`, and their own `floquet_error`."""
    is_slow, is_fast = _split(model, request.shape, request.is_wanted)
    if not is_slow.any():
        return floquet.solve_periodic(model, request)
    stepped = _in_steps(model, replace(request, phases=cycle_phases(_drive_of(model).harmonics)), is_slow)
    zero = np.zeros(request.shape)
    stepped |= {"harmonics": zero, "rounding_error": zero, "floquet_error": stepped["step_error"]}
    # With an undamped mode steps find no limit cycle, and only harmonics give the mean flows of the others.
    # If no bath is coupled, those flows are 0 and the transient of the steps can stay.
    is_coupled = stack([max_abs(bath.touch(), 2) for bath in model.baths]).any(axis=-1)
    falls_back = is_slow & stepped["never_relaxes"] & is_coupled
    for name in ("steady_current", "steady_power"):
        stepped[name][stepped["never_relaxes"]] = 0
    others = floquet.solve_periodic(model, replace(request, is_wanted=is_fast | falls_back))
    return _merged(is_slow & ~falls_back, stepped, others)


def solve_unstable(model: Model, request: Request) -> dict[str, Array]:
    """Return the transient of a static or driven model that may grow, as `solve_unbounded` describes."""
    if model.drive is None or not (routes := _split(model, request.shape, request.is_wanted))[0].any():
        return solve_unbounded(model, request)
    is_slow, is_fast = routes
    stepped = _in_steps(model, replace(request, phases=np.empty(0)), is_slow)
    has_overflowed = np.isnan(stepped["energy"])
    stepped["growth_error"] = np.where(has_overflowed, 1, stepped["step_error"][..., None])
    return _merged(is_slow, stepped, solve_unbounded(model, replace(request, is_wanted=is_fast)))


def limit_cycle(model: Model, phases: Array) -> dict[str, Array]:
    """Return the limit cycle of a single model at any phases, as `floquet.limit_cycle` describes."""
    is_slow = _takes_steps(model)
    if not is_slow.any():
        return floquet.limit_cycle(model, phases)
    shape = (1,) * max(len(model.batch_shape), model.temperatures.ndim - 1)
    cycle = _in_steps(model, Request(shape, is_slow, phases=phases), is_slow)
    return {
        name: cycle[f"cycle_{name}"][(0,) * len(shape)] for name in ("covariance", "heat_current", "power")
    }
