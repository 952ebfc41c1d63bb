"""Polynomials within one step, which is scaled to run from 0 to 1.

The propagator comes from Radau IIA collocation, which damps memory that is too fast for the step. The noise
is then integrated against that polynomial exactly, so its rates put no limit on the step. Controls are
sampled, and flows of energy are summed, at Lobatto's nodes, which include both ends of the step.
"""

from math import factorial

import numpy as np
from numpy.polynomial import legendre

from mbo.numerics.arrays import Array

STAGES = 8  # The order is 15. A step then spans about two radians of the fastest motion.
_DEGREE = 2 * STAGES + 1  # of the overlap of two polynomials of a step, as a function of their lag
# Below this |γt| Gauss's rule on so many nodes is exact to rounding. Above it integration by parts is.
_FAST, _GAUSS_NODES = 60.0, 48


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
        return np.asarray(_legendre(points, self.degree) @ self.coefficients)

    def slopes(self, points: Array) -> Array:
        """Return the derivative of each polynomial at the points, with the axes (..., node)."""
        return np.asarray(_legendre(points, self.degree - 1) @ self._of_slopes)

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


def _overlaps() -> Array:
    """Return the Legendre coefficients (m, a, b) in u of ∫ L_a(τ + u) L_b(τ) dτ plus its transpose."""
    lags = _gauss(_DEGREE + 1)[0]
    points = np.outer(1 - lags, _NODES)
    later, earlier = RADAU.values(points + lags[:, None]), RADAU.values(points)
    overlaps = np.einsum("u,p,upa,upb->uab", 1 - lags, _WEIGHTS, later, earlier)
    return np.tensordot(Interpolation(lags).coefficients, overlaps + overlaps.mT, 1)


_OVERLAPS = _overlaps()


def _moments(exponents: Array) -> Array:
    """Return the integrals (exponent, m) of the Legendre polynomials against exp(−zτ)."""
    moments = np.empty((len(exponents), _DEGREE + 1), np.result_type(exponents, float))
    is_fast = np.abs(exponents) > _FAST
    slow, fast = exponents[~is_fast, None], exponents[is_fast, None]
    moments[~is_fast] = np.exp(-slow * _NODES) @ _WEIGHTED_LEGENDRE
    # By parts, ∫ P(τ) exp(−zτ) dτ = Σ_r [P^(r)(0) − exp(−z) P^(r)(1)] / z^(r + 1). Parity gives P^(r)(0).
    powers = np.cumprod(np.broadcast_to(1 / fast, (len(fast), _DEGREE + 1)), axis=-1)
    moments[is_fast] = (powers * _SIGNS) @ _AT_THE_END * _SIGNS - np.exp(-fast) * (powers @ _AT_THE_END)
    return moments


def exponential_weights(exponents: Array) -> tuple[Array, Array, Array]:
    """Integrate the polynomials L_a of `RADAU` against exponentials, for exponents z with Re z ≥ 0.

    Returns
    -------
    falling, rising : (..., a)
        The integrals of L_a(τ) exp(−zτ) and of L_a(τ) exp(−z(1 − τ)).
    moments : (..., m)
        The integrals of the Legendre polynomials against exp(−zτ), which `double_weights` takes.
    """
    moments = np.empty((*exponents.shape, _DEGREE + 1), np.result_type(exponents, float))
    is_real = exponents.imag == 0  # Most are, and real exponentials cost a tenth of complex ones.
    moments[is_real], moments[~is_real] = _moments(exponents[is_real].real), _moments(exponents[~is_real])
    lowest = moments[..., : STAGES + 1]
    return lowest @ RADAU.coefficients, (lowest * _SIGNS[: STAGES + 1]) @ RADAU.coefficients, moments


def double_weights(moments: Array) -> Array:
    """Return ∬ L_a(τ) r(|τ − τ′|) L_b(τ′) as (..., a, b), given the Legendre moments (..., m) of r."""
    return np.tensordot(moments, _OVERLAPS, 1)
