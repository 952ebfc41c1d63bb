"""Mean currents and power under a drive, by sidebands."""

from collections.abc import Iterator

import numpy as np

from mbo.datasets.declaration import Cost, Notice, Size, Stage
from mbo.datasets.reading import Inputs, Result
from mbo.datasets.scales import estimate
from mbo.datasets.status import OK
from mbo.datasets.variables import declare
from mbo.methods.landauer import sidebands
from mbo.methods.observables.machine import operation
from mbo.numerics.arrays import Array, max_abs, safe_divide
from mbo.stages.driven_steady_state import MEAN_FLOWS
from mbo.stages.model import read_model
from mbo.study.sweep.regions import Shape


def compute(inputs: Inputs) -> dict[str, Array]:
    model = read_model(inputs)
    found = sidebands.transport(model, inputs.block.shape, inputs.read("model", "status") == OK)
    error = 10 * (max_abs(found["quadrature_error"]) + found["power_error"])
    return found | operation(found["steady_current"], found["steady_power"], model.temperatures, error)


def warnings(result: Result, upstream: dict[str, Result]) -> Iterator[Notice]:
    error = np.fmax(max_abs(result.everywhere("quadrature_error")), result.everywhere("power_error"))
    share = safe_divide(error, max_abs(result.everywhere("steady_current")))
    tolerance = result.study.tolerance or 0
    for index, place in result.first_of(share > max(1e-6, 100 * tolerance)):
        yield (
            "landauer",
            f"Landauer's flows are good only to about {min(1, share[index]):.0e} of the largest "
            f"current{place}: "
            "see quadrature_error and power_error.",
        )
    missed = result.everywhere("sum_rule_error")
    for index, place in result.first_of(missed > max(1e-5, 100 * tolerance)):
        yield (
            "landauer",
            f"The sidebands miss {missed[index]:.0e} of the modes' weight{place}. A mode never relaxes, "
            f"or is too "
            "narrow to find, and any heat that it carries is left out.",
        )


def cost(size: Size, block: Shape) -> Cost:
    nodes, rung = 1000 * (1 + size.modes) + 8 * size.table_rows, size.modes * (size.sidebands // 12)
    each_node = size.sidebands * (2e-7 + 3e-8 * rung**2 + 3e-6 * size.fitted + size.leads)
    total = size.total(
        block, Cost(5e-3 + nodes * each_node), Cost(2e-8 * nodes * size.baths, 3 * nodes * size.modes**2)
    )
    return Cost(total.seconds, total.memory + 4e7)


STAGE = Stage(
    reads=("model",),
    variables={
        **MEAN_FLOWS,
        **declare("quadrature_error", "bath", "current", "estimated error of the current", scale=estimate),
        **declare("power_error", "", "current", "estimated error of the power", scale=estimate),
        **declare("sidebands", "", "number", "number of sidebands on each side", scale=estimate),
        **declare("sum_rule_error", "", "number", "share of [Q, P] that the integral misses", scale=estimate),
    },
    cost=cost,
    compute=compute,
    warnings=warnings,
)
