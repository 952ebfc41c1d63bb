"""The workflow with no launcher."""

import re
import subprocess
import sys

import pytest
import xarray as xr
from support import REFERENCE, ROOT, dimer, write_study

import mbo
from mbo.jobs.rules import RULE_NAMES
from mbo.pipeline.admission import admit
from mbo.pipeline.catalogue import STAGES, stage_named

STUDY = dimer(stages=["landauer"])


def snakemake(*arguments, cwd, status=0, snakefile=mbo.SNAKEFILE):
    command = [sys.executable, "-m", "snakemake", "--snakefile", snakefile, "--cores", "2", *arguments]
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True, timeout=300)
    assert done.returncode == status and "Traceback" not in done.stderr, done.stdout + done.stderr
    return done.stdout + done.stderr


@pytest.mark.slow
def test_a_config_file_and_then_a_config_option(tmp_path):
    write_study(tmp_path / "a.yaml", STUDY)
    (tmp_path / "mine.yaml").write_text("studies: [a.yaml]\nresults: my out")
    snakemake("--configfile", "mine.yaml", cwd=tmp_path)
    assert [path.name for path in (tmp_path / "my out").glob("[!.]*")] == ["a"]
    assert "Nothing to be done" in snakemake("--config", "studies=[a.yaml]", "results=my out", cwd=tmp_path)
    write_study(tmp_path / "a.yaml", changed := dimer(hot=2, stages=["landauer"]))
    snakemake("--configfile", "mine.yaml", cwd=tmp_path)
    xr.testing.assert_identical(
        xr.load_dataset(tmp_path / "my out/a/landauer.nc"), mbo.solve(changed, "landauer")
    )


def test_the_module_of_the_manual(tmp_path):
    write_study(tmp_path / "junction.yaml", STUDY)
    page = (ROOT / "docs/running.md").read_text(encoding="utf-8")
    (tmp_path / "Snakefile").write_text(re.search(r"```snakemake\n(.*?)```", page, re.S)[1])
    snakemake(cwd=tmp_path, snakefile="Snakefile")
    assert (
        f"{mbo.solve(STUDY, 'landauer')['steady_current'].values[0]:.12g}"
        in (tmp_path / "first-row.csv").read_text()
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (
            ["--configfile", "a.yaml"],
            "The config is itself a study. List the studies: snakemake --config studies=",
        ),
        (["--config", "study=a.yaml"], "Did you mean studies?"),
        (["--config", "studies=3"], "config, studies: found 3. Give a list of study files"),
        (["--config", "studies=[b.yaml]"], "b.yaml: there is no such file"),
    ],
)
def test_a_wrong_config_is_refused_with_the_fix(tmp_path, options, message):
    write_study(tmp_path / "a.yaml", STUDY)
    assert message in snakemake(*options, cwd=tmp_path, status=1)
    assert not (tmp_path / "results").exists()


def test_the_rules_read_what_the_stages_declare(tmp_path):
    drive = {"frequency": 0.7, "terms": [{"force": [0.1, 0]}]}
    static = dimer(times=[1], density_matrix={"levels": 4})
    named = RULE_NAMES.keys() & set(STAGES)
    stages_by_study = (
        (write_study(tmp_path / "a.yaml", static), named - {"cycle_curves", "surface"}),
        (write_study(tmp_path / "b.yaml", dimer(drive=drive)), {"cycle_curves"}),
        (REFERENCE / "gold-electrodes.yaml", {"model"}),  # Only with an electrode does it read a stage.
    )
    for path, stages in stages_by_study:
        study, _ = admit(path)
        planned = snakemake("--dry-run", "--config", f"studies=[{path}]", cwd=tmp_path)
        for stage in stages:
            inputs = re.search(rf"rule {RULE_NAMES[stage]}:\n +input: (.*)", planned)[1]
            assert set(re.findall(r"(\w+)\.nc", inputs)) == set(stage_named(stage, study).reads)


def test_the_conda_environment_has_the_pinned_versions():
    pins = re.findall(r"^ +- (\S+==\S+)", (ROOT / "workflow/envs/mbo.yaml").read_text(), re.M)
    assert len(pins) >= 5 and set(pins) <= set((ROOT / "requirements.txt").read_text().split())
