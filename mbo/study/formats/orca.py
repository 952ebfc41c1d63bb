"""Reads ORCA's .hess file, whose Hessian and positions are in atomic units."""

from dataclasses import replace

import numpy as np

from mbo.numerics.arrays import Array
from mbo.study.formats.contents import BOHR, DAMAGED, HARTREE_PER_BOHR2, Contents, Groups, atom_table, numbers
from mbo.study.formats.text import Unreadable


def read_orca(groups: Groups) -> Contents:
    """Read the Hessian, the atoms and their masses."""
    for name in ("hessian", "atoms"):
        if len(groups.get(name, [])) < 3 or not groups[name][1][0].isdecimal():
            raise Unreadable(f"it has no whole ${name}, {DAMAGED}")
    if "end" not in groups and next(reversed(groups)) == "atoms":
        raise Unreadable(f"it has no $end, {DAMAGED}")
    # Below its name, each group has a line with its size, and then its rows.
    hessian = _matrix(groups["hessian"][2:], int(groups["hessian"][1][0]))
    atom_rows = groups["atoms"][2:]
    atoms = atom_table(atom_rows, int(groups["atoms"][1][0]), element_column=0, x_column=2)
    return replace(
        atoms,
        hessian=hessian * HARTREE_PER_BOHR2,
        positions=atoms.positions * BOHR,
        masses=dict(enumerate(numbers([row[1] for row in atom_rows], "$atoms"))),
    )


def _matrix(rows: list[list[str]], size: int) -> Array:
    """Join blocks of columns, each of which has a row of column numbers and then `size` numbered rows."""
    columns: list[Array] = []
    for start in range(0, len(rows), size + 1):
        heading, *block = rows[start : start + size + 1]
        if len(block) != size or any(
            row[0] != str(number) or len(row) != len(heading) + 1 for number, row in enumerate(block)
        ):
            raise Unreadable(f"its $hessian lacks a row or a value, {DAMAGED}")
        values = numbers([word for row in block for word in row[1:]], "$hessian")
        columns += list(values.reshape(size, len(heading)).T)
    if len(columns) != size:
        raise Unreadable(f"its $hessian has {len(columns)} of {size} columns, {DAMAGED}")
    return np.array(columns).T
