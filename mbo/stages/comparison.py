"""The dataset `comparison`: the exact methods that apply, side by side, and the verdict.

DIF is the discrete imaginary-frequency method. EOM stands for the equations of motion.

Variables
---------
steady_current
    Each method's steady current out of the bath.
discrepancy
    The largest difference between those currents, over the largest current.
allowed_discrepancy
    The `discrepancy` that the methods' known errors explain.
agrees
    False if a check failed. It is true at unconfirmed and unstable points too, so read `verdict`.
check_passed
    False for each check that failed.
below_floor
    True if the current is smaller than `current_floor`. Only Landauer's value then holds.
entropy_production_rate
    The steady rate of entropy production, −Σ J/T, summed over the baths.
uncertainty_margin
    A number that is negative if a covariance violates the uncertainty principle.
conservation_error
    The size of the sum of the currents, over the largest current.
covariance_discrepancy
    The relative difference between the steady covariances of `eom` and `dif`.
is_compared
    True if a second method has checked the cycle and the transient. Otherwise the verdict is not `confirmed`.
steady_power
    Each method's mean power.
first_law_error
    The size of the sum of the currents and the power, over the largest of them.
shared_surface_error
    The larger of `surface_error` and `surface_current_error`. All methods share this error, so their
    agreement does not show it.
verdict
    `confirmed`, `unconfirmed`, `failed` or `unstable`.
largest_discrepancy
    The largest of the next five differences, each of which is NaN where it does not apply.
current_discrepancy
    The difference between the methods' currents, over that bath's `heat_exchange`.
fourier_discrepancy
    The relative difference of the steady covariance from that of `fourier`.
response_discrepancy
    The relative difference of χ(t) and the means from those of `fourier`.
transient_discrepancy
    The relative difference of the covariance from that of a matrix exponential, at t = 0 and at the checked
    times. With a drive or a protocol, it is that of the moments from those of `spectral`.
noise_discrepancy
    The relative difference of the decomposed noise from the exact one, where there is no steady covariance to
    compare.
largest_stored_error
    The largest relative error that any stage estimates for itself.
source_of_stored_error
    The stage and the variable that hold that error.

Dimensions
----------
method
    The methods that give a steady current, such as `eom`, `dif` and `landauer`.
check
    The names of the checks.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache

import numpy as np

from mbo.datasets.cost import Cost, Size
from mbo.datasets.declaration import APPROXIMATION, Notice, Stage, Upstream
from mbo.datasets.method_stage import features_of, request_for
from mbo.datasets.reading import Inputs, Result
from mbo.datasets.sections import from_sections
from mbo.datasets.status import OK, STATUS
from mbo.datasets.stored_model import read_decomposed
from mbo.datasets.stored_surfaces import surface_limit
from mbo.datasets.variables import (
    Dimension,
    amended,
    carries_heat,
    declare,
    diagnostic,
    has_a_model,
    has_electrodes,
    has_protocol,
    has_steady_values,
    is_a_crystal,
    is_cycle,
    is_periodic,
    is_static,
    only_if,
    reserved,
)
from mbo.datasets.verdicts import CONFIRMED, FAILED, UNCONFIRMED, VERDICT
from mbo.decomposition.residues import noise_discrepancy
from mbo.methods.comparison.histories import compare_histories
from mbo.methods.comparison.outcome import Findings, Outcome
from mbo.methods.comparison.protocol_laws import check_laws
from mbo.methods.comparison.steady_covariances import check_uncertainty, compare_covariances
from mbo.methods.comparison.steady_currents import compare_currents
from mbo.methods.comparison.time_dependent import compare_time_dependent
from mbo.methods.method import LARGEST_ERROR, Method
from mbo.methods.registry import METHODS, method_named
from mbo.numerics.arrays import Array, safe_divide, stack
from mbo.stages.interfaces import interface_verdict
from mbo.stages.interfaces.per_area import unconverged_sums
from mbo.study.study import Study
from mbo.study.sweep.regions import Shape, point_at

# Each check, with the words that say that it failed. A method may add checks of its own.
_FAILURES = {
    "currents": "the currents differ by {discrepancy:.1e} of the largest, where "
    "{allowed_discrepancy:.1e} is explained",
    "conservation": "the currents do not sum to zero",
    "power": "the currents and the drive's power do not sum to zero",
    "second_law": "the entropy production is negative",
    "covariances": "the covariances of EOM and DIF differ by {covariance_discrepancy:.1e}",
    "uncertainty": "a covariance violates the uncertainty principle",
    "fourier": "the covariance differs from the Fourier integral by {fourier_discrepancy:.1e}",
    "response": "the transient differs from the Fourier integral by {response_discrepancy:.1e}",
    "transient": "W(t) differs from that by a matrix exponential by {transient_discrepancy:.1e}",
    "first_law": "the heats do not add up to the change of energy",
    "probes": "a probe takes up heat",
    "complete": "a method gave NaN for no known reason",
}
_FAILURE_UNDER_TIME_DEPENDENCE = (
    "the moments in time differ from the initial state or the spectral method by {transient_discrepancy:.1e}"
)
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


def compared_methods(study: Study) -> dict[str, Method]:
    """Return the exact methods that apply to a study, by name."""
    methods = {name: method_named(name) for name in METHODS}
    return {
        name: method
        for name, method in methods.items()
        if method.is_exact and not method.obstacle(features_of(study))
    }


def _failures(study: Study) -> dict[str, str]:
    """Return the checks that apply to a study, each with the words for its failure."""
    if is_a_crystal(study):
        return interface_verdict.FAILURES
    left_out = {"power"} if is_static(study) else {"conservation", "covariances", "response"}
    left_out |= set() if has_steady_values(study) else {"currents", "power", "fourier"}
    left_out |= set() if study.has_probes else {"probes"}
    left_out |= set() if carries_heat(study) else {"second_law"}
    of_methods = {
        name: check.failure
        for method in compared_methods(study).values()
        for name, check in method.self_checks.items()
    }
    failures = _FAILURES | ({} if is_static(study) else {"transient": _FAILURE_UNDER_TIME_DEPENDENCE})
    return {name: words for name, words in failures.items() if name not in left_out} | of_methods


def _stored_errors(study: Study) -> list[str]:
    """Return each stage and variable, with a space between, that holds an error which the verdict heeds."""
    of_methods = [
        f"{stage} {name}" for stage, method in compared_methods(study).items() for name in method.errors
    ]
    return ["decomposition decomposition_error", *of_methods]


def _compute(inputs: Inputs) -> dict[str, Array]:
    study = inputs.study
    findings = Findings(dict.fromkeys((*GAPS, "covariance_discrepancy"), np.array(np.nan)))
    outcomes = {name: _outcome(inputs, name, method) for name, method in compared_methods(study).items()}
    methods = list(outcomes.values())
    bath_error = inputs.read("decomposition", "decomposition_error").max(axis=-1)
    with_currents = [outcome for outcome in methods if outcome.provides("steady_current")]
    if with_currents:
        temperatures = inputs.read("model", "bath_temperature")
        compare_currents(with_currents, temperatures, study.probes, findings, carries_heat(study))
        if is_cycle(study):  # One that never relaxes has no mean flows, to which the laws could apply.
            for law in findings.passed.keys() & {"power", "second_law"}:
                findings.passed[law] = findings.passed[law] | inputs.read("eom", "never_relaxes")
    else:
        findings.measures["below_floor"] = np.array(False)
    compare_covariances(methods, bath_error, findings)
    check_uncertainty(methods, study.classical, bath_error, findings)
    if has_protocol(study):
        model = read_decomposed(inputs)
        check_laws(methods, model, request_for(inputs, model), bath_error, findings)
    elif inputs.times is not None:
        model = read_decomposed(inputs)
        compare_histories(methods, model, request_for(inputs, model), bath_error, findings)
    if any("checked_covariance" in outcome.method.provides for outcome in methods):
        model = read_decomposed(inputs)
        compare_time_dependent(methods, model, request_for(inputs, model), bath_error, findings)
    findings.record_gap(
        "noise_discrepancy", _noise_gap(inputs, np.isnan(findings.measures["fourier_discrepancy"]))
    )
    is_independent = ~findings.measures["below_floor"]
    if has_protocol(study):  # A drive's limit cycle has other methods to confirm it.
        is_independent = is_independent & findings.measures["is_compared"]
    for outcome in methods:
        findings.record_check("complete", outcome.read("status") == OK)
        for name, check in outcome.method.self_checks.items():
            findings.record_check(name, ~(outcome.read(check.variable) > check.limit))
        if outcome.method.borrowed_flag:
            is_independent = is_independent & ~outcome.read(outcome.method.borrowed_flag)

    # Methods can agree and still be wrong, through what they share. So none may doubt its own result.
    errors = [bath_error]
    for stage, name in map(str.split, _stored_errors(study)[1:]):
        unit = findings.measures["largest_flow"] if name in outcomes[stage].currents else np.ones(())
        errors.append(safe_divide(outcomes[stage].largest(name), unit))
    stored = np.nan_to_num(stack(errors))
    gap = np.fmax.reduce(stack([findings.measures[name] for name in GAPS]), axis=-1)
    passed = stack([findings.passed.get(check, np.array(True)) for check in _failures(study)])
    is_confirmed = (gap <= LARGEST_ERROR) & (stored.max(axis=-1) <= LARGEST_ERROR) & is_independent
    if study.electrodes:
        findings.measures["shared_surface_error"] = error = _surface_error(inputs)
        is_confirmed = is_confirmed & (error <= surface_limit(study))
    return findings.measures | {
        "check_passed": passed,
        "agrees": np.asarray(passed.all(axis=-1)),
        "largest_discrepancy": gap,
        "largest_stored_error": stored.max(axis=-1),
        "source_of_stored_error": stored.argmax(axis=-1),
        "verdict": np.where(passed.all(axis=-1), np.where(is_confirmed, CONFIRMED, UNCONFIRMED), FAILED),
    }


def _surface_error(inputs: Inputs) -> Array:
    """Return the error that the electrodes give all methods: that of g, or of the current if larger."""
    error = np.fmax.reduce(inputs.read("surface", "surface_error"), axis=-1)
    if "landauer" in inputs.results:
        error = np.fmax(error, inputs.read("landauer", "surface_current_error"))
    return np.asarray(error)


def _outcome(inputs: Inputs, stage: str, method: Method) -> Outcome:
    variables = inputs.results[stage].layout.variables
    axes = {name: len(variable.dims) for name, variable in variables.items()}
    currents = {name for name, variable in variables.items() if variable.quantity == "current"}
    if "cycle_covariance" in axes:  # a method that stores a whole cycle is compared at its start
        axes["cycle_start_covariance"] = 2

    @cache
    def read(name: str) -> Array:
        return inputs.read(stage, name) if name in variables else read("cycle_covariance")[..., 0, :, :]

    return Outcome(method, read, axes, currents)


def _noise_gap(inputs: Inputs, is_needed: Array) -> Array:
    """Hold the decomposed noise to the exact spectra, where no steady covariance exists to show it."""
    if not (is_needed & (inputs.read("model", "status") == OK)).any():
        return np.array(np.nan)
    model = read_decomposed(inputs)
    frequencies = model.system.site_frequencies
    omega = np.geomspace(frequencies.min() / 100, 10 * frequencies.max(), 96)
    gaps = [noise_discrepancy(bath, omega, model.classical) for bath in model.baths]
    return np.where(is_needed, stack(gaps).max(axis=-1), np.nan)


def disagreement(result: Result) -> Iterator[str]:
    """Yield the sentence that names the first failed point of a comparison, and its failed checks."""
    for index, place in result.first_of(~result.everywhere("agrees")):
        point, failures = point_at(index), _failures(result.study).values()
        gaps = {
            name: result.read(name, point).item()
            for name in result.layout.variables
            if name.endswith(("discrepancy", "_error")) and not result.layout.variables[name].dims
        }
        failed = [
            words for words, passed in zip(failures, result.read("check_passed", point).ravel()) if not passed
        ]
        subject = (
            "The methods disagree" if has_a_model(result.study) else "The checks of the sum over k failed"
        )
        yield f"{subject}{place}: {'; '.join(failed).format(**gaps)}."


def doubts(result: Result) -> Iterator[str]:
    """Yield the reasons why points of a comparison are unconfirmed, each with the value to use there."""
    if is_a_crystal(result.study):
        yield from unconverged_sums(result)
        return
    is_doubtful, is_below = result.everywhere("verdict") == UNCONFIRMED, result.everywhere("below_floor")
    for _, place in result.first_of(is_doubtful & is_below):
        yield f"The current lies below the floor of EOM and DIF{place}. Use Landauer's, which is unconfirmed."
    if has_protocol(result.study):
        for _, place in result.first_of(is_doubtful & ~result.everywhere("is_compared")):
            yield f"Unconfirmed{place}: no second method has checked the results of this protocol."
    for name, (what, advice) in GAPS.items():
        advice = "Compare the stages eom and spectral." if has_protocol(result.study) else advice
        gap = np.where(
            is_doubtful & ~(is_below & (name == "current_discrepancy")), result.everywhere(name), 0
        )
        for _, place in result.first_of(gap > LARGEST_ERROR):
            yield f"Unconfirmed{place}: {what} differ by {np.nanmax(gap):.1e}. {advice}"
    if result.study.electrodes:
        shared = result.everywhere("shared_surface_error")
        for index, place in result.first_of(is_doubtful & (shared > surface_limit(result.study))):
            error = min(1, shared[index])
            yield f"Unconfirmed{place}: all methods share an electrode's surface, whose error is {error:.0e}."
    errors = result.everywhere("largest_stored_error")
    for index, place in result.first_of(is_doubtful & ~is_below & (errors > LARGEST_ERROR)):
        stage, name = _stored_errors(result.study)[result.everywhere("source_of_stored_error")[index]].split()
        error = min(1, errors[index])
        yield f"Unconfirmed{place}: the {stage} stage puts its own relative error at {error:.1e} ({name})."


def _warnings(result: Result, upstream: Upstream) -> Iterator[Notice]:
    yield from ((APPROXIMATION, doubt) for doubt in doubts(result))
    yield from _failure_warnings(result, upstream)


def _failure_warnings(result: Result, upstream: Upstream) -> Iterator[Notice]:
    yield from (("disagreement", text) for text in disagreement(result))


def _notes(result: Result, upstream: Upstream) -> Iterator[str]:
    """Say which methods cannot take a model that is not mechanical."""
    if result.study.is_mechanical or has_protocol(result.study):
        return
    for method in map(method_named, METHODS):
        is_for_steady_states = "checked_covariance" not in method.provides
        if (
            method.is_exact
            and is_for_steady_states
            and (obstacle := method.obstacle(features_of(result.study)))
        ):
            yield f"The comparison leaves out {method.title}. {obstacle.partition('. ')[0]}."


def _cost(size: Size, block: Shape) -> Cost:
    each_point = size.moments + size.moments
    if size.times and is_static(size.study):  # a matrix exponential at four times, each of a dozen doublings
        columns = size.order + 4 * size.noise_terms * max(size.sites)
        each_point += Cost(
            48 * (2e-6 * size.order + 2e-10 * size.order**2 * columns), 50 * size.order * columns
        )
    return size.total(block, Cost(), each_point)


def _with_currents(study: Study) -> list[str]:
    return [name for name, method in compared_methods(study).items() if "steady_current" in method.provides]


_VARIABLES = amended(
    reserved(
        STATUS,
        only_if(
            has_steady_values,
            declare("steady_current", "method bath", "current", "steady heat current out of the bath"),
            diagnostic(
                "discrepancy", "", "number", "largest difference between methods, over the largest current"
            ),
            diagnostic(
                "allowed_discrepancy", "", "number", "discrepancy that the floor and the errors explain"
            ),
        ),
        declare("agrees", "", "flag", "true unless a check failed", if_unstable=True),
        declare("check_passed", "check", "flag", "true unless this check failed", if_unstable=True),
        only_if(
            has_steady_values,
            diagnostic(
                "current_floor", "", "current", "absolute floor of the steady currents of EOM and DIF"
            ),
        ),
        diagnostic("below_floor", "", "flag", "true if the current lies below the floor of EOM and DIF"),
        declare(
            "entropy_production_rate",
            "method",
            "conductance",
            "steady rate of entropy production",
            conditions=(carries_heat, has_steady_values),
        ),
        declare(
            "uncertainty_margin", "", "number", "below 0 if a covariance violates the uncertainty principle"
        ),
        only_if(
            is_static,
            diagnostic("conservation_error", "method", "number", "sum of the currents, over the largest"),
            diagnostic(
                "covariance_discrepancy", "", "number", "relative difference of EOM's and DIF's covariance"
            ),
        ),
    ),
    only_if(
        has_protocol,
        diagnostic("is_compared", "", "flag", "true if a second method has checked the protocol"),
    ),
    only_if(
        is_periodic,
        declare("steady_power", "method", "current", "mean power that the drive puts in"),
        diagnostic(
            "first_law_error", "method", "number", "sum of the currents and the power, over the largest"
        ),
    ),
    only_if(
        has_electrodes,
        diagnostic(
            "shared_surface_error", "", "number", "relative error that the electrodes give all methods"
        ),
    ),
    VERDICT,
    diagnostic("largest_discrepancy", "", "number", "largest of the differences that decide the verdict"),
    *(diagnostic(name, "", "number", f"relative difference of {what}") for name, (what, _) in GAPS.items()),
    diagnostic("largest_stored_error", "", "number", "largest relative error that a stage estimates"),
    diagnostic(
        "source_of_stored_error", "", "words", "stage and variable that hold that error", words=_stored_errors
    ),
    may_be_nan=True,  # NaN marks a gap that does not apply. One in a method's result fails a check
)

_OF_A_FINITE_MODEL = Stage(
    reads=("model", "decomposition"),
    optional_reads=lambda study: [*compared_methods(study), *["surface"] * bool(study.electrodes)],
    variables=_VARIABLES,
    dimensions={
        "method": Dimension("method", _with_currents),
        "check": Dimension("check", lambda study: list(_failures(study))),
    },
    cost=_cost,
    compute=_compute,
    warnings=_warnings,
    notes=_notes,
)
# The landauer stage has already warned of a crystal's doubts.
_OF_A_CRYSTAL = replace(interface_verdict.SECTION, warnings=_failure_warnings)
STAGE = from_sections((has_a_model, _OF_A_FINITE_MODEL), (is_a_crystal, _OF_A_CRYSTAL))
