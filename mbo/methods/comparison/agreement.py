"""Holds the methods against each other, and against the laws that any right answer obeys.

A *gap* is a measured difference. A check fails if its gap is more than the known errors explain. Whether a
result is *confirmed* is another matter, and rests on the gaps alone.
"""

from dataclasses import dataclass

import numpy as np

from mbo.methods.embedding.accuracy import CLOSURE
from mbo.methods.observables.gaussian import uncertainty_margin
from mbo.methods.observables.thermodynamics import FLOOR_MARGIN, entropy_production, in_equilibrium
from mbo.numerics.arrays import Array, diagonal, max_abs, outer, safe_divide, stack

METHODS = ("eom", "dif", "landauer")  # that give steady currents
RELATIVE = 1e-7  # currents may differ by this share of the largest, beyond the floor and the measured errors
MOMENTS = 1e-6
CONFIRMED = 1e-3  # the largest gap of a confirmed result, whatever explains it

# Of a thermal variance. A classical system that starts at rest has variances that grow from 0 as t³, and no
# sum of exponentials gives those to a relative accuracy.
_NEGLIGIBLE_VARIANCE = 1e-7

Findings = tuple[dict[str, Array], dict[str, Array]]  # measures by name, and whether each check passed


@dataclass(frozen=True)
class Currents:
    """The axes are (bath), after (method) in the order of `METHODS` for `values`."""

    values: Array
    temperatures: Array
    conductance: Array  # (bath, bath2)
    exchange: Array
    floor: Array
    fit_error: Array
    quadrature_error: Array
    probes: Array  # whether each bath is one


@dataclass(frozen=True)
class Covariances:
    eom: Array
    dif: Array
    fourier: Array
    undamped: tuple[Array, Array]  # whether EOM and DIF found a mode that never relaxes
    diverging: Array  # the elements that have no steady value
    closure_residual: Array
    borrowed: Array  # whether DIF took C(0) from the EOM
    damping_error: Array  # at narrow resonances, where rounding in a fit shows too


@dataclass(frozen=True)
class History:
    """The EOM's transient. The first axis is the checked time, but for `covariance` and the energies."""

    response: Array  # χ(t)
    mean: Array
    exact_propagator: Array  # by the Fourier integral; NaN outside the checked modes
    start: Array  # the mean at t = 0
    scale: Array  # the natural size of each quadrature
    covariance: Array | None
    energy_gained: Array  # by the system and its interactions, since t = 0
    energy_scale: Array
    heats: Array
    is_jolted: Array  # by quantum white noise, so that no second moment is finite


def compare_currents(found: Currents) -> Findings:
    currents, temperatures = found.values, found.temperatures
    eom, dif, landauer = np.moveaxis(currents, -2, 0)
    balanced, size, baths = in_equilibrium(temperatures), max_abs(landauer), temperatures.shape[-1]
    # In equilibrium every current is 0, and the scale is the current that doubling a temperature would drive.
    scale = np.where(balanced, max_abs(diagonal(found.conductance) * temperatures), size)
    own = RELATIVE * scale + 10 * found.floor  # the floor is an estimate, and not a bound
    allowed = own + found.fit_error + 10 * max_abs(found.quadrature_error)
    between, against_exact = max_abs(eom - dif), np.maximum(max_abs(eom - landauer), max_abs(dif - landauer))
    leak = np.abs(currents.sum(axis=-1))
    slack, per_method = (baths * allowed)[..., None, None] * np.ones(baths), temperatures[..., None, :]
    from_cold = np.where(per_method == 0, currents - slack, 0).sum(axis=-1)
    passed = {
        "currents": (between <= own) & (against_exact <= allowed),
        "probes": max_abs(currents * found.probes, 2) <= allowed + RELATIVE * max_abs(found.exchange),
        "conservation": (leak <= baths * own[..., None]).all(axis=-1),
        "second_law": ((entropy_production(currents - slack, per_method) >= 0) & (from_cold <= 0)).all(
            axis=-1
        ),
    }
    # With no current and no conductance at all, only the floor is left to measure against.
    scale = np.where(scale > 1e-100 * found.floor, scale, found.floor / RELATIVE)
    # Each bath is judged by its own exchange, so that a weak contact cannot hide behind a strong one.
    each = np.where(balanced[..., None] | (found.exchange == 0), scale[..., None], found.exchange)
    gaps = safe_divide(
        np.maximum(np.ptp(currents, axis=-2), np.abs(currents).max(axis=-2) * found.probes), each
    )
    # In equilibrium a current that is rounding is as right as it can be, however cold the baths are.
    is_rounding = balanced & (max_abs(currents, 2) <= 10 * found.floor)
    rounding = stack([FLOOR_MARGIN * found.floor[..., None]] * 2 + [found.quadrature_error], -2)
    return {
        "discrepancy": safe_divide(np.maximum(between, against_exact), scale),
        "current_discrepancy": np.where(is_rounding, np.nan, gaps.max(axis=-1)),
        "allowed_discrepancy": safe_divide(allowed, scale),
        "below_floor": ~balanced & (size < found.floor),
        "conservation_error": safe_divide(leak, scale[..., None]),
        "entropy_production_rate": entropy_production(currents, per_method, rounding),
    }, passed


