"""G(ω) = χ̂(−iω) = [V − ω²Ω⁻¹ − Σ_α Σ_α(ω)]⁻¹ between the contacts, from the exact self-energies.

The batch is flat here. `omega` has the axes (row, node), and `owner` names the point of each row.
Matrices have their own two axes first: (contact, contact2, row, node).
"""

from dataclasses import dataclass
from math import prod

import numpy as np

from mbo.model import Model
from mbo.model.bath import Bath, ScalarBath, range_of
from mbo.model.lead import Lead
from mbo.numerics import stacks
from mbo.numerics.arrays import Array, diagonal, diagonal_matrix
from mbo.numerics.flat import FlatBatch, once_for_like_rows, rows_of

_FEW_CONTACTS = 6


@dataclass(frozen=True)
class Broadening:
    """A bath's Φ = strength × K Kᵀ. The columns of K are its scattering channels."""

    strength: Array  # (row, node)
    factor: Array  # K: (contact, channel, row, node or 1)


class Green:
    def __init__(self, model: Model) -> None:
        self.batch, system, basis = FlatBatch(model.batch_shape), model.anchored, model.contacts
        self.points, (self.modes, self.contacts) = self.batch.points, basis.shape
        self.baths = [bath.rearranged(self.batch.flat) for bath in model.baths]
        self._ports = [
            _ScalarPort(bath, basis) if isinstance(bath, ScalarBath) else _MatrixPort(bath, basis)
            for bath in self.baths
        ]
        self._system, self._basis, self.frequencies = system, basis, self.batch.flat(system.frequencies, 1)
        self.classical, self.diffusing = model.classical, self.batch.flat(model.free.diffusing_count, 0)
        edges = np.sort(np.concatenate([bath.band_edges() for bath in model.baths]))
        self.band_edges = edges[np.diff(edges, prepend=0) > 1e-9 * edges]
        self.has_rich_leads = any(isinstance(bath, Lead) and bath.is_rich for bath in model.baths)
        self.tolerance = model.tolerance or (1e-5 if self.has_rich_leads else 1e-10)
        self.bare = system.green(basis, self.batch)
        # With a bath on every direction G is a plain inverse. Otherwise the other modes are summed out.
        self._direct = self.modes == self.contacts
        if self._direct:
            self._potential, self._inertia = (
                self.batch.flat(basis.T @ matrix @ basis, 2)
                for matrix in (system.dense().potential, diagonal_matrix(1 / system.frequencies))
            )

    @property
    def nearly_zero(self) -> float:
        """A frequency at which the limit ω → 0 is reached, and rounding has not yet pinned a free motion."""
        return max(1e-7 * self.bare.span[0], 2e-6 * self.band_edges.max(initial=0))

    @property
    def cost_of_a_node(self) -> int:
        return self.bare.cost + self.contacts**2 * min(len(self.baths), 4)

    def self_energy(self, owner: Array, omega: Array) -> tuple[list[Broadening], Array]:
        """Each bath's Φ, and the sum of all Σ."""
        broadenings, energies = zip(*(port.at(owner, omega) for port in self._ports))
        if self.contacts <= _FEW_CONTACTS:
            return list(broadenings), np.asarray(sum(energies))
        total = stacks.to_front(np.zeros((*omega.shape, self.contacts, self.contacts), complex))
        for port, energy in zip(self._ports, energies):
            total[np.ix_(port.rows, port.rows)] += energy
        return list(broadenings), total

    def least_width(self, owner: Array, omega: Array) -> Array:
        """A lower bound on the half width of poles near ω, by Gershgorin. It needs a bath on every mode."""
        if not self._direct or self.contacts <= _FEW_CONTACTS:
            return np.zeros(omega.shape)
        density = stacks.to_back(self.self_energy(owner, omega)[1].imag)
        lowest = (2 * diagonal(density) - np.abs(density).sum(axis=-1)).min(axis=-1)
        return np.asarray(lowest * self.frequencies.min() / (2 * omega))

    def at(self, owner: Array, omega: Array, bare: Array | None = None) -> tuple[list[Broadening], Array]:
        """Each bath's Φ, and G. `bare` is g there, if it is known."""
        broadenings, sigma = self.self_energy(owner, omega)
        if self._direct:
            return broadenings, stacks.inverse(self._dynamic_stiffness(owner, omega) - sigma)
        bare = self.bare.at(owner, omega) if bare is None else bare
        dressing = stacks.minus_from_identity(stacks.product(bare, sigma))
        return broadenings, stacks.solve(dressing, bare)  # Dyson: G = (1 − gΣ)⁻¹ g

    def to_modes(self, owner: Array, omega: Array) -> tuple[list[Broadening], Array]:
        """Each bath's Φ, and G from the contacts to every mode: (mode, contact, row, node)."""
        if self._direct:
            broadenings, green = self.at(owner, omega)
            return broadenings, np.tensordot(self._basis, green, 1)
        broadenings, sigma = self.self_energy(owner, omega)
        dressing = stacks.inverse(
            stacks.minus_from_identity(stacks.product(sigma, self.bare.at(owner, omega)))
        )
        return broadenings, self.bare.to_modes(owner, omega, dressing)  # G = g (1 − Σg)⁻¹

    def between(self, modes: Array, owner: Array, omega: Array) -> Array:
        """G between some modes, where it also has the poles that no contact sees."""
        if self._direct:
            inverse = np.tensordot(self._basis[modes], self.at(owner, omega)[1], 1)
            return np.tensordot(self._basis[modes], inverse, (1, 1))
        count, chosen = len(modes), (np.arange(self.modes)[:, None] == modes).astype(float)
        bare = self._system.green(np.hstack([chosen, self._basis]), self.batch).at(owner, omega)
        sigma, across = self.self_energy(owner, omega)[1], bare[:count, count:]
        dressing = stacks.inverse(stacks.minus_from_identity(stacks.product(sigma, bare[count:, count:])))
        scattered = stacks.product(
            stacks.product(across, stacks.product(dressing, sigma)), across.swapaxes(0, 1)
        )
        return bare[:count, :count] + scattered  # G = g + g (1 − Σg)⁻¹ Σ g

    def phase(self, owner: Array, omega: Array, bare: Array | None = None) -> Array:
        """−arg det χ̂⁻¹, which climbs by π across each pole of G, however narrow."""
        sigma = self.self_energy(owner, omega)[1]
        size = np.abs(stacks.trace(sigma)) + 1e-100 * self.bare.span[1]
        sigma = sigma + 1e-13j * np.eye(self.contacts)[..., None, None] * size
        if self._direct:
            return stacks.dissipative_phase(self._dynamic_stiffness(owner, omega) - sigma)
        # det χ̂⁻¹ = det(V − ω²Ω⁻¹) × det(Σ⁻¹ − g) / det Σ⁻¹
        inverse = stacks.inverse(sigma)
        return (
            np.pi * self.bare.count_below(owner, omega)
            + stacks.dissipative_phase(inverse - (self.bare.at(owner, omega) if bare is None else bare))
            - stacks.dissipative_phase(inverse)
        )

    def _dynamic_stiffness(self, owner: Array, omega: Array) -> Array:
        return _for_rows(self._potential, owner) - _for_rows(self._inertia, owner) * omega**2


