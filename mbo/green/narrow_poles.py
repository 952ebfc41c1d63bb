"""Poles of G that are too narrow for an integral in double precision, such as dark modes and bound states.

Bisection by the phase of G closes in on such a pole until the panels cannot be halved. It is then cut out
with a window around it, and the caller treats it by how G behaves at the window's edges.

A *node* is a frequency at which a quadrature samples, a *row* is a set of nodes that belong to one model of
the batch, and `owner` says to which.
"""

import numpy as np

from mbo.green.first_panels import Panels

# This is half of a window's width, over its frequency. At that distance a pole's term in G outweighs the
# background by eight digits, and rounding has left it the other eight.
WINDOW = 1e-8
# A panel that has shrunk to this share of its frequency holds a narrow pole. Its nodes would be rounded by
# more than 1e-5 of its width.
_UNRESOLVED = 1e-11


def cut_out_narrow_poles(panels: Panels) -> tuple[Panels, Panels]:
    """Find the narrow poles in the first panels of an integral, and cut a window around each.

    Parameters
    ----------
    panels : Panels
        The result of `first_panels` or of `panels_for_everything`.

    Returns
    -------
    Panels
        They cover the same frequencies, but for the windows ω_b (1 ± WINDOW).
    Panels
        The narrowest panel at each pole, whose `middle` is ω_b. Poles that share a window count as one.
    """
    tiny = panels[panels.upper - panels.lower < _UNRESOLVED * panels.upper]
    if not len(tiny):
        return panels, tiny
    # Tiny panels come in a cluster around each pole, which lies in the narrowest of them.
    is_new_point = np.diff(tiny.owner, prepend=-1) != 0
    starts_a_cluster = is_new_point | (np.diff(tiny.lower, prepend=0) > 2 * WINDOW * tiny.lower)
    by_width = np.lexsort(((tiny.upper - tiny.lower) / tiny.upper, np.cumsum(starts_a_cluster)))
    poles = tiny[by_width[np.flatnonzero(starts_a_cluster)]]

    kept = [panels[~np.isin(panels.owner, poles.owner)]]
    for point in np.unique(poles.owner):
        uncut = panels[panels.owner == point]
        windows = np.sort(np.outer(poles.middle[poles.owner == point], [1 - WINDOW, 1 + WINDOW]).ravel())
        edges = np.union1d(np.append(uncut.lower, uncut.upper[-1]), windows)
        is_outside = np.searchsorted(windows, (edges[:-1] + edges[1:]) / 2) % 2 == 0
        kept.append(Panels(np.full(is_outside.sum(), point), edges[:-1][is_outside], edges[1:][is_outside]))
    return Panels.joined(kept), poles
