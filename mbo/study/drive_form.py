"""The periodic `drive` of a resolved study.

Each term adds (½ QᵀWQ − F · Q) cos(k ω_d t + φ) to the Hamiltonian, where W is its `potential`, F its
`force`, k its `harmonic` and φ its `phase`, and ω_d is the drive's `frequency`. Its `hopping` and
`pairing` are as in `quadratic_terms`, and are multiplied by the same cosine.
"""

from dataclasses import dataclass, replace

import numpy as np

from mbo.model.drive import PeriodicDrive
from mbo.numerics.arrays import symmetric
from mbo.study.form import Form
from mbo.study.sweep.entries import Entries, Entry, PerMode, Point
from mbo.study.systems.quadratic_terms import Rows, ladder_matrix


@dataclass(frozen=True, eq=False)
class DriveTerm(Form):
    """Terms of the Hamiltonian that oscillate together, at one harmonic of the drive's frequency."""

    harmonic: int
    """The multiple k of the drive's frequency at which the term oscillates."""
    phase: Entry
    """The phase φ of the cosine at the time 0, in radians."""
    potential: Entries | None = None
    """The amplitude W of the change in the matrix V, as an energy."""
    force: PerMode | None = None
    """The amplitude F of the force on each mode, as an energy."""
    hopping: Rows | None = None
    """The rows [u, v, g, phase] of the hopping whose strength oscillates."""
    pairing: Rows | None = None
    """The rows [u, v, g, phase] of the pairing whose strength oscillates."""


@dataclass(frozen=True, eq=False)
class DriveForm(Form):
    """A periodic drive, in which swept names may stand for numbers."""

    frequency: Entry
    """The fundamental frequency ω_d, as an energy."""
    terms: list[DriveTerm]
    """The terms, which add up."""

    @property
    def entries(self) -> object:
        """All the numbers that a sweep could change."""
        of_terms = (
            [term.phase, term.potential, term.force, term.hopping, term.pairing] for term in self.terms
        )
        return [self.frequency, *of_terms]

    @property
    def in_phase_space(self) -> bool:
        """Tell whether some term acts on the momenta too, as hopping and pairing do."""
        return any(term.hopping or term.pairing for term in self.terms)

    @property
    def harmonics(self) -> int:
        """The highest harmonic of any term."""
        return max(term.harmonic for term in self.terms)

    def build(self, point: Point, modes: int) -> PeriodicDrive:
        """Return the drive at a block of the sweep, for a system of `modes` modes.

        The model holds the coefficient of each e^(−ikω_d t) with k ≥ 1. In the cosine that is ½ e^(−iφ).
        """
        potentials = np.zeros((*point.single, self.harmonics, modes, modes), complex)
        forces = np.zeros(potentials.shape[:-1], complex)
        ladders = []
        for term in self.terms:
            phasor = np.exp(-1j * point.number(term.phase))[..., None] / 2
            coefficients = np.eye(self.harmonics)[term.harmonic - 1] * phasor  # (..., harmonic)
            if term.potential is not None:
                amplitude = symmetric(point.array(term.potential))
                potentials = potentials + coefficients[..., None, None] * amplitude[..., None, :, :]
            if term.force is not None:
                forces = forces + coefficients[..., None] * point.per_mode(term.force, modes)[..., None, :]
            if term.hopping or term.pairing:
                amplitude = ladder_matrix(term.hopping, term.pairing, point, modes)
                ladders.append(coefficients[..., None, None] * amplitude[..., None, :, :])
        drive = PeriodicDrive(point.number(self.frequency), potentials, forces)
        if not ladders:
            return drive
        drive = drive.general()
        return replace(drive, potentials=sum(ladders, drive.potentials))
