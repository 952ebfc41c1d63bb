"""Where a model samples each bath's spectrum, so that a fit can be good there.

To first order an error δs(ω) changes a result by the share ∫ sensitivity(ω) δs(ω) dω of itself. The results
that count are the bath's exchange of heat, and the damping of the motion that it touches.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from mbo.green.dressed import Broadening, Green
from mbo.green.first_panels import panels_for_everything
from mbo.green.narrow_poles import WINDOW, cut_out_narrow_poles
from mbo.model import Model
from mbo.model.bath import Bath, ScalarBath
from mbo.model.spectra.kinds import Ohmic
from mbo.model.statistics import occupation
from mbo.numerics import stacks
from mbo.numerics.arrays import Array, slices_by_cost
from mbo.numerics.panels import gauss

_RULE = gauss(6)


@dataclass(frozen=True, eq=False)
class Focus:
    """One bath's, over some models. A *result* is a pair of ascending nodes and sensitivity × dω at them."""

    reach: float  # in ln ω: how far from a sampled resonance those of the other models may lie
    results: list[tuple[Array, Array]] = field(default_factory=list)
    undamped: list[float] = field(default_factory=list)  # the frequencies of modes that a fit must not damp
    units: list[float] = field(default_factory=list)  # of each result's nodes: the cutoff of an ohmic bath
    fits: dict[Any, Any] = field(default_factory=dict)  # those that were refined for it

    @cached_property
    def at_unit_scale(self) -> "Focus":
        """Over the cutoff of each model, so that one fit serves them all."""
        results = [
            (nodes / unit, sensitivity) for (nodes, sensitivity), unit in zip(self.results, self.units)
        ]
        return Focus(self.reach, results)

    def on_grid(self, omega: Array) -> Array:
        """The sensitivities to an error that is linear between these frequencies: (result, frequency)."""
        rows = np.zeros((len(self.results), len(omega)))
        for row, (nodes, sensitivity) in zip(rows, self.results):
            place = np.interp(nodes, omega, np.arange(len(omega)))
            below, part = place.astype(int).clip(max=len(omega) - 2), sensitivity.copy()
            # Outside the grid, a fit's error falls off as a rational spectrum does.
            part *= np.minimum(1, np.minimum(nodes / omega[0], omega[-1] / nodes))
            row += np.bincount(below, part * (below + 1 - place), len(omega))
            row += np.bincount(below + 1, part * (place - below), len(omega))
        return rows


def focus_of(models: list[Model], are_all: bool) -> list[Focus]:
    """For each bath, from stable models of one point each."""
    focuses = [Focus(0.02 if are_all else 0.12) for _ in models[0].baths]
    for model in models:
        _sample(model, focuses)
    return focuses


def _sample(model: Model, focuses: list[Focus]) -> None:
    green, temperatures = Green(model), model.temperatures.ravel()
    coldest = temperatures[temperatures > 0].min(initial=np.inf)
    panels, poles = cut_out_narrow_poles(panels_for_everything(green, coldest, temperatures.max()))
    nodes, widths = _RULE.nodes(panels.lower, panels.upper), _RULE.node_weights(panels.lower, panels.upper)
    occupations = occupation(nodes, temperatures[None], model.classical).swapaxes(0, 1)
    parts = [
        _sensitivities(*green.at(panels.owner[part], nodes[part]), nodes[part], occupations[:, part])
        * widths[part]
        for part in slices_by_cost(len(panels), _RULE.order * green.cost_of_a_node, 1 << 18)
    ]
    strength, heat, damping = np.concatenate(parts, axis=2).reshape(3, len(focuses), -1)
    strength = strength / widths.ravel()
    for frequency in poles.frequency:  # first order fails around these, and the fit is pinned there
        apart = 1 - 1 / (1 + ((nodes.ravel() / frequency - 1) / 0.05) ** 2)
        heat, damping = heat * apart, damping * apart
    exchanges = (heat * strength).sum(axis=-1)
    for focus, bath, exchange, own_heat, own_damping in zip(focuses, model.baths, exchanges, heat, damping):
        for sensitivity, size in (
            (own_heat, max(exchange, 1e-3 * exchanges.max())),
            (own_damping, (damping * strength).sum()),
        ):
            if size > 0:
                focus.results.append((nodes.ravel(), sensitivity / size))
                focus.units.append(_unit_of(bath))
    if len(poles):
        edges = poles.frequency[:, None] * (1 + WINDOW * np.array([-1, 1]))
        broadenings, around = green.at(poles.owner, edges)
        residue = (around[..., :1] - around[..., 1:]).real * (WINDOW * poles.frequency[:, None] / 2)
        for focus, own in zip(focuses, broadenings):
            # tr[η R] is the shift of the pole for a unit of ŝ.
            shift = stacks.trace(
                stacks.product(own.factor.swapaxes(0, 1), stacks.product(residue, own.factor))
            )
            focus.undamped.extend(poles.frequency[shift[:, 0] > 1e-9 * poles.frequency])


def _unit_of(bath: Bath) -> float:
    term = next(bath.spectrum.terms())[1] if isinstance(bath, ScalarBath) else None
    return float(term.at_unit_scale()[1].item()) if isinstance(term, Ohmic) else 1.0


def _sensitivities(baths: list[Broadening], green: Array, omega: Array, occupations: Array) -> Array:
    """Each bath's s, and the densities of its exchange and of its damping per unit s: (3, bath,
    row, node).
    """
    found = np.zeros((3, len(baths), *omega.shape))
    for number, (bath, own) in enumerate(zip(baths, occupations)):
        emitted = stacks.product(green, bath.factor)  # G K_α
        found[0, number], found[2, number] = bath.strength, omega * (np.abs(emitted) ** 2).sum(axis=(0, 1))
        for other, others_own in zip(baths, occupations):
            if other is not bath:
                reached = (np.abs(stacks.product(other.factor.swapaxes(0, 1), emitted)) ** 2).sum(axis=(0, 1))
                found[1, number] += omega * np.abs(own - others_own) * other.strength * reached
    return found
