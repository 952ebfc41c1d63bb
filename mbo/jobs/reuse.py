"""Decides which points of earlier results a run can keep, and keeps those results safe until it has ended.

A result can give points if the present study and code, with that result's sweep put in, would have its
fingerprint, and if its bytes are still those that its job wrote. Snakemake deletes a job's output before it
runs the job, so such a result first gets a second name in the hidden folder, which stays until a run ends
well. A run that is killed at any moment therefore loses none of it.

A stage that is fitted to the sweep, as the decomposition is, changes a little when the sweep does, and is
always computed again. The stages that read it are compared with each other far more tightly than the fit is
accurate. So they keep a point either all together, each from the same earlier sweep, or not at all.
"""

import json
import os
import shutil
from collections.abc import Iterator
from dataclasses import dataclass, replace
from math import prod
from pathlib import Path
from typing import Any

from mbo.datasets.cost import Cost
from mbo.datasets.layout import FORMAT_VERSION
from mbo.errors import UserError
from mbo.files import atomic, write_if_changed
from mbo.jobs.locations import earlier_results_of
from mbo.jobs.staleness import attributes_of, content_hash, fingerprint_of, read_record
from mbo.pipeline.catalogue import identities, layout_of, open_result, stage_named, with_upstream
from mbo.pipeline.growth import Growth, can_hold, is_point_by_point
from mbo.pipeline.tiling import CHUNK_BYTES, CHUNK_SECONDS, Tiling, spans_of_parts
from mbo.results.lineage import (
    EarlierRun,
    Lineage,
    Lineages,
    carried_over,
    kept_count,
    lineages_in,
    shared_length,
)
from mbo.results.matching import earlier_positions
from mbo.study.study import Study
from mbo.study.sweep.regions import Region, blocks_of, shape_of, shifted

_SOURCE = ("fingerprint", "mbo_version", "mbo_commit", "library_versions")
# What reading a result, or trying the study with its sweep, raises if the two have nothing in common.
_UNUSABLE = (UserError, OSError, RuntimeError, ValueError, KeyError, TypeError, AttributeError)


@dataclass(frozen=True)
class Reuse:
    """The points that a stage takes from an earlier result.

    Attributes
    ----------
    path, record
        That result's file, and the record of the job that wrote it.
    lineage
        The runs that solved those points.
    upstream
        The lineages of the stages that the result was made from, with its own run added to each.
    """

    path: Path
    record: dict[str, Any]
    lineage: Lineage
    upstream: Lineages


@dataclass(frozen=True)
class Standing:
    """The state of a stage's dataset: whether it is up to date, and which earlier points it could keep."""

    is_current: bool
    reuse: Reuse | None = None


def standings(
    study: Study, fingerprints: dict[str, str], out: Path, name: str, reuses: bool = True
) -> dict[str, Standing]:
    """Return what is left to do in each stage of the study `name`, given the `fingerprints` that they need.

    No job is given earlier points unless `reuses` is true. This writes nothing.
    """
    files = {stage: out / name / f"{stage}.nc" for stage in fingerprints}
    stored = {
        stage: _stored_lineages(path)
        for stage, path in files.items()
        if fingerprint_of(path) == fingerprints[stage]
    }
    offers = {
        stage: list(_offers(study, stage, out, name, stage in stored)) if reuses else [] for stage in files
    }

    fitted = {stage for stage in files if stage_named(stage).fitted_to_sweep}
    readers = [
        stage
        for stage in files
        if is_point_by_point(stage_named(stage)) and fitted & set(stage_named(stage, study).reads)
    ]
    longest = {
        stage: max((offer.lineage for offer in offers[stage]), key=kept_count, default=[])
        for stage in readers
    }
    held = [stored[stage].get(stage, []) if stage in stored else longest[stage] for stage in readers]
    shared = held[0][: shared_length(*held)] if held else []

    def is_shared(lineage: Lineage) -> bool:
        return len(lineage) == len(shared) == shared_length(lineage, shared)

    result = {}
    for stage in files:
        sources = [source for source in with_upstream([stage], study) if source in readers]
        is_current = stage in stored and all(is_shared(stored[stage].get(source, [])) for source in sources)
        if stage in readers:
            cut = (replace(offer, lineage=offer.lineage[: len(shared)]) for offer in offers[stage])
            usable = [offer for offer in cut if shared and is_shared(offer.lineage)]
        else:
            usable = [
                one for one in offers[stage] if all(is_shared(one.upstream[source]) for source in sources)
            ]
        reuse = max(usable, key=lambda offer: kept_count(offer.lineage), default=None)
        if is_current and reuse and reuse.lineage != stored[stage].get(stage):
            reuse = None  # if Snakemake repeats the job, it must give the same dataset again
        result[stage] = Standing(is_current, reuse)
    return result


def _stored_lineages(path: Path) -> Lineages:
    try:
        return lineages_in(attributes_of(path))
    except _UNUSABLE:
        return {}


