"""The compiled loops of `ChainGreen`, which run its three-term recursion from one end of the chain.

The innermost loops run over frequencies, so that the compiler can vectorise them.
"""

import numpy as np

from mbo.numerics.arrays import Array
from mbo.numerics.compiled import compiled

_FREQUENCIES_AT_ONCE = 256  # The working arrays of so many fit in the processor's fastest cache.
_NEGLIGIBLE = 1e-150  # A smaller g_1n is dropped, since arithmetic close to underflow is very slow.


@compiled
def recur_along_chain(coefficients: Array, owner: Array, squares: Array, stretch: int) -> Array:
    """Carry the two solutions u and v of `ChainGreen` to the far end of the chain.

    Parameters
    ----------
    coefficients : (point, site, 3)
        The factors of ψ_u, −ω²ψ_u and −ψ_(u−1) in ψ_(u+1).
    owner, squares : (frequency)
        The point that each frequency belongs to, and its ω².
    stretch : int
        The number of sites after which the solutions are rescaled, so that they cannot overflow.

    Returns
    -------
    (5, frequency)
        The first four are u_n, u_(n+1), v_(n+1) and 1, all divided by the same positive number. The last is
        the number of sign changes in u.
    """
    results, start = np.empty((5, len(squares))), 0
    while start < len(squares):
        stop = start + 1  # The frequencies that go together must belong to one point.
        while stop < min(len(squares), start + _FREQUENCIES_AT_ONCE) and owner[stop] == owner[start]:
            stop += 1
        square, size = squares[start:stop].copy(), stop - start
        chain = coefficients[owner[start]]
        u, u_before, v, v_before = np.ones(size), np.zeros(size), np.zeros(size), np.ones(size)
        unit, changes = np.ones(size), np.zeros(size)
        for site in range(len(chain)):
            plain, inertial, behind = chain[site, 0], chain[site, 1], chain[site, 2]
            for at in range(size):
                factor, u_here, v_here = plain - inertial * square[at], u[at], v[at]
                u_next = factor * u_here - behind * u_before[at]
                u[at], v[at] = u_next, factor * v_here - behind * v_before[at]
                u_before[at], v_before[at] = u_here, v_here
                changes[at] += 1.0 if (u_next < 0) != (u_here < 0) else 0.0
            if site % stretch == stretch - 1:
                for at in range(size):
                    scale = 1 / (abs(u[at]) + abs(u_before[at]))
                    u[at], u_before[at] = scale * u[at], scale * u_before[at]
                    v[at], v_before[at] = scale * v[at], scale * v_before[at]
                    unit[at] = scale * unit[at] if unit[at] > _NEGLIGIBLE else 0.0
        for at in range(size):
            results[0, start + at], results[1, start + at], results[2, start + at] = (
                u_before[at],
                u[at],
                v[at],
            )
            results[3, start + at], results[4, start + at] = unit[at], changes[at]
        start = stop
    return results
