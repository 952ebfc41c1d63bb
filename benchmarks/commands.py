"""Whole commands in processes of their own: their start-up, their memory and their use of two cores."""

import json
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr

import mbo
from benchmarks import models
from benchmarks.timing import best_of, error, estimated, in_turns, report, solving

# A child's peak memory starts from its parent's, so a small process stands between the command and us.
_WATCHER = """import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"""


def _measured(*arguments, cwd):
    """Return the wall time, and the peak memory in GB of the largest process that it started."""
    command = [sys.executable, "-c", _WATCHER, sys.executable, "-m", "mbo", *arguments]
    seconds, peak = map(float, subprocess.check_output(command, cwd=cwd).split())
    return seconds, peak / (1e9 if sys.platform == "darwin" else 1e6)


def _run_afresh(*arguments, cwd):
    with tempfile.TemporaryDirectory() as out:
        seconds, memory = _measured("run", *arguments, "--out", out, cwd=cwd)
        # The workers of short jobs are no children of the command, so their memory comes from their records.
        records = [json.loads(path.read_text()) for path in Path(out).glob("*/records/*.json")]
    jobs = [job for record in records if "chunks" in record for job in (record, *record["chunks"])]
    return seconds, max(memory, *(job["peak_memory_mb"] / 1e3 for job in jobs))


def startup():
    with tempfile.TemporaryDirectory() as folder:
        seconds = _measured("paper", "--cores", "2", cwd=folder)[0]
        yield report("mbo paper", f"{seconds:.0f} s on two cores (about 30 or less)", seconds <= 33)
        _measured("init", "s.yaml", cwd=folder)
        for name, arguments in (
            ("--help", ["--help"]),
            ("check", ["check", "s.yaml"]),
            ("paper, again", ["paper"]),
        ):
            seconds = min(_measured(*arguments, cwd=folder)[0] for _ in range(3))
            yield report(f"mbo {name}", f"{seconds:.2f} s (under 1)", seconds < 1)


def small_run():
    """Measure the wait after an edit, in units of what importing the libraries takes."""
    imports = [sys.executable, "-c", "import numpy, scipy.linalg, xarray, netCDF4, matplotlib.pyplot"]
    with tempfile.TemporaryDirectory() as folder:
        _measured("init", "s.yaml", cwd=folder)
        importing = partial(best_of, 2, lambda: subprocess.run(imports, check=True))
        (unit, _), (seconds, _) = in_turns(4, importing, partial(_run_afresh, "s.yaml", cwd=folder))
    yield report(
        "mbo run, the template",
        f"{seconds:.1f} s, {seconds / unit:.1f} imports of {unit:.2f} s (at most 3.5)",
        seconds <= 3.5 * unit,
    )


def sweep_run():
    """Compare a run of a 300 × 300 sweep, with its files and figures, to solving its stages in memory."""
    study = models.temperature_sweep(300, 300)
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "s.yaml").write_text(json.dumps(study))
        running = partial(_run_afresh, "s.yaml", cwd=folder)
        (unit, solved), (seconds, _) = in_turns(3, partial(solving, study, None, 1), running)
        _measured("run", "s.yaml", cwd=folder)
        stored = xr.load_dataset(Path(folder, "results/s/eom.nc"))["steady_current"]
    deviation = error(stored, solved["eom"]["steady_current"].values)
    yield report(
        "mbo run, 300 × 300 points",
        f"{seconds:.1f} s, {seconds / unit:.1f} × {unit:.1f} s solving (at most 2.5), error {deviation:.0e}",
        seconds <= 2.5 * unit and deviation < 1e-12,
    )
    yield estimated(study, unit, None)


def grown_sweep():
    """Insert 3 values into a sweep of 60, and compare the second run's time with that of the first."""
    modes, old, added = 350, np.linspace(-0.4, -0.1, 60), [-0.35, -0.25, -0.15]
    seconds = []
    with tempfile.TemporaryDirectory() as folder:
        for bonds in (old, sorted([*old, *added])):
            Path(folder, "s.yaml").write_text(json.dumps(models.bond_sweep(modes, bonds)))
            seconds.append(_measured("run", "s.yaml", "--cores", "1", cwd=folder)[0])
        currents = xr.load_dataset(Path(folder, "results/s/eom.nc"))["steady_current"]
    checked = [old[0], *added, old[30], old[-1]]
    fresh = mbo.solve(models.bond_sweep(modes, checked), "eom")["steady_current"]
    deviation = error(currents.sel(bond=checked), fresh.values)
    first, second = seconds
    yield report(
        "mbo run, 5% more points",
        f"{second:.1f} s after {first:.0f} s, {second / first:.0%} (under 25%), error {deviation:.0e}",
        second < 0.25 * first and deviation < 1e-9,
    )


def large():
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "chain.yaml").write_text(json.dumps(models.chain(1000)))
        seconds, memory = _run_afresh("chain.yaml", "--cores", "1", cwd=folder)
        yield report("mbo run, 1,000 modes", f"{seconds:.0f} s, {memory:.2f} GB (under 4)", memory < 4)
        Path(folder, "million.yaml").write_text(json.dumps(models.temperature_sweep(1000, 1000)))
        # A shared machine's speed drifts over minutes, so the two kinds of run take turns.
        runs = [_run_afresh("million.yaml", "--cores", cores, cwd=folder) for _ in range(3) for cores in "12"]
        one, two = (min(seconds for seconds, _ in runs[first::2]) for first in (0, 1))
        memory = max(memory for _, memory in runs)
        yield report("mbo run, a million points", f"{memory:.2f} GB a job (under 2)", memory < 2)
        yield report(
            "two cores against one",
            f"{two:.0f} s against {one:.0f} s, {one / two:.2f} × (at least 1.6)",
            one >= 1.6 * two,
        )
