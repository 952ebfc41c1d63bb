"""Systems stated by their sites and bonds: chains, square lattices and lists of bonds.

Sites are either masses, Σ p²/2m + ½ spring (q_u − q_v)² + ½ pinning q_u², or oscillators of a `frequency`,
with V_uv = `bond`.
"""

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from mbo.model.banded import BandedSystem
from mbo.model.system import DenseSystem, System
from mbo.numerics import bands
from mbo.numerics.arrays import Array, diagonal_matrix
from mbo.study import limits
from mbo.study.reading.document import Key
from mbo.study.reading.per_mode import each_mode, is_one_number
from mbo.study.reading.sections import keys_of
from mbo.study.reading.values import ENERGY, FREQUENCY, Reader, Role
from mbo.study.reading.sweep.dimensions import sizes_of
from mbo.study.sweep.entries import MODE, EachMode, Entry, Point, plain_fields, restored
from mbo.study.systems.system_form import SystemForm, of_masses
from mbo.study.units import Units

WALL = -1  # in place of a mode
_LARGE = 400  # modes, from which V is kept as a band
_WIDE = limits.MODES // 8  # sites across a lattice, from which its band is ordered along the length
_COUNT = Role(lowest=1, highest=limits.SPARSE_MODES, whole=True)


@dataclass(frozen=True, eq=False, kw_only=True)
class Sites(SystemForm):
    frequency: EachMode | None = None
    bond: EachMode | None = None
    mass: EachMode | None = None
    spring: EachMode | None = None
    pinning: EachMode | None = None
    unit: str | None = None  # of springs and pinning, which a study must always name

    @abstractmethod
    def pairs(self, modes: int) -> Array:
        """The two modes of each bond, from 0, with the axes (bond, end)."""

    def first_bond(self) -> int:
        """The value of u at it."""
        return 1

    @classmethod
    def _given(cls, reader: Reader, value: Any, required: list[str], optional: list[str]) -> dict[str, Any]:
        key = ("system", cls.keys[0])
        typed = keys_of(reader.document, value, key, ", ".join([*required, "mass", "spring"]))
        if typed.keys() & {"frequency", "bond"} or not typed.keys() & {"mass", "spring", "pinning"}:
            if mixed := sorted(typed.keys() & {"mass", "spring", "pinning", "ends"}):
                raise reader.error((*key, mixed[0]), "give either frequency and bond, or mass and spring.")
            return reader.section(value, key, [*required, "frequency"], ["bond"])
        return reader.section(value, key, [*required, "mass"], ["spring", "pinning", "unit", *optional])

    @classmethod
    def _sites(cls, reader: Reader, given: dict[str, Any], sizes: list[int]) -> dict[str, Any]:
        roles = {"frequency": FREQUENCY, "mass": Role("mass", positive=True), "pinning": _bond_role(given)}
        found: dict[str, Any] = {
            name: each_mode(reader, given[name], ("system", cls.keys[0], name), role, sizes)
            for name, role in roles.items()
            if name in given
        }
        return found | ({"unit": Units(reader.units)["stiffness"].label} if "mass" in given else {})

    def _with_bonds(self, reader: Reader, given: dict[str, Any], sizes: list[int]) -> Self:
        name = "spring" if "mass" in given else "bond"
        key, counts = ("system", self.keys[0], name), [len(self.pairs(size)) for size in sizes]
        if name not in given and max(sizes) > 1:
            raise reader.error(key[:-1], f"the key {name} is missing. Add it.")
        if is_one_number(value := given.get(name, 0.0)):
            entries = reader.number(value, key, _bond_role(given), mode=MODE)
        else:
            entries = reader.array(value, key, _bond_role(given), first=self.first_bond())
            if len(counts) > 1 or np.shape(entries) != (counts[0],):
                walls = ", those to a wall among them" * bool((self.pairs(sizes[0]) == WALL).any())
                listed = f", or a list of {counts[0]}: one for each {name}{walls}" * (len(counts) == 1)
                raise reader.error(key, f"give one number or expression{listed}.")
        return type(self)(**plain_fields(self) | {name: entries})

    @classmethod
    def restore(cls, stored: dict[str, Any]) -> Self:
        given = stored[cls.keys[0]]
        return cls(**{name: value if name == "ends" else restored(value) for name, value in given.items()})

    def as_plain(self) -> dict[str, Any]:
        own = plain_fields(self)
        first = next(name for name in ("modes", "shape") if name in own)
        return {self.keys[0]: {first: own[first]} | own}

    @property
    def entries(self) -> object:
        return [self.size, self.frequency, self.bond, self.mass, self.spring, self.pinning]

    @property
    def has_masses(self) -> bool:
        return self.mass is not None

    def masses_at(self, point: Point, modes: int) -> Array | None:
        return None if self.mass is None else point.per_mode(self.mass, modes)

    def band_order(self, modes: int) -> Array | None:
        if modes < _LARGE:
            return None
        return order if 8 * self._width(modes, order := self._narrow_order(modes)) < modes else None

    def _narrow_order(self, modes: int) -> Array:
        return np.arange(modes)

    def _width(self, modes: int, order: Array | None) -> int:
        pairs, places = self.pairs(modes), np.arange(modes) if order is None else np.argsort(order)
        return int(np.ptp(places[pairs[(pairs != WALL).all(axis=1)]], axis=1).max(initial=0))

    def diagonals(self, modes: int) -> int:
        return 1 + self._width(modes, self.band_order(modes))

    def build(self, point: Point, modes: int, units: Units) -> System:
        pairs, entries = self.pairs(modes), self.bond if self.spring is None else self.spring
        assert entries is not None
        strengths = point.per_mode(entries, len(pairs), self.first_bond())
        if (order := self.band_order(modes)) is not None:
            return self._banded(point, order, strengths, units)
        # The last row and column are the wall's.
        bonds = np.zeros((*strengths.shape[:-1], modes + 1, modes + 1))
        np.add.at(bonds.T, (pairs[:, 1], pairs[:, 0]), strengths.T)
        bonds = bonds + bonds.mT
        if (masses := self.masses_at(point, modes)) is None:
            assert self.frequency is not None
            frequencies = point.per_mode(self.frequency, modes)
            return DenseSystem(frequencies, diagonal_matrix(frequencies) + bonds[..., :-1, :-1])
        own = bonds.sum(axis=-1)[..., :-1] + point.per_mode(
            0.0 if self.pinning is None else self.pinning, modes
        )
        return of_masses(masses, (diagonal_matrix(own) - bonds[..., :-1, :-1]) / units["stiffness"].factor)

    def _banded(self, point: Point, order: Array, strengths: Array, units: Units) -> BandedSystem:
        """As `build` and `of_masses` have it."""
        modes, pairs = len(order), self.pairs(len(order))
        inner, places = (pairs != WALL).all(axis=1), np.argsort(order)
        first, second = np.sort(places[pairs[inner]]).T
        bonds = np.zeros((*strengths.shape[:-1], modes, 1 + self._width(modes, order)))
        bonds[..., first, second - first] = strengths[..., inner]
        main = np.eye(1, bonds.shape[-1])
        if (masses := self.masses_at(point, modes)) is None:
            assert self.frequency is not None
            frequencies = point.per_mode(self.frequency, modes)
            return BandedSystem(frequencies, bonds + frequencies[..., order, None] * main, order)
        own = np.zeros((*strengths.shape[:-1], modes + 1))
        for end in pairs.T:
            np.add.at(own.T, end, strengths.T)
        own = own[..., :-1] + point.per_mode(0.0 if self.pinning is None else self.pinning, modes)
        constants = (own[..., order, None] * main - bonds) / units["stiffness"].factor
        frequencies = np.sqrt(np.where(own > 0, own / units["stiffness"].factor / masses, 1.0))
        return BandedSystem(
            frequencies, bands.scaled(constants, (masses * frequencies)[..., order] ** -0.5), order
        )


