"""DIF's linear system, closed by stationarity, in the normal modes of H_S.

There Ω = 1, V = diag(d), the channels are the columns of k, and X(t) = k x(t). With u_i = Ŝ(γ_i) k reads_i,

    (d + γ_i²) u_i = [S′(0) + γ_i S(0)] k reads_i + k σ_i,        σ_i linear in the kᵀu_l
    (d_a − d_b) S(0)_ab  = −X(0)_ab + X(0)_ba                      S″(0) is symmetric
    (d_a − d_b) S′(0)_ab = −Y_ab − Y_ba,   Y = X′(0) − φ(0) S(0)    S‴(0) is antisymmetric

The last two give all of S(0) and S′(0) but the diagonal and the nearly degenerate pairs. That leaves x(0),
the like factor y of Y, the σ_i and those few elements: O(n) unknowns in place of n².
"""

from dataclasses import dataclass

import numpy as np

from mbo.baths.exponentials import partners
from mbo.numerics.arrays import Array, blocks, join, largest, merged, outer, ratio, shared
from mbo.solvers.memory import Memory


@dataclass(frozen=True)
class Drive:
    """What the noise of the baths adds to x(0), to y and to σ."""

    value: Array  # (mode, channel)
    slope: Array  # (mode, channel)
    laplace: Array  # (memory, channel)


@dataclass(frozen=True)
class Correlation:
    value: Array  # S(0)
    slope: Array  # S′(0)
    laplace: Array  # u_i, with the axes (memory, mode)


