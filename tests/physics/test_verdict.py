"""Nothing that was spoiled, or is only explained, comes out confirmed."""

from dataclasses import replace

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
    solve_expecting,
    spoiled,
    table,
)

import mbo
from mbo.methods.dif import correlation
from mbo.stages import decomposition, dif, eom, fourier, landauer, observables, response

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
    decomposed = decomposition.all_with_exponentials

    def twice_as_hot(baths, *rest):
        return decomposed([replace(bath, temperature=2 * bath.temperature) for bath in baths], *rest)

    monkeypatch.setattr(decomposition, "all_with_exponentials", twice_as_hot)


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
            # A fit's own error can explain a small discrepancy, and the result is then only unconfirmed.
            expected = ["disagreement" if kind == "poles" else "disagreement|decomposition"]
            if what == "a missing covariance":
                expected.append("not_a_number")
            verdicts[what] = solve_expecting(study, "comparison", *expected)["verdict"].item()
    assert [what for what, verdict in verdicts.items() if verdict == "confirmed"] == []
    assert verdicts["a missing covariance"] == "failed"


def test_the_noise_is_checked_where_no_steady_covariance_exists(monkeypatch):
    assert solve_expecting(REFERENCE / "bound-state.yaml", "comparison", "undamped")["verdict"] == "confirmed"
    hotter(monkeypatch)
    assert (
        solve_expecting(REFERENCE / "bound-state.yaml", "comparison", "decomposition", "undamped")["verdict"]
        != "confirmed"
    )


def test_a_gap_that_a_coarse_fit_explains_is_unconfirmed_with_one_warning():
    study = dimer(hot=0.15, cold=0.1, decomposition={"method": "prony", "tolerance": 1e-2})
    with pytest.warns(mbo.AccuracyWarning, match="Use Landauer's") as warned:
        found = mbo.solve(study, "comparison")
    assert found["agrees"] and found["verdict"] == "unconfirmed" and len(warned) == 1


def test_a_weak_contact_cannot_hide_behind_a_strong_one(monkeypatch):
    study = dimer()
    study["baths"]["weak"] = bath(2.0, [1e-9, 0])
    spoiled(monkeypatch, dif, "steady_current", lambda current: current * [1, 1, 1.1])
    found = solve_expecting(study, "comparison", "decomposition")
    assert found["discrepancy"] < 1e-7 and found["verdict"] == "unconfirmed"


def test_a_dif_that_borrowed_confirms_nothing(monkeypatch):
    monkeypatch.setattr(correlation, "MAX_UNKNOWNS", 1)
    assert solve_expecting(dimer(), "comparison", "closure")["verdict"] == "unconfirmed"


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
    found = solve_expecting(
        study | {"sweep": {"v": {"start": 1.6, "stop": 2.4, "num": 40}}},
        "comparison",
        "undamped",
        ".* misses its tolerance",
    )
    assert found["response_discrepancy"].max() < 1e-3


def at_the_position(position):
    def change(values):
        values = values.copy()
        values[position] *= 1.01
        return values

    return change


@pytest.mark.parametrize("position", range(4))
def test_a_spoiled_covariance_fails_at_the_start_and_at_each_checked_time(monkeypatch, position):
    spoiled(monkeypatch, eom, "covariance", at_the_position(position))
    with pytest.warns(mbo.AccuracyWarning, match="matrix exponential"):
        found = mbo.solve(dimer(**MOTION), "comparison")
    assert found["verdict"] == "failed" and not found["check_passed"].sel(check="transient")


def test_without_matrices_the_energies_of_the_modes_are_checked(monkeypatch):
    study = dimer(**MOTION, store={"matrices": False})
    assert mbo.solve(study, "comparison")["transient_discrepancy"] < 1e-11
    spoiled(monkeypatch, eom, "mode_energy", at_the_position(2))
    with pytest.warns(mbo.AccuracyWarning, match="matrix exponential"):
        assert mbo.solve(study, "comparison")["verdict"] == "failed"


def test_a_driven_transient_must_begin_with_the_initial_state(monkeypatch):
    study = dimer(**MOTION, drive={"frequency": 0.7, "terms": [{"potential": [[0.05, 0], [0, 0]]}]})
    assert mbo.solve(study, "comparison")["verdict"] == "confirmed"
    spoiled(monkeypatch, eom, "covariance", at_the_position(0))
    with pytest.warns(mbo.AccuracyWarning, match="initial state"):
        assert mbo.solve(study, "comparison")["verdict"] == "failed"


@pytest.mark.parametrize(
    ("stage", "variable"),
    [
        (decomposition, "decomposition_error"),
        (eom, "transient_error"),
        (eom, "rounding_error"),
        (eom, "current_error"),
        (dif, "current_error"),
        (landauer, "quadrature_error"),
        (landauer, "transmission_error"),
        (fourier, "relative_error"),
    ],
)
def test_a_stage_that_doubts_itself_is_not_confirmed(monkeypatch, stage, variable):
    spoiled(monkeypatch, stage, variable, lambda own: own + 2e-3)
    with pytest.warns(mbo.AccuracyWarning) as warned:
        found = mbo.solve(dimer(**MOTION, frequencies=[0.5, 1]), "comparison")
    assert found["verdict"] == "unconfirmed" and found["largest_discrepancy"] < 1e-9
    assert any(f"({variable})" in str(warning.message) for warning in warned)


@pytest.mark.parametrize(
    ("stage", "variable"),
    [
        (eom, "steady_covariance"),
        (eom, "heat"),
        (dif, "steady_current"),
        (landauer, "steady_current"),
        (landauer, "transmission"),
        (fourier, "steady_covariance"),
        (response, "propagator"),
        (observables, "steady_occupation"),
    ],
)
def test_an_unexplained_nan_gets_a_status_and_a_warning(monkeypatch, stage, variable):
    def lost_at_the_second_point(values):
        values = values.copy()
        values[1] = np.nan
        return values

    spoiled(monkeypatch, stage, variable, lost_at_the_second_point)
    study = dimer(bond="v", sweep={"v": [0.1, 0.2]}, frequencies=[0.5], **MOTION)
    with pytest.warns(mbo.AccuracyWarning, match=f"NaN for no known reason at v = 0.2.*{variable}"):
        found = mbo.solve(study, stage.__name__.rpartition(".")[2])
    assert found["status"].values.tolist() == ["ok", "failed: a value came out as NaN"]
