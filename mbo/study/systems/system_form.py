"""What every form of `system` in a study provides."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, Self

import numpy as np

from mbo.model.system import DenseSystem, System
from mbo.numerics.arrays import Array, diagonal, outer
from mbo.study.reading.values import Reader
from mbo.study.reading.sweep.dimensions import sizes_of
from mbo.study.sweep.entries import Entry, Point, names_in, plain_fields, restored
from mbo.study.units import Units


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

    def sizes(self, reader: Reader) -> list[int]:
        """The numbers of modes that it takes in the sweep."""
        return sizes_of(reader, self.size, ("system",))

    def modes_at(self, point: Point) -> Array:
        return point.number(self.size)

    def variant_at(self, point: Point) -> int:
        """Which of several structures a block has."""
        return 0

    @abstractmethod
    def build(self, point: Point, modes: int, units: Units) -> System: ...

    def masses_at(self, point: Point, modes: int) -> Array | None:
        return None

    @property
    def has_masses(self) -> bool:
        return type(self).masses_at is not SystemForm.masses_at

    def band_order(self, modes: int) -> Array | None:
        """The order of the modes in which V is a narrow band, if it is worth keeping as one."""
        return None

    def diagonals(self, modes: int) -> int:
        """How many diagonals of V can be other than 0, from the main one up."""
        return modes

    @property
    def entries(self) -> object:
        """All of its numbers, in lists or mappings."""
        return plain_fields(self)

    @property
    def names(self) -> set[str]:
        """The swept names that the system depends on."""
        return set(names_in(self.entries))


def of_masses(masses: Array, constants: Array) -> DenseSystem:
    """The paper's Eq. (1), with Ω_u = √(k_uu/m_u) and Q_u = q_u √(m_u Ω_u). Where k_uu ≤ 0, Ω_u is 1."""
    own = diagonal(constants)
    own = np.where(own > 1e-14 * own.max(axis=-1, keepdims=True), own, 0)  # as across a diatomic molecule
    frequencies = np.sqrt(np.where(own > 0, own / masses, 1.0))
    scale = (masses * frequencies) ** -0.5 * (
        (own > 0) | (np.abs(constants) > 1e-14 * own.max(axis=-1)[..., None, None]).any(axis=-1)
    )
    return DenseSystem(frequencies, constants * outer(scale, scale))
