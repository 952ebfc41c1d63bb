"""The forms in which a study states its `system`."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from mbo.model.system import DenseSystem, System
from mbo.numerics.arrays import Array, diagonal, diagonal_matrix, outer, symmetric
from mbo.study import limits
from mbo.study.entries import Entries, Entry, Point, names_in, plain_fields, restored
from mbo.study.per_mode import matrix
from mbo.study.units import Units
from mbo.study.values import ENERGY, FREQUENCY, Reader, Role

_KEY = ("system",)


class SystemForm(ABC):
    keys: ClassVar[tuple[str, ...]]  # those of `system` that select this form

    @classmethod
    @abstractmethod
    def read(cls, reader: Reader, given: dict[str, Any]) -> Self: ...

    @classmethod
    def restore(cls, stored: dict[str, Any]) -> Self:
        return cls(**{name: restored(value) for name, value in stored.items()})

    @property
    @abstractmethod
    def size(self) -> Entry:
        """The number of modes."""

    @abstractmethod
    def build(self, point: Point, modes: int, units: Units) -> System: ...

    def masses_at(self, point: Point, modes: int) -> Array | None:
        return None

    @property
    def has_masses(self) -> bool:
        return type(self).masses_at is not SystemForm.masses_at

    def diagonals(self, modes: int) -> int:
        """How many diagonals of V can be other than 0, from the main one up."""
        return modes

    @property
    def names(self) -> set[str]:
        """The swept names that the system depends on."""
        return set(names_in(plain_fields(self)))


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
class Chain(SystemForm):
    keys = ("chain",)

    modes: Entry
    frequency: Entry
    bond: Entry

    @classmethod
    def read(cls, reader: Reader, given: dict[str, Any]) -> Self:
        key = (*_KEY, "chain")
        roles = {
            "modes": Role(lowest=1, highest=limits.MODES, whole=True),
            "frequency": FREQUENCY,
            "bond": ENERGY,
        }
        chain = reader.section(given["chain"], key, required=list(roles))
        return cls(**{name: reader.number(chain[name], (*key, name), role) for name, role in roles.items()})

    @classmethod
    def restore(cls, stored: dict[str, Any]) -> Self:
        return cls(**stored["chain"])

    def as_plain(self) -> dict[str, Any]:
        return {"chain": plain_fields(self)}

    @property
    def size(self) -> Entry:
        return self.modes

    def build(self, point: Point, modes: int, units: Units) -> System:
        frequencies = point.number(self.frequency)[..., None] * np.ones(modes)
        bonds = point.number(self.bond)[..., None, None] * (np.eye(modes, k=1) + np.eye(modes, k=-1))
        return DenseSystem(frequencies, diagonal_matrix(frequencies) + bonds)

    def diagonals(self, modes: int) -> int:
        return min(2, modes)


@dataclass(frozen=True, eq=False)
class Masses(SystemForm):
    keys = ("masses", "force_constants")

    masses: Entries
    force_constants: Entries
    unit: str  # of the force constants, which a study must always name

    @classmethod
    def read(cls, reader: Reader, given: dict[str, Any]) -> Self:
        masses = _one_for_each_mode(reader, given, "masses", Role("mass", positive=True))
        key = (*_KEY, "force_constants")
        constants = matrix(reader, given["force_constants"], key, Role("stiffness"), len(masses))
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
    def names(self) -> set[str]:
        return set(names_in([self.masses, self.force_constants]))

    def masses_at(self, point: Point, modes: int) -> Array:
        return point.array(self.masses)

    def build(self, point: Point, modes: int, units: Units) -> System:
        """The paper's `Hspq`, with Ω_u = √(k_uu/m_u) and Q_u = q_u √(m_u Ω_u)."""
        masses = point.array(self.masses)
        constants = symmetric(point.array(self.force_constants)) / units["stiffness"].factor
        scale = (masses * diagonal(constants)) ** -0.25
        return DenseSystem(np.sqrt(diagonal(constants) / masses), constants * outer(scale, scale))


FORMS: tuple[type[SystemForm], ...] = (Oscillators, Chain, Masses)


def resolve_system(reader: Reader, value: Any) -> SystemForm:
    given = reader.section(value, _KEY, optional=[key for form in FORMS for key in form.keys])
    for form in FORMS:
        if set(given) == set(form.keys):
            return form.read(reader, given)
    forms = ", or ".join(" and ".join(form.keys) for form in FORMS)
    raise reader.error(_KEY, f"give {forms}. Found {' and '.join(given) or 'nothing'}.")


def restore_system(stored: dict[str, Any]) -> SystemForm:
    return {frozenset(form.keys): form for form in FORMS}[frozenset(stored)].restore(stored)


def _one_for_each_mode(reader: Reader, given: dict[str, Any], name: str, role: Role) -> Entries:
    key, listed = (*_KEY, name), given[name]
    vector = reader.array([listed] if np.isscalar(listed) else listed, key, role)
    if np.ndim(vector) != 1:
        raise reader.error(key, "expected one list, with a value for each mode.")
    if len(vector) > limits.MODES:
        raise reader.error(key, f"{len(vector):,} modes are over the limit of {limits.MODES:,}. Use fewer.")
    return vector
