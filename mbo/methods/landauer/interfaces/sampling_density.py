"""The density with which the points (k, ω) of the sum are drawn, and the weight of each.

Frequencies are dense where they carry heat at one of the temperatures. At a low frequency, waves run only
inside a small *sound cone* around k = 0, so the wave vectors go there. Some always go outside it, so that a
cone that is guessed badly costs time and biases nothing.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from mbo.methods.landauer.interfaces.zone_wedge import Wedge
from mbo.model.crystals.interface import Interface, PlanarLayer
from mbo.model.statistics import occupation, occupation_slope, spanning_temperatures
from mbo.numerics.arrays import Array, safe_divide

_TOP_GRID = 8  # points along each axis of the zone at which the highest frequency is sought
_TOP_MARGIN = 1.03  # between those points, a band can rise by a percent or two
# The lowest frequency is sought at these fractions of the way to the rim, on so many rays and phases.
_RADII, _RAYS, _PHASES = np.array([0.004, 0.016, 0.06, 0.125, 0.25, 0.375, 0.5, 0.625, 0.75, 0.875, 1]), 7, 17
_CONE_MARGIN = 1.08  # between those rays and phases, the cone can be wider by a few percent
_ZOOMS, _ZOOM = 3, 5  # the search is then repeated so often around its best point, on so many rays and phases
# Rings around the narrower cone end at these multiples of its area, so that points are not scarce just
# outside it, however small it is. Each ring holds at most this share of the points.
_RINGS, _RING_SHARE = np.array([1, 2, 6, 30, 500]), 1 / 12
_FOR_FIGURES = 0.15  # the relative density of points that serve only the curves
_STEPS = 400  # the density of frequencies is constant on so many steps of equal ratio
# The first step ends at this share of the coldest temperature, and holds 1e-6 of its heat.
_LOWEST_STEP = 0.02
_COLDEST = 1e-9  # as a share of the highest frequency; below it, ω² is far beneath rounding
# Below about 1/8 of the lower top only acoustic waves carry heat. They have few steps, and need fewer points.
_WARM, _NEED_WHEN_COLD = 8, 0.3
_WARMER = 1.2  # the density is made for temperatures that are higher by this factor, which bounds the weights


def mode_energy_and_capacity(omega: Array, temperatures: Array, classical: bool) -> tuple[Array, Array]:
    """Return ω n and ω ∂n/∂T as (temperature, frequency), for ascending frequencies above 0."""
    omega, temperatures = omega[None], temperatures[None]
    occupations = occupation(omega, temperatures, classical)
    return omega * occupations[0], omega * occupation_slope(omega, temperatures, occupations, classical)[0]


@dataclass(frozen=True, eq=False)
class BandLimits:
    """Rough bounds on the frequencies and wave vectors at which each of the two crystals has waves."""

    wedge: Wedge
    tops: Array
    """A little more than each crystal's highest frequency."""
    floors: Array
    """The lowest frequency at or beyond each of `_RADII`, with the axes (side, radius)."""

    @classmethod
    def of(cls, interface: Interface) -> Self:
        """Survey the bands of both halves of an interface."""
        wedge, halves = Wedge.of(interface.cell, interface.rotations), (interface.left, interface.right)
        axis = np.arange(_TOP_GRID) / _TOP_GRID
        # Time reversal spares half of the phases.
        grid, phases = np.stack(np.meshgrid(axis, axis), axis=-1), 2 * np.pi * axis[axis <= 0.5]
        tops = [max(_bands(half, row, phases).max() for row in grid) for half in halves]
        floors = np.array([[_lowest_frequency(half, wedge, radius) for radius in _RADII] for half in halves])
        at_or_beyond = np.minimum.accumulate(floors[:, ::-1], axis=1)[:, ::-1]
        return cls(wedge, _TOP_MARGIN * np.array(tops), at_or_beyond)

    def cones(self, omega: Array) -> Array:
        """Return the shares (2, point) of the zone inside the narrower sound cone and the wider one."""
        radii = [np.interp(omega, [0, *floor], [0, *_RADII]) for floor in self.floors]
        return np.sort(np.minimum(_CONE_MARGIN * np.array(radii), 1) ** 2, axis=0)

    def wave_vectors(self, omega: Array, uniform: Array) -> tuple[Array, Array]:
        """Turn uniform numbers (point, 2) into wave vectors (point, 2), and weights for their mean."""
        narrow, wide = self.cones(omega)
        zero, one = np.zeros_like(omega), np.ones_like(omega)
        areas = np.sort([zero, *np.minimum(_RINGS[:, None] * narrow, 1), wide, one], axis=0)
        # A ring's density falls as the area that it encloses. The cone gets the rest.
        outside = np.cumsum(_RING_SHARE * (1 - areas[1:-1] / areas[2:])[::-1], axis=0)[::-1]
        shares = np.vstack([zero, 1 - outside, one])
        radial, points = uniform[:, 0], np.arange(len(omega))
        ring = (radial >= shares[1:-1]).sum(axis=0)
        weights = np.diff(areas, axis=0)[ring, points] / np.diff(shares, axis=0)[ring, points]
        area = areas[ring, points] + weights * (radial - shares[ring, points])
        return np.sqrt(area)[:, None] * self.wedge.rim(uniform[:, 1]), weights


