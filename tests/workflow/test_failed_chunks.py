"""A chunk that fails does not stop the others, is named by its points, and is all that the next run does."""

import subprocess
import sys

import pytest
import xarray as xr
from mishaps import DISK_FAILS, JOB_IS_KILLED, environment_with
from support import dimer, run_mbo, write_study

import mbo
from mbo.pipeline.admission import admit
from mbo.reports.words import describe_region

STUDY = dimer(hot="T", sweep={"T": [0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.5]}, stages=["landauer"])
# With one core and no keep-going, the first failure would leave some of the four chunks undone.
MISHAPS = {"*/landauer/*-0.npz": DISK_FAILS, "*/landauer/*-3.npz": JOB_IS_KILLED}


def finished_chunks(folder):
    return sorted(path.stem[-1] for path in folder.glob("results/.mbo/chunks/s/landauer/*.npz"))


def test_a_block_is_described_by_its_values_and_a_long_one_by_its_ends():
    sweep = {"v": [0.3, 0.1, 0.2], "T": {"start": 1, "stop": 100, "num": 100}}
    study, _ = admit(dimer(hot="T", bond="v", sweep=sweep))
    assert describe_region(study, (slice(0, 2), slice(10, 60))) == (
        "100 points (v = 0.3, 0.1; T = 11, 12, ..., 60)"
    )
    assert describe_region(study, ([2], [99])) == "1 point (v = 0.2; T = 100)"


@pytest.mark.slow
def test_failed_chunks_are_named_and_the_next_run_does_only_those(tmp_path):
    write_study(tmp_path / "s.yaml", STUDY)
    run = ("run", "s.yaml", "--chunk-size", 2, "--cores", 1, "--omit-from", "draw_figures")
    message = run_mbo(*run, cwd=tmp_path, status=1, env=environment_with(MISHAPS, tmp_path)).stderr
    lines = message.splitlines()
    for cause, values in (("Input/output error", "0.3, 0.4"), ("killed", "0.9, 1.5")):
        assert cause in lines[lines.index(f"  The landauer stage of s lacks 2 points (T = {values}).") - 1]
    assert message.count("lacks") == 2 and finished_chunks(tmp_path) == ["1", "2"]

    run_mbo(*run, cwd=tmp_path)
    log = (tmp_path / "results/.mbo/snakemake.log").read_text()
    assert log.count("_chunk:\n") == log.count("localrule integrate_landauer_chunk:") == 2
    result = xr.load_dataset(tmp_path / "results/s/landauer.nc")
    xr.testing.assert_identical(result, mbo.solve(STUDY, "landauer"))


@pytest.mark.slow
def test_plain_snakemake_goes_on_too_and_shows_the_points(tmp_path):
    write_study(tmp_path / "s.yaml", STUDY)
    command = [sys.executable, "-m", "snakemake", "--snakefile", mbo.SNAKEFILE, "--cores", "1"]
    command += ["--config", "studies=[s.yaml]", "chunk_size=2"]
    environment = environment_with(MISHAPS, tmp_path)
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=300)
    assert done.returncode == 1 and finished_chunks(tmp_path) == ["1", "2"]
    assert "2 points (T = 0.3, 0.4)" in done.stderr and "2 points (T = 0.9, 1.5)" in done.stderr
