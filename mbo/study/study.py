"""A resolved study. It is itself a valid study, needs no other file, and is stored in every result."""

import json
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from math import prod
from typing import Any

import numpy as np

from mbo.numerics.arrays import Array
from mbo.study.baths.bath_form import BathForm
from mbo.study.baths.baths import restore_bath
from mbo.study.baths.leads import LeadForm
from mbo.study.display import Display
from mbo.study.drive_form import DriveForm
from mbo.study.form import from_plain, to_plain
from mbo.study.initial import Initial
from mbo.study.reading.document import Document
from mbo.study.sweep.entries import REALISATION, Grid, Point, as_plain, expressions_in, names_in, plain_fields
from mbo.study.sweep.regions import Region, Shape, blocks_of, largest_block
from mbo.study.systems.quartic import Quartic
from mbo.study.systems.structure import Structure
from mbo.study.systems.system_form import SystemForm
from mbo.study.systems.systems import AnySystem
from mbo.study.units import Unit, Units

MODEL_KEYS = (
    "units",
    "parameters",
    "statistics",
    "ensemble",
    "tolerance",
    "sweep",
    "system",
    "baths",
    "drive",
)


@dataclass(frozen=True)
class Fitting:
    method: str = "auto"
    tolerance: float | None = None


@dataclass(frozen=True)
class Store:
    matrices: bool = True


@dataclass(frozen=True)
class DensityMatrix:
    levels: int


@dataclass(frozen=True)
class Ensemble:
    size: int
    seed: int

    @property
    def grids(self) -> dict[str, Grid]:
        return {REALISATION: Grid(np.arange(1, self.size + 1))}


