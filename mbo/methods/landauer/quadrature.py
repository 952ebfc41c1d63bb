"""Landauer's integrals over frequency: the currents, the conductance, and the cumulants of the heat.

    J_α = Σ_β ∫₀^∞ dω/2π ω 𝒯_αβ (n_α − n_β),        ∂J_α/∂T_β = −∫₀^∞ dω/2π ω 𝒯_αβ ∂n_β/∂T_β  for β ≠ α

Panels are judged by the second integral, for each ordered pair of baths. Unlike a current, it is positive
and does not vanish in equilibrium, so it always gives a scale.

A *variant* is one set of temperatures. All variants of a point of the sweep share its transmission. An axis
named `other` runs over the baths β ≠ α, in their order.

A *node* is a frequency at which a quadrature samples, a *row* is a set of nodes that belong to one model of
the batch, and `owner` says to which. The *contacts* are an orthonormal basis of the directions that baths
couple to.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from mbo.green.dressed import Green
from mbo.green.faint_resonances import FaintResonances
from mbo.green.first_panels import Panels, first_panels, outside_gaps
from mbo.green.integrator import DEFAULT_SHARES, Evaluation, add_by_point, integrate
from mbo.green.switching_sizes import LOOSE_TOLERANCE, MANY_MODES
from mbo.methods.landauer.scattering import Scattering
from mbo.model.statistics import occupation_by_row
from mbo.numerics.arrays import Array
from mbo.numerics.flat import SharedAxes
from mbo.numerics.panels import Rule, gauss, gauss_error

# Up to this many first panels for each point are long, and a rule of high order mostly resolves them in one
# round. More come from resonances or from features of the spectra, which have made them short.
_FEW_PANELS = 24
_LOW_ORDER, _MIDDLE_ORDER, _HIGH_ORDER = 8, 20, 30
# A batch of panels has working arrays of about this many numbers, which stay in the processor's cache. The
# recursion along a system of many modes loops in Python or waits on memory, and gains from longer arrays.
_BATCH_SIZE = 1 << 17
_BATCH_SIZE_FOR_MANY_MODES = 1 << 20
# The bounds on rounding are for the worst case. Rounding errors have random signs, and this share is left.
_TYPICAL_ROUNDING = 0.1
_TYPICAL_NODE_ROUNDING = 0.3  # likewise, of the error from rounding the nodes


class Integrals(NamedTuple):
    """The integrals from which the transport follows, without their factor 1/2π.

    Attributes
    ----------
    by_bath : (5, bath, variant, point)
        The currents, their errors, the exchange, the noise and the third cumulant.
    response : (bath, other, variant, point)
        The integrals of ω² 𝒯_αβ times the `thermal_response` of β.
    """

    by_bath: Array
    response: Array


@dataclass(frozen=True)
class Transport:
    """The steady transport of a batch of models, with ħ = k_B = 1.

    Attributes
    ----------
    currents, error : (..., bath)
        The heat current J_α that leaves each bath, and its estimated error.
    exchange : (..., bath)
        The sum of the magnitudes of the terms of J_α, which is the scale of a current that cancels.
    conductance : (..., bath, bath2)
        The derivatives ∂J_α/∂T_β.
    noise, third_cumulant : (..., bath)
        The second and third cumulant of the heat that leaves each bath in a long time, over that time.
    """

    currents: Array
    error: Array
    exchange: Array
    conductance: Array
    noise: Array
    third_cumulant: Array

    @classmethod
    def from_integrals(
        cls, integrals: Integrals, temperatures: Array, classical: bool, axes: SharedAxes
    ) -> "Transport":
        """Return the transport with the batch's `axes`, at the temperatures (point or 1, variant, bath)."""
        by_bath, response = integrals
        count, others = len(response), other_baths(len(response))
        if not classical:  # At T = 0 the response has vanished already.
            response = response / np.where(temperatures, temperatures**2, 1).T[others]
        conductance = np.zeros((count, count, *response.shape[2:]))
        baths = np.arange(count)
        conductance[baths[:, None], others] = response / (-2 * np.pi)
        # The currents sum to zero at all temperatures, and so does each column.
        conductance[baths, baths] = 0 - conductance.sum(axis=0)  # A bare minus would store −0.
        by_bath = axes.restored(by_bath.T / (2 * np.pi))
        currents, error, exchange, noise, third = (by_bath[..., quantity] for quantity in range(5))
        return cls(currents, error, exchange, axes.restored(conductance.transpose(3, 2, 0, 1)), noise, third)


