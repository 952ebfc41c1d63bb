"""The two methods that apply under a drive, side by side, and the laws of thermodynamics."""

from dataclasses import replace
from functools import partial

import numpy as np

from mbo.datasets.reading import Inputs
from mbo.datasets.scales import estimate
from mbo.datasets.stored_errors import largest_stored_error
from mbo.datasets.variables import Dimension, declare
from mbo.methods.comparison.agreement import (
    CONFIRMED,
    METHODS,
    MOMENTS,
    RELATIVE,
    gap_of_covariances,
    lowest_margin,
)
from mbo.methods.observables.energies import system_energy
from mbo.methods.observables.thermodynamics import FLOOR_MARGIN, entropy_production
from mbo.numerics.arrays import Array, concatenate, diagonal, max_abs, outer, safe_divide, stack
from mbo.stages import comparison
from mbo.stages.model import read_model

_METHODS = [method for method in METHODS if method != "dif"]
_CHECKS = ("currents", "power", "second_law", "uncertainty", "fourier", "start", "first_law")


def compute(inputs: Inputs) -> dict[str, Array]:
    eom, landauer, fourier = (partial(inputs.read, stage) for stage in (*_METHODS, "fourier"))
    model = read_model(inputs)
    currents = stack([method("steady_current") for method in (eom, landauer)], -2)
    power = stack([method("steady_power") for method in (eom, landauer)])
    flows, floor = concatenate([currents, power[..., None]], 2), eom("current_floor")  # (method, flow)
    scale, bath_error = (
        max_abs(flows[..., 1, :]),
        inputs.read("decomposition", "decomposition_error").max(axis=-1),
    )
    own_error = eom("floquet_error") + eom("rounding_error")
    error = max_abs(landauer("quadrature_error")) + landauer("power_error")
    allowed = (
        (RELATIVE + 10 * own_error + 100 * bath_error) * scale
        + 10 * (floor + error)
        + eom("current_fit_error")
    )
    gap, leak = max_abs(flows[..., 0, :] - flows[..., 1, :]), np.abs(flows.sum(axis=-1))
    is_idle = max_abs(flows, 2) <= 10 * (floor + error)  # in equilibrium, with a drive that does nothing
    slack, temperatures = currents - allowed[..., None, None], model.temperatures[..., None, :]
    covariance_gap = np.fmax(
        gap_of_covariances(eom("steady_covariance"), fourier("steady_covariance")),
        gap_of_covariances(eom("cycle_covariance")[..., 0, :, :], fourier("cycle_start_covariance")),
    )
    margin = lowest_margin(
        [*np.moveaxis(eom("cycle_covariance"), -3, 0)],
        eom("covariance") if inputs.has("eom", "covariance") else None,
        model.classical,
    )
    variances = np.abs(diagonal(eom("steady_covariance")))  # the errors are shares of the largest
    spread = np.nan_to_num(
        safe_divide(np.fmax.reduce(variances, axis=-1), np.fmin.reduce(variances, axis=-1))
    )
    explained = 1000 * bath_error + 10 * (fourier("relative_error") + own_error) * np.maximum(1, spread)
    passed = {
        "currents": gap <= allowed,
        "power": (leak <= flows.shape[-1] * allowed[..., None]).all(axis=-1),
        "second_law": (entropy_production(slack, temperatures) >= 0).all(axis=-1)
        & (np.where(temperatures == 0, slack, 0).sum(axis=-1) <= 0).all(axis=-1),
        "uncertainty": ~(margin < -MOMENTS - 10 * (bath_error + own_error)),
        "fourier": ~(covariance_gap > MOMENTS + explained),
        "start": ~(_gap_at_the_start(inputs) > MOMENTS),
        "first_law": ~(_imbalance(inputs) > CONFIRMED),
    }
    # Each bath is judged by its own current, down to a thousandth of the largest flow.
    each = np.maximum(np.abs(flows[..., 1, :]), 1e-3 * scale[..., None])
    current_gap = np.where(
        is_idle, np.nan, max_abs(safe_divide(flows[..., 0, :] - flows[..., 1, :], each, 1.0))
    )
    is_alone = np.isfinite(eom("steady_covariance")).any(axis=(-2, -1)) & np.isnan(covariance_gap)
    covariance_gap = np.where(is_alone, 1.0, covariance_gap)
    by_check, worst = stack([passed[check] for check in _CHECKS]), np.fmax(current_gap, covariance_gap)
    below_floor, stored = ~is_idle & (scale < floor), largest_stored_error(inputs)
    is_confirmed = (np.fmax(worst, stored["largest_stored_error"]) <= CONFIRMED) & ~below_floor
    return stored | {
        "steady_current": currents,
        "steady_power": power,
        "discrepancy": safe_divide(gap, scale),
        "allowed_discrepancy": safe_divide(allowed, scale),
        "current_discrepancy": current_gap,
        "fourier_discrepancy": covariance_gap,
        "largest_discrepancy": worst,
        "first_law_error": safe_divide(leak, scale[..., None]),
        "entropy_production_rate": entropy_production(
            currents, temperatures, FLOOR_MARGIN * stack([floor, error])[..., None]
        ),
        "uncertainty_margin": margin,
        "current_floor": floor,
        "below_floor": below_floor,
        "check_passed": by_check,
        "agrees": np.asarray(by_check.all(axis=-1)),
        "verdict": np.where(by_check.all(axis=-1), np.where(is_confirmed, 0, 1), 2),
    }


