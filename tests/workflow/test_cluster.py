"""A sweep through a real SLURM. It needs root, so `make test-cluster` runs it and `make test` does not."""

import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
import threading
from collections import Counter
from contextlib import suppress
from pathlib import Path

import psutil
import pytest
import xarray as xr
from mishaps import JOB_IS_KILLED, environment_with
from support import chain, command, dimer, run_mbo, write_study
from tutorial_reader import follow

import mbo

pytestmark = pytest.mark.cluster
QUICK = ("--slurm-init-seconds-before-status-checks", 1, "--seconds-between-status-checks", 1)


@pytest.fixture
def slurm():
    with tempfile.TemporaryDirectory() as folder:
        os.chmod(folder, 0o755)  # munge insists that all may reach its socket
        script, environment = (
            ["bash", Path(__file__).with_name("local-slurm")],
            os.environ | {"LOCAL_SLURM_DIR": f"{folder}/state"},
        )
        try:
            subprocess.run([*script, "start"], env=environment, check=True)
            yield lambda arguments, cwd: subprocess.run(
                [*script, "run", *arguments],
                env=environment,
                cwd=cwd,
                capture_output=True,
                text=True,
                timeout=900,
            )
        finally:
            subprocess.run([*script, "stop"], env=environment, check=True)


def test_four_chunks_on_the_cluster_equal_the_local_run(slurm, tmp_path):
    sweep = {"v": [0.1, 0.2, 0.3, 0.4], "T": [0.5, 0.8]}
    write_study(tmp_path / "my sweep.yaml", dimer(hot="T", bond="v", sweep=sweep, stages=["eom", "landauer"]))
    run_mbo("run", "my sweep.yaml", "--out", "local", cwd=tmp_path)
    done = slurm(
        command("run", "my sweep.yaml", "--out", "cluster", "--profile", "slurm", "--chunk-size", 2, *QUICK),
        tmp_path,
    )
    assert done.returncode == 0, done.stderr
    for stage in ("model", "decomposition", "eom", "landauer"):
        local, cluster = (tmp_path / out / "my sweep" for out in ("local", "cluster"))
        assert (cluster / f"{stage}.nc").read_bytes() == (local / f"{stage}.nc").read_bytes()
        jobs = {
            chunk["slurm_job"]
            for chunk in json.loads((cluster / "records" / f"{stage}.json").read_text())["chunks"]
        }
        assert len(jobs - {None}) == 4


def test_a_grown_sweep_solves_only_its_new_points_though_one_of_them_fails(slurm, tmp_path):
    def write(bonds):
        write_study(tmp_path / "s.yaml", dimer(bond="v", sweep={"v": bonds}, stages=["landauer"]))

    write([0.1, 0.2, 0.3, 0.4])
    run_mbo("run", "s.yaml", cwd=tmp_path)
    write([0.4, 0.1, 0.15, 0.2, 0.3, 0.45])
    run = command("run", "s.yaml", "--profile", "slurm", "--chunk-size", 1, "--jobs", 1, *QUICK)
    run += ["--until", "integrate_landauer"]
    paths = environment_with({"*/landauer/*-0.npz": JOB_IS_KILLED}, tmp_path)["PYTHONPATH"]
    failed = slurm(["env", f"PYTHONPATH={paths}", *run], tmp_path)
    assert failed.returncode == 1 and "lacks 1 point (v = 0.15)" in failed.stderr, failed.stderr
    assert len(list(tmp_path.glob("results/.mbo/chunks/s/landauer/*.npz"))) == 1

    done = slurm(run, tmp_path)
    assert done.returncode == 0, done.stderr
    assert (tmp_path / "results/.mbo/snakemake.log").read_text().count("has been submitted") == 2
    record = json.loads((tmp_path / "results/s/records/landauer.json").read_text())
    assert [origin["points"] for origin in record["reused"]] == [4]
    assert len({chunk["slurm_job"] for chunk in record["chunks"]} - {None}) == 2
    grown = xr.load_dataset(tmp_path / "results/s/landauer.nc")
    fresh = mbo.solve(tmp_path / "s.yaml", "landauer")
    # A point that is solved alone starts from finer panels than one in a batch, so their estimates differ.
    estimate = "quadrature_error"
    xr.testing.assert_allclose(grown.drop_vars(estimate), fresh.drop_vars(estimate), rtol=1e-9, atol=1e-14)
    assert ((grown[estimate] > 0) & (grown[estimate] < 1e-9 * abs(fresh["steady_current"]))).all()


