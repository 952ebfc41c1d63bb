"""Turns studies into the plan of a run, and writes the request that each job will read.

For every task it works out the fingerprint that the outputs should have, whether they have it already, and
the memory and time to ask for. The estimates of cost are rough, and decide no value.
"""

import json
import math
import zipfile
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from mbo.datasets.cost import Cost
from mbo.errors import UserError
from mbo.figures.captions import CAPTIONS
from mbo.figures.selection import PAPER_FIGURES, STUDY_FIGURES, figures_of
from mbo.files import write_if_changed
from mbo.jobs.folders import check_names, claim_folders
from mbo.jobs.locations import arrangement_of, chunk_of, request_of
from mbo.jobs.outdated import unwanted_products
from mbo.jobs.plan import Plan, Task
from mbo.jobs.reuse import NewPoints, Reuse, keep_safe, standings
from mbo.jobs.settings import Settings
from mbo.jobs.staleness import fingerprint_of, has_receipt
from mbo.pipeline.admission import admit
from mbo.pipeline.catalogue import STAGES, identities, layout_of, stage_named
from mbo.pipeline.growth import block_shape
from mbo.pipeline.plots import resolve_plots
from mbo.pipeline.presentation import RECORD, Presentation, recorded_runs
from mbo.pipeline.tiling import CHUNK_SECONDS, Tiling, spans_of_parts
from mbo.reports.columns import tabulated_stages
from mbo.reports.words import describe_region
from mbo.results.fingerprints import code_hash, digest
from mbo.results.lineage import lineage_attributes
from mbo.study import limits
from mbo.study.form import to_plain
from mbo.study.plot import Plot
from mbo.study.study import Study
from mbo.study.sweep.regions import Shape, blocks_of, shape_of

_MOST_CHUNKS = 10_000  # of one stage. So many jobs suggest a slip in --chunk-size, and would flood a queue
_PLOT_FILES = ("png", "pdf", "csv")
_PROCESSES_MB = 700  # Python with its libraries, and the two Snakemake processes of a cluster's job
_MEMORY_MARGIN = 1.5  # on the estimate of a job's memory
_TIME_MARGIN = 6  # on that of its time, since a cluster's node may be much slower
_START_MINUTES = 5  # for importing and compiling on a busy file system
# Imports would be a noticeable share of a shorter job, such as a usual chunk, so the warm process does it.
_SHORT_SECONDS = 2 * CHUNK_SECONDS
_SCAN_SECONDS = 2e-5  # for a summary or a table to go over one point of the sweep
_FIGURE_SECONDS = 1.0
_MERGED_BYTES_PER_SECOND = 2e7
_MOST_PLOT_BYTES = 5e8  # a plot reads only a few variables, however large the dataset is

# The studies that have passed every check, by their files, each with the stages to run in their order.
Admitted = dict[Path, tuple[Study, list[str]]]


def admit_all(settings: Settings) -> Admitted:
    """Read and check all the studies of a run. This writes nothing, so a refusal leaves no trace."""
    if settings.out.exists() and not settings.out.is_dir():
        raise UserError(f"{settings.out} is a file. Give a folder for the results.")
    studies = {path: admit(path, overrides=settings.overrides) for path in settings.studies}
    check_names(settings.studies)
    return studies


def chunk_count(tiling: Tiling, chunk: Shape, parts: int = 1) -> int:
    """Return how many chunks of this shape and so many parts cover a stage's work, and refuse too many."""
    count = math.prod(math.ceil(size / step) for size, step in zip(tiling.shape, chunk))
    count *= len(spans_of_parts(tiling.parts, parts))
    _refuse_too_many(count, tiling.study)
    return count


def _refuse_too_many(count: int, study: Study) -> None:
    if count > _MOST_CHUNKS:
        raise UserError(
            f"{study.document.name}: {count:,} chunks are over the limit of {_MOST_CHUNKS:,}. "
            "Raise --chunk-size."
        )


def _with_parts(blocks: list[str], all_parts: int, parts: int) -> list[str]:
    """Return words for each chunk, given those for each block and the number of parts in one chunk."""
    if parts == all_parts:
        return blocks
    spans = [
        f"part {span.stop}" if len(span) == 1 else f"parts {span.start + 1} to {span.stop}"
        for span in spans_of_parts(all_parts, parts)
    ]
    return [f"{block.removesuffix(' ()')}, {span} of {all_parts}" for block in blocks for span in spans]


