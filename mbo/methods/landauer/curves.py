"""Curves for the figures of a single model: where in frequency the heat flows, and the conductance.

    dJ_α/dω = (ω/2π) Σ_β 𝒯_αβ (n_α − n_β),         G_α(T) = ∫ dω (ω/2π) Σ_β≠α 𝒯_αβ ∂n/∂T

The curves are only drawn, so fixed panels that resolve each resonance are accurate enough.

A *node* is a frequency at which a quadrature samples, a *row* is a set of nodes that belong to one model of
the batch, and `owner` says to which.
"""

from dataclasses import dataclass

import numpy as np

from mbo.green.dressed import Green
from mbo.green.first_panels import first_panels, lie_in_a_gap
from mbo.methods.landauer.scattering import Scattering
from mbo.model import Model
from mbo.model.statistics import occupation, occupation_slope
from mbo.numerics import stacks
from mbo.numerics.arrays import Array, safe_divide, slices_by_cost
from mbo.numerics.panels import gauss

SAMPLES = 1000  # the number of frequencies that are stored, about one for each pixel of a figure
TEMPERATURES = 80  # the number of temperatures, which draws a smooth curve over several decades
_RULE = gauss(8)
_FEWEST_PANELS = 500  # gives four nodes for each sample to be chosen from
_NUMBERS_AT_ONCE = 1 << 19  # bounds the memory
# The conductance is drawn from this share of the lowest mode's frequency, where that mode is frozen out.
_FROZEN = 1 / 20
_WIDEST_SPAN = 300  # modes that are this much softer than the stiffest one do not stretch the curve further
# The spectrum is drawn up to where all but this share of the heat has passed, and by this factor further.
_UNSEEN_HEAT = 1e-4
_MARGIN = 1.1
# This share of the lowest node stands for T = 0, where ∂n/∂T is 0/0. Every node is frozen out there.
_NEARLY_ZERO = 1e-3


@dataclass(frozen=True)
class Curves:
    """The curves of one model, with ħ = k_B = 1."""

    frequency: Array  # (sample,)
    spectral_current: Array  # dJ_α/dω: (sample, bath)
    running_current: Array  # its integral from 0: (sample, bath)
    temperature: Array  # (temperature,)
    conductance: Array  # G_α with all baths at that temperature: (temperature, bath)
    further_conductance: Array  # G_α at the temperatures that were asked for: (further, bath)


def curves(model: Model, further_temperatures: Array | None = None) -> Curves:
    """Return the spectral currents and the conductance against temperature, of one model and not a batch.

    The conductance is given at temperatures that span the model's frequencies, and at any
    `further_temperatures`, which are energies and may be 0.
    """
    green, temperatures = Green.for_transport(model), model.temperatures.ravel()
    lowest, highest = green.span
    frozen = _FROZEN * max(lowest, highest / _WIDEST_SPAN)
    coldest = min(frozen, temperatures[temperatures > 0].min(initial=np.inf) / 2)
    common_temperatures = np.geomspace(coldest, 2 * max(highest, *temperatures), TEMPERATURES)
    panels = first_panels(green, common_temperatures[0], common_temperatures[-1])
    panels = panels if len(green.band_edges) else panels.halves()  # a lead is slow, and its panels are many
    while len(panels) < _FEWEST_PANELS:
        panels = panels.halves()

    nodes = _RULE.nodes(panels.lower, panels.upper)
    density, outflow = np.zeros((2, *nodes.shape, len(temperatures)))
    conducting = np.flatnonzero(~lie_in_a_gap(green, panels, _RULE))
    cost = _RULE.order * (green.cost_of_a_node + len(temperatures) ** 2)
    for share in slices_by_cost(len(conducting), cost, _NUMBERS_AT_ONCE):
        some = conducting[share]
        # A transmission that is NaN, as it may be exactly on a pole or a band edge, is drawn as 0.
        with np.errstate(all="ignore"):
            table = np.nan_to_num(Scattering(green, panels.owner[some], nodes[some]).transmissions)
        flux = stacks.to_back(table * nodes[some] / (2 * np.pi)) * (1 - np.eye(len(temperatures)))
        n = occupation(nodes[some], temperatures[None], model.classical).mT  # (panel, node, bath)
        density[some] = (flux * (n[..., :, None] - n[..., None, :])).sum(axis=-1)
        outflow[some] = flux.sum(axis=-1)  # (ω/2π) Σ_β≠α 𝒯_αβ

    omega, weights = nodes.ravel(), _RULE.node_weights(panels.lower, panels.upper).reshape(-1, 1)
    density, outflow = density.reshape(len(omega), -1), outflow.reshape(len(omega), -1)
    # The integral up to a node takes half of that node's weight, since the node lies amid its own share.
    running = np.cumsum(density * weights, axis=0) - density * weights / 2

    def conductance(at: Array) -> Array:
        carries = outflow.any(axis=1)
        carrying = omega[carries, None]  # one node to a row
        n = occupation(carrying, at[None], model.classical)
        slope = occupation_slope(carrying, at[None], n, model.classical)[..., 0]
        return np.asarray(slope.T @ (outflow * weights)[carries])

    further = np.empty(0) if further_temperatures is None else further_temperatures
    further_conductance = conductance(np.maximum(further, _NEARLY_ZERO * omega[0]))
    shown = _along_the_curve(omega, density, np.abs(density * weights).sum(axis=1), highest)
    return Curves(
        omega[shown],
        density[shown],
        running[shown],
        common_temperatures,
        conductance(common_temperatures),
        further_conductance,
    )


def _along_the_curve(omega: Array, density: Array, heat: Array, highest: float) -> Array:
    """Choose nodes that are evenly spread along the graph of `density`, so that narrow peaks are drawn too.

    Each node carries some `heat`. If none flows, the graph ends near the `highest` normal mode.
    """
    passed = np.cumsum(heat)
    rising, limit = (passed, (1 - _UNSEEN_HEAT) * passed[-1]) if passed[-1] else (omega, highest)
    end = np.searchsorted(rising, limit)
    end = min(len(omega), np.searchsorted(omega, _MARGIN * omega[min(end, len(omega) - 1)]) + 1)
    climbed = np.cumsum(np.abs(np.diff(density[:end], axis=0, prepend=0)).sum(axis=1))
    length = omega[:end] / omega[end - 1] + safe_divide(climbed, climbed[-1])
    return np.searchsorted(length, np.linspace(0, length[-1], SAMPLES)).clip(max=end - 1)
