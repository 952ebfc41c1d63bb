import numpy as np
import pytest
import xarray as xr
from support import OHMIC, brownian, chain, dimer, error, solve_expecting

import mbo
from mbo.pipeline import tiling
from mbo.pipeline.catalogue import STAGES

PHYSICAL = {
    "response": ["propagator", "susceptibility_imag"],
    "eom": ["steady_current", "steady_covariance", "mean", "covariance", "heat", "diffusion"],
    "dif": ["steady_current", "steady_covariance", "correlation_real"],
    "landauer": ["steady_current", "conductance", "third_cumulant", "transmission"],
    "observables": ["steady_entropy", "bond_current", "entropy_production"],
}
AXES = {"times": [0.5, 3], "frequencies": [0.4, 1.1]}


def model(T="T", v="v", gamma="gamma", x="x", g="g", **more):
    return dimer(brownian(1, gamma), hot=T, bond=v, strength=g, initial={"position": [x, 0]}, **AXES, **more)


@pytest.mark.parametrize("stage", PHYSICAL)
def test_each_point_of_a_sweep_is_that_model_alone(stage, monkeypatch):
    sweep = {"T": [0, 0.9], "v": [0.1, 0.3], "x": [1, 2], "gamma": [0.5, 2, 4], "g": [0.1, 0.2]}
    at_once = mbo.solve(model(sweep=sweep), stage)
    monkeypatch.setattr(tiling, "_TILE_SECONDS", 0)
    in_tiles = mbo.solve(model(sweep=sweep), stage)
    random = np.random.default_rng(0)
    for _ in range(6):
        point = {name: random.choice(values) for name, values in sweep.items()}
        alone = mbo.solve(model(**point), stage)
        for name in PHYSICAL[stage]:
            for swept in (at_once, in_tiles):
                assert swept[name].dims[:5] == tuple(sweep)
                np.testing.assert_allclose(swept[name].sel(point), alone[name], rtol=1e-7, atol=1e-10)


@pytest.mark.parametrize("stage", PHYSICAL)
def test_a_sweep_of_length_is_padded_with_nan(stage):
    swept = mbo.solve(chain("N", sweep={"N": [4, 2]}, initial={"position": {-1: 1}}, **AXES), stage).sel(N=2)
    alone = mbo.solve(chain(2, initial={"position": {-1: 1}}, **AXES), stage)
    for name in PHYSICAL[stage]:
        assert error(swept[name].sel(alone[name].coords), alone[name]) < 1e-10
        assert swept[name].count() == alone[name].size


@pytest.mark.parametrize(
    "stage", ["response", "eom", "dif", "landauer", "comparison", "observables", "density"]
)
def test_unstable_points_are_nan_with_their_cause_and_the_others_finish(stage):
    extras = {"times": [1], "density_matrix": {"levels": 10}}
    study = dimer(strength="g", bond="v", sweep={"g": [3, 0.2], "v": [0.25, 2]}, **extras)
    found = solve_expecting(study, stage, *["levels"] * (stage == "density"))
    assert found["status"].values.tolist() == [
        ["unstable: the baths soften mode 1", "unstable: V is not positive definite"],
        ["ok", "unstable: V is not positive definite"],
    ]
    for variable in found.data_vars.values():
        if variable.dtype.kind == "f" and "time" not in variable.dims:
            assert variable.where(found["status"] != "ok").isnull().all()
    in_time = {
        "response": "propagator",
        "eom": "covariance",
        "observables": "purity",
        "density": "population",
    }
    assert stage not in in_time or found[in_time[stage]].notnull().all()
    name = {"comparison": "steady_current", "density": "population"}.get(stage) or PHYSICAL[stage][0]
    assert error(found[name].sel(g=0.2, v=0.25), mbo.solve(dimer(**extras), stage)[name]) < 1e-10


def test_an_unstable_model_is_refused_with_the_cause():
    with pytest.raises(mbo.StudyError, match=r"unstable: the baths soften .* mode 1 .* counterterm: true"):
        mbo.solve(dimer(strength=3), "eom")
    with pytest.raises(
        mbo.StudyError, match=r"every point of the sweep is unstable.* v = 2: V is not positive definite"
    ):
        mbo.solve(dimer(bond="v", sweep={"v": [2, 3]}), "landauer")


def test_a_lean_transient_keeps_energies_and_currents_and_no_matrices():
    full, lean = (
        mbo.solve(chain(5, times=[1, 4], store={"matrices": keep}), "eom") for keep in (True, False)
    )
    assert not [name for name, variable in lean.items() if "time" in variable.dims and variable.ndim > 2]
    kept = ["energy", "mode_energy", "heat_current", "heat", "mean"]
    xr.testing.assert_equal(lean[kept], full[kept])


# The stages of structures, crystals and electrodes are tested with those systems.
@pytest.mark.parametrize(
    "stage",
    [stage for stage in STAGES if stage not in ("wave_vectors", "heat_per_area", "mode_currents", "surface")],
)
def test_every_variable_is_real_and_labelled(stage):
    drive = {"frequency": 0.7, "terms": [{"force": [0.1, 0]}]}
    driven = {"cycle_curves": {"drive": drive}, "spectral": {"drive": drive, "times": AXES["times"]}}
    needed = driven.get(stage, {"density_matrix": {"levels": 6}, **AXES})
    if stage == "equilibrium":
        needed = {"cold": "T"}
    needed |= {"approximations": ["global"]} if stage == "approximations" else {}
    dataset = mbo.solve(
        dimer(OHMIC, hot="T", sweep={"T": [0.3, 0.4]}, derived={"x": "1 / T"}, **needed), stage
    )
    for variable in dataset.variables.values():
        assert variable.dtype.kind != "c" and variable.attrs["units"] and variable.attrs["long_name"]
