"""The points of a sweep that have no steady state, but whose transient is given all the same."""

from collections.abc import Iterator

import numpy as np

from mbo.datasets.declaration import Notice
from mbo.datasets.reading import Inputs, Result
from mbo.datasets.status import NO_LIMIT, OK, is_unstable, marked
from mbo.datasets.variables import is_cycle
from mbo.numerics.arrays import Array
from mbo.study.study import Study

# The logarithm of the factor by which a motion may grow in one cycle and still count as undamped. Rounding
# splits the double multiplier of a free motion by about 1e-8, and the steps' own error by more.
MARGINAL_GAIN = 1e-6


def status_with_cycles(inputs: Inputs, computed: dict[str, Array]) -> Array:
    """Return the model stage's status of each point of a block, with the cycles that have no limit marked.

    Only stepping through a cycle shows whether it has one. So its growth rate is taken from the eom stage, or
    from what has just been `computed` if this is that stage.
    """
    status = inputs.read("model", "status")
    if not is_cycle(inputs.study):
        return status
    if "eom" in inputs.results:
        rate, ends = inputs.read("eom", "growth_rate"), inputs.read("eom", "stroke_end")
    elif "stroke_end" in computed:
        rate, ends = computed["growth_rate"], computed["stroke_end"]
    else:
        return status
    return marked(status, inputs.study, rate * ends[..., -1] > MARGINAL_GAIN, NO_LIMIT)


def follows_growth(study: Study) -> bool:
    """Tell whether a study's unstable points have a transient.

    The temperatures of probes and the quartic shifts are those of a steady state, so they rule one out.
    """
    return study.times is not None and not (study.quartic or study.has_probes)


def has_only_a_transient(inputs: Inputs) -> Array:
    """Return whether each point of a block is unstable, and has a transient."""
    return is_unstable(inputs.read("model", "status"), inputs.study) & follows_growth(inputs.study)


def has_a_transient(inputs: Inputs) -> Array:
    """Return whether each point of a block has results in time, be it stable or not."""
    return np.asarray((inputs.read("model", "status") == OK) | has_only_a_transient(inputs))


def at_unstable_points(inputs: Inputs, unstable: Array, otherwise: Array) -> Array:
    """Return `unstable` at the points that have only a transient. It has the block's axes first."""
    points = has_only_a_transient(inputs)
    return np.where(points[(..., *[None] * (unstable.ndim - points.ndim))], unstable, otherwise)


def instability_warnings(result: Result, model: Result) -> Iterator[Notice]:
    """Yield a warning if no point of a study is stable, unless the model stage has given one."""
    study, status = result.study, model.everywhere("status")
    if follows_growth(study) and is_unstable(status, study).all() and "unstable" not in model.warnings:
        if study.starts_steady:  # It has no transient either, as the warning on its start says.
            return
        cause = model.layout.words("status")[status.flat[0]].partition(": ")[2]
        yield (
            "unstable",
            f"The model is unstable, since {cause}. Its steady results are NaN, and it has only a "
            "transient. For a steady state, stiffen the modes or weaken the bonds. If the baths soften a "
            "mode, lower their coupling or set counterterm: true.",
        )
