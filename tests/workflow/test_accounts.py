"""Runs by a user who has no name and no writable home folder, as in a container."""

import os
import subprocess
import sys

import pytest
from support import dimer, write_study

import mbo

# Every Python process imports this module as it starts, and then finds no entry for the user's id.
NO_ACCOUNT = "import pwd\ndef unknown(uid): raise KeyError(uid)\npwd.getpwuid = unknown\n"
COMMANDS = {
    "mbo": ["mbo", "run", "s.yaml", "--cores", "1"],
    "snakemake": ["snakemake", "-s", mbo.SNAKEFILE, "--cores", "1", "--config", "studies=[s.yaml]"],
}


# With no HOME at all, plain Snakemake fails before it has read any file of ours.
@pytest.mark.parametrize(
    ("command", "home"), [("mbo", "unwritable"), ("mbo", "unset"), ("snakemake", "unwritable")]
)
def test_a_run_needs_neither_a_home_nor_a_name(tmp_path, command, home):
    (tmp_path / "sitecustomize.py").write_text(NO_ACCOUNT)
    personal = ("HOME", "USER", "LOGNAME", "LNAME", "XDG_", "MPLCONFIGDIR")
    environment = {name: value for name, value in os.environ.items() if not name.startswith(personal)}
    environment["PYTHONPATH"] = os.pathsep.join(filter(None, [str(tmp_path), os.environ.get("PYTHONPATH")]))
    if home == "unwritable":
        environment["HOME"] = os.devnull  # not even root can make a folder in it
    folder = write_study(tmp_path / "work/s.yaml", dimer(stages=["model"])).parent
    done = subprocess.run(
        [sys.executable, "-m", *COMMANDS[command]],
        cwd=folder,
        env=environment,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0 and "Traceback" not in done.stderr, done.stderr
    assert (folder / "results/s/summary.txt").is_file()
    assert {path.name for path in folder.iterdir()} <= {"s.yaml", "results", ".snakemake"}
