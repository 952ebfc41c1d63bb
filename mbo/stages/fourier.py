"""The dataset `fourier`: the steady covariance, local temperatures and χ(t), from the exact spectra.

Variables
---------
relative_error
    The estimated relative error of the integrals, with the miss of the sum rule χ′(0) = Ω.
never_relaxes
    True if a mode that never relaxes leaves steady values NaN.
local_temperature
    The reading of [a thermometer](method.md) on the mode, which is T in equilibrium. It is NaN for a mode
    that no bath reaches, and with loss channels.
atom_temperature
    The reading of such a thermometer on each atom.
atom_current
    The steady heat flow from `atom` to `atom2`.
internal_energy
    The steady energy ⟨H_S⟩, without counter-terms. If the system can move freely, the springs that tie it to
    a lead count as the lead's energy.
heat_capacity
    The derivative of `internal_energy` by the temperature.
fisher_information
    The [quantum Fisher information](information.md#thermometry) of the steady state about the bath's
    temperature.
fisher_is_unresolved
    True if `fisher_information` is NaN because the state is too nearly pure.
output_spectrum
    [The quanta that leave](method.md#output-spectra) through each loss channel, per unit time and per dω/2π.
    It is NaN for a bath with memory.
response_function
    The response χ(t) of the position of `mode` to a kick on `mode2`.
"""

from collections.abc import Iterator

import numpy as np

from mbo.datasets.cost import Cost, Size
from mbo.datasets.declaration import Excuses, Notice, Upstream
from mbo.datasets.divergences import divergences, lacks_only_diverging_elements, moves_only_rigidly
from mbo.datasets.method_stage import request_for, shared_variables, stage_of
from mbo.datasets.reading import Inputs, Result, padded
from mbo.datasets.scales import to_stated_accuracy
from mbo.datasets.status import STATUS
from mbo.datasets.stored_model import read_model
from mbo.datasets.variables import (
    amended,
    declare,
    diagnostic,
    has_a_structure,
    has_loss,
    is_driven,
    is_static,
    only_if,
)
from mbo.methods.fourier import MOST_MODES
from mbo.methods.fourier.fourier_method import METHOD
from mbo.methods.fourier.output_spectrum import output_spectrum
from mbo.numerics.arrays import Array
from mbo.study.study import Study
from mbo.study.sweep.regions import Shape

_ERROR_LIMIT = 1e-4  # the estimate is cautious, and reaches this only at a resonance that no panel resolves


def _is_in_equilibrium(study: Study) -> bool:
    """Tell whether the study is in equilibrium, with all baths at one temperature."""
    return study.is_in_equilibrium


def _ignores_temperatures(study: Study) -> bool:
    """Tell whether the study has no probes or quartic terms, which would follow the temperatures."""
    return not (study.has_probes or study.quartic)


