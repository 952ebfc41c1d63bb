"""The propagator from t = 0, under a drive."""

from dataclasses import replace

from mbo.datasets.reading import Inputs
from mbo.datasets.status import OK
from mbo.methods.eom import floquet
from mbo.numerics.arrays import Array
from mbo.stages import response
from mbo.stages.decomposition import read_decomposed
from mbo.stages.driven_model import cost
from mbo.study.study import Study


def compute(inputs: Inputs) -> dict[str, Array]:
    model, times = read_decomposed(inputs), inputs.times
    assert times is not None
    found = floquet.propagator(model, inputs.block.shape, times, inputs.read("model", "status") == OK)
    return {"propagator": found, "response_function": found[..., : model.modes, model.modes :]}


def obstacle(study: Study) -> str | None:
    if study.times is not None and study.stores_matrices:
        return None
    return "under a drive, the response is only a function of time. Add times, and leave out store."


STAGE = replace(
    response.STAGE,
    variables={
        name: response.STAGE.variables[name] for name in ("status", "propagator", "response_function")
    },
    cost=cost,
    compute=compute,
    obstacle=obstacle,
)
