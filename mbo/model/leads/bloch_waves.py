"""The Bloch waves of a wire at one frequency, sorted by the way in which they travel.

A wave is multiplied by its Bloch factor λ from each layer to the next. With the hopping written as H = P Qᵀ,
it is known by the vector w = (a, b) = (Pᵀψ_n−1, Qᵀψ_n), and solves the generalised eigenproblem

    here w = λ following w.

This pair of matrices is the *pencil*. A wave is outgoing if it decays, |λ| < 1, or if it runs, |λ| = 1, and
its energy flux −Im a†b is positive. Half of the waves are outgoing.
"""

from contextlib import suppress

import numpy as np

from mbo.numerics.arrays import Array, safe_inverse

_RUNNING = 1e-6  # a Bloch factor λ this close to the unit circle is that of a running wave
_CROSSING = 1e-8  # two waves whose Bloch factors are closer than this are mixed by rounding
_BACKFLOW = 1e-6  # the share of the largest flux that rounding alone may give the wrong sign
_SHIFTS = (-0.37, 2.3, 0.61)  # arbitrary points off the unit circle; one of them is far from every λ
_LARGEST_SHIFTED = 1e3  # a shifted matrix with a larger element would lose over three digits
_LARGEST_FOR_QZ = 24  # the order of the pencil up to which QZ is about as fast as the shifted Schur form
_NEARLY_ZERO = 1e-30  # stands in for an eigenvalue 1/(λ − shift) of exactly 0, so that λ is huge but finite

# This is an ordered Schur form of the pencil, whose four parts `_ordered_waves` describes.
Ordered = tuple[Array, Array, Array, list[int]]


def outgoing_waves(here: Array, following: Array, is_slow: Array | bool) -> Array:
    """Return a basis (..., 2 rank, rank) of the waves that decay or run outwards, at real frequencies.

    A Schur form keeps this accurate even where the decaying waves have no basis of eigenvectors. The pencils
    have the axes (..., 2 rank, 2 rank). `is_slow` (...) says that a frequency is low, so that some λ lie next
    to 1 and need all digits.

    Raises
    ------
    LinAlgError
        If at any frequency the outgoing waves cannot be told from the incoming ones.
    """
    batch, rank = here.shape[:-2], here.shape[-1] // 2
    is_slow = np.broadcast_to(is_slow, batch)
    forms = [_ordered_waves(here[at], following[at], bool(is_slow[at])) for at in np.ndindex(batch)]
    s, t, basis, counts = map(np.array, zip(*forms))
    bounded, decaying = counts.T
    if (bounded + decaying != 2 * rank).any():
        raise np.linalg.LinAlgError("as many waves must grow as decay")
    outgoing = basis[..., :rank] + 0j
    for count in set(decaying.tolist()) - {rank}:
        alike, running = decaying == count, slice(count, 2 * rank - count)
        step = np.linalg.solve(t[alike, running, running], s[alike, running, running])
        outgoing[alike, :, count:] = _running_outwards(step, basis[alike, :, running])
    return outgoing.reshape(*batch, 2 * rank, rank)


def _running_outwards(step: Array, basis: Array) -> Array:
    """Return the outgoing half of the running waves, given their basis and the step of a layer in it.

    Raise LinAlgError if an outgoing wave is too close to an incoming one, or would carry energy inwards.
    """
    factors, vectors = np.linalg.eig(step)
    waves, rank, half = basis @ vectors, basis.shape[-2] // 2, step.shape[-1] // 2
    factors, waves = _outgoing_first(factors, waves)
    out, back = factors[:, :half], factors[:, half:]
    # Just outside a band, two waves part from each other away from the unit circle, and neither runs.
    gaps = np.abs(out[..., None] - back[:, None]).min(axis=-1)
    are_apart = (gaps > np.maximum(_CROSSING, 10 * np.abs(np.abs(out) - 1))).all()
    overlaps = waves[:, :rank].conj().mT @ waves[:, rank:]
    flux = 0.5j * (overlaps - overlaps.conj().mT)  # the flux of any superposition is a form in this matrix
    least = np.linalg.eigvalsh(flux[:, :half, :half])[:, 0]
    if not (are_apart and (least > -_BACKFLOW * np.abs(flux).max(axis=(1, 2))).all()):
        raise np.linalg.LinAlgError("the outgoing waves are mixed with the incoming ones")
    return waves[..., :half]


