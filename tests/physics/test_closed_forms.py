"""Published results, and identities that any right answer obeys."""

import numpy as np
import pytest
import routes
from scipy import constants
from support import DRUDE, METHODS, OHMIC, bath, brownian, chain, dimer, error, natural, reference_study

import mbo


@pytest.mark.parametrize("stage", ["eom", "dif"])
def test_the_drude_oscillator(stage):
    study = natural([1], [[1]], {"b": bath(0.2, [2.5], {"kind": "drude", "cutoff": 5}, True)})
    assert np.diag(mbo.solve(study, stage)["steady_covariance"]) == pytest.approx(
        [0.472647283465, 0.721918913643], abs=2e-11
    )


@pytest.mark.parametrize("stage", METHODS)
def test_a_long_classical_chain_carries_the_current_of_rieder_lebowitz_and_lieb(stage):
    n, friction, cutoff, hot, cold = 40, 0.7, 3000.0, 2000.0, 1000.0
    spectrum = {"kind": "drude", "cutoff": cutoff}
    baths = {
        "l": bath(hot, {1: friction * cutoff}, spectrum, True),
        "r": bath(cold, {-1: friction * cutoff}, spectrum, True),
    }
    study = natural(np.ones(n), 2 * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1), baths)
    nu = 1 / friction**2
    expected = (1 + nu / 2 - nu / 2 * np.sqrt(1 + 4 / nu)) * (hot - cold) / (2 * friction)
    assert mbo.solve(study, stage)["steady_current"][0].item() == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("stage", METHODS)
def test_two_half_baths_are_one_whole_bath(stage):
    whole, halves = dimer(DRUDE), dimer(DRUDE, strength=0.1)
    halves["baths"]["twin"] = halves["baths"]["hot"]
    one, two = (mbo.solve(study, stage)["steady_current"] for study in (whole, halves))
    assert error(two, [one[0] / 2, one[1], one[0] / 2]) < 1e-10


@pytest.mark.parametrize("stage", METHODS)
def test_either_system_of_units_gives_the_same_current(stage):
    joule = constants.h * constants.c * 100 * 1600
    baths = {
        "L": bath(50 * constants.k / joule, [0.2, 0.1]),
        "R": bath(500 * constants.k / joule, [0.1, 0.2]),
    }
    scaled = mbo.solve(natural([1, 1], [[1, 0.5], [0.5, 1]], baths), stage)["steady_current"]
    assert (
        error(
            scaled * joule**2 / constants.hbar,
            mbo.solve(reference_study("paper-transient"), stage)["steady_current"],
        )
        < 1e-10
    )


def test_masses_and_force_constants_give_the_newtonian_frequencies():
    masses, springs = np.array([12.0, 16.0]), np.array([[900.0, -400], [-400, 700]])
    expected = np.sqrt(np.sort(np.linalg.eigvals(springs / masses[:, None])) / constants.atomic_mass) / (
        200 * np.pi * constants.c
    )
    for unit, size in (("N/m", 1), ("mdyn/Å", 100), ("eV/Å²", constants.e * 1e20)):
        system = {"masses": masses, "force_constants": {"unit": unit, "values": springs / size}}
        response = mbo.solve({"system": system, "baths": {"b": bath(300, [1, 1], DRUDE)}}, "response")
        assert error(response["normal_mode_frequency"], expected) < 1e-12


def test_noise_is_twice_the_squared_temperature_times_the_conductance_in_equilibrium():
    study = reference_study("three-terminals")
    for entry in study["baths"].values():
        entry["temperature"] = 0.6
    landauer = mbo.solve(study, "landauer")
    assert error(landauer["current_noise"], 2 * 0.6**2 * np.diag(landauer["conductance"])) < 1e-11


@pytest.mark.parametrize("split", [False, True])
def test_cumulants_are_derivatives_of_the_two_terminal_generating_function(split):
    potential, hot, cold = (
        np.array([[1.0, 0.3], [0.3, 1.2]]),
        np.diag([0.2, 0.1]),
        np.array([[0.1, 0.05], [0.05, 0.2]]),
    )
    baths = [(0.9, hot, routes.brownian_response), (0.3, cold, routes.brownian_response)]
    fields = 0.15 * np.exp(2j * np.pi * np.arange(24) / 24)

    def generating(omega):
        g = routes.green(omega, potential, baths, np.ones(2))
        channels = np.linalg.eigvals(
            4 * routes.brownian_response(omega).imag ** 2 * hot @ g @ cold @ g.conj().T
        ).real
        a, b = 1 / np.expm1(omega / 0.9), 1 / np.expm1(omega / 0.3)
        moved = a * (1 + b) * np.expm1(fields * omega) + b * (1 + a) * np.expm1(-fields * omega)
        return -np.log(1 - np.outer(moved, channels)).sum(axis=1) / (2 * np.pi)

    values = routes.over_frequency(generating, end=50, points=(0.5, 1, 2, 5))
    first, second, third = (
        factorial * np.mean(values / fields**order).real for order, factorial in ((1, 1), (2, 2), (3, 6))
    )
    sinks = {"c": bath(0.3, cold / 2), "d": bath(0.3, cold / 2)} if split else {"c": bath(0.3, cold)}
    found = mbo.solve(natural([1, 1], potential, {"h": bath(0.9, hot), **sinks}), "landauer").sel(bath="h")
    for name, expected in (("steady_current", first), ("current_noise", second), ("third_cumulant", third)):
        assert found[name].item() == pytest.approx(expected, rel=1e-8)
    assert found["uncertainty_ratio"].item() == pytest.approx(second * (1 / 0.3 - 1 / 0.9) / first, rel=1e-8)


