"""Reading a stage's result, wherever it is kept."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from mbo.numerics.arrays import Array
from mbo.pipeline.layout import PER_MODE, Layout
from mbo.study.model import Model
from mbo.study.regions import Region, whole


class Result(Protocol):
    layout: Layout
    warnings: list[str]

    def read(self, name: str, region: Region) -> Array:
        """Values in the study's units, with a leading axis for every swept name."""


@dataclass
class InMemory:
    layout: Layout
    arrays: dict[str, Array]
    warnings: list[str] = field(default_factory=list)

    def read(self, name: str, region: Region) -> Array:
        parts = tuple(part if has else slice(None) for part, has in zip(region, self.layout.swept(name)))
        return np.asarray(self.arrays[name][parts])


def everywhere(result: Result, name: str) -> Array:
    return result.read(name, whole(result.layout.study.shape))


def first_of(result: Result, found: Array) -> Iterator[tuple[tuple[int, ...], str]]:
    """If `found` is true anywhere: its first index, and words for that point and how many are like it."""
    if found.any():
        study = result.layout.study
        index = tuple(int(position) for position in np.unravel_index(found.argmax(), found.shape))
        others = int(found.any(axis=tuple(range(len(study.shape), found.ndim))).sum()) - 1
        yield (
            index,
            study.describe(index) + (f" (and {others:,} more point{'s' * (others > 1)})" if others else ""),
        )


def mode_positions(dim: str, modes: int, most: int) -> Array:
    """Where the entries of a short chain lie along a dimension that fits the longest."""
    return np.concatenate([start * most + np.arange(modes) for start in range(PER_MODE[dim])])


@dataclass(frozen=True)
class Inputs:
    """The upstream results at a model's points, in the solvers' units."""

    model: Model
    results: dict[str, Result]

    def has(self, stage: str, name: str) -> bool:
        return name in self.results[stage].layout.variables

    def read(self, stage: str, name: str) -> Array:
        if not self.has(stage, name):
            return self.read(stage, f"{name}_real") + 1j * self.read(stage, f"{name}_imag")
        result, study = self.results[stage], self.model.study
        variable, values = result.layout.variables[name], result.read(name, self.model.region)
        for axis, dim in enumerate(variable.dims, len(study.shape)):
            if dim in PER_MODE and self.model.modes < study.modes:
                values = values.take(mode_positions(dim, self.model.modes, study.modes), axis)
        return np.asarray(values / study.units[variable.quantity].factor)
