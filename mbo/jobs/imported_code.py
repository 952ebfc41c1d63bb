"""Remembers the source text of each module of mbo as a job imports it.

A result is stamped with the hash of the code that the run was planned with. The files may be edited, and
even restored, before a job ends. So a job checks that hash against the text that it really imported, and not
against what the files hold now. Only the processes that run jobs switch this on.
"""

import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from importlib.util import MAGIC_NUMBER
from types import ModuleType

IMPORTED_SOURCES: dict[str, bytes] = {}  # by the name of the module

# The start of a bytecode file that Python checks against the hash of its source text (PEP 552).
_CHECKED_HEADER = MAGIC_NUMBER + (0b11).to_bytes(4, "little")
_HASH_BYTES = 8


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
        # Python usually trusts bytecode whose source has the same size and the same time in whole seconds,
        # which an edit can leave unchanged. A hash that fits no text makes it compile the source instead,
        # and store bytecode of the checked kind for the next job.
        return bytecode if bytecode.startswith(_CHECKED_HEADER) else _CHECKED_HEADER + bytes(_HASH_BYTES)
