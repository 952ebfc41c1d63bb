"""The systems that are stated by their sites and bonds: chains, square lattices and lists of bonds.

The sites are of one of two kinds. Masses have

    H_S = Σ_sites (p_u²/2m_u + ½ pinning_u q_u²) + Σ_bonds ½ spring_uv (q_u − q_v)²,

where a wall has q = 0. Oscillators have the paper's Eq. (1) with Ω_u = V_uu = frequency_u and V_uv = bond_uv.

Equation numbers are those of the paper by Tong and others that docs/method.md cites.
"""

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mbo.model.banded import BandedSystem
from mbo.model.system import DenseSystem, System
from mbo.numerics import bands
from mbo.numerics.arrays import Array, diagonal_matrix
from mbo.study import limits
from mbo.study.form import StoredArray
from mbo.study.sweep.entries import EachMode, Entry, Point
from mbo.study.systems.system_form import SystemForm, of_masses
from mbo.study.units import Units

WALL = -1  # It stands in for a mode at the far end of a bond to a wall, and indexes a spare last column.
# V is kept as a band from `_LARGE` modes on, if there are over `_NARROW` times as many modes as the band is
# wide. Smaller or wider systems gain little from it, and full matrices serve every method.
_LARGE, _NARROW = 400, 8
# With more sites across than this, no lattice that fits a full matrix has a narrow band in the plain order.
_WIDE = limits.MODES // _NARROW


@dataclass(frozen=True, eq=False, kw_only=True)
class Sites(SystemForm):
    """The values on the sites and bonds of a network. A subclass says which sites are bonded."""

    frequency: EachMode | None = None
    """The frequency of each site, if the sites are oscillators."""
    bond: EachMode | None = None
    """The element V_uv of each bond between oscillators."""
    mass: EachMode | None = None
    """The mass of each site, if the sites are masses."""
    spring: EachMode | None = None
    """The force constant of each bond between masses."""
    pinning: EachMode | None = None
    """The force constant that ties each mass to its place."""
    unit: str | None = None
    """The unit of the springs and the pinning, which a study must always name."""

    @abstractmethod
    def pairs(self, modes: int) -> Array:
        """Return the two modes of each bond, from 0, as (bond, end). An end may be `WALL`."""

    def first_bond(self) -> int:
        """Return the value that u has at the first bond, in an expression for the strengths of the bonds."""
        return 1

    @property
    def entries(self) -> object:
        """The number of modes, and the values on the sites and bonds."""
        return [self.size, self.frequency, self.bond, self.mass, self.spring, self.pinning]

    @property
    def has_masses(self) -> bool:
        """Tell whether the sites are masses."""
        return self.mass is not None

    def masses_at(self, point: Point, modes: int) -> Array | None:
        """Return the masses as (..., mode), or None if the sites are oscillators."""
        return None if self.mass is None else point.per_mode(self.mass, modes)

    def band_order(self, modes: int) -> Array | None:
        """Return the order of the modes in which V is a narrow band, or None if V is a full matrix."""
        if modes < _LARGE:
            return None
        order = self._narrow_order(modes)
        return order if _NARROW * self._bandwidth(modes, order) < modes else None

    def _narrow_order(self, modes: int) -> Array:
        """Return an order of the modes that keeps bonded ones close together."""
        return np.arange(modes)

    def _bandwidth(self, modes: int, order: Array | None) -> int:
        """Return the greatest distance, in this order, between two modes that are bonded."""
        pairs = self.pairs(modes)
        places = np.arange(modes) if order is None else np.argsort(order)
        return int(np.ptp(places[pairs[(pairs != WALL).all(axis=1)]], axis=1).max(initial=0))

    def diagonals(self, modes: int) -> int:
        """Return how many diagonals of V can be other than 0, from the main one up."""
        return 1 + self._bandwidth(modes, self.band_order(modes))

    def build(self, point: Point, modes: int, units: Units) -> System:
        """Return the system at a block of the sweep, with V as a band if `band_order` gives one."""
        pairs, entries = self.pairs(modes), self.bond if self.spring is None else self.spring
        assert entries is not None
        strengths = point.per_mode(entries, len(pairs), self.first_bond())
        order = self.band_order(modes)
        if order is not None:
            return self._banded(point, order, strengths, units)
        bonds = np.zeros((*strengths.shape[:-1], modes + 1, modes + 1))  # The last index is the wall's.
        np.add.at(bonds.T, (pairs[:, 1], pairs[:, 0]), strengths.T)
        bonds = bonds + bonds.mT
        if self.frequency is not None:
            frequencies = point.per_mode(self.frequency, modes)
            return DenseSystem(frequencies, diagonal_matrix(frequencies) + bonds[..., :-1, :-1])
        masses, stiffness = self._masses_and_stiffness(point, bonds.sum(axis=-1)[..., :-1])
        constants = diagonal_matrix(stiffness) - bonds[..., :-1, :-1]
        return of_masses(masses, constants / units["stiffness"].factor)

    def _banded(self, point: Point, order: Array, strengths: Array, units: Units) -> BandedSystem:
        """Build the same system as `build` and `of_masses` do, with V as (..., row, diagonal) in `order`."""
        modes, pairs = len(order), self.pairs(len(order))
        is_inner = (pairs != WALL).all(axis=1)
        rows, columns = np.sort(np.argsort(order)[pairs[is_inner]]).T
        bonds = np.zeros((*strengths.shape[:-1], modes, 1 + self._bandwidth(modes, order)))
        bonds[..., rows, columns - rows] = strengths[..., is_inner]
        main_diagonal = np.eye(1, bonds.shape[-1])
        if self.frequency is not None:
            frequencies = point.per_mode(self.frequency, modes)
            return BandedSystem(frequencies, bonds + frequencies[..., order, None] * main_diagonal, order)
        springs = np.zeros((*strengths.shape[:-1], modes + 1))
        for end in pairs.T:
            np.add.at(springs.T, end, strengths.T)
        masses, stiffness = self._masses_and_stiffness(point, springs[..., :-1])
        factor = units["stiffness"].factor
        constants = (stiffness[..., order, None] * main_diagonal - bonds) / factor
        frequencies = np.sqrt(np.where(stiffness > 0, stiffness / factor / masses, 1.0))
        potential = bands.scaled(constants, (masses * frequencies)[..., order] ** -0.5)
        return BandedSystem(frequencies, potential, order)

    def _masses_and_stiffness(self, point: Point, springs: Array) -> tuple[Array, Array]:
        """Return m_u and k_uu, from the sum of the springs at each site. All three are (..., mode)."""
        assert self.mass is not None
        modes, pinning = springs.shape[-1], 0.0 if self.pinning is None else self.pinning
        return point.per_mode(self.mass, modes), springs + point.per_mode(pinning, modes)


