"""The entries of a resolved study, in which a swept name can stand for a number, and their values.

An entry is one of three things:

- a number in the study's units;
- a swept name, perhaps with a minus sign. The column k of a table of cases has the name "case.k";
- "=" followed by an expression in swept names, in the study's units.

A parameter that a protocol changes stands in an expression as ramp(_stroke, _progress, start, i, target, …).
It has the value `start` at t = 0, and moves to `target` as the progress of the stroke i runs from 0 to 1.

A `Grid` holds the values of one swept name, and a `Point` turns entries into arrays for a block of the sweep.

A *block* is a rectangle of *points*, each of which is one set of values of the study's sweep.
"""

from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass, fields
from functools import cached_property, reduce
from typing import Annotated, Any

import numpy as np
from pydantic import PlainSerializer, PlainValidator

from mbo.numerics.arithmetic import evaluate, names_of, parsed
from mbo.numerics.arrays import Array
from mbo.study.form import Form, StoredArray, without_numpy
from mbo.study.limits import EXTREME

# The names that u and omega have in a resolved expression. No swept name starts with an underscore.
MODE, FREQUENCY = "_u", "_omega"
# The stroke of a protocol, from 0, its elapsed share s, and the progress that its shape gives for s.
STROKE, SHARE, PROGRESS = "_stroke", "_s", "_progress"
# The dimension of the sweep that counts the members of a random ensemble.
REALISATION = "realisation"


def as_entries(value: Any) -> Any:
    """Return a list that holds only numbers as an array, and any other entries as they are."""
    return np.array(value) if isinstance(value, list) and is_numeric(value) else value


def _stored_as(json_type: Any) -> PlainValidator:
    return PlainValidator(as_entries, json_schema_input_type=json_type)


_AS_LISTS = PlainSerializer(without_numpy)
_One = float | str
_Listed = list[_One] | list[list[_One]]
_ByMode = dict[str, _One]

Entry = Annotated[_One, _stored_as(_One), _AS_LISTS]
# A vector or a matrix. It is a list only if a swept name is in it.
Entries = Annotated[Array | _Listed, _stored_as(_Listed), _AS_LISTS]
# The same, or a mapping from a mode or a range of modes to an entry, with the other modes at 0.
PerMode = Annotated[Array | _Listed | _ByMode, _stored_as(_Listed | _ByMode), _AS_LISTS]
# The same, or one entry that holds for all modes.
EachMode = Annotated[_One | Array | _Listed | _ByMode, _stored_as(_One | _Listed | _ByMode), _AS_LISTS]


@dataclass(frozen=True, eq=False)
class Grid(Form):
    """The values along one axis: a list, an evenly spaced range, or the columns of a table of cases."""

    values: StoredArray | None = None
    """The values, one by one."""
    start: float | None = None
    """The first value of a range."""
    stop: float | None = None
    """The last value of a range."""
    num: int | None = None
    """The number of values in a range."""
    spacing: str | None = None
    """The spacing of a range, whose steps are equal (linear) or grow by equal factors (log)."""
    unit: str | None = None
    """The unit of a swept name."""
    table: "dict[str, Grid] | None" = None
    """The columns of a table of cases, which move together."""

    def points(self) -> Array:
        """Return the values as a new vector. Those of a table are the numbers of its cases, from 1."""
        if self.table:
            return np.arange(1, len(next(iter(self.table.values()))) + 1)
        if self.start is None or self.stop is None or self.num is None:
            return np.asarray(self.values)
        spaced = np.geomspace if self.spacing == "log" else np.linspace
        return spaced(self.start, self.stop, self.num)

    @cached_property
    def cached_points(self) -> Array:
        """The values, computed once. They must not be changed."""
        return self.points()

    def __len__(self) -> int:
        return self.num or len(self.points())


def _texts_in(value: object) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, list | tuple | dict):
        for item in value.values() if isinstance(value, dict) else value:
            if type(item) is not float:  # A large matrix would otherwise cost a call for each element.
                yield from _texts_in(item)


def expressions_in(value: object) -> set[str]:
    """Return the expressions among entries, which may be nested in lists and mappings."""
    return {text for text in _texts_in(value) if text.startswith("=")}