@dataclass(frozen=True, eq=False)
class Study:
    """The fields are the study's keys. Those after `baths` are None if it has none, or a stage sees none."""

    units: Units
    grids: dict[str, Grid]  # the key `sweep`, and then the realisations
    system: SystemForm
    baths: dict[str, BathForm]
    initial: Initial | None = None
    classical: bool = False  # the key `statistics`
    parameters: dict[str, Any] | None = None  # only a record
    ensemble: Ensemble | None = None
    tolerance: float | None = None
    drive: DriveForm | None = None
    quartic: Quartic | None = None  # typed within `system`
    times: Grid | None = None
    frequencies: Grid | None = None
    decomposition: Fitting | None = None
    store: Store | None = None
    stages: list[str] | None = None
    density_matrix: DensityMatrix | None = None
    display: Display = field(default_factory=Display)  # no part of the JSON, as it changes no value
    plots: Any = None  # as typed, since only the stages know their variables. See pipeline/plots.py
    document: Document = field(default_factory=Document)

    @classmethod
    def from_json(cls, text: str) -> "Study":
        stored = json.loads(text)

        ensemble = Ensemble(**stored["ensemble"]) if "ensemble" in stored else None

        quartic = stored["system"].pop("quartic", None)
        restorers = {
            "initial": partial(from_plain, Initial),
            "parameters": dict,
            "tolerance": float,
            "drive": partial(from_plain, DriveForm),
            "times": partial(from_plain, Grid),
            "frequencies": partial(from_plain, Grid),
            "decomposition": lambda entries: Fitting(**entries),
            "store": lambda entries: Store(**entries),
            "stages": list,
            "density_matrix": lambda entries: DensityMatrix(**entries),
        }
        return cls(
            Units(stored["units"]),
            {name: from_plain(Grid, entries) for name, entries in stored["sweep"].items()}
            | (ensemble.grids if ensemble else {}),
            from_plain(AnySystem, stored["system"]),
            {name: restore_bath(bath) for name, bath in stored["baths"].items()},
            classical=stored.get("statistics") == "classical",
            ensemble=ensemble,
            quartic=quartic and from_plain(Quartic, quartic),
            **{key: restore(stored[key]) for key, restore in restorers.items() if key in stored},  # type: ignore[operator]
        )

    def to_json(self) -> str:
        model = {
            "units": self.units.name,
            "parameters": self.parameters,
            "statistics": "classical" if self.classical else None,
            "ensemble": self.ensemble,
            "tolerance": self.tolerance,
            "sweep": {name: self.grids[name] for name in self.swept_names},
            "system": to_plain(self.system, AnySystem) | ({"quartic": self.quartic} if self.quartic else {}),
            "baths": self.baths,
            "drive": self.drive,
        }
        model = {key: value for key, value in model.items() if value is not None}
        return json.dumps(model | self._optional(), ensure_ascii=False, default=as_plain)

    def _optional(self) -> dict[str, object]:
        return {
            key: value
            for key, value in plain_fields(self).items()
            if key not in (*MODEL_KEYS, "grids", "classical", "quartic", "display", "plots", "document")
        }

    def restricted(self, keys: Iterable[str]) -> "Study":
        """With the model, and only these of the other keys."""
        return replace(self, **dict.fromkeys(self._optional().keys() - set(keys)))  # type: ignore[arg-type]

    @cached_property
    def sweep(self) -> dict[str, Array]:
        return {name: grid.points() for name, grid in self.grids.items()}

    @cached_property
    def shape(self) -> Shape:
        return tuple(map(len, self.grids.values()))

    @property
    def swept_length(self) -> str | None:
        """The name that sweeps the length of a chain, or the structure."""
        return next(names_in(self.system.size), None)

    @cached_property
    def modes(self) -> int:
        """The largest number of modes in the sweep."""
        return int(self.system.modes_at(Point(self.grids)).max())

    @property
    def swept_names(self) -> list[str]:
        """Without the realisations."""
        return list(self.grids)[: -1 if self.ensemble else None]

    @cached_property
    def columns(self) -> dict[str, tuple[str, Grid]]:
        """What tells the points apart, each with its dimension: the swept names, and the tables' columns."""
        return {
            column: (name, values)
            for name, grid in self.grids.items()
            for column, values in ({name: grid} | (grid.table or {})).items()
        }

    @property
    def stores_matrices(self) -> bool:
        return self.store is None or self.store.matrices

    @property
    def fitting(self) -> Fitting:
        return self.decomposition or Fitting()

    @property
    def levels(self) -> int:
        return self.density_matrix.levels if self.density_matrix else 0

    @cached_property
    def model_names(self) -> set[str]:
        """The swept names that move the poles. The others set only temperatures or the initial state."""
        shifting = self.quartic and [bath.temperature for bath in self.baths.values()]
        names = set(names_in([self.further_entries, shifting]))
        return names.union(self.system.names, *(bath.names for bath in self.baths.values()))

    @property
    def further_entries(self) -> dict[tuple[str, ...], object]:
        """Of the drive and the quartic terms, by their keys."""
        parts = {("drive",): self.drive, ("system", "quartic"): self.quartic}
        return {key: part.entries for key, part in parts.items() if part}

    @property
    def probes(self) -> Array:
        return np.array([bath.is_probe for bath in self.baths.values()])

    @cached_property
    def decomposition_names(self) -> set[str]:
        moving_probes = self.model_names | {self.swept_length or ""} if self.probes.any() else set()
        return moving_probes.union(*(bath.decomposition_names for bath in self.baths.values())) - {""}

    @property
    def is_in_equilibrium(self) -> bool:
        """Whether all baths have one temperature at every point, and nothing drives the system."""
        return (
            not self.drive
            and len({bath.temperature for bath in self.baths.values() if not bath.is_probe}) == 1
        )

    @property
    def structure(self) -> Structure | None:
        return self.system if isinstance(self.system, Structure) else None

    @property
    def has_leads(self) -> bool:
        return any(isinstance(bath, LeadForm) for bath in self.baths.values())

    @property
    def has_multichannel_leads(self) -> bool:
        """Too rich to fit, and slow at each frequency."""
        return any(isinstance(bath, LeadForm) and bath.obstacle for bath in self.baths.values())

    @property
    def is_a_junction(self) -> bool:
        return len(self.baths) > 1 and (self.structure is not None or self.has_leads)

    @property
    def starts_gaussian(self) -> bool:
        return self.initial is None or self.initial.is_gaussian

    def shown_unit(self, name: str) -> Unit:
        """That in which a swept name is shown."""
        return self.display.swept.get(name, Unit(self.columns[name][1].unit or "1", 1.0))

    def shown_value(self, column: str, position: int) -> str:
        value = self.columns[column][1].cached_points[position]
        return str(value) if isinstance(value, str) else f"{value * self.shown_unit(column).factor:.6g}"

    def distinct_regions(self, names: set[str], values_per_point: int | None = None) -> Iterator[Region]:
        """Return small blocks that meet every combination of `names`, with the others at their first value.

        A block is sized for `values_per_point` numbers at each point, by default those of a full matrix.
        """
        shape = tuple(size if name in names else 1 for name, size in zip(self.sweep, self.shape))
        start = tuple(1 if name == self.swept_length else size for name, size in zip(self.sweep, shape))
        most = max(1, (1 << 18) // (values_per_point or self.modes**2))
        return blocks_of(
            shape, largest_block(start, list(range(len(shape))), lambda block: prod(block) <= most)
        )

    def combinations(self, names: set[str], block: Shape) -> int:
        """How many sets of values `names` take in a block of points."""
        return prod(size for name, size in zip(self.grids, block) if name in names)

    def suffix(self, unit: str | None) -> str:
        """What follows a number in a message. Natural units go unsaid."""
        return "" if self.units.natural or unit in ("1", None) else f" {unit}"

    def quoted(self, value: float, quantity: str) -> str:
        """A number in the study's units, for a message, in the unit that the user has shown to prefer."""
        unit = self.display.of(quantity, self.units)
        return f"{value * unit.factor:.4g}{self.suffix(unit.label)}"

    def describe(self, index: Iterable[int], names: set[str] | None = None) -> str:
        """Words for a point of the sweep, such as " at V12 = 800 cm^-1", or none without a sweep."""
        positions = dict(zip(self.grids, index))
        parts = [
            f"{column} = {self.shown_value(column, positions[dim])}"
            + self.suffix(self.shown_unit(column).label)
            for column, (dim, _) in self.columns.items()
            if dim in positions and (names is None or dim in names)
        ]
        return f" at {', '.join(parts)}" if parts else ""

    def sampled(self) -> "Study":
        """With the points that hold the extremes: the ends of each name, unless it is in an expression."""
        entries = [self.system.entries, self.further_entries, *(bath.entries for bath in self.baths.values())]
        tangled = set(names_in(list(expressions_in(entries))))
        ends = {
            name: Grid(np.unique([values.min(), values.max()]))
            for name, values in self.sweep.items()
            if name not in tangled and not self.grids[name].table and values.dtype.kind != "U"
        }
        return replace(self, grids=self.grids | ends)
