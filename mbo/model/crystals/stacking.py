"""Cuts a crystal into principal layers along a lattice direction.

The plane of the layers is the lattice plane at right angles to the direction. Where there is none, as along
the c axis of a monoclinic crystal, it is the plane whose Miller indices are the direction's three numbers.

A *sheet* is one primitive cell repeated over that plane. A principal layer is the fewest sheets whose forces
reach only the next layer. The first sheet begins at the origin of the cell, and atoms at that very height
belong to it. Each sheet is the one before it moved by a primitive vector, which may be oblique.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from mbo.errors import ModelError
from mbo.model.crystals.crystal import Crystal
from mbo.model.crystals.planar_block import PlanarBlock
from mbo.model.crystals.planar_symmetry import planar_symmetries, shortest_basis, with_time_reversal
from mbo.numerics.arrays import Array

_RIGHT_ANGLE = 1e-4  # In radians. Files give lattice vectors to five digits or more.
# A plane that symmetry puts at right angles to [u, v, w] has indices of at most this times |u| + |v| + |w|.
# One with higher indices is so by accident.
_INDEX_RATIO = 3
_ON_THE_CUT = 1e-3  # In Å. An atom that rounding has put this far below the cut is taken to lie on it.
_MOST_ATOMS = 400  # The blocks of a layer of more atoms take gigabytes, and the sum over k takes weeks.


@dataclass(frozen=True, eq=False, kw_only=True)
class Stacking:
    """A crystal as a pile of identical principal layers. `Stacking.of` makes one."""

    crystal: Crystal
    onsite: PlanarBlock
    """The forces within a layer."""
    hopping: PlanarBlock
    """The forces between a layer, in the rows, and the next one along the direction, in the columns."""
    atoms: Array
    """The atom of the primitive cell that each atom of a layer is."""
    sheets: Array
    """The sheet that each atom of a layer lies in, counted from 0."""
    positions: Array
    """The atoms of the first layer in Å, in the crystal's axes, as (atom, axis). They ascend in height."""
    cell: Array
    """The primitive lattice vectors of the plane, in Å, with the axes (2, axis)."""
    shift: Array
    """The lattice vector from one layer to the next, in Å."""
    period: Array
    """The shortest lattice vector along the direction, in Å."""
    sheets_per_period: int
    """The number of sheets that `period` crosses."""
    miller_indices: tuple[int, ...]
    """The indices of the plane, which refer to the unit cell."""
    symmetries: Array
    """The operations on reduced k that keep each atom at its height, with the axes (operation, 2, 2)."""
    images: Array
    """The atom of a layer onto which each of those operations maps each atom, as (operation, atom)."""

    @classmethod
    def of(cls, crystal: Crystal, direction: Sequence[int] | Array) -> Self:
        """Stack a crystal along a direction, which is three whole numbers that refer to its unit cell.

        Raises
        ------
        ModelError
            If the direction is zero, if no force crosses the plane, or if a layer is too large to solve.
        """
        direction = np.asarray(direction, int)
        if not direction.any():
            raise ModelError("the direction is zero. Give a lattice direction, such as [0, 0, 1].")
        to_primitive = np.round(crystal.unit_cell @ np.linalg.inv(crystal.cell)).astype(int)
        miller_indices = _plane_across(crystal.unit_cell, _coprime(direction))
        scale = abs(np.linalg.det(to_primitive))
        plane = _coprime(np.round(np.linalg.solve(to_primitive, miller_indices) * scale).astype(int))
        period = _coprime(direction @ to_primitive)
        basis = _basis_of_sheets(crystal.cell, plane)
        vectors = basis @ crystal.cell

        # From here on a cell is counted in `vectors`, so that its last index is the sheet.
        spacing = 1 / np.linalg.norm(np.linalg.inv(vectors)[:, 2])
        reduced = crystal.positions @ np.linalg.inv(vectors)
        home = np.floor(reduced + _ON_THE_CUT / spacing).astype(int)
        first, second = crystal.pairs.T
        offsets = np.round(crystal.offsets @ np.linalg.inv(basis)).astype(int) + home[second] - home[first]
        thickness, count = int(np.abs(offsets[:, 2]).max(initial=0)), len(reduced)
        _require_solvable(thickness * count)

        order = np.argsort((reduced - home)[:, 2].round(6), kind="stable")
        atoms, sheets = np.tile(order, thickness), np.arange(thickness).repeat(count)
        positions = (reduced - home)[atoms] @ vectors + sheets[:, None] * vectors[2]
        shift, size = thickness * vectors[2], len(atoms)

        # The pairs from each atom of the first layer to the atoms of that layer and the next.
        sheet, pair = np.divmod(np.arange(thickness * len(offsets)), len(offsets))
        place = np.argsort(order)[crystal.pairs[pair]]
        pairs = place + count * np.stack([sheet, sheet + offsets[pair, 2]], axis=-1)
        offsets, constants = offsets[pair, :2], crystal.force_constants[pair]
        ahead, onward = pairs[:, 1] >= 0, pairs[:, 1] >= size
        within = ahead & ~onward

        kinds = np.unique(crystal.elements, return_inverse=True)[1][np.tile(atoms, 2)]
        two_layers = np.vstack([positions, positions + shift])
        symmetries, images = planar_symmetries(
            vectors[:2], two_layers, kinds, pairs[ahead], offsets[ahead], constants[ahead]
        )
        holds_for_all_layers = (images[:, size:] == images[:, :size] + size).all(axis=1)
        shape = (size, size)
        return cls(
            crystal=crystal,
            onsite=PlanarBlock.of_pairs(shape, pairs[within], offsets[within], constants[within]),
            hopping=PlanarBlock.of_pairs(
                shape, pairs[onward] - [0, size], offsets[onward], constants[onward]
            ),
            atoms=atoms,
            sheets=sheets,
            positions=positions,
            cell=vectors[:2],
            shift=shift,
            period=period @ crystal.cell,
            sheets_per_period=int(period @ plane),
            miller_indices=tuple(miller_indices.tolist()),
            symmetries=symmetries[holds_for_all_layers],
            images=images[holds_for_all_layers, :size],
        )

    @property
    def area(self) -> float:
        """The area of the cell in the plane, in Å²."""
        return float(np.linalg.norm(np.cross(*self.cell)))

    @property
    def normal(self) -> Array:
        """The unit vector at right angles to the plane, on the side to which the direction points."""
        normal = np.cross(*self.cell) / self.area
        return np.asarray(normal * np.sign(normal @ self.shift))

    @property
    def tilt(self) -> float:
        """The angle between the direction and the normal in degrees, which is 0 if the crystal allows it."""
        sine = np.linalg.norm(np.cross(self.normal, self.period)) / np.linalg.norm(self.period)
        return float(np.degrees(np.arcsin(sine))) if sine > _RIGHT_ANGLE else 0.0

    @property
    def elements(self) -> list[str]:
        """The element of each atom of a layer."""
        return [self.crystal.elements[atom] for atom in self.atoms]

    @property
    def masses(self) -> Array:
        """The crystal's own mass of each atom of a layer."""
        return np.asarray(self.crystal.masses[self.atoms])

    @property
    def rotations(self) -> Array:
        """The operations k → rotation @ k that hold with the crystal's own masses, as (operation, 2, 2)."""
        return self.rotations_with(self.masses)

    def rotations_with(self, masses: Array) -> Array:
        """Return the operations on k that hold for layers with the masses (..., atom), and with k → −k."""
        layers = np.reshape(masses, (-1, len(self.atoms)))
        holds = (layers[:, self.images] == layers[:, None]).all(axis=(0, 2))
        return with_time_reversal(np.concatenate([np.eye(2, dtype=int)[None], self.symmetries[holds]]))


