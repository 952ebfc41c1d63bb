"""The recursion of `ChainGreen`, compiled. Its inner loop runs over frequencies, and so is vectorised."""

import numpy as np

from mbo.numerics.arrays import Array
from mbo.numerics.compiled import compiled

_AT_ONCE = 256


@compiled
def swept(coefficients: Array, owner: Array, squares: Array, stretch: int) -> Array:
    """u_n, u_n+1, v_n+1 and 1, all over one positive number, and then the changes of sign in u.

    `coefficients` are those of ψ_u, −ω²ψ_u and −ψ_u−1: (point, site, 3). ψ is rescaled after each `stretch`.
    """
    found, start = np.empty((5, len(squares))), 0
    while start < len(squares):
        stop = start + 1
        while stop < min(len(squares), start + _AT_ONCE) and owner[stop] == owner[start]:
            stop += 1
        x, size, chain = squares[start:stop].copy(), stop - start, coefficients[owner[start]]
        u, u_before, v, v_before = np.ones(size), np.zeros(size), np.zeros(size), np.ones(size)
        unit, changes = np.ones(size), np.zeros(size)
        for site in range(len(chain)):
            plain, inertial, behind = chain[site, 0], chain[site, 1], chain[site, 2]
            for at in range(size):
                factor, u_here, v_here = plain - inertial * x[at], u[at], v[at]
                u_next = factor * u_here - behind * u_before[at]
                u[at], v[at] = u_next, factor * v_here - behind * v_before[at]
                u_before[at], v_before[at] = u_here, v_here
                changes[at] += 1.0 if (u_next < 0) != (u_here < 0) else 0.0
            if site % stretch == stretch - 1:
                for at in range(size):
                    scale = 1 / (abs(u[at]) + abs(u_before[at]))
                    u[at], u_before[at] = scale * u[at], scale * u_before[at]
                    v[at], v_before[at] = scale * v[at], scale * v_before[at]
                    unit[at] = scale * unit[at] if unit[at] > 1e-150 else 0.0
        for at in range(size):
            found[0, start + at], found[1, start + at], found[2, start + at] = u_before[at], u[at], v[at]
            found[3, start + at], found[4, start + at] = unit[at], changes[at]
        start = stop
    return found
