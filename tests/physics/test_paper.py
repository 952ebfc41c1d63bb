"""The paper's own equations and claims."""

import numpy as np
import pytest
from scipy import constants
from scipy.integrate import simpson, solve_ivp
from scipy.interpolate import CubicSpline
from support import ROOT, complex_of, error, reference_study, reference_values

import mbo

COEFFICIENTS = ("frequency_shift", "friction", "anomalous_diffusion", "diffusion")
KELVIN = constants.k / (constants.h * constants.c * 100)


@pytest.fixture(scope="module")
def terminals():
    """Nothing commutes in this model, so a wrong transpose shows."""
    study = reference_study("three-terminals", times={"stop": 2.0, "num": 2001})
    potential = np.array(study["system"]["potential"]) + 1.25 * np.array(study["baths"]["hot"]["coupling"])
    return mbo.solve(study, "eom"), np.diag(study["system"]["frequencies"]), potential


def test_the_moment_equations_with_the_stored_coefficients_give_the_stored_moments(terminals):
    eom, omega, potential = terminals
    times, zero = eom["time"].values, np.zeros((3, 3))
    coefficients = CubicSpline(
        times, np.stack([eom[name].sum("bath", skipna=False) for name in COEFFICIENTS], axis=1)
    )

    def slope(time, state):
        shift, friction, zeta, diffusion = coefficients(time)
        drift = np.block([[zero, omega], [-potential - shift, -friction]])
        half = drift @ state[6:].reshape(6, 6) + np.block([[zero, zero], [zeta, diffusion]])
        return np.concatenate([drift @ state[:6], (half + half.T).ravel()])

    start = np.concatenate([eom["mean"][0], eom["covariance"][0].values.ravel()])
    states = solve_ivp(slope, times[[0, -1]], start, t_eval=times, rtol=1e-11, atol=1e-13).y.T
    assert error(states[:, :6], eom["mean"]) < 1e-8
    assert error(states[:, 6:].reshape(-1, 6, 6), eom["covariance"]) < 1e-8


def test_the_papers_current_with_the_stored_coefficients_gives_the_stored_current(terminals):
    eom, omega, _ = terminals
    mean = eom["mean"].values
    moments = (eom["covariance"].values + mean[:, :, None] * mean[:, None])[:, None]
    shift, friction, zeta, diffusion = (eom[name].values for name in COEFFICIENTS)
    j_q = shift @ moments[..., :3, :3] + friction @ moments[..., 3:, :3] - zeta
    j_p = shift @ moments[..., :3, 3:] + friction @ moments[..., 3:, 3:] - diffusion
    current = np.einsum("tbuu->tb", CubicSpline(eom["time"], j_q)(eom["time"], 1) - omega @ j_p)
    assert error(current[20:-5], eom["heat_current"][20:-5]) < 1e-7


def test_energy_is_conserved_and_heat_is_the_integral_of_the_current(terminals):
    eom = terminals[0]
    stored = eom["energy"] + eom["interaction_energy"].sum("bath", skipna=False)
    rate = CubicSpline(eom["time"], stored)(eom["time"], 1)
    assert error(rate[20:-5], eom["heat_current"].sum("bath")[20:-5]) < 1e-7
    assert error(simpson(eom["heat_current"], x=eom["time"], axis=0), eom["heat"][-1]) < 1e-7


def test_fig2_has_the_papers_normal_modes_and_relaxes():
    study = ROOT / "config" / "paper" / "paper-transient.yaml"
    eom = mbo.solve(study, "eom")
    assert mbo.solve(study, "response")["normal_mode_frequency"].round().values.tolist() == [1131, 1960]
    assert error(eom["normal_mode_energy"].sum("normal_mode"), eom["energy"]) < 1e-13
    assert eom["mode_energy"][0].values == pytest.approx(1600 * (0.5 + 2**2 / 2))
    assert error(eom["covariance"][-1], eom["steady_covariance"]) < 1e-3


def test_the_spectrum_obeys_detailed_balance_at_equal_temperatures():
    omega = np.array([100.0, 400, 1130])
    spectrum = mbo.solve(reference_study("paper-spectra", frequencies=[*omega, *-omega]), "dif")[
        "correlation_real"
    ]
    ratio = (spectrum.sel(frequency=-omega).values / spectrum.sel(frequency=omega)).transpose(
        ..., "frequency"
    )
    assert error(ratio / np.exp(-omega / (275 * KELVIN)), 1) < 1e-8


def test_prony_gives_fig4_with_terms_that_follow_the_tolerance():
    dims, expected = reference_values("paper-currents", "steady_current")
    study = reference_study("paper-currents", decomposition={"method": "prony"})
    for stage in ("eom", "dif"):
        assert error(mbo.solve(study, stage)["steady_current"].transpose(*dims), expected) < 1e-5
    tight, loose = (
        mbo.solve(study | {"decomposition": {"method": "prony", "tolerance": t}}, "decomposition")
        for t in (1e-8, 1e-4)
    )
    assert (loose["noise_rate_real"].count("noise_term") < tight["noise_rate_real"].count("noise_term")).all()
    assert tight["noise_rate_real"].min() > 0


def test_coefficients_are_flagged_near_a_singular_propagator_and_observables_stay_exact():
    study = reference_study("paper-transient", times=[400, 3000, 1e5])
    eom = mbo.solve(study, "eom")
    assert eom["coefficients_trusted"].values.tolist() == [True, False, False]
    assert all(eom[name][1:].isnull().all() and eom[name][0].notnull().all() for name in COEFFICIENTS)
    assert error(eom["covariance"][-1], reference_values("paper-transient", "steady_covariance")[1]) < 1e-8
    assert error(eom["heat_current"][-1], reference_values("paper-transient", "steady_current")[1]) < 1e-8


def test_the_complex_spectrum_is_the_susceptibility_in_its_imaginary_part():
    study = reference_study("three-terminals", frequencies=[-1.2, 1.2])
    c, chi = (
        complex_of(mbo.solve(study, "dif"), "correlation").values,
        complex_of(mbo.solve(study, "response"), "susceptibility").values,
    )
    assert error(1j * (c[1] - c[0].conj()), chi[1]) < 1e-11
