"""The dataset `dif`: the steady state and its correlation spectrum, from discrete imaginary frequencies.

EOM stands for the equations of motion.

Variables
---------
current_error
    The error to expect in a steady current. It follows from `current_floor` and `current_fit_error`, or is
    measured where a fit could matter.
closure_residual
    The largest relative violation of the method's equations.
closure_from_eom
    True if those equations were too large to solve, so that the stage only checked the C(0) of `eom` against
    them.
correlation
    The half-sided spectrum of the steady correlation, C̃(ω) = ∫₀^∞ e^(iωt) ⟨Q(t) Qᵀ(0)⟩ dt.
"""

from collections.abc import Iterator
from math import prod

import numpy as np

from mbo.datasets.cost import Cost, Size
from mbo.datasets.declaration import Excuses, Notice, Upstream
from mbo.datasets.divergences import lacks_only_diverging_elements
from mbo.datasets.method_stage import stage_of
from mbo.datasets.reading import Inputs, Result
from mbo.datasets.steady_state import STEADY_STATE, solve_with_error, steady_warnings
from mbo.datasets.variables import complex_pair, declare, diagnostic, reserved
from mbo.methods.dif.correlation import direct_seconds, schur_is_faster, schur_seconds
from mbo.methods.dif.dif_method import METHOD
from mbo.numerics.arrays import Array
from mbo.study.sweep.regions import Shape


def _excuses(inputs: Inputs, values: dict[str, Array]) -> Excuses:
    is_undamped = np.isfinite(values["undamped_frequency"])
    return {
        "steady_covariance": is_undamped | lacks_only_diverging_elements(inputs, values["steady_covariance"]),
        "correlation": is_undamped | (inputs.read("model", "free_motions") > 0),
        "closure_residual": values["closure_from_eom"],
    }


def _warnings(result: Result, upstream: Upstream) -> Iterator[Notice]:
    yield from steady_warnings(result, upstream["model"])
    for _, place in result.first_of(result.everywhere("closure_from_eom")):
        yield (
            "closure",
            f"DIF has too many unknowns{place}, so it took C(0) from the EOM. It only checks that answer: "
            "see closure_residual.",
        )
    residual = result.everywhere("closure_residual")
    for index, place in result.first_of(residual > METHOD.self_checks["closure"].limit):
        yield "closure", f"DIF's equations hold only to {residual[index]:.0e}{place}."


def _cost(size: Size, block: Shape) -> Cost:
    n, m = size.modes, size.contacts
    unknowns = 2 * n * m + n + m * size.memories
    points = prod(block) // size.study.combinations(size.study.model_names, block)
    if schur_is_faster(unknowns, size.order, points):
        seconds, memory = schur_seconds(size.order, points), 130.0 * size.order**2
    else:
        seconds, memory = direct_seconds(unknowns), 40 * unknowns**2
    if size.fitted:  # the poles are then needed too, to find bound states
        seconds, memory = seconds + size.expansion.seconds, max(memory, size.expansion.memory)
    noise = size.noise_terms // (1 + 9 * size.shares_rates(block))
    working = 60 * noise * (n + m**2) + size.frequencies * (100 * n**2 + 16 * noise)
    # Each term of the noise takes an inverse and a few products of matrices between the contacts.
    each_point = Cost(noise * (3e-8 * m**2 + 1e-9 * m**3) + size.spectra, working) + size.moments
    if size.shares_rates(block):  # Each point is then only a weighted sum of a few answers.
        each_point = Cost(each_point.seconds / 3, each_point.memory)
    return size.total(block, Cost(seconds, memory), each_point)


STAGE = stage_of(
    METHOD,
    keys=("frequencies",),
    variables=STEADY_STATE
    | reserved(
        diagnostic("closure_residual", "", "number", "largest relative violation of the closure"),
        declare(
            "closure_from_eom", "", "flag", "true if the system was too large, and C(0) came from the EOM"
        ),
        complex_pair("correlation", "frequency mode mode2", "inverse_energy", "half-sided spectrum of C(t)"),
    ),
    cost=_cost,
    compute=lambda inputs: solve_with_error(METHOD, inputs),
    excuses=_excuses,
    warnings=_warnings,
)
