"""The three methods agree on models that nobody chose, and the comparison fails when they should not."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import (
    METHODS,
    bath,
    brownian,
    chain,
    dimer,
    error,
    natural,
    reference_study,
    solve_expecting,
    spoiled,
)

import mbo
from mbo.stages import decomposition, eom

between = st.floats
SPECTRA = st.one_of(
    st.builds(brownian, between(0.3, 4), between(0.05, 20)),
    st.builds(lambda frequency: brownian(frequency, 2 * frequency), between(0.3, 4)),
    st.builds(lambda cutoff: {"kind": "drude", "cutoff": cutoff}, between(0.2, 30)),
)


@st.composite
def stable_models(draw):
    n, random = draw(st.integers(1, 4)), np.random.default_rng(draw(st.integers(0, 10**6)))
    root, baths = random.normal(size=(n, n)), {}
    for number in range(draw(st.integers(2, 3))):
        factor = random.normal(size=(n, draw(st.integers(1, n))))
        coupling = factor @ factor.T / (factor**2).sum() * draw(between(0.01, 0.15))
        temperature = draw(between(0.5, 5)) if number == 0 else draw(st.just(0.0) | between(0.01, 0.4))
        baths[f"b{number}"] = bath(
            temperature, coupling, draw(st.lists(SPECTRA, min_size=1, max_size=2)), draw(st.booleans())
        )
    return natural(random.uniform(0.5, 1.5, n), np.eye(n) + 0.2 * root @ root.T, baths)


@given(stable_models())
def test_random_stable_models(study):
    compared = mbo.solve(study, "comparison")
    currents = compared["steady_current"].values
    assert compared["agrees"]
    assert error(currents[:2], currents[2]) < 1e-8
    assert compared["covariance_discrepancy"] < 1e-8


@pytest.mark.parametrize("variable", ["noise_amplitude", "response_amplitude", "noise_rate"])
def test_a_spoiled_decomposition_fails_and_the_point_is_named(monkeypatch, variable):
    spoiled(
        monkeypatch,
        decomposition,
        variable,
        lambda values: values * np.array([[1, 1], [1 + 1e-5, 1]])[..., None],
    )
    with pytest.warns(mbo.AccuracyWarning, match="disagree at T = 0.9: the currents differ"):
        compared = mbo.solve(dimer(hot="T", sweep={"T": [0.6, 0.9]}), "comparison")
    assert compared["agrees"].values.tolist() == [True, False]


@pytest.mark.parametrize(
    ("variable", "change", "check"),
    [
        ("steady_current", lambda current: current + 1e-7, "conservation"),
        ("steady_current", lambda current: -current, "second_law"),
        ("steady_current", lambda current: current * np.nan, "currents"),
        ("steady_covariance", lambda covariance: covariance * 1.00001, "covariances"),
        ("steady_covariance", lambda covariance: covariance / 2, "uncertainty"),
        ("covariance", lambda covariance: covariance * 0.999, "uncertainty"),
    ],
)
def test_each_check_can_fail(monkeypatch, variable, change, check):
    spoiled(monkeypatch, eom, variable, change)
    compared = solve_expecting(
        dimer(times=[0, 1]), "comparison", "disagreement", *(["not_a_number"] if check == "currents" else [])
    )
    assert not compared["check_passed"].sel(check=check) and not compared["agrees"]


def test_a_current_below_the_floor_is_said_to_be_and_is_no_disagreement():
    study = reference_study("cryogenic", sweep={"T_R": [0.2, 0.1, 300]})
    study["baths"]["L"]["temperature"] = 0.1
    with pytest.warns(mbo.AccuracyWarning) as warned:
        compared = mbo.solve(study, "comparison")
    assert any("below the floor of EOM and DIF at T_R = 0.2 K" in str(warning.message) for warning in warned)
    assert compared["agrees"].all()
    assert compared["below_floor"].values.tolist() == [True, False, False]
    with pytest.warns(mbo.AccuracyWarning, match="may be off by over 1%"):
        mbo.solve(study, "eom")


def test_a_chain_of_300_modes():
    """The current of a perfect chain levels off, so the reference value for 40 modes is the limit."""
    limit = mbo.solve(reference_study("chain"), "landauer")["steady_current"].sel(N=40)
    compared = mbo.solve(chain(300), "comparison")
    assert compared["agrees"] and compared["covariance_discrepancy"] < 1e-9
    assert error(compared["steady_current"], limit) < 1e-9


def test_a_disordered_chain_with_very_narrow_resonances():
    study, n = chain(60), 60
    potential = np.diag(np.random.default_rng(1).uniform(0.85, 1.2, n)) - 0.3 * (
        np.eye(n, k=1) + np.eye(n, k=-1)
    )
    study["system"] = {"frequencies": np.ones(n), "potential": potential}
    eom_current, *others = (mbo.solve(study, method)["steady_current"] for method in METHODS)
    assert error(others, eom_current) < 1e-9
