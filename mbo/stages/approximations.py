"""The dataset `approximations`: what master equations give for the model, and how far off they are.

The exact state is that of the equations of motion (EOM).

Variables
---------
is_defined
    False where the master equation has no meaning. Its other variables are NaN there.
steady_current
    The equation's steady current out of the bath, tr(H_S 𝒟ρ), where 𝒟 is that bath's dissipator.
current_error
    The error that rounding leaves in those currents.
steady_covariance
    The equation's steady covariance matrix.
entropy_production_rate
    The rate −Σ J/T, which is negative where the equation breaks the second law.
mean
    The equation's means ⟨x⟩, from the study's initial state.
positivity_margin
    The least symplectic eigenvalue of the covariance, less ½. It is negative if ρ is not positive.
covariance
    The equation's covariance matrix, from the study's initial state.
fidelity
    The fidelity (tr √(√ρ σ √ρ))² between the equation's state and the exact state of `eom`.

Dimensions
----------
approximation
    The master equations that the study names.
"""

from collections.abc import Iterator

import numpy as np

from mbo.datasets.correlated_start import moments_at_start
from mbo.datasets.cost import Cost, Size
from mbo.datasets.declaration import Excuses, Notice, Stage, Upstream
from mbo.datasets.reading import Inputs, Result
from mbo.datasets.status import OK, STATUS
from mbo.datasets.stored_model import read_decomposed
from mbo.datasets.variables import (
    MATRIX,
    Dimension,
    carries_heat,
    declare,
    diagnostic,
    has_gaussian_states_in_time,
    only_if,
    stores_matrices,
)
from mbo.methods.master_equations.generators import generator_of
from mbo.methods.master_equations.moment_equations import evolve, steady_state
from mbo.methods.observables.fidelity import fidelity, positivity_margin
from mbo.methods.observables.thermodynamics import FLOOR_MARGIN, entropy_production
from mbo.model import Model
from mbo.numerics.arrays import Array, safe_divide, stack
from mbo.study.study import Study
from mbo.study.sweep.regions import Shape

_POSITIVITY_ROUNDING = 1e-9  # a pure state's margin gathers rounding over many steps, or a slow relaxation


def kinds_of(study: Study) -> list[str]:
    """Return the master equations that a study asks for."""
    return study.approximations.kinds if study.approximations else []


def title_of(kind: str) -> str:
    """Return the name of a master equation, for the start of a sentence."""
    return "Redfield's equation" if kind == "redfield" else f"The {kind} equation"


def _compute(inputs: Inputs) -> dict[str, Array]:
    model, batch = read_decomposed(inputs), len(inputs.block.shape)
    solved = [_solve(inputs, model, kind) for kind in kinds_of(inputs.study)]
    values = {}
    for name in solved[0]:
        core = len(_VARIABLES[name].dims)
        joined = stack([each[name] for each in solved], axis=-core)
        values[name] = joined.reshape((1,) * (batch + core - joined.ndim) + joined.shape)
    return values


def _solve(inputs: Inputs, model: Model, kind: str) -> dict[str, Array]:
    """Return the variables for one master equation."""
    assert inputs.study.approximations
    generator = generator_of(model, kind, inputs.study.approximations.lamb_shift)
    steady = steady_state(generator, model.system.fock_scale)
    values = {
        "steady_current": steady.currents,
        "current_error": steady.current_error,
        "steady_covariance": steady.covariance,
        "steady_positivity_margin": (margin := _margin(kind, steady.covariance)),
        "steady_fidelity": np.where(
            margin < 0, np.nan, fidelity(steady.covariance, inputs.read("eom", "steady_covariance"))
        ),
    }
    if carries_heat(inputs.study):
        values["entropy_production_rate"] = _entropy_rate(model, steady.currents, steady.current_error)
    if inputs.times is not None:
        mean, covariance = evolve(generator, *moments_at_start(inputs, model.system), inputs.times)
        margin = _margin(kind, covariance)
        values |= {"mean": mean, "covariance": covariance, "positivity_margin": margin}
        if has_gaussian_states_in_time(inputs.study):
            exact, displacement = inputs.read("eom", "covariance"), mean - inputs.read("eom", "mean")
            values["fidelity"] = np.where(margin < 0, np.nan, fidelity(covariance, exact, displacement))
    for name, value in values.items():
        own_axes = [None] * (len(_VARIABLES[name].dims) - 1)
        values[name] = np.where(generator.is_defined[(..., *own_axes)], value, np.nan)
    return values | {"is_defined": generator.is_defined}


def _margin(kind: str, covariance: Array) -> Array:
    """Return the margin of positivity. Lindblad's form keeps it, so there any deficit is rounding."""
    margin = positivity_margin(covariance)
    is_rounding = margin > (-_POSITIVITY_ROUNDING if kind == "redfield" else -np.inf)
    return np.where(is_rounding, np.maximum(margin, 0), margin)


