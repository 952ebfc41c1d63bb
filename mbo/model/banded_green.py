"""g(ω) = Bᵀ [V − ω²Ω⁻¹]⁻¹ B of a band, by recursions along it that take many frequencies at once."""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from mbo.model.system import BareGreen
from mbo.numerics import bands, stacks
from mbo.numerics.arrays import Array, stack
from mbo.numerics.flat import rows_of


class _Recursion:
    """`band` has the axes (point, place, offset), and `contacts` (place, contact)."""

    def __init__(
        self, band: Array, frequencies: Array, contacts: Array, dense: Callable[[], BareGreen]
    ) -> None:
        self.band, self.inertia, self.contacts, self._make_dense = band, 1 / frequencies, contacts, dense
        squares = np.abs(bands.scaled(band, np.sqrt(frequencies)))
        highest = np.sqrt(bands.product(squares, np.ones((band.shape[1], 1))).max())  # by Gershgorin
        self.span = float(np.sqrt(squares[..., 0][squares[..., 0] > 0].min())) / band.shape[1], float(highest)
        self.cost = 4 * band.shape[-1] ** 2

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
        across, touched = unit * rows_of(self._signs_and_sizes[0], owner)[:, None], self.contacts[[0, -1]]
        ends = np.array([[-other, across], [across, last]]) / np.where(beyond == 0, 1e-17, beyond)
        return np.tensordot(np.einsum("ac,bd->cdab", touched, touched), ends, 2)

    def count_below(self, owner: Array, omega: Array) -> Array:
        """By Sturm, that of the changes of sign in u."""
        return np.asarray(self._swept(owner, omega)[-1])

    def _swept(self, owner: Array, omega: Array) -> Array:
        from mbo.model.chain_kernel import swept  # numba is slow to import

        squares, points = omega.ravel() ** 2, (owner % len(self._coefficients)).repeat(omega.shape[1])
        growth = 2 + self._signs_and_sizes[1] @ [1, squares.max(initial=0), 1]
        stretch = int(np.clip(150 // np.log10(growth), 1, 32))  # before ψ could overflow
        return np.asarray(swept(self._coefficients, points, squares, stretch).reshape(5, *omega.shape))


class BandGreen(_Recursion):
    """Slices as thick as the band couple only to their neighbours, and are eliminated in turn.

    With pivots D_s = A_s − H_sᵀ D_s−1⁻¹ H_s and loads y_s = B_s − H_sᵀ D_s−1⁻¹ y_s−1, g = Σ_s y_sᵀ D_s⁻¹ y_s.
    """

    def at(self, owner: Array, omega: Array) -> Array:
        total, passed = np.zeros((*[self.contacts.shape[1]] * 2, *omega.shape)), np.zeros(())
        for rows, _, inverse, onwards in self._pivots(owner, omega):
            load = self.contacts[rows, :, None, None] - passed
            moved = stacks.product(inverse, load)
            total += stacks.product(load.swapaxes(0, 1), moved)
            passed = stacks.product(onwards.swapaxes(0, 1), moved)
        return total

    def count_below(self, owner: Array, omega: Array) -> Array:
        """By Sylvester's law of inertia, that of the pivots' negative eigenvalues."""
        counts = np.zeros(omega.shape, int)
        for _, pivot, _, _ in self._pivots(owner, omega):
            values = (
                stacks.to_back(pivot)[..., 0]
                if len(pivot) == 1
                else np.linalg.eigvalsh(stacks.to_back(pivot))
            )
            counts += (values < 0).sum(axis=-1)
        return counts

    def _pivots(self, owner: Array, omega: Array) -> Iterator[tuple[slice, Array, Array, Array]]:
        # A round frequency can make a pivot exactly singular.
        width, felt, squares = max(1, self.band.shape[-1] - 1), np.zeros(()), omega**2 * (1 + 3e-13)
        for start in range(0, len(self.contacts), width):
            rows = slice(start, start + width)
            size, both = len(self.contacts[rows]), bands.to_matrix(self.band[:, start : start + 2 * width])
            both = stacks.to_front(rows_of(both, owner))[..., None]
            pivot = both[:size, :size] - felt + np.zeros(omega.shape)
            np.einsum("aa...->a...", pivot)[...] -= (
                rows_of(self.inertia[:, rows], owner).T[..., None] * squares
            )
            inverse, onwards = stacks.inverse(pivot), both[:size, size:]
            yield rows, pivot, inverse, onwards
            felt = stacks.product(onwards.swapaxes(0, 1), stacks.product(inverse, onwards))
