"""Amends the model stage under a drive, with whether the motion is stable by Floquet's exponents."""

from collections.abc import Iterator

import numpy as np

from mbo.datasets.cost import Cost, Size
from mbo.datasets.declaration import Notice
from mbo.datasets.reading import Inputs, Result
from mbo.datasets.status import OK, PARAMETRIC, TOO_MANY_HARMONICS, marked, points_with
from mbo.decomposition.residues import band_around
from mbo.decomposition.responses import with_responses
from mbo.methods.eom import drive_routes, floquet
from mbo.numerics.arrays import Array
from mbo.study.sweep.regions import Shape

# Steps without heats and work take this share of the time, so the test is that much cheaper for a slow drive.
_SHARE_IN_STEPS = 0.25


def cost(size: Size, block: Shape) -> Cost:
    """Return the cost of finding the Floquet exponents."""
    whole, in_steps = size.floquet(block), size.floquet(block, solves=0)
    return Cost(whole.seconds - (1 - _SHARE_IN_STEPS) * in_steps.seconds, whole.memory)


def amend(inputs: Inputs, values: dict[str, Array]) -> dict[str, Array]:
    """Return the variables of the model stage that change, given its `values` for the model undriven."""
    block, study = inputs.block, inputs.study
    is_stable = block.model.stable if study.is_mechanical else values["status"] == OK
    model = block.model.replace_unstable_points(is_stable)
    assert model.drive is not None
    highest = values["highest_frequency"] + model.drive.harmonics * model.drive.frequency
    band = band_around(values["lowest_frequency"].min(), highest.max())
    motion = drive_routes.stability(with_responses(model, band), block.shape)
    status = marked(values["status"], study, motion["converged"] == 0, TOO_MANY_HARMONICS)
    marginal = floquet.MARGINAL_GROWTH * highest
    # A force at the frequency of an undamped mode makes its amplitude grow in proportion to the time.
    grows = motion["growth_rate"] > np.where(motion["is_resonant"], -marginal, marginal)
    undriven_growth = np.where(is_stable, np.nan, values.get("growth_rate", np.nan))
    return {
        "status": marked(status, study, grows, PARAMETRIC),
        "growth_rate": np.where(status == OK, motion["growth_rate"], undriven_growth),
        "highest_frequency": highest,
        "drive_frequency": model.drive.frequency,
    }


def warnings(result: Result) -> Iterator[Notice]:
    """Yield the warnings on points at which the driven motion grows, or could not be resolved."""
    for index, place in result.first_of(points_with(result, PARAMETRIC)):
        growth = result.everywhere("growth_rate")[index]
        if growth <= floquet.MARGINAL_GROWTH * result.range_of("highest_frequency")[1]:
            yield (
                "unstable",
                f"The force is in resonance with a mode that nothing damps{place}, so the steady results "
                "are NaN. Change the drive's frequency, or damp that mode.",
            )
            continue
        rate = result.study.quoted(growth, "energy")
        yield (
            "unstable",
            f"The drive is in parametric resonance{place}: the motion grows at the rate {rate} "
            "(growth_rate), and the steady results are NaN. Weaken the drive, or raise the damping.",
        )
    for _, place in result.first_of(points_with(result, TOO_MANY_HARMONICS)):
        yield (
            "unconverged",
            f"The motion needs too many harmonics of the drive{place}, so the results are NaN. Raise the "
            "drive's frequency, or weaken it.",
        )
