"""Energies of the system, from its second moments ⟨x xᵀ⟩ with the axes (time, 2n, 2n)."""

import numpy as np

from mbo.numerics.arrays import Array, diagonal
from mbo.solvers.network import Network


def mode_energies(frequencies: Array, stiffness: Array, moments: Array) -> Array:
    """E_u = ½ Ω_u ⟨P_u²⟩ + ½ V_uu ⟨Q_u²⟩."""
    n, squares = frequencies.shape[-1], diagonal(moments)
    return (stiffness[..., None, :] * squares[..., :n] + frequencies[..., None, :] * squares[..., n:]) / 2


def system_energy(network: Network, moments: Array) -> Array:
    n = network.modes
    kinetic = (network.frequencies[..., None, :] * diagonal(moments)[..., n:]).sum(axis=-1)
    return (kinetic + np.einsum("...uv,...tuv->...t", network.potential, moments[..., :n, :n])) / 2


def normal_mode_energies(network: Network, moments: Array) -> Array:
    """½⟨p²⟩ + ½ω²⟨q²⟩ for the normal modes of H_S, by ascending frequency."""
    n, (squares, shapes) = network.modes, network.normal_modes
    to_p, to_q = shapes[..., None, :, :], (shapes / network.frequencies[..., None])[..., None, :, :]
    kinetic = (to_p * (moments[..., n:, n:] @ to_p)).sum(axis=-2)
    return (kinetic + squares[..., None, :] * (to_q * (moments[..., :n, :n] @ to_q)).sum(axis=-2)) / 2


def bond_currents(network: Network, moments: Array) -> Array:
    """From u to v, ½ V_uv ⟨Q_v dQ_u/dt − Q_u dQ_v/dt⟩: each bond's energy is shared by its two ends."""
    n = network.modes
    power = (
        network.potential[..., None, :, :] * network.frequencies[..., None, :, None] * moments[..., n:, :n]
    )
    return (power - power.mT) / 2
