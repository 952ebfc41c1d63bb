"""Steady currents, conductance and fluctuations from the exact spectra."""

from collections.abc import Iterator

import numpy as np

from mbo.numerics.arrays import Array, largest, ratio, stack
from mbo.pipeline.results import Inputs, Result, everywhere, first_of
from mbo.solvers.landauer import transmission, transport
from mbo.solvers.thermodynamics import entropy_production, in_equilibrium
from mbo.study.model import Model


def compute(model: Model, inputs: Inputs) -> dict[str, Array]:
    flow, temperatures = (
        transport(model.network, model.spectra, model.temperatures),
        stack(model.temperatures),
    )
    currents = np.where(in_equilibrium(temperatures)[..., None], np.nan, flow.currents)
    production = entropy_production(flow.currents, temperatures)[..., None]
    with np.errstate(invalid="ignore"):
        uncertainty = ratio(flow.noise, currents, np.nan) * ratio(production, currents, np.nan)
    found = {
        "steady_current": flow.currents,
        "quadrature_error": flow.error,
        "conductance": flow.conductance,
        "current_noise": flow.noise,
        "third_cumulant": flow.third_cumulant,
        "uncertainty_ratio": uncertainty,
    }
    if (omega := model.study.axis("frequencies")) is not None:
        found["transmission"] = transmission(model.network, model.spectra, omega)
    return found


def warnings(result: Result) -> Iterator[str]:
    error = ratio(
        largest(everywhere(result, "quadrature_error")), largest(everywhere(result, "steady_current"))
    )
    for index, place in first_of(result, error > 1e-6):
        yield (
            f"Landauer's current is good only to about {min(1, error[index]):.0e} of itself{place}. "
            "The transmission is lost "
            "in rounding, or a resonance is too narrow to resolve: see quadrature_error."
        )
