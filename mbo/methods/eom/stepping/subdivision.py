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

from mbo.methods.eom.stepping.collocation import LOBATTO
from mbo.methods.eom.stepping.readings import Reading
from mbo.methods.eom.stepping.spans import State, Transfer
from mbo.methods.eom.stepping.starts import product_states
from mbo.methods.eom.stepping.steps import Stepper, Steps
from mbo.methods.eom.stepping.strokes import Places, Strokes
from mbo.methods.eom.stepping.timeline import Stretches, Timeline
from mbo.numerics.arrays import EPSILON, Array, max_abs, safe_divide

_FULL_ACCURACY = 1e-10  # The error allowed in a step if the model has no tolerance.
_STEPS_IN_A_TOLERANCE = 100  # The errors of about so many steps add up before a state forgets them.
# Errors build up for as long as a cycle takes to relax. Beyond so many periods a step is allowed less in
# proportion, down to this share, which still lies well above rounding.
_MANY_PERIODS, _TIGHTEST_SHARE = 1e3, 1e-2
_WIDEST_ANGLE = 6.0  # A step over more radians damps an oscillation, and so might its halves, in agreement.
_SHORTEST_SHARE = 2.0**-46  # of a stroke. The nodes of a shorter step would be equal to rounding.
MOST_STEPS = 20_000  # Beyond so many, steps are taken whatever their errors, which are then reported.
_BOUNDING_POWER = 8  # The norm of this power of 𝔸 bounds its poles closely, and costs only three squarings.
_SMALL = 1e-3  # A mean or a spread below this share of the largest spread is judged as if it had that size.
# The first law meets the errors of H_S, the interactions and the flows, each of which may be as allowed.
_TERMS_OF_A_BALANCE = 3
_ELEMENTS_OF_A_RUN = 1 << 19  # Points go through the rounds together until their first maps take 4 MB.
_START_MIDDLE_END = [0, LOBATTO.degree // 2, -1]  # These nodes of a step stand for all.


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
        places, is_blind = self._short_enough(self.strokes.whole(points))
        runs = np.searchsorted(places.point, places.point) * self.stepper.transfer_size // _ELEMENTS_OF_A_RUN
        for rows in np.split(np.arange(len(runs)), np.flatnonzero(np.diff(runs)) + 1):
            yield from self._in_rounds([self._first_stretches(places[rows], is_blind[rows])], tolerance)

    def _first_stretches(self, places: Places, is_blind: Array) -> Stretches:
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
                parts.append(
                    self._refined(stretches[fails], self._transfers(_halves(stretches.places[fails])))
                )
                is_bad |= fails
                is_done = timeline.total(is_bad) == 0
            # Halving has changed the states a little, and the flows of a cycle must all come from one state.
            self._judge_flows(timeline, probes, is_done[owners] & is_stale, allowed)
        return is_done, parts and [stretches[~is_bad & ~is_done[owners]], *parts]

    def _allowed_errors(self, timeline: Timeline, tolerance: float | None) -> Array:
        """Return the error (point) allowed in a step. It is less in a cycle that takes very long to relax."""
        allowed = np.full(len(timeline.points), max(_FULL_ACCURACY, (tolerance or 0) / _STEPS_IN_A_TOLERANCE))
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
        is_shown = (
            moves | (max_abs(timeline.limit_cycle.covariance, 2) > 0) if self.strokes.repeats else moves
        )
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
        return Transfer.joined(
            [self.stepper.transfers(steps[rows]) for rows in self.stepper.batches(len(steps))]
        )

    def _unjudged(self, places: Places, transfers: Transfer) -> Stretches:
        count, x = len(places), self.equations.quadratures
        flows, integral = (
            np.full((count, 2 * self.equations.baths + 1), np.nan),
            np.full((count, x, x), np.nan),
        )
        errors, flags = np.full((3, count), np.inf), np.zeros((2, count), bool)
        return Stretches(places, self.strokes.steps(places), transfers, flows, integral, *errors, *flags)

    def _refined(self, failed: Stretches, halves: Transfer) -> Stretches:
        """Return the stretches that replace the failed ones, given the maps over their halves in pairs."""
        is_repeated, pairs = self._repeats_its_step(failed.places), 2 * np.arange(len(failed))
        transfers = halves[np.concatenate([pairs, pairs[~is_repeated] + 1])]
        stretches, same = self._unjudged(self._halved(failed.places), transfers), np.flatnonzero(is_repeated)
        # Until it is judged, a stretch with more steps keeps its errors, to show whether they have helped.
        stretches.map_error[same], stretches.flow_error[same] = (
            failed.map_error[same],
            failed.flow_error[same],
        )
        return stretches

    def _repeats_its_step(self, places: Places) -> Array:
        """Tell where a constant stroke has lasted as long as a place, so nothing sharper lies ahead."""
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

    def _short_enough(self, places: Places) -> tuple[Places, Array]:
        """Halve places until their errors can be estimated. Return them in order, and where that failed."""
        kept: list[Places] = []
        is_blind: list[Array] = []
        sizes = np.bincount(places.point)
        while len(places):
            turns_too_far, is_followed = np.empty((2, len(places)), bool)
            for batch in self.stepper.batches(len(places)):
                steps = self.strokes.steps(places[batch])
                turns_too_far[batch] = self._turns_too_far(steps)
                is_followed[batch] = self.strokes.are_followed(places[batch], steps)
            is_too_long = (turns_too_far | ~is_followed) & self._can_be_halved(places)
            more = np.bincount(places.point[is_too_long], minlength=len(sizes))
            is_too_long &= (sizes + more <= MOST_STEPS)[places.point]
            kept.append(places[~is_too_long])
            is_blind.append(turns_too_far[~is_too_long])
            sizes += np.bincount(
                places.point[is_too_long & ~self._repeats_its_step(places)], minlength=len(sizes)
            )
            places = self._halved(places[is_too_long])
        order = Places.joined(kept).order
        return Places.joined(kept)[order], np.concatenate(is_blind)[order]

    def _turns_too_far(self, steps: Steps) -> Array:
        """Tell which steps span more than the widest angle of some oscillation."""
        drifts = self.equations.at(steps.points).drift(steps.samples[:, _START_MIDDLE_END])[:-1, :-1]
        drifts = np.ascontiguousarray((steps.lengths / _WIDEST_ANGLE * drifts).transpose(3, 2, 0, 1))
        # The norm of a power bounds the poles, and spares most steps their eigenvalues.
        bounds = max_abs(np.abs(np.linalg.matrix_power(drifts, _BOUNDING_POWER)) @ np.ones(drifts.shape[-1]))
        turns = np.zeros(len(steps), bool)
        for node in range(drifts.shape[1]):
            if (is_doubtful := ~(bounds[:, node] <= 1) & ~turns).any():
                poles = np.linalg.eigvals(drifts[is_doubtful, node])
                turns[is_doubtful] = ((-poles.real < np.abs(poles.imag)) & (np.abs(poles) > 1)).any(axis=-1)
        return turns

    def _fails(self, places: Places, earlier: Array, errors: Array, allowed: Array) -> Array:
        """Tell which stretches to halve, given their errors and those that they had with fewer steps."""
        # If twice the steps have not halved the error, and each is good enough alone, it is rounding.
        is_rounding = (earlier / 2 < errors) & (errors < places.count * allowed)
        return np.asarray((errors > allowed) & ~is_rounding & self._can_be_halved(places))

    def _judge_maps(self, timeline: Timeline, probes: State, allowed: Array) -> tuple[Array, Transfer]:
        """Fill in the errors of the new maps. Tell which have failed, and return their halves in pairs."""
        stretches = timeline.stretches
        is_bad, new = np.zeros(len(stretches), bool), np.flatnonzero(~stretches.is_judged)
        of_the_failed = [stretches.transfers[:0]]
        for batch in self.stepper.batches(len(new)):
            rows = new[batch]
            places, steps, states = stretches.places[rows], stretches.steps[rows], probes[:, rows]
            equations, halves = self.equations.at(places.point), self._transfers(_halves(places))
            ends = stretches.transfers[rows](states), halves[1::2](halves[::2](states))
            energies = equations.energies(steps.samples[:, _START_MIDDLE_END])
            errors = places.count * _map_errors(energies, *map(equations.read, (states, *ends)))
            is_bad[rows] = self._fails(places, stretches.map_error[rows], errors, allowed[rows])
            stretches.map_error[rows], stretches.is_judged[rows] = errors, True
            of_the_failed.append(halves[is_bad[rows].repeat(2)])
        return is_bad, Transfer.joined(of_the_failed)

    def _judge_flows(self, timeline: Timeline, probes: State, is_wanted: Array, allowed: Array) -> Array:
        """Fill in the flows of the last probe and their errors for some stretches, and tell which fail."""
        stretches, misses, wanted = (
            timeline.stretches,
            np.zeros(len(is_wanted), bool),
            np.flatnonzero(is_wanted),
        )
        for batch in self.stepper.batches(len(wanted), with_nodes=True):
            rows = wanted[batch]
            places, steps, states = (
                stretches.places[rows],
                stretches.steps[rows],
                timeline.summed(probes, rows),
            )
            equations, passage = self.equations.at(places.point), self.stepper.passage(steps, states)
            energies = equations.energies(steps.samples[:, _START_MIDDLE_END])
            change = passage.last(energies[..., -1, :]) - passage.first(energies[..., 0, :])
            imbalance = np.abs(change.sum(axis=0) - passage.flows.sum(axis=0))
            scale = _energy_scale(energies, passage.first, passage.last) + _largest(passage.flows)
            errors = places.count * _largest_finite(safe_divide(imbalance, scale))
            misses[rows] = self._fails(
                places, stretches.flow_error[rows], errors, _TERMS_OF_A_BALANCE * allowed[rows]
            )
            stretches.flows[rows] = passage.flows[:, -1].T
            stretches.covariance_integral[rows] = passage.covariance_integral[:, :, -1].T
            stretches.flow_error[rows], stretches.imbalance[rows] = errors, _largest_finite(imbalance)
            stretches.is_summed[rows] = True
        return misses


def _has_room(timeline: Timeline, is_bad: Array) -> Array:
    """Tell for each stretch whether its point may halve all the bad ones."""
    return np.asarray((timeline.sizes + timeline.total(is_bad) <= MOST_STEPS)[timeline.owners])


def _halves(places: Places) -> Places:
    """Return the two halves of each place's step, in pairs."""
    halves = places[np.arange(len(places)).repeat(2)]
    halves.share[:] /= 2
    halves.start[1::2] += halves.share[1::2]
    return halves


def _largest_finite(errors: Array) -> Array:
    """Return the largest error over the probes. One that is NaN or has overflowed says nothing."""
    return np.asarray(np.where(np.isfinite(errors), errors, 0).max(axis=0))


def _largest(values: Array) -> Array:
    return np.asarray(np.abs(values).max(axis=0))


def _energy_scale(energies: Array, first: Reading, last: Reading) -> Array:
    """Return the size of the terms of ⟨H_S⟩ in some steps, plus that of the largest interaction energy.

    The `energies` are the observables at some nodes of the steps, of which the last is their end.
    """
    of_the_system = np.abs(energies[-1]).max(axis=-2)
    terms = (first.size_of_terms(of_the_system) + last.size_of_terms(of_the_system)) / 2
    return np.asarray(terms + _largest(last(energies[:-1, ..., -1, :])))


def _map_errors(energies: Array, first: Reading, coarse: Reading, fine: Reading) -> Array:
    """Return the largest relative difference between the readings after steps and after their halves."""
    # The scales are the spreads for the covariance, the swing for the means, and an energy for the rest.
    spreads = np.sqrt(
        np.maximum(*(np.abs(np.einsum("xx...->x...", each.covariance)) for each in (first, fine)))
    )
    least = _SMALL * _largest(spreads)
    spreads, swing = spreads + least, np.maximum(_largest(first.mean), _largest(fine.mean)) + least
    interactions = energies[:-1, ..., -1, :]
    errors = [
        _largest(_largest(safe_divide(coarse.covariance - fine.covariance, spreads[:, None] * spreads))),
        safe_divide(_largest(coarse.mean - fine.mean), swing),
        safe_divide(
            _largest(coarse(interactions) - fine(interactions)), _energy_scale(energies, first, fine)
        ),
    ]
    return _largest_finite(np.max(errors, axis=0))
