"""The dataset `density`: the reduced density matrix in the product Fock basis of the isolated oscillators.

Variables
---------
population
    The probability of each level of the mode. It is the diagonal of ρ, summed over the other modes' stored
    levels.
density_matrix
    The system's density matrix ρ(t). Each element is exact, and the matrix is not renormalised.
lost_population
    The probability beyond the stored levels, 1 − tr ρ. Above 1e-4, a warning says to raise `levels`.
density_rounding
    The departure of ρ from a Hermitian matrix, which measures rounding.

Dimensions
----------
level
    The number of quanta in one mode, from 0.
state
    The product Fock states, labelled by the quanta in each mode, such as `1,0`.
"""

from collections.abc import Iterator

import numpy as np

from mbo.datasets.cost import Cost, Size
from mbo.datasets.declaration import Excuses, Notice, Stage, Upstream
from mbo.datasets.layout import stored_phases
from mbo.datasets.reading import Inputs, Result
from mbo.datasets.scales import estimate
from mbo.datasets.status import STATUS
from mbo.datasets.stored_model import read_model
from mbo.datasets.unstable_points import has_a_transient, has_only_a_transient
from mbo.datasets.variables import (
    Dimension,
    complex_pair,
    declare,
    has_protocol,
    is_cycle,
    is_time_dependent,
    only_if,
    reserved,
)
from mbo.methods.density import density_matrices
from mbo.model.states import InitialState
from mbo.numerics.arrays import Array, diagonal, max_abs, slices_by_cost
from mbo.study.study import Study
from mbo.study.sweep.regions import Shape

_LOST = 1e-4  # a population beyond the last level that would show in a figure
_ROUNDING = 1e-8  # rounding is usually near 1e-15, and grows quickly once it has come this far
_HUGE = 1e8  # A variance that has grown to this leaves half the digits of the noise, and empties all levels.


def _compute(inputs: Inputs) -> dict[str, Array]:
    initial = inputs.initial_state(read_model(inputs, in_time=True).system)
    propagator = _propagator(inputs)
    is_lost = (has_only_a_transient(inputs) | has_protocol(inputs.study))[..., None] & ~(
        max_abs(inputs.read("eom", "covariance"), 2) < _HUGE
    )
    propagator = np.where(is_lost[..., None, None], np.nan, propagator)
    # The evolution is the map x → T x + pushed + noise, whatever the initial state.
    noise = (
        inputs.read("eom", "covariance") - propagator @ initial.moments()[1][..., None, :, :] @ propagator.mT
    )
    pushed = np.zeros(noise.shape[:-1])
    if is_time_dependent(inputs.study):
        pushed = inputs.read("eom", "mean") - (propagator @ initial.moments()[0][..., None, :, None])[..., 0]
    values = _states_of(inputs, initial, propagator, noise, pushed)
    if is_cycle(inputs.study):  # The limit cycle has forgotten the initial state.
        covariance, mean = inputs.read("eom", "cycle_covariance"), inputs.read("eom", "cycle_mean")
        cycle = _states_of(inputs, initial, np.zeros(covariance.shape), covariance, mean)
        values |= {f"cycle_{name}": array for name, array in cycle.items()}
    return values


def _propagator(inputs: Inputs) -> Array:
    """Return T(t). A Gaussian state is given by its moments, so under a protocol 0 may stand in for that."""
    if not has_protocol(inputs.study):
        return inputs.read("response", "propagator")
    if inputs.has("eom", "propagator"):
        return inputs.read("eom", "propagator")
    return np.zeros(inputs.read("eom", "covariance").shape)


def _states_of(
    inputs: Inputs, initial: InitialState, propagator: Array, noise: Array, pushed: Array
) -> dict[str, Array]:
    """Return the variables for the maps x → T x + pushed + noise, which have one axis after the block's."""
    levels, n = inputs.study.levels, inputs.block.modes
    matrices = np.zeros((*noise.shape[:-2], levels**n, levels**n), complex)
    rounding = np.zeros(noise.shape[:-2])
    for point in map(tuple, np.argwhere(has_a_transient(inputs))):
        for part in slices_by_cost(noise.shape[-3], levels ** (2 * n), 1 << 16):
            with np.errstate(invalid="ignore"):  # Moments that are NaN give NaN, and have their own warning.
                rho = density_matrices(
                    initial, point, propagator[point][part], noise[point][part], pushed[point][part], levels
                )
            matrices[point][part] = (rho + rho.conj().mT) / 2
            rounding[point][part] = max_abs(rho - rho.conj().mT, 2)
    joint = diagonal(matrices).real.reshape(*matrices.shape[:-2], *[levels] * n)
    modes = range(-n, 0)
    return {
        "density_matrix": matrices,
        "population": np.stack(
            [joint.sum(axis=tuple(other for other in modes if other != mode)) for mode in modes], -2
        ),
        "lost_population": 1 - joint.sum(axis=tuple(modes)),
        "density_rounding": rounding,
    }


