"""The dataset `response`: the poles, the propagator and the response function.

Variables
---------
pole
    The exponents λ of the motions exp(λt/ħ) that the damped system makes by itself.
normal_mode_frequency
    The frequencies of the normal modes of H_S, with any counter-term. One is negative if its quanta lower the
    energy, as in a rotating frame. All are NaN if H_S by itself lets a motion grow.
susceptibility
    The susceptibility χ̃(ω), which is the Fourier transform of `response_function`.
response_function
    The response χ(t) of the position of `mode` to a kick on `mode2`.
vibration_lifetime
    The [lifetime](junctions.md#relaxation-and-lifetimes) of the energy in each normal mode of the structure.
    It is inf if the mode is undamped, and NaN if it does not oscillate.
lifetime_weight
    The share of the mode that decays with that lifetime. It is near 1 if the decay is a single exponential.

Dimensions
----------
pole
    The poles, with the slowest decay first.
"""

from collections.abc import Iterator
from dataclasses import replace
from importlib import import_module

import numpy as np

from mbo.datasets.cost import Cost, Size
from mbo.datasets.declaration import Excuses, Notice, Stage, Upstream
from mbo.datasets.reading import Inputs, Result, padded
from mbo.datasets.scales import Pair, as_a_set, natural_size
from mbo.datasets.status import OK, STATUS, is_unstable
from mbo.datasets.stored_model import read_decomposed
from mbo.datasets.stored_vibrations import follows_vibrations
from mbo.datasets.unstable_points import (
    at_unstable_points,
    follows_growth,
    has_only_a_transient,
    instability_warnings,
)
from mbo.datasets.variables import (
    Dimension,
    amended,
    complex_pair,
    declare,
    diagnostic,
    has_protocol,
    is_static,
    only_if,
    reserved,
    stores_matrices,
)
from mbo.methods.embedding.decomposed_model import DecomposedModel
from mbo.methods.embedding.epochs import over_epochs
from mbo.methods.embedding.expansion import expand
from mbo.methods.embedding.lifetimes import lifetimes
from mbo.methods.embedding.propagator import propagator, susceptibility
from mbo.model import Model
from mbo.model.normal_modes import symplectic_modes
from mbo.model.system import DenseSystem
from mbo.model.thermal_state import NormalModes
from mbo.numerics.arrays import Array, safe_divide
from mbo.study.study import Study
from mbo.study.sweep.regions import Shape

# This is loaded by name, so that a static model does not depend on its code.
_DRIVEN = "mbo.methods.eom.drive_routes"
_ON_A_POLE = 1e-9  # of the frequency. Any nearer, and the susceptibility's matrix may be singular in doubles
_ONE_EXPONENTIAL = 0.2  # If a pole's weight is further than this from 1, other poles shape the decay too.


def _compute(inputs: Inputs) -> dict[str, Array]:
    model, times, values = read_decomposed(inputs), inputs.times, dict[str, Array]()
    if not is_static(inputs.study):
        assert times is not None
        is_wanted = inputs.read("model", "status") == OK
        values["propagator"] = import_module(_DRIVEN).propagator(model, inputs.block.shape, times, is_wanted)
    else:
        decomposed = DecomposedModel.of(model)
        expansion = expand(decomposed)
        poles = np.where(np.isnan(expansion.poles), complex(np.nan, np.nan), expansion.true_poles)
        slowest_first = -np.sort(-poles)
        values["pole"] = slowest_first[..., : np.isfinite(poles).sum(axis=-1).max()]
        values["normal_mode_frequency"] = _normal_mode_frequencies(model)
        if follows_vibrations(inputs.study):
            vibrations, most = NormalModes.of_structure(model.mechanical_system.dense()), inputs.study.modes
            for name, array in zip(_LIFETIMES, lifetimes(model, expansion, vibrations)):
                values[name] = padded(array, (most,))
        if times is not None and inputs.study.stores_matrices:
            values["propagator"] = over_epochs(propagator, decomposed, expansion, times)
        if inputs.frequencies is not None:
            values["susceptibility"] = susceptibility(decomposed, inputs.frequencies)
    if "propagator" in values and has_only_a_transient(inputs).any():
        values["propagator"] = at_unstable_points(inputs, _growing_propagator(inputs), values["propagator"])
    if "propagator" in values:
        values["response_function"] = values["propagator"][..., : model.modes, model.modes :]
    return values


def _growing_propagator(inputs: Inputs) -> Array:
    """Return T(t) at the unstable points, with NaN where it has overflowed."""
    model, times = read_decomposed(inputs, in_time=True), np.asarray(inputs.times)
    horizon = max(float(times[-1]), 1 / float(model.system.site_frequencies.max()))
    with np.errstate(over="ignore", invalid="ignore"):
        if is_static(inputs.study):
            matrices = propagator(expand(DecomposedModel.of(model), horizon, may_grow=True), times)
        else:
            is_wanted = has_only_a_transient(inputs)
            matrices = import_module(_DRIVEN).propagator(model, inputs.block.shape, times, is_wanted, horizon)
    return np.where(np.isfinite(matrices), matrices, np.nan)


