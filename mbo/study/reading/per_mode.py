"""Reads whatever has one value for each mode, or for each pair of modes."""

import re
from typing import Any

import numpy as np

from mbo.study.formats.text import folded, plain, shown
from mbo.study.origin import Key
from mbo.study.reading.expressions import is_a_draw
from mbo.study.reading.values import Reader, Role
from mbo.study.sweep.entries import MODE, EachMode, Entries, Entry, PerMode, modes_named

_MODES = re.compile(r"all|([+-]?\d{1,9})(?:\s*(?:\.\.|-|to)\s*([+-]?\d{1,9})(?:\.\.(\d{1,9}))?)?")


def matrix(reader: Reader, value: Any, key: Key, role: Role, size: int) -> Entries:
    found = reader.array([value] if np.isscalar(value) else value, key, role)
    return square(reader, found, key, size, wrapped=size == 1)


def square(reader: Reader, found: Any, key: Key, size: int, wrapped: bool = True) -> Entries:
    """If it may be `wrapped`, any size² values are its rows in turn."""
    if wrapped and np.size(found) == size**2:
        return (
            found.reshape(size, size)
            if isinstance(found, np.ndarray)
            else np.array(found, object).reshape(size, size).tolist()
        )
    if np.shape(found) != (size, size):
        raise reader.error(key, f"{_described(found)}, where a {size} × {size} matrix is needed.")
    return found


def per_mode(
    reader: Reader, value: Any, key: Key, role: Role, modes: list[int], allow_matrix: bool = False
) -> PerMode:
    """A list with a value for each mode, or {mode: value}. `modes` are the sizes that the system takes."""
    if isinstance(value, dict) and any(_MODES.fullmatch(folded(plain(name))) for name in value):
        return _by_mode(reader, value, key, role, modes)
    if len(modes) > 1:
        raise reader.error(
            key, "the number of modes is swept, so give this by mode, such as {1: 0.2, -1: 0.1}."
        )
    listed = [value] if np.isscalar(value) or is_a_draw(value) else value
    found, n = reader.array(listed, key, role, first=1), modes[0]
    if np.shape(found) != (n,) and not (allow_matrix and np.shape(found) == (n, n)):
        forms = f"{n} values, " + (f"a {n} × {n} matrix, " if allow_matrix else "") + "or {mode: value}"
        raise reader.error(key, f"{_described(found)} for a system of {n} mode{'s' * (n > 1)}. Give {forms}.")
    return found


def is_one_number(value: Any) -> bool:
    return np.isscalar(value) or is_a_draw(value) or np.shape(getattr(value, "magnitude", [0])) == ()


def each_mode(reader: Reader, value: Any, key: Key, role: Role, modes: list[int]) -> EachMode:
    """As `per_mode`, or one entry for all modes."""
    if is_one_number(value):
        entry: Entry = reader.number(value, key, role, mode=MODE)
        return entry
    found = per_mode(reader, value, key, role, modes)
    for n in modes if isinstance(found, dict) and role.positive else ():
        if missing := set(range(n)).difference(*(modes_named(str(name), n) for name in found)):
            raise reader.error(
                key, f"mode {min(missing) + 1} has no value. Add it, or a range such as 2..-1."
            )
    return found


def mode_range(reader: Reader, name: Any, key: Key, modes: list[int], noun: str = "mode") -> str:
    """The resolved spelling of a mode, such as -1, or of a range, such as 2-5, 2..-2 or all."""
    match = _MODES.fullmatch(folded(plain(str(name))))
    parts = [int(part) for part in match.groups() if part] if match else [0]
    first, last, step = (*(parts or [1, -1]), None, None)[:3]
    if not all(0 < abs(mode) <= min(modes) for mode in (first, last) if mode is not None) or step == 0:
        raise reader.error(
            key,
            f"there is no {noun} {shown(name)} in a system of {min(modes)}. {noun.title()}s count from 1, "
            "and -1 is the last. A range is written 2..-2.",
        )
    resolved = "..".join(str(part) for part in (first, last, step) if part is not None)
    if not len(modes_named(resolved, max(modes))):
        raise reader.error(key, f"the range {shown(name)} holds no {noun}. Put the lower one first.")
    return resolved


def _by_mode(
    reader: Reader, value: dict[str, Any], key: Key, role: Role, modes: list[int]
) -> dict[str, Entry]:
    found: dict[str, Entry] = {}
    owners = {n: np.full(n, "", object) for n in modes}
    for name, item in value.items():
        resolved = mode_range(reader, name, (*key, name), modes)
        for n, owner in owners.items():
            if other := next(filter(None, owner[named := modes_named(resolved, n)]), None):
                raise reader.error(
                    (*key, name), f"{other} and {resolved} can be the same mode. Give it once."
                )
            owner[named] = resolved
        found[resolved] = reader.number(item, (*key, name), role, mode=MODE)
    return found


def _described(values: Any) -> str:
    shape = np.shape(values)
    return (
        f"{shape[0]} value{'s' * (shape[0] > 1)}" if len(shape) == 1 else f"a {shape[0]} × {shape[1]} matrix"
    )