def _compute(inputs: Inputs) -> dict[str, Array]:
    model, study = read_model(inputs), inputs.study
    request = request_for(
        inputs, model, with_energy=_has_energy(study), with_atoms=study.structure is not None
    )
    values = METHOD.solve(model, request)
    if study.has_loss and inputs.frequencies is not None:
        values["output_spectrum"] = output_spectrum(model, inputs.frequencies)
    for name in values.keys() & _OF_ATOMS:  # another structure of the sweep may have more atoms
        values[name] = padded(values[name], (study.modes // 3,) * len(_OF_ATOMS[name].dims))
    return values


def _has_energy(study: Study) -> bool:
    # The energy of the harmonic model that stands in for quartic terms is not theirs.
    return study.is_in_equilibrium and not study.quartic


def _is_partial(study: Study) -> bool:
    """Tell whether the matrices are computed only between the modes that baths touch."""
    return study.modes > MOST_MODES and is_static(study)


def _excuses(inputs: Inputs, values: dict[str, Array]) -> Excuses:
    is_partial, is_undamped = _is_partial(inputs.study), values["never_relaxes"]
    has_no_limit = is_undamped | lacks_only_diverging_elements(inputs, values["steady_covariance"])
    has_no_energy = is_undamped | read_model(inputs).has_quantum_white_noise | (not _has_energy(inputs.study))
    return {
        **dict.fromkeys(("steady_covariance", "cycle_start_covariance"), has_no_limit | is_partial),
        **dict.fromkeys(("propagator", "response_function"), is_partial),
        **dict.fromkeys(("internal_energy", "heat_capacity"), has_no_energy),
    }


def _warnings(result: Result, upstream: Upstream) -> Iterator[Notice]:
    yield from divergences(upstream["model"])
    # The note on a structure's rigid motions explains its covariance, but not a missing energy.
    has_energy = _has_energy(result.study)
    is_lost = result.everywhere("never_relaxes") & (~moves_only_rigidly(upstream["model"]) | has_energy)
    energy = " So are the internal energy and the heat capacity." * has_energy
    cure = "loss channel" if result.study.has_loss else "bath of kind drude"
    for _, place in result.first_of(is_lost):
        yield (
            "undamped",
            f"A mode never relaxes{place}, because no bath touches it or none has friction at its "
            "frequency. Its state depends on how it started, so the steady covariance of the fourier stage "
            f"is NaN.{energy} To give it a steady state, add a weak {cure} on all modes.",
        )
    if "output_spectrum" in result.layout.variables:
        is_missing = np.isnan(result.everywhere("output_spectrum")).all(axis=-1).any(axis=-1)
        for _, place in result.first_of(is_missing & np.isfinite(result.everywhere("relative_error"))):
            yield (
                "output_spectrum",
                f"The output spectrum is NaN at the frequency 0{place}, since it nears no limit there. That "
                "happens under a sub-ohmic bath, or on a very narrow line. Leave 0 out of frequencies.",
            )
    error = result.everywhere("relative_error")
    for index, place in result.first_of(error > _ERROR_LIMIT):
        yield (
            "fourier",
            f"The integrals of the fourier stage are good only to about {min(1, error[index]):.0e}{place}.",
        )


def _notes(result: Result, upstream: Upstream) -> Iterator[str]:
    if result.study.has_loss and is_static(result.study):
        yield "A loss channel has no one temperature, so local_temperature is NaN."
    if _is_partial(result.study):
        yield (
            f"Past {MOST_MODES} modes, the fourier stage gives its matrices only between modes that baths "
            "touch. The other elements are NaN, and so is the Fisher information."
        )
    if "fisher_is_unresolved" in result.layout.variables:
        for _, place in result.first_of(result.everywhere("fisher_is_unresolved")):
            yield (
                f"A Fisher information is NaN{place}, because the steady state is so nearly pure that the "
                "error of its covariance could change the value by over 0.1%."
            )


def _cost(size: Size, block: Shape) -> Cost:
    if is_driven(size.study):
        return size.over_sidebands(block)
    return size.over_densities(
        block, min(size.contacts, MOST_MODES) if _is_partial(size.study) else size.modes
    )


_OF_ATOMS = amended(
    declare("atom_temperature", "atom", "temperature", "local temperature"),
    declare("atom_current", "atom atom2", "current", "heat flow from atom to atom2"),
    may_be_nan=True,
)

STAGE = stage_of(
    METHOD,
    keys=("times", "frequencies"),
    variables=amended(
        STATUS,
        shared_variables("steady_covariance", "cycle_start_covariance", "relative_error"),
        diagnostic("never_relaxes", "", "flag", "true if an undamped mode leaves steady values NaN"),
        only_if(
            is_static,
            # A mode that no bath reaches has no temperature.
            declare("local_temperature", "mode", "temperature", "local temperature", may_be_nan=True),
            only_if(has_a_structure, _OF_ATOMS),
            only_if(
                _is_in_equilibrium,
                declare("internal_energy", "", "energy", "steady energy of the system"),
                declare("heat_capacity", "", "entropy", "heat capacity"),
            ),
            only_if(
                # Probes and quartic terms follow the temperatures, which the derivative leaves out.
                _ignores_temperatures,
                declare(
                    "fisher_information",
                    "bath",
                    "inverse_temperature_squared",
                    "Fisher information about the bath's temperature",
                    scale=to_stated_accuracy,
                    may_be_nan=True,
                ),
                diagnostic("fisher_is_unresolved", "", "flag", "true if rounding hides a Fisher information"),
            ),
            only_if(
                has_loss,
                # A bath with memory is no port, and has NaN.
                declare(
                    "output_spectrum",
                    "frequency bath",
                    "number",
                    "spectrum of the quanta that leave",
                    may_be_nan=True,
                ),
            ),
            shared_variables("propagator"),
            declare("response_function", "checked_time mode mode2", "number", "response function chi(t)"),
        ),
    ),
    cost=_cost,
    by_default=lambda study: not (study.has_multichannel_leads or Size(study).has_too_many_sidebands),
    compute=_compute,
    excuses=_excuses,
    warnings=_warnings,
    notes=_notes,
)
