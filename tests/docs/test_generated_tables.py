"""The generated tables of the manual keep up with the declarations."""

import sys

import pytest
from support import ROOT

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
