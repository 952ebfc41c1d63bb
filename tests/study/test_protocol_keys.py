"""The keys `protocol`, `switch` and `force`: the controls that they build, and what is refused."""

import json

import numpy as np
import pytest

import mbo
from mbo.pipeline.admission import admit
from mbo.study.block import Block
from mbo.study.study import Study
from tests.support import bath, brownian, dimer, error, natural

SHARES = np.array([0, 0.25, 0.5, 1])
DRUDE = {"kind": "drude", "cutoff": 3}


def ramp(*strokes, repeat=False, **more):
    protocol = {"strokes": list(strokes or [{"duration": 2, "to": {"k": 3}}]), "repeat": repeat}
    study = natural([1], [["k"]], {"b": bath(1, [0.1])}, parameters={"k": 1}, protocol=protocol, times=[1])
    return study | more


def block_of(typed):
    study, _ = admit(typed, "model")
    stored = study.to_json()
    assert Study.from_json(stored).to_json() == stored
    assert admit(json.loads(stored), "model")[0].to_json() == stored
    return Block(study, tuple(slice(0, size) for size in study.shape))


def stiffness(block, stroke=0):
    return block.system.matrix[..., 0, 0, None] + block.protocol.controls(stroke, SHARES).change[..., 0, 0]


@pytest.mark.parametrize(
    ("shape", "progress"),
    [
        ("linear", SHARES),
        ("Smooth", np.sin(np.pi * SHARES / 2) ** 2),
        ("s + 4*s*(1 - s)", SHARES + 4 * SHARES * (1 - SHARES)),
    ],
)
def test_the_parameter_follows_the_shape_through_other_parameters(shape, progress):
    study = ramp({"duration": 2, "to": {"w": "2*w"}, "shape": shape}, parameters={"w": 1.5, "k": "w**2"})
    assert error(stiffness(block_of(study)), (1.5 + 1.5 * progress) ** 2) < 1e-14


def test_start_target_duration_and_shape_are_swept_together():
    sweep = {"first": [1, 2], "last": [3, 4, 5], "tau": [0, 7], "power": [1, 2]}
    stroke = {"duration": "tau", "to": {"k": "last"}, "shape": "s**power"}
    block = block_of(ramp(stroke, parameters={"k": "first"}, sweep=sweep))
    first, last, tau, power, share = np.ix_(*sweep.values(), SHARES)
    assert error(stiffness(block), first + (last - first) * share**power) < 1e-14
    change, _ = block.protocol.at(7 * SHARES)
    assert error(change[..., 0, 0], (last - first) * np.where(tau > 0, share, 1) ** power) < 1e-14


def test_only_one_stroke_of_a_cycle_may_have_a_swept_shape():
    strokes = {"duration": 1, "to": {"k": 3}, "shape": "s**power"}, {"duration": 1, "to": {"k": "k"}}
    block = block_of(ramp(*strokes, repeat=True, sweep={"power": [1, 2]}))
    assert error(stiffness(block), 1 + 2 * SHARES ** np.array([[1], [2]])) < 1e-14


def test_a_drawn_target_is_one_number_wherever_its_parameter_stands():
    stroke = {"duration": {"uniform": [1, 2]}, "to": {"k": {"uniform": [2, 3]}}}
    system = {"chain": {"modes": 3, "frequency": "k", "bond": 0.1}}
    block = block_of(ramp(stroke, system=system, baths={"b": bath(1, {1: 0.1})}, ensemble={"size": 4}))
    ends = np.diagonal(block.model.frozen_at(0, 1).system.matrix, axis1=-2, axis2=-1)
    assert np.ptp(ends, axis=1).max() == 0
    assert len({*ends[:, 0]}) == len({*block.protocol.durations.flat}) == 4
    assert ((ends > 2) & (ends < 3)).all()


