"""DIF's linear system, closed by stationarity, in the normal modes of H_S.

In those modes Ω = 1 and V = diag(d). The contacts are the columns of k, and X(t) = k x(t)ᵀ. The baths'
response between the contacts is φ(t) = Σ_i force_i reads_iᵀ e^(−γ_i t), with one *memory variable* i for each
term. S(t) is the symmetrised correlation of Q, and Ŝ its Laplace transform. With u_i = Ŝ(γ_i) k reads_i,

    (d + γ_i²) u_i = [S′(0) + γ_i S(0)] k reads_i + k σ_i,        σ_i linear in the kᵀu_l
    (d_a − d_b) S(0)_ab  = −X(0)_ab + X(0)_ba                      S″(0) is symmetric
    (d_a − d_b) S′(0)_ab = −Y_ab − Y_ba,   Y = X′(0) − φ(0) S(0)    S‴(0) is antisymmetric

The last two give all of S(0) and S′(0) but the diagonal and the nearly degenerate pairs, which are *kept* as
unknowns. The others are x(0), the factor y of Y = k yᵀ, and the σ_i. That makes O(n) unknowns in place of n².

The unknowns come in three groups: *value* is x(0) and the kept elements of S(0), *slope* is y and the kept
elements of S′(0), and *sigma* is Re σ + Im σ, which holds a conjugate pair in two real numbers.
Friction Γ with no memory adds −S′(0) k Γ to x, S″(0) k Γ to y, and −Γ kᵀ(γ_i u_i − S(0) k reads_i) to σ_i.

The indices a and b count normal modes, c and e contacts, and i and l memory variables.

The *contacts* are an orthonormal basis of the directions that baths couple to. In H_S = ½ PᵀΩP + ½ QᵀVQ, the
diagonal Ω acts as the inverse mass. DIF is the discrete imaginary-frequency method.
"""

from dataclasses import dataclass

import numpy as np

from mbo.methods.dif.soft import SoftMotions
from mbo.methods.embedding.memory import Memory
from mbo.model.exponentials import partners
from mbo.numerics.arrays import (
    Array,
    blocks,
    concatenate,
    max_abs,
    merge_axes,
    once_per_matrix,
    outer,
    safe_divide,
    split_axis,
    stack,
)

# Dividing by d_a − d_b would lose digits for a pair of modes whose gap is below the first share of the
# product of their contacts, or the second share of d. The elements of such a pair are kept as unknowns.
_NEAR_FOR_COUPLING, _NEAR_FOR_ROUNDING = 1e-3, 1e-9
_CLEAN_RESIDUAL = 1e-14  # a solve that misses by less has only rounding left, which no correction removes


@dataclass(frozen=True)
class Source:
    """The terms that the noise of the baths adds to x(0), to y and to σ."""

    value: Array  # (mode, contact)
    slope: Array  # (mode, contact)
    laplace: Array  # (memory, contact)

    def __add__(self, other: "Source") -> "Source":
        return Source(self.value + other.value, self.slope + other.slope, self.laplace + other.laplace)

    def real_blocks(self) -> tuple[Array, Array, Array]:
        """Return the sources of x(0), of y and of Re σ + Im σ."""
        return self.value, self.slope, self.laplace.real + self.laplace.imag


@dataclass(frozen=True)
class Correlation:
    """The solution of the closure, from which the whole correlation function S(t) follows."""

    value: Array  # S(0)
    slope: Array  # S′(0)
    laplace: Array  # u_i, with the axes (memory, mode)


