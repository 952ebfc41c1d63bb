"""The atoms of a structure at one point of a sweep, with their temperatures and flows of heat."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from string import digits

import numpy as np

from mbo.numerics.arrays import Array
from mbo.results.storage import Stored
from mbo.study.block import Block
from mbo.study.study import Study
from mbo.study.sweep.regions import point_at
from mbo.study.systems.periodic_cell import nearest_images

Index = tuple[int, ...]  # The position of a point along each dimension of the sweep.
_PICOWATTS = 1e12  # in a watt. Viewers keep single precision, and show few decimals.


@dataclass(frozen=True)
class Geometry:
    """All atoms of a structure whose positions are known, with the frozen ones at their places in the file.

    Attributes
    ----------
    elements, positions : (atom), (atom, 3)
        The chemical symbols, and the positions in Å.
    moves : (atom)
        It is true for the atoms that are in the model.
    cell : (direction, 3)
        The lattice vector of each periodic direction, in Å.
    """

    elements: list[str]
    positions: Array
    moves: Array
    cell: Array

    @classmethod
    def at(cls, study: Study, index: Index) -> "Geometry":
        """Return the atoms of the structure that a point of the sweep has."""
        assert study.structure is not None
        molecule = study.structure.molecule_at(Block(study, point_at(index)).point)
        frozen = [] if molecule.frozen_positions is None else molecule.frozen or []
        symbols = [label.rstrip(digits) for label in frozen]
        moves = np.ones(len(molecule.elements) + len(frozen), bool)
        moves[[int(label.removeprefix(symbol)) - 1 for label, symbol in zip(frozen, symbols)]] = False
        elements, positions = np.empty(len(moves), object), np.empty((len(moves), 3))
        elements[moves], positions[moves] = molecule.elements, molecule.positions
        if frozen:
            elements[~moves], positions[~moves] = symbols, molecule.frozen_positions
        return cls(elements.tolist(), positions, moves, molecule.cell)

    def with_frozen(self, values: Array, fill: float = 0.0) -> Array:
        """Spread the values (moving atom, ...) over all atoms, with `fill` for the frozen ones."""
        spread = np.full((len(self.moves), *values.shape[1:]), fill)
        spread[self.moves] = values
        return spread


@dataclass(frozen=True)
class Frame:
    """One picture of a structure: its `labels`, and `columns` with the axes (atom, component)."""

    geometry: Geometry
    labels: dict[str, str | float]
    columns: dict[str, Array]


def holds(results: Mapping[str, Stored], stage: str, name: str) -> bool:
    """Tell whether a stage is among the results, and its file has a variable."""
    result = results.get(stage)
    return (
        result is not None
        and name in result.layout.variables
        and result.layout.stored(name) in result.file.variables
    )


def history_of_temperatures(results: Mapping[str, Stored]) -> tuple[str, str] | None:
    """Return the stage and the variable that give kinetic temperatures in time, if the results have any."""
    sources = (("eom", "atom_kinetic_temperature"), ("observables", "kinetic_temperature"))
    return next((source for source in sources if holds(results, *source)), None)


def steady_frames(results: Mapping[str, Stored], index: Index) -> Iterator[Frame]:
    """Yield the one frame of a point's steady state."""
    fourier = results["fourier"]
    geometry = Geometry.at(fourier.study, index)
    count = geometry.moves.sum()
    temperatures = _read(fourier, "atom_temperature", index)[:count, None]
    flows = _flow_columns(geometry, _read(fourier, "atom_current", index)[:count, :count])
    columns = {"temperature": geometry.with_frozen(temperatures, np.nan), **flows}
    yield Frame(geometry, _labels(fourier, index), columns)


def transient_frames(results: Mapping[str, Stored], index: Index) -> Iterator[Frame]:
    """Yield a frame for each time of a point's transient. It has flows if the study stores its matrices."""
    source = history_of_temperatures(results)
    assert source is not None
    result, name = results[source[0]], source[1]
    geometry, times = Geometry.at(result.study, index), result.layout.coordinates["time"][0]
    count, labels = geometry.moves.sum(), _labels(result, index)
    temperatures, currents = _read(result, name, index), None
    if "mode" in result.layout.variables[name].dims:
        temperatures = temperatures.reshape(len(times), -1, 3).mean(axis=-1)
    if holds(results, "observables", "bond_current"):
        by_mode = _read(results["observables"], "bond_current", index)[:, : 3 * count, : 3 * count]
        currents = by_mode.reshape(-1, count, 3, count, 3).sum(axis=(2, 4))
    for step, time in enumerate(times):
        columns = {"kinetic_temperature": geometry.with_frozen(temperatures[step, :count, None], np.nan)}
        flows = {} if currents is None else _flow_columns(geometry, currents[step])
        yield Frame(geometry, {"Time": float(time)} | labels, columns | flows)


def _read(result: Stored, name: str, index: Index) -> Array:
    return np.asarray(result.read(name, point_at(index))[(0,) * len(index)])


def _labels(result: Stored, index: Index) -> dict[str, str | float]:
    """Return the swept values of a point, in the units in which they are stored, and its status."""
    study, labels = result.study, dict[str, str | float]()
    positions = dict(zip(study.grids, index))
    for column, (dim, grid) in study.columns.items():
        value = grid.cached_points[positions[dim]]
        labels[f"sweep_{column}"] = str(value) if isinstance(value, str) else float(value)
    return labels | {"status": result.layout.words("status")[int(_read(result, "status", index))]}


def _flow_columns(geometry: Geometry, currents: Array) -> dict[str, Array]:
    """Return Σ_j J_ij in pW and ½ Σ_j J_ij (r_j − r_i) in pW Å, from the flows J_ij (atom, atom2) in W."""
    positions, picowatts = geometry.positions[geometry.moves], currents * _PICOWATTS
    steps = nearest_images(positions - positions[:, None], geometry.cell)
    return {
        "heat_out": geometry.with_frozen(picowatts.sum(axis=1, keepdims=True)),
        "heat_flux": geometry.with_frozen(np.einsum("ij,ija->ia", picowatts, steps) / 2),
    }
