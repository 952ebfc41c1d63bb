"""Every form of system, drive and initial state comes back from its JSON, which is also a valid study."""

import json
import subprocess
import sys

import numpy as np
import pytest

from mbo.pipeline.admission import admit
from mbo.study.block import Block
from mbo.study.study import Study
from tests.support import bath

DIMER = {"frequencies": [1, 2], "potential": [[1, 0.2], [0.2, 2]]}
MASSES = {"mass": [1, 2, 3, 4], "spring": 1, "pinning": 0.5}
CHANGES = {
    "swept masses": {
        "system": {"masses": [1, "m"], "force_constants": [[2, -1], [-1, 2]]},
        "sweep": {"m": [1, 2]},
    },
    "swept chain": {"system": {"chain": {"modes": "n", "frequency": 1, "bond": 0.2}}, "sweep": {"n": [2, 3]}},
    "swept lattice": {
        "system": {"lattice": {"shape": ["n", 2], "mass": 1, "spring": "1 + u/10"}},
        "sweep": {"n": [2, 3]},
    },
    "free end": {"system": {"chain": {"modes": 4, "ends": ["fixed", "free"], **MASSES}, "quartic": 0.01}},
    "network": {
        "system": {
            "network": {"modes": 4, "bonds": [[1, 2], [2, 3, 0.5], [2, 4]], **MASSES},
            "quartic": {"bonds": [[1, 2, 0.01], [2, 3, "g"]]},
        },
        "sweep": {"g": [0, 0.01]},
    },
    "drive": {"drive": {"frequency": 0.3, "terms": [{"force": {1: 0.1}, "harmonic": 2, "phase": 1}]}},
    "squeezed": {"initial": {"temperature": [0.1, 0.2], "squeezing": 0.3, "position": {2: 1}}},
    "fock": {"initial": {"fock": [0, 2]}},
    "cat": {"initial": {"cat": {"amplitude": [1, 0], "phase": 2}}},
    "ket": {"initial": {"ket": {"real": [1, 0, 0, 0, 0, 0], "imag": [0] * 6, "levels": [2, 3]}}},
}


@pytest.mark.parametrize("name", CHANGES)
def test_a_stored_study_is_restored_and_can_be_read_again(name):
    typed = {"units": "natural", "system": DIMER, "baths": {"left": bath(1, {1: 0.1})}} | CHANGES[name]
    study = admit(typed)[0]
    stored = study.to_json()
    for again in (Study.from_json(stored), admit(json.loads(stored))[0]):
        assert json.loads(again.to_json()) == json.loads(stored)
        assert np.array_equal(*(Block.at_first_point(one).system.matrix for one in (again, study)))


def test_the_forms_import_no_reader():
    modules = ", ".join(
        f"mbo.study.{name}" for name in ("systems.systems", "systems.quartic", "initial", "drive_form")
    )
    script = f"import sys, {modules}; print(*sys.modules)"
    imported = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    readers = ("mbo.study.reading", "mbo.study.formats")
    assert not [name for name in imported.stdout.split() if name.startswith(readers)]
