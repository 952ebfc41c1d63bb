"""Scattering and steady currents of a model with loss channels.

A loss channel adds σΓ = −(κ/2) σ to the self-energy, so its spectral density is Φ = i (κ/2) σ. That has the
eigenvalue +κ/2 on a_u = (Q_u + iP_u)/√2 and −κ/2 on a_u†. So each lossy mode has two scattering channels at
a frequency ω > 0. The one with the *sign* s = +1 carries the port's quanta at ω, and the one with s = −1
carries those at −ω. The channels of a bath with memory all have s = +1. With Φ = K s K† and X = K†GK,

    𝕊 = s + 2iX,        𝕊† s 𝕊 = s.

Every bath α exerts a force F_α, and its current is −⟨F_α · ẋ⟩. For a loss channel this equals the rate at
which it changes ⟨H_S + Σ H_SB⟩. Summed over the channels c of bath α and over all channels d, it is

    J_α = Σ_cd ∫₀^∞ dω/2π ω s_c s_d 4|X_cd|² (N_c − N_d).

Here N is the Bose occupation n(ω) of a bath with memory. For a loss channel it is n̄ if s = +1, and −(1 + n̄)
if s = −1, where classical statistics drops the 1. Between channels of opposite signs quanta are made in
pairs, even from the vacuum. With no loss channel the sum is Landauer's usual formula.

A *node* is a frequency at which a quadrature samples, a *row* is a set of nodes that belong to one model of
the batch, and `owner` says to which. A *variant* is one set of the baths' temperatures for the same model.
"""

from functools import cached_property

import numpy as np

from mbo.green.broadening import Broadening
from mbo.green.dressed import Green
from mbo.green.first_panels import Panels, panels_for_everything
from mbo.green.integrator import Evaluation, add_by_point, integrate, node_rounding
from mbo.methods.landauer.scattering import SolvedScattering
from mbo.model import Model
from mbo.model.statistics import occupation
from mbo.numerics import stacks
from mbo.numerics.arrays import EPSILON, Array, diagonal, max_abs
from mbo.numerics.flat import SharedAxes
from mbo.numerics.panels import gauss, gauss_error

_RULE = gauss(20)
_ROUNDING = 10 * EPSILON  # the error of any amplitude, relative to the largest one
_NUMBERS_AT_ONCE = 1 << 18  # bounds the memory


class PortScattering(SolvedScattering):
    """The amplitudes X between all channels at |ω|, where the frequencies `omega` may have either sign.

    Attributes
    ----------
    signs : (channel,)
        The sign s of each channel.
    """

    def __init__(self, green: Green, owner: Array, omega: Array, by_elimination: bool = False) -> None:
        self._classical, self._owner, self._omega = green.classical, owner, omega
        super().__init__(green, owner, np.abs(omega), by_elimination)

    def _set_channels(self, broadenings: list[Broadening]) -> None:
        super()._set_channels(broadenings)
        self._is_lossy = np.repeat([bath.occupation is not None for bath in broadenings], self._counts)
        self.signs = np.concatenate([bath.signs for bath in broadenings])

    @cached_property
    def squares(self) -> Array:
        """The values 4|X_cd|², with the axes (channel, channel2, row, node)."""
        return np.asarray(4 * (self.amplitudes.real**2 + self.amplitudes.imag**2))

    @cached_property
    def transmissions(self) -> Array:
        """The quanta that leave by `bath` for each that enters by `bath2`, as (bath, bath2, row, node).

        A loss channel counts only its quanta at ω itself, and not the idlers at −ω. A bath with memory has
        quanta only at |ω|.
        """
        is_counted = ~self._is_lossy[:, None, None] | (self.signs[:, None, None] * self._omega > 0)
        squares = self.squares * is_counted * is_counted[:, None]
        return self._sum_by_bath(self._sum_by_bath(squares.swapaxes(0, 1)).swapaxes(0, 1))

    def unitarity_error(self) -> Array:
        """Return the largest element of 𝕊†s𝕊 − s, over the gain if that is above 1, as (row, node)."""
        signs = np.diag(self.signs)
        matrix = signs + 2j * stacks.to_back(self.amplitudes)
        gain = np.maximum(1, max_abs(matrix, 2) ** 2)
        return np.asarray(max_abs(matrix.conj().mT @ signs @ matrix - signs, 2) / gain)

    def occupations(self, temperatures: list[Array]) -> Array:
        """Return N as (channel, row, variant, node), from each bath's temperatures (point, variant)."""
        by_channel = []
        for bath, table in zip(self._broadenings, temperatures):
            if bath.occupation is None:
                by_channel += [occupation(self._omega, table[self._owner], self._classical)] * len(bath.signs)
            else:
                quanta = bath.occupation[..., None] * np.ones(self._omega[:, None].shape)
                vacuum = float(not self._classical)
                by_channel += [n if sign > 0 else -(vacuum + n) for n, sign in zip(quanta, bath.signs)]
        return np.array(np.broadcast_arrays(*by_channel))

    def signed_transmissions(self, weights: Array | float = 1.0) -> Array:
        """Return Σ s_c s_d 4|X_cd|² × weights_d for each pair of baths, as (bath, bath2, row, node)."""
        squares = np.einsum("c,d,cd...->dc...", self.signs, self.signs, self.squares * weights)
        return self._sum_by_bath(self._sum_by_bath(squares).swapaxes(0, 1))

    def current_densities(self, temperatures: list[Array]) -> tuple[Array, Array, Array]:
        """Return 2π dJ_α/dω, the sum of the sizes of its terms, and what rounding in X alone would give.

        Each has the axes (row, variant, bath, node). The temperatures are those of `occupations`.
        """
        n = self.occupations(temperatures)
        bias = (n[:, None] - n) * self._omega[:, None]
        terms = bias * self.squares[..., None, :]
        net = np.einsum("c,d,cd...->c...", self.signs, self.signs, terms)
        spurious = np.abs(bias).sum(axis=1) * _ROUNDING**2 * self.squares.max(axis=(0, 1))[:, None]
        net, gross, spurious = (
            np.moveaxis(self._sum_by_bath(values), 0, 2)
            for values in (net, np.abs(terms).sum(axis=1), spurious)
        )
        return net, gross, spurious


