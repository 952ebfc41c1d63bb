"""Exceptional points, dark modes and the limits of each method's fast path."""

import numpy as np
import pytest
import routes
from scipy.linalg import expm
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
    reference_values,
)

import mbo
from mbo.methods.dif import correlation as dif


@pytest.mark.parametrize("offset", [0, 1e-13, -1e-9, 1e-6, 1e-3])
@pytest.mark.parametrize(
    ("cutoff", "stiffness", "coupling"), [(4, 1 / 2, 9 / 2), (3, 1 / 3, 8 / 3)], ids=["double", "triple"]
)
def test_an_exceptional_point(cutoff, stiffness, coupling, offset):
    """The poles solve (s + 1)²(s + 2) = 0, or (s + 1)³ = 0."""
    coupling, times = coupling + offset, [0.5, 3, 12, 300]
    study = natural(
        [1],
        [[stiffness]],
        {"b": bath(0.3, [coupling], {"kind": "drude", "cutoff": cutoff}, True)},
        times=times,
    )
    drift = np.array([[0, 1, 0], [-stiffness - coupling, 0, coupling * cutoff], [1, 0, -cutoff]])
    assert error(mbo.solve(study, "response")["propagator"], [expm(drift * t)[:2, :2] for t in times]) < 1e-10
    baths = [(0.3, np.array([[coupling]]), lambda omega: cutoff / (cutoff - 1j * omega))]
    expected = routes.steady_covariance(np.array([[stiffness + coupling]]), baths, np.ones(1))
    eom = mbo.solve(study, "eom")
    assert error(eom["steady_covariance"], expected) < 1e-9
    assert error(eom["covariance"][-1], expected) < 1e-9
    assert eom["eigenbasis_condition"] < 200


def test_an_exceptional_point_inside_a_sweep_lies_between_its_neighbours():
    baths = {
        "a": bath(0.3, ["g"], {"kind": "drude", "cutoff": 4}, True),
        "b": bath(1, [0.5], {"kind": "drude", "cutoff": 4}, True),
    }
    study = natural(
        [1], [[0.5]], baths, sweep={"g": [3.999, 4, 4.001]}, times=[1, 4], initial={"position": [1]}
    )
    eom = mbo.solve(study, "eom")
    assert error(eom["steady_current"], mbo.solve(study, "landauer")["steady_current"]) < 1e-9
    for name in ("covariance", "heat_current", "heat", "diffusion"):
        assert error(eom[name][1], (eom[name][0] + eom[name][2]) / 2) < 1e-5


@pytest.mark.parametrize("stage", ["eom", "dif"])
def test_a_dark_mode_is_named(stage):
    with pytest.warns(mbo.AccuracyWarning, match="never relaxes: it has the frequency 0.8944"):
        assert mbo.solve(REFERENCE / "dark-mode.yaml", stage)["steady_covariance"].isnull().all()


def test_dark_modes_that_are_degenerate_with_bright_ones():
    ring = np.eye(8) - 0.2 * (np.roll(np.eye(8), 1, 0) + np.roll(np.eye(8), -1, 0))
    with pytest.warns(mbo.AccuracyWarning, match="never relaxes"):
        compared = mbo.solve(
            natural(np.ones(8), ring, {"a": bath(1, {1: 0.1}), "b": bath(0.3, {5: 0.1})}), "comparison"
        )
    assert compared["discrepancy"] < 1e-10


def test_a_weight_of_zero_switches_a_bath_off():
    with pytest.warns(mbo.AccuracyWarning):
        compared = mbo.solve(dimer([DRUDE | {"weight": "w"}], sweep={"w": [0, 1]}), "comparison")
    assert compared["agrees"].all() and not compared["steady_current"].sel(w=0).any()


def test_dif_keeps_its_digits_at_the_slow_rates_of_a_strong_sub_ohmic_bath():
    study = dimer(OHMIC | {"exponent": 0.5}, strength=25)
    study["baths"]["hot"]["counterterm"] = True
    assert (
        error(mbo.solve(study, "dif")["steady_current"], mbo.solve(study, "landauer")["steady_current"])
        < 1e-7
    )


def test_a_mode_far_above_the_cutoff_is_hardly_damped_and_stays_accurate():
    study = natural([1], [[1]], {"b": bath(0.5, [0.3], {"kind": "ohmic", "cutoff": 0.04})}, times=[5, 60])
    baths = [(0.5, 0, lambda w: 0.3 * np.pi / 2 * w / 0.04 * np.exp(-w / 0.04))]
    _, covariance, heat = routes.finite_bath(np.eye(1), baths, np.linspace(0, 1.5, 31), [5, 60], [0])
    eom = mbo.solve(study, "eom")
    assert error(eom["steady_covariance"], mbo.solve(study, "fourier")["steady_covariance"]) < 1e-3
    assert error(eom["covariance"], covariance) < 1e-8
    assert error(eom["heat"], heat) < 1e-6


def test_dif_says_when_it_takes_its_start_from_the_eom_and_checks_it(monkeypatch):
    study = reference_study("three-terminals")
    assert not mbo.solve(study, "dif")["closure_from_eom"]
    monkeypatch.setattr(dif, "MAX_UNKNOWNS", 1)
    with pytest.warns(mbo.AccuracyWarning, match="took C.0. from the EOM"):
        found = mbo.solve(study, "dif")
    assert found["closure_from_eom"] and found["closure_residual"] < 1e-12
    for name in ("steady_current", "steady_covariance", "correlation_imag"):
        assert error(found[name], reference_values("three-terminals", name)[1]) < 1e-9
    correlation = dif.Lyapunov.correlation
    monkeypatch.setattr(dif.Lyapunov, "correlation", lambda *given: 1.0001 * correlation(*given))
    with pytest.warns(mbo.AccuracyWarning):
        assert not mbo.solve(study, "comparison")["check_passed"].sel(check="closure")


def test_memory_exists_only_for_the_directions_that_baths_couple_to():
    assert mbo.solve(chain(20), "response").sizes["pole"] == 2 * 20 + 2 * 2
    assert mbo.solve(REFERENCE / "dark-mode.yaml", "response").sizes["pole"] == 2 * 2 + 2 * 2
    assert mbo.solve(REFERENCE / "paper-transient.yaml", "response").sizes["pole"] == 2 * 2 + 2 * 2


def test_landauer_warns_when_the_transmission_is_lost_in_rounding():
    study = chain(50)
    study["baths"]["left"]["temperature"], study["baths"]["right"]["temperature"] = 0.005, 0.004
    with pytest.warns(mbo.AccuracyWarning, match="lost in rounding"):
        mbo.solve(study, "landauer")
