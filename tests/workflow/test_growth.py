"""A sweep that has changed keeps its finished points, and equals one that is computed afresh.

The jobs of a plan are done here in this process, in the way that Snakemake would, which is far quicker.
"""

import json
from collections import Counter
from math import prod

import numpy as np
import pytest
import xarray as xr
from support import ROOT, chain, dimer, interface, run_mbo, write_study

from mbo.datasets.declaration import APPROXIMATION
from mbo.jobs import work
from mbo.jobs.locations import chunk_of, request_of
from mbo.jobs.outdated import tidy
from mbo.jobs.planning import admit_all, make_plan
from mbo.jobs.settings import Settings
from mbo.pipeline import engine
from mbo.pipeline.admission import admit
from mbo.pipeline.in_memory import computed
from mbo.pipeline.labelling import as_dataset
from mbo.pipeline.reproduction import reproduce
from mbo.stages import decomposition

OHMIC = {"kind": "ohmic", "cutoff": 3}


class Folder:
    """A study with its results. It counts the points that are handed to each stage's solver."""

    def __init__(self, path, monkeypatch):
        self.study, self.out, self.solved = path / "s.yaml", path / "results", Counter()
        solve_tile = engine._solve_tile

        def counting(stage, layout, inputs):
            self.solved[layout.stage] += prod(inputs.block.shape)
            return solve_tile(stage, layout, inputs)

        monkeypatch.setattr(engine, "_solve_tile", counting)
        monkeypatch.setattr(work, "require_planned_code", lambda *_: None)  # a job records its imports
        monkeypatch.setenv("OMP_NUM_THREADS", "1")

    def run(self, study, chunk_size=None, killed_in=None):
        write_study(self.study, study)
        config = {"studies": [str(self.study)], "results": str(self.out), "chunk_size": chunk_size}
        settings = Settings.from_config(config)
        plan = make_plan(admit_all(settings), settings)
        self.solved.clear()
        for _, stage, task in plan.all_tasks:
            if task.is_stage and not task.current:
                (self.out / task.outputs[0]).unlink(missing_ok=True)
                if stage == killed_in:
                    return None
                for output in [*(chunk_of("s", stage, chunk) for chunk in task.chunks), task.outputs[0]]:
                    assert work.work(str(self.out / request_of("s", stage)), str(self.out / output)) == 0
        plan = make_plan(admit_all(settings), settings)
        assert all(task.current for _, _, task in plan.all_tasks if task.is_stage)
        tidy(plan, self.out)
        return dict(self.solved)

    def file(self, stage):
        return self.out / "s" / f"{stage}.nc"

    def record(self, stage):
        return json.loads((self.out / "s" / "records" / f"{stage}.json").read_text())

    def assert_as_fresh(self, tolerance=1e-8):
        for stage, result in computed(*admit(self.study)).items():
            grown, fresh = xr.load_dataset(self.file(stage), decode_timedelta=False), as_dataset(result, {})
            assert grown.attrs["warning_causes"].split() == list(result.warnings)
            xr.testing.assert_equal(grown.coords.to_dataset(), fresh.coords.to_dataset())
            # The comparison holds only discrepancies, which are rounding.
            for name in ["status", "verdict"] if stage == "comparison" else fresh.data_vars:
                if fresh[name].dtype.kind != "f":
                    assert np.array_equal(grown[name], fresh[name]), (stage, name)
                elif not any(word in name for word in ("error", "floor", "residual")):
                    size = np.abs(np.nan_to_num(fresh[name].values, posinf=0, neginf=0)).max()
                    np.testing.assert_allclose(
                        grown[name], fresh[name], rtol=0, atol=tolerance * size + 1e-12, err_msg=name
                    )


@pytest.fixture
def folder(tmp_path, monkeypatch):
    return Folder(tmp_path, monkeypatch)


def grid(bonds, temperatures=(0.8,), stages=("landauer",), **more):
    sweep = {"k": bonds, "T": list(temperatures)}
    return dimer(bond="k", hot="T", sweep=sweep, stages=list(stages), **more)


def cases(rows):
    table = [{"k": bond, "T": temperature} for bond, temperature in rows]
    return dimer(bond="k", hot="T", sweep={"case": table}, stages=["landauer"])


def ensemble(size, seed=3):
    study = chain(3, ensemble={"size": size, "seed": seed}, stages=["landauer"])
    study["system"]["chain"]["frequency"] = {"uniform": [0.9, 1.1]}
    return study


@pytest.mark.parametrize("chunk_size", [None, 2])
def test_a_grid_with_values_added_removed_and_reordered(folder, chunk_size, monkeypatch):
    if chunk_size:  # the dataset is then also read and put together in pieces, as a large one is
        monkeypatch.setattr("mbo.pipeline.growth._BLOCK_BYTES", 1500)
    stages = ["eom", "dif", "landauer", "comparison", "observables"]
    more = {"stages": stages, "frequencies": [0.5, 1.0], "times": [0, 1]}
    folder.run(grid([0.1, 0.2, 2.0, 0.3], [0.5, 0.8], **more))  # the bond 2.0 is unstable
    solved = folder.run(grid([0.3, 0.15, 2.0, 0.1], [0.8, 0.6, 0.5], **more), chunk_size)
    assert solved.pop("decomposition") >= 12  # it is fitted to the whole sweep
    assert solved == dict.fromkeys(solved, 12 - 3 * 2) and set(solved) >= {"model", *stages}
    folder.assert_as_fresh()
    assert reproduce(folder.file("observables"))[0]


