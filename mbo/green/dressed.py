"""G(ω) = χ̂(−iω) = [V − ω²Ω⁻¹ − Σ_α Σ_α(ω)]⁻¹ between the contacts, from the exact self-energies.

The batch is flat here. `omega` has the axes (row, node), and `owner` names the point of each row.
Matrices have their own two axes first: (contact, contact2, row, node).

With a bath on every direction, G is a plain inverse. Otherwise it follows from the Green function g of the
system without its baths, by Dyson's equation G = (1 − gΣ)⁻¹ g. But g has a pole at each normal mode, where
G has none, and near one the equation loses all of its digits. There the same G is built from a *pinned*
system, which has springs S on its contacts and so has other normal modes:

    g′ = Bᵀ [V + BSBᵀ − ω²Ω⁻¹]⁻¹ B,        G = [1 − g′(Σ + S)]⁻¹ g′

This is an identity, and the frequency is never moved.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from math import prod

import numpy as np

from mbo.model import Model
from mbo.model.banded import BandedSystem
from mbo.model.bath import Bath, ScalarBath, range_of
from mbo.model.leads.lead import Lead
from mbo.model.system import BareGreen, LocalMatrix, System
from mbo.numerics import stacks
from mbo.numerics.arrays import EPSILON, Array, diagonal, diagonal_matrix, max_abs, outer, safe_divide
from mbo.numerics.flat import FlatBatch, once_for_like_rows, select_points

_FEW_CONTACTS = 6
_LARGEST_DRESSING = 1e5  # Dyson's equation multiplies rounding errors by |gΣ|, so this keeps 11 digits
# S over the sites' stiffness. With an algebraic number, such as the golden ratio, the pinned system of some
# round model would share a normal mode with the bare one.
_PINNING = np.pi / 4.3
_NOISE_IN_DENSITY = 8 * EPSILON  # an eigenvalue of Φ below this share of Σ is rounding, and no channel


@dataclass(frozen=True)
class Broadening:
    """A bath's Φ = strength × K Kᵀ. The columns of K are its scattering channels."""

    strength: Array  # (row, node)
    factor: Array  # K: (contact, channel, row, node or 1)


@dataclass(frozen=True)
class Dyson:
    """The terms of Dyson's equation at some nodes, each with the axes (contact, contact2, row, node)."""

    bare: Array  # g, or g′ at the pinned nodes
    sigma: Array  # Σ, or Σ + S at the pinned nodes
    dressing: Array  # 1 − gΣ
    pinned: tuple[Array, ...]  # the rows and the nodes at which the pinned system is used


