"""`system: {structure: …}`: a molecule from a Hessian file, or one for each value of a swept name."""

import os
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from mbo.model.system import System
from mbo.numerics.arrays import Array, stack
from mbo.study.reading.document import Key
from mbo.study.reading.text import Unreadable
from mbo.study.reading.values import Reader, Role
from mbo.study.sweep.entries import MODE, Entry, Point
from mbo.study.systems.atoms import MovingAtoms, atoms_named, in_words
from mbo.study.systems.molecule import Molecule
from mbo.study.systems.structure_reading import KEY, Options, check_numbers, read_molecule
from mbo.study.systems.system_form import SystemForm, of_masses
from mbo.study.units import Units

_KEYS = ("file", "geometry", "unit", "masses", "frozen", "numbering", "project", "molecules")
_HELD = 50.0  # cm⁻¹: more than an optimised molecule's rigid motions have


@dataclass(frozen=True, eq=False)
class Structure(SystemForm):
    keys = ("structure",)
    molecules: dict[str, Molecule]  # by the file, as it was typed
    masses: list[dict[str, Entry]]  # for each molecule, those that the study changes, by the atom's number
    swept: str | None = None  # the name whose values are the files

    @classmethod
    def read(cls, reader: Reader, given: dict[str, Any]) -> Self:
        value = given["structure"] if isinstance(given["structure"], dict) else {"file": given["structure"]}
        if reader.units == "natural":
            raise reader.error(KEY, "a structure has real units. Remove units: natural.")
        own = reader.section(value, KEY, (), _KEYS)
        if not own.keys() & {"file", "molecules"}:
            raise reader.error(KEY, "the key file is missing. Add the path of the Hessian.")
        swept, files = _values(reader, own.get("file"), (*KEY, "file"))
        if "molecules" in own:
            # A resolved study has only the moving atoms, and its baths count those.
            molecules = _stored(reader, own["molecules"])
            reader.elements = [molecule.elements for molecule in molecules.values()]
        else:
            structures = _read_all(reader, own, swept, files)
            molecules = {name: molecule for name, (molecule, _) in structures.items()}
            reader.elements = [atoms for _, atoms in structures.values()]
        changes = own.get("masses", {})
        changes = changes if "molecules" in own and isinstance(changes, list) else [changes] * len(molecules)
        return cls(molecules, [_masses(reader, *pair) for pair in zip(changes, reader.elements)], swept)

    @classmethod
    def restore(cls, stored: dict[str, Any]) -> Self:
        own = stored["structure"]
        molecules = {name: Molecule.restore(molecule) for name, molecule in own["molecules"].items()}
        return cls(molecules, own["masses"], own.get("file"))

    def as_plain(self) -> dict[str, Any]:
        swept = {"file": self.swept} if self.swept else {}
        return {"structure": swept | {"masses": self.masses, "molecules": self.molecules}}

    @property
    def size(self) -> Entry:
        return self.swept or self.sizes(None)[0]

    def sizes(self, reader: Reader | None) -> list[int]:
        return list(dict.fromkeys(len(molecule.hessian) for molecule in self.molecules.values()))

    def modes_at(self, point: Point) -> Array:
        if not self.swept:
            return super().modes_at(point)
        return np.asarray(
            np.vectorize(lambda name: len(self.molecules[name].hessian))(point.values[self.swept])
        )

    @property
    def entries(self) -> object:
        return [self.swept, self.masses]

    def variant_at(self, point: Point) -> int:
        return list(self.molecules).index(point.values[self.swept].flat[0]) if self.swept else 0

    def molecule_at(self, point: Point) -> Molecule:
        return list(self.molecules.values())[self.variant_at(point)]

    def masses_at(self, point: Point, modes: int) -> Array:
        changed, own = self.masses[self.variant_at(point)], self.molecule_at(point).masses
        masses = [
            point.each(changed.get(str(atom), float(mass)), np.array([atom]))[..., 0]
            for atom, mass in enumerate(own, 1)
        ]
        return stack(masses).repeat(3, axis=-1)

    def build(self, point: Point, modes: int, units: Units) -> System:
        return of_masses(
            self.masses_at(point, modes), self.molecule_at(point).hessian / units["stiffness"].factor
        )

    def atom_numbers(self) -> list[int]:
        """Return the labels of the results' atoms: the study's numbers, if its structures agree on them."""
        lists = [own.numbers or list(range(1, len(own.elements) + 1)) for own in self.molecules.values()]
        longest = max(lists, key=len)
        agree = all(numbers == longest[: len(numbers)] for numbers in lists)
        return longest if agree else list(range(1, len(longest) + 1))

    def doubts(self, has_leads: bool) -> Iterator[str]:
        """Yield a warning for each way in which a structure may not be what the user thinks it is."""
        for name, own in self.molecules.items():
            subject = name if self.swept else "The structure"
            if own.numbering_doubt:
                yield f"{subject} {own.numbering_doubt}"
            if own.frozen and not (own.is_held or own.rigid_frequency or has_leads):
                yield (
                    f"{subject} is not held by its frozen atoms {in_words(own.frozen)}, as happens when a "
                    "program projects out the rigid motions. If they should hold it, compute the Hessian "
                    "with no atom frozen, and name them under frozen."
                )
            if own.misfit:
                yield (
                    f"{subject} has its atoms from {own.geometry_file}, which misses the Hessian's "
                    f"rotational sum rule by {own.misfit:.0%}. Under geometry, give the file that it was "
                    "computed at."
                )
            if own.is_periodic and not has_leads:
                yield f"{subject} {_periodic_doubt(own)}"
            if own.rigid_frequency > _HELD:
                yield (
                    f"{subject} had a rigid motion of {own.rigid_frequency:.0f} cm^-1, which was "
                    "projected out. If it is held in place, set project: false. "
                    "If not, optimise it more tightly."
                )
            if own.imaginary_frequency > 0.1:
                yield (
                    f"{subject} had the imaginary frequency {own.imaginary_frequency:.1f}i cm^-1, which "
                    "was taken for noise and made real."
                )

    def with_hessian(self, hessian: Array) -> Self:
        return replace(
            self, molecules={name: replace(own, hessian=hessian) for name, own in self.molecules.items()}
        )


