"""Polynomials within one step, which is scaled to run from 0 to 1.

The propagator comes from Radau IIA collocation, which damps memory that is too fast for the step. The noise
is then integrated against that polynomial exactly, so its rates put no limit on the step. Controls are
sampled, and flows of energy are summed, at Lobatto's nodes, which include both ends of the step.
"""

from math import factorial

import numpy as np
from numpy.polynomial import legendre

from mbo.numerics.arrays import Array

STAGES = 9  # The order is 17. A step then spans about three radians of the fastest motion.
_DEGREE = 2 * STAGES + 1  # of the overlap of two polynomials of a step, as a function of their lag
# Below this |γt| Gauss's rule on so many nodes is exact to rounding. Above it integration by parts is.
_FAST, _GAUSS_NODES = 40.0, 36
_EXPONENTS_AT_ONCE = 4096  # The values of so many exponentials at those nodes stay in the processor's cache.


def times_table(values: Array, table: Array) -> Array:
    """Return Σ_i values[..., i] table[i], as one long product and not as many short ones."""
    flat = values.reshape(-1, len(table)) @ table.reshape(len(table), -1)
    return flat.reshape(*values.shape[:-1], *table.shape[1:])


def _legendre(points: Array, degree: int) -> Array:
    return np.asarray(legendre.legvander(2 * points - 1, degree))


def _gauss(count: int) -> tuple[Array, Array]:
    nodes, weights = legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


class Interpolation:
    """Lagrange's polynomials on some nodes in [0, 1]."""

    def __init__(self, nodes: Array) -> None:
        self.nodes, self.degree = nodes, len(nodes) - 1
        self.coefficients = np.linalg.inv(_legendre(nodes, self.degree))  # (Legendre polynomial, node)
        self._of_slopes = 2 * legendre.legder(self.coefficients)

    def values(self, points: Array) -> Array:
        """Return each polynomial at the points, with the axes (..., node)."""
        return times_table(_legendre(points, self.degree), self.coefficients)

    def slopes(self, points: Array) -> Array:
        """Return the derivative of each polynomial at the points, with the axes (..., node)."""
        return times_table(_legendre(points, self.degree - 1), self._of_slopes)

    def integrals(self, points: Array) -> Array:
        """Return the integral of each polynomial from 0 to the points, with the axes (..., node)."""
        return np.asarray(
            _legendre(points, self.degree + 1) @ legendre.legint(self.coefficients, lbnd=-1) / 2
        )


# Radau's nodes are the roots of P_s − P_(s−1), and Lobatto's inner nodes those of dP_s/dτ, for s stages.
_HIGHEST = legendre.Legendre.basis(STAGES, domain=[0, 1])
_RADAU_NODES = np.append((_HIGHEST - _HIGHEST.basis(STAGES - 1, domain=[0, 1])).roots()[:-1], 1)
RADAU_MATRIX = Interpolation(_RADAU_NODES).integrals(_RADAU_NODES)
RADAU = Interpolation(np.append(0, _RADAU_NODES))
LOBATTO = Interpolation(np.concatenate([[0], _HIGHEST.deriv().roots(), [1]]))
LOBATTO_WEIGHTS = LOBATTO.coefficients[0]  # A polynomial's integral is its zeroth Legendre coefficient.


_NODES, _WEIGHTS = _gauss(_GAUSS_NODES)
_WEIGHTED_LEGENDRE = _WEIGHTS[:, None] * _legendre(_NODES, _DEGREE)
_SIGNS = (-1.0) ** np.arange(_DEGREE + 1)
# The r-th derivative of the m-th Legendre polynomial at the end of the step, with the axes (r, m).
_AT_THE_END = np.array(
    [
        [factorial(m + r) / factorial(r) / factorial(m - r) if r <= m else 0 for m in range(_DEGREE + 1)]
        for r in range(_DEGREE + 1)
    ]
)
_AT_THE_START = _SIGNS[:, None] * _AT_THE_END * _SIGNS  # by parity


def _overlaps() -> Array:
    """Return the Legendre coefficients (m, a, b) in u of ∫ L_a(τ + u) L_b(τ) dτ plus its transpose."""
    lags = _gauss(_DEGREE + 1)[0]
    points = np.outer(1 - lags, _NODES)
    later, earlier = RADAU.values(points + lags[:, None]), RADAU.values(points)
    overlaps = np.einsum("u,p,upa,upb->uab", 1 - lags, _WEIGHTS, later, earlier)
    return np.tensordot(Interpolation(lags).coefficients, overlaps + overlaps.mT, 1)


