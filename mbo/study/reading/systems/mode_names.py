"""Reads `system.names`, after which a mode's name may stand for its number."""

import re
from typing import Any

from mbo.study.formats.text import folded, plain, shown
from mbo.study.reading.values import Reader

_KEY = ("system", "names")
_WORD = re.compile(r"[^\W\d]\w*")
# Each of these has a meaning of its own as a key of a mapping that could also be keyed by modes.
_TAKEN = {
    "all",
    "file",
    "values",
    "unit",
    "uniform",
    "normal",
    "choice",
    "modes",
    "bonds",
    "amplitude",
    "phase",
}


def declare_mode_names(reader: Reader, system: Any) -> None:
    """Tell the reader the names in the section `system`, whose other keys may already use them."""
    typed = reader.keys_of(system, _KEY[:1], "frequencies").get("names") if isinstance(system, dict) else None
    if typed is None:
        return
    for index, item in enumerate(typed if isinstance(typed, list) and typed else [typed]):
        key, name = (*_KEY, index), plain(item) if isinstance(item, str) else ""
        if not _WORD.fullmatch(name):
            raise reader.error(
                key, f"{shown(item)} is no name. List one word for each mode, such as [cavity, mirror_2]."
            )
        if folded(name) in _TAKEN:
            raise reader.error(key, f"{name} has a meaning of its own where modes are listed. Rename it.")
        if name in reader.mode_names:
            raise reader.error(key, f"two modes are named {name}. Rename one.")
        reader.mode_names.append(name)


def checked_mode_names(reader: Reader, sizes: list[int]) -> list[str] | None:
    """Return the names, if there are any, for a system that has these numbers of modes over the sweep."""
    names = reader.mode_names
    if names and len(sizes) > 1:
        raise reader.error(_KEY, "the number of modes is swept, so they cannot be named. Remove this key.")
    if names and len(names) != sizes[0]:
        raise reader.error(
            _KEY, f"there are {len(names)} names for {sizes[0]} modes. Give one name for each."
        )
    return names or None
