"""Reads the names by which a study picks atoms, such as 3, 2..5, S, last Au or Au10."""

import re
from typing import Any

from mbo.study.formats.text import folded, plain, shown
from mbo.study.origin import Key
from mbo.study.reading.per_mode import mode_range
from mbo.study.reading.systems.moving_atoms import MovingAtoms
from mbo.study.reading.values import Reader
from mbo.study.sweep.entries import modes_named
from mbo.study.systems.molecule import MOST_LISTED, in_words

_ELEMENT = re.compile(r"(?:(first|last) +)?([A-Za-z]{1,2})(\d*)", re.IGNORECASE)


def atoms_named(
    reader: Reader, value: Any, key: Key, atoms: MovingAtoms, skip_frozen: bool = False
) -> list[int]:
    """Return the atoms that a name or a list of names stands for, as ascending indices of the moving atoms.

    A name is 3, -1, 2..5, all, Au, first Au, last Au, or Au10 for atom 10. An element and `all` stand for
    those of their atoms that move. Any other name of a frozen atom is refused, unless `skip_frozen` is set.
    """
    names = value.tolist() if hasattr(value, "tolist") else value
    names = names if isinstance(names, list) else [names]
    if not names:
        raise reader.error(key, "this names no atom. Give a number or an element, such as [1] or [S].")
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
    """Return the indices into `elements` that one name stands for."""
    if not (match := _ELEMENT.fullmatch(name)):
        numbers = mode_range(reader, name, key, [len(elements)], "atom")
        return list(modes_named(numbers, len(elements)).tolist())
    if not any(elements):
        raise reader.error(key, f"only a structure has elements. Give the number of {shown(name)}.")
    which, symbol, number = match.groups("")
    atoms = [atom for atom, element in enumerate(elements) if element == symbol.capitalize()]
    if not atoms:
        known = ", ".join(dict.fromkeys(elements))
        raise reader.error(key, f"there is no element {shown(symbol)} here. Use one of {known}, or a number.")
    if not number:
        return {"first": atoms[:1], "last": atoms[-1:], "": atoms}[which.lower()]
    if int(number) - 1 not in atoms:
        listed = ", ".join(str(atom + 1) for atom in atoms[:MOST_LISTED])
        raise reader.error(key, f"atom {number} is no {symbol}. Those are {listed}.")
    return [int(number) - 1]