class Green:
    """The retarded Green function of a model with its baths.

    `system` may replace the model's own H_S by one that the baths cannot tell from it.
    """

    def __init__(self, model: Model, system: System | None = None) -> None:
        self.batch, basis = FlatBatch(model.batch_shape), model.contacts
        system, self._support = system or model.with_free_modes_pinned, model.support
        self._unbatched_baths = model.baths
        self.points, (self.modes, self.contacts) = self.batch.points, basis.shape
        self.baths = [bath.rearranged(self.batch.flat) for bath in model.baths]
        self._ports = [
            _ScalarPort(bath, basis) if isinstance(bath, ScalarBath) else _MatrixPort(bath, basis)
            for bath in self.baths
        ]
        self._system, self._basis, self.frequencies = system, basis, self.batch.flat(system.frequencies, 1)
        self.classical, self.diffusing = model.classical, self.batch.flat(model.free.diffusing_count, 0)
        self.diffusing_on_contacts = self.batch.flat(basis.T @ model.free.diffusing, 2)
        edges = np.sort(np.concatenate([bath.band_edges() for bath in model.baths]))
        self.band_edges = edges[np.diff(edges, prepend=0) > 1e-9 * edges]
        self.has_multichannel_leads = any(
            isinstance(bath, Lead) and bath.is_multichannel for bath in model.baths
        )
        self.tolerance = model.tolerance or (1e-5 if self.has_multichannel_leads else 1e-10)
        self.bare = system.green(basis, self.batch)
        # With a bath on every direction G is a plain inverse. Otherwise the other modes are summed out.
        self._direct = self.modes == self.contacts
        if self._direct:
            self._potential, self._inertia = (
                self.batch.flat(basis.T @ matrix @ basis, 2)
                for matrix in (system.dense().potential, diagonal_matrix(1 / system.frequencies))
            )

    @classmethod
    def for_transport(cls, model: Model) -> "Green":
        """Return a Green function that is right between the contacts, but not on modes that no bath feels.

        A band stays narrow this way. Anchoring its free motions would couple all the modes that they span.
        """
        if not isinstance(model.system, BandedSystem):
            return cls(model)
        connected = model.system.without_loose_parts(model.support)
        model = model if connected is model.system else replace(model, system=connected)
        return cls(model, model.with_counterterms)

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

    def at(self, owner: Array, omega: Array) -> tuple[list[Broadening], Array]:
        """Return each bath's Φ, and G with the axes (contact, contact2, row, node)."""
        broadenings, sigma = self.self_energy(owner, omega)
        if self._direct:
            return broadenings, self._plain_inverse(owner, omega, sigma)
        dyson = self._dyson(self.bare.at(owner, omega), sigma, owner, omega)
        return broadenings, _undressed(dyson.dressing, dyson.bare)

    def response_to(self, forces: Array, sigma: Array, owner: Array, omega: Array) -> Array:
        """Return G f for the forces f, which have the axes (contact, column, row, node), without forming G.

        On a dark mode that moves the contacts G is infinite, and its finite part is lost in rounding.
        The baths' channels do not push that mode, and so the response to them keeps its digits here.
        """
        if self._direct:
            stiffness = self._dynamic_stiffness(owner, omega)
            return stacks.pivoted_solve(stiffness - sigma, forces, self._size_of_terms(owner, sigma))
        dyson = self._dyson(self.bare.at(owner, omega), sigma, owner, omega)
        right = stacks.product(dyson.bare, forces)
        return stacks.pivoted_solve(dyson.dressing, right, 1 + stacks.largest(dyson.dressing))

    def response_by_elimination(self, forces: Array, sigma: Array, owner: Array, omega: Array) -> Array:
        """Return the same as `response_to` for rows of one node, by a slow solve on all modes."""
        basis = self._basis[self._support]
        on_sites = np.zeros((len(owner), len(basis), len(basis)), complex)
        for bath in self.baths:  # one at a time, so that the sites of different baths stay uncoupled
            own = np.isin(self._support, bath.support)
            on_sites[:, own[:, None] & own] = 1
        on_sites *= basis @ stacks.to_back(sigma)[:, 0] @ basis.T
        pushes = basis @ stacks.to_back(forces)[:, 0]
        moved = self._system.solve(
            self.batch, owner, omega[:, 0], LocalMatrix(self._support, on_sites), pushes
        )
        return stacks.to_front((basis.T @ moved)[:, None])

    def to_modes(self, owner: Array, omega: Array) -> tuple[list[Broadening], Array]:
        """Return each bath's Φ, and G from the contacts to every mode: (mode, contact, row, node)."""
        if self._direct:
            broadenings, green = self.at(owner, omega)
            return broadenings, np.tensordot(self._basis, green, 1)
        broadenings, sigma = self.self_energy(owner, omega)
        dyson = self._dyson(self.bare.at(owner, omega), sigma, owner, omega)
        forces = _undressed(dyson.dressing).swapaxes(0, 1)  # G = g (1 − Σg)⁻¹
        green, (rows, nodes) = self.bare.to_modes(owner, omega, forces), dyson.pinned
        if len(rows):
            there = owner[rows], omega[rows, nodes, None], forces[:, :, rows, nodes, None]
            green[:, :, rows, nodes] = self._pinned_bare.to_modes(*there)[..., 0]
        return broadenings, green

    def between(self, modes: Array, owner: Array, omega: Array) -> Array:
        """Return G between some modes, where it also has the poles that no contact sees."""
        if self._direct:
            inverse = np.tensordot(self._basis[modes], self.at(owner, omega)[1], 1)
            return np.tensordot(self._basis[modes], inverse, (1, 1))
        count, chosen = len(modes), (np.arange(self.modes)[:, None] == modes).astype(float)
        directions = np.hstack([chosen, self._basis])
        bare = self._system.green(directions, self.batch).at(owner, omega)
        dyson = self._dyson(bare[count:, count:], self.self_energy(owner, omega)[1], owner, omega)
        rows, nodes = dyson.pinned
        if len(rows):
            pinned = self._pinned_system.green(directions, self.batch)
            bare[:, :, rows, nodes] = pinned.at(owner[rows], omega[rows, nodes, None])[..., 0]
        across = bare[:count, count:]
        forces = stacks.product(dyson.sigma, _undressed(dyson.dressing, across.swapaxes(0, 1)))
        return bare[:count, :count] + stacks.product(across, forces)  # G = g + g Σ (1 − gΣ)⁻¹ g

    def phase(self, owner: Array, omega: Array) -> Array:
        """Return −arg det χ̂⁻¹, which climbs by π across each pole of G, however narrow."""
        sigma = self.self_energy(owner, omega)[1]
        if self._direct:
            return self._plain_phase(owner, omega, sigma)
        return self._dyson_phase(self._dyson(self.bare.at(owner, omega), sigma, owner, omega), owner, omega)

    def with_phase(self, owner: Array, omega: Array) -> tuple[list[Broadening], Array, Array]:
        """Return the results of `at` and of `phase`, for little more than the cost of one."""
        broadenings, sigma = self.self_energy(owner, omega)
        if self._direct:
            green = self._plain_inverse(owner, omega, sigma)
            return broadenings, green, self._plain_phase(owner, omega, sigma)
        dyson = self._dyson(self.bare.at(owner, omega), sigma, owner, omega)
        return broadenings, _undressed(dyson.dressing, dyson.bare), self._dyson_phase(dyson, owner, omega)

    def _dyson(self, bare: Array, sigma: Array, owner: Array, omega: Array) -> Dyson:
        """Set up Dyson's equation, with the pinned system at the nodes where that loses fewer digits."""
        dressing = stacks.minus_from_identity(stacks.product(bare, sigma))
        loss = stacks.largest(dressing)
        rows, nodes = np.nonzero(loss > _LARGEST_DRESSING)
        if not len(rows):
            return Dyson(bare, sigma, dressing, (rows, nodes))
        pinned_bare = self._pinned_bare.at(owner[rows], omega[rows, nodes, None])
        pinned_sigma = sigma[:, :, rows, nodes, None] + _for_rows(self._springs_on_contacts, owner[rows])
        pinned_dressing = stacks.minus_from_identity(stacks.product(pinned_bare, pinned_sigma))
        is_better = stacks.largest(pinned_dressing)[:, 0] < loss[rows, nodes]
        rows, nodes, bare, sigma = rows[is_better], nodes[is_better], bare.copy(), sigma.copy()
        for whole, part in ((bare, pinned_bare), (sigma, pinned_sigma), (dressing, pinned_dressing)):
            whole[:, :, rows, nodes] = part[:, :, is_better, 0]
        return Dyson(bare, sigma, dressing, (rows, nodes))

    @cached_property
    def _springs(self) -> LocalMatrix:
        """The springs that pin the contacts. Each bath adds its own, so that a band stays narrow."""
        springs = []
        for bath in self._unbatched_baths:
            stiffness = _PINNING * self._system.stiffness[..., bath.support].mean(axis=-1)
            reach = bath.reach() / (max_abs(bath.reach(), 2) or 1)
            springs.append(LocalMatrix(bath.support, stiffness[..., None, None] * reach))
        return LocalMatrix.total(springs, self._support)

    @cached_property
    def _springs_on_contacts(self) -> Array:
        basis = self._basis[self._support]
        return self.batch.flat(basis.T @ self._springs.matrix @ basis, 2)

    @cached_property
    def _pinned_system(self) -> System:
        return self._system.stiffened(self._springs)

    @cached_property
    def _pinned_bare(self) -> BareGreen:
        return self._pinned_system.green(self._basis, self.batch)

    def _dyson_phase(self, dyson: Dyson, owner: Array, omega: Array) -> Array:
        """Use det χ̂⁻¹ = det(V − ω²Ω⁻¹) × det(Σ⁻¹ − g) / det Σ⁻¹."""
        below, (rows, nodes) = self.bare.count_below(owner, omega), dyson.pinned
        if len(rows):
            below[rows, nodes] = self._pinned_bare.count_below(owner[rows], omega[rows, nodes, None])[:, 0]
        inverse = stacks.inverse(self._strictly_dissipative(dyson.sigma))
        dressed = stacks.dissipative_phase(inverse - dyson.bare) - stacks.dissipative_phase(inverse)
        return np.asarray(np.pi * below + dressed)

    def _plain_phase(self, owner: Array, omega: Array, sigma: Array) -> Array:
        stiffness = self._dynamic_stiffness(owner, omega)
        return stacks.dissipative_phase(stiffness - self._strictly_dissipative(sigma))

    def _strictly_dissipative(self, sigma: Array) -> Array:
        """Add a trace of damping to every contact, so that Σ has an inverse and no pivot is real."""
        size = np.abs(stacks.trace(sigma)) + 1e-100 * self.bare.span[1]
        return np.asarray(sigma + 1e-13j * np.eye(self.contacts)[..., None, None] * size)

    def _plain_inverse(self, owner: Array, omega: Array, sigma: Array) -> Array:
        matrices = self._dynamic_stiffness(owner, omega) - sigma
        return _solved(matrices, None, lambda: self._size_of_terms(owner, sigma))

    def _size_of_terms(self, owner: Array, sigma: Array) -> Array:
        return np.asarray(stacks.largest(_for_rows(self._potential, owner)) + stacks.largest(sigma))

    def _dynamic_stiffness(self, owner: Array, omega: Array) -> Array:
        return _for_rows(self._potential, owner) - _for_rows(self._inertia, owner) * omega**2


