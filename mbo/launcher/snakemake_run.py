"""Calls Snakemake within this process. Snakemake's own parser reads the options, so all of them work."""

import importlib.util
import os
import shutil
import sys
from collections.abc import Iterator
from contextlib import chdir, contextmanager, suppress
from functools import cached_property
from pathlib import Path
from typing import Any, TextIO

from mbo.errors import UserError
from mbo.jobs import snakemake_gaps
from mbo.jobs.account import ensure_name_and_home
from mbo.jobs.locations import BUNDLE, SNAKEFILE, STATE
from mbo.jobs.plan import Plan
from mbo.launcher.watching import Watcher

_PLAN = f"{STATE}/plan.json"
_LOG = f"{STATE}/snakemake.log"  # Snakemake's own output
# These come before the user's options, which can override them. The fingerprints already cover the code and
# the set of inputs, and the greedy scheduler starts jobs without first solving a linear program.
_OUR_OPTIONS = "--rerun-triggers mtime params --rerun-incomplete --keep-going --scheduler greedy"
# With these options nothing is computed, and Snakemake's own output is what the user wants to see.
_INFORMATIVE = "dryrun dag d3dag rulegraph filegraph summary detailed_summary lint touch print_compilation"
_INFORMATIVE_PREFIXES = ("list_", "delete_")


class SnakemakeCall:
    """The part of a command line that is meant for Snakemake, and the means to carry it out.

    Snakemake is slow to import, so it is loaded only if there are options to parse or jobs to run.

    Parameters
    ----------
    words : list of str
        The studies and Snakemake's options, as they were typed.
    profile : str, optional
        "slurm" for the profile that comes with mbo, or one of the user's own.
    """

    def __init__(self, words: list[str], profile: str | None = None) -> None:
        ensure_name_and_home()
        has_dashes = any(word.startswith("-") for word in words)
        if profile == "slurm" and not has_dashes:  # with options, it may be a dry run that needs no SLURM
            _require_sbatch()
        self.has_options = has_dashes or profile is not None
        self._words = [*words, *(["--profile", _find_profile(profile)] if profile else [])]

    @cached_property
    def _parsed(self) -> tuple[Any, Any, list[str]]:
        """Snakemake's parser, the options that it has read, and the words that are studies."""
        from snakemake.cli import get_argument_parser, parse_args

        words = [*_OUR_OPTIONS.split(), *_without_our_profile(), "--snakefile", SNAKEFILE]
        words += self._words
        # The parser takes one run of plain words, so a study that follows an option is left over.
        left_over = get_argument_parser().parse_known_args(words)[1] if self.has_options else []
        later_studies = [word for word in left_over if not word.startswith("-")]
        parser, options = parse_args([word for word in words if word not in later_studies])
        return parser, options, [*options.targets, *later_studies]

    @property
    def _options(self) -> Any:
        return self._parsed[1]

    @property
    def studies(self) -> list[str]:
        """The words that are neither an option nor an option's value."""
        return self._parsed[2] if self.has_options else self._words

    @property
    def is_informative(self) -> bool:
        """Tell whether Snakemake's options ask only for information, as a dry run does."""
        return self.has_options and any(
            value
            for name, value in vars(self._options).items()
            if name in _INFORMATIVE.split() or name.startswith(_INFORMATIVE_PREFIXES)
        )

    @property
    def forces_all(self) -> bool:
        """Tell whether Snakemake was given --forceall, which computes every result again."""
        return self.has_options and bool(self._options.forceall)

    @property
    def is_local(self) -> bool:
        """Tell whether Snakemake runs the jobs on this machine, and submits none to a cluster."""
        return not self.has_options or self._options.executor in (None, "local")

    def load(self) -> None:
        """Import Snakemake and have it read its options now, and not only once they are needed."""
        _ = self._parsed

    def check(self) -> None:
        """Refuse the options that would fail, or be ignored, once the run has started."""
        if not self.has_options:
            return
        from snakemake.cli import parse_config

        if reserved := {"studies", "results", "plan"} & set(parse_config(self._options.config)):
            raise UserError(
                f"--config {min(reserved)}: this is for plain snakemake. Use mbo run STUDY --out DIR."
            )
        if self._options.configfile:
            notice = "--configfile: mbo run takes its studies and its folder from the command line."
            print(notice, file=sys.stderr)
        if self._options.executor == "slurm" and not self.is_informative:
            _require_sbatch()
            snakemake_gaps.require_paths_without_quotes([sys.executable, SNAKEFILE])

    def show(self, plan: Plan, out: Path) -> int:
        """Carry out an informative call, with Snakemake's output on the terminal, and return its status."""
        return 0 if self._execute(plan, out, "all") else 1

    def run(self, plan: Plan, out: Path) -> tuple[str | None, int]:
        """Run the jobs with a display of progress. Return why the run failed, or None, and their number."""
        (out / _LOG).unlink(missing_ok=True)
        with _output_to(out / _LOG) as terminal, Watcher(terminal) as watcher:
            ended_well = self._execute(plan, out, "all")
        on_slurm = self._options.executor == "slurm"
        return None if ended_well else watcher.failure(out, out / _LOG, on_slurm), watcher.total

    @classmethod
    def write_report(cls, plan: Plan, out: Path, report: Path) -> None:
        """Have Snakemake write its HTML report of a finished run to the file `report`."""
        report.parent.mkdir(parents=True, exist_ok=True)
        with _output_to(out / _LOG):
            ended_well = cls(["--report", str(report.resolve())])._execute(plan, out, "reported")
        if not ended_well:
            raise UserError(f"The report could not be made. See {out / _LOG}.")

    def _execute(self, plan: Plan, out: Path, target: str) -> bool:
        """Call Snakemake for a target rule, and return whether it ended well.

        It works inside `out`, so that no character in the path of that folder can be taken for a wildcard.
        """
        from snakemake.cli import args_to_api

        plan.write(out / _PLAN)
        parser, options, _ = self._parsed
        options.targets = {target}
        options.config = [*(options.config or []), f"plan={_PLAN}"]
        options.configfile = [Path(file).absolute() for file in options.configfile or []]
        if self.is_local:
            snakemake_gaps.lift_default_rate_limit(options, parser)
            if options.cores is None and options.jobs is None:
                options.cores = _available_cores()
        with snakemake_gaps.passing_on_interrupts(), chdir(out):
            return bool(args_to_api(options, parser))


