"""The shape of a stage's dataset for a study: its variables, dimensions and coordinates."""

from dataclasses import dataclass
from functools import cached_property
from math import prod

import numpy as np

from mbo.datasets.variables import Dimension, Variable, Variables
from mbo.model.drive import cycle_phases
from mbo.numerics.arrays import Array
from mbo.study.study import Study
from mbo.study.sweep.entries import Grid
from mbo.study.sweep.regions import Region, Shape
from mbo.study.units import Unit

FORMAT_VERSION = 1
WORD_LENGTH = 40
PER_MODE = {"mode": 1, "mode2": 1, "normal_mode": 1, "quadrature": 2, "quadrature2": 2}
# No sweep may take these names. As with `reserved` variables, never add to them.
RESERVED_DIMENSIONS = frozenset(
    {"time", "frequency", "bath", "bath2", "state", "state2", "level", "method", "check", "sample", *PER_MODE}
    | {"response_term", "noise_term", "pole", "status_length"}
)


def _points(grid: Grid | None) -> Array:
    return np.empty(0) if grid is None else grid.points().astype(float)


def checked_times(study: Study) -> Array:
    """The positions of the few times at which a second method checks the EOM. The last is one."""
    later = np.flatnonzero(_points(study.times) > 0)
    if len(later) <= 4:
        return later if len(later) else np.zeros(1, int)
    return np.unique(later[(len(later) - 1) // np.array([100, 20, 4, 1])])


def _modes(study: Study) -> range:
    return range(1, study.modes + 1)


# Those that several stages have. A second index of one kind ends in 2.
_DIMENSIONS = {
    "time": Dimension("time", lambda study: _points(study.times), "time"),
    "checked_time": Dimension("time", lambda study: _points(study.times)[checked_times(study)], "time"),
    "frequency": Dimension("frequency", lambda study: _points(study.frequencies), "energy"),
    "phase": Dimension(
        "phase of the drive", lambda study: cycle_phases(study.drive.harmonics if study.drive else 0)
    ),
    "bath": Dimension("name of the bath", lambda study: list(study.baths)),
    "mode": Dimension("mode", _modes),
    "atom": Dimension("atom", lambda study: study.structure.atom_numbers() if study.structure else []),
    "normal_mode": Dimension("normal mode of H_S, by ascending frequency", _modes),
    "quadrature": Dimension(
        "position or momentum", lambda study: [f"{letter}{mode}" for letter in "QP" for mode in _modes(study)]
    ),
}


@dataclass(frozen=True, eq=False)
class Layout:
    """Variables go by their declared names, and dimensions by the names that they are `stored` under."""

    stage: str
    study: Study  # with only the keys that the stage depends on
    declared: Variables
    own_dimensions: dict[str, Dimension]
    modules: tuple[str, ...]  # that declare the stage, and that it loads by name

    @cached_property
    def variables(self) -> Variables:
        return {name: variable for name, variable in self.declared.items() if self._applies(variable)}

    def _applies(self, variable: Variable) -> bool:
        grids = {
            "time": self.study.times,
            "checked_time": self.study.times,
            "frequency": self.study.frequencies,
        }
        has_grids = all(grids[dim] is not None for dim in variable.dims if dim in grids)
        return has_grids and all(condition(self.study) for condition in variable.conditions)

    def stored(self, name: str) -> str:
        """The name of a variable or a dimension in the dataset, where swept names come first."""
        while name in self.study.columns:
            name += "_"
        return name

    def dimension(self, dim: str) -> Dimension:
        return (_DIMENSIONS | self.own_dimensions)[dim.removesuffix("2")]

    @cached_property
    def _swept(self) -> dict[str, list[bool]]:
        names = {
            name: (variable.swept or (lambda study: set(study.grids)))(self.study)
            for name, variable in self.variables.items()
        }
        return {name: [swept in own for swept in self.study.grids] for name, own in names.items()}

    def swept(self, name: str) -> list[bool]:
        """Whether each swept name is a dimension of a variable."""
        return self._swept[name]

    def dims(self, name: str) -> tuple[str, ...]:
        swept = (swept for swept, has in zip(self.study.grids, self.swept(name)) if has)
        return (*swept, *map(self.stored, self.variables[name].dims))

    def index(self, name: str, region: Region) -> Region:
        """Where a region lies in the stored variable."""
        return tuple(part for part, has in zip(region, self.swept(name)) if has)

    def leading(self, name: str, shape: Shape) -> Shape:
        """The shape of a block of points, with length 1 for the names that a variable lacks."""
        return tuple(size if has else 1 for size, has in zip(shape, self.swept(name)))

    def unit(self, name: str) -> Unit:
        quantity = self.variables[name].quantity
        return self.study.units["number" if quantity in ("flag", "words") else quantity]

    def words(self, name: str) -> list[str]:
        listed = self.variables[name].words
        return list(listed(self.study)) if listed else []

    def attributes(self, name: str) -> dict[str, str]:
        return {"units": self.unit(name).label, "long_name": self.variables[name].long_name}

    @cached_property
    def coordinates(self) -> dict[str, tuple[Array, dict[str, str]]]:
        study, used = self.study, {dim for name in self.variables for dim in self.dims(name)}
        found = {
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
                found[self.stored(dim)] = (np.asarray(dimension.labels(study)), attributes)
        return found

    @cached_property
    def case_columns(self) -> dict[str, tuple[str, Array, dict[str, str]]]:
        """The columns of tables of cases, which are further coordinates along their dimension."""
        return {
            column: (dim, grid.points(), {"units": grid.unit or "1", "long_name": column})
            for column, (dim, grid) in self.study.columns.items()
            if column != dim and dim in self.coordinates
        }

    def length(self, dim: str) -> int:
        """Of a dimension as it is stored; an estimate if it has no labels."""
        return (
            len(self.coordinates[dim][0]) if dim in self.coordinates else self.dimension(dim.rstrip("_")).size
        )

    @cached_property
    def _bytes_a_point(self) -> dict[str, int]:
        widths, dims = (
            {"flag": 1, "words": WORD_LENGTH},
            {dim for own in self.variables.values() for dim in own.dims},
        )
        lengths = {dim: self.length(self.stored(dim)) for dim in dims}
        return {
            name: widths.get(variable.quantity, 8) * prod(lengths[dim] for dim in variable.dims)
            for name, variable in self.variables.items()
        }

    def size(self, shape: Shape) -> int:
        """The bytes that a block of points takes."""
        return sum(size * prod(self.leading(name, shape)) for name, size in self._bytes_a_point.items())
