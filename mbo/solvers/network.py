"""The system and its couplings: H_S = ½ PᵀΩP + ½ QᵀVQ, and η_α for each bath."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mbo.numerics.arrays import Array, diagonal, outer, ratio


@dataclass(frozen=True)
class Network:
    """A batch of networks. Leading axes of every array but `channels` are the batch.

    The columns of `channels` are an orthonormal basis B of all the directions that baths couple to,
    and η_α = B couplings[α] Bᵀ. A chain with a bath on each end has two, however long it is.
    """

    frequencies: Array
    potential: Array
    channels: Array
    couplings: tuple[Array, ...]

    @classmethod
    def coupled(cls, frequencies: Array, potential: Array, couplings: list[Array]) -> "Network":
        channels = range_of(couplings)
        return cls(frequencies, potential, channels, tuple(channels.T @ eta @ channels for eta in couplings))

    @property
    def modes(self) -> int:
        return self.frequencies.shape[-1]

    def on_sites(self, matrices: Array) -> Array:
        return self.channels @ matrices @ self.channels.T

    def mass_weighted(self, potential: Array) -> Array:
        root = np.sqrt(self.frequencies)
        return potential * outer(root, root)

    @cached_property
    def normal_modes(self) -> tuple[Array, Array]:
        """The ascending squared frequencies of H_S, and R with Q = Rq and P = R⁻ᵀp."""
        squares, vectors = np.linalg.eigh(self.mass_weighted(self.potential))
        return squares, np.sqrt(self.frequencies)[..., None] * vectors

    def in_units_of(self, frequency: float) -> "Network":
        couplings = tuple(coupling / frequency for coupling in self.couplings)
        return replace(
            self,
            frequencies=self.frequencies / frequency,
            potential=self.potential / frequency,
            couplings=couplings,
        )


def range_of(matrices: list[Array]) -> Array:
    """An orthonormal basis, of one column at least, for the ranges of batches of matrices η ≥ 0."""
    size = matrices[0].shape[-1]
    total = np.zeros((size, size))
    for batch in matrices:
        strength = diagonal(batch).max(axis=-1)[..., None, None]
        total += (batch * ratio(1.0, strength)).reshape(-1, size, size).sum(axis=0)
    support = np.flatnonzero(total.diagonal() > 0)
    if not len(support):
        return np.eye(size, 1)
    root = np.sqrt(total.diagonal()[support])
    weights, directions = np.linalg.eigh(total[np.ix_(support, support)] / outer(root, root))
    present = weights > 1e-14 * weights[-1]
    basis = np.zeros((size, present.sum()))
    basis[support] = (
        np.eye(len(support)) if present.all() else np.linalg.qr(root[:, None] * directions[:, present])[0]
    )
    return basis
