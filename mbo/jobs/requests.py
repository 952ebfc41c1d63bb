"""Turns studies into the plan of a run, and into the request of each job."""

import json
import math
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mbo.errors import UserError
from mbo.figures.selection import PAPER_FIGURES, figures_of
from mbo.files import write_if_changed
from mbo.jobs.folders import claim_folders
from mbo.jobs.paths import PLAN, Paths, paper_studies
from mbo.jobs.plan import Plan
from mbo.methods.agreement import METHODS
from mbo.pipeline.admission import admit
from mbo.pipeline.tiling import Tiling
from mbo.results.fingerprints import code_hash, digest
from mbo.stages.catalogue import identities, layout_of, stage_named
from mbo.stages.declaration import Cost
from mbo.study.regions import Shape
from mbo.study.study import Study

MOST_CHUNKS = 10_000
_INTERPRETER_MB = 400


@dataclass(frozen=True)
class Admitted:
    path: Path
    study: Study
    stages: list[str]

    @classmethod
    def of(cls, path: Path) -> "Admitted":
        return cls(path, *admit(path))

    @property
    def name(self) -> str:
        return self.path.stem


def chunk_count(costs: Tiling, chunk: Shape) -> int:
    count = math.prod(-(-size // step) for size, step in zip(costs.shape, chunk))
    if count > MOST_CHUNKS:
        raise UserError(
            f"{costs.study.document.name}: {count:,} chunks are over the limit of {MOST_CHUNKS:,}. "
            "Raise --chunk-size."
        )
    return count


def make_plan(studies: list[Admitted], out: Path, paper: bool, chunk_size: int | None = None) -> Plan:
    claim_folders(out, [(entry.path, entry.study) for entry in studies])
    paths, tasks, drawings = Paths(f"{out}/"), {}, []
    for number, entry in enumerate(studies, 1):
        tasks[entry.name] = _stage_tasks(entry, paths, chunk_size) | _summary_tasks(entry, paths)
        if not paper and (figures := figures_of(entry.study, entry.stages)):
            rule = "draw_figures" + (f"_{number}" if len(studies) > 1 else "")
            drawings.append(
                _drawing(paths, rule, entry, f"{entry.name}/figures", figures, "mbo.figures.drawers")
            )
    if paper:
        by_name = {entry.name: entry for entry in studies}
        for figure, (study, stages) in PAPER_FIGURES.items():
            drawing = _drawing(
                paths, f"draw_{figure}", by_name[study], "figures", {figure: stages}, "mbo.figures.paper"
            )
            drawings.append(drawing | {"category": "figures of the paper"})
    write_if_changed(out / PLAN, json.dumps({"tasks": tasks, "figures": drawings}))
    return Plan("", tasks, drawings)


def _stage_tasks(entry: Admitted, paths: Paths, chunk_size: int | None) -> dict[str, dict[str, Any]]:
    tasks, fingerprints, known = {}, dict[str, str](), identities(entry.study, entry.stages)
    for stage in entry.stages:
        layout = layout_of(stage, entry.study)
        attributes, costs = known[stage], Tiling(stage_named(stage), layout)
        fingerprints[stage], chunk = attributes["fingerprint"], costs.chunk(chunk_size)
        count, tag = chunk_count(costs, chunk), digest(fingerprints[stage], str(chunk))[:12]
        names = [f"{tag}-{index}" for index in range(count)] if count > 1 else []
        request = Path(paths.request(entry.name, stage))
        write_if_changed(request, json.dumps(attributes))
        # Apart from the request, since the cut changes no value and must cause no rerun.
        write_if_changed(request.with_suffix(".chunks"), json.dumps({"shape": chunk, "names": names}))
        computing = _needs(costs.of_chunk(chunk), costs.threads)
        merging = _needs(
            Cost(layout.size(layout.study.shape) / 2e7, 3 * layout.size(chunk) + _bytes_to_scan(entry.study))
        )
        tasks[stage] = {
            "fingerprint": fingerprints[stage],
            "reads": stage_named(stage).reads,
            "chunks": names,
            "needs": merging if names else computing,
            "chunk_needs": computing,
        }
    return tasks


def _summary_tasks(entry: Admitted, paths: Paths) -> dict[str, dict[str, Any]]:
    sources = {
        "summary": entry.stages,
        "table": [stage for stage in METHODS if stage in entry.stages],
        "verdict": [stage for stage in entry.stages if stage == "comparison"],
    }
    tasks = {}
    for task, stages in sources.items():
        if stages:
            write_if_changed(
                Path(paths.request(entry.name, task)),
                json.dumps({"stages": stages, "code": code_hash([f"mbo.reports.{task}"])}),
            )
            tasks[task] = {
                "stages": stages,
                "needs": _needs(Cost(2e-5 * math.prod(entry.study.shape), _bytes_to_scan(entry.study))),
            }
    return tasks


def _drawing(
    paths: Paths, rule: str, entry: Admitted, folder: str, figures: dict[str, list[str]], module: str
) -> dict[str, Any]:
    task = "figures" if len(figures) > 1 or folder != "figures" else next(iter(figures))
    request = {
        "module": module,
        "folder": folder,
        "figures": figures,
        "code": code_hash([module, "mbo.figures.saving"]),
    }
    write_if_changed(Path(paths.request(entry.name, task)), json.dumps(request))
    stages = sorted({stage for needed in figures.values() for stage in needed})
    one_point = sum(layout_of(stage, entry.study).size((1,) * len(entry.study.shape)) for stage in stages)
    return {
        "rule": rule,
        "category": entry.name,
        "request": [entry.name, task],
        "datasets": [[entry.name, stage] for stage in stages],
        "figures": [
            {"path": f"{folder}/{name}", "kind": name.partition("-")[0], "label": name.replace("_", " ")}
            for name in figures
        ],
        **_needs(Cost(2.0 * len(figures), 2 * one_point + _bytes_to_scan(entry.study))),
    }


def _bytes_to_scan(study: Study) -> int:
    """Warnings and summaries look at a few numbers of every point."""
    return 50 * len(study.baths) * math.prod(study.shape)


def _needs(cost: Cost, threads: int = 1) -> dict[str, int]:
    """With room for a slower machine, and for the estimate to be wrong."""
    return {
        "threads": threads,
        "mem_mb": _INTERPRETER_MB + math.ceil(1.5 * cost.memory / 1e6),
        "runtime": 5 + math.ceil(cost.seconds / 10),
    }


if __name__ == "__main__":
    try:
        make_plan([Admitted.of(path) for path in paper_studies()], Path(sys.argv[1]), paper=True)
    except UserError as problem:
        sys.exit(str(problem))
