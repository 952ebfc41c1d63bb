"""A structure's atoms and Hessian, and what must be done to a computed Hessian before it can be used."""

from collections import Counter
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mbo.numerics.arrays import Array, max_abs, outer, symmetric
from mbo.study.reading.text import Unreadable
from mbo.study.systems.periodic_cell import bonded_directions
from mbo.study.units import QUANTITIES

ASYMMETRY = 1e-2  # of the largest element. Finite differences leave less
NOISE = 10.0  # cm⁻¹. An imaginary frequency below this is taken for numerical noise
_NO_FORCE = 1e-6  # of the largest element. A projection leaves less, in the digits that are printed
_LINEAR = (
    1e-3  # a rotation this much smaller than the translations is that of a linear molecule about its axis
)
_STIFFNESS = QUANTITIES["stiffness"][1]  # N/m for 1 amu × (1 cm⁻¹)²


@dataclass(frozen=True, eq=False)
class Molecule:
    """The atoms of a structure that move, with their Hessian and a record of what was done to it."""

    elements: list[str]
    positions: Array  # (atom, axis), in Å
    masses: Array  # (atom), in amu
    hessian: Array  # in N/m, over x, y, z of atom 1, then of atom 2…
    asymmetry: float = 0.0  # that was removed, over the largest element
    rigid_frequency: float = 0.0  # the largest that a rigid motion had before it was projected out, in cm⁻¹
    frequency_change: float = 0.0  # the most by which that moved a vibration
    imaginary_frequency: float = 0.0  # the largest that was made real
    # The lattice vectors of the periodic directions alone, as (direction, axis) in Å. A molecule has none.
    cell: Array = field(default_factory=lambda: np.zeros((0, 3)))
    frozen: list[str] | None = None  # the atoms that were left out, named by their numbers in the file
    numbers: list[int] | None = None  # by which the study knows the atoms, unless those are 1, 2, 3…
    numbering_doubt: str | None = None  # a warning, if the study should say how it counts the atoms
    geometry_file: str | None = None  # the name of the file that gave the atoms, if it is not the Hessian's
    misfit: float | None = None  # of the rotational sum rule, if it deserves a warning

    @classmethod
    def restore(cls, stored: dict[str, Any]) -> "Molecule":
        arrays: Any = {name: np.array(stored[name], float) for name in ("positions", "masses", "hessian")}
        arrays["cell"] = np.array(stored.get("cell", []), float).reshape(-1, 3)
        return cls(**stored | arrays)

    @property
    def is_periodic(self) -> bool:
        return len(self.cell) > 0

    def bonded_directions(self) -> list[int]:
        """Return the rows of `cell` along which the structure touches its own images."""
        return bonded_directions(self.positions, self.cell)

    @property
    def is_held(self) -> bool:
        """Whether moving all atoms together meets a restoring force."""
        translations = np.tile(np.eye(3), (len(self.elements), 1))
        return bool(max_abs(self.hessian @ translations, 2) > _NO_FORCE * max_abs(self.hessian, 2))

    @property
    def formula(self) -> str:
        """In Hill's order."""
        counts = Counter(self.elements)
        first = ("C", "H") if "C" in counts else ()
        order = sorted(counts, key=lambda element: (element not in first, element))
        return "".join(f"{element}{counts[element] if counts[element] > 1 else ''}" for element in order)

    @property
    def _roots(self) -> Array:
        return np.sqrt(self.masses.repeat(3))

    @property
    def _dynamical(self) -> Array:
        return self.hessian / _STIFFNESS / outer(self._roots, self._roots)

    def _with_dynamical(self, matrix: Array, **notes: Any) -> "Molecule":
        return replace(
            self, hessian=symmetric(matrix) * _STIFFNESS * outer(self._roots, self._roots), **notes
        )

    def frequencies(self) -> Array:
        """Ascending, in cm⁻¹, and negative where they are imaginary."""
        return _signed_roots(np.linalg.eigvalsh(self._dynamical))

    def label(self, atom: int) -> str:
        """Return the name by which the study knows a moving atom, such as Au10."""
        return f"{self.elements[atom]}{self.numbers[atom] if self.numbers else atom + 1}"

    def symmetrised(self) -> "Molecule":
        asymmetry = float(max_abs(self.hessian - self.hessian.T, 2) / max_abs(self.hessian, 2))
        if asymmetry > 5 * ASYMMETRY:
            raise Unreadable(
                f"its Hessian is asymmetric by {asymmetry:.0%}, so the file is damaged. Write it again."
            )
        return replace(self, hessian=symmetric(self.hessian), asymmetry=asymmetry)

    def projected(self, rotations: bool) -> "Molecule":
        """With the rigid motions exactly free."""
        centred = self.positions - self.masses @ self.positions / self.masses.sum()
        motions = _displacements(centred)[:, : 6 if rotations else 3]
        basis, sizes, _ = np.linalg.svd(self._roots[:, None] * motions)
        count = int((sizes > _LINEAR * sizes[:3].min()).sum())  # a linear molecule has five
        rigid, internal, before = basis[:, :count], basis[:, count:], self._dynamical
        kept, unprojected = internal.T @ before @ internal, self.frequencies()
        vibrations = np.sort(unprojected[np.argsort(np.abs(unprojected))[count:]])
        return self._with_dynamical(
            internal @ kept @ internal.T,
            rigid_frequency=float(max_abs(_signed_roots(np.linalg.eigvalsh(rigid.T @ before @ rigid)))),
            frequency_change=float(max_abs(_signed_roots(np.linalg.eigvalsh(kept)) - vibrations)),
        )

    def at_a_minimum(self) -> "Molecule":
        squares, shapes = np.linalg.eigh(self._dynamical)
        if squares[0] > -1e-14 * squares[-1]:
            return self
        if (frequency := float(np.sqrt(-squares[0]))) > NOISE:
            shares = ((shapes[:, 0] / self._roots) ** 2).reshape(-1, 3).sum(axis=1)
            moving = [
                self.label(atom) for atom in np.argsort(-shares)[:4] if shares[atom] > 0.1 * shares.max()
            ]
            raise Unreadable(
                f"it has the imaginary frequency {frequency:.1f}i cm^-1, mostly on "
                f"{', '.join(moving)}, so it is "
                "at no minimum. Displace it along that mode, optimise it, and compute the Hessian again."
            )
        return self._with_dynamical(shapes * np.abs(squares) @ shapes.T, imaginary_frequency=frequency)


def modes_of(atoms: Any) -> Array:
    """Return the modes x, y and z of each of these atoms in turn. Both count from 0."""
    return np.asarray(3 * np.array(atoms, int)[:, None] + np.arange(3)).ravel()


def rigid_motions(positions: Array) -> Array:
    """Return an orthonormal basis of the translations and rotations, as (mode, motion), without masses."""
    basis, sizes, _ = np.linalg.svd(_displacements(positions - positions.mean(axis=0)), full_matrices=False)
    return np.asarray(basis[:, sizes > _LINEAR * sizes[:3].min()])


def _displacements(positions: Array) -> Array:
    """Return the three translations and then the three rotations about the origin, as (mode, motion)."""
    translations = [np.tile(axis, len(positions)) for axis in np.eye(3)]
    return np.array(translations + [np.cross(axis, positions).ravel() for axis in np.eye(3)]).T


def _signed_roots(squares: Array) -> Array:
    return np.asarray(np.sign(squares) * np.sqrt(np.abs(squares)))
