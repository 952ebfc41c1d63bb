"""Reads `system`, by the reader of the form that its keys select."""

from collections.abc import Callable
from typing import Any

import numpy as np

from mbo.study import limits
from mbo.study.reading.per_mode import is_one_number, matrix, square
from mbo.study.reading.sweep.dimensions import sizes_of
from mbo.study.reading.systems.network_reading import read_chain, read_lattice, read_network
from mbo.study.reading.systems.structure_reading import read_structure
from mbo.study.reading.values import ENERGY, FREQUENCY, MASS, Reader, Role
from mbo.study.sweep.entries import Entries
from mbo.study.systems.networks import BondNetwork, Chain, Lattice
from mbo.study.systems.structure import Structure
from mbo.study.systems.system_form import SystemForm
from mbo.study.systems.systems import ForceConstants, Masses, Oscillators

_KEY = ("system",)


def read_system(reader: Reader, value: Any) -> SystemForm:
    """Return the form of the system that was typed as `value`. Its `quartic` is left to `read_quartic`."""
    typed = reader.section(
        value, _KEY, optional=[*(key for form in _READERS for key in form.keys), "quartic"]
    )
    typed.pop("quartic", None)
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
    Masses: _read_masses,
    Chain: read_chain,
    Lattice: read_lattice,
    BondNetwork: read_network,
    Structure: read_structure,
}
