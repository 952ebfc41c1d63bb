"""No result bears the hash of code that did not make it. Each test edits its own copy of the package."""

import os
import py_compile
import shutil
import subprocess
import sys

import pytest
import xarray as xr
from support import ROOT, dimer, run_mbo, write_study

import mbo

STUDY = dimer(hot="T", sweep={"T": [0.5, 0.8]}, stages=["landauer"])
REFUSAL = "is not the code that this run was planned with"
DOUBLED_OCCUPATION = "\n_occupation = occupation\noccupation = lambda *given: 2 * _occupation(*given)\n"
# This runs `mbo run` with the other arguments, and appends argv[2] to the file argv[1] after the planning.
EDIT_AFTER_PLANNING = """
import sys
from mbo.cli import main
from mbo.jobs.warm import prepare_to_fork

prepare_to_fork()
from mbo.jobs import planning

def plan_then_edit(*given, make_plan=planning.make_plan):
    plan = make_plan(*given)
    with open(sys.argv[1], "a") as file:
        file.write(sys.argv[2])
    return plan

planning.make_plan = plan_then_edit
sys.exit(main(["run", *sys.argv[3:]]))
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    for part in ("mbo", "workflow", "config"):
        shutil.copytree(ROOT / part, tmp_path / "code" / part)
    shutil.copy(ROOT / "Snakefile", tmp_path / "code")
    write_study(tmp_path / "s.yaml", STUDY)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path / "code"))
    return tmp_path


def file_defining(folder, function):
    (path,) = (path for path in folder.glob("code/mbo/**/*.py") if f"\ndef {function}(" in path.read_text())
    return path


def python(folder, *arguments):
    command = [sys.executable, "-P", *map(str, arguments)]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=300)


def run_with_an_edit(folder, path, addition, *options):
    original = path.read_text()
    done = python(folder, "-c", EDIT_AFTER_PLANNING, path, addition, "s.yaml", *options)
    path.write_text(original)
    return done


def test_a_forked_job_runs_the_planned_code_that_it_inherits_and_refuses_what_it_imports_later(folder):
    edited = file_defining(folder, "occupation")
    done = run_with_an_edit(folder, edited, DOUBLED_OCCUPATION, "--until", "integrate_landauer")
    assert done.returncode == 0
    xr.testing.assert_equal(xr.load_dataset(folder / "results/s/landauer.nc"), mbo.solve(STUDY, "landauer"))
    edited = folder / "code/mbo/reports/summary.py"
    done = run_with_an_edit(folder, edited, "\nFACTOR = 2\n", "--until", "summarise_study")
    assert done.returncode == 1 and REFUSAL in done.stderr and "Traceback" not in done.stderr
    assert not (folder / "results/s/summary.txt").exists()


@pytest.mark.slow
def test_code_that_is_edited_during_a_run_leaves_no_result(folder, monkeypatch):
    monkeypatch.setenv("MBO_WARM", "")  # the chunks start by themselves, as on a cluster
    options = ["--chunk-size", "1", "--omit-from", "draw_figures"]
    done = run_with_an_edit(folder, file_defining(folder, "occupation"), DOUBLED_OCCUPATION, *options)
    assert done.returncode == 1 and REFUSAL in done.stderr and "Traceback" not in done.stderr
    assert not [*folder.glob("results/s/landauer.nc"), *folder.glob("results/**/landauer/*.npz")]
    run_mbo("run", "s.yaml", *options, cwd=folder)
    xr.testing.assert_equal(xr.load_dataset(folder / "results/s/landauer.nc"), mbo.solve(STUDY, "landauer"))


@pytest.mark.slow
def test_an_edit_of_the_plotting_code_stops_only_the_figures_and_a_comment_stops_nothing(folder):
    style = folder / "code/mbo/figures/style.py"
    done = run_with_an_edit(folder, style, "\nSTYLE['lines.linewidth'] = 9\n")
    assert done.returncode == 1 and REFUSAL in done.stderr
    assert (folder / "results/s/summary.txt").is_file() and not list(folder.glob("results/s/figures/*"))
    assert run_with_an_edit(folder, style, "\n# a comment\n").returncode == 0
    assert (folder / "results/s/figures/currents.png").is_file()


def test_the_check_is_of_what_was_imported_and_not_of_what_the_files_hold(folder):
    path = folder / "code/mbo/example.py"
    script = f"""
from pathlib import Path
from mbo.jobs.imported_code import record_imports
record_imports()
from mbo.jobs.staleness import require_planned_code
from mbo.results.fingerprints import code_hash

path = Path({str(path)!r})
planned = code_hash(["mbo.example"])
path.write_text("FACTOR = 2")
require_planned_code(["mbo.example"], planned)
print("passed before the import")
import mbo.example
path.write_text("FACTOR = 1")
require_planned_code(["mbo.example"], planned)
"""
    path.write_text("FACTOR = 1")
    done = python(folder, "-c", script)
    assert "passed before the import" in done.stdout and REFUSAL in done.stderr


def test_a_job_does_not_run_the_bytecode_of_an_edit_that_was_undone(folder):
    """The edit keeps the file's size and time, so Python by itself does run the old bytecode."""
    path = folder / "code/mbo/example.py"
    for factor in (2, 1):
        path.write_text(f"print({factor})")
        os.utime(path, (1e9, 1e9))
        if factor == 2:
            py_compile.compile(path, invalidation_mode=py_compile.PycInvalidationMode.TIMESTAMP)
    assert python(folder, "-c", "import mbo.example").stdout == "2\n"
    as_a_job = "from mbo.jobs.imported_code import record_imports; record_imports(); import mbo.example"
    assert python(folder, "-c", as_a_job).stdout == "1\n"
