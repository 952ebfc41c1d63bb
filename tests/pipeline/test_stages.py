"""What holds of every stage, and the stage that stores the model."""

from collections import Counter

import numpy as np
import pytest
import xarray as xr
from support import ROOT, chain, dimer, error

import mbo
from mbo.datasets.declaration import Stage
from mbo.datasets.variables import declare
from mbo.pipeline.catalogue import STAGES, layout_of, stage_named
from mbo.stages import model
from mbo.study.units import Units


def test_a_dataset_is_the_one_that_the_public_constructor_of_xarray_makes():
    cases = {"table": [{"T": 0.5, "b": 0.1}, {"T": 0.8, "b": 0.2}]}
    for stage in ("model", "eom"):
        ours = mbo.solve(dimer(hot="T", bond="b", sweep={"case": cases}, times=[1, 2]), stage)
        parts = [
            {name: (array.dims, array.values, array.attrs) for name, array in group.items()}
            for group in (ours.data_vars, ours.coords)
        ]
        public = xr.Dataset(*parts, ours.attrs)
        xr.testing.assert_identical(ours, public)  # This also tests the invariants of a dataset.
        assert (
            "T" in ours.coords and ours.sizes == public.sizes and set(ours.xindexes) == set(public.xindexes)
        )


def test_solve_returns_every_stage_and_computes_each_once(monkeypatch):
    calls, study = Counter(), dimer(hot="T", sweep={"T": [0.5, 0.8]}, times=[1])
    alone = mbo.solve(study, "eom")
    for name in STAGES:
        stage = stage_named(name)

        def counted(inputs, name=name, compute=stage.compute):
            calls[name] += 1
            return compute(inputs)

        monkeypatch.setitem(vars(stage), "compute", counted)
    tree = mbo.solve(study)
    assert isinstance(tree, xr.DataTree) and set(tree.children) == set(STAGES) - {
        "spectral",
        "surface",
        "wave_vectors",
        "heat_per_area",
        "mode_currents",
        "density",
        "approximations",
        "derived",
        "equilibrium",
        "cycle_curves",
    }
    assert calls == dict.fromkeys(tree.children, 1)
    xr.testing.assert_identical(tree["eom"].to_dataset(), alone)


def test_the_model_stage_holds_the_model():
    found = mbo.solve(chain("N", sweep={"N": [2, 3]}), "model")
    assert found["potential_band"].sel(N=3).values.tolist() == [[1, -0.3], [1, -0.3], [1, 0]]
    assert found["support"].sel(bath="right", site=1).values.tolist() == [2, 3]
    assert found["coupling"].sel(N=2).values.ravel().tolist() == [0.25, 0.15]
    assert found["bath_temperature"].sel(N=2).values.tolist() == [1.0, 0.3]


@pytest.mark.parametrize("stage", ["eom", "dif", "landauer"])
def test_the_methods_take_the_stored_model_and_not_the_study(stage, monkeypatch):
    expected = mbo.solve(dimer(hot=1.6, cold=0.3, bond=0.5), stage)["steady_current"]

    compute = model.STAGE.compute

    def altered(inputs):
        found = compute(inputs)
        return found | {
            "bath_temperature": 2 * found["bath_temperature"],
            "potential_band": found["potential_band"] * [1, 2],
        }

    monkeypatch.setitem(vars(model.STAGE), "compute", altered)
    assert error(mbo.solve(dimer(), stage)["steady_current"], expected) < 1e-12


@pytest.mark.parametrize("name", ["coupling", "offset", "site", "mass"])
def test_a_swept_name_wins_over_a_later_variable(name):
    study = dimer(strength=name, sweep={name: [0.1, 0.2]})
    study["system"] = {"masses": [1, 2], "force_constants": [[1, 0.2], [0.2, 2]]}
    stored = mbo.solve(study)["model"]
    assert stored[name].values.tolist() == [0.1, 0.2] and f"{name}_" in stored.variables
    assert np.isfinite(mbo.solve(study, "eom")["steady_current"]).all()


def test_an_unknown_unit_or_stage_or_a_missing_cost_is_an_error():
    with pytest.raises(ValueError, match="has no unit"):
        declare("power", "", "wattage", "power")
    with pytest.raises(KeyError):
        Units("natural")["wattage"]
    with pytest.raises(mbo.StudyError, match="is not a stage"):
        layout_of("fourrier", None)
    with pytest.raises(TypeError, match="cost"):
        Stage(reads=(), variables={}, compute=dict)


def test_no_two_modules_have_one_name():
    names = Counter(path.name for path in (ROOT / "mbo").rglob("*.py") if path.name != "__init__.py")
    assert [name for name, count in names.items() if count > 1] == []
