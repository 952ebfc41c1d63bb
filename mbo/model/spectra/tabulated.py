"""A tabulated spectral density: straight lines between the rows, from the origin, zero past the end."""

from functools import cached_property, lru_cache

import numpy as np

from mbo.model.spectra.spectrum import Spectrum
from mbo.numerics.arrays import Array, slices_by_cost

_FAR_FIELD_DEGREE = 19


class Rows:
    """The rows of a table, with the Kramers–Kronig transform of their interpolant in closed form."""

    def __init__(self, frequencies: Array, values: Array) -> None:
        positive = frequencies > 0
        self.edges = np.concatenate([[0.0], frequencies[positive]])
        self.values = np.concatenate([[0.0], values[positive]])
        self.knots = self.edges[1:]
        self.bends = np.diff(np.diff(self.values) / np.diff(self.edges), append=0.0)
        self.scale = float(self.edges[max(1, int(self.values.argmax()))])
        self.landmarks = np.append(self.knots[::8], self.knots[-1])
        self.static = float((self._bend_sum(np.zeros(1), slice(None)) + self._end_jump(np.zeros(1)))[0])

    @staticmethod
    def of(frequencies: Array, values: Array) -> "Rows":
        """The same object for the same rows, so that their transform is prepared once."""
        return _known(Rows(frequencies, values))

    def __hash__(self) -> int:
        return hash((self.edges.tobytes(), self.values.tobytes()))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Rows) and np.array_equal(
            [self.edges, self.values], [other.edges, other.values]
        )

    def real_part(self, omega: Array) -> Array:
        """Re ŝ(−iω) at ascending ω."""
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
        """For each stretch of ω, its nearby rows and one polynomial for all others: √rows work a point."""
        cells = []
        for low, high in zip(self._cell_edges, self._cell_edges[1:]):
            first, last = np.searchsorted(self.knots, [2 * low - high, 2 * high - low])

            def far(omega: Array, first: int = first, last: int = last) -> Array:
                return self._bend_sum(omega, slice(first)) + self._bend_sum(omega, slice(last, None))

            polynomial = np.polynomial.Chebyshev.interpolate(far, _FAR_FIELD_DEGREE, (low, high))
            cells.append((slice(first, last), polynomial))
        return cells

    def _bend_sum(self, omega: Array, rows: slice) -> Array:
        """(1/π) Σ bend × [(x − ω) ln|x − ω| + (x + ω) ln(x + ω)] over the rows x, free of cancellation."""
        x, total = self.knots[rows], np.empty(len(omega))
        for part in slices_by_cost(len(omega), len(x), 1 << 16):
            at = omega[part, None]
            gap = np.maximum(np.abs(x - at), 1e-17 * x)
            kernel = x * np.log(gap * (x + at) / self.scale**2) + at * np.log1p(2 * np.minimum(x, at) / gap)
            total[part] = kernel @ self.bends[rows]
        return total / np.pi

    def _end_jump(self, omega: Array) -> Array:
        end = self.knots[-1]
        gap = np.maximum(np.abs(end - omega), 1e-17 * end)
        return self.values[-1] * (np.log(gap * (end + omega) / self.scale**2) + 2) / np.pi


@lru_cache(maxsize=32)
def _known(rows: Rows) -> Rows:
    return rows


class Table(Spectrum):
    # No smooth fit follows the kinks or the noise of a table, so it warns late but aims high.
    tolerance = 1e-3
    aim = 1e-6

    rows: Rows

    def spectral_density(self, omega: Array) -> Array:
        return np.asarray(np.interp(omega, self.rows.edges, self.rows.values, right=0.0))

    def dispersion(self) -> Rows:
        return self.rows

    def kinks(self) -> Array:
        return self.rows.knots
