"""Poles of G that are too narrow for a quadrature in doubles: dark modes, bound states and their like.

Each is cut out of the panels with a window around it, and is known by how G behaves at the window's edges.
"""

from dataclasses import dataclass

import numpy as np

from mbo.green.first_panels import Panels
from mbo.numerics.arrays import Array

WINDOW = 1e-8  # half of its width, over the frequency
_UNRESOLVED = 1e-11  # a panel that the phase of G has shrunk to this holds such a pole


@dataclass(frozen=True)
class NarrowPoles:
    owner: Array
    frequency: Array

    def __len__(self) -> int:
        return len(self.owner)

    def __getitem__(self, which: Array | slice) -> "NarrowPoles":
        return NarrowPoles(self.owner[which], self.frequency[which])


def cut_out_narrow_poles(panels: Panels) -> tuple[Panels, NarrowPoles]:
    tiny = panels[panels.upper - panels.lower < _UNRESOLVED * panels.upper]
    if not len(tiny):
        return panels, NarrowPoles(tiny.owner, tiny.upper)
    starts_anew = (np.diff(tiny.owner, prepend=-1) != 0) | (
        np.diff(tiny.lower, prepend=0) > 2 * WINDOW * tiny.lower
    )
    cluster = np.cumsum(starts_anew)
    by_width = np.lexsort(((tiny.upper - tiny.lower) / tiny.upper, cluster))
    narrowest = tiny[by_width[np.flatnonzero(starts_anew)]]
    poles = NarrowPoles(narrowest.owner, (narrowest.lower + narrowest.upper) / 2)
    parts = [panels[~np.isin(panels.owner, poles.owner)]]
    for point in np.unique(poles.owner):
        own, centres = panels[panels.owner == point], poles.frequency[poles.owner == point]
        windows = np.sort(np.outer(centres, [1 - WINDOW, 1 + WINDOW]).ravel())
        edges = np.union1d(np.append(own.lower, own.upper[-1]), windows)
        outside = np.searchsorted(windows, (edges[:-1] + edges[1:]) / 2) % 2 == 0
        parts.append(Panels(np.full(outside.sum(), point), edges[:-1][outside], edges[1:][outside]))
    return Panels.joined(parts), poles
