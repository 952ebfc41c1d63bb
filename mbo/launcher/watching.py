"""Follows a run through Snakemake's events: its progress, what it waits for, and why it failed."""

import logging
import os
import shutil
import subprocess
import threading
import time
from pathlib import Path
from typing import Any, Self, TextIO

from mbo.jobs.job import LOG_HEADING, points_of_chunk
from mbo.jobs.locations import STATE, request_of
from mbo.jobs.snakemake_gaps import cluster_job_ids, without_the_sbatch_call

# When no job ends, the user is told what the run waits for. The pauses between these notices double from
# the first to the longest. In seconds; the first is longer than the 30 s between two polls of SLURM.
FIRST_NOTICE = 45.0
_LONGEST_SILENCE = 600.0
_MOST_JOBS_NAMED = 4  # in one notice or under one cause of failure, so that it stays a few lines long
_MOST_CAUSES = 5  # in the message of a failed run, for the same reason
_FULL_DISK_BYTES = 1_000_000  # with less space than this, even the message of a job may have been lost
_GONE = "no longer listed"


class Watcher(logging.Handler):
    """A log handler that shows the progress of the Snakemake run within its `with` block.

    Parameters
    ----------
    terminal : TextIO
        Where to show it. A real terminal gets a bar, and any other stream a line for each tenth of the jobs.

    Attributes
    ----------
    total : int
        The number of jobs in the run.
    """

    def __init__(self, terminal: TextIO) -> None:
        super().__init__()
        self.terminal = terminal
        self.total = 0
        self._tenths_shown = -1
        self._bar: Any = None
        self._running: dict[int, str] = {}  # the rule and the study, by Snakemake's number for the job
        self._failed_jobs: list[Any] = []  # their job_error events
        self._other_errors: list[str] = []
        self._last_change = time.monotonic()
        self._ended = threading.Event()

    def __enter__(self) -> Self:
        logging.getLogger("snakemake").addHandler(self)
        threading.Thread(target=self._report_silences, daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        logging.getLogger("snakemake").removeHandler(self)
        self._ended.set()
        if self._bar is not None:
            self._bar.close()

    def emit(self, record: Any) -> None:
        """Take note of an event. Its name and fields are those of Snakemake's interface for loggers."""
        match getattr(record, "event", None):
            case "run_info":
                self._show_progress(0, record.stats["total"])
            case "progress":
                self._show_progress(record.done, record.total)
            case "job_info":
                words = [record.rule_name, *dict(record.wildcards).values()]
                self._running[record.jobid] = " ".join(words[:2])
            case "job_finished":
                self._running.pop(record.job_id, None)
            case "job_error":
                self._running.pop(record.jobid, None)
                self._failed_jobs.append(record)
            case _ if record.levelno >= logging.ERROR:
                self._other_errors.append(record.getMessage())

    def failure(self, out: Path, log: Path, on_slurm: bool) -> str:
        """Explain why the run failed, in the words of its jobs or else in those of Snakemake.

        `out` is the folder of results, and `log` is the file that holds Snakemake's own output.
        """
        if shutil.disk_usage(out).free < _FULL_DISK_BYTES:
            return f"There is no space left on the disk of {out}. Free some, or choose another --out."
        lines = _explain(self._failed_jobs, out) or list(dict.fromkeys(self._other_errors))[:_MOST_CAUSES]
        lines = lines or ["Snakemake stopped."]
        # A job opens its log as it starts, so failures without any log are refusals to start.
        if on_slurm and not any((out / str(job.log[0])).exists() for job in self._failed_jobs if job.log):
            lines.append(
                "If SLURM refused the partition or the account, name those that you may use: "
                "--default-resources slurm_partition=NAME slurm_account=NAME"
            )
        if not self._failed_jobs:
            lines.append(f"Snakemake's own output is in {log}.")
        return "\n".join(lines)

    def _show_progress(self, done: int, total: int) -> None:
        self.total = total
        self._last_change = time.monotonic()
        tenths = 10 * done // max(1, total)
        if self.terminal.isatty() and os.environ.get("TERM") != "dumb":
            if self._bar is None:
                from tqdm import tqdm

                self._bar = tqdm(total=total, unit="job", leave=False, dynamic_ncols=True, file=self.terminal)
            self._bar.update(done - self._bar.n)
        elif tenths > self._tenths_shown:
            self._tenths_shown = tenths
            self._say(f"{done} of {total} jobs done")

    def _say(self, text: str) -> None:
        if self._bar is None:
            print(text, file=self.terminal, flush=True)
        else:
            self._bar.write(text, file=self.terminal)

    def _report_silences(self) -> None:
        since, due = self._last_change, FIRST_NOTICE
        while not self._ended.wait(1):
            if since != self._last_change:
                since, due = self._last_change, FIRST_NOTICE
            silence = time.monotonic() - since
            running = dict(self._running)  # a copy, as Snakemake's threads go on changing it
            if silence >= due and running:
                due += min(due, _LONGEST_SILENCE)
                awaited = describe_wait(running, cluster_job_ids(running))
                self._say(f"No job has ended for {silence:.0f} s. {awaited}")


def describe_wait(running: dict[int, str], slurm_ids: dict[int, str]) -> str:
    """Say which jobs a run waits for, and in what state SLURM has them.

    Both arguments go by Snakemake's number for a job, and give its description and its id in SLURM.
    Jobs that are preempted or gone come first, because the SLURM plugin counts them as running.
    """
    states = _slurm_states(slurm_ids)
    stuck = {job for job, state in states.items() if state.startswith(("PREEMPTED", _GONE))}
    named = [
        f"{running[job]} (SLURM job {slurm_ids[job]}: {states.get(job, 'state unknown')})"
        if job in slurm_ids
        else running[job]
        for job in sorted(running, key=lambda job: job not in stuck)[:_MOST_JOBS_NAMED]
    ]
    more = f" and {len(running) - len(named)} more" if len(running) > len(named) else ""
    advice = " Snakemake may wait for ever for a job that is preempted or gone. Press Ctrl-C and run again."
    return f"Waiting for {', '.join(named)}{more}.{advice if stuck else ''}"


def _slurm_states(slurm_ids: dict[int, str]) -> dict[int, str]:
    """Ask SLURM for the state of each job and the reason for it. The answer is empty if SLURM gives none."""
    if not slurm_ids:
        return {}
    try:
        command = ["squeue", "--me", "--noheader", "--states=all", "--format=%i|%T|%r"]
        listing = subprocess.run(command, capture_output=True, text=True, timeout=30, check=True).stdout
    except (OSError, subprocess.SubprocessError):
        return {}
    rows = [line.strip().split("|") for line in listing.splitlines()]
    states = {row[0]: ", ".join(field for field in row[1:] if field != "None") for row in rows}
    return {job: states.get(slurm_id, _GONE) for job, slurm_id in slurm_ids.items()}


def _explain(job_errors: list[Any], out: Path) -> list[str]:
    """Return lines that give each cause of failure once, and below it the points of the chunks it hit."""
    chunks_by_cause: dict[str, list[str]] = {}
    for job_error in job_errors:
        study, stage, chunk = _chunk_among(job_error.output)
        points = points_of_chunk(str(out / request_of(study, stage)), chunk) if chunk else None
        chunks = chunks_by_cause.setdefault(_cause(job_error, out, points), [])
        if points:
            chunks.append(f"  The {stage} stage of {study} lacks {points}.")
    lines = []
    for cause, attempts in list(chunks_by_cause.items())[:_MOST_CAUSES]:
        chunks = list(dict.fromkeys(attempts))  # with --retries, one chunk can fail several times
        lines += [cause, *chunks[:_MOST_JOBS_NAMED]]
        if len(chunks) > _MOST_JOBS_NAMED:
            lines.append(f"  In all, {len(chunks):,} chunks failed in this way.")
    if len(chunks_by_cause) > _MOST_CAUSES:
        lines.append(f"More jobs failed in other ways. Their logs are in {out / STATE / 'logs'}.")
    if any(chunks_by_cause.values()):
        lines.append(
            "The finished chunks are kept. With the same chunk size, the next run does only the rest."
        )
    return lines


def _chunk_among(outputs: list[str]) -> tuple[str, ...]:
    """Return the study, the stage and the file name of the chunk that a job makes, or three empty strings."""
    chunks = (Path(name) for name in outputs if name.startswith(f"{STATE}/chunks/"))
    return next((chunk.parts[-3:] for chunk in chunks), ("", "", ""))


def _cause(job_error: Any, out: Path, points: str | None) -> str:
    """Return a failed job's own message, or else the executor's message and the end of its logs."""
    heading = LOG_HEADING.format(points)
    job_log, *executor_logs = [out / str(name) for name in job_error.log] or [out / "no log"]
    if job_log.is_file() and (text := job_log.read_text(errors="replace").removeprefix(heading).strip()):
        return f"{job_log.parent.name}: {text}"  # the log's folder is named after the study
    lines = [without_the_sbatch_call(str(job_error.rule_msg or ""))]
    for log in filter(Path.is_file, executor_logs):
        lines += log.read_text(errors="replace").strip().splitlines()[-3:]
    message = "\n".join(filter(None, lines))
    return message or f"{job_error.rule_name} left no message, so it was probably killed. Run again to go on."
