"""The dataset `mode_currents`: the share of the steady current that each of a structure's modes carries.

Variables
---------
vibration_current
    The heat current out of the bath into each normal mode. Its sum over the modes is the `steady_current` of
    `landauer`.
vibration_current_error
    The error of the integral, plus the misses of that sum and of the sum over baths, over the largest
    current.
"""

from collections.abc import Iterator

from mbo.datasets.cost import Cost, Size
from mbo.datasets.declaration import Notice, Stage, Upstream
from mbo.datasets.reading import Inputs, Result, padded
from mbo.datasets.scales import TOLERANCE, Pair, own_size
from mbo.datasets.status import STATUS
from mbo.datasets.stored_model import read_model
from mbo.datasets.stored_vibrations import MOST_MODES, has_vibrations
from mbo.datasets.variables import amended, declare, diagnostic, is_static
from mbo.methods.landauer.vibration_currents import vibration_currents
from mbo.numerics.arrays import Array, max_abs, safe_divide
from mbo.study.study import Study
from mbo.study.sweep.regions import Shape

_ERROR_LIMIT = 1e-3  # The summary gives shares to 0.1%, so a larger error gets a warning.
# Rounding mixes two modes that only just count as distinct by about 1e-6, and moves their currents as much.
_REPEATABLE = 1e-5
_MOST_BATHS_UNASKED = 8  # The work grows as the square of the number of baths.


def _compute(inputs: Inputs) -> dict[str, Array]:
    currents, error = vibration_currents(read_model(inputs))
    miss = max_abs(currents.sum(axis=-1) - inputs.read("landauer", "steady_current"))
    exchange = max_abs(inputs.read("landauer", "heat_exchange"))
    return {
        "vibration_current": padded(currents, (inputs.study.modes,)),
        "vibration_current_error": safe_divide(error + miss, exchange),
    }


def _warnings(result: Result, upstream: Upstream) -> Iterator[Notice]:
    error = result.everywhere("vibration_current_error")
    for index, place in result.first_of(error > max(_ERROR_LIMIT, 3 * (result.study.tolerance or 0))):
        yield (
            "mode_currents",
            f"The normal modes' shares are good only to about {min(1, error[index]):.0e} of the current"
            f"{place}: see vibration_current_error.",
        )


def _obstacle(study: Study) -> str | None:
    if not has_vibrations(study):
        reason = f"this needs a structure of up to {MOST_MODES // 3} moving atoms"
    elif study.is_an_interface:
        reason = "the modes of a periodic slab change with the wave vector in its plane"
    elif len(study.baths) < 2:
        reason = "a current needs two baths or more"
    elif not is_static(study):
        reason = "a drive or a protocol moves energy between the normal modes"
    elif not study.is_mechanical or study.quadratic_terms or study.quartic:
        reason = "the modes have shares of the current only with the Hessian's forces, and baths on positions"
    else:
        return None
    return f"{reason}. Remove this stage."


def _by_default(study: Study) -> bool:
    is_cheap = len(study.baths) <= _MOST_BATHS_UNASKED and not study.has_multichannel_leads
    return is_cheap and not study.is_in_equilibrium


def _cost(size: Size, block: Shape) -> Cost:
    work, n = size.over_transmission(block), size.modes
    each_model = Cost(2e-8 * n**2 * (n + 50) * size.contacts, 50 * n**2)
    each_point = Cost(2e-7 * (size.baths * n) ** 2, 100 * size.baths * n)
    return Cost(3 * work.seconds, work.memory + 6e7) + size.total(block, each_model, each_point)


def _to_repeatable_digits(pair: Pair) -> float:
    return own_size(pair) * TOLERANCE / _REPEATABLE


STAGE = Stage(
    reads=("model", "landauer"),
    variables=amended(
        STATUS,
        declare(
            "vibration_current",
            "bath vibration",
            "current",
            "heat current from the bath into a normal mode",
            scale=_to_repeatable_digits,
            may_be_nan=True,  # It is padded for the smaller of swept structures.
        ),
        diagnostic("vibration_current_error", "", "number", "estimated error, over the largest current"),
    ),
    cost=_cost,
    compute=_compute,
    warnings=_warnings,
    obstacle=_obstacle,
    by_default=_by_default,
)
