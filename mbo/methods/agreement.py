"""Holds the three methods against each other and against the laws that any right answer obeys."""

from dataclasses import dataclass

import numpy as np

from mbo.methods.accuracy import CLOSURE
from mbo.methods.gaussian import uncertainty_margin
from mbo.methods.thermodynamics import entropy_production, in_equilibrium
from mbo.numerics.arrays import Array, diagonal, largest, ratio

METHODS = ("eom", "dif", "landauer")  # that give steady currents
RELATIVE = 1e-7  # currents may differ by this share of the largest, beyond the floor and the measured errors
COVARIANCE = 1e-6


@dataclass(frozen=True)
class Evidence:
    """Currents have the axes (method, bath), in the order of `METHODS`."""

    temperatures: Array
    currents: Array
    conductance: Array
    floor: Array
    fit_error: Array
    quadrature_error: Array
    decomposition_error: Array
    closure_residual: Array
    steady_covariances: tuple[Array, Array]
    transient_covariance: Array | None


@dataclass(frozen=True)
class Verdict:
    discrepancy: Array
    allowed_discrepancy: Array
    below_floor: Array
    conservation_error: Array
    entropy_production_rate: Array
    covariance_discrepancy: Array
    uncertainty_margin: Array
    passed: dict[str, Array]


def compare(evidence: Evidence) -> Verdict:
    currents, temperatures = evidence.currents, evidence.temperatures
    eom, dif, landauer = np.moveaxis(currents, -2, 0)
    balanced, size = in_equilibrium(temperatures), largest(landauer)
    # In equilibrium every current is 0, and the scale is the current that doubling a temperature would drive.
    scale = np.where(balanced, largest(diagonal(evidence.conductance) * temperatures), size)
    own = RELATIVE * scale + 10 * evidence.floor  # the floor is an estimate, and not a bound
    allowed = own + evidence.fit_error + 10 * largest(evidence.quadrature_error)
    between, against_exact = largest(eom - dif), np.maximum(largest(eom - landauer), largest(dif - landauer))
    leak = np.abs(currents.sum(axis=-1))
    slack = (temperatures.shape[-1] * allowed)[..., None, None] * np.ones(temperatures.shape[-1])
    per_method = temperatures[..., None, :]
    from_cold = np.where(per_method == 0, currents - slack, 0).sum(axis=-1)

    first, second = evidence.steady_covariances
    covariance_gap = largest(first - second, 2) / largest(first, 2)
    margin = np.fmin(uncertainty_margin(first), uncertainty_margin(second))
    if evidence.transient_covariance is not None:
        margin = np.fmin(margin, uncertainty_margin(evidence.transient_covariance).min(axis=-1))
    # A covariance is NaN where a mode never relaxes, which is no disagreement. A NaN current is one.
    passed = {
        "currents": (between <= own) & (against_exact <= allowed),
        "conservation": (leak <= temperatures.shape[-1] * own[..., None]).all(axis=-1),
        "second_law": ((entropy_production(currents - slack, per_method) >= 0) & (from_cold <= 0)).all(
            axis=-1
        ),
        "covariances": ~(covariance_gap > COVARIANCE),
        "uncertainty": ~(margin < -COVARIANCE - 10 * evidence.decomposition_error),
        "closure": evidence.closure_residual <= CLOSURE,
    }
    # With no current and no conductance at all, only the floor is left to measure against.
    scale = np.where(scale > 1e-100 * evidence.floor, scale, evidence.floor / RELATIVE)
    return Verdict(
        discrepancy=ratio(np.maximum(between, against_exact), scale),
        allowed_discrepancy=ratio(allowed, scale),
        below_floor=~balanced & (size < evidence.floor),
        conservation_error=ratio(leak, scale[..., None]),
        entropy_production_rate=entropy_production(currents, per_method),
        covariance_discrepancy=covariance_gap,
        uncertainty_margin=margin,
        passed=passed,
    )
