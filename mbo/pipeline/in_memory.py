"""`mbo.solve`: the stages of the workflow, with no Snakemake and no files."""

import os
import warnings
from collections.abc import Mapping
from typing import Any

import xarray as xr

from mbo.errors import AccuracyWarning, StudyError
from mbo.pipeline.admission import admit, what_to_reduce
from mbo.pipeline.costs import Costs
from mbo.pipeline.engine import compute, warnings_of
from mbo.pipeline.graph import STAGES
from mbo.pipeline.layout import layout_of
from mbo.pipeline.provenance import identity, versions
from mbo.pipeline.results import InMemory, Result
from mbo.pipeline.status import status_words
from mbo.study.limits import size_in_words
from mbo.study.regions import whole
from mbo.study.study import Study
from mbo.study.text import folded, shown, suggestion


def solve(study: str | os.PathLike[str] | Mapping[str, Any], stage: str) -> xr.Dataset:
    """The dataset that `stage` stores for a study, which is the path of a YAML file or a mapping.

    Raises `StudyError` for a bad study. Anything missing from the result, or less accurate than was
    asked, gives an `AccuracyWarning` and stands in the attribute `warnings`.
    """
    if folded(stage) not in STAGES:
        raise StudyError(
            f"{shown(stage)} is not a stage.{suggestion(str(stage), STAGES)} The stages are "
            f"{', '.join(STAGES)}."
        )
    resolved, stages = admit(study, folded(stage))
    results, attributes, fingerprints = computed(resolved, stages), {}, dict[str, str]()
    for name, result in results.items():
        attributes = identity(result.layout, fingerprints)
        fingerprints[name] = attributes["fingerprint"]
    result = results[stages[-1]]
    for warning in result.warnings:
        warnings.warn(warning, AccuracyWarning, stacklevel=2)
    return as_dataset(result, attributes | versions() | {"warnings": "\n".join(result.warnings)})


def computed(study: Study, stages: list[str]) -> dict[str, InMemory]:
    layouts = {stage: layout_of(stage, study) for stage in stages}
    needed = sum(layout.size(study.shape) for layout in layouts.values())
    if hasattr(os, "sysconf") and needed > 0.7 * os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"):
        message = (
            f"{size_in_words(needed)} of results will not fit in memory, "
            "though mbo run can write them to disk."
        )
        raise study.document.error((), f"{message} {what_to_reduce(study)}")
    results: dict[str, InMemory] = {}
    for stage, layout in layouts.items():
        upstream: dict[str, Result] = {name: results[name] for name in STAGES[stage].upstream}
        results[stage] = InMemory(layout, compute(layout, whole(Costs(layout).shape), upstream))
        results[stage].warnings = warnings_of(results[stage], upstream)
    return results


def as_dataset(result: InMemory, attributes: dict[str, Any]) -> xr.Dataset:
    layout, variables = result.layout, {}
    for name, values in result.arrays.items():
        values = values.squeeze(tuple(axis for axis, has in enumerate(layout.swept(name)) if not has))
        variables[name] = (
            layout.dims(name),
            status_words(values, "O") if name == "status" else values,
            layout.attributes(name),
        )
    return xr.Dataset(
        variables, {name: (name, *entry) for name, entry in layout.coordinates.items()}, attributes
    )
