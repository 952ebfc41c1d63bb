"""Takes leads out of a structure's outermost layers, and mends the acoustic sum rule and numerical noise."""

from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from mbo.numerics.arrays import Array, max_abs, symmetric
from mbo.study.baths.bath_form import BathForm
from mbo.study.baths.leads import Layers, LeadForm
from mbo.study.baths.sum_rule import ROUNDING, can_be_mended, directions_of, force_constants_of
from mbo.study.origin import Key
from mbo.study.reading.baths.lead_noise import Junction, without_noise
from mbo.study.reading.baths.lead_reading import TypedLead
from mbo.study.reading.baths.perfect_wire import FAR_FORCES, graft
from mbo.study.reading.baths.slab_reading import read_slab
from mbo.study.reading.baths.wire_matching import SAME_PLACE
from mbo.study.reading.values import Reader
from mbo.study.sweep.entries import as_entries
from mbo.study.systems.molecule import Molecule, modes_of, translations
from mbo.study.systems.periodic_cell import nearest_images
from mbo.study.systems.structure import Structure
from mbo.study.systems.system_form import SystemForm
from mbo.study.systems.systems import Masses

_MUCH_BETTER = 0.1  # A structure that misses the sum rule by less than this share of its cut is not to blame.


def attach_leads(
    reader: Reader, system: SystemForm, baths: dict[str, BathForm]
) -> tuple[SystemForm, dict[str, BathForm]]:
    """Return the system and the baths, with each lead's matrices filled in and mended."""
    typed = {name: bath for name, bath in baths.items() if isinstance(bath, TypedLead)}
    if not typed:
        return system, baths
    leads = {name: bath.lead for name, bath in typed.items()}
    layers = {name: bath.atoms for name, bath in typed.items() if bath.atoms}
    if layers:
        assert isinstance(system, Structure)
        (molecule,) = system.molecules.values()
        system, leads = _cut_from_structure(reader, system, leads, layers, typed)
        if len(layers) == len(baths) == 2 and not any(bath.perfect_wire for bath in typed.values()):
            ends = [np.array([layer, _next_layer(molecule, layer)]) for layer in layers.values()]
            system = replace(system, slab=read_slab(molecule, ends))
    broken = [name for name in leads if typed[name].sum_rule or (name in layers and leads[name].end_mismatch)]
    if broken:
        system, leads = _with_sum_rule(reader, ("baths", broken[0], "lead", "sum_rule"), system, leads)
    if reader.units != "natural" and can_be_mended(system, leads.values()):
        system, leads = _without_noise(system, leads, reader.stored_units["stiffness"].factor)
    return system, baths | {
        name: LeadForm(typed[name].temperature, lead, switch=typed[name].switch)
        for name, lead in leads.items()
    }


def _cut_from_structure(
    reader: Reader,
    system: Structure,
    leads: dict[str, Layers],
    layers: dict[str, list[int]],
    typed: dict[str, TypedLead],
) -> tuple[Structure, dict[str, Layers]]:
    """Fill in the leads that are given by the atoms of a layer, and record if that spoils the sum rule."""
    (molecule,) = system.molecules.values()
    hessian = molecule.hessian.copy()
    dropped = 0.0
    for name, layer in layers.items():
        others = [atom for other, atoms in layers.items() if other != name for atom in atoms]
        key = ("baths", name, "lead", "atoms")
        wire = typed[name].perfect_wire
        onsite, hopping, contact, far_forces = _cut(reader, key, layer, molecule, others, hessian, wire)
        dropped += far_forces
        masses = [system.masses[0].get(str(atom + 1), molecule.masses[atom]) for atom in layer for _ in "xyz"]
        leads[name] = Layers(as_entries(masses), onsite, hopping, contact, leads[name].unit)
    system = system.with_hessian(hessian)
    if can_be_mended(system, leads.values()):
        miss = _miss_from_cutting(molecule, hessian, leads, dropped)
        leads |= {name: replace(leads[name], end_mismatch=miss) for name in layers if miss}
    return system, leads


def _with_stiffness(system: SystemForm, stiffness: Array) -> SystemForm:
    if isinstance(system, Masses):
        return replace(system, force_constants=replace(system.force_constants, values=stiffness))
    assert isinstance(system, Structure)
    return system.with_hessian(stiffness)


