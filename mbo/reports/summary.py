"""A few lines on a finished study: its currents, the verdict and every warning."""

import textwrap
from collections.abc import Iterator
from math import prod

import numpy as np

from mbo.files import write_text
from mbo.methods.agreement import METHODS
from mbo.numerics.arrays import Array
from mbo.reports.product import Product
from mbo.reports.words import aligned, counted, described
from mbo.results.reading import merged_warnings
from mbo.results.status import OK
from mbo.results.storage import Stored
from mbo.stages.catalogue import obstacle_to
from mbo.stages.comparison import GAPS, doubts
from mbo.study.regions import point_at

_ROWS = 8


def write(product: Product) -> None:
    results, (path,) = product.results(), product.outputs
    study = next(iter(results.values())).layout.study
    warnings = list(merged_warnings(results.values()).values())
    lines = [f"{path.parent.name}: {described(study)}", *_currents(results)]
    prose = [*_unstable(results), *_verdict(results)]
    for doubt in (
        doubts(results["comparison"])
        if any("Verdict: unconfirmed" in text for text in prose) and "comparison" in results
        else ()
    ):
        warnings = [warning.replace(doubt, "").strip() for warning in warnings]  # the verdict has said it
    prose += [f"Warning: {warning}" for warning in warnings if warning]
    write_text(
        path,
        "\n".join([*lines, *(textwrap.fill(text, 80, subsequent_indent="  ") for text in prose)]) + "\n",
    )


def _currents(results: dict[str, Stored]) -> Iterator[str]:
    if not (methods := [method for method in METHODS if method in results]):
        return
    study = results[methods[0]].layout.study
    count, baths = prod(study.shape), list(study.baths)
    shown = np.unique(np.linspace(0, count - 1, max(1, _ROWS // len(baths))).round().astype(int))
    rows = [[*study.sweep, "bath", *methods]]
    floors = []
    for position in shown:
        index = tuple(map(int, np.unravel_index(position, study.shape)))
        currents = [results[method].read("steady_current", point_at(index)).ravel() for method in methods]
        for method, current in zip(methods, currents):
            if method != "landauer":
                floor = results[method].read("current_floor", point_at(index)).item()
                if np.abs(current).min() < floor:
                    floors.append(floor)
        where = [f"{values[at]:.6g}" for values, at in zip(study.sweep.values(), index)]
        rows += [
            [*where, bath, *(f"{current[number]:.8e}" for current in currents)]
            for number, bath in enumerate(baths[: 2 * _ROWS])
        ]
    part = f", at {len(shown)} points (all are in steady.csv)" if len(shown) < count else ""
    yield f"Steady current out of each bath ({study.units['current'].label}){part}:"
    yield aligned(rows)
    if floors:
        yield f"EOM and DIF cannot tell a current below {max(floors):.0e} from 0."


def _unstable(results: dict[str, Stored]) -> Iterator[str]:
    if result := next((result for result in results.values() if "status" in result.layout.variables), None):
        unstable = result.everywhere("status") != OK
        for first, _ in result.first_of(unstable):
            cause = result.layout.words("status")[result.read("status", point_at(first)).item()].removeprefix(
                "unstable: "
            )
            place = result.layout.study.describe(first)
            yield (
                f"{unstable.sum():,} of {counted(unstable.size, 'point')} are unstable, and NaN: "
                f"see status. The first is{place}, where {cause}."
            )


def _verdict(results: dict[str, Stored]) -> Iterator[str]:
    if (comparison := results.get("comparison")) is None:
        ran = [stage for stage in (*METHODS, "fourier") if stage in results]
        reason = f"Only {ran[0]} ran" if len(ran) == 1 else "The methods were not compared"
        remedy = (
            ""
            if obstacle_to("comparison", next(iter(results.values())).study)
            else " To compare them, add comparison to stages."
        )
        yield f"Verdict: unconfirmed. {reason}.{remedy}"
        return
    verdict = comparison.everywhere("verdict")
    confirmed, unconfirmed, failed = (verdict == number for number in range(3))

    def where(found: Array) -> str:
        return f" at {found.sum():,} of {counted(verdict.size, 'point')}" * (not found.all())

    if failed.any():
        yield f"Verdict: failed{where(failed)}. THE METHODS DISAGREE."
    elif unconfirmed.any():
        reasons = list(doubts(comparison))
        if results["dif"].everywhere("closure_from_eom").any():
            reasons.append("DIF borrowed from the EOM. Use the EOM's values, and Landauer's currents.")
        yield f"Verdict: unconfirmed{where(unconfirmed)}. {' '.join(reasons)}"
    if confirmed.any():
        gaps = {
            what: np.fmax.reduce(comparison.everywhere(name)[confirmed]) for name, (what, _) in GAPS.items()
        }
        measured = {what: gap for what, gap in gaps.items() if np.isfinite(gap)}
        digits = int(-np.log10(max(*measured.values(), 1e-15)))
        opening = "At the other points the" if (failed | unconfirmed).any() else "Verdict: confirmed. The"
        listed = ", ".join(f"{what} to {gap:.0e}" for what, gap in measured.items())
        yield f"{opening} independent methods agree to {digits} digits: {listed}."
