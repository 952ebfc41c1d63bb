"""The first panels of a quadrature over frequency, placed so that no resonance can hide between nodes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mbo.green.dressed import Green
from mbo.green.faint_resonances import FaintResonances
from mbo.numerics.arrays import Array, concatenate, slices_by_cost
from mbo.numerics.flat import select_points

NARROWEST = 1e-13  # of the frequency
_LARGEST_TURN = 1.5
_GROWTH = 3.0001  # of the background panels; never quite a round number, where a dark mode may lie


@dataclass(frozen=True)
class Panels:
    """Intervals of frequency, in the order of the points that own them."""

    owner: Array
    lower: Array
    upper: Array

    def __len__(self) -> int:
        return len(self.owner)

    def __getitem__(self, which: Array | slice) -> "Panels":
        return Panels(self.owner[which], self.lower[which], self.upper[which])

    @classmethod
    def joined(cls, parts: list["Panels"]) -> "Panels":
        columns = zip(*((part.owner, part.lower, part.upper) for part in parts))
        whole = cls(*map(np.concatenate, columns))
        return whole[np.lexsort((whole.lower, whole.owner))]

    @property
    def divisible(self) -> Array:
        return self.upper - self.lower > NARROWEST * self.upper

    @cached_property
    def _starts(self) -> Array:
        return np.flatnonzero(np.diff(self.owner, prepend=-1))

    @property
    def points(self) -> Array:
        """The owners, each once."""
        return np.asarray(self.owner[self._starts])

    @property
    def counts(self) -> Array:
        """How many panels each of `points` has."""
        return np.diff(self._starts, append=len(self))

    def sum_by_point(self, values: Array) -> Array:
        """From a first axis of panels to one of `points`."""
        return np.asarray(np.add.reduceat(values, self._starts))

    def halves(self) -> "Panels":
        middle = (self.lower + self.upper) / 2
        lower, upper = np.column_stack([self.lower, middle]), np.column_stack([middle, self.upper])
        return Panels(self.owner.repeat(2), lower.ravel(), upper.ravel())


def first_panels(
    green: Green, coldest: float, hottest: float, faint: FaintResonances | None = None
) -> Panels:
    """For integrands that carry a Bose factor."""
    if green.classical:
        return panels_for_everything(green, np.inf, 0.0, faint)
    lowest, highest = green.bare.span
    # Past 740 T the Bose function underflows, and far past every feature it has made the rest negligible.
    end = min(740 * hottest, 150 * hottest + 2 * max(highest, _marks(green).max()))
    return _bisected(green, _ladder(0.7001 * min(coldest, lowest), end), end, faint)


def panels_for_everything(
    green: Green, coldest: float, hottest: float, faint: FaintResonances | None = None
) -> Panels:
    """For integrands that may fall only as a power, such as that of ⟨P²⟩."""
    lowest, highest = green.bare.span
    near = _ladder(0.7001 * min(coldest, lowest), 30 * max(highest, hottest))
    far = near[-1] * 100.0 ** np.arange(1, 8)
    return _bisected(green, np.append(near, far), far[-1], faint)


def _marks(green: Green) -> Array:
    marks = ([bath.landmarks(), bath.kinks()] for bath in green.baths)
    return concatenate([np.zeros(1), green.band_edges, *(part for own in marks for part in own)])


def _ladder(start: float, end: float) -> Array:
    return np.asarray(start * _GROWTH ** np.arange(np.log(end / start) / np.log(_GROWTH) + 1))


def _bisected(green: Green, ladder: Array, end: float, faint: FaintResonances | None) -> Panels:
    """Bisect the ladder's steps until the phase of det G turns little across each panel."""
    edges, start = concatenate([_marks(green), ladder]), ladder[0]
    if green.has_multichannel_leads:
        return _evenly_cut(green, np.unique(edges.clip(max=end)))
    edges = np.sort(np.broadcast_to(edges, (green.points, edges.shape[-1])).clip(max=end))
    owner, column = np.nonzero(np.diff(edges) > 0)
    panels = Panels(owner, edges[owner, column], edges[owner, column + 1])

    def probed(owner: Array, omega: Array) -> Array:
        """The phase, and √𝒯 if it is wanted."""
        return faint.phase_and_amplitude(owner, omega) if faint else _phase(green, owner, omega)[:, None]

    above = probed(panels.owner, panels.upper)
    # Each free motion is half of a pole at 0. There √𝒯 is at most 1.
    at_zero = np.pi / 2 * select_points(green.diffusing, panels.owner) * np.ones(len(panels))
    at_zero = np.column_stack([at_zero, np.ones(len(panels))])[:, : above.shape[1]]
    ends = np.stack([np.where(panels.lower[:, None] == 0, at_zero, np.roll(above, 1, axis=0)), above], axis=1)
    done = []
    while len(panels):
        # A nearly free motion turns the phase by only π/2, next to ω = 0.
        allowed, turn = (
            np.where(panels.lower == 0, _LARGEST_TURN / 2, _LARGEST_TURN),
            np.abs(ends[:, 1, 0] - ends[:, 0, 0]),
        )
        turning = (turn > allowed) & panels.divisible & (panels.upper > NARROWEST * start)
        turning[turning] = _could_hide_a_pole(green, panels[turning])
        if faint:
            limits = np.column_stack([panels.lower, panels.upper])
            turning &= ~faint.among(panels.owner, limits, ends[..., 1], turn, turning)
        done.append(panels[~turning])
        panels, ends = panels[turning].halves(), ends[turning].repeat(2, axis=0)
        ends[::2, 1] = ends[1::2, 0] = probed(panels.owner[::2], panels.upper[::2])
    return Panels.joined(done)


def _evenly_cut(green: Green, edges: Array) -> Panels:
    """With rich leads the phase is too slow and too noisy to follow.

    A resonance that hides between these nodes is narrow, and carries no more than its width.
    """
    top, step = green.band_edges[-1], green.band_edges[-1] * 3 * green.tolerance**0.5
    cuts = np.where(edges[1:] <= top, np.ceil(np.diff(edges) / max(step, top / 2000)), 1).astype(int)
    inner = [
        np.linspace(low, high, count, endpoint=False) for low, high, count in zip(edges, edges[1:], cuts)
    ]
    edges = np.concatenate([*inner, edges[-1:]])
    return Panels(
        np.arange(green.points).repeat(len(edges) - 1), *np.tile([edges[:-1], edges[1:]], green.points)
    )


def _could_hide_a_pole(green: Green, panels: Panels) -> Array:
    if green.modes > green.contacts:
        return np.ones(len(panels), bool)
    parts, middle = (
        slices_by_cost(len(panels), green.cost_of_a_node, 1 << 18),
        (panels.lower + panels.upper) / 2,
    )
    widths = [green.least_width(panels.owner[part], middle[part, None])[:, 0] for part in parts]
    return np.asarray(panels.upper - panels.lower > 4 * np.concatenate([np.empty(0), *widths]))


def _phase(green: Green, owner: Array, omega: Array) -> Array:
    parts = slices_by_cost(len(owner), green.cost_of_a_node, 1 << 16)
    return np.concatenate(
        [np.empty(0), *(green.phase(owner[part], omega[part, None])[:, 0] for part in parts)]
    )
