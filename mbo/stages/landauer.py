"""The dataset `landauer`: steady currents, conductance and fluctuations from the exact spectra.

Variables
---------
quadrature_error
    The estimated error of the integral over frequency that gives `steady_current`.
surface_current_error
    The relative change of the currents or the conductances if the rougher fit of the surface is taken.
conductance
    The derivative of the current out of `bath` by the temperature of `bath2`.
current_noise
    The variance of the heat that leaves the bath in a long time, divided by that time.
third_cumulant
    The third cumulant of that heat, divided by the time.
heat_exchange
    The sum of the sizes of the bath's currents to each other bath. It stays finite where those currents
    cancel.
transmission
    The transmission 𝒯(ω) from `bath2` into `bath`. The diagonal carries no heat. It is 0, except that a bath
    given by `coupling` has 4 tr[Φ G Φ G†] there.
gross_current
    The sum of the sizes of the terms of the current, which sets the scale of its error.
uncertainty_ratio
    The noise times the rate of entropy production, over the squared current. Classically it is at least 2. It
    is NaN in equilibrium.
transmission_error
    The larger of two measurements. One is how far the scattering matrix is from unitary at any stored
    frequency. The other is how far 𝒯 is from a direct solve at one or two of them, over its peak. It is 0 if
    the study has no `frequencies`.
channel_transmission
    The transmission of each eigenchannel from the first bath to all the others.
self_energy_error
    The departure of the leads' self-energy from the one that decimation gives.
unitarity_error
    The departure of the scattering matrix from a unitary one.
power_error
    The estimated error of `steady_power`.
sidebands
    The number of sidebands that were kept on each side.
sum_rule_error
    The share of the commutator [Q, P] that the integral over frequency misses.

Dimensions
----------
channel
    The eigenchannels, numbered from 1 by falling transmission.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mbo.datasets.cost import Size
from mbo.datasets.declaration import Notice, Upstream
from mbo.datasets.method_stage import MACHINE, request_for, shared_variables, stage_of
from mbo.datasets.reading import Inputs, Result
from mbo.datasets.scales import by_reciprocals, own_size
from mbo.datasets.sections import from_sections
from mbo.datasets.status import STATUS
from mbo.datasets.stored_model import read_model
from mbo.datasets.stored_surfaces import surface_limit, with_rougher_surfaces
from mbo.datasets.variables import (
    Dimension,
    amended,
    carries_heat,
    declare,
    diagnostic,
    has_a_model,
    has_electrodes,
    has_loss,
    is_an_interface,
    is_driven,
    is_static,
    only_if,
    reserved,
)
from mbo.methods.landauer.landauer_method import METHOD
from mbo.model import Model
from mbo.numerics.arrays import Array, max_abs, safe_divide
from mbo.stages.interfaces import per_area
from mbo.study.baths.coupled_bath import CoupledBath
from mbo.study.study import Study

# A relative error above this gets a warning, unless the study asks for less. The integrals aim at 1e-10.
_ERROR_LIMIT = 1e-6
# The self-energy of a lead, and so all that rests on it, is checked only to about this accuracy.
_CHECK_LIMIT = 1e-5


def _compute(inputs: Inputs) -> dict[str, Array]:
    model = read_model(inputs)
    values = METHOD.solve(model, request_for(inputs, model, channels=channel_count(inputs.study)))
    if "transmission" in values:
        # No heat goes from a bath to itself. A bath given by `coupling` keeps its trace, as documented above.
        is_zero = np.diag([not isinstance(bath, CoupledBath) for bath in inputs.study.baths.values()])
        values["transmission"] = np.where(is_zero, 0, values["transmission"])
    if inputs.study.electrodes:
        values["surface_current_error"] = _surface_error(inputs, model, values)
    return values


def _surface_error(inputs: Inputs, model: Model, values: dict[str, Array]) -> Array:
    """Return by what share the currents or the conductances change with the electrodes' rougher fits."""
    request = replace(request_for(inputs, model), frequencies=None)
    rougher = METHOD.solve(with_rougher_surfaces(model, inputs), request)
    error = np.zeros(())
    for name, axes in (("steady_current", 1), ("conductance", 2)):
        if name in values:
            change, size = max_abs(rougher[name] - values[name], axes), max_abs(values[name], axes)
            error = np.fmax(error, safe_divide(change, size))
    return error


