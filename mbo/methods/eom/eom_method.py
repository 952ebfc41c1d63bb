"""The equations of motion as a method: the steady state or the limit cycle, and the way there."""

import numpy as np

from mbo.methods.embedding.accuracy import current_bounds, relative_response_error
from mbo.methods.embedding.decomposed_model import DecomposedModel
from mbo.methods.embedding.epochs import over_epochs
from mbo.methods.embedding.propagator import response_function
from mbo.methods.eom import floquet, solution
from mbo.methods.method import Method, Request
from mbo.methods.observables.energies import mode_energies, system_energy
from mbo.methods.observables.machine import operation
from mbo.model import Model
from mbo.numerics.arrays import Array, max_abs, outer

MARGINAL = 1e-12  # a growth rate below this share of the highest frequency is rounding
_OF_THE_CYCLE = ("steady_covariance", "cycle_mean", "cycle_covariance", "cycle_power", "cycle_heat_current")
_SECOND_MOMENTS = ("covariance", "heat_current", "interaction_energy", "power", "heat", "work")


def _solve(model: Model, request: Request) -> dict[str, Array]:
    return _periodic(model, request) if model.drive else _static(model, request)


def _static(model: Model, request: Request) -> dict[str, Array]:
    found = solution.solve(model, request.initial, request.times, request.with_matrices)
    if request.times is not None:
        found.history["checked_response_function"] = over_epochs(
            response_function, found.network, found.expansion, request.checked_times
        )
    return {
        **found.steady.variables(),
        "steady_interaction_energy": found.steady_interaction_energy,
        "eigenbasis_condition": found.eigenbasis_condition,
        "rounding_error": found.rounding_error,
        **found.history,
    }


def _periodic(model: Model, request: Request) -> dict[str, Array]:
    assert model.drive is not None
    times, start = request.times, request.initial and request.initial.moments()
    found = floquet.solve(model, request.shape, request.is_wanted, start, times)

    def blank(names: tuple[str, ...], where: Array) -> None:
        for name in names:
            found[name] = np.where(
                where[(..., *[None] * (found[name].ndim - where.ndim))], np.nan, found[name]
            )

    highest = model.system.site_frequencies.max(axis=-1) + model.drive.harmonics * model.drive.frequency
    found["never_relaxes"] = found["growth_rate"] > -MARGINAL * highest
    found["rounding_error"] = np.where(found["never_relaxes"], 0, found["rounding_error"])
    blank(_OF_THE_CYCLE, found["never_relaxes"])
    found["steady_covariance"] = model.without_diverging(found["steady_covariance"])
    if model.diverging.any():
        found["cycle_covariance"] = np.where(
            model.diverging[..., None, :, :], np.nan, found["cycle_covariance"]
        )
    found["cycle_start_covariance"] = found["cycle_covariance"][..., 0, :, :]
    if times is not None:
        jolted = np.broadcast_to(model.has_quantum_white_noise, request.shape)[..., None] & (times > 0)
        blank(_SECOND_MOMENTS, jolted)
        found |= _energies(model, times, found["mean"], found["covariance"])
    floor, fit = current_bounds(model, network := DecomposedModel.of(model))
    floor = floor + _floor_of_the_power(model, found["floquet_error"], found["cycle_mean"])
    # A drive moves zero-point motion too, so a fit's error acts on more than the difference in n.
    flows = np.abs(found["steady_current"]).sum(axis=-1) + np.abs(found["steady_power"])
    found |= {
        "current_floor": floor,
        "current_fit_error": fit + 10 * relative_response_error(network) * flows,
    }
    return found | operation(found["steady_current"], found["steady_power"], model.temperatures, 10 * floor)


def _floor_of_the_power(model: Model, truncation: Array, mean: Array) -> Array:
    """The mean power is what remains of a far larger sloshing of energy, in and out."""
    assert model.drive is not None
    drive, swing = model.drive, max_abs(np.nan_to_num(mean, nan=1), 2)
    moments = 1 + model.temperatures.max(axis=-1) / model.system.site_frequencies.min(axis=-1) + swing**2
    sloshing = max_abs(drive.potentials, 3) * moments + max_abs(drive.forces, 2) * swing
    return np.asarray((1e-13 + truncation**2) * drive.harmonics * drive.frequency * sloshing)


def _energies(model: Model, times: Array, mean: Array, covariance: Array) -> dict[str, Array]:
    assert model.drive is not None
    system, n, moments = model.system_for_energies, model.modes, covariance + outer(mean, mean)
    potential, force = model.drive.at(model.drive.frequency[..., None] * times)
    driven = (potential * moments[..., :n, :n]).sum(axis=(-2, -1)) / 2 - (force * mean[..., :n]).sum(axis=-1)
    return {
        "energy": system_energy(system, moments) + driven,
        "mode_energy": mode_energies(system.frequencies, system.diagonal, moments),
    }


_OF_MOMENTS = ("rounding_error", "damping_error", "floquet_error")
METHOD = Method(
    title="the EOM",
    solve=_solve,
    provides={
        "steady_current": ("current_floor",),
        "steady_power": ("rounding_error", "floquet_error"),
        "steady_covariance": _OF_MOMENTS,
        "cycle_start_covariance": _OF_MOMENTS,
        "mean": (*_OF_MOMENTS, "transient_error"),
        "covariance": ("rounding_error", "transient_error"),
    },
    errors=("current_error", *_OF_MOMENTS, "transient_error"),
    uses_decomposition=True,
)
