"""The Fourier integrals with loss channels, held to Lyapunov's equation and to the matrix exponential."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import expm, solve_continuous_lyapunov

from mbo.green.dressed import Green
from mbo.methods import fourier
from mbo.methods.fourier.driven_covariance import driven_covariance
from mbo.methods.fourier.output_spectrum import output_spectrum
from mbo.model import Model
from mbo.model.bath import ScalarBath
from mbo.model.drive import PeriodicDrive
from mbo.model.hamiltonian import GeneralHamiltonian
from mbo.model.loss import LossChannel
from mbo.model.spectra.kinds import Drude, White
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
    baths = [
        LossChannel.on_modes([u], modes, rates[u], occupations[u], classical) for u in np.flatnonzero(rates)
    ]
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


@pytest.mark.parametrize("detuning", [1.3, -1.3])
def test_the_phase_climbs_by_pi_across_a_narrow_pole_of_either_energy(detuning):
    green = Green(lossy(matrix_of(detuning), [1e-9], [0])[0])
    phase = green.phase(np.zeros(1, int), np.array([[1e-9, 1.29, 1.3, 1.31, 1e9]]))[0]
    assert phase == pytest.approx(np.pi * np.array([0, 0, 0.5, 1, 1]), abs=1e-5)


def on_position(mode, temperature, coupling, spectrum):
    return ScalarBath(
        support=np.array([mode]),
        temperature=np.array(temperature),
        coupling=np.array([[coupling]]),
        spectrum=spectrum,
    )


@pytest.mark.parametrize("detuning", [0, 1, -1])
def test_loss_beside_a_bath_with_memory(detuning):
    """A classical Drude bath is one more variable z, with dz/dt = γ (ηQ − z) + white noise."""
    coupling, cutoff, temperatures = 0.2, 2.0, np.array([0.0, 3.0])
    matrix = matrix_of([[detuning, 0.03], [0.03, 1]], 0.03 * SWAP)
    model, drift, diffusion = lossy(matrix, [0.4, 0], [0.7, 0], classical=True)
    bath = on_position(1, temperatures, coupling, Drude(np.array(cutoff)))
    result = fourier.solve(replace(model, baths=(*model.baths, bath)), TIMES)
    drift, diffusion = np.pad(drift, (0, 1)), np.pad(diffusion, (0, 1))
    drift[3, 4], drift[4, 1], drift[4, 4] = 1, cutoff * coupling, -cutoff
    for temperature, covariance in zip(temperatures, result["steady_covariance"]):
        diffusion[4, 4] = 2 * cutoff * coupling * temperature
        assert covariance == pytest.approx(solve_continuous_lyapunov(drift, -diffusion)[:4, :4], abs=1e-8)
    assert result["propagator"][0] == pytest.approx(expm(drift * TIMES[:, None, None])[:, :4, :4], abs=1e-6)


OMEGA = np.array([0.4, -2, -1, -0.1, 0, 0.1, 1, 30])


@pytest.mark.parametrize("detuning", [0, 1, -1])
def test_a_cavity_filters_the_thermal_light_of_its_other_port(detuning):
    rates = np.array([[0.1], [1e-6]])
    cold, hot = LossChannel.on_modes([0], 1, rates, 0.5), LossChannel.on_modes([0], 1, 2e-6, 3.0)
    spectrum = output_spectrum(Model(GeneralHamiltonian(matrix_of(detuning)), (cold, hot)), OMEGA)
    passed = rates * 2e-6 / ((OMEGA - detuning) ** 2 + (rates + 2e-6) ** 2 / 4)
    assert spectrum == pytest.approx(np.stack([0.5 + 2.5 * passed, 3 - 2.5 * passed], axis=-1), rel=1e-9)


@pytest.mark.parametrize(("quanta", "classical"), [(0, False), (2, False), (2, True)])
def test_a_parametric_amplifier_amplifies_its_input_and_the_vacuum(quanta, classical):
    rate, pump = 1.0, 0.4
    model = lossy(matrix_of(0, pump * 1j), [rate], [quanta], classical)[0]
    idler = (rate * pump) ** 2 / (((rate / 2 - pump) ** 2 + OMEGA**2) * ((rate / 2 + pump) ** 2 + OMEGA**2))
    expected = (1 + idler) * quanta + idler * (quanta + (not classical))
    assert output_spectrum(model, OMEGA)[:, 0] == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("has_memory", [False, True])
def test_the_sidebands_of_a_mirror_weigh_n_and_n_plus_one(has_memory):
    """A weak probe on resonance gains a phonon at the rate n, and leaves one behind at the rate n + 1."""
    quanta, coupling, rate, damping = 0.6, 1e-6, 0.5, 1e-4
    matrix = matrix_of([[0, coupling], [coupling, 1]], coupling * SWAP)
    model = lossy(matrix, [rate, 0 if has_memory else damping], [0, quanta])[0]
    if has_memory:
        support = on_position(1, 1 / np.log(1 + 1 / quanta), damping, White())
        model = replace(model, baths=(*model.baths, support))
    spectrum = output_spectrum(model, np.array([1.0, -1.0]))
    scattering_rate = coupling**2 * rate / (1 + rate**2 / 4)
    assert spectrum[:, 0] == pytest.approx(
        4 * scattering_rate / damping * np.array([quanta, quanta + 1]), rel=1e-3
    )
    assert np.isnan(spectrum[:, 1]).all() == has_memory


def test_a_dark_mode_leaves_no_trace_in_the_output():
    matrix = matrix_of([[0, 0.1, 0.1], [0.1, 1, 0], [0.1, 0, 1]])
    assert output_spectrum(lossy(matrix, [0.3, 0, 0], [2, 0, 0])[0], OMEGA) == pytest.approx(2)


@pytest.mark.parametrize(
    ("detuning", "rate", "classical"),
    [(0, 0.3, False), (0.1, 0.3, True), (-2.5, 0.3, False), (-1, 0.3, False), (0, 1e-6, False)],
)
def test_a_rotating_pump_has_the_steady_state_of_its_rotating_frame(detuning, rate, classical):
    frame, pump = 1.0, 0.3 * rate
    amplitude = (matrix_of(0, pump) + 1j * matrix_of(0, -1j * pump)) / 2
    drive = PeriodicDrive(np.array(2 * frame), amplitude[None], np.zeros((1, 2)), in_phase_space=True)
    model = replace(lossy(matrix_of(frame + detuning), [rate], [1.5], classical)[0], time_dependence=drive)
    result = driven_covariance(model, (), np.array(True))
    _, drift, diffusion = lossy(matrix_of(detuning, pump), [rate], [1.5], classical)
    expected = solve_continuous_lyapunov(drift, -diffusion)
    assert result["cycle_start_covariance"] == pytest.approx(expected, abs=1e-7)
    assert result["steady_covariance"] == pytest.approx(np.trace(expected) / 2 * np.eye(2), abs=1e-7)
