"""Turns a declared method into a stage.

A method with no module in mbo/stages gets `stage_of(method)` as it is. The others give it more variables, a
cost and warnings of their own.

Variables
---------
steady_current
    The heat current out of the bath in the steady state. With a drive or a cycle, it is the mean over a
    period.
steady_covariance
    The covariance matrix of the steady state. It is NaN if a mode never relaxes.
propagator
    The matrix T(t) that carries the means forward, ⟨x(t)⟩ = T(t) ⟨x(0)⟩.
mean
    The means ⟨x⟩ of the positions and momenta.
covariance
    The covariance matrix W = ½⟨{δx, δxᵀ}⟩, where δx = x − ⟨x⟩.
steady_power
    The power ⟨∂H/∂t⟩ that the drive or the cycle puts in, averaged over a period.
cycle_start_covariance
    The covariance matrix of the limit cycle at phase 0.
current_error
    The estimated absolute error of the steady currents.
relative_error
    The estimated relative error of the stage's results.
operation
    What the machine does. It `cools` the coldest baths, `pumps` heat between baths at one temperature, `does
    work`, `only heats`, or does `none` of these.
performance
    The heat that is drawn out over the power that is put in, or an engine's efficiency.
carnot_performance
    Carnot's bound on `performance`, if the baths have two temperatures.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from mbo.datasets.cost import Cost
from mbo.datasets.declaration import Stage
from mbo.datasets.layout import checked_times, stored_phases
from mbo.datasets.reading import Inputs
from mbo.datasets.status import OK, STATUS
from mbo.datasets.stored_model import read_decomposed, read_model
from mbo.datasets.variables import (
    MATRIX,
    amended,
    carries_heat,
    declare,
    diagnostic,
    has_a_start,
    has_protocol,
    has_steady_values,
    is_cycle,
    is_periodic,
    is_time_dependent,
    only_if,
    stores_matrices,
)
from mbo.methods.method import Features, Method, Request
from mbo.methods.observables.machine import OPERATIONS
from mbo.model import Model
from mbo.numerics.arrays import Array
from mbo.study.study import Study

# The quantities that methods are compared by, and two errors that any method may name.
SHARED_VARIABLES = amended(
    only_if(
        has_steady_values,
        declare("steady_current", "bath", "current", "steady heat current out of the bath"),
        declare("steady_covariance", MATRIX, "number", "steady covariance"),
    ),
    declare("propagator", f"checked_time {MATRIX}", "number", "propagator T(t) of the means"),
    declare("mean", "time quadrature", "number", "mean"),
    only_if(stores_matrices, declare("covariance", f"time {MATRIX}", "number", "covariance")),
    only_if(
        is_periodic,
        declare("steady_power", "", "current", "mean power that the drive puts in"),
        declare("cycle_start_covariance", MATRIX, "number", "covariance at the cycle's phase 0"),
    ),
    diagnostic("current_error", "", "current", "estimated error of the steady currents"),
    diagnostic("relative_error", "", "number", "estimated relative error"),
)
# What a driven model or a cycle does as a machine. One that only heats has no performance.
MACHINE = only_if(
    is_periodic,
    only_if(
        carries_heat,
        diagnostic("operation", "", "words", "what the machine does", words=lambda study: OPERATIONS),
        declare(
            "performance",
            "",
            "number",
            "coefficient of performance, or efficiency of an engine",
            may_be_nan=True,
        ),
        declare("carnot_performance", "", "number", "Carnot's bound on the performance", may_be_nan=True),
    ),
)


def shared_variables(*names: str) -> dict[str, Any]:
    """Return the declarations of these `SHARED_VARIABLES`."""
    return {name: SHARED_VARIABLES[name] for name in names}


def features_of(study: Study) -> Features:
    """Return the features of a study's model, by which a method says whether it applies."""
    return Features(
        is_time_dependent=is_time_dependent(study),
        has_protocol=has_protocol(study),
        repeats=is_cycle(study),
        has_times=study.times is not None,
        is_mechanical=study.is_mechanical,
    )


def request_for(inputs: Inputs, model: Model, **more: Any) -> Request:
    """Return what the study asks of a method. A stage sees only the keys that it has declared."""
    times = inputs.times
    return Request(
        shape=inputs.block.shape,
        is_wanted=inputs.read("model", "status") == OK,
        initial=inputs.initial_state(model.system) if has_a_start(inputs.study) else None,
        times=times,
        checked_times=np.empty(0) if times is None else times[checked_times(inputs.study)],
        phases=stored_phases(inputs.study),
        frequencies=inputs.frequencies,
        with_matrices=inputs.study.stores_matrices,
        starts_steady=inputs.study.starts_steady,
        **more,
    )


def stage_of(method: Method, /, **fields: Any) -> Stage:
    """Return the stage that runs a method. `fields` replace those of the `Stage` that it would have."""

    def compute(inputs: Inputs) -> dict[str, Array]:
        model = read_decomposed(inputs) if method.uses_decomposition else read_model(inputs)
        return method.solve(model, request_for(inputs, model))

    named = [
        *method.provides,
        *method.errors,
        *(name for errors in method.provides.values() for name in errors),
    ]
    variables = shared_variables(*(name for name in named if name in SHARED_VARIABLES))
    in_time = any("time" in dim for variable in variables.values() for dim in variable.dims)
    stage = Stage(
        reads=("model", "decomposition") if method.uses_decomposition else ("model",),
        keys=("initial", "times", "store") if in_time else (),
        variables=STATUS | variables,
        cost=lambda size, block: size.total(block, Cost(), size.expansion),
        compute=compute,
        obstacle=lambda study: method.obstacle(features_of(study)),
    )
    return replace(stage, **fields)
