"""A Hamiltonian that depends on time is written as H_S(t) = ½ xᵀ[M + δM(t)]x − f(t) · x."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from mbo.errors import ModelError
from mbo.model.bath import Rearrangement
from mbo.model.validation import require_real, require_shape, require_symmetric
from mbo.numerics.arrays import Array

_PHASES_PER_HARMONIC = 32  # draws the fastest harmonic of the drive as a smooth curve


class TimeDependence(ABC):
    """A change δM(t) of the Hamiltonian's matrix, and a force f(t)."""

    @abstractmethod
    def check(self, modes: int) -> None:
        """Raise a ModelError unless this can act on a system of so many modes."""

    @property
    @abstractmethod
    def period(self) -> Array | None:
        """The time (...) after which it repeats, or None if it never does."""

    @property
    @abstractmethod
    def batch_shape(self) -> tuple[int, ...]:
        """The shape of its batch."""

    @abstractmethod
    def at(self, times: Array, derivative: int = 0) -> tuple[Array, Array]:
        """Return δM(t) and f(t) in phase space, or their derivatives by time.

        Parameters
        ----------
        times : (..., time)
            The times, in inverse energy.
        derivative : int
            The order of the derivative.

        Returns
        -------
        change : (..., time, 2n, 2n)
        force : (..., time, 2n)
            Both are energies, over the time to the power `derivative`.
        """

    @abstractmethod
    def rearranged(self, change: Rearrangement) -> Self:
        """Return the same time dependence with `change` applied to the batch axes of its arrays."""


@dataclass(frozen=True, eq=False)
class PeriodicDrive(TimeDependence):
    """A drive δM(t) = Σ_m (M_m e^(−imω_d t) + c.c.), with f(t) likewise, summed over the harmonics m ≥ 1.

    Attributes
    ----------
    frequency : (...)
        The fundamental frequency ω_d.
    potentials : (..., harmonic, size, size)
        The complex symmetric amplitudes M_m.
    forces : (..., harmonic, size)
        The complex amplitudes f_m.
    in_phase_space : bool
        Whether the amplitudes span all 2n quadratures. Otherwise they span the n positions, and M_m is a
        change of V. Either kind can drive any Hamiltonian.
    """

    frequency: Array
    potentials: Array
    forces: Array
    in_phase_space: bool = False

    def check(self, modes: int) -> None:
        """Raise a ModelError unless the amplitudes are symmetric and fit a system of so many modes."""
        size = 2 * modes if self.in_phase_space else modes
        require_real("The drive's frequency", self.frequency)
        require_symmetric("The drive's array of potentials", self.potentials, size)
        if self.potentials.ndim < 3:
            raise ModelError(
                "The drive's potentials have no axis for the harmonics. Put one before the matrix."
            )
        require_shape("The drive's array of forces", self.forces, self.harmonics, size)

    @property
    def period(self) -> Array:
        """The period 2π/ω_d."""
        return 2 * np.pi / self.frequency

    @property
    def harmonics(self) -> int:
        """The highest harmonic m."""
        return self.potentials.shape[-3]

    @property
    def batch_shape(self) -> tuple[int, ...]:
        """The shape of the batch of drives."""
        return np.broadcast_shapes(self.frequency.shape, self.potentials.shape[:-3], self.forces.shape[:-2])

    def rearranged(self, change: Rearrangement) -> Self:
        """Return the same drive with `change` applied to the batch axes of its arrays."""
        potentials, forces = change(self.potentials, 3), change(self.forces, 2)
        return replace(self, frequency=change(self.frequency, 0), potentials=potentials, forces=forces)

    def general(self) -> Self:
        """Return the same drive with amplitudes on all 2n quadratures."""
        if self.in_phase_space:
            return self
        batch, momenta = [(0, 0)], [(0, self.forces.shape[-1])]
        potentials = np.pad(self.potentials, batch * (self.potentials.ndim - 2) + momenta * 2)
        forces = np.pad(self.forces, batch * (self.forces.ndim - 1) + momenta)
        return replace(self, potentials=potentials, forces=forces, in_phase_space=True)

    def at(self, times: Array, derivative: int = 0) -> tuple[Array, Array]:
        """Return δM(t) and f(t) in phase space, as `TimeDependence.at` describes."""
        return self.general().at_phases(self.frequency[..., None] * times, derivative)

    def at_phases(self, phases: Array, derivative: int = 0) -> tuple[Array, Array]:
        """Return δM and f, or their derivatives by time, at the `phases` ω_d t with the axes (..., time).

        They span the same quadratures as the amplitudes: (..., time, size, size) and (..., time, size).
        """
        orders = -1j * np.arange(1, self.harmonics + 1)
        rates = self.frequency[..., None, None] * orders
        waves = 2 * np.exp(phases[..., None] * orders) * rates**derivative
        return np.einsum("...tm,...muv->...tuv", waves, self.potentials).real, (waves @ self.forces).real


def cycle_phases(harmonics: int) -> Array:
    """Return the phases ω_d t at which the limit cycle of a drive with so many harmonics is stored."""
    return np.linspace(0, 2 * np.pi, _PHASES_PER_HARMONIC * harmonics, endpoint=False)
