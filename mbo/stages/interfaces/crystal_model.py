"""The section of the dataset `model` for a crystal: its force constants, its geometry and its masses.

Variables
---------
bath_temperature
    The temperature of each half of the crystal.
layer_mass
    The masses of the atoms, from one layer of the left half to one layer of the right half. NaN pads a
    shorter stack.
layer_position
    The positions of the atoms of one principal layer.
layer_shift
    The vector from one layer to the next.
plane_cell
    The lattice vectors of the plane of the interface.
primitive_cell
    The primitive lattice vectors.
basis_position
    The positions of the atoms of the primitive cell.
force_constant
    The force constants of a pair of atoms, with the acoustic sum rule imposed. Each pair appears in both
    orders.
pair_atom
    The two atoms of the pair, by their numbers in the primitive cell.
pair_offset
    The cell of the pair's second atom, in whole primitive vectors.

Dimensions
----------
axis
    The Cartesian axes x, y and z of the crystal's file.
layer
    The principal layers, from left to right. Each is so thick that it feels only its two neighbours.
layer_atom
    The atoms of one layer.
basis_atom
    The atoms of the primitive cell.
plane_vector
    The two lattice vectors of the plane.
cell_vector
    The three primitive lattice vectors.
pair
    The pairs of atoms that have force constants.
end
    The two ends of a pair.
"""

from collections.abc import Iterator

import numpy as np

from mbo.datasets.cost import Cost, Size
from mbo.datasets.declaration import Notice, Stage, Upstream
from mbo.datasets.reading import Inputs, Result, padded
from mbo.datasets.status import STATUS, status_of
from mbo.datasets.variables import Dimension, amended, declare, unswept
from mbo.model.crystals.stacking import Stacking
from mbo.numerics.arrays import Array, stack
from mbo.study.study import Study
from mbo.study.sweep.regions import Shape


def _stacking(study: Study) -> Stacking:
    assert study.crystal is not None
    return study.crystal.stacking


def _compute(inputs: Inputs) -> dict[str, Array]:
    block, stacking = inputs.block, _stacking(inputs.study)
    crystal, (interfaces, which) = stacking.crystal, block.interfaces
    tables = [
        np.array([layer.masses[::3] for layer in (each.left, *each.middle, each.right)])
        for each in interfaces
    ]
    longest = max(table.shape for table in tables)
    masses = np.stack([padded(table, longest) for table in tables])[which]
    status = status_of(block)  # This evaluates the expressions, which shows where they have no value.
    lacks_mass = block.point.undefined([inputs.study.system.entries, *_entries_of_halves(inputs.study)])
    lacks_temperature = [block.point.undefined(bath.temperature) for bath in inputs.study.baths.values()]
    return {
        "status": status,
        "bath_temperature": np.where(stack(lacks_temperature), np.nan, block.temperatures),
        "layer_mass": np.where(lacks_mass[..., None, None], np.nan, masses),
        "layer_position": stacking.positions,
        "layer_shift": stacking.shift,
        "plane_cell": stacking.cell,
        "primitive_cell": crystal.cell,
        "basis_position": crystal.positions,
        "force_constant": crystal.force_constants,
        "pair_atom": crystal.pairs + 1.0,
        "pair_offset": crystal.offsets + 0.0,
    }


def _entries_of_halves(study: Study) -> list[object]:
    return [bath.coupling_entries for bath in study.baths.values()]


def _warnings(result: Result, upstream: Upstream) -> Iterator[Notice]:
    assert result.study.crystal is not None
    yield from (("crystal", f"The crystal {doubt}") for doubt in result.study.crystal.forces.doubts())


def _cost(size: Size, block: Shape) -> Cost:
    return size.total(block, Cost(2e-3, 1e4), Cost(4e-8)) + Cost(0.05, 1e7)


def _from_one(count: int) -> range:
    return range(1, count + 1)


SECTION = Stage(
    reads=(),
    variables=amended(
        STATUS,
        declare("bath_temperature", "bath", "temperature", "temperature of the bath"),
        declare(
            "layer_mass",
            "layer layer_atom",
            "mass",
            "mass of an atom, from the left half's layer to the right half's",
            swept=lambda study: study.model_names,
        ),
        amended(
            declare("layer_position", "layer_atom axis", "length", "position of an atom in the first layer"),
            declare("layer_shift", "axis", "length", "lattice vector from one layer to the next"),
            declare("plane_cell", "plane_vector axis", "length", "lattice vector of the plane"),
            declare("primitive_cell", "cell_vector axis", "length", "primitive lattice vector"),
            declare("basis_position", "basis_atom axis", "length", "position in the primitive cell"),
            declare("force_constant", "pair axis axis2", "stiffness", "force constant of a pair of atoms"),
            declare("pair_atom", "pair end", "number", "atom of the primitive cell at this end of a pair"),
            declare("pair_offset", "pair cell_vector", "number", "cell of a pair's second atom"),
            swept=unswept,
        ),
    ),
    dimensions={
        "layer": Dimension(size=10),
        "layer_atom": Dimension("atom of a layer", lambda study: _from_one(len(_stacking(study).atoms))),
        "basis_atom": Dimension(
            "atom of the primitive cell", lambda study: _from_one(len(_stacking(study).crystal.elements))
        ),
        "plane_vector": Dimension("lattice vector of the plane", lambda study: _from_one(2)),
        "cell_vector": Dimension("primitive lattice vector", lambda study: _from_one(3)),
        "pair": Dimension("pair of atoms", lambda study: _from_one(len(_stacking(study).crystal.pairs))),
        "end": Dimension("end of the pair", lambda study: _from_one(2)),
    },
    cost=_cost,
    compute=_compute,
    warnings=_warnings,
    needs_a_model=False,
)
