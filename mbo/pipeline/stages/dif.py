"""The steady state and its correlation spectrum by the discrete imaginary-frequency method."""

from collections.abc import Iterator

import numpy as np

from mbo.numerics.arrays import Array
from mbo.pipeline.results import Inputs, Result, everywhere, first_of
from mbo.pipeline.stages.common import read_baths, steady_variables, steady_warnings
from mbo.solvers.accuracy import CLOSURE
from mbo.solvers.dif import Dif
from mbo.solvers.expansion import expand
from mbo.solvers.undamped import any_fitted, find_undamped
from mbo.study.model import Model


def compute(model: Model, inputs: Inputs) -> dict[str, Array]:
    network, baths = model.network, read_baths(inputs)
    responses = [bath.response for bath in baths]
    dif = Dif(network, responses, [bath.noise for bath in baths])
    # Only a spectrum without poles can have a gap. The response's poles then show a bound state.
    fitted = any_fitted(model.spectra)
    undamped = (
        find_undamped(network, expand(network, responses), model.spectra, responses)
        if fitted
        else dif.dark_modes()
    )
    found = steady_variables(model, baths, dif.currents(), dif.covariance, undamped)
    found |= {"closure_residual": dif.residual(), "closure_from_eom": np.array(not dif.self_contained)}
    if (omega := model.study.axis("frequencies")) is not None:
        found["correlation"] = undamped.blank(dif.spectrum(omega), 3)
    return found


def warnings(result: Result) -> Iterator[str]:
    yield from steady_warnings(result)
    for _, place in first_of(result, everywhere(result, "closure_from_eom")):
        yield (
            f"DIF has too many unknowns{place}, so it took C(0) from the EOM. "
            "It only checks that answer: see closure_residual."
        )
    residual = everywhere(result, "closure_residual")
    for index, place in first_of(result, residual > CLOSURE):
        yield f"DIF's equations hold only to {residual[index]:.0e}{place}."
