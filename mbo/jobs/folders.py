"""Makes sure that a folder of results has one run writing to it, and each folder in it one study.

A study's folder is named after the stem of its file, so two files with one stem could overwrite each other.

Snakemake's own lock is a file, which makes a second run fail and which a killed run leaves behind. Ours is
held by the operating system, so a second run can wait for it, and it ends with its process. Whoever holds
ours therefore knows that a lock of Snakemake's from the same machine is stale.
"""

import errno
import fcntl
import json
import os
import re
import shlex
import shutil
import socket
import sys
from functools import cache
from pathlib import Path

from mbo.errors import UserError
from mbo.files import write_if_changed
from mbo.jobs.locations import BUNDLE, STATE
from mbo.jobs.snakemake_gaps import lock_folder
from mbo.jobs.staleness import read_record
from mbo.results.fingerprints import digest

UNUSABLE = re.compile(r"[{}\\]|<\w+>")  # Snakemake would take these for wildcards or path variables
_LONGEST_NAME = 200  # bytes. Most file systems allow 255, and some of our files add to the name


def check_names(studies: list[Path]) -> None:
    """Refuse study files whose stems cannot name a folder, or would name the same one."""
    seen: dict[str, Path] = {}
    for path in studies:
        name = path.stem
        if (
            name[0] in ".~"
            or not name.isprintable()
            or UNUSABLE.search(name)
            or name != name.strip()
            or len(name.encode()) > _LONGEST_NAME
        ):
            raise UserError(
                f"{path}: this name cannot name a folder of results. "
                "Use one with no { }, < > or backslash, and no . or ~ first."
            )
        first = seen.setdefault(name.casefold(), path)  # some file systems ignore case
        if first is not path:
            raise UserError(
                f"{first} and {path} would both write to the folder {name}. Rename one, "
                "or run it with another --out."
            )


def claim_folders(out: Path, studies: dict[Path, str]) -> None:
    """Record in each study's folder under `out` which file its results come from.

    `studies` has the resolved study of each file, as JSON.

    A folder that holds datasets is refused if both the file and the study in it differ from its record. So a
    study may be edited, or moved, but not replaced by another. Nothing is written unless all studies pass.
    """
    claims = {}
    for path, study in studies.items():
        folder = out / path.stem
        is_bundled = path.resolve().parent == BUNDLE / "config" / "paper"
        file = f"mbo's own {path.name}" if is_bundled else os.path.relpath(path.resolve(), out.resolve())
        claim = {"file": file, "hash": digest(study)}
        record = folder / "records" / "source.json"
        earlier = read_record(record) if any(folder.glob("*.nc")) else None
        if earlier and earlier["file"] != claim["file"] and earlier["hash"] != claim["hash"]:
            source = earlier["file"]
            if not source.startswith("mbo's"):
                source = os.path.normpath(out / source)
            raise UserError(
                f"{path}: {folder} holds the results of another study, {source}. "
                "Rename this file, choose another --out, or delete that folder."
            )
        claims[record] = claim
    for record, claim in claims.items():
        write_if_changed(record, json.dumps(claim))


def hold_lock(out: Path) -> int | None:
    """Wait until the folder of results is free, and keep it locked until this process ends.

    Return the lock's file descriptor, or None if the file system has no locks.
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
        notice = f"Another run is writing to {out}. Waiting for it to end; Ctrl-C stops waiting."
        print(notice, file=sys.stderr, flush=True)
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
