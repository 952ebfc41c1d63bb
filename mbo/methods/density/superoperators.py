"""The operators of the paper's master equation in a truncated Fock basis.

    dρ/dt = −i[H_S, ρ] − i Σ_αu [Q_u, ρ̃_αu]                                 Eq. (7)
    ρ̃_αu  = Σ_v (Γ̃_αuv Q_v⊕ + Γ_αuv P_v⊕ + ζ̃_αuv Q_v⊖ − ζ_αuv P_v⊖) ρ       Eq. (8)

Here A⊕ρ = ½{A, ρ} and A⊖ρ = −i[A, ρ]. They act on ρ stacked column by column, as QuTiP's do.
"""

from typing import Any

import numpy as np
from scipy import sparse

from mbo.numerics.arrays import Array


class Superoperators:
    def __init__(self, frequencies: Array, potential: Array, scale: Array, levels: int) -> None:
        """`scale` takes the quadratures of the Fock basis to Q1…Qn, P1…Pn."""
        n = len(frequencies)

        def on_mode(matrix: Array, mode: int) -> Any:
            before, after = sparse.identity(levels**mode), sparse.identity(levels ** (n - mode - 1))
            return sparse.kron(sparse.kron(before, matrix[:levels, :levels]), after, format="csr")

        # Squares are taken with one level to spare, so that they are right up to the last one kept.
        lower = np.diag(np.sqrt(np.arange(1, levels + 1) / 2), 1)
        q, p = lower + lower.T, 1j * (lower.T - lower)
        self.positions = [scale[u] * on_mode(q, u) for u in range(n)]
        self.momenta = [scale[n + u] * on_mode(p, u) for u in range(n)]
        self.hamiltonian = sum(
            on_mode(frequencies[u] * scale[n + u] ** 2 * p @ p + potential[u, u] * scale[u] ** 2 * q @ q, u)
            / 2
            + sum(potential[u, v] * self.positions[u] @ self.positions[v] for v in range(u))
            for u in range(n)
        )
        self.free = _commutator(self.hamiltonian)
        self.kicks = [_commutator(position) for position in self.positions]
        # In the order of the coefficients Γ̃, Γ, ζ, ζ̃, and then of the mode v.
        self.responses = [
            *map(_anticommutator, self.positions + self.momenta),
            *(-_commutator(momentum) for momentum in self.momenta),
            *self.kicks,
        ]

    def dissipators(self) -> list[Any]:
        """Return the term that each coefficient multiplies, in the order (u, kind of coefficient, v)."""
        return [kick @ response for kick in self.kicks for response in self.responses]


def _sides(operator: Any) -> tuple[Any, Any]:
    """Return the superoperators that multiply ρ by the operator from the left, and from the right."""
    unit = sparse.identity(operator.shape[0])
    return sparse.kron(unit, operator, format="csr"), sparse.kron(operator.T, unit, format="csr")


def _commutator(operator: Any) -> Any:
    left, right = _sides(operator)
    return -1j * (left - right)


def _anticommutator(operator: Any) -> Any:
    left, right = _sides(operator)
    return (left + right) / 2
