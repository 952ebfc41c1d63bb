"""A mode's name stands for its number wherever a study has one."""

import json

import pytest
from support import DRUDE, bath

import mbo
from mbo.pipeline.admission import admit


def everywhere(a, b, c):
    return {
        "units": "natural",
        "system": {
            "network": {
                "modes": 3,
                "frequency": {a: 1, f"{b}..{c}": 1.2},
                "bonds": [[a, b], [b, c]],
                "bond": 0.1,
            },
            "hopping": [[a, c, 0.05, 1]],
            "pairing": [[b, b, 0.02]],
            "cyclotron": [[b, c, 0.1]],
        },
        "baths": {
            "hot": bath(1, {a: 0.1}),
            "each": {"each": [b, c], "temperature": 1, "friction": 0.1, "spectrum": DRUDE},
            "port": {"loss": {c: 0.2}, "occupation": 0},
        },
        "drive": {"frequency": 0.4, "terms": [{"force": {b: 0.1}, "hopping": [[a, b, 0.01]]}]},
        "initial": {"cat": {b: 1}, "position": {c: 1}},
        "derived": {"quanta": {"formula": "steady_occupation", "select": {"mode": b}}},
    }


def with_quartic_terms(a, b, c):
    quartic = {"modes": {b: 0.01}, "bonds": [[a, c, 0.02]]}
    system = {"chain": {"modes": 3, "frequency": 1, "bond": 0.1}, "quartic": quartic}
    return {"units": "natural", "system": system, "baths": {"hot": bath(1, {a: 0.1})}}


def named(study, names=("left", "mid", "Right")):
    return study | {"system": study["system"] | {"names": list(names)}}


@pytest.mark.parametrize("study", [everywhere, with_quartic_terms])
def test_names_resolve_to_the_study_with_numbers(study):
    by_name = admit(named(study("left", "mid", "Right")), None)[0].to_json()
    assert by_name == admit(named(study(1, 2, 3)), None)[0].to_json()
    assert admit(json.loads(by_name), None)[0].names == ["left", "mid", "Right"]


def test_a_quadrature_is_selected_by_the_name_of_its_mode():
    select = {"quadrature": "Q_mid", "quadrature2": "P_left"}
    study = named(with_quartic_terms(1, 2, 3))
    study["derived"] = {"moment": {"formula": "steady_covariance", "select": select}}
    assert admit(study, None)[0].derived["moment"].select == {"quadrature": "Q2", "quadrature2": "P1"}


@pytest.mark.parametrize(
    "study, complaint",
    [
        (named(everywhere(1, 2, 3), ["a", "b"]), "2 names for 3 modes"),
        (named(everywhere(1, 2, 3), ["a", "b", "a"]), "two modes are named a"),
        (named(everywhere(1, 2, 3), ["a", "b", "all"]), "meaning of its own"),
        (named(everywhere(1, 2, 3), ["a", "b", 1]), "is no name"),
        (named(everywhere("lefft", 2, 3)), "no mode .lefft.*left"),
        (named(with_quartic_terms(1, 2, 3) | {"initial": {"position": {"mod": 1}}}), "no mode .mod.*mid"),
        (named(everywhere("left", 2, 3) | {"parameters": {"left": 3}}), "both a mode and a parameter"),
    ],
)
def test_bad_names_are_refused(study, complaint):
    with pytest.raises(mbo.StudyError, match=complaint):
        admit(study, None)
