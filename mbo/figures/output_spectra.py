"""The figure of the spectra that leave the loss channels."""

import numpy as np
from matplotlib.figure import Figure

from mbo.figures.points import Data, entitle, highest, one_of, some_of, spread, swept
from mbo.figures.style import COLOURS, axis_label, literal, marks, panels, spans_decades

_MOST_PORTS = 4  # more panels would not fit on a page
_FLAT = 1e-6  # A spectrum that varies by less than this share of 1 + S is drawn flat, and not magnified.


def output_spectra(data: Data) -> Figure:
    """Draw each port's output spectrum in a panel of its own, at the point with the most structure."""
    dataset = data["fourier"]
    spectra = dataset["output_spectrum"]
    point = highest(spectra.max("frequency") - spectra.min("frequency"), swept(dataset))
    spectra = spectra.isel(point).sortby("frequency")
    ports = np.flatnonzero(spectra.notnull().any("frequency"))
    shown = ports[spread(len(ports), _MOST_PORTS)] if len(ports) else ports
    figure, all_axes = panels(max(1, len(shown)), sharex=True, height=2.4 if len(shown) < 2 else 1.6)
    omega = spectra["frequency"]
    for port, axes, colour in zip(shown, all_axes, COLOURS):
        spectrum = spectra.isel(bath=port)
        axes.plot(omega, spectrum, color=colour, **marks(omega))
        axes.set_title(f"out of {literal(spectrum['bath'].item())}", loc="left")
        top = float(spectrum.max())
        if top - float(spectrum.min()) < _FLAT * (1 + top) and (top > _FLAT or not top):
            axes.set_ylim(-0.05 * (top or 1), 1.5 * (top or 1))
        elif spans_decades(spectrum):
            axes.set_yscale("log")
    for axes in all_axes:
        axes.set_ylabel(r"$S(\omega)$ (quanta)")
    all_axes[-1].set_xlabel(axis_label(omega))
    entitle(figure, dataset, point, one_of(dataset, point), some_of(_MOST_PORTS, len(ports), "ports"))
    return figure
