"""Transients of the models that people type: identical axes, round numbers, zeros, and extreme times."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from ruamel.yaml import YAML
from scipy.linalg import block_diag, expm
from support import SPECIAL_CASES, error, reference_study, solve_expecting

import mbo
from mbo.numerics.eigen import exponential_terms

TIMES = [0, 0.5, 1, 10]
WHITE = {"kind": "white"}
# With a spring of 1, a white friction of 2 is critical. So is a Drude cutoff of 4 frictions with no spring.
springs = st.sampled_from([0, 0.25, 1])
frictions = st.sampled_from([0.02, 0.5, 1, 2])
temperatures = st.sampled_from([0, 1, 2])
spectra = st.sampled_from(
    [
        *({"kind": "drude", "cutoff": cutoff} for cutoff in (1, 1.5, 2, 4)),
        {"kind": "brownian", "frequency": 1, "damping": 2},
        {"kind": "ohmic", "cutoff": 2},
        WHITE,
    ]
)


def particle(axes, spring, friction, spectrum, temperature=2, **more):
    """A unit mass with identical axes. White noise is classical, since only then are its moments finite."""
    return {
        "units": "natural",
        "statistics": "classical" if spectrum == WHITE else "quantum",
        "system": {"masses": [1] * axes, "force_constants": (spring * np.eye(axes)).tolist()},
        "baths": {"L": {"temperature": temperature, "spectrum": spectrum, "friction": [friction] * axes}},
        "initial": {"temperature": 1, "position": [1] * axes},
        "times": TIMES,
        **more,
    }


def special_case(name, **changes):
    return YAML(typ="safe").load(SPECIAL_CASES / f"{name}.yaml") | changes


def shaking(axes):
    return {"frequency": 0.5, "terms": [{"potential": (0.1 * np.eye(axes)).tolist()}]}


def assert_axes_equal_one(many, one, axes):
    for found, expected in zip(many.covariance.values, one.covariance.values):
        assert error(found, np.kron(expected, np.eye(axes))) < 1e-8
    assert error(many["mean"], np.repeat(one["mean"].values, axes, axis=-1)) < 1e-8
    assert np.abs(many.heat - axes * one.heat).max() < 1e-8
    assert np.abs(many.heat_current - axes * one.heat_current).max() < 1e-8


@given(st.sampled_from([2, 3]), springs, frictions, spectra, temperatures)
def test_identical_axes_equal_one(axes, spring, friction, spectrum, temperature):
    many, one = (
        solve_expecting(particle(n, spring, friction, spectrum, temperature), "eom", may=["diverging"])
        for n in (axes, 1)
    )
    assert_axes_equal_one(many, one, axes)


@pytest.mark.parametrize(("friction", "spectrum"), [(2, WHITE), (0.5, {"kind": "drude", "cutoff": 2})])
def test_identical_axes_equal_one_under_a_drive(friction, spectrum):
    many, one = (mbo.solve(particle(n, 1, friction, spectrum, drive=shaking(n)), "eom") for n in (2, 1))
    assert_axes_equal_one(many, one, 2)


@given(springs, frictions, spectra, st.sampled_from([0.5, 1e-9, 1e9]), st.booleans())
def test_time_zero_returns_the_initial_state(spring, friction, spectrum, variance, is_driven):
    start = np.diag([variance, 0.5, 0.25 / variance, 0.5])
    study = particle(
        2, spring, friction, spectrum, initial={"covariance": start.tolist(), "position": [1, 0]}
    )
    if is_driven and spring == 1 and spectrum["kind"] != "ohmic":
        study["drive"] = shaking(2)
    found = solve_expecting(study, "eom", may=["diverging"]).sel(time=0)
    np.testing.assert_allclose(found.covariance, start, rtol=1e-15, atol=0)
    np.testing.assert_allclose(found["mean"], [1, 0, 0, 0], rtol=0, atol=1e-15)
    assert not found.heat.values.any()


@settings(max_examples=10)
@given(springs, frictions, spectra)
def test_a_point_of_a_sweep_equals_the_model_alone(spring, friction, spectrum):
    swept = particle(2, spring, "gamma", spectrum, sweep={"gamma": [1e-5, 0.02, 0.5, 1, 2]})
    point = solve_expecting(swept, "eom", may=["diverging"]).sel(gamma=friction)
    alone = solve_expecting(particle(2, spring, friction, spectrum), "eom", may=["diverging"])
    limit = 1e-4 if spectrum["kind"] == "ohmic" else 1e-8  # a fit depends on the whole sweep
    assert error(point.covariance, alone.covariance) < limit
    assert error(point.heat, alone.heat) < limit


@pytest.mark.parametrize("axes", [1, 3])
@pytest.mark.parametrize(
    ("spring", "friction", "spectrum"),
    [
        (1, 2, WHITE),
        (0, 1, WHITE),
        (0, 1, {"kind": "drude", "cutoff": 4}),
        (1 / 3, 8 / 9, {"kind": "drude", "cutoff": 3}),  # a triple pole at −1
    ],
)
def test_a_curve_is_continuous_where_poles_meet(axes, spring, friction, spectrum):
    steps = np.array([-1e-5, -1e-8, -1e-12, 0, 1e-12, 1e-8, 1e-5])
    study = particle(axes, spring, "gamma", spectrum, sweep={"gamma": (friction + steps).tolist()})
    curve = (
        solve_expecting(study, "eom", *(["diverging"] if spring == 0 else []))
        .covariance.transpose("gamma", ...)
        .values
    )
    line = (curve[0] + curve[-1]) / 2 + np.multiply.outer(steps / 2e-5, curve[-1] - curve[0])
    assert error(curve, line) < 1e-8


BLOCKS = [[[0]], [[-1]], [[-1, 1], [0, -1]], [[0, 1], [-1, 0]], [[0, 1], [-1, -2]], [[0, 1], [0, -0.02]]]


@given(st.lists(st.sampled_from(BLOCKS), min_size=1, max_size=3), st.integers(2, 3), st.integers(0, 9))
def test_repeated_blocks_sum_to_the_matrix_exponential(blocks, copies, seed):
    matrix = block_diag(*blocks * copies).astype(float)
    if seed:
        turn = np.linalg.qr(np.random.default_rng(seed).normal(size=matrix.shape))[0]
        matrix = turn @ matrix @ turn.T
    terms = exponential_terms(matrix, len(matrix))
    for time in TIMES:
        assert (
            np.abs(terms.right * np.exp(terms.exponents * time) @ terms.left - expm(matrix * time)).max()
            < 1e-10
        )


@pytest.mark.parametrize("friction", [1e-4, 1e-8, 1e-12])
def test_a_free_particle_with_next_to_no_friction_coasts(friction):
    times = np.array([0, 1, 100, 1e4])
    found = solve_expecting(
        particle(2, 0, friction, WHITE, temperature=1, times=times.tolist()), "eom", "diverging"
    )
    x = friction * times  # in equilibrium, ⟨Q²⟩ grows by 2T (x − 1 + exp(−x)) / γ²
    share = np.where(x < 1e-4, 1 - x / 3, 2 * (x + np.expm1(-x)) / np.maximum(x, 1e-4) ** 2)
    np.testing.assert_allclose(found.covariance[:, 0, 0], 1 + share * times**2, rtol=1e-7)
    np.testing.assert_allclose(found.covariance[:, 2, 2], 1, rtol=1e-7)


def test_a_free_chain_coasts_between_super_ohmic_baths():
    spectrum = {"kind": "ohmic", "cutoff": 3, "exponent": 3}
    study = {
        "units": "natural",
        "system": {"chain": {"modes": 2, "mass": [1, 2], "spring": 1, "ends": "free"}},
        "baths": {"L": {"temperature": 1, "spectrum": spectrum, "spring": {1: 0.3}}},
        "times": [0, 1, 10, 1000],
    }
    assert solve_expecting(study, "comparison", "diverging", "undamped").transient_discrepancy < 1e-8


@pytest.mark.parametrize("drive", [{}, {"drive": shaking(1)}])
def test_the_current_of_white_noise_is_continuous_at_the_start(drive):
    study = particle(1, 1, 0.5, WHITE, temperature=3, times=[0, 1e-9], **drive)
    # The noise puts in γT, and the friction takes out γ⟨P²⟩.
    np.testing.assert_allclose(mbo.solve(study, "eom").heat_current, 0.5 * (3 - 1), rtol=1e-7)


def test_quantum_white_noise_has_no_current_at_the_start():
    with pytest.warns(mbo.AccuracyWarning, match="quantum white noise"):
        found = mbo.solve(special_case("white-master-equation"), "eom").sel(time=0)
    assert np.isnan(found.heat_current).all()
    assert error(found.covariance, np.eye(2) / 2) < 1e-15


def test_the_master_equation_warns_of_quantum_white_noise():
    with pytest.warns(mbo.AccuracyWarning, match="bath L.*diverge"):
        mbo.master_equation(SPECIAL_CASES / "white-master-equation.yaml")


def test_a_squeezed_variance_keeps_its_relative_accuracy():
    study = special_case("strong-squeezing", times=[0, 1e-10, 1e-9, 1e-8])
    found, times = mbo.solve(study, "eom"), np.array(study["times"])
    variances = np.diagonal(found.covariance, axis1=1, axis2=2)
    expected = (np.exp(-20) + np.exp(20) * times**2) / 2  # the wide quadrature turns into the narrow one
    np.testing.assert_allclose(variances.min(axis=1), expected, rtol=1e-6)
    measures = mbo.solve(study, "observables")
    assert error(measures.purity, 1) < 1e-9
    assert np.abs(measures.logarithmic_negativity).max() < 1e-6


def test_measures_that_rounding_hides_are_nan_with_a_warning():
    study = special_case("strong-squeezing", times=[0, 1e-9, 0.1])
    study["baths"]["b"]["coupling"] = [0.05, 0]  # no noise widens the second mode, which only turns
    with pytest.warns(mbo.AccuracyWarning) as caught:
        found = mbo.solve(study, "observables")
    assert any("strongly squeezed" in str(warning.message) for warning in caught)
    assert found.status == "ok"
    assert error(found.purity[:2], 1) < 1e-6
    assert np.isnan(found.purity[2]) and np.isnan(found.logarithmic_negativity[2]).all()


def test_a_free_particle_spreads_as_a_logarithm_until_it_is_flagged():
    with pytest.warns(mbo.AccuracyWarning) as caught:
        found = mbo.solve(special_case("slow-diffusion", times=[1e6, 1e9, 1e16]), "eom")
    spread = found.covariance.values[:, 0, 0]
    assert error(spread[1] - spread[0], 2 / np.pi * np.log(1e3)) < 1e-4
    assert np.isnan(spread[2])
    assert any("Late times" in str(warning.message) for warning in caught)


@pytest.mark.parametrize("time", [1e8, 1e12, 1e15])
def test_the_transient_error_covers_the_phase_of_a_dark_mode(time):
    study = reference_study("dark-mode", times=[0, time])
    study["system"]["potential"] = [[1.25, 0.25], [0.25, 1.25]]  # the dark mode's frequency is exactly 1
    found = solve_expecting(study, "eom", "undamped", *(["Late times may be off"] if time > 1e12 else []))
    miss = abs(found["mean"].values[1, 0] - np.cos(time) / 2)
    assert miss <= found.transient_error < 1e-13 * time
