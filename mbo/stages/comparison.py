"""The three methods side by side, and the verdict."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from mbo.datasets.declaration import Cost, Notice, Size, Stage
from mbo.datasets.layout import checked_times
from mbo.datasets.reading import Inputs, Result
from mbo.datasets.scales import estimate
from mbo.datasets.status import OK, STATUS
from mbo.datasets.stored_errors import STORED_ERROR, doubt_from_stored_errors, largest_stored_error
from mbo.datasets.variables import Dimension, declare, reserved
from mbo.decomposition.residues import noise_discrepancy
from mbo.methods.comparison import agreement
from mbo.methods.comparison.agreement import CONFIRMED, METHODS, MOMENTS
from mbo.methods.comparison.matrix_exponential import snapshot
from mbo.methods.embedding.decomposed_model import DecomposedModel
from mbo.methods.observables.energies import mode_energies, system_energy
from mbo.model import Model
from mbo.numerics.arrays import Array, concatenate, diagonal, max_abs, outer, safe_divide, stack
from mbo.stages.decomposition import DECOMPOSITION, read_decomposed
from mbo.stages.model import read_model
from mbo.study.study import Study
from mbo.study.sweep.regions import Shape, point_at

VERDICTS = ("confirmed", "unconfirmed", "failed", "unstable")
_FAILURES = {
    "currents": (
        "the currents differ by {discrepancy:.1e} of the largest, where {allowed_discrepancy:.1e} is "
        "explained"
    ),
    "conservation": "the currents do not sum to zero",
    "second_law": "the entropy production is negative",
    "covariances": "the covariances of EOM and DIF differ by {covariance_discrepancy:.1e}, or one is missing",
    "uncertainty": "a covariance violates the uncertainty principle",
    "closure": "DIF's equations do not hold",
    "fourier": "the covariance differs from the Fourier integral by {fourier_discrepancy:.1e}",
    "response": "the transient differs from the Fourier integral by {response_discrepancy:.1e}",
    "transient": "W(t) differs from that by a matrix exponential by {transient_discrepancy:.1e}",
    "start": "W(0) is not the covariance of the initial state",
    "first_law": "the heats do not add up to the change of energy",
    "probes": "a probe takes up heat",
    "power": "the currents and the drive's power do not sum to zero",
}
# The gaps that decide the verdict: what each is of, and which value to use if it is too large.
GAPS = {
    "current_discrepancy": ("the currents", "Use Landauer's current."),
    "fourier_discrepancy": ("the steady covariances", "Use the covariance of the fourier stage."),
    "response_discrepancy": (
        "χ(t) and the means",
        "Use χ(t) of the fourier stage, at the times that it has.",
    ),
    "transient_discrepancy": ("the covariances in time", "Use only the means and the steady state."),
    "noise_discrepancy": (
        "the baths' exact and decomposed noise",
        "Use only the means and Landauer's currents.",
    ),
}


def compute(inputs: Inputs) -> dict[str, Array]:
    eom, dif, landauer, fourier = (partial(inputs.read, stage) for stage in (*METHODS, "fourier"))
    currents = agreement.Currents(
        values=stack([method("steady_current") for method in (eom, dif, landauer)], -2),
        temperatures=inputs.read("model", "bath_temperature"),
        conductance=landauer("conductance"),
        exchange=landauer("heat_exchange"),
        floor=eom("current_floor"),
        fit_error=eom("current_fit_error"),
        quadrature_error=landauer("quadrature_error"),
        probes=inputs.study.probes,
    )
    covariances = agreement.Covariances(
        eom("steady_covariance"),
        dif("steady_covariance"),
        fourier("steady_covariance"),
        (np.isfinite(eom("undamped_frequency")), np.isfinite(dif("undamped_frequency"))),
        (model := read_model(inputs)).diverging,
        dif("closure_residual"),
        dif("closure_from_eom"),
        eom("damping_error"),
    )
    # Generous, as resonances and soft modes magnify these errors. It decides only what counts as a failure.
    bath_error = inputs.read("decomposition", "decomposition_error").max(axis=-1)
    explained = 1000 * bath_error + 10 * (
        fourier("relative_error") + eom("rounding_error") + eom("damping_error")
    )
    findings = [agreement.compare_currents(currents), agreement.compare_covariances(covariances, explained)]
    transient = eom("covariance") if inputs.has("eom", "covariance") else None
    if inputs.times is not None:
        history, allowed = _history(inputs, model, transient), explained + 10 * eom("transient_error")
        findings.append(agreement.compare_history(history, covariances.fourier, allowed))
        findings.append(_check_transient(inputs, 10 * eom("rounding_error")))
    found = {name: values for measures, _ in findings for name, values in measures.items()}
    passed = {name: values for _, checks in findings for name, values in checks.items()}
    found["uncertainty_margin"] = agreement.lowest_margin(
        [covariances.eom, covariances.dif], transient, model.classical
    )
    passed["uncertainty"] = ~(found["uncertainty_margin"] < -MOMENTS - 10 * bath_error)
    for name in ("response_discrepancy", "transient_discrepancy"):
        found.setdefault(name, np.array(np.nan))
    found["noise_discrepancy"] = _noise_discrepancy(inputs, np.isnan(found["fourier_discrepancy"]))

    by_check = stack([passed.get(check, np.array(True)) for check in _checks(inputs.study)])
    gap = np.fmax.reduce(stack([found[name] for name in GAPS]), axis=-1)
    found |= largest_stored_error(inputs)
    is_confirmed = (np.fmax(gap, found["largest_stored_error"]) <= CONFIRMED) & ~found["below_floor"]
    is_confirmed &= ~dif("closure_from_eom")
    return found | {
        "steady_current": currents.values,
        "current_floor": currents.floor,
        "check_passed": by_check,
        "agrees": np.asarray(by_check.all(axis=-1)),
        "largest_discrepancy": gap,
        "verdict": np.where(by_check.all(axis=-1), np.where(is_confirmed, 0, 1), 2),
    }


def _checks(study: Study) -> list[str]:
    return [
        name
        for name in _FAILURES
        if name not in ("power", "start") and (name != "probes" or study.probes.any())
    ]


def gaps_of(result: Result) -> dict[str, tuple[str, str]]:
    return {name: words for name, words in GAPS.items() if name in result.layout.variables}


def _history(inputs: Inputs, model: Model, covariance: Array | None) -> agreement.History:
    eom = partial(inputs.read, "eom")
    system, (start, spread) = model.system_for_energies, inputs.initial_state(model.system).moments()
    mean, at_start = eom("mean"), system_energy(system, (spread + outer(start, start))[..., None, :, :])
    energy = eom("energy") if covariance is None else system_energy(system, covariance + outer(mean, mean))
    energy = np.where(np.isnan(energy), eom("energy"), energy)  # ⟨Q²⟩ of a free motion may be unknown
    return agreement.History(
        response=eom("checked_response_function"),
        mean=mean[..., checked_times(inputs.study), :],
        exact_propagator=inputs.read("fourier", "propagator"),
        start=start,
        scale=model.system.fock_scale,
        covariance=covariance,
        energy_gained=energy + eom("interaction_energy").sum(axis=-1) - at_start,
        energy_scale=max_abs(energy),
        heats=eom("heat"),
        is_jolted=model.has_quantum_white_noise,
    )


def _check_transient(inputs: Inputs, rounding: Array) -> agreement.Findings:
    """Hold the EOM's W(t) to a matrix exponential, at t = 0 and at the checked times."""
    model, times = read_decomposed(inputs), np.asarray(inputs.times)
    positions = np.union1d(checked_times(inputs.study), np.flatnonzero(times == 0))
    network, spread = DecomposedModel.of(model), inputs.initial_state(model.system).moments()[1]
    snapshots = [snapshot(network, time) for time in times[positions]]
    exact = stack([now.propagator @ spread @ now.propagator.mT + now.noise for now in snapshots], -3)
    hottest = model.temperatures.max(axis=-1, keepdims=True) / model.system.site_frequencies
    thermal = concatenate([hottest, hottest]) * model.system.fock_scale**2
    thermal = (thermal + diagonal(spread))[..., None, :] * (times[positions, None] > 0)
    if inputs.has("eom", "covariance"):
        found = inputs.read("eom", "covariance")[..., positions, :, :]
        gap = agreement.gap_of_transients(found, exact, thermal)
    else:  # without the matrices, the modes' energies show W(t)
        system, mean = model.system_for_energies, inputs.read("eom", "mean")[..., positions, :]
        energies = mode_energies(system.frequencies, system.diagonal, exact + outer(mean, mean))
        misses = inputs.read("eom", "mode_energy")[..., positions, :] - energies
        gap = np.fmax.reduce(safe_divide(max_abs(misses), max_abs(energies, 2)[..., None]), axis=-1)
    explained = rounding + 10 * (snapshots[-1].rounding_error + inputs.read("eom", "transient_error"))
    return {"transient_discrepancy": gap}, {"transient": ~(gap > MOMENTS + explained)}


