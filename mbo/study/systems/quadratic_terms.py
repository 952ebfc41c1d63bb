"""The terms `hopping`, `pairing` and `cyclotron`, which take a system beyond a real V and a diagonal Ω.

With a_u = (Q_u + iP_u)/√2, the first two add Σ h_uv a_u†a_v + ½ Σ (Δ_uv a_u†a_v† + h.c.) to H_S = ½ xᵀMx,
where h is Hermitian and Δ is symmetric. Up to a constant, that adds to M the blocks

    [[Re (h + Δ), Im (Δ − h)],
     [Im (Δ + h), Re (h − Δ)]].

A magnetic field puts the kinetic momentum P + AQ in place of P in ½ PᵀΩP. In the symmetric gauge,
A_uv = −A_vu = rate / (2√(Ω_u Ω_v)). The mass-weighted coordinate x_u = Q_u/√Ω_u then has ẍ_u = rate ẋ_v + ….
"""

from dataclasses import dataclass

import numpy as np

from mbo.model.hamiltonian import GeneralHamiltonian, Hamiltonian
from mbo.numerics.arrays import Array, diagonal, diagonal_matrix, outer, safe_divide
from mbo.study.form import Form
from mbo.study.sweep.entries import Point, plain_fields

# Each row is [u, v, strength] or [u, v, strength, phase]. The modes count from 1, or backwards from -1.
Rows = list[list[int | float | str]]


@dataclass(frozen=True, eq=False)
class QuadraticTerms(Form):
    """The terms that are added to a system's Hamiltonian. Rows on the same pair of modes add up."""

    hopping: Rows | None = None
    """The rows [u, v, g, phase], each of which adds g e^(i phase) a_u†a_v + h.c."""
    pairing: Rows | None = None
    """The rows [u, v, g, phase], each of which adds g e^(i phase) a_u†a_v† + h.c., or half of it if u = v."""
    cyclotron: Rows | None = None
    """The rows [u, v, rate], each of which is a magnetic field normal to the plane of the modes u and v."""

    @property
    def entries(self) -> dict[str, Rows]:
        """The rows under each key that the study has."""
        return plain_fields(self)

    def added_to(self, system: Hamiltonian, point: Point) -> GeneralHamiltonian:
        """Return a system with these terms, at a block of the sweep. It keeps its isolated oscillators."""
        n, general = system.modes, system.general()
        matrix = general.matrix + ladder_matrix(self.hopping, self.pairing, point, n)
        if self.cyclotron:
            _, inverse_masses = system.isolated_oscillators
            rates, roots = _matrix(self.cyclotron, point, n).real, np.sqrt(inverse_masses)
            gauge = safe_divide(rates - rates.mT, 2 * outer(roots, roots))
            mixed = inverse_masses[..., None] * gauge
            matrix = matrix + _of_blocks(gauge.mT @ mixed, mixed, np.zeros_like(mixed))
        return GeneralHamiltonian(matrix, general.isolated_diagonal)


def ladder_matrix(hopping: Rows | None, pairing: Rows | None, point: Point, modes: int) -> Array:
    """Return what the rows of hopping and of pairing add to M, with the axes (..., 2n, 2n)."""
    hops, pairs = _matrix(hopping, point, modes), _matrix(pairing, point, modes)
    hops = hops + hops.conj().mT
    pairs = pairs + pairs.mT - diagonal_matrix(diagonal(pairs))
    plus, minus = hops + pairs, hops - pairs
    return _of_blocks(plus.real, plus.imag, minus.real)


def ends_of(rows: Rows, modes: int) -> Array:
    """Return the two modes of each row, from 0, as (row, end)."""
    ends = np.array([row[:2] for row in rows], int)
    return np.where(ends > 0, ends - 1, modes + ends)


def _matrix(rows: Rows | None, point: Point, modes: int) -> Array:
    """Return the matrix (..., mode, mode2) that has each row's strength × e^(i phase) at (u, v)."""
    if not rows:
        return np.zeros((*point.single, modes, modes), complex)
    phases = point.array([row[3] if row[3:] else 0.0 for row in rows])
    amplitudes = point.array([row[2] for row in rows]) * np.exp(1j * phases)
    matrix = np.zeros((*amplitudes.shape[:-1], modes, modes), complex)
    first, second = ends_of(rows, modes).T
    np.add.at(matrix.T, (second, first), amplitudes.T)
    return matrix


def _of_blocks(qq: Array, pq: Array, pp: Array) -> Array:
    """Return the symmetric matrix that has these blocks between the positions and the momenta."""
    return np.block([[qq, pq.mT], [pq, pp]])
