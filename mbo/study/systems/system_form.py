"""Defines what every form of `system` provides, and turns masses and force constants into a Hamiltonian.

The paper's Eq. (1) is H_S = ½ Σ Ω_u P_u² + ½ QᵀVQ, in dimensionless Q and P. A system of masses,
H_S = Σ p_u²/2m_u + ½ qᵀkq, takes that form with

    Ω_u = √(k_uu/m_u),    Q_u = q_u √(m_u Ω_u),    V_uv = k_uv / √(m_u Ω_u m_v Ω_v).

Equation numbers are those of the paper by Tong and others that docs/method.md cites.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from mbo.model.crystals.interface import Interface
from mbo.model.system import DenseSystem, Hamiltonian
from mbo.numerics.arrays import Array, diagonal, outer
from mbo.study.form import Form
from mbo.study.sweep.entries import Entry, Point, names_in, plain_fields
from mbo.study.units import Units

# A force constant below this share of the largest is the rounding left by projecting out rigid motions.
_ROUNDING = 1e-14


class SystemForm(Form, ABC):
    """One way to state a system, in which swept names may stand for numbers."""

    keys: ClassVar[tuple[str, ...]]  # the keys of `system` that select this form

    @property
    @abstractmethod
    def size(self) -> Entry:
        """The number of modes, or the entry that it follows if it is swept."""

    @abstractmethod
    def build(self, point: Point, modes: int, units: Units) -> Hamiltonian:
        """Return the system's Hamiltonian at a block of the sweep.

        Parameters
        ----------
        point
            The swept values in the block.
        modes
            The number of modes, which is the same throughout a block.
        units
            The units that the form's numbers are in.

        Returns
        -------
        Hamiltonian
            In the solvers' units, with one batch axis for each swept name.
        """

    def modes_at(self, point: Point) -> Array:
        """Return the number of modes at each point of a block."""
        return point.number(self.size)

    def variant_at(self, point: Point) -> int:
        """Return the index of a block's structure among those that are swept, and 0 for any other system."""
        return 0

    def masses_at(self, point: Point, modes: int) -> Array | None:
        """Return the masses as (..., mode), in amu or natural units, or None if the form has none."""
        return None

    @property
    def has_masses(self) -> bool:
        """Tell whether the system is stated by masses and force constants."""
        return type(self).masses_at is not SystemForm.masses_at

    @property
    def is_mechanical(self) -> bool:
        """Tell whether `build` gives a `System`, which has a real V and a positive diagonal Ω."""
        return True

    @property
    def is_an_interface(self) -> bool:
        """Tell whether the system repeats in a plane. Its results are then per area."""
        return False

    def interfaces_at(
        self, point: Point, halves: Sequence[dict[str, Entry] | None]
    ) -> tuple[tuple[Interface, ...], Array]:
        """Return the distinct interfaces of a block, and the position among them of each point's.

        `halves` has the masses by element that the left bath and the right one change, if they do. Only a
        system that `is_an_interface` has any interfaces.
        """
        raise NotImplementedError

    def band_order(self, modes: int) -> Array | None:
        """Return the order of the modes in which V is a narrow band, or None if V is a full matrix."""
        return None

    def diagonals(self, modes: int) -> int:
        """Return how many diagonals of V can be other than 0, from the main one up."""
        return modes

    @property
    def entries(self) -> object:
        """All the numbers that a sweep could change, nested in lists or mappings."""
        return plain_fields(self)

    @property
    def names(self) -> set[str]:
        """The swept names that the system depends on."""
        return set(names_in(self.entries))


def of_masses(masses: Array, constants: Array) -> DenseSystem:
    """Return the system of these masses and force constants, by the formulas at the top of this file.

    Any positive Ω_u describes the same physics, so where k_uu ≤ 0 it is taken to be 1.

    Parameters
    ----------
    masses : (..., mode)
        The masses m_u.
    constants : (..., mode, mode)
        The force constants k_uv, in the unit of mass times the square of the solvers' unit of frequency.
    """
    stiffness = diagonal(constants)
    rounding = _ROUNDING * stiffness.max(axis=-1, keepdims=True).clip(min=0)
    is_bound = stiffness > rounding
    frequencies = np.sqrt(np.where(is_bound, stiffness / masses, 1.0))
    # A mode whose forces are all rounding, as across a diatomic molecule, is made exactly free.
    feels_forces = is_bound | (np.abs(constants) > rounding[..., None]).any(axis=-1)
    scale = (masses * frequencies) ** -0.5 * feels_forces
    return DenseSystem(frequencies, constants * outer(scale, scale))
