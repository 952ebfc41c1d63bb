"""Derived quantities, held to the same arithmetic done by hand on the stages that they come from."""

import csv
import json

import numpy as np
import pytest
import xarray as xr
from scipy import constants
from support import run_mbo

import mbo
from mbo.errors import StudyError
from mbo.pipeline.admission import admit
from mbo.pipeline.catalogue import identities

DRUDE = {"kind": "drude", "cutoff": 3}
WAVENUMBER = 100 * constants.h * constants.c  # in joules


def natural(derived=None, **keys):
    """A dimer whose current peaks where the second mode is in resonance with the first, near w = 1."""
    return {
        "units": "natural",
        "sweep": {"w": [1.3, 0.6, 1.0, 0.8, 2.0], "T": [1.0, 0.5, 2.5]},
        "system": {"frequencies": [1, "w"], "potential": [[1, 0.1], [0.1, "w"]]},
        "baths": {
            "hot": {"temperature": "T", "spectrum": DRUDE, "coupling": [0.1, 0]},
            "cold": {"temperature": 0.3, "spectrum": DRUDE, "coupling": [0, 0.1]},
        },
        **({"derived": derived} if derived else {}),
        **keys,
    }


def physical(derived):
    spectrum = {"kind": "drude", "cutoff": 600}
    return {
        "parameters": {"T0": 200, "w0": "300 cm^-1"},
        "sweep": {"T": [300, 250, 400]},
        "system": {"frequencies": ["w0"], "potential": [["w0"]]},
        "baths": {
            "hot": {"temperature": "T", "spectrum": spectrum, "coupling": [10]},
            "cold": {"temperature": "T0", "spectrum": spectrum, "coupling": [10]},
        },
        "stages": ["landauer"],
        "derived": derived,
    }


FLOW = {"flow": {"formula": "steady_current", "select": {"bath": "hot"}}}
OPTIMA = FLOW | {
    "fano": "current_noise / steady_current",
    **{kind: {"formula": "flow", kind: "w"} for kind in ("max", "min", "argmax", "argmin", "sum", "mean")},
    "at_best": {"formula": "fano", "select": {"bath": "hot", "w": "argmax"}},
    "hottest": {"formula": "flow", "max": "T"},
    "best_T": {"formula": "max", "argmax": "T"},
    "peak": {"formula": "hottest", "max": "w"},
    "at_both": {"formula": "flow", "select": {"T": "best_T", "w": "argmax"}},
    "slope": {"formula": "w**2 * T", "gradient": "w"},
    "own": {"formula": "conductance", "select": {"bath2": "bath", "T": 0.5}},
    "balance": {"formula": "eom.steady_current", "select": {"bath": ["cold", "hot"]}, "sum": "bath"},
}


def test_selections_and_reductions_on_an_unsorted_and_uneven_grid():
    tree = mbo.solve(natural(OPTIMA))
    found, landauer = tree["derived"], tree["landauer"]
    flow = landauer["steady_current"].sel(bath="hot", drop=True)
    fano = landauer["current_noise"] / landauer["steady_current"]
    xr.testing.assert_allclose(found["fano"], fano)
    for kind in ("max", "min", "sum", "mean"):
        xr.testing.assert_allclose(found[kind], getattr(flow, kind)("w"), atol=0)
    assert found["argmax"].values.tolist() == [1.0] * 3 and found["argmin"].values.tolist() == [2.0] * 3
    np.testing.assert_allclose(found["at_best"], fano.sel(bath="hot", w=1.0))
    assert found["at_both"] == flow.max()
    np.testing.assert_allclose(found["slope"], 2 * found["w"] * found["T"])
    np.testing.assert_allclose(found["own"], np.einsum("wbb->wb", landauer["conductance"].sel(T=0.5)))
    assert abs(found["balance"]).max() < 1e-10
    assert [found[name].attrs["units"] for name in ("fano", "best_T")] == ["E", "E/k_B"]
    assert not found["max_flag"].any() and (found["min_flag"] == 3).all() and found["at_both_flag"] == 3
    assert "minimum for min lies at the edge" in found.attrs["notes"]
    assert "for max " not in found.attrs["notes"]
    assert found["peak_flag"] == 3 and "for peak " not in found.attrs["notes"]  # it is T that needs widening


def test_an_unstable_point_is_left_out_of_an_optimum_and_spoils_a_mean():
    derived = FLOW | {kind: {"formula": "flow", kind: "w"} for kind in ("argmax", "mean", "gradient")}
    derived["there"] = {"formula": "T * w", "select": {"w": "argmax"}}
    study = natural(derived, sweep={"w": [1.0, 0.05, 0.7, 1.3, 1.6], "T": [1.0]})
    found = mbo.solve(study, "derived").isel(T=0)
    assert found["flow_flag"].values.tolist() == [0, 2, 0, 0, 0]
    assert found["argmax"] == 1 and found["argmax_flag"] == found["there_flag"] == 2
    assert np.isnan(found["mean"]) and found["mean_flag"] == 2
    assert np.isnan(found["gradient"]).values.tolist() == [False, True, True, False, False]
    assert found["gradient_flag"].values.tolist() == [0, 2, 2, 0, 0]


