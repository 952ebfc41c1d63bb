"""One call of Snakemake, in this process. Snakemake's own parser reads the options."""

import importlib.util
import os
import shutil
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import chdir, contextmanager, suppress
from pathlib import Path
from typing import Any, TextIO

from mbo.errors import UserError
from mbo.jobs.account import ensure_name_and_home
from mbo.jobs.locations import BUNDLE, SNAKEFILE, STATE
from mbo.jobs.plan import Plan

_PLAN = f"{STATE}/plan.json"
_ALWAYS = [
    "--rerun-triggers",
    "mtime",
    "params",
    "--rerun-incomplete",
    "--keep-going",
    "--scheduler",
    "greedy",
]
# With these Snakemake's own output is the point, and nothing is computed.
_INFORMATIVE = (
    "dryrun",
    "dag",
    "d3dag",
    "rulegraph",
    "filegraph",
    "summary",
    "detailed_summary",
    "lint",
    "touch",
    "list_",
    "delete_",
    "print_compilation",
)


def log_of(out: Path) -> Path:
    return out / STATE / "snakemake.log"


class Call:
    def __init__(self, words: list[str], profile: str | None = None) -> None:
        """`words` are the studies and the options for Snakemake, as typed."""
        ensure_name_and_home()
        self.has_options = profile is not None or any(word.startswith("-") for word in words)
        self.studies = words
        self._parsed: Any = None
        if profile == "slurm" and not any(word.startswith("-") for word in words):
            _require_sbatch()
        if self.has_options:
            self._parse([*words, *(["--profile", _profile(profile)] if profile else [])])

    @classmethod
    def for_a_report(cls, report: Path) -> "Call":
        report.parent.mkdir(parents=True, exist_ok=True)
        return cls(["--report", str(report.resolve())])

    def _parse(self, words: list[str]) -> None:
        from snakemake.cli import get_argument_parser, parse_args

        words = [*_ALWAYS, *_without_our_default_profile(), "--snakefile", SNAKEFILE, *words]
        # The parser takes one run of plain words, so a study that follows an option is left over.
        later = [
            word for word in get_argument_parser().parse_known_args(words)[1] if not word.startswith("-")
        ]
        self._parsed = parse_args([word for word in words if word not in later])
        self.studies = [*self._arguments.targets, *later]

    @property
    def _arguments(self) -> Any:
        if self._parsed is None:
            self._parse([])
        return self._parsed[1]

    @property
    def is_informative(self) -> bool:
        return self.has_options and any(
            value
            for name, value in vars(self._arguments).items()
            if any(name == own or (own.endswith("_") and name.startswith(own)) for own in _INFORMATIVE)
        )

    @property
    def is_local(self) -> bool:
        return not self.has_options or self._arguments.executor in (None, "local")

    def check(self) -> None:
        """Refuse what would fail, or be ignored, after the start."""
        if not self.has_options:
            return
        from snakemake.cli import parse_config

        arguments = self._arguments
        if taken := {"studies", "results", "plan"} & set(parse_config(arguments.config)):
            raise UserError(
                f"--config {min(taken)}: this is for plain snakemake. Use mbo run STUDY --out DIR."
            )
        if arguments.configfile:
            print(
                "--configfile: mbo run takes its studies and its folder from the command line.",
                file=sys.stderr,
            )
        if arguments.executor == "slurm" and not self.is_informative:
            _require_sbatch()
            for path in (sys.executable, SNAKEFILE):
                if not all(letter.isalnum() or letter in "/._-+@,=:%" for letter in path):
                    raise UserError(
                        f"{path}: Snakemake's SLURM plugin does not quote this path, so jobs would fail. "
                        "Install mbo in an environment whose path has no space or other special character."
                    )

    def show(self, plan: Plan, out: Path) -> int:
        return int(not self._execute(plan, out, "all"))

    def report(self, plan: Plan, out: Path) -> bool:
        with _output_to(log_of(out), (1, 2)):
            return self._execute(plan, out, "reported")

    def run(self, plan: Plan, out: Path) -> tuple[str | None, int]:
        """Why it failed, if it did, and the number of jobs."""
        from mbo.launcher.watching import Watcher

        log_of(out).unlink(missing_ok=True)
        with _output_to(log_of(out), (1, 2)) as terminal, Watcher(terminal) as watcher:
            ended_well = self._execute(plan, out, "all")
        return None if ended_well else watcher.failure(out, log_of(out)), watcher.total

    def _execute(self, plan: Plan, out: Path, target: str) -> bool:
        """It works inside `out`, so that no rule sees the path of that folder."""
        from snakemake.cli import args_to_api

        plan.write(out / _PLAN)
        arguments, interrupted = self._arguments, []
        arguments.targets, arguments.config = {target}, [*(arguments.config or []), f"plan={_PLAN}"]
        arguments.configfile = [Path(file).absolute() for file in arguments.configfile or []]
        if self.is_local and arguments.cores is None and arguments.jobs is None:
            arguments.cores = (
                len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
            )

        def interrupt(*_: object) -> None:
            interrupted.append(True)
            raise KeyboardInterrupt

        previous = signal.signal(signal.SIGINT, interrupt)
        try:
            with chdir(out):
                ended_well = bool(args_to_api(arguments, self._parsed[0]))
        finally:
            signal.signal(signal.SIGINT, previous)
            for thread in threading.enumerate():
                if isinstance(
                    thread, threading.Timer
                ):  # of Snakemake's rate limit; each would delay the exit
                    thread.cancel()
        if interrupted:  # Snakemake has cancelled its jobs, and swallowed it
            raise KeyboardInterrupt
        return ended_well


def _without_our_default_profile() -> list[str]:
    """Return the options that skip the profile beside our Snakefile, but not one of the user's own.

    The launcher finds a place for the caches by itself, and Snakemake would announce the profile on each run.
    """
    default = Path("profiles", "default")
    is_users_own = default.exists() and default.resolve() != BUNDLE / default
    return [] if is_users_own else ["--workflow-profile", "none"]


def _require_sbatch() -> None:
    if shutil.which("sbatch") is None:
        raise UserError("--profile: there is no sbatch here. Run on a login node, or leave the option out.")


def _profile(name: str) -> str:
    path = Path(name)
    if name == "slurm" and not any(path.glob("config*.yaml")):
        if importlib.util.find_spec("snakemake_executor_plugin_slurm") is None:
            raise UserError(
                "The SLURM profile needs the extra mbo[slurm]: pip install snakemake-executor-plugin-slurm"
            )
        path = BUNDLE / "workflow" / "profiles" / "slurm"
    return str(path.resolve()) if path.exists() else name


@contextmanager
def _output_to(path: Path, descriptors: tuple[int, ...]) -> Iterator[TextIO]:
    """Redirects this process and its children. Gives the stream that standard error was before."""
    sys.stdout.flush()
    saved = {descriptor: os.dup(descriptor) for descriptor in descriptors}
    try:
        with (
            open(path, "ab") as log,
            open(saved[2], "w", errors="backslashreplace", closefd=False) as terminal,
        ):
            for descriptor in descriptors:
                os.dup2(log.fileno(), descriptor)
            yield terminal
    finally:
        with suppress(OSError):  # a full disk
            sys.stdout.flush()
        for descriptor, original in saved.items():
            os.dup2(original, descriptor)
            os.close(original)
