"""Each study of the gallery, against a closed form or another route."""

import numpy as np
import pytest
from ruamel.yaml import YAML
from scipy.linalg import solve_continuous_lyapunov
from support import ROOT, error, solve_expecting

import mbo


def example(name):
    return YAML(typ="safe").load(ROOT / "config" / "examples" / f"{name}.yaml") | {"plots": None}


def test_the_damped_oscillator_has_the_variances_of_the_matsubara_sum():
    found = mbo.solve(example("damped-oscillator"), "eom")["steady_covariance"].sel(T=0.5)
    nu = np.pi * np.arange(1, 2_000_000)
    for gamma in (0.1, 10):
        drag = nu * gamma * 10 / (10 + nu)
        tail = (1 + 10 * gamma) / (np.pi * nu[-1])
        position = 0.5 * (1 + 2 * (1 / (1 + nu**2 + drag)).sum()) + 1 / (np.pi * nu[-1])
        momentum = 0.5 * (1 + 2 * ((1 + drag) / (1 + nu**2 + drag)).sum()) + tail
        assert error(np.diag(found.sel(gamma=gamma)), [position, momentum]) < 1e-9


def test_the_classical_chain_has_the_current_of_rieder_lebowitz_and_lieb():
    study = example("classical-chain")
    study["sweep"] = {"N": [32], "gamma": [0.1, 0.5, 1]}
    tree, gamma = mbo.solve(study), np.array([0.1, 0.5, 1])
    nu = 1 / gamma**2
    expected = (1 + nu / 2 - nu / 2 * np.sqrt(1 + 4 / nu)) / (2 * gamma)
    assert error(tree["comparison"]["steady_current"].sel(N=32, bath="hot"), expected[:, None]) < 1e-9
    assert error(tree["fourier"]["local_temperature"].sel(mode=slice(14, 19)), 1.5) < 1e-8


def test_a_perfect_chain_has_the_quantum_of_conductance():
    found = mbo.solve(example("conductance-quantum"), "landauer")["conductance"]
    cold = found.sel(bath="left", bath2="left", T=slice(0, 0.05))
    assert error(cold / cold["T"], np.pi / 6) < 1e-9


def test_random_masses_carry_the_current_of_their_lyapunov_equation():
    study = example("random-masses")
    study["sweep"]["N"], study["ensemble"]["size"] = [16], 3
    tree = mbo.solve(study)
    for wall in (0, 1):
        for realisation in (1, 3):
            at = {"N": 16, "wall": wall, "realisation": realisation}
            masses = tree["model"]["mass"].sel(at).values
            # In stretches and velocities, which leave out the free motion.
            stretch = np.diff(np.eye(16), axis=0, prepend=0, append=0)[1 - wall : 16 + wall]
            stretch = np.linalg.qr(stretch)[1] if wall else stretch
            rates, size = np.isin(np.arange(16), [0, 15]) * 1.0, len(stretch)
            drift = np.block(
                [[np.zeros((size, size)), stretch], [-stretch.T / masses[:, None], -np.diag(rates)]]
            )
            noise = np.append(np.zeros(size), 2 * rates * np.linspace(2, 1, 16) / masses)
            kinetic = masses[0] * solve_continuous_lyapunov(drift, -np.diag(noise))[size, size]
            assert error(tree["landauer"]["steady_current"].sel(at).sel(bath="hot"), 2 - kinetic) < 1e-8


def test_entanglement_in_a_common_bath_ends_in_the_phases_of_paz_and_roncaglia():
    """The difference of the modes stays squeezed and turns, while their sum reaches equilibrium."""
    study = example("common-bath") | {"times": [0, *np.linspace(150, 150 + np.pi, 30)]}
    found = solve_expecting(study, "observables", "undamped")["logarithmic_negativity"].sel(mode=1, mode2=2)[
        :, 1:
    ]
    alone = study | {"system": {"frequencies": [1], "potential": [[1]]}, "initial": None, "times": None}
    alone["baths"] = {"common": study["baths"]["common"] | {"coupling": [4]}}
    for row, steady in zip(found, mbo.solve(alone, "fourier")["steady_covariance"].values):
        for time, value in zip(found["time"].values, row.values):
            turn = np.array([[np.cos(time), np.sin(time)], [-np.sin(time), np.cos(time)]])
            dark = turn @ np.diag(np.exp([-1.0, 1.0]) / 2) @ turn.T
            both = steady[0, 0] * dark[1, 1] + steady[1, 1] * dark[0, 0]
            lowest = (both - np.sqrt(both**2 - np.linalg.det(steady))) / 2
            assert abs(value - max(0, -np.log(4 * lowest) / 2)) < 1e-6
    assert [(bool((row > 0).all()), bool((row > 0).any())) for row in found] == [(1, 1), (0, 1), (0, 0)]


def test_the_refrigerator_cools_where_the_cold_mode_has_more_quanta():
    study = example("refrigerator") | {"sweep": {"w": [1.7], "T_cold": [0.05, 0.11, 0.16, 0.45]}}
    found = mbo.solve(study, "landauer").sel(w=1.7)  # the threshold is 0.5 × 0.6 / 2.3 = 0.13
    assert found["operation"].values.tolist() == ["does work"] * 2 + ["cools"] * 2
    of_otto = found["performance"][[0, -1]] / [1 - 0.6 / 2.3, 0.6 / 1.7]
    assert (abs(of_otto - 1) < 0.1).all()  # a quantum's energy is sharp only to the line's width
    assert of_otto[0] < 1  # the widths lower the engine's efficiency
    by_floquet = mbo.solve(study, "eom").sel(w=1.7)
    assert error(found["performance"][[0, -1]], by_floquet["performance"][[0, -1]]) < 1e-7
    assert error(found["carnot_performance"][[0, -1]], [0.9, 9]) < 1e-14


