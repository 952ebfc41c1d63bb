"""`mbo.prepare` gives what `mbo.solve` gives for a study with the same values typed in."""

import json
import pickle
import shutil
import warnings

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import differential_evolution, minimize_scalar
from support import DRUDE, ROOT, bath, brownian, chain, dimer, error, interface, natural, table

import mbo
from mbo.pipeline.engine import compute

DATA = ROOT / "config" / "examples" / "data"
TIMES = {"stop": 4, "num": 3}
CHAIN = {"modes": "n", "frequency": 1.0, "bond": "-0.2 * x"}
OTTO = natural(
    [1],
    [["w**2"]],
    {"only": bath(1, [0.5], DRUDE, True) | {"switch": "touch"}},
    protocol={"strokes": [{"duration": "x", "to": {"w": "2 * x", "touch": 0.5}}]},
    times={"stop": "x", "num": 2},
)
# Each kind of parameter has a study in x, a stage, and the study's further parameters.
KINDS = {
    "bond": (dimer(bond="0.25 * x"), "landauer", {}),
    "coupling": (dimer(strength="0.2 * x"), "dif", {}),
    "temperature": (dimer(hot="x"), "eom", {}),
    "spectrum": (dimer(brownian("x", "4 * x")), "landauer", {}),
    "dependent": (dimer(hot="twice", cold="x / 4"), "landauer", {"twice": "2 * x"}),
    "initial": (dimer(initial={"position": ["x", 0]}, times=TIMES), "eom", {}),
    "times": (dimer(times={"stop": "4 * x", "num": 3}), "eom", {}),
    "size": (chain(2) | {"system": {"chain": CHAIN}}, "landauer", {"n": 3}),
    "grid": (
        dimer(hot="T", sweep={"T": {"start": "x", "stop": 2, "num": 3, "label": "hot"}}),
        "landauer",
        {},
    ),
    "ensemble": (dimer(bond="b", ensemble={"size": 2}), "landauer", {"b": {"uniform": [0, "0.2 * x"]}}),
    "derived": (dimer(derived={"scaled": "x * landauer.steady_current"}), "derived", {}),
}
SLOW_KINDS = {
    "fitted": (dimer({"kind": "ohmic", "cutoff": "x"}), "eom", {}),
    "drive": (dimer(drive={"frequency": "3 * x", "terms": [{"potential": [[0.02, 0], [0, 0]]}]}), "eom", {}),
    "protocol": (OTTO, "eom", {"w": "x", "touch": 1}),
}


def typed_in(study, **values):
    return study | {"parameters": study["parameters"] | values}


def assert_same_as_solve(prepared, study, stage, **values):
    xr.testing.assert_identical(prepared(**values), mbo.solve(typed_in(study, **values), stage))


@pytest.mark.parametrize(
    "kind", [*KINDS, *(pytest.param(kind, marks=pytest.mark.slow) for kind in SLOW_KINDS)]
)
def test_each_kind_of_parameter_gives_what_solve_gives(kind):
    study, stage, further = (KINDS | SLOW_KINDS)[kind]
    study = study | {"parameters": {"x": 1.0} | further}
    prepared = mbo.prepare(study, stage)

    @settings(max_examples=3, derandomize=True, deadline=None, database=None)
    @given(st.floats(0.6, 1.4), st.integers(2, 5))
    def agrees(x, modes):
        assert_same_as_solve(prepared, study, stage, x=x, **{"n": modes} if "n" in further else {})

    agrees()
    assert_same_as_solve(prepared, study, stage)


def without_readers(monkeypatch):
    monkeypatch.setattr("mbo.pipeline.prepared.admit_trial", None)


@pytest.mark.parametrize("kind", ["bond", "coupling", "temperature", "spectrum", "dependent", "initial"])
def test_new_numbers_need_no_second_reading(kind, monkeypatch):
    study, stage, further = KINDS[kind]
    study = study | {"parameters": {"x": 1.0} | further, "derived": {"J": "2 * landauer.steady_current"}}
    prepared = mbo.prepare(study, stage)
    prepared(x=0.7)
    without_readers(monkeypatch)
    assert_same_as_solve(prepared, study, stage, x=1.3)


@pytest.mark.parametrize("name", ["{0}", "1e+40", 'a" 2e+40 }'])
def test_a_name_that_looks_like_a_place_for_a_number_stays_in_the_stored_study(name, monkeypatch):
    study = dimer(bond="b", hot="x", parameters={"x": 2, "b": 0.1})
    study["baths"][name] = study["baths"].pop("cold")
    prepared = mbo.prepare(study, "landauer")
    prepared(x=2.5, b=0.2)
    without_readers(monkeypatch)
    assert_same_as_solve(prepared, study, "landauer", x=3, b=1e-5)


