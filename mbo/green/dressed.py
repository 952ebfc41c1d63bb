"""The retarded Green function G(ω) = [K(ω) − Σ_α Σ_α(ω)]⁻¹ of a system with its baths.

K is the dynamic stiffness of bare.py. In a mechanical model it is V − ω²Ω⁻¹, and G is the symmetric matrix
χ̂(−iω), the transform of the response in the paper's Eq. (10). Otherwise K = M − iωσ, and G is not symmetric.

With a bath on every direction, G is a plain inverse. Otherwise it follows from the Green function g of the
system without its baths, by Dyson's equation G = (1 − gΣ)⁻¹ g between the contacts B. But g has a pole at
each normal mode, where G has none, and near one the equation loses all of its digits. There the same G is
built from a *stiffened* system, which has springs S on its contacts and so has other normal modes:

    g′ = Bᵀ [K + BSBᵀ]⁻¹ B,        G = [1 − g′(Σ + S)]⁻¹ g′

This is an identity, and the frequency is never moved. The axes of the arrays are explained in __init__.py.

A model is *passive* if it has no loss channel and its M is positive. One in a rotating frame need not be. Its
g may then be singular where G is harmless, and no spring is sure to cure that. So all its quadratures count
as contacts, and G is a plain inverse. The drift Γ of the loss channels is part of Σ, as σΓ.

A *node* is a frequency at which a quadrature samples, a *row* is a set of nodes that belong to one model of
the batch, and `owner` says to which. The *contacts* are an orthonormal basis of the directions that baths
couple to. A *free motion* is a zero mode, which no spring holds. A model is *mechanical* if H_S = ½ PᵀΩP + ½
QᵀVQ with a diagonal Ω, and its baths couple only to Q. Φ = Im Σ is a bath's spectral density. Equation
numbers are those of the paper by Tong and others that docs/method.md cites.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from mbo.green.banded_green import BandGreen, ChainGreen
from mbo.green.bare import BareGreen, for_rows, span_of
from mbo.green.broadening import Broadening, Ports
from mbo.green.sum_over_modes import SumOverModes
from mbo.green.switching_sizes import FEW_CONTACTS, MANY_KINKS
from mbo.model import Model
from mbo.model.banded import BandedSystem
from mbo.model.bath import Bath
from mbo.model.hamiltonian import Hamiltonian, LocalMatrix
from mbo.model.leads.lead import Lead
from mbo.model.system import System
from mbo.numerics import stacks
from mbo.numerics.arrays import EPSILON, Array, concatenate, diagonal, max_abs, symplectic_form
from mbo.numerics.flat import FlatBatch

_LARGEST_DRESSING = 1e5  # Dyson's equation multiplies rounding errors by |gΣ|, so this keeps 11 digits.
# This is S over the sites' stiffness. It is transcendental, since with an algebraic one, such as the golden
# ratio, a model whose parameters are round numbers could keep a normal mode when it is stiffened.
_STIFFENING = np.pi / 4.3
# These are the relative tolerances of integrals, unless the model sets its own. The self-energy of a lead
# with many channels is slow to compute, and has too many band edges for more digits to be worth their cost.
_TOLERANCE, _MULTICHANNEL_TOLERANCE = 1e-10, 1e-5
_SAME_EDGE = 1e-9  # Band edges that are closer than this share are one edge, which was computed twice.
# The limit ω → 0 is taken at these shares of the lowest normal mode and of a lead's highest band edge. Their
# squares are still above rounding, which would otherwise act as a spring on a free motion.
_BELOW_MODES, _BELOW_BANDS = 1e-7, 2e-6
# This share of Σ is added as damping where the phase is followed. It is just above rounding. The floor, a
# share of the highest frequency, serves where Σ vanishes.
_TRACE_OF_DAMPING, _DAMPING_FLOOR = 1e-13, 1e-100


@dataclass(frozen=True)
class Dyson:
    """The terms of Dyson's equation at some nodes, each with the axes (contact, contact2, row, node)."""

    bare: Array  # g, or g′ where the stiffened system is used
    sigma: Array  # Σ, or Σ + S where the stiffened system is used
    dressing: Array  # 1 − gΣ
    stiffened: tuple[Array, ...]  # the rows and the nodes at which the stiffened system is used


