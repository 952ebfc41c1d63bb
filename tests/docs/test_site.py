"""The built site holds what the Markdown only points to, and needs no network."""

import os
import re
import subprocess
import sys

import pytest
from bs4 import BeautifulSoup
from support import ROOT

import mbo

pytestmark = pytest.mark.slow


def sphinx(*arguments, **environment):
    command = [sys.executable, "-m", "sphinx", "--quiet", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, env=os.environ | environment)


def parsed(page):
    return BeautifulSoup(page.read_text(encoding="utf-8"), "html.parser")


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    build = sphinx("--conf-dir", ROOT / "docs", ROOT, folder)
    assert build.returncode == 0, build.stderr
    return folder


def test_the_api_page_has_the_public_names_and_no_others(site):
    names = {term["id"].split(".")[1] for term in parsed(site / "docs/api.html").select("dt.sig-object[id]")}
    assert names == set(mbo.__all__)


def test_each_entry_of_the_gallery_shows_a_figure_and_its_study(site):
    studies = re.findall(r"\]\((\S+\.yaml)\)", (ROOT / "docs/gallery.md").read_text(encoding="utf-8"))
    entries = parsed(site / "docs/gallery.html").select("section section")
    assert entries
    for entry, study in zip(entries, studies, strict=True):
        assert entry.select(".gallery-entry img")
        assert entry.pre.get_text() == (ROOT / "docs" / study).read_text(encoding="utf-8")


def test_all_that_a_page_loads_is_in_the_site(site):
    for page in (site / "docs").rglob("*.html"):
        for tag in parsed(page).select("script[src], img, link[rel=stylesheet]"):
            address = (tag.get("src") or tag["href"]).partition("?")[0]
            assert (page.parent / address).is_file(), (page, address)
    assert (site / "_static/STIXTwoMath-Regular.ttf").is_file()
    assert (site / "docs/tutorials/engine.ipynb").is_file()


def test_an_equation_is_typeset_and_a_slip_in_one_fails_the_build(tmp_path):
    (tmp_path / "conf.py").write_text("extensions = ['equations']")
    (tmp_path / "index.rst").write_text(r":math:`\frac{a}{b}` and :math:`\frak{a}{b`")
    build = sphinx("--fail-on-warning", tmp_path, tmp_path / "site", PYTHONPATH=str(ROOT / "docs/site"))
    assert build.returncode != 0 and r"Cannot typeset \frak" in build.stderr
    assert parsed(tmp_path / "site/index.html").select_one("math mfrac").get_text() == "ab"
