"""Reads `system.quartic`, which is either the strengths on the modes or {modes, bonds, unit}."""

from typing import Any

from mbo.study.formats.text import folded
from mbo.study.reading.per_mode import each_mode, is_one_number
from mbo.study.reading.values import Reader, Role
from mbo.study.sweep.entries import MODE
from mbo.study.systems.networks import Sites
from mbo.study.systems.quartic import Quartic
from mbo.study.systems.system_form import SystemForm

KEY = ("system", "quartic")


def read_quartic(reader: Reader, value: Any, system: SystemForm, sizes: list[int]) -> Quartic:
    """Read the quartic terms of a system that has these numbers of modes over the sweep."""
    has_keys = isinstance(value, dict) and {"modes", "bonds"} & set(map(folded, value))
    typed = reader.section(value, KEY, (), ("modes", "bonds", "unit")) if has_keys else {"modes": value}
    quantity = "quartic" if system.has_masses else "energy"
    role = Role(quantity, lowest=0, unit=typed.get("unit"))
    units_before = reader.units_read
    modes_key = (*KEY, "modes") if has_keys else KEY
    modes = each_mode(reader, typed["modes"], modes_key, role, sizes) if "modes" in typed else None
    bonds = _bonds(reader, typed["bonds"], role, system, min(sizes)) if "bonds" in typed else None
    if modes is None and bonds is None:
        raise reader.error(KEY, "this has no term. Give modes or bonds a value.")
    names_a_unit = role.unit or reader.units_read > units_before
    if system.has_masses and reader.units != "natural" and not names_a_unit:
        raise reader.error(KEY, "with masses this needs a unit. Write {modes: ..., unit: eV/Å^4}.")
    return Quartic(modes=modes, bonds=bonds, unit=reader.stored_units[quantity].label)


def _bonds(reader: Reader, value: Any, role: Role, system: SystemForm, modes: int) -> Any:
    """Read one strength for all the bonds of a network, or a list of [u, v, strength]."""
    key = (*KEY, "bonds")
    if is_one_number(value) and isinstance(system, Sites):
        return reader.number(value, key, role, mode=MODE)
    if not (isinstance(value, list) and value and all(isinstance(r, list) and len(r) == 3 for r in value)):
        raise reader.error(key, "expected a list of [u, v, strength], or one number for a chain's bonds.")
    mode_role, bonds = Role(lowest=1, highest=modes, whole=True), []
    for index, (*ends, strength) in enumerate(value):
        first, second = (reader.number(end, (*key, index), mode_role, False) for end in ends)
        if first == second:
            raise reader.error((*key, index), "this joins a mode to itself. Put it under modes.")
        bonds.append([first, second, reader.number(strength, (*key, index), role)])
    return bonds
