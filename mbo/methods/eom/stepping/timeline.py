"""The steps of a protocol put together: the state at any time, and the limit cycle with its growth rate."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from mbo.methods.eom.stepping.collocation import LOBATTO_WEIGHTS
from mbo.methods.eom.stepping.spans import Span, State
from mbo.methods.eom.stepping.steps import Stepper
from mbo.methods.eom.stepping.subdivision import Stretch, Stroke
from mbo.model.protocol import SAME_TIME
from mbo.numerics.arrays import Array


@dataclass(frozen=True)
class Instant:
    """All that is known at one time."""

    state: State
    flows: Array  # (flow): the heats and the work since t = 0, which may be NaN unless they were asked for
    propagator: Array  # (y, y2), from t = 0
    controls: Array
    slopes: Array  # the controls' rates of change, just after this time


class Timeline:
    """The stretches of one model in order. If they do not repeat, they must reach beyond the last time."""

    def __init__(
        self, stepper: Stepper, strokes: list[Stroke], stretches: list[Stretch], repeats: bool
    ) -> None:
        self.stepper, self.stretches, self.repeats = stepper, stretches, repeats
        ends = np.cumsum([0, *(stroke.duration for stroke in strokes)])
        self.strokes, self.length = len(strokes), float(ends[-1])
        self.starts = np.array([ends[stretch.stroke] + stretch.start for stretch in stretches])
        self.error = sum(stretch.error for stretch in stretches)
        self.flow_error = sum(stretch.flow_error for stretch in stretches)

    @cached_property
    def whole(self) -> Span:
        """The span of all the strokes, which for a cycle is one period."""
        return reduce(Span.then, (stretch.whole for stretch in self.stretches))

    @cached_property
    def growth_rate(self) -> float:
        """The logarithm of the largest multiplier of a period, over the period."""
        size = self.stepper.equations.size - 1
        product, logarithm = np.eye(size), 0.0
        for stretch in self.stretches:  # Sizes are kept apart as logarithms, since they may overflow.
            factor, of_factor = stretch.span.transfer.propagator[:-1, :-1], 0.0
            for _ in range(stretch.count.bit_length() - 1):
                factor, of_factor = _normalised(factor @ factor, 2 * of_factor)
            product, logarithm = _normalised(factor @ product, logarithm + of_factor)
        return float(logarithm + np.log(np.abs(np.linalg.eigvals(product)).max())) / self.length

    def by_stroke(self, state: State) -> tuple[Array, State]:
        """Return the flows (stroke, flow) in one pass from this state, and the state at its end."""
        flows = np.zeros((self.strokes, len(self.stretches[0].span.flows.of_moments)))
        for stretch in self.stretches:
            state, in_stretch = stretch.span.repeated(state, stretch.count)
            flows[stretch.stroke] += in_stretch
        return flows, state

    def mean_covariance(self, state: State) -> Array:
        """Return the mean of 𝕎 over one pass from this state."""
        integral = np.zeros(state.covariance.shape)
        for stretch in self.stretches:
            if stretch.step is None:
                continue
            # The steps of a stretch are alike, so they can act at once on the sum of their starting states.
            summed, span = state, stretch.span
            for _ in range(stretch.count.bit_length() - 1):
                summed, span = summed + span.transfer(summed), span.twice
            to_nodes = self.stepper.to_nodes(stretch.step).unstacked()
            at_nodes = [summed.covariance, *(transfer(summed).covariance for transfer in to_nodes)]
            integral += stretch.step.length * np.tensordot(LOBATTO_WEIGHTS, at_nodes, 1)
            state = span.transfer(state)
        return integral / self.length

    def instants(self, start: State, times: Array, with_flows: bool) -> Iterator[tuple[int, Instant]]:
        """Yield the index of each time with its instant, in the order in which they lie within a period."""
        slack = SAME_TIME * times
        periods = np.floor((times + slack) / self.length) * self.repeats
        within = np.maximum(times - periods * self.length, 0)
        gradual = np.flatnonzero([stretch.step is not None for stretch in self.stretches])
        owners = gradual[np.searchsorted(self.starts[gradual], within + slack, side="right") - 1]
        nothing = self.stretches[0].span.flows
        before = Span(self.stepper.identity, nothing - nothing)
        for number, stretch in enumerate(self.stretches[: owners.max(initial=-1) + 1]):
            for index in np.flatnonzero(owners == number):
                passed = [(self.whole, int(periods[index]))] if periods[index] else []
                elapsed = max(0.0, within[index] - self.starts[number])
                yield int(index), self._instant(start, [*passed, (before, 1)], stretch, elapsed, with_flows)
            before = before.then(stretch.whole)

    def _instant(
        self, state: State, passed: list[tuple[Span, int]], stretch: Stretch, elapsed: float, with_flows: bool
    ) -> Instant:
        """Return the instant after some repeated spans, and then a time `elapsed` within a stretch."""
        assert stretch.step is not None
        steps = min(int(elapsed / stretch.step.length), stretch.count - 1)
        share = min(1.0, elapsed / stretch.step.length - steps)
        passed = [*passed, (stretch.span, steps)]
        if share and with_flows:
            passed.append((self.stepper.span(stretch.step.until(share)), 1))
        flows, propagator = np.zeros(()), np.eye(len(state.covariance))
        for span, count in passed:
            state, in_span = span.repeated(state, count)
            flows, propagator = (
                flows + in_span,
                np.linalg.matrix_power(span.transfer.propagator, count) @ propagator,
            )
        if share and not with_flows:
            last = self.stepper.transfer(stretch.step.until(share))
            state, flows, propagator = last(state), flows * np.nan, last.propagator @ propagator
        return Instant(state, flows, propagator, *stretch.step.at(share))


def _normalised(matrix: Array, logarithm: float) -> tuple[Array, float]:
    size = np.abs(matrix).max()
    return matrix / size, logarithm + float(np.log(size))
