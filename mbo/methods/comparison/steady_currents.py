"""Compares the methods' steady currents, and holds them to the first and the second law.

A *flow* is a bath's current or, under a drive, the drive's mean power. The flows sum to zero.

The *contacts* are an orthonormal basis of the directions that baths couple to.
"""

from itertools import combinations

import numpy as np

from mbo.methods.comparison.outcome import ERROR_MARGIN, Findings, Outcome, largest_of, share_a_decomposition
from mbo.methods.method import LARGEST_ERROR
from mbo.methods.observables.thermodynamics import entropy_production, in_equilibrium
from mbo.numerics.arrays import Array, concatenate, diagonal, max_abs, safe_divide, stack

# Flows may differ by this share of the largest, beyond the stored errors. Methods usually agree to 1e-10.
TOLERANCE = 1e-7
_NOTHING = 1e-100  # of the floor: a scale this small has underflowed


def compare_currents(
    outcomes: list[Outcome], temperatures: Array, is_probe: Array, findings: Findings, is_heat: bool = True
) -> None:
    """Record the gaps between the methods' steady flows, and the checks on them.

    Parameters
    ----------
    outcomes
        The methods that provide `steady_current`.
    temperatures : (..., bath)
        The baths' temperatures.
    is_probe : (bath)
        Whether each bath is a probe, whose current must vanish.
    findings
        Gains the measures and the checks.
    is_heat
        Whether the currents are heat. With loss channels they are not, and equal temperatures are no balance.
    """
    # A method that takes the exact spectra has no floor, and so it gives the scales.
    reference = min(outcomes, key=lambda outcome: outcome.method.uses_decomposition)
    is_driven, baths = reference.provides("steady_power"), temperatures.shape[-1]
    flows = stack([_flows(outcome) for outcome in outcomes], -2)  # (method, flow)
    currents, size = flows[..., :baths], max_abs(_flows(reference))
    is_balanced = in_equilibrium(temperatures) & (is_heat and not is_driven)
    scale = size
    if reference.has("conductance"):
        # In equilibrium, take the current that doubling a temperature would drive.
        scale = np.where(is_balanced, max_abs(diagonal(reference.read("conductance")) * temperatures), size)

    quantities = ("steady_current", "steady_power")
    errors = [own.error(*quantities, absolute=True) + scale * own.error(*quantities) for own in outcomes]
    floor = largest_of(outcome.largest("current_floor") for outcome in outcomes)
    fit_error = largest_of(outcome.largest("current_fit_error") for outcome in outcomes)
    worst = allowed = np.zeros(())
    if len(outcomes) == 1:  # With no pair to compare, the second law still allows for the method's error.
        allowed = TOLERANCE * scale + ERROR_MARGIN * errors[0] + fit_error
    for first, second in combinations(range(len(outcomes)), 2):
        gap, limit = max_abs(flows[..., first, :] - flows[..., second, :]), TOLERANCE * scale
        if share_a_decomposition(outcomes[first], outcomes[second]):
            limit = limit + ERROR_MARGIN * np.maximum(errors[first], errors[second])
        else:
            limit = limit + ERROR_MARGIN * (errors[first] + errors[second]) + fit_error
        findings.record_check("currents", gap <= limit)
        worst, allowed = np.maximum(worst, gap), np.maximum(allowed, limit)

    # Each bath is judged by its own exchange, so that a weak contact cannot hide behind a strong one.
    exchange = np.maximum(np.abs(_flows(reference)), LARGEST_ERROR * size[..., None])
    exchange = reference.read("heat_exchange") if reference.has("heat_exchange") else exchange
    leak, rounding = np.abs(flows.sum(axis=-1)), ERROR_MARGIN * stack(errors)
    own_limit = (TOLERANCE * scale)[..., None] + np.maximum(rounding, ERROR_MARGIN * floor[..., None])
    findings.record_check(
        "power" if is_driven else "conservation", (leak <= flows.shape[-1] * own_limit).all(axis=-1)
    )
    findings.record_check(
        "probes", max_abs(currents * is_probe, 2) <= allowed + TOLERANCE * max_abs(exchange)
    )
    if is_heat:
        least = currents - baths * allowed[..., None, None]
        findings.record_check("second_law", _obey_the_second_law(least, temperatures))
        findings.measures["entropy_production_rate"] = entropy_production(
            currents, temperatures[..., None, :], rounding[..., None]
        )

    # With no current and no conductance at all, only the floor is left to measure against.
    scale = np.where(scale > _NOTHING * floor, scale, floor / TOLERANCE)
    exchange = np.where(is_balanced[..., None] | (exchange == 0), scale[..., None], exchange)
    into_probes = np.abs(flows).max(axis=-2) * np.append(is_probe, [False] * is_driven)
    gaps = safe_divide(np.maximum(np.ptp(flows, axis=-2), into_probes), exchange)
    # Where no heat should flow, a current that is rounding is as right as it can be.
    # With loss no temperature tells where that is, so the method with no floor must have found no current.
    is_unseen = (not is_heat) & (size <= rounding[..., outcomes.index(reference)])
    is_idle = (is_balanced | is_driven | is_unseen) & (max_abs(flows, 2) <= rounding.max(axis=-1))
    findings.measures |= {
        "steady_current": currents,
        "steady_power": flows[..., -1],
        "current_floor": floor,
        "below_floor": ~(is_balanced | is_idle) & (size < floor),
        "largest_flow": np.where(is_balanced | is_idle, np.inf, size),
        "discrepancy": safe_divide(worst, scale),
        "allowed_discrepancy": safe_divide(allowed, scale),
        "current_discrepancy": np.where(is_idle, np.nan, gaps.max(axis=-1)),
        "first_law_error" if is_driven else "conservation_error": safe_divide(leak, scale[..., None]),
    }


def _flows(outcome: Outcome) -> Array:
    currents = outcome.read("steady_current")
    if not outcome.provides("steady_power"):
        return currents
    return concatenate([currents, outcome.read("steady_power")[..., None]])


def _obey_the_second_law(currents: Array, temperatures: Array) -> Array:
    """Tell whether no method's `currents` (method, bath) lower the entropy, or draw heat from T = 0."""
    temperatures = temperatures[..., None, :]
    from_absolute_zero = np.where(temperatures == 0, currents, 0).sum(axis=-1)
    return np.asarray(
        ((entropy_production(currents, temperatures) >= 0) & (from_absolute_zero <= 0)).all(axis=-1)
    )
