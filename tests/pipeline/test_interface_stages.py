"""The datasets of a crystal: their signs and units, their sweeps, and the verdict."""

import shutil
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr
from support import REFERENCE, error, interface, run_mbo, solve_expecting, write_study

import mbo
from mbo.methods.landauer import interfaces
from mbo.pipeline.admission import admit
from mbo.pipeline.in_memory import computed
from mbo.reports import summary
from mbo.stages import wave_vectors

BOLTZMANN, LIGHT = 1.380649e-23, 2.99792458e10  # in J/K and cm/s


# A sweep of the left temperature, in which the right half is the first bath.
SWEPT = interface(left="T", right=200, sweep={"T": [0, 199, 200, 201]})
SWEPT["baths"] = dict(reversed(SWEPT["baths"].items()))


@pytest.fixture(scope="module")
def swept():
    return mbo.solve(SWEPT)


def test_a_crystal_runs_its_own_stages_and_labels_every_variable(swept):
    assert list(swept.children) == ["model", "wave_vectors", "landauer", "comparison", "transport_curves"]
    for dataset in swept.children.values():
        assert all(each.attrs["units"] and each.attrs["long_name"] for each in dataset.variables.values())
    assert swept["landauer"]["conductance_per_area"].attrs["units"] == "W/(m^2 K)"
    assert swept["landauer"]["steady_flux"].attrs["units"] == "W/m^2"


@pytest.mark.parametrize("stage", ["eom", "observables"])
def test_other_stages_say_that_they_need_a_finite_model(stage):
    with pytest.raises(mbo.StudyError, match=f"the {stage} stage needs a finite model.*Use the landauer"):
        mbo.solve(interface(), stage)


def test_the_conductance_is_the_derivative_of_the_flux_whichever_half_comes_first(swept):
    flux, conductance = (swept["landauer"][name] for name in ("steady_flux", "conductance_per_area"))
    slope = (flux.sel(T=201) - flux.sel(T=199)) / 2
    assert error(conductance.sel(T=200, bath2="left"), slope) < 1e-4
    assert slope.sel(bath="left") > 0 and (flux.sum("bath") == 0).all() and (flux.sel(T=200) == 0).all()
    assert (conductance.sel(T=0, bath2="left") == 0).all()
    assert conductance.sel(T=0, bath="right", bath2="right") > 0


def test_the_curves_belong_to_their_own_crystals(swept):
    curves = swept["transport_curves"].to_dataset()
    assert curves["sampled_point"] == 0
    has_waves = curves["crystal_transmission"] > 0
    tops = curves["interface_frequency"].where(has_waves).max("bin")
    # Frequencies scale as one over the root of the mass. The tops are known to a bin or two.
    assert error(tops.sel(bath="left") / tops.sel(bath="right"), np.sqrt(72.63 / 28.0855)) < 0.07
    assert (curves["interface_conductance"] < curves["radiation_limit"]).all()
    assert (curves["diffuse_mismatch_conductance"] < curves["radiation_limit"]).all()


def test_the_model_holds_the_geometry_and_forces_that_obey_the_sum_rule(swept):
    model = swept["model"].to_dataset()
    assert error(np.linalg.norm(np.cross(*model["plane_cell"].values)), 5.431**2 / 2) < 1e-3
    assert error(model["layer_mass"].isel(layer=[0, -1]), [[28.0855], [72.63]]) < 1e-4
    on_first_atom = model["force_constant"].values[model["pair_atom"].sel(end=1) == 1]
    assert np.abs(on_first_atom.sum(axis=0)).max() < 1e-9 * on_first_atom.max()


@pytest.mark.slow
def test_a_classical_conductance_is_the_integral_of_the_stored_transmission():
    frequencies = np.arange(5, 380, 10)
    study = interface(statistics="classical", frequencies=frequencies.tolist(), tolerance=0.02)
    found = mbo.solve(study, "landauer")
    transmission, area = found["transmission"].values, 5.431e-10**2 / 2
    assert (transmission[:, 0, 1] == transmission[:, 1, 0]).all() and not transmission[:, 0, 0].any()
    expected = BOLTZMANN * LIGHT * 10 * transmission[:, 0, 1].sum() / area
    assert error(found["conductance_per_area"][0, 0], expected) < 0.04


def test_temperatures_share_the_sum(monkeypatch):
    calls = []

    def counted(*given, **options):
        calls.append(options["part"])
        return interfaces.sample(*given, **options)

    monkeypatch.setattr(wave_vectors, "sample", counted)
    sweep = {"hot": {"start": 100, "stop": 500, "num": 40}, "cold": {"start": 50, "stop": 90, "num": 30}}
    found = mbo.solve(interface(left="hot", right="cold", sweep=sweep), "landauer")["steady_flux"]
    assert calls == [0, 1] and (found.sel(bath="left").diff("hot") > 0).all()


@pytest.mark.slow
def test_each_point_of_a_sweep_of_masses_and_thicknesses_is_as_if_alone():
    def film(mass, periods, **more):
        return interface(28.0855, 310, layers=[{"periods": periods, "masses": {"Si": mass}}], **more)

    found = mbo.solve(film("m", "n", sweep={"m": [40, 90], "n": [0, 2]}), "landauer")
    for mass, periods in [(40, 0), (90, 2), (40, 2)]:
        alone = mbo.solve(film(mass, periods), "landauer")
        assert error(found["steady_flux"].sel(m=mass, n=periods), alone["steady_flux"]) < 1e-12