def _entropy_rate(model: Model, currents: Array, error: Array) -> Array:
    """Return −Σ_α J_α/T_α. It is 0 if rounding could decide its sign, and −∞ if heat leaves T = 0."""
    temperatures, rounding = model.temperatures, FLOOR_MARGIN * error[..., None]
    rate = entropy_production(currents, temperatures, rounding)
    rate = np.where(np.abs(rate) <= (rounding * safe_divide(1.0, temperatures)).sum(axis=-1), 0, rate)
    from_zero = np.where(temperatures == 0, currents, 0).sum(axis=-1, keepdims=True)
    return np.where((from_zero > rounding)[..., 0], -np.inf, rate)


def _excuses(inputs: Inputs, values: dict[str, Array]) -> Excuses:
    """Excuse the NaN that a warning or a note explains."""
    no_steady_state = np.isnan(values["steady_covariance"]).any(axis=(-3, -2, -1))
    in_time = ~values["is_defined"].all(axis=-1)
    if "covariance" in values:
        in_time = in_time | np.isnan(values["covariance"]).any(axis=(-4, -3, -2, -1))
    excuses = {name: in_time if "time" in _VARIABLES[name].dims else no_steady_state for name in values}
    return excuses | {"steady_fidelity": True, "fidelity": True}


def _warnings(result: Result, upstream: Upstream) -> Iterator[Notice]:
    is_solved = result.everywhere("status") == OK
    is_defined = result.everywhere("is_defined").astype(bool)
    has_no_limit = np.isnan(result.everywhere("steady_positivity_margin"))
    for number, kind in enumerate(kinds_of(result.study)):
        for _, place in result.first_of(is_solved & ~is_defined[..., number]):
            diverges = ", or a white bath makes its Lamb shift diverge" * (kind == "redfield")
            yield (
                "master_equation",
                f"{title_of(kind)} has no meaning{place}, and is NaN. A normal mode of H_S is free or has "
                f"no positive frequency{diverges}.",
            )
        for _, place in result.first_of(is_solved & (is_defined & has_no_limit)[..., number]):
            yield (
                "master_equation",
                f"{title_of(kind)} has a mode that grows or never relaxes{place}. Its steady covariance is "
                "NaN, and so are its steady currents if they depend on that mode.",
            )


def _notes(result: Result, upstream: Upstream) -> Iterator[str]:
    for prefix, state in (("steady_", "steady state"), ("", "state at some times")):
        if f"{prefix}positivity_margin" not in result.layout.variables:
            continue
        margin = result.everywhere(f"{prefix}positivity_margin")
        for _, place in result.first_of(margin < 0):
            yield (
                f"Redfield's equation breaks positivity{place}: its {state} has a symplectic eigenvalue up "
                f"to {-np.nanmin(margin):.1e} below ½. There {prefix}fidelity is NaN."
            )
        if f"{prefix}fidelity" in result.layout.variables:
            for _, place in result.first_of(np.isnan(result.everywhere(f"{prefix}fidelity")) & (margin >= 0)):
                yield (
                    f"The exact {state} has no finite covariance, or one that is too squeezed or too "
                    f"inaccurate to compare with{place}. There {prefix}fidelity is NaN."
                )
    if result.study.times is not None and not has_gaussian_states_in_time(result.study):
        yield "The fidelity in time is left out, since it needs a Gaussian initial state and stored matrices."


def _cost(size: Size, block: Shape) -> Cost:
    kinds, order = len(kinds_of(size.study)), 2 * size.modes
    each_state = 3e-5 + 3e-7 * order**2 + 2e-8 * order**3  # the eigenvalues for a fidelity dominate
    seconds = kinds * (2e-4 + (2 + size.times) * each_state + 2e-9 * size.baths * order**3)
    memory = 8 * order**2 * (6 * size.baths + (25 + 2 * kinds) * (1 + size.times))
    return size.total(block, Cost(), Cost(seconds, memory))


_VARIABLES = (
    STATUS
    | declare("is_defined", "approximation", "flag", "false where the master equation has no meaning")
    | declare("steady_current", "approximation bath", "current", "steady current out of the bath")
    | diagnostic("current_error", "approximation", "current", "rounding error of the steady currents")
    | declare("steady_covariance", f"approximation {MATRIX}", "number", "steady covariance")
    | declare("steady_fidelity", "approximation", "number", "fidelity to the exact steady state")
    | diagnostic("steady_positivity_margin", "approximation", "number", "steady margin of positivity")
    | only_if(
        carries_heat,
        declare("entropy_production_rate", "approximation", "conductance", "rate of entropy production"),
    )
    | declare("mean", "approximation time quadrature", "number", "mean")
    | diagnostic("positivity_margin", "approximation time", "number", "least symplectic eigenvalue less 1/2")
    | only_if(stores_matrices, declare("covariance", f"approximation time {MATRIX}", "number", "covariance"))
    | only_if(
        has_gaussian_states_in_time,
        declare("fidelity", "approximation time", "number", "fidelity to the exact state"),
    )
)

STAGE = Stage(
    reads=("model", "decomposition", "eom"),
    keys=("approximations",),
    variables=_VARIABLES,
    dimensions={"approximation": Dimension("master equation", kinds_of)},
    cost=_cost,
    compute=_compute,
    excuses=_excuses,
    warnings=_warnings,
    notes=_notes,
    obstacle=lambda study: (
        None
        if study.approximations
        else "the study names no master equation. Add approximations: [local, global, redfield]."
    ),
)
