"""Energies of the system, from its second moments ⟨x xᵀ⟩ with the axes (time, 2n, 2n)."""

import numpy as np

from mbo.model.system import DenseSystem
from mbo.numerics.arrays import Array, diagonal, merge_axes


def mode_energies(frequencies: Array, stiffness: Array, moments: Array) -> Array:
    """E_u = ½ Ω_u ⟨P_u²⟩ + ½ V_uu ⟨Q_u²⟩."""
    n, squares = frequencies.shape[-1], diagonal(moments)
    return (stiffness[..., None, :] * squares[..., :n] + frequencies[..., None, :] * squares[..., n:]) / 2


def system_energy(system: DenseSystem, moments: Array) -> Array:
    n = system.modes
    kinetic = (system.frequencies[..., None, :] * diagonal(moments)[..., n:]).sum(axis=-1)
    return (kinetic + np.einsum("...uv,...tuv->...t", system.potential, moments[..., :n, :n])) / 2


def normal_mode_energies(system: DenseSystem, moments: Array) -> Array:
    """½⟨p²⟩ + ½ω²⟨q²⟩ for the normal modes of H_S, by ascending frequency."""
    n, (squares, shapes) = system.modes, system.normal_modes

    def along(block: Array, directions: Array) -> Array:
        pulled = merge_axes(block, 2, 1) @ directions  # times and modes are fused, for one large product
        return np.asarray(
            np.einsum("...tua,...ua->...ta", pulled.reshape(*pulled.shape[:-2], -1, n, n), directions)
        )

    stretch = along(moments[..., :n, :n], shapes / system.frequencies[..., None])
    return (along(moments[..., n:, n:], shapes) + squares[..., None, :] * stretch) / 2


def bond_currents(system: DenseSystem, moments: Array, added: Array) -> Array:
    """From u to v, ½ V_uv ⟨Q_v dQ_u/dt − Q_u dQ_v/dt⟩: each bond's energy is shared by its two ends."""
    n = system.modes
    potential = system.potential[..., None, :, :] + added  # by a drive, at each time
    power = potential * system.frequencies[..., None, :, None] * moments[..., n:, :n]
    return (power - power.mT) / 2