class Green:
    """The retarded Green function of a batch of models with their baths.

    Every method takes the frequencies `omega` > 0, with the axes (row, node), and the point `owner` of the
    flattened batch that each row belongs to.

    Parameters
    ----------
    model : Model
        The system and its baths.
    system : Hamiltonian, optional
        A replacement for the model's H_S with counter-terms, which the baths cannot tell from it.

    Attributes
    ----------
    points, modes, coordinates, contacts, bath_count : int
        The size of the batch, the number n of modes, n or 2n, and the numbers of contacts and of baths.
    basis : (coordinate, contact)
        The contacts B. With a bath on every direction, B is the identity.
    is_passive : bool
        Whether the model has no loss channel and a positive M. Otherwise B is the identity.
    has_many_kinks : bool
        Whether tabulated spectra cut the frequencies into panels so short that a rule of low order serves.
    has_rational_baths : bool
        Whether every Σ is a rational function of ω, and so takes only a few operations at each frequency.
    bounds_widths : bool
        Whether `least_width` applies. It needs baths on every direction, and pays only with many contacts.
    diffusing : (point)
        The number of free motions that baths touch.
    band_edges : (edge)
        The ascending frequencies at which a lead's Σ has a root singularity.
    """

    def __init__(self, model: Model, system: Hamiltonian | None = None) -> None:
        self._model = model
        self._system = system or model.with_free_modes_pinned
        self.batch = FlatBatch(model.batch_shape)
        self.is_passive = model.is_mechanical or not (model.has_loss or _is_indefinite(self._system))
        if self.is_passive:
            self.basis = model.contacts if model.is_mechanical else model.phase_space_contacts
        else:
            self.basis = np.eye(2 * model.modes)
        self.points, self.modes = self.batch.points, model.modes
        self.coordinates, self.contacts = self.basis.shape
        self.bare = self._bare_green(self._system, self.basis)
        self._has_baths_everywhere = self.coordinates == self.contacts
        self.bounds_widths = self.is_passive and self._has_baths_everywhere and self.contacts > FEW_CONTACTS

        self.classical = model.classical
        self.bath_count = len(model.baths)
        self._ports = Ports(model.baths, self.basis, self.batch)
        self.has_rational_baths = self._ports.are_rational
        edges = sorted(edge for bath in model.baths for edge in bath.band_edges().tolist())
        self.band_edges = np.array(
            [high for low, high in pairwise([0, *edges]) if high - low > _SAME_EDGE * high]
        )
        self._kinks = [bath.kinks() for bath in model.baths]
        self.has_many_kinks = sum(map(len, self._kinks)) >= MANY_KINKS
        leads = [bath for bath in model.baths if isinstance(bath, Lead)]
        self.has_multichannel_leads = any(lead.is_multichannel for lead in leads)
        default_tolerance = _MULTICHANNEL_TOLERANCE if self.has_multichannel_leads else _TOLERANCE
        self.tolerance = model.tolerance or default_tolerance

        self.diffusing = self.batch.flat(model.free.diffusing_count, 0)

    @classmethod
    def for_transport(cls, model: Model) -> "Green":
        """Return a Green function that is right between the contacts, but not on modes that no bath feels.

        A band stays narrow this way. Pinning its free motions would couple all the modes that they span.
        """
        if not (model.is_mechanical and isinstance(model.system, BandedSystem)):
            return cls(model)
        connected = model.system.without_loose_parts(model.support)
        model = model if connected is model.system else replace(model, system=connected)
        return cls(model, model.with_counterterms)

    @cached_property
    def baths(self) -> list[Bath]:
        """The model's baths, with their batch flattened."""
        return [bath.rearranged(self.batch.flat) for bath in self._model.baths]

    @property
    def diffusing_on_contacts(self) -> Array:
        """The shapes of the free motions that baths touch, with the axes (point, contact, motion)."""
        return self.batch.flat(self.basis[: self.modes].T @ self._model.free.diffusing, 2)

    def features(self) -> Array:
        """Return 0 and the frequencies at which some Σ has a feature, with the axes ([point,] feature)."""
        landmarks = [bath.landmarks() for bath in self._model.baths]
        by_point = [self.batch.flat(marks, 1) for marks in landmarks if marks.size]
        return concatenate([np.zeros(1), self.band_edges, *self._kinks, *by_point])

    @cached_property
    def span(self) -> tuple[float, float]:
        """The lowest and the highest rate at which the system moves, with loss but without other baths."""
        if self.is_passive:
            return self.bare.span
        drift = self._model.markovian_drift.dense(self.coordinates)
        rates = np.linalg.eigvals(symplectic_form(self.modes) @ self._system.matrix + drift)
        return span_of(np.abs(rates) ** 2, self._system.site_frequencies)

    @property
    def nearly_zero(self) -> float:
        """A frequency at which the limit ω → 0 is reached, and rounding has not yet pinned a free motion."""
        return max(_BELOW_MODES * self.span[0], _BELOW_BANDS * self.band_edges.max(initial=0))

    @property
    def cost_of_a_node(self) -> int:
        """The rough number of elements in the working arrays for one frequency."""
        return self.bare.cost + self.contacts**2 * min(self.bath_count, 4)

    def self_energy(self, owner: Array, omega: Array) -> tuple[list[Broadening], Array]:
        """Return each bath's Φ, and the sum of all Σ with the axes (contact, contact2, row, node)."""
        return self._ports.at(owner, omega)

    def at(self, owner: Array, omega: Array) -> tuple[list[Broadening], Array]:
        """Return the baths' spectral densities, and G between the contacts.

        Parameters
        ----------
        owner : (row)
            The point of the batch that each row belongs to.
        omega : (row, node)
            The frequencies.

        Returns
        -------
        broadenings : list of Broadening
            Each bath's Φ_α(ω).
        green : (contact, contact2, row, node)
            The displacement Bᵀ G(ω) B of `contact` under a unit force on `contact2`, in 1/energy.
        """
        broadenings, sigma = self.self_energy(owner, omega)
        if self._has_baths_everywhere:
            return broadenings, self._plain_inverse(owner, omega, sigma)
        dyson = self._dyson(self.bare.at(owner, omega), sigma, owner, omega)
        return broadenings, _solve_dyson(dyson.dressing, dyson.bare)

    def response_to(self, forces: Array, sigma: Array, owner: Array, omega: Array) -> Array:
        """Return the response G f of the contacts to some forces, without forming G.

        On a dark mode that moves the contacts G is infinite, and its finite part is lost in rounding.
        The baths' channels do not push that mode, and so the response to them keeps its digits here.

        Parameters
        ----------
        forces : (contact, column, row, node)
            The forces f. The result has the same axes.
        sigma : (contact, contact2, row, node)
            The sum of all Σ, as `self_energy` gives it.
        owner, omega
            The points and the frequencies, as in `at`.
        """
        if self._has_baths_everywhere:
            matrices = self.bare.stiffness.at(owner, omega) - sigma
            return stacks.pivoted_solve(matrices, forces, self._size_of_terms(owner, omega, sigma))
        dyson = self._dyson(self.bare.at(owner, omega), sigma, owner, omega)
        right = stacks.product(dyson.bare, forces)
        return stacks.pivoted_solve(dyson.dressing, right, 1 + stacks.largest(dyson.dressing))

    def response_by_elimination(self, forces: Array, sigma: Array, owner: Array, omega: Array) -> Array:
        """Return the same as `response_to` for rows of one node, by a slow solve on all coordinates."""
        support = self._model.support
        basis = self.basis[support]
        # Sites that share no bath must stay exactly uncoupled, or rounding would widen a band.
        share_a_bath = np.zeros((len(support), len(support)), bool)
        for bath in self.baths:
            is_touched = np.isin(support, bath.support)
            share_a_bath |= is_touched[:, None] & is_touched
        on_sites = LocalMatrix(support, share_a_bath * (basis @ stacks.to_back(sigma)[:, 0] @ basis.T))
        pushes = basis @ stacks.to_back(forces)[:, 0]
        displacements = self.bare.solve_with_baths(owner, omega[:, 0], on_sites, pushes)
        return stacks.to_front((basis.T @ displacements)[:, None])

    def to_coordinates(self, owner: Array, omega: Array) -> tuple[list[Broadening], Array]:
        """Return each bath's Φ, and G B = g (1 − Σg)⁻¹ with the axes (coordinate, contact, row, node)."""
        if self._has_baths_everywhere:
            return self.at(owner, omega)
        broadenings, sigma = self.self_energy(owner, omega)
        dyson = self._dyson(self.bare.at(owner, omega), sigma, owner, omega)
        forces = _solve_dyson(stacks.minus_from_identity(stacks.product(dyson.sigma, dyson.bare)))
        green = self.bare.to_coordinates(owner, omega, forces)
        rows, nodes = dyson.stiffened
        if len(rows):
            green[:, :, rows, nodes] = self._stiffened_bare.to_coordinates(
                owner[rows], omega[rows, nodes, None], forces[:, :, rows, nodes, None]
            )[..., 0]
        return broadenings, green

    def between(self, coordinates: Array, owner: Array, omega: Array) -> Array:
        """Return G = g + gΣ (1 − gΣ)⁻¹ g between some coordinates, with the poles that no contact sees.

        `coordinates` are indices, and the result has the axes (coordinate, coordinate2, row, node).
        """
        if self._has_baths_everywhere:
            return self.at(owner, omega)[1][np.ix_(coordinates, coordinates)]
        unit_vectors = np.arange(self.coordinates)[:, None] == coordinates
        directions = np.hstack([unit_vectors, self.basis])
        chosen, contacts = slice(len(coordinates)), slice(len(coordinates), None)
        bare = self._bare_green(self._system, directions).at(owner, omega)
        dyson = self._dyson(bare[contacts, contacts], self.self_energy(owner, omega)[1], owner, omega)
        rows, nodes = dyson.stiffened
        if len(rows):
            stiffened = self._bare_green(self._stiffened_bare.system, directions)
            bare[:, :, rows, nodes] = stiffened.at(owner[rows], omega[rows, nodes, None])[..., 0]
        forces = stacks.product(dyson.sigma, _solve_dyson(dyson.dressing, bare[contacts, chosen]))
        return bare[chosen, chosen] + stacks.product(bare[chosen, contacts], forces)

    def phase(self, owner: Array, omega: Array) -> Array:
        """Return arg det G(ω), which climbs by π across each pole of G, however narrow. It is not wrapped.

        If the model is not passive, this is another angle with that property, which is also 0 at ω = 0.
        """
        return self._phase(owner, omega, self.self_energy(owner, omega)[1])[0]

    def with_phase(self, owner: Array, omega: Array) -> tuple[list[Broadening], Array, Array]:
        """Return the results of `at` and of `phase`, for little more than the cost of one."""
        broadenings, sigma = self.self_energy(owner, omega)
        phase, dyson = self._phase(owner, omega, sigma)
        if dyson is None:
            return broadenings, self._plain_inverse(owner, omega, sigma), phase
        return broadenings, _solve_dyson(dyson.dressing, dyson.bare), phase

    def _phase(self, owner: Array, omega: Array, sigma: Array) -> tuple[Array, Dyson | None]:
        """Return the phase of det G, and Dyson's equation if that had to be set up for it."""
        if not self.is_passive:
            return self._folded_phase(owner, omega, sigma), None
        if self._has_baths_everywhere:
            matrices = self.bare.stiffness.at(owner, omega) - self._strictly_dissipative(sigma)
            return stacks.dissipative_phase(matrices), None
        dyson = self._dyson(self.bare.at(owner, omega), sigma, owner, omega)
        return self._dyson_phase(dyson, owner, omega), dyson

    def least_width(self, owner: Array, omega: Array) -> Array:
        """Return a lower bound on the half width of any pole near ω, with the axes (row, node).

        The bound is Gershgorin's on the least eigenvalue of Φ, over the slope of K(ω). It is only for a Green
        function that `bounds_widths`.
        """
        density = stacks.to_back(self.self_energy(owner, omega)[1].imag)
        least_density = (2 * diagonal(density) - np.abs(density).sum(axis=-1)).min(axis=-1)
        inertia, power = self.bare.stiffness.inertia, self.bare.stiffness.power
        return np.asarray(least_density / (power * omega ** (power - 1) * np.abs(inertia).max()))

    def _bare_green(self, system: Hamiltonian, contacts: Array) -> BareGreen:
        """Return the fastest kind of bare Green function that applies."""
        if not (self._model.is_mechanical and isinstance(system, System)):
            return BareGreen(system, contacts, self.batch)
        if not isinstance(system, BandedSystem):
            return SumOverModes(system, contacts, self.batch)
        kind = ChainGreen if ChainGreen.applies_to(system, contacts) else BandGreen
        return kind(system, contacts, self.batch)

    def _dyson(self, bare: Array, sigma: Array, owner: Array, omega: Array) -> Dyson:
        """Set up Dyson's equation, with the stiffened system at the nodes where that loses fewer digits."""
        dressing = stacks.minus_from_identity(stacks.product_with_blocks(bare, sigma, self._ports.blocks))
        magnification = stacks.largest(dressing)  # of rounding errors
        rows, nodes = np.nonzero(magnification > _LARGEST_DRESSING)
        if not len(rows):
            return Dyson(bare, sigma, dressing, (rows, nodes))
        stiff_bare = self._stiffened_bare.at(owner[rows], omega[rows, nodes, None])
        stiff_sigma = sigma[:, :, rows, nodes, None] + for_rows(self._springs_on_contacts, owner[rows])
        stiff_dressing = stacks.minus_from_identity(stacks.product(stiff_bare, stiff_sigma))
        is_better = stacks.largest(stiff_dressing)[:, 0] < magnification[rows, nodes]
        rows, nodes = rows[is_better], nodes[is_better]
        bare, sigma = bare.copy(), sigma.copy()
        for term, stiffened in ((bare, stiff_bare), (sigma, stiff_sigma), (dressing, stiff_dressing)):
            term[:, :, rows, nodes] = stiffened[:, :, is_better, 0]
        return Dyson(bare, sigma, dressing, (rows, nodes))

    @cached_property
    def _springs(self) -> LocalMatrix:
        """The springs S that stiffen the contacts. Each bath adds its own, so that a band stays narrow."""
        # This is the diagonal of M for the isolated oscillators: V_uu and then Ω_u in a mechanical model.
        isolated = concatenate(list(self._system.isolated_oscillators))
        springs = []
        for bath in self._model.baths:
            stiffness = _STIFFENING * isolated[..., bath.support].mean(axis=-1)
            reach = bath.reach() / (max_abs(bath.reach(), 2) or 1)
            springs.append(LocalMatrix(bath.support, stiffness[..., None, None] * reach))
        return LocalMatrix.total(springs, self._model.support)

    @cached_property
    def _springs_on_contacts(self) -> Array:
        basis = self.basis[self._model.support]
        return self.batch.flat(basis.T @ self._springs.matrix @ basis, 2)

    @cached_property
    def _stiffened_bare(self) -> BareGreen:
        return self._bare_green(self._system.stiffened(self._springs), self.basis)

    def _dyson_phase(self, dyson: Dyson, owner: Array, omega: Array) -> Array:
        """Return the phase from det G⁻¹ = det K × det(Σ⁻¹ − g) / det Σ⁻¹, in which det K is real."""
        below = self.bare.count_below(owner, omega)
        rows, nodes = dyson.stiffened
        if len(rows):
            below[rows, nodes] = self._stiffened_bare.count_below(owner[rows], omega[rows, nodes, None])[:, 0]
        inverse = stacks.inverse(self._strictly_dissipative(dyson.sigma))
        dressed = stacks.dissipative_phase(inverse - dyson.bare) - stacks.dissipative_phase(inverse)
        return np.asarray(np.pi * below + dressed)

    def _folded_phase(self, owner: Array, omega: Array, sigma: Array) -> Array:
        """Return the phase of a model that is not passive, from the eigenvalues λ of iσG⁻¹.

        Each λ is the distance from ω to a pole of G, if Σ keeps its value at ω. It passes 0 where ω passes a
        narrow pole, whatever the sign of that mode's energy. Folding its angle into [0, π] leaves no branch
        cut. At ω = 0 the eigenvalues come in pairs λ and −λ*, whose angles add up to π.
        """
        inverse_green = stacks.to_back(self.bare.stiffness.at(owner, omega) - sigma)
        distances = np.linalg.eigvals(1j * symplectic_form(self.modes) @ inverse_green)
        return np.asarray(np.abs(np.angle(distances)).sum(axis=-1) - np.pi * self.modes)

    def _strictly_dissipative(self, sigma: Array) -> Array:
        """Add a trace of damping to every contact, so that Σ has an inverse and no pivot is real."""
        size = np.abs(stacks.trace(sigma)) + _DAMPING_FLOOR * self.bare.span[1]
        damped = sigma.astype(complex)
        np.einsum("aa...->a...", damped.imag)[...] += _TRACE_OF_DAMPING * size
        return damped

    def _plain_inverse(self, owner: Array, omega: Array, sigma: Array) -> Array:
        matrices = self.bare.stiffness.at(owner, omega).astype(complex, copy=False)
        matrices -= sigma  # NumPy subtracts a complex array from a real one more slowly.
        return _solve_even_on_poles(matrices, None, lambda: self._size_of_terms(owner, omega, sigma))

    def _size_of_terms(self, owner: Array, omega: Array, sigma: Array) -> Array:
        return np.asarray(self.bare.stiffness.size_of_terms(owner, omega) + stacks.largest(sigma))


