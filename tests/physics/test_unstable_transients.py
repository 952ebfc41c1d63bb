"""Models with no steady state: how they are recognised, and their transients against other routes."""

from decimal import Decimal, localcontext

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from support import solve_expecting

import mbo

SIGMA = np.array([[0.0, 1.0], [-1.0, 0.0]])


def amplifier(gain, loss, times=None, detunings=(0, 0), **more):
    """Return two modes with H = gain (ab + h.c.) in their rotating frame, which both lose quanta."""
    return {
        "units": "natural",
        "system": {"frequencies": list(detunings), "pairing": [[1, 2, gain]]},
        "baths": {"port": {"loss": {1: loss, 2: loss}, "occupation": 0}},
        **({} if times is None else {"times": times}),
        **more,
    }


def pair_variance(rate, loss, times):
    """Return the variance of a joint quadrature, which obeys dv/dt = rate v + loss/2 from the vacuum."""
    return np.exp(rate * times) / 2 + loss / 2 * (np.expm1(rate * times) / rate if rate else times)


def test_the_growth_rate_of_an_amplifier_decides_its_status():
    study = amplifier("gain", 0.4, sweep={"gain": [0.1, 0.2, 0.5]}, detunings=(1, -1))
    model = solve_expecting(study, "model", "unstable")
    np.testing.assert_allclose(model.growth_rate, [-0.1, 0, 0.3], atol=1e-12)
    assert [words.partition(":")[0] for words in model.status.values] == ["ok", "unstable", "unstable"]
    cured = solve_expecting(amplifier(0.5, 0.4 + 2.1 * 0.3, detunings=(1, -1)), "model")
    assert cured.status == "ok"


def test_a_bath_with_memory_amplifies_a_negative_frequency():
    bath = {"temperature": 1, "spectrum": {"kind": "drude", "cutoff": 5}, "coupling": 1e-4}
    study = {
        "units": "natural",
        "sweep": {"w": [1, -1]},
        "system": {"frequencies": ["w"]},
        "baths": {"b": bath},
    }
    rates = solve_expecting(study, "model", "unstable").growth_rate.values
    assert rates[0] < 0
    assert rates[1] == pytest.approx(-rates[0], rel=1e-3)


@pytest.mark.parametrize("gain", [0.2, 0.2 + 1e-9, 0.5])
def test_entanglement_at_and_above_the_threshold(gain):
    times, loss = np.array([0, 0.1, 1, 4, 15]), 0.4
    result = solve_expecting(amplifier(gain, loss, times.tolist()), "observables", "unstable")
    wide, narrow = (pair_variance(sign * 2 * gain - loss, loss, times) for sign in (1, -1))
    np.testing.assert_allclose(result.occupation[:, 0], (wide + narrow - 1) / 2, rtol=1e-8, atol=1e-12)
    np.testing.assert_allclose(result.logarithmic_negativity[:, 0, 1], -np.log(2 * narrow), atol=1e-8)
    assert result.steady_occupation.isnull().all() and result.status.item().startswith("unstable")


@pytest.mark.parametrize("loss", [0, 0.4])
def test_a_defective_drift_with_its_heat(loss):
    """A detuning equal to the gain merges the eigenvectors. A third mode, which grows, removes the limit."""
    times = [0, 0.5, 3, 40, 200]
    matrix = np.diag([1.0, -1e-4, 0.0, 1e-4])
    study = {
        "units": "natural",
        "system": {"hamiltonian": matrix.tolist()},
        "baths": {"port": {"loss": {1: loss}, "occupation": 1}},
        "initial": {"covariance": np.eye(4).tolist()},
        "times": times,
    }
    eom = solve_expecting(study, "eom", "unstable")
    lossy = np.diag([loss, 0, loss, 0])
    drift = np.kron(SIGMA, np.eye(2)) @ matrix - lossy / 2
    generator = np.zeros((17, 17))
    generator[:16, :16] = np.kron(drift, np.eye(4)) + np.kron(np.eye(4), drift)
    generator[:16, 16] = 1.5 * lossy.ravel()
    exact = np.array([(expm(generator * t) @ [*np.eye(4).ravel(), 1])[:16].reshape(4, 4) for t in times])
    np.testing.assert_allclose(eom.covariance, exact, rtol=1e-8, atol=1e-8)
    energy = np.einsum("ab,tab->t", matrix, exact) / 2
    np.testing.assert_allclose(eom.heat[:, 0], energy - energy[0], atol=1e-7)


