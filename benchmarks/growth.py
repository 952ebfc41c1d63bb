"""How time and memory grow, measured at the usual size and at ten times it."""

import tracemalloc
from pathlib import Path

import numpy as np
from matplotlib import style

import mbo
from benchmarks import models
from benchmarks.timing import METHODS, report, solving
from mbo.figures.style import STYLE, panels

PLOT = Path(__file__).parents[1] / "docs" / "scaling.png"
NOISE = 1.3  # timings on a shared machine repeat to about this factor
# What grows, the sizes, the study, the stages, and the power that time may not exceed.
SERIES = {
    "sweep points": (
        [1_000, 3_000, 10_000, 30_000, 100_000],
        lambda count: models.temperature_sweep(count // 100),
        METHODS,
        1,
    ),
    "output times": ([200, 600, 2_000, 6_000, 20_000], models.transient, ["eom"], 1),
    "modes": ([10, 30, 100, 300, 1_000], models.chain, METHODS, 3),
}


def _peak_memory(study, stage):
    tracemalloc.start()
    mbo.solve(study, stage)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def growth():
    timings = {}
    for name, (sizes, study, stages, power) in SERIES.items():
        for stage in stages:
            seconds = timings[name, stage] = [solving(study(size), stage, 2)[0] for size in sizes]
            factor = seconds[-1] / seconds[-3]
            text = (
                f"{seconds[-1]:.2f} s at {sizes[-1]:,}, "
                f"{factor:.1f} × the time at {sizes[-3]:,} (at most {10**power:,})"
            )
            yield report(f"{name}: {stage}", text, factor <= NOISE * 10**power)
    near, far = (solving(models.transient(stop=stop), "eom", 15)[0] for stop in (600, 6e5))
    yield report("times 1,000 × farther apart", f"{far / near:.2f} × the time", far / near <= NOISE)
    for stage in METHODS:
        small, large = (_peak_memory(models.chain(modes), stage) for modes in (100, 1000))
        text = f"{large / 1e6:.0f} MB at 1,000, {large / small:.0f} × that at 100 (at most 100)"
        yield report(f"memory by modes: {stage}", text, large <= 100 * small)
    _plot(timings)


def _plot(timings):
    with style.context(["default", STYLE]):
        figure, all_axes = panels(1, len(SERIES), height=2.2)
        for axes, (name, (sizes, _, stages, power)) in zip(all_axes, SERIES.items()):
            for stage in stages:
                axes.loglog(
                    sizes,
                    timings[name, stage],
                    "o-",
                    label={"landauer": "Landauer"}.get(stage, stage.upper()),
                )
            guide = (
                3
                * max(timings[name, stage][-1] for stage in stages)
                * (np.array(sizes[-3:]) / sizes[-1]) ** power
            )
            axes.loglog(sizes[-3:], guide, ":", color="0.4", label="linear" if power == 1 else "cubic")
            axes.set_xlabel(name)
            axes.set_ylim(min(map(min, timings.values())) / 2, 5 * max(map(max, timings.values())))
            axes.legend(loc="upper left")
        all_axes[0].set_ylabel("time (s)")
        figure.savefig(PLOT, dpi=150, metadata={"Software": None})
