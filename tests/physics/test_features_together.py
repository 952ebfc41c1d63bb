"""Sweeps, drives, probes and states, each together with a general Hamiltonian and with loss channels."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from ruamel.yaml import YAML
from scipy.integrate import solve_ivp
from scipy.linalg import solve_continuous_lyapunov
from support import ROOT, bath, brownian, complex_of, error, solve_expecting

import mbo

SPECTRUM = brownian(1.5, 2)
SYSTEM = {"frequencies": [1, 1.2], "hopping": [[1, 2, 0.15, 0.4]], "pairing": [[1, 2, 0.04, 0.3]]}
ON_P = bath(0.3, {2: 0.2}, SPECTRUM, True) | {"couples_to": "momentum"}
LOSS = {"loss": {2: 0.3}, "occupation": 0.05}
SECOND_BATHS = pytest.mark.parametrize("second", [ON_P, LOSS], ids=["momentum", "loss"])


def pair(second, **more):
    baths = {"first": bath(0.2, {1: 0.2}, SPECTRUM), "second": second}
    return {"units": "natural", "system": SYSTEM, "baths": baths, **more}


def lossy_pair(**more):
    return pair(LOSS, **more) | {"baths": {"first": {"loss": {1: 0.2}, "occupation": 0}, "second": LOSS}}


@SECOND_BATHS
@pytest.mark.slow
def test_a_sweep_and_an_ensemble_give_what_their_points_give_alone(second):
    system = SYSTEM | {"frequencies": [{"uniform": [0.9, 1.1]}, 1.2], "hopping": [[1, 2, "g", "phi"]]}
    more = {"times": [0, 2], "initial": {"position": [1, 0]}}
    swept = pair(second, system=system, sweep={"g": [0, 0.1], "phi": [0, 1]}, ensemble={"size": 2}, **more)
    tree, at = mbo.solve(swept), {"g": 0.1, "phi": 1, "realisation": 2}
    assert (tree["comparison"]["verdict"] == "confirmed").all()
    drawn = tree["model"]["mode_frequency"].sel(at).values.tolist()
    system = SYSTEM | {"frequencies": drawn, "hopping": [[1, 2, 0.1, 1]]}
    alone = mbo.solve(pair(second, system=system, **more), "observables")
    for name in ("occupation", "bond_current", "steady_bond_current", "steady_kinetic_temperature"):
        assert error(tree["observables"][name].sel(at), alone[name]) < 1e-9


@SECOND_BATHS
@pytest.mark.parametrize("statistics", ["quantum", "classical"])
def test_the_bond_carries_the_current_between_the_baths(second, statistics):
    tree = mbo.solve(pair(second, statistics=statistics))
    assert tree["comparison"]["verdict"] == "confirmed"
    outflow = tree["observables"]["steady_bond_current"].sum("mode2")
    assert error(outflow, tree["landauer"]["steady_current"].values) < 1e-7


@SECOND_BATHS
def test_a_probe_draws_no_current(second):
    study = pair(second)
    study["baths"]["probe"] = bath("probe", {2: 0.1}, SPECTRUM)
    currents = mbo.solve(study, "eom")["steady_current"]
    assert abs(currents.sel(bath="probe")) < 1e-6 * abs(currents).max()


@SECOND_BATHS
def test_quartic_terms_are_refused(second):
    with pytest.raises(mbo.StudyError, match=r"quartic.*only for a real potential"):
        mbo.solve(pair(second, system=SYSTEM | {"quartic": [0.01, 0]}))


@SECOND_BATHS
def test_the_exported_master_equation_leads_to_the_density_matrix(second):
    study = pair(second, times=[0, 1.5], initial={"fock": [1, 0]}, density_matrix={"levels": 6})
    equation = mbo.master_equation(study)
    exact = complex_of(mbo.solve(study, "density"), "density_matrix").values
    # The rate of change at one time tests the generator more cheaply than an integration would.
    step = 1e-4
    near = complex_of(mbo.solve(study | {"times": [1.5 - step, 1.5 + step]}, "density"), "density_matrix")
    rate = (equation.generator(1.5) @ exact[1].ravel(order="F")).reshape(36, 36, order="F")
    low = [6 * first + other for first in range(4) for other in range(4)]  # clear of the truncation
    assert error(rate[np.ix_(low, low)], (near.diff("time")[0] / (2 * step)).values[np.ix_(low, low)]) < 1e-6
    assert equation.auxiliary(1.5, exact[1])["second"].shape == (4, 36, 36)


def test_a_photon_leaks_from_a_detuned_cavity():
    study = {
        "units": "natural",
        "system": {"frequencies": [-0.7]},
        "baths": {"out": {"loss": [0.3], "occupation": 0}},
        "times": [0, 1, 4],
        "initial": {"fock": [1]},
        "density_matrix": {"levels": 3},
    }
    tree = mbo.solve(study)
    survival = np.exp(-0.3 * np.array(study["times"]))
    assert_allclose(tree["density"]["population"].sel(mode=1, level=1), survival, rtol=1e-10)
    assert_allclose(tree["observables"]["occupation"].sel(mode=1), survival, rtol=1e-10)
    assert_allclose(tree["response"]["normal_mode_frequency"], -0.7)
    assert np.isnan(tree["observables"]["effective_temperature"]).all()
    assert np.isnan(tree["eom"]["friction"]).all()
    assert "entropy_production" not in tree["observables"]
    for time in (0, 1):
        rates = mbo.master_equation(study).generator(time) @ np.diag([0, 1, 0]).ravel()
        assert_allclose(rates.reshape(3, 3), np.diag([0.3, -0.3, 0]), atol=1e-10)


def test_driven_hopping_and_pairing_follow_the_equations_of_the_ladder_operators():
    term = {"hopping": [[1, 2, 0.1, 0.5]], "pairing": [[1, 1, 0.05, 0.2]], "phase": 0.3}
    study = lossy_pair(drive={"frequency": 0.7, "terms": [term]}, times=[0, 5], initial={"position": [1, 0]})
    tree = mbo.solve(study)

    def rates(t, a):
        wave = np.cos(0.7 * t + 0.3)
        hop, pairs = 0.15 * np.exp(0.4j) + 0.1 * np.exp(0.5j) * wave, 0.04 * np.exp(0.3j)
        single = np.array([[1 - 0.1j, hop], [np.conj(hop), 1.2 - 0.15j]])
        return -1j * (single @ a + np.array([[0.05 * np.exp(0.2j) * wave, pairs], [pairs, 0]]) @ a.conj())

    end = solve_ivp(rates, (0, 5), [1 + 0j, 0], rtol=1e-10, atol=1e-12).y[:, -1]
    assert error(tree["eom"]["mean"].sel(time=5), [*end.real, *end.imag]) < 1e-6
    assert tree["comparison"]["verdict"] == "confirmed"


@pytest.mark.parametrize("system", [SYSTEM, {"frequencies": [1, 1.2], "potential": [[1, 0.1], [0.1, 1.2]]}])
@pytest.mark.slow
def test_driven_hopping_between_baths_with_memory_is_confirmed(system):
    drive = {"frequency": 0.5, "terms": [{"hopping": [[1, 2, 0.1]]}]}
    study = pair(bath(0.6, {2: 0.2}, SPECTRUM), system=system, drive=drive)
    assert solve_expecting(study, None, "bond_current")["comparison"]["verdict"] == "confirmed"


def test_driven_hopping_is_refused_beside_white_friction():
    white = {"temperature": 1, "friction": {2: 0.1}, "spectrum": {"kind": "white"}}
    drive = {"frequency": 0.5, "terms": [{"hopping": [[1, 2, 0.1]]}]}
    with pytest.raises(mbo.StudyError, match="white friction of bath second"):
        mbo.solve(pair(white, drive=drive))


def test_the_circulator_of_the_gallery_follows_the_rate_equations_of_weak_damping():
    study = YAML(typ="safe").load(ROOT / "config" / "examples" / "circulator.yaml")
    study["sweep"]["flux"] = [np.pi / 2, -np.pi / 2]
    forward, backward = mbo.solve(study | {"plots": None}, "eom")["steady_current"].values
    hops = 0.02 * np.array([[0, 1, -1j], [1, 0, 1], [1j, 1, 0]])
    thermal = 1 / np.expm1(1 / np.array([0.6, 0.4, 0.4]))
    quanta = solve_continuous_lyapunov(-1j * hops - 0.02 * np.eye(3), -0.04 * np.diag(thermal))
    expected = 0.04 * (thermal - quanta.diagonal().real)
    assert error([forward, backward], [expected, expected[[0, 2, 1]]]) < 0.01  # g/ω and κ/ω are not quite 0
