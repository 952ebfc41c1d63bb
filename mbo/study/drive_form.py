"""Resolves `drive`."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from mbo.model.drive import Drive
from mbo.numerics.arrays import symmetric
from mbo.study import limits
from mbo.study.reading.document import Key
from mbo.study.reading.per_mode import matrix, per_mode
from mbo.study.reading.values import ENERGY, FREQUENCY, Reader, Role
from mbo.study.sweep.entries import Entries, Entry, PerMode, Point, restored


@dataclass(frozen=True, eq=False)
class DriveTerm:
    """(½ QᵀpotentialQ − force · Q) cos(harmonic × frequency × t + phase)."""

    harmonic: int
    phase: Entry
    potential: Entries | None = None
    force: PerMode | None = None


@dataclass(frozen=True, eq=False)
class DriveForm:
    frequency: Entry
    terms: list[DriveTerm]

    @classmethod
    def read(cls, reader: Reader, value: Any, sizes: list[int]) -> Self:
        key = ("drive",)
        given = reader.section(value, key, ("frequency", "terms"))
        if len(sizes) > 1 or len(reader.elements) > 1:
            raise reader.error(key, "with a drive, the size of the system cannot be swept. Use --set.")
        terms = given["terms"] if isinstance(given["terms"], list) and given["terms"] else [given["terms"]]
        return cls(
            reader.number(given["frequency"], (*key, "frequency"), FREQUENCY),
            [_term(reader, term, (*key, "terms", at), sizes[0]) for at, term in enumerate(terms)],
        )

    @classmethod
    def restore(cls, stored: dict[str, Any]) -> Self:
        terms = ({name: restored(value) for name, value in term.items()} for term in stored["terms"])
        return cls(stored["frequency"], [DriveTerm(**term) for term in terms])

    @property
    def entries(self) -> object:
        return [self.frequency, *([term.phase, term.potential, term.force] for term in self.terms)]

    @property
    def harmonics(self) -> int:
        return max(term.harmonic for term in self.terms)

    def build(self, point: Point, modes: int) -> Drive:
        potentials = np.zeros((*point.single, self.harmonics, modes, modes), complex)
        forces = np.zeros(potentials.shape[:-1], complex)
        for term in self.terms:
            share = (
                np.eye(self.harmonics)[term.harmonic - 1]
                * np.exp(-1j * point.number(term.phase))[..., None]
                / 2
            )
            if term.potential is not None:
                own = symmetric(point.array(term.potential))
                potentials = potentials + share[..., None, None] * own[..., None, :, :]
            if term.force is not None:
                forces = forces + share[..., None] * point.per_mode(term.force, modes)[..., None, :]
        return Drive(point.number(self.frequency), potentials, forces)


def _term(reader: Reader, value: Any, key: Key, modes: int) -> DriveTerm:
    given = reader.section(value, key, (), ("potential", "force", "harmonic", "phase"))
    if not given.keys() & {"potential", "force"}:
        raise reader.error(key, "this drives nothing. Give a potential or a force.")
    order = Role(lowest=1, highest=limits.HARMONICS, whole=True)
    return DriveTerm(
        reader.number(given.get("harmonic", 1), (*key, "harmonic"), order, False),
        reader.number(given.get("phase", 0), (*key, "phase"), Role()),
        matrix(reader, given["potential"], (*key, "potential"), ENERGY, modes)
        if "potential" in given
        else None,
        per_mode(reader, given["force"], (*key, "force"), ENERGY, [modes]) if "force" in given else None,
    )
