"""Timing, and the lines of the report."""

import time
import tracemalloc

import numpy as np

import mbo
from mbo.launcher.check import JOB_BYTES
from mbo.pipeline.admission import admit
from mbo.pipeline.tiling import Tiling
from mbo.stages.catalogue import layout_of, stage_named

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


def estimated(study, seconds, stage, most=np.inf, traced=True):
    """Holds the estimates of `mbo check` against the time taken, and against the peak of the arrays."""
    resolved, stages = admit(study, stage)
    tilings = [Tiling(stage_named(name, resolved), layout_of(name, resolved)) for name in stages]
    factor = sum(own.of_chunk(own.shape).seconds for own in tilings) / seconds
    allowed, peak = JOB_BYTES + max(own.of_chunk(own.chunk()).memory for own in tilings), 0
    if traced:
        tracemalloc.start()
        mbo.solve(study, stage)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    text = f"{factor:.2g} × the time, and {allowed / 1e6:.0f} MB" + f" for {peak / 1e6:.0f}" * traced
    return report("  its estimate", text, 0.2 <= factor <= 5 and peak <= min(allowed, most))
