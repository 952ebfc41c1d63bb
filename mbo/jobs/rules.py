"""Presents the plan of a run to the Snakefile and to the rules in workflow/rules.

The plan decides from the content of the files which tasks are current. Snakemake is told to remake the
others, and does the rest: it orders the jobs, runs them, and reruns whatever lies downstream of them.
"""

import os
import re
import sys
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

from snakemake.io import ancient

from mbo.errors import UserError, message_for
from mbo.jobs import job, snakemake_gaps, warm
from mbo.jobs.account import ensure_name_and_home, ensure_writable_caches
from mbo.jobs.folders import hold_lock
from mbo.jobs.locations import STATE, chunk_of, request_of
from mbo.jobs.outdated import mark_what_is_old, record_report, tidy
from mbo.jobs.plan import Plan, Task
from mbo.jobs.settings import Settings, check_config
from mbo.results.fingerprints import digest

# The shell command of every rule. The paths of Python and of the script come from the environment, because
# Snakemake would rerun everything if they were in `params` and the installation were moved.
JOB = (
    '"$MBO_PYTHON" -P -S "$MBO_JOB" {threads} {input.request:q} {output:q} 2> {log:q}'
    " || (cat -- {log:q} >&2; exit 1)"
)
FIGURE_JOB = JOB + "; cat -- {log:q} >&2"  # a figure that was made may still warn

# The rule of each stage. One that is not listed here, such as a new method, gets the rule compute_STAGE.
RULE_NAMES = {
    "surface": "average_surfaces",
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
    "cycle_curves": "sample_cycle",
}
_MATCHES_NOTHING = "(?!)"

Wildcards = Any
Files = dict[str, str | list[str]]


