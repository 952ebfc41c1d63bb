"""The forms in which a study states its `system`."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from mbo.model.system import DenseSystem, System
from mbo.numerics.arrays import Array, symmetric
from mbo.study import limits
from mbo.study.reading.per_mode import is_one_number, matrix, square
from mbo.study.reading.values import ENERGY, FREQUENCY, Reader, Role
from mbo.study.sweep.entries import Entries, Point, restored
from mbo.study.systems.networks import BondNetwork, Chain, Lattice
from mbo.study.systems.structure import Structure
from mbo.study.systems.system_form import SystemForm, of_masses
from mbo.study.units import Units

_KEY = ("system",)


@dataclass(frozen=True, eq=False)
class Oscillators(SystemForm):
    keys = ("frequencies", "potential")

    frequencies: Entries
    potential: Entries

    @classmethod
    def read(cls, reader: Reader, given: dict[str, Any]) -> Self:
        frequencies = _one_for_each_mode(reader, given, "frequencies", FREQUENCY)
        return cls(
            frequencies, matrix(reader, given["potential"], (*_KEY, "potential"), ENERGY, len(frequencies))
        )

    @property
    def size(self) -> int:
        return len(self.frequencies)

    def build(self, point: Point, modes: int, units: Units) -> System:
        return DenseSystem(point.array(self.frequencies), symmetric(point.array(self.potential)))


@dataclass(frozen=True, eq=False)
class Masses(SystemForm):
    keys = ("masses", "force_constants")

    masses: Entries
    force_constants: Entries
    unit: str  # of the force constants, which a study must always name

    @classmethod
    def read(cls, reader: Reader, given: dict[str, Any]) -> Self:
        masses: Any = _one_for_each_mode(reader, given, "masses", Role("mass", positive=True))
        key = (*_KEY, "force_constants")
        constants = reader.array(
            [value] if np.isscalar(value := given["force_constants"]) else value, key, Role("stiffness")
        )
        if np.size(constants) == (3 * len(masses)) ** 2:  # a mass for each atom
            masses = (
                masses.repeat(3) if isinstance(masses, np.ndarray) else [own for own in masses for _ in "xyz"]
            )
        constants = square(reader, constants, key, len(masses))
        return cls(masses, constants, Units(reader.units)["stiffness"].label)

    @classmethod
    def restore(cls, stored: dict[str, Any]) -> Self:
        constants = stored["force_constants"]
        return cls(restored(stored["masses"]), restored(constants["values"]), constants["unit"])

    def as_plain(self) -> dict[str, Any]:
        return {"masses": self.masses, "force_constants": {"values": self.force_constants, "unit": self.unit}}

    @property
    def size(self) -> int:
        return len(self.masses)

    @property
    def entries(self) -> object:
        return [self.masses, self.force_constants]

    def masses_at(self, point: Point, modes: int) -> Array:
        return point.array(self.masses)

    def build(self, point: Point, modes: int, units: Units) -> System:
        constants = symmetric(point.array(self.force_constants)) / units["stiffness"].factor
        return of_masses(point.array(self.masses), constants)


FORMS: tuple[type[SystemForm], ...] = (Oscillators, Masses, Chain, Lattice, BondNetwork, Structure)


def resolve_system(reader: Reader, value: Any) -> SystemForm:
    given = reader.section(value, _KEY, optional=[*(key for form in FORMS for key in form.keys), "quartic"])
    given.pop("quartic", None)  # quartic.py reads it
    for form in FORMS:
        if set(given) == set(form.keys):
            return form.read(reader, given)
    forms = ", or ".join(" and ".join(form.keys) for form in FORMS)
    raise reader.error(_KEY, f"give {forms}. Found {' and '.join(given) or 'nothing'}.")


def restore_system(stored: dict[str, Any]) -> SystemForm:
    return {frozenset(form.keys): form for form in FORMS}[frozenset(stored)].restore(stored)


def _one_for_each_mode(reader: Reader, given: dict[str, Any], name: str, role: Role) -> Entries:
    key, listed = (*_KEY, name), given[name]
    vector = reader.array([listed] if is_one_number(listed) else listed, key, role, first=1)
    if np.ndim(vector) != 1:
        raise reader.error(key, "expected one list, with a value for each mode.")
    if len(vector) > limits.MODES:
        raise reader.error(key, f"{len(vector):,} modes are over the limit of {limits.MODES:,}. Use fewer.")
    return vector
