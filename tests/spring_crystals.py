"""Crystals of central springs, whose force constants are known without any calculation."""

from itertools import product

import numpy as np

from mbo.model.crystals.crystal import Crystal

FCC = 2.0 * (1 - np.eye(3))
HEXAGONAL = np.array([[3, 0, 0], [-1.5, 1.5 * 3**0.5, 0], [0, 0, 4.8]])
MONOCLINIC = np.array([[3, 0, 0], [0, 3.3, 0], [-0.8, 0, 3.1]])


def spring_crystal(cell, reduced, elements, masses, reach, unit_cell=None):
    """Tie all atoms nearer than `reach` by springs that weaken with their length."""
    positions, count = np.array(reduced, float) @ cell, len(elements)
    labels = np.array(list(product(range(count), range(count), *[range(-2, 3)] * 3)))
    bonds = positions[labels[:, 1]] + labels[:, 2:] @ cell - positions[labels[:, 0]]
    lengths = np.linalg.norm(bonds, axis=1)
    is_tied = (lengths > 0) & (lengths < reach)
    labels, bonds, lengths = labels[is_tied], bonds[is_tied], lengths[is_tied]
    springs = -20 * bonds[:, :, None] * bonds[:, None] / lengths[:, None, None] ** 4
    own = [-springs[labels[:, 0] == atom].sum(axis=0) for atom in range(count)]
    labels = np.vstack([labels, [[atom, atom, 0, 0, 0] for atom in range(count)]])
    return Crystal(
        cell=cell,
        unit_cell=cell if unit_cell is None else unit_cell,
        elements=elements,
        positions=positions,
        masses=np.array(masses, float),
        pairs=labels[:, :2],
        offsets=labels[:, 2:],
        force_constants=np.concatenate([springs, own]),
    )


def fcc():
    return spring_crystal(FCC, [[0, 0, 0]], ["Cu"], [63.546], 3, unit_cell=4 * np.eye(3))


def hcp():
    return spring_crystal(
        HEXAGONAL, [[1 / 3, 2 / 3, 0.25], [2 / 3, 1 / 3, 0.75]], ["Mg"] * 2, [24.3] * 2, 3.5
    )


def triclinic(seed):
    """Return a compound with no symmetry."""
    random = np.random.default_rng(seed)
    cell = 3 * np.eye(3) + random.uniform(-0.3, 0.3, (3, 3))
    reduced = np.array([[0.15], [0.65]]) + random.uniform(-0.1, 0.1, (2, 3))
    return spring_crystal(cell, reduced, ["Ga", "As"], [69.7, 74.9], 3.9)


def hessian_of(crystal, positions, atoms, cell):
    """Return the force constants (atom, atom, 3, 3) of a periodic cell, summed over its images.

    `atoms` says which atom of the primitive cell lies at each position. Forces on absent atoms are left out.
    """
    hessian = np.zeros((len(positions), len(positions), 3, 3))
    for (first, _), bond, block in zip(crystal.pairs, crystal.separations, crystal.force_constants):
        misses = positions[:, None] + bond - positions
        misses -= np.round(misses @ np.linalg.pinv(cell)) @ cell
        hessian[(np.abs(misses).max(axis=-1) < 1e-6) & (np.array(atoms) == first)[:, None]] += block
    return hessian
