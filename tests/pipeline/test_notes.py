"""What needs no action is a note, and only what may mislead is a warning."""

import numpy as np
import pytest
from support import ROOT, natural

import mbo
from mbo.datasets.reading import warning_attributes
from mbo.results.storage import stored_warnings

MOLECULE = ROOT / "config" / "examples" / "hexanedithiol.yaml"


def test_a_molecules_rigid_motions_are_one_note_and_no_warning():
    found = mbo.solve(MOLECULE, "eom")
    assert np.isnan(found["steady_covariance"]).any()
    assert found.attrs["warnings"] == ""
    assert found.attrs["notes"].count("free to move as a whole") == 1


def test_a_typed_model_that_nothing_pins_keeps_its_warning():
    bath = {"temperature": 1, "spectrum": {"kind": "drude", "cutoff": 3}, "coupling": [0.2, 0]}
    study = natural([1, 1], [[1, -1], [-1, 1]], {"only": bath | {"counterterm": True}})
    with pytest.warns(mbo.AccuracyWarning, match="Nothing pins the system"):
        found = mbo.solve(study, "eom")
    assert found.attrs["notes"] == ""


def test_a_cause_of_several_words_stays_with_its_stored_warning():
    warnings = {"free energy": "It diverges.", "mean force": "It is NaN.", "rounding": "Digits are lost."}
    assert stored_warnings(warning_attributes(warnings)) == warnings