def _require_solvable(atoms: int) -> None:
    if atoms == 0:
        raise ModelError("no force crosses the plane, so no heat flows that way. Choose another direction.")
    if atoms > _MOST_ATOMS:
        raise ModelError(
            f"a layer that is thick enough for the forces has {atoms} atoms, and the limit is {_MOST_ATOMS}. "
            "Choose a direction with smaller indices, or force constants from a smaller supercell."
        )


def _coprime(numbers: Array) -> Array:
    return np.asarray(numbers // np.gcd.reduce(numbers))


def _plane_across(unit_cell: Array, direction: Array) -> Array:
    """Return the Miller indices of the plane at right angles to a direction, or else the direction's own."""
    along = direction @ unit_cell
    exact = unit_cell @ along
    for largest in range(1, _INDEX_RATIO * min(np.abs(direction).sum(), _MOST_ATOMS) + 1):
        indices = np.round(exact * largest / np.abs(exact).max()).astype(int)
        normal = np.linalg.solve(unit_cell, indices)
        if np.linalg.norm(np.cross(normal, along)) < _RIGHT_ANGLE * (normal @ along):
            return _coprime(indices)
    return direction


def _basis_of_sheets(cell: Array, plane: Array) -> Array:
    """Return whole numbers (3, 3) that combine `cell` into two vectors in a plane and one to the next."""
    basis = np.eye(3, dtype=int)
    while np.count_nonzero(heights := basis @ plane) > 1:  # This is Euclid's algorithm on the heights.
        *_, lower, highest = np.argsort(np.abs(heights))
        basis[highest] -= round(heights[highest] / heights[lower]) * basis[lower]
    in_plane, onward = basis[heights == 0], heights @ basis
    in_plane = shortest_basis(in_plane @ cell) @ in_plane
    onward -= np.round(onward @ cell @ np.linalg.pinv(in_plane @ cell)).astype(int) @ in_plane
    return np.vstack([in_plane, onward])