def references_in(value: object) -> Iterator[str]:
    """Yield the swept names and the columns, such as "case.k", that nested entries refer to."""
    for text in _texts_in(value):
        names = names_of(parsed(text[1:])) if text.startswith("=") else {text.removeprefix("-")}
        yield from sorted(names - {MODE, FREQUENCY, STROKE, SHARE, PROGRESS})


def names_in(value: object) -> Iterator[str]:
    """Yield the dimensions of the sweep that nested entries depend on, perhaps more than once."""
    return (reference.partition(".")[0] for reference in references_in(value))


def changes_in_time(value: object) -> bool:
    """Return whether a protocol changes any of some nested entries."""
    return any(PROGRESS in names_of(parsed(text[1:])) for text in expressions_in(value))


def is_numeric(value: object) -> bool:
    """Return whether nested entries are all numbers, so that no sweep changes them."""
    return next(_texts_in(value), None) is None


def plain_fields(value: Any) -> dict[str, Any]:
    """Return the fields of a dataclass by their names, without those that are None."""
    values = {field.name: getattr(value, field.name) for field in fields(value)}
    return {name: item for name, item in values.items() if item is not None}


def modes_named(key: str, modes: int) -> Array:
    """Return the indices, from 0, of the modes that a key names in a system of `modes` modes.

    A key counts from 1, or backwards from -1. It is one mode such as "3", a range such as "2..-2", which
    includes both ends, or a range with a step such as "1..9..2".
    """
    first, *rest = map(int, key.split(".."))
    last = rest[0] if rest else first
    step = rest[1] if len(rest) > 1 else 1
    start, stop = (mode - 1 if mode > 0 else modes + mode for mode in (first, last))
    return np.arange(start, stop + 1, step)


def touched_by(entries: PerMode, modes: int) -> Array:
    """Return the ascending modes, from 0, at which entries can be other than 0. There is at least one."""
    if isinstance(entries, dict):
        touched = np.sort(np.concatenate([modes_named(key, modes) for key in entries]))
    else:
        values = np.asarray(entries, object if isinstance(entries, list) else float)
        (touched,) = ((values.diagonal() if values.ndim == 2 else values) != 0).nonzero()
    return touched if len(touched) else np.zeros(1, int)


