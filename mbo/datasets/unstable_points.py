"""The points of a sweep that have no steady state, but whose transient is given all the same."""

from collections.abc import Iterator

import numpy as np

from mbo.datasets.declaration import Notice
from mbo.datasets.reading import Inputs, Result
from mbo.datasets.status import OK, is_unstable
from mbo.numerics.arrays import Array
from mbo.study.study import Study


def follows_growth(study: Study) -> bool:
    """Tell whether a study's unstable points have a transient.

    The temperatures of probes and the quartic shifts are those of a steady state, so they rule one out.
    """
    return study.times is not None and not (study.quartic or study.probes.any())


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
        cause = model.layout.words("status")[status.flat[0]].partition(": ")[2]
        yield (
            "unstable",
            f"The model is unstable, since {cause}. Its steady results are NaN, and it has only a "
            "transient. For a steady state, stiffen the modes or weaken the bonds. If the baths soften a "
            "mode, lower their coupling or set counterterm: true.",
        )
