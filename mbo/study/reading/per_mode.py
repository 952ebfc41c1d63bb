"""Reads whatever has one value for each mode, or for each pair of modes.

Throughout, `modes` lists the numbers of modes that the system takes in the sweep, which is usually one.
"""

import re
from typing import Any

import numpy as np

from mbo.study.formats.text import folded, plain, shown, suggestion
from mbo.study.origin import Key
from mbo.study.reading.expressions import is_a_draw
from mbo.study.reading.values import Reader, Role
from mbo.study.sweep.entries import MODE, EachMode, Entries, Entry, PerMode, modes_named

_MODES = re.compile(r"all|([+-]?\d{1,9})(?:\s*(?:\.\.|-|to)\s*([+-]?\d{1,9})(?:\.\.(\d{1,9}))?)?")
_MOST_EXAMPLES = 6  # A message lists at most so many names of modes, which fit on one line.


def matrix(reader: Reader, value: Any, key: Key, role: Role, size: int) -> Entries:
    """Read a matrix of `size` × `size` entries. For one mode it may be typed as a number."""
    entries = reader.array([value] if np.isscalar(value) else value, key, role)
    return square(reader, entries, key, size, wrapped=size == 1)


def square(reader: Reader, entries: Any, key: Key, size: int, wrapped: bool = True) -> Entries:
    """Return entries as a `size` × `size` matrix. If `wrapped`, any size² values are its rows in turn."""
    if wrapped and np.size(entries) == size**2:
        if isinstance(entries, np.ndarray):
            return entries.reshape(size, size)
        return np.array(entries, object).reshape(size, size).tolist()
    if np.shape(entries) != (size, size):
        raise reader.error(key, f"{_described(entries)}, where a {size} × {size} matrix is needed.")
    return entries


def per_mode(
    reader: Reader, value: Any, key: Key, role: Role, modes: list[int], allow_matrix: bool = False
) -> PerMode:
    """Read a list with a value for each mode, or {mode: value}, or a matrix if that is allowed."""
    if isinstance(value, dict) and _is_keyed_by_modes(reader, value):
        return _by_mode(reader, value, key, role, modes)
    if len(modes) > 1:
        raise reader.error(
            key, "the number of modes is swept, so give this by mode, such as {1: 0.2, -1: 0.1}."
        )
    listed = [value] if np.isscalar(value) or is_a_draw(value) else value
    entries, n = reader.array(listed, key, role, first=1), modes[0]
    if np.shape(entries) != (n,) and not (allow_matrix and np.shape(entries) == (n, n)):
        forms = f"{n} values, " + (f"a {n} × {n} matrix, " if allow_matrix else "") + "or {mode: value}"
        raise reader.error(
            key, f"{_described(entries)} for a system of {n} mode{'s' * (n > 1)}. Give {forms}."
        )
    return entries


def _is_keyed_by_modes(reader: Reader, value: dict[str, Any]) -> bool:
    """Tell {mode: value} from {file: NAME} and the like. A key may also be a misspelt name of a mode."""
    if reader.mode_names and not is_a_draw(value) and not {"file", "values"} & set(map(folded, value)):
        return bool(value)
    return any(_MODES.fullmatch(folded(plain(name))) for name in value)


def is_one_number(value: Any) -> bool:
    """Return whether a value as typed is a single number, name, expression or random draw."""
    return np.isscalar(value) or is_a_draw(value) or np.shape(getattr(value, "magnitude", [0])) == ()


def each_mode(reader: Reader, value: Any, key: Key, role: Role, modes: list[int]) -> EachMode:
    """Read what `per_mode` does, or one entry that holds for all modes."""
    if is_one_number(value):
        return reader.number(value, key, role, mode=MODE)
    entries = per_mode(reader, value, key, role, modes)
    if not (isinstance(entries, dict) and role.positive):
        return entries
    for n in modes:  # A mode that is left out would get 0.
        if missing := set(range(n)).difference(*(modes_named(str(name), n) for name in entries)):
            raise reader.error(
                key, f"mode {min(missing) + 1} has no value. Add it, or a range such as 2..-1."
            )
    return entries


def mode_range(reader: Reader, name: Any, key: Key, modes: list[int], noun: str = "mode") -> str:
    """Return the resolved spelling of a mode, such as -1, or of a range, such as 2-5, 2..-2 or all."""
    names = reader.mode_names if noun == "mode" else []
    text = "..".join(str(reader.numbered(end)) for end in str(name).split("..")) if names else str(name)
    match = _MODES.fullmatch(folded(plain(text)))
    if names and not match:
        raise reader.error(key, unknown_mode(name, names))
    # These are the first mode, and perhaps the last one and a step. The word "all" has no numbers.
    parts = [int(part) for part in (match.groups() if match else ()) if part] or [1, -1]
    if not match or not all(0 < abs(end) <= min(modes) for end in parts[:2]) or parts[2:] == [0]:
        raise reader.error(
            key,
            f"there is no {noun} {shown(name)} in a system of {min(modes)}. {noun.title()}s count from 1, "
            "and -1 is the last. A range is written 2..-2.",
        )
    resolved = "..".join(map(str, parts))
    if not len(modes_named(resolved, max(modes))):
        raise reader.error(key, f"the range {shown(name)} holds no {noun}. Put the lower one first.")
    return resolved


def bond_end(reader: Reader, typed: Any, key: Key) -> Any:
    """Return one end of a bond for `Reader.number`, which also takes a parameter there."""
    if not (reader.mode_names and isinstance(typed, str) and typed.isidentifier()):
        return typed
    is_parameter = typed in (*reader.parameters, *reader.uses)
    if is_parameter and typed in reader.mode_names:
        raise reader.error(key, f"{typed} names both a mode and a parameter. Rename one, or give a number.")
    if not is_parameter and typed not in reader.mode_names:
        raise reader.error(key, unknown_mode(typed, reader.mode_names))
    return reader.numbered(typed)


def unknown_mode(typed: Any, names: list[str]) -> str:
    """Return the complaint about a word that is none of the modes' `names`."""
    examples = ", ".join(names[:_MOST_EXAMPLES])
    advice = suggestion(str(typed), names) or f" Use a number, or a name such as {examples}."
    return f"there is no mode {shown(typed)}.{advice}"


def _by_mode(
    reader: Reader, value: dict[str, Any], key: Key, role: Role, modes: list[int]
) -> dict[str, Entry]:
    """Read {mode: value}, whose keys may be ranges, and refuse a mode that two keys name."""
    entries: dict[str, Entry] = {}
    owners = {n: np.full(n, "", object) for n in modes}  # The key that has named each mode, for each size.
    for name, item in value.items():
        resolved = mode_range(reader, name, (*key, name), modes)
        for n, owner in owners.items():
            named = modes_named(resolved, n)
            if other := next(filter(None, owner[named]), None):
                raise reader.error(
                    (*key, name), f"{other} and {resolved} can be the same mode. Give it once."
                )
            owner[named] = resolved
        entries[resolved] = reader.number(item, (*key, name), role, mode=MODE)
    return entries


def _described(values: Any) -> str:
    shape = np.shape(values)
    if len(shape) == 1:
        return f"{shape[0]} value{'s' * (shape[0] > 1)}"
    return f"a {shape[0]} × {shape[1]} matrix"