def _undressed(dressing: Array, right: Array | None = None) -> Array:
    """Return (1 − gΣ)⁻¹, times `right` if that is given."""
    return _solved(dressing, right, lambda: 1 + stacks.largest(dressing))


def _solved(matrices: Array, right: Array | None, size_of_terms: Callable[[], Array]) -> Array:
    """Return the inverses, times `right` if that is given.

    Bisection can put a node exactly on an undamped pole, such as a bound state outside the baths' bands.
    The result there is as large as rounding allows, but finite, so that Φ = 0 still gives 𝒯 = 0.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        solution = stacks.inverse(matrices) if right is None else stacks.solve(matrices, right)
    on_a_pole = ~np.isfinite(solution[0, 0])
    if on_a_pole.any():
        identity = np.eye(len(matrices))[..., None]
        regular = matrices[:, :, on_a_pole] - 4j * EPSILON * size_of_terms()[on_a_pole] * identity
        inverse = stacks.inverse(regular)
        solution[:, :, on_a_pole] = (
            inverse if right is None else stacks.product(inverse, right[:, :, on_a_pole])
        )
    return solution


class _MatrixPort:
    """Any bath in the basis of the contacts. Its Φ is factored anew at each node."""

    def __init__(self, bath: Bath, contacts: Array) -> None:
        self.bath, self.basis = bath, contacts[bath.support]
        self.rows = _contacts_reached(self.basis)

    def at(self, owner: Array, omega: Array) -> tuple[Broadening, Array]:
        sigma = self.bath.rearranged(lambda values, _: select_points(values, owner)).self_energy(omega)
        noise = _NOISE_IN_DENSITY * max_abs(sigma, 2)[..., None]
        factor = stacks.to_front(self.basis.T @ _square_root(sigma.imag, noise))
        own = self.basis[:, self.rows]
        return Broadening(np.ones(omega.shape), factor), stacks.to_front(own.T @ sigma @ own)


class _ScalarPort:
    """Σ = η ŝ, where η is factored once for all frequencies."""

    def __init__(self, bath: ScalarBath, contacts: Array) -> None:
        basis, directions = contacts[bath.support], range_of([bath.coupling])
        self.spectrum, self.rows = bath.spectrum, _contacts_reached(basis)
        self.is_shared = prod(bath.spectrum.batch_shape) == 1
        self.coupling = basis[:, self.rows].T @ bath.coupling @ basis[:, self.rows]
        self.factor = basis.T @ directions @ _graded_square_root(directions.T @ bath.coupling @ directions)

    def at(self, owner: Array, omega: Array) -> tuple[Broadening, Array]:
        at = self.spectrum.rearranged(lambda value: select_points(value, owner)[:, None]).response
        response = once_for_like_rows(at, omega) if self.is_shared else at(omega)
        sigma = _for_rows(self.coupling, owner) * response
        return Broadening(response.imag, _for_rows(self.factor, owner)), sigma


def _contacts_reached(basis: Array) -> Array:
    """Those between which a port gives its Σ. Few contacts are not worth telling apart."""
    return np.flatnonzero(basis.any(axis=0) | (basis.shape[1] <= _FEW_CONTACTS))


def _for_rows(matrices: Array, owner: Array) -> Array:
    return stacks.to_front(select_points(matrices, owner))[..., None]


def _square_root(matrices: Array, noise: Array | float) -> Array:
    """Return K with KKᵀ = matrices ≥ 0. Eigenvalues up to `noise` count as 0."""
    weights, directions = np.linalg.eigh(matrices)
    return np.asarray(directions * np.sqrt(np.where(weights <= noise, 0, weights))[..., None, :])


def _graded_square_root(couplings: Array) -> Array:
    """Return K with KKᵀ = couplings. They are scaled to a unit diagonal, so that a weak one is not noise."""
    roots = np.sqrt(diagonal(couplings).clip(0))
    scaled = safe_divide(couplings, outer(roots, roots))
    return np.asarray(roots[..., None] * _square_root(scaled, _NOISE_IN_DENSITY * roots.shape[-1]))
