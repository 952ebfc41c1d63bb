"""⟨(d · Q)²⟩ = Σ_α ∫₀^∞ dω/π (1 + 2n_α) dᵀ G Φ_α G† d along a few directions d, for any size of system."""

import numpy as np

from mbo.green.dressed import Green
from mbo.green.first_panels import panels_for_everything
from mbo.green.narrow_poles import cut_out_narrow_poles
from mbo.model import Model
from mbo.model.statistics import occupation
from mbo.numerics import stacks
from mbo.numerics.arrays import EPSILON, Array, slices_by_cost
from mbo.numerics.flat import select_points
from mbo.numerics.panels import gauss

_RULE, _TOLERANCE, _MOST_ROUNDS = gauss(20), 1e-8, 60


def variances(model: Model, directions: Array) -> Array:
    """From (mode, direction). The model's batch must hold that of the temperatures.

    A variance is NaN if it diverges, or if a mode that never relaxes has a share in it.
    """
    green = Green(model)
    temperatures, along = green.batch.flat(model.temperatures, 1), green.batch.flat(directions, 2)
    coldest = temperatures[temperatures > 0].min(initial=np.inf)
    panels = cut_out_narrow_poles(panels_for_everything(green, coldest, temperatures.max()))[0]
    sums = np.zeros((green.points, 2, along.shape[-1]))  # the variance, and the sum rule
    cost = _RULE.order * (green.cost_of_a_node + (green.modes + along.shape[-1]) * green.contacts)
    for _ in range(_MOST_ROUNDS):
        rough = []
        for own in (panels[part] for part in slices_by_cost(len(panels), cost, 1 << 19)):
            omega, width = _RULE.nodes(own.lower, own.upper), (own.upper - own.lower)[:, None, None]
            integrands = _integrands(green, own.owner, omega, along, temperatures)
            value, tail = (part * width / 2 for part in _RULE.integrate(integrands))
            total = (sums[own.points] + own.sum_by_point(value)).repeat(own.counts, axis=0)
            allowed = _TOLERANCE * total + 10 * EPSILON * own.upper[:, None, None] / width * value
            rough.append((tail > allowed).any(axis=(1, 2)) & own.divisible)
            sums[own.points] += own.sum_by_point(value * ~rough[-1][:, None, None])
        if not len(panels := panels[np.concatenate(rough)].halves()):
            break
    sums[panels.owner] = np.nan
    found, counted = np.moveaxis(sums.reshape(*model.batch_shape, 2, -1), -2, 0)
    whole = (model.system.frequencies[..., None] * directions**2).sum(axis=-2)  # [d·Q, d·dQ/dt] / i
    free = ((model.free.diffusing.mT @ directions) ** 2).sum(axis=-2)
    return np.where((np.abs(counted - whole) <= 1e-5 * whole) & (free <= 1e-14 * whole), found, np.nan)


def _integrands(green: Green, owner: Array, omega: Array, along: Array, temperatures: Array) -> Array:
    """With the axes (row, integral, direction, node)."""
    broadenings, to_modes = green.to_coordinates(owner, omega)
    seen = stacks.product(stacks.to_front(select_points(along, owner).mT)[..., None], to_modes)
    densities = np.array(  # (bath, direction, row, node)
        [(np.abs(stacks.product(seen, own.factor)) ** 2).sum(axis=1) * own.strength for own in broadenings]
    )
    n = occupation(omega, select_points(temperatures, owner), green.classical)
    thermal = np.einsum("bdrn,rbn->rdn", densities, 2 * n + (not green.classical))
    return np.stack([thermal, 2 * omega[:, None] * densities.sum(axis=0).swapaxes(0, 1)], axis=1) / np.pi
