"""Baths given as a `lead`: a semi-infinite periodic wire."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from mbo.model.leads.lead import MOST_FITTED_SITES, Lead
from mbo.model.leads.wire import Wire
from mbo.numerics.arrays import Array
from mbo.study.baths.bath_form import BathForm, Host
from mbo.study.formats.text import folded
from mbo.study.reading.document import Key
from mbo.study.reading.per_mode import is_one_number, square
from mbo.study.reading.systems.atom_names import atoms_named
from mbo.study.reading.values import Reader, Role
from mbo.study.sweep.entries import Entries, Entry, Point, restored
from mbo.study.units import Units

_MATRICES = ("onsite", "hopping", "contact")
_RECORDS = ("imaginary_frequency", "end_mismatch")


def names_a_lead(baths: Any) -> bool:
    own = baths.values() if isinstance(baths, dict) else ()
    return any(isinstance(bath, dict) and "lead" in map(folded, bath) for bath in own)


@dataclass(frozen=True, eq=False)
class LeadForm(BathForm):
    required, needs_masses, follows_system = ("lead",), True, True
    masses: Entries
    onsite: Entries
    hopping: Entries
    contact: Entries  # (mode of the system, mode of a layer)
    unit: str
    # What lead_layers.py has yet to do. A resolved study has neither.
    layer: list[int] | None = None
    sum_rule: bool = False
    # What it has done unasked, for the warnings. A stored study keeps these.
    imaginary_frequency: float = 0.0  # The largest that was made real, in cm⁻¹.
    end_mismatch: float = 0.0  # By how much the cut missed the sum rule, over the largest force constant.

    @classmethod
    def read(
        cls, reader: Reader, given: dict[str, Any], key: Key, temperature: Entry, modes: list[int]
    ) -> Self:
        key, unit = (*key, "lead"), Units(reader.units)["stiffness"].label
        by_atoms = isinstance(given["lead"], dict) and "atoms" in map(folded, given["lead"])
        # Only a resolved study has records, so no message offers them as keys.
        records: dict[str, Any] = {
            name: reader.number(given["lead"][name], (*key, name), Role(lowest=0), False)
            for name in _RECORDS
            if isinstance(given["lead"], dict) and name in given["lead"]
        }
        own = reader.section(
            {name: value for name, value in given["lead"].items() if name not in records}
            if records
            else given["lead"],
            key,
            ["atoms"] if by_atoms else ["masses", *_MATRICES],
            ["sum_rule", "unit"],
        )
        sum_rule = reader.flag(own.get("sum_rule", False), (*key, "sum_rule"))
        if len(modes) > 1 or len(reader.elements) > 1:
            raise reader.error(
                key, "with a lead, the size of the system cannot be swept. Use --set, or several studies."
            )
        if by_atoms:
            if not reader.elements:
                raise reader.error(key, "atoms need a structure. Give masses, onsite, hopping and contact.")
            layer = atoms_named(reader, own["atoms"], (*key, "atoms"), reader.elements[0])
            return cls(temperature, *[np.empty(0)] * 4, unit, layer, sum_rule)  # type: ignore[call-arg, arg-type]

        def array(name: str, role: Role) -> Any:
            return reader.array([own[name]] if is_one_number(own[name]) else own[name], (*key, name), role)

        masses = array("masses", Role("mass", positive=True))
        onsite, hopping, contact = (
            array(name, Role("stiffness", unit=own.get("unit"))) for name in _MATRICES
        )
        if np.ndim(masses) != 1:
            raise reader.error(
                (*key, "masses"), "expected one list, with a mass for each mode or atom of a layer."
            )
        if np.size(onsite) == (3 * len(masses)) ** 2:
            masses = _reshaped([mass for mass in masses for _ in "xyz"], -1)
        size = len(masses)
        if np.shape(contact) != (modes[0], size) and not (
            np.ndim(contact) == 1 and len(contact) == modes[0] * size
        ):
            raise reader.error(
                (*key, "contact"),
                f"this needs {modes[0]} rows, one for each mode of the system, and {size} columns for "
                "a layer.",
            )
        onsite, hopping = (
            square(reader, matrix, (*key, name), size) for name, matrix in zip(_MATRICES, (onsite, hopping))
        )
        contact = _reshaped(contact, modes[0], size)
        return cls(temperature, masses, onsite, hopping, contact, unit, None, sum_rule, **records)

    @classmethod
    def restore(cls, stored: dict[str, Any]) -> Self:
        own = stored["lead"]
        masses, onsite, hopping, contact = (restored(own[name]) for name in ("masses", *_MATRICES))
        records = {name: own[name] for name in _RECORDS if name in own}
        return cls(stored["temperature"], masses, onsite, hopping, contact, own["unit"], **records)

    def as_plain(self) -> dict[str, Any]:
        lead = {name: getattr(self, name) for name in ("masses", *_MATRICES, "unit")}
        records = {name: getattr(self, name) for name in _RECORDS if getattr(self, name)}
        return {"temperature": self.temperature, "lead": lead | records}

    @property
    def coupling_entries(self) -> object:
        return [self.masses, self.onsite, self.hopping, self.contact]

    @property
    def spectrum_names(self) -> set[str]:
        return self.coupling_names

    @property
    def is_fitted(self) -> bool:
        return True

    @property
    def obstacle(self) -> str | None:
        if (sites := len(self.support(0))) > MOST_FITTED_SITES:
            return f"is a lead on {sites} modes, and over {MOST_FITTED_SITES} are too many to fit"
        return None

    def support(self, modes: int) -> Array:
        contact = np.asarray(self.contact, object if isinstance(self.contact, list) else float)
        return np.flatnonzero((contact != 0).any(axis=1))

    def wires_at(self, point: Point, units: Units) -> tuple[tuple[Wire, ...], Array]:
        """The different wires of a block, and each point's."""
        factor = units["stiffness"].factor
        masses = point.array(self.masses)[..., None]
        onsite, hopping, contact = (point.array(getattr(self, name)) / factor for name in _MATRICES)
        parts = (masses, onsite, hopping, contact[..., self.support(0), :])
        batch, wires = np.broadcast_shapes(*(part.shape[:-2] for part in parts)), dict[Wire, int]()
        which = np.zeros(batch, int)
        for index in np.ndindex(batch):
            own, *matrices = (np.broadcast_to(part, batch + part.shape[-2:])[index] for part in parts)
            which[index] = wires.setdefault(Wire.of(own[:, 0], *matrices), len(wires))
        return tuple(wires), which

    def build(self, point: Point, host: Host, temperature: Array) -> Lead:
        assert host.masses is not None
        (wires, which), sites = self.wires_at(point, host.units), self.support(0)
        scale = (host.masses * host.system.frequencies)[..., sites] ** -0.5
        return Lead(support=sites, temperature=temperature, wires=wires, which=which, scale=scale)


def _reshaped(entries: Any, *shape: int) -> Any:
    return restored(np.array(entries, object).reshape(shape).tolist())
