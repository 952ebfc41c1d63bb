"""The manual's code runs, and its tables keep up with the product."""

import os
import re
import shutil
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr
from support import DRUDE, ROOT, bath, dimer, error, run_mbo, write_study

import mbo

PAGES = [ROOT / "README.md", ROOT / "results" / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (ROOT / page).read_text(encoding="utf-8"), re.M | re.S)


def test_the_tutorial_runs_without_a_warning(tmp_path):
    code = blocks("docs/python.md", "python")
    assert len(code) >= 5
    strict = "import warnings, mbo; warnings.simplefilter('error', mbo.AccuracyWarning)"
    subprocess.run([sys.executable, "-c", "\n".join([strict, *code])], cwd=tmp_path, check=True)


@pytest.mark.parametrize("page", ["README.md", "docs/study.md"])
def test_the_study_on_a_page_is_solved_alike_by_all_methods(page, tmp_path):
    (tmp_path / "study.yaml").write_text(blocks(page, "yaml")[0], encoding="utf-8")
    assert mbo.solve(tmp_path / "study.yaml", "comparison")["discrepancy"].max() < 1e-8


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([^)#]+)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        assert (page.parent / path).exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", (page.parent / path).read_text(encoding="utf-8"), re.M)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]


def test_the_walk_throughs_add_a_method_a_stage_and_a_bath(tmp_path):
    for part in ("mbo", "workflow", "profiles", "config"):
        shutil.copytree(ROOT / part, tmp_path / part)
    shutil.copy(ROOT / "Snakefile", tmp_path)
    method, stage, kind, reader = blocks("docs/development.md", "python")
    (tmp_path / "mbo/methods/trapezoid").mkdir()
    for file, text in {
        "methods/trapezoid/__init__.py": "",
        "methods/trapezoid/trapezoid_method.py": method,
        "stages/stiffest.py": stage,
        "study/baths/lagging.py": kind,
    }.items():
        (tmp_path / "mbo" / file).write_text(text)
    for file, pattern, new in (
        ("methods/registry.py", '"fourier"', '"fourier", "trapezoid"'),
        ("pipeline/catalogue.py", '"bath_fit"', '"bath_fit", "stiffest"'),
        (
            "study/baths/baths.py",
            r"(?m)^(FORMS.*= *[(\[])",
            r"from .lagging import LaggingForm\n\1LaggingForm, ",
        ),
        (
            "study/reading/baths/bath_reading.py",
            r"(?m)^(READERS.*= *{)",
            reader + r"\1LaggingForm: read_lagging, ",
        ),
    ):
        (path := tmp_path / "mbo" / file).write_text(re.sub(pattern, new, path.read_text(), count=1))
    study, apart = dimer(), dimer()
    study["baths"]["hot"] = {"temperature": 0.8, "lagging": [[0.1, 0.02], [0, 0.15]]}
    apart["baths"] |= {
        "hot": bath(0.8, [0.1, 0.02], DRUDE | {"cutoff": 1}),
        "also": bath(0.8, [0, 0.15], DRUDE),
    }
    write_study(tmp_path / "s.yaml", study)
    write_study(tmp_path / "plain.yaml", dimer())
    run_mbo("run", "s.yaml", "plain.yaml", cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(tmp_path)})
    stiffest, landauer = (
        xr.load_dataset(tmp_path / f"results/s/{name}.nc") for name in ("stiffest", "landauer")
    )
    squares = np.linalg.eigvals(np.diag([1, 1.1]) @ study["system"]["potential"])
    assert error(stiffest["stiffest_frequency"], np.sqrt(squares.max())) < 1e-14
    expected = mbo.solve(apart, "eom")["steady_current"].sel(bath="cold")
    assert error(landauer["steady_current"].sel(bath="cold"), expected) < 1e-9
    compared = xr.load_dataset(tmp_path / "results/plain/comparison.nc")
    assert compared["verdict"] == "confirmed" and compared["method"][-1] == "trapezoid"
    assert 1e-9 < compared["current_discrepancy"] < 1e-4
    for name in ("summary.txt", "steady.csv"):
        assert "trapezoid" in (tmp_path / "results/plain" / name).read_text()
