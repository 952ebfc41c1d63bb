"""Any quadratic Hamiltonian, H_S = ½ xᵀMx in the quadratures x = (Q_1…Q_n, P_1…P_n).

The quadratures are dimensionless, with [x_a, x_b] = iσ_ab, so M is an energy. The paper's Eq. (1) is the
special case M = diag(V, Ω), which `mbo.model.system` holds.

Equation numbers are those of the paper by Tong and others that docs/method.md cites.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mbo.errors import ModelError
from mbo.model.validation import require_real_symmetric
from mbo.numerics.arrays import (
    Array,
    broadcast_shapes,
    concatenate,
    diagonal,
    diagonal_matrix,
    max_abs,
    outer,
    safe_divide,
)

# A stiffness below this share of the diagonal counts as none. It is some hundreds of rounding errors, which
# is what an eigenvalue of a large matrix can carry.
MARGINAL_STIFFNESS = 1e-13


@dataclass(frozen=True)
class LocalMatrix:
    """A matrix that vanishes outside a few quadratures.

    Attributes
    ----------
    support : (site)
        The ascending indices of those quadratures. The index u is Q_u, and n + u is P_u.
    matrix : (..., site, site2)
        The elements between them.
    """

    support: Array
    matrix: Array

    @classmethod
    def total(cls, parts: list["LocalMatrix"], support: Array) -> "LocalMatrix":
        """Add up real matrices on a `support` that holds all of theirs."""
        batch = broadcast_shapes(*[part.matrix.shape[:-2] for part in parts])
        matrix = np.zeros((*batch, len(support), len(support)))
        for part in parts:
            if len(part.support) == len(support):
                matrix += part.matrix
            else:
                where = support.searchsorted(part.support)
                matrix[..., where[:, None], where] += part.matrix
        return cls(support, matrix)

    def __neg__(self) -> "LocalMatrix":
        return LocalMatrix(self.support, -self.matrix)

    def dense(self, size: int) -> Array:
        """Return the matrix in full, with the axes (..., size, size)."""
        return LocalMatrix.total([self], np.arange(size)).matrix


@dataclass(frozen=True)
class SoftestMotion:
    """The unit direction in which a model is softest, from which an error message explains an instability.

    Attributes
    ----------
    mode : (...)
        The mode that moves most, counted from 1.
    stiffness, softening : (...)
        The system's stiffness along the direction, and what the baths take from it. Both are energies.
    """

    mode: Array
    stiffness: Array
    softening: Array

    @property
    def without_baths(self) -> Array:
        """Tell where the system has no stiffness along this direction even without baths."""
        return self.stiffness <= MARGINAL_STIFFNESS * np.abs(self.softening)


class Hamiltonian(ABC):
    """The system's Hamiltonian, H_S = ½ xᵀMx.

    Stability is judged on the *stiffness matrix* K, the block of M that the baths can soften. In general
    that is all of M, and for a `System` it is V.
    """

    @property
    def modes(self) -> int:
        """The number n of oscillators."""
        return self.matrix.shape[-1] // 2

    @property
    def batch_shape(self) -> tuple[int, ...]:
        """The shape of the batch of Hamiltonians."""
        return self.matrix.shape[:-2]

    @property
    @abstractmethod
    def matrix(self) -> Array:
        """The real symmetric matrix M, with the axes (..., 2n, 2n)."""

    @property
    @abstractmethod
    def isolated_oscillators(self) -> tuple[Array, Array]:
        """The positive coefficients (..., mode) of ½Q_u² and ½P_u² that define each mode's Fock basis."""

    @property
    def isolated_diagonal(self) -> Array:
        """The diagonal (..., 2n) of M for the isolated oscillators. A detuning in it has either sign."""
        return concatenate(list(self.isolated_oscillators))

    @property
    def inverse_masses(self) -> Array:
        """The positive coefficients Ω_u (..., mode) of ½P_u² in the isolated oscillators."""
        return self.isolated_oscillators[1]

    @property
    def stiffness_matrix(self) -> Array:
        """The matrix K in full."""
        return self.matrix

    @abstractmethod
    def check(self) -> None:
        """Raise a ModelError unless the arrays are real, symmetric and of matching shapes."""

    @abstractmethod
    def stiffened(self, added: LocalMatrix) -> "Hamiltonian":
        """Return the Hamiltonian with a matrix added to K."""

    @abstractmethod
    def is_stable(self, softening: LocalMatrix, margin: float) -> Array:
        """Tell at each point whether the system stays bound when the baths lower K by `softening`.

        A stiffness within the share `margin` of the diagonal counts as zero.
        """

    @abstractmethod
    def replace_unstable_points(self, stable: Array, softening: LocalMatrix) -> "Hamiltonian":
        """Put a Hamiltonian that withstands `softening` at the points that are not `stable`."""

    @property
    def diagonal(self) -> Array:
        """The diagonal of K."""
        return diagonal(self.stiffness_matrix)

    @cached_property
    def site_frequencies(self) -> Array:
        """The frequencies (..., mode) of the isolated oscillators, which are positive and set the scales."""
        stiffness, inverse_mass = self.isolated_oscillators
        return np.asarray(np.sqrt(inverse_mass * stiffness))

    @property
    def fock_scale(self) -> Array:
        """The factors (..., 2n) in x = scale × x′, where x′ has variance ½ in the isolated ground state."""
        stiffness, inverse_mass = self.isolated_oscillators
        length = (inverse_mass / stiffness) ** 0.25
        return np.concatenate([length, 1 / length], axis=-1)

    def energy(self, moments: Array) -> Array:
        """Return ⟨H_S⟩ = ½ tr(M X), from the symmetrised second moments X with the axes (..., 2n, 2n).

        A moment that M does not weigh is left out, so it may be NaN.
        """
        matrix = self.matrix
        doubled = np.einsum("...ij,...ij->...", matrix, moments)
        if np.isnan(doubled).any():
            doubled = np.einsum("...ij,...ij->...", matrix, np.where(matrix != 0, moments, 0))
        return np.asarray(doubled / 2)

    def general(self) -> "GeneralHamiltonian":
        """Return the same Hamiltonian with M in full."""
        return GeneralHamiltonian(self.matrix, self.isolated_diagonal)

    def changed(self, change: Array) -> "Hamiltonian":
        """Return the Hamiltonian with a matrix (..., 2n, 2n) added to M."""
        return GeneralHamiltonian(self.matrix + change, self.isolated_diagonal + diagonal(change))

    def times(self, vectors: Array) -> Array:
        """Multiply the columns of `vectors` by K."""
        return np.asarray(self.stiffness_matrix @ vectors)

    def is_stiff(self, softening: LocalMatrix, margin: float) -> bool:
        """Tell whether `softest` exceeds `margin` at all points. A Cholesky factor shows that far sooner."""
        scaled, scale = self._scaled(softening)
        try:
            np.linalg.cholesky(scaled - margin * np.eye(scale.shape[-1]))
        except np.linalg.LinAlgError:
            return False
        return True

    def softest(self, softening: LocalMatrix) -> Array:
        """Return the lowest eigenvalue of K − softening, scaled so that K has a unit diagonal."""
        return np.asarray(np.linalg.eigvalsh(self._scaled(softening)[0])[..., 0])

    def softest_direction(self, softening: LocalMatrix) -> Array:
        """Return the direction that belongs to `softest`, with any length."""
        scaled, scale = self._scaled(softening)
        return np.asarray(np.linalg.eigh(scaled)[1][..., 0] * scale)

    def softest_motion(self, softening: LocalMatrix) -> SoftestMotion:
        """Describe the softest direction of K − softening."""
        direction = self.softest_direction(softening)
        direction /= np.linalg.norm(direction, axis=-1, keepdims=True)
        stiffness = (direction * self.times(direction[..., None])[..., 0]).sum(axis=-1)
        is_rounding = np.abs(stiffness) < 10 * MARGINAL_STIFFNESS * max_abs(self.diagonal)
        on_sites = direction[..., softening.support]
        loss = (softening.matrix * outer(on_sites, on_sites)).sum(axis=(-2, -1))
        # Rounding the amplitudes makes the first of several equivalent modes the one that is named.
        mode = np.abs(direction).round(9).argmax(axis=-1) % self.modes + 1
        return SoftestMotion(mode, np.where(is_rounding, 0, stiffness), loss)

    def _scaled(self, softening: LocalMatrix) -> tuple[Array, Array]:
        """Return K − softening, scaled so that soft and stiff modes are judged alike, and the scale."""
        scale = safe_divide(1.0, np.sqrt(np.abs(self.diagonal)), 1.0)
        softened = self.stiffness_matrix - softening.dense(scale.shape[-1])
        return softened * outer(scale, scale), scale


