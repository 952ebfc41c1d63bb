"""The dataset `heat_per_area`: a periodic slab's conductance and flux per area, and nothing else.

The stage `landauer` has the same values. But it also solves the slab's whole cell at k = 0, which takes far
longer than the sum over k if the cell is wide. This stage runs only if a study asks for it.
"""

from dataclasses import replace

from mbo.stages.interfaces import per_area
from mbo.study.study import Study


def _obstacle(study: Study) -> str | None:
    if study.is_an_interface and study.has_a_model:
        return None
    return (
        "the heat_per_area stage is only for a periodic slab that has a sum over k. Use the landauer stage."
    )


# A slab's `transmission` is that at k = 0 in every other stage. The mean over k is `mean_transmission`.
_VARIABLES = {name: each for name, each in per_area.SECTION.variables.items() if name != "transmission"}

STAGE = replace(per_area.SECTION, variables=_VARIABLES, obstacle=_obstacle, by_default=lambda study: False)
