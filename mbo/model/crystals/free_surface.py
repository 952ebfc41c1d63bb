"""The free surface of a half crystal, and the Green function g(ω) of an outermost atom, averaged over k.

The crystal is cut in the widest gap between its atomic planes, and lies behind the cut as seen along the
direction. The forces across the cut are dropped, and the sum rule is restored on the diagonal blocks. With Δ
that change and g₀ the Green function of the outermost layer without it,

    g(ω) = ⟨(1 + g₀Δ)⁻¹ g₀⟩_k,     taken between the x, y and z of one atom.

Surface waves are poles on the real axis at each k, so the average converges only at complex ω.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from mbo.model.crystals.crystal_repair import sum_rule_changes
from mbo.model.crystals.half_crystal import surface_green
from mbo.model.crystals.planar_block import PlanarBlock
from mbo.model.crystals.planar_symmetry import with_time_reversal
from mbo.model.crystals.stacking import Stacking
from mbo.numerics.arrays import Array, max_abs, outer, slices_by_cost, symmetric

_SAME_HEIGHT = 1e-2  # In Å. Atoms or gaps that differ by less count as level, or as equally wide.
_ELEMENTS_AT_ONCE = 1 << 17  # The blocks of so many elements stay in the processor's cache.
_BULK_MESH = 12  # This many wave vectors along each axis find the top of the bands to about 1%.


@dataclass(frozen=True, eq=False)
class FreeSurface:
    """A half crystal whose surface faces the direction of its stacking. `FreeSurface.of` makes one."""

    stacking: Stacking
    masses: Array
    """The mass of each atom of the primitive cell."""

    @classmethod
    def of(cls, stacking: Stacking, direction: list[int], masses: Array) -> Self:
        """Cut a crystal in its widest gap. Of equal gaps, that at the origin of the cell is preferred."""
        crystal, count = stacking.crystal, len(masses)
        heights = np.vstack([stacking.positions, stacking.positions[0] + stacking.shift]) @ stacking.normal
        gaps = np.diff(heights[: count + 1])
        below = np.flatnonzero(gaps > gaps.max() - _SAME_HEIGHT)[-1]
        if below < count - 1:
            moved = crystal.positions - (heights[below] + gaps[below] / 2) * stacking.normal
            stacking = Stacking.of(replace(crystal, positions=moved), direction)
        return cls(stacking, masses)

    @cached_property
    def atom(self) -> int:
        """The outermost atom of the layer. Of several, it is the first in the crystal's cell."""
        heights = self.stacking.positions @ self.stacking.normal
        level = np.flatnonzero(heights > heights.max() - _SAME_HEIGHT)
        return int(level[self.stacking.atoms[level].argmin()])

    @property
    def element(self) -> str:
        """The element of the outermost atom."""
        return self.stacking.elements[self.atom]

    @property
    def mass(self) -> float:
        """The mass of the outermost atom."""
        return float(self.masses[self.stacking.atoms[self.atom]])

    @property
    def axes(self) -> Array:
        """The surface's axes as rows: its shortest lattice vector, one across that, and the normal."""
        first, normal = self.stacking.cell[0] / np.linalg.norm(self.stacking.cell[0]), self.stacking.normal
        return np.array([first, np.cross(normal, first), normal])

    @cached_property
    def top(self) -> float:
        """The highest frequency of the bulk's bands, or of a wave that is bound to the surface above them."""
        steps = np.indices((_BULK_MESH,) * 3).reshape(3, -1).T / _BULK_MESH
        bulk = self.stacking.crystal.squared_frequencies(steps, self.masses).max()
        k = steps[::_BULK_MESH, :2]
        outermost = self.stacking.onsite.at(k) + self._change.at(k)
        bound = np.linalg.eigvalsh(outermost / np.sqrt(outer(self._layer_masses, self._layer_masses))).max()
        return float(np.sqrt(max(bulk, bound)))

    @property
    def _layer_masses(self) -> Array:
        return np.asarray(self.masses[self.stacking.atoms].repeat(3))

    @cached_property
    def _change(self) -> PlanarBlock:
        """The change Δ of the outermost layer's forces, which restores the sum rule.

        In a crystal of low symmetry, the forces that an atom loses need not add up to a symmetric block.
        Leaving out the antisymmetric part would make the surface unstable to long waves, so the bonds within
        the layer change too.
        """
        onsite, count = self.stacking.onsite, len(self.stacking.atoms)
        lost = self.stacking.hopping.matrices.reshape(-1, count, 3, count, 3).sum(axis=(0, 3))
        bonds = onsite.matrices.reshape(-1, count, 3, count, 3).swapaxes(2, 3)  # (term, atom, atom2, 3, 3)
        pairs = np.indices(bonds.shape[:3])[1:].reshape(2, -1).T
        of_pairs, of_atoms = sum_rule_changes(pairs, bonds.reshape(-1, 3, 3), -lost)
        blocks, home = of_pairs.reshape(bonds.shape), np.flatnonzero(~onsite.offsets.any(axis=1))[0]
        blocks[home, np.arange(count), np.arange(count)] += of_atoms
        return PlanarBlock(blocks.swapaxes(2, 3).reshape(onsite.matrices.shape), onsite.offsets)

    @cached_property
    def _symmetries(self) -> Array:
        """The operations on reduced k that keep the masses, and leave the outermost atom in its place."""
        images, masses = self.stacking.images, self.masses[self.stacking.atoms]
        holds = (masses[images] == masses).all(axis=1) & (images[:, self.atom] == self.atom)
        return np.unique(
            np.concatenate([np.eye(2, dtype=int)[None], self.stacking.symmetries[holds]]), axis=0
        )

    def symmetrised(self, tensors: Array) -> Array:
        """Average tensors (..., 3, 3) in the surface's axes over its symmetries, and over transposition."""
        cell = self.stacking.cell @ self.axes[:2].T
        turns = np.tile(np.eye(3), (len(self._symmetries), 1, 1))
        turns[:, :2, :2] = np.linalg.solve(cell, self._symmetries @ cell)
        turned = (turns.mT @ tensors[..., None, :, :] @ turns).mean(axis=-3)
        return symmetric(turned)

    def mesh(self, size: int) -> tuple[Array, Array]:
        """Return the distinct reduced wave vectors (k, 2) of a size × size mesh, and their weights.

        The mesh crowds towards k = 0, where g goes as 1/|k| at low frequency. An even mesh t is moved to
        k = t − Σ_R c_R R sin(2π t·R) / 2π. The R are the three shortest lattice vectors, with Σ c_R R Rᵀ = 1,
        so that k grows as t³. This map is smooth and periodic, and it has the symmetry of the lattice.
        """
        cell = self.stacking.cell
        steps = np.indices((size, size)).reshape(2, -1).T
        images = steps @ with_time_reversal(self._symmetries).mT % size
        first, counts = np.unique((images @ [size, 1]).min(axis=0), return_counts=True)
        even, counts = steps[first[1:]] / size, counts[1:]  # The point k = 0 has no weight.
        shortest = np.array([[1, 0], [0, 1], [1, -1 if cell[0] @ cell[1] > 0 else 1]])
        metric, squares = cell @ cell.T, outer(shortest, shortest)
        shares = np.linalg.solve(squares.reshape(3, 4)[:, [0, 1, 3]].T, np.linalg.inv(metric).flat[[0, 1, 3]])
        angles = 2 * np.pi * even @ shortest.T
        k = even - (shares * np.sin(angles)) @ shortest @ metric / (2 * np.pi)
        jacobians = np.linalg.det(np.tensordot(shares * (1 - np.cos(angles)), squares, axes=1) @ metric)
        return k, counts * jacobians / size**2

    def layer_green(self, k: Array, omega: Array) -> Array:
        """Return the outermost layer's Green function as (k, frequency, n, n), in the crystal's axes."""
        from mbo.numerics.inverse_kernel import inverses  # numba is slow to import

        onsite, inwards = self.stacking.onsite.at(k)[:, None], self.stacking.hopping.at(k).conj().mT[:, None]
        uncut = surface_green(onsite, inwards, self._layer_masses, omega)
        return inverses(np.eye(uncut.shape[-1]) + uncut @ self._change.at(k)[:, None]) @ uncut

    def green(self, omega: Array, size: int) -> Array:
        """Return the Green function of the outermost atom, which is its displacement per unit force.

        Parameters
        ----------
        omega : (frequency,)
            Frequencies in the upper half plane, or on the real axis above `top`.
        size
            The number of wave vectors along each side of the mesh.

        Returns
        -------
        (frequency, 3, 3)
            The average over k, in the surface's `axes`.
        """
        k, weights = self.mesh(size)
        xyz = slice(3 * self.atom, 3 * self.atom + 3)
        total = np.zeros((len(omega), 3, 3), complex)
        for rows in slices_by_cost(len(k), len(omega) * len(self._layer_masses) ** 2, _ELEMENTS_AT_ONCE):
            total += np.tensordot(weights[rows], self.layer_green(k[rows], omega)[..., xyz, xyz], axes=1)
        return self.symmetrised(self.axes @ total @ self.axes.T)

    def unstable_share(self, rate: float, size: int) -> float:
        """Return the share of the wave vectors at which some motion grows faster than `rate`."""
        k, weights = self.mesh(size)
        green = self.layer_green(k, np.array([1j * rate]))[:, 0]
        is_stable = np.linalg.eigvalsh(np.nan_to_num(green))[:, 0] > 0
        return float(weights @ ~(is_stable & np.isfinite(max_abs(green, 2))))
