"""What the summary says of drives and protocols, and what their figures show."""

import re

import numpy as np
import pytest

from mbo.pipeline.admission import admit
from mbo.pipeline.in_memory import computed
from mbo.reports.machine_lines import machine_lines

BROWNIAN = {"kind": "brownian", "frequency": 3, "damping": 4}


def results_of(study, stage="observables"):
    return computed(*admit({"units": "natural"} | study, stage))


def number_after(words, text):
    return float(re.search(rf"{words} (-?[\d.]+(e[-+]\d+)?)", text.replace(". ", " ").rstrip("."))[1])


def test_sideband_cooling_is_reported_as_the_cooling_of_a_mode():
    """A resonant exchange g shares the quanta of two modes with the loss rates κ and γ."""
    kappa, gamma, g, quanta = 0.2, 1e-5, 0.01, 100
    study = {
        "system": {"names": ["mirror", "cavity"], "frequencies": [1, 8]},
        "baths": {
            "support": {"loss": {"mirror": gamma}, "occupation": quanta},
            "light": {"loss": {"cavity": kappa}, "occupation": 0},
        },
        "drive": {"frequency": 7, "terms": [{"potential": [[0, 4 * g], [4 * g, 0]]}]},
    }
    text = " ".join(machine_lines(results_of(study)))
    assert "Mode mirror is colder than its bath" in text
    assert "only heats" not in text
    assert number_after("support would give", text) == quanta
    cooling = 4 * g**2 * kappa / (kappa**2 + 4 * g**2)
    expected = quanta * gamma / (gamma + cooling) + (kappa / 4) ** 2
    assert number_after("a mean of", text) == pytest.approx(expected, rel=0.02)


def test_a_drive_that_heats_a_mode_is_not_said_to_cool_it():
    study = {
        "system": {"frequencies": [1], "potential": [[1]]},
        "baths": {"a": {"temperature": 2, "spectrum": BROWNIAN, "coupling": [0.1], "counterterm": True}},
        "drive": {"frequency": 1, "terms": [{"force": [0.1]}]},
    }
    text = " ".join(machine_lines(results_of(study)))
    assert "only heats" in text
    assert "colder" not in text
    assert number_after("with a would give", text) == pytest.approx(1 / np.expm1(0.5), rel=1e-3)