@dataclass(frozen=True, eq=False)
class GeneralHamiltonian(Hamiltonian):
    """A Hamiltonian with any real symmetric M.

    Attributes
    ----------
    coefficients : (..., 2n, 2n)
        The matrix M.
    uncoupled : (..., 2n) or None
        The diagonal of M before any pairing or magnetic field was added, which defines the isolated
        oscillators. By default it is the diagonal of M as it stands.
    """

    coefficients: Array
    uncoupled: Array | None = None

    @property
    def isolated_diagonal(self) -> Array:
        """The diagonal (..., 2n) of M for the isolated oscillators. A detuning in it has either sign."""
        return self.diagonal if self.uncoupled is None else self.uncoupled

    @property
    def matrix(self) -> Array:
        """The real symmetric matrix M, with the axes (..., 2n, 2n)."""
        return self.coefficients

    @cached_property
    def isolated_oscillators(self) -> tuple[Array, Array]:
        """The sizes of `isolated_diagonal` on Q and on P. For a zero, the other or M's size stands in."""
        sizes, n = np.abs(self.isolated_diagonal), self.modes
        on_q, on_p, size = sizes[..., :n], sizes[..., n:], max_abs(self.coefficients, 2)[..., None]
        # A detuning that is swept through 0 can miss it by rounding, and must not set the scales then.
        has_scale = on_q + on_p > MARGINAL_STIFFNESS * size
        stand_in = np.where(has_scale, on_q + on_p, np.where(size > 0, size, 1.0))
        stiffness = np.where(has_scale & (on_q > 0), on_q, stand_in)
        inverse_mass = np.where(has_scale & (on_p > 0), on_p, stand_in)
        return stiffness, inverse_mass

    def check(self) -> None:
        """Raise a ModelError unless M is real, symmetric and of even order."""
        shape = self.coefficients.shape
        if len(shape) < 2 or shape[-1] % 2 or not shape[-1]:
            raise ModelError(f"The matrix M has the shape {shape}. Give it 2n rows and columns for n modes.")
        require_real_symmetric("The matrix M", self.coefficients, 2 * self.modes)

    def stiffened(self, added: LocalMatrix) -> "GeneralHamiltonian":
        """Return the Hamiltonian with a matrix added to M."""
        matrix = added.dense(2 * self.modes)
        return GeneralHamiltonian(self.coefficients + matrix, self.isolated_diagonal + diagonal(matrix))

    def is_stable(self, softening: LocalMatrix, margin: float) -> Array:
        """Tell whether M − softening is positive definite, so that the total energy has a minimum.

        That is sufficient for stability. An indefinite M, as in a rotating frame, can be stable too, but
        only the eigenvalues of the drift show it.
        """
        return self.softest(softening) > margin

    def replace_unstable_points(self, stable: Array, softening: LocalMatrix) -> "GeneralHamiltonian":
        """Put uncoupled oscillators of distinct frequencies at the points that are not `stable`."""
        frequencies = np.tile(self.site_frequencies * np.linspace(1, 1.5, self.modes), 2)
        stand_in = diagonal_matrix(frequencies) + softening.dense(2 * self.modes)
        return GeneralHamiltonian(
            np.where(stable[..., None, None], self.coefficients, stand_in),
            np.where(stable[..., None], self.isolated_diagonal, frequencies),
        )
