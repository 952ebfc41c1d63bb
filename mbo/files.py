"""Writes files so that a reader, or a crash, never meets half of one."""

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

PARTIAL = ".partial"  # the ending of a file that is still being written
_TRIAL_BYTES = 1 << 20  # more than the slack in any file system's last block


@contextmanager
def atomic(path: Path, is_durable: bool = True) -> Iterator[Path]:
    """Yield a temporary path, whose file takes the place of `path` if the block ends without an error.

    A durable file is on the disk before it gets its name, so that it is whole even after a loss of power.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f".{os.urandom(12).hex()}{PARTIAL}")
    try:
        yield temporary
        if is_durable:
            with temporary.open("rb+") as written:
                os.fsync(written.fileno())
        temporary.replace(path)
    except (OSError, RuntimeError):
        _require_space(temporary, path)
        raise
    finally:
        temporary.unlink(missing_ok=True)


def _require_space(temporary: Path, path: Path) -> None:
    """Raise a plain OSError if the disk is full.

    HDF5 reports a full disk as a vague error, so the system is asked by writing more.
    """
    try:
        with temporary.open("ab") as file:
            file.write(bytes(_TRIAL_BYTES))
    except OSError as problem:
        if problem.errno in (errno.ENOSPC, errno.EDQUOT):
            raise OSError(problem.errno, problem.strerror, str(path)) from None


def write_text(path: Path, text: str, is_durable: bool = True) -> None:
    """Write a text file in UTF-8, all at once or not at all. `atomic` explains `is_durable`."""
    with atomic(path, is_durable) as temporary:
        temporary.write_text(text, encoding="utf-8", errors="backslashreplace")


def write_if_changed(path: Path, text: str, is_durable: bool = True) -> None:
    """Write a text file unless it holds that text already, so that its time stamp triggers no rerun."""
    if not path.is_file() or path.read_bytes() != text.encode(errors="backslashreplace"):
        write_text(path, text, is_durable)