def _available_cores() -> int | None:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()


def _without_our_profile() -> list[str]:
    """Return the options that skip the default profile beside our Snakefile, but not one of the user's own.

    The launcher finds a place for the caches by itself, and Snakemake would announce the profile on each run.
    """
    default = Path("profiles", "default")
    is_users_own = default.exists() and default.resolve() != BUNDLE / default
    return [] if is_users_own else ["--workflow-profile", "none"]


def _require_sbatch() -> None:
    if shutil.which("sbatch") is None:
        raise UserError("--profile: there is no sbatch here. Run on a login node, or leave the option out.")


def _find_profile(name: str) -> str:
    """Return the absolute path of a profile's folder, or else its name for Snakemake to look up."""
    path = Path(name)
    if name == "slurm" and not any(path.glob("config*.yaml")):
        if importlib.util.find_spec("snakemake_executor_plugin_slurm") is None:
            raise UserError(
                "The SLURM profile needs the extra mbo[slurm]: "
                "pip install 'snakemake-executor-plugin-slurm==2.8.*'"
            )
        path = BUNDLE / "workflow" / "profiles" / "slurm"
    return str(path.resolve()) if path.exists() else name


@contextmanager
def _output_to(path: Path) -> Iterator[TextIO]:
    """Append all that this process and its children print to a file, and yield the former standard error."""
    stdout, stderr = 1, 2
    sys.stdout.flush()
    saved = {descriptor: os.dup(descriptor) for descriptor in (stdout, stderr)}
    try:
        with (
            open(path, "ab") as log,
            open(saved[stderr], "w", errors="backslashreplace", closefd=False) as terminal,
        ):
            for descriptor in saved:
                os.dup2(log.fileno(), descriptor)
            yield terminal
    finally:
        with suppress(OSError):  # a full disk must not keep the streams from being restored
            sys.stdout.flush()
        for descriptor, original in saved.items():
            os.dup2(original, descriptor)
            os.close(original)
