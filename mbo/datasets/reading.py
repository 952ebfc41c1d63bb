"""Reads a stage's result, whether it is kept in memory or in a file.

A `Result` gives values in the study's units. `Inputs` gives them to a later stage in the solvers' units, in
which ħ = k_B = 1.

A *block* is a rectangle of *points*, each of which is one set of values of the study's sweep.
"""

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
from mbo.study.sweep.regions import Region, point_at, whole

_TIE = 1e-6  # Sizes this close count as equal, so that rounding does not choose among them.


class Result(ABC):
    """The values of one stage over a whole sweep.

    Attributes
    ----------
    layout
        The variables and their dimensions.
    warnings
        The text of each warning, by its cause.
    notes
        Remarks that need no action.
    """

    def __init__(self, layout: Layout, warnings: dict[str, str]) -> None:
        self.layout, self.warnings = layout, warnings
        self.notes: list[str] = []
        self._ranges: dict[str, tuple[float, float]] = {}

    @property
    def study(self) -> Study:
        """The study, with only the keys that the stage depends on."""
        return self.layout.study

    @abstractmethod
    def read(self, name: str, region: Region) -> Array:
        """Return a variable over a region of the sweep, in the study's units.

        Parameters
        ----------
        name
            The name that the stage declares.
        region
            One slice for each swept name.

        Returns
        -------
        (*swept names, *the variable's own dimensions)
            The values, with length 1 along each swept name that the variable lacks.
        """

    def everywhere(self, name: str) -> Array:
        """Return a variable over the whole sweep, with the axes and units of `read`."""
        return self.read(name, whole(self.study.shape))

    def range_of(self, name: str) -> tuple[float, float]:
        """Return a variable's least and greatest value over the sweep. It is read only once."""
        if name not in self._ranges:
            values = self.everywhere(name)
            self._ranges[name] = float(np.fmin.reduce(values, None)), float(np.fmax.reduce(values, None))
        return self._ranges[name]

    def first_of(self, flags: Array) -> Iterator[tuple[tuple[int, ...], str]]:
        """Yield the first index at which `flags` is true, with words for a message, or else nothing.

        The words name that point of the sweep, and say how many more points are flagged.
        """
        if np.count_nonzero(flags):
            index = tuple(int(position) for position in np.unravel_index(flags.argmax(), flags.shape))
            others = int(flags.any(axis=tuple(range(len(self.study.shape), flags.ndim))).sum()) - 1
            more = f" (and {others:,} more point{'s' * (others > 1)})" if others else ""
            yield index, self.study.describe(index) + more


class InMemory(Result):
    """A result whose arrays are held in memory."""

    def __init__(self, layout: Layout, arrays: dict[str, Array]) -> None:
        super().__init__(layout, {})
        self.arrays = arrays

    def read(self, name: str, region: Region) -> Array:
        """Return a variable over a region of the sweep, as `Result.read` describes."""
        spans = tuple([span if has else slice(None) for span, has in zip(region, self.layout.swept(name))])
        return np.asarray(self.arrays[name][spans])

    def everywhere(self, name: str) -> Array:
        """Return a variable over the whole sweep, which is the array that is held."""
        return self.arrays[name]


def merged_warnings(results: Iterable[Result]) -> dict[str, str]:
    """Return the longest warning for each cause, since a later stage adds to what an earlier one has said."""
    merged: dict[str, str] = {}
    for cause, text in (item for result in results for item in result.warnings.items()):
        merged[cause] = max(merged.get(cause, ""), text, key=len)
    return merged


def warning_attributes(warnings: dict[str, str]) -> dict[str, str]:
    """Return the attributes in which a dataset keeps its warnings and their causes, one to a line."""
    return {"warnings": "\n".join(warnings.values()), "warning_causes": "\n".join(warnings)}


def merged_notes(results: Iterable[Result]) -> list[str]:
    """Return the notes of several results in order, with each note once."""
    return list(dict.fromkeys(note for result in results for note in result.notes))


