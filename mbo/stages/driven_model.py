"""The model stage under a drive, which also finds whether the motion is stable."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mbo.datasets.declaration import Cost, Notice, Size
from mbo.datasets.reading import Inputs, Result
from mbo.datasets.status import OK, PARAMETRIC, TOO_MANY_HARMONICS, marked
from mbo.datasets.variables import declare
from mbo.decomposition.responses import with_responses
from mbo.methods.eom import floquet
from mbo.numerics.arrays import Array
from mbo.stages import model as plain
from mbo.study.sweep.regions import Shape

MARGINAL = 1e-12  # a growth rate below this share of the highest frequency is rounding


def compute(inputs: Inputs) -> dict[str, Array]:
    found, block, study = plain.compute(inputs), inputs.block, inputs.study
    model = block.model.replace_unstable_points(block.model.stable)
    assert model.drive is not None
    highest = found["highest_frequency"] + model.drive.harmonics * model.drive.frequency
    band = float(found["lowest_frequency"].min()) / 4, 2 * float(highest.max())
    motion = floquet.stability(with_responses(model, band), block.shape)
    status = marked(found["status"], study, motion["converged"] == 0, TOO_MANY_HARMONICS)
    return found | {
        "status": marked(status, study, motion["growth_rate"] > MARGINAL * highest, PARAMETRIC),
        "growth_rate": np.where(status == OK, motion["growth_rate"], np.nan),
        "highest_frequency": highest,
        "drive_frequency": model.drive.frequency,
    }


def warnings(result: Result, upstream: dict[str, Result]) -> Iterator[Notice]:
    yield from plain.warnings(result, upstream)
    status, words = result.everywhere("status"), result.layout.words("status")
    for index, place in result.first_of(status == words.index(PARAMETRIC)):
        rate = result.study.quoted(result.everywhere("growth_rate")[index], "energy")
        yield (
            "unstable",
            f"The drive is in parametric resonance{place}: the motion grows at the rate {rate} "
            f"(growth_rate), "
            "and the results are NaN. Weaken the drive, or raise the damping.",
        )
    for _, place in result.first_of(status == words.index(TOO_MANY_HARMONICS)):
        yield (
            "unconverged",
            f"The motion needs too many harmonics of the drive{place}, so the results are NaN. Raise the "
            "drive's frequency, or weaken it.",
        )


def cost(size: Size, block: Shape) -> Cost:
    own, lifted = plain.cost(size, block), size.total(block, size.floquet, Cost())
    return Cost(own.seconds + lifted.seconds, own.memory + size.floquet.memory)


STAGE = replace(
    plain.STAGE,
    variables=plain.STAGE.variables
    | declare("growth_rate", "", "energy", "largest real part of a Floquet exponent")
    | declare(
        "drive_frequency", "", "energy", "frequency of the drive", swept=lambda study: study.model_names
    ),
    cost=cost,
    compute=compute,
    warnings=warnings,
)
