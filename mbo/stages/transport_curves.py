"""The dataset `transport_curves`: the spectral current and G(T), at the point of the largest current.

Variables
---------
curve_frequency
    The frequencies of the samples, which lie densely where the curves change.
spectral_current
    The current per unit frequency, dJ/dω.
running_current
    The integral of `spectral_current` from 0 to the sample's frequency.
curve_channel_transmission
    The transmission of each eigenchannel at those frequencies.
curve_temperature
    Temperatures that span the system's frequencies.
linear_conductance
    The conductance from the bath to all the others, when all are at `curve_temperature`.
even_temperature
    Temperatures in even steps from 0 to 400 K, or to the hottest bath's temperature.
even_conductance
    The same conductance at `even_temperature`.
curve_error
    How far `running_current` ends from Landauer's current, over the size of that current. The samples stop
    1e-4 short of it.
transmission_error
    The error of the eigenchannels, measured as in `landauer`. It is 0 if none are stored.

Dimensions
----------
channel
    The eigenchannels, numbered from 1 by falling transmission.
sample
    The frequencies at which the curves are sampled.
trial
    The temperatures at which the conductance is sampled.
"""

from collections.abc import Iterator

import numpy as np

from mbo.datasets.cost import Cost, Size
from mbo.datasets.declaration import Notice, Stage, Upstream
from mbo.datasets.reading import Inputs, Result
from mbo.datasets.sampled_point import SAMPLED_POINT, sampled_at
from mbo.datasets.sections import from_sections
from mbo.datasets.status import OK
from mbo.datasets.stored_model import read_model
from mbo.datasets.variables import (
    Dimension,
    amended,
    declare,
    diagnostic,
    has_a_model,
    has_protocol,
    is_an_interface,
    only_if,
    unswept,
)
from mbo.methods.landauer import transmission
from mbo.methods.landauer.curves import SAMPLES, TEMPERATURES, curves
from mbo.numerics.arrays import Array, max_abs, safe_divide
from mbo.stages import landauer
from mbo.stages.interfaces import interface_curves
from mbo.study.study import Study
from mbo.study.sweep.regions import Shape

_VISIBLE = 0.01  # the curves are for a figure, on panels that are not refined to a tolerance
_WARM = 400  # K. Molecular junctions are measured up to about this temperature


def _even_temperatures(inputs: Inputs) -> Array:
    """Return even steps from 0 to 400 K, or to the hottest bath's. Natural units have none."""
    if inputs.study.units.natural:
        return np.empty(0)
    kelvins = inputs.results["model"].everywhere("bath_temperature")
    hottest = np.fmax.reduce(kelvins, None, initial=_WARM) / inputs.study.units["temperature"].factor
    return np.linspace(0, hottest, TEMPERATURES)


def _compute(inputs: Inputs) -> dict[str, Array]:
    position, there = inputs.at_largest(max_abs(inputs.results["landauer"].everywhere("steady_current")))
    model, even = read_model(there), _even_temperatures(inputs)
    sampled, exact = curves(model, even), there.read("landauer", "steady_current").ravel()
    channels, error = np.empty(0), np.zeros(())
    if inputs.study.is_a_junction:
        _, channels, error = transmission(model, sampled.frequency, landauer.channel_count(inputs.study))
    values = {
        "curve_channel_transmission": channels.reshape(SAMPLES, -1),
        "spectral_current": sampled.spectral_current,
        "running_current": sampled.running_current,
        "linear_conductance": sampled.conductance,
        "even_conductance": sampled.further_conductance,
        "curve_error": safe_divide(max_abs(sampled.running_current[-1] - exact), max_abs(exact)),
        "transmission_error": error.reshape(()),
    }
    if there.read("model", "status").item() != OK:  # No point has a result, and the model is a stand-in.
        values = {name: np.full_like(curve, np.nan) for name, curve in values.items()}
    return (
        values
        | sampled_at(position)
        | {
            "curve_frequency": sampled.frequency,
            "curve_temperature": sampled.temperature,
            "even_temperature": even,
        }
    )


def _warnings(result: Result, upstream: Upstream) -> Iterator[Notice]:
    if not result.study.is_in_equilibrium and (error := result.everywhere("curve_error").item()) > _VISIBLE:
        yield (
            "curves",
            f"The running integral of the spectral current misses Landauer's current by {error:.0e} of it.",
        )
    yield from landauer.transmission_warnings(result, " in the transport curves")


def _is_a_junction(study: Study) -> bool:
    """Tell whether the study is a junction, which is a structure or leads with two baths or more."""
    return study.is_a_junction


def _has_kelvins(study: Study) -> bool:
    """Tell whether the study is not in natural units, so that its temperatures are in kelvins."""
    return not study.units.natural


def _obstacle(study: Study) -> str | None:
    if study.has_loss:
        return "with a loss channel, the currents are not heat and have no conductance. Remove this stage."
    if has_protocol(study):
        return "under a protocol, heat has no transmission and no such curves. Remove this stage."
    if study.drive:
        return "under a drive, heat changes its frequency and has no such curves. Remove this stage."
    return (
        None if len(study.baths) > 1 else "transport needs two baths or more. Add one, or remove this stage."
    )


def _cost(size: Size, block: Shape) -> Cost:
    work = size.over_transmission(block)
    return Cost(0.05 + 2 * work.seconds, 5e7 + 20 * work.memory)


_OF_A_FINITE_MODEL = Stage(
    reads=("model", "landauer"),
    variables=amended(
        SAMPLED_POINT,
        declare("curve_frequency", "sample", "energy", "frequency"),
        declare("spectral_current", "sample bath", "spectral_current", "current per unit frequency"),
        declare("running_current", "sample bath", "current", "current below this frequency"),
        only_if(
            _is_a_junction,
            declare(
                "curve_channel_transmission", "sample channel", "number", "transmission of an eigenchannel"
            ),
        ),
        declare("curve_temperature", "trial", "temperature", "temperature of all baths"),
        declare("linear_conductance", "trial bath", "conductance", "conductance to the other baths"),
        only_if(
            _has_kelvins,
            declare("even_temperature", "trial", "temperature", "temperature of all baths"),
            declare("even_conductance", "trial bath", "conductance", "conductance to the other baths"),
        ),
        diagnostic("curve_error", "", "number", "miss of Landauer's current, over its size"),
        landauer.TRANSMISSION_ERROR,
        swept=unswept,
    ),
    dimensions={
        "channel": landauer.CHANNEL,
        "sample": Dimension(size=SAMPLES),
        "trial": Dimension(size=TEMPERATURES),
    },
    cost=_cost,
    compute=_compute,
    warnings=_warnings,
    obstacle=_obstacle,
    first_point_only=True,
)
STAGE = from_sections((has_a_model, _OF_A_FINITE_MODEL), (is_an_interface, interface_curves.SECTION))
