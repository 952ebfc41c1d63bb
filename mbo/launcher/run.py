"""`mbo run` and `mbo paper`: plan the run, hand it to Snakemake, and say what came of it."""

import os
import sys
from pathlib import Path

from mbo.errors import UserError
from mbo.jobs.account import ensure_writable_caches
from mbo.jobs.folders import clear_stale_lock, hold_lock
from mbo.jobs.locations import STATE
from mbo.jobs.outdated import mark_what_is_old, record_report, tidy
from mbo.jobs.plan import Plan, Task
from mbo.jobs.settings import Settings
from mbo.launcher.planner import Planner
from mbo.launcher.snakemake_run import SnakemakeCall


def unlock(out: Path) -> int:
    """Clear the lock that a killed run left in a folder of results, and return the exit status."""
    hold_lock(out)
    clear_stale_lock(out, forced=True)
    print(f"{out} is not locked. Run again without --unlock.")
    return 0


def run(settings: Settings, call: SnakemakeCall, report: Path | None) -> int:
    """Bring the results of some studies up to date, and print their summaries.

    Parameters
    ----------
    settings : Settings
        The studies, and the folder for their results.
    call : SnakemakeCall
        The user's options for Snakemake.
    report : Path or None
        Where to write an HTML report, if one is wanted.

    Returns
    -------
    int
        The exit status. A job that fails raises a UserError, after the finished studies have been printed.
    """
    out = settings.out
    call.check()
    ensure_writable_caches(out)

    def has_jobs(plan: Plan) -> bool:
        return call.has_options or not plan.is_current or _has_edited_datasets(plan, out)

    planner = Planner(settings, lambda plan: call.is_local and not call.is_informative and has_jobs(plan))
    if _expects_jobs(settings):
        call.load()
    plan = planner.plan()
    if call.is_informative:
        return call.show(plan, out)

    mark_what_is_old(plan, out)
    failure, job_count = None, 0
    if has_jobs(plan):
        earlier = {task.outputs[0]: _last_change(out / task.outputs[0]) for *_, task in plan.all_tasks}
        failure, job_count = call.run(plan, out)
        for *_, task in plan.all_tasks:  # An output appears only if its job ends well.
            change = _last_change(out / task.outputs[0])
            task.current = change > 0 and (task.current or change != earlier[task.outputs[0]])
    if not failure and not job_count:
        print("Nothing to do: the results are up to date.", file=sys.stderr)

    # Options such as --until and --omit-from end well with only some of the tasks done.
    missing = {name for _, name, task in plan.all_tasks if not task.current}
    if not missing and (moved := tidy(plan, out)):
        folders = " and ".join(dict.fromkeys(str(file.parent) for file in moved))
        print(f"Moved {len(moved)} files that the study no longer makes to {folders}.", file=sys.stderr)
    _print_summaries(plan, out)
    if settings.paper and not missing:
        print(f"The figures are in {out / 'figures'}.")
    if report is not None and missing <= {"verdict"}:
        record_report(plan, out, report)
        SnakemakeCall.write_report(plan, out, report)
        print(f"Report: {report}")
    if failure:
        raise UserError(failure)
    return 0


def _expects_jobs(settings: Settings) -> bool:
    """Guess before the planning whether Snakemake will be needed. A wrong guess only costs time."""
    return any(
        _last_change(study) > _last_change(settings.out / study.stem / "summary.txt")
        for study in settings.studies
    )


def _last_change(path: Path) -> int:
    """Return the time in nanoseconds at which a file was last written, or 0 if there is no such file."""
    return path.stat().st_mtime_ns if os.path.isfile(path) else 0


def _has_edited_datasets(plan: Plan, out: Path) -> bool:
    """Say whether a dataset is newer than its study's summary. Snakemake then looks at what has changed."""
    return any(
        _last_change(out / task.outputs[0]) > _last_change(out / study / "summary.txt")
        for study, _, task in plan.all_tasks
        if task.is_stage
    )


def _print_summaries(plan: Plan, out: Path) -> None:
    """Print the summary of each study whose datasets and summary are current."""
    for study, tasks in plan.tasks.items():
        if all(task.current for name, task in tasks.items() if task.is_stage or name == "summary"):
            summary = (out / study / "summary.txt").read_text(encoding="utf-8")
            print(f"{summary}{_figure_warnings(out, study, tasks)}Results: {out / study}\n")


def _figure_warnings(out: Path, study: str, tasks: dict[str, Task]) -> str:
    """Collect the lines of warning that the jobs of a study's figures wrote to their logs, each once."""
    logs = (out / STATE / "logs" / study / f"{name}.log" for name, task in tasks.items() if task.caption)
    texts = (log.read_text(encoding="utf-8", errors="replace") for log in logs if log.is_file())
    lines = (line for text in texts for line in text.splitlines(keepends=True))
    return "".join(dict.fromkeys(line for line in lines if line.startswith("Warning: ")))
