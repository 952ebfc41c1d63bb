"""Reads ASE's objects, the JSON of its VibrationsData, and the geometry formats that are left to ASE."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mbo.study.formats.contents import EV_PER_ANGSTROM2, Contents, element_of
from mbo.study.formats.text import Unreadable, shown

# ASE's name of each format, by a file's suffix or else its name.
_GEOMETRY_FORMATS = {
    ".pdb": "proteindatabank",
    ".gen": "gen",
    ".cif": "cif",
    **dict.fromkeys((".vasp", ".poscar", ".contcar", "poscar", "contcar"), "vasp"),
}
# The constraints that fix atoms, each with the key under which ASE stores those atoms.
_FIXED_ATOMS_KEY = {"FixAtoms": "indices", "FixCartesian": "a"}


def from_ase(value: Any) -> Contents:
    """Read ASE's Atoms, Vibrations or VibrationsData."""
    if hasattr(value, "get_vibrations"):
        value = value.get_vibrations()
    if hasattr(value, "get_hessian_2d"):
        return _with_hessian(from_ase(value.get_atoms()), value.get_hessian_2d(), value.get_indices())
    if hasattr(value, "get_chemical_symbols"):
        fixing = [rule.todict() for rule in value.constraints if type(rule).__name__ in _FIXED_ATOMS_KEY]
        return Contents(
            None,
            [element_of(symbol) for symbol in value.get_chemical_symbols()],
            value.get_positions(),
            masses=dict(enumerate(value.get_masses())) if value.has("masses") else {},
            cell=np.array(value.cell)[value.pbc],
            fixed=_fixed_atoms(fixing, len(value)),
        )
    raise Unreadable(f"expected the path of a file, or ASE's Vibrations, but found {shown(value)}.")


def read_ase_json(text: str) -> Contents:
    """Read what VibrationsData.write() wrote. It is plain JSON, so ASE itself is not needed."""
    try:
        stored = json.loads(text, object_hook=_unpack_array)
        atoms = stored["atoms"]
        count, is_periodic = len(atoms["numbers"]), np.array(atoms.get("pbc", [False] * 3), bool)
        masses: Any = np.array(atoms["masses"], float).reshape(count) if "masses" in atoms else []
        contents = Contents(
            None,
            [element_of(f"{number:g}") for number in atoms["numbers"]],
            np.array(atoms["positions"], float).reshape(count, 3),
            masses=dict(enumerate(masses)),
            cell=np.array(atoms.get("cell", np.zeros(9)), float).reshape(3, 3)[is_periodic],
            fixed=_fixed_atoms(atoms.get("constraints", []), count),
        )
        return _with_hessian(contents, stored["hessian"], stored.get("indices"))
    except Unreadable:
        raise
    except (ValueError, KeyError, TypeError, IndexError, AttributeError, RecursionError):
        raise Unreadable(
            "it is not the whole JSON of ASE's VibrationsData. Write it again with its write()."
        ) from None


def geometry_format(path: Path) -> str | None:
    """Return ASE's name for the format of a geometry file that is left to it, or else None."""
    return _GEOMETRY_FORMATS.get((path.suffix or path.name).lower())


def read_ase_geometry(path: Path) -> Contents:
    """Read a file for which `geometry_format` has a name."""
    try:
        from ase.io import read
    except ImportError:
        raise Unreadable(
            "this format is read through ASE. Run pip install ase, or give an .xyz file."
        ) from None
    try:
        atoms: Any = read(path, format=geometry_format(path), do_not_split_by_at_sign=True)
    except Exception:  # ASE's readers raise whatever their parsing runs into
        raise Unreadable("ASE cannot read it. Copy it again, or give an .xyz file.") from None
    if np.allclose(atoms.cell, np.eye(3)):  # this is how a PDB file says that it has no cell
        atoms.pbc = False
    return from_ase(atoms)


def _unpack_array(item: dict[str, Any]) -> Any:
    """Restore an array. Those that hold text, such as a PDB file's residue names, stay text."""
    if "__ndarray__" not in item:
        return item
    shape, _, values = item["__ndarray__"]
    return np.reshape(values, shape) if len(values) == np.prod(shape) else values


def _fixed_atoms(constraints: list[dict[str, Any]], count: int) -> list[int]:
    """Return the atoms that ASE leaves out of a vibrational analysis by default."""
    fixing = (rule for rule in constraints if rule["name"] in _FIXED_ATOMS_KEY)
    lists = (np.ravel(rule["kwargs"][_FIXED_ATOMS_KEY[rule["name"]]]) for rule in fixing)
    return sorted({range(count)[int(atom)] for atoms in lists for atom in atoms})


def _with_hessian(atoms: Contents, hessian: Any, indices: Any) -> Contents:
    """Add the Hessian. Without `indices` it is for the unconstrained atoms, or in older files for all."""
    every_atom = range(len(atoms.elements))
    if indices is None:
        is_whole = np.size(hessian) == (3 * len(every_atom)) ** 2
        indices = [atom for atom in every_atom if is_whole or atom not in atoms.fixed]
    displaced = [every_atom[int(atom)] for atom in indices]
    matrix = np.array(hessian, float).reshape(3 * len(displaced), 3 * len(displaced))
    # An atom that was displaced in spite of a constraint was meant to move.
    return replace(atoms, hessian=matrix * EV_PER_ANGSTROM2, displaced=displaced, fixed=[])
