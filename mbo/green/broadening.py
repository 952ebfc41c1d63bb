"""The baths' self-energies Σ_α(ω) and spectral densities Φ_α(ω) = Im Σ_α(ω), in the basis of the contacts.

Φ_α, the paper's Eq. (33), is kept as a product s K Kᵀ. Transmissions and noise are then sums of squares of
the amplitudes G K, which rounding cannot make negative.

A loss channel with the drift Γ = −κ/2 enters G as the self-energy σΓ. Its Φ = (Σ − Σ†) / 2i = iσκ/2 is
Hermitian, and has both signs. At ω > 0 it damps the amplitude a of a mode, and amplifies a†, whose quanta lie
at the frequency −ω. So each lossy mode has two channels, and in general Φ = s K diag(signs) K†.

A *port* evaluates Σ and Φ for one bath, or for several scalar baths that have the same spectrum.

A *node* is a frequency at which a quadrature samples, a *row* is a set of nodes that belong to one model of
the batch, and `owner` says to which. The *contacts* are an orthonormal basis of the directions that baths
couple to. Equation numbers are those of the paper by Tong and others that docs/method.md cites.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np

from mbo.green.bare import for_rows
from mbo.green.switching_sizes import FEW_CONTACTS
from mbo.model.bath import LEAST_WEIGHT, Bath, ScalarBath
from mbo.model.loss import LossChannel
from mbo.model.spectra.kinds import Rational
from mbo.numerics import stacks
from mbo.numerics.arrays import EPSILON, Array, diagonal, max_abs, outer, safe_divide, symplectic_form
from mbo.numerics.flat import FlatBatch, once_for_like_rows, repeated_rows, select_points
from mbo.numerics.mixed_products import congruence

_ROUNDING = 8 * EPSILON  # A part of Φ below this share of Σ is rounding, and is no channel.


@dataclass(frozen=True)
class Broadening:
    """A bath's spectral density Φ = strength × K diag(signs) K†. The columns of K are its channels.

    Attributes
    ----------
    strength : (row, node)
        The scalar s.
    factor : (contact, channel, row or 1, node or 1)
        The matrix K, which is real unless the bath is a loss channel.
    occupation : (channel, row or 1, 1), optional
        The fixed n̄ of each channel of a loss channel, whose noise is K diag(1 + 2n̄) K†. It is None for a bath
        with memory, whose n(ω) follows from its temperature.
    """

    strength: Array
    factor: Array
    occupation: Array | None = None

    @property
    def signs(self) -> Array:
        """The sign of each channel, which is −1 for the second half of those of a loss channel."""
        channels = self.factor.shape[1]
        return np.ones(channels) if self.occupation is None else np.repeat([1.0, -1.0], channels // 2)

    def typical_size(self, node: int) -> Array:
        """Return the largest element of Φ in each channel, averaged over them, at one node of each row."""
        factor = self.factor[..., min(node, self.factor.shape[-1] - 1)]
        return np.asarray(
            (factor * factor).max(axis=0).sum(axis=0) / factor.shape[1] * self.strength[:, node]
        )


class MatrixPort:
    """Any bath as the contacts see it. Its Φ is factored anew at each frequency, into its open channels."""

    def __init__(self, bath: Bath, contacts: Array) -> None:
        self.bath = bath
        self.basis = contacts[bath.support]
        self.reached = _contacts_reached(self.basis)
        self._are_sites_contacts = np.array_equal(self.basis[:, self.reached], np.eye(len(self.basis)))

    def at(self, owner: Array, omega: Array) -> tuple[list[Broadening], Array]:
        """Return [Φ], and Σ between the contacts `reached`, with the axes (contact, contact2, row, node)."""
        sigma = self.bath.rearranged(lambda values, _: select_points(values, owner)).self_energy(omega)
        factor = stacks.to_front(self.basis.T @ _open_channels(sigma.imag, _ROUNDING * max_abs(sigma, 2)))
        sigma = sigma.copy() if self._are_sites_contacts else congruence(self.basis[:, self.reached].T, sigma)
        return [Broadening(np.ones(omega.shape), factor)], stacks.to_front(sigma)


class ScalarPort:
    """Baths with Σ_α(ω) = η_α ŝ(−iω) for one ŝ, as in Eq. (43). Each η_α is factored only once.

    The scalar ŝ is the Laplace transform of the response of the baths' spectrum, at unit coupling.
    """

    def __init__(self, baths: list[ScalarBath], contacts: Array, batch: FlatBatch) -> None:
        spectrum, bases = baths[0].spectrum, [contacts.take(bath.support, axis=0) for bath in baths]
        shape = spectrum.batch_shape
        self.spectrum = spectrum.rearranged(batch.flat).along_frequency() if shape else spectrum
        self.is_shared = prod(shape) == 1
        self.is_rational = all(isinstance(term, Rational) for _, term in spectrum.terms())
        self.factors = [basis.T @ batch.flat(_channels_of(bath), 2) for bath, basis in zip(baths, bases)]
        self.reached = _contacts_reached(np.concatenate(bases))
        reached = [basis.take(self.reached, axis=1) for basis in bases]
        first, *others = (basis.T @ bath.coupling @ basis for bath, basis in zip(baths, reached))
        self.coupling = batch.flat(sum(others, first), 2)

    def at(self, owner: Array, omega: Array) -> tuple[list[Broadening], Array]:
        """Return each Φ_α, and the sum of the Σ_α between the contacts `reached`, as `MatrixPort` does."""
        if self.is_shared:  # All points have the same spectrum.
            response = once_for_like_rows(self.spectrum.response, omega)
        else:
            response = self.spectrum.rearranged(lambda value: select_points(value, owner)).response(omega)
        # Scaling the real and imaginary parts side by side is several times faster than a complex product.
        parts = np.ascontiguousarray(response, complex).view(float)
        sigma = np.multiply(for_rows(self.coupling, owner), parts, order="C").view(complex)
        return [Broadening(response.imag, for_rows(factor, owner)) for factor in self.factors], sigma


class LossPort:
    """A loss channel as the contacts see it. Its channels are the a of its modes, and then their a†."""

    def __init__(self, bath: LossChannel, contacts: Array) -> None:
        basis = contacts[bath.support]
        self.reached = _contacts_reached(basis)
        self.occupation = bath.occupation
        # These columns are the eigenvectors of iσ, with the eigenvalues 1 and −1.
        rotating = np.kron([[1, 1], [-1j, 1j]], np.eye(len(bath.support) // 2)) / np.sqrt(2)
        self.factor = basis.T @ rotating * np.sqrt(bath.rates / 2)[..., None, :]
        self.sigma = basis[:, self.reached].T @ loss_self_energy(bath) @ basis[:, self.reached]

    def at(self, owner: Array, omega: Array) -> tuple[list[Broadening], Array]:
        """Return [Φ], and σΓ between the contacts `reached`, with the axes (contact, contact2, row, node)."""
        occupation = select_points(self.occupation, owner).T[..., None]
        broadening = Broadening(np.ones(omega.shape), for_rows(self.factor, owner), occupation)
        return [broadening], for_rows(self.sigma, owner) * np.ones(omega.shape, complex)


class Ports:
    """The ports of all the baths of a flat batch, which together give the total Σ and each bath's Φ.

    Attributes
    ----------
    are_rational : bool
        Whether every Σ is a rational function of ω, and so takes only a few operations at each frequency.
    blocks : list of slice
        Long runs of contacts that no bath links to any other, so that Σ is 0 outside these diagonal blocks.
    """

    def __init__(self, baths: Sequence[Bath], contacts: Array, batch: FlatBatch) -> None:
        self._contacts = contacts.shape[1]
        has_few_contacts = self._contacts <= FEW_CONTACTS
        # Baths with one spectrum share a port, unless their joint Σ would be a large and mostly empty matrix.
        groups: dict[Hashable, list[int]] = {}
        for number, bath in enumerate(baths):
            key = bath.spectrum.fingerprint() if has_few_contacts and isinstance(bath, ScalarBath) else number
            groups.setdefault(key, []).append(number)
        self._groups, self._count = list(groups.values()), len(baths)
        self._ports = [_port_of([baths[at] for at in group], contacts, batch) for group in self._groups]
        self.are_rational = all(isinstance(port, ScalarPort) and port.is_rational for port in self._ports)
        self.blocks = _separate_blocks([port.reached for port in self._ports], self._contacts)
        # Points with the same baths have the same Σ on the same panel. A large Σ is faster built than copied.
        self._are_shared = has_few_contacts and all(
            isinstance(port, ScalarPort) and port.is_shared and len(port.coupling) == 1
            for port in self._ports
        )

    def at(self, owner: Array, omega: Array) -> tuple[list[Broadening], Array]:
        """Return each bath's Φ, and the sum of all Σ with the axes (contact, contact2, row, node)."""
        if not self._are_shared or (repeats := repeated_rows(omega)) is None:
            return self._summed(owner, omega)
        examples, index = repeats
        broadenings, sigma = self._summed(owner[examples], omega[examples])
        broadenings = [Broadening(bath.strength.take(index, axis=0), bath.factor) for bath in broadenings]
        return broadenings, sigma.take(index, axis=2)

    def _summed(self, owner: Array, omega: Array) -> tuple[list[Broadening], Array]:
        """Return what `at` does, with no search for rows that repeat."""
        by_bath: dict[int, Broadening] = {}
        sigmas = []
        for port, group in zip(self._ports, self._groups):
            broadenings, sigma = port.at(owner, omega)
            by_bath.update(zip(group, broadenings))
            sigmas.append(sigma)
        if self._contacts <= FEW_CONTACTS:
            total = sigmas[0].astype(complex, copy=False)  # Each port has made a new array.
            for sigma in sigmas[1:]:
                total += sigma
        else:
            total = stacks.to_front(np.zeros((*omega.shape, self._contacts, self._contacts), complex))
            for port, sigma in zip(self._ports, sigmas):
                total[_block_of(port.reached)] += sigma
        return [by_bath[number] for number in range(self._count)], total


