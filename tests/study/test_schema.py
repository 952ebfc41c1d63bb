"""The JSON Schema accepts what the reader accepts, flags slips as the reader does, and describes each key."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from jsonschema import Draft7Validator
from ruamel.yaml import YAML

import mbo
from mbo.cli import main
from mbo.errors import StudyError
from mbo.launcher.editor_schema import schema_text
from mbo.model.spectra.spectrum import KINDS
from mbo.pipeline.admission import admit
from tests.support import REFERENCE, ROOT, SPECIAL_CASES, dimer

SCHEMA = json.loads(schema_text())
VALIDATOR = Draft7Validator(SCHEMA)
DATA = ROOT / "config/examples/data"
STUDIES = [
    ROOT / "config/template.yaml",
    *sorted(ROOT.glob("config/*/*.yaml")),
    *sorted(REFERENCE.glob("*.yaml")),
    *sorted(SPECIAL_CASES.glob("*.yaml")),
]
RICH = """
units: natural
parameters: {k: 1}
ensemble: {size: 2}
sweep: {T: {start: 1, stop: 2, num: 2, spacing: log, label: heat}}
system:
  chain: {modes: 2, mass: {uniform: [1, 2]}, spring: k, ends: [fixed, free]}
baths:
  hot: {temperature: T, spectrum: [{kind: drude, cutoff: 3, weight: 2}], coupling: {values: [0.1, 0]}}
  cold: {temperature: 0.5, spectrum: {kind: ohmic, cutoff: 1}, friction: {-1: 0.1}}
  light: {loss: {1: 0.1}}
