"""The steady state and its correlation spectrum by the discrete imaginary-frequency method."""

from collections.abc import Iterator
from math import prod

import numpy as np

from mbo.datasets.declaration import Cost, Notice, Size, Stage
from mbo.datasets.reading import Inputs, Result
from mbo.datasets.scales import estimate
from mbo.datasets.steady_state import STEADY_STATE, steady_variables, steady_warnings
from mbo.datasets.variables import complex_pair, declare, reserved
from mbo.methods import dif
from mbo.methods.dif.correlation import direct_seconds, schur_is_faster, schur_seconds
from mbo.methods.embedding.accuracy import CLOSURE
from mbo.numerics.arrays import Array
from mbo.stages.decomposition import read_decomposed
from mbo.study.study import Study
from mbo.study.sweep.regions import Shape


def compute(inputs: Inputs) -> dict[str, Array]:
    solution = dif.solve(model := read_decomposed(inputs), inputs.frequencies)
    found = steady_variables(model, solution.steady)
    found |= {
        "closure_residual": solution.closure_residual,
        "closure_from_eom": np.array(solution.closure_from_eom),
    }
    return found if solution.correlation is None else found | {"correlation": solution.correlation}


def warnings(result: Result, upstream: dict[str, Result]) -> Iterator[Notice]:
    yield from steady_warnings(result, upstream["model"])
    for _, place in result.first_of(result.everywhere("closure_from_eom")):
        yield (
            "closure",
            (
                f"DIF has too many unknowns{place}, so it took C(0) from the EOM. "
                "It only checks that answer: see closure_residual."
            ),
        )
    residual = result.everywhere("closure_residual")
    for index, place in result.first_of(residual > CLOSURE):
        yield "closure", f"DIF's equations hold only to {residual[index]:.0e}{place}."


def obstacle(study: Study) -> str | None:
    return (
        "DIF needs a stationary state, which a drive prevents. Use eom or landauer." if study.drive else None
    )


def cost(size: Size, block: Shape) -> Cost:
    n, m, noise = size.modes, size.contacts, size.noise_terms
    unknowns = 2 * n * m + 2 * n + m * size.memories
    points = prod(block) // size.study.combinations(size.study.model_names, block)
    if schur_is_faster(unknowns, size.order, points):
        seconds, memory = schur_seconds(size.order, points), 130.0 * size.order**2
    else:
        seconds, memory = direct_seconds(unknowns), 40 * unknowns**2
    if size.fitted:  # the poles are then needed too, to find bound states
        seconds, memory = seconds + size.expansion.seconds, max(memory, size.expansion.memory)
    closure = Cost(seconds, memory)
    noise //= 1 + 5 * size.shares_rates(block)
    working = 60 * noise * (n + m**2) + 200 * n**2 + size.frequencies * (100 * n**2 + 16 * noise)
    return size.total(block, closure, Cost(3e-8 * noise * m**2 + size.moments + size.spectra, working))


STAGE = Stage(
    reads=("model", "decomposition"),
    keys=("frequencies",),
    variables=STEADY_STATE
    | reserved(
        declare(
            "closure_residual", "", "number", "largest relative violation of the closure", scale=estimate
        ),
        declare(
            "closure_from_eom", "", "flag", "true if the system was too large, and C(0) came from the EOM"
        ),
        complex_pair("correlation", "frequency mode mode2", "inverse_energy", "half-sided spectrum of C(t)"),
    ),
    cost=cost,
    compute=compute,
    warnings=warnings,
    obstacle=obstacle,
)