def inverted(times, coupling=0.0, stiffness=-1.0, **more):
    spectrum = {"kind": "brownian", "frequency": 2, "damping": 1}
    return {
        "units": "natural",
        "system": {"frequencies": [1], "potential": [[stiffness]]},
        "baths": {"b": {"temperature": 1, "spectrum": spectrum, "coupling": coupling}},
        "initial": {"position": [1]},
        "times": times,
        **more,
    }


def test_what_rounding_or_overflow_has_eaten_is_nan():
    times = np.array([0, 1, 5, 30, 1000])
    eom = solve_expecting(inverted(times.tolist()), "eom", "unstable", "growth")
    np.testing.assert_allclose(eom["mean"][:4, 0], np.cosh(times[:4]), rtol=1e-9)
    np.testing.assert_allclose(eom.covariance[:4, 0, 0], np.cosh(2 * times[:4]) / 2, rtol=1e-9)
    np.testing.assert_allclose(eom.energy[:3], -0.5, rtol=1e-8)
    assert eom.energy[3:].isnull().all() and eom.covariance[4].isnull().all()
    assert (eom.growth_error[:3] < 1e-6).all() and (eom.growth_error[3:] == 1).all()


def diffusion_in_decimals(stiffness, coupling, cutoff, step, count):
    """Return ζ and ζ̃ of a classical Drude bath at T = 1, from Taylor's series for Q, P and the force."""

    def after_a_step(value, slope, source):
        term = (slope(value) + source) * step
        for order in range(2, 70):
            value, term = value + term, slope(term) * step / order
        return value

    drift = np.array([[0, 1, 0], [-stiffness, 0, -1], [-coupling * cutoff, 0, -cutoff]], object)
    noise, covariance = np.diag([0, 0, 2 * coupling * cutoff]), np.diag([1, 1, coupling])
    propagator, history = np.eye(3, dtype=object), []
    for _ in range(count):
        propagator = after_a_step(propagator, lambda matrix: drift @ matrix, 0)
        covariance = after_a_step(covariance, lambda matrix: drift @ matrix + matrix @ drift.T, noise)
        (a, b), (c, d) = propagator[:2, :2]
        mean_force = propagator[2, :2] @ np.array([[d, -b], [-c, a]]) / (a * d - b * c)
        history.append(mean_force @ covariance[:2, :2] - covariance[2, :2])
    return np.array(history, float)


@pytest.mark.parametrize(("stiffness", "coupling"), [("-0.1", "0.2"), ("-1", "0.1")])
def test_the_diffusion_of_a_growing_motion_is_accurate_or_nan(stiffness, coupling):
    times, drude = 0.5 * np.arange(1, 41), {"kind": "drude", "cutoff": 3}
    with localcontext(prec=60):
        exact = diffusion_in_decimals(Decimal(stiffness), Decimal(coupling), 3, Decimal("0.5"), len(times))
    study = inverted(times, stiffness=float(stiffness), statistics="classical")
    study["baths"]["b"] |= {"spectrum": drude, "coupling": float(coupling)}
    eom = solve_expecting(study | {"initial": {"covariance": np.eye(2)}}, "eom", "unstable", may=["growth"])
    found = np.column_stack([eom[name].values.ravel() for name in ("anomalous_diffusion", "diffusion")])
    is_kept = eom["coefficients_trusted"].values
    assert is_kept[:8].all() and np.isnan(found[~is_kept]).all()
    assert abs(found - exact)[is_kept].max() < 1e-5 * abs(exact).max()


def test_the_vacuum_of_an_inverted_potential_is_squeezed():
    study = inverted([0, 0.3, 40], density_matrix={"levels": 6}) | {"initial": {}}
    density = solve_expecting(study, "density", "unstable", "growth", "levels")
    expected = np.array([1, 0, np.tanh(0.3) ** 2 / 2]) / np.cosh(0.3)
    np.testing.assert_allclose(density.population[1, 0, :3], expected, atol=1e-9)
    assert density.population[2].isnull().all()