class Closure:
    def __init__(self, squares: Array, channels: Array, memory: Memory, dark: Array) -> None:
        self.d, self.k, self.memory, self.dark = squares, channels, memory, dark
        self.gamma, self.reads, self.force = memory.rates, memory.reads, memory.total_force
        self.free = 1 / (squares[..., None, :] + self.gamma[..., None] ** 2)
        self.cauchy = 1 / (self.gamma[..., :, None] + self.gamma[..., None, :])
        gaps = squares[..., :, None] - squares[..., None, :]
        strength = largest(channels)
        near = np.abs(gaps) < 1e-3 * outer(strength, strength) + 1e-9 * squares[..., None]
        near = (near & ~outer(dark, dark)).reshape(-1, *gaps.shape[-2:]).any(axis=0)
        near = near | near.T | np.eye(len(near), dtype=bool)
        self.inverse_gaps = ratio(1.0 * ~near, gaps)
        self.pairs = np.nonzero(np.triu(near))
        self.offdiagonal = np.nonzero(np.triu(near, 1))

    @property
    def unknowns(self) -> int:
        n, m = self.k.shape[-2:]
        return 2 * n * m + len(self.pairs[0]) + len(self.offdiagonal[0]) + m * len(self.reads)

    def solve(self, drive: Drive) -> Correlation:
        (n, m), gamma = self.k.shape[-2:], self.gamma
        counts = np.cumsum([n * m, len(self.pairs[0]), n * m, len(self.offdiagonal[0])])
        known = join(
            [
                merged(drive.value, 2),
                np.zeros(len(self.pairs[0])),
                merged(drive.slope, 2),
                np.zeros(len(self.offdiagonal[0])),
                merged(drive.laplace.real + drive.laplace.imag, 2),
            ]
        )
        # σ_i grows as 1/γ_i at slow rates, and pivoting needs unknowns and equations of like size.
        sizes = join([np.ones(counts[-1]), (1 + 1 / np.abs(gamma)).repeat(m, axis=-1)])
        matrix = self._matrix()
        matrix *= sizes[..., None, :]
        scale = 1 / largest(matrix)
        matrix *= scale[..., None]
        solution = sizes * shared(_refined_solve, matrix, known * scale)
        x, kept, y, kept_slope, sigma = np.split(solution, counts, axis=-1)
        value = self._filled(x.reshape(*x.shape[:-1], n, m), kept, self.pairs, 1)
        slope = self._filled(y.reshape(*y.shape[:-1], n, m), kept_slope, self.offdiagonal, -1)
        sigma = sigma.reshape(*sigma.shape[:-1], -1, m)
        if np.iscomplexobj(gamma):
            sigma = self.from_real() @ sigma
        return Correlation(value, slope, self.free * (self._start(value, slope) + sigma @ self.k.mT))

    def factors(self, drive: Drive, found: Correlation, force: Array) -> tuple[Array, Array]:
        """x(0) and y of one bath or of all, given its drive and its memory force."""
        changes = self.gamma[..., None] * found.laplace - self.reads @ (found.value @ self.k).mT
        return drive.value - (found.laplace.mT @ force).real, drive.slope + (changes.mT @ force).real

    def residual(self, drive: Drive, found: Correlation) -> Array:
        """The largest relative violation of the three equations, evaluated afresh."""
        x, y = self.factors(drive, found, self.force)
        second = self.d[..., None] * found.value + self.k @ x.mT
        third = self.d[..., None] * found.slope + self.k @ y.mT
        size = largest(self.d) * largest(found.value, 2)
        stationarity = np.maximum(largest(second - second.mT, 2), largest(third + third.mT, 2))
        overlaps = found.laplace @ self.k @ self.reads.T
        sigma = drive.laplace + ((overlaps + overlaps.mT) * self.cauchy) @ self.force
        miss = found.laplace - self.free * (self._start(found.value, found.slope) + sigma @ self.k.mT)
        miss = ratio(
            largest(miss), largest(found.laplace) + largest(found.value, 2)[..., None] * largest(self.free)
        )
        return np.maximum(ratio(stationarity, size), miss.max(axis=-1))

    def _start(self, value: Array, slope: Array) -> Array:
        """[S′(0) + γ_i S(0)] k reads_i."""
        return self.reads @ (slope @ self.k).mT + self.gamma[..., None] * (self.reads @ (value @ self.k).mT)

    def _filled(self, factor: Array, kept: Array, pairs: tuple[Array, ...], parity: int) -> Array:
        product = self.k @ factor.mT
        matrix = -self.inverse_gaps * (product - parity * product.mT)
        matrix[..., pairs[1], pairs[0]] = parity * kept
        matrix[..., pairs[0], pairs[1]] = kept
        return matrix

    def from_real(self) -> Array:
        """The matrix that gives σ, or any value at the rates, from the real Re σ + Im σ."""
        return ((1 + 1j) * np.eye(self.gamma.shape[-1]) + (1 - 1j) * self._swap()) / 2

    def _spread(self, pairs: tuple[Array, ...], parity: int) -> Array:
        """(E_ab + parity E_ba) k for each pair, with the axes (mode, channel, pair)."""
        (first, second), identity = pairs, np.eye(self.k.shape[-2])
        across = self.k.mT[..., None, :, :]
        mirrored = parity * (first != second) * identity[:, None, second]
        return identity[:, None, first] * across[..., second] + mirrored * across[..., first]

    def _on_channels(self, pairs: tuple[Array, ...], parity: int) -> Array:
        """The matrix from (x(0), kept pairs) to S(0) k, or from (y, kept pairs) to S′(0) k."""
        k, (n, m) = self.k, self.k.shape[-2:]
        from_factor = (
            -(self.inverse_gaps[..., :, None, :] * k.mT[..., None, :, :])[..., None]
            * k[..., :, None, None, :]
        )
        local = (self.inverse_gaps @ merged(outer(k, k), 2)).reshape(*from_factor.shape[:-4], n, m, m)
        np.einsum("...acae->...ace", from_factor)[...] += parity * local
        return join([merged(from_factor, 2), self._spread(pairs, parity)], 3)

    def _matrix(self) -> Array:
        k, gamma, (n, m) = self.k, self.gamma[..., None], self.k.shape[-2:]
        to_value, to_slope = self._on_channels(self.pairs, 1), self._on_channels(self.offdiagonal, -1)
        kernels = merged(outer(self.force, self.reads), 2)
        plain, once = ((self.free.mT @ weighted).real for weighted in (kernels, gamma * kernels))
        plain, once = (moment.reshape(*moment.shape[:-1], m, m) for moment in (plain, once))
        seen = self.free[..., None] * k[..., None, :, :]  # (memory, mode, channel)
        from_sigma = np.einsum("...ie,...iac->...aeic", self.force, seen)

        # σ_i = Σ_l force_l (reads_i · kᵀu_l + reads_l · kᵀu_i) / (γ_i + γ_l)
        mixing = np.einsum("...il,...le,ic->...ielc", self.cauchy, self.force, self.reads)
        np.einsum("...ieic->...iec", mixing)[...] += (self.cauchy @ kernels).reshape(*mixing.shape[:-3], m, m)
        from_start = np.einsum("...iac,ie->...icae", seen, self.reads)
        feedback = np.einsum("...ielc,...lcf->...ielf", mixing, seen.mT @ k[..., None, :, :])
        mixing = merged(mixing, 2, 2)

        def real_columns(matrix: Array) -> Array:
            matrix = merged(matrix, 2, 2)
            return matrix.real - matrix.imag

        def sigma_rows(start: Array, unknowns: Array) -> Array:
            rows = mixing @ merged(start, 2, 2)
            return -(rows.real + rows.imag) @ merged(unknowns, 2, 1)

        def block(moment: Array, unknowns: Array, diagonal: bool = False) -> Array:
            rows = merged(moment @ unknowns, 2, 1)
            np.einsum("...ii->...i", rows[..., : n * m])[...] += diagonal
            return rows

        if np.iscomplexobj(feedback):
            feedback = feedback.real + self._swap()[..., None, None, :, :] @ feedback.imag
        pair_rows, slope_rows = self._pair_rows()
        return blocks(
            [
                [block(once, to_value, True), block(plain, to_slope), real_columns(from_sigma)],
                [*pair_rows, np.zeros((len(self.pairs[0]), mixing.shape[-1]))],
                [
                    block(self.d[..., None, None] * plain, to_value),
                    block(-once, to_slope, True),
                    real_columns(-from_sigma * gamma[..., None, None, :, :]),
                ],
                [*slope_rows, np.zeros((len(self.offdiagonal[0]), mixing.shape[-1]))],
                [
                    sigma_rows(from_start * gamma[..., None, None], to_value),
                    sigma_rows(from_start, to_slope),
                    np.eye(mixing.shape[-1]) - merged(feedback, 2, 2),
                ],
            ]
        )

    def _swap(self) -> Array:
        return np.eye(self.gamma.shape[-1])[partners(self.gamma)]

    def _pair_rows(self) -> tuple[list[Array], list[Array]]:
        """The antisymmetry of S‴(0) on the kept pairs and the diagonal, then the symmetry of S″(0)."""
        size, offdiagonal = self.k.shape[-2] * self.k.shape[-1], self.pairs[0] != self.pairs[1]
        first, second = self.pairs
        gaps = (self.d[..., first] - self.d[..., second])[..., None]
        # Nothing fixes the elements of a dark mode, so they are set to zero.
        dark = (self.dark[..., first] | self.dark[..., second])[..., None]
        own = np.eye(len(first))
        third = [
            join([np.zeros((len(first), size)), dark * own], 2),
            ~dark * join([merged(self._spread(self.pairs, 1), 2, 1).mT, gaps * own[:, offdiagonal]], 2),
        ]
        gaps, dark = gaps[..., offdiagonal, :], dark[..., offdiagonal, :]
        second_derivative = [
            ~dark * join([-merged(self._spread(self.offdiagonal, -1), 2, 1).mT, gaps * own[offdiagonal]], 2),
            join([np.zeros((offdiagonal.sum(), size)), dark * np.eye(offdiagonal.sum())], 2),
        ]
        return third, second_derivative


def _refined_solve(matrix: Array, known: Array) -> Array:
    """A direct solve, with one correction if elimination has lost digits."""
    solution = np.linalg.solve(matrix, known)
    miss = known - matrix @ solution
    if (np.abs(miss) > 1e-14 * np.abs(known).max(axis=-2, keepdims=True)).any():
        solution += np.linalg.solve(matrix, miss)
    return solution
