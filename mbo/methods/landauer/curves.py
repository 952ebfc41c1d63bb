"""Curves for a figure, of a model with one point: where in frequency the heat flows, and G(T).

dJ_α/dω = (ω/2π) Σ_β 𝒯_αβ (n_α − n_β)         G_α(T) = ∫ dω (ω/2π) Σ_β≠α 𝒯_αβ ∂n/∂T
"""

from dataclasses import dataclass

import numpy as np

from mbo.green.dressed import Green
from mbo.green.first_panels import first_panels
from mbo.methods.landauer.scattering import Scattering
from mbo.model import Model
from mbo.model.statistics import occupation
from mbo.numerics.arrays import Array, safe_divide, slices_by_cost
from mbo.numerics.panels import gauss

SAMPLES, TEMPERATURES = 1000, 80
_RULE, _FEWEST_PANELS = gauss(8), 500


@dataclass(frozen=True)
class Curves:
    frequency: Array  # (sample)
    spectral_current: Array  # (sample, bath)
    running_current: Array  # its integral from 0
    temperature: Array  # (trial)
    conductance: Array  # (trial, bath), with all baths at that temperature


def curves(model: Model) -> Curves:
    green, temperatures = Green.for_transport(model), model.temperatures.ravel()
    (lowest, highest), warm = green.bare.span, temperatures[temperatures > 0]
    trials = np.geomspace(
        min(max(lowest, highest / 300) / 20, warm.min(initial=np.inf) / 2),
        2 * max(highest, *temperatures),
        TEMPERATURES,
    )
    panels = first_panels(green, trials[0], trials[-1])
    panels = panels if len(green.band_edges) else panels.halves()  # a lead is slow, and its panels are many
    while len(panels) < _FEWEST_PANELS:
        panels = panels.halves()
    nodes, currents, escapes = _RULE.nodes(panels.lower, panels.upper), [], []
    for part in slices_by_cost(
        len(panels), _RULE.order * (green.cost_of_a_node + len(temperatures) ** 2), 1 << 19
    ):
        with np.errstate(all="ignore"):
            table = np.nan_to_num(Scattering(green, panels.owner[part], nodes[part]).all_transmissions())
        flux = table * (1 - np.eye(len(temperatures))) * nodes[part, :, None, None] / (2 * np.pi)
        n = occupation(nodes[part], temperatures[None], model.classical).mT  # (panel, node, bath)
        currents.append((flux * (n[..., :, None] - n[..., None, :])).sum(axis=-1))
        escapes.append(flux.sum(axis=-1))
    omega, weights = nodes.ravel(), _RULE.node_weights(panels.lower, panels.upper).reshape(-1, 1)
    density, escape = (np.concatenate(parts).reshape(len(omega), -1) for parts in (currents, escapes))
    running = np.cumsum(density * weights, axis=0) - density * weights / 2
    n = occupation(omega[None], trials[None], model.classical)[0]
    conductance = (omega * n * ((not model.classical) + n) / trials[:, None] ** 2) @ (escape * weights)
    shown = _along_the_curve(omega, density, np.abs(density * weights).sum(axis=1), highest)
    return Curves(omega[shown], density[shown], running[shown], trials, conductance)


def _along_the_curve(omega: Array, density: Array, shares: Array, highest: float) -> Array:
    """Nodes that are evenly spread along the graph, up to where all but 1e-4 of the heat has passed."""
    passed = np.cumsum(shares)
    end = np.searchsorted(passed, (1 - 1e-4) * passed[-1]) if passed[-1] else np.searchsorted(omega, highest)
    end = min(len(omega), np.searchsorted(omega, 1.1 * omega[min(end, len(omega) - 1)]) + 1)
    climbed = np.cumsum(np.abs(np.diff(density[:end], axis=0, prepend=0)).sum(axis=1))
    length = omega[:end] / omega[end - 1] + safe_divide(climbed, climbed[-1])
    return np.searchsorted(length, np.linspace(0, length[-1], SAMPLES)).clip(max=end - 1)
