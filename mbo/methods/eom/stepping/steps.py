"""Steps in time, within each of which the controls are polynomials.

Let g(s) = U(t, s) λ(s) 𝔹 be the motion at the end of a step that a kick of a channel's noise causes at the
time s. With that noise r(t) = Σ_k R_k exp(−γ_k t), the map of spans.py has

    n_k = R_k ∫ g(s) exp(−γ_k (t − s)) ds,     p_k = ∫ g(s) exp(−γ_k s) ds,     w = ∬ g(s) r(|s − s′|) g(s′)ᵀ.

Only g is approximated, by a polynomial. The flows of energy are summed over such maps to the nodes of the
step. The noise has many terms and few channels, so n_k and p_k are formed only for a whole step. Within it,
the sums over k are taken first, against the weights of weights.py, and then meet the few values of g.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mbo.green.switching_sizes import ELEMENTS_AT_ONCE
from mbo.methods.eom.stepping.collocation import LOBATTO, LOBATTO_WEIGHTS, RADAU, double_weights
from mbo.methods.eom.stepping.spans import Forms, Span, Stack, State, Transfer
from mbo.methods.eom.stepping.step_propagator import collocate
from mbo.methods.eom.stepping.switched_equations import SwitchedEquations
from mbo.methods.eom.stepping.weights import NoiseWeights, WeightTables
from mbo.numerics.arrays import Array
from mbo.numerics.mixed_products import real_times

_SLOPES = LOBATTO.slopes(LOBATTO.nodes)
# The controls at the nodes of Radau, counted back from the end of a step: (node, sample).
_BACKWARD = LOBATTO.values(1 - RADAU.nodes)
# The controls at the nodes of Lobatto, in the part of a step up to each later node: (end, node, sample).
_UNTIL_NODES = LOBATTO.values(np.outer(LOBATTO.nodes[1:], LOBATTO.nodes))


@dataclass(frozen=True)
class Steps(Stack):
    """Steps of some `lengths` (step), with the `controls` (step, node, control) at the nodes of Lobatto."""

    lengths: Array
    controls: Array

    @property
    def changes(self) -> Array:
        """The controls less those at the start. Interpolating these keeps a constant control exact."""
        return np.asarray(self.controls - self.controls[:, :1])

    def slopes(self, shares: Array) -> Array:
        """Return the controls' rates of change (step, control), after these shares of the steps."""
        return np.asarray((LOBATTO.slopes(shares)[:, None] @ self.changes)[:, 0] / self.lengths[:, None])

    def until(self, shares: Array) -> "Steps":
        """Return the first part of each step."""
        changes = LOBATTO.values(shares[:, None] * LOBATTO.nodes) @ self.changes
        return Steps(shares * self.lengths, self.controls[:, :1] + changes)

    def until_nodes(self) -> "Steps":
        """Return the parts from the start of each step to each of its later nodes, step after step."""
        changes = _UNTIL_NODES.reshape(-1, len(LOBATTO.nodes)) @ self.changes
        controls = (self.controls[:, :1] + changes).reshape(-1, *self.controls.shape[1:])
        return Steps(np.outer(self.lengths, LOBATTO.nodes[1:]).ravel(), controls)


@dataclass(frozen=True)
class _Maps(Stack):
    """The maps over some steps, with g in place of the many n_k and p_k that follow from it."""

    propagator: Array  # U: (..., y, y2)
    kicked: Array  # g: (..., channel, node, y)
    new_covariance: Array  # w: (..., y, y2)
    which: Array  # (...): the index of the step's length in the weights of the noise


