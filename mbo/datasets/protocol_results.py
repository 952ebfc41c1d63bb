"""The variables, excuses and warnings that the EOM has for a protocol.

EOM stands for the equations of motion. A *cycle* is a protocol that repeats.

Variables
---------
stroke_end
    The time at which the stroke first ends.
stroke_heat
    The heat that the bath gives up in the stroke. For a cycle, it is that of the limit cycle.
stroke_work
    The work that is done on system and baths in the stroke. For a cycle, it is that of the limit cycle.
stroke_switching_work
    The part of `stroke_work` that switches the bath on or off.
switching_work
    The part of `work` that has switched the bath on or off.
step_error
    The relative error of the steps in time.
first_law_residual
    How far the heat and the work are from adding up to the change of energy, as a relative error.
control
    The value of each parameter that the protocol changes, in the study's units.
growth_rate
    The largest real part of a Floquet exponent. If it is positive, the cycle has no limit.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache

import numpy as np

from mbo.datasets.cost import Cost, Size
from mbo.datasets.declaration import Excuses, Notice
from mbo.datasets.method_stage import request_for, shared_variables
from mbo.datasets.reading import Inputs, Result
from mbo.datasets.status import NO_LIMIT, OK, points_with
from mbo.datasets.stored_model import read_decomposed
from mbo.datasets.unstable_points import has_a_transient
from mbo.datasets.variables import amended, declare, diagnostic, is_cycle, only_if
from mbo.methods.drive_effort import seconds_of_a_step
from mbo.methods.eom.stepping.subdivision import MOST_STEPS
from mbo.methods.method import LARGEST_ERROR, Method
from mbo.methods.observables.thermodynamics import FLOOR_MARGIN
from mbo.model.protocol import Protocol
from mbo.numerics.arrays import Array
from mbo.study.block import Block
from mbo.study.study import Study
from mbo.study.sweep.regions import Shape, point_at

# For the estimate of cost, a stroke takes so many steps. Unless it is constant, it takes one more each time
# that the fastest mode turns by so many radians.
_STEPS_OF_A_STROKE, _RADIANS_OF_A_STEP = 1.5, 3.0
_PHASES_AS_STEPS = 6  # The state at all the phases of a cycle costs as much as so many steps.
_STEP_LIMIT = 1e-5  # far above the error that the steps aim for, unless a tolerance asks for less


def _needs_the_propagator(study: Study) -> bool:
    """Tell whether the study stores matrices and starts non-Gaussian, so that ρ(t) needs T(t)."""
    return study.stores_matrices and not study.starts_gaussian


def _changes_parameters(study: Study) -> bool:
    """Tell whether the study changes parameters, as most protocols do."""
    return bool(study.protocol and study.protocol.changed)


OF_PROTOCOLS = amended(
    declare("stroke_end", "stroke", "time", "time at which the stroke first ends", measures_growth=True),
    declare("stroke_heat", "stroke bath", "energy", "heat that the bath gives up in the stroke"),
    declare("stroke_work", "stroke", "energy", "work that is done in the stroke"),
    declare("stroke_switching_work", "stroke bath", "energy", "part of that work which switches the bath"),
    declare("switching_work", "time bath", "energy", "part of the work which has switched the bath"),
    diagnostic("step_error", "", "number", "relative error of the steps in time", measures_growth=True),
    diagnostic(
        "first_law_residual", "", "number", "relative residual of the first law", measures_growth=True
    ),
    only_if(
        _needs_the_propagator,
        declare("propagator", "time quadrature quadrature2", "number", "propagator T(t) of the means"),
    ),
    only_if(
        _changes_parameters,
        declare("control", "time parameter", "number", "value of the parameter"),
        only_if(
            is_cycle,
            declare("cycle_control", "phase parameter", "number", "value of the parameter on the cycle"),
        ),
    ),
    only_if(
        is_cycle,
        shared_variables("cycle_start_covariance"),
        declare("growth_rate", "", "energy", "largest real part of a Floquet exponent", measures_growth=True),
    ),
)


def solve_protocol(method: Method, inputs: Inputs) -> dict[str, Array]:
    """Run a method on a model with a protocol, and add the course of the protocol itself."""
    model = read_decomposed(inputs, in_time=True)
    protocol = model.protocol
    assert protocol is not None
    request = replace(request_for(inputs, model), is_wanted=has_a_transient(inputs))
    values = method.solve(model, request)
    values["stroke_end"] = protocol.durations.cumsum(axis=-1)
    if request.times is not None:
        values["control"] = _parameters_at(inputs.block, protocol, request.times)
    if is_cycle(inputs.study):
        times = protocol.length[..., None] * request.phases / (2 * np.pi)
        values["cycle_control"] = _parameters_at(inputs.block, protocol, times)
    return values


def _parameters_at(block: Block, protocol: Protocol, times: Array) -> Array:
    """Return the changed parameters at the `times` (..., time), as (..., time, parameter)."""
    form = block.study.protocol
    assert form is not None
    strokes, shares = protocol.locate(times)
    values = np.empty((*block.shape, strokes.shape[-1], len(form.changed or ())))
    for stroke in np.unique(strokes).tolist():
        # Points with other durations are at other shares, so each picks its own among those of all.
        is_now, position = strokes == stroke, np.zeros(strokes.shape, int)
        distinct, position[is_now] = np.unique(shares[is_now], return_inverse=True)
        for column, course in enumerate(form.values(block.point, stroke, distinct).values()):
            course = np.broadcast_to(course, (*block.shape, len(distinct)))
            picked = np.take_along_axis(course, np.broadcast_to(position, values.shape[:-1]), axis=-1)
            np.copyto(values[..., column], picked, where=is_now)
    return values


def protocol_excuses(inputs: Inputs, values: dict[str, Array]) -> Excuses:
    """Excuse the NaN of failed steps, of overflow, and of a cycle with no limit."""
    is_lost = ~(values["step_error"] <= LARGEST_ERROR)
    has_overflowed = np.isnan(values["energy"][..., -1]) if inputs.times is not None else False
    excuses = dict.fromkeys(values, is_lost | has_overflowed)
    if is_cycle(inputs.study):
        has_no_limit = is_lost | values["never_relaxes"]
        excuses |= {
            name: has_no_limit for name in values if name.startswith(("steady", "cycle", "stroke", "current"))
        }
    return excuses


def protocol_warnings(result: Result) -> Iterator[Notice]:
    """Yield the warnings on the steps in time, and on a cycle that has no limit."""
    study = result.study
    error = np.maximum(result.everywhere("step_error"), result.everywhere("first_law_residual"))
    is_solved = (result.everywhere("status") == OK) | points_with(result, NO_LIMIT)
    limit = min(LARGEST_ERROR, max(_STEP_LIMIT, FLOOR_MARGIN * (study.tolerance or 0)))
    for index, place in result.first_of(is_solved & ~(error <= limit)):
        yield (
            "steps",
            f"The steps through the protocol are good only to about {min(1, error[index]):.0e}{place}: see "
            "step_error and first_law_residual. If the motion grows, end the times earlier. Otherwise "
            "shorten the longest stroke, or split one at a kink of its shape.",
        )
    if study.times is not None:
        has_overflowed = np.isnan(result.everywhere("energy")).any(axis=-1)
        if study.starts_steady:  # A start that does not exist has its own warning.
            has_overflowed &= result.everywhere("start_obstacle") == 0
        for _, place in result.first_of(np.asarray(is_solved & has_overflowed)):
            yield "growth", f"The motion overflows{place}, and is then NaN. End the times earlier."
    if not is_cycle(study):
        return
    rate = result.everywhere("growth_rate")
    for index, place in result.first_of(points_with(result, NO_LIMIT)):
        quoted = study.quoted(rate[index], "energy")
        yield (
            "unstable",
            f"The cycle has no limit{place}: the motion grows at the rate {quoted} "
            "(growth_rate). The results for the cycle and its strokes are NaN, and only the transient "
            "exists. Change the durations, or raise the damping.",
        )
    for _, place in result.first_of(result.everywhere("never_relaxes") & (not study.is_closed)):
        yield (
            "undamped",
            f"A motion never relaxes{place}, so there is no limit cycle, and its variables are NaN.",
        )


@lru_cache(maxsize=8)
def _typical_steps(study: Study) -> float:
    """Estimate the steps of one pass through the protocol, in the middle of the sweep."""
    block = Block(study, point_at(tuple(size // 2 for size in study.shape)))
    protocol, steps = block.protocol, 0.0
    assert protocol is not None
    for stroke, ends in enumerate(protocol.at_ends):
        is_constant = not any(np.ptp(part, axis=-1 - core).any() for part, core in zip(ends, (2, 1, 1)))
        # The geometric mean of the norms of M's two diagonal blocks is near the highest frequency.
        rows = np.abs(block.system.matrix[..., None, :, :] + ends.change).sum(axis=-1)
        frequency = np.sqrt(rows[..., : block.modes].max() * rows[..., block.modes :].max())
        turns = np.nan_to_num(frequency * protocol.durations[..., stroke].max() / _RADIANS_OF_A_STEP)
        steps += _STEPS_OF_A_STROKE + (np.log2(1 + turns) if is_constant else turns)
    return min(float(steps), MOST_STEPS)


def protocol_cost(size: Size, block: Shape) -> Cost:
    """Return the cost of stepping the moments and the noise terms through the strokes at each point."""
    assert size.study.protocol is not None
    strokes, steps = len(size.study.protocol.strokes), _typical_steps(size.study)
    work = steps + size.times + _PHASES_AS_STEPS * is_cycle(size.study)
    # A step keeps a form in the moments and the noise for each flow.
    elements = (2 * size.baths + 2) * size.order * (size.order + size.noise_terms)
    # Only a transient needs those forms, which outweigh the rest if there are many baths.
    of_forms = 2e-7 * elements * steps * bool(size.times)
    seconds = work * (seconds_of_a_step(size.order) + 4e-5 * size.modes**2) + of_forms
    each_point = Cost(seconds, 1e4 * size.modes**2) + size.moments
    memory = 1e8 + 2e4 * size.order**2 + (600 + 50 * steps) * elements
    return size.total(block, Cost(), each_point) + Cost(1e-2 + 4e-3 * strokes, memory)
