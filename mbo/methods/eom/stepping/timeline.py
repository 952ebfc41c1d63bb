"""The steps of a protocol put together: the state at any time, and the limit cycle with its growth rate."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import zip_longest
from math import ceil

import numpy as np

from mbo.methods.eom.stepping.collocation import LOBATTO
from mbo.methods.eom.stepping.spans import Map, Span, Stack, State, Transfer, accumulated, repeated
from mbo.methods.eom.stepping.steps import Stepper, Steps
from mbo.model.protocol import SAME_TIME
from mbo.numerics.arrays import Array

LEAST_DECAY = 1e-11  # A motion that loses a smaller share in a period cannot be told from an undamped one.


@dataclass(frozen=True)
class Places(Stack):
    """The places of some stretches. A *stretch* is a step that is taken one or more times in a row."""

    stroke: Array
    start: Array  # the share of the stroke that has elapsed before
    share: Array  # of the stroke, that a single step takes
    count: Array  # of the steps. It is a power of 2, held as a float since it may be huge.

    @property
    def order(self) -> Array:
        """The indices that sort the places in time."""
        return np.lexsort((self.start, self.stroke))


@dataclass(frozen=True)
class Stretches(Stack):
    """Stretches with their maps and their errors. A sudden change is a step of no length."""

    places: Places
    steps: Steps
    spans: Span  # of a single step
    error: Array  # relative, of all the steps of a stretch together
    flow_error: Array  # the same for the heats and the work, as an energy
    is_judged: Array  # whether those errors have been estimated


@dataclass(frozen=True)
class Instants(Stack):
    """The state, the flows and the controls at some times, which are the first axis of each."""

    state: State  # as `SwitchedEquations.summed` gives it
    flows: Array  # (time, flow): the heats and the work since t = 0, which are NaN unless they were asked for
    propagator: Array  # (time, y, y2), from t = 0
    controls: Array
    slopes: Array  # the controls' rates of change, just after each time


class Timeline:
    """The stretches of one model in order. If they do not repeat, they must reach beyond the last time."""

    def __init__(self, stepper: Stepper, durations: Array, stretches: Stretches, repeats: bool) -> None:
        self.stepper, self.stretches, self.repeats = stepper, stretches, repeats
        ends, places = np.cumsum([0, *durations]), stretches.places
        self.strokes, self.length, self.counts = len(durations), float(ends[-1]), places.count
        self.starts = ends[places.stroke] + places.start * durations[places.stroke]

    @property
    def error(self) -> float:
        """The relative error of one pass."""
        return float(self.stretches.error.sum())

    @property
    def flow_error(self) -> float:
        """The error of the heats and the work in one pass."""
        return float(self.stretches.flow_error.sum())

    @cached_property
    def to_starts(self) -> Transfer:
        """The maps from t = 0 to the start of each stretch, and then to the end of the last."""
        transfers = repeated(self.stretches.spans.transfer, self.counts)
        return Transfer.joined([transfers.identity(), accumulated(transfers)])

    @cached_property
    def _spans_to_starts(self) -> Span:
        spans = repeated(self.stretches.spans, self.counts)
        return Span.joined([spans.identity(), accumulated(spans)])

    @cached_property
    def limit_cycle(self) -> State:
        """The state that a period leaves as it is. Every motion must decay."""
        return self.to_starts[-1].fixed_point()

    @cached_property
    def growth_rate(self) -> float:
        """The logarithm of the largest multiplier of a period, over the period."""
        factors = self.stretches.spans.transfer.propagator[:, :-1, :-1].copy()
        # The sizes of the factors may overflow, so they are kept apart as logarithms.
        logarithms, counts = np.zeros(len(factors)), self.counts
        while (rows := counts > 1).any():  # Squaring takes each step to its whole stretch.
            factors[rows], logarithms[rows] = _normalised(factors[rows] @ factors[rows], 2 * logarithms[rows])
            counts = counts / 2
        logarithm = logarithms.sum()
        while pairs := len(factors) // 2:  # Neighbours are multiplied until one factor is left.
            products, logarithms = _normalised(factors[1::2] @ factors[: 2 * pairs : 2], np.zeros(pairs))
            factors = np.concatenate([products, factors[2 * pairs :]])
            logarithm = logarithm + logarithms.sum()
        if not np.isfinite(factors).all():
            return np.nan
        return float(logarithm + np.log(np.abs(np.linalg.eigvals(factors[0])).max())) / self.length

    def _summed_starts(self, state: State) -> tuple[State, State]:
        """Return for each stretch the sum of the states at which its steps start, and the state at the end.

        The steps of a stretch are alike, so they can act on that sum at once.
        """
        states = self.to_starts(state)
        summed, rows = states[:-1], np.flatnonzero(self.counts > 1)
        transfers, counts = self.stretches.spans.transfer[rows], self.counts[rows]
        while len(rows):
            summed[rows] = summed[rows] + transfers(summed[rows])
            goes_on = counts > 2
            rows, counts, transfers = rows[goes_on], counts[goes_on] / 2, transfers[goes_on]
            transfers = transfers.then(transfers)
        return summed, states[-1]

    def by_stroke(self, state: State) -> tuple[Array, State]:
        """Return the flows (stroke, flow) in one pass from this state, and the state at its end."""
        summed, end = self._summed_starts(state)
        firsts = np.searchsorted(self.stretches.places.stroke, np.arange(self.strokes))
        return np.add.reduceat(self.stretches.spans.flows(summed), firsts), end

    def mean_covariance(self, state: State) -> Array:
        """Return the mean (y, y2) of the covariance over one pass from this state."""
        summed, steps = self._summed_starts(state)[0], self.stretches.steps
        batches = self.stepper.batches(len(steps))
        integrals = [self.stepper.covariance_integral(steps[batch], summed[batch]) for batch in batches]
        return np.asarray(np.sum(integrals, axis=0) / self.length)

    def instants(self, start: State, times: Array, with_flows: bool) -> Iterator[Instants]:
        """Yield the instants at the times, some of them at once."""
        # Without flows a time takes one map, and not one for each node of a step.
        per_step = 1 if with_flows else LOBATTO.degree  # So many times cost as much as one step.
        for batch in self.stepper.batches(ceil(len(times) / per_step)):
            yield self._instants(start, times[batch.start * per_step : batch.stop * per_step], with_flows)

    def _instants(self, state: State, times: Array, with_flows: bool) -> Instants:
        # A time that misses a boundary by rounding counts as after it, and after any sudden change there.
        slack = SAME_TIME * times
        periods = np.floor((times + slack) / self.length) * self.repeats
        within = np.maximum(times - periods * self.length, 0)
        gradual = np.flatnonzero(self.stretches.steps.lengths)
        owners = gradual[np.searchsorted(self.starts[gradual], within + slack, side="right") - 1]
        steps = self.stretches.steps[owners]
        elapsed = np.maximum(within - self.starts[owners], 0) / steps.lengths
        taken = np.minimum(np.floor(elapsed), self.counts[owners] - 1)
        shares = np.minimum(elapsed - taken, 1)
        last = steps.until(shares)

        # The way to a time leads over whole periods, whole stretches, whole steps and a part of a step.
        # Times that have the first three in common share them.
        ways, which = np.unique(np.column_stack([periods, owners, taken]), axis=0, return_inverse=True)
        state, flows, propagator = self._carried(state, ways[:, 0], ways[:, 1], ways[:, 2], with_flows)
        state, flows = state[which], flows[which]
        if with_flows:
            span = self.stepper.spans(last)
            flows, in_step = flows + span.flows(state), span.transfer.propagator
            state = self.stepper.equations.summed(span.transfer(state))
        else:
            state, in_step = self.stepper.after(last, state)
        return Instants(state, flows, in_step @ propagator[which], last.controls[:, -1], steps.slopes(shares))

    def _carried(
        self, state: State, periods: Array, owners: Array, taken: Array, with_flows: bool
    ) -> tuple[State, Array, Array]:
        """Return the states, flows and propagators after some periods, stretches and further steps."""
        spans, stretches = self.stretches.spans, owners.astype(int)
        flows = np.full((len(periods), spans.flows.of_moments.shape[1]), 0.0 if with_flows else np.nan)
        if with_flows:
            way = _way(self._spans_to_starts, spans, periods, stretches, taken)
            transfers = [span.transfer for span in way]
        else:
            way, transfers = [], _way(self.to_starts, spans.transfer, periods, stretches, taken)
        propagator = np.eye(len(state.covariance))
        for transfer, span in zip_longest(transfers, way):
            flows = flows + span.flows(state) if span else flows
            state, propagator = transfer(state), transfer.propagator @ propagator
        return state, flows, propagator


def _way(to_starts: Map, of_steps: Map, periods: Array, stretches: Array, taken: Array) -> list[Map]:
    """Return the maps over so many periods, then to the start of the stretches, and then over their steps."""
    way = [to_starts[stretches]]
    if periods.any():
        distinct, which = np.unique(periods, return_inverse=True)
        way.insert(0, repeated(to_starts[np.full(len(distinct), -1)], distinct)[which])
    if taken.any():
        way.append(repeated(of_steps[stretches], taken))
    return way


def _normalised(matrices: Array, logarithms: Array) -> tuple[Array, Array]:
    sizes = np.abs(matrices).max(axis=(-2, -1))
    return matrices / sizes[:, None, None], logarithms + np.log(sizes)
