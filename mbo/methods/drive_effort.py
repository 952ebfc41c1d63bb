"""The cost of a periodic drive on each route to its solution, estimated before any of them is taken.

A mode whose frequency swings over a range Δω passes through all the sidebands in that range, and they lie
ω_d apart. So the *modulation index* Δω/ω_d tells how many harmonics or sidebands a solution needs, and
Floquet's eigenproblem grows as its cube. Steps in time grow only as the oscillations within a period.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mbo.model.drive import PeriodicDrive
from mbo.model.hamiltonian import Hamiltonian
from mbo.numerics.arrays import Array, symplectic_form

MOST_TERMS = 3_000  # The eigenproblem of a lifted matrix of this order takes about a minute.
_PHASES_PER_HARMONIC = 8  # These come within a tenth of the extremes of a cosine, which does for an estimate.
_HARMONICS_OF_A_FAST_DRIVE = 6  # A moderate drive needs so many for each of its own harmonics.
_TRIES = 8  # The search for enough harmonics, and then the flows, cost about so many eigenproblems.
_STEPS_PER_OSCILLATION = 4  # A step spans up to three radians, and halving makes some steps shorter.
_MOST_OSCILLATIONS = 4_000  # More in a period would take more steps than the solver allows itself.
# Harmonics keep more digits, and all the temperatures of a sweep share them. So they are left only if steps
# are cheaper by this factor, and the motion has at least so many harmonics.
_LEAST_GAIN, _LEAST_INDEX = 40.0, 10.0


def seconds_of_a_step(order: Array | int) -> Any:
    """Return the time for a step and its estimate of error, given the number of quadratures and memories."""
    return 7.5e-5 + 1.25e-5 * order + 7.5e-7 * order**2 + 2.5e-9 * order**3


@dataclass(frozen=True)
class DriveEffort:
    """The sizes of a batch of driven models. Times are seconds on one core, for one solution of one point.

    Attributes
    ----------
    index : (...)
        The largest range Δω of any mode's frequency, over ω_d.
    oscillations : (...)
        The highest frequency that any mode reaches, over ω_d.
    drive_harmonics
        The highest harmonic of the drive itself.
    order
        The number of quadratures and memory variables.
    can_step
        Whether steps in time apply. They need a cutoff in every bath's spectrum.
    """

    index: Array
    oscillations: Array
    drive_harmonics: int
    order: Array | int
    can_step: bool

    @classmethod
    def of(
        cls, system: Hamiltonian, drive: PeriodicDrive, order: Array | int, can_step: bool
    ) -> "DriveEffort":
        """Estimate the sizes from the frequencies of H_S without its baths, frozen at some phases."""
        phases = np.linspace(0, 2 * np.pi, _PHASES_PER_HARMONIC * drive.harmonics, endpoint=False)
        change, _ = replace(drive.general(), frequency=np.ones(())).at_phases(phases)
        drifts = symplectic_form(system.modes) @ (system.matrix[..., None, :, :] + change)
        frequencies = np.sort(np.abs(np.linalg.eigvals(drifts)), axis=-1)  # (..., phase, 2n)
        swing, highest = np.ptp(frequencies, axis=-2).max(axis=-1), frequencies.max(axis=(-2, -1))
        return cls(swing / drive.frequency, highest / drive.frequency, drive.harmonics, order, can_step)

    @property
    def sidebands(self) -> Array:
        """The number of sidebands or harmonics, on both sides together."""
        return np.asarray(1 + 2 * (_HARMONICS_OF_A_FAST_DRIVE * self.drive_harmonics + np.floor(self.index)))

    @property
    def terms(self) -> Array:
        """The order of Floquet's eigenproblem, were it not cut at `MOST_TERMS`."""
        return np.asarray(self.order * self.sidebands)

    @property
    def seconds_in_harmonics(self) -> Array:
        """The time for Floquet's eigenproblem."""
        terms = np.minimum(self.terms, MOST_TERMS)
        return np.asarray(2e-3 + 5e-7 * terms**2 + 1.5e-9 * terms**3)

    @property
    def seconds_in_steps(self) -> Array:
        """The time for the steps over one period."""
        return np.asarray(_STEPS_PER_OSCILLATION * self.oscillations * seconds_of_a_step(self.order))

    @property
    def prefers_steps(self) -> Array:
        """Tell at each point whether the driven motion is to be solved by steps in time.

        Steps are taken where an expansion in harmonics of the drive would cost far more, or not suffice.
        """
        is_cheaper = _LEAST_GAIN * self.seconds_in_steps < _TRIES * self.seconds_in_harmonics
        is_possible = self.can_step & (self.oscillations <= _MOST_OSCILLATIONS)
        return np.asarray(
            is_possible & (self.index > _LEAST_INDEX) & (is_cheaper | (self.terms > MOST_TERMS))
        )
