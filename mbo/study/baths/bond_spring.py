"""A spring that differs along and across its bond, with the tensor κ = k⊥ 1 + (k∥ − k⊥) n nᵀ."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from mbo.numerics.arrays import Array
from mbo.study.form import Form
from mbo.study.sweep.entries import Entry, Point


@dataclass(frozen=True, eq=False)
class BondSpring(Form):
    """The stiffness of a bond to a bath, along the bond and across it."""

    along: Entry
    """The spring constant for a motion along the bond."""
    across: Entry
    """The spring constant for a motion in either direction at right angles to the bond."""
    direction: list[list[float]] | None = None
    """The direction of the bond in the structure's axes, for each structure."""

    @property
    def entries(self) -> object:
        """The two spring constants, either of which may be swept."""
        return [self.along, self.across]

    def tensor(self, point: Point, direction: Sequence[float] | Array) -> Array:
        """Return κ as (..., 3, 3), in the study's unit of stiffness, for a bond of any length."""
        onto_bond = np.outer(direction, direction) / np.dot(direction, direction)
        along, across = (point.number(entry)[..., None, None] for entry in (self.along, self.across))
        return np.asarray(across * np.eye(3) + (along - across) * onto_bond)

    def for_structures(self, variants: Sequence[int]) -> Self:
        """Return the spring for only those of the swept structures that have these positions."""
        return replace(self, direction=self.direction and [self.direction[at] for at in variants])
