"""A system whose V is a band, after any reordering of its modes. Nothing here grows as modes²."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mbo.model.system import DenseSystem, LocalMatrix, System
from mbo.numerics import bands
from mbo.numerics.arrays import Array, safe_divide

_LOOSE_FREQUENCY = 0.8137  # over the highest site frequency. Any would do, and this one is never round


@dataclass(frozen=True, eq=False)
class BandedSystem(System):
    band: Array  # V between the modes at `place` and `place` + offset: (place, offset)
    order: Array  # the mode at each place

    @cached_property
    def places(self) -> Array:
        return np.argsort(self.order)

    @property
    def diagonal(self) -> Array:
        return self.band[..., self.places, 0]

    def dense(self) -> DenseSystem:
        return self._dense

    @cached_property
    def _dense(self) -> DenseSystem:
        return DenseSystem(
            self.frequencies, bands.to_matrix(self.band)[..., self.places[:, None], self.places]
        )

    def times(self, vectors: Array) -> Array:
        return bands.product(self.band, vectors[..., self.order, :])[..., self.places, :]

    def stiffened(self, added: LocalMatrix) -> "BandedSystem":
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
        frequency = _LOOSE_FREQUENCY * self.site_frequencies.max(axis=-1, keepdims=True)
        stiffness = frequency**2 / self.frequencies[..., self.order]
        oscillators = stiffness[..., None] * np.eye(1, self.band.shape[-1])
        return replace(self, band=np.where(is_loose[..., None], oscillators, self.band))

    def is_stable(self, softening: LocalMatrix, margin: float) -> Array:
        scaled = self._scaled_band(softening)[0]
        found = [bands.exceeds(own, -margin) for own in scaled.reshape(-1, *scaled.shape[-2:])]
        return np.reshape(found, scaled.shape[:-2])

    def null_space(self, softening: LocalMatrix, margin: float) -> Array | None:
        (scaled, scale), found = self._scaled_band(softening), {}
        for point in np.ndindex(scaled.shape[:-2]):
            if not bands.exceeds(scaled[point], margin) and bands.exceeds(scaled[point], -margin):
                found[point] = bands.null_space(scaled[point], margin)
        if not (count := max((own.shape[1] for own in found.values()), default=0)):
            return None
        null = np.zeros((*scaled.shape[:-1], count))
        for point, own in found.items():
            null[point][:, : own.shape[1]] = own
        return np.asarray((scale[..., None] * null)[..., self.places, :])

    def nullity(self, softening: LocalMatrix, margin: float) -> Array:
        """Count the motions of `null_space` at each point. A long diluted band has too many to store."""
        scaled = self._scaled_band(softening)[0]
        counts = np.zeros(scaled.shape[:-2], int)
        for point in np.ndindex(counts.shape):
            if not bands.exceeds(scaled[point], margin) and bands.exceeds(scaled[point], -margin):
                counts[point] = bands.nullity(scaled[point], margin)
        return counts

    def softest_direction(self, softening: LocalMatrix) -> Array:
        scaled, scale = self._scaled_band(softening)
        found = [bands.lowest_vector(own) for own in scaled.reshape(-1, *scaled.shape[-2:])]
        return np.asarray((np.reshape(found, scaled.shape[:-1]) * scale)[..., self.places])

    def replace_unstable_points(self, stable: Array, softening: LocalMatrix) -> System:
        harmless = np.zeros((*self.frequencies.shape, self.band.shape[-1]))
        harmless[..., 0] = self.frequencies[..., self.order]
        harmless[..., :-1, 1:2] = 1e-3 * self.frequencies.min()  # bonds keep the fast path of a chain
        stand_in = replace(self, band=harmless).stiffened(softening)
        band = np.pad(
            self.band, [(0, 0)] * (self.band.ndim - 1) + [(0, stand_in.band.shape[-1] - self.band.shape[-1])]
        )
        return replace(self, band=np.where(stable[..., None, None], band, stand_in.band))

    def _scaled_band(self, softening: LocalMatrix) -> tuple[Array, Array]:
        """With a unit diagonal, soft and stiff modes are judged alike."""
        scale = safe_divide(1.0, np.sqrt(np.abs(self.band[..., 0])), 1.0)
        return bands.scaled(self.stiffened(-softening).band, scale), scale
