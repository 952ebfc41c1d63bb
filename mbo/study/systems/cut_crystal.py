"""A crystal's force constants as a study stores them, and the direction along which it is cut."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from mbo.model.crystals.crystal import Crystal
from mbo.model.crystals.stacking import Stacking
from mbo.study.form import Form, StoredArray
from mbo.study.units import STIFFNESS_UNIT


@dataclass(frozen=True, eq=False, kw_only=True)
class CrystalForces(Form):
    """A crystal's cell and its force constants, with a record of what was found when they were read.

    Each pair of atoms is stored once, since the other order has the transposed force constants.
    """

    cell: StoredArray
    """The primitive lattice vectors, as rows in Å."""
    unit_cell: StoredArray
    """The lattice vectors that a direction refers to, as rows in Å."""
    elements: list[str]
    """The chemical symbol of each atom of the primitive cell."""
    positions: StoredArray
    """The x, y and z of each of those atoms, in Å."""
    masses: StoredArray
    """The mass of each of those atoms, in amu."""
    pairs: StoredArray
    """Each row has a pair's two atoms from 0, and then the second one's cell in whole primitive vectors."""
    force_constants: StoredArray
    """Each row has a pair's nine force constants xx, xy, xz, yx and so on, in N/m."""
    repair: float | None = None
    """The largest change that symmetry and the sum rule made, over the largest force constant, if notable."""
    edge_force: float | None = None
    """The largest force constant at the supercell's edge, over the largest of all, if notable."""
    imaginary_frequency: float | None = None
    """The largest imaginary frequency in cm⁻¹, if there is one that is small enough to be noise."""
    born_charge: float | None = None
    """The largest Born charge in units of e, if the file has charges whose dipole forces matter."""
    may_be_polar: bool | None = None
    """If true, the crystal is a compound that probably has dipole forces, but no Born charges were read."""

    @classmethod
    def of(cls, crystal: Crystal, **record: Any) -> Self:
        """Return the stored form of a crystal whose force constants are in N/m."""
        first, second = crystal.pairs.T
        order = np.column_stack([second - first, crystal.offsets])
        # Swapping a pair's atoms reverses all four of these numbers, so the first that is not 0 picks one.
        is_forward = order[np.arange(len(order)), (order != 0).argmax(axis=1)] >= 0
        kept = is_forward & crystal.force_constants.any(axis=(1, 2))
        return cls(
            cell=crystal.cell,
            unit_cell=crystal.unit_cell,
            elements=list(crystal.elements),
            positions=crystal.positions,
            masses=crystal.masses,
            pairs=np.hstack([crystal.pairs, crystal.offsets])[kept],
            force_constants=crystal.force_constants[kept].reshape(-1, 9),
            **record,
        )

    @cached_property
    def crystal(self) -> Crystal:
        """The crystal in the solvers' units, in which masses are in amu and frequencies in cm⁻¹."""
        pairs, offsets = self.pairs[:, :2], self.pairs[:, 2:]
        constants = self.force_constants.reshape(-1, 3, 3) / STIFFNESS_UNIT
        has_reverse = (pairs[:, 0] != pairs[:, 1]) | offsets.any(axis=1)
        return Crystal(
            cell=self.cell,
            unit_cell=self.unit_cell,
            elements=self.elements,
            positions=self.positions,
            masses=self.masses,
            pairs=np.concatenate([pairs, pairs[has_reverse, ::-1]]),
            offsets=np.concatenate([offsets, -offsets[has_reverse]]),
            force_constants=np.concatenate([constants, constants[has_reverse].mT]),
        )

    def doubts(self) -> Iterator[str]:
        """Yield a warning for each way in which these forces may not be those of the real crystal.

        Each is a sentence without its subject, which is the crystal.
        """
        if self.born_charge or self.may_be_polar:
            cause = (
                f"has Born charges of up to {self.born_charge:.2g} e" if self.born_charge else "may be polar"
            )
            yield (
                f"{cause}, and its dipole forces beyond the supercell are left out. The optical bands then "
                "lack their LO-TO splitting. Check that a larger supercell gives the same."
            )
        if self.imaginary_frequency:
            yield (
                f"has bands with imaginary frequencies of up to {self.imaginary_frequency:.1f}i cm^-1, which "
                "carry no heat here. Results near and below that frequency are not to be trusted. Relax the "
                "crystal further, or compute its forces in a larger supercell."
            )
        if self.repair:
            yield (
                f"missed its symmetry or the acoustic sum rule by {self.repair:.1%} of the largest force "
                "constant, which was mended. Compute the forces more precisely."
            )
        if self.edge_force:
            yield (
                f"has forces at the edge of its supercell that are {self.edge_force:.0%} of the largest, so "
                "longer ones may be missing. Check that a larger supercell gives the same."
            )


@dataclass(frozen=True, eq=False, kw_only=True)
class CutCrystal(Form):
    """A crystal that is cut into layers along a lattice direction."""

    direction: list[int]
    """The direction across the layers, as three whole numbers that refer to the unit cell."""
    forces: CrystalForces
    """The cell and the force constants, which a resolved study holds in place of the file."""

    @cached_property
    def stacking(self) -> Stacking:
        """The crystal's principal layers, in the solvers' units."""
        return Stacking.of(self.forces.crystal, self.direction)
