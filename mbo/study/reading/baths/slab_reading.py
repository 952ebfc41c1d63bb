"""Finds out whether a structure between two leads is a periodic slab, which has a conductance per area."""

from dataclasses import replace

import numpy as np

from mbo.model.crystals.crystal_repair import NOTABLE_EDGE, UNSTABLE, band_extremes
from mbo.numerics.arrays import Array, max_abs
from mbo.study.systems.molecule import LEAST_REPORTED_IMAGINARY, Molecule, modes_of, translations
from mbo.study.systems.periodic_cell import periodic_dimensions
from mbo.study.systems.periodic_slab import PeriodicSlab

# Layers whose heights differ by less than this, in Å, lie side by side and do not lead away from the slab.
_APART = 0.1
_PINNED = 0.02  # A miss of the sum rule by more than this share of the largest force constant is no noise.


def read_slab(molecule: Molecule, ends: list[Array]) -> PeriodicSlab | None:
    """Return the slab that a structure is, or None unless it repeats in a plane that parts its two leads.

    `ends` holds, for each lead, the atoms of the layer that it repeats and of the next one, as (2, atom).
    """
    if (cell := _plane_first(molecule, ends)) is None:
        return None
    form = PeriodicSlab(cell=cell, ends=ends, hessian=molecule.hessian)
    steps = [molecule.positions[outer] - molecule.positions[inner] for outer, inner in ends]
    if any(np.round((step - step[0]) @ np.linalg.pinv(cell))[:, 2:].any() for step in steps):
        return replace(
            form,
            obstacle="the cell's boundary cuts through an end. Shift the atoms along the flow and wrap them, "
            "so that the boundary lies between the two ends.",
        )
    inside = np.setdiff1d(np.arange(len(molecule.elements)), np.concatenate([end[0] for end in ends]))
    pull = molecule.hessian[modes_of(inside)] @ translations(3, len(molecule.hessian))
    if (miss := np.abs(pull).max(initial=0) / max_abs(molecule.hessian, 2)) > _PINNED:
        return replace(
            form,
            obstacle=f"its atoms are held in place by forces of {miss:.0%} of the largest. Give a Hessian "
            "that obeys the acoustic sum rule, with no frozen atom between the leads.",
        )
    slab = form.build(molecule)
    extremes = [band_extremes(half)[:2] for half in (slab.left, slab.right)]
    frequency = float(np.sqrt(max(0, *(-lowest for lowest, _ in extremes))))
    if any(-lowest > UNSTABLE**2 * highest for lowest, highest in extremes):
        return replace(
            form,
            obstacle=f"the crystal that continues it has the imaginary frequency {frequency:.0f}i cm^-1. "
            "Relax it, and compute the Hessian in a cell over twice as wide as the forces reach.",
        )
    return replace(
        form,
        edge_force=slab.edge_force if slab.edge_force > NOTABLE_EDGE else None,
        imaginary_frequency=frequency if frequency > LEAST_REPORTED_IMAGINARY else None,
    )


def _plane_first(molecule: Molecule, ends: list[Array]) -> Array | None:
    """Return the cell with the two vectors of the plane first, or None if there is no such plane."""
    cell, positions = molecule.cell, molecule.positions
    if len(cell) < 2 or np.linalg.matrix_rank(cell) < len(cell):
        return None
    flow = positions[ends[1][0]].mean(axis=0) - positions[ends[0][0]].mean(axis=0)
    # The leads are furthest apart across the planes of the other two vectors.
    duals = np.linalg.pinv(cell)
    along = int(np.argmax(np.abs(flow @ duals) / np.linalg.norm(duals, axis=0))) if len(cell) == 3 else -1
    cell = np.roll(cell, -1 - along, axis=0)
    normal = np.cross(*cell[:2])
    heights = positions @ normal / np.linalg.norm(normal) * np.sign(flow @ normal)
    left, right = (np.median(heights[outer] - heights[inner]) for outer, inner in ends)
    is_a_slab = left < -_APART and right > _APART and periodic_dimensions(positions, cell[:2]) == 2
    return cell if is_a_slab else None
