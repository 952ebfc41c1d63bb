"""`solve`, `load`, `summary` and `plot` give the numbers, the text and the pictures of `mbo run`."""

import io
import warnings

import numpy as np
import pytest
import xarray as xr
from matplotlib.image import imread
from support import DRUDE, ROOT, bath, dimer, interface, natural, run_mbo, write_study

import mbo
from mbo.figures.saving import rendered

pytestmark = pytest.mark.slow

IN_WAVENUMBERS = {"spectrum": {"kind": "drude", "cutoff": 500}}
CONTACT = {"spectrum": {"kind": "rubin", "cutoff": 160}, "spring": "1.4 eV/Å^2"}
STROKES = [{"duration": 3, "to": {"k": 2}, "shape": "smooth"}, {"duration": 3, "to": {"k": 1}}]
STUDIES = {
    "sweep": {
        "parameters": {"bond": 10},
        "sweep": {"T": [100, 200, 300], "w": ["25 meV", "30 meV"]},
        "system": {"frequencies": [200, "w"], "potential": [[200, "bond"], ["bond", "w"]]},
        "baths": {
            "hot": IN_WAVENUMBERS | {"temperature": "T", "coupling": [20, 0]},
            "cold": IN_WAVENUMBERS | {"temperature": 50, "coupling": [0, 20]},
        },
        "display": {"current": "nW"},
        "derived": {"fano": "current_noise / steady_current"},
        "plots": {"flow": {"y": ["steady_current", "fano"], "x": "w", "select": {"bath": "hot"}}},
    },
    "transient": dimer(times={"stop": 10, "num": 21}, initial={"position": [1, 0]}),
    "molecule": {
        "system": {"structure": {"file": str(ROOT / "config/examples/data/alkane-C2/hessian")}},
        "baths": {
            "hot": CONTACT | {"temperature": 320, "atoms": ["first Au"]},
            "cold": CONTACT | {"temperature": 295, "atoms": ["last Au"]},
        },
        "stages": ["landauer", "fourier"],
    },
    "drive": dimer(drive={"frequency": 0.7, "terms": [{"potential": [[0.05, 0], [0, 0]]}]}),
    "protocol": natural(
        [1],
        [["k"]],
        {"wall": bath(1, [0.1])},
        parameters={"k": 1},
        protocol={"repeat": True, "strokes": STROKES},
        stages=["eom"],
    ),
    "crystal": interface(),
    "ensemble": natural(
        [1],
        [[{"uniform": [0.8, 1.2]}]],
        {"hot": bath("T", [0.1], DRUDE), "cold": bath(0.2, [0.1], DRUDE)},
        ensemble={"size": 4},
        sweep={"T": [0.5, 1]},
        stages=["landauer"],
        derived={"twice": "2 * steady_current"},
    ),
}


def pixels(figure):
    """Render a figure as the command does, and return its image."""
    return imread(io.BytesIO(rendered(figure, "")[".png"]))


@pytest.mark.parametrize("name", STUDIES)
def test_python_gives_what_the_command_gives(name, tmp_path):
    path, folder = write_study(tmp_path / f"{name}.yaml", STUDIES[name]), tmp_path / "results" / name
    parameters = {"bond": "3 meV"} if name == "sweep" else {}
    run_mbo("run", path, "--cores", 1, *(f"--set={k}={v}" for k, v in parameters.items()), cwd=tmp_path)
    with warnings.catch_warnings(record=True) as of_solve:
        warnings.simplefilter("always", mbo.AccuracyWarning)
        solved = mbo.solve(path, parameters=parameters)
    with warnings.catch_warnings(record=True) as of_load:
        warnings.simplefilter("always", mbo.AccuracyWarning)
        loaded = mbo.load(folder)
    assert [str(each.message) for each in of_load] == [str(each.message) for each in of_solve]
    assert list(loaded) == list(solved)
    xr.testing.assert_identical(loaded, solved)
    text = (folder / "summary.txt").read_text(encoding="utf-8")
    assert mbo.summary(solved) == mbo.summary(loaded) == mbo.summary(folder) == text
    images = sorted((folder / "figures").glob("*.png"))
    assert images
    for image, results in zip(images, [solved, loaded] * len(images)):
        assert np.array_equal(pixels(mbo.plot(results, image.stem)), imread(image)), image.stem
    assert mbo.plot(solved).axes
