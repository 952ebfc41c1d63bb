"""Calls of a prepared study, as an optimiser makes them, against a NumPy script for the same numbers."""

from functools import partial

import numpy as np

import mbo
from benchmarks import models
from benchmarks.baselines import sweep_by_numpy
from benchmarks.timing import METHODS, best_of, error, estimated, in_turns, report

_CALLS = 40  # in one turn, each with a bond and a temperature of its own


def _at_new_points(function):
    """Return a timing of the mean call of `function(bond, right)`, whose result has every current."""
    draws = np.random.default_rng(0).uniform([160, 300], [800, 475], (_CALLS, 2)).tolist()

    def timing():
        seconds, results = best_of(1, lambda: [function(*point) for point in draws])
        return seconds / _CALLS, results

    return timing


def dimer():
    study = models.junction("V12", "T_R", parameters={"V12": 800.0, "T_R": 475.0})

    def by_mbo(prepared, bond, right):
        return prepared(V12=bond, T_R=right)

    def by_numpy(bond, right):
        return sweep_by_numpy(np.array([bond]), np.array([right])).item()

    functions = [partial(by_mbo, mbo.prepare(study, method)) for method in METHODS]
    *ours, (baseline, expected) = in_turns(5, *map(_at_new_points, [*functions, by_numpy]))
    print(f"     {'dimer: baseline':34} {1e3 * baseline:.2f} ms a call")
    for method, (seconds, datasets) in zip(METHODS, ours):
        is_best = seconds == min(own for own, _ in ours)
        miss = error([dataset["steady_current"].values[0] for dataset in datasets], np.array(expected))
        limit = " (at most 5)" * is_best
        text = f"{1e3 * seconds:.2f} ms, {seconds / baseline:.1f} × the script{limit}, error {miss:.0e}"
        yield report(f"dimer: {method}", text, (seconds <= 5 * baseline or not is_best) and miss < 1e-10)
        yield estimated(study, seconds, method)
