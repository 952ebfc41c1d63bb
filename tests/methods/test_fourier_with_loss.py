"""The Fourier integrals with loss channels, held to Lyapunov's equation and to the matrix exponential."""

import numpy as np
import pytest
from scipy.linalg import expm, solve_continuous_lyapunov

from mbo.methods import fourier
from mbo.model import Model
from mbo.model.hamiltonian import GeneralHamiltonian
from mbo.model.loss import LossChannel
from mbo.numerics.arrays import symplectic_form

TIMES = np.array([0.0, 0.7, 9.0])


def matrix_of(hopping, pairing=0):
    """Return the M of Σ h_uv a_u†a_v + ½ Σ (g_uv a_u†a_v† + h.c.)."""
    h = np.atleast_2d(hopping).astype(complex)
    g = np.zeros_like(h) + pairing
    return np.block([[(h + g).real, (g - h).imag], [(g + h).imag, (h - g).real]])


def lossy(matrix, rates, occupations, classical=False):
    """Return the model with one channel on each mode that has a rate, and its drift and its diffusion."""
    modes, rates, occupations = len(rates), np.array(rates, float), np.array(occupations, float)
    baths = [LossChannel.on_modes([u], modes, rates[u], occupations[u], classical) for u in np.flatnonzero(rates)]
    drift = symplectic_form(modes) @ matrix - np.diag(np.tile(rates, 2)) / 2
    diffusion = np.diag(np.tile(rates * (occupations + (not classical) / 2), 2))
    return Model(GeneralHamiltonian(matrix), tuple(baths), classical), drift, diffusion


SWAP = np.array([[0, 1], [1, 0]])
CASES = {
    "on resonance": (matrix_of(0), [0.3], [2]),
    "narrow on resonance": (matrix_of(0), [1e-6], [2]),
    "negative detuning": (matrix_of(-2), [0.3], [0]),
    "unstable without loss": (matrix_of(0.1, 0.2j), [0.5], [0.5]),
    "exceptional point": (matrix_of(0.2, 0.2), [0.1], [0]),
    "narrow pair of opposite energies": (matrix_of(np.diag([1.3, -1.31])), [1e-6, 1e-6], [1, 3]),
    "degenerate pair of opposite energies": (matrix_of(np.diag([1, -1]), 2e-7 * SWAP), [1e-6, 1e-6], [1, 3]),
    "hot narrow mirror": (matrix_of([[1, 1e-4], [1e-4, 1]], 1e-4 * SWAP), [0.2, 1e-6], [0, 1e5]),
    "mode without loss": (matrix_of([[0, 0.01j], [-0.01j, -3]]), [0.2, 0], [1, 0]),
    "too narrow for panels": (matrix_of(np.diag([0.5, -1.3])), [0.1, 1e-12], [1, 3]),
}


@pytest.mark.parametrize("case", CASES)
def test_loss_alone_gives_the_solution_of_the_lindblad_equation(case):
    model, drift, diffusion = lossy(*CASES[case])
    result = fourier.solve(model, TIMES)
    expected = solve_continuous_lyapunov(drift, -diffusion)
    assert result["steady_covariance"] == pytest.approx(expected, abs=1e-7 * expected.max())
    assert result["propagator"] == pytest.approx(expm(drift * TIMES[:, None, None]), abs=1e-6)
    assert result["relative_error"] < 1e-5
    assert not result["never_relaxes"]
    assert np.isnan(result["local_temperature"]).all()


@pytest.mark.parametrize("occupation", [0, 2])
def test_classical_loss_lacks_the_vacuum(occupation):
    model, drift, _ = lossy(matrix_of(-1), [0.01], [occupation], classical=True)
    result = fourier.solve(model, TIMES)
    assert result["steady_covariance"] == pytest.approx(occupation * np.eye(2), abs=1e-9)
    assert result["propagator"] == pytest.approx(expm(drift * TIMES[:, None, None]), abs=1e-6)


@pytest.mark.parametrize("frequency", [0, -1, 1])
def test_a_mode_that_no_loss_reaches_has_no_steady_state(frequency):
    result = fourier.solve(lossy(matrix_of(np.diag([1, frequency])), [0.2, 0], [1, 0])[0], TIMES)
    assert result["never_relaxes"]
    assert np.isnan(result["steady_covariance"]).all()
