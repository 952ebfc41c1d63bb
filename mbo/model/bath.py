"""A bath as the system feels it: a self-energy Σ(ω) = ∫₀^∞ e^(iωt) φ(t) dt, and a temperature.

Here φ(t) = i⟨[F(t), F(0)]⟩ is the response of the bath's forces, the paper's Eq. (20). The spectral density
of Eq. (33) is Φ(ω) = Im Σ(ω). All of Σ, Φ, ω and the temperature are energies.

Equation numbers are those of the paper by Tong and others that docs/method.md cites.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from mbo.errors import ModelError
from mbo.model.exponentials import Decomposition
from mbo.model.hamiltonian import MARGINAL_STIFFNESS
from mbo.model.spectra.spectrum import Spectrum
from mbo.model.validation import require_real, require_real_symmetric, require_support
from mbo.numerics.arrays import Array, broadcast_shapes, diagonal, outer, safe_divide

# A rearrangement changes the batch axes of an array. It is also told how many axes follow the batch.
Rearrangement = Callable[[Array, int], Array]

LEAST_WEIGHT = 1e-14  # An eigenvalue of a coupling below this share of the largest is a rounded zero.
# Once a coupling is scaled to a unit diagonal, each of its eigenvalues exceeds its determinant over Euler's
# number. So with at least this determinant, they are all far above rounding.
_LEAST_DETERMINANT = 1e-10


@dataclass(frozen=True)
class CorrelationPart:
    """One term of a bath's correlation function: a coupling (..., site, site2) times sums of exponentials."""

    coupling: Array
    decomposition: Decomposition


