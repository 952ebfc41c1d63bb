"""The equations of motion under a periodic drive, by Floquet's theorem.

    ẏ = 𝔸(t) y − 𝔹 Σ_α F_α^B + 𝔹 f(t),        y(t) = Σ_a rows_a(ω_d t) ξ_a(t)            motion.py
    dξ_a/dt = λ_a ξ_a − kicks_a · BᵀF^B                                                  moments.py
    J_α = ⟨Q · dF_α/dt⟩,        P = ⟨∂H/∂t⟩,        and their means and integrals         flows.py

The amplitudes ξ move as those of a static model do (../eom), and only the rows that read them are periodic.
So every time is computed by itself, however many periods have passed.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from mbo.methods.eom.floquet.flows import Flows
from mbo.methods.eom.floquet.moments import DrivenMoments
from mbo.methods.eom.floquet.motion import Equations, Motion
from mbo.model import Model
from mbo.model.drive import cycle_phases
from mbo.numerics.arrays import Array, slices_by_cost
from mbo.numerics.flat import OnePoint, point_by_point


def stability(model: Model, whole: tuple[int, ...]) -> dict[str, Array]:
    """The largest real part of a Floquet exponent, and whether the harmonics converged."""

    def solve(point: OnePoint) -> dict[str, Array]:
        motion = equations.at(point)
        found = {"growth_rate": motion.growth_rate, "converged": motion.converged}
        return {name: np.full((1,) * len(whole), value) for name, value in found.items()}

    equations = Equations(model)
    return point_by_point(equations.batch_shape, whole, solve)


def propagator(model: Model, whole: tuple[int, ...], times: Array, wanted: Array) -> Array:
    """T(t, 0), at the points that are `wanted`."""

    def solve(point: OnePoint) -> dict[str, Array]:
        found = np.full((len(times), size, size), np.nan)
        if point.variants(wanted, 0).any():
            motion = equations.at(point)
            for part in slices_by_cost(len(times), motion.sources.size, 1 << 19):
                rows = motion.rows(motion.drive.frequency * times[part])[:, :size]
                decays = np.exp(times[part, None, None] * motion.exponents)
                found[part] = (rows * decays @ motion.sources[:, :size]).real
        return {"": found[(None,) * len(whole)]}

    equations, size = Equations(model), 2 * model.modes
    return point_by_point(equations.batch_shape, whole, solve)[""]


def solve(
    model: Model,
    whole: tuple[int, ...],
    wanted: Array,
    start: tuple[Array, Array] | None = None,
    times: Array | None = None,
) -> dict[str, Array]:
    """Means over the limit cycle, the cycle, and the way there from the mean and covariance `start`."""
    equations = Equations(model)
    return point_by_point(
        equations.batch_shape, whole, partial(_solve_point, equations, len(whole), wanted, start, times)
    )


def _solve_point(
    equations: Equations,
    axes: int,
    wanted: Array,
    start: tuple[Array, Array] | None,
    times: Array | None,
    point: OnePoint,
) -> dict[str, Array]:
    def with_all_axes(values: Array, core: int) -> Array:
        return (own := point.variants(values, core))[(None,) * (axes + core - own.ndim)]

    # A point with no result is solved without its drive, so that the batch goes through.
    motion: Motion = equations.at(point, driven=bool(point.variants(wanted, 0).any()))
    noises = [
        replace(noise, rates=with_all_axes(noise.rates, 1), amplitudes=with_all_axes(noise.amplitudes, 1))
        for noise in equations.network.noises
    ]
    moments = DrivenMoments(motion, noises)
    flows = Flows(moments)
    means, cycle = flows.means(), moments.on_the_cycle(cycle_phases(motion.drive.harmonics))
    found = {
        "steady_current": means[..., :-1],
        "steady_power": means[..., -1],
        "steady_covariance": moments.mean_covariance(),
        "floquet_error": np.full((1,) * axes, motion.truncation),
        "growth_rate": np.full((1,) * axes, motion.growth_rate),
        "harmonics": np.full((1,) * axes, motion.harmonics),
        "rounding_error": moments.rounding_error(),
    }
    found |= {f"cycle_{name}": values for name, values in flows.observed(cycle).items()}
    if start is None or times is None:
        return found
    mean, covariance = with_all_axes(start[0], 1), with_all_axes(start[1], 2)
    variants = np.prod(np.broadcast_shapes(means.shape[:-1], mean.shape[:-1], covariance.shape[:-2]))
    history = []
    for part in slices_by_cost(len(times), int(variants) * motion.sources.size, 1 << 19):
        now = moments.in_time(times[part], mean, covariance)
        history.append(flows.observed(now) | flows.since_the_start(now, mean, covariance))
    return found | {name: np.concatenate([own[name] for own in history], axes) for name in history[0]}
