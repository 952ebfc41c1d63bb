"""Remembers the source text of each module of mbo as a job imports it.

A result is stamped with the hash of the code that the run was planned with. The files may be edited, and
even restored, before a job ends. So a job checks that hash against the text that it really imported, and not
against what the files hold now. Only the processes that run jobs, or that such processes are forked
from, switch this on.
"""

import os
import sys
from collections.abc import Sequence
from functools import cache
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from importlib.util import MAGIC_NUMBER
from types import ModuleType

IMPORTED_SOURCES: dict[str, bytes] = {}  # by the name of the module

# The start of a bytecode file that Python checks against the hash of its source text (PEP 552).
_CHECKED_HEADER = MAGIC_NUMBER + (0b11).to_bytes(4, "little")
_HASH_BYTES = 8


@cache
def record_imports() -> None:
    """Fill `IMPORTED_SOURCES` from now on. Call this before any module that computes is imported."""
    sys.meta_path.insert(0, _RecordingFinder())


class _RecordingFinder:
    """Finds the modules of mbo where Python would, and has `_RecordingLoader` load them."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, path, target) if name.startswith("mbo.") else None
        if spec is not None and isinstance(spec.loader, SourceFileLoader):
            spec.loader = _RecordingLoader(name, spec.loader.path)
        return spec


class _RecordingLoader(SourceFileLoader):
    """Records a module's source text, and accepts only bytecode that was compiled from that text."""

    def get_data(self, path: str) -> bytes:
        if path == self.path:
            IMPORTED_SOURCES[self.name] = super().get_data(path)
            return IMPORTED_SOURCES[self.name]
        try:
            bytecode = super().get_data(path)
        except OSError:
            bytecode = b""
        if bytecode.startswith(_CHECKED_HEADER) or (bytecode and self._is_newer_than_the_text(path)):
            return bytecode
        # Python usually trusts bytecode whose source has the same size and the same time in whole seconds,
        # which an edit can leave unchanged. A hash that fits no text makes it compile the source instead,
        # and store bytecode of the checked kind for the next job.
        return _CHECKED_HEADER + bytes(_HASH_BYTES)

    def _is_newer_than_the_text(self, bytecode: str) -> bool:
        """Record the source text, and say whether the file `bytecode` was written after its last change.

        This spares a read-only installation from compiling mbo in every run. The time of the last change
        cannot be set back, but unpacking a container renews it, so a text that we cannot edit passes too.
        """
        self.get_data(self.path)
        is_newer = os.stat(bytecode).st_mtime_ns > os.stat(self.path).st_ctime_ns
        return is_newer or not os.access(self.path, os.W_OK)
