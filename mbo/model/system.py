"""The mechanical Hamiltonian, H_S = ½ PᵀΩP + ½ QᵀVQ, which is the paper's Eq. (1) in dimensionless Q and P.

It is the special case M = diag(V, Ω) of a `Hamiltonian`, with a real symmetric V and a diagonal Ω. Its
methods are faster, because they work on n positions in place of 2n quadratures.

A *free motion* is a zero mode, which no spring holds. A model is *mechanical* if H_S = ½ PᵀΩP + ½ QᵀVQ with a
diagonal Ω, and its baths couple only to Q. Equation numbers are those of the paper by Tong and others that
docs/method.md cites.
"""

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mbo.errors import ModelError
from mbo.model.hamiltonian import Hamiltonian, LocalMatrix
from mbo.model.validation import require_real, require_real_symmetric
from mbo.numerics.arrays import Array, broadcast_shapes, diagonal, diagonal_matrix, outer


@dataclass(frozen=True, eq=False)
class System(Hamiltonian):
    """A mechanical Hamiltonian. Each subclass stores the potential V in its own way.

    Attributes
    ----------
    frequencies : (..., mode)
        The diagonal of Ω. Each Ω_u is a positive energy, and acts as an inverse mass.
    """

    frequencies: Array

    def check(self) -> None:
        """Raise a ModelError unless Ω is real and positive."""
        require_real("The array of frequencies Ω", self.frequencies)
        if not self.frequencies.ndim or (self.frequencies <= 0).any():
            raise ModelError(
                "The frequencies Ω are not all positive. Give one positive number for each mode."
            )

    @property
    def modes(self) -> int:
        """The number n of oscillators."""
        return self.frequencies.shape[-1]

    @property
    def batch_shape(self) -> tuple[int, ...]:
        """The shape of the batch of systems."""
        return broadcast_shapes(self.frequencies.shape[:-1], self.diagonal.shape[:-1])

    @cached_property
    def stiffness(self) -> Array:
        """The stiffness (..., mode) of each isolated oscillator: V_uu, or Ω_u where V_uu is not positive."""
        on_diagonal = self.diagonal
        return np.where(on_diagonal > 0, on_diagonal, self.frequencies)

    @property
    def isolated_oscillators(self) -> tuple[Array, Array]:
        """The coefficients `stiffness` and Ω of the isolated oscillators."""
        return self.stiffness, self.frequencies

    @property
    def inverse_masses(self) -> Array:
        """The frequencies Ω, with no batch axes that only V has."""
        return self.frequencies

    @property
    def stiffness_matrix(self) -> Array:
        """The potential V in full."""
        return self.dense().potential

    @property
    def matrix(self) -> Array:
        """The matrix M = diag(V, Ω), with the axes (..., 2n, 2n)."""
        n = self.modes
        matrix = np.zeros((*self.batch_shape, 2 * n, 2 * n))
        matrix[..., :n, :n] = self.stiffness_matrix
        matrix[..., n:, n:] = diagonal_matrix(self.frequencies)
        return matrix

    @abstractmethod
    def dense(self) -> "DenseSystem":
        """Return the same system with V in full, for the methods that work on all of its modes."""

    def stiffened(self, added: LocalMatrix) -> "System":
        """Return the system with a matrix added to V."""
        return DenseSystem(self.frequencies, self.stiffness_matrix + added.dense(self.modes))

    def changed(self, change: Array) -> Hamiltonian:
        """Return the Hamiltonian with a matrix added to M. It is a `System` if the sum is mechanical."""
        n = self.modes
        of_masses = diagonal(change)[..., n:]
        frequencies = self.frequencies + of_masses
        is_diagonal = np.array_equal(change[..., n:, n:], diagonal_matrix(of_masses))
        if change[..., :n, n:].any() or not is_diagonal or (frequencies <= 0).any():
            return super().changed(change)
        return DenseSystem(frequencies, self.stiffness_matrix + change[..., :n, :n])

    def is_stable(self, softening: LocalMatrix, margin: float) -> Array:
        """Tell whether V − softening is positive semi-definite, so that free motions count as stable."""
        return self.softest(softening) > -margin

    def null_space(self, softening: LocalMatrix, margin: float) -> Array | None:
        """Return the null space of V − softening, or None if no stable point of the batch has one.

        Parameters
        ----------
        softening : LocalMatrix
            The static self-energy of the baths that have no counter-term.
        margin : float
            The share of V's diagonal below which a stiffness counts as none.

        Returns
        -------
        (..., mode, motion) or None
            A basis at each point, padded with columns of zeros. It is not normalised.
        """
        if self.is_stiff(softening, margin):
            return None
        scaled, scale = self._scaled(softening)
        values, vectors = np.linalg.eigh(scaled)
        is_null = (np.abs(values) <= margin) & (values[..., :1] > -margin)
        count = int(is_null.sum(axis=-1).max())
        return (
            np.asarray((scale[..., None] * vectors * is_null[..., None, :])[..., :count]) if count else None
        )

    def nullity(self, softening: LocalMatrix, margin: float) -> Array:
        """Count the motions of `null_space` at each point."""
        null = self.null_space(softening, margin)
        return np.zeros((), int) if null is None else np.asarray(null.any(axis=-2).sum(axis=-1))

    def replace_unstable_points(self, stable: Array, softening: LocalMatrix) -> "System":
        """Put uncoupled oscillators of distinct frequencies at the points that are not `stable`."""
        stand_in = diagonal_matrix(self.frequencies * np.linspace(1, 1.5, self.modes))
        stand_in = stand_in + softening.dense(self.modes)
        potential = np.where(stable[..., None, None], self.stiffness_matrix, stand_in)
        return DenseSystem(self.frequencies, potential)


@dataclass(frozen=True, eq=False)
class DenseSystem(System):
    """A mechanical Hamiltonian whose `potential` V is stored in full, with the axes (..., mode, mode2)."""

    potential: Array

    def check(self) -> None:
        """Raise a ModelError unless Ω is positive, and V is real, symmetric and of the same order."""
        super().check()
        require_real_symmetric("The potential V", self.potential, self.modes)

    @cached_property
    def normal_modes(self) -> tuple[Array, Array]:
        """The normal modes, in whose coordinates H_S = ½ Σ_a (p_a² + ω_a² q_a²).

        Returns
        -------
        squares : (..., normal mode)
            The ascending squared frequencies ω_a², which are the eigenvalues of √Ω V √Ω.
        shapes : (..., mode, normal mode)
            The matrix R with Q = Rq and P = R⁻ᵀp.
        """
        root = np.sqrt(self.frequencies)
        squares, vectors = np.linalg.eigh(self.potential * outer(root, root))
        return squares, root[..., None] * vectors

    def dense(self) -> "DenseSystem":
        """Return this system, which has V in full already."""
        return self
