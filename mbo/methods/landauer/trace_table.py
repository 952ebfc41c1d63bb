"""The transmissions of many systems, each on its own panels, arranged for products of matrices.

An integral ∫ 𝒯 f dω is a sum of weights times f at the nodes. For many systems and many thermal factors f it
is a product of matrices, (system, node) times (node, factor), as far as the systems have the same nodes.
Two things bring them onto the same nodes.

- Bisection gives neighbouring systems mostly the same panels, so those are gathered into dense *blocks*.
- Resonances cut a range into many panels on which f is smooth. There f(ω) = Σ_j L_j(ω) f(ω_j), with the
  Lagrange polynomials L_j of one set of nodes ω_j. So each weight can be spread over those nodes.

A *node* is a frequency at which a quadrature samples.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mbo.green.first_panels import Panels
from mbo.numerics.arrays import Array, slices_by_cost
from mbo.numerics.flat import distinct_values
from mbo.numerics.panels import Rule

_CACHED_VALUES = 1 << 14  # A block aims at so many values of the thermal factors, which stay in the cache.
_FEWEST_PANELS = 8  # But with fewer distinct panels than these, its products would be inefficient.
_MOST_VALUES = 1 << 19  # Even so it never has more values than these, which bounds the memory.
# Each system gets zeros on the panels of the others, so too many panels at once would waste the product.
_MOST_PANELS = 64


class Block(NamedTuple):
    """The weights of some systems on nodes that they share."""

    systems: Array  # (system,)
    omega: Array  # (node,)
    traces: Array  # (3, system, node)


@dataclass(frozen=True)
class TraceTable:
    """The traces of the powers of the transmission matrix 𝔱, on the accepted panels of all systems.

    Attributes
    ----------
    panels : Panels
        The panels, whose owners are the systems. Unlike all other `Panels`, they are in no order.
    omega : (panel, node)
        Their nodes.
    traces : (3, panel + 1, node)
        The traces of 𝔱, 𝔱² and 𝔱³, times ω² and the weights. A last row of zeros stands in for absent panels.
    """

    panels: Panels
    omega: Array
    traces: Array

    @classmethod
    def joined(cls, parts: list[tuple[Panels, Array, Array]]) -> "TraceTable":
        """Return the table of several batches of panels, each with its nodes and its traces."""
        groups, omega, traces = zip(*parts)
        columns = zip(*((group.owner, group.lower, group.upper) for group in groups))
        panels = Panels(*map(np.concatenate, columns))
        absent = np.zeros((3, 1, omega[0].shape[1]))
        return cls(panels, np.concatenate(omega), np.concatenate([*traces, absent], axis=1))

    def shared_ranges(self, systems: int, ratio: float) -> list[Array]:
        """Cut the frequencies into ranges, and return the rows of the panels in each.

        The cuts are where all `systems` begin a panel. As few are made as keep the ends of a range within
        the factor `ratio`.
        """
        lower = self.panels.lower
        examples, index = distinct_values(lower)
        shared = [*lower[examples[np.bincount(index) == systems]].tolist(), self.panels.upper.max()]
        cuts = [0.0]
        for edge, following in pairwise(shared[1:]):
            if following > ratio * cuts[-1]:
                cuts.append(edge)
        range_of_panel = np.searchsorted(cuts, lower[examples], "right")[index]
        return [(range_of_panel == number).nonzero()[0] for number in range(1, len(cuts) + 1)]

    def spread(self, rows: Array, rule: Rule, systems: int) -> Block:
        """Move the weights of the panels `rows` onto the nodes of one panel that spans them all."""
        panels = self.panels[rows]
        lower, upper = panels.lower.min(keepdims=True), panels.upper.max(keepdims=True)
        traces = np.zeros((3, systems, rule.order))
        for block in self.blocks(rows, rule.order):
            traces[:, block.systems] += block.traces @ rule.lagrange(lower, upper, block.omega)
        return Block(np.arange(systems), rule.nodes(lower, upper)[0], traces)

    def blocks(self, rows: Array, factors: int) -> Iterator[Block]:
        """Gather the panels `rows` into blocks, for a product with so many `factors` at each node.

        Neighbouring systems have mostly the same panels, so the distinct panels are ordered by their mean
        owner. Those that most systems share come last.
        """
        if not len(rows):
            return
        panels = self.panels[rows]
        # Panels with the same two ends are of one kind.
        lower, upper = (distinct_values(ends)[1] for ends in (panels.lower, panels.upper))
        examples, kind = distinct_values(lower * len(panels) + upper)
        shared_by = np.bincount(kind)
        mean_owner, is_common = (
            np.bincount(kind, panels.owner) / shared_by,
            2 * shared_by > panels.owner.max(),
        )
        order = np.lexsort((mean_owner, is_common))
        place = order.argsort()[kind]  # of each panel's kind in that order
        by_place, starts = place.argsort(), np.append(0, shared_by[order].cumsum())
        values_each = self.omega.shape[1] * factors
        count = min(max(_FEWEST_PANELS, _CACHED_VALUES // values_each), _MOST_PANELS)
        for some in slices_by_cost(len(order), values_each, min(count * values_each, _MOST_VALUES)):
            here = by_place[starts[some.start] : starts[some.stop]]
            yield self._block(rows[here], place[here] - some.start, rows[examples[order[some]]])

    def _block(self, rows: Array, place: Array, examples: Array) -> Block:
        """Return the block of the panels `rows`. Each is like the one at its `place` in `examples`."""
        owner = self.panels.owner[rows]
        one_of_each, system = distinct_values(owner)
        # For each system and distinct panel, this is the row of the traces. The index −1 picks the zeros.
        source = np.full((len(one_of_each), len(examples)), -1)
        source[system, place] = rows
        traces = self.traces.take(source, axis=1).reshape(3, len(one_of_each), -1)
        return Block(owner[one_of_each], self.omega[examples].ravel(), traces)
