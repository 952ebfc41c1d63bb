"""Leads whose forces are taken from a structure of the perfect wire."""

import numpy as np
import pytest
from ase import Atoms
from ase.neighborlist import neighbor_list
from ase.vibrations import VibrationsData
from scipy.spatial.transform import Rotation
from support import error
from wires import transmitted

import mbo

PERIOD = 2.6
# A layer with no symmetry, and one of a single atom, whose wire has no orientation about its axis.
CROOKED = Atoms("CNO", [[0, 0, 0], [1.1, 0.4, 0.8], [0.2, 1.2, 1.5]], cell=[20, 20, PERIOD], pbc=[0, 0, 1])
STRAIGHT = Atoms("Au", cell=[20, 20, PERIOD], pbc=[0, 0, 1])
TURN = Rotation.from_rotvec([1.3, -2.1, 0.7]).as_matrix()


def wire(layer, count, periodic=False, spoilt=1.0, turn=None, reach=2.7):
    """Springs between near atoms. Those on the first or the last layer are `spoilt` times as stiff."""
    atoms = layer * (1, 1, count)
    atoms.pbc = [0, 0, periodic]
    if turn is not None:
        atoms = atoms[np.random.default_rng(3).permutation(len(atoms))]
        atoms.set_cell(atoms.cell @ turn.T)
        atoms.positions = atoms.positions @ turn.T + [3, -7, 1]
        atoms.wrap()
    hessian = np.zeros((len(atoms), 3, len(atoms), 3))
    for one, other, bond in zip(*neighbor_list("ijD", atoms, reach)):
        spring = (20 * np.outer(bond, bond) / (bond @ bond) + 4 * np.eye(3)) / (bond @ bond)
        spring *= spoilt if {one // len(layer), other // len(layer)} & {0, count - 1} else 1
        hessian[one, :, other] -= spring
        hessian[one, :, one] += spring
    return VibrationsData(atoms, hessian)


def junction(layer, source, spoilt=1.4):
    size = len(layer)
    ends = {"L": (310, f"1..{size}"), "R": (290, f"-{size}..-1")}
    baths = {
        name: {"temperature": kelvin, "lead": {"atoms": [atoms], "from": source}}
        for name, (kelvin, atoms) in ends.items()
    }
    return {"system": {"structure": wire(layer, 5, spoilt=spoilt)}, "baths": baths}


def open_bands(layer, frequencies):
    """Count the bands that pass each frequency, from the perfect wire's dispersion."""
    data, size = wire(layer, 3), 3 * len(layer)
    roots = np.sqrt(data.get_atoms().get_masses().repeat(3))
    matrix = data.get_hessian_2d() / np.outer(roots, roots) * 521.4709**2
    onsite, hopping = matrix[size:-size, size:-size], matrix[size:-size, -size:]
    phases = np.exp(1j * np.linspace(0, np.pi, 500))[:, None, None]
    bands = np.linalg.eigvalsh(onsite + hopping * phases + hopping.T / phases)
    return [np.diff(bands > omega**2, axis=0).sum() for omega in frequencies]


@pytest.mark.parametrize(
    ("layer", "source"),
    [
        (CROOKED, {"count": 7, "spoilt": 0.5}),
        (CROOKED, {"count": 6, "spoilt": 1.0, "turn": TURN}),
        (CROOKED, {"count": 3, "periodic": True, "turn": -TURN}),
        (STRAIGHT, {"count": 4, "periodic": True, "turn": TURN}),
    ],
)
def test_a_junction_with_spoilt_ends_transmits_as_the_perfect_wire(layer, source):
    frequencies = [3, 31, 77, 140, 333, 610]
    expected = open_bands(layer, frequencies)
    assert error(transmitted(junction(layer, wire(layer, **source)), frequencies), expected) < 1e-6


def test_the_wire_may_be_a_file_and_serve_one_lead_only(tmp_path):
    wire(CROOKED, 4, periodic=True).write(tmp_path / "wire.json")
    study = junction(CROOKED, {"file": str(tmp_path / "wire.json")}, spoilt=1)
    del study["baths"]["R"]["lead"]["from"]
    assert error(transmitted(study, [31, 333]), open_bands(CROOKED, [31, 333])) < 1e-6


def stretched():
    layer = CROOKED.copy()
    layer.cell[2, 2] = 2.9
    return layer


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (wire(STRAIGHT, 5), "Au5, has no three layers"),
        (wire(stretched(), 5), "no three layers"),
        (wire(CROOKED, 2), "at least three layers long"),
        (wire(CROOKED, 2, periodic=True), "cell is shorter than three layers"),
        (wire(CROOKED, 7, reach=5.3), "too thin"),
        (wire(CROOKED, 4, spoilt=2), "from one layer to the next"),
        ("missing.hess", "missing.hess"),
        ({"file": "a.hess", "masses": {"C": 13}}, "unknown key"),
    ],
)
def test_a_wire_that_does_not_serve_is_refused_at_its_key(source, message):
    with pytest.raises(mbo.StudyError, match=rf"baths\.L\.lead\.from.*{message}"):
        mbo.solve(junction(CROOKED, source), "model")