def port_currents(model: Model) -> dict[str, Array]:
    """Return the steady currents of models with loss channels, by the integral in this module's header.

    Parameters
    ----------
    model : Model
        A batch of stable models with no time dependence.

    Returns
    -------
    dict
        The `steady_current` out of each bath, its `quadrature_error`, and the `gross_current`, which is the
        sum of the sizes of its terms, have the axes (..., bath). They are NaN where `has_infinite_current`.
    """
    axes = SharedAxes.of(model.batch_shape, model.temperatures.shape[:-1])
    green, temperatures = Green.for_transport(model), [axes.table(bath.temperature) for bath in model.baths]
    variants = max(table.shape[1] for table in temperatures)
    sums = np.zeros((green.points, 2, variants, len(model.baths)))

    def evaluate(panels: Panels) -> Evaluation:
        omega, slope = _RULE.crowded_nodes(panels.lower, panels.upper, green.band_edges)
        densities = PortScattering(green, panels.owner, omega).current_densities(temperatures)
        net, gross, spurious = (
            (density * slope[:, None, None] / (2 * np.pi)) @ _RULE.sum_and_tail for density in densities
        )
        size, spurious = gross[..., 0], spurious[..., 0]
        # An error δX in the amplitudes changes |X|² by 2 |X| δX + δX².
        rounding = 2 * np.sqrt(size * spurious) + spurious
        kept = np.stack([net[..., 0], rounding + node_rounding(panels, size)], axis=1)
        return Evaluation(
            size, gauss_error(net), lambda accepted: add_by_point(sums, panels, kept, accepted), rounding
        )

    warm = np.concatenate([table[table > 0] for table in temperatures])
    sites = sum(len(bath.support) for bath in model.baths)
    measures = integrate(
        evaluate,
        panels_for_everything(green, warm.min(initial=np.inf), warm.max(initial=0)),
        points=green.points,
        tolerance=green.tolerance,
        batch=_NUMBERS_AT_ONCE // (_RULE.order * (green.cost_of_a_node + variants * sites**2)),
    )
    tables = {
        "steady_current": sums[:, 0],
        "quadrature_error": sums[:, 1] + measures.error,
        # Where all terms are rounding, as between two vacua, the model's own rates set the scale.
        "gross_current": np.maximum(measures.total, EPSILON * green.span[1] ** 2),
    }
    is_infinite = has_infinite_current(model)
    return {
        name: np.where(is_infinite[..., None], np.nan, axes.restored(table)) for name, table in tables.items()
    }


def has_infinite_current(model: Model) -> Array:
    """Tell at which points a bath with no cutoff damps a lossy mode.

    The loss channel's white noise then moves the mode at all frequencies, and the friction takes up an
    infinite power.
    """
    friction, diffusion = (
        diagonal(matrix.dense(2 * model.modes)) for matrix in (model.friction, model.markovian_diffusion)
    )
    return np.asarray((friction * diffusion > 0).any(axis=-1))
