"""The choice of steps. A stroke is halved until each part agrees with its own two halves.

The two are compared on *probes*, states that are carried along the protocol. So the steps are short only
where a state that really occurs changes fast, as just after a bath is switched on, and not wherever a rate is
high.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from mbo.methods.eom.stepping.collocation import LOBATTO
from mbo.methods.eom.stepping.spans import Span, State
from mbo.methods.eom.stepping.steps import Step, Stepper
from mbo.numerics.arrays import EPSILON, Array, safe_divide

_FULL_ACCURACY = 1e-10  # The error allowed in a step if the model has no tolerance, and the least allowed.
_STEPS_IN_A_TOLERANCE = 100  # The errors of about so many steps add up before a state forgets them.
_WIDEST_ANGLE = 6.0  # A step over more radians damps an oscillation, and so might its halves, in agreement.
_SHORTEST_SHARE = 2.0**-46  # of a stroke. The nodes of a shorter step would be equal to rounding.
_MOST_STEPS = 20_000  # Beyond so many, a step is taken whatever its error, which is then reported.
_SURVEY = np.linspace(0, 1, 257)  # The shares at which a stroke is searched for pulses that steps might miss.
_MISSED = 1e-3  # A step has missed a pulse if it is off by this share of a control's range.
_SMALL = 1e-3  # A mean or a spread below this share of the largest spread is judged as if it had that size.
_KEPT_ELEMENTS = 1 << 23  # The spans that are kept for another use take about 100 MB.


@dataclass(frozen=True)
class Stroke:
    """A stroke of one model. Given elapsed shares (node), `controls` returns the vectors (node, control)."""

    duration: float
    controls: Callable[[Array], Array]

    @cached_property
    def survey(self) -> Array:
        """The controls at evenly spaced shares, of which the first and the last are the ends."""
        return self.controls(_SURVEY)

    @cached_property
    def is_constant(self) -> bool:
        """Whether the stroke changes nothing."""
        return bool(
            (self.survey == self.survey[0]).all() and (self.controls(LOBATTO.nodes) == self.survey[0]).all()
        )

    def step(self, start: float, share: float) -> Step:
        """Return the step that begins at the elapsed share `start`, and takes this `share` of the stroke."""
        if self.is_constant:
            return Step(share * self.duration, self.survey[: len(LOBATTO.nodes)])
        return Step(share * self.duration, self.controls(start + share * LOBATTO.nodes))

    def is_followed_by(self, step: Step, start: float, share: float) -> bool:
        """Tell whether the polynomials of such a step pass near all the controls of the survey within it."""
        is_inside = (start < _SURVEY) & (start + share > _SURVEY)
        interpolated = LOBATTO.values((_SURVEY[is_inside] - start) / share) @ (
            step.controls - step.controls[0]
        )
        miss = np.abs(step.controls[0] + interpolated - self.survey[is_inside])
        return bool(
            (miss <= _MISSED * np.ptp(self.survey, axis=0) + _FULL_ACCURACY * np.abs(self.survey).max()).all()
        )


@dataclass(frozen=True)
class Stretch:
    """A step that is taken `count` times in a row, or a sudden change, which has no step."""

    stroke: int
    start: float  # the time since the stroke began
    step: Step | None
    span: Span  # of a single step
    count: int = 1  # a power of 2
    error: float = 0.0  # relative, of all the steps together
    flow_error: float = 0.0  # the same for the heats and the work, as an energy

    @property
    def whole(self) -> Span:
        """The span of all the steps together."""
        span = self.span
        for _ in range(self.count.bit_length() - 1):
            span = span.twice
        return span


class Subdivision:
    """Cuts the strokes of one model into steps."""

    def __init__(self, stepper: Stepper, strokes: list[Stroke], tolerance: float | None) -> None:
        self.stepper, self.strokes, self.equations = stepper, strokes, stepper.equations
        self.allowed = max(_FULL_ACCURACY, (tolerance or 0) / _STEPS_IN_A_TOLERANCE)
        size, flows = self.equations.size, 2 * self.equations.baths + 3
        kept = max(8, _KEPT_ELEMENTS // (flows * size * (size + self.equations.noise.count)))
        self._kept_span = lru_cache(kept)(self._new_span)
        self._probes: list[State] = []
        self._taken = 0

    def stretches(self, probes: list[State]) -> list[Stretch]:
        """Return the stretches that make up all strokes, accurate for each of these starting states."""
        self._probes, self._taken = probes, 0
        stretches: list[Stretch] = []
        for number, stroke in enumerate(self.strokes):
            if stroke.duration:
                stretches += self._cover(number, 0.0, 1.0)
            else:
                stretches.append(Stretch(number, 0.0, None, self.stepper.sudden(*stroke.survey[[0, -1]])))
        return stretches

    def _new_span(self, length: float, controls: bytes) -> Span:
        return self.stepper.span(Step(length, np.frombuffer(controls).reshape(len(LOBATTO.nodes), -1)))

    def _span(self, step: Step) -> Span:
        return self._kept_span(step.length, step.controls.tobytes())

    def _cover(self, number: int, start: float, share: float) -> Iterator[Stretch]:
        """Yield the stretches for a share of a stroke, and carry the probes over them."""
        stroke, stretch = self.strokes[number], self._tried(number, start, share, 1)
        if stroke.is_constant and start:
            # The stroke has already lasted as long as this part, so no sharper feature lies ahead.
            count, previous = 1, np.inf
            while stretch is None or not self._is_good(stretch, share / count, previous):
                count, previous = 2 * count, np.inf if stretch is None else stretch.error
                stretch = self._tried(number, start, share / count, count)
        elif stretch is None or not self._is_good(stretch, share):
            yield from self._cover(number, start, share / 2)
            yield from self._cover(number, start + share / 2, share / 2)
            return
        self._probes = [stretch.whole.transfer(probe) for probe in self._probes]
        self._taken += 1
        yield stretch

    def _is_good(self, stretch: Stretch, share: float, previous: float = np.inf) -> bool:
        """Tell whether a stretch is accurate, or shorter steps would not help. `previous` had longer ones."""
        is_rounding = previous / 2 < stretch.error < stretch.count * self.allowed
        # A constant stroke may be very long, and has no nodes to tell apart.
        shortest = EPSILON**2 if self.strokes[stretch.stroke].is_constant else _SHORTEST_SHARE
        return stretch.error <= self.allowed or is_rounding or share <= shortest or self._taken > _MOST_STEPS

    def _tried(self, number: int, start: float, share: float, count: int) -> Stretch | None:
        """Return a stretch with its errors, or None if its step is too long for those to be estimated."""
        stroke = self.strokes[number]
        step = stroke.step(start, share)
        poles = np.linalg.eigvals(self.equations.drift(step.controls[:: LOBATTO.degree // 2]))
        angle = step.length * np.abs(poles[-poles.real < np.abs(poles.imag)]).max(initial=0)
        is_too_long = angle > _WIDEST_ANGLE or not stroke.is_followed_by(step, start, share)
        if is_too_long and self._taken <= _MOST_STEPS and (share > _SHORTEST_SHARE or stroke.is_constant):
            return None
        halves = [self._span(stroke.step(at, share / 2)) for at in (start, start + share / 2)]
        span = self._span(step)
        error, flow_error = np.max(
            [self._errors(step, span, halves, probe) for probe in self._probes], axis=0
        )
        error = 1.0 if angle > _WIDEST_ANGLE else error
        return Stretch(number, start * stroke.duration, step, span, count, count * error, count * flow_error)

    def _errors(self, step: Step, span: Span, halves: list[Span], probe: State) -> tuple[float, float]:
        """Return the largest relative difference between a step and its halves, and that of the flows."""
        middle, x = halves[0].transfer(probe), slice(self.equations.quadratures)
        coarse, fine = span.transfer(probe), halves[1].transfer(middle)
        flows = halves[0].flows(probe) + halves[1].flows(middle)
        variances = np.maximum(np.abs(probe.covariance.diagonal()), np.abs(fine.covariance.diagonal()))[x]
        least = _SMALL * np.sqrt(variances.max())
        spreads = np.sqrt(variances) + least
        swing = np.abs([probe.mean[x], fine.mean[x]]).max() + least
        moments = np.abs(probe.moments) + np.abs(fine.moments)
        energy = (np.abs(self.equations.system_matrix(step.controls)).max(axis=0) * moments).sum() / 4
        interactions = self.equations.interactions(step.controls[-1])
        energy = energy + np.abs(flows).max() + np.abs(interactions(fine)).max()
        flow_error = np.abs(span.flows(probe) - flows).max()
        error = np.max(
            [
                safe_divide(
                    np.abs(coarse.covariance - fine.covariance)[x, x], np.outer(spreads, spreads)
                ).max(),
                safe_divide(np.abs(coarse.mean - fine.mean)[x].max(), swing),
                safe_divide(flow_error + np.abs(interactions(coarse) - interactions(fine)).max(), energy),
            ]
        )
        # A probe that has overflowed says nothing, and neither do the results from there on, which are NaN.
        return (float(error), float(flow_error)) if np.isfinite(error) else (0.0, 0.0)