def _is_indefinite(system: Hamiltonian) -> bool:
    """Tell whether M fails to be positive definite at some point of the batch."""
    return bool((np.linalg.eigvalsh(system.matrix) <= 0).any())


def _solve_dyson(dressing: Array, right: Array | None = None) -> Array:
    """Return (1 − gΣ)⁻¹, times `right` if that is given. With g as `right`, this is the dressed G."""
    return _solve_even_on_poles(dressing, right, lambda: 1 + stacks.largest(dressing))


def _solve_even_on_poles(matrices: Array, right: Array | None, size_of_terms: Callable[[], Array]) -> Array:
    """Return the inverses, times `right` if that is given.

    Halving an interval of frequency again and again can put a node exactly on an undamped pole, such as a
    bound state outside the baths' bands. There the matrix gets the rounding error of its terms as damping.
    The result is as large as rounding allows, but finite, so that Φ = 0 still gives 𝒯 = 0.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        solution = stacks.inverse(matrices) if right is None else stacks.solve(matrices, right)
    on_a_pole = ~np.isfinite(solution[0, 0])
    if np.count_nonzero(on_a_pole):
        identity = np.eye(len(matrices))[..., None]
        regular = matrices[:, :, on_a_pole] - 4j * EPSILON * size_of_terms()[on_a_pole] * identity
        forces = identity if right is None else right[:, :, on_a_pole]
        solution[:, :, on_a_pole] = stacks.product(stacks.inverse(regular), forces)
    return solution
