"""Defines what every kind of bath in a resolved study provides. The kinds are listed in baths.py.

A *block* is a rectangle of *points*, each of which is one set of values of the study's sweep.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self

import numpy as np

from mbo.model.bath import Bath
from mbo.model.hamiltonian import Hamiltonian
from mbo.numerics.arrays import Array
from mbo.study.baths.spectra import Term
from mbo.study.form import Form
from mbo.study.sweep.entries import Entry, Point, names_in, plain_fields
from mbo.study.units import Units

# The temperature of a self-consistent probe. It is no word, because a word would be a swept name.
PROBE = {"probe": True}
# The name of the one entry that a closed system has among its baths, which is coupled to nothing.
NO_BATH = "(no bath)"


@dataclass(frozen=True)
class Host:
    """The system that a bath is attached to, at a block of points."""

    system: Hamiltonian  # It is without any hopping, pairing or magnetic field.
    masses: Array | None  # They have the shape (..., mode), if the study gives any.
    units: Units
    variant: int = 0  # The position of the system among the structures that are swept.
    classical: bool = False

    def displacement_scale(self, sites: Array) -> Array:
        """Return 1/√(mΩ) for some modes, as (..., site). It takes Q to the displacement q of a mass."""
        assert self.masses is not None
        return np.asarray((self.masses * self.system.inverse_masses)[..., sites] ** -0.5)


@dataclass(frozen=True, eq=False)
class BathForm(Form, ABC):
    """A bath as a resolved study states it. Its fields are the bath's keys."""

    required: ClassVar[tuple[str, ...]]  # The keys that must be typed. The first selects this kind of bath.
    optional: ClassVar[tuple[str, ...]] = ()
    needs_temperature: ClassVar[bool] = True
    needs_masses: ClassVar[bool] = False
    follows_system: ClassVar[bool] = False  # Whether its coupling to Q depends on the system's numbers.

    temperature: Any
    """The temperature, or {probe: true} for the one at which the bath exchanges no heat."""
    switch: Entry | None = field(default=None, kw_only=True)
    """The factor λ on the coupling Hamiltonian, by default 1. The spectral density goes as λ²."""

    @abstractmethod
    def support(self, modes: int) -> Array:
        """Return the ascending modes, from 0, that the bath can touch in a system of `modes` modes."""

    @abstractmethod
    def build(self, point: Point, host: Host, temperature: Array) -> Bath:
        """Return the bath at a block of points, in the solvers' units.

        Parameters
        ----------
        point
            The swept values of the block.
        host
            The system at those points.
        temperature : (...)
            The energy k_B T, in the solvers' units.
        """

    def most_sites(self, modes: int) -> int:
        """Return the largest number of modes that the bath touches at any point of the sweep."""
        return len(self.support(modes))

    def for_structures(self, variants: Sequence[int]) -> Self:
        """Return the bath for only those of the swept structures that have these positions."""
        return self

    @property
    def terms(self) -> tuple[Term, ...]:
        """The terms of the scalar spectrum. A bath with a matrix self-energy of its own has none."""
        return ()

    @property
    def is_white(self) -> bool:
        """Tell whether the spectrum is white, which is friction with no cutoff and no memory."""
        return any(term.kind == "white" for term in self.terms)

    @property
    def touches_momenta(self) -> bool:
        """Tell whether the bath acts through any P. The model is then not mechanical."""
        return False

    @property
    def is_probe(self) -> bool:
        """Tell whether the bath takes the temperature at which it exchanges no heat."""
        return bool(self.temperature == PROBE)

    @property
    def obstacle(self) -> str | None:
        """The reason that the bath has no decomposition, as words that follow its name, or None."""
        return None if self.terms else "has no decomposition into exponentials"

    @property
    def is_fitted(self) -> bool:
        """Tell whether the decomposition needs a fit, because the spectrum has no exact poles."""
        return not all(term.has_poles for term in self.terms)

    @property
    def coupling_entries(self) -> object:
        """The entries that the coupling to the system depends on."""
        return plain_fields(self) | {"temperature": 0.0, "switch": 1.0}

    @property
    def entries(self) -> object:
        """All entries of the bath, nested in lists and mappings."""
        return [self.temperature, self.coupling_entries, self.switch, *(term.entries for term in self.terms)]

    @property
    def coupling_names(self) -> set[str]:
        """The swept names that the coupling depends on."""
        return set(names_in([self.coupling_entries, self.switch]))

    @property
    def spectrum_names(self) -> set[str]:
        """The swept names that the shape of the spectrum depends on."""
        return set(names_in([term.entries for term in self.terms]))

    @property
    def names(self) -> set[str]:
        """The swept names that the self-energy depends on."""
        return self.coupling_names | self.spectrum_names

    @property
    def decomposition_names(self) -> set[str]:
        """The swept names that the exponentials depend on, which are those of spectrum and temperature."""
        return self.spectrum_names | set(names_in(self.temperature))


@dataclass(frozen=True, eq=False)
class ScalarForm(BathForm):
    """A bath whose spectral density is a coupling matrix η times a scalar spectrum, Φ(ω) = η s(ω)."""

    spectrum: tuple[Term, ...]
    """The terms whose weighted sum is the shape s(ω) of the spectral density."""

    @property
    def terms(self) -> tuple[Term, ...]:
        """The terms of the scalar spectrum."""
        return self.spectrum
