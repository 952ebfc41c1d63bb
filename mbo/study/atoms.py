"""Atoms by their number or their element."""

import re
from typing import Any

from mbo.study.document import Key
from mbo.study.entries import modes_named
from mbo.study.per_mode import mode_range
from mbo.study.text import plain, shown
from mbo.study.values import Reader

_ELEMENT = re.compile(r"(?:(first|last) +)?([A-Za-z]{1,2})(\d*)", re.IGNORECASE)


def atoms_named(reader: Reader, value: Any, key: Key, elements: list[str]) -> list[int]:
    """Ascending, from 0. A name is 3, -1, 2..5, Au, first Au, last Au, or Au10 for atom 10."""
    names = value.tolist() if hasattr(value, "tolist") else value
    names = names if isinstance(names, list) else [names]
    if not names:
        raise reader.error(key, "this names no atom. Give a number or an element, such as [1] or [S].")
    return sorted({atom for name in names for atom in _named(reader, plain(str(name)), key, elements)})


def _named(reader: Reader, name: str, key: Key, elements: list[str]) -> list[int]:
    if not (match := _ELEMENT.fullmatch(name)):
        return list(
            modes_named(mode_range(reader, name, key, [len(elements)], "atom"), len(elements)).tolist()
        )
    if not any(elements):
        raise reader.error(key, f"only a structure has elements. Give the number of {shown(name)}.")
    found = [atom for atom, element in enumerate(elements) if element == match[2].capitalize()]
    if not found:
        known = ", ".join(dict.fromkeys(elements))
        raise reader.error(
            key, f"there is no element {shown(match[2])} here. Use one of {known}, or a number."
        )
    if match[3] and int(match[3]) - 1 not in found:
        listed = ", ".join(str(atom + 1) for atom in found[:8])
        raise reader.error(key, f"atom {match[3]} is no {match[2]}. Those are {listed}.")
    return (
        [int(match[3]) - 1]
        if match[3]
        else {"first": found[:1], "last": found[-1:], "": found}[(match[1] or "").lower()]
    )


def elements_of(reader: Reader, modes: list[int], key: Key) -> list[list[str]]:
    """Of each structure. Without one, every three modes are an atom of no element."""
    if reader.elements:
        return reader.elements
    if len(modes) > 1 or modes[0] % 3:
        raise reader.error(
            key, "atoms need a structure, or three modes for each atom. Give the values by mode."
        )
    return [[""] * (modes[0] // 3)]