@dataclass(frozen=True, eq=False, kw_only=True)
class Bath(ABC):
    """The interface of every bath. A new kind needs only `self_energy` and `static_self_energy`.

    A *site* is one of the quadratures that the bath touches. Since Σ is a matrix between the sites, the bath
    can couple to any linear combination of them.

    Attributes
    ----------
    support : (site)
        The ascending indices of the sites. The index u is Q_u, and n + u is P_u, with u counted from 0.
    temperature : (...)
        The temperature, as an energy.
    counterterm : bool
        Whether `counterterm_matrix` is added to the system's Hamiltonian, so that it is not softened.
    exponentials : tuple
        The parts whose sum is the correlation function, as in Eq. (36). They are empty until the bath has
        been decomposed, and only the methods that work in time need them.
    """

    support: Array
    temperature: Array
    counterterm: bool = False
    exponentials: tuple[CorrelationPart, ...] = ()

    def check(self, name: str, modes: int) -> None:
        """Raise a ModelError that calls the bath `name`, unless it can act on a system of so many modes."""
        require_support(f"The support of {name}", self.support, modes)
        require_real(f"The temperature of {name}", self.temperature)
        self._check_coupling(name)

    def _check_coupling(self, name: str) -> None:
        require_real_symmetric(f"Σ(0) of {name}", self.static_self_energy(), len(self.support))

    @abstractmethod
    def self_energy(self, omega: Array) -> Array:
        """Return the retarded self-energy Σ(ω).

        Parameters
        ----------
        omega : (..., node)
            Frequencies above 0.

        Returns
        -------
        (..., node, site, site2)
            Complex symmetric matrices, whose imaginary part is the spectral density Φ(ω) ≥ 0.
        """

    @abstractmethod
    def static_self_energy(self) -> Array:
        """Return Σ(0), by which the bath softens the system, with the axes (..., site, site2)."""

    def counterterm_matrix(self) -> Array:
        """Return what the bath adds to the system's Hamiltonian, Σ(0) or zero, as (..., site, site2)."""
        return self.static_self_energy() if self.counterterm else np.zeros((len(self.support),) * 2)

    def net_softening(self) -> Array:
        """Return Σ(0) less the counter-term, with the axes (..., site, site2)."""
        return np.zeros((len(self.support),) * 2) if self.counterterm else self.static_self_energy()

    def static_precision(self) -> float:
        """Return the relative precision of Σ(0). A stiffness below this share counts as none."""
        return MARGINAL_STIFFNESS

    def softening(self) -> tuple[Array, float]:
        """Return the `net_softening` that decides stability, and the share of a stiffness that may be < 0."""
        return self.net_softening(), self.static_precision()

    def friction(self) -> Array:
        """Return the matrix Γ (..., site, site2) in the part iωΓ of Σ, which has no memory."""
        return np.zeros((len(self.support),) * 2)

    def markovian_drift(self) -> Array:
        """Return the matrix Γ (..., site, site2) by which a loss channel adds Γx to dx/dt, an energy."""
        return np.zeros((len(self.support),) * 2)

    def markovian_diffusion(self) -> Array:
        """Return the matrix D (..., site, site2) that a loss channel adds to dW/dt, an energy."""
        return np.zeros((len(self.support),) * 2)

    def touch(self) -> Array:
        """Return, for each point of the batch, a matrix ≥ 0 of unit size whose range holds that of Σ."""
        return self.reach()

    def landmarks(self) -> Array:
        """Return frequencies (..., count) between which Σ has no feature that a quadrature could miss."""
        return np.empty(0)

    def kinks(self) -> Array:
        """Return the frequencies at which the slope of Σ jumps."""
        return np.empty(0)

    def band_edges(self) -> Array:
        """Return the frequencies at which Σ has a square-root singularity."""
        return np.empty(0)

    def reach(self) -> Array:
        """Return one matrix ≥ 0 of unit size whose range holds that of Σ at all points of the batch."""
        return np.eye(len(self.support))

    @property
    def reaches_every_site(self) -> bool:
        """Tell whether Σ is known to have full rank, without a look at the eigenvalues of `reach`."""
        return False

    @property
    def batch_shape(self) -> tuple[int, ...]:
        """The batch shape of Σ. A bath whose Σ has a batch overrides this and `rearranged`."""
        return ()

    def rearranged(self, change: Rearrangement) -> Self:
        """Return the same bath with `change` applied to the batch axes of all that Σ depends on."""
        return self

    def switched(self, switch: Array) -> Self:
        """Return the bath with its coupling Hamiltonian times λ = `switch` (...), so that Σ goes as λ²."""
        if (switch == 1).all():
            return self
        weight = switch[..., None, None] ** 2
        parts = tuple(replace(part, coupling=part.coupling * weight) for part in self.exponentials)
        return replace(self._with_strength(switch**2), exponentials=parts)

    def _with_strength(self, factor: Array) -> Self:
        """Return the bath with Σ times a factor (...). A kind of bath that can be switched overrides this."""
        raise ModelError(f"A bath of the kind {type(self).__name__} cannot be switched. Remove its switch.")