def waves_both_ways(here: Array, following: Array) -> tuple[Array, Array, Array]:
    """Return the outgoing waves, the incoming waves, and the least distance between their λ, up to 1.

    The pencils have the axes (frequency, 2 rank, 2 rank). One plain eigenproblem gives both sets. That is
    quicker than `outgoing_waves` but has none of its safeguards, so the caller must check what it computes
    from them. A pencil that is singular or not finite gets waves that mean nothing.
    """
    shifted = safe_inverse(here - _SHIFTS[0] * following) @ following
    inverse_gaps, waves = np.linalg.eig(np.where(np.isfinite(shifted), shifted, 0))
    factors = _SHIFTS[0] + 1 / np.where(inverse_gaps == 0, _NEARLY_ZERO, inverse_gaps)
    factors, waves = _outgoing_first(factors, waves)
    out, back = np.split(factors, 2, axis=-1)
    outgoing, incoming = np.split(waves, 2, axis=-1)
    return outgoing, incoming, np.abs(out[..., None] - back[:, None]).min(axis=(1, 2), initial=1)


def _outgoing_first(factors: Array, waves: Array) -> tuple[Array, Array]:
    """Sort the Bloch factors and their waves of unit length, so that the outgoing half comes first."""
    rank = waves.shape[-2] // 2
    a, b = waves[..., :rank, :], waves[..., rank:, :]
    flux = -(a.conj() * b).sum(axis=-2).imag  # it has the group velocity's sign, and is at most ½
    growth = np.abs(factors) - 1
    order = np.argsort(np.where(np.abs(growth) < _RUNNING, -flux, np.sign(growth)))
    return np.take_along_axis(factors, order, -1), np.take_along_axis(waves, order[:, None], -1)


def _ordered_waves(here: Array, following: Array, is_slow: bool) -> Ordered:
    """Return a Schur form of the pencil in which the decaying waves come first, and the running waves next.

    The result holds the triangles s and t, the basis, and the counts of the waves with |λ| ≤ 1 and |λ| < 1.
    """
    for shift in _SHIFTS if len(here) > _LARGEST_FOR_QZ and not is_slow else ():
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
    """Order the waves through the plain eigenvalues 1 / (λ − shift), several times faster than QZ does."""
    from scipy.linalg import lapack

    matrix = np.linalg.solve(here - shift * following, following)
    if not np.abs(matrix).max() < _LARGEST_SHIFTED:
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
    """Order the waves by the QZ algorithm, which keeps all digits."""
    from scipy.linalg import get_lapack_funcs

    decompose, reorder = get_lapack_funcs(("gges", "tgsen"), (here,))
    s, t, _, *alpha, beta, left, basis, _, failed = decompose(lambda *_: 0, here, following, jobvsl=0)
    counts, left = [], np.empty_like(basis)
    for limit in (1 + _RUNNING, 1 - _RUNNING):
        inside = np.hypot.reduce(np.abs(alpha)) < limit * np.abs(beta)
        s, t, *alpha, beta, left, basis, _, _, _, _, stuck = reorder(
            inside, s, t, left, basis, ijob=0, wantq=0, lwork=4 * len(here) + 16, liwork=1
        )
        if failed or stuck:
            raise np.linalg.LinAlgError("the waves of a lead could not be ordered")
        counts.append(int(inside.sum()))
    return s, t, basis, counts