def test_new_numbers_reach_every_point_of_a_sweep(monkeypatch):
    study = dimer(bond="b", hot="x", sweep={"b": [0.1, 0.2]}, parameters={"x": 2})
    prepared = mbo.prepare(study, "landauer")
    prepared(x=2)["steady_current"].attrs.clear()
    without_readers(monkeypatch)
    assert_same_as_solve(prepared, study, "landauer", x=3)


@pytest.mark.parametrize(
    ("study", "stage", "values"),
    [
        (dimer(hot="x", cold=0.5), "fourier", [0.7, 0.5, 0.8]),  # equilibrium has more variables
        (natural([1, 1], [[1, 0.2], [0.2, 1]], {"one": bath(1, [0.1, "x"])}), "model", [0.1, 0, 0.2]),
        (dimer(hot="x", derived={"scaled": "x * landauer.steady_current"}), "derived", [0.7, 0.8]),
    ],
)
def test_a_value_that_changes_more_than_a_number_gives_what_solve_gives(study, stage, values):
    study = study | {"parameters": {"x": 1}}
    prepared = mbo.prepare(study, stage)
    for x in values:
        assert_same_as_solve(prepared, study, stage, x=x)


@pytest.mark.parametrize(
    ("study", "bad", "reason"),
    [
        (dimer(hot="x - 0.05"), 0.01, "is negative"),
        (dimer(brownian("x")), 1e-20, "differs from the system's frequencies"),
        (natural([1, 1], [[1, "x"], [0.1, 1]], {"one": bath(1, [0.1, 0])}), 0.2, "not symmetric"),
        (natural([1, 1], np.eye(2), {"one": bath(1, [[0.2, "x"], ["x", 0.2]])}), 0.3, "semi-definite"),
    ],
)
def test_new_numbers_are_checked_after_good_ones(study, bad, reason):
    prepared = mbo.prepare(study | {"parameters": {"x": 0.1}}, "model")
    assert prepared(x=0.1)["status"] == "ok"
    assert reason in prepared(x=bad)["status"].item()


def junction(**more):
    spectrum = brownian(1600, 6400)
    baths = {"L": bath("T", [320, 0], spectrum), "R": bath(275, [0, 320], spectrum)}
    system = {"frequencies": [1600, 1600], "potential": [[1600, "V"], ["V", 1600]]}
    return {"parameters": {"T": "400 K", "V": 500}, "system": system, "baths": baths} | more


def test_values_may_be_numpy_scalars_or_have_units():
    prepared = mbo.prepare(junction(), "landauer")
    expected = mbo.solve(typed_in(junction(), T=373.25), "landauer")["steady_current"]
    for value in (np.float32(373.25), np.array(373.25), xr.DataArray(373.25), "373.25 K", "100.1 °C"):
        result = prepared(T=value, V=np.int64(500))
        np.testing.assert_allclose(result["steady_current"], expected, rtol=1e-12)
    assert json.loads(result.attrs["study"])["parameters"] == {"T": "100.1 °C", "V": 500}


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"TT": 300}, "no parameter 'TT'.*The parameters are T, V"),
        ({"T": [300, 400]}, "expected one number"),
        ({"T": None}, "expected one number"),
        ({"T": 1j}, "expected one number"),
        ({"T": "300 kg"}, "kg"),
        ({"T": "warm"}, "not a number"),
    ],
)
def test_a_mistake_in_the_call_is_an_error(values, message):
    with pytest.raises(mbo.StudyError, match=message):
        mbo.prepare(junction(), "landauer")(**values)


def test_a_parameter_that_nothing_uses_is_an_error():
    with pytest.raises(mbo.StudyError, match="never used"):
        mbo.prepare(typed_in(junction(), idle=1), "landauer")(idle=2)


