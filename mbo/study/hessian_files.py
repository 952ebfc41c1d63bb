"""Hessians as ORCA, Gaussian, Q-Chem, xtb, Turbomole and ASE write them, known by their content."""

import json
import re
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from mbo.numerics.arrays import Array
from mbo.study import limits
from mbo.study.molecule import Molecule
from mbo.study.text import NUMBER, Unreadable, decoded, read_bytes, shown, to_float

# CODATA 2022.
_BOHR, _ELECTRONVOLT, _HARTREE = 0.529177210544, 1.602176634e-19, 4.3597447222060e-18
_PER_BOHR, _PER_ANGSTROM = _HARTREE / (_BOHR * 1e-10) ** 2, _ELECTRONVOLT / 1e-20  # in N/m
_ISOTOPE = 0.03  # a file's mass that is this far from the standard weight was meant
_DAMAGED = "so it is cut short or damaged. Copy it again from the calculation."


@dataclass(frozen=True)
class Found:
    """What one file holds, in Å, amu and N/m."""

    hessian: Array | None = None
    elements: list[str] | None = None
    positions: Array | None = None
    masses: Array | None = None
    is_periodic: bool = False
    is_held: bool = False  # by atoms that were left out of the Hessian
    cell: Array = field(default_factory=lambda: np.zeros((0, 3)))

    def with_atoms_of(self, geometry: "Found") -> "Found":
        return replace(geometry, hessian=self.hessian, is_held=self.is_held)

    def molecule(self) -> Molecule:
        from periodictable import elements

        assert self.hessian is not None and self.elements is not None and self.positions is not None
        if len(self.hessian) != 3 * len(self.elements):
            raise Unreadable(
                f"the Hessian is for {len(self.hessian) / 3:g} atoms, and the geometry has "
                f"{len(self.elements)}. "
                "Give the two files of one calculation."
            )
        if not (np.abs(np.append(self.hessian, self.positions)) < 1e8).all():
            raise Unreadable(f"it has NaN or a huge value, {_DAMAGED}")
        masses = np.array([elements.symbol(element).mass for element in self.elements])
        if self.masses is not None:
            if self.masses.shape != masses.shape or not ((self.masses > 0) & (self.masses < 1e8)).all():
                raise Unreadable(f"it does not have a mass above 0 for each atom, {_DAMAGED}")
            masses = np.where(np.abs(self.masses / masses - 1) > _ISOTOPE, self.masses, masses)
        return Molecule(self.elements, self.positions, masses, self.hessian, cell=self.cell)


def read_file(path: Path) -> Found:
    text = decoded(read_bytes(path, limits.DATA_BYTES))
    groups = _groups(text)
    if "orca_hessian_file" in groups:
        return _orca(groups)
    if groups.keys() & {"hessian", "nprhessian", "coord"}:
        return _turbomole(groups, path)
    if re.search(r"^(Atomic numbers|Number of atoms) +I ", text, re.M):
        return _fchk(text)
    if text.lstrip().startswith("{"):
        return _ase_json(text)
    if re.match(r"\s*\d+[ \t]*\n", text):
        return _xyz(text)
    raise Unreadable(
        "this is no format that mbo knows. Give ORCA's .hess, an .fchk, the hessian of xtb or "
        "Turbomole, ASE's "
        "vibrations JSON, or for a geometry .xyz or coord. A bare matrix goes under force_constants."
    )


def geometry_beside(path: Path) -> Path | None:
    """Where xtb and Turbomole leave it, or else the only .xyz file."""
    others = sorted(path.parent.glob("*.xyz"))
    named = [path.with_name(name) for name in ("xtbopt.xyz", "xtbopt.coord", "coord")]
    return next((own for own in [*named, *others * (len(others) == 1)] if own.is_file()), None)


