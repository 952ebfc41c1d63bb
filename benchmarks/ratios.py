"""mbo against what a user would write. Each row yields whether its speed and its accuracy hold."""

import subprocess
import sys
import tempfile
from functools import partial
from itertools import count
from pathlib import Path

import numpy as np
from scipy.linalg import eig

import mbo
from benchmarks import models
from benchmarks.baselines import landauer_by_quad, moments_by_solve_ivp, sweep_by_numpy
from benchmarks.timing import METHODS, best_of, error, estimated, in_turns, report, solving

RELEASE = "f698a16"


def _sweep(name, study, swept, argument, must):
    results = {method: solving(study, method) for method in METHODS}
    coordinates = results["eom"][1]
    sample = np.random.default_rng(0).integers(100, size=(40, 2))
    points = [
        {"bond": coordinates["V12"].values[i], argument: coordinates[swept].values[j]} for i, j in sample
    ]
    seconds, expected = best_of(3, lambda: np.array([landauer_by_quad(**point) for point in points]))
    baseline = seconds / len(points)
    print(f"     {name + ': baseline':34} {1e3 * baseline:.1f} ms a point")
    for method, (seconds, dataset) in results.items():
        miss = error(dataset["steady_current"].sel(bath="L").values[tuple(sample.T)], expected)
        ratio = 1e4 * baseline / seconds
        yield report(
            f"{name}: {method}",
            f"{seconds:.3f} s, {ratio:,.0f} × (must reach {must}), error {miss:.0e}",
            ratio >= must and miss < 1e-8,
        )


def temperatures():
    yield from _sweep("temperatures", models.temperature_sweep(), "T_R", "right", 100)


def _against_the_script(name, solvers, most_for_best, most_for_each):
    """Time each method's solver of the temperature sweep. Every call has a coupling of its own."""
    bonds, rights = np.linspace(160, 800, 100), np.linspace(25, 475, 100)

    def timing(solver):
        couplings = count(300.0, 0.5)

        def work():
            coupling = next(couplings)
            return coupling, solver(coupling=coupling)

        return partial(best_of, 2, work)

    *ours, (baseline, _) = in_turns(7, *map(timing, [*solvers, partial(sweep_by_numpy, bonds, rights)]))
    for method, (seconds, (coupling, dataset)) in zip(METHODS, ours):
        most = most_for_best if seconds == min(own for own, _ in ours) else most_for_each
        miss = error(dataset["steady_current"].sel(bath="L"), sweep_by_numpy(bonds, rights, coupling))
        text = f"{seconds:.3f} s, {seconds / baseline:.2f} × the script (at most {most}), error {miss:.0e}"
        yield report(f"{name}: {method}", text, seconds <= most * baseline and miss < 1e-10)
        yield estimated(_sweep_with(coupling), seconds, method)


def _sweep_with(coupling):
    """Return the temperature sweep, with a parameter for each bath's coupling to its nearer mode."""
    study = models.temperature_sweep() | {"parameters": {"coupling": coupling}}
    study["baths"]["L"]["coupling"][0] = study["baths"]["R"]["coupling"][1] = "coupling"
    return study


def script():
    prepared = [mbo.prepare(_sweep_with(320.0), method) for method in METHODS]
    yield from _against_the_script("script, prepared", prepared, 1, 2.5)
    unprepared = [lambda coupling, method=name: mbo.solve(_sweep_with(coupling), method) for name in METHODS]
    yield from _against_the_script("script", unprepared, 2, 4)


def cutoffs():
    """Each run is a new process, so nothing has been fitted yet. The time is after the imports."""
    root, study = Path(__file__).parents[1], models.ohmic_cutoffs()
    code = (
        f"import mbo, time, scipy.linalg, scipy.optimize, scipy.special; mbo.solve({models.junction()}, "
        f"'eom');"
        f"start = time.perf_counter(); mbo.solve({study}, 'eom'); print(time.perf_counter() - start)"
    )
    with tempfile.TemporaryDirectory() as release:
        archive = subprocess.run(
            ["git", "archive", RELEASE], cwd=root, check=True, capture_output=True
        ).stdout
        subprocess.run(["tar", "x"], input=archive, cwd=release, check=True)
        runs = [
            [
                float(subprocess.check_output([sys.executable, "-c", code], cwd=folder))
                for folder in (release, root)
            ]
            for _ in range(3)
        ]
    before, seconds = np.min(runs, axis=0)
    miss = error(*(mbo.solve(study, method)["steady_current"].values for method in ("eom", "landauer")))
    text = (
        f"{seconds:.2f} s, {before / seconds:.1f} × as fast as the release (must reach 3), error {miss:.0e}"
    )
    yield report("cutoffs: eom", text, before >= 3 * seconds and miss < 1e-5)
    yield estimated(study, seconds, "eom")


def dampings():
    yield from _sweep("dampings", models.damping_sweep(), "gamma", "damping", 30)


def chain():
    matrix = np.random.default_rng(0).normal(size=(600, 600))
    baseline = best_of(3, lambda: eig(matrix))[0]
    print(f"     {'chain: baseline':34} {baseline:.3f} s for one eig")
    results = {method: solving(models.chain(300), method) for method in METHODS}
    for method, (seconds, dataset) in results.items():
        miss = max(
            error(dataset["steady_current"], other["steady_current"].values) for _, other in results.values()
        )
        text = f"{seconds:.3f} s, {seconds / baseline:.1f} × eig (at most 6), differs by {miss:.0e}"
        yield report(f"chain: {method}", text, seconds <= 6 * baseline and miss < 1e-6)


def transient():
    study = models.transient()
    decomposition, times = mbo.solve(study, "decomposition"), np.linspace(**study["times"])
    by_solve_ivp = partial(moments_by_solve_ivp, decomposition, times, "DOP853")
    (seconds, dataset), (baseline, expected) = in_turns(
        5, partial(solving, study, "eom", 10), partial(best_of, 1, by_solve_ivp)
    )
    miss = error(dataset["covariance"], expected)
    text = f"{seconds:.4f} s, {baseline / seconds:.0f} × DOP853 (must reach 30), error {miss:.0e}"
    yield report("transient: eom", text, baseline >= 30 * seconds and miss < 1e-8)
    yield estimated(study, seconds, "eom")
