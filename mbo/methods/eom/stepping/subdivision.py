"""The choice of steps. A stroke is halved until each part agrees with its own two halves.

The two are compared on *probes*, states that are carried along the protocol. So the steps are short only
where a state that really occurs changes fast, as just after a bath is switched on, and not wherever a rate is
high.

The steps are chosen in rounds. Each round carries the probes along all the steps as they stand, judges those
that are new, and halves those that fail.
"""

from dataclasses import replace

import numpy as np

from mbo.methods.eom.stepping.collocation import LOBATTO
from mbo.methods.eom.stepping.spans import Span, State
from mbo.methods.eom.stepping.steps import Stepper, Steps
from mbo.methods.eom.stepping.strokes import Stroke
from mbo.methods.eom.stepping.timeline import LEAST_DECAY, Places, Stretches, Timeline
from mbo.numerics.arrays import EPSILON, Array, safe_divide

_FULL_ACCURACY = 1e-10  # The error allowed in a step if the model has no tolerance, and the least allowed.
_STEPS_IN_A_TOLERANCE = 100  # The errors of about so many steps add up before a state forgets them.
_WIDEST_ANGLE = 6.0  # A step over more radians damps an oscillation, and so might its halves, in agreement.
_SHORTEST_SHARE = 2.0**-46  # of a stroke. The nodes of a shorter step would be equal to rounding.
MOST_STEPS = 20_000  # Beyond so many, steps are taken whatever their errors, which are then reported.
_BOUNDING_POWER = 8  # The norm of this power of 𝔸 bounds its poles closely, and costs only three squarings.
_SMALL = 1e-3  # A mean or a spread below this share of the largest spread is judged as if it had that size.