def _bond_role(given: dict[str, Any]) -> Role:
    return (
        Role("stiffness", unit=str(given["unit"]) if "unit" in given else None) if "mass" in given else ENERGY
    )


def _check_total_modes(reader: Reader, sizes: list[int], key: Key) -> None:
    """Refuse a sweep of too many long systems, before the bonds of each are listed."""
    if sum(sizes) > limits.SWEPT_MODES:
        raise reader.error(
            key,
            f"the {len(sizes):,} lengths of the sweep have {sum(sizes):,} modes in all, over the limit of "
            f"{limits.SWEPT_MODES:,}. Sweep fewer lengths.",
        )


def _ends(reader: Reader, given: dict[str, Any], key: Key) -> list[str] | None:
    if "mass" not in given:
        return None
    typed = given.get("ends", "fixed")
    both = typed if isinstance(typed, list) and len(typed) == 2 else [typed, typed]
    return [reader.choice(end, (*key, "ends"), ("fixed", "free")) for end in both]


def _along(columns: int, rows: int, ends: list[str] | None) -> Array:
    """The bonds from each column of sites to the next, and to the walls."""
    sites = np.pad(np.arange(columns * rows).reshape(columns, rows), ((1, 1), (0, 0)), constant_values=WALL)
    left, right = ends or ("free", "free")
    sites = sites[int(left == "free") : len(sites) - (right == "free")]
    return np.stack([sites[:-1].ravel(), sites[1:].ravel()], axis=-1)


