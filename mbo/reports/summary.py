"""A few lines on a finished study: its steady state, the verdict, and every note and warning.

DIF is the discrete imaginary-frequency method. EOM stands for the equations of motion.
"""

from collections.abc import Iterator

import numpy as np

from mbo.datasets.reading import Result, merged_notes, merged_warnings
from mbo.datasets.status import OK
from mbo.datasets.unstable_points import follows_growth
from mbo.datasets.verdicts import CONFIRMED, FAILED, UNCONFIRMED, UNSTABLE
from mbo.files import write_text
from mbo.methods.registry import METHODS, method_named
from mbo.numerics.arrays import Array
from mbo.pipeline.catalogue import obstacle_to
from mbo.reports.approximation_lines import approximation_lines
from mbo.reports.columns import is_only_per_area, judge_of_stability
from mbo.reports.crystal_lines import crystal_lines, interface_lines
from mbo.reports.derived_table import derived_lines
from mbo.reports.junction_lines import conductance_lines, structure_lines, surface_checks
from mbo.reports.machine_lines import machine_lines
from mbo.reports.product import Product
from mbo.reports.steady_lines import steady_lines
from mbo.reports.stroke_table import stroke_lines
from mbo.reports.vibration_lines import vibration_lines
from mbo.reports.words import counted, described, paragraph
from mbo.stages.comparison import GAPS, compared_methods, doubts
from mbo.stages.interfaces.interface_verdict import what_was_checked
from mbo.study.study import Study


def write(product: Product) -> None:
    """Write the summary of a study from its stored datasets."""
    (path,) = product.outputs
    write_text(path, summary_text(path.parent.name, dict(product.results())))


def summary_text(name: str, results: dict[str, Result]) -> str:
    """Return the summary of the study `name` from its results, which are by stage in the order of a run."""
    study = next(iter(results.values())).layout.study
    warnings = list(merged_warnings(results.values()).values())
    lines = [
        f"{name}: {described(study)}",
        *_named_modes(study),
        *structure_lines(study),
        *crystal_lines(study),
        *interface_lines(results),
        *steady_lines(results),
        *stroke_lines(results),
        *conductance_lines(results),
        *vibration_lines(results),
        *(derived_lines(results["derived"]) if "derived" in results else ()),
    ]
    prose = [*machine_lines(results), *_unstable(results), *_verdict(results), *surface_checks(results)]
    if "comparison" in results and any("Verdict: unconfirmed" in text for text in prose):
        for doubt in doubts(results["comparison"]):
            warnings = [warning.replace(doubt, "").strip() for warning in warnings]  # the verdict has said it
    prose += approximation_lines(results)
    said = " ".join(prose)
    prose += [f"Note: {note}" for note in merged_notes(results.values()) if note not in said]
    prose += [f"Warning: {warning}" for warning in warnings if warning]
    return "\n".join([*lines, *map(paragraph, prose)]) + "\n"


def _named_modes(study: Study) -> list[str]:
    """Return a paragraph with each named mode's number, by which the datasets know it, or none."""
    listed = ", ".join(f"{number} {name}" for number, name in enumerate(study.names or (), 1))
    return [paragraph(f"Modes: {listed}")] if listed else []


def _unstable(results: dict[str, Result]) -> Iterator[str]:
    """Yield a sentence for each reason why points have no result, with the first such point."""
    if result := judge_of_stability(results):
        status, words = result.everywhere("status"), result.layout.words("status")
        kinds = np.array([word.partition(":")[0] for word in words])
        for kind in dict.fromkeys(kinds[OK + 1 :]):
            points = (kinds == kind)[status]
            for first, _ in result.first_of(points):
                cause = words[status[first]].partition(": ")[2]
                in_time = kind == "unstable" and any(follows_growth(each.study) for each in results.values())
                outcome = "have only a transient" if in_time else "NaN"
                if not result.study.shape:
                    yield f"The model is {kind}, since {cause}. Its {'steady ' * in_time}results are NaN."
                    continue
                yield (
                    f"{points.sum():,} of {counted(points.size, 'point')} are {kind}, and {outcome}: see "
                    f"status. The first is{result.study.describe(first)}, where {cause}."
                )


