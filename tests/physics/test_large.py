"""The shortcuts for long chains, many baths and long sweeps, each against the plain route."""

import numpy as np
import pytest
from support import DRUDE, OHMIC, bath, brownian, chain, dimer, error, run_mbo, solve_expecting, write_study

import mbo
from mbo.methods.landauer import transmission
from mbo.model import banded
from mbo.pipeline.admission import admit
from mbo.study.block import Block
from mbo.study.systems import networks

SIZE = 72
RANDOM = {"mass": {"uniform": [0.5, 1.5]}, "spring": 1}
RING = [[u + 1, (u + 1) % SIZE + 1] for u in range(SIZE)]


def with_friction(system, first=1, second=-1, **more):
    baths = {
        "hot": {"temperature": 0.9, "spectrum": DRUDE, "friction": {first: 0.7}},
        "cold": {"temperature": 0.3, "spectrum": DRUDE, "friction": {second: 0.4}},
    }
    return {"units": "natural", "system": system, "baths": baths, **more}


@pytest.mark.parametrize(
    "study",
    [
        with_friction({"chain": {"modes": SIZE, **RANDOM}}, ensemble={"size": 3}),
        with_friction({"chain": {"modes": SIZE, "mass": 1, "spring": 1, "ends": "free"}}),
        with_friction(
            {"chain": {"modes": "N", "frequency": 1, "bond": "b"}}, sweep={"N": [9, SIZE], "b": [0.3, 0.6]}
        ),
        with_friction({"chain": {"modes": SIZE, "mass": "1 + u / 90", "spring": 1}}, 5, 40),
        with_friction({"lattice": {"shape": [24, 3], **RANDOM}}, "1..3", -1, ensemble={"size": 1}),
        with_friction(
            {"lattice": {"shape": [25, 3], "mass": 1, "spring": "k"}}, 1, "-2..-1", sweep={"k": [1, 2]}
        ),
        with_friction({"network": {"modes": SIZE, "bonds": RING, **RANDOM}}, 1, 30, ensemble={"size": 1}),
    ],
    ids=["random", "free", "unstable", "inner contacts", "lattice", "even lattice", "ring"],
)
def test_a_band_gives_what_the_full_matrix_gives(study, monkeypatch):
    study = study | {"frequencies": [0.01, 0.77, 1, 1.3, 2**0.5, 2], "stages": ["landauer"]}
    expected = mbo.solve(study)
    monkeypatch.setattr(networks, "_LARGE", 50)
    monkeypatch.setattr(banded.BandedSystem, "dense", lambda self: pytest.fail("it was made dense"))
    found = mbo.solve(study)
    assert (found["model"]["free_motions"] == expected["model"]["free_motions"]).all()
    assert (found["model"]["status"] == expected["model"]["status"]).all()
    for name in ("steady_current", "current_noise", "transmission"):
        assert error(found["landauer"][name].fillna(0), expected["landauer"][name].fillna(0)) < 1e-8


def test_all_methods_take_a_reordered_band(monkeypatch):
    monkeypatch.setattr(networks, "_LARGE", 50)
    study = with_friction(
        {"network": {"modes": SIZE, "bonds": RING, "pinning": 0.3, **RANDOM}}, 1, 30, ensemble={"size": 1}
    )
    tree = solve_expecting(study, None, "undamped")
    assert tree["model"].sizes["offset"] == 3
    assert sorted(tree["model"]["band_mode"].values) == list(range(1, SIZE + 1))
    assert tree["comparison"]["discrepancy"] < 1e-8


def test_a_perfect_chain_of_a_hundred_thousand_masses_transmits_everything():
    rubin = {"kind": "rubin", "cutoff": 2}
    study = {
        "units": "natural",
        "system": {"chain": {"modes": 100_000, "mass": 1, "spring": 1, "ends": "free"}},
        "baths": {
            name: {"temperature": 1, "spectrum": rubin, "spring": {end: 1}}
            for name, end in (("l", 1), ("r", -1))
        },
    }
    resolved, stages = admit(study)
    model = Block.at_first_point(resolved).model
    assert stages == ["model", "landauer"]
    assert model.free.diffusing_count == 1
    assert error(transmission(model, np.array([0.01, 1, 1.9, 2.1]))[0][:, 0, 1], [1, 1, 1, 0]) < 1e-8