@dataclass(frozen=True, eq=False, kw_only=True)
class Chain(Sites):
    """Bond u joins the modes u and u + 1, so that to the left wall is bond 0."""

    keys = ("chain",)
    modes: Entry
    ends: list[str] | None = None

    @classmethod
    def read(cls, reader: Reader, given: dict[str, Any]) -> Self:
        key, chain = ("system", "chain"), cls._given(reader, given["chain"], ["modes"], ["ends"])
        sizes = sizes_of(reader, modes := reader.number(chain["modes"], (*key, "modes"), _COUNT), key)
        _check_total_modes(reader, sizes, key)
        sites = cls(modes=modes, ends=_ends(reader, chain, key), **cls._sites(reader, chain, sizes))
        return sites._with_bonds(reader, chain, sizes)

    @property
    def size(self) -> Entry:
        return self.modes

    def pairs(self, modes: int) -> Array:
        return _along(modes, 1, self.ends)

    def first_bond(self) -> int:
        return 0 if self.ends and self.ends[0] == "fixed" else 1


@dataclass(frozen=True, eq=False, kw_only=True)
class Lattice(Sites):
    """`shape` is [length, width]. Modes count across the width first, and `ends` close the length."""

    keys = ("lattice",)
    shape: Any
    ends: list[str] | None = None

    @classmethod
    def read(cls, reader: Reader, given: dict[str, Any]) -> Self:
        key, lattice = ("system", "lattice"), cls._given(reader, given["lattice"], ["shape"], ["ends"])
        if not isinstance(lattice["shape"], list) or len(lattice["shape"]) != 2:
            raise reader.error((*key, "shape"), "expected [length, width], such as [8, 3].")
        length, width = (
            reader.number(count, (*key, "shape", at), _COUNT, sweepable=at == 0)
            for at, count in enumerate(lattice["shape"])
        )
        sizes = [width * size for size in sizes_of(reader, length, key)]
        if max(sizes) > limits.SPARSE_MODES:
            raise reader.error(
                (*key, "shape"),
                f"{max(sizes):,} modes are over the limit of {limits.SPARSE_MODES:,}. Use fewer.",
            )
        _check_total_modes(reader, sizes, key)
        sites = cls(
            shape=[length, width], ends=_ends(reader, lattice, key), **cls._sites(reader, lattice, sizes)
        )
        return sites._with_bonds(reader, lattice, sizes)

    @property
    def size(self) -> Entry:
        length, width = self.shape
        return f"=({length.lstrip('=')}) * {width}" if isinstance(length, str) else int(length * width)

    def pairs(self, modes: int) -> Array:
        sites = np.arange(modes).reshape(-1, int(self.shape[1]))
        across = np.stack([sites[:, :-1].ravel(), sites[:, 1:].ravel()], axis=-1)
        return np.concatenate([_along(*sites.shape, self.ends), across])

    def _narrow_order(self, modes: int) -> Array:
        """Count along the length first if the lattice is wide, so that the band spans its short side.

        A lattice that fits a full matrix keeps the plain order, in which `potential_band` is stored. All the
        lengths of a sweep share one order, since their bands are stored in one array.
        """
        length, width = self.shape
        if width > _WIDE and (modes > limits.MODES or isinstance(length, str)):
            return np.arange(modes).reshape(-1, int(width)).T.ravel()
        return np.arange(modes)


