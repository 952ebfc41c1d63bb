"""Reads VASP's vasprun.xml, whose <dynmat> holds −H_uv / √(m_u m_v) for the atoms that were displaced."""

from dataclasses import replace
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from mbo.numerics.arrays import Array
from mbo.study.formats.contents import DAMAGED, EV_PER_ANGSTROM2, Contents, element_of, numbers
from mbo.study.formats.text import Unreadable, shown
from mbo.study.units import ATOMIC_MASS

# Each unit of the matrix, times 1 amu, in N/m. The versions that name no unit use eV/(Å² amu).
_UNITS = {"": EV_PER_ANGSTROM2, "THz^2": ATOMIC_MASS * (2e12 * np.pi) ** 2}
_CLIPPED_SYMBOLS = {"X": "Xe", "r": "Zr"}  # Some versions lose a letter of these two elements.


def read_vasprun(text: str) -> Contents:
    """Read the Hessian, and the structure before any displacement. Without a Hessian, return nothing."""
    try:
        root = ElementTree.fromstring(text.lstrip())
    except ElementTree.ParseError as problem:
        raise Unreadable(f"VASP's XML breaks off in line {problem.position[0]:,}, {DAMAGED}") from None
    dynamical_matrices = root.findall(".//dynmat")
    if not dynamical_matrices:
        return Contents()
    atoms, may_move = _atoms(root)
    matrix = _table(dynamical_matrices[-1], "varray[@name='hessian']", "Hessian")
    unit = dynamical_matrices[-1].findtext("i[@name='unit']", "").strip()
    if unit not in _UNITS:
        raise Unreadable(f"its Hessian has the unknown unit {shown(unit)}. Give it as a bare matrix instead.")
    displaced = _displaced_atoms(matrix, may_move)
    root_masses = np.sqrt([atoms.masses[atom] for atom in displaced]).repeat(3)
    return replace(
        atoms.without_empty_box(),
        hessian=-matrix * np.outer(root_masses, root_masses) * _UNITS[unit],
        displaced=displaced if len(displaced) < len(may_move) else None,
        fixed=np.flatnonzero(~may_move.any(axis=1)).tolist(),
    )


def _table(parent: Element, path: str, what: str) -> Array:
    """Return the rows of numbers in the element at `path`."""
    rows = [(row.text or "").split() for row in parent.findall(f"{path}/v")]
    if len({len(row) for row in rows}) != 1:
        raise Unreadable(f"its {what} lacks a value, {DAMAGED}")
    return numbers([word for row in rows for word in row], f"its {what}").reshape(len(rows), len(rows[0]))


def _atoms(root: Element) -> tuple[Contents, Array]:
    """Return the atoms with their masses and cell, and the flags of selective dynamics as (atom, axis)."""
    start = "structure[@name='initialpos']"
    cell = _table(root, f"{start}/crystal/varray[@name='basis']", "cell")
    fractions = _table(root, f"{start}/varray[@name='positions']", "list of positions")
    # Each kind of atom has its count, its element and its mass.
    kinds = [
        [(column.text or "").strip() for column in row]
        for row in root.findall("atominfo/array[@name='atomtypes']/set/rc")
    ]
    counts = [int(kind[0]) if len(kind) > 2 and kind[0].isdecimal() else 0 for kind in kinds]
    flags = [(row.text or "").split() for row in root.findall(f"{start}/varray[@name='selective']/v")]
    flags = flags or [["T"] * 3] * len(fractions)
    has_all_atoms = all(counts) and fractions.shape == (sum(counts), 3) and len(flags) == sum(counts)
    has_all_flags = all(len(row) == 3 and set(row) <= {"T", "F"} for row in flags)
    if not (cell.shape == (3, 3) and has_all_atoms and has_all_flags):
        raise Unreadable(f"its cell or its list of atoms is not complete, {DAMAGED}")
    # POMASS in the INCAR overrides the masses of the potentials, and the parameters hold what was used.
    used = root.findtext("parameters//v[@name='POMASS']", "").split() or [kind[2] for kind in kinds]
    masses = numbers(used, "its list of masses")
    if len(masses) != len(kinds) or not (masses > 0).all():
        raise Unreadable(f"it does not have a mass above 0 for each element, {DAMAGED}")
    symbols = [element_of(_CLIPPED_SYMBOLS.get(kind[1], kind[1])) for kind in kinds]
    atoms = Contents(
        elements=np.repeat(symbols, counts).tolist(),
        positions=fractions @ cell,
        masses=dict(enumerate(masses.repeat(counts))),
        cell=cell,
    )
    return atoms, np.array(flags) == "T"


def _displaced_atoms(matrix: Array, may_move: Array) -> list[int]:
    """Return the atoms that the matrix has rows for. Only IBRION = 5 heeds selective dynamics."""
    if matrix.shape == (may_move.size, may_move.size):
        return list(range(len(may_move)))
    if matrix.shape != (may_move.sum(), may_move.sum()):
        raise Unreadable(f"its Hessian does not have three rows and columns for each atom, {DAMAGED}")
    if len(partly_free := np.flatnonzero(may_move.any(axis=1) & ~may_move.all(axis=1))):
        raise Unreadable(
            f"selective dynamics lets atom {partly_free[0] + 1} move along only some axes, and mbo needs all "
            "three. Give each atom T T T or F F F in the POSCAR, and compute the Hessian again."
        )
    return list(np.flatnonzero(may_move.all(axis=1)).tolist())
