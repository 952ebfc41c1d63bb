"""The generated tables of the manual keep up with the declarations."""

import ast
import re
import subprocess
import sys

import pytest
from support import ROOT, run_mbo

from mbo.datasets.layout import SHARED_DIMENSIONS
from mbo.pipeline.catalogue import STAGES, stage_named

sys.path.append(str(ROOT / "docs"))  # as for a script, which finds the modules beside it
import tables


@pytest.mark.parametrize("page", tables.pages(), ids=lambda page: page.name)
def test_no_table_has_drifted(page):
    text = page.read_text(encoding="utf-8")
    assert tables.filled(text) == text, "Run python docs/tables.py"


def test_a_stale_table_is_replaced_and_the_prose_is_kept():
    page = tables.filled("Before\n<!-- generated: variables dif -->\nstale\n<!-- end generated -->\nAfter\n")
    assert "stale" not in page and "`closure_residual`" in page
    assert page.startswith("Before\n<!--") and page.endswith("-->\nAfter\n")
    assert tables.filled(page) == page


def test_a_marker_without_an_end_does_not_swallow_the_prose():
    opening = "<!-- generated: variables dif -->\n"
    with pytest.raises(ValueError, match="has no end"):
        tables.filled(f"{opening}Prose\n{opening}<!-- end generated -->\n")


def rows_of(table):
    return dict(re.findall(r"^\| `(\w+)`†? \|(.*)", table, re.M))


@pytest.mark.parametrize("stage", STAGES)
def test_the_page_on_datasets_lists_each_variable_under_its_stage(stage):
    page = (ROOT / "docs" / "datasets.md").read_text(encoding="utf-8")
    section = page.split(f"\n## {stage}\n")[1].split("\n## ")[0]
    names = {re.sub("_(real|imag)$", "", name) for name in stage_named(stage).variables}
    assert names - {"status"} <= set(rows_of(section))


def test_a_row_gives_the_dimensions_the_units_and_the_studies_that_have_it():
    rows = rows_of(tables.GENERATORS["variables"]("landauer"))
    assert rows["conductance"].startswith(" bath, bath2 | W/K or k_B E/ħ | The derivative")
    assert rows["conductance"].endswith("*Only if the study is static and has no loss channel.* |")
    assert rows["steady_power"].endswith("*Only if the study has a drive.* |")


def test_each_description_belongs_to_a_name_that_is_declared():
    stages = [stage_named(stage) for stage in STAGES]
    declared = {
        name.removesuffix("_real") for stage in stages for name in (*stage.variables, *stage.dimensions)
    }
    described = set()
    for path in [*ROOT.glob("mbo/stages/**/*.py"), *ROOT.glob("mbo/datasets/*.py")]:
        docstring = ast.get_docstring(ast.parse(path.read_text(encoding="utf-8")))
        described |= set(re.findall(r"^(\w+)\n    ", docstring, re.M))
    assert described - declared == set(SHARED_DIMENSIONS)


@pytest.mark.slow
def test_the_page_on_datasets_opens_a_result_as_it_says(tmp_path):
    page = (ROOT / "docs" / "datasets.md").read_text(encoding="utf-8")
    for line in re.search(r"```sh\n(.*?)```", page, re.S)[1].splitlines():
        run_mbo(*line.split()[1:], cwd=tmp_path)
    code = "\n".join(re.findall(r"```python\n(.*?)```", page, re.S))
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True, check=True
    )
    assert set(re.findall(r"  # (\(.*\)|\w+)$", code, re.M)) <= set(done.stdout.splitlines())
    assert re.search(r"^\d\S+ W$", done.stdout, re.M)  # heat leaves the hotter bath