def _periodic_doubt(molecule: Molecule) -> str:
    if bonded := molecule.bonded_directions():
        vectors = " and ".join(f"({x:.3g}, {y:.3g}, {z:.3g}) Å" for x, y, z in molecule.cell[bonded])
        return (
            f"is periodic, and touches its own images along {vectors}. The results are those of one cell "
            "that is closed on itself (k = 0), in which heat also crosses the cell's boundary. For a wire, "
            "make the baths leads. For a surface, check that a wider cell gives the same."
        )
    return (
        "is in a periodic cell, so its rotations were not projected out. If it is a lone molecule, give it "
        "without the cell."
    )


def _values(reader: Reader, value: Any, key: Key) -> tuple[str | None, list[Any]]:
    """The swept name that `value` is, if any, and the values that it takes."""
    if not isinstance(value, str):
        return None, [value]
    name = {reference: column for column, reference in reader.references.items()}.get(value, value)
    if name not in reader.uses:
        return None, [value]
    reader.uses[name].append((key, Role("text"), 1))
    typed = reader.sweep[name]
    files = typed.get("values") if isinstance(typed, dict) else typed
    if not (isinstance(files, list) and files and all(isinstance(own, str | os.PathLike) for own in files)):
        raise reader.error(("sweep", name), "expected a list of the paths of structure files.")
    files[:] = map(os.fspath, files)
    return reader.references.get(name, name), files


def _read_all(
    reader: Reader, given: dict[str, Any], swept: str | None, files: list[Any]
) -> dict[str, tuple[Molecule, MovingAtoms]]:
    along, geometries = _values(reader, given.get("geometry"), key := (*KEY, "geometry"))
    if along and along.partition(".")[0] != (swept or "").partition(".")[0]:
        raise reader.error(key, "this must move with file. Make the two columns of one table of cases.")
    options = Options(
        reader.text(given["unit"], (*KEY, "unit")) if "unit" in given else None,
        given.get("frozen"),
        reader.choice(given["numbering"], (*KEY, "numbering"), ("file", "hessian"))
        if "numbering" in given
        else None,
        reader.flag(given["project"], (*KEY, "project")) if "project" in given else None,
    )
    return {
        os.fspath(file) if swept else "structure": read_molecule(reader, file, geometry, options)
        for file, geometry in zip(files, geometries if along else geometries * len(files))
    }


def _stored(reader: Reader, value: Any) -> dict[str, Molecule]:
    """Those of a resolved study."""
    with reader.at((*KEY, "molecules")):
        try:
            molecules = {name: Molecule.restore(own) for name, own in value.items()}
            for own in molecules.values():
                check_numbers(own)
        except (AttributeError, KeyError, TypeError, ValueError):
            molecules = {}
        if not molecules:
            raise Unreadable("only mbo writes this key. Give file.")
    return molecules


def _masses(reader: Reader, value: Any, elements: list[str]) -> dict[str, Entry]:
    key, found = (*KEY, "masses"), dict[str, Entry]()
    if not isinstance(value, dict):
        raise reader.error(key, "expected masses by element or by atom, such as {H: 2.014, 3: 13.003}.")
    named = {name: atoms_named(reader, name, (*key, name), elements, skip_frozen=True) for name in value}
    for name in sorted(named, key=lambda name: -len(named[name])):  # one atom wins over its element
        mass = reader.number(value[name], (*key, name), Role("mass", positive=True), mode=MODE)
        found |= {str(atom + 1): mass for atom in named[name]}
    return found
