"""The bare Green function g(ω) = Bᵀ [V − ω²Ω⁻¹]⁻¹ B of a mechanical system whose V is a band.

Recursions along the band take many frequencies at once, and neither time nor memory grows faster than the
number of modes. A *place* is a mode's position along the band.

A *node* is a frequency at which a quadrature samples, a *row* is a set of nodes that belong to one model of
the batch, and `owner` says to which. The *contacts* are an orthonormal basis of the directions that baths
couple to. A model is *mechanical* if H_S = ½ PᵀΩP + ½ QᵀVQ with a diagonal Ω, and its baths couple only to Q.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from mbo.green.sum_over_modes import SumOverModes
from mbo.model.banded import BandedSystem
from mbo.model.hamiltonian import LocalMatrix
from mbo.numerics import bands
from mbo.numerics.arrays import Array, stack
from mbo.numerics.flat import FlatBatch, select_points

_LARGEST_MULTIPLIER = 1e6  # Elimination magnifies rounding errors by this much, and so keeps 10 digits.
_ROUNDED_ZERO = 1e-17  # This stands in for a denominator of exactly 0, where its terms are of unit size.
_SAFE_DECADES = 150  # A chain's solution may grow by this many powers of ten, half of what a double holds.
_LONGEST_STRETCH = 32  # Rescaling a chain's solution less often than after so many sites saves no time.


class BandGreen(SumOverModes):
    """A `BareGreen` for any band, by the factorisation V − ω²Ω⁻¹ = L D Lᵀ.

    With the loads y = L⁻¹B, it is g = Σ_u y_u y_uᵀ / D_u. No rows are swapped, so a pivot D_u near 0 costs
    digits, and such a frequency is solved again by LAPACK. Only `to_coordinates`, which Landauer's method
    never calls, still needs the normal modes.
    """

    system: BandedSystem
    cost = 16  # The working arrays for one frequency are this small, however long the band is.

    def __init__(self, system: BandedSystem, contacts: Array, batch: FlatBatch) -> None:
        super().__init__(system, contacts, batch)
        self._band = batch.flat(system.band, 2)  # (point, place, offset)
        self._inertia = 1 / batch.flat(system.frequencies[..., system.order], 1)  # (point, place)
        self._contacts_by_place = contacts[system.order]

    @cached_property
    def span(self) -> tuple[float, float]:
        """The lowest frequency, estimated as in a uniform chain, and Gershgorin's bound on the highest."""
        squares = np.abs(bands.scaled(self._band, self._inertia**-0.5))
        on_sites = squares[..., 0]
        lowest = np.sqrt(on_sites[on_sites > 0].min()) / self.system.modes
        highest = np.sqrt(bands.product(squares, np.ones((self.system.modes, 1))).max())
        return float(lowest), float(highest)

    def at(self, owner: Array, omega: Array) -> Array:
        """Return g(ω), with the axes (contact, contact2, row, node)."""
        green, _, multiplier = self._eliminate(owner, omega)
        for row, node in zip(*np.nonzero(~(multiplier < _LARGEST_MULTIPLIER))):
            band = self._band[owner[row] % len(self._band)]
            response = self._solve_with_swaps(band, owner[row], omega[row, node], self._contacts_by_place)
            green[..., row, node] = self._contacts_by_place.T @ response
        return green

    def count_below(self, owner: Array, omega: Array) -> Array:
        """Count the normal modes below each frequency, as the negative pivots, by Sylvester's law."""
        return self._eliminate(owner, omega)[1]

    def solve_with_baths(self, owner: Array, omega: Array, sigma: LocalMatrix, forces: Array) -> Array:
        """Solve [V − ω²Ω⁻¹ − Σ] x = f within the band. The arguments are those of `BareGreen`."""
        places = self.system.places[sigma.support]
        displacements = np.empty(forces.shape, complex)
        for row, point in enumerate(owner):
            system = replace(self.system, band=self._band[point % len(self._band)])
            band = system.stiffened(LocalMatrix(sigma.support, -sigma.matrix[row])).band
            right = np.zeros((self.system.modes, forces.shape[-1]), complex)
            right[places] = forces[row]
            displacements[row] = self._solve_with_swaps(band, point, omega[row], right)[places]
        return displacements

    def _solve_with_swaps(self, band: Array, point: int, omega: float, right: Array) -> Array:
        """Solve [band − ω²Ω⁻¹] x = right for one point and one frequency, by LAPACK."""
        inertial = omega**2 * self._inertia[point % len(self._inertia)]
        stiffness = band.copy()
        stiffness[:, 0] -= inertial
        return bands.solve(stiffness, right, np.abs(band).max() + inertial.max())

    @cached_property
    def _contacts_as_met(self) -> tuple[Array, Array, Array]:
        """The contacts in the order that the band meets them, that order, and the count at each place."""
        first_place = (self._contacts_by_place != 0).argmax(axis=0)
        order = np.argsort(first_place, kind="stable")
        met = np.searchsorted(first_place[order], np.arange(self.system.modes), side="right")
        return np.ascontiguousarray(self._contacts_by_place[:, order]), order, met

    def _eliminate(self, owner: Array, omega: Array) -> tuple[Array, Array, Array]:
        """Return g, the number of negative pivots, and the largest multiplier of the elimination."""
        from mbo.green.band_kernel import eliminate_band  # numba is slow to import

        contacts, order, met = self._contacts_as_met
        points = owner % len(self._band)
        green = np.empty((len(order), len(order), *omega.shape))
        negative, multiplier = np.empty(omega.shape), np.empty(omega.shape)
        for point in np.unique(points):
            rows = points == point
            inertia = self._inertia[point % len(self._inertia)].copy()
            squares = omega[rows].ravel() ** 2
            results = eliminate_band(self._band[point].copy(), inertia, contacts, met, squares)
            green[:, :, rows], negative[rows], multiplier[rows] = (
                values.reshape(*values.shape[:-1], -1, omega.shape[1]) for values in results
            )
        # The kernel fills only the upper triangle, with the contacts in its own order.
        rank = np.argsort(order)
        return green[np.minimum(rank[:, None], rank), np.maximum(rank[:, None], rank)], negative, multiplier


