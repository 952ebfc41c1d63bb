"""The Green function and the Fourier integrals for Hamiltonians that mix Q and P, and for baths on P.

Expected values come from a plain inverse under `quad_vec`, from matrix exponentials, and from rotating a
mechanical model in phase space.
"""

import numpy as np
import pytest
from scipy.integrate import quad_vec
from scipy.linalg import expm
from support import error

from mbo.green.dressed import Green
from mbo.methods import fourier
from mbo.model import Model
from mbo.model.bath import ScalarBath
from mbo.model.hamiltonian import GeneralHamiltonian
from mbo.model.spectra.kinds import Drude, White
from mbo.model.system import DenseSystem

CUTOFF = 3.0
TIMES = np.array([0, 0.4, 3, 25])


def sigma(modes):
    return np.kron([[0, 1], [-1, 0]], np.eye(modes))


def bath_along(direction, temperature, spectrum=None):
    """Return a bath that couples to direction · x."""
    support = np.flatnonzero(direction)
    weights = np.asarray(direction, float)[support]
    return ScalarBath(
        support=support,
        temperature=np.array(temperature),
        coupling=np.outer(weights, weights),
        spectrum=spectrum or Drude(np.array(CUTOFF)),
    )


def random_matrix(modes, seed=0):
    noise = np.random.default_rng(seed).normal(size=(2 * modes, 2 * modes))
    return np.eye(2 * modes) + 0.08 * (noise + noise.T) / np.sqrt(modes)


def ring(phase):
    """Return M of three equal modes in a ring, each of whose bonds has the hopping 0.1 exp(i phase)."""
    hopping = 0.1 * np.exp(1j * phase) * np.roll(np.eye(3), 1, axis=1)
    h = np.eye(3) + hopping + hopping.conj().T
    return np.block([[h.real, -h.imag], [h.imag, h.real]])


