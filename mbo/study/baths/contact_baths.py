"""Baths whose strength is given in mechanical terms: as a friction rate γ, or as a spring constant k.

Each is a bath with the spectral density Φ(ω) = η s(ω), and a diagonal coupling η that follows from

    η = γ / (Ω s′(0))      for friction, which then damps a slow motion as q̈ + γq̇;
    η = k / (m Ω ŝ(0))     for a spring, which is then the static self-energy in the coordinate q.

Here Ω and m are a mode's frequency and mass, and ŝ(0) is the static self-energy of the spectrum s. Both kinds
have the counter-term, and so they pin nothing. A spring that differs along and across its bond is a tensor κ
on each atom, and gives η_uv = κ_uv / (√(m_u Ω_u m_v Ω_v) ŝ(0)).

A *block* is a rectangle of *points*, each of which is one set of values of the study's sweep.
"""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import Field

from mbo.model.bath import ScalarBath
from mbo.model.spectra.spectrum import Spectrum
from mbo.numerics.arrays import Array, diagonal_matrix, outer, safe_divide
from mbo.study.baths.bath_form import Host, ScalarForm
from mbo.study.baths.bond_spring import BondSpring
from mbo.study.baths.spectra import build_spectrum
from mbo.study.sweep.entries import EachMode, Point, touched_by
from mbo.study.systems.molecule import modes_of


@dataclass(frozen=True, eq=False)
class ContactBath(ScalarForm):
    """The common base of the baths that are given by friction or by springs."""

    quantity: ClassVar[str]  # What the strength measures, as a key of units.QUANTITIES.
    optional = ("unit", "atoms")
    follows_system = True

    strength: BondSpring | EachMode
    unit: str
    """The unit of the friction or the spring."""
    atoms: list[list[int]] | None = None
    """The atoms that the bath touches along x, y and z, counted from 1, for each structure."""

    @property
    def coupling_entries(self) -> object:
        """The entries that η depends on, which include those of the spectrum."""
        strength = self.strength.entries if isinstance(self.strength, BondSpring) else self.strength
        return [strength, *(term.entries for term in self.terms)]

    def support(self, modes: int, variant: int = 0) -> Array:
        """Return the ascending modes, from 0, that the bath touches in the structure number `variant`."""
        if self.atoms:
            return modes_of(np.array(self.atoms[variant]) - 1)
        assert not isinstance(self.strength, float | str | BondSpring)
        return touched_by(self.strength, modes)

    def most_sites(self, modes: int) -> int:
        """Return the largest number of modes that the bath touches in any structure."""
        return 3 * max(map(len, self.atoms)) if self.atoms else super().most_sites(modes)

    def for_structures(self, variants: Sequence[int]) -> Self:
        """Return the bath for only those of the swept structures that have these positions."""
        strength = self.strength
        if isinstance(strength, BondSpring):
            strength = strength.for_structures(variants)
        return replace(self, strength=strength, atoms=self.atoms and [self.atoms[at] for at in variants])

    def _strength_between(self, sites: Array, point: Point, host: Host) -> Array:
        """Return the friction or the spring in the study's unit, as a matrix (..., site, site2)."""
        if not isinstance(self.strength, BondSpring):
            return diagonal_matrix(point.per_mode(self.strength, host.system.modes)[..., sites])
        assert self.strength.direction
        tensor = self.strength.tensor(point, self.strength.direction[host.variant])
        return np.kron(np.eye(len(sites) // 3), tensor)

    @abstractmethod
    def _strength_per_coupling(self, spectrum: Spectrum, host: Host) -> Array:
        """Return the friction or the spring that η = 1 would give, with the shape (..., mode)."""

    def build(self, point: Point, host: Host, temperature: Array) -> ScalarBath:
        """Return the bath at a block of points, with the coupling η that gives the wanted strength."""
        sites = self.support(host.system.modes, host.variant)
        spectrum = build_spectrum(self.spectrum, point)
        strength = self._strength_between(sites, point, host) / host.units[self.quantity].factor
        per_coupling = self._strength_per_coupling(spectrum, host)[..., sites]
        return ScalarBath(
            support=sites,
            temperature=temperature,
            counterterm=True,
            coupling=safe_divide(strength, np.sqrt(outer(per_coupling, per_coupling))),
            spectrum=spectrum,
        )


@dataclass(frozen=True, eq=False)
class FrictionBath(ContactBath):
    """A bath that damps slow motions at a given rate."""

    required = ("friction", "spectrum")
    quantity = "rate"

    strength: Annotated[EachMode, Field(alias="friction")]
    """The rate γ in q̈ + γq̇ for each mode, or one rate for all of the atoms."""

    def _strength_per_coupling(self, spectrum: Spectrum, host: Host) -> Array:
        return host.system.inverse_masses * spectrum.slope()[..., None]


@dataclass(frozen=True, eq=False)
class SpringBath(ContactBath):
    """A bath that is tied to the system by springs of a given stiffness."""

    required = ("spring", "spectrum")
    quantity = "stiffness"
    needs_masses = True

    strength: Annotated[BondSpring | EachMode, Field(alias="spring", union_mode="left_to_right")]
    """The spring constant for each mode, one for all of the atoms, or those along and across the bond."""

    def _strength_per_coupling(self, spectrum: Spectrum, host: Host) -> Array:
        assert host.masses is not None
        return host.masses * host.system.inverse_masses * spectrum.static_response()[..., None]
