"""The damped motion as a sum over poles, on which the response and the EOM are built.

The system and its memory variables obey dy/dt = 𝔸y + σC Σ_α F_α^B (see memory.py). Each term of exp(𝔸t) then
has an amplitude ξ_a, and

    dξ_a/dt = λ_a ξ_a + b_a · Σ_α F_α^B,        x = (Q, P) = Σ_a shapes_a ξ_a.

The *contacts* are an orthonormal basis of the directions that baths couple to. A *free motion* is a zero
mode, which no spring holds. A model is *mechanical* if H_S = ½ PᵀΩP + ½ QᵀVQ with a diagonal Ω, and its baths
couple only to Q. EOM stands for the equations of motion.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mbo.methods.embedding.decomposed_model import DecomposedModel, symplectic_product
from mbo.methods.embedding.memory import equations_of_motion
from mbo.model.free_motions import FreeMotions
from mbo.numerics.arrays import Array, blocks, max_abs, merge_axes, safe_divide, stack
from mbo.numerics.eigen import exponential_terms, growing_terms
from mbo.numerics.mixed_products import real_times

_WEAKLY_DAMPED = 1e-4  # A decay rate below this share of the frequency has lost four digits, and is refined.
_LARGEST_REFINEMENT = 1e-12  # A step above this share of the fastest pole corrects no rounding error.
_AT_REST = 1e-40  # Poles at 0 are put at this share of the fastest one, to keep conjugate pairs as pairs.


@dataclass(frozen=True)
class Expansion:
    """The terms of exp(𝔸t), which the axis a counts. Conjugate terms are adjacent.

    Attributes
    ----------
    eigenvalues : (..., y)
        The eigenvalues of 𝔸, as the eigensolver found them.
    is_simple : (...)
        Whether each eigenvalue is a term of its own.
    exponents : (..., a)
        The λ_a. These are the poles again, or circles of points around those that meet.
    shapes : (..., 2n, a)
        The rows that give x from the amplitudes.
    sources : (..., a, 2n)
        The rows that give the initial amplitudes, ξ(0) = sources x(0).
    contact_shapes, contact_velocities : (..., contact, a)
        The rows that give q = Cᵀx, and dq/dt without the noise. A free motion has no velocity.
    noise_inputs : (..., a, contact)
        The vectors b_a = sources_a σC.
    memory_forces : (..., part, contact, a)
        The rows f_α with F_α = F_α^B − f_α ξ, for each part of a bath.
    memory : (..., i, a)
        The rows that give Re z_i + Im z_i of the memory variables.
    condition : (...)
        The largest element of any term. Second moments lose its square to rounding.
    is_free : (..., a)
        Whether the term is a free motion, which diffuses.
    free
        The model's free motions.
    """

    eigenvalues: Array
    is_simple: Array
    exponents: Array
    shapes: Array
    sources: Array
    contact_shapes: Array
    contact_velocities: Array
    noise_inputs: Array
    memory_forces: Array
    memory: Array
    condition: Array
    is_free: Array
    free: FreeMotions

    @cached_property
    def poles(self) -> Array:
        """The eigenvalues (..., y) with their refined decay, and NaN for memory that nothing reads."""
        count = self.eigenvalues.shape[-1]
        is_read = self.shapes[..., :count].any(axis=-2) & self.sources[..., :count, :].any(axis=-1)
        refined = np.where(is_read, self.exponents[..., :count], np.nan)
        return np.where(self.is_simple[..., None], refined, self.eigenvalues)

    @cached_property
    def weights(self) -> Array:
        """The share of each term that lies in the system and not in a bath."""
        return np.asarray(np.abs((self.shapes.mT * self.sources).sum(axis=-1)))

    @property
    def true_poles(self) -> Array:
        """The poles, with an exact 0 for each free motion and for each pole of a stand-in oscillator."""
        rank = np.abs(self.poles).argsort(kind="stable").argsort()
        poles = np.where(rank < self.free.diffusing_count[..., None], 0, self.poles)
        if not self.free.undamped.size:
            return poles
        distance = np.abs(poles.real + 1j * (np.abs(poles.imag) - self.free.stand_in_frequency[..., None]))
        return np.where(distance.argsort().argsort() < 2 * self.free.undamped_count[..., None], 0, poles)

    @property
    def has_circles(self) -> bool:
        """Tell whether a circle of poles stands in for poles that meet, anywhere in the batch."""
        return self.exponents.shape[-1] > self.eigenvalues.shape[-1]


def expand(
    decomposed: DecomposedModel, horizon: float = np.inf, comoving: bool = False, may_grow: bool = False
) -> Expansion:
    """Write a model's motion as a sum over poles.

    Parameters
    ----------
    decomposed
        The model, with its baths as sums of exponentials.
    horizon
        The last time at which the sum must hold. A finite one serves motions that coast (see epochs.py).
    comoving
        Whether the position along each free motion is made to decay, as eom/comoving.py explains.
    may_grow
        Whether the model may be unstable, or at a threshold. The horizon must then be finite.
    """
    equations, free = equations_of_motion(decomposed), decomposed.free
    drift, contacts, size = equations.drift, decomposed.phase_space_contacts, 2 * decomposed.modes
    terms_of = growing_terms if may_grow else exponential_terms
    terms = terms_of(drift - _recentring(drift, free) if comoving else drift, size, horizon)
    shapes = terms.right[..., :size, :]
    # In the comoving frame only dx/dt still has a term's true shape.
    true_shapes = drift[..., :size, :] @ terms.right if comoving else shapes
    exponents = _with_refined_decay(terms.exponents, decomposed, true_shapes)
    is_free = np.zeros(exponents.shape, bool)
    velocities = real_times(contacts.T @ drift[..., :size, :], terms.right)
    if free.diffusing.size and not comoving:
        is_free = np.abs(exponents).argsort(kind="stable").argsort() < free.diffusing_count[..., None]
        is_free = is_free & ~terms.encircles_zero[..., None]
        velocities = velocities * ~is_free[..., None, :]
        at_rest = _AT_REST * max_abs(exponents)[..., None] * (-1 + 1j * np.sign(exponents.imag))
        exponents = np.where(is_free, at_rest, exponents)
    return Expansion(
        eigenvalues=terms.eigenvalues,
        is_simple=(terms.exponents[..., : drift.shape[-1]] == terms.eigenvalues).all(axis=-1),
        exponents=exponents,
        shapes=shapes,
        sources=terms.left,
        contact_shapes=real_times(contacts.T, shapes),
        contact_velocities=velocities,
        noise_inputs=terms.left @ decomposed.force_directions,
        memory_forces=for_each_part(stack(equations.memory_forces, -3), terms.right),
        memory=terms.right[..., size:, :] * equations.memory_units[..., None],
        condition=terms.condition,
        is_free=is_free,
        free=free,
    )


def _recentring(drift: Array, free: FreeMotions) -> Array:
    """Return rate × F Hᵀ, where the columns of F are the null vectors of 𝔸 and H reads their amplitudes.

    Taking it from 𝔸 moves the poles at 0 to −rate, and changes other eigenvectors only by multiples of F.
    """
    shapes, n = free.diffusing, free.diffusing.shape[-2]
    memory = -np.linalg.solve(drift[..., 2 * n :, 2 * n :], drift[..., 2 * n :, :n] @ shapes)
    null = blocks([[shapes], [np.zeros(shapes.shape)], [memory]])
    dual = blocks([[shapes / free.frequencies[..., None]], [np.zeros(null[..., n:, :].shape[-2:])]])
    return np.asarray(free.stand_in_frequency[..., None, None] * null @ dual.mT)


def for_each_part(matrices: Array, right: Array) -> Array:
    """Multiply matrices (..., part, m, k) by one (..., k, n), as one product for all the parts."""
    rows = merge_axes(matrices, 2, 1)
    product = rows @ right if rows.dtype == complex else real_times(rows, right)
    return product.reshape(*product.shape[:-2], *matrices.shape[-3:-1], right.shape[-1])


def along_shapes(matrix: Array, shapes: Array) -> Array:
    """Return q†Aq for a real symmetric matrix A and each column q of `shapes`, with the axes (..., a)."""
    return np.asarray((shapes.conj() * (matrix @ shapes)).real.sum(axis=-2))


def symplectic_norms(shapes: Array) -> Array:
    """Return Im x†σx for each column x of `shapes`. For a mechanical mode it is 2 Im λ × Q†Ω⁻¹Q."""
    positions, momenta = np.split(shapes, 2, axis=-2)
    return np.asarray(2 * (positions.conj() * momenta).imag.sum(axis=-2))


def _with_refined_decay(exponents: Array, decomposed: DecomposedModel, shapes: Array) -> Array:
    """Take the decay of narrow poles from their energy balance.

    That is the imaginary part of

        x†[M + σ(λ − Γ) − Σ_α C η_α φ̂_α(λ) Cᵀ]x = 0.

    An eigensolver finds Re λ to 1e-16 of |λ|, which leaves few digits at the band edge of a long chain. One
    step of Newton's method on the balance restores them.
    """
    is_narrow = np.abs(exponents.real) < _WEAKLY_DAMPED * np.abs(exponents.imag)
    if not is_narrow.any():
        return exponents
    fastest = max_abs(exponents)[..., None]
    poles = np.where(is_narrow, exponents, fastest)  # The other terms get a value that meets no rate.
    on_contacts, slope = decomposed.phase_space_contacts.T @ shapes, symplectic_norms(shapes)
    balance = poles.real * slope + poles.imag * along_shapes(decomposed.friction, on_contacts)
    if decomposed.markovian_drifts:
        lost = symplectic_product(decomposed.markovian_drift @ shapes)
        balance = balance - (shapes.conj() * lost).imag.sum(axis=-2)
    for coupling, response in zip(decomposed.couplings, decomposed.responses):
        strength = along_shapes(coupling, on_contacts)
        inverse = safe_divide(1.0, poles[..., None] + response.rates[..., None, :])
        balance = balance - strength * response.sum_terms(inverse).imag
        slope = slope + strength * response.sum_terms(inverse**2).imag
    step = safe_divide(balance, slope)
    return exponents - np.where(is_narrow & (np.abs(step) < _LARGEST_REFINEMENT * fastest), step, 0)
