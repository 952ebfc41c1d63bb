"""Finds the frequencies at which a model feels each bath's spectrum, so that a fit can be good there.

To first order an error δs(ω) changes a result by the share ∫ sensitivity(ω) δs(ω) dω of itself. The results
that count are the bath's exchange of heat, and the damping of the motion that it touches.

A *node* is a frequency at which a quadrature samples.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from mbo.green.dressed import Broadening, Green
from mbo.green.first_panels import panels_for_everything
from mbo.green.narrow_poles import WINDOW, cut_out_narrow_poles
from mbo.green.switching_sizes import ELEMENTS_AT_ONCE
from mbo.model import Model
from mbo.model.bath import Bath, ScalarBath
from mbo.model.spectra.kinds import Ohmic
from mbo.model.statistics import occupation
from mbo.numerics import stacks
from mbo.numerics.arrays import Array, slices_by_cost
from mbo.numerics.panels import gauss

_RULE = gauss(6)  # a sensitivity need only be right to a few percent
# A fit must be good this far in ln ω around each resonance. That is wider if the models are only a sample of
# a sweep, since the resonances of the others lie between theirs.
_REACH_OF_ALL, _REACH_OF_A_SAMPLE = 0.02, 0.12
_AROUND_UNDAMPED = 0.05  # first order fails within this relative distance of an undamped mode
_LEAST_EXCHANGE = 1e-3  # a bath that exchanges next to no heat is judged against this share of the largest
_UNTOUCHED = 1e-9  # a bath that shifts a pole by less than this share, for a unit of ŝ, does not touch it


@dataclass(frozen=True, eq=False)
class Focus:
    """A focus tells at which frequencies some models feel an error in the spectrum of one bath.

    Each of the `results` is a pair of arrays: ascending frequencies, and sensitivity(ω) dω at them.
    """

    reach: float  # in ln ω: how far from a sampled resonance those of the other models may lie
    results: list[tuple[Array, Array]] = field(default_factory=list)
    undamped: list[float] = field(default_factory=list)  # the frequencies of modes that a fit must not damp
    units: list[float] = field(default_factory=list)  # of each result's nodes: the cutoff of an ohmic bath
    fits: dict[Any, Any] = field(default_factory=dict)  # the fits that were refined for this focus

    @cached_property
    def at_unit_scale(self) -> "Focus":
        """Return a copy of this focus in which each model's frequencies are divided by its cutoff.

        One fit of a spectrum can then serve all the cutoffs of a sweep.
        """
        results = [(nodes / unit, values) for (nodes, values), unit in zip(self.results, self.units)]
        return Focus(self.reach, results)

    def on_grid(self, omega: Array) -> Array:
        """Return the sensitivities (result, frequency) to an error that is linear between these points."""
        rows = np.zeros((len(self.results), len(omega)))
        for row, (nodes, sensitivity) in zip(rows, self.results):
            place = np.interp(nodes, omega, np.arange(len(omega)))
            below = place.astype(int).clip(max=len(omega) - 2)
            # Outside the grid, a fit's error falls off as a rational spectrum does.
            felt = sensitivity * np.minimum(1, np.minimum(nodes / omega[0], omega[-1] / nodes))
            row += np.bincount(below, felt * (below + 1 - place), len(omega))
            row += np.bincount(below + 1, felt * (place - below), len(omega))
        return rows


def focus_of(models: list[Model], are_all: bool) -> list[Focus]:
    """Return the focus of each bath.

    Parameters
    ----------
    models : list of Model
        Stable models without a batch, which have the same baths.
    are_all : bool
        Whether these are all the models that the fits will serve, and not only a sample of them.
    """
    focuses = [Focus(_REACH_OF_ALL if are_all else _REACH_OF_A_SAMPLE) for _ in models[0].baths]
    for model in models:
        _sample(model, focuses)
    return focuses


def _sample(model: Model, focuses: list[Focus]) -> None:
    """Add to each bath's focus the sensitivities of one model, and the undamped modes that it touches."""
    green, temperatures = Green(model), model.temperatures.ravel()
    coldest = temperatures[temperatures > 0].min(initial=np.inf)
    panels, poles = cut_out_narrow_poles(panels_for_everything(green, coldest, temperatures.max()))
    nodes, widths = _RULE.nodes(panels.lower, panels.upper), _RULE.node_weights(panels.lower, panels.upper)
    occupations = occupation(nodes, temperatures[None], model.classical).swapaxes(0, 1)
    chunks = [
        _sensitivities(*green.at(panels.owner[chunk], nodes[chunk]), nodes[chunk], occupations[:, chunk])
        * widths[chunk]
        for chunk in slices_by_cost(len(panels), _RULE.order * green.cost_of_a_node, ELEMENTS_AT_ONCE)
    ]
    strength, heat, damping = np.concatenate(chunks, axis=2).reshape(3, len(focuses), -1)
    strength = strength / widths.ravel()
    for frequency in poles.middle:  # the fit is pinned at these instead
        apart = 1 - 1 / (1 + ((nodes.ravel() / frequency - 1) / _AROUND_UNDAMPED) ** 2)
        heat, damping = heat * apart, damping * apart
    exchanges = (heat * strength).sum(axis=-1)
    for focus, bath, exchange, bath_heat, bath_damping in zip(focuses, model.baths, exchanges, heat, damping):
        for sensitivity, size in (
            (bath_heat, max(exchange, _LEAST_EXCHANGE * exchanges.max())),
            (bath_damping, (damping * strength).sum()),
        ):
            if size > 0:
                focus.results.append((nodes.ravel(), sensitivity / size))
                focus.units.append(_unit_of(bath))
    if len(poles):
        edges = poles.middle[:, None] * (1 + WINDOW * np.array([-1, 1]))
        broadenings, around = green.at(poles.owner, edges)
        residue = (around[..., :1] - around[..., 1:]).real * (WINDOW * poles.middle[:, None] / 2)
        for focus, broadening in zip(focuses, broadenings):
            # tr[η R] is the shift of the pole for a unit of ŝ.
            shift = np.einsum("ia...,ij...,ja...->...", broadening.factor, residue, broadening.factor)
            focus.undamped.extend(poles.middle[shift[:, 0] > _UNTOUCHED * poles.middle])


def _unit_of(bath: Bath) -> float:
    """Return the cutoff of an ohmic bath, and 1 for any other."""
    term = next(bath.spectrum.terms())[1] if isinstance(bath, ScalarBath) else None
    return float(term.at_unit_scale()[1].item()) if isinstance(term, Ohmic) else 1.0


def _sensitivities(baths: list[Broadening], green: Array, omega: Array, occupations: Array) -> Array:
    """Return each bath's s(ω), and the densities of its heat exchange and of its damping per unit of s.

    The result has the axes (3, bath, panel, node).
    """
    densities = np.zeros((3, len(baths), *omega.shape))
    for number, (bath, quanta) in enumerate(zip(baths, occupations)):
        emitted = stacks.product(green, bath.factor)  # G K_α
        densities[0, number] = bath.strength
        densities[2, number] = omega * (np.abs(emitted) ** 2).sum(axis=(0, 1))
        for other, other_quanta in zip(baths, occupations):
            if other is not bath:
                reached = (np.abs(stacks.product(other.factor.swapaxes(0, 1), emitted)) ** 2).sum(axis=(0, 1))
                densities[1, number] += omega * np.abs(quanta - other_quanta) * other.strength * reached
    return densities