@pytest.mark.parametrize("stage", ["landauer", "eom", "comparison", "derived"])
@pytest.mark.parametrize(
    ("values", "reason"),
    [
        ({"V": 1700}, "unstable: V is not positive definite"),
        ({"V": 1500}, "unstable: the baths soften"),
        ({"T": -5}, "invalid: .*-5 is negative"),
        ({"T": "-5 K"}, "invalid: .*is negative"),
        ({"V": np.nan}, "invalid: .*nan is not a finite number"),
        ({"V": 1e300}, "invalid: .*too large"),
    ],
)
def test_a_point_with_no_result_gives_nan_and_its_reason(stage, values, reason):
    prepared = mbo.prepare(junction(derived={"twice": "2 * steady_current"}), stage)
    result, usual = prepared(**values), prepared()
    assert result["status"].str.match(reason)
    assert usual["status"] == "ok"
    assert {name: result[name].dims for name in result} == {name: usual[name].dims for name in usual}
    if stage == "comparison":
        assert result["verdict"] != usual["verdict"]
    else:
        assert result["twice" if stage == "derived" else "steady_current"].isnull().all()


def test_a_stage_with_no_status_gets_one_if_it_has_no_result():
    curves = mbo.prepare(junction(), "transport_curves")(V=1700)
    assert curves["status"] == "unstable: V is not positive definite"
    assert curves["spectral_current"].isnull().all()


def test_a_model_that_is_unstable_everywhere_has_no_curves():
    study = dimer()
    study["system"]["pairing"] = [[1, 2, 3.0]]
    with pytest.warns(mbo.AccuracyWarning, match="no steady state"):
        curves = mbo.solve(study, "transport_curves")
    for name in ("spectral_current", "running_current", "linear_conductance"):
        assert curves[name].isnull().all()


def test_a_value_out_of_range_is_no_error_if_its_default_has_another_unit():
    study = typed_in(junction(), c="0.04 eV")
    study["baths"]["L"]["coupling"] = [["c", 100], [100, 100]]
    assert "not positive semi-definite" in mbo.prepare(study, "landauer")(c=50)["status"].item()


def test_a_refused_value_is_recorded_and_fills_the_sweep():
    study = dimer(brownian("x"), hot="T", sweep={"T": [1, 2]}, parameters={"x": 1})
    result = mbo.prepare(study, "landauer")(x=-1)
    assert result["status"].str.contains("must be above 0").sum() == 2
    assert json.loads(result.attrs["parameters"]) == {"x": -1}
    assert "study" not in result.attrs


def test_the_status_of_derived_quantities_has_only_their_dimensions():
    swept = dimer(bond="b", sweep={"b": [0.2, 1.5]})
    current = {"formula": "landauer.steady_current", "select": {"bath": "hot"}}
    assert list(mbo.solve(swept | {"derived": {"J": current}}, "derived")["status"] == "ok") == [True, False]
    assert mbo.solve(swept | {"derived": {"J": current | {"max": "b"}}}, "derived")["status"].item() == "ok"


@pytest.mark.parametrize("values", [{"x": 0.8}, {"x": -1}])
def test_calls_share_nothing_that_can_be_changed(values):
    temperatures = np.array([1.0, 2.0])
    sweep = {"T": temperatures, "case": [{"b": 0.1}, {"b": 0.2}]}
    study = dimer(hot="T", cold="x", bond="b", sweep=sweep, parameters={"x": 1}, times=[0, 1])
    prepared = mbo.prepare(study, "eom")
    first, second = prepared(**values), prepared(**values)
    expected = pickle.loads(pickle.dumps(first))
    temperatures += 1
    for variable in (*first.variables.values(), *second.variables.values()):
        variable.attrs.clear()
        if variable.values.flags.writeable:
            variable.values[...] = 0
    first.attrs.clear()
    xr.testing.assert_identical(prepared(**values), expected)


def test_data_files_are_read_once_and_travel_with_a_pickle(tmp_path):
    folder = shutil.copytree(DATA / "alkane-C2", tmp_path / "data")
    omega = np.linspace(0, 4000, 30)
    np.savetxt(folder / "spectrum.txt", np.column_stack([omega, omega / 4000 * (1 - omega / 4000) ** 2]))
    (folder / "cases.csv").write_text("T\n300\n310\n")
    spectrum = {"kind": "table", "file": str(folder / "spectrum.txt")}
    contact = {"temperature": "T", "spectrum": spectrum, "atoms": ["first Au"], "spring": "k"}
    study = {
        "parameters": {"k": "1 eV/Å^2"},
        "sweep": {"case": {"table": str(folder / "cases.csv")}},
        "system": {"structure": {"file": str(folder / "hessian")}},
        "baths": {"only": contact},
    }
    prepared, expected = mbo.prepare(study, "model"), mbo.solve(typed_in(study, k="20 N/m"), "model")
    shutil.rmtree(folder)
    for function in (prepared, prepared, pickle.loads(pickle.dumps(prepared))):
        xr.testing.assert_identical(function(k="20 N/m"), expected)


