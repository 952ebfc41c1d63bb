"""`mbo run` and `mbo paper`: plan, hand over to Snakemake, and say what came of it."""

import importlib.util
import os
import re
import shutil
import sys
from dataclasses import dataclass
from pathlib import Path

from mbo.errors import UserError
from mbo.jobs.lock import clear_stale_lock, hold_lock
from mbo.jobs.paths import BUNDLE, STATE
from mbo.launcher.finished import Finished
from mbo.launcher.snakemake_run import failure_of, log_of, snakemake

# With these Snakemake's own output is the point, and nothing need be computed.
_INFORMATIVE = re.compile(
    r"-n\w*|-[SDlt]|--(dry-?run|d3dag|dag|rulegraph|filegraph|(detailed-)?summary|list.*|lint|delete-.*|touch)(=.*)?"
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

    @property
    def informative(self) -> bool:
        return any(map(_INFORMATIVE.fullmatch, self.snakemake))


def run(paths: list[Path], options: Options, paper: bool = False) -> int:
    out, paths = options.out, list(dict.fromkeys(paths))
    if out.exists() and not out.is_dir():
        raise UserError(f"{out} is a file. Give --out a folder.")
    if options.unlock:
        hold_lock(out)
        clear_stale_lock(out, forced=True)
        print(f"{out} is not locked. Run again without --unlock.")
        return 0
    finished = Finished(out, paths, paper)
    only_cores = all(_CORES.fullmatch(word) or word.isdigit() or word == "all" for word in options.snakemake)
    if only_cores and options.report is None and finished.still_holds():
        print("Nothing to do: the results are up to date.", file=sys.stderr)
        _print_summaries(out, paths, paper, complete=True)
        return 0
    return _plan_and_run(paths, options, paper, finished)


def _plan_and_run(paths: list[Path], options: Options, paper: bool, finished: Finished) -> int:
    from mbo.jobs.folders import check_names, tidy
    from mbo.jobs.requests import Admitted, make_plan

    studies, out, arguments = [Admitted.of(path) for path in paths], options.out, _arguments(options)
    check_names(paths)
    hold_lock(out)
    clear_stale_lock(out, forced=False)
    plan = make_plan(studies, out, paper, options.chunk_size)
    if options.informative:
        return snakemake(out, arguments, shown=True)
    failed = snakemake(out, arguments) != 0
    failure = failure_of(out) if failed else None
    products, verdicts = ([out / name for name in names] for names in (plan.products(), plan.verdicts()))
    # Options such as --until and --omit-from end well with only a part done.
    partial = any(
        word.startswith(("--until", "-U", "--omit-from", "-O", "--batch", "--allowed-rules"))
        for word in arguments
    )
    complete = not failed and not partial and all(file.exists() for file in products + verdicts)
    if complete:
        if "Nothing to be done" in log_of(out).read_text(errors="replace"):
            print("Nothing to do: the results are up to date.", file=sys.stderr)
        for entry in studies:
            if moved := tidy(out, entry.name, entry.study, plan):
                print(
                    f"Moved {len(moved)} files that the study no longer makes to "
                    f"{out / entry.name / 'outdated'}.",
                    file=sys.stderr,
                )
        finished.remember(
            {path: stamp for entry in studies for path, stamp in entry.study.document.stamps.items()},
            products + verdicts,
        )
    _print_summaries(out, paths, paper, complete)
    if options.report is not None and all(file.exists() for file in products):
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
            raise UserError(
                "The SLURM profile needs the extra mbo[slurm]: pip install snakemake-executor-plugin-slurm"
            )
        if shutil.which("sbatch") is None and not options.informative:
            raise UserError(
                "--profile slurm: there is no sbatch here. Run on a login node, or leave the option out."
            )
        profile = BUNDLE / "workflow" / "profiles" / "slurm"
    return [*options.snakemake, "--profile", str(profile.resolve()) if profile.exists() else options.profile]


def _print_summaries(out: Path, paths: list[Path], paper: bool, complete: bool) -> None:
    """After a failure, only those that are newer than all that they rest on."""
    for name in (path.stem for path in paths):
        summary = out / name / "summary.txt"
        sources = [*(out / STATE / "requests" / name).glob("*.json"), *(out / name).glob("*.nc")]
        if summary.is_file() and (
            complete or all(summary.stat().st_mtime >= file.stat().st_mtime for file in sources)
        ):
            print(f"{summary.read_text(encoding='utf-8')}Results: {out / name}\n")
    if paper and complete:
        print(f"The figures are in {out / 'figures'}.")


def _report(out: Path, report: Path) -> None:
    report.parent.mkdir(parents=True, exist_ok=True)
    if snakemake(out, ["--report", str(report.resolve())], target="reported"):
        raise UserError(f"The report could not be made. See {log_of(out)}.")
    print(f"Report: {report}")
