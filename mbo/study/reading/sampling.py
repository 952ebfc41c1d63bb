"""Thins a large sweep, so that a test of its models before a run takes about a second.

A fault at a point that the sample leaves out is found by the run itself.
"""

from dataclasses import replace
from math import prod

import numpy as np

from mbo.numerics.arrays import Array
from mbo.study.study import Study
from mbo.study.sweep.entries import Grid

_SECONDS = 1.0  # The time that one pass over the sample may take.
_FEWEST_VALUES = 3  # A name keeps at least its first, its lowest and its highest value.
_LARGEST_BAND = 15_000_000  # Testing a band of so many numbers takes five copies of it, or 600 MB.


def is_testable(study: Study) -> bool:
    """Tell whether a model is small enough to be built before the run. If not, the run finds its faults."""
    modes = study.modes
    return study.system.band_order(modes) is None or modes * study.system.diagonals(modes) <= _LARGEST_BAND


def thinned(study: Study, names: set[str]) -> Study:
    """Return the study with few enough values of `names` that a model can be built for every combination.

    A small sweep is returned whole. Of a large one, each name keeps its first value, its extremes, and values
    that are evenly spread between those. The sample depends on the study alone, and not on the machine.
    """
    counts = {name: len(grid) for name, grid in study.grids.items() if name in names}
    if study.structure is not None:  # its files are looked up by position
        counts.pop(study.swept_length or "", None)
    most_points = _SECONDS / _seconds_for_a_model(study)
    while prod(counts.values()) > most_points and max(counts.values(), default=0) > _FEWEST_VALUES:
        longest = max(counts, key=counts.__getitem__)
        counts[longest] = max(_FEWEST_VALUES, counts[longest] * 3 // 4)
    fewer = {
        name: _taken(study.grids[name], _spread(study.grids[name].cached_points, count))
        for name, count in counts.items()
        if count < len(study.grids[name])
    }
    return replace(study, grids=study.grids | fewer) if fewer else study


def _seconds_for_a_model(study: Study) -> float:
    """Estimate the time to build the model of one point and to test its stability.

    Each coefficient is a rough time in seconds. A dense matrix of n modes takes n² steps to fill and n³ to
    factorise, and a band of b diagonals takes n b and n b². Random draws and a swept length add fixed costs.
    """
    modes = study.modes
    if study.crystal is not None:  # Most of the time goes to gathering the masses of its layers.
        system = 1e-2
    elif study.system.band_order(modes) is None:
        system = 5e-6 + 3e-8 * modes**2 + 1e-10 * modes**3
    else:
        diagonals = study.system.diagonals(modes)
        system = 1e-3 + modes * (5e-7 + 5e-8 * diagonals + 1e-10 * diagonals**2)
    return system + 5e-5 * (study.ensemble is not None) + 1e-3 * (study.swept_length is not None)


def _spread(values: Array, count: int) -> Array:
    """Return up to `count` positions: the first, and others from the lowest value to the highest."""
    ranks = np.linspace(0, len(values) - 1, count - 1).round().astype(int)
    return np.union1d([0], np.argsort(values, kind="stable")[ranks])


def _taken(grid: Grid, positions: Array) -> Grid:
    """Return the values of a swept name, or the cases of a table, at these positions."""
    if grid.table:
        return Grid(table={name: _taken(column, positions) for name, column in grid.table.items()})
    return Grid(grid.cached_points[positions], unit=grid.unit)