class Stepper:
    """Turns steps into spans, for the equations of one model.

    The heats and the work take a map to each node of a step. They are left 0, unless `with_flows` is true.
    """

    def __init__(self, equations: SwitchedEquations, tables: WeightTables, with_flows: bool) -> None:
        self.equations, self.tables, self.with_flows = equations, tables, with_flows
        size, nodes, flows = equations.size, len(LOBATTO.nodes), 2 * equations.baths + 1
        largest = max(
            flows * size**2, (nodes * equations.quadratures) ** 2, 2 * nodes * equations.noise.count
        )
        self._at_once = max(1, ELEMENTS_AT_ONCE // ((nodes if with_flows else 1) * largest))

    def batches(self, count: int) -> Iterator[slice]:
        """Yield the slices in which so many steps are best handled."""
        return (slice(first, first + self._at_once) for first in range(0, count, self._at_once))

    def _maps(self, steps: Steps) -> tuple[_Maps, NoiseWeights]:
        equations, noise = self.equations, self.equations.noise
        lengths, which = np.unique(steps.lengths, return_inverse=True)
        controls = steps.controls[:, :1] + _BACKWARD @ steps.changes
        of_memory = self.tables.of_memory(lengths, equations.memory_rates)
        motion = collocate(equations, controls, steps.lengths, of_memory, which)
        weights = self.tables.of_noise(lengths, noise.rates)
        # The covariance w is gᵀ (∬ L_a r L_b) g, summed over the channels, each with its own noise r.
        of_channels = equations.sums[: len(equations.kicks)] * noise.amplitudes
        spread = double_weights(_over_terms(weights.moments, of_channels).mT)[which] @ motion.kicked
        flat = (len(steps), len(equations.kicks) * len(RADAU.nodes), equations.size)
        covariance = motion.kicked.reshape(flat).mT @ spread.reshape(flat) + motion.diffused
        return _Maps(motion.propagator, motion.kicked, covariance, which), weights

    def _maps_to_nodes(self, steps: Steps) -> tuple[_Maps, NoiseWeights]:
        """Return the maps (step, node, ...) from the start of each step to its later nodes of Lobatto."""
        maps, weights = self._maps(steps.until_nodes())
        parts = (part.reshape(len(steps), LOBATTO.degree, *part.shape[1:]) for part in vars(maps).values())
        return _Maps(*parts), weights

    def _by_term(self, of_channels: Array, weights: Array) -> Array:
        """Return Σ_a of_channels[step, channel of k, i, a] weights[step, a, k], as (step, i, k)."""
        products = np.empty((len(weights), of_channels.shape[2], weights.shape[-1]), weights.dtype)
        for channel, terms in enumerate(self.equations.terms_of):
            products[..., terms] = real_times(of_channels[:, channel], weights[..., terms])
        return products

    def _transfers(self, maps: _Maps, weights: NoiseWeights) -> Transfer:
        correlations = self._by_term(maps.kicked.mT, weights.falling[maps.which])
        correlations *= self.equations.noise.amplitudes
        responses = self._by_term(maps.kicked.mT, weights.rising[maps.which])
        propagator, covariance = maps.propagator.copy(), maps.new_covariance.copy()
        return Transfer(propagator, weights.decays[maps.which], correlations, covariance, responses)

    def spans(self, steps: Steps) -> Span:
        """Return the maps over steps, with their heats and work. A step of no length is a sudden change."""
        return Span.joined([self._spans(steps[batch]) for batch in self.batches(len(steps))])

    def _spans(self, steps: Steps) -> Span:
        if not self.with_flows:
            transfers = self._transfers(*self._maps(steps))
            nothing = (np.zeros_like(part[:, None]) for part in (transfers.propagator, transfers.responses))
            return Span(transfers, Forms(*nothing))
        maps, weights = self._maps_to_nodes(steps)
        # The weights of the quadrature go into the slopes and the pace, so that the nodes' flows just add up.
        slopes = (LOBATTO_WEIGHTS[:, None] * _SLOPES) @ steps.changes
        flows = self.equations.flow_rates(steps.controls, slopes, np.outer(steps.lengths, LOBATTO_WEIGHTS))
        later = self._pulled_back(flows[:, 1:], maps, weights)
        first = flows[:, 0]
        at_start = Forms(first.of_moments, real_times(first.of_correlations, self.equations.sums))
        return Span(self._transfers(maps[:, -1], weights), at_start + later)

    def _new_sums(self, maps: _Maps, weights: NoiseWeights) -> Array:
        """Return the sums (..., y, sum) over each channel of the new correlations n_k."""
        equations, leading = self.equations, maps.which.shape
        channels, nodes, size = maps.kicked.shape[-3:]
        summed = _over_terms(weights.falling, equations.sums * equations.noise.amplitudes).mT[maps.which]
        sums = summed.reshape(*leading, 2, channels, nodes).swapaxes(-3, -2) @ maps.kicked
        return np.asarray(sums.swapaxes(-3, -2).reshape(*leading, 2 * channels, size).mT)

    def _pulled_back(self, forms: Forms, maps: _Maps, weights: NoiseWeights) -> Forms:
        """Express the sum over the nodes of forms (step, node, ...) by the state at the start of each step.

        This is `Transfer.pulled_back`, ordered so that the terms of the noise enter only the last product.
        """
        propagator = maps.propagator
        steps, nodes, flows, size, _ = forms.of_moments.shape
        channels, stages = maps.kicked.shape[2:4]
        # The axes of these two are (step, node, y or sum, flow · y at the start).
        pushed = forms.of_moments.transpose(0, 1, 3, 2, 4).reshape(steps, nodes, -1, size) @ propagator
        pushed = pushed.reshape(steps, nodes, size, flows * size)
        of_sums = forms.of_correlations.transpose(0, 1, 4, 2, 3).reshape(
            steps, nodes, 2 * channels * flows, size
        )
        rows = (of_sums @ propagator).reshape(steps, nodes, 2, channels, flows * size)

        of_start = propagator.reshape(steps, -1, size).mT @ pushed.reshape(steps, nodes * size, -1)
        of_start = of_start.reshape(steps, size, flows, size).swapaxes(1, 2).copy()
        # What the noise adds within the step does not depend on the start, and so goes with the constant 1.
        new = State(maps.new_covariance, np.zeros(()), self._new_sums(maps, weights))
        of_start[..., -1, -1] += forms(new).sum(axis=1)

        # N_k meets a form through p_k, and through what is left of it in the two sums over its channel.
        of_channels = np.empty((steps, channels, nodes, stages + 2, flows * size))
        np.matmul(2 * maps.kicked.swapaxes(1, 2), pushed[:, None], out=of_channels[:, :, :, :stages])
        of_channels[:, :, :, stages:] = rows.transpose(0, 3, 1, 2, 4)
        of_terms = weights.acting[maps.which].reshape(steps, nodes * (stages + 2), -1)
        of_channels = of_channels.reshape(steps, channels, nodes * (stages + 2), flows * size).mT
        return Forms(of_start, self._by_term(of_channels, of_terms).reshape(steps, flows, size, -1))

    def _applied(self, maps: _Maps, weights: NoiseWeights, states: State) -> State:
        """Return the states after the maps, as `SwitchedEquations.summed` gives them, without forming N_k."""
        equations, propagator, count = self.equations, maps.propagator, states.mean_products[..., -1:, -1:]
        channels, nodes, size = maps.kicked.shape[-3:]
        of_terms, correlations = weights.acting[maps.which], states.correlations.conj()
        # For each channel, Re Σ_k N_k times `acting` is taken first. Its entries for the nodes give the cross
        # term of 𝕎, and its last two give what is left of the sums Σ_k N_k and Σ_k γ_k N_k.
        met = np.empty((*maps.which.shape, size, channels, nodes + 2))
        for channel, terms in enumerate(equations.terms_of):
            met[..., channel, :] = correlations[..., terms].view(float) @ of_terms[..., terms].view(float).mT
        carried = (propagator @ met.reshape(*met.shape[:-2], -1)).reshape(met.shape)
        flat = (*maps.which.shape, channels * nodes, size)
        cross = carried[..., :nodes].reshape(*flat[:-2], size, flat[-2]) @ maps.kicked.reshape(flat)
        left = carried[..., nodes:].mT.reshape(*flat[:-2], size, 2 * channels)
        return State(
            propagator @ states.covariance @ propagator.mT + cross + cross.mT + count * maps.new_covariance,
            propagator @ states.mean_products @ propagator.mT,
            left + count * self._new_sums(maps, weights),
        )

    def after(self, steps: Steps, states: State) -> tuple[State, Array]:
        """Return the summed states after steps that start in these states, and the steps' propagators."""
        maps, weights = self._maps(steps)
        return self._applied(maps, weights, states), maps.propagator

    def covariance_integral(self, steps: Steps, states: State) -> Array:
        """Return the integral (y, y2) of the covariance over steps that start in these states."""
        later = self._applied(*self._maps_to_nodes(steps), states[:, None]).covariance
        at_nodes = np.concatenate([states.covariance[:, None], later], axis=1)
        return np.tensordot(np.outer(steps.lengths, LOBATTO_WEIGHTS), at_nodes, 2)


def _over_terms(weights: Array, factors: Array) -> Array:
    """Return Re Σ_k weights[length, a, k] factors[i, k], with the axes (length, a, i)."""
    return np.asarray(weights.view(float) @ factors.conj().view(float).T)
