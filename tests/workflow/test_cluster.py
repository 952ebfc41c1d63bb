"""A sweep through a real SLURM. It needs root, so `make test-cluster` runs it and `make test` does not."""

import json
import os
import subprocess
import tempfile
from pathlib import Path

import pytest
from support import command, dimer, run_mbo, write_study

pytestmark = pytest.mark.cluster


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
    write_study(tmp_path / "my sweep.yaml", dimer(hot="T", bond="v", sweep=sweep, stages=["comparison"]))
    run_mbo("run", "my sweep.yaml", "--out", "local", cwd=tmp_path)
    done = slurm(
        command("run", "my sweep.yaml", "--out", "cluster", "--profile", "slurm", "--chunk-size", 2), tmp_path
    )
    assert done.returncode == 0, done.stderr
    for stage in ("decomposition", "eom", "dif", "landauer", "comparison"):
        local, cluster = (tmp_path / out / "my sweep" for out in ("local", "cluster"))
        assert (cluster / f"{stage}.nc").read_bytes() == (local / f"{stage}.nc").read_bytes()
        jobs = {
            chunk["slurm_job"]
            for chunk in json.loads((cluster / "records" / f"{stage}.json").read_text())["chunks"]
        }
        assert len(jobs - {None}) == 4


def test_a_wrong_partition_is_named(slurm, tmp_path):
    write_study(tmp_path / "s.yaml", dimer())
    options = ["--profile", "slurm", "--default-resources", "slurm_partition=nowhere"]
    done = slurm(command("run", "s.yaml", *options), tmp_path)
    assert done.returncode == 1
    assert "SLURM refused a job" in done.stderr and "nowhere" in done.stderr and "killed" not in done.stderr
