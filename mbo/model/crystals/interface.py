"""Two half crystals and the layers between them, which is what the sum over k solves."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from mbo.model.crystals.planar_block import PlanarBlock
from mbo.model.crystals.stacking import Stacking
from mbo.numerics.arrays import Array


@dataclass(frozen=True, eq=False)
class PlanarLayer:
    """A principal layer that is periodic in the plane. Its modes are the x, y and z of each atom in turn."""

    onsite: PlanarBlock
    """The force constants within the layer."""
    hopping: PlanarBlock
    """The force constants between this layer, in the rows, and the next to the right, in the columns."""
    masses: Array
    """The mass of each mode, so each atom's three times over."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Interface:
    """The endless row of layers …, left, left, *middle, right, right, … from left to right.

    Each layer is tied to the next by its own `hopping`. So the first layer of the middle has the size of
    `left`, and the columns of the last one's hopping are those of `right`.
    """

    left: PlanarLayer
    middle: tuple[PlanarLayer, ...]
    """One layer or more, which may differ in size, forces and masses."""
    right: PlanarLayer
    cell: Array
    """The lattice vectors of the plane, in Å, with the axes (2, axis)."""
    rotations: Array
    """The group of operations k → rotation @ k that keep the transmission, as (operation, 2, 2)."""

    @property
    def area(self) -> float:
        """The area of the cell in the plane, in Å²."""
        return float(np.linalg.norm(np.cross(*self.cell)))

    @classmethod
    def of_masses(cls, stacking: Stacking, left: Array, middle: Array, right: Array) -> Self:
        """Return the interface in which only the masses change, and all forces are the crystal's.

        Parameters
        ----------
        stacking
            The crystal and the direction, which points from left to right.
        left, right : (atom,)
            The masses of the primitive cell's atoms in each half crystal.
        middle : (period, atom) or (period, sheet, atom)
            The masses of those atoms in each period between the halves, or in each of its sheets. There may
            be no period.
        """
        left, right = np.asarray(left, float), np.asarray(right, float)
        copies = 1 if np.ndim(middle) == 3 else stacking.sheets_per_period
        sheets = np.reshape(middle, (-1, len(left))).repeat(copies, axis=0)
        # Sheets of the right half fill up the last layer.
        thickness = int(stacking.sheets.max()) + 1
        filling = -len(sheets) % thickness if len(sheets) else thickness
        sheets = np.vstack([[left] * thickness, sheets, [right] * (filling + thickness)])
        masses = sheets.reshape(-1, thickness, len(left))[:, stacking.sheets, stacking.atoms]
        layers = [PlanarLayer(stacking.onsite, stacking.hopping, layer.repeat(3)) for layer in masses]
        return cls(
            left=layers[0],
            middle=tuple(layers[1:-1]),
            right=layers[-1],
            cell=stacking.cell,
            rotations=stacking.rotations_with(masses),
        )
