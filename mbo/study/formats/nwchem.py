"""Reads NWChem's .hess file, and the atoms from its output.

The .hess file has nothing but the lower triangle in hartree/bohr², with one value to a line. NWChem shifts
and turns the atoms of its input, so the geometry must come from what it wrote.
"""

import re
from dataclasses import replace
from math import isqrt
from pathlib import Path

from mbo.study.formats.contents import (
    BOHR,
    DAMAGED,
    HARTREE_PER_BOHR2,
    Contents,
    atom_table,
    fills_a_hessian,
    fortran_numbers,
    from_lower_triangle,
    numbers,
    triangle_length,
    without_placeholders,
)
from mbo.study.formats.text import Unreadable

_INACTIVE_DIAGONAL = 1.0  # The atoms that gen_hess:actlist leaves out have this on the diagonal.
_ATOM_COLUMNS = 6  # Both tables of atoms have three columns besides x, y and z.
_VIBRATING_ATOMS = re.compile(r"-+ Atom information -+ *\n.*\n *-+ *\n((?: *\w.*\n)*)( *-+)?")
_GEOMETRY = re.compile(r"Output coordinates in .*scale by +(\S+) .*\n\s+No\..*\n.*\n((?: *\d.*\n)*)( *\n)?")


def is_nwchem_hessian(path: Path, text: str) -> bool:
    """Tell whether a file is one column of NWChem's numbers, and is not a whole matrix laid out so."""
    exponent = "[DE]" if path.suffix.lower() == ".hess" else "D"
    if not re.match(rf"(?: *-?\d\.\d+{exponent}[+-]\d\d *\n){{2}}", text):
        return False
    count = len(text.split())
    return _is_a_triangle(count) or not fills_a_hessian(count)


def read_nwchem_hessian(text: str) -> Contents:
    """Read the Hessian, which comes without atoms."""
    values = fortran_numbers(text, "NWChem's Hessian")
    if not _is_a_triangle(len(values)) or not re.search(r"[+-]\d{2,3}$", text.split()[-1]):
        raise Unreadable(f"its {len(values):,} values are no whole triangle of NWChem's Hessian, {DAMAGED}")
    hessian = without_placeholders(from_lower_triangle(values), _INACTIVE_DIAGONAL)
    return Contents(hessian * HARTREE_PER_BOHR2, atoms_are_in="NWChem's output")


def read_nwchem_output(text: str) -> Contents:
    """Read the atoms and masses of the last vibrational analysis or, if there is none, the last geometry."""
    if tables := _VIBRATING_ATOMS.findall(text):
        return _vibrating_atoms(*tables[-1])
    return _last_geometry(text) if _GEOMETRY.search(text) else Contents()


def _vibrating_atoms(lines: str, end: str) -> Contents:
    """Read rows of an element, a number, x, y and z in bohr, and a mass. `end` is the rule below them."""
    rows = [line.split() for line in lines.splitlines()]
    atoms = _atom_table(rows, end, element_column=0, x_column=2)
    masses = numbers([row[5] for row in rows], "its list of masses")
    return replace(atoms, positions=atoms.positions * BOHR, masses=dict(enumerate(masses)))


def _last_geometry(text: str) -> Contents:
    """Read the last rows of a number, a tag that starts with the element, a charge, and x, y and z."""
    _, search, steps = text.rpartition("NWChem Geometry Optimization")
    if search and not _GEOMETRY.search(steps.partition("Optimization converged")[2]):
        raise Unreadable(f"NWChem's geometry search in it has no end, {DAMAGED}")
    to_bohr, lines, end = _GEOMETRY.findall(text)[-1]
    rows = [line.split() for line in lines.splitlines()]
    atoms = _atom_table(rows, end, element_column=1, x_column=3)
    listed = re.findall(r"Atomic Mass *\n *-+\s*\n((?: *\S+ +\d\S* *\n)+) *\n", text)
    by_tag = dict(line.split() for line in listed[-1].splitlines()) if listed else {}
    stated = {atom: by_tag[row[1]] for atom, row in enumerate(rows) if row[1] in by_tag}
    return replace(
        atoms,
        positions=atoms.positions * numbers([to_bohr], "its unit of length") * BOHR,
        masses=dict(zip(stated, numbers(list(stated.values()), "its list of masses"))),
    )


def _atom_table(rows: list[list[str]], end: str, element_column: int, x_column: int) -> Contents:
    """Read a table of atoms, or refuse one that has a broken row or lacks the line `end` that closes it."""
    whole_rows = [row for row in rows if end and len(row) == _ATOM_COLUMNS]
    return atom_table(whole_rows, len(rows), element_column, x_column)


def _is_a_triangle(count: int) -> bool:
    """Tell whether so many values are the lower triangle for a whole number of atoms."""
    return count == triangle_length(isqrt(2 * count) // 3)
