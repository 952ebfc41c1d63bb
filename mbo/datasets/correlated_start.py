"""The start from the joint steady state of system and baths: its variables, and where it does not exist.

Variables
---------
start_mean
    The system's means in a [steady start](study.md#starting-from-the-steady-state), with any kick and before
    any stroke.
start_covariance
    The system's covariance matrix at that same moment.
start_obstacle
    The reason why the point has no steady start, or `none`.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mbo.datasets.declaration import Excuses, Notice, Stage, Upstream
from mbo.datasets.reading import Inputs, Result
from mbo.datasets.stored_model import read_decomposed
from mbo.datasets.unstable_points import has_a_transient
from mbo.datasets.variables import amended, declare, diagnostic, has_a_start, has_steady_values, only_if
from mbo.methods.eom.history import without_divergences
from mbo.methods.eom.start_moments import OBSTACLES, start_moments
from mbo.model.hamiltonian import Hamiltonian
from mbo.numerics.arrays import Array
from mbo.study.study import Study


def _needs_the_start(study: Study) -> bool:
    """Tell whether the study follows a steady start in time. Steady values and limit cycles need no start."""
    return study.starts_steady and has_a_start(study)


_VARIABLES = only_if(
    _needs_the_start,
    amended(
        declare("start_mean", "quadrature", "number", "mean of the steady start, with its displacement"),
        declare("start_covariance", "quadrature quadrature2", "number", "covariance of the steady start"),
        diagnostic(
            "start_obstacle", "", "words", "why no steady start exists", words=lambda study: OBSTACLES
        ),
        may_be_nan=True,
        measures_growth=True,
    ),
)


def moments_at_start(inputs: Inputs, system: Hamiltonian) -> tuple[Array, Array]:
    """Return the system's mean (..., 2n) and covariance (..., 2n, 2n) at t = 0, for a stage after `eom`."""
    if inputs.study.starts_steady:
        return inputs.read("eom", "start_mean"), inputs.read("eom", "start_covariance")
    return inputs.initial_state(system).moments()


def with_steady_start(stage: Stage) -> Stage:
    """Return a stage that also stores a steady start, and gives NaN in time wherever there is none."""

    def following_the_start(inputs: Inputs, values: dict[str, Array]) -> list[str]:
        is_single = not has_steady_values(inputs.study)  # The strokes of a cycle forget the start.
        return [
            name
            for name, variable in stage.variables.items()
            if name in values
            and (
                "time" in variable.dims
                or (is_single and "stroke" in variable.dims and variable.quantity == "energy")
            )
        ]

    def compute(inputs: Inputs) -> dict[str, Array]:
        values = stage.compute(inputs)
        if not _needs_the_start(inputs.study):
            return values
        model = read_decomposed(inputs, in_time=True)
        mean, covariance, obstacle = start_moments(model, inputs.initial_state(model.system).shift)
        if inputs.times is not None:
            # Quantum white noise has acted for ever, so what it makes infinite is so at t = 0 too.
            values = without_divergences(model, np.full(len(inputs.times), np.inf), values)
        obstacle = obstacle * has_a_transient(inputs)
        for name in following_the_start(inputs, values):
            is_missing = obstacle[(..., *[None] * len(stage.variables[name].dims))] > 0
            values[name] = np.where(is_missing, False if values[name].dtype == bool else np.nan, values[name])
        return values | {"start_mean": mean, "start_covariance": covariance, "start_obstacle": obstacle}

    def excuses(inputs: Inputs, values: dict[str, Array]) -> Excuses:
        inherited = stage.excuses(inputs, values)
        if "start_obstacle" not in values:
            return inherited
        is_missing = values["start_obstacle"] > 0
        return {
            **inherited,
            **{
                name: is_missing | np.asarray(inherited.get(name, False))
                for name in following_the_start(inputs, values)
            },
        }

    def warnings(result: Result, upstream: Upstream) -> Iterator[Notice]:
        yield from stage.warnings(result, upstream)
        if "start_obstacle" not in result.layout.variables:
            return
        for number, obstacle in enumerate(OBSTACLES[1:], 1):
            for _, place in result.first_of(result.everywhere("start_obstacle") == number):
                yield (
                    "steady_start",
                    f"There is no unique steady state to start from{place}, since at t = 0 {obstacle}. All "
                    "that follows from the start is NaN there. Remove initial.steady, or start from a "
                    "stable model in which a bath damps every motion.",
                )

    return replace(
        stage, variables=stage.variables | _VARIABLES, compute=compute, excuses=excuses, warnings=warnings
    )
