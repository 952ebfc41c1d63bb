"""The Fourier integrals as a method: the steady covariance, local temperatures and the propagator."""

from mbo.methods import fourier
from mbo.methods.fourier.driven_covariance import driven_covariance
from mbo.methods.method import Method, Request
from mbo.model import Model
from mbo.numerics.arrays import Array


def _solve(model: Model, request: Request) -> dict[str, Array]:
    return _periodic(model, request) if model.time_dependence else _static(model, request)


def _static(model: Model, request: Request) -> dict[str, Array]:
    """Return the steady state and the propagator, under the names of the stage's variables."""
    solution = fourier.solve(model, request.checked_times, request.with_energy, request.with_atoms)
    variables = {
        "steady_covariance": solution.covariance,
        "local_temperature": solution.local_temperature,
        "propagator": solution.propagator,
        "response_function": solution.propagator[..., : model.modes, model.modes :],
        "relative_error": solution.error,
        "internal_energy": solution.energy,
        "heat_capacity": solution.heat_capacity,
        "never_relaxes": solution.never_relaxes,
    }
    if solution.atom_temperature is not None and solution.atom_current is not None:
        variables |= {"atom_temperature": solution.atom_temperature, "atom_current": solution.atom_current}
    return variables


def _periodic(model: Model, request: Request) -> dict[str, Array]:
    """Return the covariance of the periodic state, with NaN for the elements that diverge."""
    variables = driven_covariance(model, request.shape, request.is_wanted)
    return variables | {
        name: model.without_diverging(variables[name]) for name in variables if "covariance" in name
    }


METHOD = Method(
    title="the Fourier integral",
    solve=_solve,
    provides=dict.fromkeys(
        ("steady_covariance", "cycle_start_covariance", "propagator"), ("relative_error",)
    ),
    errors=("relative_error",),
)
