"""What every kind of bath in a study provides. A subclass is known once baths.py imports it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, Self

from mbo.model.bath import Bath
from mbo.model.system import System
from mbo.numerics.arrays import Array
from mbo.study.baths.spectra import Term
from mbo.study.reading.document import Key
from mbo.study.reading.values import Reader
from mbo.study.sweep.entries import Entry, Point, names_in, plain_fields, restored
from mbo.study.units import Units

PROBE = {"probe": True}  # a probe's temperature in a resolved study, where a word would be a swept name
FORMS: list[type["BathForm"]] = []


@dataclass(frozen=True)
class Host:
    """The system that a bath is attached to, at a block of points."""

    system: System
    masses: Array | None
    units: Units
    variant: int = 0  # which of several structures it is


@dataclass(frozen=True, eq=False)
class BathForm(ABC):
    """Its fields are the bath's keys. The first of `required` selects the kind."""

    required: ClassVar[tuple[str, ...]]
    optional: ClassVar[tuple[str, ...]] = ()
    needs_masses: ClassVar[bool] = False
    follows_system: ClassVar[bool] = False  # whether its coupling in Q depends on the system's numbers

    temperature: Any  # an entry, or PROBE

    def __init_subclass__(cls) -> None:
        if "required" in vars(cls):
            FORMS.append(cls)

    @classmethod
    @abstractmethod
    def read(
        cls, reader: Reader, given: dict[str, Any], key: Key, temperature: Entry, modes: list[int]
    ) -> Self:
        """`modes` are the sizes that the system takes."""

    @classmethod
    def restore(cls, stored: dict[str, Any]) -> Self:
        return cls(**{name: restored(value) for name, value in stored.items()})

    @abstractmethod
    def support(self, modes: int) -> Array:
        """The ascending modes that the bath can touch anywhere in the sweep, from 0."""

    def most_sites(self, modes: int) -> int:
        return len(self.support(modes))

    @property
    def is_probe(self) -> bool:
        return bool(self.temperature == PROBE)

    @property
    def obstacle(self) -> str | None:
        """Why it cannot be decomposed."""
        return None if self.terms else "has no decomposition into exponentials"

    @property
    def is_fitted(self) -> bool:
        return not all(term.has_poles for term in self.terms)

    @abstractmethod
    def build(self, point: Point, host: Host, temperature: Array) -> Bath: ...

    @property
    def terms(self) -> tuple[Term, ...]:
        """Those of its scalar spectrum."""
        return ()

    @property
    def names(self) -> set[str]:
        """The swept names that its self-energy depends on."""
        return self.coupling_names | self.spectrum_names

    @property
    def coupling_entries(self) -> object:
        return plain_fields(self) | {"temperature": 0.0}

    @property
    def entries(self) -> object:
        return [self.temperature, self.coupling_entries, *(term.entries for term in self.terms)]

    @property
    def coupling_names(self) -> set[str]:
        return set(names_in(self.coupling_entries))

    @property
    def spectrum_names(self) -> set[str]:
        return {name for term in self.terms for name in term.names}

    @property
    def decomposition_names(self) -> set[str]:
        return self.spectrum_names | set(names_in(self.temperature))
