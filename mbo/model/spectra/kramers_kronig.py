"""The real part of a bath's response, from any spectral density that can be evaluated."""

from dataclasses import replace

import numpy as np

from mbo.model.spectra.oscillating_tail import Density, OscillatingTail
from mbo.numerics.arrays import CACHED_ELEMENTS, Array, safe_divide, slices_by_cost
from mbo.numerics.panels import gauss, resolve

_RULE = gauss(16)  # enough nodes to follow a smooth s over an octave to rounding
_DECADES = 16  # searched either side of the centre
_SAMPLES_PER_DECADE = 2000  # a step of 0.1%, at which the flanks of a far narrower peak still show
_TOLERANCES = (1e-13, 1e-10, 1e-7)  # of the peak. The panels follow s to the first that they can afford
_MODEST_PANELS, _MOST_PANELS = 2000, 10_000  # every later integral and fit pays for each panel
_LARGEST_ERROR = 1e-4  # of ŝ(0), by a cautious estimate. Beyond this, the stages warn of their own integrals
_FILTER_ERROR = 1e-10  # of the peak. Two samplings of an oscillating tail must agree to this
_CLEAN_PHASE = 30  # ωτ, up to which the rounding of a fringe stays well below the closest tolerance
_LAST_PHASE = 1e12  # ωτ, beyond which a double keeps too few digits of the phase of a fringe
_FEWEST_PANELS_FOR_CELLS = 400  # below this, the plain sum over all nodes is as quick
_CELL = 16  # the panels that share one polynomial for the sum over distant nodes
_FAR_FIELD_DEGREE = 21  # for nodes at least a cell's width away, its error is 5.8 to the power −22
_VANISHED = 1e-16  # of the peak. Where s is smaller it is below rounding, and needs no panels
_LOWEST = 1e-14  # of the peak's frequency. Below, s is taken to be a pure power of ω
_NEGLIGIBLE_TAIL = 1e-15  # of the peak. An s that ends lower than this has no power tail to add
_LEAST_POWER = 0.01  # a tail that falls as a lower power than this is taken not to fall at all
_HARMLESS_OVERFLOW = 1e-9  # of the peak. Beside an s that is smaller, a value that is not finite counts as 0
_NEGATIVE = 1e-14  # of the peak. Rounding alone cannot make s more negative
_UNDERFLOW = 1e-100  # of the peak. Lower maxima are the steps of numbers that are about to underflow
_NARROW_BEND = 1e-3  # a peak whose relative second difference is larger is under about 4% wide
_MOST_PEAKS = 500  # each narrow peak adds 13 edges, and so many stay within the limit on panels
_FINEST_STEP = 1e-3  # relative; the edges around a narrow peak start from the samples' own spacing
_TINY = 1e-300  # keeps the logarithm finite on the last edge


class ImproperSpectrum(ValueError):
    """A function is not a spectral density. The message says why, as a clause."""