class ChainGreen(BandGreen):
    """A `BareGreen` for an unbroken chain that is touched only at its ends, by a three-term recursion.

    Let all bonds b_u be negative, which changes only the sign of g_1n. The recursion is

        |b_u| ψ_(u+1) = (V_uu − ω²/Ω_u) ψ_u − |b_(u−1)| ψ_(u−1)

    Its solution u starts from (ψ_0, ψ_1) = (0, 1), and its solution v from (1, 0). Then

        g_11 = −v_(n+1) / u_(n+1),        g_1n = 1 / u_(n+1),        g_nn = u_n / u_(n+1)
    """

    @staticmethod
    def applies_to(system: BandedSystem, contacts: Array) -> bool:
        """Tell whether the band is an unbroken chain with contacts only at its ends."""
        is_chain = system.band.shape[-1] == 2 and system.band[..., :-1, 1].all()
        return bool(is_chain and not contacts[system.order[1:-1]].any())

    def at(self, owner: Array, omega: Array) -> Array:
        """Return g(ω), with the axes (contact, contact2, row, node)."""
        u_last, u_beyond, v_beyond, unit, _ = self._recur(owner, omega)
        across = unit * select_points(self._sign_across, owner)[:, None]
        denominator = np.where(u_beyond == 0, _ROUNDED_ZERO, u_beyond)
        between_ends = np.array([[-v_beyond, across], [across, u_last]]) / denominator
        on_ends = self._contacts_by_place[[0, -1]]
        return np.tensordot(np.einsum("ac,bd->cdab", on_ends, on_ends), between_ends, 2)

    def count_below(self, owner: Array, omega: Array) -> Array:
        """Count the normal modes below each frequency, as the sign changes of the chain's Sturm sequence."""
        return np.asarray(self._recur(owner, omega)[-1])

    @cached_property
    def _coefficients(self) -> Array:
        """The factors of ψ_u, −ω²ψ_u and −ψ_(u−1) in ψ_(u+1), with the axes (point, place, 3)."""
        bonds = np.pad(np.abs(self._band[:, :-1, 1]), [(0, 0), (1, 1)], constant_values=1)
        terms = stack([self._band[..., 0], self._inertia, bonds[:, :-1]])
        return np.ascontiguousarray(terms / bonds[:, 1:, None])

    @cached_property
    def _largest_coefficients(self) -> Array:
        return np.asarray(np.abs(self._coefficients).max(axis=(0, 1)))

    @cached_property
    def _sign_across(self) -> Array:
        """The sign that the true bonds give to g_1n at each point."""
        return np.asarray(np.prod(-np.sign(self._band[:, :-1, 1]), axis=1))

    def _recur(self, owner: Array, omega: Array) -> Array:
        """Return the five results of `recur_along_chain`, each with the axes (row, node)."""
        from mbo.green.band_kernel import recur_along_chain  # numba is slow to import

        squares = omega.ravel() ** 2
        points = (owner % len(self._coefficients)).repeat(omega.shape[1])
        growth_per_site = 2 + self._largest_coefficients @ [1, squares.max(initial=0), 1]
        stretch = int(np.clip(_SAFE_DECADES // np.log10(growth_per_site), 1, _LONGEST_STRETCH))
        results = recur_along_chain(self._coefficients, points, squares, stretch)
        return np.asarray(results.reshape(5, *omega.shape))
