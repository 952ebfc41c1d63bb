"""Gauss–Legendre quadrature on panels, with its error estimate and Filon's rule for oscillating integrals.

The values of f at the N nodes of a panel fix a Legendre series f(x) ≈ Σ_n a_n P_n(x) on −1 ≤ x ≤ 1. Its two
highest coefficients, the *tail*, tell how well the panel resolves f. Filon's rule integrates that series
against a wave exactly, by

    ∫ P_n(x) exp(iθx) dx = 2 iⁿ j_n(θ),

with the spherical Bessel functions j_n. A fast wave therefore needs no more nodes than a slow one.
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from mbo.numerics.arrays import Array, slices_by_cost

# Miller's recurrence forgets its start to rounding if that lies this far above twice the highest order.
_MILLER_MARGIN = 8
# Filon's rule forms this many Bessel functions at once, which bounds its memory.
_BESSEL_FUNCTIONS_AT_ONCE = 1 << 19
# A function that is made of noise is never resolved, so `resolve` stops at this many rough panels.
_MOST_ROUGH_PANELS = 20_000
# A jump is never resolved either, so `resolve` stops at panels of this width relative to their position.
_NARROWEST_PANEL = 1e-11
# The relative rounding of a node, some ε, with a margin of ten for how it shows in the tail.
_NODE_ROUNDING = 1e-14
# The faster convergence of the integral is only trusted once the tail is below this share of the integral.
_CONVERGING_TAIL = 1e-2
_ON_A_NODE = 1e-100  # This share of a panel's width stands in for a distance of 0 from a node.
_TINY = 1e-300  # keeps 0/0 out of the estimate for an integrand that vanishes


class Rule:
    """The Gauss–Legendre rule with `order` nodes, whose `points` and `weights` are those for −1 ≤ x ≤ 1.

    The methods take the ends of the panels as `lower` and `upper`, each with the shape (panel,).

    Attributes
    ----------
    to_legendre : (node, n)
        The matrix for which `values @ to_legendre` are the Legendre coefficients a_n.
    sum_and_tail : (node, 3)
        The matrix that takes values to their integral over x and the two highest a_n.
    """

    def __init__(self, order: int) -> None:
        self.order = order
        self.points, self.weights = np.polynomial.legendre.leggauss(order)
        polynomials = np.polynomial.legendre.legvander(self.points, order - 1)
        self.to_legendre = polynomials * self.weights[:, None] * (np.arange(order) + 0.5)
        self._to_bessel = self.to_legendre * 1j ** np.arange(order)  # gives the iⁿ a_n of Filon's rule
        self._barycentric = (-1) ** np.arange(order) * np.sqrt((1 - self.points**2) * self.weights)
        self.sum_and_tail = np.column_stack([self.weights, self.to_legendre[:, -2:]])

    def nodes(self, lower: Array, upper: Array) -> Array:
        """Return the nodes of each panel, with the axes (panel, node)."""
        return ((upper + lower) / 2)[:, None] + ((upper - lower) / 2)[:, None] * self.points

    def node_weights(self, lower: Array, upper: Array) -> Array:
        """Return the weights that belong to `nodes`, with the axes (panel, node)."""
        return ((upper - lower) / 2)[:, None] * self.weights

    def crowded_nodes(self, lower: Array, upper: Array, roots: Array) -> tuple[Array, Array]:
        """Return nodes that crowd towards square-root singularities, such as the band edges of a lead.

        Where a panel ends at one of the `roots`, ω is made quadratic in x there, so that √(ω − root) is
        smooth in x. Both the nodes ω and the slopes dω/dx are returned with the axes (panel, node).
        """
        below, above = (np.isin(end, roots)[:, None] for end in (lower, upper))
        u = (self.points + 1) / 2
        cases = [below & above, below, above]
        share = np.select(cases, [u * u * (3 - 2 * u), u * u, u * (2 - u)], u)
        slope = np.select(cases, [6 * u * (1 - u), 2 * u, 2 * (1 - u)], 1.0)
        return lower[:, None] + (upper - lower)[:, None] * share, (upper - lower)[:, None] / 2 * slope

    def lagrange(self, lower: Array, upper: Array, omega: Array) -> Array:
        """Return the matrix (position, node) that takes values at one panel's `nodes` to the positions ω.

        It holds the Lagrange polynomials of the nodes, by the barycentric formula.
        """
        distances = omega[:, None] - self.nodes(lower, upper)
        # Exactly on a node, any tiny distance gives that node's value.
        distances[distances == 0] = _ON_A_NODE * (upper - lower)[0]
        terms = self._barycentric / distances
        return np.asarray(terms / terms.sum(axis=1, keepdims=True))

    def sums(self, values: Array) -> Array:
        """Return `values @ sum_and_tail` as (..., 3), stored so that each of the three is in one piece."""
        return np.asarray(
            (self.sum_and_tail.T @ values.reshape(-1, self.order).T).T.reshape(*values.shape[:-1], 3)
        )

    def integrate(self, values: Array) -> tuple[Array, Array]:
        """Return the integral of `values` (..., node) over −1 ≤ x ≤ 1, and the size of the Legendre tail.

        The tail is the error of the series itself, and so a cautious estimate for that of its integral.
        """
        sums = self.sums(values)
        return sums[..., 0], legendre_tail(sums)

    def oscillating_weights(self, lower: Array, upper: Array, times: Array) -> Array:
        """Return the weights of Filon's rule for ∫ f(ω) exp(iωt) dω, with the axes (panel, time, node).

        They multiply f at `nodes`. The `times` (time,) must not be negative.
        """
        bessel, phases = self._legendre_transforms(lower, upper, times)
        return np.asarray(np.tensordot(bessel, self._to_bessel, (0, 1)) * phases[..., None])

    def fourier_integral(self, values: Array, lower: Array, upper: Array, times: Array) -> Array:
        """Return ∫ f(ω) exp(iωt) dω over all panels together, by Filon's rule.

        Parameters
        ----------
        values : (..., panel, node)
            The function f at `nodes`.
        lower, upper : (panel,)
            The ends of the panels.
        times : (time,)
            The times t, which must not be negative.

        Returns
        -------
        (..., time)
            The complex integrals.
        """
        series = values @ self._to_bessel
        integrals = np.empty((*values.shape[:-2], len(times)), complex)
        for some in slices_by_cost(len(times), max(1, len(lower)) * self.order, _BESSEL_FUNCTIONS_AT_ONCE):
            bessel, phases = self._legendre_transforms(lower, upper, times[some])
            integrals[..., some] = np.tensordot(series, bessel * phases, ((-1, -2), (0, 1)))
        return integrals

    def _legendre_transforms(self, lower: Array, upper: Array, times: Array) -> tuple[Array, Array]:
        """Return the factors of ∫ P_n exp(iωt) dω / iⁿ: j_n (n, panel, time) and a phase (panel, time)."""
        half_width = (upper - lower)[:, None] / 2
        middle = (upper + lower)[:, None] / 2
        bessel = _spherical_bessel(self.order, half_width * times)
        return bessel, 2 * half_width * np.exp(1j * middle * times)


@cache
def gauss(order: int) -> Rule:
    """Return the Gauss–Legendre rule with `order` nodes, which is built only once."""
    return Rule(order)


def legendre_tail(sums: Array) -> Array:
    """Return the size of the two highest Legendre coefficients, from `values @ Rule.sum_and_tail`."""
    return np.asarray(np.abs(sums[..., 1]) + np.abs(sums[..., 2]))


def gauss_error(sums: Array) -> Array:
    """Estimate the error of a Gauss integral, from the `sums` (..., 3) that are `values @ Rule.sum_and_tail`.

    A Gauss rule has twice the order of the series through its nodes. As in QUADPACK, the error is therefore
    taken to fall as the tail of that series to the power 3/2.
    """
    tail = legendre_tail(sums)
    relative_tail = tail / (np.abs(sums[..., 0]) + _TINY)
    return np.asarray(tail * np.sqrt(np.minimum(1, relative_tail / _CONVERGING_TAIL)))


def resolve(function: Callable[[Array], Array], edges: Array, rule: Rule, tolerance: float) -> Array:
    """Find panels on which polynomials can stand in for a function.

    Parameters
    ----------
    function : callable
        It maps an array (panel, node) of positions to real values of the same shape.
    edges : (edge,)
        The rising ends of the first panels.
    rule : Rule
        Its nodes fix the polynomial on each panel.
    tolerance : float
        The error that a polynomial may have, relative to the largest value of the function.

    Returns
    -------
    (edge,)
        The rising ends of the panels, which include the first ones.
    """
    lower, upper = edges[:-1], edges[1:]
    all_edges, peak = [edges], 0.0
    while 0 < len(lower) < _MOST_ROUGH_PANELS:
        values = function(rule.nodes(lower, upper))
        peak = max(peak, float(np.abs(values).max()))
        rounding = _NODE_ROUNDING * np.ptp(values, axis=-1) * upper / (upper - lower)
        rough = rule.integrate(values)[1] > tolerance * peak + rounding
        rough &= upper - lower > _NARROWEST_PANEL * upper
        middle = (lower[rough] + upper[rough]) / 2
        all_edges.append(middle)
        lower, upper = np.concatenate([lower[rough], middle]), np.concatenate([middle, upper[rough]])
    return np.unique(np.concatenate(all_edges))


def _spherical_bessel(count: int, angles: Array) -> Array:
    """Return j_n(θ) for n < `count`, along a new first axis.

    All orders follow from j_{n−1} + j_{n+1} = (2n + 1) j_n / θ, where SciPy would start anew for each. This
    recurrence is stable upwards while n < θ, and must otherwise be run downwards.
    """
    bessel = np.zeros((count, *angles.shape))
    bessel[0] = 1  # at θ = 0
    is_large = angles >= count
    for is_chosen, recurrence in (
        (is_large, _bessel_upwards),
        (~is_large & (angles != 0), _bessel_downwards),
    ):
        if is_chosen.any():
            bessel[:, is_chosen] = recurrence(count, angles[is_chosen])
    return bessel


def _bessel_upwards(count: int, angles: Array) -> Array:
    orders = [np.cos(angles) / angles, np.sin(angles) / angles]  # n = −1 and 0
    for n in range(count - 1):
        orders.append((2 * n + 1) / angles * orders[-1] - orders[-2])
    return np.array(orders[1:])


def _bessel_downwards(count: int, angles: Array) -> Array:
    """Return j_n(θ) by Miller's method, which recurs from an arbitrary start and normalises at the end.

    It works with f_n = j_n (2n + 1)!! / θⁿ, which tends to 1 at small θ, where j_n would underflow.
    """
    squares, scaled = angles**2, np.empty((count, len(angles)))
    above, present = np.ones((2, len(angles)))
    for n in range(2 * count + _MILLER_MARGIN, 0, -1):
        above, present = present, present - squares / ((2 * n + 1) * (2 * n + 3)) * above
        if n <= count:
            scaled[n - 1] = present
    # The norm comes from both f_0 = sin θ / θ and f_0 − θ² f_1 / 3 = cos θ, which never vanish together.
    cosine = present - squares / 3 * above
    factor = (np.sinc(angles / np.pi) * present + np.cos(angles) * cosine) / (present**2 + cosine**2)
    for n in range(count):
        scaled[n] *= factor
        factor *= angles / (2 * n + 3)
    return scaled
