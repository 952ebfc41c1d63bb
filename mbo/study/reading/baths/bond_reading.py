"""Reads a spring that differs along and across its bond, and finds the direction of a bond to a bath."""

from dataclasses import replace
from typing import Any

import numpy as np

from mbo.numerics.arrays import Array
from mbo.study.baths.bath_form import BathForm
from mbo.study.baths.bond_spring import BondSpring
from mbo.study.baths.contact_baths import FrictionBath, SpringBath
from mbo.study.baths.electrode_bath import ElectrodeBath
from mbo.study.formats.text import folded
from mbo.study.origin import Key
from mbo.study.reading.keys.bath_keys import BOND, BOND_TO_A_SURFACE
from mbo.study.reading.values import Reader, Role
from mbo.study.systems.structure import Structure
from mbo.study.systems.system_form import SystemForm

_SHORTEST_LINE = 0.1  # In Å. The direction between two centres that are closer would be set by noise.


def is_a_bond_spring(value: Any) -> bool:
    """Tell whether a spring was typed with the keys along and across, and not by its modes."""
    return isinstance(value, dict) and any(folded(name) in ("along", "across") for name in value)


def read_bond_spring(
    reader: Reader, value: Any, key: Key, role: Role, takes_direction: bool = True
) -> BondSpring:
    """Read {along, across, unit, direction}. A direction that is left out stays None."""
    typed = reader.section(value, key, BOND if takes_direction else BOND_TO_A_SURFACE)
    role = replace(role, unit=typed.get("unit", role.unit))
    along, across = (reader.number(typed[name], (*key, name), role) for name in ("along", "across"))
    if "direction" not in typed:
        return BondSpring(along, across)
    return BondSpring(along, across, read_directions(reader, typed["direction"], (*key, "direction")))


def read_directions(reader: Reader, value: Any, key: Key) -> list[list[float]]:
    """Read a direction for each structure. It is typed once for all, or in a list with one for each."""
    count = max(1, len(reader.structures))
    vectors = np.asarray(reader.array(value, key, Role(), sweepable=False), float)
    if vectors.shape not in ((3,), (count, 3)):
        raise reader.error(key, "expected x, y and z in the structure's axes, such as [0, 0, 1].")
    if not (vectors**2).sum(axis=-1).all():
        raise reader.error(key, "this vector is zero. Give a direction, such as [0, 0, 1].")
    return list(np.broadcast_to(vectors, (count, 3)).tolist())


def default_directions(
    reader: Reader, key: Key, system: SystemForm, baths: dict[str, BathForm], name: str
) -> list[list[float]]:
    """Return, for each structure, the unit vector from the centre of one bath's atoms to that of the other's.

    Parameters
    ----------
    reader, key
        The reader, and the key at which the direction could have been typed. Errors ask for that key.
    system, baths
        The system, and all of its baths by their names.
    name
        The bath at which the vector starts. Baths of friction, such as a solvent, count as the other bath
        only if there is no other kind.
    """

    def refusal(reason: str) -> Exception:
        return reader.error(key[:-1], f"{reason}. Add the key {key[-1]}, such as {key[-1]}: [0, 0, 1].")

    if not isinstance(system, Structure):
        raise refusal("only a structure has positions that give the bond a direction")
    others = [bath for other, bath in baths.items() if other != name]
    others = [bath for bath in others if not isinstance(bath, FrictionBath)] or others
    if len(others) != 1:
        raise refusal("the bond points to the other bath by default, and there is no single other bath")
    directions = []
    for variant, molecule in enumerate(system.molecules.values()):
        start, end = (
            molecule.positions[_atoms_of(bath, len(molecule.hessian), variant)]
            for bath in (baths[name], others[0])
        )
        offsets = np.concatenate([start, end]) - start[0]
        if molecule.is_periodic and (np.abs(offsets @ np.linalg.pinv(molecule.cell)) > 0.5).any():
            raise refusal("the baths' atoms are over half a cell apart, so the line between them is unclear")
        line = end.mean(axis=0) - start.mean(axis=0)
        if (length := np.linalg.norm(line)) < _SHORTEST_LINE:
            raise refusal("the atoms of the two baths have the same centre, so no line joins them")
        directions.append((line / length).tolist())
    return directions


def _atoms_of(bath: BathForm, modes: int, variant: int) -> Array:
    """Return the atoms, from 0, that a bath touches in one of the structures."""
    if by_structure := getattr(bath, "atoms", None):
        return np.array(by_structure[variant]) - 1
    return np.unique(bath.support(modes) % modes // 3)


def with_bond_directions(
    reader: Reader, system: SystemForm, baths: dict[str, BathForm]
) -> dict[str, BathForm]:
    """Return the baths with the default direction given to each bond whose direction was left out."""
    directed = dict(baths)
    for name, bath in baths.items():
        if isinstance(bath, SpringBath) and isinstance(spring := bath.strength, BondSpring):
            key = ("baths", name, "spring", "direction")
            direction = spring.direction or default_directions(reader, key, system, baths, name)
            directed[name] = replace(bath, strength=replace(spring, direction=direction))
        if isinstance(bath, ElectrodeBath) and bath.electrode.normal is None:
            normal = default_directions(reader, ("baths", name, "electrode", "normal"), system, baths, name)
            directed[name] = replace(bath, electrode=replace(bath.electrode, normal=normal))
    return directed
