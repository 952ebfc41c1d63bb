"""Baths whose strength is given in mechanical terms: as a friction rate γ, or as a spring constant k.

Each is a bath with the spectral density Φ(ω) = η s(ω), and a diagonal coupling η that follows from

    η = γ / (Ω s′(0))      for friction, which then damps a slow motion as q̈ + γq̇;
    η = k / (m Ω ŝ(0))     for a spring, which is then the static self-energy in the coordinate q.

Here Ω and m are a mode's frequency and mass, and ŝ(0) is the static self-energy of the spectrum s. Both kinds
have the counter-term, and so they pin nothing.

A *block* is a rectangle of *points*, each of which is one set of values of the study's sweep.
"""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from mbo.model.bath import ScalarBath
from mbo.model.spectra.spectrum import Spectrum
from mbo.numerics.arrays import Array, diagonal_matrix, safe_divide
from mbo.study.baths.bath_form import Host, ScalarForm
from mbo.study.baths.spectra import build_spectrum
from mbo.study.sweep.entries import EachMode, Point, touched_by


@dataclass(frozen=True, eq=False)
class ContactBath(ScalarForm):
    """What baths of friction and of springs have in common."""

    quantity: ClassVar[str]  # What the strength measures, as a key of units.QUANTITIES.
    optional = ("unit", "atoms")
    follows_system = True

    strength: EachMode
    unit: str
    """The unit of the friction or the spring."""
    atoms: list[list[int]] | None = None
    """The atoms that the bath touches along x, y and z, counted from 1, for each structure."""

    @property
    def coupling_entries(self) -> object:
        """The entries that η depends on, which include those of the spectrum."""
        return [self.strength, *(term.entries for term in self.terms)]

    def support(self, modes: int, variant: int = 0) -> Array:
        """Return the ascending modes, from 0, that the bath touches in the structure number `variant`."""
        if self.atoms:
            return np.asarray(3 * np.array(self.atoms[variant])[:, None] + np.arange(-3, 0)).ravel()
        assert not isinstance(self.strength, float | str)
        return touched_by(self.strength, modes)

    def most_sites(self, modes: int) -> int:
        """Return the largest number of modes that the bath touches in any structure."""
        return 3 * max(map(len, self.atoms)) if self.atoms else super().most_sites(modes)

    @abstractmethod
    def _strength_per_coupling(self, spectrum: Spectrum, host: Host) -> Array:
        """Return the friction or the spring that η = 1 would give, with the shape (..., mode)."""

    def build(self, point: Point, host: Host, temperature: Array) -> ScalarBath:
        """Return the bath at a block of points, with the coupling η that gives the wanted strength."""
        sites = self.support(host.system.modes, host.variant)
        spectrum = build_spectrum(self.spectrum, point)
        strength = point.per_mode(self.strength, host.system.modes) / host.units[self.quantity].factor
        coupling = safe_divide(strength, self._strength_per_coupling(spectrum, host))[..., sites]
        return ScalarBath(
            support=sites,
            temperature=temperature,
            counterterm=True,
            coupling=diagonal_matrix(coupling),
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

    strength: Annotated[EachMode, Field(alias="spring")]
    """The spring constant for each mode, or one constant for all of the atoms."""

    def _strength_per_coupling(self, spectrum: Spectrum, host: Host) -> Array:
        assert host.masses is not None
        return host.masses * host.system.inverse_masses * spectrum.static_response()[..., None]
