"""The three methods side by side, and the verdict."""

from collections.abc import Iterator

import numpy as np

from mbo.numerics.arrays import Array, stack
from mbo.pipeline.layout import CHECKS, METHODS
from mbo.pipeline.results import Inputs, Result, everywhere, first_of
from mbo.solvers.comparison import Evidence, compare
from mbo.study.model import Model
from mbo.study.regions import point_at

_FAILURES = {
    "currents": (
        "the currents differ by {discrepancy:.1e} of the largest, "
        "where {allowed_discrepancy:.1e} is explained"
    ),
    "conservation": "the currents do not sum to zero",
    "second_law": "the entropy production is negative",
    "covariances": "the covariances of EOM and DIF differ by {covariance_discrepancy:.1e}",
    "uncertainty": "a covariance violates the uncertainty principle",
    "closure": "DIF's equations do not hold",
}


def compute(model: Model, inputs: Inputs) -> dict[str, Array]:
    evidence = Evidence(
        temperatures=stack(model.temperatures),
        currents=stack([inputs.read(method, "steady_current") for method in METHODS], -2),
        conductance=inputs.read("landauer", "conductance"),
        floor=inputs.read("eom", "current_floor"),
        fit_error=inputs.read("eom", "current_fit_error"),
        quadrature_error=inputs.read("landauer", "quadrature_error"),
        decomposition_error=inputs.read("decomposition", "decomposition_error").max(axis=-1),
        closure_residual=inputs.read("dif", "closure_residual"),
        steady_covariances=(inputs.read("eom", "steady_covariance"), inputs.read("dif", "steady_covariance")),
        transient_covariance=inputs.read("eom", "covariance") if inputs.has("eom", "covariance") else None,
    )
    found = dict(vars(compare(evidence)))
    by_check = found.pop("passed")
    passed = stack([by_check[check] for check in CHECKS])
    return found | {
        "steady_current": evidence.currents,
        "current_floor": evidence.floor,
        "check_passed": passed,
        "agrees": np.asarray(passed.all(axis=-1)),
    }


def disagreement(result: Result) -> Iterator[str]:
    for index, place in first_of(result, ~everywhere(result, "agrees")):
        point = point_at(index)
        numbers = {
            name: result.read(name, point).item()
            for name in ("discrepancy", "allowed_discrepancy", "covariance_discrepancy")
        }
        failed = [
            check for check, passed in zip(CHECKS, result.read("check_passed", point).ravel()) if not passed
        ]
        yield (
            f"The methods disagree{place}: "
            f"{'; '.join(_FAILURES[check].format(**numbers) for check in failed)}."
        )


def warnings(result: Result) -> Iterator[str]:
    for _, place in first_of(result, everywhere(result, "below_floor")):
        yield (
            f"The current lies below the floor of EOM and DIF{place}. Only Landauer's value holds, "
            "and they cannot confirm it."
        )
    yield from disagreement(result)