def _gap_at_the_start(inputs: Inputs) -> Array:
    """Return how far W(0) is from the covariance of the initial state."""
    if not inputs.has("eom", "covariance") or np.asarray(inputs.times)[0] > 0:
        return np.zeros(())
    spread = inputs.initial_state(read_model(inputs).system).moments()[1]
    return gap_of_covariances(inputs.read("eom", "covariance")[..., 0, :, :], spread)


def _imbalance(inputs: Inputs) -> Array:
    """Of the energy at every time, against the heats and the work."""
    if inputs.times is None:
        return np.zeros(())
    eom, model = partial(inputs.read, "eom"), read_model(inputs)
    assert model.drive is not None
    (mean, spread), n = inputs.initial_state(model.system).moments(), model.modes
    moments, (potential, force) = (spread + outer(mean, mean))[..., None, :, :], model.drive.at(np.zeros(1))
    start = (
        system_energy(model.system_for_energies, moments)
        + (potential * moments[..., :n, :n]).sum(axis=(-2, -1)) / 2
    )
    start = start - (force * mean[..., None, :n]).sum(axis=-1)
    gained = eom("energy") + eom("interaction_energy").sum(axis=-1) - start
    miss = max_abs(gained - eom("heat").sum(axis=-1) - eom("work"))
    return safe_divide(miss, max_abs(eom("energy")) + max_abs(eom("heat"), 2))


_KEPT = (
    "status steady_current discrepancy allowed_discrepancy current_discrepancy fourier_discrepancy "
    "largest_discrepancy entropy_production_rate uncertainty_margin current_floor below_floor check_passed "
    "agrees verdict largest_stored_error source_of_stored_error"
)

STAGE = replace(
    comparison.STAGE,
    reads=("model", "decomposition", *_METHODS, "fourier"),
    variables={name: comparison.STAGE.variables[name] for name in _KEPT.split()}
    | declare("steady_power", "method", "current", "mean power that the drive puts in")
    | declare(
        "first_law_error",
        "method",
        "number",
        "sum of the currents and the power, over the largest",
        scale=estimate,
    ),
    dimensions={
        "method": Dimension("method; DIF needs stationarity, and does not apply", lambda study: _METHODS),
        "check": Dimension("check", lambda study: _CHECKS),
    },
    compute=compute,
)
