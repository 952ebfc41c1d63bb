"""The poles of the electrodes' Green functions, as the surface stage and the model stage store them.

Each electrode has two fits. The methods take the final one, and the rougher one shows how far their results
rest on the fit.

Variables
---------
surface_rate
    The rates γ in the fit m g(ω) = Σ amplitude / (γ − iω) of the surface atom's Green function.
surface_amplitude
    The amplitudes in that fit.
surface_mass
    The mass m of the surface atom.
surface_top
    A frequency just above those of all the crystal's waves.

Dimensions
----------
surface_fit
    `final` is the fit that the methods take, and `rougher` is the one that came before it.
surface_term
    The terms of a fit.
surface_axis
    `first` is along the surface's shortest lattice vector, `second` is across it, and `normal` points out of
    the surface.
"""

from dataclasses import replace

import numpy as np

from mbo.datasets.reading import Inputs
from mbo.datasets.scales import estimate
from mbo.datasets.variables import Dimension, amended, complex_pair, declare, has_electrodes, only_if, unswept
from mbo.decomposition.surface_fit import TOLERANCE
from mbo.model import Model
from mbo.model.electrode import Surface, with_surfaces
from mbo.model.exponentials import Exponentials
from mbo.study.study import Study

_MARGIN = 3  # the difference of two fits is mostly the error of the rougher one
FITS = ("final", "rougher")
SURFACE_DIMENSIONS = {
    "surface_fit": Dimension("fit of the surface's Green function", lambda study: FITS),
    "surface_term": Dimension(size=40),
    "surface_axis": Dimension("axis of the surface", lambda study: ("first", "second", "normal")),
    "surface_axis2": Dimension("axis of the surface", lambda study: ("first", "second", "normal")),
}
SURFACE_POLES = only_if(
    has_electrodes,
    amended(
        # Rounding moves the poles far more than their sum, which the surface stage stores too.
        amended(
            complex_pair("surface_rate", "bath surface_fit surface_term", "energy", "rate of a pole of g"),
            complex_pair(
                "surface_amplitude",
                "bath surface_fit surface_axis surface_axis2 surface_term",
                "inverse_energy",
                "amplitude of a pole of g, times the surface atom's mass",
            ),
            scale=estimate,
        ),
        declare("surface_mass", "bath", "mass", "mass of the surface atom"),
        declare("surface_top", "bath", "energy", "frequency above which the electrode has no waves"),
        swept=unswept,
        may_be_nan=True,  # NaN pads the poles, and stands for a bath that is no electrode
    ),
)


def surface_limit(study: Study) -> float:
    """Return the relative difference between a surface's two fits, or their currents, that gets a warning."""
    return _MARGIN * (study.tolerance or TOLERANCE)


def read_surfaces(inputs: Inputs, stage: str = "model", fit: str = "final") -> dict[int, Surface]:
    """Return the surface of each electrode from a stage's dataset, by its place among the baths."""
    study, surfaces = inputs.study, {}
    for number in (list(study.baths).index(name) for name in study.electrodes):
        rates, amplitudes, mass, top = (
            inputs.read(stage, f"surface_{name}")[(0,) * len(study.shape)][number]
            for name in ("rate", "amplitude", "mass", "top")
        )
        rates, amplitudes = rates[FITS.index(fit)], amplitudes[FITS.index(fit)]
        is_used = ~np.isnan(rates)
        surfaces[number] = Surface(Exponentials(rates[is_used], amplitudes[..., is_used] / mass), float(top))
    return surfaces


def with_rougher_surfaces(model: Model, inputs: Inputs) -> Model:
    """Return the model with the rougher fit of each electrode's surface."""
    return replace(model, baths=with_surfaces(model.baths, read_surfaces(inputs, fit="rougher")))
