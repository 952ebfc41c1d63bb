"""The manual's code runs, and its tables keep up with the product."""

import re
import subprocess
import sys

import pytest
from support import ROOT

import mbo
from mbo.pipeline.variables import VARIABLES

PAGES = [ROOT / "README.md", ROOT / "results" / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (ROOT / page).read_text(encoding="utf-8"), re.M | re.S)


def test_the_tutorial_runs_without_a_warning(tmp_path):
    code = blocks("docs/python.md", "python")
    assert len(code) >= 5
    strict = "import warnings, mbo; warnings.simplefilter('error', mbo.AccuracyWarning)"
    subprocess.run([sys.executable, "-c", "\n".join([strict, *code])], cwd=tmp_path, check=True)


@pytest.mark.parametrize("page", ["README.md", "docs/study.md"])
def test_the_study_on_a_page_is_solved_alike_by_all_methods(page, tmp_path):
    (tmp_path / "study.yaml").write_text(blocks(page, "yaml")[0], encoding="utf-8")
    assert mbo.solve(tmp_path / "study.yaml", "comparison")["discrepancy"].max() < 1e-8


def test_the_page_on_datasets_names_every_variable():
    page = (ROOT / "docs" / "datasets.md").read_text(encoding="utf-8")
    named = set(re.findall(r"`(\w+)`", page))
    named |= {f"{name}_{part}" for name in re.findall(r"`(\w+)`†", page) for part in ("real", "imag")}
    named |= {f"steady_{name}" for name in re.findall(r"`(\w+)`‡", page)}
    assert {name for variables in VARIABLES.values() for name in variables} - named == set()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([^)#]+)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        assert (page.parent / path).exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", (page.parent / path).read_text(encoding="utf-8"), re.M)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]
