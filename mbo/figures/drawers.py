"""The figures that suit any study, by kind."""

from collections.abc import Callable

from matplotlib.figure import Figure

from mbo.figures import bath_plot, dynamics, fock_states, transport

DRAWERS: dict[str, Callable[..., Figure]] = {
    "bath": bath_plot.bath,
    "transient": dynamics.transient,
    "spectra": dynamics.spectra,
    "currents": transport.currents,
    "current_map": transport.current_map,
    "comparison": transport.comparison,
    "temperature_profile": transport.temperature_profile,
    "negativity": transport.negativity,
    "populations": fock_states.populations,
    "wigner": fock_states.wigner,
}
