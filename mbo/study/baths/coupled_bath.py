"""A bath given as `coupling` × `spectrum`."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from mbo.model.bath import ScalarBath
from mbo.numerics.arrays import Array, diagonal_matrix, symmetric
from mbo.study.baths.bath_form import BathForm, Host
from mbo.study.baths.spectra import Term, build_spectrum, read_spectrum
from mbo.study.reading.document import Key
from mbo.study.reading.per_mode import per_mode
from mbo.study.reading.values import ENERGY, Reader
from mbo.study.sweep.entries import Entry, PerMode, Point, references_in, restored, touched_by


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
        if reader.units_read > read_before or any(map(reader.unit_of, references_in(coupling))):
            kind = "with a unit"
        spectrum = read_spectrum(reader, given["spectrum"], (*key, "spectrum"), kind)
        if any(term.kind == "white" for term in spectrum):
            raise reader.error(
                (*key, "coupling"), "a white spectrum has no scale for a coupling. Give friction."
            )
        return cls(
            temperature,
            spectrum,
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
        return touched_by(self.coupling, modes)

    def build(self, point: Point, host: Host, temperature: Array) -> ScalarBath:
        modes = host.system.modes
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
