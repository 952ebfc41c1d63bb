"""Landauer's method and the sidebands for Hamiltonians that break time reversal, built by hand."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from mbo.methods.fourier.driven_covariance import driven_covariance
from mbo.methods.landauer import transmission, transport
from mbo.methods.landauer.curves import curves
from mbo.methods.landauer.driven_currents import driven_transport
from mbo.methods.landauer.probes import with_probes_settled
from mbo.model import Model
from mbo.model.bath import ScalarBath
from mbo.model.drive import PeriodicDrive
from mbo.model.hamiltonian import GeneralHamiltonian
from mbo.model.spectra.kinds import Brownian
from mbo.model.system import DenseSystem

EVERY_POINT = (), np.array(True)


def bath(temperature, support, coupling, counterterm=False):
    return ScalarBath(
        support=np.array(support),
        temperature=np.array(temperature),
        coupling=np.diag(coupling),
        spectrum=Brownian(frequency=np.array(1.5), damping=np.array(2.0)),
        counterterm=counterterm,
    )


def ring(frequencies):
    """Modes in a ring with the hopping 0.1, whose last bond has the phase π/2."""
    hopping = 0.1 * np.eye(len(frequencies), k=1, dtype=complex)
    hopping[-1, 0] = 0.1j
    h = np.diag(frequencies) + hopping + hopping.conj().T
    return GeneralHamiltonian(np.block([[h.real, -h.imag], [h.imag, h.real]]))


def circulator(temperatures=(0.4, 0.9, 0.6)):
    baths = tuple(bath(t, [u], [0.2], u == 2) for u, t in enumerate(temperatures))
    return Model(ring([1, 1, 1.05]), baths)


def test_a_circulator_matches_its_reference():
    """The values are from a plain inverse of M − iωσ − Σ, and SciPy's quadrature."""
    currents = [-0.0174540586309, 0.0272470813379, -0.00979302270702]
    table = [
        [0.0, 0.505699092131, 0.424916263183],
        [0.905449240213, 0.0, 0.0237952563511],
        [0.0251661151007, 0.423545404433, 0.0],
    ]
    assert transport(circulator()).currents == pytest.approx(currents, abs=1e-11)
    spectra = transmission(circulator(), np.array([0.9]))
    assert spectra.transmission[0] * (1 - np.eye(3)) == pytest.approx(np.array(table), abs=1e-10)
    assert spectra.error < 1e-12


def test_the_conductance_is_the_slope_of_the_currents():
    temperatures, step = np.array([0.4, 0.9, 0.6]), 1e-4
    slopes = [
        transport(circulator(temperatures + change)).currents
        - transport(circulator(temperatures - change)).currents
        for change in step * np.eye(3)
    ]
    assert transport(circulator()).conductance == pytest.approx(np.array(slopes).T / (2 * step), abs=1e-8)


def test_a_probe_in_a_circulator_takes_no_heat():
    model, settled = with_probes_settled(circulator(), np.array([False, False, True]))
    assert settled
    assert abs(transport(model).currents[2]) < 1e-11


@pytest.mark.parametrize(
    "supports", [[[0, 5], [2]], [[0, 5], [2], [1, 3]], [[u] for u in range(8)] + [[0, 5]]]
)
def test_cumulants_follow_from_the_whole_scattering_matrix(supports):
    """The generating function −ln det[1 + n (1 − 𝕊† e^(−xω) 𝕊 e^(xω))] is expanded on a circle in xω."""
    system = ring([1, 1.1, 0.9, 1.2])
    baths = tuple(bath(0.3 + 0.1 * b, sites, [0.15] * len(sites)) for b, sites in enumerate(supports))
    sites = np.eye(8)[:, np.concatenate(supports)]
    owner = np.repeat(np.arange(len(baths)), list(map(len, supports)))
    sigma, circle = np.kron([[0, 1], [-1, 0]], np.eye(4)), np.exp(2j * np.pi * np.arange(12) / 12)

    def integrand(omega):
        response = 0.15 * 1.5**2 / (1.5**2 - omega**2 - 2j * omega)
        green = np.linalg.inv(system.matrix - 1j * omega * sigma - response * sites @ sites.T)
        identity = np.eye(len(owner))
        s = identity + 2j * response.imag * sites.T @ green @ sites
        n, radius = 1 / np.expm1(omega / (0.3 + 0.1 * owner)), 0.1 * min(1, omega)
        counter = np.exp(radius * circle[:, None] * (owner == 0))[:, None]
        generating = -np.log(
            np.linalg.det(identity + n[:, None] * (identity - s.conj().T / counter @ s * counter))
        )
        orders = np.arange(1, 4)
        series = (generating * circle ** -orders[:, None]).mean(axis=1).real
        return series * [1, 2, 6] * (omega / radius) ** orders / (2 * np.pi)

    rule, edges = np.polynomial.legendre.leggauss(12), np.r_[0:2:0.02, 2:30:1]
    expected = sum(
        (high - low) / 2 * weight * integrand((low + high + (high - low) * x) / 2)
        for low, high in pairwise(edges)
        for x, weight in zip(*rule)
    )
    flow = transport(Model(system, baths))
    assert [flow.currents[0], flow.noise[0], flow.third_cumulant[0]] == pytest.approx(expected, abs=1e-8)


