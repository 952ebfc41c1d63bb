"""Atoms by their number or their element."""

import re
from collections.abc import Sequence
from typing import Any

from mbo.study.reading.document import Key
from mbo.study.reading.per_mode import mode_range
from mbo.study.reading.text import folded, plain, shown
from mbo.study.reading.values import Reader
from mbo.study.sweep.entries import modes_named

_ELEMENT = re.compile(r"(?:(first|last) +)?([A-Za-z]{1,2})(\d*)", re.IGNORECASE)
_MOST_LISTED = 8


class MovingAtoms(list[str]):
    """The elements of a structure's moving atoms, together with the way in which the study counts them.

    `counted` has the element of every atom that the study's numbers count, frozen ones included, and
    `numbers` has the number of each moving atom among those, from 1.
    """

    def __init__(self, counted: list[str], numbers: Sequence[int], advice: str = "") -> None:
        super().__init__(counted[number - 1] for number in numbers)
        self.counted = counted
        self.index_of = {number - 1: index for index, number in enumerate(numbers)}
        self.advice = advice  # on how to let a frozen atom move, where that can be done

    def labels(self, moving: bool) -> list[str]:
        """Return names such as Au10, of either the moving or the frozen atoms."""
        atoms = enumerate(self.counted)
        return [f"{element}{atom + 1}" for atom, element in atoms if (atom in self.index_of) == moving]


def in_words(labels: Sequence[str]) -> str:
    """Join the names of atoms for a message, and shorten a long list."""
    more = len(labels) - _MOST_LISTED
    return ", ".join(labels[:_MOST_LISTED]) + f" and {more} more" * (more > 0)


def atoms_named(
    reader: Reader, value: Any, key: Key, elements: list[str], skip_frozen: bool = False
) -> list[int]:
    """Return the atoms that a name or a list of names stands for, as ascending indices of the moving atoms.

    A name is 3, -1, 2..5, all, Au, first Au, last Au, or Au10 for atom 10. An element and `all` stand for
    those of their atoms that move. Any other name of a frozen atom is refused, unless `skip_frozen` is set.
    """
    names = value.tolist() if hasattr(value, "tolist") else value
    names = names if isinstance(names, list) else [names]
    if not names:
        raise reader.error(key, "this names no atom. Give a number or an element, such as [1] or [S].")
    atoms = (
        elements if isinstance(elements, MovingAtoms) else MovingAtoms(elements, range(1, len(elements) + 1))
    )
    indices = set()
    for name in (plain(str(name)) for name in names):
        named = _named(reader, name, key, atoms.counted)
        frozen = [atom for atom in named if atom not in atoms.index_of]
        is_collective = folded(name) in ("all", "1..-1", folded(atoms.counted[named[0]]))
        if frozen and not skip_frozen and not (is_collective and len(frozen) < len(named)):
            raise reader.error(
                key,
                f"{atoms.counted[frozen[0]]}{frozen[0] + 1} is frozen, so no heat can pass through it. The "
                f"frozen atoms are {in_words(atoms.labels(moving=False))}. Choose among those that move: "
                f"{in_words(atoms.labels(moving=True))}.{atoms.advice}",
            )
        indices |= {atoms.index_of[atom] for atom in named if atom in atoms.index_of}
    return sorted(indices)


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
