r"""Reads Gaussian's log, in which each frequency job ends with an archive entry that holds its Hessian.

An entry is one text that is wrapped over many lines. Its fields are separated by \, or by | on Windows, and
its sections by two of those:

    1\1\…\\route\\title\\charge,multiplicity\atom\atom…\\Version=…\NImag=0\\Hessian\\gradient\\\@

The Hessian is the lower triangle in hartree/bohr². It is in the axes of the entry's own atoms, which are the
log's "Input orientation" and not its "Standard orientation".
"""

import re
from dataclasses import replace

import numpy as np

from mbo.study.formats.contents import (
    DAMAGED,
    HARTREE_PER_BOHR2,
    Contents,
    element_of,
    from_lower_triangle,
    numbers,
    triangle_length,
)
from mbo.study.formats.text import Unreadable

# An entry that lacks its closing @ runs up to a blank line or the end of the file.
_ENTRY = re.compile(r"^ ?1([\\|])1\1(?:.*\S.*(?:\n|\Z))+?(?:(?<=@\n)|(?=[ \t]*\n)|\Z)", re.M)
_ROUTE = re.compile(r"^ ?-{3,} *\n( ?#(?:.*\n){1,20}?) ?-{3,} *$", re.M)
_ORIENTATION = re.compile(r"(?:Input|Z-Matrix) orientation: *\n(?:.*\n){4}((?: +\d.*\n)+) ?-{3}")
_LATTICE_VECTOR, _DUMMY = "-2", "-1"  # These stand in place of an atomic number in a table of atoms.
_FROZEN_IN_INPUT, _FROZEN_IN_MICOPT = "-1", "-2"


def read_gaussian_log(text: str) -> Contents:
    """Read the last job that has a Hessian, with its isotopes and frozen atoms, or else return nothing."""
    job, entry, job_start, rest = "", "", 0, text
    for match in _ENTRY.finditer(text):
        joined = "".join(match[0].split()).replace(match[1], "\\")
        if not joined.endswith("@"):
            raise Unreadable(f"an archive entry in it has no end, {DAMAGED}")
        if _hessian_section(joined):
            job, entry, rest = text[job_start : match.start()], joined, text[match.end() :]
        job_start = match.end()
    if not entry:
        return Contents()
    if any("freq" in "".join(route.lower().split()) for route in _ROUTE.findall(rest)):
        raise Unreadable(
            "its last frequency job left no Hessian, although an earlier one did. Copy the log again when "
            "that job has finished, or delete that job's part of the log to use the earlier one."
        )
    atom_rows = _atom_rows(entry)
    atoms = _atoms_of_entry(atom_rows) or _atoms_of_table(job)
    count = len(atoms.elements)
    fixed = atoms.fixed or _frozen_atoms(job, count)
    moving = [atom for atom in range(count) if atom not in fixed]
    atoms = replace(atoms, masses=_masses(job, count, moving), fixed=fixed)
    values = numbers(_hessian_section(entry).split(","), "the Hessian in its archive entry")
    if len(values) not in (triangle_length(count), triangle_length(len(moving))):
        raise Unreadable(
            f"its archive entry has {len(values):,} force constants, and its {count} atoms need "
            f"{triangle_length(count):,}, {DAMAGED} If it is whole, give the job's .fchk file."
        )
    displaced = None if len(values) == triangle_length(count) else moving
    return replace(atoms, hessian=from_lower_triangle(values * HARTREE_PER_BOHR2), displaced=displaced)


def _hessian_section(entry: str) -> str:
    """Return the section that follows the count of imaginary frequencies, or "" if there is none."""
    match = re.search(r"\\NImag=[^\\]*(?:\\[^\\]+)*\\\\([^\\@]*)", entry)
    return match[1] if match else ""


def _atom_rows(entry: str) -> list[list[str]]:
    """Return the comma-separated parts of each atom of an entry. They follow the charge and multiplicity."""
    sections = re.findall(r"\\\\-?\d+,\d+[-,\d]*((?:\\[^\\]+)+)", entry.partition("\\NImag=")[0])
    if not sections:
        raise Unreadable(f"its archive entry has no atoms, {DAMAGED}")
    return [field.split(",") for field in re.sub(r"\(.*?\)", "", sections[-1]).split("\\")[1:]]


