"""Reads `lead.from`, a structure of the perfect wire, and gives its forces to a lead and a junction's end."""

from copy import copy
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from mbo.errors import StudyError
from mbo.numerics.arrays import Array, max_abs, symmetric
from mbo.study.origin import Key, Origin
from mbo.study.reading.baths.wire_matching import SAME_PLACE, best_match
from mbo.study.reading.keys.bath_keys import PERFECT_WIRE
from mbo.study.reading.systems.molecule_reading import KEY
from mbo.study.reading.systems.structure_reading import read_structure
from mbo.study.reading.values import Reader
from mbo.study.systems.molecule import Molecule, modes_of
from mbo.study.systems.periodic_cell import repeats_across_the_flow

FAR_FORCES = 1e-3  # Forces beyond the next layer are dropped if they are below this share of the largest.
# A force of this share of the largest is that of a bond, and no fault of a calculation near a cut end.
_A_REAL_FORCE = 0.05


@dataclass
class _OriginOfWire(Origin):
    """An origin that makes the reader of `system.structure` put its errors at another `key`."""

    key: Key = ()

    def error(self, key: Key, message: str, line: int | None = None) -> StudyError:
        """Return an error as `Origin` does, at the place in the wire's mapping that `key` stands for."""
        return super().error((*self.key, *key[len(KEY) :]) if key[: len(KEY)] == KEY else key, message, line)


def read_perfect_wire(reader: Reader, value: Any, key: Key) -> Molecule:
    """Read the structure of a perfect wire, which is typed as a file or as the keys of `structure`."""
    if isinstance(value, dict):
        reader.section(value, key, PERFECT_WIRE)
    of_wire, document = copy(reader), reader.document  # The copy notes the wire's atoms as its own.
    shared = {field.name: getattr(document, field.name) for field in fields(Origin)}
    of_wire.document = _OriginOfWire(**shared, key=key)
    structure = read_structure(of_wire, value)
    if structure.swept:
        raise reader.error(key, "the perfect wire cannot be swept. Give one file.")
    (wire,) = structure.molecules.values()
    if wire.misfit:
        raise reader.error(
            key,
            f"the geometry in {wire.geometry_file} misses the Hessian's rotational sum rule by "
            f"{wire.misfit:.0%}. Under geometry, give the file that the Hessian was computed at.",
        )
    return wire


def graft(
    reader: Reader,
    key: Key,
    wire: Molecule,
    junction: Molecule,
    layers: tuple[list[int], list[int]],
    others: list[int],
    hessian: Array,
) -> tuple[Array, Array, Array, float]:
    """Return the lead that has a perfect wire's forces, and give those to the junction's outermost layer too.

    Parameters
    ----------
    reader, key
        The reader, and the key `from`, at which errors are put.
    wire, junction
        The two structures.
    layers
        The junction's atoms, from 0, of the outermost layer and of the next one, in the same order.
    others
        The atoms of the junction's other leads.
    hessian : (mode, mode2)
        The junction's force constants in N/m, which are changed in place.

    Returns
    -------
    onsite, hopping, contact
        The lead's matrices in N/m, in the junction's axes.
    dropped : float
        The largest sum, on one mode, of the wire's forces beyond the next layer.
    """
    if repeats_across_the_flow(junction.positions, junction.cell, [np.array(layers[0])]):
        raise reader.error(key, "this is for wires, and the structure is a periodic slab. Remove this key.")
    onsite, hopping, dropped = _forces_of(reader, key, wire, junction, layers)
    outer, inner = map(modes_of, layers)
    rest = np.setdiff1d(np.arange(len(hessian)), modes_of([*layers[0], *others]))
    far = hessian[np.ix_(outer, np.setdiff1d(rest, inner))]
    if (share := np.abs(far).max(initial=0) / max_abs(junction.hessian, 2)) > _A_REAL_FORCE:
        raise reader.error(
            key,
            f"in the junction, forces of {share:.0%} of the largest tie this layer to atoms outside the next "
            "one. Name the outermost layer, and put any atoms that cap the wire under structure.frozen.",
        )
    coupling = np.zeros((len(hessian), len(outer)))
    coupling[inner] = hopping
    # An atom's own stiffness is the sum of its springs, so it follows the change of those to the layer.
    change = (coupling - hessian[:, outer]).reshape(-1, 3, len(layers[0]), 3).sum(axis=2)
    for modes in rest.reshape(-1, 3):
        hessian[np.ix_(modes, modes)] -= symmetric(change[modes[0] // 3])
    coupling[outer] = onsite
    hessian[:, outer], hessian[outer] = coupling, coupling.T
    contact = np.zeros_like(coupling)
    contact[outer] = hopping
    return onsite, hopping, contact, dropped


def _forces_of(
    reader: Reader, key: Key, wire: Molecule, junction: Molecule, layers: tuple[list[int], list[int]]
) -> tuple[Array, Array, float]:
    """Return the wire's onsite and hopping in the junction's axes and order, and the far forces dropped."""
    outer, inner = (junction.positions[layer] for layer in layers)
    match = best_match(wire, [junction.elements[atom] for atom in layers[0]], inner, outer)
    if match is None:
        length = np.linalg.norm((outer - inner).mean(axis=0))
        raise reader.error(
            key,
            f"this structure, {wire.formula}, has no three layers in a row that match the junction's "
            f"outermost one to {SAME_PLACE} Å, at its period of {length:.3f} Å. Give the same wire, at least "
            "three layers long.",
        )
    if len(np.unique(match.atoms)) < match.atoms.size:
        raise reader.error(
            key,
            "the wire's cell is shorter than three layers, so its Hessian adds up the forces to the two "
            "sides. Compute it in a cell of three layers or more.",
        )
    before, middle, after = (modes_of(list(atoms)) for atoms in match.atoms)
    whole, scale = wire.hessian, max_abs(wire.hessian, 2)
    far = np.abs(np.delete(whole[middle], np.concatenate([before, middle, after]), axis=1))
    if (share := far.max(initial=0) / scale) > FAR_FORCES:
        raise reader.error(
            key,
            f"the wire's forces of {share:.1%} of the largest reach beyond the next layer, so this one is "
            "too thin. Under atoms, name those of two periods, or of more.",
        )
    inwards, outwards = whole[np.ix_(before, middle)], whole[np.ix_(middle, after)]
    if (share := max_abs(inwards - outwards, 2) / scale) > _A_REAL_FORCE:
        raise reader.error(
            key,
            f"even in the wire's middle, its forces change by {share:.0%} of the largest from one layer to "
            "the next. Give a longer wire, or one in a periodic cell.",
        )
    turn = np.kron(np.eye(len(outer)), match.rotation)
    onsite, hopping = (turn.T @ block @ turn for block in (whole[np.ix_(middle, middle)], inwards + outwards))
    return symmetric(onsite), hopping / 2, float(far.sum(axis=1).max())
