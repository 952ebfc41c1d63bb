"""Runs Snakemake as a child process, and shows its progress in place of its output."""

import os
import re
import signal
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

from mbo.jobs.lock import hold_lock
from mbo.jobs.paths import BUNDLE, PLAN, STATE

_DONE = re.compile(r"^(\d+) of (\d+) steps", re.MULTILINE)
_FAILED_LOG = re.compile(r"^ +log: (\.mbo/logs/[^/]+/[^/]+?\.log).*\(check log", re.MULTILINE)
_REFUSED = re.compile(r"sbatch failed\. The error message was '(.*?)'\.$", re.MULTILINE | re.DOTALL)
_TOTAL = re.compile(r"^total +(\d+)", re.MULTILINE)


def log_of(out: Path) -> Path:
    return out / STATE / "snakemake.log"


def snakemake(out: Path, options: list[str], target: str = "all", shown: bool = False) -> int:
    """Its exit status. It works inside `out`, so that no rule sees the path of that folder."""
    command = [sys.executable, "-P", "-m", "snakemake", target, "--snakefile", str(BUNDLE / "Snakefile")]
    command += [
        "--config",
        f"plan={PLAN}",
        "--rerun-triggers",
        "mtime",
        "params",
        "--rerun-incomplete",
        "--keep-going",
    ]
    command += ["--scheduler", "greedy", *options]
    lock = hold_lock(out)
    with log_of(out).open("ab" if target != "all" else "wb") as log:
        stream = None if shown else log
        child = subprocess.Popen(
            command,
            cwd=out,
            stdin=subprocess.DEVNULL,
            stdout=stream,
            stderr=stream,
            pass_fds=[] if lock is None else [lock],
        )
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        if not shown and target == "all":
            _follow(child, log_of(out))
        return child.wait()
    except KeyboardInterrupt:
        _stop(child)
        raise
    finally:
        signal.signal(signal.SIGTERM, previous)


def failure_of(out: Path) -> str:
    """Why the last run failed, in the words of its jobs where they left any."""
    output = log_of(out).read_text(errors="replace")
    failed = [out / name for name in dict.fromkeys(_FAILED_LOG.findall(output)) if (out / name).is_file()]
    if messages := {
        f"{log.parent.name}: {text}": None
        for log in failed
        if (text := log.read_text(errors="replace").strip())
    }:
        return "\n".join(list(messages)[:5])
    resume = "The same command finishes what is missing."
    if refused := _REFUSED.search(output):
        return (
            f"SLURM refused a job:\n{refused[1]}\nName a partition and an account that you may use, with "
            f"--default-resources slurm_partition=NAME slurm_account=NAME. See {log_of(out)}."
        )
    if failed:
        jobs = ", ".join(f"{log.parent.name}/{log.stem}" for log in failed[:5])
        return f"A job was killed ({jobs}), perhaps for its memory or time. {resume} See {log_of(out)}."
    last = [line for line in output.splitlines() if line.strip() and not line.startswith(" " * 10)][-6:]
    return "\n".join([f"Snakemake stopped. {resume} From {log_of(out)}:", *last])


def _stop(child: "subprocess.Popen[bytes]") -> None:
    """Ctrl-C reaches Snakemake by itself. A signal to the launcher alone has to be passed on."""
    try:
        child.wait(timeout=2)
    except subprocess.TimeoutExpired:
        child.send_signal(signal.SIGINT)
        child.wait()


def _follow(child: "subprocess.Popen[bytes]", log: Path) -> None:
    progress = _Bar() if sys.stderr.isatty() and os.environ.get("TERM") != "dumb" else _Lines()
    with log.open(errors="replace") as lines:
        try:
            running = True
            while running:
                running, text = child.poll() is None, lines.read()
                steps = [(0, total) for total in _TOTAL.findall(text)[:1]] + _DONE.findall(text)
                progress.show(*map(int, steps[-1])) if steps else progress.idle()
                time.sleep(0.05 * running)
        finally:
            progress.close()


class _Lines:
    """A plain line for each tenth of the jobs."""

    def __init__(self) -> None:
        self.tenth = -1

    def show(self, done: int, total: int) -> None:
        if (tenth := 10 * done // total) > self.tenth:
            self.tenth = tenth
            print(f"{done} of {total} jobs done", file=sys.stderr, flush=True)

    def idle(self) -> None:
        pass

    def close(self) -> None:
        pass


class _Bar:
    def __init__(self) -> None:
        self.bar: Any = None

    def show(self, done: int, total: int) -> None:
        from tqdm import tqdm

        if self.bar is None:
            self.bar = tqdm(
                total=total, unit="job", leave=False, dynamic_ncols=True, miniters=0, mininterval=0.5
            )
        self.bar.update(max(0, done - self.bar.n))

    def idle(self) -> None:
        if self.bar is not None:
            self.bar.update(0)

    def close(self) -> None:
        if self.bar is not None:
            self.bar.close()
