"""The heat that each bath passes to each normal mode of a system, in the steady state.

Let Q = Rq, where the q_a are the normal coordinates of the system without its baths. The power of the force
F_α of bath α is Q̇ᵀF_α = Σ_a q̇_a (RᵀF_α)_a. So its terms split the current with no remainder:

    J_αa = ⟨q̇_a (RᵀF_α)_a⟩ = Σ_β ∫₀^∞ dω/2π ω 𝒯_αβa (n_α − n_β),
    𝒯_αβa = 4 Im [Rᵀ Σ̃_α G Φ_β G† R⁻ᵀ]_aa.

Here Σ̃_α is the bath's self-energy less its counter-term. The sum of 𝒯_αβa over a is Landauer's 𝒯_αβ. The sum
of J_αa over α is zero, since only baths act on a normal mode, and its energy is steady. Where modes
interfere, J_αa can be negative or exceed the whole current.

A *variant* is one set of temperatures. A *node* is a frequency at which a quadrature samples, and a *panel*
is an interval of frequency with its nodes.
"""

import numpy as np

from mbo.green.bare import for_rows
from mbo.green.dressed import Green
from mbo.green.integrator import Evaluation, add_by_point
from mbo.methods.landauer.quadrature import Nodes, integrate_on_nodes, other_baths, thermal_response
from mbo.model import Model
from mbo.model.vibrations import Vibrations
from mbo.numerics import stacks
from mbo.numerics.arrays import Array
from mbo.numerics.flat import SharedAxes, select_points
from mbo.numerics.mixed_products import real_times
from mbo.numerics.panels import gauss, gauss_error

_BATCH_SIZE = 1 << 19  # Working arrays hold about this many numbers, which bounds the memory.


def vibration_currents(model: Model) -> tuple[Array, Array]:
    """Return the heat J_αa that leaves each bath into each normal mode, and its error.

    Parameters
    ----------
    model : Model
        A batch of stable and static mechanical models, with two baths or more.

    Returns
    -------
    currents : (..., bath, vibration)
        The J_αa, with ħ = 1. Modes of one frequency each get their mean, which no choice of basis changes.
    error : (...)
        The largest error of the quadrature, plus the largest miss of Σ_α J_αa = 0.
    """
    axes, green = SharedAxes.of(model.batch_shape, model.temperatures.shape[:-1]), Green(model)
    vibrations = Vibrations.of(model.mechanical_system.dense())
    split = _SplitTransmission(green, vibrations.vectors, model.mechanical_system.frequencies)
    sums = _integrate(green, split, axes.table(model.temperatures, 1)) / (2 * np.pi)
    currents, errors = (axes.restored(values) for values in sums.swapaxes(0, 1))
    are_alike = vibrations.levels[..., None] == vibrations.levels[..., None, :]
    currents = currents @ (are_alike / are_alike.sum(axis=-1, keepdims=True))
    return currents, errors.max(axis=(-2, -1)) + np.abs(currents.sum(axis=-2)).max(axis=-1)


class _SplitTransmission:
    """Gives the 𝒯_αβa of a flat batch, from the orthonormal `vectors` e and the diagonal Ω, as R = √Ω e."""

    def __init__(self, green: Green, vectors: Array, frequencies: Array) -> None:
        root = np.sqrt(frequencies)[..., None]
        self._green = green
        self._shapes = green.batch.flat(root * vectors, 2)
        self._inverse_shapes = green.batch.flat((vectors / root).mT, 2)

    def at(self, owner: Array, omega: Array) -> Array:
        """Return 𝒯_αβa as (α, β ≠ α, panel, vibration, node), for the nodes `omega` (panel, node)."""
        baths, count = self._green.baths, len(self._green.baths)
        broadenings, response = self._green.to_coordinates(owner, omega)
        channels = [bath.factor * np.sqrt(bath.strength.clip(0)) for bath in broadenings]
        waves = [stacks.product(response, factor) for factor in channels]  # (mode, channel, panel, node)
        amplitudes = [_transformed(self._inverse_shapes, wave, owner).conj() for wave in waves]
        transmissions = np.empty((count, count - 1, len(owner), self._green.modes, omega.shape[1]))
        for target, (bath, sources) in enumerate(zip(baths, other_baths(count))):
            at_rows = bath.rearranged(lambda values, _: select_points(values, owner))
            sigma = stacks.to_front(at_rows.self_energy(omega))
            if bath.counterterm:
                springs = bath.counterterm_matrix()
                sigma = sigma - for_rows(springs.reshape(-1, *springs.shape[-2:]), owner)
            for place, source in enumerate(sources):
                on_sites = stacks.product(sigma, waves[source][bath.support])
                forces = _transformed(self._shapes[:, bath.support].mT, on_sites, owner)
                transmissions[target, place] = 4 * (forces * amplitudes[source]).imag.sum(axis=2)
        return transmissions


def _transformed(matrices: Array, waves: Array, owner: Array) -> Array:
    """Apply each point's real matrix to waves (site, channel, panel, node), and put the panels first."""
    by_panel = np.ascontiguousarray(np.moveaxis(waves, 2, 0), complex)
    flat = real_times(select_points(matrices, owner), by_panel.reshape(*by_panel.shape[:2], -1))
    return flat.reshape(len(by_panel), -1, *by_panel.shape[2:])


def _integrate(green: Green, split: _SplitTransmission, temperatures: Array) -> Array:
    """Return 2π J_αa and its error as (point, 2, variant, bath, vibration), on the panels of the current."""
    _, variants, count = temperatures.shape
    sums = np.zeros((green.points, 2, variants, count, green.modes))

    def evaluate(nodes: Nodes) -> Evaluation:
        n, rule = nodes.occupations(temperatures.mT), gauss(nodes.omega.shape[1])
        thermal = thermal_response(n, nodes.omega, green.classical) * nodes.omega
        responses = nodes.integrals(thermal[nodes.others])
        bias = ((n[:, None] - n[nodes.others]) * (nodes.omega * nodes.weights / rule.weights)).swapaxes(2, 3)

        def keep(accepted: Array) -> None:
            size = green.modes * (rule.order * green.contacts + 3 * variants * count**2 + green.modes)
            rows = np.flatnonzero(accepted)
            for some in np.array_split(rows, min(len(rows), 1 + len(rows) * size // _BATCH_SIZE)):
                panels = nodes.panels[some]
                transmissions = split.at(panels.owner, nodes.omega[some])[:, :, :, None]
                weights = bias[:, :, some, :, :, None] * rule.sum_and_tail
                flows = (transmissions @ weights).sum(axis=1).transpose(1, 2, 0, 3, 4)
                integrals = np.stack([flows[..., 0], gauss_error(flows)], axis=1)
                add_by_point(sums, panels, integrals, np.ones(len(some), bool))

        return Evaluation(responses.value.T, responses.truncation.T, keep, responses.rounding.T)

    warm = temperatures[temperatures > 0]
    if len(warm):
        integrate_on_nodes(evaluate, green, warm, variants)
    return sums
