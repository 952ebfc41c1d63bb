"""One test for each thing in mbo/jobs/snakemake_gaps.py. Run them before allowing a newer Snakemake.

test_cluster.py also tries the job ids, the refusals and the paths on a real SLURM, and test_interruptions.py
tries Ctrl-C and the locks on a real run.
"""

import inspect
import os
import shutil
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest
from snakemake.cli import parse_args
from support import dimer, stamps, write_study

import mbo
from mbo.errors import UserError
from mbo.jobs import snakemake_gaps
from mbo.launcher.watching import describe_wait


def snakemake(folder, *arguments):
    command = [sys.executable, "-m", "snakemake", "--cores", "1", *arguments]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_only_the_stale_outputs_that_a_target_needs_are_remade_even_without_snakemakes_records(tmp_path):
    def make(*targets):
        snakemake(tmp_path, *targets, "--snakefile", mbo.SNAKEFILE, "--config", "studies=[s.yaml]")

    results = tmp_path / "results/s"
    write_study(tmp_path / "s.yaml", dimer(stages=["model"]))
    make()
    whole = (results / "model.nc").read_bytes()
    (results / "model.nc").write_bytes(whole[:1000])
    (results / "summary.txt").write_text("stale")
    shutil.rmtree(tmp_path / ".snakemake")
    before = stamps(tmp_path / "results/.mbo/requests")
    make("results/s/model.nc")
    assert (results / "model.nc").read_bytes() == whole
    assert stamps(tmp_path / "results/.mbo/requests") == before
    assert (results / "summary.txt").read_text().endswith("\nstale")


def test_what_is_read_from_a_running_workflow(tmp_path):
    """A hook stands in for an executor, and registers a job as an executor does when it has submitted it."""
    (tmp_path / "small").write_bytes(bytes(999_999))
    (tmp_path / "large").write_bytes(bytes(1_000_000))
    (tmp_path / "Snakefile").write_text("""
from pathlib import Path
from mbo.jobs import snakemake_gaps as gaps
gaps.attach(workflow)

onstart:
    (job,) = workflow.dag.jobs
    print("before", gaps.cluster_job_ids([job.jobid]))
    job.register(external_jobid="71")
    print("after", gaps.cluster_job_ids([job.jobid]) == {job.jobid: "71"})
    print("by time", [name for name in ("small", "large", "absent") if gaps.is_known_only_by_its_time(name)])
    print("locked", any(gaps.lock_folder(Path()).iterdir()))

rule:
    output: touch("done")
""")
    printed = snakemake(tmp_path).splitlines()
    assert printed == ["before {}", "after True", "by time ['large']", "locked True"]


def test_a_job_that_is_preempted_or_gone_is_named(tmp_path, monkeypatch):
    (tmp_path / "squeue").write_text("#!/bin/sh\necho '71|PREEMPTED|None'\n")
    (tmp_path / "squeue").chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    said = describe_wait({1: "solve_eom s", 2: "solve_dif s"}, {1: "71", 2: "72"})
    assert "solve_eom s (SLURM job 71: PREEMPTED), solve_dif s (SLURM job 72: no longer listed)" in said
    assert "Ctrl-C" in said


def test_the_sbatch_call_is_cut_from_a_refusal():
    plugin = pytest.importorskip("snakemake_executor_plugin_slurm")
    assert "    sbatch call:" in inspect.getsource(plugin)
    assert snakemake_gaps.without_the_sbatch_call("Refused.\n    sbatch call:\n  sbatch -A x") == "Refused."


def test_a_path_that_needs_quotes_is_refused():
    snakemake_gaps.require_paths_without_quotes(["/opt/études-3.11/bin/python"])
    for path in ("/my env/python", "/it's/python", "/$HOME/python"):
        with pytest.raises(UserError, match="does not quote this path"):
            snakemake_gaps.require_paths_without_quotes([path])


@pytest.mark.parametrize(("words", "lifted"), [([], True), (["--max-jobs-per-timespan", "5/1m"], False)])
def test_only_the_default_rate_limit_is_lifted(words, lifted):
    parser, options = parse_args(["--workflow-profile", "none", *words])
    snakemake_gaps.lift_default_rate_limit(options, parser)
    assert (options.max_jobs_per_timespan is None) == lifted


def test_an_interrupt_that_snakemake_swallows_is_raised_again():
    handler = signal.getsignal(signal.SIGINT)
    with (
        pytest.raises(KeyboardInterrupt),
        snakemake_gaps.passing_on_interrupts(),
        suppress(KeyboardInterrupt),
    ):
        signal.raise_signal(signal.SIGINT)
    assert signal.getsignal(signal.SIGINT) is handler


@pytest.mark.parametrize("words", [[], ["--report"], ["--report", "talk.html", "--cores", "1"]])
def test_the_report_is_the_one_that_snakemake_would_write(words, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["snakemake", *words])
    _, options = parse_args(["--workflow-profile", "none", *words])
    assert snakemake_gaps.requested_report() == (options.report and Path(options.report))


@pytest.mark.parametrize("words", [[], ["--forceall"], ["-F"], ["-nF"], ["-Fc1"], ["-f"], ["-sFile"]])
def test_forcing_everything_is_read_as_snakemake_reads_it(words, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["snakemake", *words])
    _, options = parse_args(["--workflow-profile", "none", *words])
    assert snakemake_gaps.forces_all() == options.forceall
