"""Every public name can be found, and has a docstring whose example runs."""

import doctest
import pydoc
import subprocess
import sys

import pytest

import mbo
from mbo.model.spectra.spectrum import KINDS

DOCUMENTED = [name for name in mbo.__all__ if name != "SNAKEFILE"]  # That one is a string.
SLOW = ("load", "prepare")


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name in SLOW)) for name in DOCUMENTED]
)
def test_the_example_in_a_docstring_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(getattr(mbo, name).__doc__, {}, name, None, None)
    kinds = set(KINDS)
    try:
        failed, attempted = doctest.DocTestRunner().run(example)
    finally:
        for kind in set(KINDS) - kinds:
            del KINDS[kind]
    assert attempted > 1 and not failed


def test_dir_and_help_show_the_public_names():
    assert {name for name in dir(mbo) if not name.startswith("__")} == set(mbo.__all__)
    assert all(f"`{name}`" in mbo.__doc__ for name in mbo.__all__)
    text = pydoc.plain(pydoc.render_doc(mbo))
    assert all(f"\n    {name}(" in text or f"\n    class {name}(" in text for name in DOCUMENTED)


def test_importing_mbo_and_listing_its_names_loads_no_library():
    code = "import mbo, sys; dir(mbo); assert not {'numpy', 'matplotlib', 'xarray'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
