"""A spring that differs along and across its bond."""

import numpy as np
import pytest
from ase.io import read
from ase.vibrations import VibrationsData
from scipy.spatial.transform import Rotation
from support import ROOT, error, solve_expecting

import mbo
from mbo.pipeline.reproduction import reproduce

DATA = ROOT / "config" / "examples" / "data"
ATOMS = read(DATA / "alkane-C2" / "xtbopt.xyz")
HESSIAN = np.array((DATA / "alkane-C2" / "hessian").read_text().split()[1:], float).reshape(30, 30)
GOLD = np.flatnonzero(ATOMS.numbers == 79)
RUBIN = {"kind": "rubin", "cutoff": 160}


def junction(spring, turn=None, **more):
    turn = np.eye(3) if turn is None else turn
    atoms, turn_all = ATOMS.copy(), np.kron(np.eye(10), turn)
    atoms.positions = ATOMS.positions @ turn.T
    data = VibrationsData.from_2d(
        atoms, turn_all @ HESSIAN @ turn_all.T * 27.211386245981 / 0.529177210544**2
    )
    baths = {
        "hot": {"temperature": 320, "spectrum": RUBIN, "atoms": ["first Au"], "spring": spring},
        "cold": {"temperature": 280, "spectrum": RUBIN, "atoms": ["last Au"], "spring": spring},
    }
    baths = {name: bath | {"unit": "N/m"} for name, bath in baths.items()}
    return {"system": {"structure": {"file": data}}, "baths": baths, **more}


def current(study):
    return mbo.solve(study, "landauer")["steady_current"].values


@pytest.mark.parametrize("direction", [None, [1, 2, -2]])
def test_the_coupling_is_the_scalar_springs_times_the_tensor(direction):
    line = np.array(direction or ATOMS.positions[GOLD[1]] - ATOMS.positions[GOLD[0]])
    along = np.outer(line, line) / (line @ line)
    tensor = 20 * along + 5 * (np.eye(3) - along)
    roots = np.sqrt(np.diag(mbo.solve(junction(1), "model")["coupling"].values[0]))
    spring = {"along": 20, "across": "5 N/m", "direction": direction}
    coupling = mbo.solve(junction(spring), "model")["coupling"].values[0]
    assert error(coupling, roots[:, None] * tensor * roots) < 1e-12


def test_equal_constants_are_the_scalar_spring_and_either_may_be_swept():
    swept = current(junction({"along": "1.4 eV/Å^2", "across": "k"}, sweep={"k": ["1.4 eV/Å^2", 0]}))
    assert error(swept[0], current(junction("1.4 eV/Å^2"))) < 1e-9
    assert error(swept[1], current(junction({"along": "1.4 eV/Å^2", "across": 0}))) < 1e-9


@pytest.mark.parametrize("across", [0, 4])
def test_the_current_does_not_depend_on_how_the_molecule_is_turned(across):
    spring, turn = {"along": 20, "across": across}, Rotation.from_rotvec([0.3, -1.1, 0.7]).as_matrix()
    assert error(current(junction(spring, turn)), current(junction(spring))) < 1e-8


def test_the_methods_agree_on_a_bond_with_no_stiffness_across():
    study = junction({"along": 20, "across": 0, "direction": [1, 2, 3]})
    assert error(solve_expecting(study, "eom")["steady_current"], current(study)) < 1e-4


def test_each_swept_structure_has_its_own_bond():
    files = [str(DATA / f"alkane-C{n}" / "hessian") for n in (2, 4)]
    study = junction({"along": 20, "across": 3})
    swept = current(study | {"system": {"structure": {"file": "name"}}, "sweep": {"name": files}})
    assert error(swept[1], current(study | {"system": {"structure": {"file": files[1]}}})) < 1e-9


@pytest.mark.parametrize(
    ("spring", "message"),
    [
        ({"along": 1}, "across is missing"),
        ({"along": 1, "across": -1}, "negative"),
        ({"along": 1, "across": 1, "direction": [0, 0, 0]}, "vector is zero"),
        ({"along": 1, "across": 1, "direction": [0, 1]}, "expected x, y and z"),
    ],
)
def test_a_faulty_spring_is_refused(spring, message):
    with pytest.raises(mbo.StudyError, match=message):
        mbo.solve(junction(spring), "model")


def test_a_bond_with_no_default_direction_asks_for_one():
    study = junction({"along": 1, "across": 0})
    hot = study["baths"]["hot"]
    for baths in ({"hot": hot}, {"hot": hot, "cold": hot}, study["baths"] | {"third": hot}):
        with pytest.raises(mbo.StudyError, match="Add the key direction"):
            mbo.solve(study | {"baths": baths}, "model")


def test_the_stored_study_gives_the_bond_again(tmp_path):
    mbo.solve(junction({"along": "k", "across": 2}, sweep={"k": [5, 9]}), "model").to_netcdf(
        tmp_path / "a.nc"
    )
    assert reproduce(tmp_path / "a.nc")[0]
