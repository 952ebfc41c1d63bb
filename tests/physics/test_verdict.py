"""Nothing that was spoiled, or is only explained, comes out confirmed."""

import numpy as np
import pytest
from support import (
    METHODS,
    OHMIC,
    REFERENCE,
    bath,
    brownian,
    dimer,
    error,
    natural,
    solve_quietly,
    spoiled,
    table,
)

import mbo
from mbo.methods.dif import correlation
from mbo.stages import decomposition, dif, eom, landauer

OMEGA = np.linspace(0, 16, 801)
SPECTRA = {"poles": brownian(), "ohmic": OHMIC, "table": table(OMEGA, np.pi / 2 * OMEGA * np.exp(-OMEGA))}
MOTION = {"times": [0, 1, 5, 25], "initial": {"position": {1: 1}}}
STUDIES = {
    "driven": lambda spectrum: dimer(spectrum, **MOTION),
    "equilibrium": lambda spectrum: dimer(spectrum, hot=0.5, cold=0.5, **MOTION),
    "one bath": lambda spectrum: natural([1], [[1]], {"b": bath(0.6, [0.1], spectrum)}, **MOTION),
}


def at_the_last_time(values):
    values = values.copy()
    values[-1] *= 1.3
    return values


def hotter(monkeypatch):
    decompose = decomposition.decompose
    monkeypatch.setattr(
        decomposition, "decompose", lambda spectrum, t, *rest: decompose(spectrum, 2 * t, *rest)
    )


SPOILERS = {
    "response": lambda patch: spoiled(patch, decomposition, "response_amplitude", lambda terms: 1.02 * terms),
    "noise": lambda patch: spoiled(patch, decomposition, "noise_amplitude", lambda terms: 1.02 * terms),
    "temperature": hotter,
    "EOM's current": lambda patch: spoiled(patch, eom, "steady_current", lambda current: current + 2e-4),
    "DIF's current": lambda patch: spoiled(patch, dif, "steady_current", lambda current: current + 2e-4),
    "Landauer's current": lambda patch: spoiled(
        patch, landauer, "steady_current", lambda current: current + 2e-4
    ),
    "both covariances": lambda patch: [
        spoiled(patch, stage, "steady_covariance", lambda w: 1.01 * w) for stage in (eom, dif)
    ],
    "a missing covariance": lambda patch: spoiled(patch, eom, "steady_covariance", lambda w: np.nan * w),
    "a late response": lambda patch: spoiled(patch, eom, "checked_response_function", at_the_last_time),
    "a late mean": lambda patch: spoiled(patch, eom, "mean", at_the_last_time),
    "a late covariance": lambda patch: spoiled(patch, eom, "covariance", at_the_last_time),
    "a late heat": lambda patch: spoiled(patch, eom, "heat", at_the_last_time),
}


@pytest.mark.parametrize("kind", SPECTRA)
@pytest.mark.parametrize("name", STUDIES)
def test_it_is_confirmed_until_any_input_is_spoiled(name, kind):
    study = STUDIES[name](SPECTRA[kind])
    assert mbo.solve(study, "comparison")["verdict"] == "confirmed"
    verdicts = {}
    for what, spoil in SPOILERS.items():
        with pytest.MonkeyPatch.context() as patch:
            spoil(patch)
            verdicts[what] = solve_quietly(study, "comparison")["verdict"].item()
    assert [what for what, verdict in verdicts.items() if verdict == "confirmed"] == []
    assert verdicts["a missing covariance"] == "failed"


def test_the_noise_is_checked_where_no_steady_covariance_exists(monkeypatch):
    assert solve_quietly(REFERENCE / "bound-state.yaml", "comparison")["verdict"] == "confirmed"
    hotter(monkeypatch)
    assert solve_quietly(REFERENCE / "bound-state.yaml", "comparison")["verdict"] != "confirmed"


def test_a_gap_that_a_coarse_fit_explains_is_unconfirmed_with_one_warning():
    study = dimer(hot=0.15, cold=0.1, decomposition={"method": "prony", "tolerance": 1e-2})
    with pytest.warns(mbo.AccuracyWarning, match="Use Landauer's") as warned:
        found = mbo.solve(study, "comparison")
    assert found["agrees"] and found["verdict"] == "unconfirmed" and len(warned) == 1


def test_a_weak_contact_cannot_hide_behind_a_strong_one(monkeypatch):
    study = dimer()
    study["baths"]["weak"] = bath(2.0, [1e-9, 0])
    spoiled(monkeypatch, dif, "steady_current", lambda current: current * [1, 1, 1.1])
    found = solve_quietly(study, "comparison")
    assert found["discrepancy"] < 1e-7 and found["verdict"] == "unconfirmed"


def test_a_dif_that_borrowed_confirms_nothing(monkeypatch):
    monkeypatch.setattr(correlation, "MAX_UNKNOWNS", 1)
    assert solve_quietly(dimer(), "comparison")["verdict"] == "unconfirmed"


def test_an_unstable_point_has_a_verdict_of_its_own():
    found = mbo.solve(dimer(strength="g", sweep={"g": [0.2, 3]}), "comparison")
    assert found["verdict"].values.tolist() == ["confirmed", "unstable"]


def test_a_fit_follows_a_weak_tail_across_a_sweep():
    """The mode moves from the peak to where the spectrum is 3,000 times weaker."""
    study = natural(
        ["w"],
        [["w"]],
        {"hot": bath(5, [0.05], SPECTRA["table"]), "cold": bath(1, [0.05], {"kind": "drude", "cutoff": 8})},
        sweep={"w": {"start": 1, "stop": 11, "num": 50}},
    )
    *fitted, exact = (mbo.solve(study, method)["steady_current"].sel(bath="hot") for method in METHODS)
    assert error(np.array(fitted) / exact.values, 1) < 1e-3


def test_bound_states_keep_their_amplitude_across_a_sweep():
    rows = np.linspace(0, 1, 201)
    study = natural(
        [1], [["v"]], {"b": bath(0.5, [0.4], table(rows, rows * (1 - rows**2) ** 2))}, times=[1e3, 1e5]
    )
    found = solve_quietly(study | {"sweep": {"v": {"start": 1.6, "stop": 2.4, "num": 40}}}, "comparison")
    assert found["response_discrepancy"].max() < 1e-3
