"""The function that draws each kind of default figure."""

from collections.abc import Callable
from functools import partial

from matplotlib.figure import Figure

from mbo.figures import (
    bath_plot,
    dynamics,
    fock_states,
    interface_plots,
    junction,
    limit_cycle,
    protocol_plots,
    relaxation,
    system_state,
    transport,
)
from mbo.figures.empty import explain_empty_panels
from mbo.figures.master_equation_plot import approximations
from mbo.figures.output_spectra import output_spectra
from mbo.figures.points import Data
from mbo.figures.saving import save
from mbo.figures.ticks import use_plain_ticks
from mbo.reports.product import Product

DRAWERS: dict[str, Callable[..., Figure]] = {
    "bath": bath_plot.bath,
    "transient": dynamics.transient,
    "lifetimes": relaxation.lifetimes,
    "cycle": limit_cycle.cycle,
    "protocol": protocol_plots.protocol,
    "strokes": protocol_plots.strokes,
    "period": protocol_plots.period,
    "loop": protocol_plots.loop,
    "spectra": dynamics.spectra,
    "output_spectrum": output_spectra,
    "currents": transport.currents,
    "ensemble": transport.ensemble,
    "current_map": transport.current_map,
    "comparison": transport.comparison,
    "temperature_profile": system_state.temperature_profile,
    "molecule": junction.molecule,
    "eigenchannels": junction.eigenchannels,
    "interface_transmission": interface_plots.transmission,
    "interface_conductance": interface_plots.conductance,
    "interface_sweep": interface_plots.conductance_along_sweep,
    "negativity": system_state.negativity,
    "equilibrium": system_state.equilibrium,
    "cumulants": transport.cumulants,
    "spectral_current": transport.spectral_current,
    "conductance": transport.conductance,
    "approximations": approximations,
    "populations": fock_states.populations,
    "wigner": fock_states.wigner,
}


def write(product: Product) -> None:
    """Draw and save the figure that the product's file name asks for."""
    save(product, partial(draw, name=product.outputs[0].stem))


def draw(data: Data, name: str) -> Figure:
    """Draw the default figure of a name such as "currents" or "bath-2"."""
    kind, _, number = name.partition("-")
    figure = DRAWERS[kind](data, int(number) - 1) if number else DRAWERS[kind](data)
    explain_empty_panels(figure, data)
    use_plain_ticks(figure)
    return figure
