"""The EOM solves general Hamiltonians and baths on P, given as a Model that no study built.

The values in phase_space/ belong to the reference set, which was computed by a quadrature over frequency and
with a finite bath.
"""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import quad_vec
from support import error

from mbo.decomposition.residues import DecompositionSettings, decompose
from mbo.methods.comparison.matrix_exponential import snapshot
from mbo.methods.embedding.decomposed_model import DecomposedModel
from mbo.methods.embedding.propagator import susceptibility
from mbo.methods.eom.eom_method import solve
from mbo.methods.method import Request
from mbo.model import Model
from mbo.model.bath import ScalarBath
from mbo.model.drive import PeriodicDrive
from mbo.model.hamiltonian import GeneralHamiltonian
from mbo.model.spectra.kinds import Brownian, White
from mbo.model.states import Gaussian, InitialState
from mbo.model.system import DenseSystem

TIMES = np.array([0.5, 2.0, 6.0])
DIMER = DenseSystem(np.array([1.0, 1.2]), np.array([[1.0, 0.2], [0.2, 1.3]]))
DRIVE = PeriodicDrive(np.array(0.77), np.array([[[0.04, 0.02j], [0.02j, 0]]]), np.array([[0.05, 0.03j]]))
START = np.array([1.0, 0, 0, -0.5])


def bath(temperature, support, coupling, spectrum=(1.5, 2.0), counterterm=False):
    spectrum = Brownian(*map(np.array, spectrum)) if isinstance(spectrum, tuple) else spectrum
    temperature = np.array(temperature)
    return ScalarBath(
        support=np.atleast_1d(support),
        temperature=temperature,
        coupling=np.atleast_2d(coupling),
        spectrum=spectrum,
        counterterm=counterterm,
    ).decomposed(decompose(spectrum, temperature, DecompositionSettings((0.1, 4.0))))


def solved(model, mean=None, times=TIMES):
    size = 2 * model.modes
    start = InitialState(Gaussian(np.eye(size) / 2), np.zeros(size) if mean is None else mean, np.ones(size))
    return solve(model, Request((), np.array(True), start, times))


def from_ladder_operators(hopping, pairing=0):
    """Return H = a†ha + ½ (a†Δa† + h.c.) as a form in Q and P, with a = (Q + iP)/√2."""
    plus, minus = hopping + pairing, hopping - pairing
    return GeneralHamiltonian(np.block([[plus.real, -minus.imag], [plus.imag, minus.real]]))


def circulator():
    hopping = np.array([[1, 0.1, -0.1j], [0.1, 1, 0.1], [0.1j, 0.1, 1.05]])
    baths = (bath(0.4, 0, 0.2), bath(0.9, 1, 0.2), bath(0.6, 2, 0.2, counterterm=True))
    return Model(from_ladder_operators(hopping), baths)


def momentum_bath():
    hop, pair = 0.15 * np.exp(0.4j), 0.06 * np.exp(0.3j)
    system = from_ladder_operators(
        np.array([[1, hop], [hop.conj(), 1.2]]), np.array([[0, pair], [pair, 0.05]])
    )
    return Model(system, (bath(0.4, 0, 0.25), bath(0.9, 3, 0.3, (1.8, 4.5), counterterm=True)))


def magnetic_field():
    frequencies = np.array([1, 1.2])
    vector_potential = 0.35 / np.sqrt(frequencies.prod()) * np.array([[0, -1], [1, 0]])
    kinetic_momenta = np.hstack([-vector_potential, np.eye(2)])
    matrix = np.diag([*frequencies, 0, 0]) + kinetic_momenta.T @ np.diag(frequencies) @ kinetic_momenta
    return Model(GeneralHamiltonian(matrix), (bath(0.4, 0, 0.2), bath(0.9, 1, 0.2)))


@pytest.mark.parametrize("build", [circulator, momentum_bath, magnetic_field])
def test_the_reference_values(build):
    name = build.__name__.replace("_", "-")
    path = Path(__file__).parent / "phase_space" / f"{name}.json"
    variables = solved(build(), START if build is momentum_bath else None)
    checks = [check for check in json.loads(path.read_text()) if "eom" in check["stages"]]
    assert len(checks) >= 2
    for check in checks:
        assert error(variables[check["variable"]], np.array(check["values"])) < check["tolerance"]


def rotated(model, angles):
    """Return the model in the quadratures x′ = Rx, with each mode turned by its own angle, and R."""
    cos, sin = np.diag(np.cos(angles)), np.diag(np.sin(angles))
    turn = np.block([[cos, sin], [-sin, cos]])
    baths = []
    for old in model.baths:
        support = np.flatnonzero(np.abs(turn[:, old.support]).max(axis=1) > 1e-12)
        rows = turn[np.ix_(support, old.support)]
        new = replace(old, support=support, coupling=rows @ old.coupling @ rows.T)
        baths.append(new.decomposed(old.exponentials[0].decomposition))
    drive = model.time_dependence and model.time_dependence.general()
    if drive:
        drive = replace(drive, potentials=turn @ drive.potentials @ turn.T, forces=drive.forces @ turn.T)
    system = GeneralHamiltonian(turn @ model.system.matrix @ turn.T)
    return replace(model, system=system, baths=tuple(baths), time_dependence=drive), turn


