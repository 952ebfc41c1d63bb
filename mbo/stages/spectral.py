"""The dataset `spectral`: moments at a few times and a protocol's cycle, from the noise's exact spectrum.

Variables
---------
checked_mean
    The means ⟨x⟩ at the checked times.
checked_covariance
    The covariance matrix at the checked times.
checked_error
    The estimated relative error of those moments.
current_error
    The estimated absolute error of the cycle's mean currents and power.
cycle_error
    The estimated relative error of `cycle_start_covariance`.
"""

from collections.abc import Iterator

import numpy as np

from mbo.datasets.cost import Cost, Size
from mbo.datasets.declaration import Upstream
from mbo.datasets.method_stage import request_for, shared_variables, stage_of
from mbo.datasets.reading import Inputs, Result
from mbo.datasets.status import OK, STATUS
from mbo.datasets.stored_model import read_decomposed
from mbo.datasets.variables import amended, declare, diagnostic, is_cycle, only_if
from mbo.methods.spectral.spectral_method import METHOD
from mbo.numerics.arrays import Array
from mbo.study.sweep.regions import Shape


def _compute(inputs: Inputs) -> dict[str, Array]:
    model = read_decomposed(inputs)
    return METHOD.solve(model, request_for(inputs, model))


def _notes(result: Result, upstream: Upstream) -> Iterator[str]:
    """Say what the method has left unchecked."""
    parts = {"checked_error": "some of the checked times", "current_error": "the limit cycle"}
    for name in (name for name in parts if name in result.layout.variables):
        is_unchecked = np.isnan(result.everywhere(name)).reshape(*result.everywhere("status").shape, -1)
        for _, place in result.first_of(is_unchecked.any(axis=-1) & (result.everywhere("status") == OK)):
            yield (
                f"The spectral method has not checked {parts[name]}{place}. It leaves out white friction, "
                "very narrow pulses, states that never settle, and what would take it more than some seconds."
            )


def _cost(size: Size, block: Shape) -> Cost:
    """Estimate the cost for some thousand frequencies and some dozen panels in time."""
    one_state = 0.03 + 1e-5 * sum(size.sites) * size.order * (10 + size.order)
    states = min(size.times, 4) + 25 * is_cycle(size.study)
    return size.total(block, Cost(states * min(one_state, 3.0)), size.moments) + Cost(memory=3e8)


STAGE = stage_of(
    METHOD,
    keys=("initial", "times"),
    variables=STATUS
    | amended(
        declare("checked_mean", "checked_time quadrature", "number", "mean"),
        declare("checked_covariance", "checked_time quadrature quadrature2", "number", "covariance"),
        diagnostic("checked_error", "checked_time", "number", "estimated relative error of the moments"),
        only_if(
            is_cycle,
            shared_variables("cycle_start_covariance", "steady_current", "steady_power", "current_error"),
            diagnostic("cycle_error", "", "number", "estimated relative error of the cycle's covariance"),
        ),
        may_be_nan=True,  # NaN marks what has not been checked.
    ),
    cost=_cost,
    compute=_compute,
    notes=_notes,
)
