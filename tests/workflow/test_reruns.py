"""All that changed reruns, and nothing else. Each test edits its own copy of a finished run, code and all."""

import os
import shutil
import subprocess
import sys
import time

import pytest
import xarray as xr
from support import ROOT, dimer, run_mbo, stamps, write_study

import mbo
from mbo.jobs import job

STUDY = """\
units: natural
system:
  frequencies: [1.0, 1.1]
  potential: {file: potential.txt}
baths:
  hot: {temperature: 0.8, spectrum: {kind: table, file: table.txt}, coupling: [0.2, 0]}
  cold: {temperature: 0.15, spectrum: {kind: drude, cutoff: 3}, coupling: [0, 0.15]}
initial: {position: [1, 0]}
times: [0, 1, 2]
"""
SUMMARIES = {"summarise_study", "draw_figures"}
COMPARISON = {"compare_methods", "require_agreement", "tabulate_steady_state", *SUMMARIES}
EOM = {"solve_eom", "derive_observables", *COMPARISON}
DECOMPOSED = {"decompose_baths", "sample_baths", "compute_response", "solve_dif", *EOM}
LANDAUER = {"integrate_landauer", "sample_transport"}
EVERYTHING = {"resolve_model", "integrate_fourier", *LANDAUER, *DECOMPOSED}


def run(folder, *options):
    return run_mbo(
        "run", "s.yaml", *options, cwd=folder, env=os.environ | {"PYTHONPATH": str(folder / "code")}
    )


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished")
    for part in ("mbo", "workflow", "config"):
        shutil.copytree(ROOT / part, folder / "code" / part)
    shutil.copy(ROOT / "Snakefile", folder / "code")
    (folder / "s.yaml").write_text(STUDY)
    (folder / "potential.txt").write_text("1 0.25\n0.25 1.1\n")
    (folder / "table.txt").write_text("".join(f"{k / 20} {k / 20 * 2.7 ** (-k / 20)}\n" for k in range(400)))
    run(folder)
    return folder


@pytest.fixture
def folder(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "copy")


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new, 1))


def planned(folder):
    lines = run(folder, "--dry-run").stdout.splitlines()
    return {line.split()[1].rstrip(":") for line in lines if line.startswith(("rule ", "localrule "))} - {
        "all"
    }


def test_nothing_reruns_for_comments_or_touched_files(folder):
    before = stamps(folder / "results" / "s")
    edit(folder / "s.yaml", "units:", "# a comment\nunits:")
    edit(folder / "table.txt", "0.0 0.0", "# a comment\n0.0 0.0")
    edit(folder / "code/mbo/decomposition/thermal.py", '"""', '# a comment\n\n"""Reworded. ')
    for path in [*folder.glob("*.txt"), *(folder / "code").rglob("*.*"), folder / "code" / "Snakefile"]:
        path.touch()
    for options in (["--cores", "1"], []):
        assert "Nothing to do" in run(folder, *options).stderr
        assert stamps(folder / "results" / "s") == before


@pytest.mark.parametrize(
    ("file", "old", "new", "rules"),
    [
        ("s.yaml", "[0, 1, 2]", "[0, 1, 3]", {"compute_response", "integrate_fourier", *EOM}),
        ("s.yaml", "position", "momentum", EOM),
        ("s.yaml", "0.15,", "0.16,", EVERYTHING),
        ("s.yaml", "times", "decomposition: {tolerance: 1e-2}\ntimes", DECOMPOSED),
        ("table.txt", "\n0.05 ", "\n0.051 ", EVERYTHING),
        ("potential.txt", "1.1", "1.2", EVERYTHING),
    ],
)
def test_what_a_change_of_the_study_reruns(folder, file, old, new, rules):
    edit(folder / file, old, new)
    assert planned(folder) == rules


@pytest.mark.parametrize(
    ("module", "rules"),
    [
        ("methods/landauer/quadrature.py", {"solve_dif", *LANDAUER, *EOM}),
        ("green/first_panels.py", EVERYTHING - {"resolve_model"}),
        ("methods/dif/closure.py", {"solve_dif", *COMPARISON}),
        ("methods/eom/convolutions.py", EOM),
        ("decomposition/thermal.py", DECOMPOSED),
        ("stages/observables.py", {"derive_observables", "summarise_study"}),
        ("stages/landauer.py", LANDAUER | COMPARISON),
        ("figures/style.py", {"draw_figures"}),
    ],
)
def test_what_a_change_of_the_code_reruns(folder, module, rules):
    path = folder / "code/mbo" / module
    path.write_text(path.read_text() + "\nEDITED = True\n")
    assert planned(folder) == rules


