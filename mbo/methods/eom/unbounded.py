"""The transient of a model that has no steady state, because a motion grows or sits at a threshold.

The closed forms of kernels.py hold for growing terms too. But they divide by λ_a + λ_b and by γ_k − λ_a,
which can now vanish: the first does at every threshold. These singularities are removable, since the moments
at a finite time are entire functions of the exponents. So all exponents are moved by a few small amounts δ,
and the results are interpolated to δ = 0. Two orders of interpolation differ by about the error.

Growth also magnifies rounding. An energy may stay small while the moments that cancel in it are huge, as
in an inverted potential. Whatever has lost its digits in that way, or has overflowed, is NaN.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mbo.methods.eom import floquet, static
from mbo.methods.eom.history import has_diverged
from mbo.methods.method import LARGEST_ERROR, Request
from mbo.model import Model
from mbo.numerics.arrays import EPSILON, Array, diagonal, max_abs, safe_divide, stack

# The shifts δ, in units of the inverse of the last time. The error of interpolating goes as their fourth
# power and that of rounding as their inverse square, so both are near 1e-10. The step is no round number,
# so that round parameters do not bring a singularity back.
_SHIFTS = 1e-3 * np.sqrt(np.pi) * np.array([1, -1, 2, -2, 3, -3])
_SIXTH_ORDER = np.repeat([3 / 4, -3 / 10, 1 / 20], 2)
_FOURTH_ORDER = np.repeat([2 / 3, -1 / 6, 0], 2)
_MARGIN = 10  # The difference of the two orders holds about a tenth of the rounding of either.
_ROUNDINGS = 30  # A sum over the second moments carries about so many roundings of the largest.
_EPOCH_RATIO = 10.0  # Shifts serve times down to this factor below the last, which lose its square.
_OF_EACH_BATH = ("heat_current", "heat", "interaction_energy")
_RATES = ("heat_current", "power")
_OF_EACH_MODE = ("mode_energy", "normal_mode_energy", "vibration_energy", "kinetic_energy")
_ENERGIES = ("energy", "work", "power", *_OF_EACH_MODE, *_OF_EACH_BATH)
_DIFFUSIONS = ("anomalous_diffusion", "diffusion")
# No variable reports the error of the diffusion coefficients, so they are kept only while its estimate is
# this small. The estimate may be ten times too low, which still leaves five digits.
_ERROR_OF_A_DIFFUSION = 1e-6
_DRIFTS = ("frequency_shift", "friction")


def solve_unbounded(model: Model, request: Request) -> dict[str, Array]:
    """Return the transient of a batch of models that need not be stable.

    Parameters
    ----------
    model
        Any quadratic Hamiltonian, static or periodically driven, with baths that have been decomposed.
    request
        It must have times and an initial state.

    Returns
    -------
    dict
        The variables in time of the stage `eom`, each with the axes (..., time) first. Among them
        `growth_error` is their largest relative error, which is 1 where they have overflowed.
    """
    assert request.times is not None
    solver = floquet if model.drive else static
    axis, pieces = len(request.shape), []
    with np.errstate(all="ignore"):  # Overflow is expected, and is reported through growth_error.
        for times, horizon in _epochs(model, request.times):
            epoch = replace(request, times=times)
            shifted = solver.shifted_histories(model, epoch, horizon, _SHIFTS / horizon)
            pieces.append(_interpolated(model, epoch, shifted))
    return {name: np.concatenate([piece[name] for piece in pieces], axis) for name in pieces[0]}


def _epochs(model: Model, times: Array) -> Iterator[tuple[Array, float]]:
    """Yield the ascending times in ranges, each with the time up to which its solution must hold."""
    period = 1 / (float(np.abs(model.system.matrix).max()) or 1.0)
    early = times[times < times[-1] / _EPOCH_RATIO]
    if len(early) and times[-1] > _EPOCH_RATIO**2 * period:
        yield from _epochs(model, early)
        times = times[len(early) :]
    yield times, max(float(times[-1]), period)


def _interpolated(model: Model, request: Request, shifted: list[dict[str, Array]]) -> dict[str, Array]:
    """Return the history at δ = 0 with its `growth_error`, and with NaN for what rounding has spoilt."""
    assert request.times is not None
    values, errors = {}, {}
    for name in shifted[0].keys() - {"coefficients_trusted"}:
        samples = np.stack([history[name] for history in shifted], -1)
        differences = samples - samples[..., :1]  # What no shift changes then stays exact.
        values[name] = samples[..., 0] + differences @ _SIXTH_ORDER
        errors[name] = _MARGIN * np.abs(differences @ (_SIXTH_ORDER - _FOURTH_ORDER))
    shares = _relative_errors(model, request, values, errors)
    core = values["growth_error"].ndim

    def at_each_time(array: Array) -> Array:
        return np.asarray(array.max(axis=tuple(range(core, array.ndim))))

    moments = values["covariance"].sum(axis=(-2, -1)) + (values["mean"] ** 2).sum(axis=-1)
    has_overflowed = ~np.isfinite(moments) & ~has_diverged(model, request.times)
    error = np.where(has_overflowed | np.isnan(values["mean"]).any(axis=-1), 1, values["growth_error"])
    for name in shares:
        error = np.fmax(error, at_each_time(shares[name]))
    for name, array in values.items():
        values[name] = np.where(np.isfinite(array) & (shares.get(name, 0) <= LARGEST_ERROR), array, np.nan)
    if "diffusion" in values:
        is_lost = _diffusion_error(model, request, values, errors) > _ERROR_OF_A_DIFFUSION
        for name in _DIFFUSIONS:
            values[name][is_lost] = np.nan
        is_spoilt = at_each_time(np.isnan(values["diffusion"] + values["anomalous_diffusion"]))
        is_trusted = np.all([history["coefficients_trusted"] for history in shifted], axis=0)
        values["coefficients_trusted"] = is_trusted & (~is_spoilt | has_diverged(model, request.times))
    return values | {"growth_error": np.fmin(1, error + _error_of_the_fits(model, request.times))}


def _relative_errors(
    model: Model, request: Request, values: dict[str, Array], errors: dict[str, Array]
) -> dict[str, Array]:
    """Return the errors of the moments and energies, each over the size by which it is to be judged.

    An energy may pass through 0, so it is judged by its own size plus the energies at the start.
    """
    assert request.initial is not None
    frequency = _largest_rate(model)
    mean, covariance = request.initial.moments()
    at_start = frequency * max_abs(diagonal(covariance) + mean**2) + model.noise_temperature
    variances = diagonal(values["covariance"])
    rounding = _ROUNDINGS * EPSILON * frequency[..., None] * max_abs(variances + values["mean"] ** 2)
    is_coupled = _bath_strengths(model) > 0
    shares = {
        "mean": safe_divide(errors["mean"], max_abs(values["mean"])[..., None]),
        "covariance": safe_divide(errors["covariance"], max_abs(variances)[..., None, None]),
    }
    for name in values.keys() & _ENERGIES:
        further = (None,) * (values[name].ndim - values["growth_error"].ndim)
        unit = frequency[..., None] if name in _RATES else 1.0
        floor = (rounding * unit)[(..., *further)]
        if name in _OF_EACH_BATH:
            floor = np.where(is_coupled[..., None, :], floor, 0)
        size = np.abs(values[name]) + (at_start[..., None] * unit)[(..., *further)]
        shares[name] = safe_divide(errors[name] + floor, size)
    return {name: np.nan_to_num(share, nan=0) for name, share in shares.items()}


def _diffusion_error(
    model: Model, request: Request, values: dict[str, Array], errors: dict[str, Array]
) -> Array:
    """Return the relative error (..., time) of the diffusion coefficients.

    They stay finite, but are differences of terms that grow as the covariance does. They may vanish, so they
    are judged by their own size plus that of those terms at the start.
    """
    assert request.initial is not None

    def largest(arrays: dict[str, Array], names: tuple[str, ...]) -> Array:
        return np.asarray(np.max([max_abs(np.nan_to_num(arrays[name]), 3) for name in names], axis=0))

    variance = max_abs(diagonal(request.initial.moments()[1]))
    variance = variance + safe_divide(model.noise_temperature, _largest_rate(model))
    at_start = max_abs(_bath_strengths(model)) * variance
    # The covariance magnifies the error of the drift. Either estimate alone may be small by chance.
    of_the_drift = largest(errors, _DRIFTS) + _ROUNDINGS * EPSILON * largest(values, _DRIFTS)
    error = largest(errors, _DIFFUSIONS) + of_the_drift * max_abs(diagonal(values["covariance"]))
    return safe_divide(error, largest(values, _DIFFUSIONS) + at_start[..., None])


def _largest_rate(model: Model) -> Array:
    return np.asarray(max_abs(model.with_counterterms.matrix, 2) + max_abs(model.markovian_drift.matrix, 2))


def _bath_strengths(model: Model) -> Array:
    """Return the size (..., bath) of each bath's force for a unit of displacement or of velocity."""
    return stack(
        [max_abs(b.static_self_energy() + b.friction() - b.markovian_drift(), 2) for b in model.baths]
    )


def _error_of_the_fits(model: Model, times: Array) -> Array:
    """Return the relative error (..., time) that builds up as an error δΣ in a bath moves the exponents."""
    parts = (part for bath in model.baths for part in bath.exponentials)
    shift = sum(max_abs(part.coupling, 2) * part.decomposition.response_error for part in parts)
    return np.asarray(2 * np.asarray(shift)[..., None] * times)
