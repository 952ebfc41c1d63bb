"""States of H_S as a whole, in which each normal mode is thermal and may hold further quanta.

A vibration has the energy ½ ω (q² + p²) in its own dimensionless coordinates, and its state is the Gaussian
with ⟨q²⟩ = ⟨p²⟩ = n + ½. Classically that variance is T/ω.

A *free motion* is a zero mode, which no spring holds. It has the energy ½ p², and no thermal position. It
gets the thermal momentum ⟨p²⟩ = T, in the narrowest wave packet that this allows, with ⟨q²⟩ = 1/4T. The
packet is kept narrow because a bath that is switched on at t = 0 pulls on all of its width.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from mbo.model.hamiltonian import MARGINAL_STIFFNESS, Hamiltonian, LocalMatrix
from mbo.model.normal_modes import symplectic_modes
from mbo.model.statistics import inverse_thermal_factor
from mbo.model.system import DenseSystem, System
from mbo.model.vibrations import Vibrations
from mbo.numerics.arrays import Array, max_abs, safe_divide, symplectic_form

# Frequencies that differ by less than this share are one level. It covers what the eight or so digits of a
# Hessian file leave of a symmetry.
_ONE_LEVEL = 1e-6
# At T = 0 a free motion would be infinitely wide. Its ⟨p²⟩ is then this share of the lowest frequency of an
# isolated oscillator, for which its kinetic energy and the pull of a typical bath are both small.
_SPREAD_AT_REST = 0.05
_NO_BATHS = LocalMatrix(np.zeros(0, int), np.zeros((0, 0)))


@dataclass(frozen=True)
class NormalModes:
    """The normal modes of a Hamiltonian by ascending frequency, with x = Σ_a (u_a q_a + v_a p_a).

    Attributes
    ----------
    frequencies : (..., normal mode)
        The ω_a. They are 0 for a free motion, and NaN for a motion that grows.
    of_positions, of_momenta : (..., 2n, normal mode)
        The vectors u_a and v_a.
    is_free : (..., normal mode)
        It is true for each normal mode that is a free motion.
    site_frequencies : (..., mode)
        The frequencies of the isolated oscillators, which set the scales that a free motion lacks.
    """

    frequencies: Array
    of_positions: Array
    of_momenta: Array
    is_free: Array
    site_frequencies: Array

    @classmethod
    def of(cls, system: Hamiltonian) -> Self:
        """Return the normal modes of any Hamiltonian. Only a `System` can have free motions."""
        if not isinstance(system, System):
            frequencies, shapes = symplectic_modes(system)
            is_zero = np.abs(frequencies) <= MARGINAL_STIFFNESS * max_abs(frequencies)[..., None]
            shapes = np.sqrt(2) * np.nan_to_num(shapes)
            is_free = np.zeros(frequencies.shape, bool)
            frequencies = np.where(is_zero, 0, frequencies)
            return cls(frequencies, shapes.real, -shapes.imag, is_free, system.site_frequencies)
        dense = system.dense()
        squares, shapes = dense.normal_modes
        is_free = np.arange(system.modes) < dense.nullity(_NO_BATHS, MARGINAL_STIFFNESS)[..., None]
        return cls._of_mechanical(dense, squares, shapes, np.broadcast_to(is_free, squares.shape))

    @classmethod
    def of_structure(cls, system: DenseSystem) -> Self:
        """Return the normal modes in the basis of `Vibrations`, in which those of a structure are stored."""
        vibrations = Vibrations.of(system)
        shapes = np.sqrt(system.frequencies)[..., None] * vibrations.vectors
        return cls._of_mechanical(system, vibrations.squares, shapes, vibrations.squares == 0)

    @classmethod
    def _of_mechanical(cls, system: DenseSystem, squares: Array, shapes: Array, is_free: Array) -> Self:
        frequencies = np.sqrt(np.where(is_free, 0, np.where(squares > 0, squares, np.nan)))
        root = np.sqrt(np.where(frequencies > 0, frequencies, 1))[..., None, :]
        of_positions = np.concatenate([shapes / root, 0 * shapes], axis=-2)
        of_momenta = np.concatenate([0 * shapes, shapes * root / system.frequencies[..., None]], axis=-2)
        return cls(frequencies, of_positions, of_momenta, is_free, system.site_frequencies)

    @property
    def to_momenta(self) -> Array:
        """The rows (..., normal mode, 2n) that give p_a = u_aᵀσx."""
        return np.asarray(self.of_positions.mT @ symplectic_form(self.frequencies.shape[-1]))

    def energies(self, moments: Array) -> Array:
        """Return the energies (..., time, normal mode), from the second moments (..., time, 2n, 2n) of x."""
        to_positions = -self.of_momenta.mT @ symplectic_form(self.frequencies.shape[-1])
        positions, momenta = (
            ((rows[..., None, :, :] @ moments) * rows[..., None, :, :]).sum(axis=-1)
            for rows in (to_positions, self.to_momenta)
        )
        bound = self.frequencies[..., None, :] * (positions + momenta)
        return np.where(self.is_free[..., None, :], momenta, bound) / 2

    def nearest(self, frequency: Array) -> Array:
        """Return the index (...) of the vibration that is nearest to a frequency (...)."""
        distances = np.abs(self.frequencies - frequency[..., None])
        return np.asarray(np.where(self.is_free, np.inf, distances).argmin(axis=-1))

    def frequency_of(self, index: Array) -> Array:
        """Return the frequency (...) of the normal mode with this index (...)."""
        is_chosen = np.arange(self.frequencies.shape[-1]) == index[..., None]
        return np.asarray(np.where(is_chosen, self.frequencies, 0).sum(axis=-1))

    def level_of(self, index: Array) -> Array:
        """Return a mask (..., normal mode) of the modes that have the frequency of the one at `index`."""
        frequency = self.frequency_of(index)[..., None]
        return np.asarray(np.abs(self.frequencies - frequency) <= _ONE_LEVEL * np.abs(frequency))

    def thermal_variances(self, temperature: Array, classical: bool) -> tuple[Array, Array]:
        """Return ⟨q_a²⟩ and ⟨p_a²⟩, each as (..., normal mode), at a temperature (...) that is an energy."""
        temperature, omega = temperature[..., None], np.where(self.frequencies > 0, self.frequencies, 1)
        bound = safe_divide(0.5, inverse_thermal_factor(omega, temperature, classical))
        if classical:  # No ħ sets a width, so the packet is as narrow as the stiffest oscillator's.
            momentum = temperature
            width = temperature / self.site_frequencies.max(axis=-1, keepdims=True) ** 2
        else:
            at_rest = _SPREAD_AT_REST * self.site_frequencies.min(axis=-1, keepdims=True)
            momentum = np.where(temperature > 0, temperature, at_rest)
            width = 1 / (4 * momentum)
        return np.where(self.is_free, width, bound), np.where(self.is_free, momentum, bound)

    def covariance(self, positions: Array, momenta: Array) -> Array:
        """Return the covariance (..., 2n, 2n) of x, from the variances (..., normal mode) of q_a and p_a."""
        u, v = self.of_positions, self.of_momenta
        return np.asarray((u * positions[..., None, :]) @ u.mT + (v * momenta[..., None, :]) @ v.mT)

    def rest_position(self, force: Array) -> Array:
        """Return the x (..., 2n) at which a force (..., mode) on Q is balanced. Free motions stay at 0."""
        compliance = safe_divide(1.0, np.nan_to_num(self.frequencies))
        on_positions = self.covariance(compliance, compliance)[..., : force.shape[-1]]
        return np.asarray((on_positions @ force[..., None])[..., 0])
