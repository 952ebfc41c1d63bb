"""Turns studies into the plan of a run, and into the request of each job."""

import json
import math
import zipfile
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from mbo.datasets.declaration import Cost
from mbo.errors import UserError
from mbo.figures.captions import CAPTIONS
from mbo.figures.selection import PAPER_FIGURES, STUDY_FIGURES, figures_of
from mbo.files import write_if_changed
from mbo.jobs.folders import check_names, claim_folders
from mbo.jobs.locations import arrangement_of, chunk_of, request_of
from mbo.jobs.outdated import unwanted_products
from mbo.jobs.plan import Plan, Task
from mbo.jobs.settings import Settings
from mbo.jobs.staleness import fingerprint_of, has_receipt
from mbo.pipeline.admission import admit
from mbo.pipeline.catalogue import STAGES, identities, layout_of, stage_named
from mbo.pipeline.plots import resolve_plots
from mbo.pipeline.tiling import Tiling
from mbo.reports.columns import tabulated_stages
from mbo.results.fingerprints import code_hash, digest
from mbo.study import limits
from mbo.study.plot import Plot
from mbo.study.study import Study
from mbo.study.sweep.regions import Shape

_MOST_CHUNKS = 10_000
_PLOT_FILES = ("png", "pdf", "csv")
_PROCESSES_MB = 700  # Python with its libraries, and the two Snakemake processes of a cluster's job
_SMALL_SECONDS = 2.0  # a shorter job is forked from the warm process


@dataclass(frozen=True)
class Admitted:
    path: Path
    study: Study
    stages: list[str]


def admit_all(settings: Settings) -> list[Admitted]:
    """Nothing is written until every study has passed."""
    if settings.out.exists() and not settings.out.is_dir():
        raise UserError(f"{settings.out} is a file. Give a folder for the results.")
    studies = [Admitted(path, *admit(path, overrides=settings.overrides)) for path in settings.studies]
    check_names(settings.studies)
    return studies


