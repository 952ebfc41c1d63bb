"""Holds the course of a protocol to the first and the second law."""

import numpy as np

from mbo.methods.comparison.outcome import (
    DECOMPOSITION_MARGIN,
    ERROR_MARGIN,
    MOMENT_TOLERANCE,
    Findings,
    Outcome,
)
from mbo.methods.method import LARGEST_ERROR, Request
from mbo.methods.observables import gaussian
from mbo.methods.observables.thermodynamics import entropy_production
from mbo.model import Model
from mbo.numerics.arrays import Array, max_abs


def check_laws(
    outcomes: list[Outcome], model: Model, request: Request, bath_error: Array, findings: Findings
) -> None:
    """Record whether the methods that step through a protocol conserve energy and produce entropy.

    From a product state with thermal baths, S(t) − S(0) − Σ_α heat_α / T_α is a relative entropy, and so is
    never negative. That holds for the Gaussian state with the same moments, whatever the true state. It does
    not hold from a correlated start, nor for loss channels, and is then not checked.

    Parameters
    ----------
    outcomes
        All the methods that are compared.
    model, request
        The model, and its initial state.
    bath_error : (...)
        The largest relative error of the baths' decomposition.
    findings
        Gains the checks.
    """
    entropy = gaussian.classical_entropy if model.classical else gaussian.entropy
    for solver in (own for own in outcomes if own.has("first_law_residual")):
        findings.record_check("first_law", ~(solver.read("first_law_residual") > LARGEST_ERROR))
        if request.initial is None or request.starts_steady or model.has_loss or not solver.has("covariance"):
            continue
        covariance, heats = solver.read("covariance"), solver.read("heat")
        error = (
            MOMENT_TOLERANCE + ERROR_MARGIN * solver.error("covariance") + DECOMPOSITION_MARGIN * bath_error
        )
        energy = np.maximum.accumulate(np.abs(solver.read("energy")) + max_abs(heats), axis=-1)
        least = heats - (error[..., None] * energy)[..., None]
        with np.errstate(all="ignore"):  # A classical point has the entropy −∞, and a motion may overflow.
            gained = entropy(gaussian.symplectic_eigenvalues(covariance))
            gained = (
                gained - entropy(gaussian.symplectic_eigenvalues(request.initial.moments()[1]))[..., None]
            )
            produced = gained + entropy_production(least, model.temperatures[..., None, :])
            is_negative = produced < -ERROR_MARGIN * (
                error[..., None] + gaussian.determinant_error(covariance)
            )
        findings.record_check("second_law", ~is_negative.any(axis=-1))
