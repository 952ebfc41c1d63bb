"""Reads the key `baths`: tells the kind of each bath, and reads those that have a scalar spectrum.

Those are given by a coupling, by friction or by a spring. Loss channels and electrodes are read here too,
and a lead is handed to `lead_reading`.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, Literal

import numpy as np

from mbo.study import limits
from mbo.study.baths.bath_form import NO_BATH, PROBE, BathForm
from mbo.study.baths.contact_baths import ContactBath, FrictionBath, SpringBath
from mbo.study.baths.coupled_bath import CoupledBath
from mbo.study.baths.crystal_halves import HalfCrystal
from mbo.study.baths.electrode_bath import ElectrodeBath
from mbo.study.baths.leads import LeadForm
from mbo.study.baths.lossy_bath import LossyBath
from mbo.study.formats.text import folded
from mbo.study.origin import Key
from mbo.study.reading.baths.bond_reading import is_a_bond_spring, read_bond_spring
from mbo.study.reading.baths.electrode_reading import read_crystal_face
from mbo.study.reading.baths.lead_reading import read_lead
from mbo.study.reading.baths.spectrum_reading import read_spectrum
from mbo.study.reading.crystal_checks import TWO_HALVES
from mbo.study.reading.keys.bath_keys import ANY_KEY_OF_A_BATH, BATH, HALF_CRYSTAL_BATH, section_of_bath
from mbo.study.reading.per_mode import is_one_number, mode_range, per_mode
from mbo.study.reading.systems.atom_names import atoms_named
from mbo.study.reading.systems.moving_atoms import MovingAtoms
from mbo.study.reading.systems.stack_reading import read_half
from mbo.study.reading.values import ENERGY, TEMPERATURE, Reader, Role
from mbo.study.sweep.entries import MODE, Entry, modes_named, references_in
from mbo.study.systems.crystal_stack import CrystalStack
from mbo.study.systems.system_form import SystemForm


def read_baths(reader: Reader, value: Any, sizes: list[int], system: SystemForm) -> dict[str, BathForm]:
    """Return the baths by their names. `sizes` are the numbers of modes that the system takes."""
    key = ("baths",)
    if not isinstance(value, dict):
        raise reader.error(
            key,
            "expected one bath or more, each under its name, such as L: {temperature: ...}. "
            "For a closed system, remove this key.",
        )
    if NO_BATH in value:
        raise reader.error((*key, NO_BATH), "this name is kept for a closed system. Rename the bath.")
    # A closed system gets a bath that is coupled to nothing, so that it takes the same path as any other.
    uncoupled = {"temperature": 0, "spectrum": {"kind": "drude", "cutoff": 1}, "coupling": {"1": 0}}
    value = value or {NO_BATH: uncoupled}
    _check_count(reader, len(value))
    for name in value:
        reader.check_label(name, key, "bath")
    baths: dict[str, BathForm] = {}
    for name, item in value.items():
        for full_name, bath in _baths(reader, name, item, sizes, system):
            if full_name in baths:
                raise reader.error((*key, name), f"two baths would be named {full_name}. Rename one.")
            baths[full_name] = bath
            _check_count(reader, len(baths))
    return baths


def _check_count(reader: Reader, count: int) -> None:
    if count > limits.BATHS:
        raise reader.error(
            ("baths",), f"{count} baths are over the limit of {limits.BATHS}. Join those at one temperature."
        )


def _baths(
    reader: Reader, name: str, value: Any, sizes: list[int], system: SystemForm
) -> Iterator[tuple[str, BathForm]]:
    """Yield one bath with its name. With `each`, yield one on each mode, named with the mode's number."""
    key = ("baths", name)
    if isinstance(system, CrystalStack):
        yield name, _read_half_crystal(reader, value, key, system)
        return
    form = _form_of(reader, value, key, system)
    typed = reader.section(value, key, section_of_bath(form))
    if "each" not in typed:
        yield name, _read_bath(reader, form, typed, key, sizes)
        return
    strength = form.required[0]
    for mode in _modes_of_each(reader, typed, key, strength, sizes):
        on_one_mode = typed | {strength: {str(mode): typed[strength]}}
        yield f"{name}{mode}", _read_bath(reader, form, on_one_mode, key, sizes, mode)


