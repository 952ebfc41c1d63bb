"""Reads ORCA's .hess file, whose Hessian and positions are in atomic units."""

from dataclasses import replace

from mbo.study.formats.contents import (
    BOHR,
    DAMAGED,
    HARTREE_PER_BOHR2,
    Contents,
    Groups,
    atom_table,
    from_column_blocks,
    numbers,
)
from mbo.study.formats.text import Unreadable


def read_orca(groups: Groups) -> Contents:
    """Read the Hessian, the atoms and their masses."""
    for name in ("hessian", "atoms"):
        if len(groups.get(name, [])) < 3 or not groups[name][1][0].isdecimal():
            raise Unreadable(f"it has no whole ${name}, {DAMAGED}")
    if "end" not in groups and next(reversed(groups)) == "atoms":
        raise Unreadable(f"it has no $end, {DAMAGED}")
    # Below its name, each group has a line with its size, and then its rows.
    hessian = from_column_blocks(groups["hessian"][2:], int(groups["hessian"][1][0]), 0, "$hessian")
    atom_rows = groups["atoms"][2:]
    atoms = atom_table(atom_rows, int(groups["atoms"][1][0]), element_column=0, x_column=2)
    return replace(
        atoms,
        hessian=hessian * HARTREE_PER_BOHR2,
        positions=atoms.positions * BOHR,
        masses=dict(enumerate(numbers([row[1] for row in atom_rows], "$atoms"))),
    )
