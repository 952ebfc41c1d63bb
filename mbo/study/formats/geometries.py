"""Reads the files that hold atoms and no Hessian: plain and extended .xyz, and MDL's .mol and .sdf."""

import re
from dataclasses import replace

import numpy as np

from mbo.numerics.arrays import Array
from mbo.study.formats.contents import DAMAGED, Contents, atom_table, numbers
from mbo.study.formats.text import Unreadable


def read_xyz(text: str) -> Contents:
    """Read the first frame, with the cell, masses and fixed atoms that the extended format may give."""
    count, comment, *lines = (text.lstrip() + "\n").split("\n")
    rows = [line.split() for line in lines[: int(count)]]
    # The extended format has pairs of key=value in the comment line.
    pairs = re.findall(r"""(\w+) *= *("[^"]*"|'[^']*'|\[.*?\](?![],])|\S+)""", comment)
    keys = {key.lower(): re.sub(r"""["'\[\],]""", " ", value).strip() for key, value in pairs}
    columns = _columns(keys.get("properties", ""))
    atoms = atom_table(rows, int(count), columns.get("species", [0])[0], columns.get("pos", [1])[0])
    mass_columns, move_columns = columns.get("masses", []), columns.get("move_mask", [])
    if any(len(row) <= column for row in rows for column in mass_columns + move_columns):
        raise Unreadable(f"its list of atoms lacks a column, {DAMAGED}")
    masses = numbers([row[column] for row in rows for column in mass_columns[:1]], "its masses")
    fixed = [atom for atom, row in enumerate(rows) if any(row[column][0] in "Ff" for column in move_columns)]
    return replace(atoms, masses=dict(enumerate(masses)), cell=_cell(keys), fixed=fixed)


def _columns(properties: str) -> dict[str, list[int]]:
    """Return the columns of each property, from a description such as species:S:1:pos:R:3."""
    columns, start = {}, 0
    for name, width in re.findall(r"(\w+):[SRIL]:([1-9]\d?)", properties):
        columns[name] = list(range(start, start + int(width)))
        start += int(width)
    return columns


def _cell(keys: dict[str, str]) -> Array:
    """Return the periodic lattice vectors. A Lattice without pbc is periodic in every direction."""
    lattice = numbers(keys["lattice"].split(), "its Lattice") if "lattice" in keys else np.zeros(9)
    flags = keys.get("pbc", "T" if lattice.any() else "F").split()
    if len(lattice) != 9 or len(flags) not in (1, 3):
        raise Unreadable(
            "its Lattice needs nine numbers, and its pbc three of T or F. Correct its second line."
        )
    return np.asarray(lattice.reshape(3, 3)[np.resize([flag[0] in "Tt1" for flag in flags], 3)])


def is_molfile(text: str) -> bool:
    """Tell whether the fourth line is the counts line of a .mol or .sdf file."""
    return bool(re.match(r"(.*\n){3}[ \d]{6}.*V[23]000", text))


def read_molfile(text: str) -> Contents:
    """Read the first molecule, in version 2000 or 3000 of the format, with its isotopes."""
    lines = text.partition("M  END")[0].split("\n")
    if "V3000" in lines[3]:
        block = re.search(r"COUNTS +(\d+).*?BEGIN ATOM *\n(.*?)M  V30 END ATOM", text, re.S)
        rows = [line.split() for line in block[2].splitlines()] if block else []
        atoms = atom_table(rows, int(block[1]) if block else 0, element_column=3, x_column=4)
        isotopes = [(row[2], word[5:]) for row in rows for word in row if word.startswith("MASS=")]
    else:
        count = int(lines[3][:3].replace(" ", "") or 0)
        # The coordinates have ten characters each, and may touch.
        atom_lines = lines[4 : 4 + count]
        rows = [f"{line[:10]} {line[10:20]} {line[20:30]} {line[30:34]}".split() for line in atom_lines]
        atoms = atom_table(rows, count, element_column=3, x_column=0)
        words = [word for line in lines if line.startswith("M  ISO") for word in line.split()[3:]]
        isotopes = list(zip(words[::2], words[1::2]))
    return replace(atoms, masses=_isotope_masses(atoms.elements, isotopes))


def _isotope_masses(symbols: list[str], isotopes: list[tuple[str, str]]) -> dict[int, float]:
    """Return masses by atom, from pairs of an atom's number and its mass number."""
    from periodictable import elements

    try:
        return {
            int(atom) - 1: elements.symbol(symbols[int(atom) - 1])[int(mass)].mass for atom, mass in isotopes
        }
    except (ValueError, KeyError, IndexError):
        raise Unreadable("it names an isotope that does not exist. Correct or remove that entry.") from None
