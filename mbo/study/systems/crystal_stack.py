"""A system that is a crystal: two halves that the baths stand for, and any layers between them.

All forces are those of the perfect crystal, and only the masses change. A *period* is the shortest lattice
vector along the direction in which the crystal is stacked.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from mbo.errors import ModelError
from mbo.model.crystals.interface import Interface
from mbo.model.hamiltonian import Hamiltonian
from mbo.numerics.arrays import Array
from mbo.study.sweep.entries import Entry, Point
from mbo.study.systems.crystal_layers import AnyLayers, Period, films, masses_of_layers
from mbo.study.systems.cut_crystal import CutCrystal
from mbo.study.systems.system_form import SystemForm
from mbo.study.units import Units

_SAME_PLANE = 1e-2  # Atoms whose heights differ by less than this, in Å, lie in one atomic plane.


@dataclass(frozen=True, eq=False, kw_only=True)
class CrystalStack(CutCrystal, SystemForm):
    """A crystal that is infinite in a plane, and whose masses change along a direction."""

    keys = ("crystal",)

    layers: list[AnyLayers] = field(default_factory=list)
    """The films between the two halves, from left to right. Without any, the interface is abrupt."""

    @property
    def size(self) -> int:
        """The number of modes of the primitive cell, which is the number of bands."""
        return 3 * len(self.forces.elements)

    @property
    def entries(self) -> object:
        """The thicknesses and the masses of the films."""
        return [layer.entries for layer in self.layers]

    @property
    def is_an_interface(self) -> bool:
        """A crystal is always an interface, because it repeats in the plane."""
        return True

    def build(self, point: Point, modes: int, units: Units) -> Hamiltonian:
        """Raise a `ModelError`, since a crystal has infinitely many modes."""
        raise ModelError("A crystal has no finite model. Use mbo.solve for its conductance.")

    @cached_property
    def period(self) -> Period:
        """The atoms of one period. They are those of the primitive cell, for each sheet in turn."""
        stacking, atoms = self.stacking, len(self.forces.elements)
        heights = stacking.positions[:atoms] @ stacking.normal
        planes = np.zeros(atoms, int)
        planes[stacking.atoms[:atoms]] = np.cumsum(np.diff(heights, prepend=heights[0]) > _SAME_PLANE)
        sheets = stacking.sheets_per_period
        return Period(
            np.tile(self.forces.elements, sheets),
            np.tile(self.forces.masses, sheets),
            (planes + (planes.max() + 1) * np.arange(sheets)[:, None]).ravel(),
        )

    def periods_at(self, point: Point) -> Array:
        """Return the number of periods between the two halves, at each point of a block."""
        entries = [layer.thickness_entries for layer in self.layers]
        counts = np.zeros(point.batch_of(entries), int)
        for index, single in point.one_by_one(entries):
            counts[index] = sum(periods for *_, periods in films(self.layers, single))
        return counts

    def interfaces_at(
        self, point: Point, halves: Sequence[dict[str, Entry] | None]
    ) -> tuple[tuple[Interface, ...], Array]:
        """Return the distinct interfaces of a block, and the position among them of each point's.

        An interface is costly to solve, so points that have equal masses share one.
        """
        entries, atoms = [self.entries, halves], len(self.forces.elements)
        no_plane = np.zeros((1, len(self.period.masses)), int)
        positions: dict[bytes, int] = {}
        interfaces: list[Interface] = []
        which = np.zeros(point.batch_of(entries), int)
        for index, single in point.one_by_one(entries):
            left, right = (self.period.with_masses(half, single, no_plane)[0, :atoms] for half in halves)
            middle = masses_of_layers(self.layers, self.period, single)
            masses = np.concatenate([left, middle.ravel(), right]).tobytes()
            which[index] = positions.setdefault(masses, len(positions))
            if len(positions) > len(interfaces):
                sheets = middle.reshape(-1, self.stacking.sheets_per_period, atoms)
                interfaces.append(Interface.of_masses(self.stacking, left, sheets, right))
        return tuple(interfaces), which
