"""The entries of a resolved study, in which a sweep's name can stand for a number, and their values."""

from collections.abc import Iterator
from dataclasses import dataclass, fields, is_dataclass, replace
from functools import cached_property, reduce
from typing import Any

import numpy as np

from mbo.numerics.arithmetic import evaluate, names_of, parsed
from mbo.numerics.arrays import Array
from mbo.study.limits import EXTREME

# A number in the study's units, a swept name with perhaps a minus sign, or "=" and an expression in those
# units. The column k of a table of cases is the name "case.k".
Entry = float | str
Entries = Array | list[Entry] | list[list[Entry]]  # a list only if a name is in it
PerMode = Entries | dict[str, Entry]  # the latter by mode or range of modes, with the others at 0
EachMode = Entry | PerMode  # one entry holds for all of them

MODE, FREQUENCY = "_u", "_omega"  # u and omega in an expression. No swept name starts with _
REALISATION = "realisation"


@dataclass(frozen=True, eq=False)
class Grid:
    """Either `values`, or `start`, `stop`, `num` and `spacing`, or the columns of a `table` of cases."""

    values: Array | None = None
    start: float | None = None
    stop: float | None = None
    num: int | None = None
    spacing: str | None = None
    unit: str | None = None  # of a swept name
    table: "dict[str, Grid] | None" = None

    @classmethod
    def restore(cls, stored: dict[str, Any]) -> "Grid":
        if "table" in stored:
            return cls(table={name: cls.restore(column) for name, column in stored["table"].items()})
        return replace(grid := cls(**stored), values=None if grid.values is None else np.array(grid.values))

    def points(self) -> Array:
        if self.table:
            return np.arange(1, len(next(iter(self.table.values()))) + 1)
        if self.start is None or self.stop is None or self.num is None:
            return np.asarray(self.values)
        return (np.geomspace if self.spacing == "log" else np.linspace)(self.start, self.stop, self.num)

    @cached_property
    def cached_points(self) -> Array:
        return self.points()

    def __len__(self) -> int:
        return self.num or len(self.points())


def _texts_in(value: object) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, list | tuple | dict):
        for item in value.values() if isinstance(value, dict) else value:
            if type(item) is not float:
                yield from _texts_in(item)


def expressions_in(value: object) -> set[str]:
    return {text for text in _texts_in(value) if text.startswith("=")}


def references_in(value: object) -> Iterator[str]:
    """The swept names and columns in entries."""
    for text in _texts_in(value):
        names = names_of(parsed(text[1:])) if text.startswith("=") else {text.removeprefix("-")}
        yield from sorted(names - {MODE, FREQUENCY})


def names_in(value: object) -> Iterator[str]:
    """The dimensions of the sweep that entries depend on."""
    return (reference.partition(".")[0] for reference in references_in(value))


def is_numeric(value: object) -> bool:
    return next(_texts_in(value), None) is None


def as_plain(value: Any) -> Any:
    """A part of a resolved study as it could be typed, for JSON."""
    if hasattr(value, "as_plain"):
        return value.as_plain()
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if is_dataclass(value):
        return plain_fields(value)
    raise TypeError(f"{type(value).__name__} is no part of a study")


def plain_fields(value: Any) -> dict[str, Any]:
    return {key.name: item for key in fields(value) if (item := getattr(value, key.name)) is not None}


def restored(value: Any) -> Any:
    """An entry back from JSON."""
    return np.array(value) if isinstance(value, list) and is_numeric(value) else value


def modes_named(key: str, modes: int) -> Array:
    """From 0, for a key such as "3", "-1" or "2..-2", or with a step "1..9..2"."""
    first, *rest = map(int, key.split(".."))
    start, stop = ((mode - 1 if mode > 0 else modes + mode) for mode in (first, rest[0] if rest else first))
    return np.arange(start, stop + 1, rest[1] if len(rest) > 1 else 1)


class Point:
    """The swept values of a block of points. Every array that it builds has one leading axis a name.

    Where an expression has no value it gets a stand-in, so that the batch goes through. See `undefined`.
    """

    def __init__(self, grids: dict[str, Grid], region: tuple[slice, ...] | None = None) -> None:
        self.single, self.values = (1,) * len(grids), {}
        for axis, (name, grid) in enumerate(grids.items()):
            columns = {f"{name}.{column}": values for column, values in (grid.table or {}).items()}
            for reference, values in ({name: grid} | columns).items():
                taken = values.cached_points[region[axis] if region else slice(None)]
                self.values[reference] = taken.reshape(*self.single[:axis], -1, *self.single[axis + 1 :])
        self._gaps: dict[str, Array] = {}

    def number(self, entry: Entry) -> Array:
        if not isinstance(entry, str):
            return np.full(self.single, float(entry))
        if entry.startswith("="):
            return self.each(entry, np.zeros(1))[..., 0]
        return (-1.0 if entry[0] == "-" else 1.0) * self.values[entry.removeprefix("-")]

    def each(self, entry: Entry, numbers: Array) -> Array:
        """With a last axis for the `numbers` that u takes."""
        ones = np.ones((*self.single, len(numbers)))
        if not (isinstance(entry, str) and entry.startswith("=")):
            return self.number(entry)[..., None] * ones
        names = {name: self.values[name][..., None] for name in references_in(entry)}
        values = evaluate(parsed(entry[1:]), names | {MODE: numbers}) * ones
        if (known := np.abs(values) <= EXTREME).all():
            return values
        self._gaps[entry] = np.asarray(self._gaps.get(entry, False) | ~known.all(axis=-1))
        return np.where(known, values, values[known][0] if known.any() else 1.0)

    def undefined(self, entries: object = None) -> Array:
        """Where an expression among `entries`, or any at all, has been found to have no value."""
        among = self._gaps.keys() if entries is None else self._gaps.keys() & expressions_in(entries)
        return reduce(np.logical_or, (self._gaps[entry] for entry in among), np.zeros(self.single, bool))

    def array(self, entries: Entries) -> Array:
        if is_numeric(entries):
            values = np.asarray(entries, float)
            return values.reshape(self.single + values.shape)
        table = np.array(entries, object)
        named = np.vectorize(lambda entry: isinstance(entry, str))(table)
        numbers = {entry: self.number(entry) for entry in set(table[named])}
        batch = np.broadcast_shapes(*(number.shape for number in numbers.values()))
        values = np.broadcast_to(np.where(named, 0, table).astype(float), batch + table.shape).copy()
        for index in map(tuple, np.argwhere(named)):
            values[(..., *index)] = numbers[table[index]]
        return values

    def per_mode(self, entries: EachMode, modes: int, first: int = 1) -> Array:
        """`first` is the value of u at the start of the axis."""
        if isinstance(entries, float | int | str):
            return self.each(entries, np.arange(first, first + modes))
        if not isinstance(entries, dict):
            return self.array(entries)
        parts = [
            (at := modes_named(key, modes), self.each(entry, at + first)) for key, entry in entries.items()
        ]
        values = np.zeros((*np.broadcast_shapes(self.single, *(part.shape[:-1] for _, part in parts)), modes))
        for at, part in parts:
            values[..., at] = part
        return values
