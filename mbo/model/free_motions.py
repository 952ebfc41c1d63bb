"""Motions that nothing pins: the null space of V − Σ_α Σ_α(0).

Those that a bath touches diffuse. The others, such as a molecule's turning about the axis through its two
contacts, are *adrift*: exactly decoupled from all else, they move as q + pt. A solver has no pole for that
motion, so it gets them as dark oscillators, and `flight` exchanges the one motion for the other afterwards.
"""

from dataclasses import dataclass

import numpy as np

from mbo.model.system import LocalMatrix
from mbo.numerics.arrays import Array, blocks, diagonal_matrix, max_abs, safe_divide

_UNTOUCHED = 1e-14  # the square of a motion's amplitude on the baths' sites
_AT_REST = 1e-7  # a mode's amplitude in a free motion, over the largest


@dataclass(frozen=True)
class FreeMotions:
    """Shapes f with the axes (mode, motion) and fᵀΩ⁻¹f = 1. Columns of zeros pad the batch."""

    diffusing: Array
    undamped: Array
    frequencies: Array  # Ω

    @classmethod
    def among(cls, null: Array, touch: LocalMatrix, frequencies: Array) -> "FreeMotions":
        """`null` spans them, with padding. `touch` ≥ 0 has the range of all self-energies, and unit size."""
        batch = np.broadcast_shapes(null.shape[:-2], touch.matrix.shape[:-2], frequencies.shape[:-1])
        null, felt_by = (np.broadcast_to(array, batch + array.shape[-2:]) for array in (null, touch.matrix))
        roots = np.broadcast_to(np.sqrt(frequencies), null.shape[:-1])[..., None]
        diffusing, adrift = np.zeros(null.shape), np.zeros(null.shape)
        for point in map(tuple, np.argwhere(null.any(axis=(-2, -1)))):
            basis = np.linalg.qr(null[point][:, null[point].any(axis=0)])[0]
            touched = basis[touch.support]
            felt, turned = np.linalg.eigh(touched.T @ felt_by[point] @ touched)  # the untouched come first
            shapes = roots[point] * np.linalg.qr(basis @ turned / roots[point])[0]
            dark = int((felt < _UNTOUCHED).sum())
            adrift[point][:, :dark], diffusing[point][:, : len(felt) - dark] = (
                shapes[:, :dark],
                shapes[:, dark:],
            )
        return cls(_without_padding(diffusing), _without_padding(adrift), frequencies)

    @classmethod
    def none(cls, frequencies: Array) -> "FreeMotions":
        empty = np.zeros((frequencies.shape[-1], 0))
        return cls(empty, empty, frequencies)

    @property
    def diffusing_count(self) -> Array:
        return np.asarray(self.diffusing.any(axis=-2).sum(axis=-1))

    @property
    def undamped_count(self) -> Array:
        return np.asarray(self.undamped.any(axis=-2).sum(axis=-1))

    @property
    def exist(self) -> Array:
        return np.asarray(self.diffusing_count + self.undamped_count > 0)

    @property
    def is_diffusing(self) -> Array:
        """Whether each mode takes part in a diffusing motion."""
        return moving_modes(self.diffusing)

    def unfelt_by(self, touch: LocalMatrix) -> Array:
        """Return the diffusing motions that `touch` does not reach, with the axes (mode, motion).

        They come first, and columns of zeros follow. `touch` is as in `among`.
        """
        shapes = self.diffusing * safe_divide(1.0, np.linalg.norm(self.diffusing, axis=-2, keepdims=True))
        on_sites = shapes[..., touch.support, :]
        padding = diagonal_matrix(np.where(shapes.any(axis=-2), 0.0, 1.0))
        felt, turned = np.linalg.eigh(on_sites.mT @ touch.matrix @ on_sites + padding)
        return np.asarray(shapes @ turned * (felt[..., None, :] < _UNTOUCHED))

    @property
    def stand_in_frequency(self) -> Array:
        """Of the dark oscillators. Any would do; this one is of the system's size, and never round."""
        return np.asarray(0.8137 * self.frequencies.max(axis=-1))

    @property
    def stand_in_potential(self) -> Array:
        dual = self.undamped / self.frequencies[..., None]
        return np.asarray(self.stand_in_frequency[..., None, None] ** 2 * (dual @ dual.mT))

    def free_flight(self, times: Array) -> Array:
        """T(t) of the motions adrift, less that of the oscillators that stand in: (time, 2n, 2n)."""
        shape, dual = (
            self.undamped[..., None, :, :],
            (self.undamped / self.frequencies[..., None])[..., None, :, :],
        )
        omega, t = self.stand_in_frequency[..., None, None, None], times[:, None, None]
        kept = (1 - np.cos(omega * t)) * (shape @ dual.mT)
        return blocks(
            [
                [kept, (t - np.sin(omega * t) / omega) * (shape @ shape.mT)],
                [omega * np.sin(omega * t) * (dual @ dual.mT), kept.mT],
            ]
        )


def moving_modes(shapes: Array) -> Array:
    """Tell whether each mode takes part in any of the motions with these `shapes` (mode, motion)."""
    amplitude = np.sqrt((shapes**2).sum(axis=-1))
    return np.asarray(amplitude > _AT_REST * max_abs(amplitude)[..., None])


def _without_padding(shapes: Array) -> Array:
    return shapes[..., : int(shapes.any(axis=-2).sum(axis=-1).max())]
