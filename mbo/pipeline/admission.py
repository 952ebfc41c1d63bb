"""Loads a study and refuses it, before any work starts, unless its stages can be computed."""

from math import prod
from typing import Any

from mbo.pipeline.costs import Costs
from mbo.pipeline.graph import STAGES, with_upstream
from mbo.pipeline.layout import RESERVED, layout_of
from mbo.pipeline.status import instability
from mbo.study import limits
from mbo.study.document import Document
from mbo.study.limits import size_in_words
from mbo.study.model import Model
from mbo.study.resolve import resolve
from mbo.study.study import Study


def admit(source: Any, wanted: str | None = None) -> tuple[Study, list[str]]:
    """The study, and the stages to run for `wanted` or else for what the study asks."""
    document = Document.of(source)
    study = resolve(document, list(STAGES))
    for name in RESERVED.intersection(study.sweep):
        raise document.error(
            ("sweep", name),
            f"results have a dimension or a variable of this name. Rename it, say to {name}_1.",
        )
    has_density = "density_matrix" in study.resolved
    applicable = [stage for stage in STAGES if stage != "density" or has_density]
    stages = with_upstream([wanted] if wanted else study.resolved.get("stages", applicable))
    if "density" in stages and not has_density:
        raise document.error(
            ("stages",) * (not wanted), "the density stage needs density_matrix: {levels: N}. Add that key."
        )
    _check_size(study, stages)
    if has_density:
        _check_initial_quanta(study)
    _check_stability(study)
    return study, stages


def what_to_reduce(study: Study) -> str:
    keys = {
        "sweep": "sweep points",
        "times": "times",
        "frequencies": "frequencies",
        "density_matrix": "levels",
    }
    fewer = [words for key, words in keys.items() if study.resolved.get(key)]
    lean = "times" in study.resolved and study.stores_matrices and "density_matrix" not in study.resolved
    return f"Use fewer {' or '.join([*fewer, 'modes'])}" + (
        ", or set store: {matrices: false}." if lean else "."
    )


def _check_size(study: Study, stages: list[str]) -> None:
    layouts = [layout_of(stage, study) for stage in stages]
    if (total := sum(layout.size(study.shape) for layout in layouts)) > limits.RESULT_BYTES:
        message = (
            f"the results would take {size_in_words(total)}, "
            f"over the limit of {size_in_words(limits.RESULT_BYTES)}."
        )
        raise study.document.error((), f"{message} {what_to_reduce(study)}")
    for layout in layouts:
        if (memory := Costs(layout).of_block((1,) * len(study.shape)).memory) > limits.POINT_BYTES:
            message = (
                f"one point of the {layout.stage} stage needs {size_in_words(memory)} of memory, "
                "over the limit of"
            )
            unswept = study.restricted(set(study.resolved) - {"sweep"})
            raise study.document.error(
                (), f"{message} {size_in_words(limits.POINT_BYTES)}. {what_to_reduce(unswept)}"
            )


def _check_initial_quanta(study: Study) -> None:
    fock = study.resolved["initial"].get("fock", [])
    entries = fock.values() if isinstance(fock, dict) else fock
    quanta = [
        abs(study.sweep[entry.removeprefix("-")]).max() if isinstance(entry, str) else entry
        for entry in entries
    ]
    if prod(int(count) + 1 for count in quanta) > limits.FOCK_STATES:
        raise study.document.error(
            ("initial", "fock"), "this state is too high for the density stage. Use fewer quanta."
        )


def _check_stability(study: Study) -> None:
    first = None
    for region in study.distinct_regions(study.model_names):
        model = Model(study, region)
        if model.stable.any():
            return
        first = first or model
    assert first is not None
    subject = "the model is unstable"
    if study.model_names:
        subject = (
            "every point of the sweep is unstable. "
            f"For example,{study.describe([0] * len(study.shape), study.model_names)}"
        )
    raise study.document.error(
        ("system",) if first.weakness.without_baths.flat[0] else ("baths",),
        f"{subject}: {instability(first)}",
    )
