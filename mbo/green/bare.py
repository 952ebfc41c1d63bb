"""The Green function g(ω) = Bᵀ K(ω)⁻¹ B of a system without its baths, between the contacts B.

K is the dynamic stiffness. For H_S = ½ xᵀMx it acts on the quadratures x = (Q, P). In a mechanical model,
which has M = diag(V, Ω) and baths on Q only, P = Ω⁻¹ dQ/dt is eliminated, and K acts on the positions:

    K(ω) = M − iωσ        in phase space, where σ is the symplectic form
    K(ω) = V − ω²Ω⁻¹      on the positions

Both are Hermitian at real ω. `BareGreen` inverts K at each frequency, which is right for any M, even one that
is not positive. Its subclasses give the same results faster for mechanical models.

A *node* is a frequency at which a quadrature samples, a *row* is a set of nodes that belong to one model of
the batch, and `owner` says to which. The *contacts* are an orthonormal basis of the directions that baths
couple to. A *free motion* is a zero mode, which no spring holds. A model is *mechanical* if H_S = ½ PᵀΩP + ½
QᵀVQ with a diagonal Ω, and its baths couple only to Q.
"""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mbo.green.switching_sizes import ELEMENTS_AT_ONCE
from mbo.model.hamiltonian import Hamiltonian, LocalMatrix
from mbo.numerics import stacks
from mbo.numerics.arrays import Array, max_abs, slices_by_cost, symplectic_form
from mbo.numerics.flat import FlatBatch, select_points

# A squared frequency below this share of the largest is the rounding error of a free motion's zero.
_ROUNDED_ZERO = 1e-13
# An interior that moves this many times as far as the sites that drag it magnifies rounding errors as much.
_LARGEST_DRAG = 1e3


def for_rows(matrices: Array, owner: Array) -> Array:
    """Turn matrices with the axes (point, i, j) into those of each row, with the axes (i, j, row, 1)."""
    return select_points(matrices, owner).transpose(1, 2, 0)[..., None]


@dataclass(frozen=True)
class DynamicStiffness:
    """The matrix K(ω) = static − ω^power × inertia, whose two terms have the axes (point, i, j)."""

    static: Array  # M or V
    inertia: Array  # iσ or Ω⁻¹
    power: int  # 1 or 2

    def at(self, owner: Array, omega: Array) -> Array:
        """Return K(ω), with the axes (i, j, row, node)."""
        inertial = np.multiply(for_rows(self.inertia, owner), omega**self.power, order="C")
        return np.asarray(np.subtract(for_rows(self.static, owner), inertial, order="C"))

    def size_of_terms(self, owner: Array, omega: Array) -> Array:
        """Return the size of the terms of K(ω), which sets its rounding error. The axes are (row, node)."""
        static, inertia = (stacks.largest(for_rows(term, owner)) for term in (self.static, self.inertia))
        return np.asarray(static + inertia * omega**self.power)


