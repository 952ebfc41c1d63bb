"""The bare Green function of a mechanical system, as a sum over its normal modes.

Let Q = Rq, where the normal mode q_a has the frequency ω_a, and let k_a be the row a of RᵀB. Then

    g(ω) = Bᵀ [V − ω²Ω⁻¹]⁻¹ B = Σ_a k_a k_aᵀ / (ω_a² − ω²)

After one diagonalisation, the cost of a frequency is only linear in the number of modes.

A *node* is a frequency at which a quadrature samples, a *row* is a set of nodes that belong to one model of
the batch, and `owner` says to which. The *contacts* are an orthonormal basis of the directions that baths
couple to. A *free motion* is a zero mode, which no spring holds. A model is *mechanical* if H_S = ½ PᵀΩP + ½
QᵀVQ with a diagonal Ω, and its baths couple only to Q.
"""

from functools import cached_property

import numpy as np

from mbo.green.bare import BareGreen, DynamicStiffness, for_rows, span_of
from mbo.model.system import System
from mbo.numerics import stacks
from mbo.numerics.arrays import EPSILON, Array, diagonal_matrix
from mbo.numerics.flat import select_points

_DEGENERATE = 64 * EPSILON  # Squared frequencies that are closer than this share differ only by rounding.


class SumOverModes(BareGreen):
    """A `BareGreen` whose coordinates are the positions of a mechanical system."""

    system: System

    @cached_property
    def stiffness(self) -> DynamicStiffness:
        """The dynamic stiffness V − ω²Ω⁻¹."""
        potential = self.batch.flat(self.system.dense().potential, 2)
        inertia = diagonal_matrix(1 / self.batch.flat(self.system.frequencies, 1))
        return DynamicStiffness(potential, inertia, 2)

    @cached_property
    def span(self) -> tuple[float, float]:
        """The lowest and the highest frequency of a normal mode in the batch, apart from free motions."""
        return span_of(self.system.dense().normal_modes[0], self.system.frequencies)

    @property
    def cost(self) -> int:
        """The number of elements in the working arrays for one frequency. They are real and short-lived."""
        return self.system.modes // 4

    def at(self, owner: Array, omega: Array) -> Array:
        """Return g(ω), with the axes (contact, contact2, row, node)."""
        return stacks.weighted_squares(select_points(self._overlaps, owner), self._responses(owner, omega))

    def count_below(self, owner: Array, omega: Array) -> Array:
        """Count the normal modes below each frequency."""
        is_below = select_points(self._squares, owner)[:, None, :] < omega[..., None] ** 2
        return np.asarray(is_below.sum(axis=-1))

    def to_coordinates(self, owner: Array, omega: Array, forces: Array) -> Array:
        """Return the response of all positions to forces on the contacts, as `BareGreen` does."""
        on_modes = stacks.product(for_rows(self._overlaps, owner), forces)
        responses = np.moveaxis(self._responses(owner, omega), -1, 0)
        amplitudes = np.ascontiguousarray(on_modes * responses[:, None])
        if len(self._shapes) > 1:
            return stacks.product(for_rows(self._shapes, owner), amplitudes)
        # All points share the real matrix R, so one real product serves all nodes.
        positions = self._shapes[0] @ amplitudes.reshape(len(amplitudes), -1).view(float)
        return np.asarray(positions.view(complex).reshape(amplitudes.shape))

    @cached_property
    def _squares(self) -> Array:
        """The ascending ω_a², with the axes (point, normal mode).

        Degenerate modes get one value, so that their huge terms in g cannot cancel at a frequency between.
        """
        squares = self.batch.flat(self.system.dense().normal_modes[0], 1)
        is_new = np.diff(squares, prepend=-np.inf) > _DEGENERATE * np.abs(squares)
        return np.maximum.accumulate(np.where(is_new, squares, -np.inf), axis=-1)

    @cached_property
    def _shapes(self) -> Array:
        """The matrix R, with the axes (point, mode, normal mode)."""
        return self.batch.flat(self.system.dense().normal_modes[1], 2)

    @cached_property
    def _overlaps(self) -> Array:
        """The vectors k_a, with the axes (point, normal mode, contact)."""
        return np.asarray(self._shapes.mT @ self.contacts)

    def _responses(self, owner: Array, omega: Array) -> Array:
        """Return 1 / (ω_a² − ω²), with the axes (row, node, normal mode)."""
        responses = select_points(self._squares, owner)[:, None, :] - omega[..., None] ** 2
        with np.errstate(divide="ignore"):
            np.reciprocal(responses, out=responses)
        if not np.isfinite(responses.sum()):
            # Exactly on a normal mode, ω_a² − ω² is given the size of its rounding error. A dark mode then
            # adds nothing, and a bright one makes g so large that `Green` turns to its stiffened system.
            responses = np.where(np.isinf(responses), 1 / (EPSILON * omega[..., None] ** 2), responses)
        return responses
