"""Reading a stage's result, wherever it is kept."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from mbo.datasets.layout import PER_MODE, Layout
from mbo.model.hamiltonian import Hamiltonian
from mbo.model.states import InitialState
from mbo.numerics.arrays import Array
from mbo.study.block import Block
from mbo.study.initial import Initial
from mbo.study.study import Study
from mbo.study.sweep.regions import Region, whole


class Result(ABC):
    def __init__(self, layout: Layout, warnings: dict[str, str]) -> None:
        self.layout, self.warnings = layout, warnings  # by their causes
        self.notes: list[str] = []
        self._ranges: dict[str, tuple[float, float]] = {}

    @property
    def study(self) -> Study:
        return self.layout.study

    @abstractmethod
    def read(self, name: str, region: Region) -> Array:
        """Values in the study's units, with a leading axis for every swept name."""

    def everywhere(self, name: str) -> Array:
        return self.read(name, whole(self.study.shape))

    def range_of(self, name: str) -> tuple[float, float]:
        """Over the whole sweep. It is read once, however many tiles ask."""
        if name not in self._ranges:
            values = self.everywhere(name)
            self._ranges[name] = float(np.fmin.reduce(values, None)), float(np.fmax.reduce(values, None))
        return self._ranges[name]

    def first_of(self, found: Array) -> Iterator[tuple[tuple[int, ...], str]]:
        """If `found` is true anywhere: its first index, and words for that point and how many are like it."""
        if found.any():
            index = tuple(int(position) for position in np.unravel_index(found.argmax(), found.shape))
            others = int(found.any(axis=tuple(range(len(self.study.shape), found.ndim))).sum()) - 1
            more = f" (and {others:,} more point{'s' * (others > 1)})" if others else ""
            yield index, self.study.describe(index) + more


class InMemory(Result):
    def __init__(self, layout: Layout, arrays: dict[str, Array]) -> None:
        super().__init__(layout, {})
        self.arrays = arrays

    def read(self, name: str, region: Region) -> Array:
        parts = tuple(part if has else slice(None) for part, has in zip(region, self.layout.swept(name)))
        return np.asarray(self.arrays[name][parts])


def merged_warnings(results: Iterable[Result]) -> dict[str, str]:
    """One for each cause: the fullest, since a later stage adds to what an earlier one has said."""
    merged: dict[str, str] = {}
    for cause, text in (item for result in results for item in result.warnings.items()):
        merged[cause] = max(merged.get(cause, ""), text, key=len)
    return merged


def warning_attributes(warnings: dict[str, str]) -> dict[str, str]:
    return {"warnings": "\n".join(warnings.values()), "warning_causes": "\n".join(warnings)}


def merged_notes(results: Iterable[Result]) -> list[str]:
    """Return the notes of several results in order, with each note once."""
    return list(dict.fromkeys(note for result in results for note in result.notes))


def note_attributes(notes: list[str]) -> dict[str, str]:
    """Return the attribute in which a dataset keeps its notes, one to a line."""
    return {"notes": "\n".join(notes)}


def mode_positions(dim: str, modes: int, most: int) -> Array:
    """Where the entries of a short chain lie along a dimension that fits the longest."""
    return np.concatenate([start * most + np.arange(modes) for start in range(PER_MODE[dim])])


def padded(values: Array, core: tuple[int, ...]) -> Array:
    """With NaN after the last terms or poles, of which other points may have more."""
    leading = values.ndim - len(core)
    if values.shape[leading:] == core:
        return values
    widths = [(0, 0)] * leading + [(0, a - b) for a, b in zip(core, values.shape[leading:])]
    return np.pad(values, widths, constant_values=np.nan)


@dataclass(frozen=True)
class Inputs:
    """What a stage is given for a block of points. Its methods return values in the solvers' units."""

    block: Block
    results: dict[str, Result]  # of the stages that it reads

    @property
    def study(self) -> Study:
        return self.block.study

    @property
    def times(self) -> Array | None:
        return (
            None if self.study.times is None else self.study.times.points() / self.study.units["time"].factor
        )

    @property
    def frequencies(self) -> Array | None:
        return None if self.study.frequencies is None else self.study.frequencies.points().astype(float)

    def initial_state(self, system: Hamiltonian) -> InitialState:
        return (self.study.initial or Initial()).build(
            self.block.point, system, self.study.units, self.study.classical
        )

    def has(self, stage: str, name: str) -> bool:
        return name in self.results[stage].layout.variables

    def read(self, stage: str, name: str) -> Array:
        if self.has(stage, f"{name}_real"):
            return self.read(stage, f"{name}_real") + 1j * self.read(stage, f"{name}_imag")
        result, block = self.results[stage], self.block
        variable, values = result.layout.variables[name], result.read(name, block.region)
        for axis, dim in enumerate(variable.dims, len(block.shape)):
            if dim in PER_MODE and block.modes < self.study.modes:
                values = values.take(mode_positions(dim, block.modes, self.study.modes), axis)
        factor = result.layout.unit(name).factor
        return values if factor == 1 else np.asarray(values / factor)

    def shared(self, values: Array) -> Array:
        """With length 1 along each swept name that the values do not depend on, so that work is shared."""
        for axis in range(len(self.block.shape)):
            if values.shape[axis] > 1 and (values == (first := values.take([0], axis))).all():
                values = first
        return values
