"""What `solve`, `load`, `summary` and `plot` take, and what they refuse."""

import json
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import matplotlib
import numpy as np
import pytest
import xarray as xr
from support import DRUDE, ROOT, dimer, solve_expecting, write_study

import mbo
from mbo.jobs.planning import admit_all, make_plan
from mbo.jobs.settings import Settings
from mbo.jobs.work import work

FLOW = {"y": "steady_current", "x": "T", "select": {"bath": "hot"}}
STUDY = {
    "parameters": {"w": 200},
    "sweep": {"T": [100, 200, 300]},
    "system": {"frequencies": ["w"], "potential": [["w"]]},
    "baths": {
        "hot": {"temperature": "T", "spectrum": DRUDE | {"cutoff": 500}, "coupling": [20]},
        "cold": {"temperature": 50, "spectrum": DRUDE | {"cutoff": 500}, "coupling": [20]},
    },
    "stages": ["landauer"],
    "display": {"current": "nW"},
    "plots": {"flow": FLOW | {"limits": {"y": [np.float32(0), None]}}},
}


@pytest.fixture(scope="module")
def tree():
    return mbo.solve(STUDY)


def curve(figure):
    return figure.axes[0].lines[0].get_ydata()


def changed(tree, change):
    edited = tree.copy(deep=True)
    edited["landauer"] = change(edited["landauer"].to_dataset())
    return edited


def plan(folder, study):
    path = write_study(folder / "rod.yaml", study | {"plots": {"flow": FLOW}})
    settings = Settings([path], folder / "results")
    return make_plan(admit_all(settings), settings)


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    """Return the folder of results after the jobs of the stages, which are run here without Snakemake."""
    folder = tmp_path_factory.mktemp("run")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("OMP_NUM_THREADS", "1")
        for stage, task in plan(folder, STUDY).tasks["rod"].items():
            if task.is_stage:
                request = folder / f"results/.mbo/requests/rod/{stage}.json"
                assert work(str(request), task.outputs[0]) == 0
    return folder


@pytest.fixture
def folder(finished, tmp_path):
    shutil.copytree(finished, tmp_path, dirs_exist_ok=True)
    return tmp_path / "results" / "rod"


@pytest.mark.parametrize("value", [250, np.int64(250), np.float32(250), xr.DataArray(250.0), "250 cm^-1"])
def test_a_parameter_is_overridden_and_recorded(value):
    result = mbo.solve(STUDY, "landauer", parameters={"w": value})
    xr.testing.assert_equal(result, mbo.solve(STUDY | {"parameters": {"w": 250}}, "landauer"))
    assert json.loads(result.attrs["study"])["parameters"]["w"] in (250, "250 cm^-1")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"parameters": {"ww": 1}}, "cannot set 'ww'.*Did you mean w"),
        ({"parameters": {"T": 1}}, "cannot set 'T': it is swept.*move it from sweep to parameters"),
        ({"parameters": [1]}, "must be a mapping"),
        ({"parameters": {"w": np.ones(2)}}, "expected a number"),
        ({"stage": "conductance"}, r'mbo.solve\(study, "landauer"\)\["conductance"\]'),
        ({"stage": "landaur"}, "Did you mean landauer"),
    ],
)
def test_solve_refuses_a_slip(arguments, message):
    with pytest.raises(mbo.StudyError, match=message):
        mbo.solve(STUDY, **arguments)


def test_solve_tells_the_text_of_a_study_from_its_path():
    with pytest.raises(mbo.StudyError, match="looks like YAML text"):
        mbo.solve("units: natural\nsystem: {frequencies: [1], potential: [[1]]}\n")


def test_solve_checks_the_plots():
    with pytest.raises(mbo.StudyError, match=r"plots\.flow\.y.*steady_current"):
        mbo.solve(STUDY | {"plots": {"flow": FLOW | {"y": "steady_curent"}}})


