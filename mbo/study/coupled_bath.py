"""A bath given as `coupling` × `spectrum`."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from mbo.model.bath import ScalarBath
from mbo.numerics.arrays import Array, diagonal_matrix, symmetric
from mbo.study.bath_form import BathForm
from mbo.study.document import Key
from mbo.study.entries import Entry, PerMode, Point, mode_index, names_in, restored
from mbo.study.per_mode import per_mode
from mbo.study.spectra import Term, build_spectrum, read_spectrum
from mbo.study.values import ENERGY, Reader


@dataclass(frozen=True, eq=False)
class CoupledBath(BathForm):
    required, optional = ("coupling", "spectrum"), ("counterterm",)

    spectrum: tuple[Term, ...]
    coupling: PerMode
    counterterm: bool

    @classmethod
    def read(
        cls, reader: Reader, given: dict[str, Any], key: Key, temperature: Entry, modes: list[int]
    ) -> Self:
        read_before = reader.units_read
        coupling = per_mode(reader, given["coupling"], (*key, "coupling"), ENERGY, modes, allow_matrix=True)
        entries = np.array(list(coupling.values()) if isinstance(coupling, dict) else coupling, object)
        kind = "plain" if all(entry in (0, 1) for entry in entries.flat) else "scaled"
        if reader.units_read > read_before or any(map(reader.has_a_unit, names_in(coupling))):
            kind = "with a unit"
        return cls(
            temperature,
            read_spectrum(reader, given["spectrum"], (*key, "spectrum"), kind),
            coupling,
            reader.flag(given.get("counterterm", False), (*key, "counterterm")),
        )

    @classmethod
    def restore(cls, stored: dict[str, Any]) -> Self:
        terms = tuple(map(Term.restore, stored["spectrum"]))
        return cls(stored["temperature"], terms, restored(stored["coupling"]), stored["counterterm"])

    @property
    def terms(self) -> tuple[Term, ...]:
        return self.spectrum

    def support(self, modes: int) -> Array:
        if isinstance(self.coupling, dict):
            return np.sort([mode_index(mode, modes) for mode in self.coupling])
        entries = np.asarray(self.coupling, object if isinstance(self.coupling, list) else float)
        touched = np.flatnonzero((entries.diagonal() if entries.ndim == 2 else entries) != 0)
        return touched if len(touched) else np.zeros(1, int)

    def build(self, point: Point, modes: int, temperature: Array) -> ScalarBath:
        given, sites = point.per_mode(self.coupling, modes), self.support(modes)
        is_matrix = given.ndim == len(point.single) + 2
        return ScalarBath(
            support=sites,
            temperature=temperature,
            counterterm=self.counterterm,
            coupling=symmetric(given[..., sites[:, None], sites])
            if is_matrix
            else diagonal_matrix(given[..., sites]),
            spectrum=build_spectrum(self.spectrum, point),
        )
