"""The section of the dataset `comparison` for a crystal, which only Landauer's formula can take.

No second method exists, so the verdict rests on the checks within the sum over k. The self-energies by
decimation must agree with those from the Bloch waves, scattering must be unitary, and the error of the sum
must meet the tolerance.

Variables
---------
verdict
    Only Landauer's formula takes a crystal, so the best verdict is `checked`. It is `unconfirmed` if
    `sum_error` exceeds the tolerance, and `failed` if `self_energy_error` or `unitarity_error` exceeds 1e-3.
sum_error
    The largest relative error of the sum over k, as in `landauer`.
self_energy_error
    The difference between two routes to the self-energy, as in `landauer`.
unitarity_error
    The share of the heat by which unitarity is broken, as in `landauer`.
"""

from collections.abc import Iterator

import numpy as np

from mbo.datasets.cost import Cost
from mbo.datasets.declaration import Stage
from mbo.datasets.reading import Inputs, Result
from mbo.datasets.status import OK, STATUS
from mbo.datasets.stored_sums import sum_tolerance
from mbo.datasets.variables import amended, declare, diagnostic
from mbo.datasets.verdicts import CONFIRMED, FAILED, UNCONFIRMED, VERDICT
from mbo.numerics.arrays import Array, stack
from mbo.stages.interfaces.per_area import CHECK_LIMIT, CHECKS, SUM_ERROR

# Each check, with the words that say that it failed.
FAILURES = {check: words.replace("{:", f"{{{check}_error:") for check, words in CHECKS.items()} | {
    "complete": "the sum gave NaN for no known reason"
}


def _compute(inputs: Inputs) -> dict[str, Array]:
    errors = {name: inputs.read("landauer", f"{name}_error") for name in (*CHECKS, "sum")}
    is_complete = inputs.read("landauer", "status") == OK
    passed = stack([*(errors[check] <= CHECK_LIMIT for check in CHECKS), is_complete])
    is_converged = errors["sum"] <= sum_tolerance(inputs.study)
    return {f"{name}_error": values for name, values in errors.items()} | {
        "check_passed": passed,
        "agrees": np.asarray(passed.all(axis=-1)),
        "verdict": np.where(passed.all(axis=-1), np.where(is_converged, CONFIRMED, UNCONFIRMED), FAILED),
    }


def what_was_checked(result: Result) -> Iterator[str]:
    """Yield the sentences on what was checked, with each measure's worst among the points that passed."""
    if (is_checked := result.everywhere("verdict") == CONFIRMED).any():
        routes, unitarity, error = (
            result.everywhere(f"{name}_error")[is_checked].max() for name in (*CHECKS, "sum")
        )
        yield (
            f"The sum over k is good to {100 * error:.2g}%, within the tolerance of "
            f"{100 * sum_tolerance(result.study):g}%. The self-energies by decimation and from the Bloch "
            f"waves agree to {routes:.0e}, and scattering is unitary to {unitarity:.0e}. Only Landauer's "
            "formula applies to a crystal, so no second method has confirmed the result."
        )


SECTION = Stage(
    reads=("model", "landauer"),
    variables=amended(
        STATUS,
        VERDICT,
        declare("agrees", "", "flag", "true unless a check failed", if_unstable=True),
        declare("check_passed", "check", "flag", "true unless this check failed", if_unstable=True),
        SUM_ERROR,
        diagnostic("self_energy_error", "", "number", "difference of the two routes to the self-energy"),
        diagnostic("unitarity_error", "", "number", "share of the heat by which unitarity is broken"),
        may_be_nan=True,  # A NaN in the sum fails a check.
    ),
    cost=lambda size, block: size.total(block, Cost(), Cost(1e-7, 100)),
    compute=_compute,
    notes=lambda result, upstream: what_was_checked(result),
    needs_a_model=False,
)
