"""One independent part of the sum over (k, ω), which takes points until it meets the tolerance.

A part holds several scrambled Sobol sequences. Each gives an unbiased estimate, and their scatter gives the
error. The seeds depend only on the part's number, so that a result does not depend on which job computes it.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mbo.methods.landauer.interfaces.layer_recursion import (
    disagreement_of_routes,
    largest_layer,
    transmissions,
)
from mbo.methods.landauer.interfaces.sampling_density import (
    BandLimits,
    FrequencyDensity,
    mode_energy_and_capacity,
)
from mbo.model.crystals.interface import Interface
from mbo.numerics.arrays import CACHED_ELEMENTS, EPSILON, Array, slices_by_cost

Part = dict[str, Array]
"""The sums of one part, as real arrays whose shapes are the same in every part. Only `combine` reads them."""

STANDARD_ERRORS = 3.0  # a stored error is so many standard errors, which about 1 estimate in 100 exceeds
_SCRAMBLES, _FEWEST_SCRAMBLES = 16, 8  # in all parts together, and in one; fewer give a rough variance
_FIRST_POINTS = 128  # in each scramble; with fewer, the estimates are far from Gaussian
_FASTEST_FALL = 1.6  # where 𝒯 has steps, the variance falls as the points to a power of about −4/3
_POINTS_AT_ONCE = 4096  # in each scramble, which keeps the memory small
_ROUNDING = 10 * EPSILON  # the force constants are uncertain by this share of the highest ω²
_AIM = 0.97  # each part aims a little below the tolerance, since it knows only its own mean
# A part stops at its budget. That is the points that take about ten minutes, or enough for about 1% if
# that is more. All parts together take no more than reach about 0.05%.
_MOST_SECONDS, _LEAST_BUDGET, _MOST_POINTS = 600.0, 1 << 16, 1 << 22
_COMPARED_POINTS = 16  # the points of each part at which the second route is taken
_PLOTTED_TEMPERATURES = 48  # enough for a smooth curve over a few decades
_COLDEST_PLOTTED = 0.02  # as a share of the lower top; the T³ law begins about there
_BINS = 64  # of the spectra; more would leave each too few points
_POINTS_PER_FREQUENCY = 256  # the wave vectors at each requested frequency, in all parts together


def sample(
    interface: Interface,
    temperatures: Array,
    tolerance: float = 0.01,
    part: int = 0,
    parts: int = 1,
    *,
    classical: bool = False,
    frequencies: Array | None = None,
) -> Part:
    """Sum one part of the points (k, ω). `combine` turns all the parts into the result.

    Parameters
    ----------
    interface
    temperatures : (..., side)
        The temperatures of the left and the right half, as energies. They may be 0.
    tolerance
        The relative error that the parts together are to reach, in each conductance and each flux.
    part, parts
        The number of this part, from 0, and how many there are. One part is the most efficient, and eight
        take about twice the points in all.
    classical
        If true, each mode holds the energy T.
    frequencies : (frequency,), optional
        Where the mean of 𝒯 over k is wanted. Its averages over bins of frequency come in any case.
    """
    temperatures = np.asarray(temperatures, float)
    asked, index = np.unique(temperatures, return_inverse=True)
    index = index.reshape(temperatures.shape)
    limits = BandLimits.of(interface)
    plotted = _plotted_temperatures(asked, limits.tops.min())
    density = FrequencyDensity.of(limits, asked, plotted, classical)
    scrambles = max(_SCRAMBLES // parts, _FEWEST_SCRAMBLES)
    sums = _Sums.empty(interface, limits, density, np.concatenate([asked, plotted]), classical, scrambles)

    budget = _budget(_seconds_of(largest_layer(interface), len(interface.middle)), parts) / scrambles
    variance = _converge(sums, _sobol_points(3, part, scrambles), index, tolerance, parts, budget)
    estimates, doubt = sums.estimates(index)

    edges = sums.edges[0]
    spectra = sums.binned[0] / sums.points / np.diff(edges)
    frequencies = np.zeros(0) if frequencies is None else frequencies
    requested = _means_at(interface, limits, frequencies, part, parts, scrambles)
    plotted_conductance = sums.heat[:, 0, 1, len(asked) :] / sums.points
    return {
        "mean": estimates.mean(axis=0),
        "variance": variance,
        "doubt": doubt,
        "disagreement": np.array(sums.disagreement),
        "points": np.array(float(sums.points * scrambles)),
        "area": np.array(interface.area),
        "classical": np.array(float(classical)),
        "requested": requested.mean(axis=0),
        "requested_variance": _scatter(requested),
        "frequencies": (edges[1:] + edges[:-1]) / 2,
        "spectra": spectra.mean(axis=0),
        "spectra_variance": _scatter(spectra),
        "plotted_temperatures": plotted,
        "plotted_conductance": plotted_conductance.mean(axis=0),
        "plotted_variance": _scatter(plotted_conductance),
        "thermal_edges": sums.edges[1],
        "thermal_spectra": sums.binned[1].mean(axis=0) / sums.points,
    }


def estimated_seconds(size: int, layers: int, tolerance: float = 0.01, parts: int = 1) -> float:
    """Return roughly the CPU time of all the parts together, with no start-up.

    Parameters
    ----------
    size
        The number of coordinates in a layer.
    layers
        The number of layers between the half crystals.
    tolerance, parts
        As in `sample`.
    """
    scrambles = max(_SCRAMBLES, _FEWEST_SCRAMBLES * parts)
    # The error of each scramble falls as its points to the power −2/3.
    # Resonances between many layers call for more points, as measured in superlattices of 4 to 192 layers.
    points = 20000 * (1 + 2 * layers) ** 0.5 * (0.01 / tolerance) ** 1.5 * (scrambles / _SCRAMBLES) ** 0.25
    each = _seconds_of(size, layers)
    return float(each * np.clip(points, scrambles * _FIRST_POINTS, parts * _budget(each, parts)))


def _seconds_of(size: int, layers: int) -> float:
    """Return the measured time of one point (k, ω). The two half crystals cost as much as 80 layers."""
    return (80 + layers) * (1.5e-8 * size**2 + 5e-10 * size**3)


def _budget(seconds_per_point: float, parts: int) -> float:
    """Return the number of points at which one part stops."""
    return min(max(parts * _MOST_SECONDS / seconds_per_point, _LEAST_BUDGET), _MOST_POINTS) / parts


@dataclass(eq=False)
class _Sums:
    """The running sums of each scramble. Divided by `points`, they are integrals over ω of means over k."""

    interface: Interface
    limits: BandLimits
    density: FrequencyDensity
    temperatures: Array
    classical: bool
    heat: Array
    """The axes are the scramble, (𝒯, its defect), (ω n, ω ∂n/∂T) and the temperature."""
    edges: Array
    """Two sets of bins in frequency: of equal widths, and with equal numbers of points."""
    binned: Array
    """The axes are the set of bins, the scramble, (𝒯, the left modes, the right modes) and the bin."""
    points: int = 0
    """The number of points in each scramble."""
    disagreement: float = 0.0

    @classmethod
    def empty(
        cls,
        interface: Interface,
        limits: BandLimits,
        density: FrequencyDensity,
        temperatures: Array,
        classical: bool,
        scrambles: int,
    ) -> "_Sums":
        """Return the sums of no points."""
        steps = np.linspace(0, 1, _BINS + 1)
        edges = np.stack([steps * limits.tops.max(), np.interp(steps, density.shares, density.edges)])
        heat, binned = np.zeros((scrambles, 2, 2, len(temperatures))), np.zeros((2, scrambles, 3, _BINS))
        return cls(interface, limits, density, temperatures, classical, heat, edges, binned)

    def add(self, uniform: Array) -> None:
        """Add the points that come from uniform numbers with the axes (scramble, point, 3)."""
        scrambles, count, _ = uniform.shape
        order = np.argsort(-uniform[..., :1], axis=1)  # the occupations need ascending frequencies
        uniform = np.take_along_axis(uniform, order, axis=1).reshape(-1, 3)
        omega, widths = self.density.frequencies(1 - uniform[:, 0])
        k, shares = self.limits.wave_vectors(omega, uniform[:, 1:])
        through, modes, defect = transmissions(self.interface, k, omega)
        if self.points == 0:
            is_open = np.flatnonzero(modes.min(axis=1) > 0)
            compared = is_open[:: len(is_open) // _COMPARED_POINTS + 1]
            self.disagreement = disagreement_of_routes(self.interface, k[compared], omega[compared])

        if not modes.min(axis=1).any():
            defect += STANDARD_ERRORS / len(omega)  # so small a share of the points could have been missed
        # Near ω = 0, rounding in the forces opens or shuts the three acoustic waves, unseen by the checks.
        rounding = np.minimum(_ROUNDING * (self.limits.tops.max() / omega) ** 2, 1)
        defect += 3 * rounding * self.limits.cones(omega)[0] / shares

        weighted = (widths * shares * np.stack([through, *modes.T, defect])).reshape(4, scrambles, count)
        for scramble, (nodes, values) in enumerate(
            zip(omega.reshape(scrambles, count), weighted.swapaxes(0, 1))
        ):
            for batch in slices_by_cost(count, len(self.temperatures), 16 * CACHED_ELEMENTS):
                factors = mode_energy_and_capacity(nodes[batch], self.temperatures, self.classical)
                for kind, factor in enumerate(factors):
                    self.heat[scramble, :, kind] += values[[0, 3], batch] @ factor.T
            for edges, binned in zip(self.edges, self.binned):
                bins = np.searchsorted(edges[1:-1], nodes)
                binned[scramble] += [np.bincount(bins, row, _BINS) for row in values[:3]]
        self.points += count

    def estimates(self, index: Array) -> tuple[Array, Array]:
        """Return each scramble's estimates (scramble, ..., 3), and the doubt (..., 3) that the defects cast.

        The last axis holds the conductance at the left and at the right temperature, and the flux, all times
        2πA. `index` (..., side) picks the temperatures.
        """
        energy, capacity = np.moveaxis(self.heat / self.points, 2, 0)
        flux = energy[..., index[..., :1]] - energy[..., index[..., 1:]]
        values = np.concatenate([capacity[..., index], flux], axis=-1)
        return values[:, 0], np.abs(values[:, 1].mean(axis=0))


def _converge(
    sums: _Sums, draw: Callable[[int], Array], index: Array, tolerance: float, parts: int, budget: float
) -> Array:
    """Add points until the tolerance or the budget is reached, and return the variance of the mean."""
    sums.add(draw(_FIRST_POINTS // 2))
    scatter = _scatter(sums.estimates(index)[0])
    while True:
        # Sobol points are most even in powers of 2, so each scramble grows to 2, 3, 4, 6, 8, … times as many.
        before = sums.points
        step = max(1 << (before.bit_length() - 2), _FIRST_POINTS // 2)
        for count in np.diff([*range(0, step, _POINTS_AT_ONCE), step]):
            sums.add(draw(int(count)))
        estimates, doubt = sums.estimates(index)
        # A variance that fell faster than it can is small by chance, and must not end the sum.
        scatter, expected = _scatter(estimates), scatter * (before / sums.points) ** _FASTEST_FALL
        variance = np.maximum(scatter, expected)
        size = np.abs(estimates.mean(axis=0))
        doubt += sums.disagreement * size
        # More points do not lessen the doubt, so the sum ends once its own error is the smaller of the two.
        allowed = np.maximum(_AIM * tolerance * size - doubt, doubt)
        if (STANDARD_ERRORS * np.sqrt(variance / parts) <= allowed).all() or sums.points >= budget:
            return np.asarray(variance)


def _scatter(estimates: Array) -> Array:
    """Return the variance of the mean over the first axis."""
    return np.asarray(estimates.var(axis=0, ddof=1) / len(estimates))


def _sobol_points(dimension: int, part: int, scrambles: int) -> Callable[[int], Array]:
    """Return a function that gives the next points of each scramble, as (scramble, point, dimension)."""
    from scipy.stats import qmc

    engines = [qmc.Sobol(dimension, seed=np.random.default_rng([part, seed])) for seed in range(scrambles)]
    return lambda count: np.stack([engine.random(count) for engine in engines])


def _plotted_temperatures(asked: Array, top: float) -> Array:
    """Return temperatures from the T³ law to saturation, over a range that includes those asked for."""
    coldest = asked[asked > 0].min(initial=_COLDEST_PLOTTED * top)
    return np.geomspace(coldest, asked.max(initial=2 * top), _PLOTTED_TEMPERATURES)


def _means_at(
    interface: Interface, limits: BandLimits, frequencies: Array, part: int, parts: int, scrambles: int
) -> Array:
    """Return the mean of 𝒯 over k at each frequency, as (scramble, frequency)."""
    count = 1 << (max(_POINTS_PER_FREQUENCY // (scrambles * parts), 1) - 1).bit_length()
    uniform = _sobol_points(2, part, scrambles)(count).reshape(-1, 2)
    means = np.zeros((scrambles, len(frequencies)))
    for place in np.flatnonzero((frequencies != 0) & (np.abs(frequencies) < limits.tops.min())):
        omega = np.full(len(uniform), abs(frequencies[place]), float)
        k, weights = limits.wave_vectors(omega, uniform)
        through = transmissions(interface, k, omega).through
        means[:, place] = (weights * through).reshape(scrambles, count).mean(axis=1)
    return means
