"""Holds the transient of a drive or a protocol, and a protocol's limit cycle, to a second method.

That method gives NaN for what it has not checked. Such a value neither fails a check nor confirms anything.
"""

import numpy as np

from mbo.methods.comparison.histories import NEGLIGIBLE_VARIANCE, system_energy
from mbo.methods.comparison.outcome import (
    DECOMPOSITION_MARGIN,
    ERROR_MARGIN,
    MOMENT_TOLERANCE,
    Findings,
    Outcome,
)
from mbo.methods.comparison.steady_covariances import gap_of_covariances
from mbo.methods.method import Request
from mbo.model import Model
from mbo.numerics.arrays import Array, concatenate, diagonal, max_abs, outer, safe_divide

# A flow below this share of the system's energy in each period is rounding, and has no digits to compare.
_NO_FLOW = 1e-10


def compare_time_dependent(
    outcomes: list[Outcome], model: Model, request: Request, bath_error: Array, findings: Findings
) -> None:
    """Record the gaps to the method that gives moments at the checked times, and the checks on them.

    Parameters
    ----------
    outcomes
        All the methods that are compared.
    model, request
        The model, and the times.
    bath_error : (...)
        The largest relative error of the baths' decomposition.
    findings
        Gains the measures and the checks. Its measure `is_compared` says where nothing was left unchecked.
    """
    explained, compared = MOMENT_TOLERANCE + DECOMPOSITION_MARGIN * bath_error, []
    for other in (own for own in outcomes if "checked_covariance" in own.method.provides):
        for solver in (own for own in outcomes if "covariance" in own.method.provides):
            if request.times is not None:
                compared.append(_compare_moments(solver, other, model, request, explained, findings))
            if other.has("cycle_start_covariance"):
                compared.append(_compare_cycles(solver, other, model, explained, findings))
    findings.measures["is_compared"] = np.all(np.broadcast_arrays(*compared or [np.array(False)]), axis=0)


def _compare_moments(
    solver: Outcome, other: Outcome, model: Model, request: Request, explained: Array, findings: Findings
) -> Array:
    """Compare the moments at the checked times, and return where all of those could be compared."""
    assert request.times is not None
    checked = np.searchsorted(request.times, request.checked_times)
    mean, covariance = other.read("checked_mean"), other.read("checked_covariance")
    thermal = model.noise_temperature[..., None] / model.system.site_frequencies
    negligible = NEGLIGIBLE_VARIANCE * concatenate([thermal, thermal]) * model.system.fock_scale**2
    deviations = np.sqrt(np.abs(diagonal(covariance)) + negligible[..., None, :])
    extent = np.hypot(deviations, mean)
    # A mean that passes through 0 counts against the amplitude that its conjugate shows.
    scale = model.system.fock_scale[..., None, :]
    extent = np.maximum(extent, scale * np.roll(extent / scale, model.modes, axis=-1))
    of_means = max_abs(safe_divide(solver.read("mean")[..., checked, :] - mean, extent))
    of_spread = np.array(np.nan)
    if solver.has("covariance"):
        misses = np.abs(solver.read("covariance")[..., checked, :, :] - covariance)
        relative = misses * safe_divide(1.0, outer(deviations, deviations), 1.0)
        of_spread = np.fmax.reduce(relative, axis=(-2, -1))
    elif solver.has("energy") and not model.free.exist.any():  # Without the matrices, the energy shows W(t).
        energy = system_energy(model, request.checked_times, mean, covariance)
        least = model.system.site_frequencies.min(axis=-1)[..., None] * ((extent / scale) ** 2).sum(axis=-1)
        of_spread = safe_divide(np.abs(solver.read("energy")[..., checked] - energy), np.abs(energy) + least)
    error = other.read("checked_error")
    gap = np.where(np.isnan(error), np.nan, np.fmax(of_means, of_spread))
    explained = explained + ERROR_MARGIN * solver.error("mean", "covariance")
    allowed = explained[..., None] + ERROR_MARGIN * error
    findings.record_gap("transient_discrepancy", np.fmax.reduce(gap, axis=-1))
    findings.record_check("transient", ~(gap > allowed).any(axis=-1))
    return np.asarray(np.isfinite(error + of_spread).all(axis=-1))


def _compare_cycles(
    solver: Outcome, other: Outcome, model: Model, explained: Array, findings: Findings
) -> Array:
    """Compare a cycle's covariance and flows, and return where both could be compared."""
    assert model.time_dependence is not None and model.time_dependence.period is not None
    covariance = other.read("cycle_start_covariance")
    gap = gap_of_covariances(solver.read("cycle_start_covariance"), covariance)
    explained = explained + ERROR_MARGIN * solver.error("cycle_start_covariance", "steady_power")
    findings.record_gap("fourier_discrepancy", gap)
    findings.record_check("fourier", ~(gap > explained + ERROR_MARGIN * other.read("cycle_error")))

    found, exact = (
        concatenate([own.read("steady_current"), own.read("steady_power")[..., None]])
        for own in (solver, other)
    )
    miss, largest, error = max_abs(found - exact), max_abs(exact), ERROR_MARGIN * other.read("current_error")
    # The flows are small differences of the energy that the system holds, and inherit its errors.
    frequencies = np.tile(model.system.site_frequencies, 2)
    energy = (frequencies * diagonal(covariance) / model.system.fock_scale**2).sum(axis=-1) / 2
    turnover = energy / model.time_dependence.period
    error = error + (explained - MOMENT_TOLERANCE + _NO_FLOW) * turnover
    allowed = error + explained * largest + ERROR_MARGIN * solver.largest("current_floor")
    is_idle = np.maximum(largest, max_abs(found)) <= _NO_FLOW * turnover
    findings.record_check("currents", ~(miss > allowed))
    for name, size in (
        ("current_discrepancy", miss),
        ("discrepancy", miss),
        ("allowed_discrepancy", allowed),
    ):
        findings.record_gap(name, np.where(is_idle & (miss <= allowed), np.nan, safe_divide(size, largest)))
    return np.asarray(np.isfinite(gap + miss))
