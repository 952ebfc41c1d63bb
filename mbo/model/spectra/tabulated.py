"""A tabulated spectral density. It runs straight from the origin through the rows, and is 0 past the last.

Such a function is a sum of ramps, one for each *bend*, or change of slope, and a step at its end. Each has
a Kramers–Kronig transform in closed form.
"""

from functools import cached_property, lru_cache

import numpy as np

from mbo.model.spectra.spectrum import Spectrum
from mbo.numerics.arrays import CACHED_ELEMENTS, Array, slices_by_cost

_FAR_FIELD_DEGREE = 19  # for rows at least a cell's width away, the error is about 5.8 to the power −20
_ROWS_PER_LANDMARK = 8  # few enough that a panel's nodes see each row
_LEAST_GAP = 1e-17  # of a row's frequency: below rounding, but it keeps the logarithm finite on the row


class Rows:
    """The rows of a table, with the Kramers–Kronig transform of their interpolant in closed form."""

    def __init__(self, frequencies: Array, values: Array) -> None:
        positive = frequencies > 0
        self.edges = np.concatenate([[0.0], frequencies[positive]])
        self.values = np.concatenate([[0.0], values[positive]])
        self._content = self.edges.tobytes(), self.values.tobytes()
        self.knots = self.edges[1:]
        self.bends = np.diff(np.diff(self.values) / np.diff(self.edges), append=0.0)
        self.scale = float(self.edges[max(1, int(self.values.argmax()))])
        self.landmarks = np.append(self.knots[::_ROWS_PER_LANDMARK], self.knots[-1])
        self.static = float((self._bend_sum(np.zeros(1), slice(None)) + self._end_jump(np.zeros(1)))[0])

    @staticmethod
    def of(frequencies: Array, values: Array) -> "Rows":
        """Return the same object for the same rows, so that their transform is prepared once."""
        return _known(Rows(frequencies, values))

    def __hash__(self) -> int:
        return hash(self._content)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Rows) and self._content == other._content

    def real_part(self, omega: Array) -> Array:
        """Return Re ŝ(−iω) for a one-dimensional array of ascending ω."""
        real = self._end_jump(omega)
        starts = np.searchsorted(omega, self._cell_edges)
        for start, stop, (near, far) in zip(starts, starts[1:], self._cells):
            if stop > start:
                real[start:stop] += self._bend_sum(omega[start:stop], near) + far(omega[start:stop])
        real[starts[-1] :] += self._bend_sum(omega[starts[-1] :], slice(None))
        return real

    @cached_property
    def _cell_edges(self) -> Array:
        return np.unique(np.append(self.edges[:: int(np.sqrt(len(self.edges)))], self.edges[-1]))

    @cached_property
    def _cells(self) -> list[tuple[slice, np.polynomial.Chebyshev]]:
        """Each stretch of ω, as its nearby rows and one polynomial for the others, so a point costs √rows."""
        cells = []
        for low, high in zip(self._cell_edges, self._cell_edges[1:]):
            first, last = np.searchsorted(self.knots, [2 * low - high, 2 * high - low])

            def far(omega: Array, first: int = first, last: int = last) -> Array:
                return self._bend_sum(omega, slice(first)) + self._bend_sum(omega, slice(last, None))

            polynomial = np.polynomial.Chebyshev.interpolate(far, _FAR_FIELD_DEGREE, (low, high))
            cells.append((slice(first, last), polynomial))
        return cells

    def _bend_sum(self, omega: Array, rows: slice) -> Array:
        """Return (1/π) Σ bend × [(x − ω) ln|x − ω| + (x + ω) ln(x + ω)] over rows x, without cancellation."""
        x, total = self.knots[rows], np.empty(len(omega))
        for part in slices_by_cost(len(omega), len(x), CACHED_ELEMENTS):
            at = omega[part, None]
            gap = np.maximum(np.abs(x - at), _LEAST_GAP * x)
            kernel = x * np.log(gap * (x + at) / self.scale**2) + at * np.log1p(2 * np.minimum(x, at) / gap)
            total[part] = kernel @ self.bends[rows]
        return total / np.pi

    def _end_jump(self, omega: Array) -> Array:
        """Return the transform of the step by which s falls to 0 after the last row."""
        end = self.knots[-1]
        gap = np.maximum(np.abs(end - omega), _LEAST_GAP * end)
        return self.values[-1] * (np.log(gap * (end + omega) / self.scale**2) + 2) / np.pi


@lru_cache(maxsize=32)
def _known(rows: Rows) -> Rows:
    return rows


class Table(Spectrum):
    """A spectrum that interpolates the rows of a table."""

    # No smooth fit follows the kinks or the noise of a table, so it warns late but aims high.
    tolerance, aim = 1e-3, 1e-6

    rows: Rows

    def spectral_density(self, omega: Array) -> Array:
        """Return s(ω) by linear interpolation."""
        return np.asarray(np.interp(omega, self.rows.edges, self.rows.values, right=0.0))

    def dispersion(self) -> Rows:
        """Return the rows, which know their own Kramers–Kronig transform."""
        return self.rows

    def kinks(self) -> Array:
        """Return the rows' frequencies."""
        return self.rows.knots
