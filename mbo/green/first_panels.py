"""The first panels of an integral over frequency, placed so that no resonance can hide between nodes.

An adaptive integrator refines only what its nodes see, and a narrow resonance can fall between them. But the
phase of det G climbs by π across every pole of G, however narrow, and so its values at a panel's two ends
tell whether a pole lies between. The panels start as a geometric ladder, which is also cut at the features
of the baths' spectra, and are bisected until the phase turns little across each.

Each call of the Green function has a fixed cost. So where frequencies are cheap, the phase is *sampled ahead*
on the even grid that several halvings would reach, and those halvings then need no further call.

A *node* is a frequency at which a quadrature samples, a *row* is a set of nodes that belong to one model of
the batch, and `owner` says to which. A *free motion* is a zero mode, which no spring holds.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from math import ceil, floor, log

import numpy as np

from mbo.green.dressed import Green
from mbo.green.faint_resonances import FaintResonances
from mbo.green.switching_sizes import ELEMENTS_AT_ONCE
from mbo.model.bath import ScalarBath
from mbo.model.leads.lead import Lead
from mbo.numerics.arrays import EPSILON, Array, concatenate, slices_by_cost
from mbo.numerics.flat import select_points
from mbo.numerics.panels import Rule

NARROWEST = 1e-13  # A panel of this share of its frequency holds only some hundreds of doubles.
_LARGEST_TURN = 1.5  # This is just under π/2, so that a resonance is spread over at least three panels.
# The ladder starts at this share of the lowest scale, and each step is this factor. Neither is quite a round
# number, where a dark mode may lie.
_LADDER_START, _LADDER_STEP = 0.7001, 3.0001
# The ladder of a thermal integral has longer steps. One of them ends at this multiple of the highest normal
# mode, so that the modes lie well inside the steps below it, and none is close to the long step above.
_THERMAL_STEP, _ABOVE_THE_MODES = 4.0001, 2.2001
_SMOOTH_BOSE = 16  # Up to this multiple of the temperature, one panel resolves the Bose factor.
_LONGEST_LAST_STEP = 4.5  # A slightly longer last step spares a panel that would hold almost nothing.
# In units of the temperature, the Bose factor underflows at the first frequency. At the second distance past
# every feature of the model, it has left less than 1e-15 even of the third cumulant's ω³.
_BOSE_UNDERFLOW, _BOSE_NEGLIGIBLE = 740, 45
# At this multiple of the highest scale only a power law is left. Long steps then take it 14 decades further,
# where even a tail that falls as 1/ω² has left nothing.
_POWER_LAW_START = 30
_TAIL_STEPS = 100.0 ** np.arange(1, 8)
# Even panels have this width, in units of the highest band edge times √tolerance, but are at most so many.
_EVEN_WIDTH, _MOST_EVEN_PANELS = 3, 2000
_VISIBLE_WIDTHS = 4  # The nodes of a panel cannot miss a pole if it spans at most this many half widths.
# A call of the Green function costs as much as working arrays of about this many elements, however few its
# frequencies. So a few panels are sampled ahead, for up to this many halvings at once.
_COST_OF_A_CALL, _MOST_HALVINGS = 1 << 14, 6
_COST_OF_OTHER_BATHS = 8  # A frequency costs at least so many times more if some Σ is not rational.


@dataclass(frozen=True)
class Panels:
    """Intervals of frequency, sorted by the point of the batch that owns them and then by frequency."""

    owner: Array  # (panel)
    lower: Array
    upper: Array

    def __len__(self) -> int:
        return len(self.owner)

    def __getitem__(self, which: Array | slice) -> "Panels":
        return Panels(self.owner[which], self.lower[which], self.upper[which])

    @classmethod
    def joined(cls, groups: list["Panels"]) -> "Panels":
        """Merge groups of panels, and sort them."""
        columns = zip(*((group.owner, group.lower, group.upper) for group in groups))
        merged = cls(*map(np.concatenate, columns))
        return merged[np.lexsort((merged.lower, merged.owner))]

    @property
    def middle(self) -> Array:
        """The frequency at the centre of each panel."""
        return (self.lower + self.upper) / 2

    @cached_property
    def width(self) -> Array:
        """The distance between the two ends of each panel."""
        return np.asarray(self.upper - self.lower)

    @cached_property
    def divisible(self) -> Array:
        """Tell which panels are still wide enough to be halved."""
        return self.width > NARROWEST * self.upper

    @cached_property
    def rounding(self) -> Array:
        """The rounding error εω of a node, as a share of its panel's width."""
        return np.asarray(EPSILON * self.upper / self.width)

    @cached_property
    def _starts(self) -> Array:
        """The index of the first panel of each point."""
        is_first = np.empty(len(self.owner), bool)
        is_first[:1], is_first[1:] = True, self.owner[1:] != self.owner[:-1]
        return is_first.nonzero()[0]

    @cached_property
    def points(self) -> Array:
        """The points that own panels, each named once."""
        return np.asarray(self.owner[self._starts])

    def of_each_point(self) -> list[slice]:
        """Return the range of panels that each of `points` owns."""
        return list(map(slice, self._starts, [*self._starts[1:], len(self)]))

    def sum_by_point(self, values: Array) -> Array:
        """Sum `values` (panel, ...) over the panels of each of `points`."""
        return np.asarray(np.add.reduceat(values, self._starts))

    def halves(self) -> "Panels":
        """Return the lower and the upper half of each panel in turn."""
        lower, upper = self.lower.repeat(2), self.upper.repeat(2)
        lower[1::2] = upper[::2] = self.middle
        return Panels(self.owner.repeat(2), lower, upper)


