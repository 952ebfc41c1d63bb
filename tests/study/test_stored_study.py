"""A resolved study is stored whole, so that no stage depends on the code that read it."""

import json

import pytest
import xarray as xr
from support import ROOT, dimer

from mbo.pipeline.admission import admit
from mbo.results.fingerprints import code_hash
from mbo.results.provenance import stage_modules
from mbo.study.study import Study

DRUDE = {"kind": "drude", "cutoff": 3}
TABLE = {"kind": "table", "frequencies": [0, 1, 2, 3], "values": [0, 1, 0.5, 0], "weight": 0.5}
FORMULA = {"kind": "formula", "formula": "omega * exp(-omega / 2)"}
EVERY_KIND_OF_BATH = {
    "units": "natural",
    "statistics": "classical",
    "ensemble": {"size": 2, "seed": 1},
    "sweep": {"case": [{"T": 1, "k": 0.1}, {"T": 2, "k": 0.2}]},
    "system": {
        "masses": [1, {"uniform": [1, 2]}],
        "force_constants": [[3, -1], [-1, 3]],
        "quartic": {"modes": [0.01, 0]},
    },
    "baths": {
        "coupled": {"temperature": "T", "coupling": [0.01, 0], "spectrum": [TABLE, FORMULA]},
        "friction": {"temperature": "probe", "friction": {2: 0.1}, "spectrum": DRUDE},
        "spring": {"temperature": 1, "spring": ["k", 0], "spectrum": DRUDE},
        "lead": {"temperature": 1, "lead": {"masses": 1, "onsite": 2, "hopping": -1, "contact": [0, -1]}},
    },
}


@pytest.mark.parametrize("typed", [dimer(), EVERY_KIND_OF_BATH])
def test_a_stored_study_is_restored_whole_and_is_a_valid_study(typed):
    study = admit(typed)[0]
    text = study.to_json()
    restored = Study.from_json(text)
    assert restored.shape == study.shape
    assert restored.model_names == study.model_names
    assert restored.to_json() == text
    assert json.loads(admit(json.loads(text))[0].to_json()) == json.loads(text)


def test_a_study_of_format_1_is_stored_again_as_it_was():
    text = xr.load_dataset(ROOT / "tests/data/format-1/eom.nc").attrs["study"]
    assert Study.from_json(text).to_json() == text


def test_rewording_a_hessian_reader_changes_the_code_hash_of_no_stage():
    source = (ROOT / "mbo/study/formats/orca.py").read_bytes()
    reworded = {"mbo.study.formats.orca": source.replace(b"it has no ", b"it lacks ")}
    readers = ["mbo.study.reading.resolve"]
    assert code_hash(readers, reworded) != code_hash(readers)
    stages = [f"mbo.stages.{path.stem}" for path in (ROOT / "mbo/stages").glob("[!_]*")]
    assert "mbo.stages.model" in stages
    for modules in map(stage_modules, stages):
        assert code_hash(modules, reworded) == code_hash(modules)
