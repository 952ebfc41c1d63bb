"""Reads the systems that are typed as sites and bonds: `chain`, `lattice` and `network`."""

from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from mbo.study import limits
from mbo.study.origin import Key
from mbo.study.reading.keys.keywords import Section
from mbo.study.reading.keys.system_keys import (
    BOND_FILE,
    CHAIN,
    LATTICE,
    NETWORK,
    OF_MASSES,
    OF_OSCILLATORS,
    forms_of_sites,
)
from mbo.study.reading.per_mode import bond_end, each_mode, is_one_number
from mbo.study.reading.sweep.dimensions import sizes_of
from mbo.study.reading.values import ENERGY, FREQUENCY, MASS, Reader, Role
from mbo.study.sweep.entries import MODE
from mbo.study.systems.networks import WALL, BondNetwork, Chain, Lattice, Sites

_COUNT = Role(lowest=1, highest=limits.SPARSE_MODES, whole=True)
_Sites = TypeVar("_Sites", bound=Sites)


def read_chain(reader: Reader, value: Any) -> Chain:
    """Read `system.chain`, whose number of modes may be swept."""
    key = ("system", "chain")
    typed = _section(reader, value, key, CHAIN)
    modes = reader.number(typed["modes"], (*key, "modes"), _COUNT)
    sizes = sizes_of(reader, modes, key)
    _check_total_modes(reader, sizes, key)
    return _with_values(reader, Chain(modes=modes, ends=_ends(reader, typed, key)), typed, sizes)


def read_lattice(reader: Reader, value: Any) -> Lattice:
    """Read `system.lattice`, whose length may be swept."""
    key = ("system", "lattice")
    typed = _section(reader, value, key, LATTICE)
    if not isinstance(typed["shape"], list) or len(typed["shape"]) != 2:
        raise reader.error((*key, "shape"), "expected [length, width], such as [8, 3].")
    length = reader.number(typed["shape"][0], (*key, "shape", 0), _COUNT)
    width = reader.number(typed["shape"][1], (*key, "shape", 1), _COUNT, sweepable=False)
    sizes = [width * columns for columns in sizes_of(reader, length, key)]
    if max(sizes) > limits.SPARSE_MODES:
        raise reader.error(
            (*key, "shape"), f"{max(sizes):,} modes are over the limit of {limits.SPARSE_MODES:,}. Use fewer."
        )
    _check_total_modes(reader, sizes, key)
    return _with_values(reader, Lattice(shape=[length, width], ends=_ends(reader, typed, key)), typed, sizes)


def read_network(reader: Reader, value: Any) -> BondNetwork:
    """Read `system.network`. A bond is typed as [u, v], or as [u, v, strength] if it has its own."""
    typed = _section(reader, value, ("system", "network"), NETWORK)
    modes = reader.number(typed["modes"], ("system", "network", "modes"), _COUNT, sweepable=False)
    key, rows, name = ("system", "network", "bonds"), typed["bonds"], _bond_name(typed)
    if isinstance(rows, dict):
        rows = reader.file(reader.section(rows, key, BOND_FILE)["file"], key).values
    rows = rows.tolist() if isinstance(rows, np.ndarray) else rows
    if not (isinstance(rows, list) and rows and all(isinstance(r, list) and len(r) in (2, 3) for r in rows)):
        raise reader.error(key, f"expected a list such as [[1, 2], [2, 3]], or [u, v, {name}] for each.")
    ends = [[bond_end(reader, end, (*key, index)) for end in row[:2]] for index, row in enumerate(rows)]
    pairs = reader.array(ends, key, Role(lowest=1, highest=modes, whole=True), sweepable=False)
    seen: set[frozenset[int]] = set()
    for index, pair in enumerate(map(frozenset, pairs.tolist())):
        if len(pair) < 2 or pair in seen:
            raise reader.error((*key, index), "this joins a mode to itself, or repeats a bond. Remove it.")
        seen.add(pair)
    if any(len(row) == 3 for row in rows):
        if any(len(row) == 2 for row in rows) and not is_one_number(typed.get(name)):
            raise reader.error(key, f"some bonds have no {name}. Add it there, or one {name} for them.")
        typed[name] = [row[2] if len(row) == 3 else typed[name] for row in rows]
    return _with_values(reader, BondNetwork(modes=modes, bonds=pairs), typed, [modes])


def _section(reader: Reader, value: Any, key: Key, sites: Section) -> dict[str, Any]:
    """Check the keys, which are either those of oscillators or those of masses."""
    of_oscillators, of_masses = forms_of_sites(sites)
    names = reader.keys_of(value, key, ", ".join(of_masses.offered)).keys()
    if names & set(OF_MASSES) and not names & set(OF_OSCILLATORS):
        return reader.section(value, key, of_masses)
    if mixed := sorted(names & {*OF_MASSES, "ends"}):
        raise reader.error((*key, mixed[0]), "give either frequency and bond, or mass and spring.")
    return reader.section(value, key, of_oscillators)


def _with_values(reader: Reader, sites: _Sites, typed: dict[str, Any], sizes: list[int]) -> _Sites:
    """Return `sites`, which so far has only its shape, with the values of its sites and bonds."""
    key, bond_role = ("system", sites.keys[0]), ENERGY
    values: dict[str, Any] = {}
    if "mass" in typed:
        bond_role = Role("stiffness", unit=str(typed["unit"]) if "unit" in typed else None)
        values["unit"] = reader.stored_units["stiffness"].label
    for name, role in (("frequency", FREQUENCY), ("mass", MASS), ("pinning", bond_role)):
        if name in typed:
            values[name] = each_mode(reader, typed[name], (*key, name), role, sizes)
    name = _bond_name(typed)
    if name not in typed and max(sizes) > 1:
        raise reader.error(key, f"the key {name} is missing. Add it.")
    strengths = typed.get(name, 0.0)
    if is_one_number(strengths):
        values[name] = reader.number(strengths, (*key, name), bond_role, mode=MODE)
    else:
        values[name] = reader.array(strengths, (*key, name), bond_role, first=sites.first_bond())
        pairs = sites.pairs(sizes[0])
        if len(sizes) > 1 or np.shape(values[name]) != (len(pairs),):
            walls = ", those to a wall among them" if (pairs == WALL).any() else ""
            listed = f", or a list of {len(pairs)}: one for each {name}{walls}" if len(sizes) == 1 else ""
            raise reader.error((*key, name), f"give one number or expression{listed}.")
    return replace(sites, **values)


def _bond_name(typed: dict[str, Any]) -> str:
    return "spring" if "mass" in typed else "bond"


def _check_total_modes(reader: Reader, sizes: list[int], key: Key) -> None:
    """Refuse a sweep of too many long systems, before the bonds of each are listed."""
    if sum(sizes) > limits.SWEPT_MODES:
        raise reader.error(
            key,
            f"the {len(sizes):,} lengths of the sweep have {sum(sizes):,} modes in all, over the limit of "
            f"{limits.SWEPT_MODES:,}. Sweep fewer lengths.",
        )


def _ends(reader: Reader, typed: dict[str, Any], key: Key) -> list[str] | None:
    """Read whether the left and the right end are tied to a wall. Oscillators have no walls."""
    if "mass" not in typed:
        return None
    ends = typed.get("ends", CHAIN["ends"].default)
    both = ends if isinstance(ends, list) and len(ends) == 2 else [ends, ends]
    return [reader.choice(end, (*key, "ends"), CHAIN["ends"].value.options) for end in both]
