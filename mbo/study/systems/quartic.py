"""The anharmonic terms of `system.quartic`: ¼ λ Q_u⁴ on modes, and ¼ λ (Q_u − Q_v)⁴ on bonds.

If the system has masses, the terms are in the displacements q_u = Q_u / √(m_u Ω_u) in place of Q_u.
"""

from dataclasses import dataclass

import numpy as np

from mbo.numerics.arrays import Array, concatenate
from mbo.study.form import Form
from mbo.study.sweep.entries import EachMode, Point
from mbo.study.systems.networks import WALL, Sites
from mbo.study.systems.system_form import SystemForm
from mbo.study.units import Units


@dataclass(frozen=True, eq=False, kw_only=True)
class Quartic(Form):
    """The strengths λ of a system's quartic terms."""

    modes: EachMode | None = None
    """The strength on each mode."""
    bonds: float | str | list[list[int | float | str]] | None = None
    """One strength for all the bonds of a chain, a lattice or a network, or a list of [u, v, strength]."""
    unit: str
    """The unit of the strengths."""

    @property
    def entries(self) -> object:
        """All the numbers that a sweep could change."""
        return [self.modes, self.bonds]

    def terms(
        self, point: Point, system: SystemForm, frequencies: Array, units: Units
    ) -> tuple[Array, Array]:
        """Return the terms as Σ_t ¼ λ_t (d_t · Q)⁴, at a block of the sweep.

        Parameters
        ----------
        point
            The swept values in the block.
        system
            The form that the terms are added to, which gives the bonds and the masses.
        frequencies : (..., mode)
            The system's Ω_u, in the solvers' units.
        units
            The units that the strengths are in.

        Returns
        -------
        strengths : (..., term)
            Each λ_t, in the solvers' units.
        directions : (..., mode, term)
            Each d_t.
        """
        modes = frequencies.shape[-1]
        strengths, pairs = [], []
        if self.modes is not None:  # A term on a mode is one on a bond from that mode to the wall.
            strengths.append(point.per_mode(self.modes, modes))
            pairs.append(np.column_stack([np.arange(modes), np.full(modes, WALL)]))
        if isinstance(self.bonds, list):
            strengths.append(point.array([bond[2] for bond in self.bonds]))
            pairs.append(np.array([bond[:2] for bond in self.bonds]) - 1)
        elif self.bonds is not None:
            assert isinstance(system, Sites)
            pairs.append(system.pairs(modes))
            strengths.append(point.per_mode(self.bonds, len(pairs[-1]), system.first_bond()))
        ends = np.eye(modes, modes + 1)[:, np.concatenate(pairs)]  # The last column is the wall's.
        directions = ends[..., 0] - ends[..., 1]
        masses = system.masses_at(point, modes)
        if masses is None:
            return concatenate(strengths), directions
        displacements = directions / np.sqrt(masses * frequencies)[..., None]
        return concatenate(strengths) / units["quartic"].factor, displacements
