"""A periodic drive by steps in time, against its harmonics, and the choice between the two routes."""

import numpy as np
import pytest
from support import DRUDE, bath, brownian, error, natural, reference_study, solve_expecting

import mbo
from mbo.datasets.cost import Size
from mbo.methods.drive_effort import DriveEffort
from mbo.pipeline.admission import admit
from mbo.pipeline.catalogue import runs_by_default, stage_named


def swinging(frequency, **more):
    """Return an oscillator whose frequency swings between 1 and 2, the peaks of two weak baths."""
    baths = {"hot": bath(5, [0.002], brownian(2, 0.1)), "cold": bath(0.5, [0.002], brownian(1, 0.1))}
    drive = {"frequency": frequency, "terms": [{"potential": [[1.5]]}]}
    return natural([1], [[2.5]], baths, drive=drive, **more)


@pytest.mark.slow
def test_steps_and_harmonics_give_the_same_variables_in_one_sweep(monkeypatch):
    terms = [{"potential": [[0.4]], "force": [0.2]}, {"potential": [[0.1]], "harmonic": 2, "phase": 0.7}]
    study = natural(
        [1],
        [[1]],
        {"hot": bath("T", [0.05], DRUDE, True), "cold": bath(0.3, [0.02], brownian(1.5, 2))},
        drive={"frequency": "w", "terms": terms},
        sweep={"w": [0.6, 1.95, 3.5], "T": [0.5, 2]},  # The second frequency is in parametric resonance.
        initial={"position": [1]},
        times=[0, 2, 12],
        statistics="classical",
    )
    stages = ("model", "eom", "response", "cycle_curves")
    expected = solve_expecting(study | {"stages": stages}, None, "unstable")
    monkeypatch.setattr(DriveEffort, "prefers_steps", property(lambda effort: effort.oscillations > 0.5))
    found = solve_expecting(study | {"stages": stages}, None, "unstable")
    assert (found["eom"]["harmonics"].sel(w=0.6) == 0).all()
    assert (found["eom"]["harmonics"].sel(w=3.5) > 0).all()
    for stage in stages:
        for name, values in expected[stage].data_vars.items():
            if values.dtype.kind != "f":
                assert found[stage][name].equals(values), name
            elif not name.endswith(("error", "floor", "harmonics")):
                np.testing.assert_allclose(found[stage][name], values, rtol=1e-6, atol=1e-7, err_msg=name)


@pytest.mark.slow
def test_a_slow_drive_takes_steps_and_agrees_with_its_sidebands():
    tree = mbo.solve(swinging(0.015, stages=["eom", "landauer"]))
    assert tree["eom"]["harmonics"] == 0
    assert error(tree["eom"]["steady_current"], tree["landauer"]["steady_current"]) < 1e-7


@pytest.mark.parametrize("coupling", [0, 0.2])
def test_steps_keep_the_mean_flows_beside_a_mode_that_never_relaxes(monkeypatch, coupling):
    drive = {"frequency": 0.77, "terms": [{"potential": [[0.2, 0], [0, 0.1]]}]}
    baths = {"b": bath(1, [coupling, 0], DRUDE)}
    study = natural([1, 1], [[1, 0], [0, 1.7]], baths, drive=drive, times=[0, 3])
    # In harmonics, rounding decides how many digits the work on an undamped mode loses. It is not used here.
    expected = solve_expecting(study, "eom", "undamped", may=["Heat and work in time"])
    monkeypatch.setattr(DriveEffort, "prefers_steps", property(lambda effort: effort.oscillations > 0))
    found = solve_expecting(study, "eom", "undamped")
    for name in ("steady_current", "steady_power", "covariance", "energy"):
        np.testing.assert_allclose(found[name], expected[name], atol=1e-7, err_msg=name)
    if not coupling:
        assert error(found["work"], expected["energy"] - expected["energy"][0]) < 1e-7


def test_only_a_slow_drive_is_expected_to_take_steps_and_time():
    for study in (reference_study("refrigerator"), reference_study("driven-dimer"), swinging(0.1)):
        assert not any(effort.prefers_steps for effort in Size(admit(study)[0]).efforts)
    slow, slower = admit(swinging(0.005))[0], admit(swinging(0.001))[0]
    assert all(effort.prefers_steps for effort in Size(slow).efforts)
    cost = stage_named("eom").cost
    assert cost(Size(slower), ()).seconds > 4 * cost(Size(slow), ()).seconds > 1
    for stage in ("landauer", "fourier", "comparison"):
        assert runs_by_default(stage, slow) and not runs_by_default(stage, slower)
    assert runs_by_default("eom", slower)


def test_work_on_undamped_modes_is_the_change_in_energy_or_gets_a_warning():
    drive = {"frequency": 0.77, "terms": [{"potential": [[0.2, 0], [0, 0.1]]}]}
    study = natural([1, 1], [[1, 0], [0, 1.7]], {"idle": bath(1, [0, 0], DRUDE)}, drive=drive, times=[0, 3])
    with pytest.warns(mbo.AccuracyWarning) as caught:
        eom = mbo.solve(study, "eom")
    is_warned = any("by the first law" in str(warning.message) for warning in caught)
    change = float(eom["energy"][1] - eom["energy"][0])
    assert is_warned == (abs(float(eom["work"][1]) / change - 1) > 1e-5)
