"""Moments and the response as integrals over the exact spectra, with no decomposition.

With G = χ̂(−iω), bath α fills the modes with the density D_α(ω) = G Φ_α G†, and Σ_α D_α = Im G.

    W = Σ_α ∫₀^∞ dω/π (1 + 2n_α) Re[X Φ_α X†],   X = (G, −iωΩ⁻¹G)     Eq. (A14) as t → ∞           integrals.py
    χ(t) = (2/π) ∫₀^∞ dω Im G sin ωt                                  Eq. (10), Eq. (12)       integrals.py
    Σ_α ∫ dω ω² [D_α]_uu n(ω, T_α) = Σ_α ∫ dω ω² [D_α]_uu n(ω, T_u)   local temperature T_u  thermometer.py

The sum rule χ′(0) = Ω measures what the quadrature has missed.
"""

from dataclasses import dataclass

import numpy as np

from mbo.methods.fourier.integrals import Integrals
from mbo.methods.fourier.thermometer import local_temperatures, trial_temperatures
from mbo.model import Model
from mbo.numerics.arrays import (
    Array,
    blocks,
    diagonal,
    diagonal_matrix,
    max_abs,
    outer,
    split_axis,
    stack,
    symmetric,
)
from mbo.numerics.flat import SharedAxes

MOST_MODES = 64
_LEAST_COASTING = (
    1e-4  # the share of a velocity that may last, before the steady state is said to depend on it
)


@dataclass(frozen=True)
class Solution:
    """Matrices are NaN outside the `checked_modes`."""

    covariance: Array  # (2n, 2n); NaN if one of those modes never relaxes
    propagator: Array  # T(t): (time, 2n, 2n)
    local_temperature: Array  # (mode)
    error: Array  # relative
    energy: Array  # ⟨H_S⟩ without counter-terms, and its derivative by T. NaN unless `in_equilibrium`
    heat_capacity: Array
    never_relaxes: Array  # whether a mode that never relaxes has made a steady value NaN
    atom_temperature: Array | None = None  # (atom)
    atom_current: Array | None = None  # from one atom to another: (atom, atom2)


def checked_modes(model: Model) -> Array:
    """All, or in a large network those that baths touch, since each pair costs an integral."""
    modes = np.arange(model.modes) if model.modes <= MOST_MODES else model.support
    return np.unique(modes[np.linspace(0, len(modes) - 1, min(len(modes), MOST_MODES)).round().astype(int)])


