"""A resolved study: complete, in one system of units, and with all its data files read in.

Every result stores its study as JSON. That text is itself a valid study file, and needs no other file.
"""

import json
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import prod
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import (
    AliasPath,
    Field,
    PlainSerializer,
    PlainValidator,
    field_serializer,
    field_validator,
    model_serializer,
    model_validator,
)
from pydantic.json_schema import SkipJsonSchema

from mbo.numerics.arrays import Array
from mbo.study.baths.bath_form import NO_BATH
from mbo.study.baths.baths import AnyBath
from mbo.study.baths.crystal_halves import HalfCrystal
from mbo.study.baths.electrode_bath import CrystalFace, ElectrodeBath
from mbo.study.baths.leads import Layers, LeadForm
from mbo.study.baths.lossy_bath import LossyBath
from mbo.study.derived_form import Derived
from mbo.study.display import Display
from mbo.study.drive_form import DriveForm
from mbo.study.form import Form, from_plain, to_plain, without_numpy
from mbo.study.initial import Initial
from mbo.study.origin import Origin
from mbo.study.protocol_form import ProtocolForm
from mbo.study.sweep.entries import REALISATION, Grid, PerMode, Point, expressions_in, names_in
from mbo.study.sweep.regions import Region, Shape, blocks_of, largest_block
from mbo.study.systems.crystal_stack import CrystalStack
from mbo.study.systems.quadratic_terms import QuadraticTerms
from mbo.study.systems.quartic import Quartic
from mbo.study.systems.structure import Structure
from mbo.study.systems.systems import AnySystem
from mbo.study.units import Unit, Units

# The keys that are no part of the model. A stage sees only those of them that it declares.
_STAGE_KEYS = {
    "initial",
    "times",
    "frequencies",
    "decomposition",
    "groups",
    "store",
    "stages",
    "density_matrix",
    "approximations",
    "derived",
}
# The cached properties that do not depend on the size of any number in the model.
_OF_THE_FORM = {
    "is_mechanical",
    "sweep",
    "shape",
    "swept_length",
    "modes",
    "columns",
    "model_names",
    "decomposition_names",
    "is_an_interface",
    "has_loss",
    "has_a_model",
    "has_leads",
    "has_multichannel_leads",
    "has_probes",
    "is_a_junction",
}
_VALUES_IN_A_BLOCK = 1 << 18  # These take 2 MB, so that a pass over a large sweep needs little memory.

_UnitsByName = Annotated[
    Units,
    PlainValidator(Units, json_schema_input_type=Literal["spectroscopic", "natural"]),
    PlainSerializer(lambda units: units.name),
]
_ENCODER = json.JSONEncoder(ensure_ascii=False, default=without_numpy)
_NOT_STORED = Field(exclude=True)


@dataclass(frozen=True)
class Fitting(Form):
    """The settings for decomposing the baths' correlation functions into exponentials."""

    method: str = "auto"
    """Either poles for exact poles, prony for a fit, or auto for poles wherever a spectrum has them."""
    tolerance: float | None = None
    """The relative error that a decomposition may have."""


@dataclass(frozen=True)
class Store(Form):
    """The choice of what the results keep."""

    matrices: bool = True
    """If true, the full matrices of moments are stored."""


@dataclass(frozen=True)
class DensityMatrix(Form):
    """The request for the reduced density matrix in the Fock basis."""

    levels: int
    """The number of Fock levels of each mode."""


@dataclass(frozen=True)
class Approximations(Form):
    """The master equations that are solved beside the exact answer."""

    kinds: list[str]
    """Some of local, global and redfield."""
    lamb_shift: bool = False
    """If true, the master equations include the Lamb shifts and the counter-terms."""


@dataclass(frozen=True)
class Ensemble(Form):
    """The realisations of a study that has random numbers."""

    size: int
    """The number of realisations."""
    seed: int
    """The seed of the random numbers."""

    @property
    def grids(self) -> dict[str, Grid]:
        """The dimension that the ensemble adds to the sweep."""
        return {REALISATION: Grid(np.arange(1, self.size + 1))}


