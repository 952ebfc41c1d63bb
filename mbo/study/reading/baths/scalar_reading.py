"""Reads the baths that have a scalar spectrum: those given by a coupling, by friction or by a spring."""

from typing import Any

import numpy as np

from mbo.study.baths.contact_baths import ContactBath
from mbo.study.baths.coupled_bath import CoupledBath
from mbo.study.origin import Key
from mbo.study.reading.baths.spectrum_reading import read_spectrum
from mbo.study.reading.per_mode import is_one_number, per_mode
from mbo.study.reading.systems.atom_names import atoms_named, elements_of
from mbo.study.reading.values import ENERGY, Reader, Role
from mbo.study.sweep.entries import MODE, Entry, references_in
from mbo.study.units import Units


def read_coupled_bath(
    reader: Reader, typed: dict[str, Any], key: Key, temperature: Entry, sizes: list[int]
) -> CoupledBath:
    """Read a bath that is given by `coupling` and `spectrum`."""
    read_before = reader.units_read
    coupling = per_mode(reader, typed["coupling"], (*key, "coupling"), ENERGY, sizes, allow_matrix=True)
    entries = np.array(list(coupling.values()) if isinstance(coupling, dict) else coupling, object)
    multiplier = "plain" if all(entry in (0, 1) for entry in entries.flat) else "scaled"
    if reader.units_read > read_before or any(map(reader.unit_of, references_in(coupling))):
        multiplier = "with a unit"
    spectrum = read_spectrum(reader, typed["spectrum"], (*key, "spectrum"), multiplier)
    if any(term.kind == "white" for term in spectrum):
        raise reader.error((*key, "coupling"), "a white spectrum has no scale for a coupling. Give friction.")
    return CoupledBath(
        temperature,
        spectrum,
        coupling,
        reader.flag(typed.get("counterterm", False), (*key, "counterterm")),
    )


def read_contact_bath(
    form: type[ContactBath],
    reader: Reader,
    typed: dict[str, Any],
    key: Key,
    temperature: Entry,
    sizes: list[int],
) -> ContactBath:
    """Read a bath that is given by `friction` or by `spring`, whichever `form` is for."""
    name, role = form.required[0], Role(form.quantity, lowest=0, unit=typed.get("unit"))
    atoms, strength = None, typed[name]
    if "atoms" not in typed:
        if reader.elements and is_one_number(strength):
            raise reader.error(key, "the key atoms is missing. Add those that the bath touches, such as [1].")
        strength = per_mode(reader, strength, (*key, name), role, sizes)
    elif is_one_number(strength):
        strength = reader.number(strength, (*key, name), role, mode=MODE)
        atoms = _atoms(reader, typed["atoms"], (*key, "atoms"), sizes)
    else:
        raise reader.error((*key, name), "with atoms, this is one number for x, y and z alike.")
    spectrum = read_spectrum(reader, typed["spectrum"], (*key, "spectrum"), "shape")
    if any(term.kind == "white" for term in spectrum) and (name != "friction" or len(spectrum) > 1):
        raise reader.error(
            (*key, "spectrum"), "white stands alone, and with friction. Make it a bath of its own."
        )
    return form(temperature, spectrum, strength, Units(reader.units)[form.quantity].label, atoms)


def _atoms(reader: Reader, value: Any, key: Key, sizes: list[int]) -> list[list[int]]:
    """Return the atoms, from 1, of each structure. They are named once for all, or in a list for each."""
    structures = elements_of(reader, sizes, key)
    is_for_each = isinstance(value, list) and len(value) == len(structures) and isinstance(value[0], list)
    return [
        [atom + 1 for atom in atoms_named(reader, names, key, elements)]
        for names, elements in zip(value if is_for_each else [value] * len(structures), structures)
    ]