def test_physical_units_are_worked_out():
    derived = FLOW | {
        "fano": "current_noise / steady_current",
        "secant": "flow / (T - T0)",
        "curved": {"formula": "secant", "gradient": "T"},
        "quantum": "pi * k_B**2 * T / (6 * hbar)",
        "occupied": "coth(w0 / (2 * T))",
        "shifted": "flow + 2 nW",
    }
    tree = mbo.solve(physical(derived))
    found, landauer, T = tree["derived"], tree["landauer"], np.array([300, 250, 400])
    units = [found[name].attrs["units"] for name in derived]
    assert units == ["W", "cm^-1", "W/K", "W/K^2", "W/K", "1", "W"]
    flow = landauer["steady_current"].sel(bath="hot").values
    fano = landauer["current_noise"] / landauer["steady_current"]
    np.testing.assert_allclose(found["fano"] * WAVENUMBER, fano)
    np.testing.assert_allclose(found["secant"], flow / (T - 200))
    np.testing.assert_allclose(found["curved"], np.polyval(np.polyder(np.polyfit(T, flow / (T - 200), 2)), T))
    np.testing.assert_allclose(found["quantum"], np.pi**2 * constants.k**2 * T / (3 * constants.h))
    np.testing.assert_allclose(found["occupied"], 1 / np.tanh(300 * WAVENUMBER / (2 * constants.k * T)))
    np.testing.assert_allclose(found["shifted"], flow + 2e-9)
    assert (found["flow_flag"] == 1).all() and not found["quantum_flag"].any()  # only one method ran


def test_lengths_cases_and_times():
    study = natural(
        {
            "last": {"formula": "occupation * exp(-time / 2)", "select": {"mode": 3, "time": 1}},
            "all": "occupation",
            "best": {"formula": "steady_current", "select": {"bath": "hot", "N": 2}, "argmax": "T"},
        },
        sweep={"N": [2, 3], "case": [{"T": 2.0}, {"T": 1.0}]},
        system={"chain": {"modes": "N", "frequency": 1, "bond": -0.2}},
        times=[0, 1],
    )
    study["baths"]["hot"]["coupling"], study["baths"]["cold"]["coupling"] = {1: 0.1}, {-1: 0.1}
    tree = mbo.solve(study)
    found, occupation = tree["derived"], tree["observables"]["occupation"]
    np.testing.assert_allclose(found["all"], occupation)
    np.testing.assert_allclose(found["last"], occupation.sel(mode=3, time=1) * np.exp(-0.5))
    assert found["best"] == 2 and found["best_flag"] == 3


@pytest.mark.parametrize(
    ("make", "entry", "message"),
    [
        (natural, "steady_curent", "Did you mean steady_current"),
        (natural, "steady_current + 2 * current_noise", r"E\^2/hbar meets one in E\^3/hbar"),
        (natural, "exp(steady_current)", "needs a plain number"),
        (natural, "x + 1", "not defined yet"),
        (natural, "max(steady_current)", "Along a dimension"),
        (natural, {"formula": "steady_current", "max": "Tt"}, "no dimension"),
        (natural, {"formula": "steady_current", "argmax": "bath"}, "needs numbers"),
        (natural, {"formula": "steady_current", "select": {"bath": "hott"}}, "Did you mean hot"),
        (natural, {"formula": "steady_current", "max": "w", "min": "T"}, "a quantity for each"),
        (physical, "conductance + T", "W/K meets one in K"),
        (physical, "T - 300", "Give each number its unit"),
        (physical, "eom.steady_current", "Add it to stages"),
    ],
)
def test_a_mistake_is_refused_with_its_key_and_a_fix(make, entry, message):
    with pytest.raises(StudyError, match=rf"derived\.x.*{message}"):
        admit(make({"x": entry}))


def test_editing_a_quantity_or_its_parameter_changes_only_its_own_stage():
    def fingerprints(study, **overrides):
        return {
            name: each["fingerprint"] for name, each in identities(*admit(study, None, overrides)).items()
        }

    study = natural({"x": "steady_current**p / T"}, parameters={"p": 2})
    first, second = fingerprints(study), fingerprints(study, p=3)
    assert first.pop("derived") != second.pop("derived")
    assert first == second == fingerprints(natural())


@pytest.mark.parametrize("study", [natural(OPTIMA), physical({"x": "steady_current / (T - T0) / w0"})])
def test_the_resolved_form_reads_as_itself(study):
    resolved = admit(study)[0]
    assert admit(json.loads(resolved.to_json()))[0].derived == resolved.derived


def test_the_new_functions_and_a_parameter_with_the_name_of_one():
    formula = "cosh * cosh(1) + sinh(1) + tan(1) + atan(1) + coth(1)"
    study = natural(parameters={"cosh": 2})
    study["baths"]["cold"]["temperature"] = formula
    expected = 2 * np.cosh(1) + np.sinh(1) + np.tan(1) + np.pi / 4 + np.cosh(1) / np.sinh(1)
    assert admit(study)[0].baths["cold"].temperature == pytest.approx(expected)


@pytest.mark.slow
def test_a_run_stores_tabulates_draws_and_reproduces_them(tmp_path):
    derived = FLOW | {"least": {"formula": "flow", "min": "w"}}
    (tmp_path / "s.yaml").write_text(json.dumps(natural(derived)))
    run = run_mbo("run", "s.yaml", "--chunk-size", "10", cwd=tmp_path)
    folder = tmp_path / "results" / "s"
    assert "least = " in run.stdout and (folder / "figures" / "derived_least.png").is_file()
    flow = xr.load_dataset(folder / "landauer.nc")["steady_current"].sel(bath="hot")
    rows = list(csv.DictReader((folder / "derived.csv").read_text().splitlines()))[-3:]
    np.testing.assert_allclose([float(row["value"]) for row in rows], flow.min("w"))
    row = next(csv.DictReader((folder / "steady.csv").read_text().splitlines()))
    assert (row["flow_flag"], row["least_flag"]) == ("ok", "at the edge")
    assert "reproduced." in run_mbo("reproduce", folder / "derived.nc", cwd=tmp_path).stdout
