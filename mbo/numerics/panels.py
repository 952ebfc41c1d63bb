"""Gauss–Legendre panels, with an error estimate from the highest Legendre coefficients."""

from collections.abc import Callable
from functools import cache, cached_property

import numpy as np

from mbo.numerics.arrays import Array


class Rule:
    def __init__(self, order: int) -> None:
        self.order = order
        self.points, self.weights = np.polynomial.legendre.leggauss(order)

    @cached_property
    def to_legendre(self) -> Array:
        """values @ to_legendre are the coefficients of the interpolating Legendre series."""
        polynomials = np.polynomial.legendre.legvander(self.points, self.order - 1)
        return polynomials * self.weights[:, None] * (np.arange(self.order) + 0.5)

    @cached_property
    def sum_and_tail(self) -> Array:
        """values @ sum_and_tail: the integral over [−1, 1], then the two highest coefficients."""
        return np.column_stack([self.weights, self.to_legendre[:, -2:]])

    def nodes(self, lower: Array, upper: Array) -> Array:
        return ((upper + lower) / 2)[:, None] + ((upper - lower) / 2)[:, None] * self.points

    def node_weights(self, lower: Array, upper: Array) -> Array:
        return ((upper - lower) / 2)[:, None] * self.weights

    def crowded_nodes(self, lower: Array, upper: Array, roots: Array) -> tuple[Array, Array]:
        """Nodes, and dω/dx at them, after a substitution that makes a root at a panel's end smooth."""
        below, above = (np.isin(end, roots)[:, None] for end in (lower, upper))
        u = (self.points + 1) / 2
        cases = [below & above, below, above]
        share = np.select(cases, [u * u * (3 - 2 * u), u * u, u * (2 - u)], u)
        slope = np.select(cases, [6 * u * (1 - u), 2 * u, 2 * (1 - u)], 1.0)
        return lower[:, None] + (upper - lower)[:, None] * share, (upper - lower)[:, None] / 2 * slope

    def oscillating_weights(self, lower: Array, upper: Array, times: Array) -> Array:
        """Weights for ∫ f exp(iωt) dω that are exact for f's Legendre series: (panel, time, node)."""
        from scipy.special import spherical_jn

        half, middle, orders = (
            (upper - lower)[:, None] / 2,
            (upper + lower)[:, None] / 2,
            np.arange(self.order),
        )
        turns, moments = half * times, np.zeros((len(half), len(times), self.order))
        moments[..., 0] = 1
        moments[turns > 0] = spherical_jn(orders, turns[turns > 0][:, None])
        weights = (moments * (2 * 1j**orders)) @ self.to_legendre.T
        return np.asarray(weights * (half * np.exp(1j * middle * times))[..., None])

    def integrate(self, values: Array) -> tuple[Array, Array]:
        """The integral over [−1, 1] and a cautious estimate of its error. The nodes are the last axis."""
        sums = (values.reshape(-1, self.order) @ self.sum_and_tail).reshape(*values.shape[:-1], 3)
        return sums[..., 0], np.abs(sums[..., 1]) + np.abs(sums[..., 2])


@cache
def gauss(order: int) -> Rule:
    return Rule(order)


def resolve(function: Callable[[Array], Array], edges: Array, rule: Rule, tolerance: float) -> Array:
    """Bisect panels until a polynomial on each matches `function` to `tolerance` of its largest value."""
    lower, upper, found, peak = edges[:-1], edges[1:], [edges], 0.0
    while 0 < len(lower) < 20_000:  # a function made of noise would never be resolved
        values = function(rule.nodes(lower, upper))
        peak = max(peak, float(np.abs(values).max()))
        rounding = 1e-15 * np.ptp(values, axis=-1) * upper / (upper - lower)
        rough = (rule.integrate(values)[1] > tolerance * peak + 10 * rounding) & (
            upper - lower > 1e-11 * upper
        )
        middle = (lower[rough] + upper[rough]) / 2
        found.append(middle)
        lower, upper = np.concatenate([lower[rough], middle]), np.concatenate([middle, upper[rough]])
    return np.unique(np.concatenate(found))


def gauss_error(sums: Array) -> Array:
    """From the last axis of `sum_and_tail`.

    A Gauss rule has twice the order of its interpolant, so as in QUADPACK the error is the tail of the
    Legendre series to the power 3/2.
    """
    tail = np.abs(sums[..., 1]) + np.abs(sums[..., 2])
    return np.asarray(tail * np.sqrt(np.minimum(1, 100 * tail / (np.abs(sums[..., 0]) + 1e-300))))