class Subdivision:
    """Cuts the strokes of one model into steps."""

    def __init__(self, stepper: Stepper, strokes: list[Stroke], tolerance: float | None) -> None:
        self.stepper, self.strokes, self.equations = stepper, strokes, stepper.equations
        self.allowed = max(_FULL_ACCURACY, (tolerance or 0) / _STEPS_IN_A_TOLERANCE)
        self._durations = np.array([stroke.duration for stroke in strokes])
        self._is_constant = np.array([stroke.is_constant for stroke in strokes])
        # A constant stroke may be very long, and has no nodes to tell apart.
        self._shortest = np.where(self._is_constant, EPSILON**2, _SHORTEST_SHARE)

    def timeline(self, probes: State, repeats: bool) -> Timeline:
        """Return steps through all strokes that are accurate for each of a stack of starting states."""
        count = len(self.strokes)
        whole = Places(np.arange(count), np.zeros(count), np.ones(count), np.ones(count))
        stretches = self._short_enough(whole)
        while True:
            timeline = Timeline(self.stepper, self._durations, stretches, repeats)
            is_bad, halves = self._judge(timeline, probes)
            if not is_bad.any() or len(stretches) + is_bad.sum() > MOST_STEPS:
                return timeline
            # The spans of a long protocol are large, so each copy of them is dropped as soon as it can be.
            parts = [stretches[~is_bad], *(self._refined(stretches[rows], spans) for rows, spans in halves)]
            del timeline, halves, stretches
            stretches = Stretches.joined(parts)
            del parts
            stretches = stretches[stretches.places.order]

    def _refined(self, failed: Stretches, halves: Span) -> Stretches:
        """Return the stretches that replace the failed ones, given the spans of their halves in pairs."""
        is_repeated, pairs = self._repeats_its_step(failed.places), 2 * np.arange(len(failed))
        places = self._halved(failed.places)
        spans = halves[np.concatenate([pairs, pairs[~is_repeated] + 1])]
        # Until it is judged, a stretch with more steps keeps its error, to show whether they have helped.
        errors = np.full(len(places), np.inf)
        errors[: len(failed)][is_repeated] = failed.error[is_repeated]
        flow_errors, is_judged = np.zeros(len(places)), np.zeros(len(places), bool)
        return Stretches(places, self._steps(places), spans, errors, flow_errors, is_judged)

    def _repeats_its_step(self, places: Places) -> Array:
        """Tell where a constant stroke has lasted as long as a place, so nothing sharper lies ahead."""
        return np.asarray(self._is_constant[places.stroke] & (places.start > 0))

    def _halved(self, places: Places) -> Places:
        """Return the same parts of the strokes, with steps of half the length.

        A place that repeats its step stays one place, with twice the count. Any other becomes two places, and
        the second halves come after all the first ones.
        """
        is_repeated = self._repeats_its_step(places)
        first = replace(places, share=places.share / 2, count=places.count * (1 + is_repeated))
        second = replace(first, start=first.start + first.share)
        return Places.joined([first, second[~is_repeated]])

    def _steps(self, places: Places) -> Steps:
        controls = np.empty((len(places), len(LOBATTO.nodes), self.strokes[0].survey.shape[-1]))
        for row, (stroke, start, share) in enumerate(
            zip(places.stroke.tolist(), places.start.tolist(), places.share.tolist())
        ):
            controls[row] = self.strokes[stroke].at_nodes(start, share)
        return Steps(places.share * self._durations[places.stroke], controls)

    def _short_enough(self, places: Places) -> Stretches:
        """Halve places until their errors can be estimated."""
        kept: list[Places] = []
        is_blind: list[Array] = []
        while len(places):
            steps = self._steps(places)
            turns_too_far = self._turns_too_far(steps)
            is_too_long = turns_too_far.copy()
            for row in np.flatnonzero(~is_too_long):
                stroke = self.strokes[places.stroke[row]]
                is_too_long[row] = not stroke.is_followed(places.start[row], places.share[row])
            is_too_long &= places.share > self._shortest[places.stroke]
            is_too_long &= sum(map(len, kept)) + len(places) + is_too_long.sum() <= MOST_STEPS
            kept.append(places[~is_too_long])
            is_blind.append(turns_too_far[~is_too_long])
            places = self._halved(places[is_too_long])
        order = Places.joined(kept).order
        places = Places.joined(kept)[order]
        # A step that had to be left too long has an error that nothing can estimate, and that counts as 1.
        steps, is_judged = self._steps(places), np.concatenate(is_blind)[order]
        errors = np.where(is_judged, places.count, np.inf)
        return Stretches(places, steps, self.stepper.spans(steps), errors, np.zeros(len(places)), is_judged)

    def _turns_too_far(self, steps: Steps) -> Array:
        """Tell which steps span more than the widest angle of some oscillation."""
        turns = np.zeros(len(steps), bool)
        for batch in self.stepper.batches(len(steps)):
            controls = steps.controls[batch, :: LOBATTO.degree // 2]  # at the start, the middle and the end
            drifts = steps.lengths[batch, None, None, None] * self.equations.drift(controls)[..., :-1, :-1]
            # The norm of a power bounds the poles, and spares most steps their eigenvalues.
            powers = np.linalg.matrix_power(drifts / _WIDEST_ANGLE, _BOUNDING_POWER)
            bounds = np.abs(powers).sum(axis=-1).max(axis=-1)
            for node in range(controls.shape[1]):
                if (is_doubtful := ~(bounds[:, node] <= 1) & ~turns[batch]).any():
                    poles = np.linalg.eigvals(drifts[is_doubtful, node])
                    oscillates = -poles.real < np.abs(poles.imag)
                    turns[batch][is_doubtful] = (oscillates & (np.abs(poles) > _WIDEST_ANGLE)).any(axis=-1)
        return turns

    def _judge(self, timeline: Timeline, probes: State) -> tuple[Array, list[tuple[Array, Span]]]:
        """Fill in the errors of the new stretches. Tell which have failed, and return their halves.

        Those come in batches, each with the indices of its stretches.
        """
        if timeline.repeats:  # Later periods start with correlations that the first one may lack.
            decays = -timeline.growth_rate * timeline.length > LEAST_DECAY
            later = timeline.limit_cycle if decays else timeline.to_starts[-1](probes[-1])
            probes = State.joined([probes, later[None]])
        stretches = timeline.stretches
        is_bad, new = np.zeros(len(stretches), bool), np.flatnonzero(~stretches.is_judged)
        of_the_failed = []
        for batch in self.stepper.batches(len(new)):
            rows = new[batch]
            judged = stretches[rows]
            places, count = judged.places, judged.places.count
            starts = places.start[:, None] + places.share[:, None] * [0, 0.5]
            halves = Places(
                places.stroke.repeat(2), starts.ravel(), places.share.repeat(2) / 2, count.repeat(2)
            )
            states = timeline.to_starts[rows](probes[:, None])
            spans = self.stepper.spans(self._steps(halves))
            errors, flow_errors = self._errors(judged, spans, states)
            errors = count * errors
            # If twice the steps have not halved the error, and each is good enough alone, it is rounding.
            is_rounding = (judged.error / 2 < errors) & (errors < count * self.allowed)
            is_bad[rows] = (
                (errors > self.allowed) & ~is_rounding & (places.share > self._shortest[places.stroke])
            )
            stretches.error[rows], stretches.flow_error[rows] = errors, count * flow_errors
            if is_bad[rows].any():
                of_the_failed.append((rows[is_bad[rows]], spans[is_bad[rows].repeat(2)]))
        stretches.is_judged[:] = True
        return is_bad, of_the_failed

    def _errors(self, stretches: Stretches, halves: Span, probes: State) -> tuple[Array, Array]:
        """Return the largest relative difference between each step and its halves, and that of the flows.

        The `probes` have the leading axes (probe, step), and the `halves` lie in pairs.
        """
        equations, span, controls = self.equations, stretches.spans, stretches.steps.controls
        first, second, x = halves[::2], halves[1::2], slice(equations.quadratures)
        middle = first.transfer(probes)
        coarse, fine = equations.summed(span.transfer(probes)), equations.summed(second.transfer(middle))
        flows = first.flows(probes) + second.flows(middle)
        # The scales are the spreads for the covariance, the swing for the means, and an energy for the flows.
        variances = np.maximum(np.abs(probes.covariance), np.abs(fine.covariance)).diagonal(0, -2, -1)[..., x]
        least = _SMALL * np.sqrt(variances.max(axis=-1))
        spreads = np.sqrt(variances) + least[..., None]
        swing = np.maximum(np.abs(probes.mean), np.abs(fine.mean))[..., x].max(axis=-1) + least
        moments = np.abs(probes.moments) + np.abs(fine.moments)
        energy = (np.abs(equations.system_matrix(controls)).max(axis=1) * moments).sum(axis=(-2, -1)) / 4
        interactions = equations.interactions(controls[:, -1])
        energy = energy + np.abs(flows).max(axis=-1) + np.abs(interactions(fine)).max(axis=-1)
        flow_errors = np.abs(span.flows(probes) - flows).max(axis=-1)
        of_covariance = np.abs(coarse.covariance - fine.covariance)[..., x, x]
        of_energies = flow_errors + np.abs(interactions(coarse) - interactions(fine)).max(axis=-1)
        errors = np.max(
            [
                safe_divide(of_covariance, spreads[..., None] * spreads[..., None, :]).max(axis=(-2, -1)),
                safe_divide(np.abs(coarse.mean - fine.mean)[..., x].max(axis=-1), swing),
                safe_divide(of_energies, energy),
            ],
            axis=0,
        )
        # A probe that has overflowed says nothing, and neither do the results from there on, which are NaN.
        errors, flow_errors = np.where(np.isfinite(errors), [errors, flow_errors], 0).max(axis=1)
        return errors, flow_errors
