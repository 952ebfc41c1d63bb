"""Describes a stage's dataset before it is computed: its variables, dimensions and coordinates.

A *block* is a rectangle of *points*, each of which is one set of values of the study's sweep.

Dimensions
----------
time
    The study's `times`.
checked_time
    Up to four of those times, at which the methods are compared. The last time is among them.
frequency
    The study's `frequencies`.
phase
    The place within one period of a drive or a cycle, 2πt/period. A drive has 32 equal steps for each of its
    harmonics, and a cycle has 128.
stroke
    The names of the protocol's strokes.
parameter
    The names of the parameters that the protocol changes.
bath
    The names of the baths, in the study's order.
mode
    The oscillators of the system, numbered from 1.
atom
    The numbers of a structure's moving atoms.
normal_mode
    The normal modes of the system's Hamiltonian H_S, numbered from 1 by ascending frequency.
vibration
    The normal modes of a structure without its baths, numbered from 1 by ascending frequency.
quadrature
    The positions and then the momenta, labelled Q1…Qn, P1…Pn. Together they make the vector x.
"""

import re
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from math import prod
from typing import Any

import numpy as np

from mbo.datasets.variables import Dimension, Variables, carries_heat, is_cycle
from mbo.model.drive import cycle_phases
from mbo.numerics.arrays import Array
from mbo.study.study import Study
from mbo.study.sweep.entries import Grid
from mbo.study.sweep.regions import Region, Shape
from mbo.study.units import Unit

FORMAT_VERSION = 1
WORD_LENGTH = 40  # the bytes that are set aside for a stored word, such as a status
# The dimensions that grow with the system, and their entries for each mode.
PER_MODE = {"mode": 1, "mode2": 1, "normal_mode": 1, "quadrature": 2, "quadrature2": 2}
# No sweep may take these names. As with `reserved` variables, never add to them.
RESERVED_DIMENSIONS = frozenset(
    {"time", "frequency", "bath", "bath2", "state", "state2", "level", "method", "check", "sample", *PER_MODE}
    | {"response_term", "noise_term", "pole", "status_length"}
)
# The checked times lie at 1/100, 1/20, 1/4 and all of the grid, to see the first slip and the late decay.
_CHECKED_DIVISORS = (100, 20, 4, 1)
# A cycle of strokes is stored as finely as a drive with so many harmonics, which draws its loop smoothly.
_HARMONICS_OF_A_CYCLE = 4


def _points(grid: Grid | None) -> Array:
    return np.empty(0) if grid is None else grid.cached_points.astype(float)


