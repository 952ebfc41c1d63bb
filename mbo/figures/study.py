"""The figures that suit any study, by kind."""

from collections.abc import Callable

from matplotlib.figure import Figure

from mbo.figures import baths, density, dynamics, steady

DRAWERS: dict[str, Callable[..., Figure]] = {
    "bath": baths.bath,
    "transient": dynamics.transient,
    "spectra": dynamics.spectra,
    "currents": steady.currents,
    "current_map": steady.current_map,
    "comparison": steady.comparison,
    "temperature_profile": steady.temperature_profile,
    "negativity": steady.negativity,
    "populations": density.populations,
    "wigner": density.wigner,
}
