"""The controls of the strokes, sampled at the nodes of their steps.

Steps come from halving, so those of a stroke form a binary tree. The whole stroke has the number 1, and the
halves of the step n have the numbers 2n and 2n + 1. Controls are sampled for a *page* of consecutive numbers
at once, so that the protocol is asked for only a few sets of shares.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np

from mbo.methods.eom.stepping.collocation import LOBATTO
from mbo.methods.eom.stepping.rows import Stack, distinct_rows
from mbo.methods.eom.stepping.steps import Steps
from mbo.model.protocol import LEAST_PULSE, SURVEY, Controls, Protocol
from mbo.numerics.arrays import Array, concatenate, max_abs, merge_axes
from mbo.numerics.flat import FlatBatch

_STEPS_ON_A_PAGE = 32  # The first page then holds every step down to a sixteenth of the stroke.
_KEPT_ELEMENTS = 1 << 22  # Pages are kept up to 30 MB, or more if that is less than a few for each stroke.
# A control is a difference of rounded numbers. A miss below this share of their size is rounding.
_ROUNDING = 1e-13
# The controls of a step below this share of its stroke may be so steep that the rounding of the time shows.
_FINEST_SHARE = 2.0**-20
# A formula may lose more digits, as exp(a s) − 1 does for a small a. That noise is measured on a few of the
# finest steps, which start at no round share, and its largest value may be so many times what they show.
_TRIAL_SHARES = np.add.outer([0.1234, 0.4567, 0.8912], _FINEST_SHARE * LOBATTO.nodes)
_NOISE_MARGIN = 30
_AT_THE_HALVES = LOBATTO.values(np.append(LOBATTO.nodes, 1 + LOBATTO.nodes) / 2)  # (node of a half, node)


@dataclass(frozen=True)
class Places(Stack):
    """The places of some stretches. A *stretch* is a step that is taken one or more times in a row."""

    point: Array
    stroke: Array
    start: Array  # the share of the stroke that has elapsed before
    share: Array  # of the stroke, that a single step takes
    count: Array  # of the steps. It is a power of 2, held as a float since it may be huge.

    @property
    def order(self) -> Array:
        """The indices that sort the places by their point, and then in time."""
        return np.lexsort((self.start, self.stroke, self.point))

    def halves(self) -> "Places":
        """Return the two halves of each place's step, in pairs."""
        halves = self[np.arange(len(self)).repeat(2)]
        halves.share[:] /= 2
        halves.start[1::2] += halves.share[1::2]
        return halves


def _shares_of_page(page: int) -> Array:
    """Return the elapsed shares at the nodes of a page's steps. The unused number 0 repeats the step 1."""
    numbers = np.maximum(page * _STEPS_ON_A_PAGE + np.arange(_STEPS_ON_A_PAGE), 1)
    # The step n takes the share s = 2^(−⌊log₂ n⌋) of the stroke, and starts at ns − 1.
    shares = np.ldexp(1.0, 1 - np.frexp(numbers)[1])[:, None]
    return np.ravel(numbers[:, None] * shares - 1 + shares * LOBATTO.nodes)


@lru_cache(maxsize=16)
def _to_the_survey(intervals: int) -> Array:
    """Return the weights (inner point, node) that interpolate within a step over so many intervals."""
    return LOBATTO.values(np.arange(1, intervals) / intervals)