@pytest.mark.parametrize("resource", ["slurm_partition=nowhere", "slurm_account=nowhere"])
def test_a_refusal_is_passed_on_in_the_executors_words(slurm, tmp_path, resource):
    write_study(tmp_path / "s.yaml", dimer())
    # This SLURM keeps no accounts, so a stand-in refuses one in the words of a SLURM that does.
    (tmp_path / "sbatch").write_text(
        '#!/bin/sh\ncase "$*" in *-A*nowhere*) echo "Invalid account: nowhere" >&2; exit 1;; esac\n'
        f'exec {shutil.which("sbatch")} "$@"\n'
    )
    (tmp_path / "sbatch").chmod(0o755)
    run = command("run", "s.yaml", "--profile", "slurm", "--default-resources", resource, *QUICK)
    done = slurm(["env", f"PATH={tmp_path}:{os.environ['PATH']}", *run], tmp_path)
    assert done.returncode == 1
    assert "nowhere" in done.stderr and "killed" not in done.stderr and "Traceback" not in done.stderr


def test_an_environment_with_a_space_in_its_path_is_refused_before_submitting(slurm, tmp_path):
    write_study(tmp_path / "s.yaml", dimer())
    (tmp_path / "my env").symlink_to(sys.prefix)
    done = slurm(
        [tmp_path / "my env/bin/python", "-m", "mbo", "run", "s.yaml", "--profile", "slurm"], tmp_path
    )
    assert done.returncode == 1 and "path has no space" in done.stderr
    assert not (tmp_path / "results").exists()


def test_a_job_that_does_not_start_is_named_with_its_state(slurm, tmp_path):
    write_study(tmp_path / "s.yaml", dimer(stages=["model"]))
    slurm(["scontrol", "update", "PartitionName=local", "State=DOWN"], tmp_path)
    reopen = threading.Timer(12, slurm, (["scontrol", "update", "PartitionName=local", "State=UP"], tmp_path))
    reopen.start()
    impatient = (
        "import sys, mbo.cli, mbo.launcher.watching as w; w.FIRST_NOTICE = 3; sys.exit(mbo.cli.main())"
    )
    done = slurm(
        [sys.executable, "-c", impatient, "run", "s.yaml", "--profile", "slurm", *map(str, QUICK)], tmp_path
    )
    assert done.returncode == 0, done.stderr
    assert re.search(r"Waiting for resolve_model s \(SLURM job \d+: PENDING", done.stderr)


def peaks_by_job(peaks, stop):
    """Sums the resident memory of each job's processes, in MB. This SLURM has no cgroups to enforce it."""
    asked = {}
    while not stop.wait(0.05):
        members, now = {}, Counter()
        for process in psutil.process_iter():
            with suppress(psutil.Error):
                if number := (names := process.environ()).get("SLURM_JOB_ID"):
                    asked.setdefault(number, int(names.get("SLURM_MEM_PER_NODE", 0)))
                    members |= dict.fromkeys([process, *process.children(recursive=True)], number)
        for process, number in members.items():
            with suppress(psutil.Error):
                now[number, asked[number]] += process.memory_info().rss / 2**20
        peaks |= now


@pytest.mark.parametrize("study", ["template", "chain"])
def test_every_job_stays_within_the_memory_that_it_asks_for(slurm, tmp_path, study):
    if study == "template":
        run_mbo("init", "s.yaml", cwd=tmp_path)
    else:
        write_study(tmp_path / "s.yaml", chain(1000))
    peaks, stop = Counter(), threading.Event()
    threading.Thread(target=peaks_by_job, args=(peaks, stop), daemon=True).start()
    done = slurm(command("run", "s.yaml", "--profile", "slurm", *QUICK), tmp_path)
    stop.set()
    assert done.returncode == 0, done.stderr
    print(sorted((asked, round(held)) for (_, asked), held in peaks.items()))
    assert len(peaks) > 10 and all(200 < held < asked for (_, asked), held in peaks.items())


def test_the_tutorial_on_a_molecule_word_for_word(slurm, tmp_path):
    quick = " ".join(map(str, ("--profile slurm", *QUICK)))
    follow("molecule", tmp_path, slurm, lambda commands: commands.replace("--profile slurm", quick))
    local, cluster = tmp_path / "results/contact", tmp_path / "cluster/contact"
    assert (cluster / "figures/contact.png").read_bytes() == (local / "figures/contact.png").read_bytes()
    xr.testing.assert_equal(xr.load_dataset(cluster / "landauer.nc"), xr.load_dataset(local / "landauer.nc"))
    chunks = json.loads((cluster / "records/landauer.json").read_text())["chunks"]
    assert len({chunk["slurm_job"] for chunk in chunks} - {None}) == 3
