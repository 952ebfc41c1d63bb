"""Energies of the system, and their flow along its bonds.

Every function takes the symmetrised second moments X = ½⟨{x, xᵀ}⟩ of x = (Q, P), which are the covariance
plus the outer product of the means. They have the axes (..., time, 2n, 2n).

A model is *mechanical* if H_S = ½ PᵀΩP + ½ QᵀVQ with a diagonal Ω, and its baths couple only to Q.
"""

import numpy as np

from mbo.model.hamiltonian import Hamiltonian
from mbo.model.normal_modes import symplectic_modes
from mbo.model.system import DenseSystem
from mbo.numerics.arrays import Array, diagonal, safe_divide, split_axis, symplectic_form


def mode_energies(system: Hamiltonian, moments: Array) -> Array:
    """Return the energy of each oscillator by itself, from the terms of H_S that involve no other mode.

    In a mechanical model that is E_u = ½ Ω_u ⟨P_u²⟩ + ½ V_uu ⟨Q_u²⟩. In general M may also join Q_u to P_u.

    Parameters
    ----------
    system
        The Hamiltonian.
    moments : (..., time, 2n, 2n)
        The second moments.

    Returns
    -------
    (..., time, mode)
    """
    n, matrix = system.modes, system.matrix[..., None, :, :]
    squares = diagonal(matrix) * diagonal(moments)
    mixed = _weighted(diagonal(matrix[..., :n, n:]), diagonal(moments[..., :n, n:]))
    return (squares[..., :n] + squares[..., n:]) / 2 + mixed


def kinetic_energies(system: Hamiltonian, moments: Array) -> Array:
    """Return ½ Ω_u ⟨P_u²⟩ of a mechanical model, with the axes (..., time, mode)."""
    return np.asarray(system.inverse_masses[..., None, :] * diagonal(moments)[..., system.modes :] / 2)


def kinetic_temperatures(matrix: Array, moments: Array) -> Array:
    """Return twice the kinetic energy of each mode, ⟨(∂H/∂P_u)²⟩ over the coefficient of ½P_u².

    In a mechanical model that is Ω_u ⟨P_u²⟩. In a magnetic field it follows the velocity, and not the
    canonical momentum. It is NaN for a mode whose coefficient is not positive, which has no mass.

    Parameters
    ----------
    matrix, moments : (..., time, 2n, 2n)
        The matrix M, and the second moments.

    Returns
    -------
    (..., time, mode)
    """
    n = matrix.shape[-1] // 2
    to_velocities, inverse_masses = matrix[..., n:, :], diagonal(matrix)[..., n:]
    squares = _weighted(to_velocities, _product(to_velocities, moments)).sum(axis=-1)
    return np.where(inverse_masses > 0, safe_divide(squares, inverse_masses), np.nan)


def normal_mode_energies(system: Hamiltonian, moments: Array) -> Array:
    """Return the energy of each normal mode of H_S, by ascending frequency, as (..., time, normal mode).

    A mechanical mode has ½⟨p²⟩ + ½ω²⟨q²⟩, which holds at ω = 0 too. In general the energy is ω (⟨b†b⟩ + ½),
    where b = B†iσx for the mode of shape B. It is NaN where H_S has no normal modes.
    """
    n = system.modes
    if isinstance(system, DenseSystem):
        squares, shapes = system.normal_modes
        stretch = _along(moments[..., :n, :n], shapes / system.frequencies[..., None])
        return (_along(moments[..., n:, n:], shapes) + squares[..., None, :] * stretch) / 2
    frequencies, shapes = symplectic_modes(system)
    directions = symplectic_form(n) @ shapes
    return frequencies[..., None, :] * (_along(moments, directions.real) + _along(moments, directions.imag))


def _along(moments: Array, directions: Array) -> Array:
    """Return dᵀXd for each column d of `directions`. Rows and times are fused, for one large product."""
    *batch, times, size, _ = moments.shape
    products = directions.mT @ moments.swapaxes(-3, -1).reshape(*batch, size, size * times)
    return np.asarray(np.einsum("...aut,...ua->...at", split_axis(products, size, times), directions).mT)


def velocity_moments(matrix: Array, drift: Array, forces: Array, moments: Array) -> Array:
    """Return ½⟨{dx/dt, xᵀ}⟩, from the equation of motion dx/dt = σ(Mx + F) + Γx.

    The white noise of a loss channel is left out, since it is not correlated with any other mode.

    Parameters
    ----------
    matrix, drift : (..., time, 2n, 2n)
        The matrix M, and the drift Γ of the loss channels.
    forces : (..., time, 2n, 2n)
        The moments ½⟨{F, xᵀ}⟩ of all that the baths and a drive add to Mx. They are NaN where not known.
    moments : (..., time, 2n, 2n)
        The second moments.
    """
    sigma = symplectic_form(matrix.shape[-1] // 2)
    return _product(sigma @ matrix + drift, moments) + _product(sigma, forces)


def bond_currents(matrix: Array, velocities: Array) -> Array:
    """Return the flow of energy along each bond, ½⟨(dx_u/dt)ᵀ M_uv x_v − (dx_v/dt)ᵀ M_vu x_u⟩.

    Here x_u = (Q_u, P_u), and M_uv is the 2 × 2 block of M between two modes. This shares the energy of a
    bond equally between its two ends. In a mechanical model it is ½ V_uv ⟨Q_v dQ_u/dt − Q_u dQ_v/dt⟩.

    Parameters
    ----------
    matrix : (..., time, 2n, 2n)
        The matrix M, with what a drive adds at each time.
    velocities : (..., time, 2n, 2n)
        The result of `velocity_moments`.

    Returns
    -------
    (..., time, mode, mode2)
        The current from `mode` to `mode2`, in units of energy squared.
    """
    n = matrix.shape[-1] // 2
    terms = _weighted(matrix * np.tile(1 - np.eye(n), (2, 2)), velocities)
    power = terms[..., :n, :n] + terms[..., :n, n:] + terms[..., n:, :n] + terms[..., n:, n:]
    # Where the motion of a pair is unknown, so is its current, even if no bond joins the two.
    power = np.where(np.isnan(velocities[..., :n, :n]), np.nan, power)
    return (power - power.mT) / 2


def _weighted(weights: Array, values: Array) -> Array:
    """Multiply element by element. A value that has no weight is left out, so it may be NaN."""
    return np.where(weights != 0, weights * values, 0)


def _product(weights: Array, values: Array) -> Array:
    """Multiply two matrices. A value that has no weight is left out, so it may be NaN."""
    is_missing = np.isnan(values)
    if not is_missing.any():
        return np.asarray(weights @ values)
    return np.where(np.abs(weights) @ is_missing > 0, np.nan, weights @ np.where(is_missing, 0, values))
