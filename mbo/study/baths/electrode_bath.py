"""A bath that is given as an `electrode`: springs from atoms of the system to the surface of a crystal.

A *block* is a rectangle of *points*, each of which is one set of values of the study's sweep.
"""

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, Self

import numpy as np
from pydantic import Field

from mbo.model.crystals.free_surface import FreeSurface
from mbo.model.electrode import Electrode
from mbo.numerics.arrays import Array, stack
from mbo.study.baths.bath_form import BathForm, Host
from mbo.study.baths.bond_spring import BondSpring
from mbo.study.form import to_plain
from mbo.study.sweep.entries import Entry, Point
from mbo.study.systems.cut_crystal import CutCrystal
from mbo.study.systems.molecule import modes_of

_NEARLY_NORMAL = 0.9  # An axis with a larger cosine to the normal has too short a shadow on the surface.


@dataclass(frozen=True, eq=False, kw_only=True)
class CrystalFace(CutCrystal):
    """The surface of a half crystal, whose outward normal is the crystal's `direction`."""

    normal: list[list[float]] | None = None
    """The outward normal in the axes of each structure. By default it points to the other bath's atoms."""
    masses: dict[str, float] | None = None
    """The masses in amu by element, where they differ from those of the crystal's file."""

    @cached_property
    def identity(self) -> str:
        """A text that is equal for two faces if their Green functions are, however they are turned."""
        return json.dumps(to_plain(replace(self, normal=None)))

    @cached_property
    def free_surface(self) -> FreeSurface:
        """The half crystal, in the solvers' units."""
        in_file = zip(self.forces.elements, self.forces.masses)
        masses = np.array([(self.masses or {}).get(element, mass) for element, mass in in_file], float)
        return FreeSurface.of(self.stacking, self.direction, masses)

    def axes(self, variant: int) -> Array:
        """Return the surface's axes as rows, in the axes of the structure number `variant`.

        The first is the surface's shortest lattice vector. It lies along the shadow of the structure's x axis
        on the surface, or along that of y if x is within 26° of the normal.
        """
        assert self.normal
        normal = np.array(self.normal[variant]) / np.linalg.norm(self.normal[variant])
        across = np.cross(normal, np.eye(3)[int(abs(normal[0]) > _NEARLY_NORMAL)])
        across /= np.linalg.norm(across)
        return np.array([np.cross(across, normal), across, normal])


@dataclass(frozen=True, eq=False)
class ElectrodeBath(BathForm):
    """A bath that ties each of some atoms to an outermost atom of a half crystal of its own."""

    required = ("electrode", "atoms", "spring")
    optional = ("unit",)
    needs_masses = True
    follows_system = True

    electrode: CrystalFace
    """The crystal and its surface."""
    spring: Annotated[BondSpring | Entry, Field(union_mode="left_to_right")]
    """The spring constant from each atom to the surface, or those along and across the normal."""
    unit: str
    """The unit of the spring."""
    atoms: list[list[int]]
    """The atoms that are tied to the surface, counted from 1, for each structure."""

    @property
    def coupling_entries(self) -> list[Entry]:
        """The spring constants along the surface's three axes, of which the last is the normal."""
        if isinstance(self.spring, BondSpring):
            return [self.spring.across, self.spring.across, self.spring.along]
        return [self.spring] * 3

    @property
    def spectrum_names(self) -> set[str]:
        """The swept names of the spring, which changes the shape of the spectrum too."""
        return self.coupling_names

    @property
    def is_fitted(self) -> bool:
        """An electrode is always fitted, because that is how its surface's Green function is continued."""
        return True

    @property
    def obstacle(self) -> None:
        """Nothing prevents a decomposition, because the continued Green function is a sum of poles."""

    def support(self, modes: int, variant: int = 0) -> Array:
        """Return the ascending modes, from 0, that the bath touches in the structure number `variant`."""
        return modes_of(np.array(self.atoms[variant]) - 1)

    def most_sites(self, modes: int) -> int:
        """Return the largest number of modes that the bath touches in any structure."""
        return 3 * max(map(len, self.atoms))

    def for_structures(self, variants: Sequence[int]) -> Self:
        """Return the bath for only those of the swept structures that have these positions."""
        normal = self.electrode.normal and [self.electrode.normal[at] for at in variants]
        atoms = [self.atoms[at] for at in variants]
        return replace(self, electrode=replace(self.electrode, normal=normal), atoms=atoms)

    def build(self, point: Point, host: Host, temperature: Array) -> Electrode:
        """Return the electrode at a block of points. It is without its surface, which a stage computes."""
        sites = self.support(host.system.modes, host.variant)
        springs = stack([point.number(entry) for entry in self.coupling_entries])
        return Electrode(
            support=sites,
            temperature=temperature,
            surface=None,
            axes=self.electrode.axes(host.variant),
            springs=springs / host.units["stiffness"].factor,
            scale=host.displacement_scale(sites),
        )
