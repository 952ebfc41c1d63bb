"""Chooses the datasets and the points that `mbo export` writes, and writes the file."""

import json
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from itertools import product
from math import isclose, prod
from pathlib import Path

from mbo.datasets.reading import merged_warnings
from mbo.errors import UserError
from mbo.files import atomic
from mbo.pipeline.catalogue import obstacle_to, open_result
from mbo.reports.export import extxyz, frames, molden
from mbo.reports.words import counted
from mbo.results.storage import Stored
from mbo.study.block import Block
from mbo.study.formats.text import shown
from mbo.study.study import Study
from mbo.study.sweep.regions import point_at

_MOST_FRAMES = 100_000  # No viewer steps through more, and they would fill a disk.
_MOST_LISTED = 12  # A message names at most so many values.
_SAME_VALUE = 1e-5  # Messages give swept values to six digits, and those must select them.
_SIGNATURE_BYTES = 4096  # The mark by which we know our own files lies within these.


def export(
    folder: Path, format_name: str, output: Path | None, chosen: Mapping[str, str], steady: bool
) -> str:
    """Write a file for a viewer from the results of one study, and return a message on what it holds.

    Parameters
    ----------
    folder
        The folder of the study's datasets.
    format_name
        Either "extxyz" or "molden".
    output
        The file to write. By default it lies in `folder`.
    chosen
        The values, as typed, to which some swept names are restricted.
    steady
        If it is true, the steady state is written although there is a transient.
    """
    with _opened(folder, () if format_name == "molden" else ("fourier", "eom", "observables")) as results:
        positions = _positions(results["model"].study, chosen)
        if format_name == "molden":
            path, signature = output or folder / "modes.molden", molden.SIGNATURE
            pieces, contents = _normal_modes(results["model"].study, positions)
        else:
            path, signature = output or folder / "structure.xyz", extxyz.SIGNATURE
            pieces, contents = _frames(folder, results, positions, steady)
        _write(path, pieces, signature)
        warnings = [f"Warning: {text}" for text in merged_warnings(results.values()).values()]
    return "\n".join([f"Wrote {path}, with {contents}", *warnings])


@contextmanager
def _opened(folder: Path, stages: Iterable[str]) -> Iterator[dict[str, Stored]]:
    """Open the model of a structure, and those of the `stages` that the folder has."""
    if not folder.is_dir():
        raise UserError(f"{folder}: there is no such folder. Give a study's results, such as results/study.")
    if not (folder / "model.nc").is_file():
        studies = sorted(str(path.parent) for path in folder.glob("*/model.nc"))[:_MOST_LISTED]
        advice = (
            f"Give one study's folder: {', '.join(studies)}" if studies else "Give one that mbo run wrote"
        )
        raise UserError(f"{folder}: this folder has no model.nc. {advice}.")
    with ExitStack() as stack:
        paths = {stage: folder / f"{stage}.nc" for stage in ("model", *stages)}
        results = {
            stage: stack.enter_context(closing(open_result(path)))
            for stage, path in paths.items()
            if path.is_file()
        }
        if results["model"].study.structure is None:
            raise UserError(f"{folder}: this study has no atoms to show. Export one with system.structure.")
        for stage, result in results.items():
            sources = json.loads(result.attributes.get("input_hashes", "{}"))
            is_stale = any(
                results[source].attributes.get("fingerprint") != sources[source]
                for source in sources.keys() & results.keys()
            )
            if is_stale or result.layout.stage != stage:
                raise UserError(
                    f"{paths[stage]}: this is not of the same run as the others. Run the study again."
                )
        yield results


