"""A large study is answered or refused without building all of its models."""

import numpy as np
import pytest
from support import DRUDE, bath, natural

import mbo
from mbo.pipeline.admission import admit
from mbo.study.block import Block
from mbo.study.systems.networks import Sites

RANDOM = {"uniform": [0.5, 1.5]}


def between_two_baths(system, **more):
    baths = {
        name: {"temperature": temperature, "spectrum": DRUDE, "friction": {mode: 0.1}}
        for name, temperature, mode in (("hot", 2, 1), ("cold", 1, -1))
    }
    return {"units": "natural", "system": system, "baths": baths, "stages": ["landauer"], **more}


def wide_sweep(first_bond, last_bond):
    sweep = {
        "bond": {"start": first_bond, "stop": last_bond, "num": 4000},
        "strength": {"start": 0.01, "stop": 0.02, "num": 4000},
    }
    baths = {"hot": bath(1, ["strength", 0], DRUDE)}
    return natural([1, 1], [[1, "bond"], ["bond", 1]], baths, sweep=sweep, stages=["landauer"])


@pytest.mark.parametrize("shape", [(4, 5000), (5000, 4)])
def test_the_band_of_a_lattice_spans_its_short_side(shape):
    study, _ = admit(between_two_baths({"lattice": {"shape": list(shape), "frequency": 5, "bond": 1}}))
    assert study.system.diagonals(study.modes) == 5
    # A product of standing waves is a normal mode of the lattice.
    angles = np.pi * np.array([2, 3]) / (np.array(shape) + 1)
    wave = np.outer(*(np.sin(angle * np.arange(1, size + 1)) for angle, size in zip(angles, shape)))
    forces = Block.at_first_point(study).system.times(wave.reshape(-1, 1))
    np.testing.assert_allclose(forces.ravel(), (5 + 2 * np.cos(angles).sum()) * wave.ravel(), atol=1e-12)


def test_every_length_of_a_wide_lattice_fits_the_stored_band():
    lattice = {"shape": ["L", 1500], "mass": 1, "spring": 1}
    study, _ = admit(between_two_baths({"lattice": lattice}, sweep={"L": [2, 4]}))
    assert [study.system.diagonals(modes) for modes in (3000, 6000)] == [3, 5]


@pytest.mark.parametrize(
    ("chain", "more", "message"),
    [
        ({"modes": 10_000, "mass": RANDOM}, {"ensemble": {"size": 2_000_000}}, "results would take"),
        (
            {"modes": "N", "mass": 1},
            {"sweep": {"N": {"start": 2, "stop": 9999, "num": 9998}}},
            "modes in all",
        ),
    ],
)
def test_sizes_are_refused_before_a_model_is_built(chain, more, message, monkeypatch):
    monkeypatch.setattr(Sites, "build", lambda *_: pytest.fail("a model was built"))
    with pytest.raises(mbo.StudyError, match=message):
        admit(between_two_baths({"chain": chain | {"spring": 1}}, **more))


def test_a_large_sweep_is_judged_by_a_sample():
    with pytest.raises(mbo.StudyError, match="every point is unstable in a sample"):
        admit(wide_sweep(2, 3))


@pytest.mark.parametrize("bonds", [(3, 0.99), (-50, 50)], ids=["at the far end", "in the middle"])
def test_a_large_sweep_with_a_few_stable_points_is_admitted_whole(bonds):
    assert admit(wide_sweep(*bonds))[0].shape == (4000, 4000)
