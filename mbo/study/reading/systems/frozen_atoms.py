"""Recognises, from a Hessian itself, the atoms that its program kept frozen.

A Hessian has the shape (3 × atom, 3 × atom), and positions have the shape (atom, axis).
"""

import numpy as np

from mbo.numerics.arrays import Array, max_abs, symmetric
from mbo.study.formats.text import Unreadable
from mbo.study.reading.systems.hessian_repair import rigid_motions
from mbo.study.systems.molecule import modes_of

# These four are shares of the Hessian's largest element.
_ZERO = 1e-9  # This is the last digit that programs print.
_FREE = 10 * _ZERO  # The rounding of many elements adds up to this in the eigenvalue of a free motion.
_EXACT = 2e-5  # Coordinates that are rounded to 1e-4 Å leave this much of an exact relation.
_PROJECTED = 5e-3  # After a projection, the rigid motions of a fitting geometry meet at most this force.
_ON_A_LINE = 1e-3  # Atoms whose weakest rigid motion is this share of their strongest lie on one line.
_RIGID_MOTIONS = 6  # These are three translations and three rotations. Atoms on one line have one less.
_FEWEST_ATOMS = 4  # It takes three frozen atoms to undo a projection, and one more that moves.


def atoms_without_forces(hessian: Array) -> list[int]:
    """Return the atoms whose own block of the Hessian is 0, as most programs write a frozen atom."""
    count = len(hessian) // 3
    diagonal_blocks = np.einsum("iaib->iab", hessian.reshape(count, 3, count, 3))
    return list(np.flatnonzero(max_abs(diagonal_blocks, 2) <= _ZERO * max_abs(hessian, 2)).tolist())


def undo_projection(hessian: Array, positions: Array) -> Array:
    """Return the Hessian with zeros for the atoms that xtb kept still, or unchanged if there are none.

    xtb alters the rows of such atoms, and then writes P H P, where P removes the rigid motions of the whole
    structure. That fills the rows again, and lets the other atoms float. It can be undone, because the frozen
    atoms can complete any motion x of the others to a vector y = P y. With A the block of the moving atoms,
    and xᵀ M x the squared length of the completion, yᵀ P H P y = xᵀ B x, where

        B = A + c M                for `$fix freeze:`, which clears the rows but for c on their diagonal,
        B = A + (A M + M A) / 2    for `$fix atoms:`, which clears the forces on them and then symmetrises.
    """
    from scipy.linalg import solve_continuous_lyapunov

    rigid = rigid_motions(positions)
    scale = float(max_abs(hessian, 2))
    leftover = np.abs(hessian @ rigid).max()
    limit = _EXACT * scale
    if len(positions) < _FEWEST_ATOMS or leftover > _PROJECTED * scale or atoms_without_forces(hessian):
        return hessian
    eigenvalues = np.linalg.eigvalsh(symmetric(hessian)) / scale
    if (np.abs(eigenvalues) < _FREE).sum() > _RIGID_MOTIONS:
        # More than the rigid motions are exactly free, so a leftover is the fault of an inexact geometry.
        limit = max(limit, leftover)
    stiffness, is_frozen_pair = _stretches(symmetric(hessian), positions, limit)
    # The second form leaves negative eigenvalues, and its frozen pairs show only by having no stiffness.
    is_halved = not is_frozen_pair.any() and eigenvalues[0] < -_EXACT
    if is_halved:
        is_frozen_pair = (np.abs(stiffness) < limit) & ~np.eye(len(positions), dtype=bool)
    frozen = np.flatnonzero(is_frozen_pair.any(axis=1))
    are_all_paired = is_frozen_pair.sum() == len(frozen) * (len(frozen) - 1)
    if not (0 < len(frozen) < len(positions) and are_all_paired):
        return hessian
    constant = float(stiffness[is_frozen_pair].mean())  # c
    held = modes_of(frozen)
    sizes = np.linalg.svd(rigid[held], compute_uv=False)
    if sizes[-1] < _ON_A_LINE * sizes[0]:
        if abs(constant) > limit or rigid.shape[1] < _RIGID_MOTIONS:
            return hessian  # Symmetric molecules have such stretches too.
        raise Unreadable(
            f"atoms {', '.join(str(atom + 1) for atom in frozen)} were frozen, and the rigid motions were "
            "then projected out, which mbo cannot undo for atoms on one line. Compute the Hessian with no "
            "atom frozen, and name those atoms under frozen."
        )
    moving = np.setdiff1d(np.arange(len(hessian)), held)
    completed = np.eye(len(hessian))[:, moving]
    completed[held] = -np.linalg.pinv(rigid[held].T) @ rigid[moving].T
    completed_hessian = completed.T @ hessian @ completed  # B
    overlap = completed[held].T @ completed[held]  # M
    restored = np.zeros_like(hessian)
    restored[np.ix_(moving, moving)] = (
        solve_continuous_lyapunov((np.eye(len(overlap)) + overlap) / 2, completed_hessian)
        if is_halved
        else completed_hessian - constant * overlap
    )
    return restored


def _stretches(hessian: Array, positions: Array, limit: float) -> tuple[Array, Array]:
    """Return the stiffness of pulling each pair of atoms apart, and whether that is an eigenvector.

    Such a stretch has no part of a rigid motion. So between two frozen atoms it stays an eigenvector after
    the projection, while between any others it pulls on their neighbours.
    """
    count = len(positions)
    separations = positions - positions[:, None]
    lengths = np.linalg.norm(separations, axis=-1, keepdims=True)
    directions = separations / np.where(lengths > 0, lengths, 1)

    def expectation(matrix: Array) -> Array:
        """Return sᵀ matrix s for the normalised stretch s of each pair."""
        blocks = matrix.reshape(count, 3, count, 3)
        one_end = np.einsum("ija,iab,ijb->ij", directions, np.einsum("iaib->iab", blocks), directions)
        between = np.einsum("ija,iajb,ijb->ij", directions, blocks, directions)
        return np.asarray((one_end + one_end.T) / 2 - between)

    stiffness = expectation(hessian)
    variance = expectation(hessian @ hessian) - stiffness**2  # It vanishes for an eigenvector alone.
    return stiffness, (variance < limit**2) & (lengths[..., 0] > 0)