def first_panels(
    green: Green, coldest: float, hottest: float, faint: FaintResonances | None = None
) -> Panels:
    """Return the first panels for integrands that carry a Bose factor, such as those of heat currents.

    Parameters
    ----------
    green : Green
        The Green function whose poles must be resolved.
    coldest, hottest : float
        The range of the temperatures above 0, as energies.
    faint : FaintResonances, optional
        If it is given, it picks resonances that are left unresolved, and keeps a bound on what they carry.

    Returns
    -------
    Panels
        For each point of the batch, they cover all frequencies from 0 to where the integrands have died out.
    """
    if green.classical:  # Classical occupations fall only as 1/ω, and set no scale.
        return panels_for_everything(green, np.inf, 0.0, faint)
    lowest, highest = green.span
    features = green.features()
    end = min(_BOSE_UNDERFLOW * hottest, _BOSE_NEGLIGIBLE * hottest + 2 * max(highest, features.max()))
    anchor, bottom = _ABOVE_THE_MODES * highest, min(_SMOOTH_BOSE * coldest, _LADDER_START * lowest)
    first, last = (log(edge / anchor, _THERMAL_STEP) for edge in (bottom, end / _LONGEST_LAST_STEP))
    steps = range(floor(first), ceil(last) + 1)
    ladder = np.array([*(anchor * _THERMAL_STEP**step for step in steps), end])
    return _bisect_by_phase(green, features, ladder, end, faint)


def panels_for_everything(
    green: Green, coldest: float, hottest: float, faint: FaintResonances | None = None
) -> Panels:
    """Return the first panels for integrands that may fall only as a power of ω, such as that of ⟨P²⟩.

    The arguments are those of `first_panels`, and `coldest` may be infinite.
    """
    lowest, highest = green.span
    ladder = geometric_ladder(min(coldest, lowest), _POWER_LAW_START * max(highest, hottest))
    ladder = np.append(ladder, ladder[-1] * _TAIL_STEPS)
    return _bisect_by_phase(green, green.features(), ladder, ladder[-1], faint)


def lie_in_a_gap(green: Green, panels: Panels, rule: Rule) -> Array:
    """Mark the panels on which every bath's Φ vanishes at all the nodes of a `rule`.

    No transmission and no density has any weight there. Yet most panels of a molecule are of this kind, since
    bisection closes in on each of its vibrations above the baths' bands.
    """
    is_idle = ~_may_be_damped(green, panels.owner, panels.middle[:, None])
    if is_idle.any():
        suspects = panels[is_idle]
        is_idle[is_idle] = ~_may_be_damped(green, suspects.owner, rule.nodes(suspects.lower, suspects.upper))
    return is_idle


def outside_gaps(green: Green, panels: Panels, rule: Rule) -> Panels:
    """Drop the panels that `lie_in_a_gap`, but for each point's first, so that every point keeps one."""
    if green.has_rational_baths:  # A rational function vanishes on no interval.
        return panels
    return panels[(panels.lower == 0) | ~lie_in_a_gap(green, panels, rule)]