def _may_grow(eom: Result) -> Array:
    """Tell, with the axes (..., time), where the moments may have outgrown what a density matrix holds."""
    return np.isfinite(eom.everywhere("energy" if has_protocol(eom.study) else "growth_error"))


def _excuses(inputs: Inputs, values: dict[str, Array]) -> Excuses:
    covariance = inputs.read("eom", "covariance")
    is_lost = (
        ~(max_abs(covariance, 3) < _HUGE)
        if has_protocol(inputs.study)
        else np.isnan(covariance).any(axis=(-3, -2, -1))
    )
    return {
        name: np.isnan(inputs.read("eom", "cycle_covariance")).any(axis=(-3, -2, -1))
        if name.startswith("cycle_")
        else is_lost
        for name in values
    }


def _warnings(result: Result, upstream: Upstream) -> Iterator[Notice]:
    lost, levels = result.everywhere("lost_population"), result.study.levels
    has_grown = np.isnan(lost) & _may_grow(upstream["eom"])
    rounding = result.everywhere("density_rounding")
    if is_cycle(result.study):
        lost = np.concatenate([lost, result.everywhere("cycle_lost_population")], axis=-1)
        rounding = np.concatenate([rounding, result.everywhere("cycle_density_rounding")], axis=-1)
    for _, place in result.first_of(lost > _LOST):
        yield (
            "levels",
            f"Up to {np.nanmax(lost):.1e} of the population lies beyond {levels} levels{place}. "
            "Raise density_matrix.levels.",
        )
    for _, place in result.first_of(has_grown):
        yield "levels", f"The state outgrows any Fock basis{place}, and is then NaN. End the times earlier."
    rounding = np.maximum(rounding, -lost)
    for _, place in result.first_of(rounding > _ROUNDING):
        yield (
            "density_rounding",
            f"Rounding leaves errors of {np.nanmax(rounding):.0e} in the density matrix{place}. "
            "The state is too highly excited for this basis.",
        )


def _obstacle(study: Study) -> str | None:
    if study.classical:
        return "a classical state has no density matrix. Remove statistics: classical."
    return (
        None if study.density_matrix else "the density stage needs density_matrix: {levels: N}. Add that key."
    )


def _cost(size: Size, block: Shape) -> Cost:
    elements, initial = size.study.levels ** (2 * size.modes), size.study.initial
    general = initial is not None and not (initial.is_gaussian or initial.cat)
    states = size.times + is_cycle(size.study) * len(stored_phases(size.study))
    working = 100 * elements + general * min(3e8, 2000 * elements)
    return size.total(block, Cost(), Cost(states * (1e-4 + (2e-7 + 1e-6 * general) * elements), working))


def _states(study: Study) -> list[str]:
    return [",".join(map(str, quanta)) for quanta in np.ndindex((study.levels,) * study.modes)]


STAGE = Stage(
    reads=("model", "eom"),
    optional_reads=lambda study: () if has_protocol(study) else ("response",),
    keys=("density_matrix",),
    variables=reserved(
        STATUS,
        declare("population", "time mode level", "number", "population of a level"),
        complex_pair("density_matrix", "time state state2", "number", "reduced density matrix"),
        declare("lost_population", "time", "number", "population beyond the last level"),
        declare(
            "density_rounding", "time", "number", "largest departure from a Hermitian matrix", scale=estimate
        ),
    )
    | only_if(
        is_cycle,
        declare("cycle_population", "phase mode level", "number", "population of a level on the limit cycle"),
        complex_pair(
            "cycle_density_matrix", "phase state state2", "number", "density matrix on the limit cycle"
        ),
        declare(
            "cycle_lost_population", "phase", "number", "population beyond the last level on the limit cycle"
        ),
        declare(
            "cycle_density_rounding",
            "phase",
            "number",
            "its departure from a Hermitian matrix",
            scale=estimate,
        ),
    ),
    dimensions={
        "level": Dimension("number of quanta", lambda study: range(study.levels)),
        "state": Dimension("product Fock state, by the quanta in each mode", _states),
    },
    cost=_cost,
    compute=_compute,
    follows_growth=True,
    excuses=_excuses,
    warnings=_warnings,
    obstacle=_obstacle,
)
