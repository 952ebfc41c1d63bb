"""mbo against what a user would write. Each row yields whether its speed and its accuracy hold."""

import numpy as np
from scipy.linalg import eig

import mbo
from benchmarks import models
from benchmarks.baselines import landauer_by_quad, moments_by_solve_ivp
from benchmarks.timing import METHODS, best_of, error, report, solving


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
    seconds, dataset = solving(study, "eom", repeats=25)
    decomposition = mbo.solve(study, "decomposition")
    baseline, expected = best_of(3, lambda: moments_by_solve_ivp(decomposition, study["times"], "RK45"))
    tuned = best_of(3, lambda: moments_by_solve_ivp(decomposition, study["times"], "DOP853"))[0]
    miss = error(dataset["covariance"], expected)
    print(
        f"     {'transient: baseline':34} {baseline:.3f} s; with DOP853 {tuned:.3f} s, "
        f"which is {tuned / seconds:.0f} × mbo"
    )
    text = f"{seconds:.4f} s, {baseline / seconds:.0f} × (must reach 20), error {miss:.0e}"
    yield report("transient: eom", text, baseline >= 20 * seconds and miss < 1e-8)
