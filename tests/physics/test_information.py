"""Correlations, Fisher information and free energy, against closed forms and other routes."""

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.optimize import minimize
from support import ROOT, error, solve_expecting

import mbo
from mbo.methods.observables.correlations import group_negativity, pair_correlations

NU = 2 * np.pi * np.arange(1, 400_000)  # Matsubara's frequencies, over T


def sigma(modes):
    return np.eye(2 * modes, k=modes) - np.eye(2 * modes, k=-modes)


def entropy(covariance):
    nu = np.abs(np.linalg.eigvals(sigma(len(covariance) // 2) @ covariance))
    return bose_entropy(nu - 0.5).sum() / 2


def bose_entropy(n):
    n = np.maximum(n, 1e-300)
    return (n + 1) * np.log1p(n) - n * np.log(n)


def squeezed_pair(r, n=0.0):
    a, c = np.cosh(2 * r), np.sinh(2 * r)
    return (n + 0.5) * np.array([[a, c, 0, 0], [c, a, 0, 0], [0, 0, a, -c], [0, 0, -c, a]])


def oscillator(temperature, friction, **more):
    bath = {"temperature": temperature, "spectrum": {"kind": "drude", "cutoff": 10}, "friction": friction}
    chain = {"modes": 1, "mass": 1, "pinning": 1, "ends": "free"}
    return {"units": "natural", "system": {"chain": chain}, "baths": {"bath": bath}} | more


def dimer(left, right, strength=0.2, system=None, **more):
    bath = {"spectrum": {"kind": "drude", "cutoff": 3}}
    return {
        "units": "natural",
        "system": {"frequencies": [1, 1.3], "potential": [[1.5, 0.4], [0.4, 1.7]]} | (system or {}),
        "baths": {
            "left": bath | {"temperature": left, "coupling": [strength, 0]},
            "right": bath | {"temperature": right, "coupling": [0, strength]},
        },
    } | more


@pytest.mark.parametrize("n", [0, 1e-6, 2])
@pytest.mark.parametrize("r", [0, 1e-3, 1, 3])
def test_a_squeezed_thermal_pair_has_its_closed_forms(r, n):
    local = expm(sigma(2) @ np.array([[0.3, 0, 0.5, 0], [0, 1, 0, -0.2], [0.5, 0, 2, 0], [0, -0.2, 0, 0]]))
    covariance = local @ squeezed_pair(r, n) @ local.T
    a, c = squeezed_pair(r, n)[0, :2]
    found = pair_correlations(covariance, classical=False)
    one, both, apart = bose_entropy(a - 0.5), 2 * bose_entropy(n), 1 - np.eye(2)
    heterodyned = bose_entropy(a - c**2 / (a + 0.5) - 0.5)
    rounding = 1e-12 * np.cosh(2 * r) ** 2
    assert np.abs(found["mutual_information"] - (2 * one - both) * apart).max() < rounding
    assert np.abs(found["discord"] - (one - both + heterodyned) * apart).max() < rounding
    classical = pair_correlations(covariance, classical=True)["mutual_information"]
    assert np.abs(classical - 2 * np.log(np.cosh(2 * r)) * apart).max() < rounding


@pytest.mark.parametrize("seed", range(6))
def test_the_discord_is_the_least_over_measurements_of_the_second_mode(seed):
    random = np.random.default_rng(seed)
    generator = random.normal(size=(4, 4)) / 4
    mixing = expm(sigma(2) @ (generator + generator.T))
    covariance = mixing @ np.diag(np.tile(0.5 + random.random(2) ** 3, 2)) @ mixing.T
    a, b, c = covariance[::2, ::2], covariance[1::2, 1::2], covariance[::2, 1::2]

    def left_over(setting):
        turn, squeezing = expm(sigma(1) * setting[0]), np.exp(18 * np.tanh(setting[1] / 18))
        measured = turn.T @ b @ turn + np.diag([squeezing, 1 / squeezing]) / 2
        return entropy(a - c @ turn @ np.linalg.inv(measured) @ turn.T @ c.T)

    least = min(minimize(left_over, [angle, 1], method="Nelder-Mead", tol=1e-7).fun for angle in (0, 1.5))
    found = pair_correlations(covariance, classical=False)["discord"][0, 1]
    assert abs(found - (entropy(b) - entropy(covariance) + least)) < 1e-7


def test_the_negativity_of_groups_adds_over_pairs_and_ignores_mixing_within_a_group():
    covariance = np.zeros((8, 8))
    covariance[::2, ::2], covariance[1::2, 1::2] = squeezed_pair(0.4), squeezed_pair(0.9, 0.25)
    mixing = np.eye(8)
    mixing[np.ix_([0, 1, 4, 5], [0, 1, 4, 5])] = expm(sigma(2) @ (0.3 * np.ones((4, 4)) + np.eye(4)))
    found = group_negativity(mixing @ covariance @ mixing.T, [[0, 1], [2, 3]])
    assert error(found, (2.6 - np.log(1.5)) * (1 - np.eye(2))) < 1e-12


@pytest.mark.parametrize("statistics", ["quantum", "classical"])
def test_a_study_gives_the_mutual_information_of_its_covariance(statistics):
    tree = mbo.solve(dimer(0.1, 0.6, times=[0, 2], statistics=statistics))
    found, covariance = tree["observables"], tree["eom"]["steady_covariance"].values
    measure = entropy if statistics == "quantum" else lambda w: np.log(np.linalg.det(w)) / 2
    expected = measure(covariance[::2, ::2]) + measure(covariance[1::2, 1::2]) - measure(covariance)
    assert error(found["steady_mutual_information"], expected * (1 - np.eye(2))) < 1e-10
    assert not found["mutual_information"].sel(time=0).any()
    assert ("discord" in found) == (statistics == "quantum")


def test_a_weak_bath_gives_the_fisher_information_of_a_gibbs_state_in_kelvin():
    bath = {"temperature": 300, "spectrum": {"kind": "drude", "cutoff": 500}, "coupling": [1e-5]}
    found = mbo.solve(
        {"system": {"frequencies": [400], "potential": [[400]]}, "baths": {"b": bath}}, "fourier"
    )
    half = 400 * 1.438776877 / 300 / 2
    assert error(found["fisher_information"], (half / np.sinh(half) / 300) ** 2) < 1e-6
    assert found["fisher_information"].attrs["units"] == "1/K^2"


@pytest.mark.parametrize("system", [None, {"hopping": [[1, 2, 0.2, 0.7]]}])
def test_the_fisher_information_is_the_curvature_of_the_fidelity(system):
    def fidelity(one, other):  # Marian and Marian, Phys. Rev. A 86, 022340 (2012)
        form, det = sigma(2), np.linalg.det
        gamma = 16 * det(form @ one @ form @ other - np.eye(4) / 4)
        lambda_ = 16 * (det(one + 0.5j * form) * det(other + 0.5j * form)).real
        total = np.sqrt(gamma) + np.sqrt(lambda_)
        return 1 / (total - np.sqrt(total**2 - det(one + other)))

    study = dimer("T", 0.6, system=system, sweep={"T": [0.2995, 0.3, 0.3005]})
    colder, _, warmer = mbo.solve(study, "eom")["steady_covariance"].values
    found = mbo.solve(study, "fourier")["fisher_information"].sel(T=0.3, bath="left")
    assert error(found, 8 * (1 - np.sqrt(fidelity(colder, warmer))) / 1e-6) < 1e-4


def test_the_thermometer_of_the_gallery_has_a_tail_that_falls_as_the_square_of_the_temperature():
    found = mbo.solve(ROOT / "config" / "examples" / "thermometer.yaml", "fourier").isel(T=0)
    deep = mbo.solve(oscillator(1e-6, "gamma", sweep={"gamma": found["gamma"].values.tolist()}), "fourier")
    for result, temperature, limit in ((found, 0.003, 1e-3), (deep, 1e-6, 1e-8)):
        # Only ⟨Q²⟩ moves, by πγT²/3.
        position, momentum = np.diagonal(result["steady_covariance"], axis1=-2, axis2=-1).T
        slope, square = 2 * np.pi / 3 * result["gamma"].values * temperature, position * momentum
        expected = (
            (slope * momentum) ** 2 / 4 * (1 / (square * (square - 0.25)) + 1 / (square * (square + 0.25)))
        )
        assert error(result["fisher_information"].values[:, 0] / expected, 1) < limit


def test_a_state_that_is_pure_to_rounding_has_no_fisher_information_and_says_so():
    found = mbo.solve(oscillator(0.02, 1e-14), "fourier")
    assert found["fisher_information"].isnull().all()
    assert "nearly pure" in found.attrs["notes"]


def test_classical_statistics_give_equipartition_and_no_mean_force():
    study = oscillator(0.7, 2, statistics="classical")
    assert error(mbo.solve(study, "fourier")["fisher_information"], 1 / 0.7**2) < 1e-9
    found = mbo.solve(study, "equilibrium")
    assert error(found["free_energy"], -0.7 * np.log(0.7)) < 1e-12
    assert error(found["mean_force_hamiltonian"], np.eye(2)) < 1e-9
    assert abs(found["mean_force_offset"]) < 1e-9


@pytest.mark.parametrize("friction", [0.1, 3])
def test_the_free_energy_and_its_entropy_are_those_of_the_matsubara_sum(friction):
    def matsubara(temperature):
        nu = NU * temperature
        tail = (1 + 10 * friction) / (2 * np.pi * temperature) ** 2 / (len(nu) + 0.5)
        terms = np.log1p(1 / nu**2 + friction * 10 / (nu * (10 + nu)))
        return temperature * (terms.sum() + tail - np.log(temperature))

    found = mbo.solve(oscillator("T", friction, sweep={"T": [0, 1e-5, 0.4, 30]}), "equilibrium")
    for temperature in (0.4, 30):
        here, step = found.sel(T=temperature), 1e-4 * temperature
        slope = (matsubara(temperature + step) - matsubara(temperature - step)) / (2 * step)
        assert error(here["free_energy"], matsubara(temperature)) < 1e-9
        assert error(here["thermodynamic_entropy"], -slope) < 1e-7
    assert error(found["thermodynamic_entropy"][:2], [0, np.pi / 3 * friction * 1e-5]) < 1e-7
    assert error(found["free_energy"][0], found["free_energy"][1].item()) < 1e-9


@pytest.mark.parametrize("system", [None, {"hopping": [[1, 2, 0.2, 0.7]]}])
def test_at_weak_coupling_the_free_energy_agrees_with_the_internal_energy(system):
    study = dimer("T", "T", 1e-7, system, sweep={"T": [0.4999, 0.5, 0.5001]})
    found, energies = mbo.solve(study, "equilibrium"), mbo.solve(study, "fourier").sel(T=0.5)
    entropies, middle = found["thermodynamic_entropy"].values, found.sel(T=0.5)
    assert error(middle["free_energy"] + 0.5 * entropies[1], energies["internal_energy"].item()) < 1e-6
    assert error(0.5 * (entropies[2] - entropies[0]) / 2e-4, energies["heat_capacity"].item()) < 1e-5
    assert abs(middle["mean_force_offset"]) < 1e-5


def test_the_gibbs_state_of_the_mean_force_is_the_steady_state():
    study = dimer(0.3, 0.3)
    found = mbo.solve(study, "equilibrium")
    generator = 1j * sigma(2) @ found["mean_force_hamiltonian"].values / 0.3
    boltzmann = expm(generator)
    gibbs = 0.5j * np.linalg.solve(boltzmann - np.eye(4), boltzmann + np.eye(4)) @ sigma(2)
    assert error(mbo.solve(study, "eom")["steady_covariance"], gibbs.real) < 1e-8
    of_modes = 0.3 * np.log(2 * np.sinh(np.abs(np.linalg.eigvals(generator)) / 2)).sum() / 2
    assert error(found["mean_force_offset"] + of_modes, found["free_energy"].item()) < 1e-10


def test_a_dark_mode_counts_as_thermal_in_the_free_energy():
    study = dimer(0.5, 0.5, system={"potential": [[1.5, 0], [0, 1.3]]})
    del study["baths"]["right"]
    found = solve_expecting(study, "equilibrium", "undamped", "mean force")
    study["system"], study["baths"]["left"]["coupling"] = {"frequencies": [1], "potential": [[1.5]]}, [0.2]
    bright = mbo.solve(study, "equilibrium")["free_energy"].item()
    assert error(found["free_energy"], bright + 0.5 * np.log(2 * np.sinh(1.3))) < 1e-10


def test_groups_of_one_mode_have_the_negativity_of_their_pair():
    found = mbo.solve(dimer(0.05, 0.1, 0.02, times=[0, 1], groups={"a": 1, "b": [-1]}), "observables")
    assert found["steady_group_negativity"].sel(group="a", group2="b") > 0.01
    for prefix in ("", "steady_"):
        assert (
            error(found[f"{prefix}group_negativity"], found[f"{prefix}logarithmic_negativity"].values) < 1e-10
        )


@pytest.mark.parametrize(
    ("groups", "complaint"),
    [
        ([1, 2], "two groups"),
        ({"a": "all", "b": 2}, "in the group a already"),
        ({"a": 1, "b": []}, "empty"),
        ({"a": 1, "b": 3}, "no mode"),
    ],
)
def test_bad_groups_are_refused(groups, complaint):
    with pytest.raises(mbo.StudyError, match=complaint):
        mbo.solve(dimer(1, 1, groups=groups), "observables")


def test_the_equation_of_hu_paz_and_zhang_in_the_manual_moves_the_covariance():
    found = mbo.solve(dimer(0.2, 0.9, times=[0.7999, 0.8, 0.8001]), "eom")
    before, covariance, after = found["covariance"].values
    shift, friction, anomalous, diffusion = (
        found[name].sum("bath").values[1]
        for name in ("frequency_shift", "friction", "anomalous_diffusion", "diffusion")
    )
    potential, zero = np.array([[1.5, 0.4], [0.4, 1.7]]), np.zeros((2, 2))
    drift = np.block([[zero, np.diag([1, 1.3])], [-potential - shift, -friction]])
    half = drift @ covariance + np.block([[zero, zero], [anomalous, diffusion]])
    assert error((after - before) / 2e-4, half + half.T) < 1e-6


def test_a_classical_state_without_noise_is_a_point_and_no_failure():
    observables = mbo.solve(dimer(0, 0, statistics="classical"), "observables")
    assert observables["status"] == "ok" and np.isnan(observables["steady_entropy"])
    assert (observables["steady_occupation"] == 0).all()