class Dispersion:
    """The transform Re ŝ(−iω) = (2/π) P∫₀^∞ x s(x) / (x² − ω²) dx, on panels that resolve s.

    If s has an oscillating tail, the panels hold s without its fringes, which are transformed apart.

    Parameters
    ----------
    density
        The spectral density s(ω), for arrays of ω > 0.
    centre
        Any frequency of the spectrum, around which its features are sought.

    Attributes
    ----------
    static : float
        The static response ŝ(0).
    scale : float
        The frequency of the highest peak.
    edges, landmarks : (count)
        The edges of the panels, and a selection of those that the features of s made necessary.
    """

    def __init__(self, density: Density, centre: float) -> None:
        samples = centre * np.logspace(-_DECADES, _DECADES, 2 * _DECADES * _SAMPLES_PER_DECADE + 1)
        values = _checked_values(density, samples)
        self.scale, peak = float(samples[values.argmax()]), float(values.max())
        present = samples[values > _VANISHED * peak]
        lowest, highest = max(present[0] / 2, _LOWEST * self.scale), min(present[-1] * 2, samples[-1])
        octaves = np.geomspace(lowest, highest, int(np.log2(highest / lowest)) + 2)

        self.tail = OscillatingTail.of(density, octaves, _RULE, _TOLERANCES[0] * peak)
        edges = _edges_without_fringes(self.tail, octaves, samples, values) if self.tail else None
        if edges is None:
            self.tail = None
            start = np.union1d(octaves, _around_narrow_peaks(samples, values))
            edges = _resolved(density, start)
            _refuse_if_unresolved(density, edges, len(edges) - len(start))
        self.edges, self.density = edges, self.tail.without_fringes if self.tail else density
        self.landmarks = np.setdiff1d(self.edges, octaves)[::2]

        self.nodes = _RULE.nodes(self.edges[:-1], self.edges[1:]).ravel()
        self.weights = _RULE.node_weights(self.edges[:-1], self.edges[1:]).ravel() * 2 / np.pi
        self.moments = self.nodes * self.density(self.nodes)
        # Past either end s is a power of ω, and that part of ∫ s/ω is added in closed form.
        self.below = _power_tail(self.density, lowest, 0.5, peak, "vanish as ω → 0")
        self.above = _power_tail(self.density, min(highest, edges[-1]), 2.0, peak, "decay as ω → ∞")
        self.static = float(self.weights @ (self.moments / self.nodes**2)) + self.below + self.above
        self._cell_edges = _cell_edges(self.edges)
        self._far_fields: dict[int, tuple[slice, Array]] = {}

    def real_part(self, omega: Array) -> Array:
        """Return Re ŝ(−iω) for a one-dimensional array of ω > 0."""
        # Taking ω s(ω) from the numerator removes the pole. Its principal value is added back exactly.
        density, real = self.density(omega), np.empty(len(omega))
        cells = np.searchsorted(self._cell_edges, omega) - 1
        for cell in np.unique(cells):
            here = cells == cell
            real[here] = self._sum_over_nodes(int(cell), omega[here], omega[here] * density[here])
        low, high = self.edges[[0, -1]]
        ends = np.abs(safe_divide((high - omega) * (low + omega), (high + omega) * (low - omega), 1))
        tails = self.above * (omega < high) + self.below * (omega < low)
        real += density * np.log(np.maximum(ends, _TINY)) / np.pi + tails
        return real + self.tail.real_part(omega) if self.tail else real

    def _sum_over_nodes(self, cell: int, omega: Array, moment: Array) -> Array:
        """Return Σ weight × [x s(x) − moment] / (x² − ω²) over the nodes x, for frequencies in one cell."""
        near, total = slice(None), np.zeros(len(omega))
        if 0 <= cell < len(self._cell_edges) - 1:
            near, coefficients = self._far_field(cell)
            low, high = self._cell_edges[cell : cell + 2]
            within = (2 * omega - low - high) / (high - low)
            of_moments, of_weights = np.polynomial.chebyshev.chebval(within, coefficients)
            total += of_moments - moment * of_weights
        nodes, moments, weights = self.nodes[near], self.moments[near], self.weights[near]
        for part in slices_by_cost(len(omega), len(nodes), CACHED_ELEMENTS):
            gaps = (nodes - omega[part, None]) * (nodes + omega[part, None])
            gaps[gaps == 0] = np.inf
            total[part] += ((moments - moment[part, None]) / gaps) @ weights
        return total

    def _far_field(self, cell: int) -> tuple[slice, Array]:
        """Return the nodes near a cell, and the Chebyshev series in ω of both sums over all other nodes."""
        if cell not in self._far_fields:
            low, high = self._cell_edges[cell : cell + 2]
            near = slice(*np.searchsorted(self.nodes, [2 * low - high, 2 * high - low]))
            nodes, moments, weights = np.delete([self.nodes, self.moments, self.weights], near, axis=1)

            def sums(within: Array) -> Array:
                # Distances are taken from the cell's end, since a narrow cell holds few distinct doubles.
                offsets = (within[:, None] + 1) * (high - low) / 2
                kernel = 1 / ((nodes - low - offsets) * (nodes + low + offsets))
                return np.column_stack([kernel @ (weights * moments), kernel @ weights])

            self._far_fields[cell] = near, np.polynomial.chebyshev.chebinterpolate(sums, _FAR_FIELD_DEGREE)
        return self._far_fields[cell]


def _resolved(density: Density, start: Array) -> Array:
    """Return edges that refine `start`, to the closest tolerance that a modest number of panels reaches."""
    for tolerance in _TOLERANCES:
        edges = resolve(density, start, _RULE, tolerance)
        if len(edges) <= len(start) + _MODEST_PANELS:
            break
    return edges


def _refuse_if_unresolved(density: Density, edges: Array, added: int) -> None:
    """Raise if the bisection has `added` too many panels, or has given up on some that matter to ŝ(0)."""
    lower, upper = edges[:-1], edges[1:]
    relative_widths = (upper - lower) / (upper + lower)
    means, errors = _RULE.integrate(density(_RULE.nodes(lower, upper)))
    shares, errors = means * relative_widths, errors * relative_widths
    if added > _MOST_PANELS or errors.sum() > _LARGEST_ERROR * shares.sum():
        place = np.median(edges) if added > _MOST_PANELS else lower[errors.argmax()]
        raise ImproperSpectrum(
            f"it varies too finely to be integrated, around ω = {place:.3g}. Smooth it there, or sample it "
            "and use kind: table"
        )


