"""Defines what a Hessian or geometry file holds, and the steps of parsing that all formats share."""

import re
from dataclasses import dataclass, field, replace
from math import isqrt

import numpy as np

from mbo.numerics.arrays import Array
from mbo.study.formats.text import NUMBER, Unreadable, shown, to_float
from mbo.study.systems.periodic_cell import bonded_directions, unwrapped
from mbo.study.units import ELECTRONVOLT

# CODATA's values of 2022. The Bohr radius is in Å, and the hartree is in J.
BOHR, _HARTREE = 0.529177210544, 4.3597447222060e-18
# The two usual units of a Hessian, in N/m.
HARTREE_PER_BOHR2, EV_PER_ANGSTROM2 = _HARTREE / (BOHR * 1e-10) ** 2, ELECTRONVOLT / 1e-20
# This ends every message about a file that breaks its own format.
DAMAGED = "so it is cut short or damaged. Copy it again from the calculation."
HUGE = 1e8  # No length, mass or force constant of a structure comes near this, in Å, amu or N/m.

# The words of each row of each $group. The first row is the rest of the group's own line.
Groups = dict[str, list[list[str]]]


@dataclass(frozen=True)
class Contents:
    """The Hessian and the atoms of one file, in N/m, Å and amu. Atoms count from 0, in the file's order."""

    hessian: Array | None = None
    elements: list[str] = field(default_factory=list)
    positions: Array = field(default_factory=lambda: np.zeros((0, 3)))
    masses: dict[int, float] = field(default_factory=dict)  # of the atoms for which the file gives one
    cell: Array = field(default_factory=lambda: np.zeros((0, 3)))  # the periodic lattice vectors, as rows
    displaced: list[int] | None = None  # the atoms that the Hessian has rows for, if those are not all
    fixed: list[int] = field(default_factory=list)  # the atoms that the file marks as fixed
    geometry_file: str | None = None  # the name of the file that gave the atoms, if that is another one
    atoms_are_in: str | None = None  # the program's output, in words, if this file leaves the atoms to it
    is_bare: bool = False  # true for a bare matrix, whose values are still in the unit that the study gives

    def with_atoms_of(self, geometry: "Contents", name: str | None) -> "Contents":
        """Take the atoms from another file, and keep what only the Hessian's own file says about them."""
        return replace(
            self,
            elements=geometry.elements,
            positions=geometry.positions,
            masses=self.masses | geometry.masses,
            cell=geometry.cell if len(geometry.cell) else self.cell,
            displaced=self.displaced if len(geometry.elements) == len(self.elements) else None,
            fixed=geometry.fixed,
            geometry_file=name,
        )

    def without_empty_box(self) -> "Contents":
        """Drop the cell if only vacuum lies between the structure and its images, and join the molecule up.

        Some programs need a cell even for a lone molecule, which is nevertheless free to turn.
        """
        if not (np.abs(np.vstack([self.positions, self.cell])) < HUGE).all():
            raise Unreadable(f"its cell or its positions have a huge value, {DAMAGED}")
        if not len(self.cell) or bonded_directions(self.positions, self.cell):
            return self
        return replace(self, positions=unwrapped(self.positions, self.cell), cell=np.zeros((0, 3)))


def element_of(name: str | int) -> str:
    """Return the symbol for an atomic number, or for a label such as `c` or `Au3`."""
    from periodictable import elements

    symbols = {element.number: element.symbol for element in elements if element.number}
    symbol = symbols.get(int(name)) if str(name).isdecimal() else str(name).rstrip("0123456789").capitalize()
    if symbol not in symbols.values():
        raise Unreadable(f"{shown(name)} is no element. Remove dummy atoms, and set isotopes under masses.")
    return str(symbol)


def numbers(words: list[str], what: str) -> Array:
    """Convert words to numbers. `what` names the part of the file, for the message if one is no number."""
    if (bad := next((word for word in words if not NUMBER.fullmatch(word)), None)) is not None:
        raise Unreadable(f"{what} has {shown(bad)}, which is not a number, {DAMAGED}")
    return np.array([to_float(word) for word in words])


def fortran_numbers(text: str, what: str) -> Array:
    """Convert numbers that Fortran printed in columns, where they may touch and a long exponent has no E."""
    text = re.sub(r"(?<=\d)([+-]\d{3})(?=\s|$|-\d\.)", r"E\1", text)
    return numbers(re.sub(r"(?<=\d)-", " -", text).split(), what)


def from_lower_triangle(values: Array) -> Array:
    """Return the symmetric matrix whose lower triangle, row by row, is these values."""
    size = isqrt(2 * len(values))
    matrix, (rows, columns) = np.zeros((size, size)), np.tril_indices(size)
    matrix[rows, columns] = matrix[columns, rows] = values
    return matrix


def triangle_length(atoms: int) -> int:
    """Return the number of values in the lower triangle of a Hessian of so many atoms."""
    return 3 * atoms * (3 * atoms + 1) // 2


def fills_a_hessian(count: int) -> bool:
    """Tell whether so many values make a square matrix with three rows for each of one or more atoms."""
    return count > 0 and count == 9 * isqrt(count // 9) ** 2


def from_column_blocks(rows: list[list[str]], size: int, first: int, what: str) -> Array:
    """Join blocks of columns, each of which has a row of column numbers and then `size` numbered rows.

    The rows are numbered from `first`, and `what` names the matrix in a message.
    """
    columns: list[Array] = []
    for start in range(0, len(rows), size + 1):
        heading, *block = rows[start : start + size + 1]
        if len(block) != size or any(
            row[0] != str(number) or len(row) != len(heading) + 1 for number, row in enumerate(block, first)
        ):
            raise Unreadable(f"its {what} lacks a row or a value, {DAMAGED}")
        values = numbers([word for row in block for word in row[1:]], what)
        columns += list(values.reshape(size, len(heading)).T)
    if len(columns) != size:
        raise Unreadable(f"its {what} has {len(columns)} of {size} columns, {DAMAGED}")
    return np.array(columns).T


def without_placeholders(hessian: Array, placeholder: float) -> Array:
    """Clear the rows of atoms that were not displaced, which have only `placeholder` on their diagonal."""
    is_placeholder = (hessian == placeholder * np.eye(len(hessian))).reshape(-1, 3 * len(hessian)).all(axis=1)
    return np.where(is_placeholder.repeat(3)[:, None], 0.0, hessian)


def atom_table(rows: list[list[str]], count: int, element_column: int, x_column: int) -> Contents:
    """Read `count` rows that each have an element, and x, y and z side by side, in the file's own unit."""
    if not count or len(rows) != count or any(len(row) <= max(element_column, x_column + 2) for row in rows):
        raise Unreadable(f"its list of atoms is not complete, {DAMAGED}")
    positions = numbers([word for row in rows for word in row[x_column : x_column + 3]], "the list of atoms")
    return Contents(None, [element_of(row[element_column]) for row in rows], positions.reshape(-1, 3))


def groups_of(text: str) -> Groups:
    """Split a file of ORCA, Turbomole or xtb into its $groups, without the comments."""
    groups = {}
    for part in re.split(r"^[ \t]*\$", text, flags=re.M)[1:]:
        heading, *lines = part.split("\n")
        rows = [words for line in lines if (words := line.partition("#")[0].split())]
        name, *rest = heading.split() or [""]
        groups[name] = [rest, *rows]
    return groups
