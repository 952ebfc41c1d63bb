"""Periodic drives: Floquet's theorem and sidebands, against closed forms, time steps and each other."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import simpson, solve_ivp
from support import (
    DRUDE,
    OHMIC,
    bath,
    brownian,
    complex_of,
    dimer,
    error,
    natural,
    reference_study,
    run_mbo,
    solve_expecting,
    spoiled,
    write_study,
)

import mbo
from mbo.stages import eom

BOND, FIRST = np.array([[0, 1.0], [1, 0]]), np.diag([1.0, 0])
TERMS = [
    {"potential": (0.1 * BOND).tolist(), "force": [0.2, 0]},
    {"potential": (0.08 * FIRST).tolist(), "force": [0, 0.1], "harmonic": 2, "phase": 0.7},
]


def white(temperature, friction):
    return {"temperature": temperature, "spectrum": {"kind": "white"}, "friction": friction}


def test_a_drive_of_no_amplitude_gives_the_static_results():
    static = dimer(
        times=[0, 1.5, 7], initial={"fock": [1, 0], "position": [0, 1]}, density_matrix={"levels": 4}
    )
    expected = solve_expecting(static, None, "levels")
    found = solve_expecting(
        static | {"drive": {"frequency": 0.7, "terms": [{"potential": 0 * BOND}]}}, None, "levels"
    )
    for stage in ("response", "eom", "landauer", "fourier", "observables", "density"):
        for name, values in found[stage].data_vars.items():
            if (
                name in expected[stage]
                and values.dtype.kind == "f"
                and not name.endswith(("error", "rounding"))
            ):
                np.testing.assert_allclose(values, expected[stage][name], atol=1e-9, err_msg=name)
    assert abs(found["eom"]["steady_power"]) < 1e-15
    assert "conductance" not in found["landauer"]
    assert "local_temperature" not in found["fourier"]


def test_a_classical_transient_and_its_cycle_follow_the_langevin_equation():
    potential, rates, temperatures = (
        np.array([[1, 0.2], [0.2, 1.3]]),
        np.array([0.5, 0.8]),
        np.array([0.4, 0.9]),
    )
    times = np.array([0, 1, 8, 14 * 2 * np.pi / 0.9])

    def change(t, y):
        mean, moments = y[:4], y[4:20].reshape(4, 4)
        waves, slopes = np.cos([0.9 * t, 1.8 * t + 0.7]), -np.sin([0.9 * t, 1.8 * t + 0.7]) * [0.9, 1.8]
        (added, force), (stretching, pulling) = (
            (0.1 * a * BOND + 0.08 * b * FIRST, np.array([0, 0, 0.2 * a, 0.1 * b]))
            for a, b in (waves, slopes)
        )
        drift = np.block([[0 * BOND, np.eye(2)], [-potential - added, -np.diag(rates)]])
        half = drift @ moments + np.outer(force, mean) + np.diag([0, 0, *(rates * temperatures)])
        power = (stretching * moments[:2, :2]).sum() / 2 - pulling[2:] @ mean[:2]
        currents = rates * (temperatures - moments.diagonal()[2:])
        return np.concatenate([drift @ mean + force, (half + half.T).ravel(), currents, [power]])

    start = np.concatenate([[1, 0, 0, 0], np.diag([1.5, 0.5, 0.5, 0.5]).ravel(), np.zeros(3)])
    steps = solve_ivp(change, times[[0, -1]], start, "DOP853", times, rtol=1e-11, atol=1e-13).y.T
    flows = np.array([change(t, y)[20:] for t, y in zip(times, steps)])
    study = natural(
        [1, 1],
        potential,
        {"a": white(0.4, [0.5, 0]), "b": white(0.9, [0, 0.8])},
        statistics="classical",
        drive={"frequency": 0.9, "terms": TERMS},
        initial={"position": [1, 0], "covariance": np.eye(4) / 2},
        times=times,
    )
    tree = mbo.solve(study)
    eom, covariance = tree["eom"], steps[:, 4:20].reshape(-1, 4, 4) - steps[:, :4, None] * steps[:, None, :4]
    for found, expected in (
        (eom["mean"], steps[:, :4]),
        (eom["covariance"], covariance),
        (eom["heat"], steps[:, 20:22]),
        (eom["work"], steps[:, 22]),
        (eom["power"], flows[:, 2]),
        (eom["heat_current"][1:], flows[1:, :2]),
        (eom["cycle_covariance"][0], covariance[-1]),
        (eom["cycle_mean"][0], steps[-1, :4]),
        (eom["cycle_heat_current"][0], flows[-1, :2]),
    ):
        assert error(found, expected) < 1e-7
    assert tree["comparison"]["verdict"] == "confirmed"


def test_heat_is_the_integral_of_its_current_however_late():
    period, drive = 2 * np.pi / 0.9, {"frequency": 0.9, "terms": TERMS}
    times = np.concatenate([np.linspace(1, 6, 201), 1e6 * period + np.array([0, period])])
    eom = mbo.solve(reference_study("driven-dimer", drive=drive, times=times), "eom")
    for total, flow, mean in (("heat", "heat_current", "steady_current"), ("work", "power", "steady_power")):
        assert error(eom[total][200] - eom[total][0], simpson(eom[flow][:201], x=times[:201], axis=0)) < 1e-6
        assert error((eom[total][-1] - eom[total][-2]) / period, eom[mean]) < 1e-6
    assert error(eom["covariance"][-1], eom["cycle_covariance"][0]) < 1e-8


def test_a_force_keeps_a_coherent_state_and_does_the_work_of_a_damped_oscillator():
    drive = {"frequency": 0.8, "terms": [{"force": [0.3]}]}
    found = solve_expecting(
        natural([1], [[1]], {"b": white(0.5, [0.2])}, drive=drive), "comparison", "diverging"
    )
    assert error(found["steady_power"], 0.2 * 0.64 * 0.09 / 2 / (0.36**2 + 0.16**2)) < 1e-8
    alone = natural([1], [[1]], {"b": bath(0, [0])}, drive=drive, times=[0, 3], density_matrix={"levels": 14})
    shift = 0.3 / 0.36 * np.array([np.cos(2.4) - np.cos(3), np.sin(3) - 0.8 * np.sin(2.4)])
    density = solve_expecting(alone, "density", "undamped")
    assert error(complex_of(density, "density_matrix")[1, 0, 0], np.exp(-shift @ shift / 2)) < 1e-9


def test_the_first_tongue_of_mathieu():
    study = natural(
        [1],
        [[1]],
        {"b": white(1, [1e-3])},
        statistics="classical",
        sweep={"w": [2, 2.003, 2.0047, 2.02], "h": [0.001, 0.01]},
        drive={"frequency": "w", "terms": [{"potential": [["h"]]}]},
    )
    with pytest.warns(mbo.AccuracyWarning, match="parametric resonance at w = 2, h = 0.01 .* rate 0.002"):
        tree = mbo.solve(study)
    model = tree["model"]
    expected = np.sqrt(((model["h"] / 4) ** 2 - (model["w"] / 2 - 1) ** 2).clip(0)).T - 5e-4
    assert error(model["growth_rate"], expected) < 0.01
    assert (tree["comparison"]["verdict"] == np.where(expected > 0, "unstable", "confirmed")).all()
    assert (tree["landauer"]["steady_power"].isnull() == (expected > 0)).all()


@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.integers(0, 10**6))
def test_the_two_methods_agree_on_random_models(seed):
    random = np.random.default_rng(seed)
    n = random.integers(1, 4)
    frequencies, bonds = random.uniform(0.6, 2, n), random.normal(0, 0.05, (3, n, n))
    bonds, spectra = bonds + bonds.mT, [DRUDE, brownian(1.5, 2)]
    baths = {
        name: bath(random.choice([0, 0.2, 3]), random.uniform(0.05, 0.4, n), spectrum, True)
        for name, spectrum in zip("ab", spectra)
    }
    terms = [
        {
            "potential": own,
            "harmonic": order,
            "phase": random.uniform(0, 6),
            "force": random.normal(0, 0.05, n),
        }
        for order, own in enumerate(bonds[1 : random.integers(2, 4)], 1)
    ]
    drive = {"frequency": random.uniform(0.4, 3), "terms": terms}
    found = mbo.solve(natural(frequencies, np.diag(frequencies) + bonds[0], baths, drive=drive), "comparison")
    assert found["verdict"] == "unstable" or (found["verdict"] == "confirmed" and found["discrepancy"] < 1e-6)


def test_a_fitted_bath_is_driven_too():
    study = natural(
        [1],
        [[1]],
        {"b": bath(0.3, [0.2], OHMIC)},
        drive={"frequency": 1.5, "terms": [{"potential": [[0.1]]}]},
    )
    assert mbo.solve(study, "comparison")["largest_discrepancy"] < 1e-4


@pytest.mark.parametrize(
    "variable", ["steady_current", "steady_power", "steady_covariance", "cycle_covariance", "work"]
)
def test_a_spoiled_result_fails(monkeypatch, variable):
    spoiled(monkeypatch, eom, variable, lambda values: 1.1 * values)
    expected = ["disagreement", *(["Heat and work in time"] if variable == "work" else [])]
    assert solve_expecting(reference_study("driven-dimer"), "comparison", *expected)["verdict"] == "failed"


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"frequencies": [1]}, "no spectra"),
        ({"stages": ["dif"]}, "DIF needs a stationary state"),
        ({"plots": {"p": {"y": "conductance", "x": "bath"}}}, "left out under a drive"),
        ({"drive": {"frequency": 1, "terms": [{"potential": [[0, 1], [0, 0]]}]}}, "not symmetric"),
        ({"drive": {"frequency": 1, "terms": [{"phase": 1}]}}, "drives nothing"),
        ({"baths": {"a": bath(1, [0.1, 0]), "b": bath("probe", [0, 0.1])}}, "static model only"),
        (
            {
                "system": {"chain": {"modes": 2, "mass": 1, "spring": 1, "ends": "free"}},
                "baths": {"a": white(1, [1, 0])},
            },
            "free motion",
        ),
    ],
)
def test_what_a_drive_rules_out_is_refused(change, words):
    with pytest.raises(mbo.StudyError, match=words):
        mbo.solve(reference_study("driven-dimer", **change))


def test_a_run_names_the_machine_and_can_be_reproduced(tmp_path):
    write_study(tmp_path / "s.yaml", reference_study("refrigerator", times=[0, 5, 10]))
    summary = " ".join(run_mbo("run", "s.yaml", cwd=tmp_path).stdout.split())
    assert "The machine cools at 3 of 3 points" in summary
    assert "coefficient of performance of 0.3525. Carnot's is 2.333" in summary
    assert "DIF does not apply" in summary
    assert xr.load_dataset(tmp_path / "results/s/comparison.nc")["method"].values.tolist() == [
        "eom",
        "landauer",
    ]
    assert (tmp_path / "results/s/figures/cycle.png").exists()
    run_mbo("reproduce", "results/s/comparison.nc", cwd=tmp_path)
