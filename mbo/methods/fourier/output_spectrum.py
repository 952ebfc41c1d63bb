"""The spectrum of the field that leaves each loss channel, from input–output theory.

A channel returns the field b_out = b_in + √κ a from each of its modes. The sum of their spectra is

    S(ω) = ∫ dt exp(−iωt) ⟨b_out†(t) b_out(0)⟩,

so that S dω/2π quanta leave in unit time. The vacuum has S = 0, and ω is counted from the rotating frame's
frequency. With each bath's Φ = K s K† from green/broadening.py, the scattering matrix at |ω| is

    𝕊 = s + 2i K†GK,        and        S(ω) = Σ_cd |𝕊_cd|² (n_d + [s_c ≠ s_d]).

Here d runs over the channels of all baths, and c over those of the port whose sign s_c is that of ω. The
bracket is 1 between channels of opposite signs, which make quanta in pairs even from the vacuum. Classical
statistics drops it.

A *variant* is one set of the baths' temperatures for the same model.
"""

import numpy as np

from mbo.green.dressed import Green
from mbo.green.switching_sizes import ELEMENTS_AT_ONCE
from mbo.model import Model
from mbo.model.statistics import occupation
from mbo.numerics import stacks
from mbo.numerics.arrays import Array, slices_by_cost
from mbo.numerics.flat import SharedAxes

# At ω = 0 a Bose factor is infinite, so S is the mean of its values at ± a tiny frequency. Two are tried.
_AROUND_ZERO = np.array([1, -1, 4, -4])
# The two means may differ by this share of 1 + S. Under a sub-ohmic bath they do not, since S diverges.
_SETTLED = 1e-5


def output_spectrum(model: Model, omega: Array) -> Array:
    """Return the output spectrum S(ω) of each loss channel in the steady state.

    Parameters
    ----------
    model : Model
        A batch of stable models without time dependence.
    omega : (frequency)
        The frequencies, of either sign.

    Returns
    -------
    (..., frequency, bath)
        The dimensionless S(ω) of this module's header. It is NaN for a bath with memory, and at ω = 0 if it
        has no limit there.
    """
    green, axes = Green(model), SharedAxes.of(model.batch_shape, model.temperatures.shape[:-1])
    temperatures = [axes.table(bath.temperature) for bath in model.baths]
    nodes = np.append(np.where(omega == 0, green.nearly_zero, omega), green.nearly_zero * _AROUND_ZERO)
    channels = sum(len(bath.support) for bath in model.baths)
    variants = max(table.shape[1] for table in temperatures)
    cost = green.points * (green.cost_of_a_node + channels * (channels + variants))
    pieces = [
        _at(green, nodes[some], temperatures) for some in slices_by_cost(len(nodes), cost, ELEMENTS_AT_ONCE)
    ]
    spectrum, around_zero = np.split(np.concatenate(pieces, axis=2), [len(omega)], axis=2)
    near, further = (pair.mean(axis=2, keepdims=True) for pair in np.split(around_zero, 2, axis=2))
    at_zero = np.where(np.abs(near - further) <= _SETTLED * (1 + near), near, np.nan)
    return axes.restored(np.where(omega[:, None] == 0, at_zero, spectrum))


def _at(green: Green, omega: Array, temperatures: list[Array]) -> Array:
    """Return S at frequencies other than 0, with the axes (point, variant, frequency, bath)."""
    owner, nodes = np.arange(green.points), np.tile(np.abs(omega), (green.points, 1))
    broadenings, sigma = green.self_energy(owner, nodes)
    forces = np.concatenate([bath.factor * np.sqrt(bath.strength.clip(0)) for bath in broadenings], axis=1)
    signs = np.concatenate([bath.signs for bath in broadenings])
    amplitudes = stacks.product(forces.conj().swapaxes(0, 1), green.response_to(forces, sigma, owner, nodes))
    probabilities = np.abs(np.diag(signs)[..., None, None] + 2j * amplitudes) ** 2  # (out, in, point, node)

    occupations: list[Array] = []  # of each incoming channel: (point, variant, node)
    for bath, table in zip(broadenings, temperatures):
        if bath.occupation is not None:
            occupations.extend(bath.occupation[..., None])
        else:  # Each row has one node, since `occupation` wants them in ascending order.
            n = occupation(nodes.reshape(-1, 1), table.repeat(len(omega), axis=0), green.classical)
            occupations.extend([n.reshape(*nodes.shape, -1).mT] * len(bath.signs))
    shape = (green.points, max(table.shape[1] for table in temperatures), len(omega))
    incoming = np.array([np.broadcast_to(n, shape) for n in occupations])
    makes_pairs = (signs[:, None] != signs) * float(not green.classical)
    outgoing = np.einsum("cdpn,dpvn->cpvn", probabilities, incoming)
    outgoing += np.einsum("cdpn,cd->cpn", probabilities, makes_pairs)[:, :, None]
    outgoing *= (signs[:, None] == np.sign(omega))[:, None, None]

    by_bath = np.split(outgoing, np.cumsum([len(bath.signs) for bath in broadenings])[:-1])
    is_port = [bath.occupation is not None for bath in broadenings]
    return np.where(is_port, np.stack([channels.sum(axis=0) for channels in by_bath], axis=-1), np.nan)
