"""The integrals over frequency, on Gauss panels that are bisected until each is resolved.

A *variant* is one set of temperatures. All variants of a point share its transmission.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from mbo.green.dressed import Green
from mbo.green.faint_resonances import FaintResonances
from mbo.green.first_panels import Panels, first_panels
from mbo.methods.landauer.scattering import MANY_BATHS, Scattering
from mbo.model.statistics import occupation
from mbo.numerics.arrays import EPSILON, Array, safe_divide, slices_by_cost, stack
from mbo.numerics.flat import once_for_like_rows
from mbo.numerics.panels import Rule, gauss, gauss_error

_LONG = 64  # modes, from which it pays to look for faint resonances
_MAX_ROUNDS, _MAX_PANELS_A_POINT = 120, 2_000_000


@dataclass(frozen=True)
class Transport:
    currents: Array
    error: Array
    exchange: Array
    conductance: Array
    noise: Array
    third_cumulant: Array


@dataclass(frozen=True)
class _Sums:
    """Integrals over ω, with the axes (point or panel, variant, bath)."""

    currents: Array  # Σ_β ω 𝒯_αβ (n_α − n_β)
    error: Array
    exchange: Array  # the same sum of magnitudes
    response: Array  # ω² 𝒯_αβ times the `thermal_response` of β, with a last axis for β
    noise: Array
    third_cumulant: Array


def thermal_response(n: Array, omega: Array, classical: bool) -> Array:
    """Return n (1 + n) = (T²/ω) ∂n/∂T, which weighs the conductance, with the shape of the occupations n.

    Classically ∂n/∂T = 1/ω at every temperature. The factor T² is then left out, so that T = 0 is no 0/0.
    """
    return np.broadcast_to(1 / omega**2, n.shape) if classical else n * (1 + n)


def warm_temperatures(temperatures: list[Array], classical: bool) -> Array:
    """Return the temperatures at which the integrals have to be resolved, as a flat array.

    If all baths are at T = 0, there are none in quantum statistics, where even the conductance vanishes.
    The classical conductance does not depend on the temperature, so any one serves.
    """
    warm = np.concatenate([table[table > 0] for table in temperatures])
    return np.ones(1) if classical and not len(warm) else warm


class Quadrature:
    def __init__(self, green: Green, temperatures: list[Array]) -> None:
        """Each bath's temperatures have the axes (point, variant)."""
        self.green, self.temperatures = green, temperatures
        self.pairs = list(combinations(range(len(temperatures)), 2))
        self.tolerance = green.tolerance
        is_smooth = sum(len(bath.kinks()) for bath in green.baths) < 200
        self.rule = gauss(20 if is_smooth and self.tolerance < 1e-7 else 8)
        shape = (green.points, max(table.shape[1] for table in temperatures), len(temperatures))
        self.sums = _Sums(*map(np.zeros, (shape, shape, shape, (*shape, shape[-1]), shape, shape)))

    def run(self) -> Transport:
        warm, sums = warm_temperatures(self.temperatures, self.green.classical), self.sums
        if self.pairs and len(warm):
            may_skip = len(self.pairs) == 1 and self.green.modes >= _LONG
            faint = FaintResonances(self.green, warm.min(), warm.max()) if may_skip else None
            self._integrate(first_panels(self.green, warm.min(), warm.max(), faint))
            if faint:
                sums.error[...] += faint.share[:, None, None] * sums.exchange
        return self.transport()

    def transport(self) -> Transport:
        sums = self.sums
        # ∂J_α/∂T_β = −response_αβ / T_β², or classically −response_αβ, and each column sums to zero.
        temperatures = stack(self.temperatures)
        weights = np.ones(temperatures.shape) if self.green.classical else safe_divide(1.0, temperatures**2)
        conductance = -sums.response * weights[..., None, :]
        np.einsum("...aa->...a", conductance)[...] = np.einsum("...ab->...b", sums.response) * weights
        parts = (sums.currents, sums.error, sums.exchange, conductance, sums.noise, sums.third_cumulant)
        return Transport(*(part / (2 * np.pi) for part in parts))

    def _integrate(self, panels: Panels) -> None:
        each_variant = self.sums.response if len(self.temperatures) > MANY_BATHS else self.sums.noise
        cost = self.rule.order * (self.green.cost_of_a_node + each_variant[0].size // 2)
        for done in range(_MAX_ROUNDS):
            last = done == _MAX_ROUNDS - 1 or len(panels) > _MAX_PANELS_A_POINT * self.green.points
            budget = 1 << 17 if self.green.modes < _LONG else 1 << 20  # a recursion wants long vectors
            rough = [self._add(panels[part], last) for part in slices_by_cost(len(panels), cost, budget)]
            if not len(panels := panels[np.concatenate(rough)].halves()):
                break

    def _add(self, panels: Panels, last: bool) -> Array:
        """Add the panels that are resolved to their points' sums, and mark the others."""
        nodes = Nodes(self.green, self.rule, panels, self.temperatures)
        found, rough = (self._at_once if len(self.temperatures) > MANY_BATHS else self._by_pairs)(nodes)
        rough &= panels.divisible & (not last)
        for whole, part in zip(vars(self.sums).values(), vars(found).values()):
            part[rough] = 0
            whole[panels.points] += panels.sum_by_point(part)
        return rough

    def _by_pairs(self, nodes: "Nodes") -> tuple[_Sums, Array]:
        shape = (len(nodes.panels), *self.sums.noise.shape[1:])
        found = _Sums(*map(np.zeros, (shape, shape, shape, (*shape, shape[-1]))), *nodes.cumulants())  # type: ignore[call-arg]
        rough = np.zeros(len(nodes.panels), bool)
        for first, second in self.pairs:
            pair = Pair(nodes, first, second, nodes.scattering.transmission(first, second))
            current, error = pair.current()
            for bath, other, sign in ((first, second, 1), (second, first, -1)):
                found.currents[..., bath] += sign * current
                found.error[..., bath] += error
                found.exchange[..., bath] += np.abs(current)
                # The response is positive, so unlike a current it gives a scale to judge a panel by.
                estimates = pair.response(other)
                found.response[..., bath, other] = estimates[0]
                rough |= self.are_rough(nodes.panels, estimates, self.sums.response[..., bath, other])
        return found, rough

    def _at_once(self, nodes: "Nodes") -> tuple[_Sums, Array]:
        """Panels are judged by each bath's sums over the others, and not by every pair."""
        panels, flux, n = nodes.panels, nodes.flux(), nodes.stacked_occupations()
        by_variant = n.transpose(0, 3, 1, 2)  # (panel, variant, node, bath)
        omega = nodes.omega[:, None, :, None]
        variance = thermal_response(by_variant, omega, self.green.classical) * omega
        flows = flux[:, None] * (by_variant[..., :, None] - by_variant[..., None, :])
        gross = nodes.estimates(np.abs(flows).sum(axis=-1), by_variant)
        response = nodes.estimates(flux.sum(axis=-1)[:, None] * variance, variance)
        found = _Sums(
            np.einsum("pvnab,n->pva", flows, self.rule.weights),
            gross[1] + gross[2] / 10 + ~panels.divisible[:, None, None] * nodes.ballistic(by_variant),
            gross[0],
            np.einsum("pnab,pvnb->pvab", flux, variance * self.rule.weights[:, None]),
            *nodes.scattering.all_cumulants(n, nodes.omega, nodes.weights),
        )
        rough = self.are_rough(panels, response, self.sums.response.sum(axis=-2))
        return found, rough | self.are_rough(panels, gross, self.sums.exchange)

    def are_rough(self, panels: Panels, estimates: tuple[Array, Array, Array], so_far: Array) -> Array:
        """By the `_estimates` of positive integrals, whose sums `so_far` have the first axis (point)."""
        value, miss, floor = estimates
        total = (panels.sum_by_point(value) + so_far[panels.points]).repeat(panels.counts, axis=0)
        shares = max(20, self.green.modes // 2)  # about so many panels come near their limit
        rough = miss > self.tolerance * np.maximum(value, total / shares) + floor + 1e-290
        return np.asarray(rough.reshape(len(panels), -1).any(axis=1))


class Nodes:
    """What all pairs of baths share at the nodes of some panels."""

    def __init__(self, green: Green, rule: Rule, panels: Panels, temperatures: list[Array]) -> None:
        self.rule, self.panels, self.contacts = rule, panels, green.contacts
        if len(green.band_edges):
            self.omega, self.half_width = rule.crowded_nodes(panels.lower, panels.upper, green.band_edges)
        else:
            self.omega = rule.nodes(panels.lower, panels.upper)  # (panel, node)
            self.half_width = (panels.upper - panels.lower)[:, None] / 2
        self.weights = self.half_width * rule.weights
        self.scattering = Scattering(green, panels.owner, self.omega)
        # Both have the axes (panel, variant, node).
        self.occupations = [self._occupation(table, green.classical) for table in temperatures]
        self.variances = [thermal_response(n, self.omega[:, None], green.classical) for n in self.occupations]

    def _occupation(self, table: Array, classical: bool) -> Array:
        if table.any() and (table == table[0]).all():
            return once_for_like_rows(lambda omega: occupation(omega, table[:1], classical), self.omega)
        return occupation(self.omega, table[self.panels.owner], classical)

    def flux(self) -> Array:
        """ω 𝒯 dω/dx between different baths: (panel, node, bath, bath2)."""
        table = self.scattering.all_transmissions() * (1 - np.eye(len(self.occupations)))
        return np.asarray(table * (self.half_width * self.omega)[..., None, None])

    def stacked_occupations(self) -> Array:
        """With the axes (panel, node, bath, variant)."""
        return stack(self.occupations, -2).transpose(0, 3, 2, 1)

    def ballistic(self, factor: Array) -> Array:
        """∫ ω × factor dω, from (panel, variant, node, bath): the most that one channel could carry."""
        return np.asarray(np.einsum("pvnb,pn->pvb", factor, self.weights * self.omega))

    def estimates(self, integrand: Array, factor: Array) -> tuple[Array, Array, Array]:
        """The `_estimates` of a sum of `flux` times a thermal `factor`, both (panel, variant, node, bath)."""
        sums = integrand.mT @ self.rule.sum_and_tail
        from_rounding = (100 * EPSILON) ** 2 * self.ballistic(factor).max(axis=-1, keepdims=True)
        return _estimates(sums, from_rounding, self.panels)

    def cumulants(self) -> tuple[Array, Array]:
        """The second and the third, with the axes (panel, variant, bath)."""

        def of(bath: int) -> tuple[Array, Array]:
            return self.scattering.cumulants(bath, self.occupations, self.omega, self.weights)

        if len(self.occupations) == 2:  # what leaves one bath enters the other
            second, third = of(0)
            return stack([second, second]), stack([third, -third])
        seconds, thirds = zip(*map(of, range(len(self.occupations))))
        return stack(list(seconds)), stack(list(thirds))


class Pair:
    """The integrals between two baths. Each has the axes (panel, variant)."""

    def __init__(self, nodes: Nodes, first: int, second: int, transmission: Array) -> None:
        self.nodes, self.first, self.second = nodes, first, second
        flux = nodes.half_width * nodes.omega * transmission
        # A thermal factor times this gives the integral of ω𝒯 × factor, and two Legendre coefficients.
        self.projector = flux[..., None] * nodes.rule.sum_and_tail  # (panel, node, 3)
        self.rounding = nodes.scattering.rounding(first, second)[:, None]

    def current(self) -> tuple[Array, Array]:
        """∫ ω 𝒯 (n_first − n_second) dω, and its error."""
        nodes = self.nodes
        bias = nodes.occupations[self.first] - nodes.occupations[self.second]
        estimates = _estimates(bias @ self.projector, self.rounding * self._ballistic(bias, 1), nodes.panels)
        return estimates[0], self.error(estimates, bias, 1)

    def response(self, bath: int) -> tuple[Array, Array, Array]:
        """Return ∫ ω² 𝒯 dω times the `thermal_response` of `bath`, and the errors of `_estimates`."""
        nodes, variance = self.nodes, self.nodes.variances[bath]
        sums = variance @ (self.projector * nodes.omega[..., None])
        return _estimates(sums, self.rounding * self._ballistic(variance, 2), nodes.panels)

    def error(self, estimates: tuple[Array, Array, Array], factor: Array, power: int) -> Array:
        """The whole error of ∫ ω^power 𝒯 × factor dω, from its `_estimates`."""
        nodes, (_, miss, floor) = self.nodes, estimates
        error = miss + floor / 10
        if nodes.panels.divisible.all():
            return error
        # A resonance too narrow to resolve carries at most its width, through each contact.
        narrow = ~nodes.panels.divisible & (nodes.scattering.strength(self.first, self.second)[:, 0] > 0)
        return error + self._ballistic(factor, power) * (narrow * nodes.contacts)[:, None]

    def _ballistic(self, factor: Array, power: int) -> Array:
        """|∫ ω^power × factor dω|, which is the integral with 𝒯 = 1."""
        return np.abs(factor @ (self.nodes.weights * self.nodes.omega**power)[..., None])[..., 0]


def _estimates(sums: Array, from_rounding: Array, panels: Panels) -> tuple[Array, Array, Array]:
    """A panel's integral, its error, and the error that rounding explains and no bisection would remove."""
    value, size, miss = sums[..., 0], np.abs(sums[..., 0]), gauss_error(sums)
    coarseness = (EPSILON * panels.upper / (panels.upper - panels.lower))[(..., *[None] * (value.ndim - 1))]
    return value, miss, 2 * np.sqrt(size * from_rounding) + from_rounding + 3 * coarseness * size