@dataclass(frozen=True, eq=False, kw_only=True)
class BondNetwork(Sites):
    """A bond is [u, v], or [u, v, strength] if it has one of its own."""

    keys = ("network",)
    modes: int
    bonds: Array

    @classmethod
    def read(cls, reader: Reader, given: dict[str, Any]) -> Self:
        key, network = ("system", "network"), cls._given(reader, given["network"], ["modes", "bonds"], [])
        modes = reader.number(network["modes"], (*key, "modes"), _COUNT, False)
        rows, name = network["bonds"], "spring" if "mass" in network else "bond"
        if isinstance(rows, dict):
            rows = reader.file(
                reader.section(rows, (*key, "bonds"), ["file"])["file"], (*key, "bonds")
            ).values
        rows = rows.tolist() if isinstance(rows, np.ndarray) else rows
        if not (
            isinstance(rows, list)
            and rows
            and all(isinstance(row, list) and len(row) in (2, 3) for row in rows)
        ):
            raise reader.error(
                (*key, "bonds"), f"expected a list such as [[1, 2], [2, 3]], or [u, v, {name}] for each."
            )
        mode = Role(lowest=1, highest=modes, whole=True)
        pairs = reader.array([row[:2] for row in rows], (*key, "bonds"), mode, sweepable=False)
        seen: set[frozenset[int]] = set()
        for at, pair in enumerate(map(frozenset, pairs.tolist())):
            if len(pair) < 2 or pair in seen:
                raise reader.error(
                    (*key, "bonds", at), "this joins a mode to itself, or repeats a bond. Remove it."
                )
            seen.add(pair)
        if any(len(row) == 3 for row in rows):
            if any(len(row) == 2 for row in rows) and not is_one_number(network.get(name)):
                raise reader.error(
                    (*key, "bonds"), f"some bonds have no {name}. Add it there, or one {name} for them."
                )
            network[name] = [row[2] if len(row) == 3 else network[name] for row in rows]
        sites = cls(modes=modes, bonds=pairs, **cls._sites(reader, network, [modes]))
        return sites._with_bonds(reader, network, [modes])

    @property
    def size(self) -> int:
        return self.modes

    def pairs(self, modes: int) -> Array:
        return self.bonds - 1

    def _narrow_order(self, modes: int) -> Array:
        return self._by_cuthill_and_mckee

    @cached_property
    def _by_cuthill_and_mckee(self) -> Array:
        from scipy.sparse import coo_array, csgraph

        graph = coo_array((np.ones(len(self.bonds)), tuple(self.pairs(self.modes).T)), (self.modes,) * 2)
        return np.array(csgraph.reverse_cuthill_mckee(graph.tocsr()), int)
