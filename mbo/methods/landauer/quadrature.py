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

import numpy as np

from mbo.green.dressed import Green
from mbo.green.faint_resonances import FaintResonances
from mbo.green.first_panels import Panels, first_panels, outside_gaps
from mbo.green.integrator import DEFAULT_SHARES, Evaluation, add_by_point, integrate, node_rounding
from mbo.green.switching_sizes import MANY_MODES
from mbo.methods.landauer.scattering import Scattering
from mbo.model.statistics import occupation_by_row
from mbo.numerics import stacks
from mbo.numerics.arrays import Array, safe_divide, stack
from mbo.numerics.panels import Rule, gauss, gauss_error

_TIGHT_TOLERANCE = 1e-7  # above this, a rule of low order reaches the tolerance with fewer nodes
# A batch of panels has working arrays of about this many numbers, which stay in the processor's cache. The
# recursion along a system of many modes loops in Python or waits on memory, and gains from longer arrays.
_BATCH_SIZE = 1 << 17
_BATCH_SIZE_FOR_MANY_MODES = 1 << 20
# A round of the integrator costs as much as working arrays of about this many numbers, however few its
# panels. First panels that cost less are all halved beforehand, which mostly saves the second round.
_COST_OF_A_ROUND = 1 << 13
# The bounds on rounding are for the worst case. Rounding errors have random signs, and this share is left.
_TYPICAL_ROUNDING = 0.1
_TYPICAL_NODE_ROUNDING = 0.3  # likewise, of the error from rounding the nodes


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
        cls, by_bath: Array, response: Array, temperatures: list[Array], classical: bool
    ) -> "Transport":
        """Return the transport from integrals that still lack their factor 1/2π.

        Parameters
        ----------
        by_bath : (5, bath, point, variant)
            The currents, their errors, the exchange, the noise and the third cumulant.
        response : (bath, other, point, variant)
            The integrals of ω² 𝒯_αβ times the `thermal_response` of β.
        temperatures : list of (point, variant)
            The temperatures of each bath.
        classical : bool
            Whether the statistics is classical.
        """
        count = len(temperatures)
        if not classical:
            response = response * safe_divide(1.0, stack(temperatures, 0) ** 2)[other_baths(count)]
        conductance = np.zeros((count, count, *response.shape[2:]))
        conductance[np.arange(count)[:, None], other_baths(count)] = response / (-2 * np.pi)
        # The currents sum to zero at all temperatures, and so does each column.
        np.einsum("aa...->a...", conductance)[...] -= conductance.sum(axis=0)
        currents, error, exchange, noise, third_cumulant = by_bath.transpose(0, 2, 3, 1) / (2 * np.pi)
        return cls(currents, error, exchange, stacks.to_back(conductance), noise, third_cumulant)