def integrate_transport(green: Green, temperatures: Array) -> Integrals:
    """Return Landauer's integrals at the temperatures (point or 1, variant, bath)."""
    _, variants, count = temperatures.shape
    by_bath = np.zeros((green.points, variants, count, 5))
    response = np.zeros((green.points, variants, count - 1, count))

    def evaluate(nodes: Nodes) -> Evaluation:
        n = nodes.occupations(temperatures.mT)
        # The first factor gives the responses, by which a panel is judged, and the second gives the currents.
        factors = np.empty((2, count, count - 1, *n.shape[1:]))
        factors[0] = (thermal_response(n, nodes.omega, green.classical) * nodes.omega)[nodes.others]
        factors[1] = n[:, None] - n[nodes.others]
        integrals = nodes.integrals(factors)

        def keep(accepted: Array) -> None:
            flows = integrals.value[1]
            sums = np.array([flows, integrals.error[1], np.abs(flows)]).sum(axis=2)
            cumulants = nodes.scattering.cumulants(n, nodes.omega, nodes.weights, green.classical)
            add_by_point(by_bath, nodes.panels, np.concatenate([sums, cumulants]).T, accepted)

        return Evaluation(integrals.value[0].T, integrals.truncation[0].T, keep, integrals.rounding[0].T)

    # If all baths are at T = 0, even the quantum conductance vanishes, and nothing is left to integrate.
    warm = temperatures[temperatures > 0]
    if green.classical and not len(warm):  # The classical conductance is the same at any temperature.
        warm = np.ones(1)
    if count > 1 and len(warm):
        response, neglected = integrate_on_nodes(evaluate, green, warm, variants)
        # What no panel shows adds to the error, as a share of the exchange.
        error, exchange = by_bath[..., 1], by_bath[..., 2]
        error += neglected[:, None, None] * exchange
    return Integrals(by_bath.T, response.T)