def _atoms_of_entry(rows: list[list[str]]) -> Contents | None:
    """Read atoms such as `C,x,y,z` and `C,-1,x,y,z`, or return None if they are given as a Z-matrix."""
    is_cartesian = (
        len(row) in (4, 5) and all(re.fullmatch(r"-?\d*\.\d*(?:[ED][+-]?\d+)?", word) for word in row[-3:])
        for row in rows
    )
    if not all(is_cartesian):
        return None
    # A force field's type and charge may follow the element, as in C-CT--0.1.
    labels = np.array([row[0].partition("-")[0].capitalize() for row in rows])
    vectors = numbers([word for row in rows for word in row[-3:]], "its archive entry").reshape(-1, 3)
    is_atom = ~np.isin(labels, ("Tv", "X"))
    is_frozen = np.array([row[1] == _FROZEN_IN_INPUT for row in rows])
    return Contents(
        elements=[element_of(str(label)) for label in labels[is_atom]],
        positions=vectors[is_atom],
        cell=vectors[labels == "Tv"],
        fixed=np.flatnonzero(is_frozen[is_atom]).tolist(),
    )


def _atoms_of_table(job: str) -> Contents:
    """Read the job's last table of atoms in the input's axes."""
    tables = _ORIENTATION.findall(job)
    rows = [line.split() for line in tables[-1].splitlines()] if tables else []
    if not rows or any(len(row) not in (5, 6) for row in rows):
        raise Unreadable(
            "it has no whole list of atoms in the axes of its Hessian. Copy it again from the calculation, "
            "or give the job's .fchk file, which formchk makes from its .chk."
        )
    kinds = np.array([row[1] for row in rows])
    vectors = numbers([word for row in rows for word in row[-3:]], "its table of atoms").reshape(-1, 3)
    is_atom = ~np.isin(kinds, (_LATTICE_VECTOR, _DUMMY))
    elements = [element_of(str(kind)) for kind in kinds[is_atom]]
    return Contents(None, elements, vectors[is_atom], cell=vectors[kinds == _LATTICE_VECTOR])


def _masses(job: str, count: int, moving: list[int]) -> dict[int, float]:
    """Return the masses of the job's thermochemistry, which may lack frozen atoms, or else its input's."""
    lines = re.findall(r"^ ?Atom +(\d+) has atomic number +\d+ and mass *(.*)", job, re.M)
    for atoms in (list(range(count)), moving):
        last = lines[-len(atoms) :]
        if [int(number) - 1 for number, _ in last] in (atoms, list(range(len(atoms)))):
            return dict(zip(atoms, numbers([mass.strip() for _, mass in last], "its list of masses")))
    words = " ".join(re.findall(r"^ ?AtmWgt=(.*)", job, re.M)).split()
    if len(words) % count or (lines and not words):
        raise Unreadable(f"its list of masses is not complete, {DAMAGED}")
    return dict(enumerate(numbers(words[-count:], "its list of masses")))


def _frozen_atoms(job: str, count: int) -> list[int]:
    """Return the atoms that the job's MicOpt marks as frozen or, if it prints none, that its input does."""
    flags = re.findall(r"-?\d+", " ".join(re.findall(r"^ ?MicOpt=(.*)", job, re.M)))[-count:]
    if len(flags) == count:
        return [atom for atom, flag in enumerate(flags) if flag == _FROZEN_IN_MICOPT]
    echoed = re.findall(r"^ ?[A-Za-z]\S*?[ ,]+(0|-1)(?:[ ,]+-?\d*\.\d*){3}(?: +[HML]\b.*)? *$", job, re.M)
    flags = echoed[-count:] if len(echoed) >= count else []
    return [atom for atom, flag in enumerate(flags) if flag == _FROZEN_IN_INPUT]
