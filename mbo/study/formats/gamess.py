"""Reads the Hessian from the .dat file that GAMESS and Firefly punch, and the atoms from it or from the log.

The group $HESS is in hartree/bohr². The .dat lists only the atoms that symmetry does not repeat. So with a
point group other than C1, the atoms come from its part for AIMPAC if it has one, and otherwise from the log.
"""

import re
from dataclasses import replace
from math import isqrt

import numpy as np

from mbo.numerics.arrays import Array
from mbo.study.formats.contents import (
    BOHR,
    DAMAGED,
    HARTREE_PER_BOHR2,
    Contents,
    element_of,
    fills_a_hessian,
    fortran_numbers,
    numbers,
    without_placeholders,
)
from mbo.study.formats.text import Unreadable

# An atom has a name, its nuclear charge, and x, y and z. A line of a basis set starts with a number instead.
_ATOM = re.compile(r"^ *[A-Za-z]\S* +(\d+)\.0* +(\S+) +(\S+) +(\S+) *\n", re.M)
_AIMPAC_ATOM = re.compile(r"^ *([A-Za-z]+) *\d+ +\(CENTRE *\d+\)(.*)CHARGE", re.M)
_UNIQUE_ATOMS = "COORDINATES OF SYMMETRY UNIQUE ATOMS (ANGS)"
_NORMAL_MODES = "----- START OF NORMAL MODES"  # The masses follow the line that starts like this.
_COUNTERS = 5  # Each line of $HESS starts with two counters, in so many characters.
_FROZEN_DIAGONAL = 1e-8  # A partial Hessian has this on the diagonal for the atoms that were not displaced.
_SAME_PLACE = 1e-5  # Two lists of the same atoms agree to this, in Å, since both have eight decimals or more.


def read_gamess_dat(text: str) -> Contents:
    """Read the last $HESS with its masses and, if the file lists them all, its atoms."""
    starts = list(re.finditer(r"^ ?\$HESS *\n", text, re.M))
    if not starts:
        return Contents()
    before = text[: starts[-1].start()]
    group, end, after = text[starts[-1].end() :].partition("$END")
    if not end:
        raise Unreadable(f"its $HESS has no $END, {DAMAGED}")
    if before.rstrip().endswith("APPROXIMATE HESSIAN!") or _UNIQUE_ATOMS in after:
        raise Unreadable(
            "its last $HESS is only a guide for GAMESS's geometry search, and is not the Hessian at the "
            "minimum. Run RUNTYP=HESSIAN there, or set HSSEND=.TRUE. in $STATPT, and give that .dat file."
        )
    hessian = _hessian(group)
    count = len(hessian) // 3
    atoms = unique = _unique_atoms(before)
    if len(unique.elements) < count:
        atoms = _atoms_for_aimpac(after, unique, count) or Contents(atoms_are_in="GAMESS's log")
    return replace(atoms, hessian=hessian * HARTREE_PER_BOHR2, masses=_masses(after, count))


def read_gamess_log(text: str) -> Contents:
    """Read the last list of all atoms. A geometry search prints them in Å, and any job at first in bohr."""
    for heading, unit in (
        (r"COORDINATES OF ALL ATOMS ARE \(ANGS\).*\n.*\n.*\n", 1.0),
        (r"ATOMIC +COORDINATES \(BOHR\).*\n.*\n", BOHR),
    ):
        if tables := re.findall(rf"{heading}((?:.*\S.*\n)*)", text):
            atoms = _atoms(tables[-1])
            return replace(atoms, positions=atoms.positions * unit)
    return Contents()


def _hessian(group: str) -> Array:
    """Return the matrix in hartree/bohr², from the lines below the one that has the energy."""
    lines = [line[_COUNTERS:] for line in group.splitlines() if not line.lstrip().startswith("ENERGY")]
    values = fortran_numbers("\n".join(lines), "$HESS")
    if not fills_a_hessian(len(values)):
        raise Unreadable(f"its $HESS has {len(values):,} values, which make no whole matrix, {DAMAGED}")
    return without_placeholders(values.reshape(isqrt(len(values)), -1), _FROZEN_DIAGONAL)


def _atoms(lines: str) -> Contents:
    """Read the atoms in these lines, in the file's own unit. Their names are free, so the charges count."""
    rows = _ATOM.findall(lines)
    positions = numbers([word for row in rows for word in row[1:]], "its list of atoms")
    return Contents(None, [element_of(row[0]) for row in rows], positions.reshape(-1, 3))


def _unique_atoms(before: str) -> Contents:
    """Read the last step of the geometry search that leads up to the Hessian, or else the group $DATA."""
    if _UNIQUE_ATOMS in before:
        table = re.match(r".*\n.*\n.*\n((?: *[A-Za-z]\S* +\d.*\n)*)", before.rpartition(_UNIQUE_ATOMS)[2])
        return _atoms(table[1] if table else "")
    # The first two lines of $DATA are a title and the point group.
    groups = re.findall(r"^ ?\$DATA *\n.*\n.*\n((?:.*\n)*?) *\$END", before, re.M)
    return _atoms(groups[-1] if groups else "")


def _atoms_for_aimpac(after: str, unique: Contents, count: int) -> Contents | None:
    """Return the atoms of the part for AIMPAC, if it has them all and they include the unique ones."""
    rows = _AIMPAC_ATOM.findall(after)
    elements = [name.capitalize() for name, _ in rows]
    values = fortran_numbers(" ".join(place for _, place in rows), "its part for AIMPAC")
    if len(rows) != count or len(values) != 3 * count or set(elements) != set(unique.elements):
        return None
    positions = values.reshape(count, 3) * BOHR
    distances = np.linalg.norm(unique.positions[:, None] - positions, axis=-1)
    return Contents(None, elements, positions) if distances.min(axis=1).max() < _SAME_PLACE else None


def _masses(after: str, count: int) -> dict[int, float]:
    """Return the masses that stand above the normal modes, if the file has those."""
    if not re.search("ATOMIC MASSES|START OF NORMAL MODES", after):
        if _breaks_off(after):
            raise Unreadable(f"it ends before its masses, {DAMAGED}")
        return {}
    listed = re.search(r"ATOMIC MASSES *\n((?:[ \d].*\n)*)", after)
    masses = numbers(listed[1].split() if listed else [], "its list of masses")
    if len(masses) != count:
        raise Unreadable(f"it has {len(masses)} masses for {count} atoms, {DAMAGED}")
    return dict(enumerate(masses))


def _breaks_off(text: str) -> bool:
    """Tell whether a text ends within a $group, or within the heading of the normal modes.

    A file that is cut just after an $END looks like that of a job with no vibrational analysis.
    """
    marks, last_line = re.findall(r"\$\w*", text), text.rstrip().rpartition("\n")[2].strip()
    is_within_a_group = bool(marks) and marks[-1] != "$END"
    return is_within_a_group or (bool(last_line) and _NORMAL_MODES.startswith(last_line))
