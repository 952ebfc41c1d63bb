"""The summary's lines on what a drive or a cycle does."""

from collections.abc import Iterator, Mapping

import numpy as np

from mbo.datasets.reading import Result
from mbo.methods.observables.machine import OPERATIONS
from mbo.reports.columns import results_with
from mbo.reports.mode_lines import cools_a_mode, mode_lines
from mbo.reports.otto import otto_ratio
from mbo.reports.words import counted
from mbo.study.block import Block
from mbo.study.study import Study
from mbo.study.sweep.regions import point_at


def machine_lines(results: Mapping[str, Result]) -> Iterator[str]:
    """Yield a sentence for each way in which the machine operates, on its largest useful flow.

    Those speak of the baths, and are followed by the sentences on the modes.
    """
    yield from _operation_lines(results)
    yield from mode_lines(results)


def _operation_lines(results: Mapping[str, Result]) -> Iterator[str]:
    result = next(iter(results_with("steady_power", results)), None)
    if result is None or "operation" not in result.layout.variables:
        return
    study = result.study
    operation, power = result.everywhere("operation"), result.everywhere("steady_power")
    performance, carnot = result.everywhere("performance"), result.everywhere("carnot_performance")
    for number, words in enumerate(OPERATIONS):
        operates = (operation == number) & np.isfinite(power)
        if not operates.any():
            continue
        where = f" at {operates.sum():,} of {counted(operates.size, 'point')}" * (operates.size > 1)
        if words == "none":
            yield f"The {'cycle' if study.protocol else 'drive'} does no measurable work{where}."
            continue
        useful = np.abs(power) * (performance if words in ("cools", "pumps") else 1)
        best = np.unravel_index(np.where(operates, useful, -1).argmax(), operates.shape)
        flow = {"only heats": "takes in", "does work": "gives out"}.get(words, "draws")
        most = f"At most,{study.describe(map(int, best))}, it" if operates.size > 1 else "It"
        does = "heats the baths on balance" if words == "only heats" and cools_a_mode(results) else words
        text = f"The machine {does}{where}. {most} {flow} {study.quoted(float(useful[best]), 'current')}"
        if words != "only heats":
            measure = "an efficiency" if words == "does work" else "a coefficient of performance"
            bound = "infinite" if np.isinf(carnot[best]) else f"{carnot[best]:.4g}"
            bound = "is for two temperatures only" if np.isnan(carnot[best]) else f"is {bound}"
            text += f", with {measure} of {performance[best]:.4g}. Carnot's {bound}"
            text += _beside_otto(study, tuple(map(int, best)), words)
        yield f"{text}."


def _beside_otto(study: Study, index: tuple[int, ...], operation: str) -> str:
    """Return the words on the ideal Otto cycle's performance at a point, or none if it has no meaning."""
    ratio = otto_ratio(Block(study, point_at(index)).model) if study.protocol else np.nan
    if np.isnan(ratio):
        return ""
    return f", and Otto's is {1 - ratio if operation == 'does work' else ratio / (1 - ratio):.4g}"