def integrate_on_nodes(
    evaluate: Callable[["Nodes"], Evaluation], green: Green, warm: Array, variants: int
) -> tuple[Array, Array]:
    """Run the adaptive integrator on integrands that are a transmission times a thermal factor.

    Parameters
    ----------
    evaluate : callable
        It takes the `Nodes` of a batch of panels, and returns their `Evaluation`.
    green : Green
        The Green function of a flat batch of models.
    warm : (temperature,)
        The temperatures above 0 that the panels have to serve.
    variants : int
        The number of sets of temperatures that `evaluate` works on, which limits the size of a batch.

    Returns
    -------
    total : (point, ...)
        The integrals of the measures.
    neglected : (point,)
        The relative error that no panel shows: that of skipped resonances, or of an integral given up.
    """
    has_many_modes, coldest, hottest = green.modes >= MANY_MODES, float(warm.min()), float(warm.max())
    faint = FaintResonances(green, coldest, hottest) if has_many_modes and green.bath_count == 2 else None
    panels = first_panels(green, coldest, hottest, faint)
    rule = _rule_for(green, panels)
    panels = outside_gaps(green, panels, rule)
    cost = rule.order * (green.cost_of_a_node + variants * green.bath_count**2 // 2)
    measures = integrate(
        lambda panels: evaluate(Nodes(green, rule, panels)),
        panels,
        points=green.points,
        tolerance=green.tolerance,
        batch=(_BATCH_SIZE_FOR_MANY_MODES if has_many_modes else _BATCH_SIZE) // cost,
        shares=max(DEFAULT_SHARES, green.modes // 2),  # the peaks grow in number with the modes
    )
    neglected = np.zeros(green.points)
    if np.count_nonzero(measures.converged) < green.points:
        neglected = np.where(measures.converged, 0, measures.relative_error)
    return measures.total, neglected + faint.share if faint else neglected


def _rule_for(green: Green, panels: Panels) -> Rule:
    """Return the Gauss rule that reaches the tolerance soonest from these first panels."""
    if green.has_many_kinks or green.tolerance >= LOOSE_TOLERANCE:
        return gauss(_LOW_ORDER)
    are_long = green.has_rational_baths and len(panels) <= _FEW_PANELS * green.points
    return gauss(_HIGH_ORDER if are_long else _MIDDLE_ORDER)


class PairIntegrals(NamedTuple):
    """Integrals between each ordered pair of baths, with the axes (..., bath, other, variant, panel)."""

    value: Array
    truncation: Array  # the error of the Gauss rule
    rounding: Array  # a bound on the error from rounding in G
    error: Array  # the whole estimated error


class Nodes:
    """The scattering at the nodes of some panels. The nodes `omega` and the `weights` are (panel, node)."""

    def __init__(self, green: Green, rule: Rule, panels: Panels) -> None:
        self._green, self._rule, self.panels = green, rule, panels
        if len(green.band_edges):
            self.omega, self._slope = rule.crowded_nodes(panels.lower, panels.upper, green.band_edges)
        else:
            self.omega = rule.nodes(panels.lower, panels.upper)
            self._slope = panels.width[:, None] / 2  # dω/dx, for x from −1 to 1
        self.weights = self._slope * rule.weights
        self.scattering = Scattering(green, panels.owner, self.omega)
        self.others = other_baths(green.bath_count)

    def occupations(self, temperatures: Array) -> Array:
        """Return n with the axes (..., panel, node), at temperatures with the axes (point or 1, ...)."""
        table = temperatures.reshape(len(temperatures), -1)
        n = occupation_by_row(self.omega, table, self.panels.owner, self._green.classical)
        return np.ascontiguousarray(n.swapaxes(0, 1)).reshape(temperatures.shape[1:] + self.omega.shape)

    def integrals(self, factor: Array) -> PairIntegrals:
        """Return ∫ ω 𝒯_αβ × factor dω, for a thermal factor (..., bath, other, variant, panel, node).

        Axes on which the factor does not depend may have the length 1, or be left out at the front. With two
        baths, the results then lack them too.
        """
        transmissions, from_rounding = self._transmissions()
        measure = self._slope * self.omega
        sums = self._rule.sums(factor * (transmissions * measure))
        value, truncation = sums[..., 0], gauss_error(sums)
        size = np.abs(value)
        ballistic = np.abs(np.einsum("...pn,pn->...p", factor, measure * self._rule.weights))  # with 𝒯 = 1
        # An error δX in the amplitudes changes |X|² by 2 |X| δX + δX².
        spurious = from_rounding * ballistic
        rounding = 2 * np.sqrt(size * spurious) + spurious
        error = truncation + _TYPICAL_ROUNDING * rounding
        error += _TYPICAL_NODE_ROUNDING * self.panels.rounding * size
        if np.count_nonzero(self.panels.divisible) < len(self.panels):
            # A resonance that is too narrow to resolve carries at most its width, through each contact.
            error += self._green.contacts * (~self.panels.divisible & (from_rounding > 0)) * ballistic
        return PairIntegrals(value, truncation, rounding, error)

    def _transmissions(self) -> tuple[Array, Array]:
        """Return 𝒯 as (bath, other, 1, panel, node), and for each panel what rounding alone would give.

        Two baths have only one transmission, which lacks the first three axes.
        """
        of_rounding = self.scattering.factors_of_rounding()
        if len(of_rounding) == 2:
            return self.scattering.between_two_baths, of_rounding[0] * of_rounding[1]
        transmissions = self.scattering.transmissions[np.arange(len(of_rounding))[:, None], self.others]
        return transmissions[:, :, None], (of_rounding[:, None] * of_rounding[self.others])[:, :, None]


@cache
def other_baths(count: int) -> Array:
    """Return the numbers of the baths β ≠ α for each of `count` baths α, with the axes (bath, other)."""
    return np.asarray(np.arange(count - 1) + (np.arange(count - 1) >= np.arange(count)[:, None]))


def thermal_response(n: Array, omega: Array, classical: bool) -> Array:
    """Return n (1 + n) = (T²/ω) ∂n/∂T, which weighs the conductance, with the shape of the occupations n.

    Classically ∂n/∂T = 1/ω at every temperature. The factor T² is then left out, so that T = 0 is no 0/0.
    """
    return np.broadcast_to(1 / omega**2, n.shape) if classical else n * (1 + n)
