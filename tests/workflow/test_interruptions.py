"""Stopped, killed and simultaneous runs."""

import json
import os
import pty
import signal
import subprocess
import termios
import time
from contextlib import suppress

import pytest
import xarray as xr
from mishaps import DISK_FAILS, JOB_IS_KILLED, RUN_IS_KILLED, environment_with
from support import command, dimer, run_mbo, write_study

import mbo

STUDY = dimer(hot="T", sweep={"T": {"start": 0.3, "stop": 1, "num": 6}}, stages=["landauer"])
RUN = ("run", "s.yaml", "--chunk-size", 1, "--cores", 1, "--omit-from", "draw_figures")


def start(folder, **streams):
    write_study(folder / "s.yaml", STUDY)
    streams = streams or {"stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen(
        command(*RUN), cwd=folder, stdout=subprocess.DEVNULL, start_new_session=True, **streams
    )


def chunks(folder):
    return list(folder.glob("results/.mbo/chunks/s/landauer/*.npz"))


def wait_for_chunks(folder, process):
    while len(chunks(folder)) < 3:
        assert process.poll() is None
        time.sleep(0.02)


def assert_the_right_result(folder):
    xr.testing.assert_identical(
        xr.load_dataset(folder / "results/s/landauer.nc"), mbo.solve(STUDY, "landauer")
    )


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
@pytest.mark.slow
def test_the_same_command_finishes_only_the_missing_chunks(tmp_path, stop):
    process = start(tmp_path)
    wait_for_chunks(tmp_path, process)
    os.killpg(process.pid, stop)
    assert "Traceback" not in process.communicate()[1] and process.returncode != 0
    done = len(chunks(tmp_path))
    assert done >= 2 and not (tmp_path / "results/s/landauer.nc").exists()
    resumed = run_mbo(*RUN, cwd=tmp_path)
    assert stop != signal.SIGKILL or "stale lock" in resumed.stderr
    # The job that had just written its chunk may not have been counted as finished.
    redone = (
        (tmp_path / "results/.mbo/snakemake.log").read_text().count("localrule integrate_landauer_chunk:")
    )
    assert 6 - done <= redone <= 7 - done
    assert_the_right_result(tmp_path)


@pytest.mark.slow
def test_a_run_killed_as_it_merges_old_and_new_points_loses_neither(tmp_path):
    old_values = [0.3, 0.5, 0.7, 0.9]
    grown = dimer(hot="T", sweep={"T": [0.2, 0.3, 0.5, 0.6, 0.7, 0.9]}, stages=["landauer"])
    write_study(tmp_path / "s.yaml", grown | {"sweep": {"T": old_values}})
    run_mbo(*RUN, cwd=tmp_path)
    write_study(tmp_path / "s.yaml", grown)
    # By then Snakemake has removed the old output, and the merged file has not yet taken its place.
    environment = environment_with({"s/landauer.nc": RUN_IS_KILLED}, tmp_path)
    killed = subprocess.run(
        command(*RUN), cwd=tmp_path, env=environment, capture_output=True, start_new_session=True, timeout=300
    )
    assert killed.returncode == -signal.SIGKILL and len(chunks(tmp_path)) == 2

    run_mbo(*RUN, cwd=tmp_path, env=environment_with({"*.npz": DISK_FAILS}, tmp_path))  # no chunk may run
    record = json.loads((tmp_path / "results/s/records/landauer.json").read_text())
    assert [origin["points"] for origin in record["reused"]] == [len(old_values)]
    result = xr.load_dataset(tmp_path / "results/s/landauer.nc")
    xr.testing.assert_allclose(result, mbo.solve(grown, "landauer"), rtol=1e-9, atol=1e-14)


@pytest.mark.slow
def test_a_second_run_into_one_folder_waits_for_the_first(tmp_path):
    first = start(tmp_path)
    wait_for_chunks(tmp_path, first)
    os.killpg(first.pid, signal.SIGSTOP)
    second = start(tmp_path)
    waiting = second.stderr.readline()
    os.killpg(first.pid, signal.SIGCONT)
    first.communicate()
    assert "Another run is writing" in waiting and "Nothing to do" in second.communicate()[1]
    assert first.returncode == second.returncode == 0
    assert_the_right_result(tmp_path)


@pytest.mark.parametrize(("mishap", "message"), [(JOB_IS_KILLED, "was killed"), (DISK_FAILS, "Input/output")])
def test_a_mishap_during_the_planning_ends_the_run_with_a_message(tmp_path, mishap, message):
    write_study(tmp_path / "s.yaml", STUDY)
    (tmp_path / "results/s").mkdir(parents=True)
    (tmp_path / "results/s/summary.txt").touch()  # No jobs are then expected, which spares loading Snakemake.
    environment = environment_with({"*/requests/s/model.json": mishap}, tmp_path)
    assert message in run_mbo("run", "s.yaml", cwd=tmp_path, status=1, env=environment).stderr


def test_a_lock_from_another_machine_is_explained_and_can_be_cleared(tmp_path):
    write_study(tmp_path / "s.yaml", STUDY)
    (locks := tmp_path / "results/.snakemake/locks").mkdir(parents=True)
    (locks / "0.output.lock").write_text("s/landauer.nc\n")
    (tmp_path / "results/.mbo").mkdir()
    (tmp_path / "results/.mbo/host").write_text("another-node")
    assert "adding --unlock" in run_mbo(*RUN, cwd=tmp_path, status=1).stderr
    run_mbo(*RUN, "--unlock", cwd=tmp_path)
    assert not locks.exists()


@pytest.mark.slow
def test_a_terminal_gets_a_progress_bar(tmp_path):
    reader, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 100))
    process, shown = start(tmp_path, stderr=terminal, env=os.environ | {"TERM": "xterm"}), b""
    os.close(terminal)
    with suppress(OSError):  # how Linux reports that the other end has closed
        while more := os.read(reader, 4096):
            shown += more
    os.close(reader)
    assert process.wait() == 0 and b"%|" in shown and b"jobs done" not in shown
