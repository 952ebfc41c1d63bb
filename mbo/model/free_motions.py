"""The *free motions* are the zero modes that no spring holds. They span the null space of V − Σ_α Σ_α(0).

Those that a bath touches *diffuse*. The others are *undamped*, such as a molecule's turning about the axis
through its two contacts. They are exactly decoupled from all else, and move as q + pt. A solver has no pole
for that motion, so it is given dark oscillators in their place, which no bath feels. Afterwards `free_flight`
exchanges the oscillation for the uniform motion.

A model is *mechanical* if H_S = ½ PᵀΩP + ½ QᵀVQ with a diagonal Ω, and its baths couple only to Q.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mbo.model.hamiltonian import LocalMatrix
from mbo.numerics.arrays import Array, blocks, diagonal_matrix, max_abs, safe_divide

_UNTOUCHED = 1e-14  # a motion whose squared amplitude on the baths' sites is below this is there by rounding
_AT_REST = 1e-7  # the same limit for an amplitude: that of a mode in a free motion, over the largest
# The frequency of a dark oscillator that stands in for a free motion, over the system's highest. Any would
# do, and this one is unlikely to meet a frequency that a user has typed.
STAND_IN_FREQUENCY = 0.8137


@dataclass(frozen=True)
class FreeMotions:
    """The free motions of a mechanical model.

    Attributes
    ----------
    diffusing, undamped : (..., mode, motion)
        The shapes f of the motions, with fᵀΩ⁻¹f = 1. Columns of zeros pad the points that have fewer.
    frequencies : (..., mode)
        The system's Ω, which plays the part of the inverse masses.
    """

    diffusing: Array
    undamped: Array
    frequencies: Array

    @classmethod
    def among(cls, null: Array, touch: LocalMatrix, frequencies: Array) -> "FreeMotions":
        """Split a null space into the motions that baths touch and those that they do not.

        Parameters
        ----------
        null : (..., mode, motion)
            Any basis of the null space, padded with columns of zeros.
        touch : LocalMatrix
            A matrix ≥ 0 of unit size, whose range is that of all the self-energies.
        frequencies : (..., mode)
            The system's Ω.
        """
        batch = np.broadcast_shapes(null.shape[:-2], touch.matrix.shape[:-2], frequencies.shape[:-1])
        null, felt_by = (np.broadcast_to(array, batch + array.shape[-2:]) for array in (null, touch.matrix))
        roots = np.broadcast_to(np.sqrt(frequencies), null.shape[:-1])[..., None]
        diffusing, undamped = np.zeros(null.shape), np.zeros(null.shape)
        for point in map(tuple, np.argwhere(null.any(axis=(-2, -1)))):
            basis = np.linalg.qr(null[point][:, null[point].any(axis=0)])[0]
            touched = basis[touch.support]
            felt, turned = np.linalg.eigh(touched.T @ felt_by[point] @ touched)  # the untouched come first
            shapes = roots[point] * np.linalg.qr(basis @ turned / roots[point])[0]
            dark = int((felt < _UNTOUCHED).sum())
            undamped[point][:, :dark] = shapes[:, :dark]
            diffusing[point][:, : len(felt) - dark] = shapes[:, dark:]
        return cls(_without_padding(diffusing), _without_padding(undamped), frequencies)

    @cached_property
    def diffusing_count(self) -> Array:
        """The number of diffusing motions at each point."""
        return np.asarray(self.diffusing.any(axis=-2).sum(axis=-1))

    @cached_property
    def undamped_count(self) -> Array:
        """The number of undamped motions at each point."""
        return np.asarray(self.undamped.any(axis=-2).sum(axis=-1))

    @cached_property
    def exist(self) -> Array:
        """Tell which points have a free motion of either kind."""
        return np.asarray(self.diffusing.any(axis=(-2, -1)) | self.undamped.any(axis=(-2, -1)))

    @property
    def is_diffusing(self) -> Array:
        """Tell which modes take part in a diffusing motion."""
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
        """The frequency (...) of the dark oscillators that stand in for the undamped motions."""
        return np.asarray(STAND_IN_FREQUENCY * self.frequencies.max(axis=-1))

    @property
    def stand_in_potential(self) -> Array:
        """The addition (..., mode, mode2) to V that turns the undamped motions into dark oscillators."""
        dual = self.undamped / self.frequencies[..., None]
        return np.asarray(self.stand_in_frequency[..., None, None] ** 2 * (dual @ dual.mT))

    def free_flight(self, times: Array) -> Array:
        """Return what must be added to the propagator T(t) to set the undamped motions free again.

        Parameters
        ----------
        times : (time)
            The times, in inverse energy.

        Returns
        -------
        (..., time, 2n, 2n)
            The propagator of the uniform motion, less that of the dark oscillators.
        """
        shape = self.undamped[..., None, :, :]
        dual = (self.undamped / self.frequencies[..., None])[..., None, :, :]
        omega, t = self.stand_in_frequency[..., None, None, None], times[:, None, None]
        retained = (1 - np.cos(omega * t)) * (shape @ dual.mT)
        drift = (t - np.sin(omega * t) / omega) * (shape @ shape.mT)
        pull = omega * np.sin(omega * t) * (dual @ dual.mT)
        return blocks([[retained, drift], [pull, retained.mT]])


def moving_modes(shapes: Array) -> Array:
    """Tell whether each mode takes part in any of the motions with these `shapes` (mode, motion)."""
    amplitude = np.sqrt((shapes**2).sum(axis=-1))
    return np.asarray(amplitude > _AT_REST * max_abs(amplitude)[..., None])


def _without_padding(shapes: Array) -> Array:
    return shapes[..., : int(shapes.any(axis=-2).sum(axis=-1).max())]
