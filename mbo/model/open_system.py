"""What every method takes: H = H_S + Σ_αu Q_u F_αu + Σ_α h_α, the paper's Eq. (1) and Eq. (2).

ħ = k_B = 1. The leading axes of every array are a batch of models, with length 1 where they are alike.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mbo.model.bath import Bath, ScalarBath, range_of
from mbo.model.drive import DriveByPhase, PeriodicDrive, TimeDependence
from mbo.model.free_motions import FreeMotions, moving_modes
from mbo.model.hamiltonian import Hamiltonian, LocalMatrix, SoftestMotion
from mbo.model.system import DenseSystem, System
from mbo.numerics.arrays import Array, outer, stack

_SLOW = 1e-5  # of the lowest site frequency: where a spectrum's power law at ω = 0 is read off
_EXPONENT_MARGIN = 0.01  # covers what a cutoff adds to the exponent there


@dataclass(frozen=True, eq=False)
class Model:
    system: Hamiltonian  # without the counter-terms
    baths: tuple[Bath, ...]
    classical: bool = False  # whether the baths have T/ω in place of n + ½
    tolerance: float | None = None  # relative, of integrals and sums; None for nearly all digits
    time_dependence: TimeDependence | None = None

    @cached_property
    def drive(self) -> PeriodicDrive | None:
        """The periodic drive, if there is one. Its `at` takes phases, as `at_phases` does."""
        drive = self.time_dependence
        return DriveByPhase(**vars(drive)) if isinstance(drive, PeriodicDrive) else None

    @cached_property
    def is_mechanical(self) -> bool:
        """Whether M = diag(V, Ω) and the baths touch only positions, as in the paper."""
        return isinstance(self.system, System) and bool((self.support < self.modes).all())

    @property
    def mechanical_system(self) -> System:
        """The system as V and Ω, for code that serves only mechanical models."""
        if not (self.is_mechanical and isinstance(self.system, System)):
            raise ValueError("This needs a system given by V and Ω, with baths that touch only positions.")
        return self.system

    @cached_property
    def _hamiltonian(self) -> Hamiltonian:
        """The system in a form whose stiffness matrix spans all that the baths touch."""
        return self.system if self.is_mechanical else self.system.general()

    @property
    def modes(self) -> int:
        return self.system.modes

    @property
    def temperatures(self) -> Array:
        """With the axis (bath)."""
        return stack([bath.temperature for bath in self.baths])

    @property
    def batch_shape(self) -> tuple[int, ...]:
        """Of all that moves the poles, which temperatures do not."""
        parts = (self.system, *self.baths, self.time_dependence)
        return np.broadcast_shapes(*(part.batch_shape for part in parts if part is not None))

    @cached_property
    def support(self) -> Array:
        """The quadratures that some bath touches, from 0."""
        return np.unique(np.concatenate([bath.support for bath in self.baths]))

    @cached_property
    def phase_space_contacts(self) -> Array:
        """An orthonormal basis B, with the axes (2n, contact), of the directions that baths couple to.

        A chain with a bath on each end has two contacts, however long it is.
        """
        reach = LocalMatrix.total(
            [LocalMatrix(bath.support, bath.reach()) for bath in self.baths], self.support
        )
        directions = range_of([reach.matrix])
        basis = np.zeros((2 * self.modes, directions.shape[1]))
        basis[self.support] = directions
        return basis

    @cached_property
    def contacts(self) -> Array:
        """The rows of Q in `phase_space_contacts`, with the axes (mode, contact), in a mechanical model."""
        return self.phase_space_contacts[: self.mechanical_system.modes]

    def static_self_energy(self, countered: bool) -> LocalMatrix:
        """Σ_α Σ_α(0) over the baths that have a counter-term, or over those that have none."""
        baths = [bath for bath in self.baths if bath.counterterm == countered]
        return LocalMatrix.total(
            [LocalMatrix(bath.support, bath.static_self_energy()) for bath in baths], self.support
        )

    @cached_property
    def with_counterterms(self) -> Hamiltonian:
        """H_S as the equations of motion have it, with the counter-terms."""
        if not any(bath.counterterm for bath in self.baths):
            return self._hamiltonian
        return self._hamiltonian.stiffened(self.static_self_energy(countered=True))

    @property
    def static_precision(self) -> float:
        """The share of a stiffness that counts as none, given how well the baths' Σ(0) are known."""
        return max(bath.static_precision() for bath in self.baths)

    @cached_property
    def free(self) -> FreeMotions:
        if not self.is_mechanical:
            return FreeMotions.none(self.system.isolated_oscillators[1])
        system = self.mechanical_system
        null = system.null_space(self.static_self_energy(countered=False), self.static_precision)
        if null is None:
            return FreeMotions.none(system.frequencies)
        touch = LocalMatrix.total(
            [LocalMatrix(bath.support, bath.touch()) for bath in self.baths], self.support
        )
        return FreeMotions.among(null, touch, system.frequencies)

    def _free_motions_beyond(self, exponent: float) -> Array:
        """Return the diffusing motions that feel only spectra which fall faster than ω^exponent at ω = 0."""
        omega = _SLOW * self.system.site_frequencies.min() * np.array([0.1, 1])

        def touch(bath: Bath) -> Array:
            if not isinstance(bath, ScalarBath):
                return bath.touch()
            density = bath.spectrum.along_frequency().spectral_density(omega)
            counts = density[..., 0] * 10 ** (exponent + _EXPONENT_MARGIN) > density[..., 1]
            return np.asarray(bath.touch() * counts[..., None, None])

        touches = [LocalMatrix(bath.support, touch(bath)) for bath in self.baths]
        return self.free.unfelt_by(LocalMatrix.total(touches, self.support))

    @cached_property
    def ballistic_motion(self) -> Array:
        """The shape (mode) of a free motion that baths touch but never slow down, or zeros if none exists.

        Where s(ω) falls faster than ω² towards ω = 0, a bath only adds mass to a uniform motion. Its velocity
        then keeps a memory of the initial state for ever.
        """
        if not self.free.diffusing.size:
            return np.zeros(self.modes)
        return self._free_motions_beyond(2)[..., 0]

    @cached_property
    def with_free_modes_pinned(self) -> Hamiltonian:
        """`countered`, with dark oscillators standing in for the motions adrift."""
        if not self.free.undamped.size:
            return self.with_counterterms
        return self.with_counterterms.stiffened(
            LocalMatrix(np.arange(self.modes), self.free.stand_in_potential)
        )

    @cached_property
    def system_for_energies(self) -> Hamiltonian:
        """The H_S whose energy is reported.

        Along a free motion the counter-terms and the interactions would both grow without end, and cancel.
        There they count as the baths' energy, and the system keeps V − Σ_α Σ_α(0).
        """
        if not isinstance(self.with_counterterms, System):
            return self.with_counterterms
        countered = self.with_counterterms.dense()
        if not self.free.exist.any():
            return countered
        relaxed = self.system.stiffness_matrix - self.static_self_energy(countered=False).dense(self.modes)
        potential = np.where(self.free.exist[..., None, None], relaxed, countered.potential)
        return DenseSystem(countered.frequencies, potential)

    @cached_property
    def friction(self) -> LocalMatrix:
        """Γ, the part iωΓ of Σ that has no memory."""
        return LocalMatrix.total(
            [LocalMatrix(bath.support, bath.friction()) for bath in self.baths], self.support
        )

    @cached_property
    def has_fitted_baths(self) -> bool:
        return any(not isinstance(bath, ScalarBath) or bath.is_fitted for bath in self.baths)

    @property
    def has_quantum_white_noise(self) -> Array:
        return np.asarray(self.friction.matrix.any(axis=(-2, -1)) & (not self.classical))

    @cached_property
    def diverging(self) -> Array:
        """The elements of the covariance that have no steady value.

        ⟨QQ⟩ grows along a free motion, and quantum white noise gives ⟨PP⟩ the logarithm of its cutoff.
        Under super-ohmic friction ⟨QQ⟩ grows faster than t, and so ⟨QP⟩ grows too.
        """
        if not (self.free.diffusing.size or self.has_quantum_white_noise.any()):
            return np.zeros((1, 1), bool)
        n, wandering = self.modes, self.free.is_diffusing
        found = np.zeros((*np.broadcast_shapes(wandering.shape[:-1], self.batch_shape), 2 * n, 2 * n), bool)
        found[..., :n, :n] = outer(wandering, wandering)
        if self.free.diffusing.size:
            speeding = moving_modes(self._free_motions_beyond(1))
            found[..., :n, n:] = found[..., n:, :n] = outer(speeding, speeding)
        # White noise on a quadrature drives its conjugate, which is n places further on.
        is_rough = np.roll(self.friction.dense(2 * n) != 0, n, axis=(-2, -1))
        found |= is_rough & (not self.classical)
        return found

    def without_diverging(self, covariance: Array) -> Array:
        return np.where(self.diverging, np.nan, covariance) if self.diverging.any() else covariance

    @cached_property
    def stable(self) -> Array:
        found = [(bath.support, *bath.softening()) for bath in self.baths if not bath.counterterm]
        softening = LocalMatrix.total(
            [LocalMatrix(support, matrix) for support, matrix, _ in found], self.support
        )
        return np.asarray(self._hamiltonian.is_stable(softening, max([1e-13, *(own[-1] for own in found)])))

    @cached_property
    def softest_motion(self) -> SoftestMotion:
        return self._hamiltonian.softest_motion(self.static_self_energy(countered=False))

    def replace_unstable_points(self, stable: Array) -> "Model":
        """With some stable system at the other points, so that the batch goes through."""
        if stable.all():
            return self
        return replace(
            self, system=self._hamiltonian.replace_unstable_points(stable, self.static_self_energy(False))
        )
