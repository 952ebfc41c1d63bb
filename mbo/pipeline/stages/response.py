"""The poles, the propagator and the response function."""

import numpy as np

from mbo.numerics.arrays import Array
from mbo.pipeline.results import Inputs
from mbo.pipeline.stages.common import read_baths
from mbo.solvers.expansion import expand
from mbo.solvers.response import propagator, susceptibility
from mbo.study.model import Model


def compute(model: Model, inputs: Inputs) -> dict[str, Array]:
    study, network, n = model.study, model.network, model.modes
    responses = [bath.response for bath in read_baths(inputs)]
    expansion = expand(network, responses)
    slowest_first = -np.sort(-np.where(np.isnan(expansion.poles), complex(np.nan, np.nan), expansion.poles))
    found = {
        "pole": slowest_first[..., : np.isfinite(slowest_first).sum(axis=-1).max()],
        "normal_mode_frequency": np.sqrt(network.normal_modes[0]),
    }
    if (times := study.axis("times")) is not None and study.stores_matrices:
        found["propagator"] = propagator(expansion, times / study.units["time"].factor)
        found["response_function"] = found["propagator"][..., :n, n:]
    if (omega := study.axis("frequencies")) is not None:
        found["susceptibility"] = susceptibility(network, responses, omega)
    return found
