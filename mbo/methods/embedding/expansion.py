"""The damped motion as a sum over poles, on which the response and the EOM are built.

With memory variables, y = (Q, P, z) obeys ẏ = 𝔸y − 𝔹 Σ_α F_α^B. Each term of exp(𝔸t) then has an
amplitude ξ_a with dξ_a/dt = λ_a ξ_a − kicks_a · BᵀF^B, and (Q, P) = Σ_a shapes_a ξ_a.
"""

from dataclasses import dataclass

import numpy as np

from mbo.methods.embedding.decomposed_model import DecomposedModel
from mbo.methods.embedding.memory import Memory, memory_of
from mbo.model.exponentials import Exponentials, partners
from mbo.model.free_motions import FreeMotions
from mbo.numerics.arrays import Array, blocks, concatenate, diagonal_matrix, max_abs, safe_divide
from mbo.numerics.eigen import exponential_terms

_WEAKLY_DAMPED = 1e-4
_STILL = 1e-40  # of the fastest pole: where the poles at 0 are put, to keep conjugate pairs as pairs


@dataclass(frozen=True)
class Expansion:
    poles: Array  # the eigenvalues of 𝔸; NaN for memory that nothing reads
    exponents: Array  # λ_a: the poles again, or circles around those that meet
    shapes: Array  # (2n, a)
    sources: Array  # (a, 2n): ξ(0) = sources x(0)
    probes: Array  # (contact, a): BᵀQ = probes ξ
    kicks: Array  # (a, contact)
    forces: tuple[Array, ...]  # (contact, a): F_α = F_α^B − B forces[α] ξ
    memory: Array  # (i, a): Re z_i + Im z_i
    condition: Array
    still: Array  # (a): whether the term is a free motion, which diffuses
    free: FreeMotions

    @property
    def weights(self) -> Array:
        """The share of each term that lies in the system and not in a bath."""
        return np.asarray(np.abs(np.einsum("...xa,...ax->...a", self.shapes, self.sources)))

    @property
    def true_poles(self) -> Array:
        """The poles, with an exact 0 for each free motion."""
        rank = np.abs(self.poles).argsort(kind="stable").argsort()
        poles = np.where(rank < self.free.diffusing_count[..., None], 0, self.poles)
        if not self.free.undamped.size:
            return poles
        distance = np.abs(poles.real + 1j * (np.abs(poles.imag) - self.free.stand_in_frequency[..., None]))
        return np.where(distance.argsort().argsort() < 2 * self.free.undamped_count[..., None], 0, poles)

    @property
    def has_circles(self) -> bool:
        return self.exponents.shape[-1] > self.poles.shape[-1]


def expand(network: DecomposedModel, horizon: float = np.inf, comoving: bool = False) -> Expansion:
    """Write the network's motion as a sum over poles, which holds up to the time `horizon`.

    If `comoving`, the position along each free motion is made to decay, as `eom.comoving` explains.
    """
    n, responses, (drift, forces, unscale) = network.modes, network.responses, equations_of_motion(network)
    if comoving:
        drift = drift - _recentring(drift, network.free)
    terms = exponential_terms(drift, 2 * n, horizon)
    stored = terms.right[..., 2 * n :, :] * unscale[..., None]
    shapes = terms.right[..., : 2 * n, :]
    probes = network.contacts.T @ shapes[..., :n, :]
    # In the comoving frame only the velocity still has a term's true shape.
    motions = network.frequencies[..., None] * shapes[..., n:, :] if comoving else shapes[..., :n, :]
    exponents = _refined(terms.exponents, network, responses, motions, network.contacts.T @ motions)
    still = np.abs(exponents).argsort(kind="stable").argsort() < network.free.diffusing_count[..., None]
    still = still & ~terms.encircles_zero[..., None] & (not comoving)
    if still.any():
        at_rest = _STILL * max_abs(exponents)[..., None] * (-1 + 1j * np.sign(exponents.imag))
        exponents = np.where(still, at_rest, exponents)
    count = terms.eigenvalues.shape[-1]
    plain = (terms.exponents[..., :count] == terms.eigenvalues).all(axis=-1, keepdims=True)
    unread = plain & (max_abs(shapes[..., :count].mT) * max_abs(terms.left[..., :count, :]) == 0)
    return Expansion(
        poles=np.where(unread, np.nan, np.where(plain, exponents[..., :count], terms.eigenvalues)),
        exponents=exponents,
        shapes=shapes,
        sources=terms.left,
        probes=probes,
        kicks=terms.left[..., n:] @ network.contacts,
        forces=tuple(force @ terms.right for force in forces),
        memory=stored,
        condition=terms.condition,
        still=still,
        free=network.free,
    )


