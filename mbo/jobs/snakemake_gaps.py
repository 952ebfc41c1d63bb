"""Everything that mbo needs from Snakemake and cannot get through a documented rule, option or event.

Each function says what is missing. No other module relies on Snakemake's inner workings, so this is the file
to check before the bounds on Snakemake and its SLURM plugin in pyproject.toml are widened. The tests are in
tests/workflow/test_snakemake_gaps.py. Snakemake is imported only where it is used, because a run that has
nothing to do never loads it.
"""

import argparse
import os
import re
import signal
import sys
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from mbo.errors import UserError

_workflow: Any = None  # the workflow that Snakemake has most recently read in this process


def attach(workflow: Any) -> None:
    """Remember the object that a Snakefile knows as `workflow`.

    Snakemake's command-line entry point does not return it, and its events do not carry it.
    """
    global _workflow
    _workflow = workflow


def force(outputs: Iterable[str]) -> None:
    """Have Snakemake remake these outputs if the run needs them. Call this from an input function.

    Snakemake's rerun triggers compare a job with Snakemake's record of its last run, and never look at an
    output. So a fingerprint in `params` would miss a result that was cut short or copied back from another
    form of the study, and would miss every change once the records in .snakemake are lost. The option
    `--forcerun` comes closer, but it also makes each file a target, so a user who asked for one dataset would
    have to wait for all. This function adds to the set behind that option, after the targets are fixed.
    """
    _workflow.dag.forcefiles.update(outputs)


def is_known_only_by_its_time(path: str) -> bool:
    """Say whether Snakemake would take this input for a new one if it were merely touched.

    Snakemake compares the checksums of small inputs only, and has no way to be told of a cheaper test.
    """
    return os.path.isfile(path) and os.path.getsize(path) >= _workflow.dag_settings.max_checksum_file_size


def cluster_job_ids(jobs: Collection[int]) -> dict[int, str]:
    """Return the cluster's id for each of these Snakemake jobs that has been submitted.

    No event carries that id, but Snakemake records it for as long as a job is incomplete.
    """
    return {
        job.jobid: cluster_id
        for job in list(_workflow.dag.jobs)
        if job.jobid in jobs
        for cluster_id in _workflow.persistence.external_jobids(job)
    }


def without_the_sbatch_call(message: str) -> str:
    """Return a message of the SLURM plugin without the long command line that it appends to a refusal."""
    return message.partition("\n    sbatch call:")[0].strip()


def require_paths_without_quotes(paths: Iterable[str]) -> None:
    """Refuse a path that a shell would split, since the SLURM plugin does not quote the paths of a job."""
    for path in paths:
        if not re.fullmatch(r"[\w/.+@,=:%-]*", path):
            raise UserError(
                f"{path}: Snakemake's SLURM plugin does not quote this path, so jobs would fail. "
                "Install mbo in an environment whose path has no space or other special character."
            )


def lift_default_rate_limit(arguments: argparse.Namespace, parser: argparse.ArgumentParser) -> None:
    """Switch off the limit on jobs per second, unless the user has chosen one.

    The limit protects a cluster's scheduler. In a local run it only leaves a timer behind, for which Python
    waits a second before it exits. Snakemake's API accepts None for no limit, but its command line does not.
    """
    from snakemake.settings.types import MaxJobsPerTimespan

    default = MaxJobsPerTimespan.parse_choice(parser.get_default("max_jobs_per_timespan"))
    if vars(arguments.max_jobs_per_timespan) == vars(default):
        arguments.max_jobs_per_timespan = None


@contextmanager
def passing_on_interrupts() -> Iterator[None]:
    """Raise KeyboardInterrupt at the end of the block if Ctrl-C was pressed within it.

    Snakemake catches the interrupt to cancel its jobs, and then reports it like any failed run.
    """
    interrupted = False

    def interrupt(*_: object) -> None:
        nonlocal interrupted
        interrupted = True
        raise KeyboardInterrupt

    previous = signal.signal(signal.SIGINT, interrupt)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)
    if interrupted:
        raise KeyboardInterrupt


def requested_report() -> Path | None:
    """Return the file of `snakemake --report`, which a Snakefile can learn only from the command line."""
    parser = argparse.ArgumentParser(add_help=False, allow_abbrev=False)
    parser.add_argument("--report", type=Path, nargs="?", const=Path("report.html"))
    return parser.parse_known_args()[0].report


def forces_all() -> bool:
    """Tell whether the command line has `--forceall`, which Snakemake notes only after it reads a Snakefile.

    Its short form -F may be joined to the flags for a dry run, for printing commands, and for going on.
    """
    return any(re.fullmatch(r"--forceall|-[npk]*F\w*", word) for word in sys.argv[1:])


def lock_folder(working_folder: Path) -> Path:
    """Return the folder of Snakemake's locks.

    `snakemake --unlock` can remove them, but nothing tells whether there are any short of trying a run.
    """
    return working_folder / ".snakemake" / "locks"
