"""The normal modes of a structure, and each one's share of the current."""

import numpy as np
import pytest
from ase import Atoms, units
from ase.build import bulk
from ase.calculators.emt import EMT
from ase.io import read
from ase.vibrations import VibrationsData
from scipy.linalg import solve_continuous_lyapunov
from support import ROOT, error
from wires import wire_of_atoms

import mbo
from mbo.model.system import DenseSystem
from mbo.model.vibrations import Vibrations
from mbo.pipeline.in_memory import admit, computed
from mbo.pipeline.reproduction import reproduce
from mbo.reports.vibration_lines import vibration_lines

DATA = ROOT / "config" / "examples" / "data"
ETHANE = {"file": str(DATA / "alkane-C2" / "hessian")}
RUBIN = {"kind": "rubin", "cutoff": 160}
TERAHERTZ = 2e-10 * np.pi * units._c  # The angular frequency of 1 cm⁻¹, in 1/ps.


def between(structure, bath, hot=(1,), cold=(-1,), **more):
    baths = {
        "hot": {"temperature": 400, "atoms": list(hot), **bath},
        "cold": {"temperature": 200, "atoms": list(cold), **bath},
    }
    return {"system": {"structure": structure}, "baths": baths, **more}


def held_pair(across):
    """Two unlike atoms on the z axis, each of which is held in place. The springs are in eV/Å²."""
    bond = np.kron([[1, -1], [-1, 1]], np.diag([*across, 5.0]))
    data = VibrationsData.from_2d(
        Atoms("CO", [[0, 0, 0], [0, 0, 1.2]]), bond + np.diag([2.0] * 3 + [3.0] * 3)
    )
    return {"file": data, "project": False}


def weighted_vectors(model):
    """Return the orthonormal eigenvectors as (vibration, mode)."""
    vectors = model["vibration_vector"].values.reshape(model.sizes["mode"], -1) * model["mass"].values ** 0.5
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def test_the_stored_modes_are_those_that_ase_finds():
    atoms = read(DATA / "alkane-C2" / "xtbopt.xyz")
    hessian = np.array((DATA / "alkane-C2" / "hessian").read_text().split()[1:], float).reshape(30, 30)
    model = mbo.solve(between(ETHANE, {"spring": "5 N/m", "spectrum": RUBIN}), "model")
    atoms.set_masses(model["mass"].values[::3])
    energies, modes = VibrationsData.from_2d(
        atoms, hessian * units.Ha / units.Bohr**2
    ).get_energies_and_modes()
    assert (model["vibration_frequency"][:6] == 0).all()
    assert error(model["vibration_frequency"][6:], energies[6:].real / units.invcm) < 1e-5
    cosines = (model["vibration_vector"].values * modes).sum(axis=(1, 2)) / np.linalg.norm(modes, axis=(1, 2))
    assert error(np.abs(cosines[6:]), 1) < 1e-4


def test_rounding_changes_neither_the_signs_nor_the_basis_of_degenerate_modes():
    ring = np.kron(2 * np.eye(6) - np.roll(np.eye(6), 1, 0) - np.roll(np.eye(6), -1, 0), np.eye(3))
    noise = 1e-15 * np.random.default_rng(1).normal(size=(8, 18, 18))
    vectors = Vibrations.of(DenseSystem(np.ones(18), ring + noise + noise.mT)).vectors
    assert error(vectors, vectors[0]) < 1e-10
    assert error(vectors[0].T @ vectors[0], np.eye(18)) < 1e-12


def test_the_modes_vary_only_with_the_system_and_a_changed_vector_does_not_reproduce(tmp_path):
    study = between(ETHANE | {"masses": {"H": "m"}}, {"spring": "k", "spectrum": RUBIN})
    model = mbo.solve(study | {"sweep": {"m": [1, 2], "k": ["1 N/m", "2 N/m"]}}, "model")
    assert model["vibration_vector"].dims == ("m", "vibration", "atom", "axis")
    model.to_netcdf(tmp_path / "same.nc")
    model["vibration_vector"][1, 2] *= -1
    model.to_netcdf(tmp_path / "changed.nc")
    assert reproduce(tmp_path / "same.nc")[0]
    assert "MISMATCH in vibration_vector" in reproduce(tmp_path / "changed.nc")[1]


