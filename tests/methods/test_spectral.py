"""The spectral method, against reference values and closed forms, and as the judge of the EOM."""

import numpy as np
import pytest
from scipy.linalg import expm

import mbo
from mbo.methods.spectral import spectral_method
from mbo.stages import eom
from tests.support import (
    bath,
    dimer,
    error,
    natural,
    reference_study,
    reference_values,
    solve_expecting,
    spoiled,
)

DRIVE = {"frequency": 1.7, "terms": [{"potential": [[0.1, 0.05], [0.05, 0]], "force": [0.2, 0]}]}
TIMES = [0, 1, 7]


def driven(**more):
    return dimer(drive=DRIVE, times=TIMES, **more)


def ramp(**more):
    strokes = [{"duration": 0, "to": {"k": 1.5}}, {"duration": 2, "to": {"k": 1}}]
    study = natural([1], [["k"]], {"one": bath(0.5, [0.3], counterterm=True)}, parameters={"k": 1})
    return study | {"protocol": {"strokes": strokes, **more}}


def failed_checks(comparison):
    return set(comparison["check"].values[~comparison["check_passed"].values])


def test_a_quench_from_the_steady_state_matches_the_reference():
    found = mbo.solve(reference_study("quench"), "spectral")
    assert error(found["checked_covariance"], reference_values("quench", "covariance")[1]) < 1e-6
    assert found["checked_error"].max() < 2e-6


@pytest.mark.slow
def test_the_flows_of_an_otto_cycle_match_the_reference():
    found = mbo.solve(reference_study("otto"), "spectral")
    for name in ("steady_current", "steady_power"):
        assert np.abs(found[name] - reference_values("otto", name)[1]).max() < found["current_error"] < 1e-7


def test_a_loss_channel_that_is_switched_on_gives_its_closed_form():
    rate, quanta, times = 0.4, 2.0, np.array([0.5, 3, 40])
    study = natural(
        [1],
        [[1]],
        {"one": {"loss": [rate], "occupation": quanta, "switch": "touch"}},
        parameters={"touch": 0},
        protocol={"strokes": [{"duration": 1}, {"duration": 0, "to": {"touch": 0.5}}]},
        times=times.tolist(),
    )
    variance = 0.5 + quanta * -np.expm1(-rate / 4 * np.maximum(times - 1, 0))
    assert (
        error(mbo.solve(study, "spectral")["checked_covariance"], variance[:, None, None] * np.eye(2)) < 1e-9
    )


def test_a_force_that_is_released_starts_from_its_displaced_steady_state():
    study = natural(
        [1],
        [[1]],
        {"one": {"loss": [0.4], "occupation": 0}},
        parameters={"pull": 0.3},
        protocol={"strokes": [{"duration": 0, "to": {"pull": 0}}]},
        initial={"steady": True},
        times=[2],
    )
    study["system"]["force"] = ["pull"]
    drift = np.array([[-0.2, 1], [-1, -0.2]])
    expected = expm(2 * drift) @ np.linalg.solve(drift, [0, -0.3])
    assert error(mbo.solve(study, "spectral")["checked_mean"][0], expected) < 1e-9


def test_a_drive_is_confirmed_at_each_point_of_a_sweep_and_keeps_its_labels():
    study = driven(hot="T", bond="k", sweep={"T": [0, 2], "k": [0.1, 0.2]})
    found = mbo.solve(study, "comparison")
    assert (found["verdict"] == "confirmed").all() and found["transient_discrepancy"].max() < 1e-6
    assert found["method"].values.tolist() == ["eom", "landauer"]


@pytest.mark.parametrize("variable", ["mean", "covariance"])
@pytest.mark.parametrize("study", [driven(), ramp() | {"times": TIMES, "initial": {"position": [1]}}])
def test_a_spoilt_transient_is_caught(monkeypatch, study, variable):
    assert mbo.solve(study, "comparison")["verdict"] == "confirmed"
    late = np.array([1, 1, 1 + 1e-4]).reshape(-1, *[1] * (1 + (variable == "covariance")))
    spoiled(monkeypatch, eom, variable, lambda values: values * late)
    assert failed_checks(solve_expecting(study, "comparison", "disagreement")) == {"transient"}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("variable", "check"), [("cycle_start_covariance", "fourier"), ("steady_current", "currents")]
)
def test_a_spoilt_cycle_is_caught(monkeypatch, variable, check):
    assert mbo.solve(ramp(repeat=True), "comparison")["verdict"] == "confirmed"
    spoiled(monkeypatch, eom, variable, lambda values: values * 1.001)
    assert check in failed_checks(solve_expecting(ramp(repeat=True), "comparison", "disagreement"))


def test_what_cannot_be_afforded_is_neither_confirmed_nor_failed(monkeypatch):
    monkeypatch.setattr(spectral_method, "_MOST_PANELS", 0)
    study = ramp() | {"times": TIMES}
    found = mbo.solve(study, "spectral")
    assert found["checked_covariance"].isnull().all() and "has not checked" in found.attrs["notes"]
    assert solve_expecting(study, "comparison", "decomposition")["verdict"] == "unconfirmed"
