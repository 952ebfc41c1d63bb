"""A few lines on a finished study: its currents, the verdict and every warning."""

import textwrap
from collections.abc import Iterator
from math import prod

import numpy as np

from mbo.files import write_text
from mbo.methods.agreement import METHODS, RELATIVE
from mbo.reports.product import Product
from mbo.reports.words import aligned, counted, described
from mbo.results.status import OK
from mbo.results.storage import Stored
from mbo.study.regions import point_at

_ROWS = 8


def write(product: Product) -> None:
    results, (path,) = product.results(), product.outputs
    study = next(iter(results.values())).layout.study
    warnings = dict.fromkeys(warning for result in results.values() for warning in result.warnings)
    lines = [f"{path.parent.name}: {described(study)}", *_currents(results)]
    prose = [*_unstable(results), *_verdict(results), *(f"Warning: {warning}" for warning in warnings)]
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
        yield "Not compared: the study's stages leave out the comparison."
    elif not (agrees := comparison.everywhere("agrees")).all():
        yield f"Verdict: THE METHODS DISAGREE at {counted(int((~agrees).sum()), 'point')}."
    else:
        discrepancy, below = comparison.everywhere("discrepancy"), comparison.everywhere("below_floor")
        measured = discrepancy[~below & np.isfinite(discrepancy)]
        if not measured.size:
            yield (
                "Verdict: the methods agree within the floor of EOM and DIF, "
                "which is too high to confirm the current."
            )
        else:
            why = (
                ", within the floor and the measured error of the decomposition"
                if measured.max() > RELATIVE
                else ""
            )
            where = " wherever the current is above the floor" if below.any() else ""
            yield (
                f"Verdict: the three methods agree{why}. "
                f"They differ by at most {measured.max():.1e} of the current{where}."
            )
