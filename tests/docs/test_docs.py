"""The manual's code runs, and its tables keep up with the product."""

import os
import re
import shutil
import subprocess
import sys
from importlib import import_module

import numpy as np
import pytest
import xarray as xr
from support import DRUDE, ROOT, bath, dimer, error, run_mbo, write_study

import mbo
from mbo.pipeline.catalogue import STAGES

PAGES = [ROOT / "README.md", ROOT / "results" / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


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


def test_the_page_on_datasets_names_every_variable():
    page = (ROOT / "docs" / "datasets.md").read_text(encoding="utf-8")
    named = set(re.findall(r"`(\w+)`", page))
    named |= {f"{name}_{part}" for name in re.findall(r"`(\w+)`†", page) for part in ("real", "imag")}
    named |= {f"steady_{name}" for name in re.findall(r"`(\w+)`‡", page)}
    modules = (
        import_module(f"mbo.stages.{path.stem}") for path in (ROOT / "mbo" / "stages").glob("[a-z]*.py")
    )
    stages = [module.STAGE for module in modules if hasattr(module, "STAGE")]
    assert len(stages) > len(STAGES)
    assert {name for stage in stages for name in stage.variables} - named == set()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([^)#]+)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        assert (page.parent / path).exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", (page.parent / path).read_text(encoding="utf-8"), re.M)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]


def test_the_walk_throughs_add_a_stage_and_a_bath_with_one_file_and_one_line_each(tmp_path):
    for part in ("mbo", "workflow", "config"):
        shutil.copytree(ROOT / part, tmp_path / part)
    shutil.copy(ROOT / "Snakefile", tmp_path)
    stage, kind = blocks("docs/development.md", "python")
    (tmp_path / "mbo/stages/stiffest.py").write_text(stage)
    (tmp_path / "mbo/study/lagging.py").write_text(kind)
    for file, old, new in (
        ("stages/catalogue.py", '"bath_fit"', '"bath_fit", "stiffest"'),
        (
            "study/baths.py",
            "from mbo.study.baths.bath_form import",
            "import mbo.study.lagging\nfrom mbo.study.baths.bath_form import",
        ),
    ):
        (path := tmp_path / "mbo" / file).write_text(path.read_text().replace(old, new))
    study, apart = dimer(), dimer()
    study["baths"]["hot"] = {"temperature": 0.8, "lagging": [[0.1, 0.02], [0, 0.15]]}
    apart["baths"] |= {
        "hot": bath(0.8, [0.1, 0.02], DRUDE | {"cutoff": 1}),
        "also": bath(0.8, [0, 0.15], DRUDE),
    }
    write_study(tmp_path / "s.yaml", study)
    run_mbo("run", "s.yaml", cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(tmp_path)})
    stiffest, landauer = (
        xr.load_dataset(tmp_path / f"results/s/{name}.nc") for name in ("stiffest", "landauer")
    )
    squares = np.linalg.eigvals(np.diag([1, 1.1]) @ study["system"]["potential"])
    assert error(stiffest["stiffest_frequency"], np.sqrt(squares.max())) < 1e-14
    expected = mbo.solve(apart, "eom")["steady_current"].sel(bath="cold")
    assert error(landauer["steady_current"].sel(bath="cold"), expected) < 1e-9
