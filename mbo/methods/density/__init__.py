"""The reduced density matrix, in the product Fock basis of the isolated oscillators.

    dρ/dt = −i[H_S, ρ] − i Σ_αu [Q_u, ρ̃_αu],  ρ̃_αu = tr_B[F_αu ρ_T]   Eq. (7), Eq. (6)   superoperators.py
    ρ̃_αu in terms of Q⊕, P⊕, Q⊖ and P⊖                                Eq. (8), Eq. (9)
    x(t) = T(t) x(0) + Gaussian noise                                 Eq. (11)        bargmann.py

ρ(t) comes from the last, which is smooth where the coefficients of the first have poles.
"""

import numpy as np

from mbo.methods.density.bargmann import evolved
from mbo.model.states import InitialState
from mbo.numerics.arrays import Array, outer


def density_matrices(
    initial: InitialState, point: tuple[int, ...], propagator: Array, noise: Array, pushed: Array, levels: int
) -> Array:
    """ρ_S at one point of the batch, with the axes (time, state, state2), from T(t) and the noise's W(t).

    `pushed` is the mean that forces would give a system at rest.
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