def _port_of(baths: list[Any], contacts: Array, batch: FlatBatch) -> LossPort | ScalarPort | MatrixPort:
    """Return the fastest kind of port for one bath, or for several scalar baths with the same spectrum."""
    if isinstance(baths[0], ScalarBath):
        return ScalarPort(baths, contacts, batch)
    bath = baths[0].rearranged(batch.flat)
    return LossPort(bath, contacts) if isinstance(bath, LossChannel) else MatrixPort(bath, contacts)


def loss_self_energy(bath: LossChannel) -> Array:
    """Return the real antisymmetric matrix σΓ (..., site, site2), which stands for Σ in G."""
    return np.asarray(symplectic_form(len(bath.support) // 2) @ bath.markovian_drift())


def _contacts_reached(basis: Array) -> Array:
    """Return the contacts between which a port gives its Σ, which are those that its bath touches.

    If the model has at most `FEW_CONTACTS`, all are returned, so that the baths' Σ add without indexing.
    """
    return np.arange(basis.shape[1]) if basis.shape[1] <= FEW_CONTACTS else np.flatnonzero(basis.any(axis=0))


def _separate_blocks(reached: list[Array], count: int) -> list[slice]:
    """Cut the contacts into long runs, so that the ascending contacts of each port lie in one of them."""
    starts = [0]
    for cut in range(stacks.LARGE_BLOCK, count - stacks.LARGE_BLOCK + 1):
        is_long = cut - starts[-1] >= stacks.LARGE_BLOCK
        if is_long and not any(len(run) and run[0] < cut <= run[-1] for run in reached):
            starts.append(cut)
    return [*map(slice, starts, [*starts[1:], count])]


def _block_of(indices: Array) -> tuple[Array | slice, ...]:
    """Return the index of a square block, given its ascending rows. Without gaps it is a fast slice."""
    is_unbroken = len(indices) and indices[-1] - indices[0] == len(indices) - 1
    return (slice(indices[0], indices[-1] + 1),) * 2 if is_unbroken else np.ix_(indices, indices)


def _open_channels(density: Array, rounding: Array) -> Array:
    """Return K with KKᵀ = Φ, by Cholesky's method with pivots. A pivot up to `rounding` counts as 0.

    K has as many columns as the largest rank among the matrices, and at least one. A thick lead has far fewer
    running waves than sites, and all later work grows with their number.
    """
    size = density.shape[-1]
    matrices, rounding = density.reshape(-1, size, size), rounding.reshape(-1, 1)
    each, remainder = np.arange(len(matrices)), diagonal(matrices).copy()
    rows, rank = np.zeros(matrices.shape), 0
    while rank < size:
        site = remainder.argmax(axis=1)
        pivot = remainder[each, site, None]
        if not (is_open := pivot > rounding).any():
            break
        root = np.sqrt(np.where(is_open, pivot, 1))
        row = matrices[each, site] - (rows[each, None, :rank, site] @ rows[:, :rank])[:, 0]
        # No element exceeds the root if Φ ≥ 0. The bound stops a pivot of mere noise from magnifying any.
        bound = root * is_open
        rows[:, rank] = np.maximum(np.minimum(row / root, bound), -bound)
        remainder -= rows[:, rank] ** 2
        remainder[each, site] = 0
        rank += 1
    rank = max(rank, 1)
    return rows[:, :rank].mT.reshape(*density.shape[:-1], rank)


def _channels_of(bath: ScalarBath) -> Array:
    """Return K (..., site, channel) with KKᵀ = η, which has at least one channel and no idle one.

    Scaling to a unit diagonal keeps weak couplings above rounding.
    """
    if bath.regular_factor is not None:
        return bath.regular_factor
    roots = np.sqrt(np.maximum(diagonal(bath.coupling), 0))
    weights, directions = np.linalg.eigh(safe_divide(bath.coupling, outer(roots, roots)))
    is_present = weights > np.maximum(LEAST_WEIGHT * weights[..., -1:], _ROUNDING * roots.shape[-1])
    factor = roots[..., None] * directions * np.sqrt(np.where(is_present, weights, 0))[..., None, :]
    return np.asarray(factor[..., -max(1, is_present.sum(axis=-1).max()) :])  # The weights ascend.
