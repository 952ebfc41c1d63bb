"""Expressions, tables of cases, networks and ensembles."""

import csv
import json

import numpy as np
import pytest
import xarray as xr
from support import DRUDE, bath, dimer, error, natural, run_mbo, write_study

import mbo


def potential_of(study):
    return mbo.solve(study, "model")["potential_band"].values


def disordered(size, **more):
    chain = {"modes": 5, "mass": {"uniform": [0.5, 1.5]}, "spring": {"normal": [1, 0.1]}}
    baths = {
        name: {"temperature": temperature, "spectrum": DRUDE, "friction": {mode: 0.4}}
        for name, temperature, mode in (("hot", "T", 1), ("cold", 0.2, -1))
    }
    top = {"ensemble": {"size": size, "seed": 4}, "sweep": {"T": [0.5, 1, 2]}}
    return {"units": "natural", "system": {"chain": chain}, "baths": baths} | top | more


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1 + 2 * a", 7),
        ("2 ** a / 4", 2),
        ("-(1 - a) ** 2 + 5", 1),
        ("max(1, sqrt(a + 6))", 3),
        ("cos(pi) + a", 2),
    ],
)
def test_arithmetic(text, value):
    study = natural([1], [[text]], {"a": bath(1, [0.1])}, parameters={"a": "b + 1", "b": 2})
    assert potential_of(study).item() == pytest.approx(value, rel=1e-14)


@pytest.mark.parametrize(
    "text",
    ["__import__('os')", "a.real", "9 ** 9 ** 9", "(" * 300 + "1" + ")" * 300, "1 +", "loop + 1", "a[0]"],
)
def test_what_is_no_arithmetic_is_refused_with_its_key(text):
    with pytest.raises(mbo.StudyError, match=r"potential|loop"):
        mbo.solve(
            natural([1], [[text]], {"a": bath(1, [0.1])}, parameters={"a": 1, "loop": "2 * loop"}), "model"
        )


def test_units_are_converted_and_checked():
    study = dimer(hot="300 K + 2 meV") | {"units": "spectroscopic"}
    assert error(mbo.solve(study, "model")["bath_temperature"][0], 300 + 2e-3 / 8.617333262e-5) < 1e-9
    with pytest.raises(mbo.StudyError, match=r"times\.stop"):
        mbo.solve(study | {"times": {"stop": "300 K + 2 meV", "num": 3}}, "model")


def test_a_point_without_a_value_gets_a_status():
    found = mbo.solve(dimer(bond="sqrt(x) / 2", sweep={"x": [-1, 0.25]}), "landauer")
    assert found["status"].values[0].startswith("undefined")
    assert np.isnan(found["steady_current"][0]).all()
    assert error(found["steady_current"][1], mbo.solve(dimer(), "landauer")["steady_current"]) < 1e-10


def test_a_formula_is_the_kind_that_it_spells():
    formula = {"kind": "formula", "formula": "c * omega / (c**2 + omega**2)"}
    found = mbo.solve(dimer(formula, parameters={"c": 3}), "eom")["steady_current"]
    assert error(found, mbo.solve(dimer(DRUDE), "eom")["steady_current"]) < 1e-6


def test_a_lattice_is_the_network_of_its_bonds():
    bonds = [[1, 2], [3, 4], [5, 6], [1, 3], [2, 4], [3, 5], [4, 6]]
    sites = {"mass": "1 + u / 10", "spring": 2, "pinning": 0.1}
    study = dimer() | {
        "baths": {"a": {"each": "1..2", "temperature": "u", "spectrum": DRUDE, "friction": 0.1}}
    }
    lattice, network = (
        mbo.solve(study | {"system": system}, "landauer")["steady_current"]
        for system in (
            {"lattice": sites | {"shape": [3, 2], "ends": "free"}},
            {"network": sites | {"modes": 6, "bonds": bonds}},
        )
    )
    assert lattice["bath"].values.tolist() == ["a1", "a2"]
    assert error(lattice, network) < 1e-12


def test_a_larger_ensemble_keeps_the_first_draws():
    few, many = (mbo.solve(disordered(size), "model")["mass"] for size in (3, 400))
    assert (few == many.sel(realisation=[1, 2, 3])).all()
    assert (many.std("T") < 1e-15).all()
    assert abs(many.mean() - 1) < 0.02
    assert abs(many.std() - 12**-0.5) < 0.02


def test_the_stored_study_is_a_study():
    first = mbo.solve(disordered(3), "landauer")
    again = mbo.solve(json.loads(first.attrs["study"]), "landauer")
    assert error(again["steady_current"], first["steady_current"]) < 1e-13


def rows_of(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_an_ensemble_is_averaged_in_the_table_the_summary_and_a_plot(tmp_path):
    plots = {"flow": {"y": "steady_current", "x": "T", "select": {"bath": "hot"}}}
    write_study(tmp_path / "s.yaml", disordered(6, plots=plots, stages=["landauer"]))
    said = run_mbo("run", "s.yaml", "--chunk-size", 4, cwd=tmp_path).stdout
    values = mbo.solve(disordered(6), "landauer")["steady_current"].sel(bath="hot").values[0]
    expected = [values.mean(), values.std(ddof=1) / 6**0.5, np.exp(np.log(values).mean())]
    names = ("_mean", "_standard_error", "_geometric_mean")
    row = rows_of(tmp_path / "results/s/steady.csv")[0]
    assert error([float(row[f"steady_current_landauer{name} [E^2/hbar]"]) for name in names], expected) < 1e-9
    *_, spread, geometric, mean = rows_of(tmp_path / "results/s/figures/flow.csv")[0].values()
    assert error(list(map(float, (mean, spread, geometric))), expected) < 1e-9
    assert f"{expected[0]:.5e}" in said


def test_cases_move_together_and_a_parameter_can_be_set(tmp_path, mbo_here):
    (tmp_path / "cases.csv").write_text("name,k,T\nweak,0.1,0.5\nstrong,0.25,0.8\n")
    plots = {"flow": {"y": "steady_current", "x": "k"}}
    study = dimer(hot="T", cold="T0", bond="k", sweep={"case": {"table": "cases.csv"}}, parameters={"T0": 9})
    write_study(tmp_path / "s.yaml", study | {"plots": plots, "stages": ["landauer"]})
    run_mbo("run", "s.yaml", "--set", "T0=0.15", cwd=tmp_path)
    found = xr.load_dataset(tmp_path / "results/s/landauer.nc")["steady_current"]
    assert found["name"].values.tolist() == ["weak", "strong"]
    assert error(found.sel(case=2), mbo.solve(dimer(), "eom")["steady_current"]) < 1e-9
    assert rows_of(tmp_path / "results/s/steady.csv")[-1]["name [1]"] == "strong"
    assert rows_of(tmp_path / "results/s/figures/flow.csv")[-1]["k [E]"] == "0.25"
    mbo_here("reproduce", "results/s/landauer.nc")
