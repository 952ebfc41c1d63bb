"""Reads Gaussian's formatted checkpoint file, .fchk, which Q-Chem also writes."""

import re

import numpy as np

from mbo.numerics.arrays import Array
from mbo.study.formats.contents import (
    BOHR,
    DAMAGED,
    HARTREE_PER_BOHR2,
    Contents,
    element_of,
    fortran_numbers,
    from_lower_triangle,
    triangle_length,
)
from mbo.study.formats.text import Unreadable

_FROZEN = -2  # A frozen atom has this entry in the array MicOpt.


def read_fchk(text: str) -> Contents:
    """Read the atoms, with their masses, frozen marks and cell, and the Hessian if there is one."""
    text += "\n" * bool(re.search(r"E[+-]\d\d$", text))  # a whole last number needs no end of line
    atomic_numbers, positions = _array(text, "Atomic numbers"), _array(text, "Current cartesian coordinates")
    if not len(positions) or len(positions) != 3 * len(atomic_numbers):
        raise Unreadable(f"its list of atoms is not complete, {DAMAGED}")
    masses, cell = _array(text, "Real atomic weights"), _array(text, "Translation vectors")
    if len(masses) not in (0, len(atomic_numbers)) or len(cell) not in (0, 3, 6, 9):
        raise Unreadable(f"its masses or its translation vectors are not complete, {DAMAGED}")
    cell = cell.reshape(-1, 3)
    return Contents(
        _hessian(text, len(atomic_numbers)),
        [element_of(f"{number:g}") for number in atomic_numbers],
        positions.reshape(-1, 3) * BOHR,
        masses=dict(enumerate(masses)),
        cell=cell[cell.any(axis=1)] * BOHR,
        fixed=np.flatnonzero(_array(text, "MicOpt") == _FROZEN).tolist(),
    )


def _hessian(text: str, atoms: int) -> Array | None:
    """Return the Hessian in N/m from the lower triangle that the file holds, or None if it has none."""
    lower_triangle = _array(text, "Cartesian Force Constants")
    if not len(lower_triangle):
        return None
    if len(lower_triangle) != triangle_length(atoms):
        raise Unreadable(f"its force constants are not those of {atoms} atoms, {DAMAGED}")
    return from_lower_triangle(lower_triangle * HARTREE_PER_BOHR2)


def _array(text: str, name: str) -> Array:
    """Return the array of that name, which is empty if the file has none."""
    if not (match := re.search(rf"^{name} +[IR] +N= *(\d+) *\n((?:[ \d+-].*\n)*)", text, re.M)):
        return np.zeros(0)
    values = fortran_numbers(match[2], name)
    if len(values) != int(match[1]):
        raise Unreadable(f"its {name} has {len(values):,} of {int(match[1]):,} values, {DAMAGED}")
    return values
