"""The poles, the propagator and the response function."""

import numpy as np

from mbo.datasets.declaration import Cost, Size, Stage
from mbo.datasets.reading import Inputs
from mbo.datasets.scales import as_a_set
from mbo.datasets.status import STATUS
from mbo.datasets.variables import Dimension, complex_pair, declare, reserved, stores_matrices
from mbo.methods.embedding.decomposed_model import DecomposedModel
from mbo.methods.embedding.epochs import over_epochs
from mbo.methods.embedding.expansion import expand
from mbo.methods.embedding.propagator import propagator, susceptibility
from mbo.model import Model
from mbo.numerics.arrays import Array
from mbo.stages.decomposition import read_decomposed
from mbo.study.sweep.regions import Shape


def compute(inputs: Inputs) -> dict[str, Array]:
    network = DecomposedModel.of(model := read_decomposed(inputs))
    n, expansion = network.modes, expand(network)
    slowest_first = -np.sort(
        -np.where(np.isnan(expansion.poles), complex(np.nan, np.nan), expansion.true_poles)
    )
    found = {
        "pole": slowest_first[..., : np.isfinite(slowest_first).sum(axis=-1).max()],
        "normal_mode_frequency": _normal_mode_frequencies(model),
    }
    if inputs.times is not None and inputs.study.stores_matrices:
        found["propagator"] = over_epochs(propagator, network, expansion, inputs.times)
        found["response_function"] = found["propagator"][..., :n, n:]
    if inputs.frequencies is not None:
        found["susceptibility"] = susceptibility(network, inputs.frequencies)
    return found


def _normal_mode_frequencies(model: Model) -> Array:
    squares = model.system_for_energies.normal_modes[0]
    count = model.free.diffusing_count + model.free.undamped_count
    return np.asarray(np.sqrt(np.where(np.arange(model.modes) < count[..., None], 0, squares.clip(0))))


def cost(size: Size, block: Shape) -> Cost:
    seconds = size.expansion.seconds + size.spectra + 2e-10 * size.times * size.order**3
    return size.total(
        block, Cost(seconds, size.expansion.memory + 50 * size.frequencies * size.modes**2), Cost(1e-7)
    )


STAGE = Stage(
    reads=("model", "decomposition"),
    keys=("times", "frequencies", "store"),
    variables=reserved(
        STATUS,
        complex_pair(
            "pole", "pole", "energy", "pole of the response: exp(pole t) is a free motion", scale=as_a_set
        ),
        declare("normal_mode_frequency", "normal_mode", "energy", "frequency of a normal mode of H_S"),
        declare(
            "propagator",
            "time quadrature quadrature2",
            "number",
            "propagator T(t) of the means",
            applies=stores_matrices,
        ),
        declare(
            "response_function",
            "time mode mode2",
            "number",
            "response function chi(t)",
            applies=stores_matrices,
        ),
        complex_pair("susceptibility", "frequency mode mode2", "inverse_energy", "susceptibility"),
    ),
    dimensions={"pole": Dimension(size=10)},
    cost=cost,
    compute=compute,
)
