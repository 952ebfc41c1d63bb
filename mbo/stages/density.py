"""The dataset `density`: the reduced density matrix in the product Fock basis of the isolated oscillators."""

from collections.abc import Iterator

import numpy as np

from mbo.datasets.cost import Cost, Size
from mbo.datasets.declaration import Notice, Stage, Upstream
from mbo.datasets.reading import Inputs, Result
from mbo.datasets.scales import estimate
from mbo.datasets.status import STATUS
from mbo.datasets.stored_model import read_model
from mbo.datasets.unstable_points import has_a_transient, has_only_a_transient
from mbo.datasets.variables import Dimension, complex_pair, declare, reserved
from mbo.methods.density import density_matrices
from mbo.numerics.arrays import Array, diagonal, max_abs, slices_by_cost
from mbo.study.study import Study
from mbo.study.sweep.regions import Shape

_LOST = 1e-4  # a population beyond the last level that would show in a figure
_ROUNDING = 1e-8  # rounding is usually near 1e-15, and grows quickly once it has come this far
_HUGE = 1e8  # A variance that has grown to this leaves half the digits of the noise, and empties all levels.


def _compute(inputs: Inputs) -> dict[str, Array]:
    levels, n = inputs.study.levels, inputs.block.modes
    initial = inputs.initial_state(read_model(inputs, in_time=True).system)
    propagator = inputs.read("response", "propagator")
    is_lost = has_only_a_transient(inputs)[..., None] & ~(
        max_abs(inputs.read("eom", "covariance"), 2) < _HUGE
    )
    propagator = np.where(is_lost[..., None, None], np.nan, propagator)
    # The evolution is the map x → T x + pushed + noise, whatever the initial state.
    noise = (
        inputs.read("eom", "covariance") - propagator @ initial.moments()[1][..., None, :, :] @ propagator.mT
    )
    pushed = np.zeros(noise.shape[:-1])
    if inputs.study.drive:
        pushed = inputs.read("eom", "mean") - (propagator @ initial.moments()[0][..., None, :, None])[..., 0]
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


def _warnings(result: Result, upstream: Upstream) -> Iterator[Notice]:
    lost, levels = (result.everywhere("lost_population"), result.study.levels)
    for _, place in result.first_of(lost > _LOST):
        yield (
            "levels",
            f"Up to {np.nanmax(lost):.1e} of the population lies beyond {levels} levels{place}. "
            "Raise density_matrix.levels.",
        )
    has_grown = np.isfinite(upstream["eom"].everywhere("growth_error")) & np.isnan(lost)
    for _, place in result.first_of(has_grown):
        yield "levels", f"The state outgrows any Fock basis{place}, and is then NaN. End the times earlier."
    rounding = np.maximum(result.everywhere("density_rounding"), -lost)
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
    working = 100 * elements + general * min(3e8, 2000 * elements)
    return size.total(block, Cost(), Cost(size.times * (1e-4 + (2e-7 + 1e-6 * general) * elements), working))


def _states(study: Study) -> list[str]:
    return [",".join(map(str, quanta)) for quanta in np.ndindex((study.levels,) * study.modes)]


STAGE = Stage(
    reads=("model", "response", "eom"),
    keys=("density_matrix",),
    variables=reserved(
        STATUS,
        declare("population", "time mode level", "number", "population of a level"),
        complex_pair("density_matrix", "time state state2", "number", "reduced density matrix"),
        declare("lost_population", "time", "number", "population beyond the last level"),
        declare(
            "density_rounding", "time", "number", "largest departure from a Hermitian matrix", scale=estimate
        ),
    ),
    dimensions={
        "level": Dimension("number of quanta", lambda study: range(study.levels)),
        "state": Dimension("product Fock state, by the quanta in each mode", _states),
    },
    cost=_cost,
    compute=_compute,
    follows_growth=True,
    excuses=lambda inputs, values: dict.fromkeys(
        values, np.isnan(inputs.read("eom", "covariance")).any(axis=(-3, -2, -1))
    ),
    warnings=_warnings,
    obstacle=_obstacle,
)