def test_the_refrigerator_at_maximum_cooling_power_has_nearly_the_performance_of_otto():
    study = example("maximum-cooling") | {"sweep": {"w": [1.5, 1.7, 1.9], "T_cold": [0.3]}}
    found = mbo.solve(study, "derived").sel(T_cold=0.3)
    assert found["best_w"] == 1.7 and found["at_most_cooling_flag"] == 0  # the resonance is at 2.3 − 0.6
    assert abs(found["at_most_cooling"] / (0.6 / 1.7) - 1) < 0.1  # as sharp as the line's width allows
    assert found["at_most_cooling"] < found["carnot"] and error(found["carnot"], 1.5) < 1e-14


def test_the_rectifier_is_symmetric_without_its_quartic_term():
    study = example("rectifier") | {"sweep": {"lam": [0, 0.02], "bias": [0.6], "direction": [-1, 1]}}
    harmonic, quartic = solve_expecting(study, "landauer", "approximate")["heat_exchange"].sel(
        bath="left", bias=0.6
    )
    assert error(harmonic[0], harmonic[1]) < 1e-10
    assert error(quartic, [0.0116340350954, 0.0121808820699]) < 1e-8


def test_a_chain_of_probes_has_the_conductivity_of_bonetto_lebowitz_and_lukkarinen():
    study = example("probe-chain") | {"sweep": {"gamma": [0.5, 1]}}
    study["system"]["chain"]["modes"] = 40
    tree = mbo.solve(study | {"stages": ["landauer"]})
    temperature = tree["model"]["bath_temperature"].values
    found = tree["landauer"]["steady_current"].sel(bath="hot") / (temperature[:, 19] - temperature[:, 20])
    assert error(found, 1 / np.array([0.5, 1]) / (2.25 + np.sqrt(0.25 * 4.25))) < 1e-5


def test_the_local_equation_wins_at_a_weak_bond_and_the_global_one_at_a_strong_bond():
    found = mbo.solve(example("local-and-global"), "approximations").isel(bond=[0, -1])
    best = found["steady_fidelity"].sel(approximation=["local", "global"]).idxmax("approximation")
    assert list(best.values) == ["local", "global"]
    omega, hopping = np.array([1, 1.02]), 0.001 / 2
    rates = np.array([0.03, 0.04]) * 9 * 5 * omega / ((9 - omega**2) ** 2 + (5 * omega) ** 2)
    transfer = hopping**2 * rates.sum() / (rates.sum() ** 2 / 4 + 0.02**2)
    quanta = np.diff(1 / np.expm1(omega / [0.5, 1.5])) / (1 / transfer + (1 / rates).sum())
    current = quanta * (omega @ rates[::-1]) / rates.sum()
    assert error(found["steady_current"].sel(approximation="local", bath="hot")[0], current) < 1e-3


@pytest.mark.slow
def test_the_otto_engine_follows_the_rate_equations_at_weak_coupling():
    """In each contact the quanta relax by exp(−γ ∫λ² dt), and the slow ramps keep their number."""
    study, period, coupling = example("otto-engine"), 160, 0.05
    study["sweep"] = {"period": [period], "c": [coupling]}
    found = mbo.solve(study | {"derived": None}, "eom")
    omega, temperatures = np.array([2, 1]), np.array([8, 1])
    friction = coupling * 9 * 4 / ((9 - omega**2) ** 2 + 16 * omega**2)
    kept = np.exp(-friction * 3 / 8 * 0.4 * period)
    carried = -np.diff(1 / np.expm1(omega / temperatures))[0] * (1 - kept).prod() / (1 - kept.prod())
    assert found["steady_power"].item() == pytest.approx(-carried / period, rel=0.03)
    assert 0.48 < found["performance"].item() < 0.5


@pytest.mark.slow
def test_the_quench_leads_from_one_matsubara_sum_to_another():
    study = example("correlated-quench") | {"times": [0, 1, 1.9, 150]}
    found = mbo.solve(study, "eom")["covariance"].values
    nu = 0.4 * np.pi * np.arange(1, 1_000_000)
    drag = 1 - 4 / (4 + 3 * nu + nu**2)
    before, after = (
        0.2 * (1 / k + 2 * (1 / (k + nu**2 + drag)).sum()) + 1 / (np.pi * nu[-1]) for k in (1, 2)
    )
    assert error(found[0, :3, 0, 0], before) < 1e-6
    assert error(found[:, 3, 0, 0], after) < 1e-6
    product = {
        "units": "natural",
        "system": {"frequencies": [1], "potential": [[1]]},
        "baths": {"fresh": {key: value for key, value in study["baths"]["fresh"].items() if key != "switch"}},
        "initial": {"covariance": ((found[0, 0] + found[0, 0].T) / 2).tolist()},
        "times": [0, 1, 1.9],
    }
    assert error(found[1, :3], mbo.solve(product, "eom")["covariance"].values) < 1e-6


def test_silicon_against_germanium_has_the_reference_conductance():
    study = example("silicon-germanium") | {"tolerance": 0.02}
    study["system"]["crystal"]["file"] = ROOT / "config" / "examples" / "data" / "silicon.yaml"
    found = mbo.solve(study, "landauer").isel(bath=0, bath2=0)
    assert abs(found["conductance_per_area"] - 276.3e6) < found["conductance_per_area_error"] < 0.02 * 283e6