class Closure:
    """The equations above for a batch of systems, which can be solved for any source.

    Parameters
    ----------
    squares : (..., mode)
        The squared frequencies d of the normal modes.
    contacts : (..., mode, contact)
        The contacts k in the normal modes.
    memory : Memory
        The rates γ_i of the memory variables, with what each reads and the force that it exerts.
    dark : (..., mode)
        Which modes no bath touches. Their moments are set to 0.
    friction : (..., contact, contact2)
        The friction Γ that has no memory.
    """

    def __init__(self, squares: Array, contacts: Array, memory: Memory, dark: Array, friction: Array) -> None:
        self.d, self.k, self.memory, self.dark = squares, contacts, memory, dark
        self.friction = friction
        self.gamma, self.reads, self.force = memory.rates, memory.reads, memory.total_force
        self.read_shapes = memory.reads @ contacts.mT  # k reads_i, which memory i reads of mode a: (i, a)
        self.resolvent = 1 / (squares[..., None, :] + self.gamma[..., None] ** 2)  # (i, a)
        self.cauchy = 1 / (self.gamma[..., :, None] + self.gamma[..., None, :])  # (i, l)
        gaps = squares[..., :, None] - squares[..., None, :]
        strength = max_abs(contacts)
        limit = _NEAR_FOR_COUPLING * outer(strength, strength) + _NEAR_FOR_ROUNDING * squares[..., None]
        near = ((np.abs(gaps) < limit) & ~outer(dark, dark)).reshape(-1, *gaps.shape[-2:]).any(axis=0)
        near = near | near.T | np.eye(len(near), dtype=bool)
        self.inverse_gaps = safe_divide(1.0 * ~near, gaps)
        self.pairs = np.nonzero(np.triu(near))
        self.offdiagonal = np.nonzero(np.triu(near, 1))

    @property
    def batch_shape(self) -> tuple[int, ...]:
        """The batch shape of the equations, which leaves out what only their source depends on."""
        return np.broadcast_shapes(self.k.shape[:-2], self.force.shape[:-2], self.resolvent.shape[:-2])

    @property
    def unknowns(self) -> int:
        """The number of real unknowns of one system."""
        n, m = self.k.shape[-2:]
        return 2 * n * m + len(self.pairs[0]) + len(self.offdiagonal[0]) + m * len(self.reads)

    def solve(self, source: Source, soft: SoftMotions | None) -> tuple[Correlation, Array]:
        """Return the correlation less the constant part of the `soft` motions, and that part's unknowns."""
        (n, m), gamma = self.k.shape[-2:], self.gamma
        counts = np.cumsum([n * m, len(self.pairs[0]), n * m, len(self.offdiagonal[0]), m * len(self.reads)])
        matrix, known = self._matrix(), self._known(source)
        if soft is not None:
            matrix = self._bordered(matrix, soft)
        border = matrix.shape[-1] - counts[-1]
        known = concatenate([known, np.zeros(border)])
        # σ_i grows as 1/γ_i at slow rates, and pivoting needs unknowns and equations of like size.
        of_sigma = (1 + 1 / np.abs(gamma)).repeat(m, axis=-1)
        sizes = concatenate([np.ones(counts[-2]), of_sigma, np.ones(border)])
        matrix *= sizes[..., None, :]
        scale = 1 / max_abs(matrix)
        matrix *= scale[..., None]
        solution = sizes * once_per_matrix(_refined_solve, matrix, known * scale)
        x, kept, y, kept_slope, sigma, constants = np.split(solution, counts, axis=-1)
        value = self._filled(split_axis(x, n, m), kept, self.pairs, 1)
        slope = self._filled(split_axis(y, n, m), kept_slope, self.offdiagonal, -1)
        sigma = self.from_real(split_axis(sigma, -1, m))
        laplace = self.resolvent * (self._start(value, slope) + sigma @ self.k.mT)
        return Correlation(value, slope, laplace), constants

    def without(self, noise: Array) -> Source:
        """Return the source that takes away a noise that never changes, with −x(t) = `noise`."""
        return Source(noise, np.zeros(noise.shape), -(self.read_shapes @ noise) / self.gamma[..., None])

    def curvature(self, source: Source, correlation: Correlation) -> Array:
        """Return −S″(0) = d S(0) + k x(0)ᵀ, which is the covariance of the velocities."""
        x = source.value - (correlation.laplace.mT @ self.force).real
        if self.friction.any():
            x = x - correlation.slope @ self.k @ self.friction
        return self.d[..., None] * correlation.value + self.k @ x.mT

    def powers(self, correlation: Correlation, curvature: Array, frictions: list[Array]) -> Array:
        """Return each bath's share of tr Y less its source, given their frictions, as (..., bath)."""
        changes = self._changes(correlation) @ self.k
        velocities = self.k.mT @ curvature @ self.k if self.friction.any() else np.zeros(())
        return stack(
            [
                np.einsum("...ic,...ic->...", changes, force).real
                - (velocities * friction).sum(axis=(-2, -1))
                for force, friction in zip(self.memory.forces, frictions)
            ]
        )

    def residual(self, source: Source, correlation: Correlation, second: Array) -> Array:
        """Return the largest relative violation of the three equations, given the `curvature` as `second`."""
        changes = self._changes(correlation)
        y = source.slope + (changes.mT @ self.force).real
        if self.friction.any():
            y = y - second @ self.k @ self.friction
        third = self.d[..., None] * correlation.slope + self.k @ y.mT
        from_velocities = safe_divide(max_abs(second, 2), max_abs(self.d).clip(1))
        variance = np.maximum(max_abs(correlation.value, 2), from_velocities)
        size = np.maximum(max_abs(self.d) * variance, max_abs(second, 2))
        stationarity = np.maximum(max_abs(second - second.mT, 2), max_abs(third + third.mT, 2))
        overlaps = correlation.laplace @ self.read_shapes.mT
        sigma = source.laplace + ((overlaps + overlaps.mT) * self.cauchy) @ self.force
        if self.friction.any():
            sigma = sigma - changes @ self.k @ self.friction
        laplace = self.resolvent * (self._start(correlation.value, correlation.slope) + sigma @ self.k.mT)
        scale = max_abs(correlation.laplace) + variance[..., None] * max_abs(self.resolvent)
        miss = safe_divide(max_abs(correlation.laplace - laplace), scale)
        return np.maximum(safe_divide(stationarity, size), miss.max(axis=-1))

    def _changes(self, correlation: Correlation) -> Array:
        """Return γ_i u_i − S(0) k reads_i, which is the transform of S′(t) k reads_i at γ_i."""
        return self.gamma[..., None] * correlation.laplace - self.read_shapes @ correlation.value.mT

    def _known(self, source: Source) -> Array:
        """Return the right-hand side, in the order of the rows of `_matrix`."""
        x, y, sigma = (merge_axes(values, 2) for values in source.real_blocks())
        return concatenate([x, np.zeros(len(self.pairs[0])), y, np.zeros(len(self.offdiagonal[0])), sigma])

    def _bordered(self, matrix: Array, soft: SoftMotions) -> Array:
        """Add an unknown for each pair of soft motions, and the equation z_i · kᵀS(0)k z_j = 0 for it."""
        (first, second), units = soft.pairs, np.eye(len(soft.pairs[0]))
        batch = soft.softness.shape[:-1]
        noises = (soft.noise(soft.amplitudes(np.broadcast_to(unit, batch + unit.shape))) for unit in units)
        columns = [-self._known(self.without(noise)) for noise in noises]
        held = (self.k @ soft.forces)[..., first]
        to_value = self._on_contacts(self.pairs, 1)
        rows = np.einsum("...ap,...cp,...acu->...pu", held, soft.forces[..., second], to_value)
        rows = concatenate([rows, np.zeros((len(units), matrix.shape[-1] - rows.shape[-1]))], 2)
        absent = (max_abs(held.mT) * max_abs((self.k @ soft.forces)[..., second].mT) == 0)[..., None] * units
        return blocks([[matrix, stack(columns)], [rows, absent]])

    def _start(self, value: Array, slope: Array) -> Array:
        """Return [S′(0) + γ_i S(0)] k reads_i, with the axes (memory, mode)."""
        return self.read_shapes @ slope.mT + self.gamma[..., None] * (self.read_shapes @ value.mT)

    def _filled(self, factor: Array, kept: Array, pairs: tuple[Array, ...], parity: int) -> Array:
        """Return S(0) from x(0) for the parity 1, or S′(0) from y for −1, with the kept elements put in."""
        product = self.k @ factor.mT
        matrix = -self.inverse_gaps * (product - parity * product.mT)
        matrix[..., pairs[1], pairs[0]] = parity * kept
        matrix[..., pairs[0], pairs[1]] = kept
        return matrix

    def from_real(self, values: Array) -> Array:
        """Return σ, or any values with the axes (memory, column), from the real numbers Re σ + Im σ."""
        if not np.iscomplexobj(self.gamma):
            return values
        return ((1 + 1j) * np.eye(self.gamma.shape[-1]) + (1 - 1j) * self._swap()) / 2 @ values

    def _spread(self, pairs: tuple[Array, ...], parity: int) -> Array:
        """Return (E_ab + parity E_ba) k for each pair, with the axes (mode, contact, pair).

        E_ab is the matrix whose only element is a 1 in row a and column b.
        """
        (first, second), identity = pairs, np.eye(self.k.shape[-2])
        across = self.k.mT[..., None, :, :]
        mirrored = parity * (first != second) * identity[:, None, second]
        return identity[:, None, first] * across[..., second] + mirrored * across[..., first]

    def _on_contacts(self, pairs: tuple[Array, ...], parity: int) -> Array:
        """Express S(0) k in the value unknowns, or S′(0) k in the slope's, with the axes (a, c, unknown).

        (S k)_ac = Σ_b [−(k xᵀ)_ab + parity (k xᵀ)_ba] k_bc / (d_a − d_b) + the kept elements' share
        """
        k, m = self.k, self.k.shape[-1]
        over_gaps = self.inverse_gaps[..., :, None, :] * k.mT[..., None, :, :]  # (a, c, b)
        from_factor = -over_gaps[..., None] * k[..., :, None, None, :]  # (a, c, b, e), against x_be
        # This has the axes (a, c, e), and multiplies x_ae.
        from_own_row = split_axis(self.inverse_gaps @ merge_axes(outer(k, k), 2), m, m)
        np.einsum("...acae->...ace", from_factor)[...] += parity * from_own_row
        return concatenate([merge_axes(from_factor, 2), self._spread(pairs, parity)], 3)

    def _matrix(self) -> Array:
        """Return the matrix of the linear system, which has five groups of rows and three of columns."""
        to_value, to_slope = self._on_contacts(self.pairs, 1), self._on_contacts(self.offdiagonal, -1)
        kernels = merge_axes(outer(self.force, self.reads), 2)  # force_ie reads_ic: (i, e × c)
        seen = self.resolvent[..., None] * self.k[..., None, :, :]  # k_ac / (d_a + γ_i²): (i, a, c)
        x_rows, y_rows = self._factor_rows(to_value, to_slope, kernels, seen)
        sigma_rows = self._sigma_rows(to_value, to_slope, kernels, seen)
        third, second = self._pair_rows()
        for rows in (third, second):  # σ does not enter these
            rows.append(np.zeros((rows[0].shape[-2], sigma_rows[-1].shape[-1])))
        return blocks([x_rows, third, y_rows, second, sigma_rows])

    def _factor_rows(
        self, to_value: Array, to_slope: Array, kernels: Array, seen: Array
    ) -> tuple[list[Array], list[Array]]:
        """Return the rows (a, e) that define x(0) and y, with u_i put in.

        x + Σ_i u_i force_iᵀ = source,        y − Σ_i (γ_i u_i − S(0) k reads_i) force_iᵀ = source
        """
        gamma, (n, m) = self.gamma[..., None], self.k.shape[-2:]
        # Σ_i γ_i^power force_ie reads_ic / (d_a + γ_i²), for the powers 0 and 1: (a, e, c)
        plain = split_axis((self.resolvent.mT @ kernels).real, m, m) + self.friction[..., None, :, :]
        once = split_axis((self.resolvent.mT @ (gamma * kernels)).real, m, m)
        from_sigma = np.einsum("...ie,...iac->...aeic", self.force, seen)

        def through(moment: Array, unknowns: Array, with_itself: bool = False) -> Array:
            rows = merge_axes(moment @ unknowns, 2, 1)
            np.einsum("...jj->...j", rows[..., : n * m])[...] += with_itself
            return rows

        def on_real_sigma(weights: Array) -> Array:
            columns = merge_axes(weights, 2, 2)
            return columns.real - columns.imag

        x_rows = [through(once, to_value, True), through(plain, to_slope), on_real_sigma(from_sigma)]
        y_rows = [
            through(self.d[..., None, None] * plain, to_value),  # as 1 − γ²/(d + γ²) = d/(d + γ²)
            through(-once, to_slope, True),
            on_real_sigma(-from_sigma * gamma[..., None, None, :, :]),
        ]
        if self.friction.any():  # k xᵀ of S″(0) = −d S(0) − k xᵀ, against x_bc
            through_x = np.einsum("...ac,...be->...aebc", self.k, self.k @ self.friction)
            y_rows[0][..., : n * m] += merge_axes(merge_axes(through_x, 2), 2, 1)
        return x_rows, y_rows

    def _sigma_rows(self, to_value: Array, to_slope: Array, kernels: Array, seen: Array) -> list[Array]:
        """Return the rows (i, e) that define σ, with u_l put in.

        σ_i − Σ_l force_l (reads_i · kᵀu_l + reads_l · kᵀu_i) / (γ_i + γ_l) = source
        """
        m = self.k.shape[-1]
        # This multiplies (kᵀu_l)_c.
        mixing = np.einsum("...il,...le,ic->...ielc", self.cauchy, self.force, self.reads)
        np.einsum("...ieic->...iec", mixing)[...] += split_axis(self.cauchy @ kernels, m, m)
        if self.friction.any():
            rates = np.eye(len(self.reads)) * self.gamma[..., None]
            mixing = mixing - rates[..., :, None, :, None] * self.friction[..., None, :, None, :]
        # kᵀu_l = seen_lᵀ [S′(0) + γ_l S(0)] k reads_l + seen_lᵀ k σ_l
        from_slope = np.einsum("...lac,le->...lcae", seen, self.reads)
        from_value = from_slope * self.gamma[..., None, None, None]
        feedback = np.einsum("...ielc,...lcf->...ielf", mixing, seen.mT @ self.k[..., None, :, :])
        if np.iscomplexobj(feedback):
            feedback = feedback.real + self._swap()[..., None, None, :, :] @ feedback.imag

        def through(start: Array, unknowns: Array) -> Array:
            rows = merge_axes(mixing, 2, 2) @ merge_axes(start, 2, 2)  # (i × e, a × e′)
            return -(rows.real + rows.imag) @ merge_axes(unknowns, 2, 1)

        feedback = merge_axes(feedback, 2, 2)
        on_value = through(from_value, to_value)
        if self.friction.any():
            direct = np.einsum("...ae,ic->...ieac", self.k @ self.friction, self.reads)
            on_value = on_value - merge_axes(merge_axes(direct, 2), 2, 1) @ merge_axes(to_value, 2, 1)
        return [on_value, through(from_slope, to_slope), np.eye(feedback.shape[-1]) - feedback]

    def _swap(self) -> Array:
        """Return the matrix that exchanges each memory variable with its conjugate."""
        return np.eye(self.gamma.shape[-1])[partners(self.gamma)]

    def _pair_rows(self) -> tuple[list[Array], list[Array]]:
        """Return the rows that make the kept pairs (a, b) stationary, for the value and slope unknowns.

        S‴(0) antisymmetric, also for a = b:    (d_a − d_b) S′(0)_ab + (k yᵀ)_ab + (k yᵀ)_ba = 0
        S″(0) symmetric, for a ≠ b:             (d_a − d_b) S(0)_ab + (k xᵀ)_ab − (k xᵀ)_ba = 0

        Nothing fixes the elements of a dark mode, so their rows set them to zero.
        """
        (first, second), factor_size = self.pairs, self.k.shape[-2] * self.k.shape[-1]
        gaps = (self.d[..., first] - self.d[..., second])[..., None]
        dark = (self.dark[..., first] | self.dark[..., second])[..., None]
        identity, apart = np.eye(len(first)), first != second

        def itself_if(dark: Array) -> Array:
            count = dark.shape[-2]
            return concatenate([np.zeros((count, factor_size)), dark * np.eye(count)], 2)

        from_y = merge_axes(self._spread(self.pairs, 1), 2, 1).mT  # (pair, a × c)
        third = [itself_if(dark), ~dark * concatenate([from_y, gaps * identity[:, apart]], 2)]
        from_x = -merge_axes(self._spread(self.offdiagonal, -1), 2, 1).mT
        gaps, dark = gaps[..., apart, :], dark[..., apart, :]
        return third, [~dark * concatenate([from_x, gaps * identity[apart]], 2), itself_if(dark)]


def _refined_solve(matrix: Array, known: Array) -> Array:
    """Solve a linear system directly, with one correction if elimination has lost digits."""
    solution = np.linalg.solve(matrix, known)
    miss = known - matrix @ solution
    if (np.abs(miss) > _CLEAN_RESIDUAL * np.abs(known).max(axis=-2, keepdims=True)).any():
        solution += np.linalg.solve(matrix, miss)
    return solution