def _may_be_damped(green: Green, owner: Array, omega: Array) -> Array:
    """Tell for each row whether some bath's Φ may differ from 0 at one of its nodes, without computing Σ."""
    is_damped = np.zeros(len(owner), bool)
    for bath in green.baths:
        if isinstance(bath, ScalarBath):
            spectrum = bath.spectrum.rearranged(lambda value: select_points(value, owner)[:, None])
            with np.errstate(all="ignore"):  # A formula may overflow in its tail, and then counts as damping.
                is_damped |= (spectrum.spectral_density(omega) != 0).any(axis=-1)
        else:
            is_damped |= omega[:, 0] <= (green.band_edges[-1] if isinstance(bath, Lead) else np.inf)
        if is_damped.all():
            break
    return is_damped


def geometric_ladder(lowest_scale: float, end: float) -> Array:
    """Return frequencies a factor of about 3 apart, from a little below `lowest_scale` to beyond `end`."""
    start = _LADDER_START * lowest_scale
    return np.asarray(start * _LADDER_STEP ** np.arange(np.log(end / start) / np.log(_LADDER_STEP) + 1))


def _bisect_by_phase(
    green: Green, features: Array, ladder: Array, end: float, faint: FaintResonances | None
) -> Panels:
    """Cut the ladder's steps up to `end` at the features, and bisect until the phase turns little on each.

    Each round samples an even grid on the panels that are left, and halves them as far as that grid goes.
    """
    edges = np.minimum(concatenate([features, ladder]), end)
    if green.has_multichannel_leads:
        return _cut_evenly(green, np.unique(edges))
    edges = np.sort(edges) + np.zeros((green.points, 1))
    owner, column = (edges[:, 1:] > edges[:, :-1]).nonzero()
    panels = Panels(owner, edges[owner, column], edges[owner, column + 1])

    def sample(owner: Array, omega: Array) -> Array:
        """Return the phase, and √𝒯 if faint resonances are looked for, as (row, node, quantity)."""
        if faint:
            return _in_slices(faint.phase_and_amplitude, green, owner, omega)
        return _in_slices(green.phase, green, owner, omega)[..., None]

    # Where more than the phase decides, each halving has to wait for that decision.
    may_look_ahead = not (faint or green.bounds_widths)
    # Most steps of the ladder hold no pole, so only cheap samples are worth taking ahead on all of them.
    halvings = _affordable_halvings(green, panels) if may_look_ahead and green.has_rational_baths else 0
    edges = _even_grid(panels, halvings)
    samples = sample(owner, edges[:, 1:])
    samples = np.concatenate([_at_lower_ends(green, panels, samples[:, -1])[:, None], samples], axis=1)

    finished: list[Panels] = []
    lowest = NARROWEST * ladder[0]
    while True:
        panels, samples = _bisected(panels.owner, edges, samples, lowest)
        turn = np.abs(samples[:, 1, 0] - samples[:, 0, 0])
        must_split = _may_hide_a_pole(panels.lower, panels.upper, turn, lowest)
        if green.bounds_widths and must_split.any():
            # The nodes cannot miss a pole in a panel that is hardly wider than any that the baths allow.
            suspect = panels[must_split]
            least_width = _in_slices(green.least_width, green, suspect.owner, suspect.middle[:, None])[:, 0]
            must_split[must_split] = suspect.width > _VISIBLE_WIDTHS * least_width
        if faint:
            ends = np.column_stack([panels.lower, panels.upper])
            must_split &= ~faint.pick(panels.owner, ends, samples[..., 1], turn, must_split)
        if not np.count_nonzero(must_split):
            return Panels.joined([*finished, panels]) if finished else panels
        finished.append(panels[~must_split])
        panels, samples = panels[must_split], samples[must_split]
        edges = _even_grid(panels, max(1, _affordable_halvings(green, panels)) if may_look_ahead else 1)
        inside = sample(panels.owner, edges[:, 1:-1])
        samples = np.concatenate([samples[:, :1], inside, samples[:, 1:]], axis=1)


