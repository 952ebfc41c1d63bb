"""Lets only one run at a time write to a folder of results.

Snakemake's own lock is a file, which makes a second run fail and which a killed run leaves behind. Ours is
held by the operating system, so a second run can wait for it, and it ends with its process. Whoever holds
ours therefore knows that a lock of Snakemake's from the same machine is stale.
"""

import errno
import fcntl
import os
import shlex
import shutil
import socket
import sys
from functools import cache
from pathlib import Path

from mbo.errors import UserError
from mbo.jobs.locations import STATE
from mbo.jobs.snakemake_gaps import lock_folder


def hold_lock(out: Path) -> int | None:
    """Wait until the folder of results is free, and keep it locked until this process ends.

    The value is the lock's file descriptor, or None if the file system has no locks.
    """
    return _hold(out.resolve())


@cache
def _hold(out: Path) -> int | None:
    """Take the lock. The cache keeps a second call from waiting for the first one's lock."""
    (out / STATE).mkdir(parents=True, exist_ok=True)
    descriptor = os.open(out / STATE / "lock", os.O_RDWR | os.O_CREAT, 0o666)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as problem:
        if problem.errno not in (errno.EAGAIN, errno.EACCES):
            return None
        print(
            f"Another run is writing to {out}. Waiting for it to end; Ctrl-C stops waiting.",
            file=sys.stderr,
            flush=True,
        )
        fcntl.flock(descriptor, fcntl.LOCK_EX)
    return descriptor


def clear_stale_lock(out: Path, forced: bool) -> None:
    """Remove the lock that a killed Snakemake leaves, if `forced` or if its run has certainly ended."""
    locks = lock_folder(out)
    host_file = out / STATE / "host"
    host = host_file.read_text() if host_file.is_file() else socket.gethostname()
    if locks.is_dir() and any(locks.iterdir()):
        # Some network file systems keep each machine's locks to itself.
        if not forced and (host != socket.gethostname() or hold_lock(out) is None):
            raise UserError(
                f"{out} is locked by a run on {host}. If that run has ended, the lock is stale: "
                f"clear it by adding --unlock to this command, or with rm -r {shlex.quote(str(locks))}"
            )
        shutil.rmtree(locks)
        print(f"Cleared the stale lock that a killed run left in {out}, as --unlock would.", file=sys.stderr)
    host_file.write_text(socket.gethostname())