def note_attributes(notes: list[str]) -> dict[str, str]:
    """Return the attribute in which a dataset keeps its notes, one to a line."""
    return {"notes": "\n".join(notes)}


def mode_positions(dim: str, modes: int, most: int) -> Array:
    """Return where the entries of a chain of `modes` modes lie along a dimension made for `most` modes."""
    return np.concatenate([start * most + np.arange(modes) for start in range(PER_MODE[dim])])


def padded(values: Array, core: tuple[int, ...]) -> Array:
    """Pad the last axes with NaN to the shape `core`, since other points may have more terms or poles."""
    leading = values.ndim - len(core)
    if values.shape[leading:] == core:
        return values
    wider = np.full(values.shape[:leading] + core, np.nan, values.dtype)
    wider[tuple(slice(length) for length in values.shape)] = values
    return wider


@dataclass(frozen=True)
class Inputs:
    """What a stage is given for a block of points. Its methods return values in the solvers' units."""

    block: Block
    results: dict[str, Result]  # These are the results of the stages that it reads.
    parts: range = range(1)  # These parts of the stage's work are wanted.

    @property
    def study(self) -> Study:
        """The study that the block belongs to."""
        return self.block.study

    @property
    def times(self) -> Array | None:
        """The study's times, or None if it asks for no transient."""
        study = self.study
        return None if study.times is None else study.times.cached_points / study.units["time"].factor

    @property
    def frequencies(self) -> Array | None:
        """The study's frequencies, or None if it asks for no spectra."""
        return None if self.study.frequencies is None else self.study.frequencies.points().astype(float)

    def at_largest(self, sizes: Array) -> tuple[int, "Inputs"]:
        """Return the position in the flattened sweep at which the `sizes` are largest, and the inputs there.

        The sizes have the shape of the whole sweep, and are not negative. A NaN counts as the least.
        """
        sizes = np.nan_to_num(sizes, nan=-1)
        position = int(np.argmax(sizes >= (1 - _TIE) * sizes.max()))
        index = tuple(map(int, np.unravel_index(position, sizes.shape)))
        return position, Inputs(Block(self.study, point_at(index)), self.results)

    def initial_state(self, system: Hamiltonian) -> InitialState:
        """Return the state of the system at t = 0, for each point of the block."""
        study, initial = self.study, self.study.initial or Initial()
        if initial.in_normal_modes:  # A loss channel stores the system as M, which hides its free motions.
            system = self.block.system
        return initial.build(self.block.point, system, study.units, study.classical, study.force)

    def has(self, stage: str, name: str) -> bool:
        """Tell whether an earlier stage has a variable in this study."""
        return name in self.results[stage].layout.variables

    def read(self, stage: str, name: str) -> Array:
        """Return an earlier stage's variable over the block, with a leading axis for each swept name.

        A variable that is stored as a real and an imaginary part comes back complex. In a sweep of
        lengths, the padding beyond the block's own modes is dropped.
        """
        if self.has(stage, f"{name}_real"):
            return self.read(stage, f"{name}_real") + 1j * self.read(stage, f"{name}_imag")
        result, block = self.results[stage], self.block
        variable, values = result.layout.variables[name], result.read(name, block.region)
        for axis, dim in enumerate(variable.dims, len(block.shape)) if block.modes < self.study.modes else ():
            if dim in PER_MODE:
                values = values.take(mode_positions(dim, block.modes, self.study.modes), axis)
        factor = result.layout.unit(name).factor
        return values if factor == 1 else np.asarray(values / factor)

    def without_repeats(self, values: Array) -> Array:
        """Cut the values to length 1 along each swept name that does not change them, to share work."""
        for axis in range(len(self.block.shape)):
            if values.shape[axis] > 1 and (values == (first := values.take([0], axis))).all():
                values = first
        return values
