"""The noises of many temperatures as sums over one set of rates, so that work on a rate is done once.

All that the solvers ask of a term exp(−γt) is analytic for Re γ > 0, which is a strip of half-width π/2 in
ln γ. So on panels of that variable, interpolation between fixed rates is exact to rounding. Each term hands
its amplitude to the Chebyshev nodes of its panel, in the proportions of the barycentric formula.
"""

from math import prod

import numpy as np

from mbo.model.exponentials import Exponentials
from mbo.numerics.arrays import Array

# On a panel of this width in ln γ, each node gains a factor of 3.4, so that 28 of them reach 1e-15.
_PANEL_WIDTH = 2.0
_NODE_COUNT = 28
_NEARLY_REAL = 0.06  # A rate with a larger phase lies too far from its panel to be interpolated.
_FEWEST_POINTS = 24  # With fewer points in the batch, the shared rates outnumber those that they replace.
_ON_A_NODE = 1e-30  # This stands in for a distance of 0, and gives that node the whole amplitude.

_ANGLES = np.pi * (np.arange(_NODE_COUNT) + 0.5) / _NODE_COUNT
_NODES = np.cos(_ANGLES)
_BARYCENTRIC_WEIGHTS = (-1.0) ** np.arange(_NODE_COUNT) * np.sin(_ANGLES)


def on_shared_rates(noise: Exponentials) -> Exponentials:
    """Return the same noise on rates that the whole batch shares, or unchanged if that would not pay."""
    batch = noise.rates.shape[:-1]
    points = prod(batch)
    if points < _FEWEST_POINTS or noise.amplitudes.shape != noise.rates.shape:
        return noise
    rates, amplitudes = noise.rates.reshape(points, -1), noise.amplitudes.reshape(points, -1)
    is_fixed = (rates == rates[0]).all(axis=0)
    varying = Exponentials(rates[:, ~is_fixed], amplitudes[:, ~is_fixed])
    used = varying.rates[varying.amplitudes != 0]
    if not len(used) or (np.abs(used.imag) > np.tan(_NEARLY_REAL) * used.real).any():
        return noise
    panels = np.unique(np.floor(np.log(np.abs(used)) / _PANEL_WIDTH))
    weights = sum(_weights_of_the_nodes(terms, panels) for terms in varying.real_and_upper_terms())
    shared_rates = np.exp(_PANEL_WIDTH * (panels[:, None] + (1 + _NODES) / 2)).ravel()
    return Exponentials(
        np.concatenate([rates[0, is_fixed], shared_rates]).reshape(*[1] * len(batch), -1),
        np.hstack([amplitudes[:, is_fixed], weights]).reshape(*batch, -1),
    )


def _weights_of_the_nodes(terms: Exponentials, panels: Array) -> Array:
    """Hand the terms (point, term) to the nodes, and return their real weights as (point, panel × node)."""
    point, term = np.nonzero(terms.amplitudes)
    rates, points = terms.rates[point, term], len(terms.rates)
    panel = np.searchsorted(panels, np.floor(np.log(np.abs(rates)) / _PANEL_WIDTH))
    gaps = 2 * (np.log(rates) / _PANEL_WIDTH - panels[panel]) - 1 - _NODES[:, None]
    gaps[gaps == 0] = _ON_A_NODE
    shares = np.divide(_BARYCENTRIC_WEIGHTS[:, None], gaps, out=gaps)
    shares *= terms.amplitudes[point, term] / shares.sum(axis=0)
    # The shares are added up in a flat table with the axes (point, panel, node).
    places = (point * len(panels) + panel) * _NODE_COUNT + np.arange(_NODE_COUNT)[:, None]
    weights = np.bincount(places.ravel(), shares.real.ravel(), points * len(panels) * _NODE_COUNT)
    return weights.reshape(points, -1)
