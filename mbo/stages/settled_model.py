"""The model stage where probes' temperatures or quartic shifts are solved for."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mbo.datasets.declaration import Cost, Notice, Size
from mbo.datasets.reading import Inputs, Result
from mbo.datasets.status import OK, UNSETTLED_PROBES, UNSETTLED_SHIFT, marked
from mbo.datasets.variables import declare
from mbo.methods.anharmonic import QuarticTerms, self_consistent, shift_over_width
from mbo.methods.landauer.probes import with_probes_settled
from mbo.model import Model
from mbo.numerics.arrays import Array
from mbo.stages import fourier, landauer
from mbo.stages import model as plain
from mbo.study.sweep.regions import Shape


def compute(inputs: Inputs) -> dict[str, Array]:
    found, block, study = plain.compute(inputs), inputs.block, inputs.study
    model = block.model.replace_unstable_points(
        inputs.shared(np.broadcast_to(found["status"] == OK, block.shape))
    )

    def settle(model: Model) -> tuple[Model, Array]:
        return with_probes_settled(model, study.probes) if study.probes.any() else (model, np.array(True))

    if block.quartic_terms is None:
        model, converged = settle(model)
    else:
        model, shift, converged = self_consistent(model, QuarticTerms(*block.quartic_terms), settle)
    status = marked(
        found["status"], study, ~converged, UNSETTLED_SHIFT if study.quartic else UNSETTLED_PROBES
    )
    is_known = (status == OK)[..., None]
    if study.quartic:
        # A quartic term pins a motion that the harmonic part leaves free, so they are counted anew.
        free_motions = model.free.diffusing_count + model.free.undamped_count
        found |= {
            "free_motions": np.where(status == OK, free_motions, np.nan),
            "anharmonic_shift": np.where(is_known[..., None], shift, np.nan),
            "shift_over_width": np.where(status == OK, shift_over_width(model, shift), np.nan),
            "highest_frequency": np.fmax(found["highest_frequency"], plain.highest_frequency(model)),
        }
    solved = np.where(is_known, model.temperatures, np.nan)
    return found | {
        "status": status,
        "bath_temperature": np.where(study.probes, solved, found["bath_temperature"]),
    }


def warnings(result: Result, upstream: dict[str, Result]) -> Iterator[Notice]:
    yield from plain.warnings(result, upstream)
    status, words = result.everywhere("status"), result.layout.words("status")
    for _, place in result.first_of(status == words.index(UNSETTLED_PROBES)):
        yield (
            "unconverged",
            f"The probes did not settle{place}, so the results are NaN. A probe must exchange heat with some "
            "bath: raise its coupling, or the temperatures.",
        )
    for _, place in result.first_of(status == words.index(UNSETTLED_SHIFT)):
        yield (
            "unconverged",
            f"The quartic shift did not settle{place}, so the results are NaN. Each term needs a steady "
            "variance: damp every mode that it touches.",
        )
    if not result.study.quartic:
        return
    yield (
        "approximate",
        "The results are approximate: quartic terms enter in the self-consistent harmonic "
        "approximation, which "
        "is exact to first order. The verdict, conductances and fluctuations are those of the harmonic model "
        "that results, and the internal energy and the heat capacity are NaN.",
    )
    share = result.everywhere("shift_over_width")
    for _, place in result.first_of(share > 1):
        yield (
            "approximate",
            f"A mode is shifted by more than its line width{place}, by up to {np.nanmax(share):.3g} "
            f"widths. The "
            "approximation is not to be trusted there: lower quartic, or raise the damping.",
        )


def cost(size: Size, block: Shape) -> Cost:
    parts = [plain.cost(size, block)]
    if size.study.probes.any():
        parts += [landauer.cost(size, block), size.total(block, Cost(3e-3, 5e4 * size.baths**2), Cost(2e-4))]
    seconds = sum(part.seconds for part in parts)
    if size.study.quartic:
        parts.append(fourier.cost(size, block))
        seconds = 8 * (seconds + parts[-1].seconds)
    return Cost(seconds, sum(part.memory for part in parts))


STAGE = replace(
    plain.STAGE,
    variables=plain.STAGE.variables
    | {
        name: replace(variable, applies=lambda study: study.quartic is not None)
        for name, variable in (
            declare(
                "anharmonic_shift",
                "mode mode2",
                "energy",
                "shift of V, in the self-consistent harmonic approximation",
            )
            | declare("shift_over_width", "", "number", "largest shift of a normal mode, over its line width")
        ).items()
    },
    cost=cost,
    compute=compute,
    warnings=warnings,
)