@pytest.mark.slow
def test_a_realisation_is_the_study_with_its_stored_masses():
    layer = {"periods": 1, "masses": {"Si": {"uniform": [30, 90]}}, "per": "layer"}
    found = mbo.solve(interface(layers=[layer], ensemble={"size": 3, "seed": 1}))
    masses = found["model"]["layer_mass"].isel(layer=1, layer_atom=0).values
    assert len(set(masses)) == 3
    alone = mbo.solve(interface(layers=[{"periods": 1, "masses": {"Si": masses[2].item()}}]), "landauer")
    assert error(found["landauer"]["conductance_per_area"][2], alone["conductance_per_area"]) < 1e-12


@pytest.mark.slow
def test_a_mass_with_no_value_blanks_only_its_point():
    found = mbo.solve(interface("30 + sqrt(x)", sweep={"x": [-1, 400]}))
    assert found["comparison"]["verdict"].values.tolist() == ["unstable", "checked"]
    for values in found["landauer"]["conductance_per_area"], found["model"]["layer_mass"]:
        assert values[0].isnull().all() and values[1].notnull().all()


def test_a_temperature_with_no_value_is_stored_as_nan():
    found = mbo.solve(interface(left="sqrt(x)", sweep={"x": [-1, 1e4]}), "model")
    np.testing.assert_allclose(found["bath_temperature"], [[np.nan, 300], [100, 300]])


@pytest.fixture
def spoil(monkeypatch, swept):
    """Return a function that solves `SWEPT` from its stored sums, with some of them replaced."""
    stored = swept["wave_vectors"]

    def solve(*warnings, **replacements):
        def compute(inputs):
            sums = {name: values.values for name, values in stored.data_vars.items()}
            for name, change in replacements.items():
                sums[f"part_{name}"] = change(sums[f"part_{name}"], sums["part_mean"])
            return sums

        monkeypatch.setitem(vars(wave_vectors.STAGE), "compute", compute)
        return solve_expecting(SWEPT, "comparison", *warnings)

    return solve


def verdict_in_the_summary():
    return " ".join(summary._verdict(computed(*admit(SWEPT, "comparison"))))


def failed_checks(comparison):
    return comparison["check"][~comparison["check_passed"].all("T")].values.tolist()


def test_the_verdict_says_what_was_checked_and_claims_no_more(swept):
    comparison = swept["comparison"]
    assert (comparison["verdict"] == "checked").all()
    notes = comparison.attrs["notes"]
    assert f"good to {100 * comparison['sum_error'].max().item():.2g}%" in notes
    assert "decimation" in notes and "unitary" in notes and "no second method" in notes


def test_a_sum_that_misses_its_tolerance_is_unconfirmed(spoil):
    found = spoil("The sum over k is good only to", variance=lambda _, mean: (0.1 * mean) ** 2)
    assert (found["verdict"] == "unconfirmed").all() and found["agrees"].all() and not found.attrs["notes"]
    assert verdict_in_the_summary().startswith("Verdict: unconfirmed. The sum over k is good only to 2.1e-01")


@pytest.mark.parametrize(
    ("check", "replacement"),
    [
        ("self_energy", {"disagreement": lambda values, _: values + 0.002}),
        ("unitarity", {"doubt": lambda _, mean: 0.002 * np.abs(mean)}),
    ],
)
def test_a_spoiled_check_fails_the_verdict(spoil, check, replacement):
    found = spoil("The sum over k is in doubt", "The checks of the sum over k failed", **replacement)
    assert (found["verdict"] == "failed").all() and failed_checks(found) == [check]
    assert "by 2e-03" in found.attrs["warnings"]
    assert verdict_in_the_summary() == "Verdict: failed. THE SUM OVER K FAILS ITS CHECKS."


def test_a_sum_that_is_not_a_number_fails_the_verdict(spoil):
    found = spoil("not_a_number", "disagreement", mean=lambda values, _: values * np.nan)
    assert (found["verdict"] == "failed").all() and "complete" in failed_checks(found)


@pytest.mark.slow
def test_a_run_in_chunks_equals_solve_and_reproduces_without_the_file_or_phonopy(tmp_path):
    study = interface(left=310, stages=["comparison"])
    study["system"]["crystal"]["file"] = shutil.copy(REFERENCE / "data" / "silicon.yaml", tmp_path)
    path = write_study(tmp_path / "s.yaml", study)
    checked = run_mbo("check", path, "--chunk-size", 1, cwd=tmp_path).stdout
    assert next(line for line in checked.splitlines() if "wave_vectors" in line).endswith(" 2")
    assert "Verdict: checked." in run_mbo("run", path, "--chunk-size", 1, cwd=tmp_path).stdout
    result = tmp_path / "results" / "s" / "landauer.nc"
    xr.testing.assert_equal(xr.load_dataset(result), mbo.solve(study, "landauer"))

    (tmp_path / "silicon.yaml").unlink()
    script = "import runpy, sys; sys.modules['phonopy'] = None; runpy.run_module('mbo', run_name='__main__')"
    done = subprocess.run([sys.executable, "-c", script, "reproduce", result], capture_output=True, text=True)
    assert done.returncode == 0 and "the same to the last bit" in done.stdout, done.stdout + done.stderr
