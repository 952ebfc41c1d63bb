"""The operators of the paper's master equation in a truncated Fock basis.

    dρ/dt = −i[H_S, ρ] − i Σ_αu [Q_u, ρ̃_αu]                                 Eq. (7)
    ρ̃_αu  = Σ_v (Γ̃_αuv Q_v⊕ + Γ_αuv P_v⊕ + ζ̃_αuv Q_v⊖ − ζ_αuv P_v⊖) ρ       Eq. (8)

Here A⊕ρ = ½{A, ρ} and A⊖ρ = −i[A, ρ]. They act on ρ stacked column by column, as QuTiP's do. If any bath
touches a momentum, then u runs over all 2n quadratures, with P_u in place of Q_u in the first line.

Equation numbers are those of the paper by Tong and others that docs/method.md cites.
"""

from typing import Any

import numpy as np
from scipy import sparse

from mbo.numerics.arrays import Array


class Superoperators:
    """The sparse superoperators from which the master equation is put together.

    Parameters
    ----------
    matrix : (2n, 2n)
        The real symmetric M of H_S = ½ xᵀMx, with x = (Q1…Qn, P1…Pn).
    scale : (2n,)
        The factors that take the quadratures of the Fock basis to x.
    levels : int
        The number of Fock states that are kept for each mode.
    on_momenta : bool
        Whether some bath touches a momentum.

    Attributes
    ----------
    free
        The map ρ → −i[H_S, ρ].
    kicks
        The maps Q_u⊖, one for each mode, followed by the P_u⊖ if `on_momenta`.
    responses
        The maps that the coefficients Γ̃, Γ, ζ and ζ̃ multiply in ρ̃, in that order and then by the mode v.
    """

    def __init__(self, matrix: Array, scale: Array, levels: int, on_momenta: bool = False) -> None:
        n = len(matrix) // 2

        def on_mode(operator: Array, mode: int) -> Any:
            before, after = sparse.identity(levels**mode), sparse.identity(levels ** (n - mode - 1))
            return sparse.kron(sparse.kron(before, operator[:levels, :levels]), after, format="csr")

        lower = np.diag(np.sqrt(np.arange(1, levels + 1) / 2), 1)
        q, p = lower + lower.T, 1j * (lower.T - lower)
        local = [factor * quadrature for factor, quadrature in zip(scale, [q] * n + [p] * n)]
        x = [on_mode(operator, index % n) for index, operator in enumerate(local)]

        def product(a: int, b: int) -> Any:
            # Within a mode it is taken with a level to spare, so that it is right up to the last one kept.
            return on_mode(local[a] @ local[b], a % n) if a % n == b % n else x[a] @ x[b]

        self.hamiltonian = sum((matrix[a, b] / 2 * product(a, b) for a, b in np.argwhere(matrix)), 0 * x[0])
        self.free = _commutator(self.hamiltonian)
        kicks = [_commutator(quadrature) for quadrature in x]
        self.kicks = kicks if on_momenta else kicks[:n]
        self.responses = [*map(_anticommutator, x), *(-kick for kick in kicks[n:]), *kicks[:n]]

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
