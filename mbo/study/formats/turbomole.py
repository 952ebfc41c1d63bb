"""Reads Turbomole's `control`, `coord` and `hessian`, of which xtb writes the last two as well.

Each is a series of $groups in atomic units, and a group may name another file that holds its data.
"""

import re
from contextlib import suppress
from dataclasses import replace
from math import isqrt
from pathlib import Path

import numpy as np

from mbo.numerics.arrays import Array
from mbo.study import limits
from mbo.study.formats.contents import (
    BOHR,
    DAMAGED,
    HARTREE_PER_BOHR2,
    Contents,
    Groups,
    atom_table,
    fills_a_hessian,
    groups_of,
    numbers,
)
from mbo.study.formats.text import Unreadable, decoded, read_bytes

_CELL_PARAMETERS = {1: 1, 2: 3, 3: 6}  # how many lengths and angles $cell has, by $periodic
_MOST_INPUTS, _INPUT_BYTES = 200, 10_000  # an xtb input has any name, but is small and in a small folder


def read_turbomole(groups: Groups, path: Path) -> Contents:
    """Read one of these files, with the masses and the cell of the `control` file that it belongs to."""
    control = _control_of(path)
    shared = {name: control[name] for name in ("atoms", "periodic", "cell", "lattice") if name in control}
    groups = shared | groups
    contents = Contents(masses=_masses(groups.get("atoms", [])), cell=_cell(groups))
    coord_file = _file_of(groups.get("coord", []))
    if coord_file and coord_file != path.name and (path.parent / coord_file).is_file():
        groups = groups | _groups_in(path.parent / coord_file) | {"hessian": groups.get("hessian", [])}
        contents = replace(contents, cell=_cell(groups), geometry_file=coord_file)
    if len(groups.get("coord", [])) > 1:
        contents = _with_atoms(contents, groups["coord"])
    for name in ("hessian", "nprhessian"):
        if group := groups.get(name):
            if hessian_file := _file_of(group):
                referred = _groups_in(path.parent / hessian_file)
                group = referred.get(name) or referred.get("hessian", [])
            return replace(contents, hessian=_hessian(group))
    return contents


def input_fixing_one_atom(folder: Path) -> Path | None:
    """Return an xtb input in this folder whose $fix names one atom, which the Hessian does not show."""
    for file in sorted(folder.glob("*"))[:_MOST_INPUTS]:
        with suppress(Unreadable):
            rows = groups_of(decoded(read_bytes(file, _INPUT_BYTES))).get("fix", [])
            lists = re.findall(r"(?:atoms|freeze) *:(.*)", "\n".join(map(" ".join, rows)))
            if len(lists) == 1 and lists[0].strip().isdecimal():
                return file
    return None


def _groups_in(path: Path) -> Groups:
    """Return the groups of a file that the one being read refers to."""
    try:
        return groups_of(decoded(read_bytes(path, limits.DATA_BYTES)))
    except Unreadable as problem:
        raise Unreadable(f"it refers to {path.name}, but {problem}") from None


def _file_of(group: list[list[str]]) -> str | None:
    """Return the name in `$group file=NAME`, if the group's data are kept in another file."""
    match = re.search(r"file=(\S+)", " ".join(group[0])) if len(group) == 1 else None
    return match[1] if match else None


def _control_of(path: Path) -> Groups:
    """Return the groups of the `control` file beside this one, if it refers to this one."""
    if path.name != "control":
        with suppress(Unreadable):
            control = _groups_in(path.with_name("control"))
            if path.name in map(_file_of, control.values()):
                return control
    return {}


