"""Runs the stages of the workflow in memory, with no Snakemake and no files. This is `mbo.solve`."""

import os
import warnings
from collections.abc import Callable, Mapping
from typing import Any, overload

import numpy as np
import xarray as xr

from mbo.datasets.reading import InMemory, Result, merged_warnings, note_attributes, warning_attributes
from mbo.errors import AccuracyWarning, StudyError
from mbo.pipeline.admission import admit, what_to_reduce
from mbo.pipeline.catalogue import STAGES, identities, layout_of, stage_named
from mbo.pipeline.engine import compute, notes_of, warnings_of
from mbo.pipeline.labelling import as_dataset
from mbo.pipeline.lookup import find_variable
from mbo.pipeline.presentation import Presentation
from mbo.pipeline.progress import Progress, is_watched
from mbo.pipeline.tiling import Tiling
from mbo.results.provenance import versions
from mbo.study.block import BlockKeeper
from mbo.study.formats.text import Unreadable, folded, shown
from mbo.study.limits import size_in_words
from mbo.study.reading.expressions import is_a_quantity
from mbo.study.study import Study
from mbo.study.sweep.regions import whole

Source = str | os.PathLike[str] | Mapping[str, Any]
_SHARE_OF_MEMORY = 0.7  # that results may fill, which leaves room for the solvers' working arrays


@overload
def solve(study: Source, stage: str, *, parameters: Mapping[str, Any] | None = None) -> xr.Dataset: ...
@overload
def solve(
    study: Source, stage: None = None, *, parameters: Mapping[str, Any] | None = None
) -> xr.DataTree: ...
def solve(
    study: Source, stage: str | None = None, *, parameters: Mapping[str, Any] | None = None
) -> xr.Dataset | xr.DataTree:
    """Solve a study in memory, and return the datasets that `mbo run` would store.

    No file is written. A long solve shows a progress bar in a terminal or a notebook, and can be interrupted.

    Parameters
    ----------
    study
        The path of a YAML file, or a mapping with the same keys.
    stage
        The stage to return, such as "eom". By default, all that `mbo run` would compute are returned.
    parameters
        New values for some of the study's `parameters`, as `--set` gives them. Each is a number in the
        study's units, or text such as "25 meV". The result records them within its attribute `study`.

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

    Examples
    --------
    >>> import mbo
    >>> bath = {"spectrum": {"kind": "drude", "cutoff": 500}, "coupling": [20]}
    >>> study = {
    ...     "parameters": {"T": 300},
    ...     "system": {"frequencies": [200], "potential": [[200]]},
    ...     "baths": {"left": bath | {"temperature": "T"}, "right": bath | {"temperature": 100}},
    ... }
    >>> mbo.solve(study)["comparison"]["verdict"].item()
    'confirmed'
    >>> cooled = mbo.solve(study, "landauer", parameters={"T": "50 K"})
    >>> cooled["steady_current"].sel(bath="left").item() < 0  # Heat now flows into the left bath.
    True
    """
    overrides = _overrides(parameters)
    wanted = None if stage is None else folded(stage)
    if wanted is not None and wanted not in STAGES:
        _refuse_a_variable(study, str(stage), overrides)
        stage_named(wanted)  # refuses the name, and lists the stages
    blocks = BlockKeeper()
    resolved, stages = admit(study, wanted, overrides, blocks.at)
    attributes = identities(resolved, stages)  # first, in case the code is edited during a long solve
    results = solve_tilings(tilings_of(resolved, stages), {}, shows_progress=is_watched(), blocks=blocks)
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
    presentation = Presentation.of(resolved).attributes()
    if not wanted:
        return xr.DataTree.from_dict({"/": xr.Dataset(attrs=presentation)} | datasets)
    datasets[wanted].encoding |= presentation  # The attributes stay those of the stored file.
    return datasets[wanted]


def _overrides(parameters: Mapping[str, Any] | None) -> dict[str, Any]:
    if parameters is None:
        return {}
    if not isinstance(parameters, Mapping):
        raise StudyError(f'parameters must be a mapping such as {{"T": 300}}, not {shown(parameters)}.')
    return {str(name): plain_value(value) for name, value in parameters.items()}


def plain_value(value: Any) -> Any:
    """Return a quantity of pint's as text, and NumPy's or xarray's number as Python's. Others stay."""
    if is_a_quantity(value):
        return f"{value.magnitude} {value.units:~}" if np.ndim(value.magnitude) == 0 else value
    return np.asarray(value).item() if hasattr(value, "__array__") and np.size(value) == 1 else value


def _refuse_a_variable(study: Source, name: str, overrides: dict[str, Any]) -> None:
    """Say which stage holds the variable `name`, if the study has one."""
    try:
        stage = find_variable(admit(study, None, overrides)[0], name, STAGES)[0].stage
    except (StudyError, Unreadable):
        stage = next((stage for stage in STAGES if name in stage_named(stage).variables), "")
    if stage:
        raise StudyError(
            f"{name} is not a stage, but a variable of the {stage} stage. "
            f'Use mbo.solve(study, "{stage}")["{name}"].'
        )


def computed(
    study: Study, stages: list[str], amend: Callable[[InMemory], None] = lambda result: None
) -> dict[str, InMemory]:
    """Compute stages over the whole sweep, and return them by name. Each must follow those that it reads.

    `amend` may change each result in place, before any later stage reads it.
    """
    return solve_tilings(tilings_of(study, stages), {}, amend)


def tilings_of(study: Study, stages: list[str]) -> dict[str, Tiling]:
    """Return how each stage cuts up the sweep, and refuse a study whose results would not fit in memory."""
    layouts = {stage: layout_of(stage, study) for stage in stages}
    needed = sum(layout.size(study.shape) for layout in layouts.values())
    if needed > _SHARE_OF_MEMORY * _physical_memory():
        message = (
            f"{size_in_words(needed)} of results will not fit in memory, "
            "though mbo run can write them to disk."
        )
        raise study.document.error((), f"{message} {what_to_reduce(study)}")
    return {name: Tiling(stage_named(name, study), layout) for name, layout in layouts.items()}


def solve_tilings(
    tilings: Mapping[str, Tiling],
    known: Mapping[str, InMemory],
    amend: Callable[[InMemory], None] = lambda result: None,
    shows_progress: bool = False,
    blocks: BlockKeeper | None = None,
) -> dict[str, InMemory]:
    """Compute the stages of these tilings as `computed` does, but for those whose results are `known`.

    If `shows_progress`, a long computation shows a bar. `blocks` may hold a model that is already built.
    """
    results, blocks = dict(known), blocks or BlockKeeper()
    tilings = {name: tiling for name, tiling in tilings.items() if name not in known}
    seconds = {name: each.of_chunk(each.shape).seconds for name, each in tilings.items() if shows_progress}
    with Progress(seconds) as progress:
        for name, tiling in tilings.items():
            stage, layout = tiling.stage, tiling.layout
            upstream: dict[str, Result] = {source: results[source] for source in stage.reads}
            region = whole(tiling.shape)
            arrays = compute(
                progress.following(tiling), layout, region, upstream, tiling=tiling, block_at=blocks.at
            )
            results[name] = InMemory(layout, arrays)
            amend(results[name])
            results[name].warnings = warnings_of(stage, results[name], upstream)
            results[name].notes = notes_of(stage, results[name], upstream)
    return results


def _physical_memory() -> float:
    """Return the machine's memory in bytes, or infinity if the operating system does not say."""
    return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") if hasattr(os, "sysconf") else np.inf