def integrate_transport(green: Green, temperatures: list[Array]) -> Transport:
    """Return the transport with the leading axes (point, variant), which each bath's temperatures have."""
    count, variants = len(temperatures), max(table.shape[1] for table in temperatures)
    by_bath = np.zeros((green.points, 5, variants, count))
    response = np.zeros((green.points, variants, count, count - 1))

    def evaluate(nodes: Nodes) -> Evaluation:
        n = nodes.occupations(temperatures)
        thermal = thermal_response(n, nodes.omega[:, None], green.classical)
        responses = nodes.integrals(thermal[nodes.others], 2)

        def keep(accepted: Array) -> None:
            flows = nodes.integrals(n[:, None] - n[nodes.others], 1)
            sums = [values.sum(axis=-1) for values in (flows.value, flows.error, np.abs(flows.value))]
            cumulants = nodes.scattering.cumulants(n, nodes.omega, nodes.weights, green.classical)
            integrals = np.array([*sums, *cumulants.transpose(0, 2, 3, 1)]).swapaxes(0, 1)
            add_by_point(by_bath, nodes.panels, integrals, accepted)

        return Evaluation(responses.value, responses.truncation, keep, responses.rounding)

    # If all baths are at T = 0, even the quantum conductance vanishes, and nothing is left to integrate.
    warm = np.concatenate([table[table > 0] for table in temperatures])
    if green.classical and not len(warm):  # The classical conductance is the same at any temperature.
        warm = np.ones(1)
    if count > 1 and len(warm):
        response, neglected = integrate_on_nodes(evaluate, green, warm, variants)
        # What no panel shows adds to the error, as a share of the exchange.
        by_bath[:, 1] += neglected[:, None, None] * by_bath[:, 2]
    return Transport.from_integrals(
        by_bath.transpose(1, 3, 0, 2), stacks.to_front(response), temperatures, green.classical
    )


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
    has_many_modes = green.modes >= MANY_MODES
    rule = gauss(8 if green.has_many_kinks or green.tolerance >= _TIGHT_TOLERANCE else 20)
    cost = rule.order * (green.cost_of_a_node + variants * len(green.baths) ** 2 // 2)
    may_skip = has_many_modes and len(green.baths) == 2
    faint = FaintResonances(green, warm.min(), warm.max()) if may_skip else None
    panels = outside_gaps(green, first_panels(green, warm.min(), warm.max(), faint), rule)
    if len(panels) * cost < _COST_OF_A_ROUND and panels.divisible.all():
        panels = panels.halves()
    measures = integrate(
        lambda panels: evaluate(Nodes(green, rule, panels)),
        panels,
        points=green.points,
        tolerance=green.tolerance,
        batch=(_BATCH_SIZE_FOR_MANY_MODES if has_many_modes else _BATCH_SIZE) // cost,
        shares=max(DEFAULT_SHARES, green.modes // 2),  # the peaks grow in number with the modes
    )
    neglected = np.zeros(green.points)
    if not measures.converged.all():
        neglected = np.where(measures.converged, 0, measures.relative_error)
    return measures.total, neglected + faint.share if faint else neglected


@dataclass(frozen=True)
class PairIntegrals:
    """Integrals between each ordered pair of baths, with the axes (panel, variant, bath, other)."""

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
            self._slope = (panels.upper - panels.lower)[:, None] / 2  # dω/dx, for x from −1 to 1
        self.weights = self._slope * rule.weights
        self.scattering = Scattering(green, panels.owner, self.omega)
        self.others = other_baths(len(green.baths))
        pairs = np.arange(len(green.baths))[:, None], self.others
        self._from_rounding = self.scattering.transmissions_from_rounding()[pairs][..., None]
        if len(green.baths) == 2:  # unitarity makes 𝒯 the same both ways, so one block of X serves for both
            self._transmissions = self.scattering.into_first_bath[None, None]
            self._from_rounding = self._from_rounding[:1]
        else:
            self._transmissions = self.scattering.transmissions[pairs]  # (bath, other, panel, node)

    def occupations(self, temperatures: list[Array]) -> Array:
        """Return n as (bath, panel, variant, node), from each bath's temperatures (point, variant)."""
        variants = max(table.shape[1] for table in temperatures)
        n = np.empty((len(temperatures), len(self.omega), variants, self._rule.order))
        for bath, table in enumerate(temperatures):
            n[bath] = occupation_by_row(self.omega, table, self.panels.owner, self._green.classical)
        return n

    def integrals(self, factor: Array, power: int) -> PairIntegrals:
        """Return ∫ ω^power 𝒯_αβ × factor dω, for a thermal factor (bath, other, panel, variant, node).

        The factor's first two axes have the length 1 if it is the same for all pairs of baths.
        """
        measure = self._slope * self.omega**power
        integrand = factor * (self._transmissions * measure)[..., None, :]
        sums = integrand.reshape(-1, self._rule.order) @ self._rule.sum_and_tail
        sums = sums.reshape(*integrand.shape[:-1], 3)
        ballistic = np.abs(np.einsum("abpvn,pn->abpv", factor, measure * self._rule.weights))  # with 𝒯 = 1
        value, truncation = sums[..., 0], gauss_error(sums)
        # An error δX in the amplitudes changes |X|² by 2 |X| δX + δX².
        spurious = self._from_rounding * ballistic
        rounding = 2 * np.sqrt(np.abs(value) * spurious) + spurious
        # A resonance that is too narrow to resolve carries at most its width, through each contact.
        is_hidden = ~self.panels.divisible[:, None] & (self._from_rounding > 0)
        error = truncation + _TYPICAL_ROUNDING * rounding + self._green.contacts * is_hidden * ballistic
        value, truncation, rounding, error = (
            values.transpose(2, 3, 0, 1) for values in (value, truncation, rounding, error)
        )
        error = error + _TYPICAL_NODE_ROUNDING * node_rounding(self.panels, np.abs(value))
        return PairIntegrals(value, truncation, rounding, error)


@cache
def other_baths(count: int) -> Array:
    """Return the numbers of the baths β ≠ α for each of `count` baths α, with the axes (bath, other)."""
    return np.asarray(np.arange(count - 1) + (np.arange(count - 1) >= np.arange(count)[:, None]))


def thermal_response(n: Array, omega: Array, classical: bool) -> Array:
    """Return n (1 + n) = (T²/ω) ∂n/∂T, which weighs the conductance, with the shape of the occupations n.

    Classically ∂n/∂T = 1/ω at every temperature. The factor T² is then left out, so that T = 0 is no 0/0.
    """
    return np.broadcast_to(1 / omega**2, n.shape) if classical else n * (1 + n)