def test_a_table_of_cases_is_matched_by_the_content_of_its_rows(folder):
    folder.run(cases([(0.1, 0.5), (0.2, 0.6), (0.3, 0.7)]))
    solved = folder.run(cases([(0.25, 0.9), (0.1, 0.5), (0.2, 0.65), (0.3, 0.7)]))
    assert solved == {"model": 2, "landauer": 2}
    folder.assert_as_fresh()


def test_a_derived_maximum_takes_in_the_new_cases(folder):
    derived = {
        "derived": {"peak": {"formula": "steady_current", "max": "case"}},
        "stages": ["landauer", "derived"],
    }
    folder.run(cases([(0.1, 0.5), (0.2, 0.6)]) | derived)
    solved = folder.run(cases([(0.3, 0.9), (0.1, 0.5), (0.2, 0.6)]) | derived)
    assert (solved["landauer"], solved["derived"]) == (1, 3)
    folder.assert_as_fresh()
    assert reproduce(folder.file("derived"))[0]


def test_an_ensemble_grows_twice_and_says_where_its_points_came_from(folder):
    fingerprints = []
    for size, new in [(3, 3), (5, 2), (6, 1)]:
        assert folder.run(ensemble(size))["landauer"] == new
        fingerprints.append(folder.record("landauer")["fingerprint"])
    sources = [(source["fingerprint"], source["points"]) for source in folder.record("landauer")["reused"]]
    assert sources == list(zip(fingerprints, [3, 2]))
    folder.assert_as_fresh()
    assert reproduce(folder.file("landauer"))[0]
    assert folder.run(ensemble(7, seed=4))["landauer"] == 7


def test_a_wider_range_keeps_values_that_differ_only_by_rounding(folder):
    assert not set(np.linspace(0, 0.3, 4)) <= set(np.linspace(0, 0.5, 6))
    folder.run(grid({"start": 0, "stop": 0.3, "num": 4}))
    assert folder.run(grid({"start": 0, "stop": 0.5, "num": 6}))["landauer"] == 2
    assert folder.run(grid([0.1, 0.5]), chunk_size=1) == {}
    assert folder.run(grid([0.1, 0.5 + 1e-15]))["landauer"] == 1


def test_a_sweep_of_lengths_gains_and_loses_its_longest_chain(folder):
    folder.run(chain("n", sweep={"n": [2, 3]}, stages=["dif", "response"]))
    assert folder.run(chain("n", sweep={"n": [2, 4, 3]}, stages=["dif", "response"]))["dif"] == 1
    folder.assert_as_fresh()
    assert "dif" not in folder.run(chain("n", sweep={"n": [3, 2]}, stages=["dif", "response"]))
    assert reproduce(folder.file("dif"))[0] and reproduce(folder.file("response"))[0]


def test_a_sweep_of_structures_gains_a_molecule(folder):
    def series(*carbons):
        files = [str(ROOT / "config/examples/data" / f"alkane-C{count}" / "hessian") for count in carbons]
        drude = {"spectrum": {"kind": "drude", "cutoff": 150}, "friction": "3 ps^-1"}
        baths = {
            "hot": drude | {"temperature": 350, "atoms": ["first Au"]},
            "cold": drude | {"temperature": 280, "atoms": ["last Au"]},
        }
        system = {"structure": {"file": "molecule"}}
        return {"system": system, "baths": baths, "sweep": {"molecule": files}, "stages": ["landauer"]}

    folder.run(series(2))
    assert folder.run(series(4, 2))["landauer"] == 1
    folder.assert_as_fresh()
    assert reproduce(folder.file("landauer"))[0]


@pytest.mark.parametrize(
    "changed",
    [
        grid([0.1, 0.2, 0.3], cold=0.2),
        grid([0.1, 0.2, 0.3], tolerance=1e-5),
        grid([0.1, 0.2, 0.3], frequencies=[1.0]),
        grid([0.1, 0.2, 0.3]) | {"system": dimer(bond="-k")["system"]},
    ],
)
def test_any_other_change_solves_every_point(folder, changed):
    folder.run(grid([0.1, 0.2]))
    assert folder.run(changed)["landauer"] == 3


