"""Protocols against the laws of thermodynamics, the periodic drive, and a finite bath integrated in time."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import DRUDE, bath, brownian, dimer, error, natural

import mbo


def oscillator(baths, parameters, strokes, repeat=False, **more):
    """Return a study of one oscillator of unit mass, whose spring constant is the parameter k."""
    protocol = {"repeat": repeat, "strokes": strokes}
    return natural([1], [["k"]], baths, parameters=parameters, protocol=protocol, **more)


def test_a_protocol_that_changes_nothing_leaves_a_steady_start_steady():
    times = np.array([0, 0.4, 1, 2.5, 40])
    strokes = [
        {"duration": 1},
        {"duration": 0, "to": {"bond": 0.25}},
        {"duration": 2, "to": {"bond": 0.25}, "shape": "smooth"},
    ]
    study = dimer(
        bond="bond",
        parameters={"bond": 0.25},
        protocol={"strokes": strokes},
        initial={"steady": True},
        times=times,
    )
    found = mbo.solve(study, "eom")
    current = mbo.solve(dimer(), "landauer")["steady_current"].values
    assert error(found["covariance"], mbo.solve(dimer(), "fourier")["steady_covariance"]) < 1e-7
    assert error(found["heat_current"], current) < 1e-6
    assert error(found["heat"], times[:, None] * current) < 1e-6
    assert abs(found["work"]).max() < 1e-10


def test_a_cosine_as_a_protocol_equals_the_drive():
    frequency, baths = 0.7, {"hot": bath(2, [0.2], DRUDE), "cold": bath(0.3, [0.1], brownian(1.5, 2))}
    transient = {"times": [0, 1, 6, 31], "initial": {"position": [1], "covariance": np.eye(2) / 2}}
    drive = {"frequency": frequency, "terms": [{"potential": [[0.3]], "force": [0.2]}]}
    expected = mbo.solve(natural([1], [[1.2]], baths, drive=drive, **transient), "eom")
    # The smooth shape is half a period of a cosine.
    strokes = [
        {"duration": np.pi / frequency, "to": {"k": 1.2 + 0.3 * sign, "f": 0.2 * sign}, "shape": "smooth"}
        for sign in (-1, 1)
    ]
    study = oscillator(baths, {"k": 1.5, "f": 0.2}, strokes, repeat=True, **transient)
    study["system"]["force"] = ["f"]
    found = mbo.solve(study, "eom")
    in_time = ("mean", "covariance", "energy", "heat", "heat_current", "interaction_energy", "power", "work")
    for name in (*in_time, "steady_current", "steady_power", "steady_covariance"):
        assert error(found[name], expected[name]) < 1e-6, name


@pytest.mark.slow
def test_a_slow_cycle_at_weak_coupling_reaches_the_efficiency_of_otto():
    high, low, hot, cold, coupling = 1.5, 1.0, 3.0, 0.4, 1e-4
    baths = {
        name: bath(temperature, [coupling], brownian(2.5, 3), counterterm=True) | {"switch": f"on_{name}"}
        for name, temperature in (("hot", hot), ("cold", cold))
    }
    strokes = []
    for name, next_frequency in (("hot", low), ("cold", high)):
        strokes += [
            {"duration": 0, "to": {f"on_{name}": 1}},
            {"duration": 30 / coupling},
            {"duration": 0, "to": {f"on_{name}": 0}},
            {"duration": 30, "to": {"k": next_frequency**2}, "shape": "smooth"},
        ]
    found = mbo.solve(oscillator(baths, {"k": high**2, "on_hot": 0, "on_cold": 0}, strokes, True), "eom")
    quanta = 1 / np.expm1(high / hot) - 1 / np.expm1(low / cold)
    heats, work = found["stroke_heat"].sum("stroke").values, float(found["stroke_work"].sum())
    assert error(heats, [high * quanta, -low * quanta]) < 1e-3
    assert -work / heats[0] == pytest.approx(1 - low / high, rel=1e-3)


@pytest.mark.slow
def test_a_slow_isothermal_ramp_costs_the_change_in_free_energy():
    temperature, coupling, cutoff, durations = 0.5, 0.8, DRUDE["cutoff"], [40, 80]
    # At strong coupling the free energy is that of the mean force, a sum over Matsubara's frequencies.
    terms = 100_000
    matsubara = 2 * np.pi * temperature * np.abs(np.arange(-terms, terms + 1))
    stiffness = matsubara**2 + coupling * matsubara / (cutoff + matsubara)
    tail = 1 / (4 * np.pi**2 * temperature * terms)
    free_energy = temperature / 2 * np.log1p(1 / (stiffness + 1)).sum() + tail
    study = oscillator(
        {"b": bath(temperature, [coupling], DRUDE, counterterm=True)},
        {"k": 1},
        [{"duration": "tau", "to": {"k": 2}, "shape": "smooth"}],
        initial={"steady": True},
        sweep={"tau": durations},
        times=[0, 100],
    )
    fast, slow = mbo.solve(study, "eom")["work"].isel(time=-1).values - free_energy
    # The work in excess is dissipated, and falls as the inverse of the duration. So it extrapolates to 0.
    assert 0 < slow < fast
    assert abs(2 * slow - fast) < 1e-3 * free_energy


@pytest.mark.slow
def test_a_switch_and_a_quench_agree_with_a_finite_bath():
    temperature, coupling, peak, damping, ramp, end = 0.7, 0.5, 1.5, 1.0, 1.5, 3.0
    # The bath is 100 oscillators of unit mass. Their recurrences come long after the last time.
    nodes, weights = np.polynomial.legendre.leggauss(100)
    omega, widths = 6 * (nodes + 1) ** 2, 12 * (nodes + 1) * weights
    density = coupling * (peak**2 / (peak**2 - omega**2 - 1j * damping * omega)).imag
    springs = np.sqrt(2 / np.pi * omega * density * widths)
    size = 1 + len(omega)

    def potential(k, switch):
        matrix = np.diag([k + switch**2 * np.sum((springs / omega) ** 2), *omega**2])
        matrix[0, 1:] = matrix[1:, 0] = switch * springs
        return matrix

    def evolved(factor, start, stop, potential_at):
        def change(time, flat):
            positions, momenta = flat.reshape(2, size, -1)
            return np.concatenate([momenta, -potential_at(time) @ positions]).ravel()

        steps = solve_ivp(change, (start, stop), factor.ravel(), "DOP853", [stop], rtol=1e-11, atol=1e-11)
        return steps.y.reshape(factor.shape)

    def energy(factor, matrix):
        return (np.sum(factor[size:] ** 2) + np.sum(factor[:size] * (matrix @ factor[:size]))) / 2

    def bath_energy(factor):
        return (np.sum(factor[size + 1 :] ** 2) + np.sum((omega[:, None] * factor[1:size]) ** 2)) / 2

    # The covariance of everything is factor @ factor.T.
    frequencies, quanta = np.r_[1, omega], np.r_[0.5, 0.5 / np.tanh(omega / (2 * temperature))]
    start = np.diag(np.sqrt(np.r_[quanta / frequencies, quanta * frequencies]))
    touched = evolved(start, 0, ramp, lambda time: potential(1, np.sin(np.pi * time / (2 * ramp)) ** 2))
    final = evolved(touched, ramp, end, lambda time: potential(1.8, 1))
    energies = [energy(start, potential(1, 0)), *(energy(touched, potential(k, 1)) for k in (1, 1.8))]
    switching, quenching = np.diff(energies)

    strokes = [{"duration": ramp, "to": {"touch": 1}, "shape": "smooth"}, {"duration": 0, "to": {"k": 1.8}}]
    baths = {"b": bath(temperature, [coupling], brownian(peak, damping), True) | {"switch": "touch"}}
    found = mbo.solve(oscillator(baths, {"k": 1, "touch": 0}, strokes, times=[ramp, end]), "eom")
    factors = (touched, final)
    assert error(found["covariance"], [rows[::size] @ rows[::size].T for rows in factors]) < 1e-5
    assert error(found["heat"][:, 0], [bath_energy(start) - bath_energy(own) for own in factors]) < 1e-4
    assert error(found["stroke_work"], [switching, quenching]) < 1e-4
    assert error(found["work"], switching + quenching) < 1e-4
    assert error(found["switching_work"], switching) < 1e-4
