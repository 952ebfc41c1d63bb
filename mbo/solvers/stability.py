"""A model is stable only if V − Σ_α φ̂_α(0) is positive definite."""

from dataclasses import dataclass

import numpy as np

from mbo.numerics.arrays import Array, diagonal, outer, ratio

_MARGINAL = 1e-13


@dataclass(frozen=True)
class Weakness:
    """The softest direction of an unstable model, by its largest mode, and the energies along it."""

    mode: Array
    stiffness: Array
    softening: Array

    @property
    def without_baths(self) -> Array:
        return self.stiffness <= _MARGINAL * np.abs(self.softening)


def is_stable(potential: Array, softening: Array) -> Array:
    return np.linalg.eigvalsh(_scaled(potential, softening)[0])[..., 0] > _MARGINAL


def weakness(potential: Array, softening: Array) -> Weakness:
    scaled, scale = _scaled(potential, softening)
    direction = np.linalg.eigh(scaled)[1][..., 0] * scale
    direction /= np.linalg.norm(direction, axis=-1, keepdims=True)
    stiffness, loss = (
        (matrix * outer(direction, direction)).sum(axis=(-2, -1)) for matrix in (potential, softening)
    )
    stiffness = np.where(
        np.abs(stiffness) < 10 * _MARGINAL * np.abs(diagonal(potential)).max(axis=-1), 0, stiffness
    )
    return Weakness(np.abs(direction).round(9).argmax(axis=-1) + 1, stiffness, loss)


def _scaled(potential: Array, softening: Array) -> tuple[Array, Array]:
    """With a unit diagonal, soft and stiff modes are judged alike."""
    scale = ratio(1.0, np.sqrt(np.abs(diagonal(potential))), 1.0)
    return (potential - softening) * outer(scale, scale), scale
