"""Reads the main output of CP2K's vibrational analysis, at the print level MEDIUM or above.

It prints 10⁶ H_uv / √(m_u m_v) in atomic units, for the atoms that were displaced.
"""

import re
from dataclasses import replace

import numpy as np

from mbo.numerics.arrays import Array
from mbo.study.formats.contents import (
    BOHR,
    DAMAGED,
    HARTREE_PER_BOHR2,
    Contents,
    atom_table,
    from_column_blocks,
    numbers,
)
from mbo.study.formats.text import Unreadable

_ELECTRON_MASS = 5.485799090441e-4  # This is CODATA's value of 2022, in amu.
_PRINTED_SCALE = 1e6
_HESSIAN = re.compile(r"VIB\| Hessian in cartesian coordinates.*\n((?: *(?:\d.*)?\n)*)")
_ATOMS = re.compile(
    r"MODULE QUICKSTEP: +ATOMIC COORDINATES IN (angstrom|bohr)\s+Atom +Kind.*\n\s*\n?((?: *\d.*\n)*)", re.I
)
_ATOM_COLUMNS = 9  # They are the number, kind, element, atomic number, x, y, z, valence and mass.


def read_cp2k_output(text: str) -> Contents:
    """Read the Hessian with its atoms, masses and cell. Without a Hessian, return nothing."""
    # CP2K appends each run to the output of those before it.
    runs = [run for run in text.split("PROGRAM STARTED AT") if re.search(r"VIBRATIONAL_ANALYSIS|VIB\|", run)]
    if not runs or not (printed := _HESSIAN.search(runs[-1])):
        return Contents()
    run = runs[-1]
    atoms = _atoms(run)
    count = len(atoms.elements)
    moved = {int(number) - 1 for number in re.findall(r"Energy and Forces for particle: *(\d+)", run)}
    displaced = sorted(moved) or list(range(count))
    if not set(displaced) <= set(range(count)):
        raise Unreadable(f"it displaces atoms that it does not list, {DAMAGED}")
    # A row has its number and then an element, which a heading of column numbers lacks.
    lines = (re.sub(r"^( *\d+) +[A-Za-z]\w*", r"\1", line) for line in printed[1].splitlines())
    matrix = from_column_blocks(
        [row for line in lines if (row := line.split())], 3 * len(displaced), 1, "Hessian"
    )
    root_masses = np.sqrt([abs(atoms.masses[atom]) / _ELECTRON_MASS for atom in displaced]).repeat(3)
    return replace(
        atoms.without_empty_box(),
        hessian=matrix / _PRINTED_SCALE * np.outer(root_masses, root_masses) * HARTREE_PER_BOHR2,
        displaced=displaced if len(displaced) < count else None,
    )


def _atoms(run: str) -> Contents:
    """Read the table of atoms, whose masses are those that the Hessian was divided by."""
    if not (table := _ATOMS.search(run)):
        raise Unreadable(
            "it lacks Quickstep's table of atoms, whose masses CP2K's Hessian is divided by. Run it again "
            "with METHOD QUICKSTEP and PRINT_LEVEL MEDIUM, or give the Hessian as a bare matrix."
        )
    rows = [line.split() for line in table[2].splitlines()]
    stated = re.search(r"- Atoms: +(\d+)", run)
    whole_rows = [row for row in rows if len(row) == _ATOM_COLUMNS]
    atoms = atom_table(whole_rows, int(stated[1]) if stated else len(rows), element_column=2, x_column=4)
    return replace(
        atoms,
        positions=atoms.positions * (BOHR if table[1].lower() == "bohr" else 1),
        masses=dict(enumerate(numbers([row[-1] for row in whole_rows], "its list of masses"))),
        cell=_cell(run),
    )


def _cell(run: str) -> Array:
    """Return the periodic lattice vectors in Å. Older versions state the periodicity only for the solver."""
    rows = re.findall(r"^ *CELL\| Vector ([abc]) \[(\w+)\]:(.*?)\|", run, re.M)[:3]
    if not rows:
        return np.zeros((0, 3))
    values = numbers([word for _, _, vector in rows for word in vector.split()], "its cell")
    if [name for name, _, _ in rows] != list("abc") or len(values) != 9:
        raise Unreadable(f"its cell is not complete, {DAMAGED}")
    stated = re.search(r"(?:CELL|POISSON)\| Periodicity +(NONE|[XYZ]+) *\n", run)
    is_periodic = [not stated or axis in stated[1] for axis in "XYZ"]
    return np.asarray(values.reshape(3, 3)[is_periodic] * (BOHR if rows[0][1].lower() == "bohr" else 1))