def test_transmission_is_the_trace_formula():
    potential, hot, cold = np.array([[1.0, 0.25], [0.25, 1.1]]), np.diag([0.2, 0]), np.diag([0, 0.15])
    g = routes.green(0.9, potential, [(0, hot + cold, routes.brownian_response)], np.array([1, 1.1]))
    expected = 4 * routes.brownian_response(0.9).imag ** 2 * np.trace(hot @ g @ cold @ g.conj().T).real
    found = mbo.solve(dimer(frequencies=[-0.9, 0, 0.9]), "landauer")["transmission"].sel(
        bath="hot", bath2="cold"
    )
    assert error(found, [expected, 0, expected]) < 1e-13


def test_every_bond_of_a_chain_carries_the_baths_current():
    bonds = mbo.solve(chain(7), "observables")["steady_bond_current"].values
    assert error(np.diag(bonds, 1), mbo.solve(chain(7), "landauer")["steady_current"][0]) < 1e-10
    assert error(bonds.T, -bonds) == 0


def test_a_two_mode_squeezed_state_has_the_negativity_2r():
    r = 0.7
    c, s = np.cosh(2 * r) / 2, np.sinh(2 * r) / 2
    squeezed = np.array([[c, s, 0, 0], [s, c, 0, 0], [0, 0, c, -s], [0, 0, -s, c]])
    local = np.array([[1.3, 0, 0.4, 0], [0, 0.8, 0, -0.6], [0.5, 0, 1.2 / 1.3, 0], [0, 0.6, 0, 0.8]])
    for covariance in (squeezed, local @ squeezed @ local.T):
        start = mbo.solve(dimer(initial={"covariance": covariance}, times=[0]), "observables").sel(time=0)
        assert error(start["logarithmic_negativity"], [[0, 2 * r], [2 * r, 0]]) < 1e-10
        assert start["purity"].item() == pytest.approx(1, abs=1e-11)


def test_negativity_of_a_mixed_state_is_that_of_the_partial_transpose():
    study = dimer(hot=0.1, cold=0.02, bond=0.5)
    covariance = mbo.solve(study, "dif")["steady_covariance"].values * np.outer(*[[1, 1, 1, -1]] * 2)
    lowest = np.abs(np.linalg.eigvals((np.eye(4, k=2) - np.eye(4, k=-2)) @ covariance)).min()
    assert lowest < 0.49
    assert mbo.solve(study, "observables")["steady_logarithmic_negativity"][0, 1].item() == pytest.approx(
        -np.log(2 * lowest)
    )


def test_a_thermal_state_has_its_own_temperature_entropy_and_purity():
    temperatures, omega = np.array([0.4, 2.0]), np.array([1.0, 1.1])
    start = mbo.solve(dimer(initial={"temperature": temperatures}, times=[0]), "observables").sel(time=0)
    n = 1 / np.expm1(omega / temperatures)
    assert error(start["occupation"], n) < 1e-12
    assert error(start["effective_temperature"], temperatures) < 1e-12
    assert start["entropy"].item() == pytest.approx((n * omega / temperatures + np.log1p(n)).sum())
    assert start["purity"].item() == pytest.approx(np.tanh(omega / (2 * temperatures)).prod())


def test_entropy_production_is_positive_and_grows_at_the_steady_rate():
    found = mbo.solve(dimer(times=[0, 0.1, 1, 10, 2000, 2001]), "observables")
    current = mbo.solve(dimer(), "landauer")["steady_current"][0].item()
    assert abs(found["entropy_production"][0]) < 1e-11 and (found["entropy_production"][1:] > 0).all()
    for rate in (found["entropy_production"].diff("time")[-1], found["entropy_production_rate"]):
        assert rate.item() == pytest.approx(current * (1 / 0.15 - 1 / 0.8), rel=1e-8)


def test_heat_is_what_a_finite_bath_loses():
    times, potential = [0.5, 3, 10], np.array([[1.0, 0.25], [0.25, 1.2]])
    study = natural(
        [1, 1],
        potential,
        {"a": bath(0.8, [0.2, 0], OHMIC), "b": bath(0.2, [0, 0.1], OHMIC)},
        times=times,
        initial={"position": [1, -0.5]},
    )
    baths = [
        (t, mode, lambda w, eta=eta: eta * np.pi / 2 * w * np.exp(-w))
        for t, mode, eta in ((0.8, 0, 0.2), (0.2, 1, 0.1))
    ]
    _, covariance, heat = routes.finite_bath(potential, baths, np.linspace(0, 25, 31), times, [1, -0.5])
    eom = mbo.solve(study, "eom")
    assert error(eom["covariance"], covariance) < 1e-7
    assert error(eom["heat"], heat) < 1e-7


@pytest.mark.parametrize("damping", [2 - 1e-5, 2 - 1e-12, 2, 2 + 3e-6, 2 + 5e-6])
def test_critical_damping_loses_no_accuracy(damping):
    baths = [(0.4, np.array([[0.3]]), lambda omega: routes.brownian_response(omega, 1, damping))]
    expected = routes.steady_covariance(np.eye(1), baths, np.ones(1))
    for stage in ("eom", "dif"):
        found = mbo.solve(natural([1], [[1]], {"b": bath(0.4, [0.3], brownian(1, damping))}), stage)
        assert error(found["steady_covariance"], expected) < 1e-10
