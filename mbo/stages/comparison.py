"""The three methods side by side, and the verdict."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from mbo.methods.agreement import METHODS, Evidence, compare
from mbo.numerics.arrays import Array, stack
from mbo.results.reading import Inputs, Result
from mbo.results.scales import estimate
from mbo.results.status import STATUS
from mbo.results.variables import Dimension, one, reserved
from mbo.stages.declaration import Cost, Size, Stage
from mbo.study.regions import Shape, point_at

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


def compute(inputs: Inputs) -> dict[str, Array]:
    evidence = Evidence(
        temperatures=inputs.read("model", "bath_temperature"),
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
    passed = stack([by_check[check] for check in _FAILURES])
    return found | {
        "steady_current": evidence.currents,
        "current_floor": evidence.floor,
        "check_passed": passed,
        "agrees": np.asarray(passed.all(axis=-1)),
    }


def disagreement(result: Result) -> Iterator[str]:
    for index, place in result.first_of(~result.everywhere("agrees")):
        point = point_at(index)
        numbers = {
            name: result.read(name, point).item()
            for name in ("discrepancy", "allowed_discrepancy", "covariance_discrepancy")
        }
        failed = [
            check
            for check, passed in zip(_FAILURES, result.read("check_passed", point).ravel())
            if not passed
        ]
        yield (
            f"The methods disagree{place}: "
            f"{'; '.join(_FAILURES[check].format(**numbers) for check in failed)}."
        )


def warnings(result: Result, upstream: dict[str, Result]) -> Iterator[str]:
    for _, place in result.first_of(result.everywhere("below_floor")):
        yield (
            f"The current lies below the floor of EOM and DIF{place}. Only Landauer's value holds, "
            "and they cannot confirm it."
        )
    yield from disagreement(result)


def cost(size: Size, block: Shape) -> Cost:
    working = 300 * size.modes**2 * (1 + size.times * size.study.stores_matrices)
    return size.total(block, Cost(), Cost(2 * size.moments, working))


_error = partial(one, scale=estimate)

STAGE = Stage(
    reads=("model", "decomposition", *METHODS),
    variables=reserved(
        STATUS,
        one("steady_current", "method bath", "current", "steady heat current out of the bath"),
        _error("discrepancy", "", "number", "largest difference between methods, over the largest current"),
        _error(
            "allowed_discrepancy", "", "number", "discrepancy that the floor and the measured errors explain"
        ),
        one("agrees", "", "flag", "true unless a check failed", if_unstable=True),
        one("check_passed", "check", "flag", "true unless this check failed", if_unstable=True),
        _error("current_floor", "", "current", "absolute floor of the steady currents of EOM and DIF"),
        _error("below_floor", "", "flag", "true if the current lies below the floor of EOM and DIF"),
        _error("conservation_error", "method", "number", "sum of the currents, over the largest"),
        one("entropy_production_rate", "method", "conductance", "steady rate of entropy production"),
        _error("covariance_discrepancy", "", "number", "relative difference of EOM's and DIF's covariance"),
        one("uncertainty_margin", "", "number", "below 0 if a covariance violates the uncertainty principle"),
    ),
    dimensions={
        "method": Dimension("method", lambda study: METHODS),
        "check": Dimension("check", lambda study: list(_FAILURES)),
    },
    cost=cost,
    compute=compute,
    warnings=warnings,
)
