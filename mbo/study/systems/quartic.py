"""`system.quartic`: terms ¼ λ Q_u⁴ on modes and ¼ λ (Q_u − Q_v)⁴ on bonds, or in q if there are masses."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from mbo.numerics.arrays import Array, concatenate
from mbo.study.reading.document import Key
from mbo.study.reading.per_mode import each_mode, is_one_number
from mbo.study.reading.text import folded
from mbo.study.reading.values import Reader, Role
from mbo.study.sweep.entries import MODE, EachMode, Point, restored
from mbo.study.systems.networks import WALL, Sites
from mbo.study.systems.system_form import SystemForm
from mbo.study.units import Units

KEY = ("system", "quartic")


@dataclass(frozen=True, eq=False)
class Quartic:
    modes: EachMode | None
    bonds: Any  # one entry for all bonds of a chain, a lattice or a network, or a list of [u, v, λ]
    unit: str

    @classmethod
    def read(cls, reader: Reader, value: Any, system: SystemForm, sizes: list[int]) -> Self:
        is_long = isinstance(value, dict) and {"modes", "bonds"} & set(map(folded, value))
        given = reader.section(value, KEY, (), ("modes", "bonds", "unit")) if is_long else {"modes": value}
        quantity, named = "quartic" if system.has_masses else "energy", reader.units_read
        role, key = Role(quantity, lowest=0, unit=given.get("unit")), (*KEY, "modes")[: 2 + bool(is_long)]
        modes = each_mode(reader, given["modes"], key, role, sizes) if "modes" in given else None
        bonds = _bonds(reader, given["bonds"], role, system, min(sizes)) if "bonds" in given else None
        if modes is None and bonds is None:
            raise reader.error(KEY, "this has no term. Give modes or bonds a value.")
        if system.has_masses and reader.units != "natural" and not role.unit and reader.units_read == named:
            raise reader.error(KEY, "with masses this needs a unit. Write {modes: ..., unit: eV/Å^4}.")
        return cls(modes, bonds, Units(reader.units)[quantity].label)

    @classmethod
    def restore(cls, stored: dict[str, Any]) -> Self:
        return cls(restored(stored.get("modes")), stored.get("bonds"), stored["unit"])

    @property
    def entries(self) -> object:
        return [self.modes, self.bonds]

    def terms(
        self, point: Point, system: SystemForm, frequencies: Array, units: Units
    ) -> tuple[Array, Array]:
        """λ with the axis (term), and the directions in Q with the axes (mode, term)."""
        n, strengths, pairs = frequencies.shape[-1], [], []
        if self.modes is not None:
            strengths.append(point.per_mode(self.modes, n))
            pairs.append(np.column_stack([np.arange(n), np.full(n, WALL)]))
        if isinstance(self.bonds, list):
            strengths.append(point.array([bond[2] for bond in self.bonds]))
            pairs.append(np.array([bond[:2] for bond in self.bonds]) - 1)
        elif self.bonds is not None:
            assert isinstance(system, Sites)
            pairs.append(system.pairs(n))
            strengths.append(point.per_mode(self.bonds, len(pairs[-1]), system.first_bond()))
        ends = np.eye(n, n + 1)[:, np.concatenate(pairs)]  # the last column is the wall's
        directions = ends[..., 0] - ends[..., 1]
        if (masses := system.masses_at(point, n)) is None:
            return concatenate(strengths), directions
        return concatenate(strengths) / units["quartic"].factor, directions / np.sqrt(masses * frequencies)[
            ..., None
        ]


def _bonds(reader: Reader, value: Any, role: Role, system: SystemForm, modes: int) -> Any:
    key: Key = (*KEY, "bonds")
    if is_one_number(value) and isinstance(system, Sites):
        return reader.number(value, key, role, mode=MODE)
    if not (
        isinstance(value, list) and value and all(isinstance(own, list) and len(own) == 3 for own in value)
    ):
        raise reader.error(key, "expected a list of [u, v, strength], or one number for a chain's bonds.")
    mode, found = Role(lowest=1, highest=modes, whole=True), []
    for at, (*ends, strength) in enumerate(value):
        first, second = (reader.number(end, (*key, at), mode, False) for end in ends)
        if first == second:
            raise reader.error((*key, at), "this joins a mode to itself. Put it under modes.")
        found.append([first, second, reader.number(strength, (*key, at), role)])
    return found
