"""The declaration of DIF: the models that it applies to, and the quantities that it provides."""

import numpy as np

from mbo.methods import dif
from mbo.methods.embedding.accuracy import CLOSURE
from mbo.methods.method import Features, Method, Request, SelfCheck
from mbo.model import Model
from mbo.numerics.arrays import Array


def _solve(model: Model, request: Request) -> dict[str, Array]:
    solution = dif.solve(model, request.frequencies)
    variables = solution.steady.variables() | {
        "closure_residual": solution.closure_residual,
        "closure_from_eom": np.array(solution.closure_from_eom),
    }
    return variables if solution.correlation is None else variables | {"correlation": solution.correlation}


def _obstacle(features: Features) -> str | None:
    if features.is_time_dependent:
        return "DIF needs a stationary state, which a drive prevents. Use eom or landauer."
    if not features.is_mechanical:
        return "DIF needs a real potential, and baths that couple to Q. Use eom or landauer."
    return None


METHOD = Method(
    title="DIF",
    solve=_solve,
    provides={"steady_current": ("current_floor",), "steady_covariance": ("damping_error",)},
    errors=("current_error", "closure_residual"),
    obstacle=_obstacle,
    uses_decomposition=True,
    self_checks={"closure": SelfCheck("closure_residual", CLOSURE, "DIF's equations do not hold")},
    borrowed_flag="closure_from_eom",
)
