"""Reads the files of one structure, and settles its geometry, its frozen atoms and its rigid motions.

Four lists of atoms appear, each as indices into the geometry file, from 0:

- every atom of the file;
- the `displaced` atoms, for which the Hessian has rows;
- the `moving` atoms, which are the displaced ones that are not frozen, and which alone enter the model;
- the `counted` atoms, which the study's numbers refer to. They are either all atoms or the displaced ones.
"""

import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from mbo.study import limits
from mbo.study.formats.ase_data import from_ase
from mbo.study.formats.contents import DAMAGED, HUGE, Contents
from mbo.study.formats.hessian_files import (
    GIVE_A_GEOMETRY,
    geometries_beside,
    read_geometry_file,
    read_hessian_file,
)
from mbo.study.formats.text import Unreadable
from mbo.study.formats.turbomole import input_fixing_one_atom
from mbo.study.reading.systems.atom_names import atoms_named
from mbo.study.reading.systems.frozen_atoms import atoms_without_forces, undo_projection
from mbo.study.reading.systems.geometry_fit import MISFIT, misfits
from mbo.study.reading.systems.hessian_repair import at_a_minimum, projected, symmetrised
from mbo.study.reading.systems.moving_atoms import MovingAtoms
from mbo.study.reading.values import Reader, Role
from mbo.study.systems.molecule import Molecule, in_words, modes_of

KEY = ("system", "structure")
_FILE, _GEOMETRY, _UNIT, _FROZEN = ((*KEY, name) for name in ("file", "geometry", "unit", "frozen"))
_ISOTOPE = 0.03  # A file's mass within this share of the standard weight is replaced by that weight.
_EQUAL_FIT = 1e-4  # misfits this close differ by the rounding of coordinates, so the likelier file is taken


@dataclass(frozen=True)
class Options:
    """The keys of `system.structure` that apply to each of its files. None stands for a key left out."""

    unit: str | None
    frozen: Any
    numbering: str | None
    project: bool | None


def read_molecule(reader: Reader, file: Any, geometry: Any, options: Options) -> tuple[Molecule, MovingAtoms]:
    """Read a Hessian and its geometry. Return the molecule of the moving atoms, and how they are counted."""
    path = _path(reader, file, _FILE)
    with reader.at(_FILE, f"{path}: " if path else ""):
        contents = _read_hessian(reader, file, path, options.unit)
        if geometry is not None:
            contents = _with_geometry(reader, contents, geometry)
        elif options.unit is not None:
            raise Unreadable(f"a bare matrix has no atoms. Add geometry, with {GIVE_A_GEOMETRY}.")
        elif path and not contents.elements:
            contents = _with_geometry_beside(reader, contents, path)
        whole, displaced = _displaced_atoms(reader, contents, options)
        molecule, atoms = _without_frozen_atoms(reader, contents, whole, displaced, options)
        if path and options.frozen is None and not molecule.frozen:
            _check_no_atom_was_fixed(reader, path)
        molecule = symmetrised(molecule)
        is_unheld = not molecule.frozen if options.project is None else options.project
        # With leads it is cut from a wire, whose ends they hold.
        is_free = is_unheld and not reader.has_leads
        turns_freely = is_free and not molecule.is_periodic
        molecule = _with_fit_checked(molecule, whole, turns_freely and not molecule.frozen)
        if is_free:
            molecule = projected(molecule, rotations=turns_freely)
        if not reader.has_leads:
            molecule = at_a_minimum(molecule)
    return molecule, atoms


def _check_no_atom_was_fixed(reader: Reader, path: Path) -> None:
    """Refuse a Hessian for which xtb has fixed one atom, which shows only in xtb's input file."""
    if path.name == "hessian" and (job := reader.document.read_once(input_fixing_one_atom, path.parent)):
        raise Unreadable(
            f"the xtb input {job.name} beside it fixes one atom, which spoils the Hessian that "
            "xtb writes. Compute it without $fix, and name the atom under frozen. If that input was "
            "not used for this Hessian, add frozen: []."
        )


def check_numbers(molecule: Molecule) -> None:
    """Refuse a molecule whose arrays do not belong together, or hold values that no calculation gives."""
    count = len(molecule.elements)
    if molecule.hessian.shape != (3 * count, 3 * count) or molecule.positions.shape != (count, 3):
        source = f"geometry in {molecule.geometry_file}" if molecule.geometry_file else "geometry"
        raise Unreadable(
            f"the Hessian is for {len(molecule.hessian) / 3:g} atoms, and the {source} has {count}. Give the "
            "two files of one calculation, and name under frozen any atoms that the Hessian leaves out."
        )
    arrays = (molecule.hessian, molecule.positions, molecule.cell)
    if not all((np.abs(array) < HUGE).all() for array in arrays):
        raise Unreadable(f"it has NaN or a huge value, {DAMAGED}")
    if molecule.masses.shape != (count,) or not ((molecule.masses > 0) & (molecule.masses < HUGE)).all():
        raise Unreadable(f"it does not have a mass above 0 for each atom, {DAMAGED}")
    if count > limits.MODES // 3:
        raise Unreadable(f"it is over the limit of {limits.MODES // 3:,} atoms. Use a smaller one.")
    if not molecule.hessian.any():
        raise Unreadable("its Hessian is zero. Give the file of a finished frequency calculation.")