class _MatrixPort:
    """Any bath in the basis of the contacts. Its Φ is factored anew at each node."""

    def __init__(self, bath: Bath, contacts: Array) -> None:
        self.bath, self.basis = bath, contacts[bath.support]
        self.rows = _contacts_reached(self.basis)

    def at(self, owner: Array, omega: Array) -> tuple[Broadening, Array]:
        sigma = self.bath.rearranged(lambda values, _: rows_of(values, owner)).self_energy(omega)
        factor = stacks.to_front(self.basis.T @ _square_root(sigma.imag))
        own = self.basis[:, self.rows]
        return Broadening(np.ones(omega.shape), factor), stacks.to_front(own.T @ sigma @ own)


class _ScalarPort:
    """Σ = η ŝ, where η is factored once for all frequencies."""

    def __init__(self, bath: ScalarBath, contacts: Array) -> None:
        basis, directions = contacts[bath.support], range_of([bath.coupling])
        self.spectrum, self.rows = bath.spectrum, _contacts_reached(basis)
        self.is_shared = prod(bath.spectrum.batch_shape) == 1
        self.coupling = basis[:, self.rows].T @ bath.coupling @ basis[:, self.rows]
        self.factor = basis.T @ directions @ _square_root(directions.T @ bath.coupling @ directions)

    def at(self, owner: Array, omega: Array) -> tuple[Broadening, Array]:
        at = self.spectrum.rearranged(lambda value: rows_of(value, owner)[:, None]).response
        response = once_for_like_rows(at, omega) if self.is_shared else at(omega)
        sigma = _for_rows(self.coupling, owner) * response
        return Broadening(response.imag, _for_rows(self.factor, owner)), sigma


def _contacts_reached(basis: Array) -> Array:
    """Those between which a port gives its Σ. Few contacts are not worth telling apart."""
    return np.flatnonzero(basis.any(axis=0) | (basis.shape[1] <= _FEW_CONTACTS))


def _for_rows(matrices: Array, owner: Array) -> Array:
    return stacks.to_front(rows_of(matrices, owner))[..., None]


def _square_root(matrices: Array) -> Array:
    """K with KKᵀ = matrices ≥ 0."""
    weights, directions = np.linalg.eigh(matrices)
    return np.asarray(directions * np.sqrt(weights.clip(0))[..., None, :])
