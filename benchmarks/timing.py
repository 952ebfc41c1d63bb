"""Timing, and the lines of the report."""

import os
import pickle
import subprocess
import sys
import time
from functools import cache

import numpy as np

import mbo
from mbo.launcher.check import JOB_BYTES
from mbo.pipeline.admission import admit
from mbo.pipeline.catalogue import layout_of, stage_named
from mbo.pipeline.tiling import Tiling

METHODS = ("eom", "dif", "landauer")


def best_of(repeats, work):
    """Return the shortest time, which is the one that other processes disturbed least, and the result."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        seconds.append(time.perf_counter() - start)
    return min(seconds), result


def in_turns(turns, *timings):
    """Return each timing's best (seconds, result). They take turns, since a machine's speed drifts."""
    timed = [[timing() for timing in timings] for _ in range(turns)]
    return [min(own, key=lambda pair: pair[0]) for own in zip(*timed)]


def solving(study, stage, repeats=3):
    return best_of(repeats, lambda: mbo.solve(study, stage))


def error(found, expected):
    return float(np.abs(np.asarray(found) - expected).max() / np.abs(expected).max())


def report(name, text, holds):
    print(f"{'ok  ' if holds else 'MISS'} {name:34} {text}", flush=True)
    return holds


@cache
def eigh():
    """Return the seconds that one `numpy.linalg.eigh` of 3,000 × 3,000 takes, the unit of many limits."""
    matrix = np.random.default_rng(0).normal(size=(3000, 3000))
    symmetric = matrix + matrix.T
    seconds = best_of(2, lambda: np.linalg.eigh(symmetric))[0]
    print(f"     {'one eigh':34} {seconds:.2f} s")
    return seconds


def in_eighs(name, seconds, most, miss, allowed):
    """Report whether some work took at most `most` times `eigh`, and its error `miss` is below `allowed`."""
    text = f"{seconds:.3g} s, {seconds / eigh():.3g} eigh (at most {most}), error {miss:.0e}"
    return report(name, text, seconds <= most * eigh() and miss < allowed)


def in_a_fresh_process(code, data, **environment):
    """Run Python code in a new process, with the pickled `data` as its input, and return its output."""
    command = [sys.executable, "-c", code]
    return subprocess.check_output(command, input=pickle.dumps(data), env=os.environ | environment)


def estimated(study, seconds, stage, most=np.inf):
    """Hold the estimates of `mbo check` against the time taken, and against a fresh process's memory."""
    resolved, stages = admit(study, stage)
    tilings = [Tiling(stage_named(name, resolved), layout_of(name, resolved)) for name in stages]
    factor = sum(own.of_chunk(own.shape).seconds for own in tilings) / seconds
    allowed = JOB_BYTES + max(own.of_chunk(own.chunk()).memory for own in tilings)
    code = "import mbo, pickle, sys; mbo.solve(*pickle.load(sys.stdin.buffer));"
    code += "print(open('/proc/self/status').read())"
    status = in_a_fresh_process(code, (study, stage))
    peak = 1024 * int(status.partition(b"VmHWM:")[2].split()[0])
    text = f"{factor:.2g} × the time, and {allowed / 1e6:.0f} MB for {peak / 1e6:.0f}"
    return report("  its estimate", text, 0.2 <= factor <= 5 and peak <= min(allowed, most))
