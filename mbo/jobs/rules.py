"""The plan as the rules in workflow/rules use it."""

import argparse
import os
import re
import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from snakemake.io import ancient

from mbo.errors import UserError, explained
from mbo.jobs import job, warm
from mbo.jobs.account import ensure_name_and_home, ensure_writable_caches
from mbo.jobs.locations import STATE, chunk_of, request_of
from mbo.jobs.lock import hold_lock
from mbo.jobs.notices import mark_what_is_old, record_report
from mbo.jobs.plan import Plan, Task
from mbo.jobs.settings import Settings, check_config
from mbo.results.fingerprints import digest

# The paths come from the environment, since in `params` a moved environment would count as a change.
JOB = (
    '"$MBO_PYTHON" -P "$MBO_JOB" {threads} {input.request:q} {output:q} 2> {log:q}'
    " || (cat -- {log:q} >&2; exit 1)"
)
FIGURE_JOB = JOB + "; cat -- {log:q} >&2"  # a figure that was made may still warn
RULE_NAMES = {
    "model": "resolve_model",
    "decomposition": "decompose_baths",
    "response": "compute_response",
    "eom": "solve_eom",
    "dif": "solve_dif",
    "landauer": "integrate_landauer",
    "fourier": "integrate_fourier",
    "comparison": "compare_methods",
    "observables": "derive_observables",
    "density": "evolve_density",
    "bath_fit": "sample_baths",
    "transport_curves": "sample_transport",
}
_CHECKSUMMED = 1_000_000  # bytes. Snakemake knows a larger input only by its time
_NOTHING = "(?!)"

Wildcards = Any
Files = dict[str, str | list[str]]


