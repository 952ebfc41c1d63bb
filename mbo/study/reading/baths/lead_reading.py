"""Reads a bath that is given as a `lead`, and refuses a wire that cannot carry heat."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mbo.numerics.arrays import max_abs
from mbo.study.baths.bath_form import BathForm
from mbo.study.baths.leads import Layers, LeadForm
from mbo.study.baths.sum_rule import DELIBERATE_PIN, ROUNDING, miss_of_wire
from mbo.study.formats.text import folded
from mbo.study.lead_doubts import sum_rule_advice
from mbo.study.origin import Key
from mbo.study.reading.baths.perfect_wire import read_perfect_wire
from mbo.study.reading.keys.bath_keys import (
    LEAD,
    LEAD_MATRICES,
    LEAD_OF_ATOMS,
    LEAD_OF_MATRICES,
    LEAD_RECORDS,
)
from mbo.study.reading.per_mode import is_one_number, square
from mbo.study.reading.systems.atom_names import atoms_named
from mbo.study.reading.values import MASS, Reader, Role
from mbo.study.study import Study
from mbo.study.sweep.entries import Entry, Point, as_entries
from mbo.study.systems.molecule import ASYMMETRY, Molecule


@dataclass(frozen=True, eq=False)
class TypedLead(LeadForm):
    """A lead as it was typed, with what `lead_layers.attach_leads` must do once all baths are known."""

    atoms: list[int] | None  # The atoms, from 0, of the layer that is to be repeated to give the matrices.
    sum_rule: bool  # If true, the acoustic sum rule is to be imposed.
    perfect_wire: Molecule | None = None  # The structure that gives the forces, if the junction does not.


def names_a_lead(baths: Any) -> bool:
    """Return whether the key `baths`, as typed and not yet checked, holds a lead."""
    typed_baths = baths.values() if isinstance(baths, dict) else ()
    return any(isinstance(bath, dict) and "lead" in map(folded, bath) for bath in typed_baths)


def read_lead(
    reader: Reader, typed: dict[str, Any], key: Key, temperature: Entry, sizes: list[int]
) -> BathForm:
    """Read a lead, which is given by its matrices, or by the atoms of one end of a structure."""
    key, value = (*key, "lead"), typed["lead"]
    unit = reader.stored_units["stiffness"].label
    by_atoms = isinstance(value, dict) and any(folded(name) in ("atoms", "from") for name in value)
    lead = reader.section(value, key, LEAD_OF_ATOMS if by_atoms else LEAD_OF_MATRICES)
    records: dict[str, Any] = {
        record.name: reader.setting(lead, (*key, record.name), Role(lowest=0)) or None
        for record in LEAD_RECORDS
    }
    sum_rule = reader.option(lead, (*key, "sum_rule"), LEAD)
    if reader.is_size_swept(sizes):
        raise reader.error(
            key, "with a lead, the size of the system cannot be swept. Use --set, or several studies."
        )
    if not by_atoms:
        layers = Layers(*_read_matrices(reader, lead, key, sizes[0]), unit, **records)
        return TypedLead(temperature, layers, None, sum_rule)
    if not reader.structures:
        raise reader.error(key, "atoms need a structure. Give masses, onsite, hopping and contact.")
    atoms = atoms_named(reader, lead["atoms"], (*key, "atoms"), reader.structures[0])
    wire = read_perfect_wire(reader, lead["from"], (*key, "from")) if "from" in lead else None
    empty = np.empty(0)
    return TypedLead(temperature, Layers(empty, empty, empty, empty, unit), atoms, sum_rule, wire)


def _read_matrices(reader: Reader, lead: dict[str, Any], key: Key, modes: int) -> tuple[Any, Any, Any, Any]:
    """Return the entries of masses, onsite, hopping and contact, for a system of `modes` modes."""

    def array(name: str, role: Role) -> Any:
        return reader.array([lead[name]] if is_one_number(lead[name]) else lead[name], (*key, name), role)

    masses = array("masses", MASS)
    onsite, hopping, contact = (
        array(name, Role("stiffness", unit=lead.get("unit"))) for name in LEAD_MATRICES
    )
    if np.ndim(masses) != 1:
        raise reader.error(
            (*key, "masses"), "expected one list, with a mass for each mode or atom of a layer."
        )
    if np.size(onsite) == (3 * len(masses)) ** 2:  # There is one mass for each atom.
        masses = as_entries(np.array(masses, object).repeat(3).tolist())
    size = len(masses)
    if np.shape(contact) not in ((modes, size), (modes * size,)):
        raise reader.error(
            (*key, "contact"),
            f"this needs {modes} rows, one for each mode of the system, and {size} columns for a layer.",
        )
    onsite = square(reader, onsite, (*key, "onsite"), size)
    hopping = square(reader, hopping, (*key, "hopping"), size)
    return masses, onsite, hopping, as_entries(np.array(contact, object).reshape(modes, size).tolist())


def check_leads(study: Study) -> None:
    """Refuse a lead that is asymmetric, that carries nothing, or that has an imaginary band."""
    error = study.document.error
    for name, lead in study.leads.items():
        key = ("baths", name, "lead")
        for region in study.distinct_regions(study.baths[name].names):
            point = Point(study.grids, region)
            onsite, hopping, contact = map(point.array, lead.matrices)
            if (max_abs(onsite - onsite.mT, 2) > ASYMMETRY * max_abs(onsite, 2)).any():
                raise error((*key, "onsite"), "the matrix is not symmetric. Check its rows.")
            if not (max_abs(hopping, 2).all() and contact.any()):
                raise error(key, "hopping or contact is zero, so no heat can leave. Give their springs.")
            batch = (block.reshape(-1, *block.shape[-2:]) for block in np.broadcast_arrays(onsite, hopping))
            misses_sum_rule = max(map(miss_of_wire, *batch)) > ROUNDING
            for wire in lead.wires_at(point, study.units)[0]:
                lowest = wire.bands.min()  # This is ω², over the square of the wire's unit.
                if lowest > -ROUNDING:
                    continue
                frequency = study.quoted(wire.unit * np.sqrt(-lowest), "energy")
                # A band that is soft at k = 0 may be a twist, which the sum rule does not touch.
                is_soft_at_zero = wire.bands[0, 0] < lowest / 2
                if is_soft_at_zero and lowest > -DELIBERATE_PIN and misses_sum_rule:
                    advice = f"It misses the acoustic sum rule. {sum_rule_advice(study)}"
                else:
                    advice = (
                        "If the layer is too thin for the range of the forces, make it two periods. "
                        "Otherwise the wire is at no minimum: relax it and its period, and compute the "
                        "forces again."
                    )
                raise error(key, f"a band has the imaginary frequency i × {frequency}. {advice}")