def test_a_real_rerun_leaves_the_other_stages_alone_and_sets_aside_what_is_outdated(folder):
    results = folder / "results" / "s"
    before = stamps(results, "*.nc")
    edit(folder / "s.yaml", "[0, 1, 2]", "[0, 1, 3]\nstages: [eom]")
    run(folder)
    after = stamps(results, "*.nc")
    kept = {name for name in after if before.get(name) == after[name]}
    assert kept == {
        "model.nc",
        "decomposition.nc",
        "dif.nc",
        "landauer.nc",
        "bath_fit.nc",
        "transport_curves.nc",
    }
    assert set(after) - kept == {
        "eom.nc",
        "outdated/response.nc",
        "outdated/fourier.nc",
        "outdated/comparison.nc",
        "outdated/observables.nc",
    }


def current_in(folder):
    """As the summary prints it, the table holds it and the dataset stores it."""
    results = folder / "results/s"
    stored = xr.load_dataset(results / "landauer.nc")["steady_current"].values[0]
    assert f"{stored:.8e}" in (results / "summary.txt").read_text()
    assert f"{stored:.12g}" in (results / "steady.csv").read_text()
    return stored


def right_current(folder):
    return mbo.solve(folder / "s.yaml", "landauer")["steady_current"].values[0]


def test_a_dry_run_in_between_does_not_hide_a_change(folder):
    before = current_in(folder)
    edit(folder / "s.yaml", "0.8,", "0.9,")
    assert "integrate_landauer" in run(folder, "-pn").stdout
    assert f"{right_current(folder):.8e}" in run(folder).stdout
    assert current_in(folder) == right_current(folder) != before


@pytest.mark.parametrize("age", [-3600, 3600], ids=["dated in the past", "dated in the future"])
@pytest.mark.slow
def test_older_files_copied_back_are_made_again(folder, finished, age):
    edit(folder / "s.yaml", "0.8,", "0.9,")
    run(folder)
    for names in (["landauer.nc"], ["summary.txt", "steady.csv", "figures/currents.png"]):
        good = {name: (folder / "results/s" / name).read_bytes() for name in names}
        for name in names:
            shutil.copy(finished / "results/s" / name, folder / "results/s" / name)
            os.utime(folder / "results/s" / name, (time.time() + age,) * 2)
        assert f"{right_current(folder):.8e}" in run(folder).stdout
        assert {name: (folder / "results/s" / name).read_bytes() for name in names} == good


def test_a_job_refuses_a_dataset_that_was_swapped_after_the_planning(folder):
    shutil.copy(folder / "results/s/dif.nc", folder / "results/s/landauer.nc")
    for task, output in (
        ("summary", "summary.txt"),
        ("table", "steady.csv"),
        ("draw-currents", "figures/currents.png"),
    ):
        command = [sys.executable, "-P", job.__file__, "1", f".mbo/requests/s/{task}.json", f"s/{output}"]
        done = subprocess.run(command, cwd=folder / "results", capture_output=True, text=True)
        assert done.returncode == 1 and "landauer.nc is not from this form of the study" in done.stderr


@pytest.mark.parametrize("kept", [0, 0.5, 0.99])
@pytest.mark.slow
def test_a_truncated_dataset_is_computed_again(folder, kept):
    whole = (path := folder / "results/s/eom.nc").read_bytes()
    path.write_bytes(whole[: int(kept * len(whole))])
    assert "Verdict" in run(folder).stdout
    assert path.read_bytes() == whole


@pytest.mark.slow
def test_a_truncated_chunk_is_computed_again(tmp_path):
    study = dimer(hot="T", sweep={"T": [0.5, 0.8]}, stages=["landauer"])
    write_study(tmp_path / "s.yaml", study)
    options = ("run", "s.yaml", "--chunk-size", 1, "--omit-from", "draw_figures")
    run_mbo(*options, "--notemp", cwd=tmp_path)
    (tmp_path / "results/s/landauer.nc").unlink()
    chunk = next(tmp_path.glob("results/.mbo/chunks/s/landauer/*.npz"))
    chunk.write_bytes(chunk.read_bytes()[:300])
    run_mbo(*options, cwd=tmp_path)
    xr.testing.assert_identical(
        xr.load_dataset(tmp_path / "results/s/landauer.nc"), mbo.solve(study, "landauer")
    )


@pytest.mark.slow
def test_touching_a_large_result_reruns_nothing(tmp_path):
    write_study(tmp_path / "s.yaml", dimer(times={"stop": 10, "num": 3000}, stages=["observables"]))
    run_mbo("run", "s.yaml", cwd=tmp_path)
    assert (tmp_path / "results/s/eom.nc").stat().st_size > 1e6
    (tmp_path / "results/s/eom.nc").touch()
    before = stamps(tmp_path / "results/s")
    assert "Nothing to do" in run_mbo("run", "s.yaml", cwd=tmp_path).stderr
    assert stamps(tmp_path / "results/s") == before
