"""A periodic drive in frequency, from the exact self-energies. Noise at ω moves the modes at ω_k = ω + kω_d.

    χ̂⁻¹(−iω_k) G_k + Σ_m V_m G_k−m = δ_k0,      𝒯ᵏ_αβ = 4 tr[Φ_α(ω_k) G_k Φ_β(ω) G_k†]         ladder.py
    J_α = ∫₀^∞ dω/2π [Σ_kβ (ω 𝒯ᵏ_βα n_α − ω_k 𝒯ᵏ_αβ n_β) − Σ_β Σ_(ω_k<0) ω_k 𝒯ᵏ_αβ]           kernels.py
    W = Σ_kβ ∫₀^∞ dω/π (1 + 2n_β) Re[X_k Φ_β X_k†],    X_k = (G_k, −iω_k Ω⁻¹G_k)               kernels.py

All n are at ω. The last term of J makes pairs of quanta, and heats a bath even at T = 0. By unitarity, J is
Σ_kβ ∫ dω/2π ω_k 𝒯ᵏ_αβ [n_α(ω_k) − n_β(ω)]. This route gives numbers for an unstable drive too.
"""

from collections.abc import Callable

import numpy as np

from mbo.green.sidebands import Ladder
from mbo.methods.landauer.sidebands import kernels
from mbo.methods.landauer.sidebands.integration import integrate
from mbo.model import Model
from mbo.numerics.arrays import Array, split_axis
from mbo.numerics.flat import OnePoint, point_by_point

_LARGEST_MISS = 1e-4  # of the commutator. More is the weight of a mode that no bath fills


def transport(model: Model, whole: tuple[int, ...], wanted: Array) -> dict[str, Array]:
    """The mean currents and power, at the points that are `wanted`."""

    def solve(ladder: Ladder, temperatures: Array) -> dict[str, Array]:
        tolerance = model.tolerance or 1e-10
        found = integrate(ladder, kernels.of_flows, temperatures, tolerance, tolerance)
        flows = found.values + ladder.forced_flows()
        return {
            "steady_current": flows[:, :-1],
            "steady_power": flows[:, -1],
            "quadrature_error": found.errors[:, :-1],
            "power_error": found.errors[:, -1],
            "sidebands": np.full(len(flows), found.sidebands),
            "sum_rule_error": found.missed,
        }

    return _solved(model, whole, wanted, solve)


def covariance(model: Model, whole: tuple[int, ...], wanted: Array) -> dict[str, Array]:
    """Over a period, and at its start."""

    def solve(ladder: Ladder, temperatures: Array) -> dict[str, Array]:
        tolerance, size = model.tolerance or 1e-10, 2 * model.modes
        # At an instant, the error goes as the amplitude of the last sideband and not as its square.
        found = integrate(
            ladder, kernels.of_covariance, temperatures, tolerance, tolerance**1.4, kernels.covariance_scales
        )
        never_relaxes = ~(found.missed < _LARGEST_MISS)
        matrices = np.where(never_relaxes[:, None], np.nan, found.values)
        return {
            "steady_covariance": split_axis(matrices, 2, size, size)[:, 0],
            "cycle_start_covariance": split_axis(matrices, 2, size, size)[:, 1],
            "relative_error": found.missed + found.relative_error,
            "never_relaxes": never_relaxes,
        }

    solved = _solved(model, whole, wanted, solve)
    return solved | {"never_relaxes": solved["never_relaxes"].astype(bool)}


def _solved(
    model: Model, whole: tuple[int, ...], wanted: Array, solve: Callable[[Ladder, Array], dict[str, Array]]
) -> dict[str, Array]:
    def at(point: OnePoint) -> dict[str, Array]:
        temperatures = point.variants(model.temperatures, 1)
        variants = (1,) * (len(whole) + 1 - temperatures.ndim) + temperatures.shape[:-1]
        # A point with no result is solved without its drive, so that the batch goes through.
        ladder = Ladder(model, point, driven=bool(point.variants(wanted, 0).any()))
        found = solve(ladder, temperatures.reshape(-1, len(model.baths)))
        return {name: values.reshape(variants + values.shape[1:]) for name, values in found.items()}

    return point_by_point(model.batch_shape, whole, at)
