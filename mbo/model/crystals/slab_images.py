"""Assigns the Hessian of a periodic slab to pairs of atoms, in the smallest cell of its plane."""

from itertools import product

import numpy as np

from mbo.model.crystals.crystal import Crystal
from mbo.model.crystals.crystal_repair import NEGLIGIBLE
from mbo.model.crystals.planar_symmetry import shortest_basis
from mbo.numerics.arrays import Array

# In Å. Places and distances that symmetry makes equal differ by less in a structure that was relaxed.
_SAME_PLACE = 1e-2
# Forces that repeat to within this share of the largest are averaged, which errs only in second order.
_NOISE = 1e-3
_NEIGHBOURS = np.array(list(product((-1, 0, 1), repeat=2)))


def at_nearest_images(cell: Array, positions: Array, masses: Array, hessian: Array) -> tuple[Crystal, Array]:
    """Give each pair's force to its nearest images, and drop the forces between the slab and its copies.

    A slab is computed in a wide cell, but mostly repeats in a smaller one, which is far faster to solve.

    Parameters
    ----------
    cell : (2, axis) or (3, axis)
        The two lattice vectors of the plane in Å, and then the one along the flow, if there is one.
    positions : (atom, axis)
    masses : (atom,)
    hessian : (mode, mode)

    Returns
    -------
    slab
        The smallest cell in which the atoms, their masses and their forces repeat. No pair has an offset
        along its third lattice vector.
    repeated : (atom,)
        The atom of that cell that each atom is an image of.
    """
    count, wide = len(positions), shortest_basis(cell[:2]) @ cell[:2]
    blocks = hessian.reshape(count, 3, count, 3).swapaxes(1, 2)
    strengths = np.linalg.norm(blocks, axis=(2, 3))
    first, second = np.nonzero(strengths > NEGLIGIBLE * strengths.max())

    # The candidates are the images in the slab itself, and then those in the copies above and below it.
    copies = np.vstack([np.zeros(3), cell[2:], -cell[2:]])
    separations = (positions[second] - positions[first])[:, None] + copies
    images = (_wrapped(separations, wide)[:, :, None] + _NEIGHBOURS @ wide).reshape(len(first), -1, 3)
    distances = np.linalg.norm(images, axis=-1)
    is_nearest = distances < distances.min(axis=1, keepdims=True) + _SAME_PLACE
    pair, image = np.nonzero(is_nearest[:, : len(_NEIGHBOURS)])

    shifts, moved = _translations(wide, positions, masses, blocks)
    plane = _smallest_cell(wide, shifts)
    kept, repeated = np.unique(moved.min(axis=0), return_inverse=True)
    pairs = repeated[np.column_stack([first, second])[pair]]
    within_the_cell = positions[kept][pairs[:, 1]] - positions[kept][pairs[:, 0]]
    offsets = np.round((images[pair, image] - within_the_cell) @ np.linalg.pinv(plane)).astype(int)
    shares = 1 / (is_nearest.sum(axis=1) * len(shifts))
    lattice = np.vstack([plane, np.cross(*plane)])
    slab = Crystal(
        cell=lattice,
        unit_cell=lattice,
        elements=[""] * len(kept),
        positions=positions[kept],
        masses=masses[kept],
        pairs=pairs,
        offsets=np.pad(offsets, [(0, 0), (0, 1)]),
        force_constants=(blocks[first, second] * shares[:, None, None])[pair],
    )
    return slab, repeated


def _wrapped(separations: Array, plane: Array) -> Array:
    """Move separations (..., axis) by lattice vectors of the plane, into the cell that is centred on 0."""
    return np.asarray(separations - np.round(separations @ np.linalg.pinv(plane)) @ plane)


def _translations(plane: Array, positions: Array, masses: Array, blocks: Array) -> tuple[Array, Array]:
    """Return the shifts (shift, axis) in the plane that keep the slab, and each atom's image under them."""
    in_plane = np.linalg.pinv(plane) @ plane
    steps = (positions - positions[0])[masses == masses[0]]
    shift_of_image = {}
    for shift in steps[np.linalg.norm(steps - steps @ in_plane, axis=1) < _SAME_PLACE] @ in_plane:
        misses = np.linalg.norm(_wrapped(positions[:, None] + shift - positions, plane), axis=-1)
        image = misses.argmin(axis=1)
        fits = misses.min(axis=1).max() < _SAME_PLACE and (masses[image] == masses).all()
        if fits and np.abs(blocks[np.ix_(image, image)] - blocks).max() <= _NOISE * np.abs(blocks).max():
            shift_of_image[tuple(image)] = shift
    shifts, images = np.array(list(shift_of_image.values())), np.array(list(shift_of_image))
    # Noise near a threshold may let only some of a group's shifts pass. Then the slab's own cell is kept.
    is_a_group = all(tuple(one[other]) in shift_of_image for one, other in product(images, repeat=2))
    return (shifts, images) if is_a_group else (shifts[:1], images[:1])


def _smallest_cell(plane: Array, shifts: Array) -> Array:
    """Return the two shortest vectors of the lattice that the shifts add to the plane's own."""
    # In a group of n shifts each is a whole number of n-ths of the cell, which removes their noise.
    steps = np.round(_wrapped(shifts, plane) @ np.linalg.pinv(plane) * len(shifts)).astype(int)
    steps = (steps[:, None] + len(shifts) * _NEIGHBOURS).reshape(-1, 2)
    _, shortest, *others = steps[np.argsort(np.linalg.norm(steps @ plane, axis=1), kind="stable")]
    across = next(step for step in others if step[0] * shortest[1] != step[1] * shortest[0])
    return np.asarray([shortest, across] @ plane / len(shifts))