@dataclass(frozen=True, eq=False, kw_only=True)
class ScalarBath(Bath):
    """A bath whose self-energy is one matrix times one function, Σ(ω) = η ŝ(−iω), as in Eq. (43).

    Attributes
    ----------
    coupling : (..., site, site2)
        The real symmetric matrix η ≥ 0, which is an energy.
    spectrum : Spectrum
        The shape s(ω) = Im ŝ(−iω) of the spectral density.
    """

    coupling: Array
    spectrum: Spectrum

    def _check_coupling(self, name: str) -> None:
        require_real_symmetric(f"The coupling of {name}", self.coupling, len(self.support))

    def self_energy(self, omega: Array) -> Array:
        """Return η ŝ(−iω), with the axes (..., node, site, site2)."""
        response = self.spectrum.along_frequency().response(omega)
        return response[..., None, None] * self.coupling[..., None, :, :]

    def static_self_energy(self) -> Array:
        """Return η ŝ(0)."""
        return self.coupling * self.spectrum.static_response()[..., None, None]

    def friction(self) -> Array:
        """Return η times the part of the spectrum that has no memory."""
        friction = self.spectrum.friction()
        return self.coupling * friction[..., None, None] if friction.any() else super().friction()

    def touch(self) -> Array:
        """Return η at unit size, or zeros at the points where the bath does not act."""
        acting = self.static_self_energy() + self.friction()
        return acting * safe_divide(1.0, diagonal(acting).max(axis=-1))[..., None, None]

    def landmarks(self) -> Array:
        """Return the spectrum's landmarks."""
        return self.spectrum.landmarks()

    def kinks(self) -> Array:
        """Return the spectrum's kinks."""
        return self.spectrum.kinks()

    def reach(self) -> Array:
        """Return the sum of η over the batch, with each point at unit size."""
        return _summed_at_unit_size(self.coupling)

    @cached_property
    def regular_factor(self) -> Array | None:
        """The Cholesky factor K in η = KKᵀ, or None unless η clearly has full rank at every point.

        Most couplings do, and this shows it far sooner than their eigenvalues.
        """
        try:
            factor = np.linalg.cholesky(self.coupling)
        except np.linalg.LinAlgError:
            return None
        determinants = (diagonal(factor) ** 2 / diagonal(self.coupling)).prod(axis=-1)
        return None if np.count_nonzero(determinants < _LEAST_DETERMINANT) else factor

    @property
    def reaches_every_site(self) -> bool:
        """Tell whether η has a `regular_factor`."""
        return self.regular_factor is not None

    @property
    def batch_shape(self) -> tuple[int, ...]:
        """The batch shape of the coupling and the spectrum."""
        return broadcast_shapes(self.coupling.shape[:-2], self.spectrum.batch_shape)

    def rearranged(self, change: Rearrangement) -> Self:
        """Return the same bath with `change` applied to the batch axes of the coupling and the spectrum."""
        spectrum = self.spectrum.rearranged(lambda values: change(values, 0))
        return replace(self, coupling=change(self.coupling, 2), spectrum=spectrum)

    def _with_strength(self, factor: Array) -> Self:
        return replace(self, coupling=self.coupling * factor[..., None, None])

    def decomposed(self, decomposition: Decomposition) -> Self:
        """Return the same bath with its `exponentials`, given the decomposition of its spectrum."""
        decomposition = replace(decomposition, friction=self.spectrum.friction())
        return replace(self, exponentials=(CorrelationPart(self.coupling, decomposition),))

    @property
    def is_fitted(self) -> bool:
        """Tell whether some term of the spectrum has no exact poles, and so must be fitted."""
        return any(type(term).poles is Spectrum.poles for _, term in self.spectrum.terms())


def _summed_at_unit_size(batch: Array) -> Array:
    strength = diagonal(batch).max(axis=-1)[..., None, None]
    return np.asarray(safe_divide(batch, strength).reshape(-1, *batch.shape[-2:]).sum(axis=0))


def range_of(matrices: list[Array]) -> Array:
    """Return an orthonormal basis for the ranges of some matrices η ≥ 0, however their sizes differ.

    Parameters
    ----------
    matrices : list of (..., site, site2)
        Batches of real symmetric matrices.

    Returns
    -------
    (site, direction)
        The basis. It has one column even if all the matrices vanish.
    """
    total = np.asarray(sum(map(_summed_at_unit_size, matrices)))
    (used,) = (total.diagonal() > 0).nonzero()
    if not len(used):
        return np.eye(len(total), 1)
    root = np.sqrt(total.diagonal()[used])
    scaled = total[used[:, None], used] / outer(root, root)
    # By Gershgorin's theorem, a diagonal that outweighs the rest of each row shows the full rank at once.
    if np.abs(scaled).sum(axis=-1).max() < 2 - 2 * LEAST_WEIGHT:
        return np.eye(len(total)).take(used, 1)
    weights, directions = np.linalg.eigh(scaled)
    is_present = weights > LEAST_WEIGHT * weights[-1]
    basis = np.zeros((len(total), is_present.sum()))
    if is_present.all():
        basis[used] = np.eye(len(used))
    else:
        basis[used] = np.linalg.qr(root[:, None] * directions[:, is_present])[0]
    return basis
