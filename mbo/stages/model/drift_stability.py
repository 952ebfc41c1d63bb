"""Amends the model stage with the stability of a model that is not mechanical, from its drift's eigenvalues.

A model is *mechanical* if H_S = ½ PᵀΩP + ½ QᵀVQ with a diagonal Ω, and its baths couple only to Q.
"""

from collections.abc import Iterator

import numpy as np

from mbo.datasets.cost import Cost, Size
from mbo.datasets.declaration import Notice
from mbo.datasets.reading import Inputs, Result
from mbo.datasets.status import GROWING, OK, UNKNOWN_STABILITY, marked, points_with
from mbo.decomposition.residues import band_around
from mbo.decomposition.responses import with_responses
from mbo.methods.embedding.stability import stability
from mbo.numerics.arrays import Array
from mbo.study.sweep.regions import Shape


def amend(inputs: Inputs, values: dict[str, Array]) -> dict[str, Array]:
    """Return the `status` and the `growth_rate`, given the `values` that the model stage has so far."""
    model, study = inputs.block.model, inputs.study
    # Without loss the total energy is conserved, so a model is stable if that energy has a minimum.
    is_bound = np.array(False) if model.has_loss else model.stable
    if any(bath.obstacle for bath in study.baths.values()):
        status = marked(values["status"], study, ~is_bound, UNKNOWN_STABILITY)
        return {"status": status, "growth_rate": np.array(np.nan)}
    band = band_around(values["lowest_frequency"].min(), values["highest_frequency"].max())
    growth_rate, is_stable = stability(with_responses(model, band))
    return {
        "status": marked(values["status"], study, ~(is_bound | is_stable), GROWING),
        "growth_rate": np.where(values["status"] == OK, growth_rate, np.nan),
    }


def warnings(result: Result) -> Iterator[Notice]:
    """Yield the warnings on points at which a motion grows, or whose stability could not be found."""
    for index, place in result.first_of(points_with(result, GROWING)):
        rate = result.everywhere("growth_rate")[index]
        cause = (
            f"a motion grows at the rate {result.study.quoted(rate, 'energy')} (growth_rate)"
            if rate > 0
            else "it is at the threshold of an instability, or has a motion that nothing pins"
        )
        yield (
            "unstable",
            f"The model has no steady state{place}: {cause}. The steady results are NaN. For a steady "
            "state, add to every mode a loss at a rate well over twice growth_rate, pin any free "
            "motion, or weaken the pairing and the couplings. A bath with a spectrum amplifies a mode of "
            "negative frequency, so in a rotating frame use loss in its place.",
        )
    for _, place in result.first_of(points_with(result, UNKNOWN_STABILITY)):
        yield (
            "unconverged",
            f"The stability is not known{place}, so the results are NaN. With loss or an indefinite "
            "Hamiltonian, every other bath needs a spectrum that can be decomposed into exponentials.",
        )


def cost(size: Size, block: Shape) -> Cost:
    """Return the cost of one eigenproblem for each model of a block."""
    return size.total(block, size.expansion, Cost())
