"""The plan of a run, as the Snakefile reads it. This imports no NumPy, and never looks at a study."""

import json
import os
import subprocess
import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mbo.jobs.lock import hold_lock
from mbo.jobs.paths import PLAN, Paths

RULE_NAMES = {
    "model": "resolve_model",
    "decomposition": "decompose_baths",
    "response": "compute_response",
    "eom": "solve_eom",
    "dif": "solve_dif",
    "landauer": "integrate_landauer",
    "comparison": "compare_methods",
    "observables": "derive_observables",
    "density": "evolve_density",
    "bath_fit": "sample_baths",
}
_PAPER_FOLDER = "results"


@dataclass(frozen=True)
class Plan(Paths):
    """`tasks` has, for each study, an entry for each stage and for its summary, table and verdict."""

    tasks: dict[str, dict[str, dict[str, Any]]]
    figures: list[dict[str, Any]]

    @classmethod
    def for_workflow(cls, path: str | None, is_main_process: bool) -> "Plan":
        """The plan that the launcher made, or else a fresh one for the paper."""
        # Not in `params`, where moving the environment would count as a change.
        os.environ["MBO_PYTHON"] = sys.executable
        if path is None and is_main_process:
            hold_lock(Path(_PAPER_FOLDER))
            if subprocess.run([sys.executable, "-P", "-m", "mbo.jobs.requests", _PAPER_FOLDER]).returncode:
                sys.exit(1)
        text = Path(path or f"{_PAPER_FOLDER}/{PLAN}").read_text(encoding="utf-8")
        return cls("" if path else f"{_PAPER_FOLDER}/", **json.loads(text))

    @property
    def rule_names(self) -> dict[str, str]:
        stages = (name for tasks in self.tasks.values() for name, task in tasks.items() if "reads" in task)
        return {stage: RULE_NAMES.get(stage, f"compute_{stage}") for stage in stages}

    def upstream(self, stage: str) -> Callable[[Any], list[str]]:
        return lambda wildcards: [
            self.dataset(wildcards.study, name) for name in self.tasks[wildcards.study][stage]["reads"]
        ]

    def chunks(self, stage: str) -> Callable[[Any], list[str]]:
        return lambda wildcards: [
            self.chunk(wildcards.study, stage, name) for name in self.tasks[wildcards.study][stage]["chunks"]
        ]

    def sources(self, task: str) -> Callable[[Any], list[str]]:
        return lambda wildcards: [
            self.dataset(wildcards.study, name) for name in self.tasks[wildcards.study][task]["stages"]
        ]

    def fingerprint(self, stage: str) -> Callable[[Any], str]:
        return lambda wildcards: self.tasks[wildcards.study][stage]["fingerprint"]

    def need(self, task: str, resource: str, chunk: bool = False) -> Callable[..., int]:
        """A resource of a job. Memory and time grow with each of Snakemake's `--retries`."""

        def amount(wildcards: Any, attempt: int = 1) -> int:
            needed = self.tasks[wildcards.study][task]["chunk_needs" if chunk else "needs"][resource]
            return int(needed if resource == "threads" else needed * attempt)

        return amount

    def drawings(self) -> list[dict[str, Any]]:
        return [
            drawing
            | {
                "request": self.request(*drawing["request"]),
                "log": self.log(*reversed(drawing["request"])),
                "datasets": [self.dataset(*source) for source in drawing["datasets"]],
                "figures": [figure | {"path": self.root + figure["path"]} for figure in drawing["figures"]],
            }
            for drawing in self.figures
        ]

    def products(self) -> list[str]:
        files = [
            f"{figure['path']}.{kind}"
            for drawing in self.drawings()
            for figure in drawing["figures"]
            for kind in ("pdf", "png")
        ]
        for study, tasks in self.tasks.items():
            files += [self.dataset(study, stage) for stage in self.rule_names if stage in tasks]
            files += [
                self.beside_datasets(name, study)
                for task, name in (("summary", "summary.txt"), ("table", "steady.csv"))
                if task in tasks
            ]
        return files

    def summaries(self) -> list[str]:
        files = (Path(self.beside_datasets("summary.txt", study)) for study in self.tasks)
        return [file.read_text(encoding="utf-8") for file in files if file.is_file()]

    def verdicts(self) -> list[str]:
        return [
            self.beside_datasets("records/agreed", study)
            for study, tasks in self.tasks.items()
            if "verdict" in tasks
        ]