def _noise_discrepancy(inputs: Inputs, needed: Array) -> Array:
    """Where no steady covariance exists to show the noise, it is held against the exact spectra directly."""
    if not (needed & (inputs.read("model", "status") == OK)).any():
        return np.array(np.nan)
    model = read_decomposed(inputs)
    sites = model.system.site_frequencies
    omega = np.geomspace(sites.min() / 100, 10 * sites.max(), 96)
    gaps = [noise_discrepancy(bath, omega, model.classical) for bath in model.baths]
    return np.where(needed, stack(gaps).max(axis=-1), np.nan)


def disagreement(result: Result) -> Iterator[str]:
    for index, place in result.first_of(~result.everywhere("agrees")):
        point, checks = point_at(index), result.layout.coordinates["check"][0]
        numbers = {
            name: result.read(name, point).item()
            for name in result.layout.variables
            if name.endswith("discrepancy")
        }
        failed = [
            check for check, passed in zip(checks, result.read("check_passed", point).ravel()) if not passed
        ]
        yield (
            f"The methods disagree{place}: "
            f"{'; '.join(_FAILURES[check].format(**numbers) for check in failed)}."
        )


def doubts(result: Result) -> Iterator[str]:
    """Why points are unconfirmed, and which value to use there."""
    doubtful, below = (
        result.everywhere("verdict") == VERDICTS.index("unconfirmed"),
        result.everywhere("below_floor"),
    )
    for _, place in result.first_of(doubtful & below):
        yield (
            f"The current lies below the floor of EOM and DIF{place}. Use Landauer's, which they cannot "
            "confirm."
        )
    for name, (what, advice) in gaps_of(result).items():
        gap = np.where(doubtful & ~(below & (name == "current_discrepancy")), result.everywhere(name), 0)
        for _, place in result.first_of(gap > CONFIRMED):
            yield f"Unconfirmed{place}: {what} differ by {np.nanmax(gap):.1e}. {advice}"
    yield from doubt_from_stored_errors(result, doubtful & ~below)