@pytest.mark.slow
def test_a_crystal_gives_what_solve_gives():
    study = interface(mass="m", left="T", parameters={"m": 72.63, "T": 300})
    assert_same_as_solve(mbo.prepare(study, "landauer"), study, "landauer", m=50, T=320)


@pytest.mark.slow
def test_the_surface_of_an_electrode_is_computed_once(monkeypatch):
    electrode = {"file": str(DATA / "gold.yaml"), "direction": [1, 1, 1], "normal": [0, 0, 1]}
    contact = {"temperature": 300, "electrode": electrode, "atoms": ["first Au"], "spring": "k"}
    system = {"structure": {"file": str(DATA / "alkane-C2" / "hessian")}}
    study = {"parameters": {"k": "1 eV/Å^2"}, "system": system, "baths": {"gold": contact}}
    prepared, expected = mbo.prepare(study, "model"), mbo.solve(typed_in(study, k="20 N/m"), "model")
    prepared()
    monkeypatch.setattr("mbo.stages.surface.fit_surface", None)
    xr.testing.assert_identical(prepared(k="20 N/m"), expected)


def test_stages_upstream_are_kept_until_a_value_touches_them(monkeypatch):
    study = dimer(hot="T", initial={"position": ["x", 0]}, times=TIMES, parameters={"T": 1, "x": 1})
    prepared, solved = mbo.prepare(study, "eom"), []
    expected = [mbo.solve(typed_in(study, T=hot, x=2), "eom") for hot in (1, 2)]
    prepared()

    def recording(stage, layout, *more, **options):
        solved.append(layout.stage)
        return compute(stage, layout, *more, **options)

    monkeypatch.setattr("mbo.pipeline.in_memory.compute", recording)
    xr.testing.assert_identical(prepared(x=2), expected[0])
    assert solved == ["eom"]
    xr.testing.assert_identical(prepared(x=2, T=2), expected[1])
    assert solved == ["eom", "model", "decomposition", "eom"]


def test_a_doubt_is_raised_once_for_each_line_and_kept_in_every_dataset():
    rippled = table([0, 1, 2, 3, 4], [0, 1, 0.5, -1e-4, 0])
    prepared = mbo.prepare(dimer(rippled, hot="T", strength=0.1, parameters={"T": 1}), "model")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        results = [prepared(T=temperature) for temperature in (1, 2, 3)]
        prepared(T=4)
    assert [str(each.message)[:21] for each in caught] == ["With T = 1: The table", "With T = 4: The table"]
    assert {(each.category, each.filename) for each in caught} == {(mbo.AccuracyWarning, __file__)}
    assert [result.attrs["warning_causes"] for result in results] == ["ripple"] * 3


class Misfit:
    """The squared relative distance from the current that the bond 0.3 carries. It can be pickled."""

    def __init__(self):
        self.prepared = mbo.prepare(dimer(bond="b", parameters={"b": 0.1}), "landauer")
        self.target = mbo.solve(dimer(bond=0.3), "landauer")["steady_current"].values[0]
        self.statuses = set()

    def __call__(self, bond):
        result = self.prepared(b=np.squeeze(bond))
        self.statuses.add(result["status"].item().partition(":")[0])
        misfit = (result["steady_current"].values[0] / self.target - 1) ** 2
        return np.nan_to_num(misfit, nan=1e3 + np.squeeze(bond))


def test_an_optimiser_crosses_an_unstable_region():
    misfit = Misfit()
    best = minimize_scalar(misfit, bounds=(0, 3), method="bounded")
    assert misfit.statuses == {"ok", "unstable"}
    assert best.x == pytest.approx(0.3, abs=1e-4)


@pytest.mark.slow
def test_an_optimiser_can_have_workers():
    options = {"workers": 2, "updating": "deferred", "popsize": 8, "maxiter": 10, "seed": 0}
    assert differential_evolution(Misfit(), [(0, 3)], **options).x == pytest.approx([0.3], abs=1e-4)


def test_a_swept_name_as_a_keyword_gets_advice_that_works():
    with pytest.raises(mbo.StudyError, match="move it from sweep to parameters"):
        mbo.prepare(dimer(hot="T", sweep={"T": [0.5, 0.8]}), "landauer")(T=0.6)
    moved = mbo.prepare(dimer(hot="T", parameters={"T": 0.5}), "landauer")(T=0.6)
    assert error(moved["steady_current"], mbo.solve(dimer(hot=0.6), "eom")["steady_current"].values) < 1e-8
