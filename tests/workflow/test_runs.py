"""`mbo run` as a user meets it."""

import json
import re
import shutil

import netCDF4
import pandas as pd
import pytest
import xarray as xr
from PIL import Image
from support import bath, brownian, chain, dimer, error, run_mbo, solve_expecting, write_study

import mbo
from mbo.errors import message_for
from mbo.files import atomic

NAME, BATH = "it's a $(touch pwned); é, x=1", '=$\\frac{ <b>"_hot'
STUDY = dimer(
    bond="v",
    sweep={"v": [0.2, 0.3, 5], "T": [0.5, 0.8]},
    times=[0, 1, 2],
    frequencies=[0.5, 1],
    density_matrix={"levels": 12},
)
STUDY["baths"] = {BATH: bath("T", [0.2, 0]), "cold": STUDY["baths"]["cold"]}
STAGES = [
    "model",
    "decomposition",
    "response",
    "eom",
    "dif",
    "landauer",
    "fourier",
    "comparison",
    "observables",
    "density",
    "bath_fit",
    "transport_curves",
]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("a folder é {x}")
    done = run_mbo("run", write_study(folder / f"{NAME}.yaml", STUDY), "--report", cwd=folder)
    return folder / "results" / NAME, done


def test_the_summary_is_short_and_says_what_matters(run):
    output = run[1].stdout
    assert (
        re.search(r"Verdict: confirmed. The independent methods agree to \d+ digits", output)
        and "2 of 6 points are unstable" in output
        and BATH in output
    )
    assert (
        len((output + run[1].stderr).splitlines()) < 35
        and "\r" not in run[1].stderr
        and "jobs done" in run[1].stderr
    )
    assert not list(run[0].parents[1].rglob("pwned"))


@pytest.mark.parametrize("stage", STAGES)
def test_the_file_is_the_dataset_that_solve_returns(run, stage):
    # The unstable points have transients, which soon outgrow the Fock basis.
    expected = ["Up to .* of the population"] if stage == "density" else []
    solved = solve_expecting(STUDY, stage, *expected)
    xr.testing.assert_identical(xr.load_dataset(run[0] / f"{stage}.nc"), solved)


def test_provenance_links_each_result_to_its_inputs_and_keeps_times_apart(run):
    attributes, upstream = (
        xr.load_dataset(run[0] / f"{stage}.nc").attrs for stage in ("eom", "decomposition")
    )
    assert (attributes["format_version"], attributes["mbo_version"]) == (1, mbo.__version__)
    assert json.loads(attributes["input_hashes"])["decomposition"] == upstream["fingerprint"]
    assert json.loads(attributes["library_versions"])["xarray"] == xr.__version__
    record = json.loads((run[0] / "records" / "eom.json").read_text())
    assert record["threads"] == 1 and record["started"][:10] not in str(attributes)
    assert attributes["fingerprint"] in Image.open(run[0] / "figures" / "transient.png").info["Source"]
    assert attributes["fingerprint"].encode() in (run[0] / "figures" / "transient.pdf").read_bytes()


def test_the_figures_suit_the_study(run):
    expected = {
        "bath-1",
        "bath-2",
        "transient",
        "spectra",
        "currents",
        "comparison",
        "negativity",
        "cumulants",
        "conductance",
        "spectral_current",
        "populations",
        "wigner",
    }
    assert {path.stem for path in (run[0] / "figures").glob("*.png")} == expected


def test_the_table_is_tidy_and_has_units(run):
    table = pd.read_csv(run[0] / "steady.csv")
    assert len(table) == 12 and set(table["bath"]) == {f"'{BATH}", "cold"}
    row = table[(table["v [E]"] == 0.3) & (table["T [E/k_B]"] == 0.5) & (table["bath"] == "cold")]
    assert (
        error(
            row["steady_current_dif [E^2/hbar]"],
            mbo.solve(dimer(hot=0.5, bond=0.3), "landauer")["steady_current"][1],
        )
        < 1e-9
    )
    assert table["status"].str.startswith("unstable").sum() == 4


def test_the_report_is_one_page_with_everything_in_it(run):
    page = (run[0].parent / "report.html").read_text()
    assert page.count("data:image/png") >= 9 and "Wigner function" in page and "solve_eom" in page
    assert 'src="http' not in page and '<b>"_hot' not in page


def test_reproduce_needs_only_the_file_and_notices_a_change(run, tmp_path, mbo_here):
    copies = [shutil.copy(run[0] / f"{stage}.nc", tmp_path) for stage in STAGES]
    assert run_mbo("reproduce", *copies, cwd=tmp_path).stdout.count("reproduced.") == len(STAGES)
    with netCDF4.Dataset(tmp_path / "eom.nc", "a") as file:
        file["steady_current"][0, 0, 0] *= 1 + 1e-6
        file.library_versions = json.dumps({"numpy": "1.0"})
    report = mbo_here("reproduce", "eom.nc", status=1).stdout
    assert "MISMATCH in steady_current" in report and "numpy was 1.0" in report
    with netCDF4.Dataset(tmp_path / "dif.nc", "a") as file:
        file.study = file.study.replace("0.15", "0.16")
    assert "altered" in mbo_here("reproduce", "dif.nc", status=1).stdout
    (tmp_path / "text.nc").write_text("not netCDF")
    assert "cannot be opened" in mbo_here("reproduce", "text.nc", status=1).stderr


