"""The entries of a resolved study, in which a sweep's name can stand for a number, and their values."""

from collections.abc import Iterator
from dataclasses import dataclass, fields, is_dataclass
from typing import Any

import numpy as np

from mbo.numerics.arrays import Array

Entry = float | str  # a number in the study's units, or a swept name with perhaps a minus sign
Entries = Array | list[Entry] | list[list[Entry]]  # a list only if a name is in it
PerMode = Entries | dict[str, Entry]  # the latter by mode, from 1 or from −1, with the others at 0


@dataclass(frozen=True, eq=False)
class Grid:
    """Either `values`, or `start`, `stop`, `num` and `spacing`."""

    values: Array | None = None
    start: float | None = None
    stop: float | None = None
    num: int | None = None
    spacing: str | None = None
    unit: str | None = None  # of a swept name

    def points(self) -> Array:
        if self.start is None or self.stop is None or self.num is None:
            return np.asarray(self.values)
        return (np.geomspace if self.spacing == "log" else np.linspace)(self.start, self.stop, self.num)

    def __len__(self) -> int:
        return self.num or len(self.points())


def names_in(value: object) -> Iterator[str]:
    if isinstance(value, str):
        yield value.removeprefix("-")
    elif isinstance(value, list | tuple | dict):
        for item in value.values() if isinstance(value, dict) else value:
            if type(item) is not float:
                yield from names_in(item)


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
    return np.array(value) if isinstance(value, list) and not any(names_in(value)) else value


def mode_index(mode: str, modes: int) -> int:
    return (int(mode) - (int(mode) > 0)) % modes


class Point:
    """The swept values of a block of points. Every array that it builds has one leading axis a name."""

    def __init__(self, sweep: dict[str, Array]) -> None:
        self.single = (1,) * len(sweep)
        self.values = dict(zip(sweep, np.meshgrid(*sweep.values(), indexing="ij", sparse=True)))

    def number(self, entry: Entry) -> Array:
        if not isinstance(entry, str):
            return np.full(self.single, float(entry))
        return (-1.0 if entry[0] == "-" else 1.0) * self.values[entry.removeprefix("-")]

    def array(self, entries: Entries) -> Array:
        if not any(names_in(entries)):
            values = np.asarray(entries, float)
            return values.reshape(self.single + values.shape)
        table = np.array(entries, object)
        named = np.vectorize(lambda entry: isinstance(entry, str))(table)
        batch = np.broadcast_shapes(*(self.number(name).shape for name in set(table[named])))
        values = np.broadcast_to(np.where(named, 0, table).astype(float), batch + table.shape).copy()
        for index in map(tuple, np.argwhere(named)):
            values[(..., *index)] = self.number(table[index])
        return values

    def per_mode(self, entries: PerMode, modes: int) -> Array:
        if not isinstance(entries, dict):
            return self.array(entries)
        spread: list[Entry] = [0.0] * modes
        for mode, entry in entries.items():
            spread[mode_index(mode, modes)] = entry
        return self.array(spread)