# Tables that take the Legendre moments (m) of a function r to its integrals against the polynomials L_a of
# `RADAU`. They give ∫ L_a(τ) r(τ) dτ, ∫ L_a(τ) r(1 − τ) dτ and ∬ L_a(τ) r(|τ − τ′|) L_b(τ′) dτ dτ′.
FALLING = np.pad(RADAU.coefficients, ((0, _DEGREE - STAGES), (0, 0)))
RISING = _SIGNS[:, None] * FALLING
OVERLAPS = _overlaps()


def exponential_moments(exponents: Array) -> Array:
    """Return the integrals (..., m) of the Legendre polynomials against exp(−zτ), for z with Re z ≥ 0."""
    flat = exponents.ravel()
    moments, is_fast = np.empty((len(flat), _DEGREE + 1), flat.dtype), np.abs(flat) > _FAST
    for rule, rows in ((_by_gauss, np.flatnonzero(~is_fast)), (_by_parts, np.flatnonzero(is_fast))):
        for first in range(0, len(rows), _EXPONENTS_AT_ONCE):
            some = rows[first : first + _EXPONENTS_AT_ONCE]
            moments[some] = rule(flat[some])
    return moments.reshape(*exponents.shape, _DEGREE + 1)


def _by_gauss(exponents: Array) -> Array:
    return np.asarray(np.exp(np.outer(-_NODES, exponents)).T @ _WEIGHTED_LEGENDRE)


def _by_parts(exponents: Array) -> Array:
    """Use that ∫ P(τ) exp(−zτ) dτ = Σ_r [P^(r)(0) − exp(−z) P^(r)(1)] / z^(r + 1)."""
    powers = _powers(1 / exponents, _DEGREE + 1)[1:].T
    moments, lasts = powers @ _AT_THE_START, exponents.real <= _FAST
    moments[lasts] -= np.exp(-exponents[lasts, None]) * (powers[lasts] @ _AT_THE_END)
    return np.asarray(moments)


def _powers(values: Array, highest: int) -> Array:
    """Return the powers from 0 on, along a new first axis."""
    powers = np.empty((highest + 1, *values.shape), values.dtype)
    powers[0] = 1
    for power in range(highest):
        np.multiply(powers[power], values, out=powers[power + 1])
    return powers


def _resolvent_polynomials() -> tuple[Array, Array]:
    """Return the coefficients in z of the determinant and the adjugate of 1 + za, for Radau's matrix a.

    The recursion of Faddeev and LeVerrier would lose digits, so it is done exactly, in whole numbers.
    """
    unit, identity = 1 << 64, np.eye(STAGES, dtype=object)
    matrix = np.frompyfunc(int, 1, 1)(RADAU_MATRIX * float(unit))
    determinant, adjugate = [1], [identity]
    for power in range(1, STAGES + 1):
        product = matrix @ adjugate[-1]
        determinant.append(product.trace() // power)
        adjugate.append(determinant[-1] * identity - product)
    return (
        np.array([term / unit**power for power, term in enumerate(determinant)]),
        np.array([term / unit**power for power, term in enumerate(adjugate[:-1])], float),
    )


_DETERMINANT, _ADJUGATE = _resolvent_polynomials()
# The collocation of dZ/dτ = −zZ + source has Z = (1 + za)⁻¹ (Z(0) + a source) at the stages. These tables
# take `resolvent_terms` to the factor (stage) of Z(0), and to the factors (stage, stage2) of the source.
FADING, RESPONSE = _ADJUGATE.sum(axis=-1), _ADJUGATE @ RADAU_MATRIX


def resolvent_terms(exponents: Array) -> Array:
    """Return z^j / det(1 + za) with the axes (..., j). The matrix (1 + za)⁻¹ is linear in these."""
    scale = 1 / (1 + np.abs(exponents))  # This keeps the powers from overflowing.
    powers = np.moveaxis(_powers(scale * exponents, STAGES) * _powers(scale, STAGES)[::-1], 0, -1)
    return np.asarray(powers[..., :-1] / times_table(powers, _DETERMINANT)[..., None])