def test_a_current_that_is_only_rounding_is_marked(tmp_path):
    write_study(
        tmp_path / "equal.yaml",
        dimer(hot=0.004, cold=0.003, spectrum=brownian(1, 0.01), strength=1e-9, stages=["dif"]),
    )
    write_study(tmp_path / "driven.yaml", dimer(stages=["dif"]))
    run_mbo("run", "equal.yaml", "driven.yaml", "--omit-from", "draw_figures", cwd=tmp_path)
    assert "cannot tell a current below" in (tmp_path / "results/equal/summary.txt").read_text()
    assert "Verdict: unconfirmed. Only dif ran" in (tmp_path / "results/driven/summary.txt").read_text()
    assert "cannot tell" not in (tmp_path / "results/driven/summary.txt").read_text()


def test_the_slurm_profile_is_refused_where_there_is_no_slurm(tmp_path):
    write_study(tmp_path / "s.yaml", dimer())
    done = run_mbo("run", "s.yaml", "--profile", "slurm", cwd=tmp_path, status=1, env={"PATH": str(tmp_path)})
    assert "there is no sbatch here" in done.stderr


@pytest.mark.slow
def test_chunks_merge_into_the_same_bytes(tmp_path):
    """The points differ in their modes, their poles and their number of terms."""
    study = chain("N", sweep={"N": [2, 3], "gamma": [3.0, 4.0, 5.0]}, stages=["response", "eom"], times=[1])
    study["baths"]["left"]["spectrum"] = brownian(2, "gamma")
    write_study(tmp_path / "s.yaml", study)
    run_mbo("run", "s.yaml", "--out", "whole", "--omit-from", "draw_figures", cwd=tmp_path)
    run_mbo("run", "--chunk-size", 2, "s.yaml", "--out", "cut", "--omit-from", "draw_figures", cwd=tmp_path)
    for stage in ("decomposition", "response", "eom"):
        assert (tmp_path / f"whole/s/{stage}.nc").read_bytes() == (
            tmp_path / f"cut/s/{stage}.nc"
        ).read_bytes()
    counts = [
        len(json.loads((tmp_path / out / "s/records/eom.json").read_text())["chunks"])
        for out in ("whole", "cut")
    ]
    assert counts == [0, 4]


def test_a_disagreement_fails_the_run_names_the_point_and_keeps_the_datasets(tmp_path):
    write_study(tmp_path / "s.yaml", dimer(hot="T", sweep={"T": [0.6, 0.9]}, stages=["comparison"]))
    run_mbo("run", "s.yaml", "--until", "decompose_baths", cwd=tmp_path)
    with netCDF4.Dataset(tmp_path / "results/s/decomposition.nc", "a") as file:
        file["noise_amplitude_real"][1, 0] *= 1.001
    for _ in range(2):
        assert "The methods disagree at T = 0.9" in run_mbo("run", "s.yaml", cwd=tmp_path, status=1).stderr
    assert xr.load_dataset(tmp_path / "results/s/comparison.nc")["agrees"].values.tolist() == [True, False]


def test_two_studies_with_one_stem_do_not_overwrite_each_other(run, tmp_path):
    other = write_study(tmp_path / f"{NAME}.yaml", dimer())
    assert (
        "holds the results of another study"
        in run_mbo("run", other, "--out", run[0].parent, cwd=tmp_path, status=1).stderr
    )
    assert (
        "would both write"
        in run_mbo("run", other, run[0].parents[1] / other.name, cwd=tmp_path, status=1).stderr
    )


@pytest.mark.slow
def test_an_options_value_is_not_taken_for_a_study(tmp_path):
    write_study(tmp_path / "s.yaml", dimer(stages=["landauer"]))
    (tmp_path / "extra.yaml").write_text("note: 1")
    run_mbo(
        "run",
        "--cores",
        1,
        "s.yaml",
        "--config",
        "foo=1",
        "bar=x.yaml",
        "--configfile",
        "extra.yaml",
        cwd=tmp_path,
    )
    assert [path.name for path in (tmp_path / "results").glob("[!.]*")] == ["s"]
    assert (tmp_path / "results/s/landauer.nc").is_file()
    assert (
        "for plain snakemake"
        in run_mbo("run", "s.yaml", "--config", "studies=a.yaml", cwd=tmp_path, status=1).stderr
    )


def test_a_name_that_snakemake_would_take_for_a_variable_is_refused(tmp_path):
    write_study(tmp_path / "a<b>c.yaml", dimer())
    assert "cannot name a folder" in run_mbo("run", "a<b>c.yaml", cwd=tmp_path, status=1).stderr


def test_a_full_disk_is_named_whatever_hdf5_makes_of_it(tmp_path):
    with pytest.raises(OSError) as raised, atomic(tmp_path / "eom.nc") as temporary:
        temporary.symlink_to("/dev/full")
        raise RuntimeError("NetCDF: HDF error")
    assert "eom.nc: No space left on device. Free some space" in message_for(raised.value)
    assert not list(tmp_path.iterdir())


def test_snakemake_times_each_stage(run):
    assert pd.read_csv(run[0] / "records" / "eom.tsv", sep="\t")["s"].item() > 0


def test_init_then_check_and_a_bad_study_starts_nothing(tmp_path, mbo_here):
    mbo_here("init", "new.yaml")
    assert "15 points" in mbo_here("check", "new.yaml").stdout
    (tmp_path / "new.yaml").write_text("sytem: 1")
    assert "left as it is" in mbo_here("init", "new.yaml", status=1).stderr
    for action in ("check", "run"):
        assert (
            run_mbo(action, "new.yaml", cwd=tmp_path, status=1).stderr
            == "new.yaml, line 1, sytem: unknown key. Did you mean system?\n"
        )
    assert not (tmp_path / "results").exists()
