"""Energies of the system, and their flow along its bonds.

Every function takes the symmetrised second moments X = ½⟨{x, xᵀ}⟩ of x = (Q, P), which are the covariance
plus the outer product of the means. They have the axes (..., time, 2n, 2n).

A model is *mechanical* if H_S = ½ PᵀΩP + ½ QᵀVQ with a diagonal Ω, and its baths couple only to Q.
"""

import numpy as np

from mbo.model.hamiltonian import Hamiltonian
from mbo.model.system import DenseSystem
from mbo.numerics.arrays import Array, diagonal, merge_axes, symplectic_form


def mode_energies(frequencies: Array, stiffness: Array, moments: Array) -> Array:
    """Return the energy of each oscillator by itself, E_u = ½ Ω_u ⟨P_u²⟩ + ½ V_uu ⟨Q_u²⟩.

    Parameters
    ----------
    frequencies, stiffness : (..., mode)
        The coefficients Ω_u and V_uu, which are energies.
    moments : (..., time, 2n, 2n)
        The second moments.

    Returns
    -------
    (..., time, mode)
    """
    n, squares = frequencies.shape[-1], diagonal(moments)
    return (stiffness[..., None, :] * squares[..., :n] + frequencies[..., None, :] * squares[..., n:]) / 2


def normal_mode_energies(system: Hamiltonian, moments: Array) -> Array:
    """Return the energy of each normal mode of H_S, by ascending frequency, as (..., time, normal mode).

    A mechanical mode has ½⟨p²⟩ + ½ω²⟨q²⟩, which holds at ω = 0 too. In general, with M = LLᵀ, the frequencies
    are the positive eigenvalues of iLᵀσL, and the eigenvector v has the energy v†LᵀXLv.
    """
    n = system.modes
    if isinstance(system, DenseSystem):
        squares, shapes = system.normal_modes
        stretch = _along(moments[..., :n, :n], shapes / system.frequencies[..., None])
        return (_along(moments[..., n:, n:], shapes) + squares[..., None, :] * stretch) / 2
    root = np.linalg.cholesky(system.matrix)
    directions = root @ np.linalg.eigh(1j * root.mT @ symplectic_form(n) @ root)[1][..., n:]
    return _along(moments, directions.real) + _along(moments, directions.imag)


def _along(moments: Array, directions: Array) -> Array:
    """Return dᵀXd for each column d of `directions`. Times and rows are fused, for one large product."""
    products = merge_axes(moments, 2, 1) @ directions
    products = products.reshape(*products.shape[:-2], -1, *directions.shape[-2:])
    return np.asarray(np.einsum("...tua,...ua->...ta", products, directions))


def bond_currents(system: DenseSystem, moments: Array, added: Array) -> Array:
    """Return the flow of energy along each bond, ½ V_uv ⟨Q_v dQ_u/dt − Q_u dQ_v/dt⟩.

    This shares the energy of a bond equally between its two ends.

    Parameters
    ----------
    system
        A mechanical system.
    moments : (..., time, 2n, 2n)
        The second moments.
    added : (..., time, mode, mode2)
        What a drive adds to V at each time, or 0.

    Returns
    -------
    (..., time, mode, mode2)
        The current from `mode` to `mode2`, in units of energy squared.
    """
    n = system.modes
    potential = system.potential[..., None, :, :] + added
    power = potential * system.frequencies[..., None, :, None] * moments[..., n:, :n]
    return (power - power.mT) / 2