@dataclass(frozen=True)
class Rules:
    plan: Plan
    out: Path  # as Snakemake sees it
    is_top_level: bool  # and not a module of the user's workflow

    @classmethod
    def of(cls, config: dict[str, Any], workflow: Any) -> "Rules":
        is_top_level = Path(str(workflow.current_basedir)) == Path(str(workflow.basedir))
        ensure_name_and_home()
        in_conda = any(method.name == "CONDA" for method in workflow.deployment_settings.deployment_method)
        os.environ.update(MBO_PYTHON="python" if in_conda else sys.executable, MBO_JOB=job.__file__)
        if in_conda or not workflow.is_main_process:
            os.environ[job.WARM_ADDRESS] = ""
        if "plan" in config and is_top_level:  # from the launcher, which works inside the folder of results
            found = cls(Plan.read(Path(config["plan"])), Path(), is_top_level)
        else:
            try:
                found = cls(*_planned(config, workflow, is_top_level), is_top_level)
            except (UserError, OSError) as problem:
                sys.exit(explained(problem))
        if is_top_level:
            config["summaries"] = found._summaries()  # for the first page of the report
        return found

    def path(self, name: str) -> str:
        return str(self.out / name)

    def state(self, name: str) -> str:
        return self.path(f"{STATE}/{name}")

    def products(self) -> list[str]:
        return [
            self.path(file)
            for _, name, task in self.plan.all_tasks
            if name != "verdict"
            for file in task.outputs
        ]

    def verdicts(self) -> list[str]:
        return [self.path(task.outputs[0]) for _, name, task in self.plan.all_tasks if name == "verdict"]

    @property
    def chunk_rules(self) -> dict[str, str]:
        stages = [*RULE_NAMES, *(name for _, name, task in self.plan.all_tasks if task.is_stage)]
        return {stage: f"{RULE_NAMES.get(stage, f'compute_{stage}')}_chunk" for stage in stages}

    @property
    def stages_without_a_rule(self) -> str:
        return "|".join(self.chunk_rules.keys() - RULE_NAMES.keys()) or _NOTHING

    def names_of(self, kind: str) -> str:
        """A pattern for the figures of a kind."""
        names = {
            name.removeprefix(f"{kind}-") for _, name, _ in self.plan.all_tasks if name.startswith(f"{kind}-")
        }
        return "|".join(map(re.escape, sorted(names))) or _NOTHING

    @property
    def paper_figures(self) -> dict[str, str]:
        """The study that each is drawn from."""
        return {name[6:]: study for study, name, _ in self.plan.all_tasks if name.startswith("paper-")}

    def request_and_chunks(self, wildcards: Wildcards) -> Files:
        study, stage, task = self._task(wildcards, "{stage}")
        chunks = [self.path(chunk_of(study, stage, name)) for name in task.chunks]
        return {"request": self._request(study, stage, task), "chunks": chunks}

    def datasets(self, *stages: str) -> Callable[[Wildcards], list[str]]:
        """Those that the study's stage reads, which under a drive leaves out DIF."""

        def paths(wildcards: Wildcards) -> list[str]:
            task = self._task(wildcards, "{stage}")[2]
            return self._datasets(wildcards.study, [stage for stage in stages if stage in task.reads], task)

        return paths

    def upstream(self, wildcards: Wildcards) -> list[str]:
        return self.datasets(*self._task(wildcards, "{stage}")[2].reads)(wildcards)

    def chunk_inputs(self, wildcards: Wildcards) -> Files:
        """A chunk has its fingerprint in its name, so no change of an input can outdate it."""
        study, stage, task = self._task(wildcards, "{stage}")
        datasets = [ancient(self.path(f"{study}/{source}.nc")) for source in task.reads]
        return {"request": ancient(self.path(request_of(study, stage))), "datasets": datasets}

    def inputs(self, name: str, study: str = "{study}") -> Callable[[Wildcards], Files]:
        """The request of a task that is no stage, and the datasets that it reads."""

        def files(wildcards: Wildcards) -> Files:
            own, named, task = self._task(wildcards, name, study)
            return {
                "request": self._request(own, named, task),
                "datasets": self._datasets(own, task.reads, task),
            }

        return files

    def need(self, resource: str, name: str = "{stage}", study: str = "{study}") -> Callable[..., int]:
        """Memory and time grow with each of Snakemake's `--retries`."""

        def amount(wildcards: Wildcards, attempt: int = 1) -> int:
            task = self._task(wildcards, name, study)[2]
            needed = (task.chunk_needs if hasattr(wildcards, "chunk") else task.needs)[resource]
            return needed if resource == "threads" else needed * attempt

        return amount

    def caption(self, name: str, study: str = "{study}") -> Callable[[Wildcards], str]:
        return lambda wildcards: self._task(wildcards, name, study)[2].caption

    def tidy(self) -> None:
        if self.out != Path() and all(map(os.path.exists, self.products())):
            self.plan.tidy(self.out)

    def _task(self, wildcards: Wildcards, name: str, study: str = "{study}") -> tuple[str, str, Task]:
        study, name = (pattern.format(**dict(wildcards.items())) for pattern in (study, name))
        if study not in self.plan.tasks:
            raise UserError(f"No study named {study} is listed under studies in the config.")
        if name not in self.plan.tasks[study]:
            raise UserError(f"The study {study} has no {name}. Add it, or what it needs, to its stages.")
        return study, name, self.plan.tasks[study][name]

    def _request(self, study: str, name: str, task: Task) -> str:
        """The plan renews the request of a task that is not current, and Snakemake then reruns it."""
        path = self.path(request_of(study, name))
        return ancient(path) if task.current else path

    def _datasets(self, study: str, stages: Any, reader: Task) -> list[str]:
        """A large dataset that was only touched must not outdate what is current."""
        paths = [self.path(f"{study}/{stage}.nc") for stage in stages]
        large = (os.path.isfile(path) and os.path.getsize(path) >= _CHECKSUMMED for path in paths)
        return [
            ancient(path) if is_large and reader.current else path for path, is_large in zip(paths, large)
        ]

    def _summaries(self) -> list[str]:
        return [
            (self.out / study / "summary.txt").read_text(encoding="utf-8")
            if all(task.current for name, task in tasks.items() if name != "verdict")
            else f"{study}: OUT OF DATE. These figures may not be those of the study. Run it again."
            for study, tasks in self.plan.tasks.items()
        ]


def _planned(config: dict[str, Any], workflow: Any, is_top_level: bool) -> tuple[Plan, Path]:
    """The main process plans, and a cluster's jobs read that plan."""
    if workflow.is_main_process:
        check_config(config, is_top_level)
    settings = Settings.from_config(config)
    path = settings.out / STATE / f"plan-{digest(*(study.name for study in settings.studies))[:12]}.json"
    if not workflow.is_main_process:
        return Plan.read(path), settings.out
    from mbo.jobs.planning import admit_all, make_plan

    studies = admit_all(settings)
    hold_lock(settings.out)
    ensure_writable_caches(settings.out)
    (plan := make_plan(studies, settings)).write(path)
    if not workflow.output_settings.dryrun:
        mark_what_is_old(plan, settings.out)
        if report := _report_asked_for():
            record_report(plan, settings.out, report)
    if not all(task.current for _, _, task in plan.all_tasks):
        warm.start()
    return plan, settings.out


def _report_asked_for() -> Path | None:
    """Return the file of `snakemake --report`, which a Snakefile can learn only from the command line."""
    parser = argparse.ArgumentParser(add_help=False, allow_abbrev=False)
    parser.add_argument("--report", type=Path, nargs="?", const=Path("report.html"))
    return parser.parse_known_args()[0].report
