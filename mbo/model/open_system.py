"""The model that every method takes: H = H_S + Σ_αu x_u F_αu + Σ_α h_α.

H_S = ½ xᵀMx is the system, h_α is bath α, and F_αu is that bath's force on the quadrature x_u. The paper's
Eq. (1) and Eq. (2) are the *mechanical* case, in which M = diag(V, Ω) and the baths touch only positions.

A bath softens the system by its static self-energy Σ_α(0). A counter-term adds Σ_α(0) to M, which cancels
that softening. An electrode's counter-term is its spring, which is stiffer still.

A *free motion* is a zero mode, which no spring holds. Equation numbers are those of the paper by Tong and
others that docs/method.md cites.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mbo.errors import ModelError
from mbo.model.bath import Bath, ScalarBath, range_of
from mbo.model.drive import PeriodicDrive, TimeDependence
from mbo.model.free_motions import FreeMotions, moving_modes
from mbo.model.hamiltonian import MARGINAL_STIFFNESS, Hamiltonian, LocalMatrix, SoftestMotion
from mbo.model.loss import LossChannel
from mbo.model.protocol import Protocol
from mbo.model.system import DenseSystem, System
from mbo.numerics.arrays import Array, broadcast_shapes, outer, stack

_SLOW = 1e-5  # of the lowest site frequency: where a spectrum's power law at ω = 0 is read off
_EXPONENT_MARGIN = 0.01  # covers what a cutoff adds to the exponent there


@dataclass(frozen=True, eq=False)
class Model:
    """A system of oscillators between baths, or a batch of such systems.

    Attributes
    ----------
    system
        The Hamiltonian H_S, without the counter-terms.
    baths
        One or more baths.
    classical
        Whether the baths' oscillators hold T/ω quanta in place of n + ½.
    tolerance
        The relative accuracy asked of integrals and sums. None asks for nearly all digits.
    time_dependence
        How H_S changes in time, if it does.

    Raises
    ------
    ModelError
        If a matrix is complex, asymmetric or of the wrong shape, or a bath touches what the system lacks.
    """

    system: Hamiltonian
    baths: tuple[Bath, ...]
    classical: bool = False
    tolerance: float | None = None
    time_dependence: TimeDependence | None = None

    def __post_init__(self) -> None:
        self.system.check()
        if not self.baths:
            raise ModelError("The model has no bath. Give it one, which may have a coupling of 0.")
        for number, bath in enumerate(self.baths):
            bath.check(f"baths[{number}]", self.modes)
            if isinstance(bath, LossChannel) and bath.classical != self.classical:
                raise ModelError(f"Give baths[{number}] classical={self.classical}, as the model has.")
        if self.time_dependence is not None:
            self.time_dependence.check(self.modes)

    @property
    def modes(self) -> int:
        """The number n of oscillators."""
        return self.system.modes

    @cached_property
    def temperatures(self) -> Array:
        """The baths' temperatures, as energies with the axes (..., bath)."""
        return stack([bath.temperature for bath in self.baths])

    @property
    def noise_temperature(self) -> Array:
        """The scale (...) of the thermal noise: the highest temperature, or n̄ω on a lossy mode if higher."""
        hottest = self.temperatures.max(axis=-1)
        for bath in self.baths:
            if isinstance(bath, LossChannel):
                frequencies = self.system.site_frequencies[..., bath.support % self.modes]
                hottest = np.maximum(hottest, (bath.occupation * frequencies).max(axis=-1))
        return np.asarray(hottest)

    @cached_property
    def batch_shape(self) -> tuple[int, ...]:
        """The shape of the batch. Temperatures are left out, because they do not move the poles."""
        parts = (self.system, *self.baths, self.time_dependence)
        return broadcast_shapes(*(part.batch_shape for part in parts if part is not None))

    @property
    def drive(self) -> PeriodicDrive | None:
        """The periodic drive, if there is one."""
        return self.time_dependence if isinstance(self.time_dependence, PeriodicDrive) else None

    @property
    def protocol(self) -> Protocol | None:
        """The protocol, if there is one. The baths then hold their full couplings, those at λ = 1."""
        return self.time_dependence if isinstance(self.time_dependence, Protocol) else None

    def with_decomposed(self, baths: tuple[Bath, ...]) -> "Model":
        """Return this model with its `baths` decomposed into exponentials, and otherwise unchanged.

        The copy keeps the cached properties, such as the free motions, which `replace` would work out anew.
        So none of them may depend on the baths' `exponentials`.
        """
        model = object.__new__(Model)
        vars(model).update(vars(self), baths=baths)
        return model

    def frozen_at(self, stroke: int, share: float | Array) -> "Model":
        """Return the static model at the elapsed `share` of one stroke of the protocol.

        Its M is changed, and each bath is scaled by the square of its switch. Any force is left out. Several
        shares (node) give the batch a new first axis.
        """
        assert self.protocol is not None
        controls = self.protocol.controls(stroke, np.array(share, float, ndmin=1))

        def by_share(values: Array, core: int) -> Array:
            values = np.moveaxis(np.array(values, ndmin=len(self.batch_shape) + core), -core, 0)
            return values if np.ndim(share) else values[0]

        change, _, switches = controls.rearranged(by_share)
        system = self.system.changed(change) if change.any() else self.system
        baths = tuple(bath.switched(switches[..., number]) for number, bath in enumerate(self.baths))
        return replace(self, system=system, baths=baths, time_dependence=None)

    def frozen_at_start(self) -> "Model":
        """Return the static model before the first stroke, or before any drive sets in."""
        if self.protocol is not None:
            return self.frozen_at(0, 0.0)
        return self if self.time_dependence is None else replace(self, time_dependence=None)

    @cached_property
    def is_mechanical(self) -> bool:
        """Tell whether M = diag(V, Ω) and the baths touch only positions, as in the paper."""
        return isinstance(self.system, System) and bool(self.support[-1] < self.modes)

    @property
    def mechanical_system(self) -> System:
        """The system as V and Ω, for code that serves only mechanical models."""
        if not (self.is_mechanical and isinstance(self.system, System)):
            raise ModelError("This needs a system given by V and Ω, with baths that touch only positions.")
        return self.system

    @cached_property
    def _hamiltonian(self) -> Hamiltonian:
        """The system in a form whose stiffness matrix spans all that the baths touch."""
        return self.system if self.is_mechanical else self.system.general()

    @cached_property
    def support(self) -> Array:
        """The ascending quadratures that some bath touches. The index u is Q_u, and n + u is P_u."""
        return np.array(sorted({site for bath in self.baths for site in bath.support.tolist()}))

    def _total(self, matrix_of: Callable[[Bath], Array]) -> LocalMatrix:
        """Add up one matrix from each bath, on the support of the whole model."""
        return LocalMatrix.total(
            [LocalMatrix(bath.support, matrix_of(bath)) for bath in self.baths], self.support
        )

    @cached_property
    def phase_space_contacts(self) -> Array:
        """An orthonormal basis B, with the axes (2n, contact), of the directions that baths couple to.

        A chain with a bath on each end has two contacts, however long it is.
        """
        if all(bath.reaches_every_site for bath in self.baths):
            directions = np.eye(len(self.support))
        else:
            directions = range_of([self._total(lambda bath: bath.reach()).matrix])
        basis = np.zeros((2 * self.modes, directions.shape[1]))
        basis[self.support] = directions
        return basis

    @cached_property
    def contacts(self) -> Array:
        """The rows of Q in `phase_space_contacts`, with the axes (mode, contact), in a mechanical model."""
        return self.phase_space_contacts[: self.mechanical_system.modes]

    @cached_property
    def counterterms(self) -> LocalMatrix:
        """The sum of the baths' counter-terms."""
        return self._total(lambda bath: bath.counterterm_matrix())

    @cached_property
    def net_softening(self) -> LocalMatrix:
        """The total static self-energy Σ_α Σ_α(0), less the counter-terms."""
        return self._total(lambda bath: bath.net_softening())

    @property
    def static_precision(self) -> float:
        """The share of a stiffness that counts as none, given how well the baths' Σ(0) are known."""
        return max(bath.static_precision() for bath in self.baths)

    @cached_property
    def with_counterterms(self) -> Hamiltonian:
        """H_S with the counter-terms. It is a `System` if the model is mechanical, and general otherwise."""
        if not any(bath.counterterm for bath in self.baths):
            return self._hamiltonian
        return self._hamiltonian.stiffened(self.counterterms)

    @cached_property
    def _is_stiff(self) -> bool:
        """Tell whether a spring holds every motion at every point, which is the usual case."""
        return self._hamiltonian.is_stiff(self.net_softening, self.static_precision)

    @cached_property
    def free(self) -> FreeMotions:
        """The motions that nothing pins. Only a mechanical model can have any."""
        if self.is_mechanical and not self._is_stiff:
            system = self.mechanical_system
            null = system.null_space(self.net_softening, self.static_precision)
            if null is not None:
                touch = self._total(lambda bath: bath.touch())
                return FreeMotions.among(null, touch, system.frequencies)
        _, inverse_masses = self.system.isolated_oscillators
        return FreeMotions(np.zeros((self.modes, 0)), np.zeros((self.modes, 0)), inverse_masses)

    @cached_property
    def free_motion_count(self) -> Array:
        """The number of free motions at each point, found without storing their shapes."""
        if not self.is_mechanical or self._is_stiff:
            return np.zeros((), int)
        return self.mechanical_system.nullity(self.net_softening, self.static_precision)

    def _free_motions_beyond(self, exponent: float) -> Array:
        """Return the diffusing motions that feel only spectra which fall faster than ω^exponent at ω = 0."""
        omega = _SLOW * self.system.site_frequencies.min() * np.array([0.1, 1])

        def touch(bath: Bath) -> Array:
            if not isinstance(bath, ScalarBath):
                return bath.touch()
            density = bath.spectrum.along_frequency().spectral_density(omega)
            falls_slowly = density[..., 0] * 10 ** (exponent + _EXPONENT_MARGIN) > density[..., 1]
            return np.asarray(bath.touch() * falls_slowly[..., None, None])

        return self.free.unfelt_by(self._total(touch))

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
        """The H_S of `with_counterterms`, with a dark oscillator in place of each undamped free motion."""
        if not self.free.undamped.size:
            return self.with_counterterms
        pinning = LocalMatrix(np.arange(self.modes), self.free.stand_in_potential)
        return self.with_counterterms.stiffened(pinning)

    @cached_property
    def system_for_energies(self) -> Hamiltonian:
        """The H_S whose energy is reported, which is `with_counterterms` unless a motion is free.

        Along a free motion the counter-terms and the interactions would both grow without end, and cancel.
        There they count as the baths' energy, and the system keeps V − Σ_α Σ_α(0).
        """
        if not isinstance(self.with_counterterms, System):
            return self.with_counterterms
        stiffened = self.with_counterterms.dense()
        if not self.free.exist.any():
            return stiffened
        relaxed = self.system.stiffness_matrix - self.net_softening.dense(self.modes)
        potential = np.where(self.free.exist[..., None, None], relaxed, stiffened.potential)
        return DenseSystem(stiffened.frequencies, potential)

    @cached_property
    def friction(self) -> LocalMatrix:
        """The dimensionless matrix Γ in the part iωΓ of the total self-energy, which has no memory."""
        return self._total(lambda bath: bath.friction())

    @property
    def has_loss(self) -> bool:
        """Tell whether some bath is a loss channel. Those touch P, so the model is not mechanical."""
        return any(isinstance(bath, LossChannel) for bath in self.baths)

    @cached_property
    def markovian_drift(self) -> LocalMatrix:
        """The matrix Γ, an energy, by which all the loss channels together add Γx to dx/dt."""
        return self._total(lambda bath: bath.markovian_drift())

    @cached_property
    def markovian_diffusion(self) -> LocalMatrix:
        """The matrix D, an energy, that all the loss channels together add to dW/dt."""
        return self._total(lambda bath: bath.markovian_diffusion())

    @cached_property
    def has_fitted_baths(self) -> bool:
        """Tell whether some bath's response has no exact poles, and so must be fitted."""
        with_memory = (bath for bath in self.baths if not isinstance(bath, LossChannel))
        return any(not isinstance(bath, ScalarBath) or bath.is_fitted for bath in with_memory)

    @property
    def has_quantum_white_noise(self) -> Array:
        """Tell which points have a quantum bath with no cutoff, whose noise diverges."""
        return np.asarray(self.friction.matrix.any(axis=(-2, -1)) & (not self.classical))

    @cached_property
    def diverging(self) -> Array:
        """A mask, which broadcasts to (..., 2n, 2n), of the covariance's elements that have no steady value.

        ⟨QQ⟩ grows along a free motion, and quantum white noise gives ⟨PP⟩ the logarithm of its cutoff.
        Under super-ohmic friction ⟨QQ⟩ grows faster than t, and so ⟨QP⟩ grows too.
        """
        if not (self.free.diffusing.size or self.has_quantum_white_noise.any()):
            return np.zeros((1, 1), bool)
        n, is_diffusing = self.modes, self.free.is_diffusing
        batch = broadcast_shapes(is_diffusing.shape[:-1], self.batch_shape)
        mask = np.zeros((*batch, 2 * n, 2 * n), bool)
        mask[..., :n, :n] = outer(is_diffusing, is_diffusing)
        if self.free.diffusing.size:
            is_superdiffusing = moving_modes(self._free_motions_beyond(1))
            mask[..., :n, n:] = mask[..., n:, :n] = outer(is_superdiffusing, is_superdiffusing)
        if not self.classical:
            # Noise on a quadrature drives its conjugate, which lies n places further on.
            mask |= np.roll(self.friction.dense(2 * n) != 0, n, axis=(-2, -1))
        return mask

    def without_diverging(self, covariance: Array) -> Array:
        """Return a covariance (..., 2n, 2n) with NaN for the elements that have no steady value."""
        return np.where(self.diverging, np.nan, covariance) if self.diverging.any() else covariance

    @cached_property
    def stable(self) -> Array:
        """Tell at each point whether the system withstands the baths that have no counter-term.

        That needs M − Σ_α Σ_α(0) to be positive definite. A mechanical model may also have free motions.
        """
        if self._is_stiff:
            return np.ones(self.batch_shape, bool)
        margin = max([MARGINAL_STIFFNESS, *(bath.softening()[1] for bath in self.baths)])
        softening = self._total(lambda bath: bath.softening()[0])
        return np.asarray(self._hamiltonian.is_stable(softening, margin))

    @cached_property
    def softest_motion(self) -> SoftestMotion:
        """The direction in which the system with its baths is softest, to explain an instability."""
        return self._hamiltonian.softest_motion(self.net_softening)

    def replace_unstable_points(self, stable: Array) -> "Model":
        """Put some stable system at the points that are not `stable`, so that the batch can be solved."""
        if stable.all():
            return self
        return replace(self, system=self._hamiltonian.replace_unstable_points(stable, self.net_softening))
