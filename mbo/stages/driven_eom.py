"""The EOM under a drive: means over a period, the limit cycle, and transients."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mbo.datasets.declaration import Cost, Notice, Size
from mbo.datasets.divergences import divergences
from mbo.datasets.reading import Inputs, Result
from mbo.datasets.scales import estimate
from mbo.datasets.status import OK
from mbo.datasets.variables import declare
from mbo.methods.embedding.accuracy import current_bounds
from mbo.methods.embedding.decomposed_model import DecomposedModel
from mbo.methods.eom import floquet
from mbo.methods.observables.energies import mode_energies, system_energy
from mbo.methods.observables.machine import operation
from mbo.model import Model
from mbo.numerics.arrays import Array, max_abs, outer, safe_divide
from mbo.stages import eom
from mbo.stages.decomposition import DECOMPOSITION, read_decomposed
from mbo.stages.driven_model import MARGINAL
from mbo.stages.driven_steady_state import MEAN_FLOWS
from mbo.study.sweep.regions import Shape

_OF_THE_CYCLE = ("steady_covariance", "cycle_mean", "cycle_covariance", "cycle_power", "cycle_heat_current")
_SECOND_MOMENTS = ("covariance", "heat_current", "interaction_energy", "power", "heat", "work")


def compute(inputs: Inputs) -> dict[str, Array]:
    model, times, axes = read_decomposed(inputs), inputs.times, len(inputs.block.shape)
    start = None if times is None else inputs.initial_state(model.system).moments()
    found = floquet.solve(model, inputs.block.shape, inputs.read("model", "status") == OK, start, times)

    def blank(names: tuple[str, ...], where: Array) -> None:
        for name in names:
            found[name] = np.where(
                where[(..., *[None] * (found[name].ndim - where.ndim))], np.nan, found[name]
            )

    never_relaxes = inputs.read("model", "growth_rate") > -MARGINAL * inputs.read(
        "model", "highest_frequency"
    )
    blank(_OF_THE_CYCLE, never_relaxes)
    found["steady_covariance"] = model.without_diverging(found["steady_covariance"])
    if model.diverging.any():
        found["cycle_covariance"] = np.where(
            model.diverging[..., None, :, :], np.nan, found["cycle_covariance"]
        )
    if times is not None:
        jolted = np.broadcast_to(model.has_quantum_white_noise, inputs.block.shape)[..., None] & (times > 0)
        blank(_SECOND_MOMENTS, jolted.reshape(*jolted.shape[:axes], -1))
        found |= _energies(model, times, found["mean"], found["covariance"])
    floor, fit = current_bounds(model, DecomposedModel.of(model))
    floor = floor + _floor_of_the_power(model, found["floquet_error"], found["cycle_mean"])
    # A drive moves zero-point motion too, so a fit's error acts on more than the difference in n.
    error = inputs.read("decomposition", "response_error").max(axis=-1)
    flows = np.abs(found["steady_current"]).sum(axis=-1) + np.abs(found["steady_power"])
    found |= {"current_floor": floor, "current_fit_error": fit + 10 * error * flows}
    return found | operation(found["steady_current"], found["steady_power"], model.temperatures, 10 * floor)


def _floor_of_the_power(model: Model, truncation: Array, mean: Array) -> Array:
    """The mean power is what remains of a far larger sloshing of energy, in and out."""
    assert model.drive is not None
    drive, swing = model.drive, max_abs(np.nan_to_num(mean, nan=1), 2)
    moments = 1 + model.temperatures.max(axis=-1) / model.system.site_frequencies.min(axis=-1) + swing**2
    sloshing = max_abs(drive.potentials, 3) * moments + max_abs(drive.forces, 2) * swing
    return np.asarray((1e-13 + truncation**2) * drive.harmonics * drive.frequency * sloshing)


def _energies(model: Model, times: Array, mean: Array, covariance: Array) -> dict[str, Array]:
    assert model.drive is not None
    system, n, moments = model.system_for_energies, model.modes, covariance + outer(mean, mean)
    potential, force = model.drive.at(model.drive.frequency[..., None] * times)
    driven = (potential * moments[..., :n, :n]).sum(axis=(-2, -1)) / 2 - (force * mean[..., :n]).sum(axis=-1)
    return {
        "energy": system_energy(system, moments) + driven,
        "mode_energy": mode_energies(system.frequencies, system.diagonal, moments),
    }


def warnings(result: Result, upstream: dict[str, Result]) -> Iterator[Notice]:
    yield from divergences(model := upstream["model"])
    is_ok = result.everywhere("status") == OK
    never_relaxes = model.everywhere("growth_rate") > -MARGINAL * model.everywhere("highest_frequency")
    for _, place in result.first_of(is_ok & never_relaxes):
        yield (
            "undamped",
            f"A mode never relaxes{place}, so there is no limit cycle, and its variables are NaN.",
        )
    error = np.where(never_relaxes, 0, result.everywhere("rounding_error")) + result.everywhere(
        "floquet_error"
    )
    for index, place in result.first_of(error > max(1e-6, np.sqrt(result.study.tolerance or 0) / 10)):
        yield (
            "rounding",
            f"The EOM is good only to about {error[index]:.0e}{place}: see floquet_error and rounding_error.",
        )
    bound = 3 * result.everywhere("current_floor") + result.everywhere("current_fit_error")
    share = safe_divide(bound, max_abs(result.everywhere("steady_current")), np.inf)
    for _, place in result.first_of(share > 1e-3):
        yield (
            DECOMPOSITION,
            f"The EOM's floor or a fit may put its currents off by over 1e-3{place}. Take them from the "
            "landauer stage.",
        )


def cost(size: Size, block: Shape) -> Cost:
    terms, order = min(3000, size.order * size.sidebands), size.order
    each_time = size.baths * (1e-9 * order * terms**2 + 1e-7 * size.sidebands * terms)
    once = Cost(size.floquet.seconds * (2 + 2 * bool(size.times)))
    each = Cost(
        2e-8 * terms * size.noise_terms + size.times * each_time,
        3000 * order**2 + 50 * terms * size.noise_terms,
    )
    total = size.total(block, once, each)
    return Cost(total.seconds, total.memory + size.floquet.memory + 1e8 * bool(size.times))


_KEPT = (
    "current_floor current_fit_error rounding_error mean covariance heat_current heat energy mode_energy "
    "interaction_energy"
)

STAGE = replace(
    eom.STAGE,
    variables={
        **MEAN_FLOWS,
        **declare("steady_covariance", "quadrature quadrature2", "number", "mean covariance"),
        **{name: eom.STAGE.variables[name] for name in _KEPT.split()},
        **declare("cycle_mean", "phase quadrature", "number", "mean on the limit cycle"),
        **declare(
            "cycle_covariance", "phase quadrature quadrature2", "number", "covariance on the limit cycle"
        ),
        **declare("cycle_heat_current", "phase bath", "current", "heat current on the limit cycle"),
        **declare("cycle_power", "phase", "current", "power on the limit cycle"),
        **declare("power", "time", "current", "power that the drive puts in"),
        **declare("work", "time", "energy", "work that the drive has done"),
        **declare("harmonics", "", "number", "number of harmonics of the motion", scale=estimate),
        **declare("floquet_error", "", "number", "amplitude in the last harmonics", scale=estimate),
    },
    cost=cost,
    compute=compute,
    warnings=warnings,
)
