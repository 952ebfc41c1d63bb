"""Writing files so that a reader, or a crash, never meets half of one."""

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

PARTIAL = ".partial"


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """A temporary path that takes the place of `path` if the block ends well."""
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f".{os.urandom(12).hex()}{PARTIAL}")
    try:
        yield temporary
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())
        temporary.replace(path)
    except (OSError, RuntimeError):
        _require_space(temporary, path)
        raise
    finally:
        temporary.unlink(missing_ok=True)


def _require_space(temporary: Path, path: Path) -> None:
    """HDF5 reports a full disk as a vague error, so the system is asked by writing more."""
    try:
        with temporary.open("ab") as file:
            file.write(bytes(1 << 20))
    except OSError as problem:
        if problem.errno in (errno.ENOSPC, errno.EDQUOT):
            raise OSError(problem.errno, problem.strerror, str(path)) from None


def write_text(path: Path, text: str) -> None:
    with atomic(path) as temporary:
        temporary.write_text(text, encoding="utf-8", errors="backslashreplace")


def write_if_changed(path: Path, text: str) -> None:
    """An unchanged file keeps its time stamp, so nothing reruns on its account."""
    if not path.is_file() or path.read_bytes() != text.encode(errors="backslashreplace"):
        write_text(path, text)
