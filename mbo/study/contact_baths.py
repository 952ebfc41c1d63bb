"""Baths given as a `friction` rate or a `spring`. Both have the counter-term, and so pin nothing."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, Self

from mbo.model.bath import ScalarBath
from mbo.model.spectrum import Spectrum
from mbo.numerics.arrays import Array, diagonal_matrix, ratio
from mbo.study.bath_form import BathForm, Host
from mbo.study.document import Key
from mbo.study.entries import Entry, PerMode, Point, restored
from mbo.study.per_mode import per_mode, touched_by
from mbo.study.spectra import Term, build_spectrum, read_spectrum
from mbo.study.units import Units
from mbo.study.values import Reader, Role


@dataclass(frozen=True, eq=False)
class ContactBath(BathForm):
    quantity: ClassVar[str]
    optional, follows_system = ("unit",), True
    spectrum: tuple[Term, ...]
    strength: PerMode
    unit: str

    @classmethod
    def read(
        cls, reader: Reader, given: dict[str, Any], key: Key, temperature: Entry, modes: list[int]
    ) -> Self:
        name, role = cls.required[0], Role(cls.quantity, lowest=0, unit=given.get("unit"))
        strength = per_mode(reader, given[name], (*key, name), role, modes)
        spectrum = read_spectrum(reader, given["spectrum"], (*key, "spectrum"), "shape")
        if any(term.kind == "white" for term in spectrum) and (name != "friction" or len(spectrum) > 1):
            raise reader.error(
                (*key, "spectrum"), "white stands alone, and with friction. Make it a bath of its own."
            )
        return cls(temperature, spectrum, strength, Units(reader.units)[cls.quantity].label)

    @classmethod
    def restore(cls, stored: dict[str, Any]) -> Self:
        terms = tuple(map(Term.restore, stored["spectrum"]))
        return cls(stored["temperature"], terms, restored(stored[cls.required[0]]), stored["unit"])

    def as_plain(self) -> dict[str, Any]:
        return {
            "temperature": self.temperature,
            "spectrum": self.spectrum,
            self.required[0]: self.strength,
            "unit": self.unit,
        }

    @property
    def terms(self) -> tuple[Term, ...]:
        return self.spectrum

    @property
    def coupling_entries(self) -> object:
        return [self.strength, *(term.entries for term in self.terms)]

    def support(self, modes: int) -> Array:
        return touched_by(self.strength, modes)

    @abstractmethod
    def _per_coupling(self, spectrum: Spectrum, host: Host) -> Array:
        """The strength that η = 1 would have, with the axis (mode)."""

    def build(self, point: Point, host: Host, temperature: Array) -> ScalarBath:
        sites, spectrum = self.support(host.system.modes), build_spectrum(self.spectrum, point)
        strength = point.per_mode(self.strength, host.system.modes) / host.units[self.quantity].factor
        coupling = ratio(strength, self._per_coupling(spectrum, host))[..., sites]
        return ScalarBath(
            support=sites,
            temperature=temperature,
            counterterm=True,
            coupling=diagonal_matrix(coupling),
            spectrum=spectrum,
        )


class FrictionBath(ContactBath):
    """q̈ + γq̇ at low frequency, so η = γ / (Ω s′(0))."""

    required, quantity = ("friction", "spectrum"), "rate"

    def _per_coupling(self, spectrum: Spectrum, host: Host) -> Array:
        return host.system.frequencies * spectrum.slope()[..., None]


class SpringBath(ContactBath):
    """Σ(0) is the spring k before the counter-term, so η = k / (mΩ ŝ(0))."""

    required, quantity, needs_masses = ("spring", "spectrum"), "stiffness", True

    def _per_coupling(self, spectrum: Spectrum, host: Host) -> Array:
        assert host.masses is not None
        return host.masses * host.system.frequencies * spectrum.static_response()[..., None]