def inverse(matrix, directions, omega):
    response = CUTOFF / (CUTOFF - 1j * omega)
    return np.linalg.inv(matrix - 1j * omega * sigma(len(matrix) // 2) - response * directions.T @ directions)


def propagator_with_memory(matrix, directions, times):
    """Each Drude bath is one more variable z, with dz/dt = γ (direction · x − z)."""
    form, size = sigma(len(matrix) // 2), len(matrix)
    drift = np.block(
        [[form @ matrix, -form @ directions.T], [CUTOFF * directions, -CUTOFF * np.eye(len(directions))]]
    )
    return np.array([expm(drift * t)[:size, :size] for t in times])


CASES = {
    "baths on Q and on P": (random_matrix(2), 0.4 * np.eye(4)[[0, 3]]),
    "baths on mixtures": (random_matrix(4), 0.15 * np.random.default_rng(1).normal(size=(2, 8))),
    "baths on every quadrature": (random_matrix(1), 0.4 * np.eye(2)),
    "many contacts": (random_matrix(6), 0.4 * np.eye(12)[:10]),
    "a ring with a flux": (ring(np.pi / 6), 0.4 * np.eye(6)[:3]),
}


def model_of(matrix, directions, classical=False):
    baths = tuple(bath_along(direction, 0.3 + 0.2 * index) for index, direction in enumerate(directions))
    return Model(GeneralHamiltonian(matrix), baths, classical)


@pytest.mark.parametrize("case", [*CASES, "indefinite"])
def test_the_green_function_is_the_inverse_even_on_the_normal_modes(case):
    indefinite = random_matrix(2) - np.diag([0, 2.5, 0, 2.5]), 0.3 * np.eye(4)[[0, 3]]
    matrix, directions = CASES.get(case, indefinite)
    green, owner = Green(model_of(matrix, directions)), np.zeros(1, int)
    normal_modes = np.abs(np.linalg.eigvals(sigma(len(matrix) // 2) @ matrix))
    omega = np.append(normal_modes, [0.01, 0.77, 40])
    expected = np.array([inverse(matrix, directions, frequency) for frequency in omega])

    def by_frequency(matrices):
        return np.moveaxis(matrices[:, :, 0], -1, 0)

    basis = green.basis
    assert error(by_frequency(green.at(owner, omega[None])[1]), basis.T @ expected @ basis) < 1e-10
    assert error(by_frequency(green.to_coordinates(owner, omega[None])[1]), expected @ basis) < 1e-10
    assert error(by_frequency(green.between(np.arange(len(matrix)), owner, omega[None])), expected) < 1e-10
    if green.is_passive:  # otherwise the phase is another angle, which test_fourier_with_loss.py tests
        assert error(np.exp(1j * green.phase(owner, omega[None])[0]), np.linalg.slogdet(expected)[0]) < 1e-9


@pytest.mark.parametrize("classical", [False, True])
@pytest.mark.parametrize("case", CASES)
def test_the_covariance_and_the_propagator(case, classical):
    matrix, directions = CASES[case]
    model = model_of(matrix, directions, classical)

    def density(omega):
        ratio = omega / (2 * model.temperatures)
        noise = (CUTOFF / (CUTOFF - 1j * omega)).imag / (ratio if classical else np.tanh(ratio))
        amplitudes = inverse(matrix, directions, omega) @ directions.T
        return (amplitudes * noise @ amplitudes.conj().T).real / np.pi

    solution = fourier.solve(model, TIMES)
    assert error(solution["steady_covariance"], quad_vec(density, 0, np.inf, epsrel=1e-10)[0]) < 1e-8
    assert error(solution["propagator"], propagator_with_memory(matrix, directions, TIMES)) < 1e-7
    assert solution["relative_error"] < 1e-6
    assert not solution["never_relaxes"]


def test_a_rotation_of_each_mode_turns_the_results_of_a_mechanical_model():
    potential, frequencies = np.array([[1.3, -0.2], [-0.2, 0.9]]), np.array([1, 1.4])
    system, directions = DenseSystem(frequencies, potential), 0.4 * np.eye(4)[:2]
    rotation = expm(sigma(2) @ np.diag([0.7, 2.1, 0.7, 2.1]))
    plain = Model(system, tuple(bath_along(direction, 0.6) for direction in directions))
    turned = Model(
        GeneralHamiltonian(rotation @ system.matrix @ rotation.T),
        tuple(bath_along(rotation @ direction, 0.6) for direction in directions),
    )
    expected, solution = (fourier.solve(model, TIMES, in_equilibrium=True) for model in (plain, turned))
    assert error(solution["steady_covariance"], rotation @ expected["steady_covariance"] @ rotation.T) < 1e-9
    assert error(solution["propagator"], rotation @ expected["propagator"] @ rotation.T) < 1e-7
    assert error(solution["internal_energy"], expected["internal_energy"]) < 1e-9
    assert error(solution["heat_capacity"], expected["heat_capacity"]) < 1e-9
    assert error(solution["local_temperature"], 0.6) < 1e-9


@pytest.mark.parametrize("touched", [[0], [2], [0, 2], [0, 3]])
def test_classical_white_baths_on_any_quadratures_give_equipartition(touched):
    matrix, directions = random_matrix(2), 0.5 * np.eye(4)[touched]
    baths = tuple(bath_along(direction, 0.7, White()) for direction in directions)
    solution = fourier.solve(Model(GeneralHamiltonian(matrix), baths, True), TIMES, in_equilibrium=True)
    drift = -np.linalg.solve(sigma(2) + directions.T @ directions, matrix)
    assert error(solution["steady_covariance"], 0.7 * np.linalg.inv(matrix)) < 1e-8
    assert error(solution["propagator"], [expm(drift * t) for t in TIMES]) < 1e-6
    assert error(solution["heat_capacity"], 2) < 1e-8
    assert solution["relative_error"] < 1e-6


@pytest.mark.parametrize("strength", [1e-9, 1e-14])
def test_circulating_modes_too_narrow_for_any_panel_reach_the_gibbs_state(strength):
    matrix, directions = ring(0.3), np.sqrt(strength) * np.eye(6)[[0, 4]]
    model = Model(GeneralHamiltonian(matrix), tuple(bath_along(direction, 0.8) for direction in directions))
    solution = fourier.solve(model, TIMES)
    energies, vectors = np.linalg.eigh(matrix)  # Without pairing terms, these are the normal modes'.
    assert error(solution["steady_covariance"], vectors / (2 * np.tanh(energies / 1.6)) @ vectors.T) < 1e-5
    assert error(solution["propagator"], propagator_with_memory(matrix, directions, TIMES)) < 1e-5


def test_circulating_dark_modes_swing_for_ever_and_leave_no_steady_state():
    matrix, directions = ring(0.3), 0.3 * np.array([[1.0, 1, 1, 0, 0, 0]])
    times = np.append(TIMES, 1e4)
    solution = fourier.solve(model_of(matrix, directions), times)
    assert solution["never_relaxes"]
    assert np.isnan(solution["steady_covariance"]).all()
    assert error(solution["propagator"], propagator_with_memory(matrix, directions, times)) < 1e-6


def test_a_batch_gives_what_its_points_give_alone():
    matrices, directions = np.array([ring(0.3), ring(-0.9), random_matrix(3)]), 0.4 * np.eye(6)[[0, 4]]
    together = fourier.solve(model_of(matrices, directions), TIMES)
    for point, matrix in enumerate(matrices):
        alone = fourier.solve(model_of(matrix, directions), TIMES)
        assert error(together["steady_covariance"][point], alone["steady_covariance"]) < 1e-9
        assert error(together["propagator"][point], propagator_with_memory(matrix, directions, TIMES)) < 1e-7
