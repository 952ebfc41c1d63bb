"""What the summary, the table and the figures show of an interface."""

import csv
import re

import numpy as np
import pytest
from support import run_mbo, write_study

import mbo
from mbo.pipeline.admission import admit
from mbo.pipeline.in_memory import computed
from mbo.reports.crystal_lines import interface_lines, plus_minus

# One mass of 30 amu in a cube of 3 Å, with springs of 20 N/m to its neighbours, alike for x, y and z.
ONE = np.eye(3).ravel()
FORCES = {
    "cell": (3 * np.eye(3)).tolist(),
    "unit_cell": (3 * np.eye(3)).tolist(),
    "elements": ["Si"],
    "positions": [[0, 0, 0]],
    "masses": [30.0],
    "pairs": [[0, 0, 0, 0, 0], [0, 0, 1, 0, 0], [0, 0, 0, 1, 0], [0, 0, 0, 0, 1]],
    "force_constants": [(120 * ONE).tolist()] + [(-20 * ONE).tolist()] * 3,
}


def cubic(hot=300, layers=(), **more):
    return {
        "system": {"crystal": {"forces": FORCES, "direction": [0, 0, 1], "layers": list(layers)}},
        "baths": {
            "cold": {"temperature": 300, "lead": {"side": "right"}},
            "hot": {"temperature": hot, "lead": {"side": "left"}},
        },
        "tolerance": 0.03,
        **more,
    }


def classical_conductance():
    """Return that of the perfect lattice in W/(m² K), where each k has three bands that carry k_B Δω/2π."""
    phases = np.pi * (np.arange(200) + 0.5) / 200
    across = 4 * (np.sin(phases[:, None] / 2) ** 2 + np.sin(phases / 2) ** 2)
    width = np.sqrt(20 / (30 * 1.66053907e-27)) * (np.sqrt(across + 4) - np.sqrt(across)).mean()
    return 3 * 1.380649e-23 * width / (2 * np.pi) / 3e-10**2


def numbers_with_errors(study):
    text = "\n".join(interface_lines(computed(*admit(study, "landauer"))))
    return text, np.array(re.findall(r"(-?[\d.]+) ± ([\d.]+)", text), float)


def test_the_summary_gives_the_conductance_and_the_flux_within_their_errors():
    text, found = numbers_with_errors(cubic(400, statistics="classical", display={"flux": "GW/m²"}))
    expected = classical_conductance() * np.array([1e-6, -100e-9])
    assert "J/ΔT" in text and "MW/m²K" in text and "out of cold" in text
    assert (np.abs(found[:, 0] - expected) < found[:, 1]).all()
    assert (found[:, 1] < 0.031 * np.abs(expected)).all()


@pytest.mark.slow
def test_an_ensembles_error_covers_its_scatter():
    film = {"periods": 1, "masses": {"Si": {"uniform": [30, 300]}}}
    study = cubic(layers=[film], ensemble={"size": 3}, display={"conductance_per_area": "GW/(m^2 K)"})
    text, ((mean, error),) = numbers_with_errors(study)
    each = mbo.solve(study, "landauer")["conductance_per_area"].isel(bath=0, bath2=0) / 1e9
    assert "3 realisations" in text and "Flux" not in text
    assert abs(mean - each.mean()) < 0.05 * error and error > 0.95 * each.std(ddof=1) / np.sqrt(3)


def test_derived_quantities_keep_the_units_per_area():
    select = {"bath": "hot", "bath2": "hot"}
    derived = {
        "resistance": {"formula": "1 / conductance_per_area", "select": select},
        "share": {"formula": "steady_flux / (1 K) / (100 MW/m^2/K)", "select": {"bath": "hot"}},
    }
    found = mbo.solve(cubic(301, statistics="classical", derived=derived), "derived")
    assert found["resistance"].attrs["units"] == "K m^2/W" and found["share"].attrs["units"] == "1"
    assert abs(found["resistance"] * classical_conductance() - 1) < 0.03
    assert abs(found["share"] * 1e8 / classical_conductance() - 1) < 0.03


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (276.66, 1.74, "276.7 ± 1.7"),
        (1304.2, 99.9, "1304 ± 100"),
        (-3.234e11, 8.7e9, "(-3.234 ± 0.087)e+11"),
        (1.234e-5, 1.1e-7, "(1.234 ± 0.011)e-05"),
        (534.0, 243.0, "530 ± 240"),
        (-0.0, 0.0, "0"),
        (np.nan, np.nan, "nan"),
    ],
)
def test_a_value_is_written_to_the_second_digit_of_its_error(value, error, text):
    assert plus_minus(value, error) == text


@pytest.mark.slow
def test_a_run_writes_the_table_and_the_figures_of_a_crystal(tmp_path):
    film = {"periods": "n", "masses": {"Si": 60}}
    write_study(tmp_path / "s.yaml", cubic(400, [film], sweep={"n": [0, 2]}, statistics="classical"))
    run_mbo("run", "s.yaml", cwd=tmp_path)
    folder = tmp_path / "results" / "s"
    drawn = {path.stem for path in (folder / "figures").glob("*.png")}
    assert drawn == {"interface_transmission", "interface_conductance", "interface_sweep"}
    rows = list(csv.DictReader((folder / "steady.csv").read_text(encoding="utf-8").splitlines()))
    listed = [float(row["conductance_per_area [W/(m^2 K)]"]) for row in rows if row["bath"] == "hot"]
    assert abs(listed[0] / classical_conductance() - 1) < 0.03 and listed[1] < listed[0]