class BareGreen:
    """The Green function of any quadratic Hamiltonian without baths.

    Parameters
    ----------
    system : Hamiltonian
        The Hamiltonian H_S.
    contacts : (coordinate, contact)
        The directions B between which g is wanted.
    batch : FlatBatch
        The batch whose points `owner` names in each method.
    """

    def __init__(self, system: Hamiltonian, contacts: Array, batch: FlatBatch) -> None:
        self.system = system
        self.contacts = contacts
        self.batch = batch

    @cached_property
    def stiffness(self) -> DynamicStiffness:
        """The dynamic stiffness between all coordinates."""
        inertia = 1j * symplectic_form(self.system.modes)
        return DynamicStiffness(self.batch.flat(self.system.matrix, 2), inertia[None], 1)

    @cached_property
    def span(self) -> tuple[float, float]:
        """The lowest and the highest frequency of a normal mode in the batch, apart from free motions."""
        rates = np.linalg.eigvals(symplectic_form(self.system.modes) @ self.system.matrix)
        return span_of(np.abs(rates) ** 2, self.system.site_frequencies)

    @property
    def cost(self) -> int:
        """The number of elements in the working arrays for one frequency."""
        return len(self.contacts) ** 2

    def at(self, owner: Array, omega: Array) -> Array:
        """Return g(ω), with the axes (contact, contact2, row, node)."""
        unit_forces = np.eye(self.contacts.shape[1])[..., None, None]
        return np.tensordot(self.contacts.T, self.to_coordinates(owner, omega, unit_forces), 1)

    def count_below(self, owner: Array, omega: Array) -> Array:
        """Count the negative eigenvalues of K(ω). If H_S is positive, these are the normal modes below ω."""
        eigenvalues = np.linalg.eigvalsh(stacks.to_back(self.stiffness.at(owner, omega)))
        return np.asarray((eigenvalues < 0).sum(axis=-1))

    def to_coordinates(self, owner: Array, omega: Array, forces: Array) -> Array:
        """Return the response K(ω)⁻¹ B f of all coordinates to forces f on the contacts.

        The forces have the axes (contact, column, row, node), and the result (coordinate, column, row, node).
        """
        return stacks.pivoted_solve(
            self.stiffness.at(owner, omega),
            np.tensordot(self.contacts, forces, 1),
            self.stiffness.size_of_terms(owner, omega),
        )

    def solve_with_baths(self, owner: Array, omega: Array, sigma: LocalMatrix, forces: Array) -> Array:
        """Solve [K(ω) − Σ] x = f on all coordinates by elimination, with no use of g.

        Parameters
        ----------
        owner, omega : (row)
            The point and the frequency of each row.
        sigma : LocalMatrix
            The self-energy, with the axes (row, site, site2).
        forces : (row, site, column)
            The forces f on the support of `sigma`.

        Returns
        -------
        (row, site, column)
            The displacements x on the same sites.
        """
        displacements = np.empty(forces.shape, complex)
        for rows in slices_by_cost(len(owner), len(self.contacts) ** 2, ELEMENTS_AT_ONCE):
            stiffness = stacks.to_back(self.stiffness.at(owner[rows], omega[rows, None])[..., 0])
            stiffness, sites = _without_interior(stiffness, sigma.support)
            matrices = stiffness.astype(complex)
            matrices[:, sites[:, None], sites] -= sigma.matrix[rows]
            right = np.zeros((*matrices.shape[:2], forces.shape[-1]), complex)
            right[:, sites] = forces[rows]
            size = self.stiffness.size_of_terms(owner[rows], omega[rows, None])[:, 0] + max_abs(matrices, 2)
            solution = stacks.pivoted_solve(stacks.to_front(matrices), stacks.to_front(right), size)
            displacements[rows] = stacks.to_back(solution[sites])
        return displacements


def _without_interior(stiffness: Array, sites: Array) -> tuple[Array, Array]:
    """Return the matrices K (row, i, j) with all but `sites` eliminated, and the places of those sites.

    A real K is eliminated in real numbers, in a quarter of the time that it takes once Σ is added. Where the
    interior resonates with the sites held still, that would lose digits, and nothing is eliminated.
    """
    interior = np.setdiff1d(np.arange(stiffness.shape[-1]), sites)
    of_sites, of_interior = stiffness[:, sites], stiffness[:, interior]
    with suppress(np.linalg.LinAlgError):
        # This is minus the motion of the interior when one site moves by a unit and the others are still.
        dragged = np.linalg.solve(of_interior.take(interior, axis=2), of_interior.take(sites, axis=2))
        if max_abs(dragged, 3) < _LARGEST_DRAG:
            return of_sites[..., sites] - of_sites.take(interior, axis=2) @ dragged, np.arange(len(sites))
    return stiffness, sites


def span_of(squares: Array, fallback: Array) -> tuple[float, float]:
    """Return the lowest and the highest frequency, from squared frequencies with the last axis (mode).

    A free motion sets no scale. If there is nothing else, the frequencies `fallback` do.
    """
    vibrations = np.sqrt(squares[squares > _ROUNDED_ZERO * squares.max(axis=-1, keepdims=True)])
    frequencies = vibrations if len(vibrations) else fallback
    return float(frequencies.min()), float(frequencies.max())
