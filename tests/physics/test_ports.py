"""Landauer's currents and transmission with loss channels, held to closed forms and Lyapunov's equation."""

from dataclasses import replace

import numpy as np
import pytest
from ruamel.yaml import YAML
from scipy.integrate import solve_ivp
from scipy.linalg import solve_continuous_lyapunov
from support import ROOT

import mbo
from mbo.methods.landauer import transmission
from mbo.methods.landauer.driven_currents import driven_transport
from mbo.methods.landauer.ports import port_currents
from mbo.methods.landauer.probes import with_probes_settled
from mbo.model import Model
from mbo.model.bath import ScalarBath
from mbo.model.drive import PeriodicDrive
from mbo.model.hamiltonian import GeneralHamiltonian
from mbo.model.loss import LossChannel
from mbo.model.spectra.kinds import Brownian

EVERY_POINT = (), np.array(True)


def cavity(detuning, rates=(0.3, 0.1), occupations=(2.0, 0.5)):
    ports = tuple(LossChannel.on_modes([0], 1, rate, n) for rate, n in zip(rates, occupations))
    return Model(GeneralHamiltonian(np.multiply.outer(detuning, np.eye(2))), ports)


def optomechanics(detuning):
    matrix = np.diag([detuning, 1, detuning, 1.0])
    matrix[0, 1] = matrix[1, 0] = -0.16
    support = ScalarBath(
        support=np.array([1]),
        temperature=np.array(3.0),
        coupling=np.array([[0.05]]),
        spectrum=Brownian(frequency=np.array(3.0), damping=np.array(4.0)),
        counterterm=True,
    )
    return Model(GeneralHamiltonian(matrix), (LossChannel.on_modes([0], 2, 0.4), support))


def lossy_pair(classical=False):
    """Two modes with an indefinite M that has every element, and three channels that overlap."""
    noise = np.random.default_rng(1).normal(size=(4, 4))
    ports = (
        LossChannel.on_modes([0], 2, 0.4, 1.5, classical),
        LossChannel.on_modes([0, 1], 2, np.array([0.1, 0.5]), np.array([0, 0.3]), classical),
        LossChannel.on_modes([1], 2, 0.2, 0.0, classical),
    )
    return Model(GeneralHamiltonian(np.diag([1, -0.7, 1, -0.7]) + 0.04 * (noise + noise.T)), ports, classical)


def drifts_and_diffusions(model):
    sites = [np.eye(2 * model.modes)[bath.support] for bath in model.baths]
    drifts = [rows.T @ bath.markovian_drift() @ rows for rows, bath in zip(sites, model.baths)]
    return drifts, [rows.T @ bath.markovian_diffusion() @ rows for rows, bath in zip(sites, model.baths)]


def lindblad_currents(model, matrix, covariance):
    return [np.trace(matrix @ (g @ covariance + d / 2)) for g, d in zip(*drifts_and_diffusions(model))]


SIGMA = np.kron([[0, 1], [-1, 0]], np.eye(2))


@pytest.mark.parametrize("scale", [1, 1e-6])
def test_a_two_sided_cavity_matches_input_output_theory(scale):
    detunings, omega = np.array([-1.0, 0, 0.5]), np.array([-1, -0.5, 0, 0.2, 0.5, 1])
    first, second = 0.3 * scale, 0.1 * scale
    model = cavity(detunings, (first, second))
    spectra = transmission(model, omega)
    lorentzian = first * second / ((omega - detunings[:, None]) ** 2 + (first + second) ** 2 / 4)
    assert spectra.transmission[..., 0, 1] == pytest.approx(lorentzian, rel=1e-8, abs=0)
    assert spectra.transmission[..., 1, 0] == pytest.approx(lorentzian, rel=1e-8, abs=0)
    assert spectra.error.max() < 1e-8
    current = detunings * first * second / (first + second) * 1.5
    assert port_currents(model)["steady_current"] == pytest.approx(np.c_[current, -current], abs=1e-9 * scale)


def test_a_parametric_amplifier_transmits_with_gain():
    """With H = ε (a² + a†²) / 2, the amplitude is √(κ₁κ₂) z / (z² − ε²), where z = (κ₁ + κ₂)/2 − iω."""
    omega = np.array([-0.1, 0, 0.3])
    spectra = transmission(replace(cavity(0), system=GeneralHamiltonian(np.diag([0.18, -0.18]))), omega)
    z = 0.2 - 1j * omega
    assert spectra.transmission[:, 1, 0] == pytest.approx(0.03 * np.abs(z / (z**2 - 0.18**2)) ** 2)
    assert spectra.error < 1e-12


def test_the_vacuum_carries_no_current_without_pairing():
    flows = port_currents(cavity(1.0, occupations=(0, 0)))
    assert np.abs(flows["steady_current"]).max() < 1e-25


@pytest.mark.parametrize("classical", [False, True])
def test_currents_between_loss_channels_follow_from_lyapunovs_equation(classical):
    model = lossy_pair(classical)
    drift, diffusion = map(sum, drifts_and_diffusions(model))
    covariance = solve_continuous_lyapunov(SIGMA @ model.system.matrix + drift, -diffusion)
    flows, expected = port_currents(model), lindblad_currents(model, model.system.matrix, covariance)
    assert flows["steady_current"] == pytest.approx(expected, abs=1e-11)
    assert flows["quadrature_error"].max() < 1e-8


