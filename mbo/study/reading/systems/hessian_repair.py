"""Removes the numerical faults of a computed Hessian: asymmetry, stiff rigid motions and imaginary noise.

Each repair records its size in the molecule, so that the summary can report it.
"""

from dataclasses import replace

import numpy as np

from mbo.numerics.arrays import Array, max_abs, symmetric
from mbo.study.formats.text import Unreadable
from mbo.study.systems.molecule import ASYMMETRY, NOISE, Molecule, frequencies_of, translations

_DAMAGED_ASYMMETRY = 5 * ASYMMETRY  # no method of calculation leaves this much
# A rotation this much smaller than the translations is that of a linear molecule about its axis.
_LINEAR = 1e-3
_ROUNDING = 1e-14  # of the largest ω². A free motion's ω² may fall this far below 0 in floating point
# A message names up to so many atoms of an unstable mode, if they have this share of the largest motion.
_MOST_NAMED, _NOTABLE_SHARE = 4, 0.1


def symmetrised(molecule: Molecule) -> Molecule:
    """Return the molecule with the Hessian (H + Hᵀ)/2, or refuse one that is far from symmetric."""
    hessian = molecule.hessian
    asymmetry = float(max_abs(hessian - hessian.T, 2) / max_abs(hessian, 2))
    if asymmetry > _DAMAGED_ASYMMETRY:
        raise Unreadable(
            f"its Hessian is asymmetric by {asymmetry:.0%}, so the file is damaged. Write it again."
        )
    return replace(molecule, hessian=symmetric(hessian), asymmetry=asymmetry)


def projected(molecule: Molecule, rotations: bool) -> Molecule:
    """Return the molecule with its translations, and if asked its rotations, exactly free.

    The dynamical matrix D becomes P D P, where P projects out the mass-weighted rigid motions.
    """
    centred = molecule.positions - molecule.masses @ molecule.positions / molecule.masses.sum()
    motions = _displacements(centred)[:, : 6 if rotations else 3]
    basis, sizes, _ = np.linalg.svd(molecule.root_masses[:, None] * motions)
    count = int((sizes > _LINEAR * sizes[:3].min()).sum())  # a linear molecule has five
    rigid, internal = basis[:, :count], basis[:, count:]
    dynamical = molecule.dynamical_matrix
    vibrational = internal.T @ dynamical @ internal
    unprojected = molecule.frequencies()
    vibrations = np.sort(unprojected[np.argsort(np.abs(unprojected))[count:]])
    return replace(
        molecule.with_dynamical_matrix(internal @ vibrational @ internal.T),
        rigid_frequency=float(max_abs(frequencies_of(rigid.T @ dynamical @ rigid))),
        frequency_change=float(max_abs(frequencies_of(vibrational) - vibrations)),
    )


def at_a_minimum(molecule: Molecule) -> Molecule:
    """Return the molecule with its small imaginary frequencies made real, or refuse one with a large one."""
    squares, shapes = np.linalg.eigh(molecule.dynamical_matrix)
    if squares[0] > -_ROUNDING * squares[-1]:
        return molecule
    frequency = float(np.sqrt(-squares[0]))
    if frequency > NOISE:
        shares = ((shapes[:, 0] / molecule.root_masses) ** 2).reshape(-1, 3).sum(axis=1)
        atoms = [i for i in np.argsort(-shares)[:_MOST_NAMED] if shares[i] > _NOTABLE_SHARE * shares.max()]
        raise Unreadable(
            f"it has the imaginary frequency {frequency:.1f}i cm^-1, mostly on "
            f"{', '.join(map(molecule.label, atoms))}, so it is at no minimum. Displace it along that mode, "
            "optimise it, and compute the Hessian again."
        )
    stable = molecule.with_dynamical_matrix(shapes * np.abs(squares) @ shapes.T)
    return replace(stable, imaginary_frequency=frequency)


def rigid_motions(positions: Array) -> Array:
    """Return an orthonormal basis of the translations and rotations, as (mode, motion), without masses."""
    basis, sizes, _ = np.linalg.svd(_displacements(positions - positions.mean(axis=0)), full_matrices=False)
    return np.asarray(basis[:, sizes > _LINEAR * sizes[:3].min()])


def _displacements(positions: Array) -> Array:
    """Return the three translations and then the three rotations about the origin, as (mode, motion)."""
    rotations = [np.cross(axis, positions).ravel() for axis in np.eye(3)]
    return np.column_stack([translations(3, positions.size), *rotations])
