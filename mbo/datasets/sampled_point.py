"""The variable that says at which point of a sweep a stage has drawn its curves.

Variables
---------
sampled_point
    The position of the chosen point in the flattened sweep, from 0.
"""

import numpy as np

from mbo.datasets.variables import declare
from mbo.numerics.arrays import Array

SAMPLED_POINT = declare("sampled_point", "", "number", "position of the point in the flattened sweep")


def sampled_at(position: int) -> dict[str, Array]:
    """Return the value of `SAMPLED_POINT` by its name, for a position that `Inputs.at_largest` gave."""
    return {"sampled_point": np.array(float(position))}
