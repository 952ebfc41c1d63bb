"""The closure by one Schur form, for systems whose unknowns would be too many for one matrix.

The symbols are those of `closure`. With S(0), S′(0) and the u_i as blocks of one symmetric matrix Z, its
equations are the Lyapunov equation A Z + Z Aᵀ = −N − Nᵀ, where

    A = [[0, 1, 0], [−d, −kΓkᵀ, k forceᵀ], [reads kᵀ, 0, −γ]],        N = [0, (−x; y; σ) kᵀ, 0]

with the sources of x, y and σ in N. Bartels and Stewart's method solves that in a time that grows as the
cube of the order of A, whatever the number of contacts. As in `closure`, a conjugate pair of memory
variables is held as the two real numbers Re + Im.

A free motion f is a null vector F = (f, 0, reads kᵀ f / γ) of A. In an orthonormal basis that starts with the
null vectors, A = [[0, A₁₂], [0, A₂₂]]. The constant noise that `soft` takes away, N = −F K hᵀ with a
symmetric K and the holding forces h = (0, k z, 0), has no block 22. So the blocks are solved in turn:

    A₂₂ Z₂₂ + Z₂₂ A₂₂ᵀ = −(N + Nᵀ)₂₂
    A₂₂ Z₂₁ + Z₂₂ A₁₂ᵀ = −(N + Nᵀ)₂₁                    Z₂₁ is linear in K
    A₁₂ Z₂₁ + (A₁₂ Z₂₁)ᵀ = −(N + Nᵀ)₁₁                  fixes K

Z₁₁ is the diverging ⟨Q²⟩ of the free motions. Nothing finite depends on it, and it is set to zero.

The *contacts* are an orthonormal basis of the directions that baths couple to. A *free motion* is a zero
mode, which no spring holds.
"""

import numpy as np

from mbo.methods.dif.closure import Closure, Correlation, Source
from mbo.methods.dif.soft import SoftMotions
from mbo.model.exponentials import partners
from mbo.numerics.arrays import Array, blocks, diagonal_matrix, max_abs, safe_divide
from mbo.numerics.lyapunov import triangular_lyapunov

# Each correction gains as many digits as the first answer had, so one this small leaves only rounding.
_SETTLED, _MOST_CORRECTIONS = 1e-7, 3
# A slower decay, in units of a typical frequency, is lost in rounding. A bound state has one, and its moments
# would be rounding over rounding, anew in each correction. So the Schur form, but not A, gets this decay.
_UNRESOLVED = 1e-13


def by_schur(
    closure: Closure, source: Source, soft: SoftMotions | None, needs_moments: Array
) -> tuple[Correlation, Array] | None:
    """Return the same as `Closure.solve`, but take out only those `soft` motions that are exactly free.

    The moments of a mode that is hardly damped do not settle. At a point that `needs_moments` the result is
    then None. Such a mode spoils no current, so elsewhere only the baths' power on the contacts must settle.
    """
    n, drift = closure.k.shape[-2], _drift(closure)
    noise = blocks([[-source.value], [source.slope], [source.laplace.real + source.laplace.imag]])
    null, holding = _free_motions(closure, soft)
    # Each memory variable is scaled to be read as strongly as it pushes, which keeps A well conditioned.
    scales = np.ones(drift.shape[:-1])
    pushes, reads = max_abs(drift[..., n : 2 * n, 2 * n :].mT), max_abs(drift[..., 2 * n :, :n])
    scales[..., 2 * n :] = np.sqrt(np.where(pushes * reads > 0, safe_divide(pushes, reads), 1))
    rows = scales[..., None]
    forces = _bath_forces(closure) / rows.mT
    arrays = (rows * drift / rows.mT, rows * null, holding, rows * noise, closure.k, forces)
    batch = np.broadcast_shapes(needs_moments.shape, *(array.shape[:-2] for array in arrays))
    drift, null, holding, noise, k, forces = (
        np.broadcast_to(each, batch + each.shape[-2:]) for each in arrays
    )
    needs_moments = np.broadcast_to(needs_moments, batch)

    columns = np.empty((*batch, drift.shape[-1], n))
    constants = np.zeros((*batch, null.shape[-1], null.shape[-1]))
    solver, system = None, np.eye(2 * n, drift.shape[-1])
    for point in np.ndindex(batch):
        is_free = null[point].any(axis=0)
        if solver is None or (drift[point] != solver.drift).any():
            solver = _DeflatedSolver(drift[point], null[point][:, is_free], holding[point][:, is_free])
        half = np.zeros(drift.shape[-2:])
        half[:, n : 2 * n] = noise[point] @ k[point].T
        watched = (system, system) if needs_moments[point] else (forces[point], k[point].T @ system[n:])
        moments, constants[point][np.ix_(is_free, is_free)], settled = solver.solve(half + half.T, *watched)
        if not settled and needs_moments[point]:
            return None
        columns[point] = moments[:, :n]

    value, slope, laplace = np.split(columns / rows, [n, 2 * n], axis=-2)
    first, second = np.triu_indices(null.shape[-1])
    # The closure's unknowns are (ε_i + ε_j) C_ij, and K = εC.
    return Correlation(value, slope, closure.from_real(laplace)), 2 * constants[..., first, second]