@pytest.mark.parametrize("drive", [None, DRIVE])
def test_turning_each_mode_in_phase_space_changes_no_physics(drive):
    baths = (bath(0.4, 0, 0.2), bath(0.9, 1, 0.3, (1.8, 4.5), counterterm=True))
    model = Model(DIMER, baths, time_dependence=drive)
    image, turn = rotated(model, [0.7, np.pi / 2])
    expected, variables = solved(model, START), solved(image, turn @ START)
    for name in (
        "steady_current",
        "heat",
        "heat_current",
        "energy",
        "work" if drive else "normal_mode_energy",
    ):
        assert error(variables[name], expected[name]) < 1e-8, name
    for name in ("steady_covariance", "covariance"):
        assert error(variables[name], turn @ expected[name] @ turn.T) < 1e-8, name


def test_white_friction_may_act_on_a_momentum():
    model = Model(DIMER, (bath(0.4, 0, 0.2, White()), bath(0.9, 1, 0.3)))
    image, turn = rotated(model, [np.pi / 2, 0.4])
    expected, variables = solved(model, START), solved(image, turn @ START)
    assert error(variables["steady_current"], expected["steady_current"]) < 1e-8
    assert error(variables["mean"], expected["mean"] @ turn.T) < 1e-8


# The baths touch Q and P of the first mode, so the coordinates that they couple to do not commute.
CONJUGATE_BATHS = Model(DIMER, (bath(0.4, 0, 0.2), bath(0.9, 2, 0.15, (1.8, 4.5)), bath(0.2, 1, 0.1)))
PHASE_SPACE_DRIVE = rotated(replace(CONJUGATE_BATHS, time_dependence=DRIVE), [0.5, 1.0])[0].time_dependence


def test_baths_on_conjugate_quadratures_match_the_green_function():
    sigma, baths = np.eye(4, k=2) - np.eye(4, k=-2), CONJUGATE_BATHS.baths
    sites, temperatures = [each.support[0] for each in baths], CONJUGATE_BATHS.temperatures

    def green(omega):
        self_energy = np.zeros(4, complex)
        self_energy[sites] = [each.self_energy(np.array([omega])).item() for each in baths]
        return np.linalg.inv(DIMER.matrix - 1j * omega * sigma - np.diag(self_energy)), self_energy[
            sites
        ].imag

    def integrand(omega):
        matrix, densities = green(omega)
        transmission = 4 * np.outer(densities, densities) * np.abs(matrix[np.ix_(sites, sites)]) ** 2
        occupations = 1 / np.expm1(omega / temperatures)
        return omega * (transmission * (occupations[:, None] - occupations)).sum(axis=1) / (2 * np.pi)

    expected = quad_vec(integrand, 0, 40, epsabs=1e-13, points=(0.5, 1, 2))[0]
    assert error(solved(CONJUGATE_BATHS)["steady_current"], expected) < 1e-8
    assert (
        error(susceptibility(DecomposedModel.of(CONJUGATE_BATHS), np.array([0.9])), green(0.9)[0][:2, :2])
        < 1e-12
    )


@pytest.mark.parametrize("drive", [None, PHASE_SPACE_DRIVE])
def test_baths_on_conjugate_quadratures_keep_the_first_law(drive):
    times = np.array([0, 3 - 1e-4, 3, 3 + 1e-4])
    variables = solved(replace(CONJUGATE_BATHS, time_dependence=drive), START, times)
    total = variables["energy"] + variables["interaction_energy"].sum(axis=-1)
    heat = variables["heat"]
    assert error(heat.sum(axis=-1) + variables.get("work", 0), total - total[0]) < 1e-7
    assert error((heat[3] - heat[1]) / 2e-4, variables["heat_current"][2]) < 1e-6
    if drive:
        assert error(variables["cycle_heat_current"].mean(axis=0), variables["steady_current"]) < 1e-7


def test_the_matrix_exponential_agrees_on_conjugate_baths():
    now = snapshot(DecomposedModel.of(CONJUGATE_BATHS), TIMES[-1])
    expected = now.propagator @ now.propagator.T / 2 + now.noise
    assert error(solved(CONJUGATE_BATHS)["covariance"][-1], expected) < 1e-10


def test_the_coefficients_give_the_motion_of_the_means():
    variables = solved(CONJUGATE_BATHS, START, np.array([1 - 1e-5, 1, 1 + 1e-5]))
    before, mean, after = variables["mean"]
    of_baths = np.concatenate([variables["frequency_shift"][1], variables["friction"][1]], axis=-1).sum(
        axis=0
    )
    sigma = np.eye(4, k=2) - np.eye(4, k=-2)
    assert error(sigma @ (DIMER.matrix + of_baths) @ mean, (after - before) / 2e-5) < 1e-8


@pytest.mark.parametrize("drive", [None, DRIVE])
def test_a_quantum_white_baths_current_is_nan_from_the_start(drive):
    model = Model(DIMER, (bath(0.4, 0, 0.2, White()), bath(0.9, 1, 0.3)), time_dependence=drive)
    currents = solved(model, times=np.array([0.0, 1.0]))["heat_current"]
    assert np.isnan(currents).tolist() == [[True, False], [True, True]]


def test_white_friction_is_refused_where_its_velocity_holds_noise_or_a_drive():
    white = bath(0.4, 0, 0.2, White())
    with pytest.raises(ValueError, match="bath 1 has white friction on a mode whose Q and P"):
        solved(Model(DIMER, (white, bath(0.9, 2, 0.1))))
    with pytest.raises(ValueError, match="bath 1 has white friction on a quadrature whose conjugate"):
        solved(Model(DIMER, (white,), time_dependence=PHASE_SPACE_DRIVE))
