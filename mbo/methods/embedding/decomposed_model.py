"""A model whose baths are sums of exponentials between its contacts, which is how EOM and DIF take it.

Each *part* α of a bath has one coupling matrix η_α, and scalar functions of time that multiply it: the
response φ_α(t) and the noise r_α(t) of the paper's Eq. (36). White friction adds −sΓ_α to the Laplace
transform φ̂_α(s). The parts act as baths of their own, and `by_bath` adds up what they contribute.

A loss channel is one part. Its coupling is the diffusion D, its noise is δ(t), and in place of a response it
has a Markovian drift.

The *contacts* are an orthonormal basis of the directions that baths couple to. A *free motion* is a zero
mode, which no spring holds. A model is *mechanical* if H_S = ½ PᵀΩP + ½ QᵀVQ with a diagonal Ω, and its baths
couple only to Q. DIF is the discrete imaginary-frequency method. EOM stands for the equations of motion.
Equation numbers are those of the paper by Tong and others that docs/method.md cites.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from math import prod

import numpy as np

from mbo.errors import ModelError
from mbo.methods.embedding.shared_rates import on_shared_rates
from mbo.model import Model
from mbo.model.bath import Bath, CorrelationPart
from mbo.model.exponentials import Decomposition, Exponentials
from mbo.model.free_motions import FreeMotions
from mbo.model.hamiltonian import Hamiltonian, LocalMatrix
from mbo.model.loss import LossChannel
from mbo.model.system import DenseSystem, System
from mbo.numerics.arrays import Array, broadcast_shapes

_SOFT = 1e-2  # With less than this share of its stiffness left, a motion magnifies a fit's error 100 times.
_MANY_SYSTEMS = 8  # Sharing the rates of a noise pays once so many systems use them.
# The noise δ(t) is the limit of (γ/2) exp(−γ|t|). At this rate γ the two differ by far less than rounding.
_WHITE_RATE = 1e40
_MARKOVIAN = Decomposition(
    response=Exponentials(np.zeros(0, complex), np.zeros(0, complex)),
    noise=Exponentials(np.array([_WHITE_RATE + 0j]), np.array([_WHITE_RATE / 2 + 0j])),
    response_error=np.zeros(()),
    noise_error=np.zeros(()),
    peak=np.ones(()),
)


def parts_of(bath: Bath) -> tuple[CorrelationPart, ...]:
    """Return the parts of a bath's correlation function. A loss channel has one, which is white noise."""
    if isinstance(bath, LossChannel):
        return (CorrelationPart(bath.markovian_diffusion(), _MARKOVIAN),)
    return bath.exponentials


def symplectic_product(matrices: Array) -> Array:
    """Return σ times matrices with the axes (..., 2n, column), where σ = [[0, 1], [−1, 0]] in blocks."""
    n = matrices.shape[-2] // 2
    return np.concatenate([matrices[..., n:, :], -matrices[..., :n, :]], axis=-2)


