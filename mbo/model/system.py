"""The oscillators: H_S = ½ PᵀΩP + ½ QᵀVQ, the paper's Eq. (1) in dimensionless Q and P."""

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mbo.model.hamiltonian import Hamiltonian
from mbo.model.hamiltonian import LocalMatrix as LocalMatrix
from mbo.numerics.arrays import (
    Array,
    diagonal,
    diagonal_matrix,
    outer,
)


@dataclass(frozen=True, eq=False)
class System(Hamiltonian):
    """Landauer's route asks only for the stability and the null space, and never for V in full."""

    frequencies: Array  # Ω_u

    @property
    def modes(self) -> int:
        return self.frequencies.shape[-1]

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes(self.frequencies.shape[:-1], self.diagonal.shape[:-1])

    @property
    def stiffness(self) -> Array:
        """V_uu of the isolated oscillators, which define the initial state and the Fock basis."""
        return np.where(self.diagonal > 0, self.diagonal, self.frequencies)

    @property
    def isolated_oscillators(self) -> tuple[Array, Array]:
        """The coefficients `stiffness` and Ω of the isolated oscillators."""
        return self.stiffness, self.frequencies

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

    @property
    @abstractmethod
    def diagonal(self) -> Array:
        """V_uu."""

    @abstractmethod
    def dense(self) -> "DenseSystem":
        """The same system with V in full, for the methods that work on all of its modes."""

    def stiffened(self, added: LocalMatrix) -> "System":
        return DenseSystem(self.frequencies, self.dense().potential + added.dense(self.modes))

    def is_stable(self, softening: LocalMatrix, margin: float) -> Array:
        """Whether V − softening is positive semi-definite."""
        return self.softest(softening) > -margin

    def null_space(self, softening: LocalMatrix, margin: float) -> Array | None:
        """Of V − softening, with the axes (mode, motion) and zeros as padding. None if no point has one."""
        scaled, scale = self._scaled(softening)
        try:
            np.linalg.cholesky(scaled - margin * np.eye(self.modes))
        except np.linalg.LinAlgError:
            values, vectors = np.linalg.eigh(scaled)
            is_null = (np.abs(values) <= margin) & (values[..., :1] > -margin)
            if count := int(is_null.sum(axis=-1).max()):
                return np.asarray((scale[..., None] * vectors * is_null[..., None, :])[..., :count])
        return None

    def replace_unstable_points(self, stable: Array, softening: LocalMatrix) -> "System":
        harmless = diagonal_matrix(self.frequencies * np.linspace(1, 1.5, self.modes))
        harmless = harmless + softening.dense(self.modes)
        return DenseSystem(
            self.frequencies, np.where(stable[..., None, None], self.dense().potential, harmless)
        )


@dataclass(frozen=True, eq=False)
class DenseSystem(System):
    potential: Array  # V

    @property
    def diagonal(self) -> Array:
        return diagonal(self.potential)

    @cached_property
    def normal_modes(self) -> tuple[Array, Array]:
        """The ascending squared frequencies of H_S, and R with Q = Rq and P = R⁻ᵀp."""
        root = np.sqrt(self.frequencies)
        squares, vectors = np.linalg.eigh(self.potential * outer(root, root))
        return squares, root[..., None] * vectors

    def dense(self) -> "DenseSystem":
        return self