protocol: {strokes: [{duration: 1, to: {k: 2}}], repeat: false}
initial: {excite: {mode: 1}}
times: {stop: 1, num: 2}
decomposition: {method: auto}
stages: [eom]
derived: {most: {formula: energy, max: time}}
plots: {warming: {y: energy, x: time, limits: {y: [0, null]}}}
"""


def as_an_editor_reads(text):
    """Return YAML as JSON holds it, with typed scalars and with keys that are all text."""
    return json.loads(json.dumps(YAML(typ="safe").load(text)))


def complaints(study):
    return [error.message for error in VALIDATOR.iter_errors(study)]


def named_schema(study):
    return study.parent / re.match(r"# yaml-language-server: \$schema=(\S+)\n", study.read_text("utf-8"))[1]


def test_the_command_prints_a_schema_of_draft_7(capsys):
    assert main(["schema"]) == 0
    Draft7Validator.check_schema(json.loads(capsys.readouterr().out))


def test_every_key_is_described_in_whole_sentences():
    keys = {
        f"{section}.{name}": key
        for section, definition in SCHEMA["definitions"].items()
        for name, key in definition.get("properties", {}).items()
    }
    assert {"study.system", "baths.spectrum.ohmic.exponent", "plots.limits", "initial.excite.near"} < set(
        keys
    )
    for name, key in keys.items():
        assert re.fullmatch(r"[A-Z`].{15,}\.", key["description"]), name
        assert "belongs to the form" not in key["description"], f"Describe {name} in mbo/study/reading/keys."


def test_every_study_that_we_ship_is_valid():
    assert len(STUDIES) > 50
    found = {path.name: complaints(as_an_editor_reads(path.read_text("utf-8"))) for path in STUDIES}
    assert {name: messages for name, messages in found.items() if messages} == {}


def test_the_studies_and_the_parts_of_studies_in_the_manual_are_valid():
    pages = [ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("docs/tutorials/*.md")]
    texts = (page.read_text("utf-8") for page in pages)
    blocks = [block for text in texts for block in re.findall(r"(?ms)^```yaml\n(.*?)^```", text)]
    checked = 0
    for part in map(as_an_editor_reads, blocks):
        if set(part) == {"layers"}:
            part = {"system": {"crystal": {"file": "a", "direction": [0, 0, 1], **part}}}
        if part.keys() & SCHEMA["definitions"]["study"]["properties"]:  # The others are a cluster's profile.
            assert complaints({"system": {"frequencies": 1}} | part) == [], part
            checked += 1
    assert checked > 10


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"baths": "BATHS", "kind: drude": "Kind: Drude", "ohmic": "OHMIC", "stop": "Stop", "mass": "Mass"},
        {"repeat: false": "repeat: 'No'", "spacing: log": "spacing: Log", "[eom]": "EOM"},
        {"repeat: false": "repeat: 0", "cutoff: 3": "cutoff: 2 * sqrt(2)", "{method: auto}": ""},
        {"[fixed, free]": "fixed, pinning: ", "[{duration: 1, to: {k: 2}}]": "{duration: 1, to: {k: 2}}"},
        {"{T: {start: 1, stop: 2, num: 2, spacing: log, label: heat}}": "{case: [{T: 1}, {T: 2}]}"},
        {"start: 1, stop: 2, num: 2, spacing: log": "values: [1, 2]", "{stop: 1, num: 2}": "[0, 1]"},
    ],
)
def test_the_schema_accepts_the_spellings_that_the_reader_does(changes):
    text = RICH
    for old, new in changes.items():
        assert old in text
        text = text.replace(old, new)
    admit(study := as_an_editor_reads(text))
    assert complaints(study) == []


@pytest.mark.parametrize(
    ("old", "new", "named"),
    [
        ("times:", "time:", "'time'"),
        ("spacing:", "spaceing:", "'spaceing'"),
        ("ends:", "end:", "'end'"),
        ("uniform: [1, 2]", "uniform: [1, 2], weight: 1", "'weight'"),
        ("cutoff: 3,", "cutoff: 3, damping: 1,", "'damping'"),
        ("values: [0.1, 0]", "values: [0.1, 0], units: 1", "'units'"),
        ("{loss: {1: 0.1}}", "{loss: {1: 0.1}, counterterm: true}", "'counterterm'"),
        ("to:", "too:", "'too'"),
        ("mode: 1", "mode: 1, quantum: 2", "'quantum'"),
        ("max:", "maximum:", "'maximum'"),
        ("limits:", "limit:", "'limit'"),
        ("drude", "drud", "'drud' is not one of ['drude'"),
        ("kind: drude", "Kind: drud", "'drud' is not one of"),
        ("kind: ohmic,", "KIND: Ohmic, power: 2,", "'power'"),
        ("natural", "atomic", "'atomic' is not one of"),
        ("free]", "open]", "'open' is not one of"),
        ("[eom]", "[emo]", "'emo' is not one of"),
        ("repeat: false", "repeat: never", "'never' is not one of"),
        ("kind: ohmic, ", "", "'kind' is a required"),
        ("ohmic, cutoff: 1", "ohmic", "'cutoff' is a required"),
        ("temperature: 0.5, ", "", "'temperature' is a required"),
        (", friction: {-1: 0.1}", "", "'coupling' is a required"),
        ("start: 1, ", "", "'start' is a required"),
        ("duration: 1, ", "", "'duration' is a required"),
        ("{mode: 1}", "{quanta: 1}", "'near' is a required"),
        ("y: energy, ", "", "'y' is a required"),
        ("{method: auto}", "[auto]", "is not of type 'object'"),
        ("{loss: {1: 0.1}}", "[{loss: {1: 0.1}}]", "is not of type 'object'"),
        ("uniform: [1, 2]", "uniform: [1]", "too short"),
    ],
)
def test_a_slip_gets_one_plain_complaint_and_the_reader_refuses_it_too(old, new, named):
    assert RICH.count(old) == 1
    study = as_an_editor_reads(RICH.replace(old, new))
    (complaint,) = complaints(study)
    assert named in complaint
    with pytest.raises(StudyError):
        admit(study)


def test_a_kind_of_the_users_own_is_in_the_schema():
    class Bump(mbo.Spectrum, kind="bump"):
        width: float = mbo.parameter()

        def spectral_density(self, omega):
            return omega * np.exp(-((omega / self.width) ** 2))

    try:
        validator = Draft7Validator(json.loads(schema_text()))
    finally:
        del KINDS["bump"]
    assert validator.is_valid(dimer({"kind": "bump", "width": 2}))
    assert not validator.is_valid(dimer({"kind": "bump", "cutoff": 2}))


@pytest.mark.parametrize(
    "options",
    [
        [],
        ["--structure", str(DATA / "alkane-C6/hessian")],
        pytest.param(["--crystal", str(DATA / "silicon.yaml")], marks=pytest.mark.slow),
    ],
)
def test_init_writes_a_valid_study_that_names_its_schema(tmp_path, options):
    path = tmp_path / "a folder" / "my study.yaml"
    assert main(["init", str(path), *options]) == 0
    assert json.loads(named_schema(path).read_text()) == SCHEMA
    assert complaints(as_an_editor_reads(path.read_text("utf-8"))) == []


def test_init_shares_one_schema_and_overwrites_no_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (own := Path("mbo-schema.json")).write_text("mine")
    Path("mbo-schema-2.json").symlink_to("elsewhere")
    assert [main(["init", name]) for name in ("a.yaml", "b.yaml", "a.yaml")] == [0, 0, 1]
    assert named_schema(Path("a.yaml")) == named_schema(Path("b.yaml")) == Path("mbo-schema-3.json")
    assert own.read_text() == "mine" and len(list(tmp_path.iterdir())) == 5
