"""The two forms that state a system by a full matrix, and the list of all forms.

Equation numbers are those of the paper by Tong and others that docs/method.md cites.
"""

from dataclasses import dataclass
from typing import Annotated

from mbo.model.system import DenseSystem
from mbo.numerics.arrays import Array, symmetric
from mbo.study.form import Form, one_of
from mbo.study.sweep.entries import Entries, Point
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


_FORMS = (Oscillators, Masses, Chain, Lattice, BondNetwork, Structure)
# The type of a study's `system`. A form that is selected by a single key is stored below that key.
AnySystem = Annotated[
    SystemForm,
    one_of({form.keys[0]: form for form in _FORMS}, [form.keys[0] for form in _FORMS if len(form.keys) == 1]),
]
