"""Compares the methods' steady covariances, and holds every covariance to the uncertainty principle."""

from itertools import combinations

import numpy as np

from mbo.methods.comparison.outcome import (
    DECOMPOSITION_MARGIN,
    ERROR_MARGIN,
    MOMENT_TOLERANCE,
    Findings,
    Outcome,
    largest_of,
    share_a_decomposition,
)
from mbo.methods.observables.gaussian import uncertainty_margin
from mbo.numerics.arrays import Array, diagonal, outer, safe_divide


def compare_covariances(outcomes: list[Outcome], bath_error: Array, findings: Findings) -> None:
    """Record the gaps between the methods' steady covariances, and the checks on them.

    Parameters
    ----------
    outcomes
        All the methods that are compared.
    bath_error : (...)
        The largest relative error of the baths' decomposition.
    findings
        Gains the measures and the checks.
    """
    for quantity in ("steady_covariance", "cycle_start_covariance"):
        for first, second in combinations([own for own in outcomes if own.provides(quantity)], 2):
            one, other = first.read(quantity), second.read(quantity)
            if share_a_decomposition(first, second):
                gap = safe_divide(_largest_known(one - other), _largest_known(one))
                findings.record_gap("covariance_discrepancy", gap)
                error = np.maximum(first.error(quantity), second.error(quantity))
                findings.record_check("covariances", ~(gap > MOMENT_TOLERANCE + error))
                continue
            # The first of them may show an error that it shares with the others of its kind.
            error = largest_of(own.error(quantity) for own in outcomes if share_a_decomposition(own, first))
            error = np.maximum(error, first.error(quantity)) + second.error(quantity)
            gap = gap_of_covariances(one, other)
            explained = DECOMPOSITION_MARGIN * bath_error + ERROR_MARGIN * error
            findings.record_check("fourier", ~(gap > MOMENT_TOLERANCE + explained))
            is_alone = np.isfinite(_largest_known(one)) & np.isnan(gap)  # and so it is not confirmed
            findings.record_gap("fourier_discrepancy", np.where(is_alone, 1.0, gap))


def check_uncertainty(
    outcomes: list[Outcome], classical: bool, bath_error: Array, findings: Findings
) -> None:
    """Record whether W + iσ/2 ≥ 0 wherever a decomposed bath could break that. Classically it is W ≥ 0."""
    lowest, error = np.array(np.nan), bath_error
    for outcome in (own for own in outcomes if own.method.uses_decomposition):
        error = np.maximum(error, bath_error + outcome.largest("floquet_error"))
        for name in filter(outcome.has, ("steady_covariance", "cycle_covariance", "covariance")):
            margin = uncertainty_margin(outcome.read(name), classical)
            lowest = np.fmin(lowest, np.fmin.reduce(margin, axis=tuple(range(2 - outcome.axes[name], 0))))
    findings.measures["uncertainty_margin"] = lowest
    findings.record_check("uncertainty", ~(lowest < -MOMENT_TOLERANCE - ERROR_MARGIN * error))


def gap_of_covariances(found: Array, exact: Array) -> Array:
    """Return the largest difference of two covariances (..., 2n, 2n), or NaN if they share no known element.

    Each element counts over its two standard deviations, so that small variances count as much as large ones.
    """
    deviations = np.sqrt(np.abs(diagonal(exact)))
    # Beside a variance that diverges, the largest finite element sets the scale. By Cauchy and Schwarz, that
    # deviation is also at least any of its covariances over the other deviation.
    least = np.fmax.reduce(safe_divide(np.abs(exact), deviations[..., None, :]), axis=-1)
    deviations = np.where(
        np.isnan(deviations), np.fmax(np.sqrt(_largest_known(exact))[..., None], least), deviations
    )
    return _largest_known((found - exact) * safe_divide(1.0, outer(deviations, deviations), 1.0))


def _largest_known(matrices: Array) -> Array:
    return np.asarray(np.fmax.reduce(np.abs(matrices), axis=(-2, -1)))
