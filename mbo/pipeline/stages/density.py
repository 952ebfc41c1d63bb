"""The reduced density matrix in the product Fock basis of the isolated oscillators."""

from collections.abc import Iterator

import numpy as np

from mbo.numerics.arrays import Array, diagonal, largest, outer, slabs
from mbo.pipeline.results import Inputs, Result, everywhere, first_of
from mbo.solvers.channel import evolved
from mbo.solvers.states import InitialState
from mbo.study.model import Model
from mbo.study.states import initial_state

_LOST, _ROUNDING = 1e-4, 1e-8


def compute(model: Model, inputs: Inputs) -> dict[str, Array]:
    levels, n, initial = model.study.resolved["density_matrix"]["levels"], model.modes, initial_state(model)
    propagator = inputs.read("response", "propagator")
    noise = (
        inputs.read("eom", "covariance") - propagator @ initial.moments()[1][..., None, :, :] @ propagator.mT
    )
    matrices = np.zeros((*noise.shape[:-2], levels**n, levels**n), complex)
    rounding = np.zeros(noise.shape[:-2])
    for point in map(tuple, np.argwhere(np.broadcast_to(model.stable, model.shape))):
        for part in slabs(noise.shape[-3], levels ** (2 * n), 1 << 16):
            rho = density_matrices(initial, point, propagator[point][part], noise[point][part], levels)
            matrices[point][part], rounding[point][part] = (
                (rho + rho.conj().mT) / 2,
                largest(rho - rho.conj().mT, 2),
            )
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


def density_matrices(
    initial: InitialState, point: tuple[int, ...], propagator: Array, noise: Array, levels: int
) -> Array:
    """ρ_S at one point of the tile, for T(t) and the noise's covariance at some times."""

    def pick(values: Array) -> Array:
        return values[(*(min(position, size - 1) for position, size in zip(point, values.shape)), ...)]

    scale = pick(initial.scale)
    channel = (propagator * outer(1 / scale, scale), noise / outer(scale, scale), pick(initial.shift) / scale)
    total = np.asarray(
        sum(evolved(component, *channel, levels) for component in initial.state.components(pick))
    )
    return total.reshape(len(propagator), levels ** (len(scale) // 2), -1)


def warnings(result: Result) -> Iterator[str]:
    lost, levels = (
        everywhere(result, "lost_population"),
        result.layout.study.resolved["density_matrix"]["levels"],
    )
    for _, place in first_of(result, lost > _LOST):
        yield (
            f"Up to {np.nanmax(lost):.1e} of the population lies beyond {levels} levels{place}. "
            "Raise density_matrix.levels."
        )
    rounding = np.maximum(everywhere(result, "density_rounding"), -lost)
    for _, place in first_of(result, rounding > _ROUNDING):
        yield (
            f"Rounding leaves errors of {np.nanmax(rounding):.0e} in the density matrix{place}. "
            "The state is too highly excited for this basis."
        )