def chunk_count(tiling: Tiling, chunk: Shape) -> int:
    count = math.prod(-(-size // step) for size, step in zip(tiling.shape, chunk))
    if count > _MOST_CHUNKS:
        raise UserError(
            f"{tiling.study.document.name}: {count:,} chunks are over the limit of {_MOST_CHUNKS:,}. "
            "Raise --chunk-size."
        )
    return count


def make_plan(studies: list[Admitted], settings: Settings) -> Plan:
    claim_folders(settings.out, [(entry.path, entry.study) for entry in studies])
    plan = Plan({}, [])
    for entry in studies:
        planner = _StudyPlanner(entry, settings)
        plan.tasks[planner.name] = tasks = planner.tasks()
        plan.outdated += planner.outdated(tasks)
    return plan


class _StudyPlanner:
    def __init__(self, entry: Admitted, settings: Settings) -> None:
        self.name, self.study, self.stages = entry.path.stem, entry.study, entry.stages
        self.settings, self.out = settings, settings.out
        self.identities = identities(self.study, self.stages)
        # Every job holds the study and its matrices, and warnings look at a few numbers of every point.
        text = max(len(identity["study"]) for identity in self.identities.values())
        size = (
            self.study.modes
            if self.study.modes <= limits.MODES
            else self.study.system.diagonals(self.study.modes)
        )
        self.overhead = (
            20 * text
            + 100 * self.study.modes * size
            + 50 * len(self.study.baths) * math.prod(self.study.shape)
        )

    def tasks(self) -> dict[str, Task]:
        tasks = {stage: self._stage(stage) for stage in self.stages}
        scan = Cost(2e-5 * math.prod(self.study.shape))
        for name, file, reads in (
            ("summary", "summary.txt", self.stages),
            ("table", "steady.csv", tabulated_stages(self.study, self.stages)),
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

    def outdated(self, tasks: dict[str, Task]) -> list[str]:
        """List the files that mbo wrote for an earlier form of the study, and does not write for this one.

        The dataset of a stage that is no longer asked for stays, as long as it is true to the study.
        """
        folder, names = self.out / self.name, ["records/agreed"]
        left = [stage for stage in STAGES if stage not in tasks and (folder / f"{stage}.nc").is_file()]
        for stage, identity in identities(self.study, left).items():
            # A file with no fingerprint is not one of our datasets.
            if stage in left and fingerprint_of(folder / f"{stage}.nc") not in (
                None,
                identity["fingerprint"],
            ):
                names += [f"{stage}.nc", f"records/{stage}.json", f"records/{stage}.tsv"]
        wanted = {file for task in tasks.values() for file in task.outputs}
        records = [file for name in names if (file := f"{self.name}/{name}") not in wanted]
        return list(dict.fromkeys([*records, *unwanted_products(self.out, self.name, STUDY_FIGURES, wanted)]))

    def _stage(self, stage: str) -> Task:
        identity, tiling = (
            self.identities[stage],
            Tiling(stage_named(stage, self.study), layout_of(stage, self.study)),
        )
        chunk = tiling.chunk(self.settings.chunk_size)
        count, tag = chunk_count(tiling, chunk), digest(identity["fingerprint"], str(chunk))[:12]
        chunks = [f"{tag}-{index}" for index in range(count)] if count > 1 else []
        for path in (self.out / chunk_of(self.name, stage, name) for name in chunks):
            if path.is_file() and not zipfile.is_zipfile(path):
                path.unlink()
        work = tiling.of_chunk(chunk)
        merging = Cost(tiling.layout.size(self.study.shape) / 2e7, 3 * tiling.layout.size(chunk))
        computing = self._needs(work, tiling.threads)
        task = Task(
            [f"{self.name}/{stage}.nc"],
            list(tiling.stage.reads),
            self._needs(merging) if chunks else computing,
        )
        task.chunks, task.chunk_needs = chunks, computing
        task.fingerprint = identity["fingerprint"]
        task.current = fingerprint_of(self.out / task.outputs[0]) == task.fingerprint
        self._place(
            stage,
            {"attributes": identity},
            work,
            shape=chunk,
            chunks=chunks,
            display=self.study.display.as_plain(),
        )
        return task

    def _figures(self, kind: str, module: str, folder: str, figures: dict[str, list[str]]) -> dict[str, Task]:
        tasks = {}
        for name, reads in figures.items():
            one_point = sum(
                layout_of(stage, self.study).size((1,) * len(self.study.shape)) for stage in reads
            )
            outputs = [f"{folder}/{name}.{suffix}" for suffix in ("png", "pdf")]
            task = self._product(f"{kind}-{name}", module, outputs, reads, Cost(1.0, 2 * one_point))
            task.caption = CAPTIONS[name.partition("-")[0]]
            tasks[f"{kind}-{name}"] = task
        return tasks

    def _plot(self, name: str, plot: Plot) -> Task:
        outputs = [f"{self.name}/figures/{name}.{suffix}" for suffix in _PLOT_FILES]
        cost = Cost(1.0, min(5e8, 30 * layout_of(plot.stage, self.study).size(self.study.shape)))
        task = self._product(
            f"plot-{name}", "mbo.figures.chosen", outputs, [plot.stage], cost, plot=asdict(plot)
        )
        task.caption = f"``{plot.y}`` of the {plot.stage} stage against ``{'`` and ``'.join(plot.x)}``."
        return task

    def _product(
        self, name: str, module: str, outputs: list[str], reads: list[str], cost: Cost, **more: Any
    ) -> Task:
        """`module.write` makes it from the datasets."""
        request = {
            "module": module,
            "code_hash": code_hash([module]),
            "datasets": {stage: self.identities[stage]["fingerprint"] for stage in reads},
            "outputs": outputs,
            "display": self.study.display.as_plain(),
            **more,
        }
        fingerprint = digest(json.dumps(request))
        task = Task(outputs, reads, self._needs(cost), fingerprint=fingerprint)
        task.current = has_receipt(
            self.out / request_of(self.name, name), fingerprint, [self.out / file for file in outputs]
        )
        self._place(name, request | {"fingerprint": fingerprint}, cost)
        return task

    def _place(self, name: str, request: dict[str, Any], cost: Cost, **cut: Any) -> None:
        path = self.out / request_of(self.name, name)
        write_if_changed(path, json.dumps(request))
        write_if_changed(arrangement_of(path), json.dumps({"small": cost.seconds < _SMALL_SECONDS, **cut}))

    def _needs(self, cost: Cost, threads: int = 1) -> dict[str, int]:
        """With room for a slower machine, and for the estimate to be wrong."""
        return {
            "threads": threads,
            "mem_mb": _PROCESSES_MB + math.ceil(1.5 * (cost.memory + self.overhead) / 1e6),
            "runtime": 5 + math.ceil(cost.seconds / 10),
        }
