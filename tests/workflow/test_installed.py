"""mbo outside its checkout. New environments borrow this one's libraries, and need no network."""

import os
import shutil
import site
import subprocess
import sys
import venv

import pytest
import xarray as xr
from support import ROOT, dimer, stamps, write_study

FIGURES = {f"fig{number}.{kind}" for number in range(1, 6) for kind in ("pdf", "png")}


def call(*command, cwd):
    bare = {
        name: value for name, value in os.environ.items() if name not in ("VIRTUAL_ENV", "PYTHONPATH")
    } | {"PATH": os.defpath}
    done = subprocess.run(list(map(str, command)), cwd=cwd, env=bare, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


@pytest.fixture
def source(tmp_path):
    for name in ("mbo", "workflow", "config", "profiles"):
        shutil.copytree(ROOT / name, tmp_path / "source" / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("Snakefile", "pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, tmp_path / "source")
    return tmp_path / "source"


@pytest.fixture
def home(tmp_path):
    folder = tmp_path / "mes études"
    venv.create(folder / "env")
    (next(folder.glob("env/lib/*/site-packages")) / "borrowed.pth").write_text(
        "\n".join(site.getsitepackages())
    )
    return folder


def install(home, requirement):
    options = [
        "--no-index",
        "--no-deps",
        "--no-build-isolation",
        "--force-reinstall",
        "--disable-pip-version-check",
    ]
    call(home / "env/bin/python", "-m", "pip", "install", *options, requirement, cwd=home)


@pytest.mark.slow
def test_from_a_wheel_and_again_from_the_same_wheel(source, home):
    call(sys.executable, "-m", "build", "--wheel", "--no-isolation", cwd=source)
    wheel = next(source.glob("dist/*.whl"))
    install(home, wheel)
    assert list(home.glob("env/lib/*/site-packages/mbo/bundled/workflow/profiles/slurm/config.yaml"))
    call(home / "env/bin/mbo", "example", "alkanes", cwd=home)
    assert "is valid" in call(home / "env/bin/mbo", "check", "alkanes.yaml", cwd=home)
    call(home / "env/bin/mbo", "paper", "--out", "les résultats", cwd=home)
    assert {path.name for path in (home / "les résultats" / "figures").iterdir()} == FIGURES
    before = stamps(home / "les résultats", "*.nc")
    install(home, wheel)
    assert "Nothing to do" in call(home / "env/bin/mbo", "paper", "--out", "les résultats", cwd=home)
    assert stamps(home / "les résultats", "*.nc") == before


@pytest.mark.slow
def test_from_a_git_url(source, home):
    author = ["-c", "user.name=test", "-c", "user.email=test@example.invalid", "-c", "commit.gpgsign=false"]
    for step in (["init"], ["add", "."], [*author, "commit", "-m", "A copy"]):
        call("git", *step, cwd=source)
    install(home, f"git+{source.as_uri()}")
    write_study(home / "essai.yaml", dimer(stages=["landauer"]))
    call(home / "env/bin/mbo", "run", "essai.yaml", cwd=home)
    assert (
        xr.load_dataset(home / "results/essai/landauer.nc").attrs["mbo_commit"]
        == call("git", "rev-parse", "HEAD", cwd=source).strip()
    )
    assert "draw_fig4" in call(home / "env/bin/mbo", "paper", "--dry-run", cwd=home)


@pytest.mark.slow
def test_plain_snakemake_regenerates_the_paper_once(source):
    snakemake = (sys.executable, "-m", "snakemake", "--cores", "all")
    call(*snakemake, cwd=source)
    assert {path.name for path in (source / "results" / "figures").iterdir()} == FIGURES
    assert "Nothing to be done" in call(*snakemake, cwd=source)