def _borrowings(results: dict[str, Result]) -> Iterator[str]:
    """Yield a sentence for each method that took part of its answer from another, and so checks nothing."""
    for name in (name for name in METHODS if name in results):
        method = method_named(name)
        if method.borrowed_flag and results[name].everywhere(method.borrowed_flag).any():
            title = method.title[0].upper() + method.title[1:]
            yield f"{title} borrowed part of its answer from another method. Use the other methods' values."


def _verdict(results: dict[str, Result]) -> Iterator[str]:
    """Yield the sentences that say whether the independent methods agree, and to how many digits."""
    if next(iter(results.values())).study.is_closed:
        yield "Verdict: unconfirmed. The other methods need a bath, so only the EOM applies."
        return
    if (comparison := results.get("comparison")) is None:
        ran = [stage for stage in METHODS if stage in results]
        reason = f"Only {ran[0]} ran" if len(ran) == 1 else "The methods were not compared"
        study = next(iter(results.values())).study
        remedy = " To compare the methods, add comparison to stages."
        if not study.has_a_model:
            yield "Verdict: unconfirmed. To judge the checks of the sum over k, add comparison to stages."
            return
        if is_only_per_area(study, results):
            yield "Verdict: unconfirmed. Only the sum over k ran. It warns if any of its own checks fails."
            return
        if obstacle := obstacle_to("comparison", study):
            missing = ", ".join(stage for stage in compared_methods(study) if stage not in results)
            remedy = f" The others were left out ({missing}), as {obstacle.partition('. ')[0]}."
        if study.has_leads and "landauer" in results:
            decimation, unitarity = (
                np.nanmax(results["landauer"].everywhere(f"{name}_error"))
                for name in ("self_energy", "unitarity")
            )
            remedy += f" The leads' self-energy agrees with decimation to {decimation:.0e},"
            remedy += f" and scattering is unitary to {unitarity:.0e}."
        yield f"Verdict: unconfirmed. {reason}.{remedy}"
        return
    verdict = comparison.everywhere("verdict")
    confirmed, unconfirmed, failed = (verdict == kind for kind in (CONFIRMED, UNCONFIRMED, FAILED))

    def where(points: Array) -> str:
        return f" at {points.sum():,} of {counted(verdict.size, 'point')}" * (not points.all())

    if (verdict == UNSTABLE).any() and follows_growth(comparison.study):
        error = "step_error" if comparison.study.protocol else "growth_error"
        yield f"A transient at an unstable point comes from the EOM alone. Its error is in {error}."
    if failed.any():
        reason = "THE METHODS DISAGREE" if comparison.study.has_a_model else "THE SUM OVER K FAILS ITS CHECKS"
        yield f"Verdict: failed{where(failed)}. {reason}."
    elif unconfirmed.any():
        reasons = [*doubts(comparison), *_borrowings(results)]
        yield f"Verdict: unconfirmed{where(unconfirmed)}. {' '.join(reasons)}"
    if not comparison.study.has_a_model:
        opening = "The other points are checked." if (failed | unconfirmed).any() else "Verdict: checked."
        yield from (f"{opening} {checks}" for checks in what_was_checked(comparison))
    elif confirmed.any():
        gaps = {
            what: np.fmax.reduce(comparison.everywhere(name)[confirmed])
            for name, (what, _) in GAPS.items()
            if name in comparison.layout.variables  # An older stored result may lack some.
        }
        measured = {what: gap for what, gap in gaps.items() if np.isfinite(gap)}
        digits = int(-np.log10(max(*measured.values(), 1e-15)))
        opening = "At the other points the" if (failed | unconfirmed).any() else "Verdict: confirmed. The"
        listed = ", ".join(f"{what} to {gap:.0e}" for what, gap in measured.items())
        yield f"{opening} independent methods agree to {digits} digits: {listed}."
    if comparison.study.drive and not (verdict == UNSTABLE).all():
        yield "DIF does not apply under a drive. The verdict is on the limit cycle, by EOM and sidebands."
        if "spectral" in results and results["spectral"].everywhere("checked_error").max() >= 0:
            yield "The spectral method has checked the transient too."
    if comparison.study.quartic:
        yield "This verdict covers only the harmonic model that stands in for the quartic terms."
