"""Steady currents, conductance and fluctuations from the exact spectra."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from mbo.methods.landauer import transmission, transport
from mbo.methods.thermodynamics import entropy_production, in_equilibrium
from mbo.numerics.arrays import Array, largest, ratio
from mbo.results.reading import Inputs, Result
from mbo.results.scales import estimate, own_size
from mbo.results.status import STATUS
from mbo.results.variables import one, reserved
from mbo.stages.declaration import Cost, Notice, Size, Stage
from mbo.stages.model import read_model
from mbo.study.coupled_bath import CoupledBath
from mbo.study.regions import Shape


def compute(inputs: Inputs) -> dict[str, Array]:
    model = read_model(inputs)
    flow, temperatures = transport(model), model.temperatures
    currents = np.where(in_equilibrium(temperatures)[..., None], np.nan, flow.currents)
    production = entropy_production(flow.currents, temperatures)[..., None]
    with np.errstate(invalid="ignore"):
        uncertainty = ratio(flow.noise, currents, np.nan) * ratio(production, currents, np.nan)
    found = {
        "steady_current": flow.currents,
        "quadrature_error": flow.error,
        "heat_exchange": flow.exchange,
        "conductance": flow.conductance,
        "current_noise": flow.noise,
        "third_cumulant": flow.third_cumulant,
        "uncertainty_ratio": uncertainty,
    }
    if inputs.frequencies is not None:
        # No heat goes from a bath to itself. Baths of the first release keep the trace that it stored there.
        is_zero = np.diag([not isinstance(bath, CoupledBath) for bath in inputs.study.baths.values()])
        found["transmission"] = np.where(is_zero, 0, transmission(model, inputs.frequencies))
    return found


def warnings(result: Result, upstream: dict[str, Result]) -> Iterator[Notice]:
    error = ratio(
        largest(result.everywhere("quadrature_error")), largest(result.everywhere("steady_current"))
    )
    for index, place in result.first_of(error > 1e-6):
        yield (
            "landauer",
            (
                f"Landauer's current is good only to about {min(1, error[index]):.0e} of itself{place}. "
                "The transmission is lost "
                "in rounding, or a resonance is too narrow to resolve: see quadrature_error."
            ),
        )


def cost(size: Size, block: Shape) -> Cost:
    nodes = 250 * (1 + size.modes) + 8 * size.table_rows
    each_node = 1e-7 + 2e-9 * size.modes + 3e-10 * size.contacts**3 + 3e-6 * size.fitted
    transmissions = Cost(nodes * each_node + size.spectra, 5 * nodes + 50 * size.modes**2)
    return size.total(block, transmissions, Cost(nodes * 6e-9 * size.baths**2, 500 * size.baths**2))


# Nothing cancels here, so even the smallest values keep their relative accuracy.
_exact = partial(one, scale=own_size)

STAGE = Stage(
    reads=("model",),
    keys=("frequencies",),
    variables=reserved(
        STATUS,
        _exact("steady_current", "bath", "current", "steady heat current out of the bath"),
        one("quadrature_error", "bath", "current", "estimated error of the current", scale=estimate),
        _exact(
            "conductance", "bath bath2", "conductance", "derivative of bath's current by bath2's temperature"
        ),
        _exact("current_noise", "bath", "noise", "variance of the heat, over time"),
        _exact("third_cumulant", "bath", "third_cumulant", "third cumulant of the heat, over time"),
        _exact(
            "uncertainty_ratio", "bath", "entropy", "noise times entropy production, over the squared current"
        ),
        _exact("transmission", "frequency bath bath2", "number", "transmission"),
    )
    | _exact("heat_exchange", "bath", "current", "sum of the sizes of the currents to each other bath"),
    cost=cost,
    compute=compute,
    warnings=warnings,
)
