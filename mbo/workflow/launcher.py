"""`mbo run` and `mbo paper`: plan, hand over to Snakemake, and say what came of it."""

import importlib.util
import json
import os
import re
import sys
from dataclasses import dataclass
from pathlib import Path

from mbo.errors import UserError
from mbo.files import write_text
from mbo.pipeline.fingerprints import digest
from mbo.workflow.folders import check_names, tidy
from mbo.workflow.lock import clear_stale_lock, hold_lock
from mbo.workflow.paths import BUNDLE, PLAN, STATE
from mbo.workflow.plan import Plan
from mbo.workflow.planner import Admitted, make_plan
from mbo.workflow.snakemake_run import log_of, snakemake

# With these Snakemake's own output is the point, and nothing need be computed.
_INFORMATIVE = re.compile(
    r"-n\w*|--(dry-?run|dag|d3dag|rulegraph|filegraph|(detailed-)?summary|list.*|lint|delete-.*|touch)(=.*)?|-[SDlt]"
)
_CORES = re.compile(r"(--cores|--jobs)(=.*)?|-[cj](\d*|all)")


@dataclass(frozen=True)
class Options:
    out: Path
    chunk_size: int | None
    profile: str | None
    report: Path | None
    unlock: bool
    snakemake: list[str]


def run(paths: list[Path], options: Options, paper: bool = False) -> int:
    studies = [Admitted.of(path) for path in dict.fromkeys(paths)]
    check_names([entry.path for entry in studies])
    out, arguments = options.out, _arguments(options)
    if out.exists() and not out.is_dir():
        raise UserError(f"{out} is a file. Give --out a folder.")
    hold_lock(out)
    clear_stale_lock(out, options.unlock)
    if options.unlock:
        print(f"{out} is not locked. Run again without --unlock.")
        return 0
    plan = make_plan(studies, out, paper, options.chunk_size)
    if any(map(_INFORMATIVE.fullmatch, options.snakemake)):
        return snakemake(out, arguments, shown=True)

    finished = out / STATE / "finished" / digest(*plan.tasks)[:16]
    only_cores = all(_CORES.fullmatch(word) or word.isdigit() or word == "all" for word in options.snakemake)
    if only_cores and finished.is_file() and finished.read_text() == _state(out, plan):
        print("Nothing to do: the results are up to date.", file=sys.stderr)
        failure = None
    else:
        failure = _compute(out, arguments, plan)
    if failure is None and (state := _state(out, plan)):
        if not finished.is_file() or finished.read_text() != state:
            _tidy(out, studies, plan)
        write_text(finished, state)
    _print_summaries(out, plan, complete=failure is None)
    if paper and failure is None:
        print(f"The figures are in {out / 'figures'}.")
    if options.report is not None and all((out / file).exists() for file in plan.products()):
        _report(out, options.report)
    if failure is not None:
        raise UserError(failure)
    return 0


def _arguments(options: Options) -> list[str]:
    if options.profile is None:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        return options.snakemake + (
            [] if any(map(_CORES.fullmatch, options.snakemake)) else ["--cores", str(cores)]
        )
    profile = Path(options.profile)
    if options.profile == "slurm" and not any(profile.glob("config*.yaml")):
        if importlib.util.find_spec("snakemake_executor_plugin_slurm") is None:
            raise UserError("The SLURM profile needs its plugin: pip install 'mbo[slurm]'")
        profile = BUNDLE / "workflow" / "profiles" / "slurm"
    return [*options.snakemake, "--profile", str(profile.resolve()) if profile.exists() else options.profile]


def _state(out: Path, plan: Plan) -> str:
    """The plan, and the stamp of every file of it. While that stands, Snakemake would do nothing."""
    requests = [
        file for study in plan.tasks for file in sorted((out / STATE / "requests" / study).glob("*.json"))
    ]
    try:
        stamps = [
            file.stat()
            for file in (*requests, *(out / name for name in (*plan.products(), *plan.verdicts())))
        ]
    except FileNotFoundError:
        return ""
    return digest(
        (out / PLAN).read_text(), json.dumps([(stamp.st_size, stamp.st_mtime_ns) for stamp in stamps])
    )


def _compute(out: Path, arguments: list[str], plan: Plan) -> str | None:
    """What went wrong, if anything did."""
    logs = [out / STATE / "logs" / study for study in plan.tasks]
    for log in (log for folder in logs for log in folder.glob("*.log")):
        log.unlink()
    if snakemake(out, arguments) == 0:
        return None
    output = log_of(out).read_text(errors="replace")
    failed = [
        log
        for folder in logs
        for log in sorted(folder.glob("*.log"))
        if f"{log.relative_to(out)} (check log" in output
    ]
    if messages := {
        f"{log.parent.name}: {text}": None
        for log in failed
        if (text := log.read_text(errors="replace").strip())
    }:
        return "\n".join(list(messages)[:5])
    if failed:
        jobs = ", ".join(f"{log.parent.name}/{log.stem}" for log in failed[:5])
        return f"A job was killed ({jobs}), perhaps for its memory. The same command finishes what is missing. See {log_of(out)}."
    last = [line for line in output.splitlines() if line.strip() and not line.startswith(" " * 10)][-6:]
    return "\n".join(
        [f"Snakemake stopped. The same command finishes what is missing. From {log_of(out)}:", *last]
    )


def _tidy(out: Path, studies: list[Admitted], plan: Plan) -> None:
    for entry in studies:
        if moved := tidy(out, entry.name, entry.study, plan):
            print(
                f"Moved {len(moved)} files that the study no longer makes to {out / entry.name / 'outdated'}.",
                file=sys.stderr,
            )


def _print_summaries(out: Path, plan: Plan, complete: bool) -> None:
    for study in plan.tasks:
        summary = out / study / "summary.txt"
        newest = max(
            (file.stat().st_mtime for file in (out / STATE / "requests" / study).glob("*.json")), default=0
        )
        if summary.is_file() and (complete or summary.stat().st_mtime >= newest):
            print(f"{summary.read_text(encoding='utf-8')}Results: {out / study}\n")


def _report(out: Path, report: Path) -> None:
    report.parent.mkdir(parents=True, exist_ok=True)
    if snakemake(out, ["--report", str(report.resolve())], target="reported"):
        raise UserError(f"The report could not be made. See {log_of(out)}.")
    print(f"Report: {report}")