def test_sidebands_without_an_amplitude_give_the_static_circulator():
    drive = PeriodicDrive(np.array(0.7), np.zeros((1, 3, 3)), np.zeros((1, 3)))
    model = replace(circulator(), time_dependence=drive)
    flows = driven_transport(model, *EVERY_POINT)
    assert flows["steady_current"] == pytest.approx(transport(circulator()).currents, abs=1e-11)
    assert flows["sum_rule_error"] < 1e-9
    reference = [0.836787736868, -0.0718960109302, 0.00224191475668, -0.00933016987629, 0.0955436135196]
    assert driven_covariance(model, *EVERY_POINT)["steady_covariance"][0, :5] == pytest.approx(
        reference, abs=1e-9
    )


def test_sidebands_do_not_change_when_positions_and_momenta_are_swapped():
    """The canonical map (Q, P) → (P, −Q) of the second mode turns a mechanical model into a general one."""
    system = DenseSystem(np.array([1.0, 1.3]), np.array([[1.0, -0.2], [-0.2, 1.3]]))
    drive = PeriodicDrive(np.array(0.7), np.array([[[0.05, 0.04j], [0.04j, 0.02]]]), np.array([[0.1, 0.2j]]))
    mechanical = Model(system, (bath(0.4, [0], [0.2]), bath(0.9, [1], [0.2], True)), time_dependence=drive)
    turn, padded = np.array([[1, 0, 0, 0], [0, 0, 0, -1], [0, 0, 1, 0], [0, 1, 0, 0]]), drive.general()
    general = Model(
        GeneralHamiltonian(turn @ system.matrix @ turn.T),
        (bath(0.4, [0], [0.2]), bath(0.9, [3], [0.2], True)),
        time_dependence=replace(
            padded, potentials=turn @ padded.potentials @ turn.T, forces=padded.forces @ turn.T
        ),
    )
    flows, expected = (driven_transport(model, *EVERY_POINT) for model in (general, mechanical))
    assert flows["steady_current"] == pytest.approx(expected["steady_current"], abs=1e-11)
    assert flows["steady_power"] == pytest.approx(-expected["steady_current"].sum(), abs=1e-10)
    moments, expected = (driven_covariance(model, *EVERY_POINT) for model in (general, mechanical))
    for name in ("steady_covariance", "cycle_start_covariance"):
        assert moments[name] == pytest.approx(turn @ expected[name] @ turn.T, abs=1e-9)


def test_reversing_the_field_transposes_the_transmission_and_the_conductance():
    """These are Onsager's relations. Time reversal P → −P reverses the phase of the hopping."""
    model, omega = circulator((0.6, 0.6, 0.6)), np.array([0.8, 1.0])
    reversal = np.diag([1, 1, 1, -1, -1, -1])
    reversed_model = replace(model, system=GeneralHamiltonian(reversal @ model.system.matrix @ reversal))
    forward, backward = (transmission(each, omega).transmission for each in (model, reversed_model))
    assert forward == pytest.approx(backward.mT, abs=1e-12)
    assert np.abs(forward - forward.mT).max() > 0.1
    forward, backward = (transport(each).conductance for each in (model, reversed_model))
    assert forward == pytest.approx(backward.T, abs=1e-11)
    assert np.abs(forward - forward.T).max() > 1e-3


def test_the_curves_of_a_circulator_add_up_to_its_currents_and_conductance():
    sampled = curves(circulator(), np.array([0.6]))
    assert sampled.running_current[-1] == pytest.approx(
        [-0.0174540586309, 0.0272470813379, -0.00979302270702], rel=1e-3
    )
    conductance = transport(circulator((0.6, 0.6, 0.6))).conductance
    assert sampled.further_conductance[0] == pytest.approx(conductance.diagonal(), rel=1e-6)


def test_eigenchannels_are_those_of_the_waves_that_leave_the_first_bath():
    baths = (bath(0.4, [0, 5], [0.2, 0.2]), bath(0.9, [2], [0.2]), bath(0.6, [3], [0.2]))
    system, sites = ring([1, 1.1, 0.9, 1.2]), np.eye(8)[:, [0, 5, 2, 3]]
    response = 0.2 * 1.5**2 / (1.5**2 - 1 - 2j)
    sigma = np.kron([[0, 1], [-1, 0]], np.eye(4))
    green = sites.T @ np.linalg.inv(system.matrix - 1j * sigma - response * sites @ sites.T) @ sites
    expected = np.linalg.svd(2 * response.imag * green[2:, :2], compute_uv=False) ** 2
    assert transmission(Model(system, baths), np.ones(1), 2).eigenchannels[0] == pytest.approx(expected)


def test_a_long_sweep_of_temperatures_agrees_with_single_points_in_a_field():
    matrices = np.array([ring([1, 1.1, last]).matrix for last in (0.9, 1, 1.1, 1.2)])
    temperatures = np.linspace(0.3, 1, 24)

    def solved(matrix, temperature):
        baths = (bath(temperature, [0, 4], [0.2, 0.1]), bath(0.5, [1, 2], [0.1, 0.2]))
        return transport(Model(GeneralHamiltonian(matrix), baths))

    swept, single = solved(matrices[:, None], temperatures), solved(matrices[2], temperatures[20])
    for name in ("currents", "conductance", "noise", "third_cumulant"):
        assert getattr(swept, name)[2, 20] == pytest.approx(getattr(single, name), rel=1e-8)