def _recentring(drift: Array, free: FreeMotions) -> Array:
    """Return rate × F Hᵀ, where the columns of F are the null vectors of 𝔸 and H reads their amplitudes.

    Taking it from 𝔸 moves the poles at 0 to −rate, and changes other eigenvectors only by multiples of F.
    """
    shapes, n = free.diffusing, free.diffusing.shape[-2]
    memory = -np.linalg.solve(drift[..., 2 * n :, 2 * n :], drift[..., 2 * n :, :n] @ shapes)
    null = blocks([[shapes], [np.zeros(shapes.shape)], [memory]])
    dual = blocks(
        [[shapes / free.frequencies[..., None]], [np.zeros((drift.shape[-1] - n, shapes.shape[-1]))]]
    )
    return np.asarray(free.stand_in_frequency[..., None, None] * null @ dual.mT)


def equations_of_motion(network: DecomposedModel) -> tuple[Array, list[Array], Array]:
    """𝔸, the rows f_α (contact, y) with F_α = F_α^B − B f_α y, and the factors that take y's memory to z."""
    memory, n = memory_of(network, network.responses), network.modes
    # Memory is scaled to be read as strongly as it pushes, so that the conditioning is that of the physics.
    strength = np.sqrt(sum(max_abs(force) for force in memory.forces))
    unscale, velocities = safe_divide(1.0, strength), network.contacts.T * network.frequencies[..., None, :]
    forces = [
        concatenate(
            [
                np.zeros((len(network.contacts.T), n)),
                -friction @ velocities if friction.any() else np.zeros(network.contacts.T.shape),
                (force.real - force.imag).mT * unscale[..., None, :],
            ],
            2,
        )
        for force, friction in zip(memory.forces, network.frictions)
    ]
    return _drift(network, memory, strength), forces, unscale


def _drift(network: DecomposedModel, memory: Memory, strength: Array) -> Array:
    """𝔸 in real form: a conjugate pair z, z* is held as Re z + Im z and Re z − Im z."""
    n, count, force = network.modes, memory.rates.shape[-1], memory.total_force
    pushes = network.contacts @ ((force.real - force.imag) * safe_divide(1.0, strength)[..., None]).mT
    reads = strength[..., None] * (memory.reads @ network.contacts.T)
    turning = memory.rates.imag[..., None] * np.eye(count)[partners(memory.rates)]
    friction = network.contacts @ network.friction @ network.contacts.T * network.frequencies[..., None, :]
    return blocks(
        [
            [np.zeros((n, n)), diagonal_matrix(network.frequencies), np.zeros((n, count))],
            [-network.potential, -friction, pushes],
            [reads, np.zeros((count, n)), -diagonal_matrix(memory.rates.real) - turning],
        ]
    )


def load_of(coupling: Array, shapes: Array) -> Array:
    """q†ηq for the shape q of each term, which is a column of `shapes`."""
    return np.asarray((shapes.conj() * (coupling @ shapes)).real.sum(axis=-2))


def _refined(
    exponents: Array, network: DecomposedModel, responses: list[Exponentials], shapes: Array, probes: Array
) -> Array:
    """Take the decay of narrow poles from their energy balance, Im q†χ̂(λ)⁻¹q = 0.

    An eigensolver finds Re λ to 1e-16 of |λ|, which leaves few digits at the band edge of a long chain.
    """
    narrow = np.abs(exponents.real) < _WEAKLY_DAMPED * np.abs(exponents.imag)
    if not narrow.any():
        return exponents
    at = np.where(narrow, exponents, max_abs(exponents)[..., None])
    mass = (np.abs(shapes) ** 2 / network.frequencies[..., None]).sum(axis=-2)
    balance, slope = (at**2).imag * mass, 2 * at.imag * mass
    drag = load_of(network.friction, probes)
    balance = balance + drag * at.imag
    for coupling, response in zip(network.couplings, responses):
        load = load_of(coupling, probes)
        inverse = safe_divide(1.0, at[..., None] + response.rates[..., None, :])
        balance = balance - load * response.sum_terms(inverse).imag
        slope = slope + load * response.sum_terms(inverse**2).imag
    step = safe_divide(balance, slope)
    return exponents - np.where(narrow & (np.abs(step) < 1e-12 * max_abs(exponents)[..., None]), step, 0)