def _path(reader: Reader, source: Any, key: tuple[str, ...]) -> Path | None:
    """Return the path of a file, or None if the source is one of ASE's objects."""
    return reader.path(source, key) if isinstance(source, str | os.PathLike) else None


def _read_hessian(reader: Reader, source: Any, path: Path | None, unit: str | None) -> Contents:
    """Read a program's file, one of ASE's objects, or a bare matrix in `unit`."""
    read_once = reader.document.read_once
    contents = (
        read_once(read_hessian_file, path, may_be_bare=unit is not None)
        if path
        else read_once(from_ase, source)
    )
    if contents.hessian is None:
        raise Unreadable("it has no Hessian. Give ASE's Vibrations or VibrationsData, and not its Atoms.")
    if contents.is_bare:
        in_n_per_m = reader.number(1.0, _UNIT, Role("stiffness", unit=unit), sweepable=False)
        return Contents(contents.hessian * in_n_per_m)
    if unit is not None:
        raise reader.error(
            _UNIT, "only a bare matrix needs this, and the file's format fixes its unit. Remove it."
        )
    return contents


def _with_geometry(reader: Reader, contents: Contents, source: Any) -> Contents:
    """Take the atoms from the geometry that the study names."""
    path = _path(reader, source, _GEOMETRY)
    with reader.at(_GEOMETRY, f"{path}: " if path else ""):
        atoms = reader.document.read_once(read_geometry_file if path else from_ase, path or source)
    return contents.with_atoms_of(atoms, path.name if path else None)


def _with_geometry_beside(reader: Reader, contents: Contents, path: Path) -> Contents:
    """Take the geometry in the Hessian's folder that fits it best."""
    candidates: list[tuple[float, Contents]] = []
    unreadable, read_once = "", reader.document.read_once
    for file in read_once(geometries_beside, path, with_outputs=bool(contents.atoms_are_in)):
        try:
            candidate = contents.with_atoms_of(read_once(read_geometry_file, file), file.name)
        except Unreadable as problem:
            unreadable = unreadable or f" As for {file.name}, {problem}"
            continue
        try:
            misfit = misfits(_molecule_of(candidate, list(range(len(candidate.elements))))).max()
        except Unreadable:  # if no other file fits, this one's fault is reported when it is used
            misfit = np.inf
        candidates.append((misfit, candidate))
    if not candidates:
        output = f"{contents.atoms_are_in}, or " if contents.atoms_are_in else ""
        raise Unreadable(f"it has no atoms. Add geometry, with {output}{GIVE_A_GEOMETRY}.{unreadable}")
    least = min(misfit for misfit, _ in candidates)
    best, *rivals = (candidate for misfit, candidate in candidates if misfit <= least + _EQUAL_FIT)
    rival = next((other for other in rivals if other.elements != best.elements), None)
    if rival and least < MISFIT:
        raise Unreadable(
            f"both {best.geometry_file} and {rival.geometry_file} fit it, and their elements differ. Name "
            "the right one under geometry."
        )
    return best


def _molecule_of(contents: Contents, atoms: list[int]) -> Molecule:
    """Return the molecule of the atoms that the Hessian has rows for."""
    from periodictable import elements

    assert contents.hessian is not None
    if max([*contents.masses, *contents.fixed], default=0) >= len(contents.elements):
        raise Unreadable("it describes more atoms than the geometry has. Give the files of one calculation.")
    symbols = [contents.elements[atom] for atom in atoms]
    standard = np.array([elements.symbol(symbol).mass for symbol in symbols])
    stated = np.array([contents.masses.get(atom, mass) for atom, mass in zip(atoms, standard)])
    masses = np.where(np.abs(stated / standard - 1) <= _ISOTOPE, standard, stated)
    molecule = Molecule(
        elements=symbols,
        positions=contents.positions[atoms],
        masses=masses,
        hessian=contents.hessian,
        cell=contents.cell,
        geometry_file=contents.geometry_file,
    )
    check_numbers(molecule)
    return molecule


def _frozen_by_choice(reader: Reader, contents: Contents, options: Options, counted: list[int]) -> list[int]:
    """Return the atoms of the file that the study freezes or, if it does not say, that the file marks."""
    if options.frozen is None:
        return contents.fixed
    if isinstance(options.frozen, list) and not options.frozen:
        return []
    atoms = MovingAtoms.all_of([contents.elements[atom] for atom in counted])
    return [counted[atom] for atom in atoms_named(reader, options.frozen, _FROZEN, atoms)]


