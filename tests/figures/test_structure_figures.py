"""The default figures of a structure show atoms and vibrations, and do not magnify rounding."""

import numpy as np
import pytest
from support import ROOT

import mbo
from mbo.figures.drawers import DRAWERS
from mbo.pipeline.admission import admit

DATA = ROOT / "config" / "examples" / "data"


@pytest.fixture(scope="module")
def data():
    solvent = {"temperature": 300, "spectrum": {"kind": "drude", "cutoff": 200}, "friction": 10}
    study = {
        "sweep": {"molecule": [str(DATA / name / "hessian") for name in ("methanol", "alkane-C2")]},
        "system": {"structure": {"file": "molecule"}},
        "baths": {"solvent": solvent | {"atoms": ["all"]}},
        "initial": {"equilibrium": 300, "excite": {"near": 1030}},
        "times": [0, 1000, 5000],
        "store": {"matrices": False},
        "stages": ["eom", "response", "fourier"],
    }
    shown = {"resolved_study": admit(study)[0], "swept": ["molecule"], "axes": ["molecule"]}
    return {stage: node.to_dataset().assign_attrs(shown) for stage, node in mbo.solve(study).children.items()}


def test_the_transient_starts_with_the_excited_vibration_and_names_the_atoms(data):
    vibrations, atoms = DRAWERS["transient"](data).axes[:2]
    excited = vibrations.get_lines()[0]
    assert excited.get_label().startswith("8: 1031") and abs(excited.get_ydata()[0] - 1.007) < 1e-3
    assert {text.get_text() for text in atoms.get_legend().get_texts()} == {
        "C1",
        "O2",
        "H3",
        "H4",
        "H5",
        "H6",
    }


def test_every_vibration_has_its_lifetime_drawn(data):
    assert len(DRAWERS["lifetimes"](data).axes[0].get_lines()[0].get_xdata()) == 12


def test_a_molecule_in_equilibrium_has_numbered_atoms_of_one_colour(data):
    axes = DRAWERS["molecule"](data).axes[0]
    dots = axes.collections[-1]
    assert np.ptp(dots.norm(dots.get_array())) < 1e-4
    numbers = [text.get_text().lstrip("AuCHOS") for text in axes.texts[:-1]]
    assert numbers == [str(atom + 1) for atom in range(len(dots.get_array()))]
