"""The baths' response as memory variables z_i = ∫₀ᵗ exp(−γ_i (t − τ)) reads_i · BᵀQ(τ) dτ."""

from dataclasses import dataclass

import numpy as np

from mbo.methods.embedding.decomposed_model import DecomposedModel
from mbo.model.bath import range_of
from mbo.model.exponentials import Exponentials
from mbo.numerics.arrays import Array, concatenate, merge_axes


@dataclass(frozen=True)
class Memory:
    """φ_α(t) = Σ_i forces[α]_i reads_iᵀ exp(−rates_i t), in the network's contacts.

    There is a variable for each rate and each direction that its bath couples to, and no more:
    baths with the same rates share theirs. Conjugate rates are adjacent.
    """

    rates: Array
    reads: Array
    forces: tuple[Array, ...]

    @property
    def total_force(self) -> Array:
        return np.asarray(sum(self.forces))


def memory_of(network: DecomposedModel, responses: list[Exponentials]) -> Memory:
    groups: dict[tuple[tuple[int, ...], bytes], list[int]] = {}
    for bath, response in enumerate(responses):
        groups.setdefault((response.rates.shape, response.rates.tobytes()), []).append(bath)
    rates, reads = [], []
    forces: list[list[Array]] = [[] for _ in responses]
    for baths in groups.values():
        directions = range_of([network.couplings[bath] for bath in baths])
        first = responses[baths[0]]
        rates.append(np.tile(first.rates, directions.shape[1]))
        reads.append(directions.repeat(first.count, axis=1))
        for bath, response in enumerate(responses):
            if bath in baths:
                pushes = (network.couplings[bath] @ directions)[..., None]
                forces[bath].append(merge_axes(pushes * response.amplitudes[..., None, None, :], 1, 2))
            else:
                forces[bath].append(np.zeros(reads[-1].shape))
    return Memory(
        concatenate(rates), concatenate(reads, 2).T, tuple(concatenate(parts, 2).mT for parts in forces)
    )