def _matrices_of(lead: Layers) -> tuple[Array, Array, Array]:
    return np.asarray(lead.onsite), np.asarray(lead.hopping), np.asarray(lead.contact)


def _miss_from_cutting(molecule: Molecule, hessian: Array, leads: dict[str, Layers], dropped: float) -> float:
    """Return the junction's miss of the sum rule, over its largest force, if the cut caused it, or else 0.

    Cutting drops the far forces and repeats those of the ends. Left alone, the difference would pin every
    atom, and shut the acoustic bands at low frequency. A miss that the structure itself has may be meant.
    """
    if any(len(lead.onsite) % 3 for lead in leads.values()):
        return 0.0
    shifts = translations(3, len(hessian))
    forces, miss = hessian @ shifts, 0.0
    for onsite, hopping, contact in map(_matrices_of, leads.values()):
        layer_shifts = translations(3, len(onsite))
        forces = forces + contact @ layer_shifts
        miss = max(miss, float(max_abs((onsite + hopping + hopping.T) @ layer_shifts, 2)))
    miss, scale = max(miss, float(max_abs(forces, 2))), float(max_abs(hessian, 2))
    is_from_the_cut = miss < 2 * dropped or max_abs(molecule.hessian @ shifts, 2) < _MUCH_BETTER * miss
    return miss / scale if is_from_the_cut and miss > ROUNDING * scale else 0.0


def _without_noise(
    system: SystemForm, leads: dict[str, Layers], factor: float
) -> tuple[SystemForm, dict[str, Layers]]:
    """Make a small imaginary frequency real. `factor` is the solvers' unit of stiffness in the study's."""
    stiffness, matrices = force_constants_of(system), [_matrices_of(lead) for lead in leads.values()]
    if not all(hopping.any() and contact.any() for _, hopping, contact in matrices):
        return system, leads  # Such a lead is refused later.
    if isinstance(system, Structure):
        masses: Any = next(iter(system.molecules.values())).masses.repeat(3)
    else:
        assert isinstance(system, Masses)
        masses = system.masses
    # Masses decide only what counts as noise. A swept one is taken as hydrogen's, which forgives least.
    system_masses, *lead_masses = (
        np.array([1.0 if isinstance(mass, str) else mass for mass in typed], float)
        for typed in (masses, *(lead.masses for lead in leads.values()))
    )
    wires = [
        (layer_masses, onsite / factor, hopping / factor, contact / factor)
        for layer_masses, (onsite, hopping, contact) in zip(lead_masses, matrices)
    ]
    noisy = Junction(system_masses, stiffness / factor, wires, _directions(system, leads))
    if (mended := without_noise(noisy)) is None:
        return system, leads
    junction, frequency = mended
    for name, (_, *blocks) in zip(leads, junction.leads):
        onsite, hopping, contact = (block * factor for block in blocks)
        lead = replace(leads[name], onsite=onsite, hopping=hopping, contact=contact)
        leads[name] = replace(lead, imaginary_frequency=frequency)
    return _with_stiffness(system, junction.stiffness * factor), leads


def _cut(
    reader: Reader,
    key: Key,
    layer: list[int],
    molecule: Molecule,
    others: list[int],
    hessian: Array,
    wire: Molecule | None,
) -> tuple[Array, Array, Array, float]:
    """Return onsite, hopping and contact of the lead that repeats a layer, and the far forces dropped.

    The last is their largest sum on one mode. The second layer has both of its neighbours, so it gives
    `onsite`, unless a perfect `wire` gives the forces. `others` are the atoms of the other leads, and
    `hessian` is changed in place.
    """
    if (following := _next_layer(molecule, layer)) is None:
        raise reader.error(
            key,
            "these atoms do not repeat further in. Name one whole period of the wire, at the "
            "structure's end. The structure must hold those atoms twice over, so it may have to be longer.",
        )
    if wire is not None:
        return graft(reader, (*key[:-1], "from"), wire, molecule, (layer, following), others, hessian)
    outer, inner, whole = modes_of(layer), modes_of(following), molecule.hessian
    far = np.setdiff1d(np.arange(len(whole)), np.concatenate([outer, inner]))
    # In a periodic cell the two ends touch, and that is no force within the structure.
    within = np.setdiff1d(far, modes_of(others))
    if (share := max_abs(whole[np.ix_(outer, within)], 2) / max_abs(whole, 2)) > FAR_FORCES:
        raise reader.error(
            key,
            f"forces of {share:.1%} of the largest reach beyond the next layer, so this one is too thin. "
            "Name the atoms of two periods, or of more.",
        )
    onsite, hopping = whole[np.ix_(inner, inner)], whole[np.ix_(inner, outer)]
    hessian[np.ix_(outer, outer)], hessian[np.ix_(outer, far)], hessian[np.ix_(far, outer)] = onsite, 0, 0
    contact = np.zeros((len(whole), len(outer)))
    contact[outer] = hopping
    far_forces = np.abs(whole[np.ix_(outer, within)])
    dropped = max(far_forces.sum(axis=axis).max(initial=0) for axis in (0, 1))
    return onsite, hopping, contact, float(dropped)


