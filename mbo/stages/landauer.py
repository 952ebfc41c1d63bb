"""Steady currents, conductance and fluctuations from the exact spectra."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from mbo.datasets.declaration import Cost, Notice, Size, Stage
from mbo.datasets.reading import Inputs, Result
from mbo.datasets.scales import by_reciprocals, estimate, own_size
from mbo.datasets.status import STATUS
from mbo.datasets.variables import Dimension, Variable, declare, reserved
from mbo.methods.landauer import check_leads, transmission, transport
from mbo.methods.observables.thermodynamics import entropy_production, in_equilibrium
from mbo.numerics.arrays import Array, max_abs, safe_divide
from mbo.stages.model import read_model
from mbo.study.baths.coupled_bath import CoupledBath
from mbo.study.study import Study
from mbo.study.sweep.regions import Shape

DOUBTFUL_TRANSMISSION = 1e-5  # as for the leads' self-energy, whose own error shows in the unitarity
TRANSMISSION_ERROR = "departure of the transmission from unitarity or from a direct solve"


def compute(inputs: Inputs) -> dict[str, Array]:
    model = read_model(inputs)
    flow, temperatures = transport(model), model.temperatures
    currents = np.where(in_equilibrium(temperatures)[..., None], np.nan, flow.currents)
    production = entropy_production(flow.currents, temperatures)[..., None]
    with np.errstate(invalid="ignore"):
        uncertainty = safe_divide(flow.noise, currents, np.nan) * safe_divide(production, currents, np.nan)
    found = {
        "steady_current": flow.currents,
        "quadrature_error": flow.error,
        "heat_exchange": flow.exchange,
        "conductance": flow.conductance,
        "current_noise": flow.noise,
        "third_cumulant": flow.third_cumulant,
        "uncertainty_ratio": uncertainty,
        "transmission_error": np.zeros(model.batch_shape),
    }
    if inputs.frequencies is not None:
        # No heat goes from a bath to itself. Baths of the first release keep the trace that it stored there.
        is_zero = np.diag([not isinstance(bath, CoupledBath) for bath in inputs.study.baths.values()])
        table, found["channel_transmission"], found["transmission_error"] = transmission(
            model, inputs.frequencies, channel_count(inputs.study)
        )
        found["transmission"] = np.where(is_zero, 0, table)
    if inputs.study.has_leads:
        found["self_energy_error"], found["unitarity_error"] = check_leads(model)
    return found


def channel_count(study: Study) -> int:
    first, *others = (bath.most_sites(study.modes) for bath in study.baths.values())
    return min(first, sum(others)) * study.is_a_junction


CHANNEL = Dimension("eigenchannel, by falling transmission", lambda study: range(1, channel_count(study) + 1))


def warnings(result: Result, upstream: dict[str, Result]) -> Iterator[Notice]:
    error = safe_divide(
        max_abs(result.everywhere("quadrature_error")), max_abs(result.everywhere("steady_current"))
    )
    is_multichannel = result.study.has_multichannel_leads
    for index, place in result.first_of(
        error > max(1e-6, 3 * (result.study.tolerance or 1e-5 * is_multichannel))
    ):
        yield (
            "landauer",
            (
                f"Landauer's current is good only to about {min(1, error[index]):.0e} of itself{place}. "
                "The transmission is lost "
                "in rounding, or a resonance is too narrow to resolve: see quadrature_error."
            ),
        )

    error = result.everywhere("transmission_error")
    for index, place in result.first_of(error > DOUBTFUL_TRANSMISSION):
        yield transmission_warning(error[index], place)

    for name in _OF_LEADS if result.study.has_leads else ():
        for index, place in result.first_of((miss := result.everywhere(name)) > 1e-5):
            yield "leads", f"The leads' self-energy is in doubt{place}: {name} is {miss[index]:.0e}."


def transmission_warning(error: float, place: str) -> Notice:
    """Word the warning for a stored transmission that failed its checks."""
    return (
        "transmission",
        f"The transmission is good only to about {min(1, error):.0e}{place}. It is not unitary, or it "
        "differs from a direct solve, as happens on a resonance that is narrower than rounding: "
        "see transmission_error.",
    )


def cost(size: Size, block: Shape) -> Cost:
    nodes = 250 * (1 + size.modes) + 8 * size.table_rows
    each_node = 1e-7 + 3e-10 * size.contacts**3 + 3e-6 * size.fitted + size.leads
    each_site, memory = 2e-9, 50 * size.modes**2
    if size.band:
        touched = {site for bath in size.study.baths.values() for site in bath.support(size.modes)}
        is_chain, width, m = size.band == 2 and touched <= {0, size.modes - 1}, size.band, size.contacts
        nodes = 70 * size.modes
        each_node += 1e-6 + 2e-7 * m**2
        each_site = 7e-10 if is_chain else 3e-9 + 2.5e-10 * (width**2 + width * m + m**2 / 4)
        memory = (3000 + 80 * (width + m)) * size.modes + 1500 * (width + m) ** 2 + 30_000_000
    each_node += each_site * size.modes
    if size.has_only_broad_resonances:
        nodes, each_node = 1500, 3e-6 * size.baths + 6e-10 * size.contacts**3 + 3e-6 * size.fitted
    if size.study.has_multichannel_leads:
        nodes = 3500
    spectra = size.frequencies * each_node if size.band else size.spectra + size.frequencies * size.leads
    transmissions = Cost(nodes * each_node + spectra, 5 * nodes + memory)
    return size.total(
        block,
        transmissions,
        Cost(nodes * 6e-9 * size.baths**2 / (1 + 3 * size.shares_rates(block)), 500 * size.baths**2),
    )


_OF_LEADS = {
    "self_energy_error": "difference of the leads' self-energy from that by decimation",
    "unitarity_error": "departure of the scattering matrix from a unitary one",
}
# Nothing cancels here, so even the smallest values keep their relative accuracy.
_exact = partial(declare, scale=own_size)

STAGE = Stage(
    reads=("model",),
    keys=("frequencies",),
    variables=reserved(
        STATUS,
        _exact("steady_current", "bath", "current", "steady heat current out of the bath"),
        declare("quadrature_error", "bath", "current", "estimated error of the current", scale=estimate),
        _exact(
            "conductance", "bath bath2", "conductance", "derivative of bath's current by bath2's temperature"
        ),
        _exact("current_noise", "bath", "noise", "variance of the heat, over time"),
        _exact("third_cumulant", "bath", "third_cumulant", "third cumulant of the heat, over time"),
        declare(
            "uncertainty_ratio",
            "bath",
            "entropy",
            "noise times entropy production, over the squared current",
            scale=by_reciprocals,
        ),
        _exact("transmission", "frequency bath bath2", "number", "transmission"),
    )
    | _exact("heat_exchange", "bath", "current", "sum of the sizes of the currents to each other bath")
    | declare("transmission_error", "", "number", TRANSMISSION_ERROR, scale=estimate)
    | declare(
        "channel_transmission",
        "frequency channel",
        "number",
        "transmission of an eigenchannel",
        applies=lambda study: study.is_a_junction,
    )
    | {
        name: Variable((), "number", words, estimate, applies=lambda study: study.has_leads)
        for name, words in _OF_LEADS.items()
    },
    dimensions={"channel": CHANNEL},
    cost=cost,
    compute=compute,
    warnings=warnings,
)
