"""How the keys of a general quadratic Hamiltonian are stored, and what is refused."""

import json

import pytest
from support import DRUDE, bath

import mbo

TWO = "frequencies: [1, 1.2]"
BATH = "{temperature: 1, spectrum: {kind: drude, cutoff: 3}, coupling: {1: 0.1}}"
FRICTION = "{temperature: 1, spectrum: {kind: drude, cutoff: 3}, friction: {1: 0.1}}"
# Each case has the lines of `system`, the bath, any further keys, and the start and the end of the error.
REFUSALS = [
    ([TWO, "hopping: [1, 2, 0.1]"], BATH, "", "4.*system.hopping", r"such as \[\[1, 2, 0.1\]\]"),
    ([TWO, "hopping: [[1, 3, 0.1]]"], BATH, "", "4.*system.hopping", "no mode .?3"),
    ([TWO, "hopping: [[2, -1, 0.1]]"], BATH, "", "4.*system.hopping", "Change its frequency"),
    ([TWO, "pairing: [[all, 1, 0.1]]"], BATH, "", "4.*system.pairing", "a row for each pair"),
    ([TWO, "cyclotron: [[1, 2, 0.1, 1]]"], BATH, "", "4.*system.cyclotron", r"Give \[u, v, rate\]"),
    ([TWO, "hoping: [[1, 2, 0.1]]"], BATH, "", "4.*system.hoping", "hopping"),
    (["frequencies: [0, 1]", "cyclotron: [[1, 2, 1]]"], BATH, "", "4.*system.cyclotron", "use hopping"),
    (["frequencies: [w, 1]"], FRICTION, "sweep: {w: [1, -1]}", "5.*a.friction", "w = -1.*use loss"),
    (["frequencies: [-1, 1]"], BATH, "initial: {temperature: 1}", "6.*initial.temperature", "covariance"),
    (["hamiltonian: [[1, 0, 0], [0, 1, 0], [0, 0, 1]]"], BATH, "", "3.*system.hamiltonian", "2n × 2n"),
    (["hamiltonian: [[1, 0.1], [0, 1]]"], BATH, "", "3.*system.hamiltonian", "Make them equal"),
    (["hamiltonian: [[1, 0], [0, 1]]", "pairing: [[1, 1, 0.1]]"], BATH, "", "4.*pairing", "into that matrix"),
    ([TWO, "hopping: [[1, 2, 0.1]]", "quartic: 0.1"], BATH, "", "5.*system.quartic", "Remove this key"),
    (
        ["masses: [1, 1]", "force_constants: [[1, 0], [0, 0]]", "hopping: [[1, 2, 0.1]]"],
        BATH,
        "",
        "5.*system.hopping",
        "mode 2 .* Pin it",
    ),
    ([TWO], BATH[:-1] + ", couples_to: speed}", "", "5.*a.couples_to", "position, momentum"),
    ([TWO], FRICTION[:-1] + ", couples_to: momentum}", "", "5.*a.couples_to", "give coupling"),
]


@pytest.mark.parametrize(("system", "typed_bath", "more", "place", "advice"), REFUSALS)
def test_a_refusal_names_the_line_the_key_and_the_fix(tmp_path, system, typed_bath, more, place, advice):
    lines = ["units: natural", "system:", *(f"  {line}" for line in system), "baths:", f"  a: {typed_bath}"]
    (tmp_path / "study.yaml").write_text("\n".join([*lines, more]))
    with pytest.raises(mbo.StudyError, match=rf"study\.yaml\D+{place}.*{advice}"):
        mbo.solve(tmp_path / "study.yaml", "model")


@pytest.mark.parametrize(
    "system",
    [
        {"frequencies": ["1 + x", 1], "hopping": [[1, -1, {"uniform": [0, 0.1]}, "pi * x"]]},
        {"chain": {"modes": 2, "mass": {"uniform": [1, 2]}, "spring": 1}, "cyclotron": [[1, 2, "-x"]]},
        {"hamiltonian": [[{"uniform": [1, 2]}, "x"], ["x", 1]]},
    ],
)
def test_the_stored_study_is_a_study_with_the_same_model(system):
    baths = {"a": bath(1, {1: 0.1}, DRUDE) | {"couples_to": "momentum"}}
    more = {"sweep": {"x": [0, 0.2]}, "ensemble": {"size": 2}}
    first = mbo.solve({"units": "natural", "system": system, "baths": baths, **more}, "model")
    second = mbo.solve(json.loads(first.attrs["study"]), "model")
    assert second.attrs["study"] == first.attrs["study"]
    assert second["hamiltonian"].equals(first["hamiltonian"])
    assert len(set(first["hamiltonian"].sum(["quadrature", "quadrature2"]).values[1])) == 2


def test_a_mode_is_a_number_a_name_or_a_formula_in_parameters():
    def matrix(first, second, **more):
        system = {"frequencies": [1, 2, 3], "names": ["x", "y", "z"], "hopping": [[first, second, 0.1, 1]]}
        study = {"units": "natural", "system": system, "baths": {"a": bath(1, {1: 0.1})}, **more}
        return mbo.solve(study, "model")["hamiltonian"]

    assert matrix(2, 3).equals(matrix("y", -1))
    assert matrix(2, 3).equals(matrix(2.0, "k + 1", parameters={"k": 2}))
