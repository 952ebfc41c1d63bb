"""A bath, as the system feels it: a self-energy Σ(ω) = ∫₀^∞ e^(iωt) φ(t) dt, and a temperature.

φ is the response of Eq. (20), and Im Σ is the spectral density Φ of Eq. (33).
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from mbo.model.exponentials import Decomposition
from mbo.model.spectra.spectrum import Spectrum
from mbo.numerics.arrays import Array, diagonal, outer, safe_divide

Rearrangement = Callable[[Array, int], Array]  # takes an array, and the number of its axes after the batch


@dataclass(frozen=True)
class CorrelationPart:
    """One coupling matrix, with the axes (site, site2), times scalar sums of exponentials."""

    coupling: Array
    decomposition: Decomposition


@dataclass(frozen=True, eq=False, kw_only=True)
class Bath(ABC):
    """A bath. A *site* is one of the quadratures that it touches."""

    support: Array  # ascending quadratures, from 0: u is Q_u, and n + u is P_u
    temperature: Array
    counterterm: bool = False  # whether H_S has Σ(0) added to it
    exponentials: tuple[CorrelationPart, ...] = ()  # c(t) is their sum, as in Eq. (36). EOM and DIF need them

    @abstractmethod
    def self_energy(self, omega: Array) -> Array:
        """Σ(ω) for ω > 0 with the last axis (node). The result has the axes (node, site, site2)."""

    @abstractmethod
    def static_self_energy(self) -> Array:
        """Σ(0), by which the bath softens V."""

    def static_precision(self) -> float:
        """Of Σ(0). A stiffness below this share counts as none."""
        return 1e-13

    def softening(self) -> tuple[Array, float]:
        """The Σ(0) by which stability is judged, and the share of a stiffness that may be negative."""
        return self.static_self_energy(), self.static_precision()

    def friction(self) -> Array:
        """Γ, if Σ has a part iωΓ with no memory."""
        return np.zeros((len(self.support),) * 2)

    def markovian_drift(self) -> Array:
        """Return the rates Γ (..., site, site2) that the bath adds directly to the motion, as ẋ = … + Γx."""
        return np.zeros((len(self.support),) * 2)

    def markovian_diffusion(self) -> Array:
        """Return the rates D (..., site, site2) at which the bath adds directly to the covariance."""
        return np.zeros((len(self.support),) * 2)

    def touch(self) -> Array:
        """As `reach`, for each point of the batch."""
        return self.reach()

    def landmarks(self) -> Array:
        """Frequencies (..., count) between which Σ has no feature that a quadrature could step over."""
        return np.empty(0)

    def kinks(self) -> Array:
        """The frequencies at which Σ is not smooth."""
        return np.empty(0)

    def band_edges(self) -> Array:
        """The frequencies at which Σ has a root singularity."""
        return np.empty(0)

    def reach(self) -> Array:
        """A matrix ≥ 0, of unit size and without a batch, whose range holds that of Σ."""
        return np.eye(len(self.support))

    @property
    def batch_shape(self) -> tuple[int, ...]:
        """Of Σ. A bath whose Σ has a batch overrides this and `rearranged`."""
        return ()

    def rearranged(self, change: Rearrangement) -> Self:
        """The same bath with `change` applied to the batch axes of all that Σ depends on."""
        return self


@dataclass(frozen=True, eq=False, kw_only=True)
class ScalarBath(Bath):
    """Σ(ω) = η ŝ(−iω), as in the paper's Eq. (43)."""

    coupling: Array  # η, with the axes (site, site2)
    spectrum: Spectrum

    def self_energy(self, omega: Array) -> Array:
        response = self.spectrum.along_frequency().response(omega)
        return response[..., None, None] * self.coupling[..., None, :, :]

    def static_self_energy(self) -> Array:
        return self.coupling * self.spectrum.static_response()[..., None, None]

    def friction(self) -> Array:
        friction = self.spectrum.friction()
        return self.coupling * friction[..., None, None] if friction.any() else super().friction()

    def touch(self) -> Array:
        acting = self.static_self_energy() + self.friction()
        return acting * safe_divide(1.0, diagonal(acting).max(axis=-1))[..., None, None]

    def landmarks(self) -> Array:
        return self.spectrum.landmarks()

    def kinks(self) -> Array:
        return self.spectrum.kinks()

    def reach(self) -> Array:
        return _summed_at_unit_size(self.coupling)

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes(self.coupling.shape[:-2], self.spectrum.batch_shape)

    def rearranged(self, change: Rearrangement) -> Self:
        spectrum = self.spectrum.rearranged(lambda values: change(values, 0))
        return replace(self, coupling=change(self.coupling, 2), spectrum=spectrum)

    def decomposed(self, decomposition: Decomposition) -> Self:
        decomposition = replace(decomposition, friction=self.spectrum.friction())
        return replace(self, exponentials=(CorrelationPart(self.coupling, decomposition),))

    @property
    def is_fitted(self) -> bool:
        return any(term.poles() is None for _, term in self.spectrum.terms())


def _summed_at_unit_size(batch: Array) -> Array:
    strength = diagonal(batch).max(axis=-1)[..., None, None]
    return np.asarray((batch * safe_divide(1.0, strength)).reshape(-1, *batch.shape[-2:]).sum(axis=0))


def range_of(matrices: list[Array]) -> Array:
    """An orthonormal basis, of one column at least, for the ranges of batches of matrices η ≥ 0."""
    total = np.asarray(sum(map(_summed_at_unit_size, matrices)))
    used = np.flatnonzero(total.diagonal() > 0)
    if not len(used):
        return np.eye(len(total), 1)
    root = np.sqrt(total.diagonal()[used])
    weights, directions = np.linalg.eigh(total[np.ix_(used, used)] / outer(root, root))
    present = weights > 1e-14 * weights[-1]
    basis = np.zeros((len(total), present.sum()))
    basis[used] = (
        np.eye(len(used)) if present.all() else np.linalg.qr(root[:, None] * directions[:, present])[0]
    )
    return basis
