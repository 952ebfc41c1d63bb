"""Baths given as a `friction` rate or a `spring`. Both have the counter-term, and so pin nothing."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from mbo.model.bath import ScalarBath
from mbo.model.spectra.spectrum import Spectrum
from mbo.numerics.arrays import Array, diagonal_matrix, safe_divide
from mbo.study.baths.bath_form import BathForm, Host
from mbo.study.baths.spectra import Term, build_spectrum, read_spectrum
from mbo.study.reading.document import Key
from mbo.study.reading.per_mode import is_one_number, per_mode
from mbo.study.reading.systems.atom_names import atoms_named, elements_of
from mbo.study.reading.values import Reader, Role
from mbo.study.sweep.entries import MODE, EachMode, Entry, Point, restored, touched_by
from mbo.study.units import Units


@dataclass(frozen=True, eq=False)
class ContactBath(BathForm):
    quantity: ClassVar[str]
    optional, follows_system = ("unit", "atoms"), True
    spectrum: tuple[Term, ...]
    strength: EachMode  # one entry, if there are `atoms`
    unit: str
    atoms: list[list[int]] | None = None  # for each structure, from 1

    @classmethod
    def read(
        cls, reader: Reader, given: dict[str, Any], key: Key, temperature: Entry, modes: list[int]
    ) -> Self:
        name, role = cls.required[0], Role(cls.quantity, lowest=0, unit=given.get("unit"))
        atoms, strength = None, given[name]
        if "atoms" not in given:
            if reader.elements and is_one_number(strength):
                raise reader.error(
                    key, "the key atoms is missing. Add those that the bath touches, such as [1]."
                )
            strength = per_mode(reader, strength, (*key, name), role, modes)
        elif is_one_number(strength):
            strength = reader.number(strength, (*key, name), role, mode=MODE)
            atoms = _atoms(reader, given["atoms"], (*key, "atoms"), modes)
        else:
            raise reader.error((*key, name), "with atoms, this is one number for x, y and z alike.")
        spectrum = read_spectrum(reader, given["spectrum"], (*key, "spectrum"), "shape")
        if any(term.kind == "white" for term in spectrum) and (name != "friction" or len(spectrum) > 1):
            raise reader.error(
                (*key, "spectrum"), "white stands alone, and with friction. Make it a bath of its own."
            )
        return cls(temperature, spectrum, strength, Units(reader.units)[cls.quantity].label, atoms)

    @classmethod
    def restore(cls, stored: dict[str, Any]) -> Self:
        terms = tuple(map(Term.restore, stored["spectrum"]))
        return cls(
            stored["temperature"],
            terms,
            restored(stored[cls.required[0]]),
            stored["unit"],
            stored.get("atoms"),
        )

    def as_plain(self) -> dict[str, Any]:
        return {
            "temperature": self.temperature,
            "spectrum": self.spectrum,
            self.required[0]: self.strength,
            "unit": self.unit,
        } | ({"atoms": self.atoms} if self.atoms else {})

    @property
    def terms(self) -> tuple[Term, ...]:
        return self.spectrum

    @property
    def coupling_entries(self) -> object:
        return [self.strength, *(term.entries for term in self.terms)]

    def support(self, modes: int, variant: int = 0) -> Array:
        if self.atoms:
            return np.asarray(3 * np.array(self.atoms[variant])[:, None] + np.arange(-3, 0)).ravel()
        assert not isinstance(self.strength, float | str)
        return touched_by(self.strength, modes)

    def most_sites(self, modes: int) -> int:
        return 3 * max(map(len, self.atoms)) if self.atoms else super().most_sites(modes)

    @abstractmethod
    def _per_coupling(self, spectrum: Spectrum, host: Host) -> Array:
        """The strength that η = 1 would have, with the axis (mode)."""

    def build(self, point: Point, host: Host, temperature: Array) -> ScalarBath:
        sites, spectrum = self.support(host.system.modes, host.variant), build_spectrum(self.spectrum, point)
        strength = point.per_mode(self.strength, host.system.modes) / host.units[self.quantity].factor
        coupling = safe_divide(strength, self._per_coupling(spectrum, host))[..., sites]
        return ScalarBath(
            support=sites,
            temperature=temperature,
            counterterm=True,
            coupling=diagonal_matrix(coupling),
            spectrum=spectrum,
        )


def _atoms(reader: Reader, value: Any, key: Key, modes: list[int]) -> list[list[int]]:
    structures = elements_of(reader, modes, key)
    is_for_each = isinstance(value, list) and len(value) == len(structures) and isinstance(value[0], list)
    return [
        [atom + 1 for atom in atoms_named(reader, names, key, elements)]
        for names, elements in zip(value if is_for_each else [value] * len(structures), structures)
    ]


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