def _positions(study: Study, chosen: Mapping[str, str]) -> list[list[int]]:
    """Return the positions that are left along each dimension of the sweep."""
    positions = {dim: list(range(len(grid))) for dim, grid in study.grids.items()}
    for name, typed in chosen.items():
        if name not in study.columns:
            advice = f"Use one of {', '.join(study.columns)}" if study.columns else "Leave out --at"
            raise UserError(f"--at: the study does not sweep {shown(name)}. {advice}.")
        dim, grid = study.columns[name]
        unit = study.suffix(study.shown_unit(name).label)
        left = positions[dim]
        positions[dim] = [at for at in left if _is_meant(grid.cached_points[at], typed, unit.strip())]
        if not positions[dim]:
            values = ", ".join(study.shown_value(name, at) for at in left[:_MOST_LISTED])
            more = f", and {len(left) - _MOST_LISTED:,} more" * (len(left) > _MOST_LISTED)
            raise UserError(f"--at: {name} is never {shown(typed)}. Its values are {values}{unit}{more}.")
    return list(positions.values())


def _is_meant(value: str | float, typed: str, unit: str) -> bool:
    if isinstance(value, str):
        return value == typed
    try:
        return isclose(value, float(typed.removesuffix(unit)), rel_tol=_SAME_VALUE)
    except ValueError:
        return False


def _normal_modes(study: Study, positions: list[list[int]]) -> tuple[Iterable[str], str]:
    """Return the Molden file of the first point that is left, and words on it."""
    index = tuple(left[0] for left in positions)
    block, place = Block(study, point_at(index)), study.describe(index, study.system.names)
    if block.undefined.any():
        raise UserError(f"An expression has no value{study.describe(index)}. Choose another point with --at.")
    has_others = any(len(left) > 1 and dim in study.system.names for dim, left in zip(study.grids, positions))
    advice = " The file holds one structure. Choose another with --at NAME=VALUE." * has_others
    return [molden.text_of(study, index)], f"{block.modes} normal modes{place}.{advice}"


def _frames(
    folder: Path, results: dict[str, Stored], positions: list[list[int]], steady: bool
) -> tuple[Iterable[str], str]:
    """Return the text of each frame of extended XYZ, and words on them."""
    points = prod(map(len, positions))
    if not steady and (source := frames.history_of_temperatures(results)):
        times, frames_at = results[source[0]].layout.length("time"), frames.transient_frames
        count, what = points * times, f"the transient at {counted(times, 'time')}"
    elif frames.holds(results, "fourier", "atom_temperature"):
        count, what, frames_at = points, "the steady state", frames.steady_frames
    elif obstacle := obstacle_to("fourier", results["model"].study):
        raise UserError(
            f"{folder}: this study has no steady temperatures of atoms, as {obstacle.partition('. ')[0]}. "
            "Export a transient, which needs times and the stage observables, or use --format molden."
        )
    else:
        raise UserError(
            f"{folder}: the atoms' steady temperatures are missing. Add fourier to the study's stages and "
            "run it again, or use --format molden."
        )
    if count > _MOST_FRAMES:
        raise UserError(
            f"{folder}: {count:,} frames are over the limit of {_MOST_FRAMES:,}. Choose with --at."
        )
    pieces = (extxyz.text_of(frame) for index in product(*positions) for frame in frames_at(results, index))
    return pieces, f"{counted(count, 'frame')}: {what}{f', for each of {points:,} points' * (points > 1)}."


def _write(path: Path, pieces: Iterable[str], signature: re.Pattern[bytes]) -> None:
    """Write a file, unless that would replace one that is no earlier export in this format."""
    try:
        if path.exists() and not (path.is_file() and _has_signature(path, signature)):
            raise UserError(
                f"{path}: this exists, and is no earlier export in this format. Move it, or name another "
                "file with --output."
            )
        with atomic(path.resolve()) as temporary, temporary.open("w", encoding="ascii") as file:
            file.writelines(pieces)
    except OSError as problem:
        raise UserError(
            f"{path}: this cannot be written ({problem.strerror}). Name another file with --output."
        ) from None


def _has_signature(path: Path, signature: re.Pattern[bytes]) -> bool:
    with path.open("rb") as file:
        return bool(signature.search(file.read(_SIGNATURE_BYTES)))
