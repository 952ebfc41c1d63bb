"""Amends the model stage with the temperatures of probes and the quartic shifts, which are solved for.

A *block* is a rectangle of *points*, each of which is one set of values of the study's sweep.
"""

from collections.abc import Iterator

import numpy as np

from mbo.datasets.cost import Cost, Size
from mbo.datasets.declaration import Notice
from mbo.datasets.reading import Inputs, Result
from mbo.datasets.status import OK, UNSETTLED_PROBES, UNSETTLED_SHIFT, marked, points_with
from mbo.methods.anharmonic import QuarticTerms, self_consistent, shift_over_width
from mbo.methods.landauer.probes import with_probes_settled
from mbo.model import Model
from mbo.numerics.arrays import Array
from mbo.stages.model import highest_frequency
from mbo.study.sweep.regions import Shape

_TYPICAL_STEPS = 8  # of the iteration for the quartic shifts


def amend(inputs: Inputs, values: dict[str, Array]) -> dict[str, Array]:
    """Return the variables of the model stage that change, given its `values` for the model as typed."""
    block, study = inputs.block, inputs.study
    model = block.model.replace_unstable_points(
        inputs.without_repeats(np.broadcast_to(values["status"] == OK, block.shape))
    )

    def settle(model: Model) -> tuple[Model, Array]:
        return with_probes_settled(model, study.probes) if study.has_probes else (model, np.array(True))

    if block.quartic_terms is None:
        model, converged = settle(model)
    else:
        model, shift, converged = self_consistent(model, QuarticTerms(*block.quartic_terms), settle)
    status = marked(
        values["status"], study, ~converged, UNSETTLED_SHIFT if study.quartic else UNSETTLED_PROBES
    )
    is_known = status == OK
    temperatures = np.where(is_known[..., None], model.temperatures, np.nan)
    changed = {
        "status": status,
        "bath_temperature": np.where(study.probes, temperatures, values["bath_temperature"]),
    }
    if not study.quartic:
        return changed
    return changed | {
        # A quartic term pins a motion that the harmonic part leaves free, so they are counted anew.
        "free_motions": np.where(is_known, model.free_motion_count, np.nan),
        "anharmonic_shift": np.where(is_known[..., None, None], shift, np.nan),
        "shift_over_width": np.where(is_known, shift_over_width(model, shift), np.nan),
        "highest_frequency": np.fmax(values["highest_frequency"], highest_frequency(model)),
    }


def warnings(result: Result) -> Iterator[Notice]:
    """Yield the warnings on points that did not settle, and on the approximation for quartic terms."""
    for _, place in result.first_of(points_with(result, UNSETTLED_PROBES)):
        yield (
            "unconverged",
            f"The probes did not settle{place}, so the results are NaN. A probe must exchange heat with some "
            "bath: raise its coupling, or the temperatures.",
        )
    for _, place in result.first_of(points_with(result, UNSETTLED_SHIFT)):
        yield (
            "unconverged",
            f"The quartic shift did not settle{place}, so the results are NaN. Each term needs a steady "
            "variance: damp every mode that it touches.",
        )
    if not result.study.quartic:
        return
    yield (
        "approximate",
        "The results are approximate: quartic terms enter in the self-consistent harmonic approximation, "
        "which is exact to first order. The verdict, conductances and fluctuations are those of the harmonic "
        "model that results, and the internal energy and the heat capacity are NaN.",
    )
    share = result.everywhere("shift_over_width")
    for _, place in result.first_of(share > 1):
        yield (
            "approximate",
            f"A mode is shifted by more than its line width{place}, by up to {np.nanmax(share):.3g} widths. "
            "The approximation is not to be trusted there: lower quartic, or raise the damping.",
        )


def cost(size: Size, block: Shape) -> Cost:
    """Return the cost of settling a block of points."""
    step = Cost()
    if size.study.has_probes:
        step = size.over_transmission(block) + size.total(block, Cost(3e-3, 5e4 * size.baths**2), Cost(2e-4))
    if not size.study.quartic:
        return step
    step += size.over_densities(block, size.contacts)
    return Cost(_TYPICAL_STEPS * step.seconds, step.memory)
