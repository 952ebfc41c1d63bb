"""The dataset `cycle_curves`: the limit cycle on a fine grid, where the drive's power is largest.

The eom stage stores the cycle at every point of the sweep, and so at few phases. Those resolve the drive,
but a strong or slow drive gives the motion far more harmonics than it has itself.

Variables
---------
curve_variance
    The variance of the mode's position on the limit cycle.
curve_heat_current
    The heat current out of the bath on the limit cycle.
curve_power
    The drive's power on the limit cycle.

Dimensions
----------
curve_phase
    The phase ω_d t, in 1,024 steps or more. It is finer than `phase`, since the motion may have far more
    harmonics than the drive.
"""

import numpy as np

from mbo.datasets.cost import Cost
from mbo.datasets.declaration import Stage
from mbo.datasets.reading import Inputs
from mbo.datasets.sampled_point import SAMPLED_POINT, sampled_at
from mbo.datasets.stored_model import read_decomposed
from mbo.datasets.variables import Dimension, amended, declare, unswept
from mbo.methods.eom.drive_routes import limit_cycle
from mbo.model.drive import cycle_phases
from mbo.numerics.arrays import Array, diagonal
from mbo.study.study import Study

_FEWEST_HARMONICS = 32  # The grid suits at least this harmonic, which gives about a phase for each pixel.


def _phases(study: Study) -> Array:
    return cycle_phases(max(_FEWEST_HARMONICS, study.drive.harmonics if study.drive else 0))


def _compute(inputs: Inputs) -> dict[str, Array]:
    position, there = inputs.at_largest(np.abs(inputs.results["eom"].everywhere("steady_power")))
    phases, modes, baths = _phases(inputs.study), inputs.study.modes, len(inputs.study.baths)
    variance = np.full((len(phases), modes), np.nan)
    current, power = np.full((len(phases), baths), np.nan), np.full(len(phases), np.nan)
    if np.isfinite(there.read("eom", "cycle_power")).any():  # Otherwise there is no limit cycle.
        cycle = limit_cycle(read_decomposed(there), phases)
        variance = diagonal(cycle["covariance"])[:, :modes]
        current, power = cycle["heat_current"], cycle["power"]
    return sampled_at(position) | {
        "curve_variance": variance,
        "curve_heat_current": current,
        "curve_power": power,
    }


STAGE = Stage(
    reads=("model", "decomposition", "eom"),
    variables=amended(
        SAMPLED_POINT,
        amended(
            declare("curve_variance", "curve_phase mode", "number", "variance of Q on the limit cycle"),
            declare("curve_heat_current", "curve_phase bath", "current", "heat current on the limit cycle"),
            declare("curve_power", "curve_phase", "current", "power on the limit cycle"),
            may_be_nan=True,  # The eom stage has NaN there too, and says why.
        ),
        swept=unswept,
    ),
    dimensions={"curve_phase": Dimension("phase of the drive", _phases)},
    cost=lambda size, block: size.floquet(block, 3) + Cost(0.1, 1e8),
    compute=_compute,
    obstacle=lambda study: None if study.drive else "only a drive has these curves. Remove this stage.",
    first_point_only=True,
)
