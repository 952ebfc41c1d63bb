"""The spectral current and the conductance against temperature, at the point of the largest current."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from mbo.datasets.declaration import Cost, Notice, Size, Stage
from mbo.datasets.reading import Inputs, Result
from mbo.datasets.scales import estimate
from mbo.datasets.variables import Dimension, declare
from mbo.methods.landauer import transmission
from mbo.methods.landauer.curves import SAMPLES, TEMPERATURES, curves
from mbo.numerics.arrays import Array, max_abs, safe_divide
from mbo.stages import landauer
from mbo.stages.model import read_model
from mbo.study.block import Block
from mbo.study.study import Study
from mbo.study.sweep.regions import Shape, point_at


def compute(inputs: Inputs) -> dict[str, Array]:
    sizes = np.nan_to_num(max_abs(inputs.results["landauer"].everywhere("steady_current")), nan=-1)
    position = int(np.argmax(sizes >= (1 - 1e-6) * sizes.max()))  # rounding must not decide between equals
    index = tuple(map(int, np.unravel_index(position, sizes.shape)))
    there = Inputs(Block(inputs.study, point_at(index)), inputs.results)
    found, exact = curves(model := read_model(there)), there.read("landauer", "steady_current").ravel()
    channels, error = np.empty(0), np.zeros(())
    if inputs.study.is_a_junction:
        _, channels, error = transmission(model, found.frequency, landauer.channel_count(inputs.study))
    return {
        "curve_channel_transmission": channels.reshape(SAMPLES, -1),
        "sampled_point": np.array(float(position)),
        "curve_frequency": found.frequency,
        "spectral_current": found.spectral_current,
        "running_current": found.running_current,
        "curve_temperature": found.temperature,
        "linear_conductance": found.conductance,
        "curve_error": safe_divide(max_abs(found.running_current[-1] - exact), max_abs(exact)),
        "transmission_error": error.reshape(()),
    }


def warnings(result: Result, upstream: dict[str, Result]) -> Iterator[Notice]:
    if not result.study.is_in_equilibrium and (error := result.everywhere("curve_error").item()) > 0.01:
        yield (
            "curves",
            f"The running integral of the spectral current misses Landauer's current by {error:.0e} of it.",
        )
    if (error := result.everywhere("transmission_error").item()) > landauer.DOUBTFUL_TRANSMISSION:
        yield landauer.transmission_warning(error, " in the transport curves")


def obstacle(study: Study) -> str | None:
    if study.drive:
        return "under a drive, heat changes its frequency and has no such curves. Remove this stage."
    return (
        None if len(study.baths) > 1 else "transport needs two baths or more. Add one, or remove this stage."
    )


def cost(size: Size, block: Shape) -> Cost:
    work = landauer.cost(size, block)
    return Cost(0.05 + 2 * work.seconds, 5e7 + 20 * work.memory)


_at_one_point = partial(declare, swept=lambda study: set())
STAGE = Stage(
    reads=("model", "landauer"),
    variables={
        **_at_one_point("sampled_point", "", "number", "position of the point in the flattened sweep"),
        **_at_one_point("curve_frequency", "sample", "energy", "frequency"),
        **_at_one_point("spectral_current", "sample bath", "spectral_current", "current per unit frequency"),
        **_at_one_point("running_current", "sample bath", "current", "current below this frequency"),
        **_at_one_point(
            "curve_channel_transmission",
            "sample channel",
            "number",
            "transmission of an eigenchannel",
            applies=lambda study: study.is_a_junction,
        ),
        **_at_one_point("curve_temperature", "trial", "temperature", "temperature of all baths"),
        **_at_one_point("linear_conductance", "trial bath", "conductance", "conductance to the other baths"),
        **_at_one_point(
            "curve_error", "", "number", "miss of Landauer's current, over its size", scale=estimate
        ),
        **_at_one_point("transmission_error", "", "number", landauer.TRANSMISSION_ERROR, scale=estimate),
    },
    dimensions={
        "channel": landauer.CHANNEL,
        "sample": Dimension(size=SAMPLES),
        "trial": Dimension(size=TEMPERATURES),
    },
    cost=cost,
    compute=compute,
    warnings=warnings,
    obstacle=obstacle,
    by_default=lambda study: not study.has_multichannel_leads,
    first_point_only=True,
)
