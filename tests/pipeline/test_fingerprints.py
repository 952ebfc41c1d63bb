import ast
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from support import ROOT, dimer

import mbo
from mbo.model.spectra.spectrum import KINDS
from mbo.results.fingerprints import canonical

OTHER_PYTHONS = sorted(
    [*Path.home().glob(".pyenv/versions/3.1[2-9].*/bin/python"), *Path("/usr/bin").glob("python3.1[2-9]")]
)


def fingerprint(spectrum):
    return mbo.solve(dimer(spectrum), "model").attrs["fingerprint"]


def test_python_functions_are_told_apart_by_their_values():
    def falling(rate):
        return lambda omega: omega * np.exp(-rate * omega)

    assert fingerprint(falling(1)) == fingerprint(falling(1)) != fingerprint(falling(1 + 1e-9))


def test_two_classes_under_one_name_are_told_apart(monkeypatch):
    found = set()
    for power in (1, 2):

        class Own(mbo.Spectrum):
            def spectral_density(self, omega, power=power):
                return omega**power * np.exp(-omega)

        monkeypatch.setitem(KINDS, "own", Own)
        found.add(fingerprint({"kind": "own"}))
    assert len(found) == 2


def test_code_is_hashed_without_the_fields_that_pythons_differ_in():
    function = ast.parse("def f(): return g(1)").body[0]
    assert (
        canonical(function)
        == "FunctionDef(name='f',args=arguments(),body=[Return(value=Call(func=g,args=[1]))])"
    )


@pytest.mark.parametrize("python", OTHER_PYTHONS, ids=str)
def test_another_python_gives_the_same_code_hash(python):
    code = (
        "import pathlib; from mbo.results.fingerprints import code_hash; "
        "print(code_hash('.'.join(p.with_suffix('').parts) for p in pathlib.Path('mbo').rglob('*.py')))"
    )
    assert (
        len({subprocess.check_output([one, "-B", "-c", code], cwd=ROOT) for one in (python, sys.executable)})
        == 1
    )