def test_the_summary_says_which_stages_were_too_large():
    study = chain(4100, tolerance=1e-4)
    assert "left out (eom, dif, fourier)" in " ".join(mbo.summary(mbo.solve(study)).split())
    with pytest.raises(mbo.StudyError, match=r"up to 4,000 modes\. Use the landauer stage"):
        mbo.solve(study, "eom")


@pytest.mark.slow
def test_a_run_says_which_stages_were_too_large(tmp_path):
    write_study(tmp_path / "s.yaml", chain(4100, tolerance=1e-4))
    summary = " ".join(run_mbo("run", "s.yaml", cwd=tmp_path).stdout.split())
    assert "left out (eom, dif, fourier)" in summary
    with pytest.raises(mbo.StudyError, match=r"up to 4,000 modes\. Use the landauer stage"):
        mbo.solve(tmp_path / "s.yaml", "eom")


def test_fewer_digits_stay_within_the_tolerance_and_their_own_estimate():
    study = with_friction({"chain": {"modes": 200, **RANDOM}}, ensemble={"size": 3})
    found, expected = (
        mbo.solve(study | {"tolerance": 1e-4}, "landauer"),
        solve_expecting(study, "dif", "undamped"),
    )
    assert (abs(found["steady_current"] - expected["steady_current"]) < found["quadrature_error"]).all()
    assert (found["quadrature_error"] < 3e-4 * abs(found["steady_current"])).all()


@pytest.mark.parametrize("spectrum", [DRUDE, brownian(1.5, 1), {"kind": "white"}])
def test_dif_solves_a_bath_on_every_site_by_itself(spectrum):
    each = {"each": "all", "temperature": "0.2 + u / 30", "spectrum": spectrum, "friction": 0.2}
    study = {
        "units": "natural",
        "system": {"chain": {"modes": 34, "mass": 1, "spring": 1}},
        "baths": {"b": each},
    }
    found, expected = (
        solve_expecting(
            study, stage, *(["diverging"] if stage == "dif" and spectrum["kind"] == "white" else [])
        )
        for stage in ("dif", "landauer")
    )
    assert not found["closure_from_eom"]
    assert found["closure_residual"] < 1e-8
    assert error(found["steady_current"], expected["steady_current"]) < 1e-7


@pytest.mark.parametrize("spectrum", [brownian(), brownian(1, 0.5), DRUDE])
def test_a_long_sweep_of_temperatures_gives_what_its_rows_give(spectrum):
    sweep = {"b": np.linspace(0.05, 0.4, 9), "T": np.append(0, np.geomspace(0.02, 30, 79))}
    whole = mbo.solve(dimer(spectrum, hot="T", bond="b", sweep=sweep))
    row = mbo.solve(dimer(spectrum, hot="T", bond=0.4, sweep={"T": sweep["T"]}))
    for stage, names in {
        "eom": ("steady_current", "steady_covariance"),
        "dif": ("steady_current", "steady_covariance"),
        "landauer": ("steady_current", "conductance", "current_noise", "third_cumulant"),
    }.items():
        for name in names:
            assert max(map(error, whole[stage][name][-1], row[stage][name])) < 1e-9
    assert (whole["comparison"]["verdict"] == "confirmed").all()


def test_one_ohmic_fit_serves_every_cutoff():
    study = dimer(OHMIC | {"cutoff": "c"}, sweep={"c": [0.3, 1, 7, 100]})
    study["baths"]["third"] = bath(0.4, [0.01, 0.01], OHMIC | {"cutoff": "2 * c", "exponent": 2})
    assert mbo.solve(study, "comparison")["current_discrepancy"].max() < 1e-5


def test_a_study_that_is_too_large_for_one_stage_names_the_stage_that_can_run():
    study = chain(1500, frequencies={"stop": 2, "num": 300})
    with pytest.raises(mbo.StudyError, match=r"set stages: \[landauer\]"):
        admit(study)
    assert admit(study | {"stages": ["landauer"]})[1] == ["model", "landauer"]
