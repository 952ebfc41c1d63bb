"""A structure's atoms and Hessian, and what must be done to a computed Hessian before it can be used."""

from collections import Counter
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mbo.numerics.arrays import Array, largest, outer, symmetric
from mbo.study.text import Unreadable
from mbo.study.units import QUANTITIES

ASYMMETRY = 1e-2  # of the largest element. Finite differences leave less
NOISE = 10.0  # cm⁻¹. An imaginary frequency below this is taken for numerical noise
_STIFFNESS = QUANTITIES["stiffness"][1]  # N/m for 1 amu × (1 cm⁻¹)²


@dataclass(frozen=True, eq=False)
class Molecule:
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

    @classmethod
    def restore(cls, stored: dict[str, Any]) -> "Molecule":
        arrays: Any = {name: np.array(stored[name], float) for name in ("positions", "masses", "hessian")}
        arrays["cell"] = np.array(stored.get("cell", []), float).reshape(-1, 3)
        return cls(**stored | arrays)

    @property
    def is_periodic(self) -> bool:
        return len(self.cell) > 0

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
        return f"{self.elements[atom]}{atom + 1}"

    def symmetrised(self) -> "Molecule":
        if not self.hessian.any():
            raise Unreadable("its Hessian is zero. Give the file of a finished frequency calculation.")
        asymmetry = float(largest(self.hessian - self.hessian.T, 2) / largest(self.hessian, 2))
        if asymmetry > 5 * ASYMMETRY:
            raise Unreadable(
                f"its Hessian is asymmetric by {asymmetry:.0%}, so the file is damaged. Write it again."
            )
        return replace(self, hessian=symmetric(self.hessian), asymmetry=asymmetry)

    def projected(self, rotations: bool) -> "Molecule":
        """With the rigid motions exactly free."""
        centred = self.positions - self.masses @ self.positions / self.masses.sum()
        motions = [np.tile(axis, len(centred)) for axis in np.eye(3)]
        motions += [np.cross(axis, centred).ravel() for axis in np.eye(3)] * rotations
        basis, sizes, _ = np.linalg.svd(self._roots[:, None] * np.array(motions).T)
        count = int((sizes > 1e-3 * sizes[:3].min()).sum())  # a linear molecule has five
        rigid, internal, before = basis[:, :count], basis[:, count:], self._dynamical
        kept, unprojected = internal.T @ before @ internal, self.frequencies()
        vibrations = np.sort(unprojected[np.argsort(np.abs(unprojected))[count:]])
        return self._with_dynamical(
            internal @ kept @ internal.T,
            rigid_frequency=float(largest(_signed_roots(np.linalg.eigvalsh(rigid.T @ before @ rigid)))),
            frequency_change=float(largest(_signed_roots(np.linalg.eigvalsh(kept)) - vibrations)),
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


def _signed_roots(squares: Array) -> Array:
    return np.asarray(np.sign(squares) * np.sqrt(np.abs(squares)))