def _cell_edges(edges: Array) -> Array:
    """Return the edges of the cells in which the sum over distant nodes is one polynomial in ω.

    No cell is wider than half of its frequency, or all the nodes below it would count as near.
    """
    if len(edges) < _FEWEST_PANELS_FOR_CELLS:
        return np.empty(0)
    steps = np.arange((np.log(edges[-1] / edges[0]) + _DECADES * np.log(10)) / np.log(1.5))
    return np.union1d(edges[::_CELL], edges[0] * 1.5**steps)


def _edges_without_fringes(
    tail: OscillatingTail, octaves: Array, samples: Array, values: Array
) -> Array | None:
    """Return panels that resolve s less its fringes, or None if the filter does not separate the two."""
    octaves = octaves[octaves * tail.longest < _LAST_PHASE]
    # Another sampling gives other values if the delays drift, or if the tail has a jump or a narrow peak.
    finer = replace(tail, longest=1.37 * tail.longest + tail.shortest)

    def samplings_agree(omega: Array) -> bool:
        gaps = np.abs(tail.without_fringes(omega) - finer.without_fringes(omega)) * significance(omega)
        return bool(gaps.max() <= _FILTER_ERROR * values.max())

    def significance(omega: Array) -> Array:
        """Discount the far tail, where the rounding of the phase ωτ is noise that no panel can follow."""
        return 1 / (1 + omega * tail.longest / _CLEAN_PHASE)

    if not samplings_agree(_RULE.nodes(octaves[:-1], octaves[1:])):
        return None
    # Where the samples lie over a radian apart, their peaks are an accident of the sampling.
    is_followed = (np.gradient(samples) * tail.longest < 1) & (samples < octaves[-2])
    start = np.union1d(octaves, _around_narrow_peaks(samples[is_followed], values[is_followed]))
    edges = _resolved(lambda omega: tail.without_fringes(omega) * significance(omega), start)
    return edges if len(edges) <= len(start) + _MOST_PANELS and samplings_agree(edges) else None


def _checked_values(density: Density, samples: Array) -> Array:
    """Return s at the sampled frequencies, or raise ImproperSpectrum if it is no spectral density."""
    with np.errstate(all="ignore"):
        values = np.asarray(density(samples), float)
    finite = np.isfinite(values)
    peak = values[finite].max(initial=0.0)
    if peak <= 0:
        raise ImproperSpectrum("it is nowhere positive")
    # Overflow far out in a tail that has already vanished does no harm.
    bordering = finite & ~(np.roll(finite, 1) & np.roll(finite, -1))
    if (harmful := bordering & (values > _HARMLESS_OVERFLOW * peak)).any():
        raise ImproperSpectrum(f"it is not finite {_where(samples, int(harmful.argmax()))}")
    values = np.where(finite, values, 0.0)
    is_negative = values < -_NEGATIVE * peak
    if is_negative.any():
        raise ImproperSpectrum(f"it is negative {_where(samples, int(is_negative.argmax()))}")
    return values


def _where(samples: Array, index: int) -> str:
    """Say where the sample at this index lies, for an error message."""
    if index < 2:
        return "as ω → 0"
    return "as ω → ∞" if index > len(samples) - 3 else f"at ω = {samples[index]:.4g}"


def _around_narrow_peaks(samples: Array, values: Array) -> Array:
    """Return edges that close in on each peak that the nodes of an octave could step over.

    The crests of an oscillation need none. They bend no more than a cosine whose period is their distance.
    """
    middle = values[1:-1]
    is_peak = (middle > values[:-2]) & (middle >= values[2:]) & (middle > _UNDERFLOW * values.max())
    peaks = 1 + np.flatnonzero(is_peak)
    gaps = np.diff(np.concatenate([[-np.inf], peaks, [np.inf]]))
    of_a_cosine = (2 * np.pi / np.maximum(gaps[:-1], gaps[1:])) ** 2
    bend = 2 - (values[peaks - 1] + values[peaks + 1]) / values[peaks]
    centres = samples[peaks[bend > _NARROW_BEND + 2 * of_a_cosine]][:_MOST_PEAKS]
    steps = _FINEST_STEP * 3.0 ** np.arange(6)
    return np.outer(centres, 1 + np.concatenate([[0], steps, -steps])).ravel()


def _power_tail(density: Density, end: float, step: float, peak: float, duty: str) -> float:
    """Return the part of ŝ(0) from beyond `end`, where s is a power of ω.

    The `step` is 2 for the upper end and ½ for the lower. `duty` says in an error what s fails to do.
    """
    inner, outer = density(np.array([end / step, end]))
    if not outer > _NEGLIGIBLE_TAIL * peak:
        return 0.0
    power = np.log2(inner / outer)
    if not power > _LEAST_POWER:
        raise ImproperSpectrum(f"it must {duty}")
    return float(2 / np.pi * outer / power)
