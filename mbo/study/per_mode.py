"""Reads whatever has one value for each mode, or for each pair of modes."""

import re
from typing import Any

import numpy as np

from mbo.study.document import Key
from mbo.study.entries import Entries, Entry, PerMode
from mbo.study.text import plain, shown
from mbo.study.values import Reader, Role


def matrix(reader: Reader, value: Any, key: Key, role: Role, size: int) -> Entries:
    found = reader.array([value] if np.isscalar(value) else value, key, role)
    if np.shape(found) == (1,) and size == 1:
        return found[None] if isinstance(found, np.ndarray) else [found]
    if np.shape(found) != (size, size):
        raise reader.error(key, f"{_described(found)}, where a {size} × {size} matrix is needed.")
    return found


def per_mode(
    reader: Reader, value: Any, key: Key, role: Role, modes: list[int], allow_matrix: bool = False
) -> PerMode:
    """A list with a value for each mode, or {mode: value}. `modes` are the sizes that the system takes."""
    if isinstance(value, dict) and any(re.fullmatch(r"[+-]?\d+", plain(name)) for name in value):
        return _by_mode(reader, value, key, role, modes)
    if len(modes) > 1:
        raise reader.error(
            key, "the number of modes is swept, so give this by mode, such as {1: 0.2, -1: 0.1}."
        )
    found, n = reader.array([value] if np.isscalar(value) else value, key, role), modes[0]
    if np.shape(found) != (n,) and not (allow_matrix and np.shape(found) == (n, n)):
        forms = f"{n} values, " + (f"a {n} × {n} matrix, " if allow_matrix else "") + "or {mode: value}"
        raise reader.error(key, f"{_described(found)} for a system of {n} mode{'s' * (n > 1)}. Give {forms}.")
    return found


def _by_mode(
    reader: Reader, value: dict[str, Any], key: Key, role: Role, modes: list[int]
) -> dict[str, Entry]:
    found: dict[str, Entry] = {}
    for name, item in value.items():
        mode = int(plain(name)) if re.fullmatch(r"[+-]?\d{1,9}", plain(name)) else 0
        if not 0 < abs(mode) <= min(modes):
            raise reader.error(
                (*key, name),
                f"there is no mode {shown(name)} in a system of {min(modes)}. Modes count from 1, "
                "and -1 is the last.",
            )
        for other in map(int, found):
            if other == mode or (other * mode < 0 and abs(other - mode) - 1 in modes):
                raise reader.error((*key, name), f"{other} and {mode} can be the same mode. Give it once.")
        found[str(mode)] = reader.number(item, (*key, name), role)
    return found


def _described(values: Any) -> str:
    shape = np.shape(values)
    return (
        f"{shape[0]} value{'s' * (shape[0] > 1)}" if len(shape) == 1 else f"a {shape[0]} × {shape[1]} matrix"
    )
