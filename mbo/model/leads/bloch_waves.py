"""The pencil  here ψ = λ following ψ  of a wire, in a Schur form that is ordered by |λ|."""

from contextlib import suppress

import numpy as np

from mbo.numerics.arrays import Array

_RUNNING = 1e-6  # a Bloch factor λ this close to the unit circle is that of a running wave
_SHIFTS = (-0.37, 2.3, 0.61)
Ordered = tuple[Array, Array, Array, list[int]]


def ordered_waves(here: Array, following: Array, is_slow: bool) -> Ordered:
    """Triangles s and t, and a basis: first the waves that decay, then those that run.

    The counts are of both kinds, and of the first. Slow waves have λ next to 1, and need all digits.
    """
    for shift in _SHIFTS if len(here) > 24 and not is_slow else ():
        with suppress(np.linalg.LinAlgError):
            return _shifted_schur(here, following, shift)
    try:
        return _ordered_qz(here, following)
    except np.linalg.LinAlgError:  # real blocks of two cannot always be swapped
        return _ordered_qz(here + 0j, following + 0j)


def decaying_waves(here: Array, following: Array) -> Array:
    """Return a basis of the half of the waves with the smallest |λ|.

    At a complex frequency no wave runs, so these are the waves that decay outwards.
    """
    from scipy.linalg import ordqz

    def is_in_the_smaller_half(alpha: Array, beta: Array) -> Array:
        sizes = np.arctan2(np.abs(alpha), np.abs(beta))  # It rises with |λ|, and is finite at λ = ∞.
        return np.asarray(sizes.argsort().argsort() < len(sizes) // 2)

    basis = ordqz(here, following, sort=is_in_the_smaller_half, output="complex")[-1]
    return np.asarray(basis[:, : len(here) // 2])


def _shifted_schur(here: Array, following: Array, shift: float) -> Ordered:
    """Through the plain eigenvalues 1 / (λ − shift), which is several times faster than QZ."""
    from scipy.linalg import lapack

    matrix = np.linalg.solve(here - shift * following, following)
    if not np.abs(matrix).max() < 1e3:
        raise np.linalg.LinAlgError("the shift is too near a wave")
    t, _, real, imag, basis, _, failed = lapack.dgees(lambda *_: 0, matrix, lwork=64 * len(here))
    counts: list[int] = []
    for limit in (1 + _RUNNING, 1 - _RUNNING):
        inside = np.hypot(1 + shift * real, shift * imag) < limit * np.hypot(real, imag)
        t, basis, real, imag, *_, stuck = lapack.dtrsen(inside, t, basis, job="N", lwork=len(here), liwork=1)
        if failed or stuck:
            raise np.linalg.LinAlgError("the waves of a lead could not be ordered")
        counts.append(int(inside.sum()))
    return np.eye(len(t)) + shift * t, t, basis, counts


def _ordered_qz(here: Array, following: Array) -> Ordered:
    from scipy.linalg import get_lapack_funcs

    decompose, reorder = get_lapack_funcs(("gges", "tgsen"), (here,))
    s, t, _, *alpha, beta, left, basis, _, failed = decompose(lambda *_: 0, here, following, jobvsl=0)
    counts, left = [], np.empty_like(basis)
    for limit in (1 + _RUNNING, 1 - _RUNNING):
        inside = np.linalg.norm(alpha, axis=0) < limit * np.abs(beta)
        s, t, *alpha, beta, left, basis, _, _, _, _, stuck = reorder(
            inside, s, t, left, basis, ijob=0, wantq=0, lwork=4 * len(here) + 16, liwork=1
        )
        if failed or stuck:
            raise np.linalg.LinAlgError("the waves of a lead could not be ordered")
        counts.append(int(inside.sum()))
    return s, t, basis, counts