def test_a_bath_that_softens_too_much_against_a_finite_bath():
    times, study = [0, 1, 3], inverted([0, 1, 3], coupling=3.0, stiffness=1.0)
    eom = solve_expecting(study, "eom", "unstable")
    nodes, weights = np.polynomial.legendre.leggauss(150)
    omega, widths = 20 * (1 + nodes), 20 * weights
    density = 3.0 * 4 * omega / ((4 - omega**2) ** 2 + omega**2)
    size = len(omega) + 1
    potential = np.diag([1.0, *omega])
    potential[0, 1:] = potential[1:, 0] = np.sqrt(2 / np.pi * density * widths)
    drift = np.block([[0 * potential, np.diag([1.0, *omega])], [-potential, 0 * potential]])
    start = np.diag(np.tile([0.5, *(0.5 / np.tanh(omega / 2))], 2))
    start[0, 0] += 1
    for index, time in enumerate(times):
        moments = expm(drift * time) @ start @ expm(drift * time).T
        heat = np.tile([0, *omega], 2) @ (start - moments).diagonal() / 2
        assert eom.covariance[index, 0, 0] + eom["mean"][index, 0] ** 2 == pytest.approx(
            moments[0, 0], rel=1e-3
        )
        assert eom.covariance[index, 1, 1] + eom["mean"][index, 1] ** 2 == pytest.approx(
            moments[size, size], rel=1e-3
        )
        assert eom.heat[index, 0] == pytest.approx(heat, rel=3e-3, abs=1e-9)


def test_parametric_resonance_against_an_integration():
    times = [0, 2, 20]
    study = {
        "units": "natural",
        "sweep": {"depth": [0.05, 0.6]},
        "system": {"frequencies": [1]},
        "baths": {"port": {"loss": {1: 0.1}, "occupation": 0.5}},
        "drive": {"frequency": 2, "terms": [{"potential": [["depth"]]}]},
        "times": times,
    }
    eom = solve_expecting(study, "eom", "unstable")
    assert eom.status[0] == "ok" and eom.steady_power[1].isnull()
    for index, depth in enumerate([0.05, 0.6]):

        def slope(t, state, depth=depth):
            covariance, matrix = state[:4].reshape(2, 2), np.diag([1 + depth * np.cos(2 * t), 1])
            of_loss = 0.1 * (np.eye(2) - covariance)
            change = SIGMA @ matrix @ covariance + covariance @ matrix @ SIGMA.T + of_loss
            return [*change.ravel(), (matrix * of_loss).sum() / 2, -depth * np.sin(2 * t) * covariance[0, 0]]

        exact = solve_ivp(slope, (0, 20), [0.5, 0, 0, 0.5, 0, 0], "DOP853", times, rtol=1e-10, atol=1e-12).y
        found = [*eom.covariance[index].values.reshape(-1, 4).T, eom.heat[index, :, 0], eom.work[index]]
        np.testing.assert_allclose(found, exact, rtol=1e-5, atol=1e-6)


def test_a_closed_system_swaps_its_quanta_and_needs_no_warning():
    times = np.array([0, 1, 7])
    study = {
        "units": "natural",
        "system": {"frequencies": [1, 1], "hopping": [[1, 2, 0.2]]},
        "initial": {"fock": [1, 0]},
        "times": times.tolist(),
    }
    results = solve_expecting(study, None)
    assert "landauer" not in results and "With no bath" in results["eom"].attrs["notes"]
    np.testing.assert_allclose(results["observables"].occupation[:, 1], np.sin(0.2 * times) ** 2, atol=1e-12)
    assert results["eom"].steady_covariance.isnull().all() and not results["eom"].heat.any()
    with pytest.raises(mbo.StudyError, match="has no bath"):
        mbo.solve(study, "landauer")


def test_a_closed_amplifier_until_rounding_hides_its_entanglement():
    study = amplifier(0.5, 0, [0, 1, 5, 40]) | {"baths": {}}
    result = solve_expecting(study, "observables", "unstable", "growth", "squeezing", may=["normal_modes"])
    np.testing.assert_allclose(result.logarithmic_negativity[:, 0, 1], [0, 1, 5, np.nan], atol=1e-8)
    np.testing.assert_allclose(result.occupation[:, 0], np.sinh(result.time / 2) ** 2, rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("frequency", [1, 0.5])
def test_a_force_on_a_closed_oscillator(frequency):
    times = np.array([0, 1, 30])
    drive = {"frequency": frequency, "terms": [{"force": [0.1]}]}
    study = {"units": "natural", "system": {"frequencies": [1]}, "drive": drive, "times": times.tolist()}
    eom = solve_expecting(study, "eom", *["unstable"] * (frequency == 1))
    beat = (np.cos(times / 2) - np.cos(times)) / 0.75
    expected = 0.1 * (times * np.sin(times) / 2 if frequency == 1 else beat)
    np.testing.assert_allclose(eom["mean"][:, 0], expected, atol=1e-9)
    np.testing.assert_allclose(eom.work, eom.energy - eom.energy[0], atol=1e-8)
