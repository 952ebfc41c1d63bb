"""What becomes of the files of an earlier run, and of the user's own files among them."""

import shutil
import subprocess
import sys

import pytest
from support import dimer, run_mbo, write_study

import mbo

STUDY = dimer(stages=["landauer"], plots={"flow": {"y": "steady_current", "x": "T"}})
STUDY |= dimer(hot="T", sweep={"T": [0.5, 0.8]})
ONLY_THE_MODEL = dimer(stages=["model"])
NOTICE = "OUT OF DATE"


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished")
    run_mbo("run", write_study(folder / "s.yaml", STUDY), "--report", cwd=folder)
    return folder


@pytest.fixture
def folder(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "copy")


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize("has_receipts", [True, False])
def test_only_our_files_are_set_aside_and_none_is_overwritten(folder, has_receipts):
    results, figures = folder / "results/s", folder / "results/s/figures"
    if not has_receipts:  # nothing then says that the study had the plot `flow`
        shutil.rmtree(folder / "results/.mbo")
    ours = contents(figures)
    for copy in ("currents-for-talk.png", "currents-2.png"):
        shutil.copy(figures / "currents.png", figures / copy)
    for name in ("figures/wigner.png", "figures/cumulants.pdf", "density.nc", ".notes.partial"):
        (results / name).write_text("mine")
    (results / "outdated").mkdir()
    for name in ("currents.png", "currents.2.png"):
        (results / "outdated" / name).write_text("mine")

    run_mbo("run", write_study(folder / "s.yaml", ONLY_THE_MODEL), cwd=folder)

    kept = {"currents-for-talk.png", "currents-2.png", "wigner.png", "cumulants.pdf"}
    assert set(contents(figures)) == kept | (set() if has_receipts else {"flow.png", "flow.pdf", "flow.csv"})
    assert (results / "density.nc").is_file() and (results / ".notes.partial").is_file()
    moved = contents(results / "outdated")
    assert moved["currents.png"] == moved["currents.2.png"] == b"mine"
    assert (moved["currents.3.png"], moved["currents.pdf"]) == (ours["currents.png"], ours["currents.pdf"])
    assert {"steady.csv", "landauer.nc"} <= set(moved)


def test_a_failed_run_marks_the_old_summary_and_report_and_a_good_one_replaces_them(folder):
    summary, report = folder / "results/s/summary.txt", folder / "results/report.html"
    before = summary.read_text()
    assert "Nothing to do" in run_mbo("run", "s.yaml", cwd=folder).stderr
    write_study(folder / "s.yaml", ONLY_THE_MODEL)
    run_mbo("run", "s.yaml", "--dry-run", cwd=folder)
    assert summary.read_text() == before and NOTICE not in report.read_text()

    # The job of the model fails, since it cannot put its record where a folder is.
    (record := folder / "results/s/records/model.json").unlink()
    record.mkdir()
    for _ in range(2):
        run_mbo("run", "s.yaml", "--report", cwd=folder, status=1)
        assert summary.read_text().startswith(NOTICE) and summary.read_text().endswith(before)
        assert summary.read_text().count(NOTICE) == report.read_text().count(NOTICE) == 1

    record.rmdir()
    run_mbo("run", "s.yaml", "--report", cwd=folder)
    assert NOTICE not in summary.read_text() + report.read_text()


def test_a_report_of_unknown_origin_is_marked_only_if_it_is_ours(folder):
    report = folder / "results/report.html"
    (folder / "results/.mbo/reports.json").unlink()
    run_mbo("run", "s.yaml", cwd=folder)
    assert NOTICE in report.read_text()
    report.write_text("<body>mine</body>")
    run_mbo("run", "s.yaml", cwd=folder)
    assert report.read_text() == "<body>mine</body>"


@pytest.mark.slow
def test_plain_snakemake_marks_a_report_wherever_it_was_written(tmp_path):
    def snakemake(*options):
        command = [
            sys.executable,
            "-m",
            "snakemake",
            "-s",
            mbo.SNAKEFILE,
            "-c1",
            "--config",
            "studies=[s.yaml]",
        ]
        subprocess.run([*command, *options], cwd=tmp_path, check=True, capture_output=True)

    write_study(tmp_path / "s.yaml", ONLY_THE_MODEL)
    snakemake()
    snakemake("--report", "for the talk.html")
    snakemake("--forceall")
    assert NOTICE not in (tmp_path / "for the talk.html").read_text()
    write_study(tmp_path / "s.yaml", dimer(hot=2, stages=["model"]))
    snakemake()
    assert NOTICE in (tmp_path / "for the talk.html").read_text()
    assert NOTICE not in (tmp_path / "results/s/summary.txt").read_text()