class Samples:
    """The controls of a protocol as vectors, which hold δM, then f and then λ.

    Points that have the same controls, whatever their durations, are of one *variant*. The `matrix`
    (..., 2n, 2n) is the M that δM is added to.
    """

    def __init__(self, protocol: Protocol, batch: FlatBatch, matrix: Array) -> None:
        self.protocol, self.pulses = protocol, [protocol.pulses(stroke) for stroke in range(protocol.strokes)]
        self._variants = FlatBatch(np.broadcast_shapes(*(ends.batch_shape for ends in protocol.at_ends)))
        numbers = np.arange(self._variants.points).reshape(self._variants.shape)
        self.variant_of = np.broadcast_to(batch.flat(numbers), batch.points)
        self.durations = np.broadcast_to(batch.flat(protocol.durations, 1), (batch.points, protocol.strokes))
        # This has the axes (stroke, variant, end, control).
        self.ends = np.stack([self._packed(ends) for ends in protocol.at_ends])
        self._largest_of_m = np.broadcast_to(batch.flat(max_abs(matrix, 2)), batch.points)
        self._extents = cache(self._range_size_and_noise)
        of_a_page = self.ends[0, :, 0].size * _STEPS_ON_A_PAGE * len(LOBATTO.nodes)
        self._at = lru_cache(max(3 * protocol.strokes, _KEPT_ELEMENTS // of_a_page))(self._sampled)

    def _packed(self, controls: Controls) -> Array:
        vectors = concatenate([merge_axes(controls.change, 2), controls.force, controls.switches])
        return np.broadcast_to(self._variants.flat(vectors, 2), (self._variants.points, *vectors.shape[-2:]))

    def _sampled(self, stroke: int, page: int | None) -> Array:
        shares = np.append(SURVEY, self.pulses[stroke]) if page is None else _shares_of_page(page)
        return self._packed(self.protocol.controls(stroke, shares))

    def survey(self, stroke: int) -> Array:
        """Return the controls (variant, share, control) at the shares of `SURVEY`, and then at any pulses."""
        return self._at(stroke, None)

    def _range_size_and_noise(self, stroke: int) -> tuple[Array, Array, Array]:
        """Return these three measures (variant, control) of the controls in a stroke."""
        survey, trials = (
            self.survey(stroke),
            self._packed(self.protocol.controls(stroke, _TRIAL_SHARES.ravel())),
        )
        # On so short a step, the highest Legendre coefficient holds nothing but noise.
        highest = LOBATTO.coefficients[-1] @ trials.reshape(len(trials), *_TRIAL_SHARES.shape, -1)
        return np.ptp(survey, axis=1), np.abs(survey).max(axis=1), _NOISE_MARGIN * np.abs(highest).max(axis=1)

    def allowed_misses(self, stroke: int, points: Array, share: float) -> Array:
        """Return a `share` of each control's range in a stroke, plus its rounding, as (point, control)."""
        ranges, sizes, noise = (each[self.variant_of[points]] for each in self._extents(stroke))
        of_m = sizes[:, : self.protocol.at_ends[0].change.shape[-1] ** 2]
        of_m[:] = (max_abs(of_m) + self._largest_of_m[points])[:, None]
        return np.asarray(share * ranges + _ROUNDING * sizes + noise)

    def page(self, stroke: int, page: int) -> Array:
        """Return the controls (variant, step, node, control) of the steps on a page."""
        return self._at(stroke, page).reshape(self._variants.points, _STEPS_ON_A_PAGE, len(LOBATTO.nodes), -1)


class Strokes:
    """The strokes at some points of a batch.

    Attributes
    ----------
    first, last : (control, 1, point)
        The controls at the start of the protocol and at its end.
    durations, is_constant : (point, stroke)
        The length of each stroke, and whether it changes nothing.
    """

    def __init__(self, samples: Samples, points: Array) -> None:
        self._samples, self._variants, self._ends = samples, samples.variant_of[points], samples.ends
        self._in_batch = points
        self.first, self.last = self._ends[0, self._variants, :1].T, self._ends[-1, self._variants, 1:].T
        self.durations, self.repeats = samples.durations[points], samples.protocol.repeats
        self.is_constant = (self._ends[:, :, 0] == self._ends[:, :, 1]).all(axis=-1).T[self._variants]
        for stroke in np.flatnonzero((self.is_constant & (self.durations > 0)).any(axis=0)).tolist():
            within = np.concatenate([samples.survey(stroke), samples.page(stroke, 0)[:, 1]], axis=1)
            stays = (within == within[:, :1]).all(axis=(-2, -1))[self._variants]
            self.is_constant[:, stroke] &= stays | (self.durations[:, stroke] == 0)

    def add_a_rest(self, durations: Array) -> None:
        """Append a stroke of these durations (point), in which the controls keep their last values."""
        self._ends = np.concatenate([self._ends, self._ends[-1:, :, [1, 1]]])
        self.durations = np.column_stack([self.durations, durations])
        self.is_constant = np.column_stack([self.is_constant, np.ones(len(durations), bool)])

    def whole(self, points: Array) -> Places:
        """Return the places of one step for each stroke of these points."""
        strokes = self.durations.shape[1]
        ones = np.ones(len(points) * strokes)
        return Places(points.repeat(strokes), np.tile(np.arange(strokes), len(points)), 0 * ones, ones, ones)

    def _is_straight(self, places: Places) -> Array:
        """Tell where the stroke is constant, or is a sudden change, of which only the ends matter."""
        at = (places.point, places.stroke)
        return np.asarray(self.is_constant[at] | (self.durations[at] == 0))

    def steps(self, places: Places) -> Steps:
        """Return the steps at these places."""
        variants, is_straight = self._variants[places.point], self._is_straight(places)
        controls = np.empty((len(places), len(LOBATTO.nodes), self._ends.shape[-1]))
        straight = places[is_straight]
        shares = (straight.start[:, None] + straight.share[:, None] * LOBATTO.nodes)[..., None]
        before, after = np.split(self._ends[straight.stroke, variants[is_straight]], 2, axis=1)
        controls[is_straight] = np.where(shares < 1, before + shares * (after - before), after)
        numbers = np.where(is_straight, 1, (1 + places.start) / places.share).round().astype(int)
        pages, on_the_page = np.divmod(numbers, _STEPS_ON_A_PAGE)
        for stroke, page, rows in _by_stroke(places.stroke, pages, ~is_straight):
            controls[rows] = self._samples.page(stroke, page)[variants[rows], on_the_page[rows]]
        return Steps(places.point, places.share * self.durations[places.point, places.stroke], controls)

    def are_followed(self, places: Places, steps: Steps) -> Array:
        """Tell which steps' polynomials pass near all the controls of the survey within them."""
        is_followed, variants = np.ones(len(places), bool), self._variants[places.point]
        firsts, widths = ((each * (len(SURVEY) - 1)).astype(int) for each in (places.start, places.share))
        for stroke, width, rows in _by_stroke(places.stroke, widths, ~self._is_straight(places)):
            survey, pulses = self._samples.survey(stroke), self._samples.pulses[stroke]
            allowed = self._samples.allowed_misses(stroke, self._in_batch[places.point[rows]], LEAST_PULSE)
            if width > 1:
                examples, numbers = distinct_rows(variants[rows], firsts[rows])
                own, examples = variants[rows[examples], None], rows[examples]
                within = survey[own, firsts[examples, None] + np.arange(1, width)]
                misses = np.abs(_to_the_survey(width) @ steps.controls[examples] - within)
                is_followed[rows] = (misses.max(axis=1)[numbers] <= allowed).all(axis=-1)
            if len(pulses):
                shares = (pulses - places.start[rows, None]) / places.share[rows, None]
                holder, pulse = np.nonzero((shares > 0) & (shares < 1))
                found = LOBATTO.values(shares[holder, pulse])[:, None] @ steps.controls[rows[holder]]
                own = variants[rows[holder]]
                misses = np.abs(found[:, 0] - survey[own, len(SURVEY) + pulse])
                is_followed[rows[holder[(misses > allowed[holder]).any(axis=-1)]]] = False
        return is_followed

    def are_resolved(self, places: Places, steps: Steps, accuracy: float) -> Array:
        """Tell which steps' polynomials give the controls between their nodes to this share of their range.

        The map over a whole step is far more accurate than its polynomials, since their errors average out.
        But the energy and the power at a time within the step depend on the controls at that very time.
        """
        is_resolved = np.ones(len(places), bool)
        curved = np.flatnonzero(~self._is_straight(places) & (places.share > _FINEST_SHARE))
        places, controls = places[curved], steps.controls[curved]
        exact = self.steps(places.halves()).controls.reshape(-1, len(_AT_THE_HALVES), controls.shape[-1])
        misses = np.abs(_AT_THE_HALVES @ controls - exact).max(axis=1)
        for stroke in np.unique(places.stroke).tolist():
            rows = places.stroke == stroke
            allowed = self._samples.allowed_misses(stroke, self._in_batch[places.point[rows]], accuracy)
            is_resolved[curved[rows]] = ~(misses[rows] > allowed).any(axis=-1)
        return is_resolved


def _by_stroke(strokes: Array, labels: Array, is_wanted: Array) -> Iterator[tuple[int, int, Array]]:
    """Yield each distinct pair of a stroke and a label, with the wanted rows that have it."""
    rows = np.flatnonzero(is_wanted)
    examples, numbers = distinct_rows(labels[rows], strokes[rows])
    for number, example in enumerate(rows[examples]):
        yield int(strokes[example]), int(labels[example]), rows[numbers == number]
