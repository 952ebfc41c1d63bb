"""The fourier stage against the reference set, closed forms and `quad_vec`."""

import json

import numpy as np
import pytest
import routes
from expected_warnings import expected_warnings
from scipy.optimize import brentq
from support import (
    DRUDE,
    OHMIC,
    REFERENCE,
    bath,
    chain,
    dimer,
    error,
    natural,
    reference_study,
    solve_expecting,
)

import mbo

COVARIANCES = [
    pytest.param(path.with_suffix(".yaml"), check, id=path.stem)
    for path in sorted(REFERENCE.glob("*.json"))
    for check in json.loads(path.read_text())
    if check["variable"] == "steady_covariance" and "approximation" not in check["dims"]
]


@pytest.mark.parametrize(("study", "check"), COVARIANCES)
def test_the_steady_covariance_of_the_reference_set(study, check):
    found = solve_expecting(study, "fourier", *expected_warnings(study, "fourier"))[
        "steady_covariance"
    ].transpose(*check["dims"])
    assert error(found, check["values"]) < check["tolerance"]


def test_the_response_of_a_drude_oscillator_is_a_sum_over_three_roots():
    """χ̂ = (s + γ) / [(s² + 1)(s + γ) − ηγ]."""
    times, cubic = np.array([0.3, 7, 40, 1e6]), np.polysub(np.polymul([1, 0, 1], [1, 3]), [0.2 * 3])
    roots = np.roots(cubic)
    expected = (
        ((roots + 3) / np.polyval(np.polyder(cubic), roots) * np.exp(np.outer(times, roots))).sum(axis=1).real
    )
    found = mbo.solve(natural([1], [[1]], {"b": bath(0.3, [0.2], DRUDE)}, times=times), "fourier")
    assert error(found["response_function"].squeeze(), expected) < 1e-9


@pytest.mark.parametrize("strength", [1e-8, 1e-11, 1e-14])
def test_a_resonance_too_narrow_for_any_grid_takes_the_mean_of_its_baths(strength):
    baths = {"a": bath(2.0, [strength], DRUDE), "b": bath(0.4, [3 * strength], DRUDE)}
    found = mbo.solve(natural([1], [[1]], baths, times=[50]), "fourier")
    quanta = 0.25 / np.expm1(1 / 2.0) + 0.75 / np.expm1(1 / 0.4)
    assert error(found["steady_covariance"], (quanta + 0.5) * np.eye(2)) < 1e-5
    assert error(found["local_temperature"], 1 / np.log1p(1 / quanta)) < 1e-5
    assert error(found["response_function"], np.sin(50)) < 1e-4


def test_the_bound_state_of_the_reference_set():
    found = solve_expecting(REFERENCE / "bound-state.yaml", "fourier", "undamped")
    expected = json.loads((REFERENCE / "bound-state.json").read_text())[0]["values"]
    assert error(found["propagator"].sel(quadrature2="Q1"), expected) < 1e-3
    assert found["steady_covariance"].isnull().all()


def test_a_large_network_is_checked_where_the_baths_couple():
    found = mbo.solve(chain(80, times=[30], stages=["comparison"]))
    assert (
        found["fourier"]["steady_covariance"].count() == 16
        and found["fourier"]["local_temperature"].count() == 80
    )
    assert found["comparison"]["verdict"] == "confirmed" and found["comparison"]["largest_discrepancy"] < 1e-7


@pytest.mark.parametrize("spectrum", [DRUDE, OHMIC])
def test_the_local_temperature_is_that_of_the_baths_in_equilibrium(spectrum):
    temperatures = [0, 0.003, 0.1, 2, 500]
    found = mbo.solve(dimer(spectrum, hot="T", cold="T", sweep={"T": temperatures}), "fourier")[
        "local_temperature"
    ]
    np.testing.assert_allclose(found, np.outer(temperatures, [1, 1]), rtol=1e-8)


def test_the_local_temperature_solves_its_equation():
    potential, baths = (
        np.array([[1, 0.25], [0.25, 1.1]]),
        [(0.8, np.diag([0.2, 0])), (0.15, np.diag([0, 0.15]))],
    )

    def kinetic(temperatures):
        def integrand(omega):
            green = routes.green(
                omega, potential, [(t, eta, routes.brownian_response) for t, eta in baths], np.array([1, 1.1])
            )
            noise = sum(eta / np.expm1(min(omega / t, 700)) for t, (_, eta) in zip(temperatures, baths))
            return (
                omega**2 * routes.brownian_response(omega).imag * np.diag(green @ noise @ green.conj().T).real
            )

        return routes.over_frequency(integrand, 40, (0.5, 1, 2))

    actual = kinetic([0.8, 0.15])
    expected = [brentq(lambda t, u=u: kinetic([t, t])[u] - actual[u], 0.4, 0.8, xtol=1e-10) for u in range(2)]
    assert error(mbo.solve(dimer(), "fourier")["local_temperature"], expected) < 1e-8


@pytest.mark.parametrize(
    ("study", "expected"),
    [
        (chain(30), []),
        (reference_study("dark-mode"), ["undamped"]),
        (dimer(cold=0), []),
        (dimer(OHMIC, hot=0.02, cold=0.01), []),
    ],
)
def test_the_local_temperature_lies_between_the_baths_even_where_a_mode_never_relaxes(study, expected):
    found, temperatures = (
        solve_expecting(study, "fourier", *expected)["local_temperature"],
        [b["temperature"] for b in study["baths"].values()],
    )
    assert ((min(temperatures) < found) & (found < max(temperatures))).all()