@pytest.mark.parametrize(("detuning", "current"), [(1, 0.0397140235985), (-2, -0.00949057187966)])
def test_optomechanics_matches_its_reference(detuning, current):
    flows = port_currents(optomechanics(detuning))
    assert flows["steady_current"] == pytest.approx([-current, current], abs=1e-9)


def test_a_probe_beside_a_loss_channel_takes_no_current():
    model, settled = with_probes_settled(optomechanics(1), np.array([False, True]))
    assert settled
    assert np.abs(port_currents(model)["steady_current"]).max() < 1e-12


def test_a_probe_that_the_light_heats_at_any_temperature_does_not_settle():
    assert not with_probes_settled(optomechanics(-2), np.array([False, True]))[1]


def test_sidebands_without_an_amplitude_give_static_optomechanics():
    drive = PeriodicDrive(np.array(0.7), np.zeros((1, 2, 2)), np.zeros((1, 2)))
    flows = driven_transport(replace(optomechanics(1), time_dependence=drive), *EVERY_POINT)
    assert flows["steady_current"] == pytest.approx([-0.0397140235985, 0.0397140235985], abs=1e-9)


def test_driven_loss_channels_match_an_integration_in_time():
    drive = PeriodicDrive(np.array(1.7), np.array([[[0.05, 0.04j], [0.04j, 0.02]]]), np.zeros((1, 2)))
    model, period = replace(lossy_pair(), time_dependence=drive), 2 * np.pi / 1.7
    drift, diffusion = map(sum, drifts_and_diffusions(model))

    def slope(time, state):
        matrix = model.system.matrix + 2 * (drive.general().potentials[0] * np.exp(-1.7j * time)).real
        covariance = state[:16].reshape(4, 4)
        change = (SIGMA @ matrix + drift) @ covariance
        return np.append(change + change.T + diffusion, lindblad_currents(model, matrix, covariance))

    times = period * np.array([14, 15])
    states = solve_ivp(slope, (0, times[1]), np.zeros(19), "DOP853", times, rtol=1e-10, atol=1e-12).y
    expected = np.diff(states[16:])[:, 0] / period
    flows = driven_transport(model, *EVERY_POINT)
    assert flows["steady_current"] == pytest.approx(expected, abs=1e-8)
    assert flows["steady_power"] == pytest.approx(-expected.sum(), abs=1e-8)


def two_ports(first, second, detuning=-1):
    baths = {"a": {"loss": [0.3], "occupation": first}, "b": {"loss": [0.1], "occupation": second}}
    return {"units": "natural", "system": {"frequencies": [detuning]}, "baths": baths}


def test_currents_in_a_rotating_frame_are_confirmed_and_not_called_heat():
    tree = mbo.solve(two_ports(2, 0.5) | {"frequencies": [-1, 0, 1]})
    comparison, landauer = tree["comparison"], tree["landauer"]
    assert comparison["verdict"] == "confirmed"
    assert landauer["steady_current"].values == pytest.approx([-0.1125, 0.1125])
    assert landauer["transmission"].sel(bath="b", bath2="a").values == pytest.approx(
        0.03 / np.array([0.04, 1.04, 4.04])
    )
    assert "second_law" not in comparison["check"]
    assert "entropy_production_rate" not in comparison
    assert "conductance" not in landauer
    assert "heat" not in landauer["steady_current"].long_name


@pytest.mark.parametrize("study", [two_ports(0, 0), two_ports(1, 1), two_ports(2, 0, detuning=0)])
def test_ports_that_exchange_no_energy_are_confirmed(study):
    comparison = mbo.solve(study, "comparison")
    assert comparison["verdict"] == "confirmed"
    assert np.abs(comparison["steady_current"]).max() < 1e-12


def test_the_gallerys_mirror_is_cooled_as_the_rate_equation_says():
    """At weak coupling g, the light takes and gives quanta at the rates g²κ / (κ²/4 + (Δ ∓ 1)²)."""
    study = YAML(typ="safe").load(ROOT / "config" / "examples" / "optomechanics.yaml") | {"plots": None}
    study["sweep"] = {"detuning": [0.7, 1, 1.5], "T": [3]}
    study["system"]["hopping"] = study["system"]["pairing"] = [["cavity", "mirror", -0.01]]
    study["baths"]["support"]["coupling"]["mirror"] = 0.0005
    cooling, heating = (1e-4 * 0.4 / (0.04 + (np.array([0.7, 1, 1.5]) + side) ** 2) for side in (-1, 1))
    damping = 0.0005 * 9 * 4 / (8**2 + 4**2)
    quanta = (damping / np.expm1(1 / 3) + heating) / (damping + cooling - heating)
    found = mbo.solve(study, "observables")["steady_occupation"].isel(mode=1)
    assert found.values.ravel() == pytest.approx(quanta, rel=0.01)