def test_every_form_of_results_is_drawn_and_summarised_alike(tree, folder, tmp_path):
    tree.to_netcdf(tmp_path / "tree.nc")
    nanowatts = 1e9 * tree["landauer"]["steady_current"].sel(bath="hot")
    table = mbo.summary(tree).splitlines()[1:]
    assert "(nW)" in table[0]
    with xr.open_datatree(tmp_path / "tree.nc") as reopened:
        turned = changed(tree, lambda dataset: dataset.transpose())
        trees = [tree, reopened, pickle.loads(pickle.dumps(tree)), turned, folder, mbo.load(folder)]
        for results in [*trees, tree["landauer"], mbo.solve(STUDY, "landauer")]:
            figure = mbo.plot(results)
            assert np.allclose(curve(figure), nanowatts, rtol=1e-14, atol=0)
            assert figure.axes[0].get_ylabel().endswith("(nW)")
            assert mbo.summary(results).splitlines()[1:] == table
    xr.testing.assert_identical(tree, mbo.solve(STUDY))  # Nothing has changed it.


def test_one_stage_gives_the_default_figure_of_the_whole(tree):
    alone, whole = (mbo.plot(results, "currents") for results in (tree["landauer"], tree))
    assert np.array_equal(curve(alone), curve(whole))


def test_keys_replace_those_of_a_named_plot(tree):
    assert np.allclose(curve(mbo.plot(tree, "flow", select={"bath": "cold"})), -curve(mbo.plot(tree, "flow")))


def test_plot_needs_no_x_if_one_name_is_swept(tree):
    assert list(mbo.plot(tree, y="steady_current").axes[0].lines[0].get_xdata()) == STUDY["sweep"]["T"]


def test_a_summary_in_memory_sends_its_reader_to_the_datasets():
    results = mbo.solve(STUDY | {"sweep": {"T": {"start": 100, "stop": 300, "num": 30}}})
    assert "all are in the datasets" in mbo.summary(results)


def test_a_spectrum_that_is_a_function_is_no_obstacle():
    results = mbo.solve(dimer(lambda omega: omega * np.exp(-(omega**2) / 4), stages=["landauer"]))
    assert "Steady current" in mbo.summary(results) and mbo.plot(results).axes


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda dataset: dataset.isel(T=slice(2)), "values of T"),
        (lambda dataset: dataset.isel(T=0), "values of T"),
        (lambda dataset: dataset.isel(T=slice(None, None, -1)), "values of T"),
        (lambda dataset: dataset.sortby("bath"), "values of bath"),
        (lambda dataset: dataset.assign_coords(T=dataset["T"] - 273), "values of T"),
        (lambda dataset: dataset.assign(steady_current=dataset["steady_current"].sum("T")), "dimensions of"),
        (lambda dataset: dataset.assign(conductance=dataset["conductance"].assign_attrs(units="pW")), "unit"),
        (lambda dataset: dataset.drop_attrs(deep=False), "lost their attributes"),
        (lambda dataset: mbo.solve(STUDY, "landauer", parameters={"w": 210}), "different runs"),
    ],
)
@pytest.mark.parametrize("function", ["summary", "plot"])
def test_results_that_would_get_wrong_labels_are_refused(tree, change, message, function):
    with pytest.raises(ValueError, match=message):
        getattr(mbo, function)(changed(tree, change))


@pytest.mark.parametrize(
    ("name", "keys", "message"),
    [
        ("curents", {}, "Did you mean currents. They have flow, currents"),
        ("currents", {"x": "T"}, "takes no keys"),
        (None, {"y": "conductanc", "x": "T"}, "^mbo.plot, y: .*Did you mean conductance"),
        (None, {"y": "steady_covariance", "x": "T"}, "needs the stage eom"),
    ],
)
def test_plot_refuses_a_slip(tree, name, keys, message):
    with pytest.raises(ValueError, match=message):
        mbo.plot(tree, name, **keys)


def test_a_figure_keeps_its_look_under_the_settings_of_the_user(tree):
    first, second = mbo.plot(tree), mbo.plot(tree)
    settings = {"font.size": 20, "xtick.direction": "out", "font.sans-serif": ["DejaVu Serif"]}
    with matplotlib.rc_context(settings):
        image = second._repr_png_()
        assert matplotlib.rcParams["font.size"] == 20
    assert image == first._repr_png_()


