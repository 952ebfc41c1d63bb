"""Reads the folder of a finished run into the tree that `mbo.solve` would return. This is `mbo.load`."""

import json
import os
import warnings
from pathlib import Path
from typing import Any

import xarray as xr

from mbo.datasets.reading import merged_warnings
from mbo.errors import AccuracyWarning, ResultsError, UserError
from mbo.pipeline.catalogue import STAGES, open_result
from mbo.pipeline.presentation import Presentation, recorded_runs
from mbo.pipeline.solved import Solved, require_one_study
from mbo.results.storage import Stored
from mbo.study.display import Display
from mbo.study.form import from_plain

Results = xr.DataTree | xr.Dataset | str | os.PathLike[str]


def load(folder: str | os.PathLike[str]) -> xr.DataTree:
    """Read the results of `mbo run` into memory, as `mbo.solve(study)` would return them.

    No file stays open, so a later run is free to replace them.

    Parameters
    ----------
    folder
        The folder of one study, such as "results/dimer".

    Returns
    -------
    xarray.DataTree
        A tree with a child for each stage.

    Raises
    ------
    ValueError
        If the folder is missing, if its run has not finished, or if its files are from different runs.

    Warns
    -----
    AccuracyWarning
        For each warning that the run stored.

    Examples
    --------
    >>> import mbo, pathlib, subprocess, sys
    >>> _ = pathlib.Path("rod.yaml").write_text('''
    ... system: {frequencies: [200], potential: [[200]]}
    ... baths:
    ...   hot: {temperature: 300, spectrum: {kind: drude, cutoff: 500}, coupling: [20]}
    ...   cold: {temperature: 100, spectrum: {kind: drude, cutoff: 500}, coupling: [20]}
    ... stages: [landauer]
    ... ''')
    >>> command = [sys.executable, "-m", "mbo", "run", "rod.yaml"]  # This is `mbo run rod.yaml`.
    >>> _ = subprocess.run(command, check=True, capture_output=True)
    >>> list(mbo.load("results/rod"))
    ['model', 'landauer']
    """
    tree, stored = _read(Path(folder))
    for warning in merged_warnings(stored).values():
        warnings.warn(warning, AccuracyWarning, stacklevel=2)
    return tree


def solved_from(results: Results) -> Solved:
    """Return the checked results that a tree, a dataset or a folder holds."""
    if isinstance(results, str | os.PathLike):
        results = _read(Path(results))[0]
    return Solved.of(results)


def _read(folder: Path) -> tuple[xr.DataTree, list[Stored]]:
    """Return a folder's tree, and its closed results, which hold the warnings."""
    folder = folder.expanduser()
    stored = {stage: _header(path) for stage, path in _files_in(folder).items()}
    stages, presentation = _finished_run(folder, stored)
    require_one_study({stage: stored[stage].attributes for stage in stages}, f"{folder}: ")
    datasets = {
        stage: xr.load_dataset(folder / f"{stage}.nc", engine="netcdf4", decode_timedelta=False)
        for stage in stages
    }
    root = xr.Dataset(attrs=presentation.attributes())
    return xr.DataTree.from_dict({"/": root} | datasets), [stored[stage] for stage in stages]


def _files_in(folder: Path) -> dict[str, Path]:
    """Return the file of each stage that a folder has, or say why it is no folder of a study."""
    if folder.is_file():
        raise ResultsError(
            f"{folder} is a file. Give the folder of a study's results, such as results/study. "
            "For a study file use mbo.solve, and for one dataset xarray.load_dataset."
        )
    files = {stage: path for stage in STAGES if (path := folder / f"{stage}.nc").is_file()}
    if files or (folder / "records").is_dir():
        return files
    around = folder if folder.is_dir() else folder.parent
    studies = sorted(str(path.parent) for path in around.glob("*/records"))
    problem = "holds no datasets" if folder.is_dir() else "does not exist"
    advice = f"one of {', '.join(studies)}" if studies else "the folder that mbo run names at its end"
    raise ResultsError(f"{folder} {problem}. Give {advice}.")


def _header(path: Path) -> Stored:
    """Return a file's attributes and warnings, as a result that is already closed."""
    try:
        stored = open_result(path)
    except UserError as problem:
        raise ResultsError(str(problem)) from None
    stored.close()
    if stored.layout.stage != path.stem:
        raise ResultsError(f"{path} holds the {stored.layout.stage} stage. Delete it, and use mbo run again.")
    return stored


def _finished_run(folder: Path, stored: dict[str, Stored]) -> tuple[list[str], Presentation]:
    """Return the stages and the presentation of the latest run whose datasets are all in the folder."""
    present = {stage: result.attributes.get("fingerprint") for stage, result in stored.items()}
    runs = recorded_runs(folder) or _run_without_a_record(folder, present)
    for run in runs:
        if run["datasets"] and run["datasets"].items() <= present.items():
            return list(run["datasets"]), Presentation.from_attributes(run["presentation"])
    planned = runs[0]["datasets"] or {"model": None}
    missing = [f"{stage}.nc" for stage in planned if stage not in present]
    foreign = [f"{stage}.nc" for stage in planned if present.get(stage, planned[stage]) != planned[stage]]
    problems = [f"It lacks {', '.join(missing)}."] * bool(missing)
    problems += [f"Another run wrote {', '.join(foreign)}."] * bool(foreign)
    raise ResultsError(
        f"{folder} does not hold one finished run. {' '.join(problems)} Wait for its run to end, or use "
        "mbo run again, which computes only what is needed."
    )


def _run_without_a_record(folder: Path, present: dict[str, str | None]) -> list[dict[str, Any]]:
    """Return what can be known of a run whose folder has no record, as those of earlier versions have none.

    The request of its summary, in the hidden folder beside it, lists the datasets and the units to show.
    Without that, the datasets that are there are taken, and are shown in their own units.
    """
    folder = folder.resolve()
    try:
        request = json.loads((folder.parent / ".mbo/requests" / folder.name / "summary.json").read_bytes())
        datasets, display = dict(request["datasets"]), from_plain(Display, request["display"])
    except (OSError, KeyError, TypeError, ValueError):
        datasets, display = present, Display()
    return [{"datasets": datasets, "presentation": Presentation(folder.name, display).attributes()}]
