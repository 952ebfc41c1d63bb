"""Steady transport by quadrature over the exact spectra: J_α = Σ_β ∫ dω/2π ω 𝒯_αβ (n_α − n_β)."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from mbo.baths.spectrum import Spectrum
from mbo.numerics.arrays import EPSILON, Array, ratio, slabs, stack
from mbo.numerics.panels import gauss
from mbo.solvers.frequency_grid import Panels, first_panels
from mbo.solvers.green import Green
from mbo.solvers.network import Network
from mbo.solvers.scattering import Scattering

_TOLERANCE = 1e-10
_MAX_ROUNDS, _MAX_PANELS_A_POINT = 120, 400_000


@dataclass(frozen=True)
class Transport:
    currents: Array
    error: Array
    conductance: Array
    noise: Array
    third_cumulant: Array


def transport(network: Network, spectra: list[Spectrum], temperatures: list[Array]) -> Transport:
    models = _batch_of(network, spectra)
    batch = np.broadcast_shapes(models, *(temperature.shape for temperature in temperatures))
    # Along the axes that change only temperatures, 𝒯 is computed once.
    order = sorted(range(len(batch)), key=lambda axis: models[axis] == 1)
    green = Green(network, spectra, models)

    def table(temperature: Array) -> Array:
        values = np.broadcast_to(temperature, batch).transpose(order).reshape(green.points, -1)
        return values[:, :1] if (values == values[:, :1]).all() else values

    def restored(values: Array) -> Array:
        values = np.broadcast_to(
            values, (green.points, int(np.prod(batch)) // green.points, *values.shape[2:])
        )
        values = values.reshape(tuple(batch[axis] for axis in order) + values.shape[2:])
        return np.moveaxis(values, range(len(order)), order)

    return Transport(
        *map(restored, vars(_Quadrature(green, [table(t) for t in temperatures]).run()).values())
    )


def transmission(network: Network, spectra: list[Spectrum], omega: Array) -> Array:
    """𝒯_αβ(ω) = 4 tr[Φ_α G Φ_β G†], which is even in ω."""
    models = _batch_of(network, spectra)
    green, parts = Green(network, spectra, models), []
    for part in slabs(len(omega), green.points * green.cost_of_a_node, 1 << 18):
        at = np.tile(np.where(omega[part] == 0, 1.0, np.abs(omega[part])), (green.points, 1))
        with np.errstate(all="ignore"):  # exactly on a dark mode, G is infinite and 𝒯 is NaN
            parts.append(Scattering(green, np.arange(green.points), at).all_transmissions())
    table = np.where(omega[:, None, None] == 0, 0, np.concatenate(parts, axis=1))
    return table.reshape(models + table.shape[1:])


def _batch_of(network: Network, spectra: list[Spectrum]) -> tuple[int, ...]:
    matrices = (matrix.shape[:-2] for matrix in (network.potential, *network.couplings))
    return np.broadcast_shapes(
        network.frequencies.shape[:-1], *matrices, *(spectrum.batch_shape for spectrum in spectra)
    )


class _Quadrature:
    """Adaptive Gauss panels. Sums have the axes (point, set of temperatures, bath)."""

    def __init__(self, green: Green, temperatures: list[Array]) -> None:
        self.green, self.temperatures = green, temperatures
        self.pairs = list(combinations(range(len(temperatures)), 2))
        kinks = sum(len(spectrum.kinks()) for spectrum in green.spectra)
        self.rule = gauss(20 if kinks < 200 else 8)
        shape = (green.points, max(table.shape[1] for table in temperatures), len(temperatures))
        self.currents, self.error, self.noise, self.third = (np.zeros(shape) for _ in range(4))
        self.response = np.zeros((*shape, shape[-1]))  # ∫ dω ω² 𝒯_αβ n_β (1 + n_β)

    def run(self) -> Transport:
        warm = np.concatenate([table[table > 0] for table in self.temperatures])
        if self.pairs and len(warm):
            panels = first_panels(self.green, warm.min(), warm.max())
            cost = self.rule.order * (self.green.cost_of_a_node + self.noise[0].size // 2)
            for done in range(_MAX_ROUNDS):
                last = done == _MAX_ROUNDS - 1 or len(panels) > _MAX_PANELS_A_POINT * self.green.points
                rough = np.concatenate(
                    [self._add(panels[part], last) for part in slabs(len(panels), cost, 1 << 17)]
                )
                if not len(panels := panels[rough].halves()):
                    break
        weights = ratio(1.0, stack(self.temperatures) ** 2)
        conductance = -self.response * weights[..., None, :]
        np.einsum("...aa->...a", conductance)[...] = self.response.sum(axis=-2) * weights
        return Transport(
            *(part / (2 * np.pi) for part in (self.currents, self.error, conductance, self.noise, self.third))
        )

    def _add(self, panels: Panels, last: bool) -> Array:
        """Add the panels that are resolved to the sums, and mark the others."""
        omega, half = self.rule.nodes(panels.lower, panels.upper), (panels.upper - panels.lower)[:, None] / 2
        scattering = Scattering(self.green, panels.owner, omega)
        occupations = [_bose(omega, table[panels.owner]) for table in self.temperatures]
        variances = [n * (1 + n) for n in occupations]
        shape = (len(panels), *self.noise.shape[1:])
        currents, error, response = np.zeros(shape), np.zeros(shape), np.zeros((*shape, shape[-1]))
        starts = np.flatnonzero(np.diff(panels.owner, prepend=-1))
        points, counts = panels.owner[starts], np.diff(starts, append=len(panels))
        rough, weights = np.zeros(len(panels), bool), half * self.rule.weights
        for first, second in self.pairs:
            density = (half * omega * scattering.transmission(first, second))[
                ..., None
            ] * self.rule.sum_and_tail
            rounding = scattering.rounding(first, second)[:, None]
            for row, column in ((first, second), (second, first)):
                bare = (variances[column] @ (weights * omega**2)[..., None])[..., 0]
                value, miss, floor = _estimates(
                    variances[column] @ (density * omega[..., None]), rounding * bare, panels
                )
                response[..., row, column] = value
                total = (np.add.reduceat(value, starts) + self.response[points, :, row, column]).repeat(
                    counts, axis=0
                )
                rough |= (miss > _TOLERANCE * np.maximum(value, total / 20) + floor + 1e-290).any(axis=1)
            bias = occupations[first] - occupations[second]
            bare = np.abs(bias @ (weights * omega)[..., None])[..., 0]
            value, miss, floor = _estimates(bias @ density, rounding * bare, panels)
            # A resonance too narrow to resolve carries at most its width, in each channel.
            unresolved = ~panels.divisible & (scattering.strength(first, second)[:, 0] > 0)
            miss = miss + floor / 10 + bare * (unresolved * self.green.channels)[:, None]
            for bath, sign in ((first, 1), (second, -1)):
                currents[..., bath] += sign * value
                error[..., bath] += miss
        rough &= panels.divisible & (not last)
        noise, third = _cumulants(scattering, occupations, omega, weights)
        for total, part in zip(
            (self.currents, self.error, self.response, self.noise, self.third),
            (currents, error, response, noise, third),
        ):
            total[points] += np.add.reduceat(
                np.where(~rough[(..., *[None] * (part.ndim - 1))], part, 0), starts
            )
        return rough


def _cumulants(
    scattering: Scattering, occupations: list[Array], omega: Array, weights: Array
) -> tuple[Array, Array]:
    if len(occupations) == 2:  # what leaves one bath enters the other
        second, third = scattering.cumulants(0, occupations, omega, weights)
        return stack([second, second]), stack([third, -third])
    seconds, thirds = zip(
        *(scattering.cumulants(bath, occupations, omega, weights) for bath in range(len(occupations)))
    )
    return stack(list(seconds)), stack(list(thirds))


def _bose(omega: Array, temperatures: Array) -> Array:
    """n(ω), with the axes (panel, temperature, node). exp is several times faster than expm1."""
    with np.errstate(over="ignore", divide="ignore"):
        exponents = omega[:, None] * (1 / temperatures)[..., None]
        classical = exponents[..., 0] < 0.02
        exact = np.expm1(exponents[classical])
        np.exp(exponents, out=exponents)
    exponents -= 1
    exponents[classical] = exact
    return np.reciprocal(exponents, out=exponents)


def _estimates(sums: Array, from_rounding: Array, panels: Panels) -> tuple[Array, Array, Array]:
    """A panel's integral, its error, and the error that rounding explains and no bisection would remove.

    A Gauss rule has twice the order of its interpolant, so as in QUADPACK the error is the tail of the
    Legendre series to the power 3/2.
    """
    value, tail = sums[..., 0], np.abs(sums[..., 1]) + np.abs(sums[..., 2])
    size = np.abs(value)
    miss = tail * np.sqrt(np.minimum(1, 100 * tail / (size + 1e-300)))
    coarseness = (EPSILON * panels.upper / (panels.upper - panels.lower))[:, None]
    return value, miss, 2 * np.sqrt(size * from_rounding) + from_rounding + 3 * coarseness * size
