"""The temperatures at which probes take no net heat.

    out_p = ∫ dω ω Σ_β 𝒯_pβ n_p,        in_p = ∫ dω ω Σ_β 𝒯_pβ n_β

𝒯 is tabulated once. Newton's method then solves ln out_p = ln in_p for ln T_p, where even Bose factors far
below a gap are nearly linear.
"""

from dataclasses import replace

import numpy as np

from mbo.green.dressed import Green
from mbo.green.first_panels import Panels
from mbo.methods.landauer.quadrature import Nodes, Quadrature
from mbo.model import Model
from mbo.model.statistics import occupation
from mbo.numerics.arrays import Array, max_abs, safe_inverse, slices_by_cost, stack
from mbo.numerics.flat import SharedAxes

_MOST_STEPS, _CONVERGED = 100, 1e-11
_COLDEST = 1e-4  # of the hottest bath: how far down the table is resolved beside a bath at T = 0


def with_probes_settled(model: Model, probes: Array) -> tuple[Model, Array]:
    """`probes` marks baths. The flag is false where they did not settle, and they then have some stand-in."""
    fixed = stack([bath.temperature for bath, is_probe in zip(model.baths, probes) if not is_probe])
    axes = SharedAxes.of(model.batch_shape, fixed.shape[:-1])
    given = stack([axes.table(column) for column in np.moveaxis(fixed, -1, 0)])  # (point, variant, bath)
    found = np.empty((*given.shape[:2], len(probes)))
    found[..., ~probes], found[..., probes] = given, given.max(axis=-1, keepdims=True)
    settled = np.array(np.ptp(given, axis=-1) == 0)
    if not settled.all():
        table = _Table(Green.for_transport(model), given)
        for point in range(len(found)):
            omega, flux = table.of(point)
            variants = np.flatnonzero(~settled[point])
            for part in slices_by_cost(len(variants), len(probes) * (len(omega) + len(probes)), 1 << 21):
                at = point, variants[part]
                found[at], settled[at] = _newton(omega, flux, found[at], probes, model.classical)
    temperatures = np.moveaxis(axes.restored(found), -1, 0)
    baths = (
        replace(bath, temperature=own) if is_probe else bath
        for bath, own, is_probe in zip(model.baths, temperatures, probes)
    )
    return replace(model, baths=tuple(baths)), axes.restored(settled)


class _Table(Quadrature):
    """Keeps the nodes, on panels that are resolved at every temperature that a probe could take."""

    def __init__(self, green: Green, given: Array) -> None:
        hottest = given.max()
        coldest = np.where(given > 0, given, _COLDEST * given.max(axis=-1, keepdims=True))
        coldest = coldest[coldest > 0].min()
        trials = np.geomspace(coldest, hottest, 1 if green.classical else 2 + int(np.log(hottest / coldest)))
        super().__init__(green, [np.tile(trials, (green.points, 1))] * len(green.baths))
        self.kept: list[list[tuple[Array, Array]]] = [[] for _ in range(green.points)]
        self.run()

    def of(self, point: int) -> tuple[Array, Array]:
        """ω, and ω 𝒯 times the weights: (node, bath, bath2)."""
        omega, flux = map(np.concatenate, zip(*self.kept[point]))
        self.kept[point] = []
        return omega.ravel(), flux.reshape(-1, *flux.shape[2:])

    def _add(self, panels: Panels, last: bool) -> Array:
        nodes = Nodes(self.green, self.rule, panels, self.temperatures)
        flux, n = nodes.flux(), nodes.occupations[0][..., None]
        estimates = nodes.estimates(flux.sum(axis=-1)[:, None] * n, n)
        rough = self.are_rough(panels, estimates, self.sums.exchange) & panels.divisible & (not last)
        self.sums.exchange[panels.points] += panels.sum_by_point(estimates[0] * ~rough[:, None, None])
        for point in panels.points:
            fine = ~rough & (panels.owner == point)
            self.kept[point].append((nodes.omega[fine], flux[fine] * self.rule.weights[:, None, None]))
        return np.asarray(rough)


def _newton(omega: Array, flux: Array, start: Array, probes: Array, classical: bool) -> tuple[Array, Array]:
    """Temperatures have the axes (variant, bath)."""
    flux, temperatures = (
        np.ascontiguousarray(flux[:, probes].transpose(2, 0, 1)),
        start.copy(),
    )  # (β, node, p)
    escape, own = flux.sum(axis=0).T, np.arange(probes.sum())
    lowest, highest = start.min(axis=-1, keepdims=True), start.max(axis=-1, keepdims=True)
    for _ in range(_MOST_STEPS):
        with np.errstate(all="ignore"):
            n = occupation(omega[None], temperatures.reshape(1, -1), classical).reshape(*start.shape, -1)
            warm = n[:, probes]
            slope = warm * ((not classical) + warm) * omega / temperatures[:, probes, None]  # ∂n/∂ln T
            taken = (n.swapaxes(0, 1) @ flux).sum(axis=0)
            given = (warm * escape).sum(axis=-1)
            jacobian = -(slope.swapaxes(0, 1) @ flux[probes]).transpose(1, 2, 0) / taken[..., None]
            jacobian[:, own, own] = (slope * escape).sum(axis=-1) / given
            step = (safe_inverse(np.nan_to_num(jacobian)) @ np.log(taken / given)[..., None])[..., 0]
            size = max_abs(step)
            change = np.exp(np.nan_to_num(step / np.maximum(1, 2 * size)[:, None]))
        temperatures[:, probes] = (temperatures[:, probes] * change).clip(lowest, highest)
        if not (size > _CONVERGED).any():
            break
    return temperatures, size < 100 * _CONVERGED