def _normal_mode_frequencies(model: Model) -> Array:
    """Return the ascending frequencies of H_S, with an exact 0 for each free motion."""
    system = model.system_for_energies
    if not isinstance(system, DenseSystem):
        return symplectic_modes(system)[0]
    squares = system.normal_modes[0]
    is_free = np.arange(model.modes) < model.free_motion_count[..., None]
    return np.asarray(np.sqrt(np.where(is_free, 0, squares.clip(0))))


def _excuses(inputs: Inputs, values: dict[str, Array]) -> Excuses:
    excuses = {}
    if "normal_mode_frequency" in values:
        excuses["normal_mode_frequency"] = np.asarray(np.isnan(values["normal_mode_frequency"]).all(axis=-1))
    if "susceptibility" in values:
        omega = np.abs(np.asarray(inputs.frequencies))
        is_infinite = np.abs(values["pole"][..., None] - 1j * omega) <= _ON_A_POLE * omega
        excuses["susceptibility"] = np.asarray(is_infinite.any(axis=(-2, -1)))
    return excuses


def _warnings(result: Result, upstream: Upstream) -> Iterator[Notice]:
    yield from instability_warnings(result, upstream["model"])
    if "propagator" in result.layout.variables and follows_growth(result.study):
        unstable = is_unstable(result.everywhere("status"), result.study)
        if unstable.any():
            has_overflowed = np.isnan(result.everywhere("propagator")).any(axis=(-3, -2, -1))
            for _, place in result.first_of(np.asarray(unstable & has_overflowed)):
                yield "overflow", f"The propagator overflows{place}, and is then NaN. End the times earlier."
    if "normal_mode_frequency" not in result.layout.variables:
        return
    is_solved = np.isfinite(result.everywhere("pole_real")).any(axis=-1)
    is_missing = np.isnan(result.everywhere("normal_mode_frequency")).all(axis=-1)
    for _, place in result.first_of(np.asarray(is_solved & is_missing)):
        yield (
            "normal_modes",
            f"Without its baths the system has a motion that grows{place}, so it has no normal modes. "
            "normal_mode_frequency and normal_mode_energy are NaN there, and no other result needs them.",
        )


def _notes(result: Result, upstream: Upstream) -> Iterator[str]:
    """Explain the lifetimes that are not plain numbers, to a study that follows the relaxation in time."""
    if "vibration_lifetime" not in result.layout.variables or result.study.times is None:
        return
    lifetime, weight = result.everywhere("vibration_lifetime"), result.everywhere("lifetime_weight")
    is_solved = (result.everywhere("status") == OK)[..., None]
    vibrates = is_solved & (upstream["model"].everywhere("vibration_frequency") > 0)
    remarks = {
        "is inf, since no bath damps them": np.isinf(lifetime),
        "is NaN, since they are overdamped": np.isnan(lifetime) & vibrates,
        "is only a guide, since they do not decay as one exponential (see lifetime_weight)": (
            np.abs(weight - 1) > _ONE_EXPONENTIAL
        ),
    }
    for remark, flags in remarks.items():
        for index, place in result.first_of(flags):
            yield f"For {flags[index[:-1]].sum()} of the vibrations{place}, vibration_lifetime {remark}."


def _obstacle(study: Study) -> str | None:
    if has_protocol(study):
        return "a protocol changes the response from moment to moment. Use the means of the eom stage."
    if is_static(study) or (study.times is not None and study.stores_matrices):
        return None
    return "under a drive, the response is only a function of time. Add times, and leave out store."


def _as_rates(pair: Pair) -> float:
    """Compare lifetimes as decay rates, which carry the rounding of the poles whose real parts they are."""
    rates = replace(pair, quantity="energy", old=safe_divide(1.0, pair.old), new=safe_divide(1.0, pair.new))
    return natural_size(rates)


def _cost(size: Size, block: Shape) -> Cost:
    if not is_static(size.study):
        return size.floquet(block)
    stored = Cost(size.spectra + 2e-10 * size.times * size.order**3, 50 * size.frequencies * size.modes**2)
    return size.total(block, size.expansion + stored, Cost(1e-7))


_LIFETIMES = amended(
    declare("vibration_lifetime", "vibration", "time", "lifetime of a vibration's energy", scale=_as_rates),
    diagnostic("lifetime_weight", "vibration", "number", "share of the vibration that has this lifetime"),
    may_be_nan=True,
)

STAGE = Stage(
    reads=("model", "decomposition"),
    keys=("times", "frequencies", "store"),
    variables=reserved(
        STATUS,
        only_if(
            is_static,
            complex_pair(
                "pole",
                "pole",
                "energy",
                "pole: exp(pole t) is a free motion",
                scale=as_a_set,
                may_be_nan=True,
            ),
            declare("normal_mode_frequency", "normal_mode", "energy", "frequency of a normal mode of H_S"),
            complex_pair("susceptibility", "frequency mode mode2", "inverse_energy", "susceptibility"),
        ),
        only_if(
            stores_matrices,
            declare("propagator", "time quadrature quadrature2", "number", "propagator T(t) of the means"),
            declare("response_function", "time mode mode2", "number", "response function chi(t)"),
        ),
    )
    | only_if(follows_vibrations, _LIFETIMES),
    dimensions={"pole": Dimension(size=10)},
    cost=_cost,
    compute=_compute,
    follows_growth=True,
    excuses=_excuses,
    warnings=_warnings,
    notes=_notes,
    obstacle=_obstacle,
    further_modules=lambda study: [] if is_static(study) else [_DRIVEN],
)
