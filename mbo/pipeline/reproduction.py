"""Computes a result again from nothing but its file, and compares the two. This is `mbo reproduce`."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from mbo.datasets.reading import InMemory, Result
from mbo.datasets.scales import TOLERANCE
from mbo.errors import UserError
from mbo.model.spectra.spectrum import KINDS
from mbo.pipeline.catalogue import layout_of, obstacle_to, open_result, with_upstream
from mbo.pipeline.growth import Selection, earlier_values, put
from mbo.pipeline.in_memory import computed
from mbo.pipeline.labelling import as_dataset
from mbo.results.differences import differences
from mbo.results.fingerprints import digest
from mbo.results.lineage import Lineages, lineages_in
from mbo.results.matching import ABSENT, earlier_positions
from mbo.results.provenance import stage_code_hash, versions
from mbo.study.formats.text import shown
from mbo.study.study import Study


def reproduce(path: Path) -> tuple[bool, str]:
    """Compute a stored result again from the study that its file holds.

    Returns
    -------
    tuple
        Whether every variable matches to within `TOLERANCE` on its own scale, and a report for the user. The
        report gives the largest difference, and what has changed in the code and the libraries.
    """
    if not path.is_file():
        raise UserError(f"{path}: there is no such file. Give a result, such as results/study/eom.nc.")
    stored = open_result(path)
    stored.close()
    layout, attributes = stored.layout, stored.attributes
    if digest(attributes["study"]) != attributes.get("study_hash"):
        return (
            False,
            f"{path}: MISMATCH. The stored study does not have its stored hash, so the file was altered.",
        )
    kinds = {term.kind for bath in layout.study.baths.values() for term in bath.terms}
    if unknown := sorted(kinds - {*KINDS, "formula", "table"}):
        raise UserError(
            f"{path}: the spectrum of kind {shown(unknown[0])} was Python code, which a file cannot hold. "
            "Run its script again."
        )
    if obstacle_to(layout.stage, layout.study):
        return False, f"{path}: MISMATCH. Its study has no {layout.stage} stage, so the file was altered."
    try:
        lineages = lineages_in(attributes)
        replay = _Replay(layout.study, lineages)
    except (AttributeError, KeyError, TypeError, ValueError, UserError):
        return False, f"{path}: MISMATCH. Its record of reused points does not fit, so the file was altered."
    results = computed(layout.study, with_upstream([layout.stage], layout.study), replay.amend)
    with xr.open_dataset(path, decode_timedelta=False) as old:
        fresh = as_dataset(results[layout.stage], {})
        gaps = differences(old, fresh, layout)
        lacking = [str(name) for name in fresh.variables if name not in old.variables]
        if not set(fresh.data_vars) & set(old.data_vars):
            return False, f"{path}: MISMATCH. It holds none of the variables of its stage."
    worst = max(gaps, key=lambda name: gaps[name])
    mismatched = [name for name, difference in gaps.items() if difference > TOLERANCE]
    lines = [f"{path}: MISMATCH in {', '.join(mismatched)}." if mismatched else f"{path}: reproduced."]
    if gaps[worst] == 0:
        lines.append("The largest difference is 0: every value is the same to the last bit.")
    elif np.isinf(gaps[worst]):
        lines.append(
            f"The largest difference is in {worst}, which is unknown or differs in its shape, labels or NaNs."
        )
    else:
        lines.append(
            f"The largest difference is {gaps[worst]:.2e}, in {worst}, "
            f"relative to its size (the limit is {TOLERANCE:.0e})."
        )
    if lineages:
        lines.append("Points that were kept from an earlier sweep were computed again as part of that sweep.")
    if lacking:
        lines.append(f"Not compared, since the file lacks them: {', '.join(lacking)}.")
    if mismatched:
        lines += _fit_remark(results.get("decomposition"))
    lines += list(_changes(attributes, layout.modules)) or ["The code and the versions are the same."]
    return not mismatched, "\n".join(lines)


class _Replay:
    """Computes the points that a result has reused as they were first computed, within an earlier sweep.

    A fit that is tuned to the sweep would otherwise move them within its error, which is more than rounding.
    """

    def __init__(self, study: Study, lineages: Lineages) -> None:
        # For each stage, the earlier studies, each with the points that it gave and their positions in it.
        self.sources: dict[str, list[tuple[Study, Selection, Selection]]] = {}
        self.results: dict[Study, dict[str, InMemory]] = {}
        studies: dict[str, Study] = {}
        for stage, lineage in lineages.items():
            for run in lineage:
                earlier = studies.setdefault(json.dumps([run.sweep, run.realisations]), run.study_from(study))
                positions = earlier_positions(layout_of(stage, study).study, earlier)
                if positions is None or tuple(map(len, run.kept)) != study.shape:
                    raise ValueError("The record is of another sweep.")
                # A value that has drifted by rounding over several sweeps may no longer be found.
                kept = [np.flatnonzero(flags & (at != ABSENT)) for flags, at in zip(run.is_kept, positions)]
                if all(map(len, kept)):
                    there = [where[at] for where, at in zip(positions, kept)]
                    self.sources.setdefault(stage, []).append((earlier, kept, there))

    def amend(self, result: InMemory) -> None:
        """Replace the reused points of a fresh result. The oldest sweep that has a point comes last."""
        layout = result.layout
        for earlier, kept, there in reversed(self.sources.get(layout.stage, [])):
            if earlier not in self.results:
                stages = [
                    name for name, runs in self.sources.items() if any(run[0] is earlier for run in runs)
                ]
                self.results[earlier] = computed(earlier, with_upstream(stages, earlier))
            put(
                layout,
                result.arrays,
                kept,
                earlier_values(layout, self.results[earlier][layout.stage], there),
            )


def _fit_remark(decomposition: Result | None) -> Iterator[str]:
    """Yield a remark if the baths were fitted, since a fit need not repeat on another machine."""
    if decomposition is None:
        return
    study = decomposition.study
    if study.fitting.method == "prony" or not all(
        term.has_poles for bath in study.baths.values() for term in bath.terms
    ):
        yield (
            f"The baths were fitted, to {decomposition.everywhere('decomposition_error').max():.0e}. "
            "Another processor or library can lead to another fit that is as good. That moves the poles, "
            "and other results within their stored errors."
        )


def _changes(attributes: dict[str, Any], modules: tuple[str, ...]) -> Iterator[str]:
    """Yield a sentence for each version, and for the stage's code, if it differs from the stored one."""

    def versions_in(source: dict[str, Any]) -> dict[str, str]:
        of_mbo = {
            "mbo": source.get("mbo_version", "unknown"),
            "mbo's commit": source.get("mbo_commit", "unknown"),
        }
        try:
            return of_mbo | dict(json.loads(source["library_versions"]))
        except (KeyError, TypeError, ValueError):
            return of_mbo

    stored_versions = versions_in(attributes)
    for name, now in versions_in(versions()).items():
        if stored_versions.get(name) != now:
            yield f"Changed: {name} was {stored_versions.get(name, 'unknown')}, and is {now}."
    if attributes.get("code_hash") != stage_code_hash(*modules):
        yield f"Changed: the code of the {attributes['stage']} stage."