@dataclass(frozen=True)
class DecomposedModel:
    """A model without its time dependence, in the form that the Markovian embedding needs.

    Attributes
    ----------
    hamiltonian
        H_S with the counter-terms, and with stand-in oscillators in place of the undamped free motions.
    phase_space_contacts : (2n, contact)
        The orthonormal basis C of the directions that baths couple to. It has no batch.
    couplings : tuple of (..., contact, contact2)
        The coupling η_α of each part, an energy.
    decompositions
        The response and the noise of each part, per unit coupling.
    first_parts
        The index of each bath's first part.
    free
        The motions that nothing pins.
    markovian_drifts : dict of (..., contact, contact2)
        The drift CᵀΓC of each part that is a loss channel, by the index of that part.
    """

    hamiltonian: Hamiltonian
    phase_space_contacts: Array
    couplings: tuple[Array, ...]
    decompositions: tuple[Decomposition, ...]
    first_parts: tuple[int, ...]
    free: FreeMotions
    markovian_drifts: dict[int, Array] = field(default_factory=dict)

    @classmethod
    def of(cls, model: Model) -> "DecomposedModel":
        """Bring a model into this form, or raise a ValueError if the embedding cannot hold a bath of it."""
        _check_baths(model)
        contacts, hamiltonian = model.phase_space_contacts, model.with_free_modes_pinned
        parts = [(contacts[bath.support], part) for bath in model.baths for part in parts_of(bath)]
        counts = [len(parts_of(bath)) for bath in model.baths]
        first_parts = tuple(sum(counts[:number]) for number in range(len(counts)))
        decomposed = cls(
            hamiltonian.dense() if isinstance(hamiltonian, System) else hamiltonian,
            contacts,
            tuple(basis.T @ part.coupling @ basis for basis, part in parts),
            tuple(part.decomposition for _, part in parts),
            first_parts,
            model.free,
            {
                part: contacts[bath.support].T @ bath.markovian_drift() @ contacts[bath.support]
                for part, bath in zip(first_parts, model.baths)
                if isinstance(bath, LossChannel)
            },
        )
        return decomposed._with_exact_static_stiffness(model)

    def _with_exact_static_stiffness(self, model: Model) -> "DecomposedModel":
        """Give H_S the same error as the decomposed Σ(0), where that would pin or upset a soft motion."""
        is_soft = self.free.exist
        if not (is_soft.any() or model.has_fitted_baths):
            return self
        exact = LocalMatrix.total([model.net_softening, model.counterterms], model.support)
        if model.has_fitted_baths:
            is_soft = model.with_counterterms.softest(exact) < _SOFT
        if not is_soft.any():
            return self
        stiffness = self.hamiltonian.stiffness_matrix
        size = stiffness.shape[-1]
        contacts = self.phase_space_contacts[:size]
        error = (contacts @ sum(self.statics) @ contacts.T - exact.dense(size)) * is_soft[..., None, None]
        if self.free.diffusing.size:  # Rounding in the exact Σ(0) leaves a weak pin too.
            shapes = self.free.diffusing
            dual = shapes / self.frequencies[..., None]
            error = error - dual @ (shapes.mT @ (stiffness - exact.dense(size)) @ shapes) @ dual.mT
        return replace(self, hamiltonian=self.hamiltonian.stiffened(LocalMatrix(np.arange(size), error)))

    @property
    def modes(self) -> int:
        """The number n of oscillators."""
        return self.hamiltonian.modes

    @property
    def system(self) -> DenseSystem:
        """The Hamiltonian as V and Ω, for code that serves only mechanical models."""
        if not isinstance(self.hamiltonian, DenseSystem):
            raise ValueError("This needs a system given by V and Ω, with baths that touch only positions.")
        return self.hamiltonian

    @property
    def frequencies(self) -> Array:
        """The diagonal Ω of a mechanical model, with the axes (..., mode)."""
        return self.system.frequencies

    @property
    def contacts(self) -> Array:
        """The contacts of a mechanical model, which touch only Q, with the axes (mode, contact)."""
        return self.phase_space_contacts[: self.system.modes]

    @cached_property
    def force_directions(self) -> Array:
        """The matrix σC, with the axes (2n, contact), by which forces on the contacts enter dx/dt."""
        return symplectic_product(self.phase_space_contacts)

    @cached_property
    def commutator(self) -> Array:
        """The matrix CᵀσC = −i[q, qᵀ] of the coordinates q = Cᵀx. It vanishes if baths touch only Q."""
        return np.asarray(self.phase_space_contacts.T @ self.force_directions)

    @property
    def responses(self) -> list[Exponentials]:
        """The response φ_α(t) of each part, per unit coupling."""
        return [part.response for part in self.decompositions]

    @property
    def noises(self) -> list[Exponentials]:
        """The noise r_α(t) of each part, per unit coupling."""
        return [part.noise for part in self.decompositions]

    @cached_property
    def steady_noises(self) -> list[Exponentials]:
        """The noises, on shared rates wherever many systems meet the same sweep of temperatures."""
        of_couplings = (coupling.shape[:-2] for coupling in self.couplings)
        systems = broadcast_shapes(self.hamiltonian.batch_shape, *of_couplings)

        def meets_many(noise: Exponentials) -> bool:
            sweep = noise.rates.shape[:-1]
            is_grid = prod(broadcast_shapes(systems, sweep)) == prod(systems) * prod(sweep)
            return is_grid and prod(systems) >= _MANY_SYSTEMS

        return [on_shared_rates(noise) if meets_many(noise) else noise for noise in self.noises]

    @cached_property
    def statics(self) -> list[Array]:
        """The static self-energy η_α φ̂_α(0) of each part, with the axes (..., contact, contact2)."""
        return [
            coupling * (response.amplitudes / response.rates).sum(axis=-1).real[..., None, None]
            for coupling, response in zip(self.couplings, self.responses)
        ]

    @cached_property
    def frictions(self) -> list[Array]:
        """The white friction Γ_α of each part, which adds Γ_α dq/dt to F_α: (..., contact, contact2)."""
        zero = np.zeros(self.commutator.shape)  # It has no batch, so that it adds no axes to 𝔸.
        return [
            coupling * part.friction[..., None, None] if part.friction.any() else zero
            for coupling, part in zip(self.couplings, self.decompositions)
        ]

    @cached_property
    def friction(self) -> Array:
        """The white friction of all parts together."""
        return np.asarray(sum(self.frictions))

    @cached_property
    def is_white(self) -> list[bool]:
        """Tell which parts of the baths have no memory, as white friction and a loss channel have none."""
        return [
            number in self.markovian_drifts or bool(part.friction.any())
            for number, part in enumerate(self.decompositions)
        ]

    @property
    def markovian_drift(self) -> Array:
        """The drift Γ of all loss channels together, with the axes (..., 2n, 2n)."""
        contacts = self.phase_space_contacts
        return np.asarray(contacts @ sum(self.markovian_drifts.values(), 0 * self.commutator) @ contacts.T)

    def by_bath(self, values: Array, axis: int = -1) -> Array:
        """Sum `values` over the parts of each bath, which lie along `axis`."""
        if len(self.first_parts) == len(self.couplings):
            return values
        return np.asarray(np.add.reduceat(values, self.first_parts, axis))

    def in_units_of(self, frequency: float) -> "DecomposedModel":
        """Return the same mechanical model with every energy divided by `frequency`."""
        root, frequencies = np.sqrt(frequency), self.frequencies / frequency
        return replace(
            self,
            hamiltonian=DenseSystem(frequencies, self.system.potential / frequency),
            free=FreeMotions(self.free.diffusing / root, self.free.undamped / root, frequencies),
            couplings=tuple(coupling / frequency for coupling in self.couplings),
            decompositions=tuple(
                replace(
                    part,
                    response=part.response.in_units_of(frequency),
                    noise=part.noise.in_units_of(frequency),
                    friction=part.friction * frequency,
                )
                for part in self.decompositions
            ),
        )


def _check_baths(model: Model) -> None:
    n = model.modes
    for number, bath in enumerate(model.baths, 1):
        if not parts_of(bath):
            raise ValueError(f"bath {number} has no exponentials, which EOM and DIF need.")
        # White friction follows dq/dt, which would then hold the noise and the friction themselves.
        if bath.friction().any() and np.isin((bath.support + n) % (2 * n), model.support).any():
            raise ModelError(
                f"bath {number} has white friction on a mode whose Q and P are both coupled to baths. "
                "Give its spectrum a cutoff."
            )
