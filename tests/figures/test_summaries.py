"""What the summary says of drives and protocols, and what their figures show."""

import csv
import re

import numpy as np
import pytest
from support import run_mbo, write_study

import mbo
from mbo.pipeline.admission import admit
from mbo.pipeline.in_memory import computed
from mbo.reports.machine_lines import machine_lines
from mbo.reports.otto import otto_ratio
from mbo.reports.stroke_table import stroke_lines
from mbo.study.block import Block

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


def otto(hot=8, ramp_while_touching=False):
    """Return a cycle of one mode between the frequencies 2 and 1, with sudden switches."""
    strokes = [
        {"duration": 0, "to": {"a": 1}},
        {"duration": 30} | ({"to": {"w": 1.9}} if ramp_while_touching else {}),
        {"duration": 0, "to": {"a": 0}},
        {"duration": 8, "to": {"w": 1}, "shape": "smooth", "name": "=$_{"},
        {"duration": 0, "to": {"b": 1}},
        {"duration": 30},
        {"duration": 0, "to": {"b": 0}},
        {"duration": 8, "to": {"w": 2}, "shape": "smooth"},
    ]
    contact = {"spectrum": BROWNIAN, "coupling": [0.02], "counterterm": True}
    return {
        "units": "natural",
        "statistics": "classical",
        "parameters": {"w": 2, "a": 0, "b": 0},
        "system": {"frequencies": [1], "potential": [["w**2"]]},
        "baths": {
            "hot": contact | {"temperature": hot, "switch": "a"},
            "cold": contact | {"temperature": 1, "switch": "b"},
        },
        "protocol": {"repeat": True, "strokes": strokes},
    }


@pytest.mark.slow
@pytest.mark.parametrize(("compression", "meetings"), [(8, [True] * 4), (0, [True, True, False])])
def test_the_strokes_of_a_loop_meet_unless_the_frequency_jumps(compression, meetings):
    study = otto()
    study["protocol"]["strokes"][-1] = {"duration": compression, "to": {"w": 2}}
    _, *lines = (line.get_xydata() for line in mbo.plot(mbo.solve(study, "eom"), "loop").axes[0].lines)
    assert [np.array_equal(line[-1], after[0]) for line, after in zip(lines, lines[1:] + lines)] == meetings


def test_ottos_ratio_needs_a_fixed_frequency_during_each_contact():
    def ratio(study):
        return otto_ratio(Block.at_first_point(admit(study, "eom")[0]).model)

    assert ratio(otto()) == pytest.approx(0.5)
    assert np.isnan(ratio(otto(ramp_while_touching=True)))
    assert np.isnan(ratio(otto(hot=0.5)))  # The higher frequency then meets the colder bath.
    assert np.isnan(ratio(otto(hot=1)))


def test_the_summary_of_an_engine_balances_its_strokes():
    results = results_of(otto())
    text = " ".join(machine_lines(results))
    assert "does work" in text
    assert "Carnot's is 0.875, and Otto's is 0.5" in text
    _, table, entropy = stroke_lines(results)
    period, hot, cold, on_system, switching = map(float, table.splitlines()[-1].split()[1:])
    assert period == 76
    assert hot + cold + on_system + switching == pytest.approx(0, abs=1e-4)
    assert switching > 0 > on_system
    assert number_after("efficiency of", text) == pytest.approx(-(on_system + switching) / hot, rel=1e-3)
    assert number_after("each cycle is", entropy) == pytest.approx(-hot / 8 - cold, rel=1e-3)


@pytest.mark.slow
def test_a_run_of_a_cycle_writes_its_strokes_and_its_figures(tmp_path):
    study = otto(hot="T") | {"sweep": {"T": [4, 8]}, "times": [0, 10, 100], "stages": ["eom"]}
    write_study(tmp_path / "s.yaml", study)
    assert "limit cycle (E) at T = 8" in run_mbo("run", "s.yaml", cwd=tmp_path).stdout
    folder = tmp_path / "results" / "s"
    rows = list(csv.reader((folder / "strokes.csv").read_text().splitlines()))[1:]
    energies = np.array([row[4:] for row in rows], float).reshape(2, 8, 5)
    assert np.abs(energies.sum(axis=(1, 2))).max() < 1e-5
    assert rows[3][1] == "'=$_{"
    assert {"protocol", "strokes", "period", "loop"} <= {path.stem for path in folder.glob("figures/*.png")}