def _next_layer(molecule: Molecule, layer: list[int]) -> list[int] | None:
    """Return the image of each atom under the shortest translation that takes the layer onto other atoms."""
    positions, elements = molecule.positions, np.array(molecule.elements)
    rest = np.setdiff1d(np.arange(len(elements)), layer)
    shifts = positions[rest[elements[rest] == elements[layer[0]]]] - positions[layer[0]]
    # Failing an exact match, atoms may have been wrapped into the periodic cell, as those of a slab are.
    cells = (np.zeros((0, 3)), molecule.cell) if molecule.is_periodic else (molecule.cell,)
    for cell, shift in product(cells, sorted(shifts, key=lambda shift: float(np.linalg.norm(shift)))):
        misses = nearest_images(positions[layer][:, None] + shift - positions[rest], cell)
        distances = np.linalg.norm(misses, axis=-1)
        distances[elements[layer][:, None] != elements[rest]] = np.inf
        if (distances.min(axis=1) < SAME_PLACE).all():
            return list(rest[distances.argmin(axis=1)])
    return None


def _directions(system: SystemForm, leads: dict[str, Layers]) -> int:
    """Return the number of modes of an atom, which is 3 if the system and all leads allow it, or else 1."""
    bulks = [onsite + hopping + hopping.T for onsite, hopping, _ in map(_matrices_of, leads.values())]
    if any(len(matrix) % 3 for matrix in (force_constants_of(system), *bulks)):
        return 1
    return 3 if isinstance(system, Structure) else min(map(directions_of, bulks))


def _with_sum_rule(
    reader: Reader, key: Key, system: SystemForm, leads: dict[str, Layers]
) -> tuple[SystemForm, dict[str, Layers]]:
    """Return the system and its leads, with the least change that makes them obey the acoustic sum rule."""
    if not can_be_mended(system, leads.values()):
        raise reader.error(key, "this needs a structure or force_constants, with no swept force. Remove it.")
    stiffness = force_constants_of(system)
    pulled = np.zeros(())  # The force on each mode of the system when the leads are translated.
    matrices, directions = [_matrices_of(lead) for lead in leads.values()], _directions(system, leads)
    for name, (onsite, hopping, contact) in zip(leads, matrices):
        shifts = translations(directions, len(onsite))
        onsite = _balanced(onsite, (hopping + hopping.T) @ shifts, shifts)
        # The first layer is held by the contact as every other is by the layer before it.
        touched = translations(directions, len(contact)) * contact.any(axis=1, keepdims=True)
        contact = contact + np.linalg.pinv(touched).T @ (shifts.T @ hopping - touched.T @ contact)
        leads[name] = replace(leads[name], onsite=onsite, contact=contact)
        pulled = pulled + contact @ shifts
    stiffness = _balanced(stiffness, pulled, translations(directions, len(stiffness)))
    return _with_stiffness(system, stiffness), leads


def _balanced(matrix: Array, pulled: Array, shifts: Array) -> Array:
    """Return the nearest symmetric matrix with matrix × shifts + pulled = 0."""
    residue, dual = symmetric(matrix) @ shifts + pulled, np.linalg.pinv(shifts)
    return symmetric(matrix - 2 * residue @ dual + dual.T @ (shifts.T @ residue) @ dual)