def _drift(closure: Closure) -> Array:
    """Return A in real form. Dark modes are damped in it, so that their moments come out as zero."""
    k, gamma, force = closure.k, closure.gamma, closure.force
    n, count = k.shape[-2], len(closure.reads)
    damping = k @ closure.friction @ k.mT + diagonal_matrix(closure.dark * np.sqrt(closure.d.clip(0)))
    decay = diagonal_matrix(gamma.real) + gamma.imag[..., None] * np.eye(count)[partners(gamma)]
    positions = [np.zeros((n, n)), np.eye(n), np.zeros((n, count))]
    velocities = [-diagonal_matrix(closure.d), -damping, k @ (force.real - force.imag).mT]
    memory = [closure.reads @ k.mT, np.zeros((count, n)), -decay]
    return blocks([positions, velocities, memory])


def _bath_forces(closure: Closure) -> Array:
    """Return the rows that give each bath's memory force on the contacts, and then the force of friction."""
    n, m = closure.k.shape[-2:]
    rows = [[np.zeros((m, n)), np.zeros((m, n)), (own.real - own.imag).mT] for own in closure.memory.forces]
    friction = [np.zeros((m, n)), closure.friction @ closure.k.mT, np.zeros((m, len(closure.reads)))]
    return blocks([*rows, friction])


def _free_motions(closure: Closure, soft: SoftMotions | None) -> tuple[Array, Array]:
    """Return F and h with the axes (variable, motion). A motion that is not free has zeros in F."""
    n, count = closure.k.shape[-2], len(closure.reads)
    if soft is None:
        return np.zeros((2 * n + count, 0)), np.zeros((2 * n + count, 0))
    shapes = soft.shapes * soft.is_free[..., None, :]
    memory = closure.reads @ closure.k.mT @ shapes / closure.gamma[..., None]
    no_modes, no_memory = np.zeros(shapes.shape[-2:]), np.zeros(memory.shape[-2:])
    null = blocks([[shapes], [no_modes], [memory.real + memory.imag]])
    return null, blocks([[no_modes], [closure.k @ soft.forces], [no_memory]])


class _DeflatedSolver:
    """A solver of the three equations above, for one drift A with its null vectors F and holding forces h."""

    def __init__(self, drift: Array, null: Array, holding: Array) -> None:
        from scipy.linalg import schur

        self.drift, self.null, self.holding = drift, null, holding
        free, bound = np.hsplit(np.linalg.qr(null, "complete")[0], [null.shape[1]])
        self.triangle, turn = schur(bound.T @ drift @ bound)  # A₂₂
        decays = np.einsum("ii->i", self.triangle)
        decays[np.abs(decays) < _UNRESOLVED] = -_UNRESOLVED
        self.free, self.bound = free, bound @ turn
        self.upper = self.free.T @ drift @ self.bound  # A₁₂

    def solve(self, noise: Array, left: Array, right: Array) -> tuple[Array, Array, bool]:
        """Return Z and K, given N + Nᵀ, and whether the watched moments `left` Z `right`ᵀ have settled.

        A Schur form is only accurate relative to the fastest rate, and the rates of a fit span ten decades.
        Solving again, for what the first answer misses, restores the digits of the slow ones.
        """
        moments, constants = self._solve_once(noise)
        for _ in range(_MOST_CORRECTIONS):
            change = self.drift @ moments - self.null @ constants @ self.holding.T
            more_moments, more_constants = self._solve_once(change + change.T + noise)
            moments, constants = moments + more_moments, constants + more_constants
            if max_abs(left @ more_moments @ right.T, 2) <= _SETTLED * max_abs(left @ moments @ right.T, 2):
                return moments, constants, True
        return moments, constants, False

    def _solve_once(self, noise: Array) -> tuple[Array, Array]:
        """Return Z and K, given N + Nᵀ, without any correction."""
        from scipy.linalg import solve_continuous_lyapunov

        free, bound = self.free, self.bound
        inner = triangular_lyapunov(self.triangle, -bound.T @ noise @ bound)  # Z₂₂
        moments = bound @ inner @ bound.T
        if not free.size:
            return moments, np.zeros((0, 0))
        # With F = free F₁, the unknown is F₁ K F₁ᵀ, and Z₂₁ = plain + held F₁ K F₁ᵀ.
        inverse = np.linalg.inv(free.T @ self.null)
        holding, on_free = self.holding @ inverse, noise @ free
        known = np.hstack([-bound.T @ on_free - inner @ self.upper.T, bound.T @ holding])
        plain, held = np.hsplit(np.linalg.solve(self.triangle, known), 2)
        drive = self.upper @ plain
        relaxation = self.upper @ held - free.T @ holding
        amplitudes = solve_continuous_lyapunov(relaxation, -free.T @ on_free - drive - drive.T)
        cross = bound @ (plain + held @ amplitudes) @ free.T
        return moments + cross + cross.T, inverse @ amplitudes @ inverse.T