class Point:
    """The swept values at a block of points, with which entries are turned into arrays.

    Every array that is built has one leading axis for each swept name, written "..." below. An axis has the
    length 1 where the array does not depend on that name. Where an expression has no value it gets a
    stand-in, so that the rest of the batch can be solved, and `undefined` tells where that happened.

    Parameters
    ----------
    grids
        The dimensions of the sweep, in order.
    region
        The slice of each dimension that the block covers. By default it is the whole sweep.
    """

    def __init__(self, grids: dict[str, Grid], region: tuple[slice, ...] | None = None) -> None:
        self.single = (1,) * len(grids)  # The leading shape of what depends on no name.
        self.values: dict[str, Array] = {}
        for axis, (name, grid) in enumerate(grids.items()):
            columns = {f"{name}.{column}": values for column, values in (grid.table or {}).items()}
            for reference, values in ({name: grid} | columns).items():
                taken = values.cached_points[region[axis] if region else slice(None)]
                self.values[reference] = taken.reshape(*self.single[:axis], -1, *self.single[axis + 1 :])
        self._gaps: dict[str, Array] = {}  # Where each expression has been found to have no value.
        self._axes = len(grids)
        self._clock = dict.fromkeys((STROKE, SHARE, PROGRESS), np.zeros(()))  # A protocol has not begun.

    def along(self, shares: Array) -> "Point":
        """Return the point with a last batch axis, along which the share s of a stroke takes these values.

        An expression that has no value at one of them counts as `undefined` for this point too.
        """
        moved = copy(self)
        moved.single = (*self.single, 1)
        moved.values = {name: values[..., None] for name, values in self.values.items()}
        moved._clock = self._clock | {SHARE: shares[:, None]}
        return moved

    def during(self, stroke: int, shares: Array, shape: str) -> "Point":
        """Return the point `along` the shares of a protocol's stroke, whose shape is the entry `shape`."""
        moved = self.along(shares)
        # The ends are made exact, so that each stroke starts just where the one before it has ended.
        progress = np.where((shares == 0) | (shares == 1), shares, moved.number(shape))
        moved._clock |= {STROKE: np.array(stroke), PROGRESS: progress[..., None]}
        return moved

    def batch_of(self, entries: object) -> tuple[int, ...]:
        """Return the leading shape of what depends on some nested entries."""
        return np.broadcast_shapes(self.single, *(self.values[name].shape for name in references_in(entries)))

    def one_by_one(self, entries: object) -> Iterator[tuple[tuple[int, ...], "Point"]]:
        """Yield each index of `batch_of(entries)` with the single point there.

        This is for arrays whose size is swept. An expression that has no value at a single point counts as
        `undefined` for this point too.
        """
        batch = self.batch_of(entries)
        for index in np.ndindex(batch):
            single = copy(self)
            single._gaps = {}
            single.values = {
                name: values[tuple(slice(at % size, at % size + 1) for at, size in zip(index, values.shape))]
                for name, values in self.values.items()
            }
            yield index, single
            for entry in single._gaps:
                here = np.zeros(batch, bool)
                here[index] = True
                self._gaps[entry] = np.asarray(self._gaps.get(entry, False) | here)

    def number(self, entry: Entry) -> Array:
        """Return the values of one entry, with the shape (...)."""
        if not isinstance(entry, str):
            return np.array(entry, float, ndmin=len(self.single))
        if entry.startswith("="):
            return self.each(entry, np.zeros(1))[..., 0]
        return (-1.0 if entry[0] == "-" else 1.0) * self.values[entry.removeprefix("-")]

    def each(self, entry: Entry, numbers: Array) -> Array:
        """Return the values of one entry for each of the `numbers` that u takes, as (..., number)."""
        ones = np.ones((*self.single, len(numbers)))
        if not (isinstance(entry, str) and entry.startswith("=")):
            return self.number(entry)[..., None] * ones
        names = {name: self.values[name][..., None] for name in references_in(entry)}
        values = evaluate(parsed(entry[1:]), names | self._clock | {MODE: numbers}) * ones
        is_defined = np.abs(values) <= EXTREME
        if is_defined.all():
            return values
        has_gap = ~is_defined.all(axis=tuple(range(self._axes, values.ndim)))
        self._gaps[entry] = np.asarray(self._gaps.get(entry, False) | has_gap)
        return np.where(is_defined, values, values[is_defined][0] if is_defined.any() else 1.0)

    def undefined(self, entries: object = None) -> Array:
        """Return where an expression has had no value so far: one among `entries`, or by default any."""
        nowhere = np.zeros((1,) * self._axes, bool)
        if not self._gaps:
            return nowhere
        among = self._gaps.keys() if entries is None else self._gaps.keys() & expressions_in(entries)
        return reduce(np.logical_or, (self._gaps[entry] for entry in among), nowhere)

    def array(self, entries: Entries) -> Array:
        """Return the values of a vector or a matrix of entries, as (..., row) or (..., row, column)."""
        if is_numeric(entries):
            values = np.asarray(entries, float)
            return values.reshape(self.single + values.shape)
        table = np.array(entries, object)
        cells = table.ravel().tolist()
        swept = {place: entry for place, entry in enumerate(cells) if isinstance(entry, str)}
        numbers = {entry: self.number(entry) for entry in set(swept.values())}
        batch = np.broadcast_shapes(*(number.shape for number in numbers.values()))
        values = np.empty((*batch, len(cells)))
        values[...] = [0.0 if isinstance(entry, str) else entry for entry in cells]
        for place, entry in swept.items():
            values[..., place] = numbers[entry]
        return values.reshape(batch + table.shape)

    def per_mode(self, entries: EachMode, modes: int, first: int = 1) -> Array:
        """Return a value for each mode, as (..., mode). `first` is the value of u at the first of them."""
        if isinstance(entries, float | int | str):
            return self.each(entries, np.arange(first, first + modes))
        if not isinstance(entries, dict):
            return self.array(entries)
        ranges = [modes_named(key, modes) for key in entries]
        pieces = [self.each(entry, indices + first) for indices, entry in zip(ranges, entries.values())]
        batch = np.broadcast_shapes(self.single, *(piece.shape[:-1] for piece in pieces))
        values = np.zeros((*batch, modes))
        for indices, piece in zip(ranges, pieces):
            values[..., indices] = piece
        return values
