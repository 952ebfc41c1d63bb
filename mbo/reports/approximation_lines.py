"""The summary's lines on how far each master equation is from the exact answer."""

from collections.abc import Iterator, Mapping

import numpy as np

from mbo.datasets.reading import Result
from mbo.methods.observables.thermodynamics import FLOOR_MARGIN
from mbo.numerics.arrays import Array, max_abs, safe_divide
from mbo.reports.columns import results_with
from mbo.stages.approximations import kinds_of, title_of


def approximation_lines(results: Mapping[str, Result]) -> Iterator[str]:
    """Yield a paragraph on each master equation, with its worst errors and any breach of the second law.

    The stage's own notes say where positivity is broken.
    """
    if (result := results.get("approximations")) is None or not result.study.approximations:
        return
    shift = "with" if result.study.approximations.lamb_shift else "without"
    yield f"The master equations, {shift} Lamb shifts, are no part of the verdict."
    exact = results_with("steady_current", results)[0]
    for number, kind in enumerate(kinds_of(result.study)):
        sentences = [
            *_current_error(result, exact, number),
            *_infidelity(result, "steady_fidelity", "in the steady state", number),
            *_infidelity(result, "fidelity", "in time", number),
            *_second_law(result, number),
        ]
        yield f"{title_of(kind)}: {' '.join(sentences) or 'It has no value to compare.'}"


def _values(result: Result, name: str, number: int) -> Array:
    """Return a variable of one master equation over the whole sweep."""
    return np.asarray(result.everywhere(name).take(number, axis=len(result.study.shape)))


def _largest(result: Result, sizes: Array) -> Iterator[tuple[float, str]]:
    """Yield the largest of the sizes with words for its point, or nothing if all are NaN."""
    if not np.isnan(sizes).all():
        index = tuple(map(int, np.unravel_index(np.nanargmax(sizes), sizes.shape)))
        yield float(sizes[index]), result.study.describe(index)


def _current_error(result: Result, exact: Result, number: int) -> Iterator[str]:
    """Yield the relative error where the exact currents flow, and any false current where they do not."""
    currents = exact.everywhere("steady_current")
    gap = max_abs(_values(result, "steady_current", number) - currents)
    rounding = FLOOR_MARGIN * _values(result, "current_error", number)
    if "current_error" in exact.layout.variables:
        error = exact.everywhere("current_error")
        rounding = rounding + FLOOR_MARGIN * (max_abs(error) if error.ndim > gap.ndim else error)
    flows = max_abs(currents) > rounding
    up_to = "up to " * (gap.size > 1)
    for share, place in _largest(result, np.where(flows, safe_divide(gap, max_abs(currents)), np.nan)):
        amount = f"{100 * share:.3g}%" if share < 1 else f"{share:.3g} times the exact ones"
        yield f"Its steady currents are off by {up_to}{amount}{place}."
    for size, place in _largest(result, np.where(~flows & (gap > 2 * rounding), gap, np.nan)):
        yield f"It gives a current of {result.study.quoted(size, 'current')}{place}, where none flows."


def _infidelity(result: Result, name: str, when: str, number: int) -> Iterator[str]:
    if name in result.layout.variables:
        values = _values(result, name, number)
        for size, place in _largest(result, 1 - values):
            where_known = ", where it has a value" * bool(np.isnan(values).any())
            up_to = "up to " * (values.size > 1)
            yield f"Its fidelity {when} is short of 1 by {up_to}{size:.2g}{place}{where_known}."


def _second_law(result: Result, number: int) -> Iterator[str]:
    if "entropy_production_rate" in result.layout.variables:
        for _, place in result.first_of(_values(result, "entropy_production_rate", number) < 0):
            yield f"It breaks the second law{place}: its steady currents lower the baths' entropy."