def test_at_weak_coupling_each_mode_conducts_by_itself():
    rate, cutoff = 1e-3, 900
    bath = {"friction": f"{rate} 1/ps", "spectrum": {"kind": "drude", "cutoff": cutoff}}
    study = between(held_pair([1.0, 2.0]), bath)
    model = mbo.solve(study, "model")
    omega, weights = model["vibration_frequency"].values, weighted_vectors(model) ** 2
    hot, cold = rate * 1e12 * weights.reshape(6, 2, 3).sum(axis=-1).T / (1 + (omega / cutoff) ** 2)
    quanta = [1 / np.expm1(omega * units.invcm / (units.kB * kelvin)) for kelvin in (400, 200)]
    expected = omega * units.invcm / units.J * (quanta[0] - quanta[1]) * hot * cold / (hot + cold)
    assert error(mbo.solve(study, "mode_currents")["vibration_current"] / [expected, -expected], 1) < 1e-4


@pytest.mark.parametrize("across", [[1.0, 2.0], [1.0, 1.0]])
def test_at_strong_coupling_the_shares_are_the_powers_in_langevins_equation(across):
    rate = 80.0
    bath = {"friction": f"{rate} 1/ps", "spectrum": {"kind": "white"}}
    study = between(held_pair(across), bath, statistics="classical")
    model = mbo.solve(study, "model")
    vectors, omega = weighted_vectors(model), model["vibration_frequency"].values * TERAHERTZ
    hot, cold = (rate * part @ part.T for part in (vectors[:, :3], vectors[:, 3:]))
    zeros = np.zeros((6, 6))
    drift = np.block([[zeros, np.eye(6)], [-np.diag(omega**2), -hot - cold]])
    noise = np.block([[zeros, zeros], [zeros, 2 * (400 * hot + 200 * cold)]])
    velocities = solve_continuous_lyapunov(drift, -noise)[6:, 6:]
    expected = np.diag(400 * hot - hot @ velocities) * 1e12 * units._k
    assert error(mbo.solve(study, "mode_currents")["vibration_current"][0], expected) < 1e-6


@pytest.mark.slow
def test_the_shares_sum_to_the_current_in_a_sweep_of_structures_springs_and_temperatures():
    files = [str(DATA / f"alkane-C{n}" / "hessian") for n in (2, 4)]
    study = between({"file": "name"}, {"spring": "k", "spectrum": RUBIN}, ["first Au"], ["last Au"])
    study["baths"]["hot"]["temperature"] = "T"
    study["baths"]["third"] = study["baths"]["cold"] | {"atoms": ["first S"], "temperature": 0}
    study["sweep"] = {"T": [200, 350], "name": files, "k": ["10 N/m", "20 N/m"]}
    shares = mbo.solve(study, "mode_currents")["vibration_current"]
    assert error(shares.sum("vibration"), mbo.solve(study, "landauer")["steady_current"]) < 1e-9
    assert np.abs(shares.sum("bath")).max() < 1e-9 * shares.max()


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["electrode", "lead"])
def test_each_mode_hands_on_what_it_takes_from_a_surface_or_a_wire(kind):
    if kind == "lead":
        study = wire_of_atoms([1, 2], [5, 6], count=6) | {"tolerance": 1e-6}
    else:
        gold = bulk("Au", a=4.056)
        gold.calc = EMT()
        electrode = {"file": gold, "supercell": [3, 3, 3], "direction": [1, 1, 1]}
        study = between(ETHANE, {"electrode": electrode, "spring": "20 N/m"}, ["first Au"], ["last Au"])
    results = computed(*admit(study, "mode_currents"))
    shares = results["mode_currents"].everywhere("vibration_current")
    assert error(-shares[1], shares[0]) < 1e-8
    assert error(shares.sum(axis=1), results["landauer"].everywhere("steady_current")) < 1e-9


def test_the_summary_names_the_modes_that_carry_most():
    study = between(ETHANE, {"spring": "20 N/m", "spectrum": RUBIN}, ["first Au"], ["last Au"])
    shares = mbo.solve(study, "mode_currents")["vibration_current"].values[0]
    results = computed(admit(study, None)[0], ["model", "landauer", "mode_currents"])
    (line,) = vibration_lines(results)
    assert f"1..6 (rigid motion) {shares[:6].sum() / shares.sum():.1%}" in line
    assert f" {shares.argmax() + 1} (" in line


def test_the_stage_is_refused_without_a_structure():
    with pytest.raises(mbo.StudyError, match="needs a structure"):
        mbo.solve(ROOT / "config" / "examples" / "nanotube.yaml", "mode_currents")