def _displaced_atoms(reader: Reader, contents: Contents, options: Options) -> tuple[Molecule, list[int]]:
    """Return the molecule of the atoms that the Hessian has rows for, and their places in the file."""
    assert contents.hessian is not None
    displaced = every_atom = list(range(len(contents.elements)))
    if contents.displaced is not None:
        displaced = contents.displaced
    elif len(contents.hessian) < 3 * len(every_atom):
        others = sorted(set(every_atom) - set(_frozen_by_choice(reader, contents, options, every_atom)))
        displaced = others if len(contents.hessian) == 3 * len(others) else every_atom
    return _molecule_of(contents, displaced), displaced


def _without_frozen_atoms(
    reader: Reader, contents: Contents, whole: Molecule, displaced: list[int], options: Options
) -> tuple[Molecule, MovingAtoms]:
    """Remove the frozen atoms from `whole`, and return the rest with the way in which the study counts them.

    An atom is frozen if the study or the file says so, or if the Hessian has no forces on it.
    """
    every_atom = list(range(len(contents.elements)))
    # A Hessian that does not say which atoms it leaves out has only the file's numbers to go by.
    counts_file = options.numbering == "file" or (contents.displaced is None and options.numbering is None)
    counted = every_atom if counts_file else displaced
    hessian = undo_projection(whole.hessian, whole.positions)
    forceless = {displaced[row] for row in atoms_without_forces(hessian)}
    chosen = set(_frozen_by_choice(reader, contents, options, counted if contents.displaced else every_atom))
    rows = [row for row, atom in enumerate(displaced) if atom not in forceless and atom not in chosen]
    if not rows:
        raise Unreadable("all of its atoms are frozen. Let at least one of them move.")
    moving = [displaced[row] for row in rows]
    number_of = {atom: number for number, atom in enumerate(counted, 1)}
    is_marked = options.frozen is None and bool(chosen.intersection(displaced) - forceless)
    advice = " To let the atoms move that the file only marks as fixed, add frozen: [] to the structure."
    numbers = [number_of[atom] for atom in moving]
    atoms = MovingAtoms([contents.elements[atom] for atom in counted], numbers, advice if is_marked else "")
    frozen = [f"{contents.elements[atom]}{atom + 1}" for atom in sorted(set(every_atom) - set(moving))]
    is_renumbered = counted != every_atom
    # The numbering deserves a warning if atoms were left out or reordered without the study's asking.
    is_unasked = bool(forceless) or is_marked or is_renumbered or (bool(frozen) and options.frozen is None)
    is_in_doubt = is_unasked and options.numbering is None
    molecule = replace(
        whole,
        elements=[contents.elements[atom] for atom in moving],
        positions=whole.positions[rows],
        masses=whole.masses[rows],
        hessian=hessian[np.ix_(modes_of(rows), modes_of(rows))],
        numbers=numbers if numbers != list(range(1, len(rows) + 1)) else None,
        frozen=frozen or None,
        frozen_positions=np.delete(contents.positions, moving, axis=0) if frozen else None,
        numbering_doubt=_numbering_doubt(contents, counted, frozen) if is_in_doubt else None,
    )
    return molecule, atoms


def _numbering_doubt(contents: Contents, counted: list[int], frozen: list[str]) -> str:
    """Say how the atoms are counted, for a study that leaves it open although it matters."""
    left_out = f"leaves out the frozen atoms {in_words(frozen)}. " if frozen else "has its atoms reordered. "
    shifted = next((number for number, atom in enumerate(counted) if number != atom), None)
    if len(counted) == len(contents.elements) and shifted is None:
        return (
            f"{left_out}Atoms are numbered as in the file, but modes count only the atoms that move. Add "
            "numbering: file to the structure if that is what you mean."
        )
    typed, atom = (-1, counted[-1]) if shifted is None else (shifted + 1, counted[shifted])
    return (
        f"{left_out}The study's numbers count only the atoms in the Hessian, so its atom {typed} is the "
        f"file's {contents.elements[atom]}{atom + 1}. Add numbering: file to the structure to count as the "
        "file does, or numbering: hessian to keep this."
    )


def _with_fit_checked(molecule: Molecule, whole: Molecule, turns_freely: bool) -> Molecule:
    """Refuse a geometry that would spoil the projection of rotations. Any other misfit gets a warning."""
    if turns_freely and (misfit := misfits(whole).max()) > MISFIT:
        source = f"the geometry in {whole.geometry_file}" if whole.geometry_file else "its geometry"
        raise Unreadable(
            f"{source} does not fit the Hessian: it misses the rotational sum rule by {misfit:.0%}. Under "
            "geometry, give the file that the Hessian was computed at, in the same orientation and with its "
            "cell if it is periodic. If the structure is held in place, set project: false."
        )
    # The atoms at which a structure is held or cut need not obey the rule, so the median decides.
    if not turns_freely and whole.geometry_file and (misfit := np.median(misfits(whole))) > MISFIT:
        return replace(molecule, misfit=float(misfit))
    return molecule
