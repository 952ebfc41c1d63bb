"""The atoms and the Hessian of a structure, with a record of what was done to them when they were read."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Annotated, Any, Self

import numpy as np
from pydantic import AfterValidator

from mbo.numerics.arrays import Array, max_abs, outer, symmetric
from mbo.study.form import Form, StoredArray
from mbo.study.systems.periodic_cell import bonded_directions
from mbo.study.units import STIFFNESS_UNIT

# Finite differences leave a Hessian asymmetric by less than this share of its largest element.
ASYMMETRY = 1e-2
NOISE = 10.0  # An imaginary frequency below this, in cm⁻¹, is taken for numerical noise.
LEAST_REPORTED_IMAGINARY = 0.1  # A smaller imaginary frequency, in cm⁻¹, is rounding and gets no warning.
MOST_LISTED = 8  # A message names at most so many atoms, which fit on one line.
_NO_FORCE = 1e-6  # A projection leaves less than this share of the largest element, in the printed digits.

_Floats = Annotated[StoredArray, AfterValidator(lambda values: values.astype(float))]
# JSON keeps no shape for an empty list.
_Vectors = Annotated[_Floats, AfterValidator(lambda values: values.reshape(-1, 3))]


@dataclass(frozen=True, eq=False)
class Molecule(Form):
    """The atoms of a structure that move, and the forces between them."""

    elements: list[str]
    """The chemical symbol of each atom."""
    positions: _Floats
    """The x, y and z of each atom, in Å."""
    masses: _Floats
    """The mass of each atom, in amu."""
    hessian: _Floats
    """The force constants in N/m, over x, y and z of the first atom, then of the second, and so on."""
    asymmetry: float = 0.0
    """The asymmetry that was removed from the Hessian, as a share of its largest element."""
    rigid_frequency: float = 0.0
    """The highest frequency that a rigid motion had before it was projected out, in cm⁻¹."""
    frequency_change: float = 0.0
    """The most by which that projection moved a vibration, in cm⁻¹."""
    imaginary_frequency: float = 0.0
    """The largest imaginary frequency that was made real, in cm⁻¹."""
    cell: _Vectors = field(default_factory=lambda: np.zeros((0, 3)))
    """The lattice vector of each periodic direction, in Å. A lone molecule has none."""
    frozen: list[str] | None = None
    """The atoms that were left out, named by their numbers in the file."""
    frozen_positions: _Vectors | None = None
    """The x, y and z of each of those atoms, in Å. Only `mbo export` uses them."""
    numbers: list[int] | None = None
    """The numbers by which the study knows the atoms, unless those are 1, 2, 3 and so on."""
    numbering_doubt: str | None = None
    """A warning, if the study should say how it counts the atoms."""
    geometry_file: str | None = None
    """The name of the file that gave the atoms, if that is not the Hessian's."""
    misfit: float | None = None
    """The share by which the geometry misses the rotational sum rule, if that deserves a warning."""

    @property
    def is_periodic(self) -> bool:
        """Tell whether the atoms are those of one cell that repeats."""
        return len(self.cell) > 0

    def bonded_directions(self) -> list[int]:
        """Return the rows of `cell` along which the structure touches its own images."""
        return bonded_directions(self.positions, self.cell)

    @property
    def is_held(self) -> bool:
        """Tell whether moving all atoms together meets a restoring force."""
        forces = self.hessian @ translations(3, len(self.hessian))
        return bool(max_abs(forces, 2) > _NO_FORCE * max_abs(self.hessian, 2))

    @property
    def formula(self) -> str:
        """The chemical formula in Hill's order: carbon and hydrogen first, and the rest alphabetically."""
        counts = Counter(self.elements)
        first = ("C", "H") if "C" in counts else ()
        order = sorted(counts, key=lambda element: (element not in first, element))
        return "".join(f"{element}{counts[element] if counts[element] > 1 else ''}" for element in order)

    @property
    def root_masses(self) -> Array:
        """The square root of each mode's mass in amu."""
        return np.sqrt(self.masses.repeat(3))

    @property
    def dynamical_matrix(self) -> Array:
        """The mass-weighted Hessian H_uv / √(m_u m_v) in cm⁻², whose eigenvalues are the ω²."""
        return self.hessian / STIFFNESS_UNIT / outer(self.root_masses, self.root_masses)

    def with_dynamical_matrix(self, matrix: Array) -> Self:
        """Return the molecule with the Hessian that has this `dynamical_matrix`."""
        hessian = symmetric(matrix) * STIFFNESS_UNIT * outer(self.root_masses, self.root_masses)
        return replace(self, hessian=hessian)

    def frequencies(self) -> Array:
        """Return the normal-mode frequencies in cm⁻¹, ascending. An imaginary one is given as negative."""
        return frequencies_of(self.dynamical_matrix)

    def label(self, atom: int) -> str:
        """Return the name, such as Au10, by which the study knows the moving atom with this index."""
        return f"{self.elements[atom]}{self.numbers[atom] if self.numbers else atom + 1}"


def modes_of(atoms: Any) -> Array:
    """Return the modes x, y and z of each of these atoms in turn. Both count from 0."""
    return np.asarray(3 * np.array(atoms, int)[:, None] + np.arange(3)).ravel()


def translations(directions: int, modes: int) -> Array:
    """Return the rigid translations, as (mode, direction), of atoms that have `directions` modes each."""
    return np.tile(np.eye(directions), (modes // directions, 1))


def frequencies_of(dynamical_matrix: Array) -> Array:
    """Return the square roots of a matrix's eigenvalues, ascending. An imaginary one is given as negative."""
    squares = np.linalg.eigvalsh(dynamical_matrix)
    return np.asarray(np.sign(squares) * np.sqrt(np.abs(squares)))


def in_words(labels: Sequence[str]) -> str:
    """Join the names of atoms for a message, and shorten a long list."""
    more = len(labels) - MOST_LISTED
    return ", ".join(labels[:MOST_LISTED]) + f" and {more} more" * (more > 0)
