"""Tells the formats of Hessian and geometry files apart, and finds the geometries beside a Hessian."""

import re
from pathlib import Path

from mbo.study import limits
from mbo.study.formats.ase_data import geometry_format, read_ase_geometry, read_ase_json
from mbo.study.formats.contents import Contents, groups_of
from mbo.study.formats.data_files import NPY_MAGIC
from mbo.study.formats.fchk import read_fchk
from mbo.study.formats.geometries import is_molfile, read_molfile, read_xyz
from mbo.study.formats.orca import read_orca
from mbo.study.formats.text import decoded, read_bytes
from mbo.study.formats.turbomole import read_turbomole

_USUAL_NAMES = ("xtbopt.xyz", "xtbopt.coord", "coord")  # where xtb and Turbomole leave the geometry
_GEOMETRY_SUFFIXES = (".xyz", ".extxyz", ".coord", ".tmol", ".mol", ".sdf")
_MOST_GEOMETRIES = 20  # each one is read and tried, so a folder of thousands must not be


def read_file(path: Path) -> Contents | None:
    """Read a file in the format that its content shows. Return None if it is in no program's format."""
    data = read_bytes(path, limits.DATA_BYTES)
    if data.startswith(NPY_MAGIC):
        return None
    text = decoded(data)
    groups = groups_of(text)
    if "orca_hessian_file" in groups:
        return read_orca(groups)
    if groups.keys() & {"hessian", "nprhessian", "coord"}:
        return read_turbomole(groups, path)
    if re.search(r"^(Atomic numbers|Number of atoms) +I ", text, re.M):
        return read_fchk(text)
    if text.lstrip().startswith("{"):
        return read_ase_json(text)
    if is_molfile(text):
        return read_molfile(text)
    if geometry_format(path):
        return read_ase_geometry(path)
    if re.match(r"\s*\d{1,9}[ \t]*\n", text):
        return read_xyz(text)
    return None


def geometries_beside(path: Path) -> list[Path]:
    """List the geometry files in a Hessian's folder, with the likeliest first."""
    beside = path.parent.glob("*")
    others = [file for file in beside if file.suffix.lower() in _GEOMETRY_SUFFIXES or geometry_format(file)]
    others.sort(key=lambda file: (file.stem not in ("xtbopt", path.stem), file.suffix != ".xyz", file.name))
    files = dict.fromkeys([*map(path.with_name, _USUAL_NAMES), *others])
    return [file for file in files if file.is_file()][:_MOST_GEOMETRIES]
