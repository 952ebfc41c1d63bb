"""The oscillators: H_S = ½ PᵀΩP + ½ QᵀVQ, the paper's Eq. (1) in dimensionless Q and P."""

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from mbo.model.hamiltonian import MARGINAL_STIFFNESS, Hamiltonian
from mbo.model.hamiltonian import LocalMatrix as LocalMatrix
from mbo.numerics import stacks
from mbo.numerics.arrays import (
    EPSILON,
    Array,
    diagonal,
    diagonal_matrix,
    max_abs,
    outer,
    slices_by_cost,
)
from mbo.numerics.flat import FlatBatch, select_points

_DEGENERATE = 64 * EPSILON  # squared frequencies that are closer than this share differ only by rounding


class BareGreen(Protocol):
    """g(ω) = Bᵀ [V − ω²Ω⁻¹]⁻¹ B on a flat batch. `omega` has the axes (row, node), and `owner` (row)."""

    span: tuple[float, float]  # bounds on the normal modes' frequencies above 0, over the batch
    cost: int  # of the working arrays for one frequency

    def at(self, owner: Array, omega: Array) -> Array:
        """With the axes (contact, contact2, row, node)."""

    def count_below(self, owner: Array, omega: Array) -> Array:
        """The number of normal modes below each frequency."""

    def to_modes(self, owner: Array, omega: Array, forces: Array) -> Array:
        """[V − ω²Ω⁻¹]⁻¹ B forces, from (contact, column, row, node) to (mode, column, row, node)."""


@dataclass(frozen=True, eq=False)
class System(Hamiltonian):
    """Landauer's route asks only for `green`, the stability and the null space, and never for V in full."""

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
    def green(self, contacts: Array, batch: FlatBatch) -> BareGreen:
        """The Green function without the baths, between the columns of `contacts`."""

    @abstractmethod
    def dense(self) -> "DenseSystem":
        """The same system with V in full, for the methods that work on all of its modes."""

    def stiffened(self, added: LocalMatrix) -> "System":
        return DenseSystem(self.frequencies, self.dense().potential + added.dense(self.modes))

    def solve(self, batch: FlatBatch, owner: Array, omega: Array, sigma: LocalMatrix, forces: Array) -> Array:
        """Solve [V − ω²Ω⁻¹ − Σ] x = f on all modes by elimination, with no use of the normal modes.

        Parameters
        ----------
        batch : FlatBatch
            The batch whose points `owner` names.
        owner, omega : (row)
            The point and the frequency of each row.
        sigma : Local
            The self-energy, with the axes (row, site, site2).
        forces : (row, site, column)
            The forces f on the support of `sigma`.

        Returns
        -------
        (row, site, column)
            The displacements x on the same sites.
        """
        potential, frequencies = batch.flat(self.dense().potential, 2), batch.flat(self.frequencies, 1)
        sites, displacements = sigma.support, np.empty(forces.shape, complex)
        for part in slices_by_cost(len(owner), self.modes**2, 1 << 18):
            inertial = diagonal_matrix(omega[part, None] ** 2 / select_points(frequencies, owner[part]))
            matrices = (select_points(potential, owner[part]) - inertial).astype(complex)
            matrices[:, sites[:, None], sites] -= sigma.matrix[part]
            right = np.zeros((len(matrices), self.modes, forces.shape[-1]), complex)
            right[:, sites] = forces[part]
            size = max_abs(matrices, 2) + max_abs(inertial, 2)
            solution = stacks.pivoted_solve(stacks.to_front(matrices), stacks.to_front(right), size)
            displacements[part] = stacks.to_back(solution)[:, sites]
        return displacements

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

    def green(self, contacts: Array, batch: FlatBatch) -> BareGreen:
        squares, shapes = self.normal_modes
        return _SumOverModes(batch.flat(squares, 1), batch.flat(shapes, 2), contacts)

    def dense(self) -> "DenseSystem":
        return self


def _with_degeneracies_exact(squares: Array) -> Array:
    """Give degenerate modes one value, so that their huge terms in g cannot cancel at a frequency between."""
    is_new = np.diff(squares, prepend=-np.inf) > _DEGENERATE * np.abs(squares)
    return np.maximum.accumulate(np.where(is_new, squares, -np.inf), axis=-1)


class _SumOverModes:
    """g = Σ_a k_a k_aᵀ / (d_a − ω²), with k = RᵀB."""

    def __init__(self, squares: Array, shapes: Array, contacts: Array) -> None:
        self.squares, self.shapes, self.k = _with_degeneracies_exact(squares), shapes, shapes.mT @ contacts
        # A free motion sets no scale. If there is nothing else, Ω does, which is the square of a shape.
        bound = squares[squares > MARGINAL_STIFFNESS * squares.max(axis=-1, keepdims=True)]
        bound = bound if len(bound) else (shapes**2).sum(axis=-1) ** 2
        self.cost = squares.shape[-1] // 4
        self.span = float(np.sqrt(bound.min())), float(np.sqrt(bound.max()))

    def at(self, owner: Array, omega: Array) -> Array:
        return stacks.weighted_squares(select_points(self.k, owner), self._free(owner, omega))

    def to_modes(self, owner: Array, omega: Array, forces: Array) -> Array:
        pushed = stacks.product(stacks.to_front(select_points(self.k, owner))[..., None], forces)
        pushed = np.ascontiguousarray(pushed * np.moveaxis(self._free(owner, omega), -1, 0)[:, None])
        if len(self.shapes) > 1:
            return stacks.product(stacks.to_front(self.shapes[owner])[..., None], pushed)
        # One real product for all nodes.
        return np.asarray(
            (self.shapes[0] @ pushed.reshape(len(pushed), -1).view(float)).view(complex).reshape(pushed.shape)
        )

    def _free(self, owner: Array, omega: Array) -> Array:
        """1 / (d_a − ω²), with the axes (row, node, normal mode)."""
        free = select_points(self.squares, owner)[:, None, :] - omega[..., None] ** 2
        with np.errstate(divide="ignore"):
            np.reciprocal(free, out=free)
        if not np.isfinite(free.sum()):
            # Exactly on a normal mode, d_a − ω² is given the size of its rounding error. A dark mode then
            # adds nothing, and a bright one makes g so large that `Green` turns to its pinned system.
            free = np.where(np.isinf(free), 1 / (EPSILON * omega[..., None] ** 2), free)
        return free

    def count_below(self, owner: Array, omega: Array) -> Array:
        return np.asarray(
            (select_points(self.squares, owner)[:, None, :] < omega[..., None] ** 2).sum(axis=-1)
        )
