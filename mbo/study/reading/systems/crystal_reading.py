"""Reads a crystal and the direction along which it is cut, for `system.crystal` and for an `electrode`."""

import os
from typing import Any

import numpy as np

from mbo.errors import ModelError
from mbo.numerics.arrays import Array
from mbo.study.form import from_plain
from mbo.study.formats.contents import EV_PER_ANGSTROM2
from mbo.study.formats.crystal_data import read_crystal
from mbo.study.origin import Key
from mbo.study.reading.values import Reader, Role
from mbo.study.systems.cut_crystal import CrystalForces, CutCrystal

# A larger index makes a layer of more atoms than can be solved, in any crystal.
_INDEX = Role(lowest=-1000, highest=1000, whole=True)
_SIZES_OF_DOUBTS = ("repair", "edge_force", "imaginary_frequency", "born_charge")


def read_cut_crystal(reader: Reader, typed: dict[str, Any], key: Key) -> CutCrystal:
    """Read the crystal in the section at `key`, which `Reader.section` has returned as `typed`."""
    if reader.units == "natural":
        raise reader.error(key, "a crystal has real units. Remove units: natural.")
    direction = _read_direction(reader, typed, key)
    forces = _read_stored(reader, typed, key) if "forces" in typed else _read_file(reader, typed, key)
    cut = CutCrystal(direction=direction, forces=forces)
    try:
        _ = cut.stacking
    except ModelError as problem:
        raise reader.error((*key, "direction"), str(problem)) from None
    return cut


def _read_direction(reader: Reader, typed: dict[str, Any], key: Key) -> list[int]:
    key, value = (*key, "direction"), typed["direction"]
    if not isinstance(value, list | np.ndarray) or np.shape(np.array(value, object)) != (3,):
        raise reader.error(key, "expected three whole numbers with commas between, such as [0, 0, 1].")
    return [int(reader.number(index, key, _INDEX, sweepable=False)) for index in value]


def _read_file(reader: Reader, typed: dict[str, Any], key: Key) -> CrystalForces:
    """Read phonopy's file, or the object of phonopy or ASE that Python has given in its place."""
    source = typed["file"]
    if isinstance(source, str) and source in reader.uses:
        raise reader.error(
            (*key, "file"), "a crystal's file cannot be swept. Write a study for each crystal."
        )
    if isinstance(source, str | os.PathLike):
        source = reader.path(source, (*key, "file"))
    geometry = reader.path(typed["geometry"], (*key, "geometry")) if "geometry" in typed else None
    supercell = (
        _read_supercell(reader, typed["supercell"], (*key, "supercell")) if "supercell" in typed else None
    )
    with reader.at((*key, "file"), f"{source}: " if isinstance(source, os.PathLike) else ""):
        cells = None if supercell is None else supercell.tolist()
        contents = reader.document.read_once(read_crystal, source, geometry, cells)
    record = {name: getattr(contents, name) or None for name in (*_SIZES_OF_DOUBTS, "may_be_polar")}
    return CrystalForces.of(contents.crystal.in_units(1 / EV_PER_ANGSTROM2), **record)


def _read_supercell(reader: Reader, value: Any, key: Key) -> Array:
    if not isinstance(value, list | np.ndarray) or np.shape(np.array(value, object)) not in ((3,), (3, 3)):
        raise reader.error(key, "expected three whole numbers such as [2, 2, 2], or a 3 × 3 matrix of them.")
    return np.asarray(reader.array(value, key, _INDEX, sweepable=False))


def _read_stored(reader: Reader, typed: dict[str, Any], key: Key) -> CrystalForces:
    """Read the force constants that a resolved study holds in place of its file."""
    refusal = reader.error((*key, "forces"), "only mbo writes this key. Remove it, and give file.")
    try:
        forces: CrystalForces = from_plain(CrystalForces, _with_numbers(typed["forces"]))
        crystal = forces.crystal
        is_sound = (
            crystal.cell.shape == crystal.unit_cell.shape == (3, 3)
            and np.linalg.det(crystal.cell) * np.linalg.det(crystal.unit_cell) != 0
            and crystal.positions.shape == (len(crystal.elements), 3)
            and (crystal.masses > 0).all()
            and np.isfinite([*crystal.squared_frequencies(np.zeros(3)), *crystal.separations.flat]).all()
        )
    except (AttributeError, IndexError, TypeError, ValueError):
        raise refusal from None
    if not is_sound or "file" in typed:
        raise refusal
    return forces


def _with_numbers(stored: Any) -> Any:
    """Return stored force constants with their arrays as numbers, since a study file holds only text."""
    arrays = dict.fromkeys(("cell", "unit_cell", "positions", "masses", "force_constants"), float)
    return stored | {
        name: np.array(stored.get(name), kind) for name, kind in (arrays | {"pairs": int}).items()
    }