def compare_covariances(found: Covariances, explained: Array) -> Findings:
    """`explained` is the gap from the Fourier integral that the known errors could cause."""
    eom, dif = (np.where(found.diverging, 0, matrix) for matrix in (found.eom, found.dif))
    between = safe_divide(max_abs(eom - dif, 2), max_abs(eom, 2))
    exact = np.fmax(*(gap_of_covariances(other, found.fourier) for other in (found.eom, found.dif)))
    is_missing = [~np.isfinite(matrix).all(axis=(-2, -1)) for matrix in (eom, dif)]
    unexplained = (is_missing[0] & ~found.undamped[0]) | (is_missing[1] & ~found.undamped[1])
    passed = {
        "covariances": ~(between > MOMENTS + found.damping_error) & ~unexplained,
        "closure": (found.closure_residual <= CLOSURE) | (np.isnan(found.closure_residual) & found.borrowed),
        "fourier": ~(exact > MOMENTS + explained),
    }
    # A covariance that only some methods have is not confirmed.
    is_alone = ~(is_missing[0] & is_missing[1]) & np.isnan(exact)
    return {"covariance_discrepancy": between, "fourier_discrepancy": np.where(is_alone, 1.0, exact)}, passed


def compare_history(found: History, steady: Array, explained: Array) -> Findings:
    """`steady` is the covariance by the Fourier integral."""
    n, scale = found.response.shape[-1], found.scale
    natural = found.exact_propagator * outer(1 / scale, scale)[..., None, :, :]
    is_checked = np.isfinite(natural)
    # A soft mode swings farther than an isolated oscillator would, so χ may set the scale itself.
    size = np.maximum(1, max_abs(np.where(is_checked, natural, 0), 3))
    response = found.response * outer(1 / scale[..., :n], scale[..., n:])[..., None, :, :]
    gap = max_abs(np.where(is_checked[..., :n, n:], response - natural[..., :n, n:], 0), 3) / size
    if is_checked.all(axis=(-3, -2, -1)).any():
        start = found.start / scale
        miss = max_abs(found.mean / scale[..., None, :] - (natural @ start[..., None, :, None])[..., 0], 2)
        gap = np.maximum(gap, miss / np.where(start.any(axis=-1), size * max_abs(start), 1))
        if found.covariance is not None:  # once the motion has died out, W(t) is the steady covariance
            settled = np.nan_to_num(gap_of_covariances(found.covariance[..., -1, :, :], steady))
            has_died_out = max_abs(natural[..., -1, :, :], 2) < 1e-9
            gap = np.maximum(gap, np.where(has_died_out, settled, 0))
    imbalance = max_abs(found.energy_gained - found.heats.sum(axis=-1)) / (
        found.energy_scale + max_abs(found.heats, 2)
    )
    passed = {"response": gap <= MOMENTS + explained, "first_law": (imbalance <= CONFIRMED) | found.is_jolted}
    return {"response_discrepancy": gap}, passed


def gap_of_transients(found: Array, exact: Array, typical_variances: Array) -> Array:
    """Return the largest difference between two covariances W(t), each element over its standard deviations.

    Parameters
    ----------
    found, exact : (..., time, 2n, 2n)
        The covariances. Times at which `found` is NaN are left out.
    typical_variances : (..., time, 2n)
        A variance far below this is judged on an absolute scale. Give 0 where it must be right as it is.
    """
    deviations = np.sqrt(np.abs(diagonal(exact)) + _NEGLIGIBLE_VARIANCE * typical_variances)
    gaps = np.abs(found - exact) * safe_divide(1.0, outer(deviations, deviations), 1.0)
    return np.asarray(np.fmax.reduce(gaps, axis=(-3, -2, -1)))


def lowest_margin(steady: list[Array], transient: Array | None, classical: bool) -> Array:
    """Of the uncertainty principle over all covariances, which classically need only be positive."""
    margins = [uncertainty_margin(matrix, classical) for matrix in steady]
    if transient is not None:
        margins.append(uncertainty_margin(transient, classical).min(axis=-1))
    return np.asarray(np.fmin.reduce(np.broadcast_arrays(*margins)))


def gap_of_covariances(found: Array, exact: Array) -> Array:
    """Each element over its two standard deviations, so that small variances count. NaN if none is known."""
    deviations = np.sqrt(np.abs(diagonal(exact)))
    # Beside a variance that diverges, the largest finite element sets the scale.
    fallback = np.sqrt(np.fmax.reduce(np.abs(exact), axis=(-2, -1)))[..., None]
    # By Cauchy and Schwarz, that deviation is also at least any of its covariances over the other deviation.
    least = np.fmax.reduce(safe_divide(np.abs(exact), deviations[..., None, :]), axis=-1)
    deviations = np.where(np.isnan(deviations), np.fmax(fallback, least), deviations)
    gaps = np.abs(found - exact)
    return np.asarray(
        np.fmax.reduce(gaps * safe_divide(1.0, outer(deviations, deviations), 1.0), axis=(-2, -1))
    )
