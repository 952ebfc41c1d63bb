"""Results that come from an earlier release, or from another machine."""

import json
import os

import numpy as np
import pytest
import xarray as xr
from support import REFERENCE, ROOT, dimer, run_mbo, solve_expecting

import mbo
from mbo.model.spectra.spectrum import KINDS


def test_results_of_format_version_1_still_open_and_reproduce(tmp_path):
    files = sorted((ROOT / "tests" / "data" / "format-1").glob("*.nc"))
    assert run_mbo("reproduce", *files, cwd=tmp_path).stdout.count("reproduced.") == 4
    for path in files:
        old = xr.load_dataset(path)
        new = mbo.solve(json.loads(old.attrs["study"]), old.attrs["stage"])
        assert old.attrs["format_version"] == 1
        assert all(
            (new[name].dims, new[name].attrs["units"]) == (old[name].dims, old[name].attrs["units"])
            for name in old.variables
        )


def test_another_processors_rounding_is_no_mismatch(tmp_path):
    """The noise terms at T = 0 are ill-conditioned, and the cryogenic current lies below the floor."""
    for name, stage, expected in (
        ("zero-temperature", "decomposition", []),
        ("cryogenic", "comparison", ["The steady current"]),
    ):
        solve_expecting(REFERENCE / f"{name}.yaml", stage, *expected).to_netcdf(tmp_path / f"{stage}.nc")
    older_kernels = os.environ | {"OPENBLAS_CORETYPE": "Nehalem"}
    report = run_mbo("reproduce", "decomposition.nc", "comparison.nc", cwd=tmp_path, env=older_kernels).stdout
    assert report.count("reproduced.") == 2


def test_terms_are_compared_by_their_sum(tmp_path, mbo_here):
    dataset = mbo.solve(dimer(), "decomposition")
    for name in ("noise_rate_real", "noise_rate_imag", "noise_amplitude_real", "noise_amplitude_imag"):
        dataset[name].values[:, :4] = dataset[name].values[:, 3::-1].copy()
    dataset.to_netcdf(tmp_path / "reordered.nc")
    dataset["noise_amplitude_real"].values[0, 3] *= 1 + 1e-6
    dataset.to_netcdf(tmp_path / "altered.nc")
    assert "reproduced." in mbo_here("reproduce", "reordered.nc").stdout
    report = mbo_here("reproduce", "altered.nc", status=1).stdout
    assert "MISMATCH in noise_" in report and "fitted" not in report


def test_a_mismatch_after_a_fit_names_the_fit(tmp_path, mbo_here):
    dataset = mbo.solve(dimer({"kind": "ohmic", "cutoff": 2}), "eom")
    dataset["steady_current"].values *= 1 + 1e-7
    dataset.to_netcdf(tmp_path / "eom.nc")
    assert "The baths were fitted" in mbo_here("reproduce", "eom.nc", status=1).stdout


class Bump(mbo.Spectrum):
    width: float = mbo.parameter()

    def spectral_density(self, omega):
        return omega * np.exp(-((omega / self.width) ** 2))


@pytest.mark.parametrize("spectrum", [{"kind": "bump", "width": 2}, lambda omega: omega * np.exp(-omega)])
def test_a_spectrum_that_was_code_is_refused(spectrum, tmp_path, monkeypatch):
    monkeypatch.setitem(KINDS, "bump", Bump)
    mbo.solve(dimer(spectrum), "landauer").to_netcdf(tmp_path / "landauer.nc")
    assert "was Python code" in run_mbo("reproduce", "landauer.nc", cwd=tmp_path, status=1).stderr


def test_a_file_that_lacks_a_variable_or_estimated_its_error_otherwise_reproduces(tmp_path, mbo_here):
    dataset = mbo.solve(dimer(), "eom").drop_vars("steady_interaction_energy")
    dataset["current_floor"] *= 1e6
    dataset.to_netcdf(tmp_path / "older.nc")
    report = mbo_here("reproduce", "older.nc").stdout
    assert "reproduced." in report and "lacks them: steady_interaction_energy" in report
    dataset.drop_vars(list(dataset.data_vars)).to_netcdf(tmp_path / "empty.nc")
    assert "MISMATCH" in mbo_here("reproduce", "empty.nc", status=1).stdout


def test_a_formula_reproduces_and_a_refusal_does_not_stop_the_later_files(tmp_path, mbo_here):
    formula = {"kind": "formula", "formula": "omega * exp(-omega / width)"}
    mbo.solve(dimer(formula, sweep={"width": [1, 2]}), "landauer").to_netcdf(tmp_path / "formula.nc")
    mbo.solve(dimer(lambda omega: omega * np.exp(-omega)), "model").to_netcdf(tmp_path / "code.nc")
    (tmp_path / "text.nc").write_text("not netCDF")
    done = mbo_here("reproduce", "absent.nc", "text.nc", "code.nc", "formula.nc", status=1)
    assert "formula.nc: reproduced." in done.stdout
    assert [line.partition(":")[0] for line in done.stderr.splitlines()] == [
        "absent.nc",
        "text.nc",
        "code.nc",
    ]


def test_poles_may_come_in_any_order_but_must_be_the_same_poles(tmp_path, mbo_here):
    dataset = mbo.solve(dimer(bond="v", sweep={"v": [0.1, 0.25]}), "response")
    real, imaginary = dataset["pole_real"].values, dataset["pole_imag"].values
    real[1], imaginary[1] = real[1, ::-1].copy(), imaginary[1, ::-1].copy()
    dataset.to_netcdf(tmp_path / "reordered.nc")
    # Both parts keep their sets of values, but they no longer make the same complex numbers.
    imaginary[1] = imaginary[1, ::-1].copy()
    dataset.to_netcdf(tmp_path / "mispaired.nc")
    report = mbo_here("reproduce", "reordered.nc", "mispaired.nc", status=1).stdout
    assert "reordered.nc: reproduced." in report and "mispaired.nc: MISMATCH in pole_" in report
