"""g(ω) = Bᵀ [V − ω²Ω⁻¹]⁻¹ B of a band, by recursions along it that take many frequencies at once."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from mbo.model.system import BareGreen
from mbo.numerics import bands
from mbo.numerics.arrays import Array, stack
from mbo.numerics.flat import select_points

_MOST_GROWTH = 1e6


class _Recursion:
    """`band` has the axes (point, place, offset), and `contacts` (place, contact)."""

    def __init__(
        self, band: Array, frequencies: Array, contacts: Array, dense: Callable[[], BareGreen]
    ) -> None:
        self.band, self.inertia, self.contacts, self._make_dense = band, 1 / frequencies, contacts, dense
        squares = np.abs(bands.scaled(band, np.sqrt(frequencies)))
        highest = np.sqrt(bands.product(squares, np.ones((band.shape[1], 1))).max())  # by Gershgorin
        self.span = float(np.sqrt(squares[..., 0][squares[..., 0] > 0].min())) / band.shape[1], float(highest)
        self.cost = 16

    @cached_property
    def _dense(self) -> BareGreen:
        return self._make_dense()

    def to_modes(self, owner: Array, omega: Array, forces: Array) -> Array:
        """Landauer's route never asks for this."""
        return self._dense.to_modes(owner, omega, forces)


class ChainGreen(_Recursion):
    """For a chain that is touched only at its ends. Let all bonds b_u be negative, which changes only signs.

    Two solutions of  |b_u| ψ_u+1 = (V_uu − ω²/Ω_u) ψ_u − |b_u−1| ψ_u−1  start as (ψ_0, ψ_1) = (0, 1) and (1,
    0).
    With u and v for them, g_11 = −v_n+1 / u_n+1, g_1n = 1 / u_n+1 and g_nn = u_n / u_n+1.
    """

    @cached_property
    def _coefficients(self) -> Array:
        bonds = np.pad(np.abs(self.band[:, :-1, 1]), [(0, 0), (1, 1)], constant_values=1)
        return np.ascontiguousarray(
            stack([self.band[..., 0], self.inertia, bonds[:, :-1]]) / bonds[:, 1:, None]
        )

    @cached_property
    def _signs_and_sizes(self) -> tuple[Array, Array]:
        return np.prod(-np.sign(self.band[:, :-1, 1]), axis=1), np.abs(self._coefficients).max(axis=(0, 1))

    def at(self, owner: Array, omega: Array) -> Array:
        last, beyond, other, unit, _ = self._swept(owner, omega)
        across, touched = (
            unit * select_points(self._signs_and_sizes[0], owner)[:, None],
            self.contacts[[0, -1]],
        )
        ends = np.array([[-other, across], [across, last]]) / np.where(beyond == 0, 1e-17, beyond)
        return np.tensordot(np.einsum("ac,bd->cdab", touched, touched), ends, 2)

    def count_below(self, owner: Array, omega: Array) -> Array:
        """By Sturm, that of the changes of sign in u."""
        return np.asarray(self._swept(owner, omega)[-1])

    def _swept(self, owner: Array, omega: Array) -> Array:
        from mbo.green.chain_kernel import swept  # numba is slow to import

        squares, points = omega.ravel() ** 2, (owner % len(self._coefficients)).repeat(omega.shape[1])
        growth = 2 + self._signs_and_sizes[1] @ [1, squares.max(initial=0), 1]
        stretch = int(np.clip(150 // np.log10(growth), 1, 32))  # before ψ could overflow
        return np.asarray(swept(self._coefficients, points, squares, stretch).reshape(5, *omega.shape))


class BandGreen(_Recursion):
    """V − ω²Ω⁻¹ = L D Lᵀ, place by place. With the loads y = L⁻¹B, g = Σ_u y_u y_uᵀ / D_u.

    No rows are swapped, so a pivot near 0 costs digits. Such a frequency is solved again by LAPACK.
    """

    def at(self, owner: Array, omega: Array) -> Array:
        green, _, growth = self._eliminated(owner, omega)
        for row, node in zip(*np.nonzero(~(growth < _MOST_GROWTH))):
            green[..., row, node] = self._with_swaps(owner[row] % len(self.band), omega[row, node] ** 2)
        return green

    def count_below(self, owner: Array, omega: Array) -> Array:
        """By Sylvester's law of inertia, that of the negative pivots."""
        return self._eliminated(owner, omega)[1]

    @cached_property
    def _as_reached(self) -> tuple[Array, Array, Array]:
        """The contacts in the order in which the band meets them, that order, and how many it has met."""
        first = (self.contacts != 0).argmax(axis=0)
        order = np.argsort(first, kind="stable")
        reached = np.searchsorted(first[order], np.arange(len(self.contacts)), side="right")
        return np.ascontiguousarray(self.contacts[:, order]), order, reached

    def _eliminated(self, owner: Array, omega: Array) -> tuple[Array, Array, Array]:
        from mbo.green.band_kernel import eliminated  # numba is slow to import

        (contacts, order, reached), points = self._as_reached, owner % len(self.band)
        green = np.empty((len(order), len(order), *omega.shape))
        negative, growth = np.empty(omega.shape), np.empty(omega.shape)
        for point in np.unique(points):
            own, inertia = points == point, self.inertia[point % len(self.inertia)].copy()
            found = eliminated(self.band[point].copy(), inertia, contacts, reached, omega[own].ravel() ** 2)
            green[:, :, own], negative[own], growth[own] = (
                part.reshape(*part.shape[:-1], -1, omega.shape[1]) for part in found
            )
        place = np.argsort(order)
        return green[np.minimum(place[:, None], place), np.maximum(place[:, None], place)], negative, growth

    def _with_swaps(self, point: int, square: float) -> Array:
        band = self.band[point].copy()
        inertial = square * self.inertia[point % len(self.inertia)]
        size = np.abs(band).max() + inertial.max()
        band[:, 0] -= inertial
        return np.asarray(self.contacts.T @ bands.solve(band, self.contacts, size))