@pytest.mark.slow
def test_plot_changes_no_global_setting_and_a_script_can_show_it(tmp_path):
    code = """if True:
        import contextlib, logging, os, sys, warnings, matplotlib, mbo
        def settings():
            logger = logging.getLogger("matplotlib")
            return dict(dict.items(matplotlib.rcParams)), list(matplotlib.colormaps), logger.level
        matplotlib.rcParams["font.size"] = 20
        before = settings()
        results = mbo.solve("s.yaml")
        figure = mbo.plot(results)
        figure.savefig("figure.pdf")
        with contextlib.suppress(ValueError):
            mbo.plot(results, y="nothing", x="T")
        assert settings() == before and "matplotlib.pyplot" not in sys.modules
        from matplotlib import pyplot
        pyplot.switch_backend("agg")
        figure.show()
        figure.show()
        assert pyplot.get_fignums() == [1] and pyplot.gcf() is figure
    """
    write_study(tmp_path / "s.yaml", STUDY | {"plots": {"flow": FLOW}})
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)


def test_a_folder_loads_by_itself_and_stays_closed(folder, tmp_path):
    moved = shutil.move(folder, tmp_path / "elsewhere")
    loaded = mbo.load(moved)
    mbo.plot(moved)
    assert not [link for link in Path("/proc/self/fd").glob("*") if "elsewhere" in str(link.resolve())]
    shutil.rmtree(moved)
    xr.testing.assert_identical(loaded, mbo.solve(tmp_path / "rod.yaml"))


def test_a_run_that_was_only_planned_leaves_the_last_one_to_load(folder, tmp_path):
    before = mbo.load(folder)
    for frequency in (210, 220):
        plan(tmp_path, STUDY | {"parameters": {"w": frequency}, "display": {"current": "pW"}})
    xr.testing.assert_identical(mbo.load(folder), before)


def test_load_says_what_is_wrong_with_a_folder(folder):
    def refuses(path, message):
        with pytest.raises(ValueError, match=message):
            mbo.load(path)

    refuses(folder.parent / "road", "does not exist. Give one of .*rod")
    refuses(folder.parent, "holds no datasets. Give one of .*rod")
    refuses(folder / "model.nc", "is a file")
    (folder / "landauer.nc").write_text("cut short")
    refuses(folder, "cannot be opened")
    (folder / "landauer.nc").unlink()
    refuses(folder, "It lacks landauer.nc")
    mbo.solve(STUDY, "landauer", parameters={"w": 210}).to_netcdf(folder / "landauer.nc")
    refuses(folder, "Another run wrote landauer.nc")
    shutil.rmtree(folder / "records")
    refuses(folder, "Another run wrote landauer.nc")
    shutil.rmtree(folder.parent / ".mbo")
    refuses(folder, "model and landauer are from different runs")


def test_load_repeats_the_stored_warnings(tmp_path):
    study = dimer()
    study["baths"]["hot"] = {"temperature": 1, "spectrum": {"kind": "white"}, "friction": [0.1, 0]}
    solve_expecting(study, "eom", ".*white").to_netcdf(tmp_path / "eom.nc")
    with pytest.warns(mbo.AccuracyWarning, match="white noise"):
        mbo.load(tmp_path)


@pytest.mark.parametrize("release", ["format-1", "b4575b5"])
def test_the_results_of_a_release_load(release):
    folder = ROOT / "tests" / "data" / release
    loaded = mbo.load(folder)
    assert set(loaded) == {path.stem for path in folder.glob("*.nc")}
    xr.testing.assert_identical(loaded["landauer"].to_dataset(), xr.load_dataset(folder / "landauer.nc"))
    assert mbo.plot(loaded).axes


def test_the_summary_of_a_release_has_the_verdict_that_it_printed():
    text = mbo.summary(ROOT / "tests" / "data" / "b4575b5")
    assert "Verdict: confirmed. The independent methods agree to 11 digits" in text