def _form_of(reader: Reader, value: Any, key: Key, system: SystemForm) -> type[BathForm]:
    """Return the kind of bath that the typed keys select, and refuse those that belong to another kind."""
    typed = reader.keys_of(value, key, "temperature, spectrum, coupling")
    if isinstance(typed.get("lead"), dict) and "side" in map(folded, typed["lead"]):
        raise reader.error(
            (*key, "lead", "side"),
            "a side is half of a crystal. Give the system as crystal, or give this lead's atoms or matrices.",
        )
    strengths = [form.required[0] for form in READERS if form.required[0] in typed]
    if "electrode" in typed:
        strengths = [word for word in strengths if word not in ElectrodeBath.required[1:]]
        if "spectrum" in typed:
            raise reader.error(
                (*key, "spectrum"), "an electrode's crystal sets the spectrum. Remove this key."
            )
    if len(strengths) > 1:
        raise reader.error(
            (*key, strengths[1]), f"{' and '.join(strengths)} each set the strength. Keep one."
        )
    form = next((form for form in READERS if form.required[0] in typed), CoupledBath)
    strength = form.required[0]
    if form is LossyBath:
        for word in ("spectrum", "counterterm"):
            if word in typed:
                raise reader.error((*key, word), f"a loss channel has no {word}. Remove this key.")
    if form.follows_system and "counterterm" in typed:
        raise reader.error((*key, "counterterm"), f"{strength} settles the counter-term. Remove this key.")
    if form.needs_masses and not system.has_masses:
        raise reader.error((*key, strength), "this needs a system of masses. Give those, or use friction.")
    if form is CoupledBath and "atoms" in typed:
        raise reader.error((*key, "atoms"), "a bath on atoms needs friction or spring. Give one of those.")
    if strengths and form is not CoupledBath and "couples_to" in typed:
        raise reader.error(
            (*key, "couples_to"),
            f"{strength} settles what the bath acts on. Remove this key, or give coupling.",
        )
    if not strengths:  # so that a misspelling of any of them is named
        reader.section(value, key, ANY_KEY_OF_A_BATH)
    return form


def _modes_of_each(
    reader: Reader, typed: dict[str, Any], key: Key, strength: str, sizes: list[int]
) -> Iterator[int]:
    """Yield the modes, from 1, that the key `each` names. `strength` is the key of the bath's strength."""
    if "atoms" in typed or "lead" in typed:
        raise reader.error((*key, "each"), "each is for baths on single modes. Write these baths one by one.")
    if len(sizes) > 1:
        raise reader.error(
            (*key, "each"), "the number of baths cannot be swept. Fix the length, and use --set."
        )
    if not is_one_number(typed[strength]):
        raise reader.error((*key, strength), "with each, this is one number or an expression in u.")
    ranges = typed["each"] if isinstance(typed["each"], list) else [typed["each"]]
    for text in ranges:
        yield from modes_named(mode_range(reader, text, (*key, "each"), sizes), sizes[0]) + 1


def _read_half_crystal(reader: Reader, value: Any, key: Key, crystal: CrystalStack) -> HalfCrystal:
    """Read a bath of a crystal, which can only be one of its halves."""
    for word in reader.keys_of(value, key, "temperature, lead"):
        if word in {form.required[0] for form in READERS if form is not LeadForm} | {"spectrum"}:
            raise reader.error((*key, word), f"a crystal has no baths but its own halves. {TWO_HALVES}")
    typed = reader.section(value, key, HALF_CRYSTAL_BATH)
    half = read_half(reader, typed["lead"], (*key, "lead"), crystal)
    return HalfCrystal(_temperature(reader, typed, key), half)


def _read_bath(
    reader: Reader,
    form: type[BathForm],
    typed: dict[str, Any],
    key: Key,
    sizes: list[int],
    mode: int | None = None,
) -> BathForm:
    """Read one bath with its temperature and its switch, in which u has the value `mode`."""
    bath = READERS[form](reader, typed, key, _temperature(reader, typed, key, mode), sizes)
    if "switch" not in typed:
        return bath
    return replace(bath, switch=reader.number(typed["switch"], (*key, "switch"), Role(), mode=mode))