def _has_leads(study: Study) -> bool:
    """Tell whether the study has leads."""
    return study.has_leads


def _has_eigenchannels(study: Study) -> bool:
    """Tell whether the study is a junction with no loss channel, so that its scattering is unitary."""
    return study.is_a_junction and not study.has_loss


def channel_count(study: Study) -> int:
    """Return how many eigenchannels a junction has between its first bath and all the others."""
    first, *others = (bath.most_sites(study.modes) for bath in study.baths.values())
    return min(first, sum(others)) * _has_eigenchannels(study)


CHANNEL = Dimension("eigenchannel, by falling transmission", lambda study: range(1, channel_count(study) + 1))
TRANSMISSION_ERROR = diagnostic(
    "transmission_error", "", "number", "departure of the transmission from unitarity or from a direct solve"
)
_OF_LEADS = amended(
    diagnostic(
        "self_energy_error", "", "number", "difference of the leads' self-energy from that by decimation"
    ),
    diagnostic("unitarity_error", "", "number", "departure of the scattering matrix from a unitary one"),
)


def _warnings(result: Result, upstream: Upstream) -> Iterator[Notice]:
    study, error = result.study, max_abs(result.everywhere("quadrature_error"))
    largest = max_abs(result.everywhere("steady_current"))
    if study.has_loss:
        largest = np.where(largest > error, largest, _scale_of_no_current(result))
    if study.electrodes:
        moved = result.everywhere("surface_current_error")
        for index, place in result.first_of(moved > surface_limit(study)):
            yield (
                "surface",
                f"The electrodes' surface supports the current only to about {min(1, moved[index]):.0e}"
                f"{place}, in every method: see surface_current_error. A lower tolerance refines the "
                "surface, as far as is affordable.",
            )
    if is_driven(study):
        yield from _warnings_on_sidebands(
            result, safe_divide(np.fmax(error, result.everywhere("power_error")), largest)
        )
        return
    share = safe_divide(error, largest)
    tolerance = study.tolerance or _CHECK_LIMIT * study.has_multichannel_leads
    for index, place in result.first_of(share > max(_ERROR_LIMIT, 3 * tolerance)):
        yield (
            "landauer",
            f"Landauer's current is good only to about {min(1, share[index]):.0e} of itself{place}. The "
            "transmission is lost in rounding, or a resonance is too narrow: see quadrature_error.",
        )
    yield from transmission_warnings(result)
    for name in _OF_LEADS if study.has_leads else ():
        miss = result.everywhere(name)
        for index, place in result.first_of(miss > _CHECK_LIMIT):
            yield "leads", f"The leads' self-energy is in doubt{place}: {name} is {miss[index]:.0e}."


def _scale_of_no_current(result: Result) -> Array:
    """Return the scale for the error of currents that vanish, as that of a lone loss channel does."""
    if is_driven(result.study):  # the sum rule then tells whether the integral is right
        return np.array(np.inf)
    return max_abs(result.everywhere("gross_current"))


def _notes(result: Result, upstream: Upstream) -> Iterator[str]:
    if not carries_heat(result.study):
        yield (
            "With a loss channel, the currents are of energy in the frame of the Hamiltonian, which may "
            "rotate. They are not heat, so the second law is not checked, and there is no conductance, "
            "cumulant or entropy production."
        )