def _lengthwise_pairs(length: int, width: int, ends: list[str] | None) -> Array:
    """Return the bonds from each column of a strip's sites to the next, and to the walls, as (bond, end)."""
    sites = np.pad(np.arange(length * width).reshape(length, width), ((1, 1), (0, 0)), constant_values=WALL)
    left, right = ends or ("free", "free")
    sites = sites[int(left == "free") : len(sites) - (right == "free")]  # A free end loses its wall.
    return np.stack([sites[:-1].ravel(), sites[1:].ravel()], axis=-1)


@dataclass(frozen=True, eq=False, kw_only=True)
class Chain(Sites):
    """A row of sites. Bond u joins the modes u and u + 1, so the bond to the left wall is bond 0."""

    keys = ("chain",)

    modes: Entry
    """The number of sites."""
    ends: list[str] | None = None
    """The left and the right end of a chain of masses, each of which is fixed to a wall or free."""

    @property
    def size(self) -> Entry:
        """The number of modes, which may be swept."""
        return self.modes

    def pairs(self, modes: int) -> Array:
        """Return the two modes of each bond, from left to right."""
        return _lengthwise_pairs(modes, 1, self.ends)

    def first_bond(self) -> int:
        """Return 0 if the first bond is to the left wall, and otherwise 1."""
        return 0 if self.ends and self.ends[0] == "fixed" else 1


@dataclass(frozen=True, eq=False, kw_only=True)
class Lattice(Sites):
    """A strip of a square lattice, whose modes are counted across the width first."""

    keys = ("lattice",)

    shape: list[int | str]
    """The numbers of sites along the length and across the width. Only the length may be swept."""
    ends: list[str] | None = None
    """The left and the right end of the length, each of which is fixed to a wall or free."""

    @property
    def size(self) -> Entry:
        """The number of modes, which is an expression if the length is swept."""
        length, width = self.shape
        return f"=({length.lstrip('=')}) * {width}" if isinstance(length, str) else length * int(width)

    def pairs(self, modes: int) -> Array:
        """Return the two modes of each bond: first those along the length, and then those across."""
        width = int(self.shape[1])
        sites = np.arange(modes).reshape(-1, width)
        across = np.stack([sites[:, :-1].ravel(), sites[:, 1:].ravel()], axis=-1)
        return np.concatenate([_lengthwise_pairs(len(sites), width, self.ends), across])

    def _narrow_order(self, modes: int) -> Array:
        """Count along the length first if the lattice is wide, so that the band spans its short side.

        A lattice that fits a full matrix keeps the plain order, in which `potential_band` is stored. All the
        lengths of a sweep share one order, since their bands are stored in one array.
        """
        length, width = self.shape[0], int(self.shape[1])
        if width > _WIDE and (modes > limits.MODES or isinstance(length, str)):
            return np.arange(modes).reshape(-1, width).T.ravel()
        return np.arange(modes)


@dataclass(frozen=True, eq=False, kw_only=True)
class BondNetwork(Sites):
    """Sites that are joined by any list of bonds."""

    keys = ("network",)

    modes: int
    """The number of sites."""
    bonds: StoredArray
    """The two sites [u, v] of each bond, counted from 1."""

    @property
    def size(self) -> int:
        """The number of modes."""
        return self.modes

    def pairs(self, modes: int) -> Array:
        """Return the two modes of each bond, in the order in which the bonds were listed."""
        return self.bonds - 1

    def _narrow_order(self, modes: int) -> Array:
        return self._cuthill_mckee_order

    @cached_property
    def _cuthill_mckee_order(self) -> Array:
        from scipy.sparse import coo_array, csgraph

        graph = coo_array((np.ones(len(self.bonds)), tuple(self.pairs(self.modes).T)), (self.modes,) * 2)
        return np.array(csgraph.reverse_cuthill_mckee(graph.tocsr()), int)
