"""Reads a Hessian or a geometry in whichever format it has, and finds the geometries beside a Hessian."""

import os
from pathlib import Path

from mbo.study import limits
from mbo.study.formats.ase_data import geometry_format
from mbo.study.formats.bare_matrix import read_bare_matrix
from mbo.study.formats.contents import Contents
from mbo.study.formats.data_files import NPY_MAGIC
from mbo.study.formats.known_formats import Format, format_of
from mbo.study.formats.text import Unreadable, decoded, read_bytes

GIVE_A_GEOMETRY = "an .xyz, .mol or coord file"
_USUAL_NAMES = ("xtbopt.xyz", "xtbopt.coord", "coord")  # where xtb and Turbomole leave the geometry
_GEOMETRY_SUFFIXES = (".xyz", ".extxyz", ".coord", ".tmol", ".mol", ".sdf")
_OUTPUT_SUFFIXES = (".out", ".log", ".nwo", ".nwout", ".output")
_MOST_GEOMETRIES = 20  # each one is read and tried, so a folder of thousands must not be
_UNKNOWN = (
    "this is no format that mbo knows. Give ORCA's .hess, an .fchk, Gaussian's log, GAMESS's .dat, VASP's "
    "vasprun.xml, CP2K's output, NWChem's .hess, the hessian of xtb or Turbomole, or ASE's vibrations JSON. "
    "If it is a bare matrix, like the hessian.out of DFTB+, add its unit and its geometry beside file, such "
    "as unit: hartree/bohr^2 and geometry: molecule.xyz. mbo init takes --unit and --geometry."
)


def read_hessian_file(path: Path, may_be_bare: bool = False) -> Contents:
    """Read a file that should hold a Hessian, or raise `Unreadable` with what it is and what to give instead.

    Parameters
    ----------
    path
        The file. Its content shows its format.
    may_be_bare
        If true, the caller has a unit, and a file in which no reader finds a Hessian is tried as a matrix.
    """
    kind, text = _recognise(path)
    contents = kind.read(path, text) if kind and kind.read and not kind.has_only_atoms else Contents()
    if contents.hessian is not None:
        return contents
    if may_be_bare:  # Its name or a comment in it may have made it look like a program's file.
        try:
            return read_bare_matrix(path, text)
        except Unreadable:
            if not kind:
                raise
    raise Unreadable(f"it is {kind.name}. {kind.way_out}" if kind else _UNKNOWN)


def read_geometry_file(path: Path) -> Contents:
    """Read a file that should hold atoms, or raise `Unreadable`."""
    kind, text = _recognise(path)
    if kind and kind.read and (atoms := kind.read(path, text)).elements:
        return atoms
    what = (
        f"it is {kind.name}, and mbo reads no atoms from it"
        if kind
        else "it has no atoms in a format that mbo knows"
    )
    raise Unreadable(f"{what}. Give {GIVE_A_GEOMETRY}.")


def geometries_beside(path: Path, with_outputs: bool = False) -> list[Path]:
    """List the geometry files in a Hessian's folder, with the likeliest first.

    With `with_outputs`, the outputs of programs lead the list, since they have the masses too.
    """
    beside = list(path.parent.glob("*"))
    outputs = [file for file in beside if with_outputs and file.suffix.lower() in _OUTPUT_SUFFIXES]
    outputs.sort(key=lambda file: (file.stem != path.stem, file.name))
    others = [file for file in beside if file.suffix.lower() in _GEOMETRY_SUFFIXES or geometry_format(file)]
    others.sort(key=lambda file: (file.stem not in ("xtbopt", path.stem), file.suffix != ".xyz", file.name))
    files = dict.fromkeys([*outputs[: _MOST_GEOMETRIES // 2], *map(path.with_name, _USUAL_NAMES), *others])
    return [file for file in files if file.is_file()][:_MOST_GEOMETRIES]


def _recognise(path: Path) -> tuple[Format | None, str]:
    """Return a file's format, if it has one, and its text. A folder and an .npy file have no text."""
    data = b"" if os.path.isdir(path) else read_bytes(path, limits.DATA_BYTES)
    if data.startswith(NPY_MAGIC):
        return None, ""
    try:
        text = decoded(data)
    except Unreadable:  # A binary file is still worth naming, and some builds of CP2K print zero bytes.
        text = data.decode("latin-1").replace("\r\n", "\n")
    return format_of(path, text), text
