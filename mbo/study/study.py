"""A resolved study. It is itself a valid study, needs no other file, and is stored in every result."""

import json
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from math import prod
from typing import Any

import numpy as np

from mbo.numerics.arrays import Array
from mbo.study.document import Document
from mbo.study.entries import grid_values, names_in
from mbo.study.regions import Region, Shape, blocks_of, largest_block
from mbo.study.units import Unit, unit_system


@dataclass(frozen=True)
class Study:
    resolved: dict[str, Any]
    document: Document = field(default_factory=Document)

    @cached_property
    def sweep(self) -> dict[str, Array]:
        return {name: grid_values(grid) for name, grid in self.resolved["sweep"].items()}

    @cached_property
    def shape(self) -> Shape:
        return tuple(len(values) for values in self.sweep.values())

    @property
    def units(self) -> dict[str, Unit]:
        return unit_system(self.resolved["units"])

    @property
    def baths(self) -> dict[str, dict[str, Any]]:
        return self.resolved["baths"]

    @property
    def swept_length(self) -> str | None:
        """The name that sweeps the length of a chain."""
        modes = self.resolved["system"].get("chain", {}).get("modes")
        return modes.removeprefix("-") if isinstance(modes, str) else None

    @property
    def modes(self) -> int:
        """The largest number of modes in the sweep."""
        system = self.resolved["system"]
        if self.swept_length:
            return int(np.abs(self.sweep[self.swept_length]).max())
        return (
            int(system["chain"]["modes"])
            if "chain" in system
            else len(system.get("frequencies", system.get("masses")))
        )

    @property
    def stores_matrices(self) -> bool:
        return bool(self.resolved.get("store", {}).get("matrices", True))

    def axis(self, name: str) -> Array | None:
        """The `times` or the `frequencies`, in the study's units."""
        return grid_values(self.resolved[name]).astype(float) if name in self.resolved else None

    def names_of_bath(self, bath: str, keys: Iterable[str]) -> set[str]:
        """The swept names that some keys of a bath depend on."""
        entries = self.baths[bath] | {
            "spectrum": [term | {"kind": 0.0} for term in self.baths[bath]["spectrum"]]
        }
        return set(names_in([entries[key] for key in keys]))

    @cached_property
    def model_names(self) -> set[str]:
        """The swept names that move the poles. The others set only temperatures or the initial state."""
        system = dict(self.resolved["system"])
        if "force_constants" in system:
            system["force_constants"] = system["force_constants"]["values"]
        return set(names_in(system)).union(
            *(self.names_of_bath(bath, ("spectrum", "coupling")) for bath in self.baths)
        )

    @cached_property
    def decomposition_names(self) -> set[str]:
        return set().union(*(self.names_of_bath(bath, ("spectrum", "temperature")) for bath in self.baths))

    def distinct_regions(self, names: set[str]) -> Iterator[Region]:
        """Small blocks that meet every combination of `names`, with the others at their first value."""
        shape = tuple(size if name in names else 1 for name, size in zip(self.sweep, self.shape))
        start = tuple(1 if name == self.swept_length else size for name, size in zip(self.sweep, shape))
        most = max(1, (1 << 18) // self.modes**2)
        return blocks_of(
            shape, largest_block(start, list(range(len(shape))), lambda block: prod(block) <= most)
        )

    def combinations(self, names: set[str], block: Shape) -> int:
        """How many sets of values `names` take in a block of points."""
        return prod(size for name, size in zip(self.sweep, block) if name in names)

    def suffix(self, unit: str) -> str:
        """What follows a number in a message. Natural units go unsaid."""
        return "" if self.resolved["units"] == "natural" or unit == "1" else f" {unit}"

    def describe(self, index: Iterable[int], names: set[str] | None = None) -> str:
        """Words for a point of the sweep, such as " at V12 = 800 cm^-1", or none without a sweep."""
        parts = [
            f"{name} = {values[position]:.6g}{self.suffix(self.resolved['sweep'][name]['unit'])}"
            for (name, values), position in zip(self.sweep.items(), index)
            if names is None or name in names
        ]
        return f" at {', '.join(parts)}" if parts else ""

    def corners(self) -> "Study":
        """The same study with only the lowest and the highest value of each name."""
        ends = {
            name: {"values": np.unique([values.min(), values.max()])} for name, values in self.sweep.items()
        }
        return Study(self.resolved | {"sweep": ends})

    def restricted(self, keys: Iterable[str]) -> "Study":
        return Study({key: value for key, value in self.resolved.items() if key in keys}, self.document)

    def to_json(self) -> str:
        return json.dumps(self.resolved, ensure_ascii=False, default=_as_json)


def _as_json(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return getattr(value.function, "__qualname__", type(value.function).__name__)
