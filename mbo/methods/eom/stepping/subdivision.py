"""The choice of steps. A stroke is halved until each of its parts passes two tests.

The map over a step must agree with that over its two halves, and its heats and work must add up to the change
of energy. Both are tested on *probes*, states that are carried along the protocol. So the steps are short
only where a state that really occurs changes fast, as just after a bath is switched on, and not wherever a
rate is high.

The steps are chosen in rounds. Each round carries the probes along all the steps as they stand, judges those
that are new, and halves those that fail. The flows cost the most, so a point's flows are computed only once
all its maps have passed. Each point gets its own steps, whatever other points are solved with it.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mbo.methods.eom.stepping.spans import State, Transfer
from mbo.methods.eom.stepping.starts import product_states
from mbo.methods.eom.stepping.step_errors import imbalances, map_errors, turn_too_far
from mbo.methods.eom.stepping.steps import Stepper
from mbo.methods.eom.stepping.strokes import Places, Strokes
from mbo.methods.eom.stepping.timeline import Stretches, Timeline
from mbo.numerics.arrays import EPSILON, Array, max_abs

_FULL_ACCURACY = 1e-10  # The error allowed in a step if the model has no tolerance.
_STEPS_IN_A_TOLERANCE = 100  # The errors of about so many steps add up before a state forgets them.
# Errors build up for as long as a cycle takes to relax. Beyond so many periods a step is allowed less in
# proportion, down to this share, which still lies well above rounding.
_MANY_PERIODS, _TIGHTEST_SHARE = 1e3, 1e-2
_SHORTEST_SHARE = 2.0**-46  # of a stroke. The nodes of a shorter step would be equal to rounding.
MOST_STEPS = 20_000  # Beyond so many, steps are taken whatever their errors, which are then reported.
# The first law meets the errors of H_S, the interactions and the flows, each of which may be as allowed.
_TERMS_OF_A_BALANCE = 3
_ELEMENTS_OF_A_RUN = 1 << 19  # Points go through the rounds together until their first maps take 4 MB.


class Subdivision:
    """Cuts strokes into steps.

    Parameters
    ----------
    stepper, strokes
        The equations and the strokes of the same points.
    start
        The state (point) at t = 0, or None if only the limit cycle matters.
    with_flows
        Whether heats and work are wanted. If they are not, the stretches have none.
    """

    def __init__(self, stepper: Stepper, strokes: Strokes, start: State | None, with_flows: bool) -> None:
        self.stepper, self.strokes, self.equations = stepper, strokes, stepper.equations
        self.start, self.with_flows = start, with_flows

    def timelines(self, points: Array, tolerance: float | None) -> Iterator[Timeline]:
        """Yield accurate steps through all the strokes of these points, for some of them at a time."""
        places, is_blind = self._short_enough(self.strokes.whole(points), _error_of_a_step(tolerance))
        # A run holds consecutive points, and never a part of one. Its size bounds the memory.
        runs = np.searchsorted(places.point, places.point) * self.stepper.transfer_size // _ELEMENTS_OF_A_RUN
        for rows in np.split(np.arange(len(runs)), np.flatnonzero(np.diff(runs)) + 1):
            yield from self._in_rounds([self._first_stretches(places[rows], is_blind[rows])], tolerance)

    def _first_stretches(self, places: Places, is_blind: Array) -> Stretches:
        """Return the stretches for the first round. Those that are *blind* turn too far to be judged."""
        stretches = self._unjudged(places, self._transfers(places))
        # A step that had to stay too long has an error that nothing can estimate, and that counts as 1.
        stretches.map_error[is_blind], stretches.is_judged[is_blind] = places.count[is_blind], True
        return stretches

    def _in_rounds(self, parts: list[Stretches], tolerance: float | None) -> Iterator[Timeline]:
        """Refine some stretches, and yield the timelines of their points as those are done."""
        while parts:
            # The maps of a long protocol are large, so each copy of them is dropped as soon as it can be.
            stretches = Stretches.joined(parts)
            parts.clear()
            timeline = Timeline(self.stepper, self.strokes, stretches[stretches.places.order])
            del stretches
            is_done, parts = self._round(timeline, tolerance)
            if is_done.any():
                yield timeline.restricted(is_done)
            del timeline

    def _round(self, timeline: Timeline, tolerance: float | None) -> tuple[Array, list[Stretches]]:
        """Judge the new stretches. Tell which points are done, and return the stretches of the others."""
        stretches, owners = timeline.stretches, timeline.owners
        probes, allowed = self._probes(timeline), self._allowed_errors(timeline, tolerance)[owners]
        fails, halves = self._judge_maps(timeline, probes, allowed)
        is_bad, parts = fails & _has_room(timeline, fails), []
        if is_bad.any():
            parts.append(self._refined(stretches[is_bad], halves[is_bad[fails].repeat(2)]))
        is_done = timeline.total(is_bad) == 0
        if self.with_flows and is_done.any():
            is_stale = stretches.is_summed.copy()
            fails = self._judge_flows(timeline, probes, is_done[owners] & ~is_stale, allowed)
            if (fails := fails & _has_room(timeline, fails)).any():
                halves = self._transfers(stretches.places[fails].halves())
                parts.append(self._refined(stretches[fails], halves))
                is_bad |= fails
                is_done = timeline.total(is_bad) == 0
            # Halving has changed the states a little, and the flows of a cycle must all come from one state.
            self._judge_flows(timeline, probes, is_done[owners] & is_stale, allowed)
        return is_done, [] if is_done.all() else [stretches[~is_bad & ~is_done[owners]], *parts]

    def _allowed_errors(self, timeline: Timeline, tolerance: float | None) -> Array:
        """Return the error (point) allowed in a step. It is less in a cycle that takes very long to relax."""
        allowed = np.full(len(timeline.points), _error_of_a_step(tolerance))
        if self.strokes.repeats:
            share = np.clip(-timeline.growth_rate * timeline.length * _MANY_PERIODS, _TIGHTEST_SHARE, 1)
            allowed *= np.where(timeline.decays, share, 1)
        return allowed

    def _probes(self, timeline: Timeline) -> State:
        """Return the probes (probe, stretch) at the start of each stretch. The last is the one to report.

        A probe is NaN at the points that do not need it.
        """
        count, probes = len(timeline.points), []
        vacuum = product_states(self.equations, count, 0.0, np.eye(self.equations.quadratures) / 2)
        first = self.start[timeline.points] if self.start else vacuum.only_where(np.zeros(count, bool))
        # A state at rest would not show the errors of the motion, so the vacuum is tried as well.
        moves = max_abs(first.covariance, 2) > 0
        is_shown = moves.copy()
        if self.strokes.repeats:
            is_shown |= max_abs(timeline.limit_cycle.covariance, 2) > 0
        if not is_shown.all():
            probes.append(timeline.starts(vacuum.only_where(~is_shown)))
        if self.start:
            probes.append(timeline.starts(first))
        if self.strokes.repeats:  # Later periods start with correlations that the first one may lack.
            if not timeline.decays.all():
                vacuum[moves] = first[moves]
                probes.append(timeline.starts(timeline.whole(vacuum).only_where(~timeline.decays)))
            probes.append(timeline.cycle_starts)
        return State.joined([probe[None] for probe in probes])

    def _transfers(self, places: Places) -> Transfer:
        steps = self.strokes.steps(places)
        batches = self.stepper.batches(len(steps))
        return Transfer.joined([self.stepper.transfers(steps[batch]) for batch in batches])

    def _unjudged(self, places: Places, transfers: Transfer) -> Stretches:
        """Return new stretches, which have their maps but no flows and no estimates of error yet."""
        count, x = len(places), self.equations.quadratures
        return Stretches(
            places,
            self.strokes.steps(places),
            transfers,
            flows=np.full((count, 2 * self.equations.baths + 1), np.nan),
            covariance_integral=np.full((count, x, x), np.nan),
            map_error=np.full(count, np.inf),
            flow_error=np.full(count, np.inf),
            imbalance=np.full(count, np.inf),
            is_judged=np.zeros(count, bool),
            is_summed=np.zeros(count, bool),
        )

    def _refined(self, failed: Stretches, halves: Transfer) -> Stretches:
        """Return the stretches that replace the failed ones, given the maps over their halves in pairs."""
        is_repeated, pairs = self._repeats_its_step(failed.places), 2 * np.arange(len(failed))
        transfers = halves[np.concatenate([pairs, pairs[~is_repeated] + 1])]
        stretches, same = self._unjudged(self._halved(failed.places), transfers), np.flatnonzero(is_repeated)
        # Until it is judged, a stretch with more steps keeps its errors, to show whether they have helped.
        stretches.map_error[same] = failed.map_error[same]
        stretches.flow_error[same] = failed.flow_error[same]
        return stretches

    def _repeats_its_step(self, places: Places) -> Array:
        """Tell which places are halved by taking a shorter step twice as often, and not by being split.

        Those are the later parts of a constant stroke. Whatever its start has excited fades during its first
        part, so one length of step serves the whole of a later one.
        """
        return np.asarray(self.strokes.is_constant[places.point, places.stroke] & (places.start > 0))

    def _can_be_halved(self, places: Places) -> Array:
        # A constant stroke may be very long, and has no nodes to tell apart.
        is_constant = self.strokes.is_constant[places.point, places.stroke]
        return np.asarray(places.share > np.where(is_constant, EPSILON**2, _SHORTEST_SHARE))

    def _halved(self, places: Places) -> Places:
        """Return the same parts of the strokes, with steps of half the length.

        A place that repeats its step stays one place, with twice the count. Any other becomes two places, and
        the second halves come after all the first ones.
        """
        is_repeated = self._repeats_its_step(places)
        first = replace(places, share=places.share / 2, count=places.count * (1 + is_repeated))
        second = replace(first, start=first.start + first.share)
        return Places.joined([first, second[~is_repeated]])

    def _short_enough(self, places: Places, accuracy: float) -> tuple[Places, Array]:
        """Halve places until their errors can be estimated, and their controls have this accuracy.

        Return them in order, and tell which still turn too far, because their point has too many steps.
        """
        kept: list[Places] = []
        is_blind: list[Array] = []
        sizes = np.bincount(places.point)
        while len(places):
            turns_too_far, is_followed = np.empty((2, len(places)), bool)
            for batch in self.stepper.batches(len(places)):
                steps = self.strokes.steps(places[batch])
                turns_too_far[batch] = turn_too_far(self.equations.at(steps.points), steps)
                is_followed[batch] = self.strokes.are_followed(places[batch], steps)
                if self.with_flows:  # A growth rate needs no state within a step.
                    is_followed[batch] &= self.strokes.are_resolved(places[batch], steps, accuracy)
            is_too_long = (turns_too_far | ~is_followed) & self._can_be_halved(places)
            more = np.bincount(places.point[is_too_long], minlength=len(sizes))
            is_too_long &= (sizes + more <= MOST_STEPS)[places.point]
            kept.append(places[~is_too_long])
            is_blind.append(turns_too_far[~is_too_long])
            is_split = is_too_long & ~self._repeats_its_step(places)
            sizes += np.bincount(places.point[is_split], minlength=len(sizes))
            places = self._halved(places[is_too_long])
        order = Places.joined(kept).order
        return Places.joined(kept)[order], np.concatenate(is_blind)[order]

    def _fails(self, places: Places, earlier: Array, errors: Array, allowed: Array) -> Array:
        """Tell which stretches to halve, given their errors and those that they had with fewer steps."""
        # If twice the steps have not halved the error, and each is good enough alone, it is rounding.
        is_rounding = (earlier / 2 < errors) & (errors < places.count * allowed)
        return np.asarray((errors > allowed) & ~is_rounding & self._can_be_halved(places))

    def _judge_maps(self, timeline: Timeline, probes: State, allowed: Array) -> tuple[Array, Transfer]:
        """Fill in the errors of the new maps. Tell which have failed, and return their halves in pairs."""
        stretches = timeline.stretches
        fails, new = np.zeros(len(stretches), bool), np.flatnonzero(~stretches.is_judged)
        of_the_failed = [stretches.transfers[:0]]
        for batch in self.stepper.batches(len(new)):
            rows = new[batch]
            places, steps, maps = stretches.places[rows], stretches.steps[rows], stretches.transfers[rows]
            equations, halves = self.equations.at(places.point), self._transfers(places.halves())
            errors = places.count * map_errors(equations, steps, maps, halves, probes[:, rows])
            fails[rows] = self._fails(places, stretches.map_error[rows], errors, allowed[rows])
            stretches.map_error[rows], stretches.is_judged[rows] = errors, True
            of_the_failed.append(halves[fails[rows].repeat(2)])
        return fails, Transfer.joined(of_the_failed)

    def _judge_flows(self, timeline: Timeline, probes: State, is_wanted: Array, allowed: Array) -> Array:
        """Fill in the flows of the last probe and their errors for some stretches, and tell which fail."""
        stretches, allowed = timeline.stretches, _TERMS_OF_A_BALANCE * allowed
        fails, wanted = np.zeros(len(stretches), bool), np.flatnonzero(is_wanted)
        for batch in self.stepper.batches(len(wanted), with_nodes=True):
            rows = wanted[batch]
            places, steps = stretches.places[rows], stretches.steps[rows]
            passage = self.stepper.passage(steps, timeline.summed(probes, rows))
            stretches.flows[rows] = passage.flows[:, -1].T
            stretches.covariance_integral[rows] = passage.covariance_integral[:, :, -1].T
            stretches.imbalance[rows], errors = imbalances(self.equations.at(places.point), steps, passage)
            errors = places.count * errors
            fails[rows] = self._fails(places, stretches.flow_error[rows], errors, allowed[rows])
            stretches.flow_error[rows], stretches.is_summed[rows] = errors, True
        return fails


def _error_of_a_step(tolerance: float | None) -> float:
    return max(_FULL_ACCURACY, (tolerance or 0) / _STEPS_IN_A_TOLERANCE)


def _has_room(timeline: Timeline, is_bad: Array) -> Array:
    """Tell for each stretch whether its point may halve all the bad ones."""
    return np.asarray((timeline.sizes + timeline.total(is_bad) <= MOST_STEPS)[timeline.owners])
