"""The equations of motion as a method: the steady state or the limit cycle, and the way there."""

from collections.abc import Callable
from types import NoneType

from mbo.methods.eom.drive_routes import solve_driven
from mbo.methods.eom.static import solve_static
from mbo.methods.eom.stepping import solve_in_steps
from mbo.methods.method import Method, Request
from mbo.model import Model
from mbo.model.drive import PeriodicDrive
from mbo.model.protocol import Protocol
from mbo.numerics.arrays import Array

# Each kind of time dependence has one solver.
_SOLVERS: dict[type, Callable[[Model, Request], dict[str, Array]]] = {
    NoneType: solve_static,
    PeriodicDrive: solve_driven,
    Protocol: solve_in_steps,
}


def solve(model: Model, request: Request) -> dict[str, Array]:
    """Solve the equations of motion, by the solver for the model's time dependence.

    Parameters
    ----------
    model
        Any quadratic Hamiltonian, with baths that have been decomposed into exponentials.
    request
        The shape of the batch, and the initial state and the times if a transient is wanted.

    Returns
    -------
    dict
        The variables of the stage `eom` by name, with ħ = k_B = 1. Each has the axes of the batch first.
    """
    return _SOLVERS[type(model.time_dependence)](model, request)


_OF_MOMENTS = ("rounding_error", "damping_error", "floquet_error", "step_error")
METHOD = Method(
    title="the EOM",
    solve=solve,
    provides={
        "steady_current": ("current_floor",),
        "steady_power": ("rounding_error", "floquet_error", "step_error"),
        "steady_covariance": _OF_MOMENTS,
        "cycle_start_covariance": _OF_MOMENTS,
        "mean": (*_OF_MOMENTS, "transient_error"),
        "covariance": ("rounding_error", "transient_error", "step_error"),
    },
    errors=("current_error", *_OF_MOMENTS, "transient_error"),
    uses_decomposition=True,
)
