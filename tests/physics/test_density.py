from math import factorial

import numpy as np
import pytest
import routes
from scipy.linalg import expm
from support import bath, chain, complex_of, dimer, error, natural, reference_study

import mbo
from mbo.methods.density.wigner import reduced_to_mode, wigner_function

RANDOM = np.random.default_rng(0).normal(size=(2, 9, 9))
MIXED = (RANDOM[0] + 1j * RANDOM[1]) @ (RANDOM[0] + 1j * RANDOM[1]).conj().T


def coherent(alpha, levels):
    return np.array([alpha**n / np.sqrt(float(factorial(n))) for n in range(levels)]) * np.exp(
        -(abs(alpha) ** 2) / 2
    )


def assert_a_state_with_the_moments_of_the_eom(study, scale=1.0, tolerance=1e-7):
    density, eom = mbo.solve(study, "density"), mbo.solve(study, "eom")
    operators = routes.quadratures(density.sizes["level"], density.sizes["mode"])
    for index, rho in enumerate(complex_of(density, "density_matrix").values):
        assert abs(rho.trace() - 1) < tolerance
        assert abs(rho.trace() + density["lost_population"][index] - 1) < 1e-13
        assert density["density_rounding"][index] < 1e-12  # it is Hermitian before it is made so
        assert np.linalg.eigvalsh(rho)[0] > -1e-11
        mean, covariance = routes.moments_of(rho, operators)
        assert np.abs(mean * scale - eom["mean"][index]).max() < 30 * tolerance
        assert np.abs(covariance * np.outer(scale, scale) - eom["covariance"][index]).max() < 30 * tolerance


@pytest.mark.parametrize(
    "initial",
    [
        {"position": [0.7, -0.3], "temperature": 0.3},
        {"fock": [1, 0]},
        {"fock": [2, 1], "momentum": [0.4, 0]},
        {"cat": {"amplitude": [0.8, -0.4], "phase": 1.0}},
        {"ket": [0.5, 0.3j, -0.4, 0.2 + 0.6j]},
        {"density_matrix": MIXED / MIXED.trace()},
    ],
    ids=lambda initial: "-".join(initial),
)
def test_two_modes(initial):
    study = dimer(hot=0.4, initial=initial, times=[0, 0.7, 6], density_matrix={"levels": 18})
    study["system"]["potential"][0][0] = 1.3
    length = np.array([1.3**-0.25, 1])
    assert_a_state_with_the_moments_of_the_eom(study, np.append(length, 1 / length))


def test_three_modes():
    study = chain(3, initial={"fock": {2: 1}}, times=[0, 1], density_matrix={"levels": 8})
    assert_a_state_with_the_moments_of_the_eom(study, tolerance=2e-5)


def test_a_fock_state_stays_exact_across_the_poles_of_the_coefficients():
    study = reference_study(
        "singular-propagator",
        initial={"fock": [2]},
        density_matrix={"levels": 60},
        times={"stop": 15, "num": 31},
    )
    assert np.linalg.det(mbo.solve(study, "response")["propagator"]).min() < 0
    assert_a_state_with_the_moments_of_the_eom(study)


def test_without_baths_the_evolution_is_unitary():
    ket, levels = np.pad([0.6, 0.48j, 0, -0.64], (0, 26)), 30
    study = natural(
        [1.3],
        [[0.9]],
        {"b": bath(0, [0])},
        initial={"ket": ket},
        times=[2.0],
        density_matrix={"levels": levels},
    )
    with pytest.warns(mbo.AccuracyWarning, match="never relaxes"):
        rho = complex_of(mbo.solve(study, "density"), "density_matrix")[0]
    evolved = expm(-2j * np.sqrt(1.3 * 0.9) * np.diag(np.arange(levels))) @ ket
    assert error(rho, np.outer(evolved, evolved.conj())) < 1e-12


def test_a_cat_is_the_same_by_its_formula_and_as_a_ket(tmp_path):
    np.save(tmp_path / "cat.npy", coherent(2.0, 45) + np.exp(0.8j) * coherent(-2.0, 45))
    states = ({"cat": {"amplitude": [2.0], "phase": 0.8}}, {"ket": {"file": tmp_path / "cat.npy"}})
    first, second = (
        complex_of(mbo.solve(reference_study("fock-state", initial=state), "density"), "density_matrix")
        for state in states
    )
    assert error(first, second) < 1e-9


def test_a_sweep_of_the_initial_state():
    study = reference_study("fock-state", sweep={"k": [0, 1, 3]}, initial={"fock": ["k"]})
    assert error(mbo.solve(study, "density")["population"].sel(time=0, mode=1), np.eye(30)[[0, 1, 3]]) < 1e-12


def test_too_few_levels_warn_and_the_lost_population_is_stored():
    study = reference_study("fock-state", initial={"temperature": 2.0}, density_matrix={"levels": 5})
    with pytest.warns(mbo.AccuracyWarning, match="Raise density_matrix.levels"):
        assert mbo.solve(study, "density")["lost_population"][0].item() == pytest.approx(np.exp(-5 / 2))


def test_the_wigner_function_of_a_coherent_state():
    alpha, grid = 1.2 - 0.7j, np.linspace(-4, 4, 21)
    ket = np.kron(coherent(0.3, 25), coherent(alpha, 25))
    expected = (
        np.exp(-((grid - np.sqrt(2) * alpha.real) ** 2) - (grid[:, None] - np.sqrt(2) * alpha.imag) ** 2)
        / np.pi
    )
    assert (
        error(
            wigner_function(reduced_to_mode(np.outer(ket, ket.conj()), 1, 2), grid, grid[:, None]), expected
        )
        < 1e-7
    )
