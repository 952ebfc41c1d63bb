"""A system whose V is a band, after a reordering of its modes. Only `dense` costs as much as modes².

A *free motion* is a zero mode, which no spring holds. A model is *mechanical* if H_S = ½ PᵀΩP + ½ QᵀVQ with a
diagonal Ω, and its baths couple only to Q.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mbo.errors import ModelError
from mbo.model.free_motions import STAND_IN_FREQUENCY
from mbo.model.hamiltonian import LocalMatrix
from mbo.model.system import DenseSystem, System
from mbo.model.validation import require_real, require_shape
from mbo.numerics import bands
from mbo.numerics.arrays import Array, safe_divide

_STAND_IN_BOND = 1e-3  # of the lowest Ω: too weak to unsettle a stand-in, but it keeps a chain a chain


@dataclass(frozen=True, eq=False)
class BandedSystem(System):
    """A mechanical Hamiltonian whose potential V is stored as a symmetric band.

    Attributes
    ----------
    band : (..., place, offset)
        The element of V between the modes at `place` and at `place + offset`.
    order : (place)
        The mode at each place. All other arrays, Ω among them, keep the modes' own order.
    """

    band: Array
    order: Array

    def check(self) -> None:
        """Raise a ModelError unless Ω is positive, the band is real, and `order` lists each mode once."""
        super().check()
        require_real("The band of V", self.band)
        require_shape("The band of V", self.band, self.modes, *self.band.shape[-1:])
        if not np.array_equal(np.sort(self.order), np.arange(self.modes)):
            raise ModelError(f"The band's order is no permutation. List each of 0 to {self.modes - 1} once.")

    @cached_property
    def places(self) -> Array:
        """The place of each mode in the band, which inverts `order`."""
        return np.argsort(self.order)

    @property
    def diagonal(self) -> Array:
        """The elements V_uu, with the axes (..., mode)."""
        return self.band[..., self.places, 0]

    def dense(self) -> DenseSystem:
        """Return the same system with V in full."""
        return self._dense

    @cached_property
    def _dense(self) -> DenseSystem:
        potential = bands.to_matrix(self.band)[..., self.places[:, None], self.places]
        return DenseSystem(self.frequencies, potential)

    def times(self, vectors: Array) -> Array:
        """Multiply the columns of `vectors` (..., mode, column) by V."""
        return bands.product(self.band, vectors[..., self.order, :])[..., self.places, :]

    def stiffened(self, added: LocalMatrix) -> "BandedSystem":
        """Return the system with a matrix added to V. The band widens if it must."""
        places = self.places[added.support]
        is_used = added.matrix.reshape(-1, *added.matrix.shape[-2:]).any(axis=0)
        first, second = np.nonzero(is_used & (places[:, None] <= places))
        offsets = places[second] - places[first]
        batch = np.broadcast_shapes(self.band.shape[:-2], added.matrix.shape[:-2])
        width = max(self.band.shape[-1], offsets.max(initial=0) + 1)
        band = np.zeros((*batch, self.modes, width), np.result_type(float, added.matrix))
        band[..., : self.band.shape[-1]] = self.band
        band[..., places[first], offsets] += added.matrix[..., first, second]
        return replace(self, band=band)

    def without_loose_parts(self, support: Array) -> "BandedSystem":
        """Replace the modes that no path of bonds joins to `support` by uncoupled, identical oscillators.

        The Green function on `support` stays the same. It loses the free motions of the loose parts, and
        their many dark modes become one, which a quadrature has to find only once.
        """
        if self.band.shape[-1] > 1 and self.band[..., :-1, 1].all():  # each place is bound to the next
            return self
        is_loose = np.empty(self.band.shape[:-1], bool)
        for point in np.ndindex(self.band.shape[:-2]):
            labels = bands.components(self.band[point])
            is_loose[point] = ~np.isin(labels, labels[self.places[support]])
        if not is_loose.any():
            return self
        frequency = STAND_IN_FREQUENCY * self.site_frequencies.max(axis=-1, keepdims=True)
        stiffness = frequency**2 / self.frequencies[..., self.order]
        oscillators = stiffness[..., None] * np.eye(1, self.band.shape[-1])
        return replace(self, band=np.where(is_loose[..., None], oscillators, self.band))

    def is_stiff(self, softening: LocalMatrix, margin: float) -> bool:
        """Tell whether V − softening is positive definite beyond the margin at all points."""
        scaled = self._scaled_band(softening)[0]
        return all(bands.exceeds(band, margin) for band in scaled.reshape(-1, *scaled.shape[-2:]))

    def is_stable(self, softening: LocalMatrix, margin: float) -> Array:
        """Tell whether V − softening is positive semi-definite, from a banded Cholesky factor."""
        scaled = self._scaled_band(softening)[0]
        is_stable = [bands.exceeds(band, -margin) for band in scaled.reshape(-1, *scaled.shape[-2:])]
        return np.reshape(is_stable, scaled.shape[:-2])

    def null_space(self, softening: LocalMatrix, margin: float) -> Array | None:
        """Return the null space of V − softening, as `System.null_space` describes."""
        scaled, scale = self._scaled_band(softening)
        bases = {point: bands.null_space(scaled[point], margin) for point in _singular_points(scaled, margin)}
        count = max((basis.shape[1] for basis in bases.values()), default=0)
        if not count:
            return None
        null = np.zeros((*scaled.shape[:-1], count))
        for point, basis in bases.items():
            null[point][:, : basis.shape[1]] = basis
        return np.asarray((scale[..., None] * null)[..., self.places, :])

    def nullity(self, softening: LocalMatrix, margin: float) -> Array:
        """Count the motions of `null_space` at each point. A long diluted band has too many to store."""
        scaled = self._scaled_band(softening)[0]
        counts = np.zeros(scaled.shape[:-2], int)
        for point in _singular_points(scaled, margin):
            counts[point] = bands.nullity(scaled[point], margin)
        return counts

    def softest_direction(self, softening: LocalMatrix) -> Array:
        """Return the softest direction (..., mode) of V − softening, with any length."""
        scaled, scale = self._scaled_band(softening)
        vectors = [bands.lowest_vector(band) for band in scaled.reshape(-1, *scaled.shape[-2:])]
        return np.asarray((np.reshape(vectors, scaled.shape[:-1]) * scale)[..., self.places])

    def replace_unstable_points(self, stable: Array, softening: LocalMatrix) -> System:
        """Put a weakly bound chain at the points that are not `stable`."""
        chain = np.zeros((*self.frequencies.shape, self.band.shape[-1]))
        chain[..., 0] = self.frequencies[..., self.order]
        chain[..., :-1, 1:2] = _STAND_IN_BOND * self.frequencies.min()
        stand_in = replace(self, band=chain).stiffened(softening).band
        widening = [(0, 0)] * (self.band.ndim - 1) + [(0, stand_in.shape[-1] - self.band.shape[-1])]
        return replace(self, band=np.where(stable[..., None, None], np.pad(self.band, widening), stand_in))

    def _scaled_band(self, softening: LocalMatrix) -> tuple[Array, Array]:
        """Return the band of V − softening, scaled so that V has a unit diagonal, and the scale."""
        scale = safe_divide(1.0, np.sqrt(np.abs(self.band[..., 0])), 1.0)
        return bands.scaled(self.stiffened(-softening).band, scale), scale


def _singular_points(scaled: Array, margin: float) -> list[tuple[int, ...]]:
    """List the points of a batch of bands whose lowest eigenvalue is 0, within the margin."""
    soft = (point for point in np.ndindex(scaled.shape[:-2]) if not bands.exceeds(scaled[point], margin))
    return [point for point in soft if bands.exceeds(scaled[point], -margin)]
