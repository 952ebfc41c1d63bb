"""Reads `system`, by the reader of the form that its keys select, and the system's quartic terms."""

from collections.abc import Callable
from typing import Any

import numpy as np

from mbo.study import limits
from mbo.study.formats.text import folded
from mbo.study.reading.keys.system_keys import QUARTIC, SYSTEM
from mbo.study.reading.per_mode import bond_end, each_mode, is_one_number, matrix, square
from mbo.study.reading.sweep.dimensions import sizes_of
from mbo.study.reading.systems.network_reading import read_chain, read_lattice, read_network
from mbo.study.reading.systems.stack_reading import read_crystal_stack
from mbo.study.reading.systems.structure_reading import read_structure
from mbo.study.reading.values import ENERGY, FREQUENCY, MASS, Reader, Role
from mbo.study.sweep.entries import MODE, Entries
from mbo.study.systems.crystal_stack import CrystalStack
from mbo.study.systems.networks import BondNetwork, Chain, Lattice, Sites
from mbo.study.systems.quartic import Quartic
from mbo.study.systems.structure import Structure
from mbo.study.systems.system_form import SystemForm
from mbo.study.systems.systems import ForceConstants, FullMatrix, Masses, Modes, Oscillators

_KEY = ("system",)


def read_system(reader: Reader, value: Any) -> SystemForm:
    """Return the form of the system that was typed as `value`. The terms added to it have other readers."""
    keys = dict.fromkeys(key for form in _READERS for key in form.keys)
    typed = reader.section(value, _KEY, SYSTEM)
    typed = {key: item for key, item in typed.items() if key in keys}
    for form, read in _READERS.items():
        if set(typed) == set(form.keys):
            return read(reader, *(typed[key] for key in form.keys))
    forms = ", or ".join(" and ".join(form.keys) for form in _READERS)
    raise reader.error(_KEY, f"give {forms}. Found {' and '.join(typed) or 'nothing'}.")


def sizes_in_sweep(reader: Reader, system: SystemForm) -> list[int]:
    """Return the different numbers of modes that a system has over the sweep."""
    if isinstance(system, Structure):
        return list(dict.fromkeys(len(molecule.hessian) for molecule in system.molecules.values()))
    return sizes_of(reader, system.size, _KEY)


def _read_oscillators(reader: Reader, typed_frequencies: Any, typed_potential: Any) -> Oscillators:
    frequencies = _one_for_each_mode(reader, typed_frequencies, "frequencies", FREQUENCY)
    potential = matrix(reader, typed_potential, (*_KEY, "potential"), ENERGY, len(frequencies))
    return Oscillators(frequencies=frequencies, potential=potential)


def _read_modes(reader: Reader, typed: Any) -> Modes:
    return Modes(frequencies=_one_for_each_mode(reader, typed, "frequencies", ENERGY))


def _read_full_matrix(reader: Reader, typed: Any) -> FullMatrix:
    key = (*_KEY, "hamiltonian")
    entries = reader.array(typed, key, ENERGY)
    shape = np.shape(entries)
    if len(shape) != 2 or shape[0] != shape[1] or shape[0] % 2:
        raise reader.error(
            key,
            f"this has {' × '.join(map(str, shape))} values. For n modes give a 2n × 2n matrix, "
            "in the order Q1…Qn, P1…Pn.",
        )
    return FullMatrix(hamiltonian=entries)


def _read_masses(reader: Reader, typed_masses: Any, typed: Any) -> Masses:
    masses: Any = _one_for_each_mode(reader, typed_masses, "masses", MASS)
    key = (*_KEY, "force_constants")
    constants = reader.array([typed] if np.isscalar(typed) else typed, key, Role("stiffness"))
    if np.size(constants) == (3 * len(masses)) ** 2:  # each mass is that of an atom, which has three modes
        masses = masses.repeat(3) if isinstance(masses, np.ndarray) else [m for m in masses for _ in "xyz"]
    constants = square(reader, constants, key, len(masses))
    unit = reader.stored_units["stiffness"].label
    return Masses(masses=masses, force_constants=ForceConstants(values=constants, unit=unit))


def _one_for_each_mode(reader: Reader, value: Any, name: str, role: Role) -> Entries:
    """Read the list whose length sets the number of modes."""
    key = (*_KEY, name)
    vector = reader.array([value] if is_one_number(value) else value, key, role, first=1)
    if np.ndim(vector) != 1:
        raise reader.error(key, "expected one list, with a value for each mode.")
    if len(vector) > limits.MODES:
        raise reader.error(key, f"{len(vector):,} modes are over the limit of {limits.MODES:,}. Use fewer.")
    return vector


# Each function takes the reader, and then what was typed under each of its form's `keys`.
_READERS: dict[type[SystemForm], Callable[..., SystemForm]] = {
    Oscillators: _read_oscillators,
    Modes: _read_modes,
    FullMatrix: _read_full_matrix,
    Masses: _read_masses,
    Chain: read_chain,
    Lattice: read_lattice,
    BondNetwork: read_network,
    Structure: read_structure,
    CrystalStack: read_crystal_stack,
}


def read_quartic(reader: Reader, value: Any, system: SystemForm, sizes: list[int]) -> Quartic:
    """Read `system.quartic`, which is either the strengths on the modes or {modes, bonds, unit}."""
    key = (*_KEY, "quartic")
    has_keys = isinstance(value, dict) and set(QUARTIC.needs_one_of) & set(map(folded, value))
    typed = reader.section(value, key, QUARTIC) if has_keys else {"modes": value}
    quantity = "quartic" if system.has_masses else "energy"
    role = Role(quantity, lowest=0, unit=typed.get("unit"))
    units_before = reader.units_read
    modes_key = (*key, "modes") if has_keys else key
    modes = each_mode(reader, typed["modes"], modes_key, role, sizes) if "modes" in typed else None
    bonds = _bonds(reader, typed["bonds"], role, system, min(sizes)) if "bonds" in typed else None
    if modes is None and bonds is None:
        raise reader.error(key, "this has no term. Give modes or bonds a value.")
    names_a_unit = role.unit or reader.units_read > units_before
    if system.has_masses and reader.units != "natural" and not names_a_unit:
        raise reader.error(key, "with masses this needs a unit. Write {modes: ..., unit: eV/Å^4}.")
    return Quartic(modes=modes, bonds=bonds, unit=reader.stored_units[quantity].label)


def _bonds(reader: Reader, value: Any, role: Role, system: SystemForm, modes: int) -> Any:
    """Read one strength for all the bonds of a network, or a list of [u, v, strength]."""
    key = (*_KEY, "quartic", "bonds")
    if is_one_number(value) and isinstance(system, Sites):
        return reader.number(value, key, role, mode=MODE)
    if not (isinstance(value, list) and value and all(isinstance(r, list) and len(r) == 3 for r in value)):
        raise reader.error(key, "expected a list of [u, v, strength], or one number for a chain's bonds.")
    mode_role, bonds = Role(lowest=1, highest=modes, whole=True), []
    for index, (*ends, strength) in enumerate(value):
        ends = [bond_end(reader, end, (*key, index)) for end in ends]
        first, second = (reader.number(end, (*key, index), mode_role, sweepable=False) for end in ends)
        if first == second:
            raise reader.error((*key, index), "this joins a mode to itself. Put it under modes.")
        bonds.append([first, second, reader.number(strength, (*key, index), role)])
    return bonds
