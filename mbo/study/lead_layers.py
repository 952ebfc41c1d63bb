"""Takes leads out of a structure's outermost layers, and imposes the acoustic sum rule if asked to."""

from dataclasses import replace
from typing import Any

import numpy as np

from mbo.numerics.arrays import Array, largest, symmetric
from mbo.study.bath_form import BathForm
from mbo.study.document import Key
from mbo.study.leads import LeadForm
from mbo.study.molecule import Molecule
from mbo.study.structure import Structure
from mbo.study.system_form import SystemForm
from mbo.study.systems import Masses
from mbo.study.values import Reader

_SAME_PLACE = 0.1  # Å
_FAR_FORCES = 1e-3  # of the largest force constant. Less may reach beyond the next layer, and is dropped


def attach_leads(
    reader: Reader, system: SystemForm, baths: dict[str, BathForm]
) -> tuple[SystemForm, dict[str, BathForm]]:
    leads = {name: bath for name, bath in baths.items() if isinstance(bath, LeadForm)}
    if isinstance(system, Structure) and (
        layers := {name: own.layer for name, own in leads.items() if own.layer}
    ):
        (molecule,) = system.molecules.values()
        hessian = molecule.hessian.copy()
        for name, layer in layers.items():
            others = [atom for other, own in layers.items() if other != name for atom in own]
            leads[name] = _cut(
                reader, ("baths", name, "lead", "atoms"), leads[name], molecule, others, hessian
            )
            outer = [
                system.masses[0].get(str(atom + 1), molecule.masses[atom]) for atom in layer for _ in "xyz"
            ]
            leads[name] = replace(
                leads[name], masses=outer if any(isinstance(own, str) for own in outer) else np.array(outer)
            )
        system = system.with_hessian(hessian)
    if asking := [name for name, lead in leads.items() if lead.sum_rule]:
        system, leads = _with_sum_rule(reader, ("baths", asking[0], "lead", "sum_rule"), system, leads)
    return system, baths | leads


def _modes(atoms: Any) -> Array:
    return np.asarray(3 * np.array(atoms, int)[:, None] + np.arange(3)).ravel()


def _cut(
    reader: Reader, key: Key, lead: LeadForm, molecule: Molecule, others: list[int], hessian: Array
) -> LeadForm:
    """The second layer has both of its neighbours, so it gives `onsite`. `hessian` is changed."""
    assert lead.layer is not None
    if (following := _next_layer(molecule, lead.layer)) is None:
        raise reader.error(
            key,
            "these atoms do not repeat further in. Name one whole period of the wire, at the "
            "structure's end.",
        )
    outer, inner, whole = _modes(lead.layer), _modes(following), molecule.hessian
    far = np.setdiff1d(np.arange(len(whole)), np.concatenate([outer, inner]))
    # In a periodic cell the two ends touch, and that is no force within the structure.
    within = np.setdiff1d(far, _modes(others))
    if (share := largest(whole[np.ix_(outer, within)], 2) / largest(whole, 2)) > _FAR_FORCES:
        raise reader.error(
            key,
            f"forces of {share:.1%} of the largest reach beyond the next layer, so this one is too thin. "
            "Name the atoms of two periods, or of more.",
        )
    onsite, hopping = whole[np.ix_(inner, inner)], whole[np.ix_(inner, outer)]
    hessian[np.ix_(outer, outer)], hessian[np.ix_(outer, far)], hessian[np.ix_(far, outer)] = onsite, 0, 0
    contact = np.zeros((len(whole), len(outer)))
    contact[outer] = hopping
    return replace(lead, onsite=onsite, hopping=hopping, contact=contact, layer=None)


def _next_layer(molecule: Molecule, layer: list[int]) -> list[int] | None:
    """The image of each atom under the shortest translation that takes the layer onto other atoms."""
    positions, elements = molecule.positions, np.array(molecule.elements)
    rest = np.setdiff1d(np.arange(len(elements)), layer)
    shifts = positions[rest[elements[rest] == elements[layer[0]]]] - positions[layer[0]]
    for shift in sorted(shifts, key=lambda shift: float(np.linalg.norm(shift))):
        distances = np.linalg.norm(positions[layer][:, None] + shift - positions[rest], axis=-1)
        distances[elements[layer][:, None] != elements[rest]] = np.inf
        if (distances.min(axis=1) < _SAME_PLACE).all():
            return list(rest[distances.argmin(axis=1)])
    return None


def translations(per_site: int, modes: int) -> Array:
    return np.tile(np.eye(per_site), (modes // per_site, 1))


def directions_of(bulk: Array) -> int:
    """3 if a layer's onsite + hopping + hoppingᵀ is nearest to that of atoms in space, and otherwise 1."""
    is_spatial = (
        len(bulk) % 3 == 0
        and largest(bulk @ translations(3, len(bulk)), 2) < 0.05 * largest(bulk, 2) + 1e-300
    )
    return 3 if is_spatial else 1


def _with_sum_rule(
    reader: Reader, key: Key, system: SystemForm, leads: dict[str, LeadForm]
) -> tuple[SystemForm, dict[str, LeadForm]]:
    stiffness: Any = getattr(system, "force_constants", None)
    if isinstance(system, Structure):
        stiffness = next(iter(system.molecules.values())).hessian
    matrices: Any = [(lead.onsite, lead.hopping, lead.contact) for lead in leads.values()]
    if not all(
        isinstance(own, np.ndarray) for own in [stiffness, *(part for own in matrices for part in own)]
    ):
        raise reader.error(key, "this needs a structure or force_constants, with no swept force. Remove it.")
    pulled = np.zeros(())
    for name, (onsite, hopping, contact) in zip(leads, matrices):
        directions = directions_of(onsite + hopping + hopping.T)
        shifts = translations(directions, len(onsite))
        onsite = _balanced(onsite, (hopping + hopping.T) @ shifts, shifts)
        # The first layer is held by the contact as every other is by the layer before it.
        own = translations(directions, len(contact)) * contact.any(axis=1)[:, None]
        contact = contact + np.linalg.pinv(own).T @ (shifts.T @ hopping - own.T @ contact)
        leads[name], pulled = (
            replace(leads[name], onsite=onsite, contact=contact, sum_rule=False),
            pulled + contact @ shifts,
        )
    stiffness = _balanced(stiffness, pulled, translations(directions, len(stiffness)))
    if isinstance(system, Masses):
        return replace(system, force_constants=stiffness), leads
    assert isinstance(system, Structure)
    return system.with_hessian(stiffness), leads


def _balanced(matrix: Array, pulled: Array, shifts: Array) -> Array:
    """The nearest symmetric matrix with matrix × shifts + pulled = 0."""
    residue, dual = symmetric(matrix) @ shifts + pulled, np.linalg.pinv(shifts)
    return symmetric(matrix - 2 * residue @ dual + dual.T @ (shifts.T @ residue) @ dual)
