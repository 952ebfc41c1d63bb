"""The forms that state a system by its frequencies or by a full matrix, and the list of all forms.

Equation numbers are those of the paper by Tong and others that docs/method.md cites.
"""

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from mbo.model.hamiltonian import GeneralHamiltonian, Hamiltonian
from mbo.model.system import DenseSystem
from mbo.numerics.arrays import Array, diagonal_matrix, symmetric
from mbo.study.form import Form, one_of
from mbo.study.sweep.entries import Entries, Point, is_numeric
from mbo.study.systems.crystal_stack import CrystalStack
from mbo.study.systems.networks import BondNetwork, Chain, Lattice
from mbo.study.systems.structure import Structure
from mbo.study.systems.system_form import SystemForm, of_masses
from mbo.study.units import Units


@dataclass(frozen=True, eq=False)
class Oscillators(SystemForm):
    """A system as the paper's Eq. (1) has it, H_S = ½ Σ Ω_u P_u² + ½ QᵀVQ."""

    keys = ("frequencies", "potential")

    frequencies: Entries
    """The frequency Ω_u of each mode, as an energy."""
    potential: Entries
    """The symmetric matrix V, as an energy. Uncoupled modes have V_uu = Ω_u."""

    @property
    def size(self) -> int:
        """The number of modes."""
        return len(self.frequencies)

    def build(self, point: Point, modes: int, units: Units) -> DenseSystem:
        """Return the system at a block of the sweep."""
        return DenseSystem(point.array(self.frequencies), symmetric(point.array(self.potential)))


@dataclass(frozen=True, eq=False)
class Modes(SystemForm):
    """Uncoupled modes, H_S = Σ ω_u a_u†a_u up to a constant, with a_u = (Q_u + iP_u)/√2."""

    keys = ("frequencies",)

    frequencies: Entries
    """The frequency ω_u of each mode, as an energy. In a rotating frame it may be 0 or negative."""

    @property
    def size(self) -> int:
        """The number of modes."""
        return len(self.frequencies)

    @property
    def is_mechanical(self) -> bool:
        """Tell whether the frequencies are positive numbers. A swept one may take either sign."""
        return is_numeric(self.frequencies) and bool((np.asarray(self.frequencies) > 0).all())

    def build(self, point: Point, modes: int, units: Units) -> Hamiltonian:
        """Return the system at a block of the sweep."""
        frequencies = point.array(self.frequencies)
        if self.is_mechanical:
            return DenseSystem(frequencies, diagonal_matrix(frequencies))
        return GeneralHamiltonian(diagonal_matrix(np.tile(frequencies, 2)))


@dataclass(frozen=True, eq=False)
class FullMatrix(SystemForm):
    """Any quadratic Hamiltonian, H_S = ½ xᵀMx."""

    keys = ("hamiltonian",)

    hamiltonian: Entries
    """The real symmetric matrix M, as an energy, in the order Q1…Qn, P1…Pn."""

    @property
    def size(self) -> int:
        """The number of modes."""
        return len(self.hamiltonian) // 2

    @property
    def is_mechanical(self) -> bool:
        """A full matrix is never mechanical, since M is taken as it is, whatever blocks it has."""
        return False

    def build(self, point: Point, modes: int, units: Units) -> GeneralHamiltonian:
        """Return the system at a block of the sweep."""
        return GeneralHamiltonian(symmetric(point.array(self.hamiltonian)))


@dataclass(frozen=True, eq=False)
class ForceConstants(Form):
    """A matrix of force constants together with its unit, which a study must always name."""

    values: Entries
    """The symmetric matrix k of the potential energy ½ qᵀkq."""
    unit: str
    """The unit of the values."""


@dataclass(frozen=True, eq=False)
class Masses(SystemForm):
    """A system of masses and force constants, H_S = Σ p_u²/2m_u + ½ qᵀkq."""

    keys = ("masses", "force_constants")

    masses: Entries
    """The mass of each mode."""
    force_constants: ForceConstants
    """The second derivatives of the potential energy."""

    @property
    def size(self) -> int:
        """The number of modes."""
        return len(self.masses)

    @property
    def entries(self) -> object:
        """The masses and the force constants."""
        return [self.masses, self.force_constants.values]

    def masses_at(self, point: Point, modes: int) -> Array:
        """Return the masses as (..., mode)."""
        return point.array(self.masses)

    def build(self, point: Point, modes: int, units: Units) -> DenseSystem:
        """Return the system at a block of the sweep."""
        constants = symmetric(point.array(self.force_constants.values)) / units["stiffness"].factor
        return of_masses(point.array(self.masses), constants)


# Each of these is stored below its single key.
_SECTIONS = (Chain, Lattice, BondNetwork, Structure, CrystalStack)
FORMS = (Oscillators, Modes, FullMatrix, Masses, *_SECTIONS)
# The type of a study's `system`. A stored system is of the first form whose last key it has.
AnySystem = Annotated[
    SystemForm, one_of({form.keys[-1]: form for form in FORMS}, [form.keys[0] for form in _SECTIONS])
]