@dataclass(frozen=True, eq=False, kw_only=True)
class Study(Form):
    """A resolved study. Its fields are the study's keys, and are None where it has none."""

    units: _UnitsByName
    """The system of units: spectroscopic (cm⁻¹, K, fs), or natural (ħ = k_B = 1)."""
    parameters: dict[str, Any] | None = None
    """Named numbers. They have been written into the entries, and are kept only as a record."""
    statistics: Literal["classical"] | None = None
    """The statistics of the baths and of the initial state. By default they are quantum."""
    ensemble: Ensemble | None = None
    """The realisations of the random numbers."""
    tolerance: float | None = None
    """The relative accuracy that the methods aim for."""
    grids: Annotated[dict[str, Grid], Field(alias="sweep")]
    """The values of each swept name. An ensemble adds its realisations as the last dimension."""
    system: AnySystem
    """The oscillators and their couplings."""
    baths: dict[str, AnyBath]
    """The baths, by their names."""
    drive: DriveForm | None = None
    """A periodic modulation of the potential, or a periodic force."""
    protocol: ProtocolForm | None = None
    """The strokes over which parameters of the Hamiltonian, the force and the baths' switches change."""
    force: Annotated[PerMode | None, Field(validation_alias=AliasPath("system", "force"))] = None
    """The force F on each mode, which adds −F · Q to H_S. It is typed and stored within `system`."""
    quadratic_terms: Annotated[QuadraticTerms | None, Field(validation_alias="system")] = None
    """The hopping, the pairing and the magnetic field, which are typed and stored within `system`."""
    quartic: Annotated[Quartic | None, Field(validation_alias=AliasPath("system", "quartic"))] = None
    """The quartic terms of the potential, which are typed and stored within `system`."""
    names: Annotated[list[str] | None, Field(validation_alias=AliasPath("system", "names"))] = None
    """The names of the modes, which are typed and stored within `system`. All other keys hold numbers."""
    initial: Initial | None = None
    """The state of the system at time 0."""
    times: Grid | None = None
    """The times at which the dynamics is wanted."""
    frequencies: Grid | None = None
    """The frequencies at which spectra are wanted."""
    decomposition: Fitting | None = None
    """The settings for decomposing the baths into exponentials."""
    groups: dict[str, list[str]] | None = None
    """The ranges of modes in each group, by the group's name. Entanglement is given between the groups."""
    store: Store | None = None
    """The choice of what the results keep."""
    stages: list[str] | None = None
    """The stages to run."""
    density_matrix: DensityMatrix | None = None
    """The request for the reduced density matrix."""
    approximations: Approximations | None = None
    """The master equations to compare with the exact answer."""
    derived: dict[str, Derived] | None = None
    """The quantities that are computed from the results, by their names."""
    # The fields below change no value, and so they are not stored with the study.
    display: Annotated[Display, _NOT_STORED] = field(default_factory=Display)
    """The units and labels in which numbers are shown."""
    plots: Annotated[Any, _NOT_STORED] = None
    """The chosen plots as they were typed, since only the stages know their variables."""
    document: Annotated[SkipJsonSchema[Origin], _NOT_STORED] = field(default_factory=Origin)
    """The place where the study was typed, for errors that name a line."""

    @classmethod
    def from_json(cls, text: str) -> "Study":
        """Return the study that `to_json` has stored."""
        study: Study = from_plain(cls, json.loads(text))
        return study

    def to_json(self) -> str:
        """Return the study as JSON, which is itself a valid study file."""
        return self._json

    @cached_property
    def _json(self) -> str:
        by_key = (self._whole or self)._json_by_key
        kept = (
            text for key, text in by_key.items() if key not in _STAGE_KEYS or getattr(self, key) is not None
        )
        return "{" + ", ".join(kept) + "}"

    @cached_property
    def _json_by_key(self) -> dict[str, str]:
        """Each key with its value as JSON. The studies that `restricted` gives pick theirs from these."""
        return {key: f'"{key}": {_ENCODER.encode(value)}' for key, value in to_plain(self).items()}

    @cached_property
    def _whole(self) -> "Study | None":
        """The study of which this one is a restriction, if it is one."""
        return None

    @field_serializer("grids", mode="wrap")
    def _leave_out_realisations(self, grids: dict[str, Grid], store: Any) -> Any:
        return store({name: grids[name] for name in self.swept_names})

    @field_validator("quadratic_terms")
    @classmethod
    def _none_without_terms(cls, terms: QuadraticTerms | None) -> QuadraticTerms | None:
        return terms if terms and terms.entries else None

    @model_validator(mode="after")
    def _add_realisations(self) -> "Study":
        return replace(self, grids=self.grids | self.ensemble.grids) if self.ensemble else self

    @model_serializer(mode="wrap")
    def _put_terms_within_system(self, store: Any) -> Any:
        stored = store(self)
        stored["system"] |= stored.pop("quadratic_terms", {})
        stored["system"] |= {key: stored.pop(key) for key in ("quartic", "force", "names") if key in stored}
        return stored

    def restricted(self, keys: Iterable[str]) -> "Study":
        """Return the study with its model, and with only these of its other keys."""
        removed = frozenset(key for key in _STAGE_KEYS.difference(keys) if getattr(self, key) is not None)
        if removed and removed not in self._restrictions:
            self._restrictions[removed] = restriction = self.with_numbers(dict.fromkeys(removed))
            vars(restriction)["_whole"] = self._whole or self
        return self._restrictions[removed] if removed else self

    @cached_property
    def _restrictions(self) -> dict[frozenset[str], "Study"]:
        """The studies that lack some keys. Stages that see the same keys share one, with its caches."""
        return {}

    def with_numbers(self, changed: Mapping[str, Any], as_json: str | None = None) -> "Study":
        """Return the study with new values of some fields, and keep what has been found out about its form.

        The model's fields may differ only in numbers that could be swept, and in the sign of none. A key that
        `restricted` has removed stays away. `as_json` is the new study's `to_json`, if that is at hand.
        """
        known, study = vars(self), object.__new__(Study)
        fields = self.__dataclass_fields__
        kept = {name: value for name, value in known.items() if name in _OF_THE_FORM or name in fields}
        vars(study).update(kept, **{key: new for key, new in changed.items() if known[key] is not None})
        if as_json is not None:
            vars(study)["_json"] = as_json
        return study

    @property
    def classical(self) -> bool:
        """Tell whether the statistics are classical."""
        return self.statistics == "classical"

    @cached_property
    def is_mechanical(self) -> bool:
        """Tell whether H_S has a real V and a positive diagonal Ω, and the baths touch only Q."""
        touches_momenta = any(bath.touches_momenta for bath in self.baths.values())
        return self.system.is_mechanical and not (self.quadratic_terms or touches_momenta)

    @property
    def hamiltonian_entries(self) -> object:
        """The entries of the system, of its hopping, pairing and field, and of the shapes that move them."""
        shapes = self.protocol and self.protocol.shapes
        return [self.system.entries, self.quadratic_terms and self.quadratic_terms.entries, shapes]

    @cached_property
    def leads(self) -> dict[str, Layers]:
        """The layers of each bath that is a lead, by the bath's name."""
        return {name: bath.lead for name, bath in self.baths.items() if isinstance(bath, LeadForm)}

    @cached_property
    def electrodes(self) -> dict[str, CrystalFace]:
        """The surface of each bath that is an electrode, by the bath's name."""
        return {name: bath.electrode for name, bath in self.baths.items() if isinstance(bath, ElectrodeBath)}

    @property
    def electrodes_by_crystal(self) -> list[list[str]]:
        """The names of the electrodes, in groups that share the Green function of their surface."""
        groups: dict[str, list[str]] = {}
        for name, face in self.electrodes.items():
            groups.setdefault(face.identity, []).append(name)
        return list(groups.values())

    @cached_property
    def sweep(self) -> dict[str, Array]:
        """The values along each dimension of the sweep."""
        return {name: grid.points() for name, grid in self.grids.items()}

    @cached_property
    def shape(self) -> Shape:
        """The number of points along each dimension of the sweep."""
        return tuple(map(len, self.grids.values()))

    @cached_property
    def swept_length(self) -> str | None:
        """The name that sweeps the number of modes or the structure, if any does."""
        return next(names_in(self.system.size), None)

    @cached_property
    def modes(self) -> int:
        """The largest number of modes in the sweep."""
        return int(self.system.modes_at(Point(self.grids)).max())

    @property
    def swept_names(self) -> list[str]:
        """The dimensions of the sweep, without that of the realisations."""
        return list(self.grids)[: -1 if self.ensemble else None]

    @cached_property
    def columns(self) -> dict[str, tuple[str, Grid]]:
        """The swept names and the columns of tables, each with its dimension and its values."""
        return {
            column: (name, values)
            for name, grid in self.grids.items()
            for column, values in ({name: grid} | (grid.table or {})).items()
        }

    @property
    def stores_matrices(self) -> bool:
        """Tell whether results keep the full matrices of moments."""
        return self.store is None or self.store.matrices

    @property
    def fitting(self) -> Fitting:
        """The settings for decomposing the baths, with the defaults filled in."""
        return self.decomposition or Fitting()

    @property
    def levels(self) -> int:
        """The number of Fock levels of each mode in the density matrix, or 0 if none is wanted."""
        return self.density_matrix.levels if self.density_matrix else 0

    @cached_property
    def model_names(self) -> set[str]:
        """The swept names that move the poles. The others set only temperatures or the initial state."""
        if not self.grids:
            return set()
        # Quartic terms shift the potential by an amount that depends on the temperatures.
        shifting = self.quartic and [bath.temperature for bath in self.baths.values()]
        names = set(names_in([self.further_entries, shifting]))
        return names.union(self.system.names, *(bath.names for bath in self.baths.values()))

    @property
    def further_entries(self) -> dict[tuple[str, ...], object]:
        """The entries of the time dependence and of the terms added to the system, by their keys."""
        forms = {("drive",): self.drive, ("protocol",): self.protocol, ("system", "quartic"): self.quartic}
        terms = self.quadratic_terms.entries if self.quadratic_terms else {}
        entries: dict[tuple[str, ...], object] = {("system", name): rows for name, rows in terms.items()}
        if self.force is not None:
            entries["system", "force"] = self.force
        return entries | {key: form.entries for key, form in forms.items() if form}

    @property
    def probes(self) -> Array:
        """A mask of the baths that are self-consistent probes, with the shape (bath,)."""
        return np.array([bath.is_probe for bath in self.baths.values()])

    @cached_property
    def has_probes(self) -> bool:
        """Tell whether any bath is a self-consistent probe."""
        return any(bath.is_probe for bath in self.baths.values())

    @cached_property
    def decomposition_names(self) -> set[str]:
        """The swept names that the baths' exponentials depend on. A probe's follow the whole model."""
        moving_probes = self.model_names | {self.swept_length or ""} if self.has_probes else set()
        return moving_probes.union(*(bath.decomposition_names for bath in self.baths.values())) - {""}

    @property
    def is_closed(self) -> bool:
        """Tell whether the study has no bath. Its system then has no steady state."""
        return NO_BATH in self.baths

    @property
    def is_in_equilibrium(self) -> bool:
        """Tell whether all baths have one temperature at every point, and nothing drives the system.

        A loss channel acts on each mode by itself, so it leaves coupled modes out of equilibrium.
        """
        temperatures = {bath.temperature for bath in self.baths.values() if not bath.is_probe}
        return not (self.drive or self.protocol or self.has_loss) and len(temperatures) == 1

    @property
    def structure(self) -> Structure | None:
        """The system, if it is a structure of atoms."""
        return self.system if isinstance(self.system, Structure) else None

    @property
    def crystal(self) -> CrystalStack | None:
        """The system, if it is a crystal."""
        return self.system if isinstance(self.system, CrystalStack) else None

    @cached_property
    def is_an_interface(self) -> bool:
        """Tell whether the system repeats in a plane. Its results are then per area."""
        # The sum over k knows only masses and force constants between two halves.
        are_plain = [not bath.is_probe and bath.switch is None for bath in self.baths.values()]
        is_plain = not (self.drive or self.protocol or self.quadratic_terms) and are_plain == [True, True]
        return self.system.is_an_interface and (is_plain or not self.has_a_model)

    @cached_property
    def has_a_model(self) -> bool:
        """Tell whether the study builds a finite `Model`, as all but a crystal do."""
        return self.crystal is None

    @property
    def sides(self) -> tuple[int, int]:
        """The positions among the baths of an interface's left half and of its right half."""
        first = next(iter(self.baths.values()))
        return (1, 0) if isinstance(first, HalfCrystal) and first.lead.side == "right" else (0, 1)

    @cached_property
    def has_loss(self) -> bool:
        """Tell whether any bath is a Markovian loss channel."""
        return any(isinstance(bath, LossyBath) for bath in self.baths.values())

    @cached_property
    def has_leads(self) -> bool:
        """Tell whether any bath is a lead."""
        return bool(self.leads)

    @cached_property
    def has_multichannel_leads(self) -> bool:
        """Tell whether a lead touches too many modes to be fitted. Each frequency is then slow."""
        return any(isinstance(bath, LeadForm) and bath.obstacle for bath in self.baths.values())

    @cached_property
    def is_a_junction(self) -> bool:
        """Tell whether the study has two baths or more, and either a structure or a lead."""
        return len(self.baths) > 1 and (self.structure is not None or self.has_leads)

    @property
    def starts_gaussian(self) -> bool:
        """Tell whether the initial state is Gaussian."""
        return self.initial is None or self.initial.is_gaussian

    @property
    def starts_steady(self) -> bool:
        """Tell whether system and baths start in their joint steady state, not in a product state."""
        return bool(self.initial and self.initial.steady)

    def shown_unit(self, name: str) -> Unit:
        """Return the unit in which a swept name or a column is shown."""
        return self.display.swept.get(name, Unit(self.columns[name][1].unit or "1", 1.0))

    def shown_value(self, column: str, position: int) -> str:
        """Return one value of a swept name or a column as text, in the unit that is shown."""
        value = self.columns[column][1].cached_points[position]
        return str(value) if isinstance(value, str) else f"{value * self.shown_unit(column).factor:.6g}"

    def distinct_regions(self, names: set[str], values_per_point: int | None = None) -> Iterator[Region]:
        """Return small blocks that meet every combination of `names`, with the others at their first value.

        A block is sized for `values_per_point` numbers at each point, by default those of a full matrix.
        """
        shape = tuple(size if name in names else 1 for name, size in zip(self.sweep, self.shape))
        start = tuple(1 if name == self.swept_length else size for name, size in zip(self.sweep, shape))
        most = max(1, _VALUES_IN_A_BLOCK // (values_per_point or self.modes**2))
        block = largest_block(start, list(range(len(shape))), lambda block: prod(block) <= most)
        return blocks_of(shape, block)

    def combinations(self, names: set[str], block: Shape) -> int:
        """Return how many sets of values `names` take in a block of the shape `block`."""
        return prod(size for name, size in zip(self.grids, block) if name in names)

    def suffix(self, unit: str | None) -> str:
        """Return what follows a number in a message: a space and its unit, or nothing in natural units."""
        return "" if self.units.natural or unit in ("1", None) else f" {unit}"

    def quoted(self, value: float, quantity: str) -> str:
        """Return a stored number as text for a message, in the unit that the user prefers."""
        unit = self.display.of(quantity, self.units)
        return f"{value * unit.factor:.4g}{self.suffix(unit.label)}"

    def describe(self, index: Iterable[int], names: set[str] | None = None) -> str:
        """Return words for a point of the sweep, such as " at V12 = 800 cm^-1", or none without a sweep.

        `index` is the position along each dimension, and `names` are those to mention, by default all.
        """
        positions = dict(zip(self.grids, index))
        parts = [
            f"{column} = {self.shown_value(column, positions[dim])}"
            + self.suffix(self.shown_unit(column).label)
            for column, (dim, _) in self.columns.items()
            if dim in positions and (names is None or dim in names)
        ]
        return f" at {', '.join(parts)}" if parts else ""

    def sampled(self) -> "Study":
        """Return the study with only the lowest and highest value of each name, where its extremes lie.

        Tables and names in expressions keep all their values, since their extremes can lie anywhere.
        """
        entries = [self.system.entries, self.further_entries, *(bath.entries for bath in self.baths.values())]
        in_expressions = set(names_in(list(expressions_in(entries))))
        ends = {
            name: Grid(np.unique([values.min(), values.max()]))
            for name, values in self.sweep.items()
            if name not in in_expressions and not self.grids[name].table and values.dtype.kind != "U"
        }
        return replace(self, grids=self.grids | ends)
