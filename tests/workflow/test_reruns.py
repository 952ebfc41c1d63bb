"""All that changed reruns, and nothing else. Each test edits its own copy of a finished run, code and all."""

import os
import shutil

import pytest
from support import ROOT, run_mbo, stamps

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
EVERYTHING = {"resolve_model", "integrate_landauer", *DECOMPOSED}


def run(folder, *options):
    return run_mbo(
        "run", "s.yaml", *options, cwd=folder, env=os.environ | {"PYTHONPATH": str(folder / "code")}
    )


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished")
    for part in ("mbo", "workflow"):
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
    edit(folder / "code/mbo/methods/landauer/quadrature.py", '"""The', '# a comment\n\n"""Reworded. The')
    for path in [*folder.glob("*.txt"), *(folder / "code").rglob("*.*"), folder / "code" / "Snakefile"]:
        path.touch()
    for _ in ("through Snakemake", "without starting it"):
        assert "Nothing to do" in run(folder).stderr
        assert stamps(folder / "results" / "s") == before


@pytest.mark.parametrize(
    ("file", "old", "new", "rules"),
    [
        ("s.yaml", "[0, 1, 2]", "[0, 1, 3]", {"compute_response", *EOM}),
        ("s.yaml", "position", "momentum", EOM),
        ("s.yaml", "0.15,", "0.16,", EVERYTHING),
        ("s.yaml", "times", "decomposition: {tolerance: 1e-2}\ntimes", DECOMPOSED),
        ("table.txt", "\n0.05 ", "\n0.051 ", EVERYTHING),
        ("potential.txt", "1.1", "1.2", EVERYTHING),
        (
            "code/mbo/methods/landauer/quadrature.py",
            "total / 20",
            "total / 21",
            {"integrate_landauer", *COMPARISON},
        ),
        (
            "code/mbo/model/frequency_grid.py",
            "740 * hottest",
            "741 * hottest",
            {"integrate_landauer", *COMPARISON},
        ),
        ("code/mbo/methods/dif/closure.py", "1e-14", "2e-14", {"solve_dif", *COMPARISON}),
        ("code/mbo/methods/eom/convolutions.py", "-300", "-301", EOM),
        ("code/mbo/decomposition/thermal.py", "/ 20", "/ 21", DECOMPOSED),
        (
            "code/mbo/stages/observables.py",
            "von Neumann entropy",
            "entropy",
            {"derive_observables", "summarise_study"},
        ),
        ("code/mbo/stages/landauer.py", "third cumulant of", "skew of", {"integrate_landauer", *COMPARISON}),
        ("code/mbo/figures/style.py", '"0.75"', '"0.7"', {"draw_figures"}),
    ],
)
def test_what_a_change_reruns(folder, file, old, new, rules):
    edit(folder / file, old, new)
    assert planned(folder) == rules


def test_a_real_rerun_leaves_the_other_stages_alone_and_sets_aside_what_is_outdated(folder):
    results = folder / "results" / "s"
    before = stamps(results, "*.nc")
    edit(folder / "s.yaml", "[0, 1, 2]", "[0, 1, 3]\nstages: [eom]")
    run(folder)
    after = stamps(results, "*.nc")
    kept = {name for name in after if before.get(name) == after[name]}
    assert kept == {"model.nc", "decomposition.nc", "dif.nc", "landauer.nc", "bath_fit.nc"}
    assert set(after) - kept == {
        "eom.nc",
        "outdated/response.nc",
        "outdated/comparison.nc",
        "outdated/observables.nc",
    }
