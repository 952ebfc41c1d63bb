"""Timing, and the lines of the report."""

import time

import numpy as np

import mbo

METHODS = ("eom", "dif", "landauer")


def best_of(repeats, work):
    """The shortest time, which is the one that other processes disturbed least, and the result."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        seconds.append(time.perf_counter() - start)
    return min(seconds), result


def solving(study, stage, repeats=3):
    return best_of(repeats, lambda: mbo.solve(study, stage))


def error(found, expected):
    return float(np.abs(np.asarray(found) - expected).max() / np.abs(expected).max())


def report(name, text, holds):
    print(f"{'ok  ' if holds else 'MISS'} {name:34} {text}", flush=True)
    return holds
