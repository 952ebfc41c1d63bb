"""The covariance under a drive, by sidebands."""

from dataclasses import replace

from mbo.datasets.reading import Inputs
from mbo.datasets.status import OK
from mbo.datasets.variables import declare
from mbo.methods.landauer import sidebands
from mbo.numerics.arrays import Array
from mbo.stages import driven_landauer, fourier
from mbo.stages.model import read_model


def compute(inputs: Inputs) -> dict[str, Array]:
    model = read_model(inputs)
    found = sidebands.covariance(model, inputs.block.shape, inputs.read("model", "status") == OK)
    return found | {name: model.without_diverging(found[name]) for name in found if "covariance" in name}


STAGE = replace(
    fourier.STAGE,
    keys=(),
    variables={name: fourier.STAGE.variables[name] for name in ("status", "relative_error", "never_relaxes")}
    | declare("steady_covariance", "quadrature quadrature2", "number", "mean covariance")
    | declare(
        "cycle_start_covariance", "quadrature quadrature2", "number", "covariance at the cycle's phase 0"
    ),
    cost=driven_landauer.cost,
    compute=compute,
    notes=lambda result, upstream: (),  # sidebands give every element, whatever the size
)