def from_ase(value: Any) -> Found:
    """Atoms, Vibrations or VibrationsData."""
    if hasattr(value, "get_vibrations"):
        value = value.get_vibrations()
    if hasattr(value, "get_hessian_2d"):
        whole, moved = value.get_atoms(), value.get_indices()
        atoms = from_ase(whole if moved is None else whole[moved])
        hessian = np.asarray(value.get_hessian_2d()) * _PER_ANGSTROM
        return replace(atoms, hessian=hessian, is_held=len(hessian) < 3 * len(whole))
    if hasattr(value, "get_chemical_symbols"):
        elements = [_element(symbol) for symbol in value.get_chemical_symbols()]
        cell = np.array(value.cell)[value.pbc]
        return Found(None, elements, value.get_positions(), value.get_masses(), len(cell) > 0, cell=cell)
    raise Unreadable(f"expected the path of a file, or ASE's Vibrations, but found {shown(value)}.")


def _element(name: str | int) -> str:
    from periodictable import elements

    symbols = {element.number: element.symbol for element in elements if element.number}
    symbol = symbols.get(int(name)) if str(name).isdecimal() else str(name).rstrip("0123456789").capitalize()
    if symbol not in symbols.values():
        raise Unreadable(f"{shown(name)} is no element. Remove dummy atoms, and set isotopes under masses.")
    return str(symbol)


def _numbers(words: list[str], what: str) -> Array:
    if (bad := next((word for word in words if not NUMBER.fullmatch(word)), None)) is not None:
        raise Unreadable(f"{what} has {shown(bad)}, which is not a number, {_DAMAGED}")
    return np.array([to_float(word) for word in words])


def _atoms(rows: list[list[str]], count: int, element: int, first: int) -> tuple[list[str], Array]:
    """From rows that have the element in one column, and x, y, z from the `first` on."""
    if not count or len(rows) != count or any(len(row) <= max(element, first + 2) for row in rows):
        raise Unreadable(f"its list of atoms is not complete, {_DAMAGED}")
    positions = _numbers([word for row in rows for word in row[first : first + 3]], "the list of atoms")
    return [_element(row[element]) for row in rows], positions.reshape(-1, 3)


def _groups(text: str) -> dict[str, list[list[str]]]:
    """The words of each row of each $group. The first row is the rest of the group's own line."""
    found = {}
    for part in re.split(r"^[ \t]*\$", text, flags=re.M)[1:]:
        heading, *lines = part.split("\n")
        rows = [words for line in lines if (words := line.partition("#")[0].split())]
        name, *rest = heading.split() or [""]
        found[name] = [rest, *rows]
    return found


def _orca(groups: dict[str, list[list[str]]]) -> Found:
    for name in ("hessian", "atoms"):
        if len(groups.get(name, [])) < 3 or not groups[name][1][0].isdecimal():
            raise Unreadable(f"it has no whole ${name}, {_DAMAGED}")
    if "end" not in groups and next(reversed(groups)) == "atoms":
        raise Unreadable(f"it has no $end, {_DAMAGED}")
    (_, (size, *_), *rows), (_, (count, *_), *atoms) = groups["hessian"], groups["atoms"]
    n, columns = int(size), list[Array]()
    for start in range(0, len(rows), n + 1):  # each block has a row of column numbers, and n rows
        heading, *block = rows[start : start + n + 1]
        if len(block) != n or any(
            row[0] != str(at) or len(row) != len(heading) + 1 for at, row in enumerate(block)
        ):
            raise Unreadable(f"its $hessian lacks a row or a value, {_DAMAGED}")
        columns += list(
            _numbers([word for row in block for word in row[1:]], "$hessian").reshape(n, len(heading)).T
        )
    if len(columns) != n:
        raise Unreadable(f"its $hessian has {len(columns)} of {n} columns, {_DAMAGED}")
    elements, positions = _atoms(atoms, int(count), 0, 2)
    masses = _numbers([row[1] for row in atoms], "$atoms")
    return Found(np.array(columns).T * _PER_BOHR, elements, positions * _BOHR, masses)


