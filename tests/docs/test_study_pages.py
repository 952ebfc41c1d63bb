"""The pages on writing a study name every key, and their examples are studies that mbo accepts."""

import re

import pytest
import yaml
from support import ROOT

import mbo
from mbo.study.reading.keys.keywords import Kinds
from mbo.study.reading.keys.study_keys import named_layouts

DOCS = ROOT / "docs"


def whole_studies(page):
    """Return the examples of a page that have a system and baths, and that need no data file."""
    blocks = re.findall(r"^```yaml\n(.*?)^```", (DOCS / page).read_text(encoding="utf-8"), re.M | re.S)
    examples = [yaml.safe_load(block) for block in blocks if "file:" not in block]
    return [example for example in examples if {"system", "baths"} <= set(example)]


def test_the_manual_names_every_key():
    manual = "".join(page.read_text(encoding="utf-8") for page in DOCS.glob("*.md"))
    sections = [layout for layout in named_layouts().values() if not isinstance(layout, Kinds)]
    keys = {key for section in sections for key in section.offered}
    assert {key for key in keys if not re.search(rf"`{key}`|\b{key}:", manual)} == set()


@pytest.mark.parametrize("page", ["study.md", "junctions.md", "drives.md", "protocols.md"])
def test_each_whole_study_has_a_stable_model(page):
    studies = whole_studies(page)
    assert studies
    for study in studies:
        assert (mbo.solve(study, "model")["status"] == "ok").all()


def test_the_drive_draws_heat_out_of_the_colder_bath():
    refrigerator = whole_studies("drives.md")[0]
    assert mbo.solve(refrigerator, "eom")["steady_current"].sel(bath="cold") > 0