def test_a_cycle_is_read_just_after_each_sudden_change():
    strokes = [{"duration": 0.1}, {"duration": 0.2}, {"duration": 0, "to": {"k": 2}}]
    block = block_of(ramp(*strokes, {"duration": 0.4, "to": {"k": "k"}}, repeat=True))
    change, _ = block.protocol.at(np.array([0, 0.29, 0.3, 0.5, 0.7, 7.3]))
    assert error(change[:, 0, 0], [0, 0, 1, 0.5, 0, 1]) < 1e-12


def test_targets_and_durations_have_units():
    warm = bath("300 K", [10], brownian(200, 400))
    stroke = {"duration": "2 ps", "to": {"k": "3 THz"}}
    block = block_of(ramp(stroke, units="spectroscopic", parameters={"k": "10 meV"}, baths={"b": warm}))
    assert error(stiffness(block)[[0, -1]], [80.6554394, 3e12 / 2.99792458e10]) < 1e-8
    assert error(block.protocol.durations, 2e-12 * 2 * np.pi * 2.99792458e10) < 1e-12


def test_masses_and_springs_keep_the_quadratures_of_the_start():
    system = {"masses": ["m"], "force_constants": [["k"]]}
    block = block_of(
        ramp({"duration": 1, "to": {"k": -4, "m": 5}}, system=system, parameters={"k": 8, "m": 2})
    )
    # With m = 2 and Ω = 2 at the start, Q = 2q and P = p/2.
    assert error(block.model.frozen_at(0, 1).system.matrix, np.diag([-4 / 4, 4 / 5])) < 1e-14


def test_hopping_a_force_and_a_switch_change_together():
    system = {"frequencies": [1, 2], "hopping": [[1, 2, "k"]], "force": [0, "2*k"]}
    baths = {"b": bath(1, [0.1, 0]) | {"switch": "k/2"}, "leak": {"loss": [0, 0.2], "switch": "k"}}
    block = block_of(ramp(system=system, baths=baths))
    change, force, switches = (part[-1] for part in block.protocol.controls(0, SHARES))
    assert error(change, np.kron(np.eye(2), [[0, 2], [2, 0]])) < 1e-14
    assert force.tolist() == [0, 6, 0, 0]
    assert switches.tolist() == [1.5, 3]
    frozen = block.model.frozen_at(0, 1)
    assert error(frozen.baths[0].coupling, 0.1 * 1.5**2) < 1e-14
    assert error(frozen.baths[1].rates, 0.2 * 9) < 1e-14


def test_the_initial_state_takes_a_parameter_as_it_is_at_the_start():
    assert block_of(ramp(initial={"position": ["2*k"]})).study.initial.position.tolist() == [2]


def test_a_switch_without_a_protocol_scales_the_coupling_by_its_square():
    switched = dimer(sweep={"touch": [-0.5, 0.3, 1]})
    switched["baths"]["hot"] |= {"switch": "touch", "counterterm": True}
    scaled = dimer(strength="0.2*touch**2", sweep={"touch": [-0.5, 0.3, 1]})
    scaled["baths"]["hot"]["counterterm"] = True
    found, expected = (mbo.solve(study, "model")["coupling"] for study in (switched, scaled))
    assert error(found, expected) < 1e-12


def test_a_switch_on_a_lead_scales_its_contact():
    def between_leads(contact, **switch):
        wire = {"masses": [1], "onsite": [[2.2]], "hopping": [[-1]]}
        baths = {
            "L": {"temperature": 1, "lead": wire | {"contact": [[contact]]}, **switch},
            "R": {"temperature": 0.5, "lead": wire | {"contact": [[-1]]}},
        }
        return {"units": "natural", "system": {"masses": [1], "force_constants": [[2.2]]}, "baths": baths}

    expected = mbo.solve(between_leads(-0.6), "landauer")["steady_current"]
    assert error(mbo.solve(between_leads(-1, switch=0.6), "landauer")["steady_current"], expected) < 1e-9


def test_the_frequency_scales_cover_a_protocol_from_an_inverted_potential():
    strokes = [{"duration": 1, "to": {"k": 0.04}}, {"duration": 1, "to": {"k": 25}}]
    model = mbo.solve(ramp(*strokes, parameters={"k": -1}), "model")
    assert model["status"] == "ok"
    assert error([model["lowest_frequency"], model["highest_frequency"]], [0.2, 5]) < 1e-14


