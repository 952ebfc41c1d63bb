"""Turns the Hessian of one cell of a periodic slab into an interface between two half crystals.

That Hessian holds, for each pair of atoms, the sum of the forces between one and all images of the other.
The sum is given to the nearest image, and images that are equally near share it. This is exact if the cell
is more than twice as wide as the forces reach. Each half crystal repeats an outermost layer of the slab.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Self

import numpy as np

from mbo.model.crystals.crystal import Crystal
from mbo.model.crystals.crystal_repair import edge_force, net_forces, with_sum_rule
from mbo.model.crystals.interface import Interface, PlanarLayer
from mbo.model.crystals.planar_block import PlanarBlock
from mbo.model.crystals.planar_symmetry import planar_symmetries, with_time_reversal
from mbo.model.crystals.slab_images import at_nearest_images
from mbo.numerics.arrays import Array


@dataclass(frozen=True, eq=False)
class Slab:
    """A slab between the two crystals that continue it. `Slab.of` makes one.

    Each of its three parts is a `Crystal`, whose first two lattice vectors are those of the plane.
    """

    left: Crystal
    """The left half. Its third lattice vector points to the right, as does that of the right half."""
    middle: Crystal
    """The slab itself, in its smallest cell. No force has an offset along its third lattice vector."""
    right: Crystal
    """The right half."""
    ends: tuple[Array, Array]
    """The atoms of the slab that the left half repeats, and those that the right half repeats."""
    supercell: Array
    """The two lattice vectors of the plane in which the Hessian was computed, in Å."""

    @classmethod
    def of(
        cls, cell: Array, positions: Array, masses: Array, hessian: Array, layers: Sequence[Array]
    ) -> Self:
        """Assign a Hessian to the nearest images, continue both ends, and impose the sum rule.

        Parameters
        ----------
        cell : (2, axis) or (3, axis)
            The two lattice vectors of the plane in Å, and then the one along the flow, if there is one.
        positions : (atom, axis)
        masses : (atom,)
        hessian : (mode, mode)
        layers : (2, 2, atom of a layer)
            For the left end and then the right one, the atoms of the outermost layer, and the atom of the
            next layer that each corresponds to.
        """
        whole, repeated = at_nearest_images(cell, positions, masses, hessian)
        (left, after_left), (right, before_right) = (np.unique(repeated[end], axis=1) for end in layers)
        halves = _half(whole, left, after_left, outwards=-1), _half(whole, right, before_right, outwards=1)

        # An end lacks a neighbour in the slab, so it gets the forces of the half that repeats it.
        is_kept = np.ones(len(whole.pairs), bool)
        pairs, offsets, constants = [], [], []
        pull_of_halves = np.zeros((len(whole.masses), 3, 3))
        for half, outer, inner, outwards in zip(halves, (left, right), (after_left, before_right), (-1, 1)):
            in_the_end = np.isin(whole.pairs, outer)
            is_kept &= ~in_the_end.any(axis=1) | (in_the_end.sum(1) + np.isin(whole.pairs, inner).sum(1) == 2)
            is_kept &= ~in_the_end.all(axis=1)
            within = _chosen(half, half.offsets[:, 2] == 0)
            pairs.append(outer[within.pairs])
            offsets.append(within.offsets)
            constants.append(within.force_constants)
            pull_of_halves[outer] += net_forces(_chosen(half, half.offsets[:, 2] == outwards))
        kept = _chosen(whole, is_kept)
        middle = replace(
            whole,
            pairs=np.vstack([kept.pairs, *pairs]),
            offsets=np.vstack([kept.offsets, *offsets]),
            force_constants=np.vstack([kept.force_constants, *constants]),
        )
        return cls(halves[0], with_sum_rule(middle, pull_of_halves), halves[1], (left, right), cell[:2])

    @property
    def edge_force(self) -> float:
        """The largest force that reaches across half of the cell, as a share of the largest."""
        return edge_force(self.middle, self.supercell)

    def interface(self) -> Interface:
        """Return the slab as a row of principal layers between the two halves."""
        layers = [self.ends[0], *self._principal_layers(), self.ends[1]]
        last, size = layers[-2], len(self.ends[1])
        onward = _chosen(self.right, self.right.offsets[:, 2] == 1)
        place = np.zeros(len(self.middle.masses), int)
        place[last] = np.arange(len(last))
        into_the_half = np.column_stack([place[self.ends[1][onward.pairs[:, 0]]], onward.pairs[:, 1]])
        hoppings = [
            _own_block(self.left, 1),
            *(_block_between(self.middle, rows, columns) for rows, columns in pairwise(layers[1:-1])),
            PlanarBlock.of_pairs(
                (len(last), size), into_the_half, onward.offsets[:, :2], onward.force_constants
            ),
            _own_block(self.right, 1),
        ]
        within = [_block_between(self.middle, atoms, atoms) for atoms in layers[1:-1]]
        onsites = [_own_block(self.left, 0), *within, _own_block(self.right, 0)]
        masses = (self.middle.masses[atoms].repeat(3) for atoms in layers)
        left, *middle, right = map(PlanarLayer, onsites, hoppings, masses)
        return Interface(
            left=left,
            middle=tuple(middle),
            right=right,
            cell=self.middle.cell[:2],
            rotations=self._rotations(),
        )

    def _principal_layers(self) -> list[Array]:
        """Divide the atoms into layers whose forces reach only the next. The last holds the right end."""
        first, second = self.middle.pairs.T
        layers, remaining = [self.ends[0]], np.setdiff1d(np.arange(len(self.middle.masses)), self.ends[0])
        while True:
            reached = np.intersect1d(second[np.isin(first, layers[-1])], remaining)
            if len(reached) == 0 or np.isin(reached, self.ends[1]).any():
                return [*layers, remaining]
            layers.append(reached)
            remaining = np.setdiff1d(remaining, reached)

    def _rotations(self) -> Array:
        """Return the operations on k that hold for the slab and two layers of each half, and so for all."""
        parts, repeated = [self.middle], [np.arange(len(self.middle.masses))]
        for half, end, outwards in zip((self.left, self.right), self.ends, (-1, 1)):
            outward, previous = _chosen(half, half.offsets[:, 2] != -outwards), end
            for depth in (1, 2):
                added = sum(map(len, repeated)) + np.arange(len(end))
                first, second = outward.pairs.T
                rows = np.where(outward.offsets[:, 2] == 0, added[first], previous[first])
                positions = half.positions + depth * outwards * half.cell[2]
                parts.append(
                    replace(outward, pairs=np.column_stack([rows, added[second]]), positions=positions)
                )
                repeated.append(end)
                previous = added
        positions, pairs, offsets, constants = (
            np.concatenate([getattr(part, name) for part in parts])
            for name in ("positions", "pairs", "offsets", "force_constants")
        )
        atoms = np.concatenate(repeated)
        symmetries, _ = planar_symmetries(
            self.middle.cell[:2], positions, self.middle.masses[atoms], pairs, offsets[:, :2], constants
        )
        return with_time_reversal(symmetries)


def _half(slab: Crystal, outer: Array, inner: Array, outwards: int) -> Crystal:
    """Return the crystal that repeats an end. The inner layer has both neighbours, so it gives the forces."""
    # The inner layer has the number 0, the outer one has `outwards`, and all other atoms have 2.
    layer, place = np.full(len(slab.masses), 2), np.zeros(len(slab.masses), int)
    layer[inner], layer[outer] = 0, outwards
    place[inner] = place[outer] = np.arange(len(outer))
    chosen = _chosen(slab, (layer[slab.pairs[:, 0]] == 0) & (layer[slab.pairs[:, 1]] != 2))
    step = layer[chosen.pairs[:, 1]]
    # Atoms may have been wrapped into the cell. Moving the inner ones makes one shift relate the two layers.
    shifts = slab.positions[outer] - slab.positions[inner]
    moves = np.zeros((len(layer), 2), int)
    moves[inner] = np.round((shifts - shifts[0]) @ np.linalg.pinv(slab.cell[:2]))
    offsets = chosen.offsets[:, :2] + moves[chosen.pairs[:, 0]] - moves[chosen.pairs[:, 1]]
    shift = outwards * (shifts - moves[inner] @ slab.cell[:2]).mean(axis=0)
    cell = np.vstack([slab.cell[:2], shift])
    # Symmetrising will move half of each force between the layers to the reversed pair.
    counted_twice = (1 + np.abs(step))[:, None, None]
    return with_sum_rule(
        Crystal(
            cell=cell,
            unit_cell=cell,
            elements=[""] * len(outer),
            positions=slab.positions[outer],
            masses=slab.masses[outer],
            pairs=place[chosen.pairs],
            offsets=np.column_stack([offsets, step]),
            force_constants=chosen.force_constants * counted_twice,
        )
    )


def _chosen(crystal: Crystal, is_chosen: Array) -> Crystal:
    """Return the crystal with only some of its pairs."""
    return replace(
        crystal,
        pairs=crystal.pairs[is_chosen],
        offsets=crystal.offsets[is_chosen],
        force_constants=crystal.force_constants[is_chosen],
    )


def _own_block(half: Crystal, step: int) -> PlanarBlock:
    """Return the forces between a layer of a half crystal and the one that is `step` layers to its right."""
    atoms = np.arange(len(half.masses))
    return _block_between(_chosen(half, half.offsets[:, 2] == step), atoms, atoms)


def _block_between(crystal: Crystal, rows: Array, columns: Array) -> PlanarBlock:
    """Return the forces between two lists of atoms."""
    places = np.full((2, len(crystal.masses)), -1)
    places[0, rows], places[1, columns] = np.arange(len(rows)), np.arange(len(columns))
    pairs = places[[0, 1], crystal.pairs]
    between = (pairs >= 0).all(axis=1)
    return PlanarBlock.of_pairs(
        (len(rows), len(columns)),
        pairs[between],
        crystal.offsets[between, :2],
        crystal.force_constants[between],
    )
