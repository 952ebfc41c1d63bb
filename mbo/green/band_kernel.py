"""The compiled loops of `BandGreen` and `ChainGreen`, which go along a band one place after another.

The innermost loops run over frequencies, so that the compiler can vectorise them.

A *node* is a frequency at which a quadrature samples, a *row* is a set of nodes that belong to one model of
the batch, and `owner` says to which. The *contacts* are an orthonormal basis of the directions that baths
couple to. In H_S = ½ PᵀΩP + ½ QᵀVQ, the diagonal Ω acts as the inverse mass.
"""

import numpy as np

from mbo.numerics.arrays import Array
from mbo.numerics.compiled import compiled

_FREQUENCIES_AT_ONCE = 128  # The working arrays of so many fit in the processor's fastest cache.
# A pivot of this share of V_uu counts as a multiplier of 1. One that is lost in rounding then counts as
# a large one, even where no bond follows it.
_SMALL_PIVOT = 1e-8
# A pivot of exactly 0 is replaced by this share of V_uu, which is below its rounding error. The floor serves
# where V_uu is 0 too.
_ROUNDED_PIVOT, _PIVOT_FLOOR = 1e-17, 1e-100
# Smaller loads and a smaller g_1n are dropped, since arithmetic close to underflow is very slow.
_NEGLIGIBLE_LOAD, _NEGLIGIBLE_ACROSS = 1e-120, 1e-150
_CHAIN_FREQUENCIES_AT_ONCE = 256  # A chain has smaller working arrays, so more of them fit.


@compiled
def eliminate_band(
    band: Array, inertia: Array, contacts: Array, met: Array, squares: Array
) -> tuple[Array, Array, Array]:
    """Compute g = Σ_u y_u y_uᵀ / D_u for one system, where V − ω²Ω⁻¹ = L D Lᵀ and y = L⁻¹B are the loads.

    Parameters
    ----------
    band : (place, offset)
        The elements of V between `place` and `place + offset`.
    inertia : (place)
        The diagonal of Ω⁻¹.
    contacts : (place, contact)
        The directions B, in the order in which the band meets them.
    met : (place)
        How many contacts have touched the band up to each place. The others still have no load.
    squares : (frequency)
        The values of ω².

    Returns
    -------
    green : (contact, contact2, frequency)
        The upper triangle of g.
    negative : (frequency)
        The number of negative pivots D_u.
    multiplier : (frequency)
        The largest element of L, by which rounding errors have grown.
    """
    modes, width = band.shape
    count = contacts.shape[1]
    green = np.zeros((count, count, len(squares)))
    negative, multiplier = np.zeros(len(squares)), np.zeros(len(squares))
    for start in range(0, len(squares), _FREQUENCIES_AT_ONCE):
        square = squares[start : start + _FREQUENCIES_AT_ONCE].copy()
        size = len(square)
        # These hold what the places so far add to the next few, which take turns in the first axis.
        rows, loads = np.zeros((width, width, size)), np.zeros((width, count, size))
        total, inverse, factor = np.zeros((count, count, size)), np.empty(size), np.empty(size)
        below, worst = np.zeros(size), np.zeros(size)
        for place in range(modes):
            slot, active = place % width, met[place]
            stiffness, mass = band[place, 0], inertia[place]
            # Complete this place's pivot, its row and its loads.
            for at in range(size):
                pivot = rows[slot, 0, at] + (stiffness - mass * square[at])
                inverse[at] = 1 / (pivot if pivot != 0 else _ROUNDED_PIVOT * stiffness + _PIVOT_FLOOR)
                below[at] += 1.0 if pivot < 0 else 0.0
                worst[at] = max(worst[at], _SMALL_PIVOT * abs(stiffness * inverse[at]))
            for offset in range(1, width):
                bond = band[place, offset]
                for at in range(size):
                    rows[slot, offset, at] += bond
            for contact in range(active):
                touch = contacts[place, contact]
                for at in range(size):
                    load = loads[slot, contact, at] + touch
                    loads[slot, contact, at] = load if abs(load) > _NEGLIGIBLE_LOAD else 0.0
            # Add its term to g.
            for contact in range(active):
                for at in range(size):
                    factor[at] = loads[slot, contact, at] * inverse[at]
                for other in range(contact, active):
                    for at in range(size):
                        total[contact, other, at] += factor[at] * loads[slot, other, at]
            # Eliminate it from the places that follow.
            for offset in range(1, width):
                later = (place + offset) % width
                for at in range(size):
                    factor[at] = rows[slot, offset, at] * inverse[at]
                    worst[at] = max(worst[at], abs(factor[at]))
                for beyond in range(width - offset):
                    for at in range(size):
                        rows[later, beyond, at] -= factor[at] * rows[slot, offset + beyond, at]
                for contact in range(active):
                    for at in range(size):
                        loads[later, contact, at] -= factor[at] * loads[slot, contact, at]
            rows[slot], loads[slot, :active] = 0.0, 0.0
        green[:, :, start : start + size] = total
        negative[start : start + size], multiplier[start : start + size] = below, worst
    return green, negative, multiplier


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
        while stop < min(len(squares), start + _CHAIN_FREQUENCIES_AT_ONCE) and owner[stop] == owner[start]:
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
                    unit[at] = scale * unit[at] if unit[at] > _NEGLIGIBLE_ACROSS else 0.0
        for row, values in enumerate((u_before, u, v, unit, changes)):
            for at in range(size):
                results[row, start + at] = values[at]
        start = stop
    return results