def test_a_point_whose_expression_fails_within_a_stroke_is_undefined():
    system = {"frequencies": [1], "potential": [["sqrt(k)"]]}
    block = block_of(ramp({"duration": 1, "to": {"k": "last"}}, system=system, sweep={"last": [-1, 2]}))
    assert block.undefined.tolist() == [True, False]


def one_bath(**keys):
    return ramp(baths={"b": keys})


CHANGING_OMEGA = {"frequencies": ["k"], "potential": [[1]]}
IN_A_FIELD = {"frequencies": ["k", 1], "cyclotron": [[1, 2, 0.1]]}
CHAIN = {"chain": {"modes": 2, "frequency": "k", "bond": 0.1}}
REFUSALS = [
    (one_bath(**bath("k", [0.1])), "one bath for each temperature"),
    (one_bath(**bath(1, [0.1], brownian("2*k"))), "one bath for each spectrum"),
    (one_bath(**bath(1, ["k"])), "change the bath's switch"),
    (one_bath(loss=[0.1], temperature=1), "Give occupation instead"),
    (one_bath(friction=[0.1], temperature=1, spectrum=DRUDE) | {"system": CHANGING_OMEGA}, "one mass"),
    (ramp(parameters={}, sweep={"k": [1, 2]}), "k: k_start"),
    (ramp({"duration": 1, "to": {"kk": 2}}), "no such parameter"),
    (ramp({"duration": 1, "to": {"j": 2}}, parameters={"k": 1, "j": 1}), "would change nothing"),
    (ramp({"duration": 1, "to": {"k": "lost"}}), "no sweep or parameter"),
    (ramp({"duration": 1, "to": 2}), "expected parameters"),
    (ramp({"duration": -1}), "negative"),
    (ramp({"duration": "tau"}, sweep={"tau": [1, -1]}), "negative"),
    (ramp({"duration": 1, "shape": "smoth"}), "smooth"),
    (ramp({"duration": 1, "shape": "2*s"}), "1 at s = 1"),
    (ramp({"duration": 1, "shape": "sqrt(2*s - 1)"}), "no value"),
    (ramp({"duration": 1, "name": "a"}, {"duration": 1, "name": "a"}), "two strokes"),
    (ramp(repeat=True), "must end where it starts"),
    (ramp({"duration": 1, "to": {"k": "j"}}, repeat=True, sweep={"j": [1, 2]}), "does not at j = 2"),
    (ramp({"duration": "tau"}, repeat=True, sweep={"tau": [1, 0]}), "no length at tau = 0"),
    (ramp(drive={"frequency": 1, "terms": [{"force": [1]}]}), "either a drive or a protocol"),
    (ramp(baths={"b": bath(1, [0.1]), "p": bath("probe", [0.1])}), "probes"),
    (ramp(system={"frequencies": [1], "potential": [["k"]], "quartic": [0.1]}), "Remove quartic"),
    (ramp(system={"chain": {"modes": "k", "frequency": 1, "bond": 0.1}}), "number of modes"),
    (ramp({"duration": 1, "to": {"k": -1}}, system=IN_A_FIELD, baths={}), "positive frequency"),
    (ramp({"duration": 1, "to": {"k": "u"}}, repeat=True, system=CHAIN, baths={}), "k does not"),
    (one_bath(friction=[0.1], temperature=1, spectrum={"kind": "white"}), "kind: drude"),
    (ramp(frequencies=[1]), "no spectra"),
    (ramp(approximations="local"), "constant in time"),
    (dimer(system={"frequencies": [1, 1], "force": [1, 0]}), "only along a protocol"),
]


@pytest.mark.parametrize(("study", "words"), REFUSALS, ids=[words for _, words in REFUSALS])
def test_a_protocol_that_cannot_be_solved_is_refused(study, words):
    with pytest.raises(mbo.StudyError, match=words):
        admit(study, "model")