def transmission_warnings(result: Result, where: str = "") -> Iterator[Notice]:
    """Yield the warning on a stored transmission that failed its checks. `where` names its place."""
    error = result.everywhere("transmission_error")
    for index, place in result.first_of(error > _CHECK_LIMIT):
        yield (
            "transmission",
            f"The transmission is good only to about {min(1, error[index]):.0e}{where or place}. It is not "
            "unitary, or it differs from a direct solve, as happens on a resonance that is narrower than "
            "rounding: see transmission_error.",
        )


def _warnings_on_sidebands(result: Result, share: Array) -> Iterator[Notice]:
    asked = 100 * (result.study.tolerance or 0)  # the tolerance is on gross flows, which far exceed the net
    for index, place in result.first_of(share > max(_ERROR_LIMIT, asked)):
        yield (
            "landauer",
            f"Landauer's flows are good only to about {min(1, share[index]):.0e} of the largest "
            f"current{place}: see quadrature_error and power_error.",
        )
    missed = result.everywhere("sum_rule_error")
    for index, place in result.first_of(missed > max(_CHECK_LIMIT, asked)):
        yield (
            "landauer",
            f"The sidebands miss {missed[index]:.0e} of the modes' weight{place}. A mode never relaxes, or "
            "is too narrow to find, and any heat that it carries is left out.",
        )


# Nothing cancels in a static model, so even the smallest of these keep their relative accuracy.
_OF_HEAT = amended(
    reserved(
        declare(
            "conductance", "bath bath2", "conductance", "derivative of bath's current by bath2's temperature"
        ),
        declare("current_noise", "bath", "noise", "variance of the heat, over time"),
        declare("third_cumulant", "bath", "third_cumulant", "third cumulant of the heat, over time"),
    ),
    declare("heat_exchange", "bath", "current", "sum of the sizes of the currents to each other bath"),
    scale=own_size,
)

_OF_A_FINITE_MODEL = stage_of(
    METHOD,
    keys=("frequencies",),
    variables=amended(
        reserved(
            STATUS,
            amended(shared_variables("steady_current"), scale=own_size),
            diagnostic("quadrature_error", "bath", "current", "estimated error of the current"),
        ),
        only_if(
            has_electrodes,
            diagnostic(
                "surface_current_error", "", "number", "relative change with a rougher fit of the surface"
            ),
        ),
        only_if(
            is_static,
            only_if(carries_heat, _OF_HEAT),
            declare(
                "transmission",
                "frequency bath bath2",
                "number",
                "transmission",
                scale=own_size,
                reserved=True,
            ),
            only_if(
                has_loss,
                diagnostic("gross_current", "bath", "current", "sum of the sizes of the current's terms"),
            ),
            declare(
                "uncertainty_ratio",
                "bath",
                "entropy",
                "noise times entropy production, over the squared current",
                scale=by_reciprocals,
                may_be_nan=True,  # it is 0/0 where no heat flows
                reserved=True,
                conditions=(carries_heat,),
            ),
            TRANSMISSION_ERROR,
            only_if(
                _has_eigenchannels,
                declare(
                    "channel_transmission", "frequency channel", "number", "transmission of an eigenchannel"
                ),
            ),
            only_if(_has_leads, _OF_LEADS),
        ),
        only_if(
            is_driven,
            shared_variables("steady_power"),
            MACHINE,
            diagnostic("power_error", "", "current", "estimated error of the power"),
            diagnostic("sidebands", "", "number", "number of sidebands on each side"),
            diagnostic("sum_rule_error", "", "number", "share of [Q, P] that the integral misses"),
        ),
    ),
    dimensions={"channel": CHANNEL},
    cost=lambda size, block: (size.over_sidebands if is_driven(size.study) else size.over_transmission)(
        block
    ),
    by_default=lambda study: not Size(study).has_too_many_sidebands,
    compute=_compute,
    warnings=_warnings,
    notes=_notes,
)
STAGE = from_sections((has_a_model, _OF_A_FINITE_MODEL), (is_an_interface, per_area.SECTION))