@dataclass(frozen=True, eq=False)
class FrequencyDensity:
    """A density of frequencies that is constant on each of many steps."""

    edges: Array
    shares: Array
    """The share of the points below each edge."""

    @classmethod
    def of(cls, limits: BandLimits, asked: Array, plotted: Array, classical: bool) -> Self:
        """Return the density that serves the temperatures `asked` well, and those `plotted` roughly."""
        lower, higher = np.sort(limits.tops)
        asked, plotted = (np.maximum(values[values > 0], _COLDEST * higher) for values in (asked, plotted))
        coldest = min(*plotted, asked.min(initial=higher))
        edges = np.unique([0, lower, *np.geomspace(_LOWEST_STEP * coldest, higher, _STEPS)])
        omega, widths = (edges[1:] + edges[:-1]) / 2, np.diff(edges)
        modes = limits.cones(omega)[0] * (omega < lower)

        def envelope(temperatures: Array) -> Array:
            """Return the largest density that any of the temperatures needs, at each step."""
            if len(temperatures) > _STEPS:
                temperatures = spanning_temperatures(temperatures.min(), temperatures.max())
            heat = mode_energy_and_capacity(omega, _WARMER * temperatures, classical)[1] * modes
            need = np.clip(_WARM * temperatures / lower, _NEED_WHEN_COLD, 1) if not classical else 1
            return np.asarray((heat * safe_divide(need, heat @ widths)[:, None]).max(axis=0, initial=0))

        # The even density 2/higher serves the spectra, where no temperature needs any points.
        density = np.maximum(envelope(asked), _FOR_FIGURES * np.maximum(envelope(plotted), 2 / higher))
        shares = np.cumsum([0, *(density * widths)])
        return cls(edges, shares / shares[-1])

    def frequencies(self, uniform: Array) -> tuple[Array, Array]:
        """Turn uniform numbers in (0, 1] into frequencies, and weights for the integral over ω."""
        step = np.searchsorted(self.shares, uniform) - 1
        weights = np.diff(self.edges)[step] / np.diff(self.shares)[step]
        return self.edges[step] + weights * (uniform - self.shares[step]), weights


def _lowest_frequency(layer: PlanarLayer, wedge: Wedge, radius: float) -> float:
    """Return a crystal's lowest frequency at some fraction of the way from k = 0 to the wedge's rim."""
    rays, phases = np.linspace(0, 1, _RAYS), min(2 * radius, 1) * np.linspace(-np.pi, np.pi, _PHASES)
    steps = np.linspace(-1, 1, _ZOOM)
    for _ in range(1 + _ZOOMS):
        lowest = _bands(layer, radius * wedge.rim(rays), phases)[..., 0]
        phase, ray = np.unravel_index(lowest.argmin(), lowest.shape)
        rays, phases = (
            rays[ray] + steps * (rays[1] - rays[0]),
            phases[phase] + steps * (phases[1] - phases[0]),
        )
    return float(lowest.min())


def _bands(layer: PlanarLayer, k: Array, phases: Array) -> Array:
    """Return a crystal's frequencies (phase, k, band), where a wave gains that phase from layer to layer.

    Imaginary frequencies are given as 0.
    """
    onward = np.exp(1j * phases)[:, None, None, None] * layer.hopping.at(k)
    matrices = (layer.onsite.at(k) + onward + onward.conj().mT) / np.sqrt(
        np.outer(layer.masses, layer.masses)
    )
    return np.sqrt(np.maximum(np.linalg.eigvalsh(matrices), 0))
