"""Runs the stages of the workflow in memory, with no Snakemake and no files. This is `mbo.solve`."""

import os
import warnings
from collections.abc import Callable, Mapping
from typing import Any, overload

import numpy as np
import xarray as xr

from mbo.datasets.reading import InMemory, Result, merged_warnings, note_attributes, warning_attributes
from mbo.errors import AccuracyWarning
from mbo.pipeline.admission import admit, what_to_reduce
from mbo.pipeline.catalogue import identities, layout_of, stage_named
from mbo.pipeline.engine import compute, notes_of, warnings_of
from mbo.pipeline.tiling import Tiling
from mbo.results.provenance import versions
from mbo.study.formats.text import folded
from mbo.study.limits import size_in_words
from mbo.study.study import Study
from mbo.study.sweep.regions import whole

Source = str | os.PathLike[str] | Mapping[str, Any]
_SHARE_OF_MEMORY = 0.7  # that results may fill, which leaves room for the solvers' working arrays


@overload
def solve(study: Source, stage: str) -> xr.Dataset: ...
@overload
def solve(study: Source, stage: None = None) -> xr.DataTree: ...
def solve(study: Source, stage: str | None = None) -> xr.Dataset | xr.DataTree:
    """Solve a study in memory, and return the datasets that `mbo run` would store.

    Parameters
    ----------
    study
        The path of a YAML file, or a mapping with the same keys.
    stage
        The stage to return, such as "eom". By default, all that `mbo run` would compute are returned.

    Returns
    -------
    xarray.Dataset or xarray.DataTree
        The dataset of `stage`, or else a tree with a child for each stage. Values are in the study's units.
        Remarks that need no action stand in the attribute `notes`.

    Raises
    ------
    StudyError
        If the study is not valid.

    Warns
    -----
    AccuracyWarning
        If anything is missing from the result, or is less accurate than was asked. The same text stands in
        the attribute `warnings`.
    """
    wanted = None if stage is None else folded(stage)
    if wanted is not None:
        stage_named(wanted)  # refuses an unknown name before the study is read
    resolved, stages = admit(study, wanted)
    attributes = identities(resolved, stages)  # first, in case the code is edited during a long solve
    results = computed(resolved, stages)
    returned = [wanted] if wanted else stages
    for warning in merged_warnings(results[name] for name in returned).values():
        warnings.warn(warning, AccuracyWarning, stacklevel=2)
    datasets = {
        name: as_dataset(
            results[name],
            attributes[name]
            | versions()
            | warning_attributes(results[name].warnings)
            | note_attributes(results[name].notes),
        )
        for name in returned
    }
    return datasets[wanted] if wanted else xr.DataTree.from_dict(datasets)


def computed(
    study: Study, stages: list[str], amend: Callable[[InMemory], None] = lambda result: None
) -> dict[str, InMemory]:
    """Compute stages over the whole sweep, and return them by name. Each must follow those that it reads.

    `amend` may change each result in place, before any later stage reads it.
    """
    layouts = {stage: layout_of(stage, study) for stage in stages}
    needed = sum(layout.size(study.shape) for layout in layouts.values())
    if needed > _SHARE_OF_MEMORY * _physical_memory():
        message = (
            f"{size_in_words(needed)} of results will not fit in memory, "
            "though mbo run can write them to disk."
        )
        raise study.document.error((), f"{message} {what_to_reduce(study)}")
    results: dict[str, InMemory] = {}
    for name, layout in layouts.items():
        stage = stage_named(name, study)
        upstream: dict[str, Result] = {source: results[source] for source in stage.reads}
        results[name] = InMemory(layout, compute(stage, layout, whole(Tiling(stage, layout).shape), upstream))
        amend(results[name])
        results[name].warnings = warnings_of(stage, results[name], upstream)
        results[name].notes = notes_of(stage, results[name], upstream)
    return results


def _physical_memory() -> float:
    """Return the machine's memory in bytes, or infinity if the operating system does not say."""
    return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") if hasattr(os, "sysconf") else np.inf


def as_dataset(result: InMemory, attributes: dict[str, Any]) -> xr.Dataset:
    """Return a result with the names, dimensions and coordinates that its file would have."""
    layout, variables = result.layout, {}
    for name, values in result.arrays.items():
        values = values.squeeze(tuple(axis for axis, has in enumerate(layout.swept(name)) if not has))
        if words := layout.words(name):
            values = np.array(words, object)[values[..., None]][..., 0]
        variables[layout.stored(name)] = xr.Variable(
            layout.dims(name), values, layout.attributes(name), fastpath=True
        )
    coordinates = {name: (name, *entry) for name, entry in layout.coordinates.items()}
    return xr.Dataset(variables, coordinates | layout.case_columns, attributes)