def _temperature(reader: Reader, typed: dict[str, Any], key: Key, mode: int | None = None) -> Any:
    """Read a temperature or the word probe. A swept name or a parameter of that name keeps its meaning."""
    if "temperature" not in typed:
        return None
    value = typed["temperature"]
    is_word = isinstance(value, str) and folded(value) == "probe"
    is_word = is_word and value.strip() not in (*reader.uses, *reader.parameters)
    if is_word or (isinstance(value, dict) and value == PROBE):
        return PROBE
    return reader.number(value, (*key, "temperature"), TEMPERATURE, mode=mode)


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
    counterterm = reader.option(typed, (*key, "counterterm"), BATH)
    target = reader.option(typed, (*key, "couples_to"), BATH)
    couples_to: Literal["momentum"] | None = "momentum" if target == "momentum" else None
    return CoupledBath(temperature, spectrum, coupling, counterterm, couples_to)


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
    is_a_bond = form is SpringBath and is_a_bond_spring(strength)
    if "atoms" not in typed:
        if is_a_bond or (reader.structures and is_one_number(strength)):
            raise reader.error(key, "the key atoms is missing. Add those that the bath touches, such as [1].")
        strength = per_mode(reader, strength, (*key, name), role, sizes)
    elif is_a_bond:
        strength = read_bond_spring(reader, strength, (*key, name), role)
        atoms = _atoms(reader, typed["atoms"], (*key, "atoms"), sizes)
    elif is_one_number(strength):
        strength = reader.number(strength, (*key, name), role, mode=MODE)
        atoms = _atoms(reader, typed["atoms"], (*key, "atoms"), sizes)
    else:
        or_two = ", or {along: ..., across: ...}" if form is SpringBath else ""
        raise reader.error((*key, name), f"with atoms, this is one number for x, y and z alike{or_two}.")
    spectrum = read_spectrum(reader, typed["spectrum"], (*key, "spectrum"), "shape")
    if any(term.kind == "white" for term in spectrum) and (name != "friction" or len(spectrum) > 1):
        raise reader.error(
            (*key, "spectrum"), "white stands alone, and with friction. Make it a bath of its own."
        )
    return form(temperature, spectrum, strength, reader.stored_units[form.quantity].label, atoms)


def read_electrode_bath(
    reader: Reader, typed: dict[str, Any], key: Key, temperature: Entry, sizes: list[int]
) -> ElectrodeBath:
    """Read a bath that is given by `electrode`, `atoms` and `spring`."""
    value, at, role = typed["spring"], (*key, "spring"), Role("stiffness", lowest=0, unit=typed.get("unit"))
    if not (is_a_bond_spring(value) or is_one_number(value)):
        raise reader.error(at, "this is one number for x, y and z alike, or {along: ..., across: ...}.")
    spring = (
        read_bond_spring(reader, value, at, role, takes_direction=False)
        if is_a_bond_spring(value)
        else reader.number(value, at, role)
    )
    atoms = _atoms(reader, typed["atoms"], (*key, "atoms"), sizes)
    face = read_crystal_face(reader, typed["electrode"], (*key, "electrode"))
    return ElectrodeBath(temperature, face, spring, reader.stored_units["stiffness"].label, atoms)


def read_lossy_bath(
    reader: Reader, typed: dict[str, Any], key: Key, temperature: Any, sizes: list[int]
) -> LossyBath:
    """Read a loss channel. Without `occupation` or `temperature`, it holds no quanta."""
    if temperature == PROBE:
        raise reader.error(
            (*key, "temperature"),
            "a loss channel cannot be a probe. Give a number, or occupation in its place.",
        )
    if temperature is not None and "occupation" in typed:
        raise reader.error((*key, "occupation"), "occupation and temperature each set the noise. Keep one.")
    rates = per_mode(reader, typed["loss"], (*key, "loss"), Role("rate", lowest=0), sizes)
    if temperature is not None:
        return LossyBath(loss=rates, temperature=temperature)
    value = typed.get("occupation", BATH["occupation"].default)
    at, role = (*key, "occupation"), Role(lowest=0)
    if is_one_number(value):
        return LossyBath(loss=rates, occupation=reader.number(value, at, role, mode=MODE))
    return LossyBath(loss=rates, occupation=per_mode(reader, value, at, role, sizes))


def _atoms(reader: Reader, value: Any, key: Key, sizes: list[int]) -> list[list[int]]:
    """Return the atoms, from 1, of each structure. They are named once for all, or in a list for each."""
    if not reader.structures and (len(sizes) > 1 or sizes[0] % 3):
        raise reader.error(
            key, "atoms need a structure, or three modes for each atom. Give the values by mode."
        )
    # Without a structure, every three modes are an atom of no element.
    structures = reader.structures or [MovingAtoms.all_of([""] * (sizes[0] // 3))]
    is_for_each = isinstance(value, list) and len(value) == len(structures) and isinstance(value[0], list)
    return [
        [atom + 1 for atom in atoms_named(reader, names, key, structure)]
        for names, structure in zip(value if is_for_each else [value] * len(structures), structures)
    ]


# The reader of each kind of bath. It is given the bath's keys as typed, the path to them, the temperature,
# which has been read already, and the numbers of modes that the system takes in the sweep.
READERS: dict[type[BathForm], Callable[[Reader, dict[str, Any], Key, Entry, list[int]], BathForm]] = {
    ElectrodeBath: read_electrode_bath,  # It comes first, since it has the key spring too.
    FrictionBath: partial(read_contact_bath, FrictionBath),
    SpringBath: partial(read_contact_bath, SpringBath),
    LeadForm: read_lead,
    LossyBath: read_lossy_bath,
    CoupledBath: read_coupled_bath,
}