def warnings(result: Result, upstream: dict[str, Result]) -> Iterator[Notice]:
    yield from ((DECOMPOSITION, doubt) for doubt in doubts(result))
    yield from (("disagreement", text) for text in disagreement(result))


def cost(size: Size, block: Shape) -> Cost:
    working = 300 * size.modes**2 * (1 + size.times * size.study.stores_matrices)
    # A matrix exponential at each of four times takes about a dozen doublings.
    columns = size.order + 4 * size.noise_terms * max(size.sites)
    doubling = Cost(2e-6 * size.order + 2e-10 * size.order**2 * columns, 50 * size.order * columns)
    checks = Cost(48 * doubling.seconds, doubling.memory) if size.times and not size.study.drive else Cost()
    return size.total(block, Cost(), Cost(2 * size.moments + checks.seconds, working + checks.memory))


_error = partial(declare, scale=estimate)

STAGE = Stage(
    reads=("model", "decomposition", *METHODS, "fourier"),
    variables=reserved(
        STATUS,
        declare("steady_current", "method bath", "current", "steady heat current out of the bath"),
        _error("discrepancy", "", "number", "largest difference between methods, over the largest current"),
        _error(
            "allowed_discrepancy", "", "number", "discrepancy that the floor and the measured errors explain"
        ),
        declare("agrees", "", "flag", "true unless a check failed", if_unstable=True),
        declare("check_passed", "check", "flag", "true unless this check failed", if_unstable=True),
        _error("current_floor", "", "current", "absolute floor of the steady currents of EOM and DIF"),
        _error("below_floor", "", "flag", "true if the current lies below the floor of EOM and DIF"),
        _error("conservation_error", "method", "number", "sum of the currents, over the largest"),
        declare("entropy_production_rate", "method", "conductance", "steady rate of entropy production"),
        _error("covariance_discrepancy", "", "number", "relative difference of EOM's and DIF's covariance"),
        declare(
            "uncertainty_margin", "", "number", "below 0 if a covariance violates the uncertainty principle"
        ),
    )
    | {
        **declare(
            "verdict",
            "",
            "words",
            "confirmed, unconfirmed, failed or unstable",
            words=lambda study: VERDICTS,
            if_unstable=3,
        ),
        **_error("largest_discrepancy", "", "number", "largest of the differences that decide the verdict"),
        **_error(
            "current_discrepancy",
            "",
            "number",
            "largest difference between methods, over a bath's own exchange",
        ),
        **_error(
            "fourier_discrepancy",
            "",
            "number",
            "difference of the steady covariance from the Fourier integral",
        ),
        **_error(
            "response_discrepancy",
            "",
            "number",
            "difference of chi(t) and the means from the Fourier integral",
        ),
        **_error("transient_discrepancy", "", "number", "difference of W(t) from a matrix exponential"),
        **STORED_ERROR,
        **_error("noise_discrepancy", "", "number", "difference of the decomposed noise from the exact one"),
    },
    dimensions={
        "method": Dimension("method", lambda study: METHODS),
        "check": Dimension("check", _checks),
    },
    cost=cost,
    compute=compute,
    warnings=warnings,
)
