"""Finds the points that two sweeps have in common, by their values and never by their positions."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mbo.numerics.arrays import Array
from mbo.study.form import to_plain
from mbo.study.study import Study
from mbo.study.sweep.entries import Grid, Point

ABSENT = -1  # the position of a value that the earlier sweep lacks
# Two ranges can give one value with different rounding, such as 0.3 and 0.30000000000000004. Values count as
# equal within this share of their size, as long as that is also a negligible share of the range's step.
_ROUNDING, _SHARE_OF_A_STEP = 1e-14, 1e-9


def earlier_positions(study: Study, earlier: Study) -> list[Array] | None:
    """Return where each value of a study's sweep lies in an earlier sweep.

    Only the sweeps are compared. The caller must make sure that the rest of the two studies is the same.

    Returns
    -------
    list of (value,) or None
        For each dimension, the position of each of its values in the earlier sweep, or `ABSENT`. It is None
        if the sweeps differ in their names, units or columns, or if the order of a table's rows matters.
    """
    if _meaning(study) != _meaning(earlier) or _uses_row_numbers(study):
        return None
    return [_positions(grid, earlier.grids[name]) for name, grid in study.grids.items()]


def with_sweep(study: Study, grids: dict[str, Grid]) -> Study:
    """Return the study with another sweep, and with only those of its swept structures that this one names.

    Raises
    ------
    KeyError
        If the sweep names a structure that the study lacks.
    """
    structure = study.structure
    if structure is None or structure.swept is None:
        return replace(study, grids=grids)
    names = dict.fromkeys(Point(grids).values[structure.swept].ravel().tolist())
    molecules = {name: structure.molecules[name] for name in names}
    variants = [list(structure.molecules).index(name) for name in names]
    system = replace(structure, molecules=molecules, masses=[structure.masses[at] for at in variants])
    baths = {name: bath.for_structures(variants) for name, bath in study.baths.items()}
    return replace(study, grids=grids, system=system, baths=baths)


def reordered(study: Study, orders: list[Array]) -> Study:
    """Return the study with the values of each dimension in another order, for computing but not storing."""

    def taken(grid: Grid, order: Array) -> Grid:
        if grid.table:
            return replace(grid, table={name: taken(column, order) for name, column in grid.table.items()})
        return Grid(grid.points()[order], unit=grid.unit)

    grids = {name: taken(grid, order) for (name, grid), order in zip(study.grids.items(), orders)}
    return replace(study, grids=grids)


def _meaning(study: Study) -> object:
    units = {(dim, column): grid.unit for column, (dim, grid) in study.columns.items()}
    return list(study.grids), study.swept_names, units


def _uses_row_numbers(study: Study) -> bool:
    """Tell whether any entry might use the name of a table by itself, which stands for the row's number."""
    tables = [re.escape(name) for name, grid in study.grids.items() if grid.table]
    if not tables:
        return False
    bare_name = re.compile(rf"(?<![\w.])(?:{'|'.join(tables)})(?![\w.])")
    plain = to_plain(replace(study, parameters=None, stages=None))
    del plain["sweep"]
    return any(
        bare_name.fullmatch(text.removeprefix("-")) or (text.startswith("=") and bare_name.search(text))
        for text in _texts(plain)
    )


def _texts(plain: object) -> Iterator[str]:
    if isinstance(plain, str):
        yield plain
    elif isinstance(plain, list | tuple | dict):
        for item in plain.values() if isinstance(plain, dict) else plain:
            yield from _texts(item)


def _positions(grid: Grid, earlier: Grid) -> Array:
    known = {row: position for position, row in enumerate(_rows(earlier))}
    exact = np.array([known.get(row, ABSENT) for row in _rows(grid)])
    ranges = [one.points() for one in (grid, earlier) if one.num is not None and one.num > 1]
    values, old = grid.points(), earlier.points()
    if not ranges or "U" in (values.dtype.kind, old.dtype.kind):
        return exact
    step = min(np.abs(np.diff(points)).min() for points in ranges)
    allowed = np.minimum(_ROUNDING * np.abs(values), _SHARE_OF_A_STEP * step)
    order = np.argsort(old)
    nearest = order[np.searchsorted(old[order], values - allowed).clip(max=len(old) - 1)]
    return np.where((exact == ABSENT) & (np.abs(old[nearest] - values) <= allowed), nearest, exact)


def _rows(grid: Grid) -> Iterator[tuple[object, ...]]:
    """Return the content at each position: one value, or the cells in a row of a table of cases."""
    columns = [grid.table[name] for name in sorted(grid.table)] if grid.table else [grid]
    return zip(*(column.points().tolist() for column in columns))
