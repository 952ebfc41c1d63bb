"""Reads the keys of `system.structure`: which files, how each is to be read, and which masses change."""

import os
from typing import Any

from mbo.study.form import from_plain
from mbo.study.formats.text import Unreadable
from mbo.study.origin import Key
from mbo.study.reading.keys.system_keys import STRUCTURE
from mbo.study.reading.systems.atom_names import atoms_named
from mbo.study.reading.systems.molecule_reading import KEY, Options, check_numbers, read_molecule
from mbo.study.reading.systems.moving_atoms import MovingAtoms
from mbo.study.reading.values import MASS, Reader, Role
from mbo.study.sweep.entries import MODE, Entry
from mbo.study.systems.molecule import Molecule
from mbo.study.systems.periodic_slab import PeriodicSlab
from mbo.study.systems.structure import Structure


def read_structure(reader: Reader, value: Any) -> Structure:
    """Read `system.structure`, and note its atoms in `reader.structures`, so that baths can name them."""
    if reader.units == "natural":
        raise reader.error(KEY, "a structure has real units. Remove units: natural.")
    typed = reader.section(value if isinstance(value, dict) else {"file": value}, KEY, STRUCTURE)
    swept, files = _swept_files(reader, typed.get("file"), (*KEY, "file"))
    if "molecules" in typed:
        # A resolved study has only the moving atoms, and its baths count those.
        molecules = _read_stored(reader, typed["molecules"])
        reader.structures = [MovingAtoms.all_of(molecule.elements) for molecule in molecules.values()]
    else:
        structures = _read_files(reader, typed, swept, files)
        molecules = {name: molecule for name, (molecule, _) in structures.items()}
        reader.structures = [atoms for _, atoms in structures.values()]
    changes = typed.get("masses", {})
    changes = changes if "molecules" in typed and isinstance(changes, list) else [changes] * len(molecules)
    masses = [_changed_masses(reader, change, atoms) for change, atoms in zip(changes, reader.structures)]
    slab = _read_stored_slab(reader, typed, molecules) if "slab" in typed else None
    return Structure(swept=swept, masses=masses, molecules=molecules, slab=slab)


def _swept_files(reader: Reader, value: Any, key: Key) -> tuple[str | None, list[Any]]:
    """Return the swept name that `value` is, or None, and the files that it stands for."""
    if not isinstance(value, str):
        return None, [value]
    name = {reference: column for column, reference in reader.references.items()}.get(value, value)
    if name not in reader.uses:
        return None, [value]
    reader.uses[name].append((key, Role("text"), 1))
    typed = reader.sweep[name]
    files = typed.get("values") if isinstance(typed, dict) else typed
    if not (isinstance(files, list) and files and all(isinstance(file, str | os.PathLike) for file in files)):
        raise reader.error(("sweep", name), "expected a list of the paths of structure files.")
    files[:] = map(os.fspath, files)  # in place, because the sweep's labels are read from this list later
    return reader.references.get(name, name), files


def _read_files(
    reader: Reader, typed: dict[str, Any], swept: str | None, files: list[Any]
) -> dict[str, tuple[Molecule, MovingAtoms]]:
    """Read each Hessian with its geometry. A lone one is named "structure", and swept ones by their paths."""
    key = (*KEY, "geometry")
    swept_geometry, geometries = _swept_files(reader, typed.get("geometry"), key)
    if swept_geometry and swept_geometry.partition(".")[0] != (swept or "").partition(".")[0]:
        raise reader.error(key, "this must move with file. Make the two columns of one table of cases.")
    unit = reader.text(typed["unit"], (*KEY, "unit")) if "unit" in typed else None
    numbering, project = (reader.option(typed, (*KEY, name), STRUCTURE) for name in ("numbering", "project"))
    options = Options(unit, typed.get("frozen"), numbering, project)
    return {
        os.fspath(file) if swept else "structure": read_molecule(reader, file, geometry, options)
        for file, geometry in zip(files, geometries if swept_geometry else geometries * len(files))
    }


def _read_stored(reader: Reader, value: Any) -> dict[str, Molecule]:
    """Read the molecules that a resolved study holds in place of its files."""
    with reader.at((*KEY, "molecules")):
        try:
            molecules = {name: from_plain(Molecule, stored) for name, stored in value.items()}
            for molecule in molecules.values():
                check_numbers(molecule)
        except (AttributeError, TypeError, ValueError):
            molecules = {}
        if not molecules:
            raise Unreadable("only mbo writes this key. Give file.")
    return molecules


def _read_stored_slab(reader: Reader, typed: dict[str, Any], molecules: dict[str, Molecule]) -> PeriodicSlab:
    """Read what a resolved study holds for the sum over k."""
    with reader.at((*KEY, "slab")):
        try:
            slab: PeriodicSlab = from_plain(PeriodicSlab, typed["slab"])
            (molecule,) = molecules.values()
            slab.build(molecule)
        except (IndexError, TypeError, ValueError):
            raise Unreadable("only mbo writes this key. Remove it.") from None
    return slab


def _changed_masses(reader: Reader, value: Any, atoms: MovingAtoms) -> dict[str, Entry]:
    """Read masses by element or by atom, and return them by the moving atom's number from 1."""
    key = (*KEY, "masses")
    if not isinstance(value, dict):
        raise reader.error(key, "expected masses by element or by atom, such as {H: 2.014, 3: 13.003}.")
    named = {name: atoms_named(reader, name, (*key, name), atoms, skip_frozen=True) for name in value}
    masses: dict[str, Entry] = {}
    for name in sorted(named, key=lambda name: -len(named[name])):  # one atom wins over its element
        mass = reader.number(value[name], (*key, name), MASS, mode=MODE)
        masses |= {str(atom + 1): mass for atom in named[name]}
    return masses