def _offers(study: Study, stage: str, out: Path, name: str, has_fingerprint: bool) -> Iterator[Reuse]:
    """Yield each sound result of a stage that has points of the study's sweep."""
    if not study.shape or not is_point_by_point(stage_named(stage)):
        return
    kept = sorted((out / earlier_results_of(name, stage)).glob("*.nc"))
    files = {path: path.with_suffix(".json") for path in kept}
    if not has_fingerprint:
        files[out / name / f"{stage}.nc"] = out / name / "records" / f"{stage}.json"
    for path, record in files.items():
        try:
            offer = _offer(study, stage, path, read_record(record))
        except _UNUSABLE:
            continue
        if offer:
            yield offer


def _offer(study: Study, stage: str, path: Path, record: dict[str, Any]) -> Reuse | None:
    # The hash comes first, since a damaged file could crash the library that reads it.
    if "sha256" not in record or content_hash(path) != record["sha256"]:
        return None
    earlier = open_result(path)
    earlier.close()
    attributes, layout = earlier.attributes, layout_of(stage, study)
    positions = earlier_positions(layout.study, earlier.study)
    if positions is None or attributes["format_version"] != FORMAT_VERSION:
        return None
    joint = {name for each in with_upstream([stage], study) for name in stage_named(each).joint_names(study)}
    for name, where in zip(study.grids, positions):
        if name in joint and sorted(where) != list(range(len(earlier.study.grids[name]))):
            return None
    source = {key: str(attributes[key]) for key in _SOURCE}
    run = EarlierRun.of(earlier.study, source, record["fit_warnings"])
    # The parameters have been written into the entries, so one that matters shows there.
    with_its_sweep = replace(run.study_from(study), parameters=earlier.study.parameters)
    if identities(with_its_sweep, [stage])[stage]["fingerprint"] != attributes["fingerprint"]:
        return None
    stored = lineages_in(attributes)
    lineages = {
        name: carried_over([*stored.get(name, []), run], positions) for name in with_upstream([stage], study)
    }
    if not lineages[stage] or not can_hold(layout, earlier.layout):
        return None
    return Reuse(path, record, lineages[stage], lineages)


def keep_safe(reuse: Reuse, out: Path, name: str, stage: str) -> str:
    """Give an earlier result a second name where Snakemake leaves it alone. Return its path from `out`."""
    safe = f"{earlier_results_of(name, stage)}/{reuse.record['sha256'][:16]}.nc"
    path = out / safe
    write_if_changed(path.with_suffix(".json"), json.dumps(reuse.record))
    if not (path.is_file() and path.samefile(reuse.path)):
        path.unlink(missing_ok=True)
        try:
            os.link(reuse.path, path)
        except OSError:  # some file systems have no hard links
            with atomic(path) as temporary:
                shutil.copyfile(reuse.path, temporary)
    return safe


@dataclass(frozen=True)
class NewPoints:
    """The points that a stage has yet to solve, cut into the regions of its jobs.

    The regions are in the working order of `growth`, and `costs` has the cost of a job on each, which does
    so many `parts` of it. If `is_one_job`, they are too few to repay a job each, and the job that stores the
    dataset solves them all.
    """

    growth: Growth
    regions: list[Region]
    costs: list[Cost]
    parts: int
    is_one_job: bool

    @property
    def chunks(self) -> int:
        """The number of chunks into which the new points are cut, unless one job solves them all."""
        all_parts = self.growth.stage.parts(self.growth.layout.study)
        return len(self.regions) * len(spans_of_parts(all_parts, self.parts))

    @classmethod
    def of(cls, study: Study, stage: str, reuse: Reuse, chunk_size: int | None) -> "NewPoints":
        """Cut the points that are not reused into chunks of at most `chunk_size`, or else by their cost."""
        growth = Growth(stage_named(stage, study), layout_of(stage, study), reuse.lineage[-1].is_kept)
        regions, costs = [], []
        rectangles, all_parts = growth.new_regions(), growth.stage.parts(growth.layout.study)
        tilings = [Tiling(growth.stage, growth.layout, shape_of(rectangle)) for rectangle in rectangles]
        parts = min((tiling.parts_of_chunk(chunk_size) for tiling in tilings), default=all_parts)
        for rectangle, tiling in zip(rectangles, tilings):
            for block in blocks_of(tiling.shape, tiling.chunk(chunk_size)):
                regions.append(shifted(block, rectangle))
                costs.append(tiling.of_chunk(shape_of(block), parts))
        shapes = list(map(shape_of, regions))
        if chunk_size is None:
            is_quick = sum(cost.seconds for cost in costs) <= CHUNK_SECONDS
            are_few = is_quick and sum(map(growth.layout.size, shapes)) <= CHUNK_BYTES
        else:
            are_few = sum(map(prod, shapes)) <= chunk_size
        return cls(growth, regions, costs, parts, parts == all_parts and (are_few or len(regions) == 1))