def _affordable_halvings(green: Green, panels: Panels) -> int:
    """Return for how many halvings all panels can be sampled ahead, at about the cost of one more call."""
    cost = len(panels) * green.cost_of_a_node * (1 if green.has_rational_baths else _COST_OF_OTHER_BATHS)
    doublings = (_COST_OF_A_CALL // cost).bit_length() - 1  # Each halving doubles the samples.
    return min(max(doublings, 0), _MOST_HALVINGS)


def _even_grid(panels: Panels, halvings: int) -> Array:
    """Return the edges (panel, edge) that so many halvings give each panel, with its own two ends."""
    shares = _bisection_tree(2**halvings)[0]
    return np.asarray(panels.lower[:, None] * (1 - shares) + panels.upper[:, None] * shares)


def _at_lower_ends(green: Green, panels: Panels, at_upper_ends: Array) -> Array:
    """Return the samples (panel, quantity) at the lower ends of panels that follow each other from ω = 0."""
    samples, is_first = np.empty_like(at_upper_ends), panels.lower == 0
    samples[1:] = at_upper_ends[:-1]
    # At ω = 0 the amplitude √𝒯 is only known to be at most 1, and each free motion is half of a pole.
    samples[is_first] = 1
    samples[is_first, 0] = np.pi / 2 * green.diffusing
    return samples


def _may_hide_a_pole(lower: Array, upper: Array, turn: Array, lowest: float) -> Array:
    """Mark the intervals across which the phase turns too far, unless they are too narrow or too low."""
    # A nearly free motion turns the phase by only π/2, next to ω = 0.
    allowed = np.where(lower, _LARGEST_TURN, _LARGEST_TURN / 2)
    return np.asarray((turn > allowed) & (lower < (1 - NARROWEST) * upper) & (upper > lowest))


def _bisected(owner: Array, edges: Array, samples: Array, lowest: float) -> tuple[Panels, Array]:
    """Halve panels for as long as they may hide a pole, and as far as their `_even_grid` of `edges` goes.

    The `samples` on that grid have the axes (panel, edge, quantity). They are returned for the two ends of
    the new panels.
    """
    _, left, right, contains = _bisection_tree(edges.shape[1] - 1)
    phase = samples[..., 0]
    turn = np.abs(phase.take(right, axis=1) - phase.take(left, axis=1))
    is_resolved = ~_may_hide_a_pole(edges.take(left, axis=1), edges.take(right, axis=1), turn, lowest)
    # These edges lie inside no resolved interval. Each but the last of its grid begins a panel.
    kept = (is_resolved @ contains == 0).ravel().nonzero()[0]
    row = kept // edges.shape[1]
    begins = row[1:] == row[:-1]
    ends = np.array([kept[:-1][begins], kept[1:][begins]])
    lower, upper = edges.take(ends[0]), edges.take(ends[1])
    return Panels(owner[row[1:][begins]], lower, upper), samples.reshape(edges.size, -1).take(ends.T, axis=0)


@cache
def _bisection_tree(parts: int) -> tuple[Array, Array, Array, Array]:
    """Describe the intervals that arise when [0, 1] is halved until it has so many parts, a power of 2.

    Returns
    -------
    shares : (edge)
        The ends of the parts.
    left, right : (interval)
        The indices in that grid of the ends of each interval that is halved on the way.
    contains : (interval, edge)
        It is 1 where an edge lies strictly inside an interval, and otherwise 0.
    """
    edges = np.arange(parts + 1)
    middle = edges[1:-1]
    half_width = np.gcd(middle, parts)
    contains = np.abs(edges - middle[:, None]) < half_width[:, None]
    return edges / parts, middle - half_width, middle + half_width, contains.astype(float)


def _in_slices(function: Callable[[Array, Array], Array], green: Green, owner: Array, omega: Array) -> Array:
    """Evaluate a function of `green` at the frequencies (row, node), in slices that bound the memory."""
    slices = slices_by_cost(len(owner), green.cost_of_a_node * omega.shape[1], ELEMENTS_AT_ONCE)
    return np.concatenate([function(owner[rows], omega[rows]) for rows in slices])


def _cut_evenly(green: Green, edges: Array) -> Panels:
    """Cut the leads' bands into even panels, since with many channels the phase is too slow and too noisy.

    A resonance that hides between these nodes is narrow, and carries no more than its width.
    """
    top = green.band_edges[-1]
    width = max(top * _EVEN_WIDTH * green.tolerance**0.5, top / _MOST_EVEN_PANELS)
    counts = np.where(edges[1:] <= top, np.ceil(np.diff(edges) / width), 1).astype(int)
    cuts = [np.linspace(low, high, count + 1)[1:] for low, high, count in zip(edges, edges[1:], counts)]
    edges = np.concatenate([edges[:1], *cuts])
    owner = np.arange(green.points).repeat(len(edges) - 1)
    return Panels(owner, np.tile(edges[:-1], green.points), np.tile(edges[1:], green.points))