def _with_atoms(contents: Contents, coord: list[list[str]]) -> Contents:
    """Add the atoms of $coord, which are in bohr unless it says Å or fractions. An f marks a fixed atom."""
    options, *rows = coord
    atoms, unit = atom_table(rows, len(rows), element_column=3, x_column=0), " ".join(options).lower()
    axes = np.eye(3) * (1 if "ang" in unit else BOHR)
    if "frac" in unit:
        if not len(contents.cell):
            raise Unreadable("its $coord is in fractions of a cell that it lacks. Add $periodic and $cell.")
        axes[: len(contents.cell)] = contents.cell  # along the other directions they stay lengths
    fixed = [atom for atom, row in enumerate(rows) if row[4:5] in (["f"], ["F"])]
    return replace(contents, elements=atoms.elements, positions=atoms.positions @ axes, fixed=fixed)


def _cell(groups: Groups) -> Array:
    """Return the periodic lattice vectors, from $lattice or from the lengths and angles of $cell."""
    stated = [word for row in groups.get("periodic", [["0"]]) for word in row]
    if stated == ["0"]:
        return np.zeros((0, 3))
    name = "lattice" if "lattice" in groups else "cell"
    if stated not in (["1"], ["2"], ["3"]) or name not in groups:
        raise Unreadable("its $periodic needs 1, 2 or 3 directions, and a $cell or $lattice. Add them.")
    directions = int(stated[0])
    options, *rows = groups[name]
    values = numbers([word for row in rows for word in row], f"${name}")
    unit = 1 if "ang" in " ".join(options).lower() else BOHR
    cell = np.zeros((directions, 3))
    if name == "lattice" and len(values) in (directions**2, 3 * directions):
        cell[:, : len(values) // directions] = values.reshape(directions, -1)
    elif name == "cell" and len(values) == _CELL_PARAMETERS[directions]:
        lengths, angles, cosines = values[:directions], values[directions:], np.eye(directions)
        # The angles α, β and γ are between b and c, a and c, and a and b.
        cosines[np.tril_indices(directions, -1)] = np.cos(np.radians(angles[::-1]))
        with suppress(np.linalg.LinAlgError):  # angles that make no cell leave it 0
            cell[:, :directions] = lengths[:, None] * np.linalg.cholesky(cosines)
    if not np.isfinite(cell).all() or np.linalg.matrix_rank(cell) < directions:
        raise Unreadable(f"its ${name} is no cell in {directions} directions, {DAMAGED}")
    return cell * unit


def _masses(atoms_group: list[list[str]]) -> dict[int, float]:
    r"""Read entries of $atoms such as `h 5-7,9 \ basis =h def2-SVP \ mass =2.0141`."""
    masses: dict[int, float] = {}
    atoms: list[int] = []
    for line in (" ".join(row) for row in atoms_group):
        if listed := re.match(r"(?:[A-Za-z]{1,2} )?(\d[\d, -]*)", line):
            if not line[0].isdecimal():  # Otherwise the line continues the list above it.
                atoms = []
            for low, high in re.findall(r"(\d{1,5})(?: ?- ?(\d{1,5}))?", listed[1]):
                atoms += range(int(low) - 1, int(high or low))
        if mass := re.search(r"\bmass *= *([^\s\\]*)", line):
            if not atoms:
                raise Unreadable(
                    "its $atoms has a mass for no list of atoms. Put it under one, such as h 5-14."
                )
            masses |= dict.fromkeys(atoms, float(numbers([mass[1]], "$atoms")[0]))
    return masses


def _hessian(group: list[list[str]]) -> Array:
    """Return the matrix of $hessian in N/m."""
    # Wide negative values run into the ones before them. Turbomole starts each row with whole counters.
    words = [word for row in group[1:] for word in re.sub(r"(?<=\d)-", " -", " ".join(row)).split()]
    words = [word for word in words if not word.isdecimal()]
    values = numbers(words, "$hessian")
    # A file that is cut within its last number shows it only by that number's missing decimals.
    decimals = [len(word.partition(".")[2]) for word in words[-2:]]
    if not fills_a_hessian(len(values)) or decimals[-1] < decimals[0]:
        raise Unreadable(f"its $hessian has {len(values):,} values, which make no whole matrix, {DAMAGED}")
    return values.reshape(isqrt(len(values)), -1) * HARTREE_PER_BOHR2