def checked_times(study: Study) -> Array:
    """Return the positions of the few times at which methods are compared, which include the last."""
    later = np.flatnonzero(_points(study.times) > 0)
    if len(later) <= len(_CHECKED_DIVISORS):
        return later if len(later) else np.zeros(1, int)
    return later[sorted({(len(later) - 1) // divisor for divisor in _CHECKED_DIVISORS})]


def stored_phases(study: Study) -> Array:
    """Return the phases 2πt/period at which a limit cycle is stored, or none if nothing is periodic."""
    harmonics = study.drive.harmonics if study.drive else _HARMONICS_OF_A_CYCLE * is_cycle(study)
    return cycle_phases(harmonics) if harmonics else np.empty(0)


def _modes(study: Study) -> range:
    return range(1, study.modes + 1)


_HEAT = re.compile(r"\bheat\b(?! capacity)")  # the word, where it names what a bath gives or takes
# The dimensions that several stages share. The name of a second index of one kind ends in 2.
SHARED_DIMENSIONS = {
    "time": Dimension("time", lambda study: _points(study.times), "time"),
    "checked_time": Dimension("time", lambda study: _points(study.times)[checked_times(study)], "time"),
    "frequency": Dimension("frequency", lambda study: _points(study.frequencies), "energy"),
    "phase": Dimension("phase of the drive", stored_phases),
    "stroke": Dimension(
        "name of the stroke", lambda study: study.protocol.stroke_names if study.protocol else []
    ),
    "parameter": Dimension(
        "parameter that the protocol changes",
        lambda study: list(study.protocol.changed or ()) if study.protocol else [],
    ),
    "bath": Dimension("name of the bath", lambda study: list(study.baths)),
    "mode": Dimension("mode", _modes),
    "atom": Dimension("atom", lambda study: study.structure.atom_numbers() if study.structure else []),
    "normal_mode": Dimension("normal mode of H_S, by ascending frequency", _modes),
    "vibration": Dimension("normal mode of the structure by itself, by ascending frequency", _modes),
    "quadrature": Dimension(
        "position or momentum", lambda study: [f"{letter}{mode}" for letter in "QP" for mode in _modes(study)]
    ),
}


class _Answers(dict[Callable[[Study], Any], Any]):
    """The answer to each question about a study. Each is found once, since many variables ask the same."""

    def __init__(self, study: Study) -> None:
        self._study = study

    def __missing__(self, question: Callable[[Study], Any]) -> Any:
        return self.setdefault(question, question(self._study))


@dataclass(frozen=True, eq=False)
class Layout:
    """The variables, dimensions and coordinates of one stage's dataset for one study.

    The methods take a variable by the name that its stage declares, and a dimension by its `stored` name.
    """

    stage: str
    study: Study  # with only the keys that the stage depends on
    declared: Variables
    own_dimensions: dict[str, Dimension]
    modules: tuple[str, ...]  # that declare the stage, and that it loads by name

    def with_study(self, study: Study) -> "Layout":
        """Return the layout, with all that it has worked out, for a study that differs only in numbers."""
        layout = object.__new__(Layout)
        vars(layout).update(vars(self), study=study)
        return layout

    @cached_property
    def variables(self) -> Variables:
        """The variables, by name, that the stage declares and that apply to this study."""
        study = self.study
        grids = {"time": study.times, "checked_time": study.times, "frequency": study.frequencies}
        lacking = {dim for dim, grid in grids.items() if grid is None}
        holds = _Answers(study).__getitem__
        return {
            name: variable
            for name, variable in self.declared.items()
            if lacking.isdisjoint(variable.dims) and all(map(holds, variable.conditions))
        }

    def stored(self, name: str) -> str:
        """Return the name that a variable or a dimension has in the dataset.

        If the user sweeps the same name, the sweep keeps it, and ours gets a trailing underscore.
        """
        while name in self.study.columns:
            name += "_"
        return name

    def dimension(self, dim: str) -> Dimension:
        """Return the declaration of a dimension, which `mode2` shares with `mode`, and so on."""
        dim = dim.removesuffix("2")
        return self.own_dimensions.get(dim) or SHARED_DIMENSIONS[dim]

    @cached_property
    def _swept(self) -> dict[str, list[bool]]:
        if not self.study.grids:
            return {name: [] for name in self.variables}
        names_by = _Answers(self.study)
        return {
            name: [not variable.swept or swept in names_by[variable.swept] for swept in self.study.grids]
            for name, variable in self.variables.items()
        }

    def swept(self, name: str) -> list[bool]:
        """Return, for each swept name, whether it is a dimension of a variable."""
        return self._swept[name]

    def dims(self, name: str) -> tuple[str, ...]:
        """Return the dimensions of a stored variable, of which the swept ones come first."""
        swept = (swept for swept, has in zip(self.study.grids, self.swept(name)) if has)
        return (*swept, *map(self.stored, self.variables[name].dims))

    def index(self, name: str, region: Region) -> Region:
        """Return the slices at which a region of the sweep lies in a stored variable."""
        return tuple(span for span, has in zip(region, self.swept(name)) if has)

    def leading(self, name: str, shape: Shape) -> Shape:
        """Return the shape of a block of points, with length 1 for the swept names that a variable lacks."""
        return tuple([size if has else 1 for size, has in zip(shape, self._swept[name])])

    @cached_property
    def _units(self) -> dict[str, Unit]:
        units = self.study.units
        return {
            name: each.unit or units["number" if each.quantity in ("flag", "words") else each.quantity]
            for name, each in self.variables.items()
        }

    def unit(self, name: str) -> Unit:
        """Return the unit in which a variable is stored."""
        return self._units[name]

    def words(self, name: str) -> list[str]:
        """Return the words for which a variable's integers stand, or none if it holds plain numbers."""
        listed = self.variables[name].words
        return list(listed(self.study)) if listed else []

    def attributes(self, name: str) -> dict[str, str]:
        """Return the netCDF attributes of a variable."""
        variable = self.variables[name]
        flag = {"ancillary_variables": variable.flagged_by} if variable.flagged_by else {}
        long_name = (
            variable.long_name if carries_heat(self.study) else _HEAT.sub("energy", variable.long_name)
        )
        return {"units": self.unit(name).label, "long_name": long_name} | flag

    @cached_property
    def descriptions(self) -> dict[str, tuple[str, tuple[str, ...], dict[str, str]]]:
        """The stored name, the dimensions and the attributes of each variable."""
        return {name: (self.stored(name), self.dims(name), self.attributes(name)) for name in self.variables}

    @cached_property
    def coordinates(self) -> dict[str, tuple[Array, dict[str, str]]]:
        """The labels and the netCDF attributes of each dimension that has labels, by its stored name."""
        study = self.study
        used = {name for name, *has in zip(study.grids, *self._swept.values()) if any(has)}
        coordinates = {
            name: (values, {"units": study.grids[name].unit or "1", "long_name": name})
            for name, values in study.sweep.items()
            if name in used
        }
        for dim in dict.fromkeys(dim for variable in self.variables.values() for dim in variable.dims):
            if (dimension := self.dimension(dim)).labels:
                attributes = {
                    "units": study.units[dimension.quantity].label,
                    "long_name": dimension.long_name,
                }
                coordinates[self.stored(dim)] = (np.asarray(dimension.labels(study)), attributes)
        return coordinates

    @cached_property
    def case_columns(self) -> dict[str, tuple[str, Array, dict[str, str]]]:
        """The dimension, values and attributes of each column of a table of cases."""
        return {
            column: (dim, grid.points(), {"units": grid.unit or "1", "long_name": column})
            for column, (dim, grid) in self.study.columns.items()
            if column != dim and dim in self.coordinates
        }

    def length(self, dim: str) -> int:
        """Return the length of a dimension, which is only an estimate if it has no labels."""
        return (
            len(self.coordinates[dim][0]) if dim in self.coordinates else self.dimension(dim.rstrip("_")).size
        )

    @cached_property
    def _bytes_a_point(self) -> dict[tuple[bool, ...], int]:
        """The bytes of all the variables that have the same swept names, by the value of `swept`."""
        widths = {"flag": 1, "words": WORD_LENGTH}  # any other quantity is a float of 8 bytes
        dims = {dim for variable in self.variables.values() for dim in variable.dims}
        lengths = {dim: self.length(self.stored(dim)) for dim in dims}
        sizes = defaultdict[tuple[bool, ...], int](int)
        for name, variable in self.variables.items():
            values = prod(map(lengths.__getitem__, variable.dims))
            sizes[tuple(self._swept[name])] += widths.get(variable.quantity, 8) * values
        return sizes

    def size(self, shape: Shape) -> int:
        """Return the bytes that all variables take for a block of points."""
        return sum(size * prod(compress(shape, swept)) for swept, size in self._bytes_a_point.items())
