"""Landauer's formula as a method: steady currents, and what else follows from the transmission."""

import numpy as np

from mbo.methods.landauer import check_leads, transmission, transport
from mbo.methods.landauer.driven_currents import driven_transport
from mbo.methods.landauer.ports import has_infinite_current, port_currents
from mbo.methods.method import Method, Request, needs_a_stationary_state
from mbo.methods.observables.machine import operation
from mbo.methods.observables.thermodynamics import entropy_production, in_equilibrium
from mbo.model import Model
from mbo.model.leads.lead import Lead
from mbo.numerics.arrays import Array, max_abs, safe_divide

# A flow has to exceed its estimated error by this factor before its sign decides how the machine operates.
_ERROR_MARGIN = 10


def _heat_transport(model: Model) -> dict[str, Array]:
    """Return the heat currents, the conductance and the fluctuations.

    The uncertainty ratio is noise × entropy production / J², which is undefined in equilibrium.
    """
    flow, temperatures = transport(model), model.temperatures
    currents = np.where(in_equilibrium(temperatures)[..., None], np.nan, flow.currents)
    production = entropy_production(flow.currents, temperatures)[..., None]
    with np.errstate(invalid="ignore"):
        uncertainty = safe_divide(flow.noise, currents, np.nan) * safe_divide(production, currents, np.nan)
    return {
        "steady_current": flow.currents,
        "quadrature_error": flow.error,
        "heat_exchange": flow.exchange,
        "conductance": flow.conductance,
        "current_noise": flow.noise,
        "third_cumulant": flow.third_cumulant,
        "uncertainty_ratio": uncertainty,
    }


def _static(model: Model, request: Request) -> dict[str, Array]:
    """Return the steady transport, and the transmission if frequencies are asked for."""
    variables = port_currents(model) if model.has_loss else _heat_transport(model)
    variables["transmission_error"] = np.zeros(model.batch_shape)
    if request.frequencies is not None:
        names = ("transmission", "channel_transmission", "transmission_error")
        variables |= dict(zip(names, transmission(model, request.frequencies, request.channels)))
    if any(isinstance(bath, Lead) for bath in model.baths):
        variables["self_energy_error"], variables["unitarity_error"] = check_leads(model)
    return variables


def _solve(model: Model, request: Request) -> dict[str, Array]:
    """Return the steady transport, or under a drive the mean flows and the operation as a thermal machine."""
    if not model.time_dependence:
        return _static(model, request)
    flows = driven_transport(model, request.shape, request.is_wanted)
    if model.has_loss:  # it is no thermal machine, since its currents are not heat
        is_infinite = has_infinite_current(model)[..., None]
        return flows | {"steady_current": np.where(is_infinite, np.nan, flows["steady_current"])}
    error = _ERROR_MARGIN * (max_abs(flows["quadrature_error"]) + flows["power_error"])
    return flows | operation(flows["steady_current"], flows["steady_power"], model.temperatures, error)


METHOD = Method(
    title="Landauer",
    solve=_solve,
    provides={"steady_current": ("quadrature_error",), "steady_power": ("power_error",)},
    errors=("quadrature_error", "power_error", "transmission_error", "self_energy_error", "unitarity_error"),
    obstacle=needs_a_stationary_state("Landauer's formula"),
)