def test_other_code_and_damaged_results_give_no_points(folder, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("mbo.results.provenance.stage_code_hash", lambda *modules: "another release")
        folder.run(grid([0.1, 0.2]))
    assert folder.run(grid([0.1, 0.2, 0.3])) == {"model": 3, "landauer": 3}
    current = xr.load_dataset(folder.file("landauer"))["steady_current"].values.flat[0].tobytes()
    content = folder.file("landauer").read_bytes()
    assert current in content
    folder.file("landauer").write_bytes(content.replace(current, bytes(8)))
    assert folder.run(grid([0.1, 0.2, 0.3, 0.4])) == {"model": 1, "landauer": 4}


def test_nothing_is_lost_if_the_run_is_killed_once_the_old_result_is_deleted(folder, mbo_here):
    folder.run(grid([0.1, 0.2, 0.3]))
    folder.run(grid([0.1, 0.2, 0.3, 0.4]), killed_in="landauer")
    assert not folder.file("landauer").exists()
    rows = [line.split() for line in mbo_here("check", "s.yaml").stdout.splitlines()]
    assert {row[0]: row[-3:] for row in rows[-2:]} == {
        "model": ["0", "of", "4"],
        "landauer": ["1", "of", "4"],
    }
    assert folder.run(grid([0.1, 0.2, 0.3, 0.4])) == {"landauer": 1}
    folder.assert_as_fresh()
    assert not list(folder.out.glob(".mbo/earlier/**/*.nc"))


def test_points_on_an_earlier_fit_reproduce_and_are_never_compared_across_fits(folder):
    def detuned(frequencies, **more):
        stages, fitting = ["eom", "dif", "observables"], {"tolerance": 1e-4}
        study = dimer(OHMIC, sweep={"w": frequencies}, stages=stages, decomposition=fitting, **more)
        return study | {"system": {"frequencies": [1.0, "w"], "potential": [[1.0, 0.1], [0.1, "w"]]}}

    folder.run(detuned([1.0, 1.2]))
    assert folder.run(detuned([1.0, 1.2, 30.0]))["eom"] == 1
    grown = xr.load_dataset(folder.file("eom"))
    fresh = computed(*admit(folder.study))["eom"].arrays["steady_current"]
    gap = np.abs(grown["steady_current"] - fresh).max("bath")
    assert gap.max() > 1e-9 * np.abs(fresh).max()
    assert (gap <= 2 * (grown["current_fit_error"] + grown["current_floor"])).all()
    assert reproduce(folder.file("observables"))[0]
    # New times solve the EOM again with the present fit, and so DIF must give up its earlier one.
    assert folder.run(detuned([1.0, 1.2, 30.0], times=[0, 1]))["dif"] == 3


def test_the_warning_of_an_earlier_fit_stays_as_long_as_its_points(folder, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setitem(vars(decomposition.STAGE), "warnings", lambda *_: [(APPROXIMATION, "A poor fit.")])
        folder.run(grid([0.1, 0.2], stages=["dif"]))
    for bonds, is_warned in [([0.1, 0.3], True), ([0.1, 0.3, 0.4], True), ([0.3, 0.4], False)]:
        folder.run(grid(bonds, stages=["dif"]))
        assert ("A poor fit." in xr.load_dataset(folder.file("dif")).attrs["warnings"]) == is_warned


@pytest.mark.slow
def test_a_grid_grows_through_the_workflow(folder):
    for bonds in ([0.1, 0.2, 0.3], [0.1, 0.15, 0.2, 0.3, 0.4]):
        write_study(folder.study, dimer(bond="k", sweep={"k": bonds}))
        run_mbo("run", "s.yaml", "--chunk-size", 1, cwd=folder.study.parent)
    for stage in ("model", "eom", "dif", "landauer", "comparison"):
        assert len(folder.record(stage)["chunks"]) == folder.record(stage)["points_solved"] == 2
    assert "Nothing to do" in run_mbo("run", "s.yaml", cwd=folder.study.parent).stderr
    folder.assert_as_fresh()
    write_study(folder.study, grid([0.1]))
    run_mbo("run", "s.yaml", cwd=folder.study.parent)
    write_study(folder.study, grid([0.1, 0.2]))
    run_mbo("run", "s.yaml", "--forceall", cwd=folder.study.parent)
    assert folder.record("landauer")["points_solved"] == 2


def test_the_parts_of_one_point_are_chunks_that_change_no_value(folder):
    folder.run(interface(stages=["landauer"]), chunk_size=1)
    assert len(folder.record("wave_vectors")["chunks"]) == 2
    for stage, result in computed(*admit(folder.study)).items():
        xr.testing.assert_equal(xr.load_dataset(folder.file(stage)), as_dataset(result, {}))


@pytest.mark.slow
def test_a_crystal_keeps_its_interfaces_unless_the_temperatures_change(folder):
    def swept(masses, temperatures):
        return interface("m", "T", sweep={"T": temperatures, "m": masses})

    folder.run(swept([50], [100, 200]))
    folder.run(swept([40, 50, 60], [200, 100]), chunk_size=1)
    record = folder.record("wave_vectors")
    assert (record["points_reused"], record["points_solved"], len(record["chunks"])) == (2, 4, 4)
    folder.assert_as_fresh(tolerance=1e-12)
    assert reproduce(folder.file("landauer"))[0]

    folder.run(swept([40, 50, 60], [200, 100, 20]))
    assert [folder.record(stage)["points_reused"] for stage in ("wave_vectors", "landauer")] == [0, 0]
    folder.assert_as_fresh(tolerance=1e-12)
