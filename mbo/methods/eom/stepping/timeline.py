"""The steps of a protocol put together: the state at any time, and the limit cycle with its growth rate."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mbo.methods.eom.stepping.readings import Reading
from mbo.methods.eom.stepping.rows import Stack, distinct_rows
from mbo.methods.eom.stepping.spans import Sequences, Span, State, Transfer, repeated
from mbo.methods.eom.stepping.steps import Stepper, Steps
from mbo.methods.eom.stepping.strokes import Places, Strokes
from mbo.model.protocol import SAME_TIME
from mbo.numerics.arrays import Array, max_abs
from mbo.numerics.contractions import batch_first, batch_last

LEAST_DECAY = 1e-11  # A motion that loses a smaller share in a period cannot be told from an undamped one.


@dataclass(frozen=True)
class Stretches(Stack):
    """Stretches with their maps, their flows and their errors, each of all the steps of a stretch together.

    The flows and the integral are those on the limit cycle, or else of the only pass through the protocol.
    """

    places: Places
    steps: Steps
    transfers: Transfer  # the map over a single step
    flows: Array  # (stretch, flow)
    covariance_integral: Array  # (stretch, x, x2)
    map_error: Array  # the relative difference between the steps and their halves
    flow_error: Array  # the share of the energies by which the flows miss the first law
    imbalance: Array  # the error of the flows as an energy
    is_judged: Array  # whether `map_error` has been estimated
    is_summed: Array  # whether the flows and their error have been computed


@dataclass(frozen=True)
class Instants:
    """The state and the controls at some times of some points, with one last axis for the instants."""

    points: Array  # the indices among the timeline's points
    times: Array  # the indices among the times that were asked for
    controls: Array  # (control, 1, instant)
    slopes: Array  # the controls' rates of change, just after each time
    reading: Reading
    flows: Array | None = None  # (flow, instant): the heats and the work since t = 0
    propagator: Array | None = None  # (y, y2, instant), from t = 0


class Timeline:
    """The stretches of some points, sorted by point and then in time.

    Unless they repeat, they must reach beyond the last time. Arguments and results that have an axis `point`
    hold only these `points`, and `owners` gives each stretch its index along that axis.
    """

    def __init__(self, stepper: Stepper, strokes: Strokes, stretches: Stretches) -> None:
        self.stepper, self.strokes, self.stretches = stepper, strokes, stretches
        self.points, self._firsts, self.owners, self.sizes = np.unique(
            stretches.places.point, return_index=True, return_inverse=True, return_counts=True
        )
        # The `sizes` count the stretches of each point, and the ranks number them from 0.
        self._ranks = np.arange(len(stretches)) - self._firsts[self.owners]
        self._counts = stretches.places.count
        self._stroke_ends = np.cumsum(strokes.durations[self.points], axis=-1)
        self.length = self._stroke_ends[:, -1]

    def restricted(self, is_kept: Array) -> "Timeline":
        """Return the timeline of some of the points, which keeps what has been computed for them."""
        if is_kept.all():
            return self
        part = Timeline(self.stepper, self.strokes, self.stretches[is_kept[self.owners]])
        part.whole = self.whole[is_kept]
        if self.strokes.repeats:
            part.growth_rate, part.limit_cycle = self.growth_rate[is_kept], self.limit_cycle[is_kept]
            part.cycle_starts = self.cycle_starts[is_kept[self.owners]]
        return part

    def total(self, values: Array) -> Array:
        """Add up values (stretch, ...) for each point."""
        return np.add.reduceat(values, self._firsts, dtype=float)

    def by_stroke(self, values: Array) -> Array:
        """Add up values (stretch, ...) for each stroke, and return them as (point, stroke, ...)."""
        sums = np.add.reduceat(values, np.flatnonzero(self.stretches.places.start == 0))
        return sums.reshape(len(self.points), -1, *values.shape[1:])

    @property
    def error(self) -> Array:
        """The relative error (point) of one pass."""
        of_flows = np.where(self.stretches.is_summed, self.stretches.flow_error, 0)
        return self.total(np.maximum(self.stretches.map_error, of_flows))

    @cached_property
    def _sequences(self) -> Sequences[Transfer]:
        return Sequences(repeated(self.stretches.transfers, self._counts), self._ranks)

    @cached_property
    def whole(self) -> Transfer:
        """The map (point) over one pass."""
        return self._sequences.whole

    @property
    def decays(self) -> Array:
        """The value (point) is true if every motion decays over a period."""
        return np.asarray(-self.growth_rate * self.length > LEAST_DECAY)

    @cached_property
    def limit_cycle(self) -> State:
        """The state (point) that a period leaves as it is. It is NaN unless every motion decays."""
        cycle = self.stepper.equations.empty_state(len(self.points)).only_where(self.decays)
        cycle[self.decays] = self.whole[self.decays].fixed_points()
        return cycle

    @cached_property
    def cycle_starts(self) -> State:
        """The state on the limit cycle at the start of each stretch."""
        return self.starts(self.limit_cycle)

    @cached_property
    def growth_rate(self) -> Array:
        """The logarithm (point) of the largest multiplier of a period, over the period."""
        factors = self.stretches.transfers.propagator[:, :-1, :-1].copy()
        # The sizes of the factors may overflow, so they are kept apart as logarithms.
        logarithms, counts, ranks = np.zeros(len(factors)), self._counts, self._ranks
        while (rows := counts > 1).any():  # Squaring takes each step to its whole stretch.
            factors[rows], logarithms[rows] = _normalised(factors[rows] @ factors[rows], 2 * logarithms[rows])
            counts = counts / 2
        while len(later := np.flatnonzero(ranks % 2)):  # Neighbours are multiplied until one factor is left.
            earlier, is_left = later - 1, ranks % 2 == 0
            factors[earlier], logarithms[earlier] = _normalised(
                factors[later] @ factors[earlier], logarithms[later] + logarithms[earlier]
            )
            factors, logarithms, ranks = factors[is_left], logarithms[is_left], ranks[is_left] // 2
        multipliers, is_finite = np.full(len(factors), np.nan), np.isfinite(factors).all(axis=(-2, -1))
        multipliers[is_finite] = max_abs(np.linalg.eigvals(factors[is_finite]))
        return np.asarray((logarithms + np.log(multipliers)) / self.length)

    def starts(self, first: State) -> State:
        """Return the state at the start of each stretch, given that (point) at t = 0."""
        return self._sequences.states_at_starts(first)

    def summed(self, starts: State, rows: Array) -> State:
        """Return the sum of the states at which the steps of some stretches start.

        The `starts` (state, stretch) are the states at the start of every stretch. The steps of a stretch are
        alike, so they can act on that sum at once.
        """
        summed, active = starts[:, rows], np.flatnonzero(self._counts[rows] > 1)
        transfers, counts = self.stretches.transfers[rows[active]], self._counts[rows[active]]
        while len(active):
            summed[:, active] = summed[:, active] + transfers(summed[:, active])
            goes_on = counts > 2
            active, counts, transfers = active[goes_on], counts[goes_on] / 2, transfers[goes_on]
            transfers = transfers.then(transfers)
        return summed

    def on_the_cycle(self, times: Array) -> Iterator[Instants]:
        """Yield the instants on the limit cycle at the `times` (point, time), some of them at once."""
        for now, last, _, rows, taken in self._in_batches(times, with_nodes=False):
            states, is_later = self.cycle_starts[rows], taken > 0
            if is_later.any():
                steps = repeated(self.stretches.transfers[rows[is_later]], taken[is_later])
                states[is_later] = steps(states[is_later])
            yield Instants(*now, self.stepper.after(last, states))

    def in_the_transient(self, first: State, times: Array) -> Iterator[Instants]:
        """Yield the instants at the `times` (point, time) after a state (point), with their flows."""
        steps, batches = self.stretches.steps, self.stepper.batches(len(self.stretches), with_nodes=True)
        spans = Span.joined([self.stepper.spans(steps[batch]) for batch in batches])
        sequences = Sequences(repeated(spans, self._counts), self._ranks)
        to_starts, of_a_period = sequences.maps_to_starts(), sequences.whole
        del sequences
        for now, last, periods, rows, taken in self._in_batches(times, with_nodes=True):
            # The way to a time leads over whole periods, whole stretches, whole steps and a part of a step.
            # Times that have the first three in common share them.
            examples, numbers = distinct_rows(periods, rows, taken)
            periods, rows, taken = periods[examples], rows[examples], taken[examples]
            way, owners = [to_starts[rows]], self.owners[rows]
            if periods.any():
                examples, of_periods = distinct_rows(periods, owners)
                way.insert(0, repeated(of_a_period[owners[examples]], periods[examples])[of_periods])
            if taken.any():
                way.append(repeated(spans[rows], taken))
            states, flows, propagator = _carried(first[owners], way)
            passage = self.stepper.passage(last, states[None, numbers])
            propagator = batch_last(batch_first(passage.propagator) @ propagator[numbers])
            yield Instants(*now, passage.last[..., 0, :], flows[numbers].T + passage.flows[:, 0], propagator)

    def _in_batches(
        self, times: Array, with_nodes: bool
    ) -> Iterator[tuple[tuple[Array, Array, Array, Array], Steps, Array, Array, Array]]:
        """Yield the way from t = 0 to each of the `times` (point, time), for some of them at once.

        Yields
        ------
        now
            The `points`, `times`, `controls` and `slopes` of their `Instants`.
        last
            The part of a step that ends at each time.
        periods, rows, taken
            The number of whole periods before that step, its stretch, and the earlier steps of that stretch.
        """
        # Neighbouring points often have steps of one length, so they are handled at the same time.
        columns, points = np.indices(times.T.shape).reshape(2, -1)
        periods, rows, taken, shares = (each.T.ravel() for each in self._located(times))
        for batch in self.stepper.batches(times.size, with_nodes):
            last, slopes = self.stretches.steps[rows[batch]].until(shares[batch])
            now = (points[batch], columns[batch], last.samples[:, -1:], slopes)
            yield now, last, periods[batch], rows[batch], taken[batch]

    def _located(self, times: Array) -> tuple[Array, Array, Array, Array]:
        """Return for each time the whole periods, the stretch, its whole steps, and the share of the next."""
        places, lengths, period = self.stretches.places, self.stretches.steps.lengths, self.length[:, None]
        # A time that misses a boundary by rounding counts as after it, and after any sudden change there.
        slack = SAME_TIME * times
        periods = np.floor((times + slack) / period) * self.strokes.repeats
        within = np.maximum(times - periods * period, 0)
        before = np.pad(self._stroke_ends, ((0, 0), (1, 0)))[self.owners, places.stroke]
        starts = before + places.start * self.strokes.durations[places.point, places.stroke]
        rows = np.empty(times.shape, int)
        for point, (first, size) in enumerate(zip(self._firsts, self.sizes)):
            gradual = first + np.flatnonzero(lengths[first : first + size])
            rows[point] = gradual[np.searchsorted(starts[gradual], within[point] + slack[point], "right") - 1]
        elapsed = np.maximum(within - starts[rows], 0) / lengths[rows]
        taken = np.minimum(np.floor(elapsed), self._counts[rows] - 1)
        return periods, rows, taken, np.minimum(elapsed - taken, 1)


def _carried(states: State, way: list[Span]) -> tuple[State, Array, Array]:
    """Return the states, the flows and the propagators after some spans in turn."""
    flows, propagator = np.zeros(()), np.eye(states.covariance.shape[-1])
    for span in way:
        flows, propagator = flows + span.flows(states), span.transfer.propagator @ propagator
        states = span.transfer(states)
    return states, flows, propagator


def _normalised(matrices: Array, logarithms: Array) -> tuple[Array, Array]:
    sizes = max_abs(matrices, 2)
    return matrices / sizes[:, None, None], logarithms + np.log(sizes)
