"""g(ω) = Bᵀ [V − ω²Ω⁻¹]⁻¹ B of a band, by recursions along it that take many frequencies at once."""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from mbo.model.system import BareGreen
from mbo.numerics import bands, stacks
from mbo.numerics.arrays import Array, slabs
from mbo.numerics.flat import rows_of

_AT_ONCE, _STRETCH = 4096, 16  # frequencies and sites whose numbers fit in the cache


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
    def _coefficients(self) -> list[Array]:
        """Of ψ_u, of −ω²ψ_u and of −ψ_u−1, each with the axes (site, point)."""
        bonds = np.pad(np.abs(self.band[:, :-1, 1]), [(0, 0), (1, 1)], constant_values=1)
        parts = np.broadcast_arrays(
            *(own / bonds[:, 1:] for own in (self.band[..., 0], self.inertia, bonds[:, :-1]))
        )
        return [np.ascontiguousarray(own.T) for own in parts]

    def at(self, owner: Array, omega: Array) -> Array:
        ends, signs = np.empty((2, 2, *omega.shape)), np.prod(-np.sign(self.band[:, :-1, 1]), axis=1)
        for part in slabs(len(owner), omega.shape[1], _AT_ONCE):
            *_, (history, scale) = self._swept(owner[part], omega[part], 2)
            (last, _), (beyond, other) = history[-2:].swapaxes(-1, -2)
            across = np.exp(-scale.T) * rows_of(signs, owner[part])[:, None]
            ends[:, :, part] = np.array([[-other, across], [across, last]]) / np.where(
                beyond == 0, 1e-17, beyond
            )
        touched = self.contacts[[0, -1]]
        return np.asarray(np.einsum("ac,bd,ab...->cd...", touched, touched, ends))

    def count_below(self, owner: Array, omega: Array) -> Array:
        """By Sturm, that of the changes of sign in u."""
        counts = np.zeros(omega.shape, int)
        for part in slabs(len(owner), omega.shape[1], _AT_ONCE):
            for history, _ in self._swept(owner[part], omega[part], 1):
                signs = np.signbit(history[1:, 0])
                counts[part] += (signs[1:] != signs[:-1]).sum(axis=0, dtype=np.uint8).T
        return counts

    def _swept(self, owner: Array, omega: Array, solutions: int) -> Iterator[tuple[Array, Array]]:
        """For each stretch of sites, ψ as (site, solution, node, row), and the log of what it was divided by."""
        squares, (plain, inertial, behind) = np.ascontiguousarray(omega.T**2), self._coefficients
        is_shared = plain.shape[1] == 1 or owner[0] == owner[-1]
        points = owner[:1] % plain.shape[1] if is_shared else owner
        growth = np.abs(plain).max() + inertial.max() * squares.max() + behind.max() + 2
        steps = int(np.clip(250 // np.log10(growth), 1, _STRETCH))  # before ψ could overflow
        psi, scale = np.zeros((steps + 2, solutions, *squares.shape)), np.zeros(squares.shape)
        psi[-1, 0], psi[-2, 1:] = 1, 1
        factors, spare, sites, count = np.empty((steps, *squares.shape)), psi[0].copy(), list(psi), steps
        for start in range(0, len(plain), steps):
            size = np.abs(psi[count : count + 2, 0]).sum(axis=0)
            psi[:2], scale = psi[count : count + 2] / size, scale + np.log(size)
            own, mass, last = (
                values[start : start + steps, None, points] for values in (plain, inertial, behind)
            )
            count = len(own)
            np.subtract(own, np.multiply(mass, squares, out=factors[:count]), out=factors[:count])
            for at, ratio in enumerate(last.ravel().tolist() if is_shared else last):
                np.multiply(sites[at + 1], factors[at], out=sites[at + 2])
                is_even = is_shared and ratio == 1
                sites[at + 2] -= sites[at] if is_even else np.multiply(sites[at], ratio, out=spare)
            yield psi[: count + 2], scale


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
