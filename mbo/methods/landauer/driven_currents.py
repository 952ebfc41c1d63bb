"""The mean heat currents and power under a periodic drive, by Landauer's formula with sidebands.

Noise at the frequency ω moves the system at each ω_k = ω + kω_d, with the response G_k of
`green/sidebands.py`. The transmission from bath β at ω into bath α at ω_k, and the current that leaves α, are

    𝒯ᵏ_αβ = 4 tr[Φ_α(ω_k) G_k Φ_β(ω) G_k†],
    J_α = ∫₀^∞ dω/2π [Σ_kβ (ω 𝒯ᵏ_βα n_α − ω_k 𝒯ᵏ_αβ n_β) − Σ_β Σ_(ω_k<0) ω_k 𝒯ᵏ_αβ].

All occupations n are taken at ω. The last term makes pairs of quanta, and heats a bath even at T = 0. The
power is the mean of ∂H/∂t = ½ xᵀṀx, and is computed without the currents, so that the first law checks both.
These formulas give numbers for an unstable drive too, so stability has to be decided elsewhere.

A loss channel has a Hermitian Φ of both signs, and its diffusion D takes the place of Φ (1 + 2n). The vacuum
then no longer cancels, and with 𝒯ᵏ built from each source's whole noise in place of Φ_β,

    J_α = ∫₀^∞ dω/4π Σ_kβ (ω 𝒯ᵏ_βα − ω_k 𝒯ᵏ_αβ).

Φ = Im Σ is a bath's spectral density.
"""

import numpy as np

from mbo.green.sideband_integrals import integrate_sidebands, solve_each_point
from mbo.green.sidebands import Ladder, Sidebands
from mbo.model import Model
from mbo.model.loss import LossChannel
from mbo.numerics import stacks
from mbo.numerics.arrays import Array


def driven_transport(model: Model, shape: tuple[int, ...], wanted: Array) -> dict[str, Array]:
    """Return the currents and the power of the limit cycle, averaged over a period.

    Parameters
    ----------
    model : Model
        A batch of models with a periodic drive.
    shape : tuple of int
        The shape of the batch, with the axes along which only temperatures change.
    wanted : (...)
        The points to solve. The others get finite stand-ins.

    Returns
    -------
    dict
        `steady_current` and its `quadrature_error` have the axes (..., bath). `steady_power`, its
        `power_error`, the number of `sidebands` on each side, and the `sum_rule_error`, which is the share
        of the modes' weight that the integral has missed, have the axes (...).
    """
    return solve_each_point(model, shape, wanted, _solve_point)


def _solve_point(ladder: Ladder, temperatures: Array) -> dict[str, Array]:
    integrals = integrate_sidebands(ladder, _integrands, temperatures, ladder.tolerance)
    flows = integrals.values + ladder.forced_flows()
    return {
        "steady_current": flows[:, :-1],
        "steady_power": flows[:, -1],
        "quadrature_error": integrals.errors[:, :-1],
        "power_error": integrals.errors[:, -1],
        "sidebands": np.full(len(flows), integrals.sidebands),
        "sum_rule_error": integrals.missed,
    }


def _integrands(ladder: Ladder, bands: Sidebands) -> tuple[Array, Array]:
    """Return the integrands of each bath's current, and then of the power. The last source is the vacuum."""
    count, omega, quantum = len(ladder.baths), bands.omega[bands.centre], float(not ladder.classical)
    values = np.zeros((count + 1, count + 1, len(omega)))
    gross = np.zeros((count + 1, count + 1, *bands.omega.shape))
    is_lossy = np.array([isinstance(bath, LossChannel) for bath in ladder.baths])
    for source in range(count):
        green, weighted = ladder.from_bath(bands, source)
        if is_lossy[source]:
            weighted = stacks.product(green, ladder.baths[source].markovian_diffusion()[..., None, None])
        for target, (bath, density) in enumerate(zip(ladder.baths, bands.densities)):
            arriving = stacks.product(density, weighted[bath.support])
            passed = 2 / np.pi * (arriving * green[bath.support].conj()).real.sum(axis=(0, 1))  # 𝒯ᵏ / 2π
            passed[bands.centre] *= target != source  # a reflection carries no heat
            heating = bands.omega * passed
            size, heating_size = np.abs(passed), heating
            if is_lossy[target]:  # its 𝒯 has both signs, so the scale comes from |Φ| = κ/2
                fed = (weighted[bath.support] * green[bath.support].conj()).real.sum(axis=1)
                size = -2 / np.pi * np.tensordot(bath.markovian_drift().diagonal(), fed, 1)
                heating_size = size * (omega + np.abs(bands.orders[:, None]) * ladder.frequency)
            pairs = quantum * heating * (bands.omega < 0)
            values[source, source] += omega * passed.sum(axis=0)
            values[source, target] -= heating.sum(axis=0)
            values[-1, target] -= pairs.sum(axis=0)
            gross[source, source] += omega * size
            gross[source, target] += heating_size
            gross[-1, target] += pairs
            gross[source, -1] += np.abs(size * bands.orders[:, None] * ladder.frequency)
        for order, potential in enumerate(ladder.potentials, 1):  # M_m joins sidebands that are m apart
            pulled = np.tensordot(potential, weighted[:, :, :-order], 1)
            overlap = (pulled * green[:, :, order:].conj()).imag.sum(axis=(0, 1, 2))
            values[source, -1] += 2 / np.pi * order * ladder.frequency * overlap
    # The power goes with n + ½, and with loss so does every current. The noise D has no thermal factor.
    with_vacuum = slice(None) if is_lossy.any() else -1
    for integrand in (values, gross):
        shares = np.where(is_lossy, 1, quantum) / 2
        integrand[-1, with_vacuum] = np.tensordot(shares, integrand[:-1, with_vacuum], 1)
        integrand[:-1][is_lossy] = 0
    return values, gross