@dataclass(frozen=True)
class Rules:
    """The paths, inputs and resources of the rules, as the plan gives them.

    Several methods return a function that Snakemake calls with a job's wildcards. They take the `task` and
    the `study` as patterns, such as "draw-{figure}", which those wildcards fill in.

    Attributes
    ----------
    plan : Plan
        Every task of every study.
    out : Path
        The folder of results, as seen from Snakemake's working folder.
    is_top_level : bool
        False if mbo is a module of the user's own workflow.
    """

    plan: Plan
    out: Path
    is_top_level: bool

    @classmethod
    def of(cls, config: dict[str, Any], workflow: Any) -> Self:
        """Make or read the plan for a Snakefile's `config` and `workflow`, and prepare for its jobs."""
        snakemake_gaps.attach(workflow)
        ensure_name_and_home()
        is_top_level = Path(str(workflow.current_basedir)) == Path(str(workflow.basedir))
        in_conda = any(method.name == "CONDA" for method in workflow.deployment_settings.deployment_method)
        os.environ.update(MBO_PYTHON="python" if in_conda else sys.executable, MBO_JOB=job.__file__)
        if in_conda or not workflow.is_main_process:
            os.environ[job.WARM_ADDRESS] = ""  # these jobs must start their own Python
        if "plan" in config and is_top_level:  # from the launcher, which works inside the folder of results
            rules = cls(Plan.read(Path(config["plan"])), Path(), is_top_level)
        else:
            try:
                rules = cls(*_plan_from_config(config, workflow, is_top_level), is_top_level)
            except (UserError, OSError) as problem:
                sys.exit(message_for(problem))
        if is_top_level:
            config["summaries"] = rules._summaries()  # for the first page of the report
        return rules

    def path(self, name: str) -> str:
        """Return Snakemake's path for a file in the folder of results."""
        return str(self.out / name)

    def state(self, name: str) -> str:
        """Return Snakemake's path for a file in the hidden folder that holds a run's logs and chunks."""
        return self.path(f"{STATE}/{name}")

    def products(self) -> list[str]:
        """List every dataset, summary, table and figure of the run."""
        tasks = (task for _, name, task in self.plan.all_tasks if name != "verdict")
        return [self.path(file) for task in tasks for file in task.outputs]

    def verdicts(self) -> list[str]:
        """List the files that are written only if a study's methods agree."""
        return [self.path(task.outputs[0]) for _, name, task in self.plan.all_tasks if name == "verdict"]

    @property
    def stage_rules(self) -> dict[str, str]:
        """The name of each stage's rule. Named rules always exist, so that a profile may refer to them."""
        planned = {name: f"compute_{name}" for _, name, task in self.plan.all_tasks if task.is_stage}
        return planned | RULE_NAMES

    def figures(self, kind: str) -> dict[str, str]:
        """Map each figure of a kind ("draw", "plot" or "paper") to a study that it is drawn from."""
        return {
            name.removeprefix(f"{kind}-"): study
            for study, name, _ in self.plan.all_tasks
            if name.startswith(f"{kind}-")
        }

    def figure_pattern(self, kind: str) -> str:
        """Return a regular expression that matches just the names of the figures of a kind."""
        return "|".join(map(re.escape, sorted(self.figures(kind)))) or _MATCHES_NOTHING

    def inputs(self, task: str, study: str = "{study}") -> Callable[[Wildcards], Files]:
        """Return the input function of a task, which gives its request, its datasets and its chunks.

        Snakemake calls it for each job that the targets need. That is also the moment at which a task
        that is not current is marked to be remade.
        """

        def files(wildcards: Wildcards) -> Files:
            study_name, task_name, planned = self._look_up(wildcards, task, study)
            datasets = [self.path(f"{study_name}/{stage}.nc") for stage in planned.reads]
            outputs = [self.path(file) for file in planned.outputs]
            if planned.current:  # a large dataset that was only touched must not outdate it
                is_large = snakemake_gaps.is_known_only_by_its_time
                datasets = [ancient(path) if is_large(path) else path for path in datasets]
            else:
                snakemake_gaps.force(filter(os.path.exists, outputs))
            return {
                "request": ancient(self.path(request_of(study_name, task_name))),
                "chunks": [self.path(chunk_of(study_name, task_name, chunk)) for chunk in planned.chunks],
                "datasets": datasets,
            }

        return files

    def chunk_inputs(self, wildcards: Wildcards) -> Files:
        """Return the inputs of a chunk. None can outdate it, since it has its fingerprint in its name."""
        study, stage, task = self._look_up(wildcards, "{stage}", "{study}")
        datasets = [ancient(self.path(f"{study}/{source}.nc")) for source in task.reads]
        return {"request": ancient(self.path(request_of(study, stage))), "datasets": datasets}

    def need(self, resource: str, task: str = "{stage}", study: str = "{study}") -> Callable[..., int]:
        """Return the function for a job's "threads", "mem_mb" or "runtime".

        Memory and time grow with each of Snakemake's `--retries`.
        """

        def amount(wildcards: Wildcards, attempt: int = 1) -> int:
            *_, planned = self._look_up(wildcards, task, study)
            needs = planned.chunk_needs if hasattr(wildcards, "chunk") else planned.needs
            return needs[resource] if resource == "threads" else needs[resource] * attempt

        return amount

    def caption(self, task: str, study: str = "{study}") -> Callable[[Wildcards], str]:
        """Return the function that gives a figure's caption in the report."""
        return lambda wildcards: self._look_up(wildcards, task, study)[2].caption

    def tidy(self) -> None:
        """Tidy the folder of results after a complete run of plain Snakemake. The launcher does its own."""
        if self.out != Path() and all(map(os.path.exists, self.products())):
            tidy(self.plan, self.out)

    def _look_up(self, wildcards: Wildcards, task: str, study: str) -> tuple[str, str, Task]:
        """Fill in both patterns, and return the name of the study, the name of the task, and the task."""
        study, task = (pattern.format(**dict(wildcards.items())) for pattern in (study, task))
        if study not in self.plan.tasks:
            raise UserError(f"No study named {study} is listed under studies in the config.")
        if task not in self.plan.tasks[study]:
            raise UserError(f"The study {study} has no {task}. Add it, or what it needs, to its stages.")
        return study, task, self.plan.tasks[study][task]

    def _summaries(self) -> list[str]:
        return [
            (self.out / study / "summary.txt").read_text(encoding="utf-8")
            if all(task.current for name, task in tasks.items() if name != "verdict")
            else f"{study}: OUT OF DATE. These figures may not be those of the study. Run it again."
            for study, tasks in self.plan.tasks.items()
        ]


def _plan_from_config(config: dict[str, Any], workflow: Any, is_top_level: bool) -> tuple[Plan, Path]:
    """Return the plan of a run of plain Snakemake, and its folder of results.

    The main process makes the plan and stores it. Each job on a cluster reads the Snakefile again, and then
    only reads that plan.
    """
    if workflow.is_main_process:
        check_config(config, is_top_level)
    settings = Settings.from_config(config)
    # Two modules of one workflow may share a folder of results, so the plan is named after its studies.
    path = settings.out / STATE / f"plan-{digest(*(study.name for study in settings.studies))[:12]}.json"
    if not workflow.is_main_process:
        return Plan.read(path), settings.out
    from mbo.jobs.planning import admit_all, make_plan  # this loads NumPy, which a cluster's jobs avoid

    studies = admit_all(settings)
    hold_lock(settings.out)
    ensure_writable_caches(settings.out)
    plan = make_plan(studies, replace(settings, reuses=not snakemake_gaps.forces_all()))
    plan.write(path)
    if not workflow.output_settings.dryrun:
        mark_what_is_old(plan, settings.out)
        if report := snakemake_gaps.requested_report():
            record_report(plan, settings.out, report)
    if not plan.is_current:
        warm.start()
    return plan, settings.out
