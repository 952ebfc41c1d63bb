"""`mbo run` and `mbo paper`: plan, hand over to Snakemake, and say what came of it."""

import atexit
import gc
import sys
from pathlib import Path

from mbo.errors import UserError
from mbo.jobs import warm
from mbo.jobs.account import ensure_writable_caches
from mbo.jobs.locations import STATE
from mbo.jobs.lock import clear_stale_lock, hold_lock
from mbo.jobs.notices import mark_what_is_old, record_report
from mbo.jobs.plan import Plan, Task
from mbo.jobs.planning import admit_all, make_plan
from mbo.jobs.settings import Settings
from mbo.launcher.snakemake_run import Call, log_of

_UP_TO_DATE = "Nothing to do: the results are up to date."


def unlock(out: Path) -> int:
    hold_lock(out)
    clear_stale_lock(out, forced=True)
    print(f"{out} is not locked. Run again without --unlock.")
    return 0


def run(settings: Settings, call: Call, report: Path | None) -> int:
    gc.set_threshold(200_000)  # imports make many objects and no garbage
    atexit.register(gc.freeze)
    out, studies = settings.out, admit_all(settings)
    call.check()
    hold_lock(out)
    clear_stale_lock(out, forced=False)
    ensure_writable_caches(out)
    plan = make_plan(studies, settings)
    if call.is_informative:
        return call.show(plan, out)
    mark_what_is_old(plan, out)
    failure = None
    if _needs_snakemake(plan, out) or call.has_options:
        if call.is_local:
            warm.start()
        failure, jobs = call.run(plan, out)
        plan = make_plan(studies, settings)
        if not failure and not jobs:
            print(_UP_TO_DATE, file=sys.stderr)
    else:
        print(_UP_TO_DATE, file=sys.stderr)
    # Options such as --until and --omit-from end well with only a part done.
    missing = {name for _, name, task in plan.all_tasks if not task.current}
    if not missing and (moved := plan.tidy(out)):
        folders = " and ".join(dict.fromkeys(str(file.parent) for file in moved))
        print(f"Moved {len(moved)} files that the study no longer makes to {folders}.", file=sys.stderr)
    for study, tasks in plan.tasks.items():
        if all(task.current for name, task in tasks.items() if task.is_stage or name == "summary"):
            summary = (out / study / "summary.txt").read_text(encoding="utf-8")
            print(f"{summary}{_figure_warnings(out, study, tasks)}Results: {out / study}\n")
    if settings.paper and not missing:
        print(f"The figures are in {out / 'figures'}.")
    if report is not None and missing <= {"verdict"}:
        record_report(plan, out, report)
        if not Call.for_a_report(report).report(plan, out):
            raise UserError(f"The report could not be made. See {log_of(out)}.")
        print(f"Report: {report}")
    if failure:
        raise UserError(failure)
    return 0


def _figure_warnings(out: Path, study: str, tasks: dict[str, Task]) -> str:
    logs = (out / STATE / "logs" / study / f"{name}.log" for name, task in tasks.items() if task.caption)
    texts = (log.read_text(encoding="utf-8", errors="replace") for log in logs if log.is_file())
    lines = (
        line for text in texts for line in text.splitlines(keepends=True) if line.startswith("Warning: ")
    )
    return "".join(dict.fromkeys(lines))


def _needs_snakemake(plan: Plan, out: Path) -> bool:
    """Not if every output is current, and no dataset was written to after its study's summary."""
    if not all(task.current for _, _, task in plan.all_tasks):
        return True
    return any(
        (out / task.outputs[0]).stat().st_mtime > (out / study / "summary.txt").stat().st_mtime
        for study, _, task in plan.all_tasks
        if task.is_stage
    )
