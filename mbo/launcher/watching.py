"""Follows a run through Snakemake's events: its progress, what it waits for, and why it failed."""

import logging
import os
import re
import shutil
import subprocess
import threading
import time
from pathlib import Path
from typing import Any, Self, TextIO

from snakemake.logging import logger

FIRST_NOTICE, _LONGEST_SILENCE = 45.0, 600.0  # seconds without a job ending
_SUBMITTED = re.compile(r"Job (\d+) has been submitted with SLURM jobid (\d+)")
_GONE = "no longer listed"
_BOILERPLATE = ("Exiting because", "At least one job did not complete", "WorkflowError:\nAt least one")


class Watcher(logging.Filter):
    def __init__(self, terminal: TextIO) -> None:
        self.terminal, self.total, self._tenth = terminal, 0, -1
        self._bar: Any = None
        self._running: dict[int, str] = {}
        self._slurm_ids: dict[int, str] = {}
        self._failed: list[logging.LogRecord] = []
        self._errors: list[str] = []
        self._last_change, self._ended = time.monotonic(), threading.Event()

    def __enter__(self) -> Self:
        logger.addFilter(self)  # Snakemake clears its handlers as it starts, but not its filters
        threading.Thread(target=self._keep_watch, daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        logger.removeFilter(self)
        self._ended.set()
        if self._bar is not None:
            self._bar.close()

    def filter(self, record: Any) -> bool:
        event = getattr(record, "event", None)
        if event == "run_info":
            self._show(0, record.stats["total"])
        elif event == "progress":
            self._show(record.done, record.total)
        elif event == "job_info":
            self._running[record.jobid] = " ".join([record.rule_name, *dict(record.wildcards).values()][:2])
        elif event == "job_finished":
            self._running.pop(record.job_id, None)
        elif event == "job_error":
            self._running.pop(record.jobid, None)
            self._failed.append(record)
        elif submitted := _SUBMITTED.match(str(record.msg)):
            self._slurm_ids[int(submitted[1])] = submitted[2]
        elif record.levelno >= logging.ERROR and not record.getMessage().startswith(_BOILERPLATE):
            self._errors.append(record.getMessage())
        return True

    def failure(self, out: Path, log: Path) -> str:
        """In the words of the jobs where they left any, and otherwise in those of the executor."""
        causes = [_cause(record, out) for record in self._failed] or self._errors or ["Snakemake stopped."]
        if shutil.disk_usage(out).free < 1_000_000:
            causes = [f"There is no space left on the disk of {out}. Free some, or choose another --out."]
        advice = [f"Snakemake's own output is in {log}."] * (not self._failed)
        if any(
            "slurm" in cause.lower() and re.search("account|partition", cause.lower()) for cause in causes
        ):
            advice.insert(
                0, "Name those that you may use: --default-resources slurm_partition=NAME slurm_account=NAME"
            )
        return "\n".join([*list(dict.fromkeys(causes))[:5], *advice])

    def _show(self, done: int, total: int) -> None:
        self.total, self._last_change = total, time.monotonic()
        if self.terminal.isatty() and os.environ.get("TERM") != "dumb":
            if self._bar is None:
                from tqdm import tqdm

                self._bar = tqdm(total=total, unit="job", leave=False, dynamic_ncols=True, file=self.terminal)
            self._bar.update(done - self._bar.n)
        elif (tenth := 10 * done // max(1, total)) > self._tenth:
            self._tenth = tenth
            self._say(f"{done} of {total} jobs done")

    def _say(self, text: str) -> None:
        if self._bar is None:
            print(text, file=self.terminal, flush=True)
        else:
            self._bar.write(text, file=self.terminal)

    def _keep_watch(self) -> None:
        since, due = self._last_change, FIRST_NOTICE
        while not self._ended.wait(1):
            if since != self._last_change:
                since, due = self._last_change, FIRST_NOTICE
            if (silence := time.monotonic() - since) >= due and self._running:
                due += min(due, _LONGEST_SILENCE)
                self._say(f"No job has ended for {silence:.0f} s. {self._awaited()}")

    def _awaited(self) -> str:
        running = dict(self._running)
        states = _slurm_states([self._slurm_ids[job] for job in running if job in self._slurm_ids])
        stuck = {number for number, state in states.items() if state.startswith(("PREEMPTED", _GONE))}

        def described(job: int) -> str:
            number = self._slurm_ids.get(job)
            return (
                f"{running[job]} (SLURM job {number}: {states.get(number, 'state unknown')})"
                if number
                else running[job]
            )

        first = sorted(running, key=lambda job: self._slurm_ids.get(job) not in stuck)[:4]
        more = f" and {len(running) - len(first)} more" if len(running) > len(first) else ""
        advice = (
            " Snakemake may wait for ever for a job that is preempted or gone. Press Ctrl-C and run again."
        )
        return f"Waiting for {', '.join(map(described, first))}{more}.{advice * bool(stuck)}"


def _slurm_states(numbers: list[str]) -> dict[str, str]:
    if not numbers:
        return {}
    try:
        command = ["squeue", "--me", "--noheader", "--states=all", "--format=%i|%T|%r"]
        listed = subprocess.run(command, capture_output=True, text=True, timeout=30, check=True).stdout
    except (OSError, subprocess.SubprocessError):
        return {}
    rows = [line.strip().split("|") for line in listed.splitlines()]
    states = {row[0]: ", ".join(part for part in row[1:] if part != "None") for row in rows}
    return {number: states.get(number, _GONE) for number in numbers}


def _cause(record: Any, out: Path) -> str:
    own, *others = [out / str(name) for name in record.log] or [out / "no log"]
    if own.is_file() and (text := own.read_text(errors="replace").strip()):
        return f"{own.parent.name}: {text}"
    message = str(record.rule_msg or "").split("\n    sbatch call:")[0].strip()
    tails = [log.read_text(errors="replace").strip().splitlines()[-3:] for log in others if log.is_file()]
    said = "\n".join(filter(None, [message, *(line for tail in tails for line in tail)]))
    return said or f"{record.rule_name} left no message, so it was probably killed. Run again to go on."
