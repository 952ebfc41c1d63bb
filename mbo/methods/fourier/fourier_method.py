"""The Fourier integrals as a method: the steady covariance, local temperatures and the propagator."""

from mbo.methods import fourier
from mbo.methods.fourier.driven_covariance import driven_covariance
from mbo.methods.method import Method, Request, needs_a_stationary_state
from mbo.model import Model
from mbo.numerics.arrays import Array

_ERRORS = ("relative_error",)  # One estimate serves for all quantities.


def _solve(model: Model, request: Request) -> dict[str, Array]:
    """Return the steady or periodic state, with NaN for the elements of the covariance that diverge."""
    if not model.time_dependence:
        return fourier.solve(model, request.checked_times, request.with_energy, request.with_atoms)
    variables = driven_covariance(model, request.shape, request.is_wanted)
    covariances = ("steady_covariance", "cycle_start_covariance")
    return variables | {name: model.without_diverging(variables[name]) for name in covariances}


METHOD = Method(
    title="the Fourier integral",
    solve=_solve,
    provides=dict.fromkeys(("steady_covariance", "cycle_start_covariance", "propagator"), _ERRORS),
    errors=_ERRORS,
    obstacle=needs_a_stationary_state("the Fourier integral"),
)
