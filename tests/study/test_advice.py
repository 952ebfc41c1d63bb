"""A message quotes the user's own units, and its advice works when it is followed."""

import re

import pytest

import mbo

STUDY = """\
system:
  frequencies: [30 meV, 30 meV]
  potential: [[30 meV, 5 meV], [5 meV, 30 meV]]
baths:
  L:
    temperature: 275
    spectrum: {kind: drude, cutoff: 100 meV}
    coupling: [4 meV, 2 meV]
"""
# What breaks the study, what the message then says, and the edit that it asks for.
CASES = [
    (("[4 meV", "[40 meV"), "meV, which its stiffness of", ("coupling:", "counterterm: true\n    coupling:")),
    (("[4 meV", "[40 meV"), "Lower the coupling", ("[40 meV", "[20 meV")),
    (("5 meV", "50 meV"), "meV. Weaken the bonds", ("50 meV", "20 meV")),
    (("[5 meV, 30", "[6 meV, 30"), "is 5 but (2, 1) is 6. Make them equal", ("[6 meV", "[5 meV")),
    (("275", "-3 meV"), "-3 meV is negative. It must be 0 or more", ("-3 meV", "0 meV")),
    (("275\n", "T\n"), "define it under sweep", ("system:", "sweep: {T: [1, 2]}\nsystem:")),
    (("100 meV", "5 1/ps"), "Write THz or rad/ps", ("1/ps", "rad/ps")),
    (("system:", "units: natural\nsystem:"), "set units: spectroscopic", ("natural", "spectroscopic")),
    (("[4 meV, 2 meV]", "4 meV"), "or {mode: value}", ("4 meV", "{1: 4 meV}")),
    (("cutoff", "cutof"), "Did you mean cutoff?", ("cutof", "cutoff")),
    (
        ("system:", "stages: [density]\ntimes: [1]\nsystem:"),
        "density_matrix: {levels: N}",
        ("times", "density_matrix: {levels: 3}\ntimes"),
    ),
    (("system:", "density_matrix: {levels: 3}\nsystem:"), "Add times", ("system:", "times: [1]\nsystem:")),
    (
        ("system:", "sweep: {heat: [1, 2]}\ninitial: {temperature: heat}\nsystem:"),
        "say to heat_1",
        ("heat", "heat_1"),
    ),
    (("system:", "times: [2, 1]\nsystem:"), "Sort them", ("[2, 1]", "[1, 2]")),
]


@pytest.mark.parametrize(("fault", "message", "fix"), CASES, ids=[case[1][:30] for case in CASES])
def test_following_the_advice_mends_the_study(tmp_path, fault, message, fix):
    (path := tmp_path / "s.yaml").write_text(STUDY.replace(*fault))
    with pytest.raises(mbo.StudyError, match=re.escape(message)):
        mbo.solve(path)
    path.write_text(path.read_text().replace(*fix))
    assert (mbo.solve(path)["model"]["status"] == "ok").all()


def test_a_warning_names_its_point_and_its_frequency_as_they_were_typed(tmp_path):
    dark = STUDY.replace("[4 meV, 2 meV]", "[[g, g], [g, g]]") + "sweep: {g: [1 THz]}"
    (path := tmp_path / "s.yaml").write_text(dark)
    with pytest.warns(
        mbo.AccuracyWarning, match=f"at g = 1 THz: it has the frequency {(30 * 25) ** 0.5:.4g} meV"
    ):
        mbo.solve(path, "eom")
