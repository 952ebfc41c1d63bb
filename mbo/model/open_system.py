"""What every method takes: H = H_S + Σ_αu Q_u F_αu + Σ_α h_α, the paper's Eq. (1) and Eq. (2).

ħ = k_B = 1. The leading axes of every array are a batch of models, with length 1 where they are alike.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mbo.model.bath import Bath, ScalarBath, range_of
from mbo.model.drive import Drive
from mbo.model.free_motions import FreeMotions, moving_modes
from mbo.model.system import DenseSystem, LocalMatrix, SoftestMotion, System
from mbo.numerics.arrays import Array, outer, stack

_SLOW = 1e-5  # of the lowest site frequency: where a spectrum's power law at ω = 0 is read off
_EXPONENT_MARGIN = 0.01  # covers what a cutoff adds to the exponent there


@dataclass(frozen=True, eq=False)
class Model:
    system: System  # without the counter-terms
    baths: tuple[Bath, ...]
    classical: bool = False  # whether the baths have T/ω in place of n + ½
    tolerance: float | None = None  # relative, of integrals and sums; None for nearly all digits
    drive: Drive | None = None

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
        parts = (self.system, *self.baths, self.drive)
        return np.broadcast_shapes(*(part.batch_shape for part in parts if part is not None))

    @cached_property
    def support(self) -> Array:
        """The modes that some bath touches, from 0."""
        return np.unique(np.concatenate([bath.support for bath in self.baths]))

    @cached_property
    def contacts(self) -> Array:
        """An orthonormal basis B, with the axes (mode, contact), of the directions that baths couple to.

        A chain with a bath on each end has two contacts, however long it is.
        """
        reach = LocalMatrix.total(
            [LocalMatrix(bath.support, bath.reach()) for bath in self.baths], self.support
        )
        directions = range_of([reach.matrix])
        basis = np.zeros((self.modes, directions.shape[1]))
        basis[self.support] = directions
        return basis

    def static_self_energy(self, countered: bool) -> LocalMatrix:
        """Σ_α Σ_α(0) over the baths that have a counter-term, or over those that have none."""
        baths = [bath for bath in self.baths if bath.counterterm == countered]
        return LocalMatrix.total(
            [LocalMatrix(bath.support, bath.static_self_energy()) for bath in baths], self.support
        )

    @cached_property
    def with_counterterms(self) -> System:
        """H_S as the equations of motion have it, with the counter-terms."""
        if not any(bath.counterterm for bath in self.baths):
            return self.system
        return self.system.stiffened(self.static_self_energy(countered=True))

    @property
    def _margin(self) -> float:
        return max(bath.static_precision() for bath in self.baths)

    @cached_property
    def free(self) -> FreeMotions:
        null = self.system.null_space(self.static_self_energy(countered=False), self._margin)
        if null is None:
            return FreeMotions.none(self.system.frequencies)
        touch = LocalMatrix.total(
            [LocalMatrix(bath.support, bath.touch()) for bath in self.baths], self.support
        )
        return FreeMotions.among(null, touch, self.system.frequencies)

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
    def with_free_modes_pinned(self) -> System:
        """`countered`, with dark oscillators standing in for the motions adrift."""
        if not self.free.undamped.size:
            return self.with_counterterms
        return self.with_counterterms.stiffened(
            LocalMatrix(np.arange(self.modes), self.free.stand_in_potential)
        )

    @cached_property
    def system_for_energies(self) -> DenseSystem:
        """The H_S whose energy is reported.

        Along a free motion the counter-terms and the interactions would both grow without end, and cancel.
        There they count as the baths' energy, and the system keeps V − Σ_α Σ_α(0).
        """
        countered = self.with_counterterms.dense()
        if not self.free.exist.any():
            return countered
        relaxed = self.system.dense().potential - self.static_self_energy(countered=False).dense(self.modes)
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
        found[..., n:, n:] = (self.friction.dense(n) != 0) & (not self.classical)
        return found

    def without_diverging(self, covariance: Array) -> Array:
        return np.where(self.diverging, np.nan, covariance) if self.diverging.any() else covariance

    @cached_property
    def stable(self) -> Array:
        found = [(bath.support, *bath.softening()) for bath in self.baths if not bath.counterterm]
        softening = LocalMatrix.total(
            [LocalMatrix(support, matrix) for support, matrix, _ in found], self.support
        )
        return np.asarray(self.system.is_stable(softening, max([1e-13, *(own[-1] for own in found)])))

    @cached_property
    def softest_motion(self) -> SoftestMotion:
        return self.system.softest_motion(self.static_self_energy(countered=False))

    def replace_unstable_points(self, stable: Array) -> "Model":
        """With some stable system at the other points, so that the batch goes through."""
        if stable.all():
            return self
        return replace(
            self, system=self.system.replace_unstable_points(stable, self.static_self_energy(False))
        )