def _merging(tiling: Tiling, block: Shape) -> Cost:
    """Return the cost of writing a stage's dataset from blocks of this shape."""
    seconds = tiling.layout.size(tiling.study.shape) / _MERGED_BYTES_PER_SECOND
    return Cost(seconds, 3 * tiling.layout.size(block))  # as it is read, padded and written


@dataclass(frozen=True)
class _Cut:
    """The division of a stage's work into jobs."""

    name: str  # differs between any two cuts whose chunks hold different points
    points: list[str]  # words for the points of each chunk. There are none if one job does all
    work: Cost  # of each chunk, or else of that one job
    merging: Cost
    arrangement: dict[str, Any]  # tells the jobs which points are theirs


def make_plan(studies: Admitted, settings: Settings) -> Plan:
    """Return the plan of a run, and write the request of each task into the folder of results."""
    claim_folders(settings.out, {path: study.to_json() for path, (study, _) in studies.items()})
    plan = Plan({}, [])
    for path, (study, stages) in studies.items():
        planner = _StudyPlanner(path.stem, study, stages, settings)
        plan.tasks[path.stem] = planner.tasks()
        planner.record_run()
        plan.outdated += planner.outdated(plan.tasks[path.stem])
    return plan


class _StudyPlanner:
    """Plans the tasks of one study."""

    def __init__(self, name: str, study: Study, stages: list[str], settings: Settings) -> None:
        self.name = name
        self.study = study
        self.stages = stages
        self.settings = settings
        self.out = settings.out
        self.identities = identities(self.study, self.stages)
        fingerprints = {stage: self.identities[stage]["fingerprint"] for stage in stages}
        self.standings = standings(study, fingerprints, self.out, name, settings.reuses)
        self.shared_bytes = self._bytes_in_every_job()

    def _bytes_in_every_job(self) -> int:
        """Estimate the memory that any job of this study needs before it does its own work."""
        study = self.study
        letters = max(len(identity["study"]) for identity in self.identities.values())
        columns = study.modes if study.modes <= limits.MODES else study.system.diagonals(study.modes)
        parsed_study = 20 * letters  # Python's objects are far larger than their JSON
        matrices = 100 * study.modes * columns  # about a dozen copies, dense or banded
        warnings = 50 * len(study.baths) * math.prod(study.shape)  # they look at a few numbers of each point
        return parsed_study + matrices + warnings

    def tasks(self) -> dict[str, Task]:
        """Return the study's tasks by name: its stages, then its reports, then its figures."""
        tasks = {stage: self._stage(stage) for stage in self.stages}
        scan = Cost(_SCAN_SECONDS * math.prod(self.study.shape))
        for name, file, reads in (
            ("summary", "summary.txt", self.stages),
            ("table", "steady.csv", tabulated_stages(self.study, self.stages)),
            ("derived_table", "derived.csv", [stage for stage in self.stages if stage == "derived"]),
            ("stroke_table", "strokes.csv", ["eom"] if self.study.protocol and "eom" in self.stages else []),
            ("verdict", "records/agreed", [stage for stage in self.stages if stage == "comparison"]),
        ):
            if reads:
                tasks[name] = self._product(name, f"mbo.reports.{name}", [f"{self.name}/{file}"], reads, scan)
        if self.settings.paper:
            figures = {name: reads for name, (study, reads) in PAPER_FIGURES.items() if study == self.name}
            return tasks | self._figures("paper", "mbo.figures.paper", "figures", figures)
        plots = resolve_plots(self.study, self.stages)
        taken = {name.casefold() for name in plots}
        figures = {
            name: reads for name, reads in figures_of(self.study, self.stages).items() if name not in taken
        }
        tasks |= self._figures("draw", "mbo.figures.drawers", f"{self.name}/figures", figures)
        return tasks | {f"plot-{name}": self._plot(name, plot) for name, plot in plots.items()}

    def record_run(self) -> None:
        """Record for `mbo.load` which datasets make up this run, and how they are shown.

        The run before stays on record while its datasets are whole, since this one may never start.
        """
        folder = self.out / self.name
        datasets = {stage: self.identities[stage]["fingerprint"] for stage in self.stages}
        latest = {"datasets": datasets, "presentation": Presentation.of(self.study).attributes()}
        if (runs := recorded_runs(folder))[:1] == [latest]:  # A run with nothing to do touches no file.
            return
        earlier = [
            run
            for run in runs
            if run["datasets"] != datasets
            and all(fingerprint_of(folder / f"{stage}.nc") == each for stage, each in run["datasets"].items())
        ]
        write_if_changed(folder / RECORD, json.dumps({"runs": [latest, *earlier[:1]]}))

    def outdated(self, tasks: dict[str, Task]) -> list[str]:
        """List the files that mbo wrote for an earlier form of the study, and does not write for this one.

        The dataset of a stage that is no longer asked for stays, as long as it is true to the study.
        """
        folder = self.out / self.name
        names = ["records/agreed"]
        dropped = [stage for stage in STAGES if stage not in tasks and (folder / f"{stage}.nc").is_file()]
        for stage, identity in identities(self.study, dropped).items():
            stored = fingerprint_of(folder / f"{stage}.nc") if stage in dropped else None
            if stored not in (None, identity["fingerprint"]):  # a file with none is not one of our datasets
                names += [f"{stage}.nc", f"records/{stage}.json", f"records/{stage}.tsv"]
        wanted = {file for task in tasks.values() for file in task.outputs}
        records = [file for name in names if (file := f"{self.name}/{name}") not in wanted]
        return list(dict.fromkeys([*records, *unwanted_products(self.out, self.name, STUDY_FIGURES, wanted)]))

    def _stage(self, stage: str) -> Task:
        """Plan a stage as one job, or as a job for each chunk and one that merges them."""
        identity = self.identities[stage]
        fingerprint, standing = identity["fingerprint"], self.standings[stage]
        tiling = Tiling(stage_named(stage, self.study), layout_of(stage, self.study))
        cut = self._new_points(tiling, standing.reuse) if standing.reuse else self._all_points(tiling)
        # A chunk is named after what it holds, so one that an earlier run has left is either right or unused.
        tag = digest(fingerprint, cut.name)[:12]
        chunks = [f"{tag}-{index}" for index in range(len(cut.points))]
        for path in (self.out / chunk_of(self.name, stage, name) for name in chunks):
            if path.is_file() and not zipfile.is_zipfile(path):  # it was cut short
                path.unlink()
        computing = self._needs(cut.work, tiling.threads)
        needs = self._needs(cut.merging) if chunks else computing
        arrangement = cut.arrangement | {
            "chunks": chunks,
            "points": dict(zip(chunks, cut.points)),
            "display": to_plain(self.study.display),
        }
        self._write_request(stage, {"attributes": identity}, cut.work, **arrangement)
        output, reads = f"{self.name}/{stage}.nc", list(tiling.stage.reads)
        return Task([output], reads, needs, standing.is_current, chunks, computing, fingerprint=fingerprint)

    def _all_points(self, tiling: Tiling) -> _Cut:
        """Cut the whole sweep of a stage into jobs."""
        chunk, parts = tiling.chunk(self.settings.chunk_size), tiling.parts_of_chunk(self.settings.chunk_size)
        regions = blocks_of(tiling.shape, chunk) if chunk_count(tiling, chunk, parts) > 1 else ()
        points = _with_parts([describe_region(self.study, region) for region in regions], tiling.parts, parts)
        work, arrangement = tiling.of_chunk(chunk, parts), {"shape": chunk, "parts": parts}
        return _Cut(json.dumps(arrangement), points, work, _merging(tiling, chunk), arrangement)

    def _new_points(self, tiling: Tiling, reuse: Reuse) -> _Cut:
        """Cut into jobs the points that a stage cannot take from an earlier result."""
        stage = tiling.layout.stage
        new = NewPoints.of(self.study, stage, reuse, self.settings.chunk_size)
        _refuse_too_many(new.chunks, self.study)
        regions = [[(span.start, span.stop) for span in region] for region in new.regions]
        blocks = [block_shape(tiling.layout), *map(shape_of, new.regions)]
        merging = _merging(tiling, max(blocks, key=tiling.layout.size))
        if new.is_one_job:
            points, work = [], sum(new.costs, merging)
        else:
            selections = ([at.tolist() for at in new.growth.selection(region)] for region in new.regions)
            points = [describe_region(self.study, selection) for selection in selections]
            points = _with_parts(points, tiling.parts, new.parts)
            work = Cost(max(cost.seconds for cost in new.costs), max(cost.memory for cost in new.costs))
        arrangement = {
            "earlier": keep_safe(reuse, self.out, self.name, stage),
            "earlier_hash": reuse.record["sha256"],
            "regions": regions,
            "parts": new.parts,
            **lineage_attributes({stage: reuse.lineage}),
        }
        return _Cut(
            json.dumps([reuse.lineage[-1].kept, regions, new.parts]), points, work, merging, arrangement
        )

    def _figures(self, kind: str, module: str, folder: str, figures: dict[str, list[str]]) -> dict[str, Task]:
        """Plan figures that one module draws. `figures` gives the stages that each of them reads."""
        tasks = {}
        point = (1,) * len(self.study.shape)
        for name, reads in figures.items():
            point_bytes = sum(layout_of(stage, self.study).size(point) for stage in reads)
            outputs = [f"{folder}/{name}.{suffix}" for suffix in ("png", "pdf")]
            cost = Cost(_FIGURE_SECONDS, 2 * point_bytes)
            task = self._product(f"{kind}-{name}", module, outputs, reads, cost)
            task.caption = CAPTIONS[name.partition("-")[0]]
            tasks[f"{kind}-{name}"] = task
        return tasks

    def _plot(self, name: str, plot: Plot) -> Task:
        """Plan a figure that the study lists under `plots`."""
        outputs = [f"{self.name}/figures/{name}.{suffix}" for suffix in _PLOT_FILES]
        dataset_bytes = sum(layout_of(stage, self.study).size(self.study.shape) for stage in plot.stages)
        cost = Cost(_FIGURE_SECONDS, min(_MOST_PLOT_BYTES, 30 * dataset_bytes))  # Matplotlib makes copies
        task = self._product(
            f"plot-{name}", "mbo.figures.chosen", outputs, plot.stages, cost, plot=asdict(plot)
        )
        task.caption = plot.caption
        return task

    def _product(
        self, name: str, module: str, outputs: list[str], reads: list[str], cost: Cost, **more: Any
    ) -> Task:
        """Plan a task whose outputs the function `write` of a module makes from stored datasets."""
        request = {
            "module": module,
            "code_hash": code_hash([module]),
            "datasets": {stage: self.identities[stage]["fingerprint"] for stage in reads},
            "outputs": outputs,
            "display": to_plain(self.study.display),
            **more,
        }
        fingerprint = digest(json.dumps(request))
        files = [self.out / file for file in outputs]
        is_current = has_receipt(self.out / request_of(self.name, name), fingerprint, files)
        self._write_request(name, request | {"fingerprint": fingerprint}, cost)
        return Task(outputs, reads, self._needs(cost), is_current, fingerprint=fingerprint)

    def _write_request(self, name: str, request: dict[str, Any], cost: Cost, **arrangement: Any) -> None:
        """Write a task's request, and beside it the arrangement of its job.

        Every run makes both anew before it reads them, so they need not wait for the disk.
        """
        path = self.out / request_of(self.name, name)
        write_if_changed(path, json.dumps(request), is_durable=False)
        arrangement["short"] = cost.seconds < _SHORT_SECONDS
        write_if_changed(arrangement_of(path), json.dumps(arrangement), is_durable=False)

    def _needs(self, cost: Cost, threads: int = 1) -> dict[str, int]:
        """Return the resources to ask Snakemake for, in megabytes and minutes, with their margins."""
        return {
            "threads": threads,
            "mem_mb": _PROCESSES_MB + math.ceil(_MEMORY_MARGIN * (cost.memory + self.shared_bytes) / 1e6),
            "runtime": _START_MINUTES + math.ceil(_TIME_MARGIN * cost.seconds / 60),
        }
