"""The entries of a resolved study, in which a sweep's name can stand for a number, as arrays."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from mbo.numerics.arrays import Array


def names_in(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value.removeprefix("-")
    elif isinstance(value, list | dict):
        for item in value.values() if isinstance(value, dict) else value:
            if type(item) is not float:
                yield from names_in(item)


def grid_values(grid: dict[str, Any]) -> Array:
    if "values" in grid:
        return np.asarray(grid["values"])
    spaced = np.geomspace if grid["spacing"] == "log" else np.linspace
    return spaced(grid["start"], grid["stop"], grid["num"])


class Point:
    """The swept values of a block of points. Every array that it builds has one leading axis a name."""

    def __init__(self, sweep: dict[str, Array]) -> None:
        self.single = (1,) * len(sweep)
        self.values = dict(zip(sweep, np.meshgrid(*sweep.values(), indexing="ij", sparse=True)))

    def number(self, entry: Any) -> Array:
        if not isinstance(entry, str):
            return np.full(self.single, float(entry))
        return (-1.0 if entry[0] == "-" else 1.0) * self.values[entry.removeprefix("-")]

    def array(self, entries: Any) -> Array:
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

    def per_mode(self, entries: Any, modes: int) -> Array:
        """A list, a matrix, or {mode: value} with the other modes at 0."""
        if not isinstance(entries, dict):
            return self.array(entries)
        spread = [0.0] * modes
        for mode, entry in entries.items():
            spread[int(mode) - (int(mode) > 0)] = entry
        return self.array(spread)
