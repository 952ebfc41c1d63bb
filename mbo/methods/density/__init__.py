"""The reduced density matrix, in the product Fock basis of the isolated oscillators.

    dρ/dt = −i[H_S, ρ] − i Σ_αu [Q_u, ρ̃_αu],    ρ̃_αu = tr_B[F_αu ρ_T]       Eqs. (6) and (7)
    x(t) = T(t) x(0) + Gaussian noise                                       Eq. (11)

`superoperators` holds the operators of the first equation. ρ(t) itself comes from the second, by `bargmann`,
because that map is smooth where the coefficients of the master equation have poles. `wigner` turns one mode's
density matrix into its Wigner function.

Equation numbers are those of the paper by Tong and others that docs/method.md cites.
"""

import numpy as np

from mbo.methods.density.bargmann import evolved
from mbo.model.states import InitialState
from mbo.numerics.arrays import Array, outer


def density_matrices(
    initial: InitialState, point: tuple[int, ...], propagator: Array, noise: Array, pushed: Array, levels: int
) -> Array:
    """Return the system's density matrix ρ_S(t) at one point of the batch.

    Parameters
    ----------
    initial : InitialState
        The initial states of the batch.
    point : tuple of int
        The index of the point in that batch.
    propagator : (time, 2n, 2n)
        The propagator T(t) of x = (Q1…Qn, P1…Pn) at that point.
    noise : (time, 2n, 2n)
        The covariance W(t) that the baths' noise alone builds up.
    pushed : (time, 2n) or (2n,)
        The mean that external forces would give a system at rest.
    levels : int
        The number of Fock states that are kept for each mode.

    Returns
    -------
    (time, state, state2)
        The elements between the levelsⁿ product states, in which the last mode counts fastest.
    """

    def pick(values: Array) -> Array:
        return values[(*(min(position, size - 1) for position, size in zip(point, values.shape)), ...)]

    scale = pick(initial.scale)
    in_fock_basis = (
        propagator * outer(1 / scale, scale),
        noise / outer(scale, scale),
        pick(initial.shift) / scale,
        pushed / scale,
    )
    total = sum(evolved(component, *in_fock_basis, levels) for component in initial.state.components(pick))
    return np.asarray(total).reshape(len(propagator), levels ** (len(scale) // 2), -1)