def solve(model: Model, times: Array, in_equilibrium: bool = False, has_atoms: bool = False) -> Solution:
    axes, modes = SharedAxes.of(model.batch_shape, model.temperatures.shape[:-1]), checked_modes(model)
    tables = [axes.table(bath.temperature) for bath in model.baths]
    trials = trial_temperatures(stack(tables))
    potential = _potential_of_the_energy(model) if in_equilibrium else None
    integrals = Integrals(model, modes, tables, trials, times, potential, has_atoms)
    found = integrals.run()
    energy, capacity, counted = np.moveaxis(axes.restored(found.thermal), -1, 0)
    is_whole = np.abs(counted - model.modes) < 1e-3  # a mode that never relaxes has no steady energy

    def of_the_model(values: Array) -> Array:
        return values.reshape(axes.points + values.shape[1:])

    frequencies = model.system.frequencies[..., modes]
    rows, both = frequencies[..., :, None], outer(frequencies, frequencies)
    plain, once, twice = np.moveaxis(axes.restored(found.moments), -3, 0)  # ∫ ω^k D (1 + 2n) / π
    positions, mixed = plain.real, once.imag / rows  # W^QQ and W^PQ
    if model.free.diffusing.size:
        diffusion, lag = map(axes.restored, integrals.at_zero())
        wandering = model.free.is_diffusing[..., modes].astype(float)
        positions = positions + lag * (wandering[..., :, None] - wandering[..., None, :])
        mixed = mixed + diffusion * wandering[..., None, :] / rows
    covariance = symmetric(blocks([[positions, mixed.mT], [mixed, twice.real / both]]))
    undamped = of_the_model(found.undamped)

    chi, slope, curvature = np.moveaxis(of_the_model(found.response), -4, 0)  # each (time, mode, mode2)
    if integrals.diffusion is not None and (coasts := of_the_model(integrals.diffusion.coasts())).any():
        weight = _coasting_weight(model, modes, slope[..., 0, :, :]) * coasts[..., None, None]
        chi = chi + weight[..., None, :, :] * np.append(0.0, times)[:, None, None]
        slope = slope + weight[..., None, :, :]
        undamped = undamped | (max_abs(weight / np.sqrt(both), 2) > _LEAST_COASTING)
    covariance = np.where(undamped[..., None, None], np.nan, covariance)
    rows, both = rows[..., None, :, :], both[..., None, :, :]
    propagator = blocks([[slope / rows.mT, chi], [curvature / both, slope / rows]])
    if (
        model.friction.matrix.any()
    ):  # such friction has no initial slip, so a displacement relaxes more slowly
        friction = model.friction.dense(model.modes)[..., None, modes[:, None], modes]
        started = np.append(0.0, times)[:, None, None] > 0
        propagator[..., : len(modes)] += propagator[..., len(modes) :] @ friction * started
    propagator = _among_all(propagator[..., 1:, :, :], modes, model.modes)
    if model.free.undamped.size:
        propagator = propagator + model.free.free_flight(times)
    missed = max_abs(diagonal(slope[..., 0, :, :]) / frequencies - 1)
    atoms = []
    if has_atoms:
        masses = 1 / integrals.frequencies[:, None]  # by which Q² counts in the kinetic energy
        kinetic, calibration = (
            split_axis(own * masses, model.modes // 3, 3).sum(axis=-1)
            for own in (found.kinetic, found.calibration)
        )
        atoms.append(axes.restored(local_temperatures(kinetic, calibration, trials, stack(tables))))
        # From u to v flows V_uv (⟨Q_v dQ_u/dt⟩ − ⟨Q_u dQ_v/dt⟩) / 2, and the zero-point motion drops out.
        currents = model.system.dense().potential * axes.restored(found.flows)
        count = model.modes // 3
        atoms.append(currents.reshape(*currents.shape[:-2], count, 3, count, 3).sum(axis=(-3, -1)))
    thermometer = axes.restored(local_temperatures(found.kinetic, found.calibration, trials, stack(tables)))
    is_unreached = of_the_model((found.calibration[:, -1:] == 0).any(axis=(1, 2))) & np.isnan(
        thermometer
    ).any(axis=-1)
    never_relaxes = undamped | (in_equilibrium & ~is_whole) | is_unreached
    return Solution(
        model.without_diverging(_among_all(covariance, modes, model.modes)),
        propagator,
        thermometer,
        of_the_model(found.error) + missed,
        np.where(is_whole & ~model.has_quantum_white_noise, energy, np.nan),
        np.where(is_whole, capacity, np.nan),
        never_relaxes,
        *atoms,
    )


def _coasting_weight(model: Model, modes: Array, initial_slope: Array) -> Array:
    """Return the weight w of Im G at ω = 0, by which χ(t) gains w t.

    It is what the sum rule χ′(0) = Ω lacks along the free motions. In all other directions the sum rule
    remains a check.
    """
    shapes = model.free.diffusing[..., modes, :]
    along = shapes @ np.linalg.pinv(shapes)
    return np.asarray(along @ (diagonal_matrix(model.system.frequencies[..., modes]) - initial_slope) @ along)


def _potential_of_the_energy(model: Model) -> Array:
    """Return the V whose energy is reported, which has no counter-terms.

    A bath without a counter-term, such as a lead, leaves its contact springs Σ(0) in V. Along a free motion
    their energy would grow without end, so there it counts as the bath's, as in `Model.system_for_energies`.
    """
    potential = model.system.dense().potential
    if not model.free.diffusing.size:
        return potential
    relaxed = potential - model.static_self_energy(countered=False).dense(model.modes)
    # Σ(0) has an error of its own, which the diverging ⟨Q²⟩ would magnify unless the motion is projected out.
    shapes = model.free.diffusing
    internal = np.eye(model.modes) - shapes @ (shapes / model.system.frequencies[..., None]).mT
    return np.where(model.free.exist[..., None, None], internal.mT @ relaxed @ internal, potential)


def _among_all(matrices: Array, modes: Array, count: int) -> Array:
    if len(modes) == count:
        return matrices
    where, full = (
        np.concatenate([modes, count + modes]),
        np.full((*matrices.shape[:-2], 2 * count, 2 * count), np.nan),
    )
    full[..., where[:, None], where] = matrices
    return full
