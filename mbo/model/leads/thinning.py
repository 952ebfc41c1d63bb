"""A quicker way to the surface Green function of a thick wire, for the frequencies at which it checks out.

The layers obey Hᵀψ_n−1 + Aψ_n + Hψ_n+1 = 0, where A = onsite − ω² and H is the hopping. Eliminating every
other layer, in real numbers and with no broadening, leaves a like wire whose Bloch factors are λ².
After a few such steps most waves die between one layer and the next. H then has a low rank, and few waves
are left to find. They also serve the wire's mirror image, which is usually a junction's other lead.
"""

from contextlib import suppress
from functools import lru_cache

import numpy as np

from mbo.model.leads.bloch_waves import waves_both_ways
from mbo.numerics.arrays import Array, symmetric
from mbo.numerics.mixed_products import congruence

# Four steps keep every 16th layer. More would lose digits, and remove few more waves. Where the powers of two
# Bloch factors happen to meet, or the eliminated layers resonate, two steps mostly serve.
_STEPS = (4, 2)
_NEGLIGIBLE_HOPPING = 1e-13  # in the wire's unit; a weaker direction of H is only the elimination's rounding
# The residual that is allowed in g⁻¹, relative to its size. At low frequency it must also be small beside
# ω², which is all that sets the acoustic waves apart from a rigid motion.
_RESIDUAL, _RESIDUAL_PER_SQUARE = 1e-10, 1e-8
_CACHE_BYTES = 20_000_000  # holds a batch of frequencies until the junction's other lead asks for them


class Thinning:
    """The surface Green functions of a wire and of its mirror image, which `greens` gives and remembers."""

    def __init__(self, onsite: Array, hopping: Array) -> None:
        self.onsite, self.hopping = onsite, hopping
        self.greens = lru_cache(max(8, _CACHE_BYTES // (32 * onsite.size)))(self._greens)

    def _greens(self, square: float) -> tuple[Array, Array] | None:
        """Return the surface Green function at ω² for the hopping H, and that for Hᵀ.

        The result is None if a check fails, as it does where the eliminated layers resonate.
        """
        dynamic = self.onsite - square * np.eye(len(self.onsite))
        allowed = min(_RESIDUAL, _RESIDUAL_PER_SQUARE * square)
        stages = [(dynamic, dynamic, self.hopping)]
        with suppress(np.linalg.LinAlgError):
            for _ in range(max(_STEPS)):
                stages.append(without_every_other_layer(*stages[-1]))
        for first, bulk, onwards in (stages[steps] for steps in _STEPS if steps < len(stages)):
            with suppress(np.linalg.LinAlgError):
                from_ahead, from_behind, gap = _half_wires(bulk, *_factors(onwards))
                share = allowed * min(1, 10 * gap)  # near a band edge or a crossing, errors grow as 1 / gap
                forwards = _checked_inverse(first + from_ahead, dynamic, self.hopping, share)
                mirrored = dynamic + bulk - first + from_behind
                return forwards, _checked_inverse(mirrored, dynamic, self.hopping.T, share)
        return None


@lru_cache(maxsize=2)
def shared_thinning(onsite: bytes, hopping: bytes, size: int) -> Thinning:
    """Return the same object for the same numbers, so that the second lead finds its answers waiting."""
    return Thinning(*(np.frombuffer(data).reshape(size, size) for data in (onsite, hopping)))


def without_every_other_layer(first: Array, bulk: Array, onwards: Array) -> tuple[Array, Array, Array]:
    """Eliminate the second layer of a wire, the fourth, and so on, which is one step of decimation.

    The arguments and the results are the A of the first layer, the A of the others, and H. Each A is
    symmetric, and may be complex.
    """
    inverse = _inverse(bulk)
    pulled = onwards @ inverse
    ahead, behind = pulled @ onwards.T, onwards.T @ inverse @ onwards
    # The hopping backwards is taken to be Hᵀ, so an asymmetry from rounding would grow with each step.
    return first - ahead, symmetric(bulk - ahead - behind), -(pulled @ onwards)


def _inverse(matrix: Array) -> Array:
    """Invert a matrix by LAPACK's own routine, which takes two thirds of the time of NumPy's solve."""
    from scipy.linalg import get_lapack_funcs

    factor, invert = get_lapack_funcs(("getrf", "getri"), (matrix,))
    # The transposes are in Fortran's order, and the work space is that for blocks of 64 columns.
    inverse, failed = invert(*factor(matrix.T)[:2], lwork=64 * len(matrix), overwrite_lu=True)
    if failed:
        raise np.linalg.LinAlgError("the matrix is singular")
    return np.asarray(inverse.T)


def _factors(hopping: Array) -> tuple[Array, Array]:
    """Return P and Q with H = P Qᵀ. They have as many columns as H has rank, and are of like size."""
    from scipy.linalg import lapack

    packed, _, reflections, *_ = lapack.dgeqp3(hopping)  # a QR factorisation with pivots
    sizes = np.abs(packed.diagonal())
    rank = np.count_nonzero(sizes > _NEGLIGIBLE_HOPPING * max(1, sizes[0]))
    left = lapack.dorgqr(packed[:, : rank + 1], reflections[: rank + 1])[0][:, :rank]  # it refuses 0 columns
    roots = np.sqrt(sizes[:rank])
    return left * roots, hopping.T @ left / roots


def _half_wires(bulk: Array, p: Array, q: Array) -> tuple[Array, Array, float]:
    """Return what the half wires ahead and behind add to a layer's A, and the least gap between their λ.

    With a_n = Pᵀψ_n−1 and b_n = Qᵀψ_n, a layer obeys ψ_n = −A⁻¹ (Q a_n + P b_n+1).
    """
    rank, both = p.shape[1], np.hstack([p, q])
    compliance = both.T @ _inverse(bulk) @ both  # rows and columns: P, then Q
    here, following = -np.eye(2 * rank), np.eye(2 * rank)  # here (a, b)_n = following (a, b)_n+1
    here[:, :rank], following[:, rank:] = -compliance[:, rank:], compliance[:, :rank]
    outgoing, incoming, gap = waves_both_ways(here, following)
    from_ahead = congruence(p, np.linalg.solve(outgoing[:rank].T, outgoing[rank:].T))
    from_behind = congruence(q, np.linalg.solve(incoming[rank:].T, incoming[:rank].T))
    return from_ahead, from_behind, gap


def _checked_inverse(surface: Array, dynamic: Array, hopping: Array, allowed: float) -> Array:
    """Return g as the inverse of `surface`, or raise LinAlgError if it is not the retarded Green function.

    It must solve g⁻¹ = A − H g Hᵀ. Of those solutions, the retarded one lets no energy come in.
    """
    from scipy.linalg import lapack

    green, limit = _inverse(surface), allowed * np.abs(surface).max()
    if lapack.dpotrf(10 * limit * np.eye(len(surface)) - surface.imag, clean=False)[1]:
        raise np.linalg.LinAlgError("the wire would feed energy in")
    if not np.abs(dynamic - congruence(hopping, green) - surface).max() < limit:
        raise np.linalg.LinAlgError("the elimination lost too many digits")
    return green