def _turbomole(groups: dict[str, list[list[str]]], path: Path) -> Found:
    """xtb writes the same groups, but no counters before the values."""
    found = Found()
    if len(atoms := groups.get("coord", [[]])[1:]):
        elements, positions = _atoms(atoms, len(atoms), 3, 0)
        found = Found(None, elements, positions * (1 if "angs" in groups["coord"][0] else _BOHR))
    if not (group := groups.get("hessian") or groups.get("nprhessian")):
        return found
    if len(group) == 1 and (moved := re.search(r"file=(\S+)", " ".join(group[0]))):
        text = decoded(read_bytes(path.parent / moved[1], limits.DATA_BYTES))
        group = _groups(text).get("hessian", [[]])
    words = [word for row in group[1:] for word in re.sub(r"(?<=\d)-", " -", " ".join(row)).split()]
    words = [word for word in words if not word.isdecimal()]
    values, n = _numbers(words, "$hessian"), round(len(words) ** 0.5)
    decimals = [len(word.partition(".")[2]) for word in words[-2:]]
    if not n or n * n != len(values) or n % 3 or decimals[-1] < decimals[0]:
        raise Unreadable(f"its $hessian has {len(values):,} values, which make no whole matrix, {_DAMAGED}")
    return replace(found, hessian=values.reshape(n, n) * _PER_BOHR)


def _fchk(text: str) -> Found:
    def array(name: str) -> Array | None:
        if not (match := re.search(rf"^{name} +[IR] +N= *(\d+) *\n((?:[ \d+-].*\n)*)", text, re.M)):
            return None
        # Fortran drops the E of an exponent of three digits.
        values = _numbers(re.sub(r"(?<=\d)([+-]\d{3})\b(?!\.)", r"E\1", match[2]).split(), name)
        if len(values) != int(match[1]):
            raise Unreadable(f"its {name} has {len(values):,} of {int(match[1]):,} values, {_DAMAGED}")
        return values

    text += "\n" * bool(re.search(r"E[+-]\d\d$", text))
    numbers, positions = array("Atomic numbers"), array("Current cartesian coordinates")
    if numbers is None or positions is None or len(positions) != 3 * len(numbers):
        raise Unreadable(f"its list of atoms is not complete, {_DAMAGED}")
    elements, n = [_element(f"{number:g}") for number in numbers], len(positions)
    found = Found(None, elements, positions.reshape(-1, 3) * _BOHR, array("Real atomic weights"))
    if (lower := array("Cartesian Force Constants")) is None:
        return found
    if len(lower) != n * (n + 1) // 2:
        raise Unreadable(f"its force constants are not those of {len(elements)} atoms, {_DAMAGED}")
    hessian, (rows, columns) = np.zeros((n, n)), np.tril_indices(n)
    hessian[rows, columns] = hessian[columns, rows] = lower * _PER_BOHR
    return replace(found, hessian=hessian)


def _ase_json(text: str) -> Found:
    """Plain JSON, so ASE itself is not needed."""

    def unpacked(item: dict[str, Any]) -> Any:
        return (
            np.array(item["__ndarray__"][2], float).reshape(item["__ndarray__"][0])
            if "__ndarray__" in item
            else item
        )

    try:
        stored = json.loads(text, object_hook=unpacked)
        atoms, moved = stored["atoms"], stored.get("indices")
        moved = np.arange(len(atoms["numbers"])) if moved is None else np.array(moved, int)
        return Found(
            np.reshape(stored["hessian"], (3 * len(moved), 3 * len(moved))) * _PER_ANGSTROM,
            [_element(f"{number:g}") for number in atoms["numbers"][moved]],
            atoms["positions"][moved].reshape(len(moved), 3),
            atoms["masses"][moved] if "masses" in atoms else None,
            bool(np.any(atoms.get("pbc"))),
            len(moved) < len(atoms["numbers"]),
            np.reshape(atoms.get("cell", np.zeros(9)), (3, 3))[np.array(atoms.get("pbc", [0] * 3), bool)],
        )
    except Unreadable:
        raise
    except (ValueError, KeyError, TypeError, IndexError, RecursionError):
        raise Unreadable(
            "it is not the whole JSON of ASE's VibrationsData. Write it again with its write()."
        ) from None


def _xyz(text: str) -> Found:
    count, *lines = text.lstrip().split("\n")
    rows = [line.split() for line in lines[1 : 1 + int(count)]]
    elements, positions = _atoms(rows, int(count), 0, 1)
    return Found(None, elements, positions, is_periodic=bool(re.search(r'pbc="[^"]*T', lines[0])))
